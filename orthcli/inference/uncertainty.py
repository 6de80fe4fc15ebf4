"""From a solution to its estimates: the covariance and the intervals that the config chose, and their warnings."""

from __future__ import annotations

import numpy as np

from orthcli.arrays import Array
from orthcli.config.compatibility import why_not
from orthcli.covariance.leverage import FayGraubard, with_leverage_one
from orthcli.covariance.sandwich import inverse_along, model_based, sandwich
from orthcli.errors import EstimationError, counted, quoted
from orthcli.inference.estimates import Estimates
from orthcli.inference.fit import Fit, in_the_users_terms
from orthcli.inference.fit_warnings import fit_warnings
from orthcli.inference.intervals.freedom import DegreesOfFreedom, df_by_parameter
from orthcli.inference.intervals.satterthwaite import Satterthwaite
from orthcli.inference.intervals.score_interval import ScoreIntervals

# docs/few-clusters.md has the coverage that these two rest on.
FEW_FOR_MEAN = 40
FEW_FOR_ASSOCIATION = 100
NEGLIGIBLE = 1e-10  # a variance this far below the model-based one is zero but for rounding
ONE_LINE = "inference: {small_sample: true}"
BOUNDARY, HELD, DETERMINED = "boundary", "held", "exact"  # why a parameter has no standard error


def estimates_of(fit: Fit) -> Estimates:
    """Return a fit's estimates, with all its warnings."""
    with in_the_users_terms(fit.design):
        return _estimates_of(fit)


def _estimates_of(fit: Fit) -> Estimates:
    design, solution, to_user = fit.design, fit.solution, fit.to_user
    inference, method = design.spec.config.inference, solution.method
    robust = to_user @ sandwich(solution) @ to_user.T
    model = to_user @ model_based(solution) @ to_user.T
    chosen, warnings = inference.estimator.of(fit, inference.estimator_keys)
    chosen = to_user @ chosen @ to_user.T
    warnings += _sandwich_warnings(fit) if inference.estimator.from_clusters else []

    no_error = _reasons_for_no_error(fit, chosen)
    on_boundary = np.array(no_error) == BOUNDARY
    if on_boundary.any():
        names = quoted(parameter.name for parameter, on in zip(design.parameters, on_boundary, strict=True) if on)
        warnings.append(
            f"The estimate of {names} is on the boundary of the region where the frailty model exists, so it has no "
            "standard error or Wald interval. The other standard errors take that boundary as given."
        )

    equations = np.array([parameter.equation for parameter in design.parameters])
    has_model_error = (equations == "mean") | method.model_based_association
    if design.model.weighted:
        has_model_error = equations == "dropout"
    estimates = Estimates(
        fit=fit,
        values=fit.values,
        covariance=(chosen + chosen.T) / 2,
        robust=robust,
        model=model,
        has_model_error=has_model_error & (np.diag(model) > 0),
        no_error=no_error,
        freedom=_degrees_of_freedom(fit),
        intervals=ScoreIntervals(fit) if inference.association_interval == "score" else None,
        warnings=[*design.warnings, *fit_warnings(fit), *warnings],
    )
    if isinstance(estimates.intervals, ScoreIntervals):
        estimates.warnings.extend(estimates.intervals.warnings())
    return estimates


def _degrees_of_freedom(fit: Fit) -> DegreesOfFreedom:
    inference, plain = fit.design.spec.config.inference, df_by_parameter(fit.design)
    return (
        Satterthwaite.fitted(fit, inference.estimator.leverage_power, plain)
        if inference.df == "satterthwaite"
        else plain
    )


def _reasons_for_no_error(fit: Fit, chosen: Array) -> list[str]:
    """Also refuse a covariance in which β or α has no variance."""
    design, solution, to_user = fit.design, fit.solution, fit.to_user
    by_block = np.sum([inverse_along(solution, name) for name in design.bases], axis=0)
    yardstick = np.abs(np.diag(to_user @ by_block @ to_user.T))
    yardstick[design.span("scale")] *= (
        solution.units[solution.parameters["scale"]].max() if "scale" in design.bases else 1
    )
    negligible = ~(np.diag(chosen) > NEGLIGIBLE * yardstick)

    reasons = []
    for parameter, bounded, zero in zip(design.parameters, fit.on_boundary, negligible, strict=True):
        if not solution.parameters.blocks[parameter.equation].in_sandwich:
            reasons.append(HELD)
        elif bounded:
            reasons.append(BOUNDARY)
        elif zero and parameter.block == "scale":  # a saturated binary mean makes it exactly 1
            reasons.append(DETERMINED)
        else:
            reasons.append("")
    if bad := [
        one.name for one, why, zero in zip(design.parameters, reasons, negligible, strict=True) if zero and not why
    ]:
        estimator = design.spec.config.inference.estimator
        other = ", or inference.covariance: model" if estimator.from_clusters and not design.model.weighted else ""
        raise EstimationError(
            f"There is no valid covariance: the {estimator.name} variance of {quoted(bad)} is not positive, with "
            f"{counted(design.counts.clusters, 'cluster')}. A sandwich needs several clusters that differ behind "
            f"every parameter. Use fewer terms{other}."
        )
    return reasons


def _few_cluster_warnings(fit: Fit) -> list[str]:
    design, config = fit.design, fit.design.spec.config
    inference, clusters = config.inference, design.counts.clusters
    only = f"There are only {counted(clusters, 'cluster')}"
    uncorrected = not inference.estimator.suits_few_clusters and not config.weighting
    mean_at_risk = clusters < FEW_FOR_MEAN and (uncorrected or inference.df == "normal")
    has_interval = design.model.structure.size and fit.solution.parameters.blocks["association"].in_sandwich
    association_at_risk = has_interval and clusters < FEW_FOR_ASSOCIATION and inference.association_interval != "score"
    can_be_mended = (
        not why_not(config.given(), "inference.association_interval", "score") and not inference.small_sample
    )

    warnings = []
    if mean_at_risk:
        which = " for the mean and the association" if association_at_risk and can_be_mended else ""
        remedy = (
            "Remove covariance and df, which small_sample would choose"
            if inference.small_sample
            else f"Add the line {ONE_LINE}"
        )
        warnings.append(
            f"{only}. With fewer than {FEW_FOR_MEAN}, the plain sandwich and normal quantiles give intervals{which} "
            f"that are too narrow. {remedy}."
        )
    if association_at_risk and not (mean_at_risk and can_be_mended):
        remedy = (
            f"Add the line {ONE_LINE}" if can_be_mended else "Treat them as rough; those for the mean are not affected"
        )
        warnings.append(
            f"{only}. With fewer than {FEW_FOR_ASSOCIATION}, Wald intervals for the association are too narrow. "
            f"{remedy}."
        )
    return warnings


def _sandwich_warnings(fit: Fit) -> list[str]:
    solution = fit.solution
    warnings = _few_cluster_warnings(fit)
    # A cluster with leverage 1 leaves a direction in which every score is zero. Only then is it looked for.
    spreads = []
    for name in ("mean", "association"):
        if solution.parameters.blocks[name].in_sandwich:
            directions = solution.directions(name)
            ratio = directions.T @ inverse_along(solution, name) @ solution.totals.middle.products @ directions
            spreads += np.abs(np.linalg.eigvals(ratio)).tolist()
    if min(spreads) < NEGLIGIBLE:
        dominant = FayGraubard.middle(solution, fit).dominant
        if dominant:
            warnings.append(
                f"{with_leverage_one(fit.cluster_names(dominant))}, whose standard error is therefore too small."
            )
    return warnings
