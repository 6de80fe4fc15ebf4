"""What a user should know about a solution, its weights and its standard errors."""

from collections.abc import Iterator

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.caveats import Caveat
from orthcli.config.compatibility import why_not
from orthcli.config.small_sample import INTERVAL
from orthcli.covariance.leverage import FayGraubard, with_leverage_one
from orthcli.covariance.sandwich import Robust, inverse_along
from orthcli.design.design import Design
from orthcli.design.dropout import observed_weights
from orthcli.errors import KINDS_OF_WEIGHT, listing
from orthcli.estimation.estimate import Solution
from orthcli.estimation.independence import pearson_squares
from orthcli.execution.quantiles import Summary, summarize
from orthcli.inference.bounds import combination_bounds
from orthcli.inference.estimand import LARGEST_LOG, outside
from orthcli.inference.fit import Fit
from orthcli.model.families import NegativeBinomial

# docs/few-clusters.md has the coverage that these two rest on.
FEW_FOR_MEAN = 40
FEW_FOR_ASSOCIATION = 100
SCALE_IS_OFF = 1.25  # times the fixed one, or a fixed one this many times too large
HEAVY = 10  # times the average weight
NEGLIGIBLE = 1e-10  # a variance this far below the model-based one is zero but for rounding


def weight_summary(design: Design) -> Summary | None:
    """Summarize the sampling or dropout weights of the rows that were seen, if there are any."""
    if not (design.selected.has_dropout or design.spec.config.sampling_weights):
        return None
    return summarize(lambda function: design.blocks.map(lambda block: function(*observed_weights(block))))


def fit_warnings(fit: Fit) -> list[Caveat]:
    """Gather the warnings of the method, the structure, the family and the weights."""
    design, solution = fit.design, fit.solution
    family = solution.method.model.mean.family
    warnings = [solution.fallback] if solution.fallback else []
    warnings += solution.method.model.warnings
    warnings += solution.method.warnings(design.blocks, solution.theta)
    warnings += design.model.structure.warnings(design.model.link)
    warnings += design.model.structure.doubts(solution.theta[solution.method.alpha])
    if isinstance(family, NegativeBinomial) and not family.dispersion:
        sentence = (
            "The counts vary no more than Poisson counts do, so the negative binomial's dispersion is 0, and this is "
            "the Poisson fit."
        )
        warnings.append(Caveat("no-overdispersion", sentence))
    if design.outcome.binary and not family.binary and (above := design.blocks.total(_means_above_one, solution)):
        sentence = (
            "The fitted risk is above 1 in {rows:count row}. The effects still describe the average, but the model "
            "does not suit the rows at highest risk."
        )
        warnings.append(Caveat("risk-above-one", sentence, rows=above))
    if (weights := weight_summary(design)) and weights.high > HEAVY * weights.mean:
        sentence = (
            "The largest weight is {times:.3g} times the average, so a few rows may decide the fit. Weights are never "
            "trimmed: look at the most influential clusters in orth diagnose."
        )
        warnings.append(Caveat("heavy-weight", sentence, times=weights.high / weights.mean))
    return [*warnings, *_impossible_precision(design), *_misfixed_scale(fit), *_impossible_numbers(fit)]


def _impossible_precision(design: Design) -> Iterator[Caveat]:
    """Warn of precision weights that cannot be true."""
    is_weighted = design.outcome.binary and design.spec.has_precision
    if is_weighted and design.blocks.any(_has_unequal_precision, design.counts.mean_precision):
        yield Caveat(
            "precision-of-binary-outcome",
            "The variance of a 0 or 1 is fixed by its mean, so {place} cannot be its precision. The weights still "
            "say how much each row counts, but model-based standard errors do not hold.{advice}" + KINDS_OF_WEIGHT,
            advice="" if design.spec.total else " If a row stands for several trials, give its events and mean.trials.",
            place=design.spec.place("precision_weights"),
        )


def _has_unequal_precision(block: Block, average: float) -> bool:
    return not np.allclose(block.weights.precision, average, rtol=1e-9, atol=0)  # type: ignore[arg-type]


