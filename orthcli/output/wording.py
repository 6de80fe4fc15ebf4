"""The model in words."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from orthcli.config.schema import Config
from orthcli.errors import counted, listing

if TYPE_CHECKING:
    from orthcli.result import Result

METHODS = {
    "orth": "orthogonalized residuals (ORTH)",
    "alr": "alternating logistic regressions (ALR)",
    "prentice": "Prentice's estimating equations",
    "lipsitz": "Lipsitz's estimating equations",
    "pairwise-likelihood": "pairwise likelihood",
    "gee2": "second-order estimating equations (GEE2)",
    "gee": "generalized estimating equations (GEE)",
    "yan-fine": "Yan and Fine's estimating equations",
    "qls": "quasi-least squares (QLS)",
    "frailty": "the marginalizable frailty model's estimating equations",
    "frailty-ml": "maximum likelihood in the marginalizable frailty model",
}
COVARIANCES = {
    "robust": "robust (sandwich)",
    "model": "model-based",
    "kauermann-carroll": "Kauermann–Carroll",
    "mancl-derouen": "Mancl–DeRouen",
    "fay-graubard": "Fay–Graubard",
    "jackknife": "jackknife",
    "bootstrap": "cluster bootstrap",
}
LINKS = {
    "log-odds-ratio": "log odds ratio",
    "correlation": "correlation",
    "fisher-z": "Fisher's z of the correlation",
    "kappa": "kappa",
    "frailty": "correlation of the frailties",
}


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def association_model(config: Config) -> str:
    association = config.association
    if association.structure is None:
        return association.formula or "the columns of the pairs file"
    if association.within:
        return f"{association.structure} within {listing(association.within)}"
    return association.structure + (f" with {counted(association.bands, 'band')}" if association.bands else "")


def inference_note(result: Result, block: str) -> str:
    inference, df = result.config.inference, result.references[block].df
    kind = inference.covariance
    if kind == "model" and block != "mean" and not result.estimate.method.model_based_association:
        kind = "robust"
    name = COVARIANCES[kind] + (
        f" ({inference.replicates:,} resamples, seed {inference.seed})" if inference.replicates else ""
    )
    return f"Standard errors: {name}. " + ("Normal quantiles." if math.isinf(df) else f"t quantiles on {df:g} df.")


def size_of(result: Result) -> str:
    summary = result.summary
    text = f"{counted(summary['n_rows'], 'row')} in {counted(summary['n_clusters'], 'cluster')}"
    if result.config.weights:
        text += f" (weighted: {counted(summary['n_clusters_weighted'], 'cluster')})"
    return text + (f", {summary['n_dropped']:,} dropped" if summary["n_dropped"] else "")


def statistics(result: Result) -> list[str]:
    summary, config, found = result.summary, result.config, []
    if config.method == "orth" and result.design.model.structure.size:
        value = summary.get("lambda")
        if value is None:
            found.append(f"λ from the {config.lambda_} model")
        else:
            shown = " and ".join(f"{one:.4f}" for one in (value if isinstance(value, list) else [value]))
            found.append(f"λ = {shown} ({config.lambda_ if isinstance(config.lambda_, str) else 'fixed'})")
    for key, name, form in (
        ("scale", "scale", ".5g"),
        ("log_likelihood", "log-likelihood", ".3f"),
        ("qic", "QIC" if config.mean.family == "binomial" else "QIC at that scale", ".2f"),
        ("qicu", "QICu", ".2f"),
        ("cic", "CIC", ".3f"),
    ):
        if key in summary:
            found.append(f"{name} = {summary[key]:{form}}")
    return found


def model_in_words(result: Result) -> str:
    config, design = result.config, result.design
    terms = [term for term in dict.fromkeys(design.terms["mean"]) if term != "Intercept"]
    offsets = [node.text for node in design.spec.mean.offsets]
    sentences = [
        f"We modelled {design.outcome} with a marginal {config.mean.family} regression and the {config.mean.link} link"
        + (f", on {listing(terms, most=40)}" if terms else "")
        + (f", with the offset {' + '.join(offsets)}." if offsets else "."),
        f"Rows with the same {listing(config.cluster)} form a cluster"
        + (f", and {config.weights} counts identical clusters." if config.weights else "."),
    ]
    if config.association.structure == "independence":
        sentences.append("The working model takes a cluster's rows as independent.")
    else:
        sentences.append(
            f"The {LINKS[design.model.link]} between two rows of a cluster was modelled as {association_model(config)}."
        )
    if config.scale:
        sentences.append(f"The scale was modelled as {config.scale.formula}, with the {config.scale.link} link.")
    own = config.pair_weights or config.higher_moments or (config.steps and "four steps")
    sentences.append(f"Estimation was by {METHODS[config.method]}{f', with {own}' if own else ''}.")
    sentences.append(
        f"Intervals are at {percent(config.inference.level)}, from {COVARIANCES[config.inference.covariance]} "
        "standard errors."
    )
    return " ".join(sentences)
