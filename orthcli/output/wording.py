"""The phrases that go in the titles of tables, and under them. The parts of a model supply their own names."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from orthcli.errors import counted, listing

if TYPE_CHECKING:
    from orthcli.result import Result

COVARIANCES = {
    "robust": "robust (sandwich)",
    "model": "model-based",
    "kauermann-carroll": "Kauermann–Carroll",
    "mancl-derouen": "Mancl–DeRouen",
    "fay-graubard": "Fay–Graubard",
    "jackknife": "jackknife",
    "bootstrap": "cluster bootstrap",
}


def capitalized(text: str) -> str:
    """Start a phrase with a capital, and leave the rest as it is."""
    return text[:1].upper() + text[1:]


def percent(level: float) -> str:
    """Write a confidence level."""
    return f"{100 * level:g}%"


def confidence_interval(result: Result, block: str = "mean") -> str:
    """Head a column of a block's intervals."""
    kind = "score CI" if block == "association" and has_score_interval(result) else "CI"
    return f"{percent(result.config.inference.level)} {kind}"


def outcome(result: Result) -> str:
    """Say what is modelled, with the file's own labels."""
    return result.design.outcome.in_words(result.design.words)


def subject(result: Result) -> str:
    """Name what a ratio is of: the event, or else the outcome."""
    outcome, words = result.design.outcome, result.design.words
    if outcome.out_of or not (outcome.binary or outcome.event):
        return outcome.name_in_words(words)
    return outcome.event_in_words(words)


def terms(result: Result, block: str) -> list[str]:
    """List a block's terms in words, but for the intercept."""
    own = (one for one in result.design.parameters if one.block == block and one.term != "Intercept")
    return list(dict.fromkeys(one.term_label for one in own))


def association_model(result: Result) -> str:
    """Name the association's structure, or list the terms of its formula."""
    association = result.config.association
    if association.structure is None:
        return f"by {listing(own, most=12)}" if (own := terms(result, "association")) else "the same for every pair"
    if association.within:
        return f"{association.structure} within {listing(map(result.design.words.variable, association.within))}"
    return association.structure + (f" with {counted(association.bands, 'band')}" if association.bands else "")


def direction(result: Result) -> list[str]:
    """Say which way an estimate points, where the outcome has several levels."""
    design = result.design
    levels, name = design.outcome.level_labels, design.outcome.name_in_words(design.words)
    if not levels:
        return []
    if not design.model.mean.family.ordered:
        return [f"Each odds ratio is for one level of {name} against the reference, {levels[0]}."]
    ratio = design.ratio_names.get("mean")
    subject = f"An {ratio} above 1" if ratio else "A positive estimate"
    return [f"{subject} means higher levels of {name}, which runs from {levels[0]} up to {levels[-1]}."]


def has_score_interval(result: Result) -> bool:
    """Say whether the association's intervals invert the score test."""
    return result.estimates.intervals is not None


def score_interval_note(result: Result) -> list[str]:
    """Say that an interval for the association is the score interval, if it is."""
    return (
        ["A score interval holds the values that a score test does not reject."] if has_score_interval(result) else []
    )


def inference_note(result: Result, block: str) -> str:
    """Say how a block's standard errors and intervals were made."""
    config, own = result.config, result.coefficients[result.coefficients.block == block]
    inference = config.inference
    if own.std_error.isna().all():
        return "These have no standard errors."
    name = COVARIANCES[
        "robust" if inference.covariance == "model" and own.std_error_model.isna().all() else inference.covariance
    ]
    if block == "dropout":
        name = "from the information matrix"
    elif inference.replicates:
        name += f" ({inference.replicates:,} resamples, seed {inference.seed})"
    elif result.design.selected.has_dropout:
        name += ", allowing for the estimated weights"
    elif config.strata or result.design.spec.sampling_column:
        name += ", for the survey's design"
    if config.imputation:
        return f"Standard errors: {name}, pooled over {result.summary['n_imputations']} imputations by Rubin's rules."
    if block == "association" and has_score_interval(result):
        return f"Standard errors: {name}. The score intervals and the p-values come from a score test instead."
    df = own.df.dropna().to_numpy()
    if inference.df == "satterthwaite" and block in ("cutpoint", "mean"):
        return f"Standard errors: {name}. t quantiles on Satterthwaite's df."
    return f"Standard errors: {name}. " + (
        "Normal quantiles." if np.isinf(df).all() else f"t quantiles on {df.min():g} df."
    )


def size_of(result: Result) -> str:
    """Count the rows and the clusters."""
    summary = result.summary
    unit = "trial" if result.design.spec.has_trials else "row"
    text = f"{counted(summary['n_rows'], unit)} in {counted(summary['n_clusters'], 'cluster')}"
    if result.config.copies:
        text += f" (weighted: {counted(summary['n_clusters_weighted'], 'cluster')})"
    return text + (f", {counted(summary['n_dropped'], 'row')} dropped" if summary["n_dropped"] else "")


def statistics(result: Result) -> list[str]:
    """List the method's own options and the numbers that describe the whole fit."""
    summary = result.summary
    found = [result.solution.method.options_in_words(summary) if result.design.model.structure.size else ""]
    if correction := result.design.model.bias_correction:
        found.append(f"{correction} bias correction")
    for key, name, form in (
        ("dispersion", "dispersion k", ".5g"),
        ("scale", "scale", ".5g"),
        ("log_likelihood", "log-likelihood", ".3f"),
        ("qic", "QIC at that scale" if result.design.model.mean.family.has_scale() else "QIC", ".2f"),
        ("qicu", "QICu", ".2f"),
        ("cic", "CIC", ".3f"),
    ):
        if key in summary:
            found.append(f"{name} = {summary[key]:{form}}")
    if "weight_min" in summary:
        found.append(f"weights from {summary['weight_min']:.3g} to {summary['weight_max']:.3g}")
    return list(filter(None, found))