def _misfixed_scale(fit: Fit) -> Iterator[Caveat]:
    """Warn of a fixed scale that the residuals belie, by more than chance, where a result rests on it."""
    design, config = fit.design, fit.design.spec.config
    models_scale = design.model.method.models_scale
    has_correlations = design.model.structure.size and models_scale  # gee's divide by the estimated scale
    is_model_based = not config.inference.estimator.from_clusters
    if not (config.scale and config.scale.fixed and (has_correlations or is_model_based)):
        return
    is_estimated_otherwise = models_scale or design.model.mean.family.has_scale()
    if config.scale.fixed == 1 and not is_estimated_otherwise:
        return
    fixed = fit.solution.method.summary(fit.solution.theta)["scale"]
    beta = fit.solution.theta[fit.solution.method.beta]
    found = design.blocks.total(pearson_squares, fit.solution.method.model.mean, beta) / design.counts.weighted_rows
    chance = 3 * np.sqrt(2 / design.counts.rows)  # standard errors of the log of a normal sample's variance
    times = found / fixed
    if abs(np.log(times)) > max(np.log(SCALE_IS_OFF), chance):
        effects = [f"each correlation is about {times:.3g} times what it should be"] if has_correlations else []
        effects += [f"the model-based variances are off by a factor of about {1 / times:.3g}"] * is_model_based
        yield Caveat(
            "fixed-scale-is-off",
            "{place} holds the scale at {fixed:.3g}, but the mean squared Pearson residual is {found:.3g}. So "
            "{example:listing}. Remove that key, and the scale is {otherwise}.",
            place=design.spec.place("scale.fixed"),
            fixed=fixed,
            found=found,
            example=effects,
            otherwise="estimated" if is_estimated_otherwise else "1",
        )


def _impossible_numbers(fit: Fit) -> Iterator[Caveat]:
    """Warn of an estimate outside its bounds, and of a ratio that no float can hold."""
    design, values = fit.design, fit.values
    names = np.array([parameter.name for parameter in design.parameters])
    if (stray := outside(values, combination_bounds(design, np.eye(len(values)), values[None]))).any():
        sentence = (
            "The estimate of {names:quoted} is a value that its quantity cannot have, so the model does not suit the "
            "data there. It is shown as it was found, and a limit that is impossible too is left empty."
        )
        yield Caveat("estimate-out-of-bounds", sentence, names=names[stray].tolist())
    is_ratio = np.array([one.block in design.ratio_names and one.term != "Intercept" for one in design.parameters])
    if (vast := is_ratio & (np.abs(values) >= LARGEST_LOG)).any():
        sentence = (
            "The ratio for {names:quoted} is too far from 1 to be held as a number, and is left empty. It is for an "
            "increase of 1: multiply the column by a large number, as in I(1000 * x)."
        )
        yield Caveat("ratio-out-of-range", sentence, names=names[vast].tolist())


def _means_above_one(block: Block, solution: Solution) -> float:
    method = solution.method
    return float(block.row_frequencies() @ (method.model.mean.at(block, solution.theta[method.beta]).mu > 1))


def boundary_warnings(fit: Fit, on_boundary: Array) -> list[Caveat]:
    """Name the parameters that have no standard error because they lie on a boundary."""
    names = [one.name for one, on in zip(fit.design.parameters, on_boundary, strict=True) if on]
    sentence = (
        "The estimate of {names:quoted} is on the boundary of the region where the frailty model exists, so it has no "
        "standard error or Wald interval. The other standard errors take that boundary as given."
    )
    return [Caveat("on-boundary", sentence, names=names)] if names else []


def sandwich_warnings(fit: Fit) -> list[Caveat]:
    """Warn where the clusters are too few for a covariance that rests on how they differ."""
    from_clusters = fit.design.spec.config.inference.estimator.from_clusters
    if not from_clusters and fit.solution.method.model_based_association:
        return []
    leverage = list(_leverage_one(fit)) if from_clusters else []
    return [*_few_clusters(fit, has_leverage_one=bool(leverage)), *leverage]


def _few_clusters(fit: Fit, has_leverage_one: bool) -> list[Caveat]:
    """One warning for the mean and the association together, so that it cannot take itself back."""
    design = fit.design
    config, units = design.spec.config, fit.grouping.fewest
    inference, estimator = config.inference, config.inference.estimator
    is_uncorrected, is_normal = not estimator.suits_few_clusters, inference.df == "normal"
    mean_is_sound = units.count >= FEW_FOR_MEAN or not (is_normal or is_uncorrected)
    mean_at_risk = estimator.from_clusters and not mean_is_sound
    is_estimated = fit.solution.parameters.blocks["association"].in_sandwich
    has_interval = is_estimated and not fit.on_boundary[design.span("association")].all()
    association_at_risk = has_interval and units.count < FEW_FOR_ASSOCIATION
    association_at_risk &= inference.association_interval in (None, "wald")
    if not (mean_at_risk or association_at_risk):
        return []
    has_better = not all(why_not(config.given(), INTERVAL, name) for name in ("score", "profile"))
    can_be_mended = has_better and not inference.small_sample
    uncorrected = "the plain sandwich" if estimator is Robust else f"the {estimator.title} covariance"
    normal = "large-sample degrees of freedom" if config.imputation else "normal quantiles"
    causes = [cause for cause, holds in ((uncorrected, is_uncorrected), (normal, is_normal)) if holds]
    if mean_at_risk:
        sentence = f"With fewer than {FEW_FOR_MEAN}, {{causes:listing}} {'give' if is_normal else 'gives'} intervals"
        sentence += (
            " for the mean and the association" if association_at_risk and (can_be_mended or config.strata) else ""
        )
        sentence += " that are too narrow" + ("." if is_uncorrected else ", even with the {covariance} covariance.")
        sentence += " {remedy}." if is_normal or not config.strata else ""
        if config.strata:
            sentence += (
                f" No corrected sandwich is derived for strata, so treat them as rough{' even then' * is_normal}."
            )
        elif association_at_risk and not can_be_mended:
            sentence += " Wald intervals for the association are too narrow even then: treat them as rough."
    else:
        is_apart = not (has_leverage_one or design.model.penalized)  # the penalty on β, and its variance, rest on α
        rest = "; those for the mean are not affected" if mean_is_sound and is_apart else ""
        sentence = f"With fewer than {FEW_FOR_ASSOCIATION}, Wald intervals for the association are too narrow. "
        sentence += "{remedy}." if can_be_mended else f"Treat them as rough{rest}."
    at_fault = {
        "covariance": mean_at_risk and is_uncorrected and not config.strata,
        "df": mean_at_risk and is_normal,
        "association_interval": association_at_risk and can_be_mended,
    }
    remedy = _small_sample_remedy(design, [key for key, holds in at_fault.items() if holds])
    if has_leverage_one and is_uncorrected:
        remedy = "The usual corrections fail at a leverage of 1, so first remove or merge the term that has it"
    facts = {
        "clusters": units.count,
        "noun": units.noun,
        "whose": units.whose,
        "causes": causes,
        "covariance": estimator.title,
        "remedy": remedy,
    }
    return [Caveat("few-clusters", "There are only {clusters:count {noun}}{whose}. " + sentence, **facts)]


def _small_sample_remedy(design: Design, keys: list[str]) -> str:
    """How to have `small_sample` choose some keys of `inference`. It leaves alone any that the config has."""
    written = design.spec.document.content.get("inference") or {}
    in_the_way = [key for key in keys if key in written]
    if design.spec.config.inference.small_sample:
        return f"Remove {listing(in_the_way)}, which small_sample would choose"
    without = f", with no {listing(in_the_way, last='or')} beside it" if in_the_way else ""
    return "Add the line inference: {small_sample: true}" + without


def _leverage_one(fit: Fit) -> Iterator[Caveat]:
    """Warn of a unit with leverage 1. It is sought only where the scores have no variance in some direction.

    Under the penalty such a unit's score offsets ½ Σ ℓ·s, whose square is at most ½ Σ ℓ times E.
    """
    solution = fit.solution
    offset = len(solution.theta) * solution.totals.penalty_middle
    for units, middle in zip(fit.grouping.ways, fit.middles, strict=False):
        spreads = []
        for name in ("mean", "association"):
            if solution.parameters.blocks[name].in_sandwich:
                directions = solution.directions(name)
                ratio = directions.T @ inverse_along(solution, name) @ (middle - offset) @ directions
                spreads += np.linalg.eigvals(ratio).real.tolist()
        if min(spreads) < NEGLIGIBLE and (dominant := FayGraubard.middle(solution, fit, units).dominant):
            sentence = "{clusters}, whose standard error is therefore too small."
            yield Caveat("leverage-one", sentence, clusters=with_leverage_one(units, dominant))
