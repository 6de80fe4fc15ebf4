"""From a fit to its estimates: the covariance, the degrees of freedom and the intervals that the config chose."""

import numpy as np

from orthcli.arrays import Array
from orthcli.covariance.sandwich import inverse_along, model_based, sandwich
from orthcli.errors import EstimationError, counted, quoted
from orthcli.inference.estimates import Estimates
from orthcli.inference.fit import Fit, in_the_users_terms
from orthcli.inference.fit_warnings import NEGLIGIBLE, boundary_warnings, fit_warnings, sandwich_warnings
from orthcli.inference.intervals.freedom import DegreesOfFreedom, df_by_parameter
from orthcli.inference.intervals.satterthwaite import Satterthwaite
from orthcli.inference.intervals.score_interval import ScoreIntervals

BOUNDARY, HELD, DETERMINED = "boundary", "held", "exact"  # why a parameter has no standard error


def estimates_of(fit: Fit) -> Estimates:
    """Return a fit's estimates, with all its warnings."""
    design, inference = fit.design, fit.design.spec.config.inference
    with in_the_users_terms(design):
        chosen, warnings = inference.estimator.of(fit, inference.estimator_keys)
        chosen, robust, model = (
            fit.to_user @ covariance @ fit.to_user.T
            for covariance in (chosen, sandwich(fit.solution), model_based(fit.solution))
        )
        no_error = _reasons_for_no_error(fit, chosen)
        warnings += sandwich_warnings(fit) if inference.estimator.from_clusters else []
        warnings += boundary_warnings(fit, np.array(no_error) == BOUNDARY)
        intervals = ScoreIntervals(fit) if inference.association_interval == "score" else None
        return Estimates(
            fit=fit,
            values=fit.values,
            covariance=(chosen + chosen.T) / 2,
            robust=robust,
            model=model,
            has_model_error=_model_holds_for(fit) & (np.diag(model) > 0),
            no_error=no_error,
            freedom=_degrees_of_freedom(fit),
            intervals=intervals,
            warnings=[*design.warnings, *fit_warnings(fit), *warnings, *(intervals.warnings() if intervals else [])],
        )


def _model_holds_for(fit: Fit) -> Array:
    """The parameters whose block of L⁻¹ is a covariance. Under weights, only those of the weights' own model are."""
    equations = np.array([parameter.equation for parameter in fit.design.parameters])
    if fit.design.model.weighted:
        return equations == "dropout"
    return (equations == "mean") | fit.solution.method.model_based_association


def _degrees_of_freedom(fit: Fit) -> DegreesOfFreedom:
    inference, plain = fit.design.spec.config.inference, df_by_parameter(fit.design)
    if inference.df == "satterthwaite":
        return Satterthwaite.fitted(fit, inference.estimator.leverage_power, plain)
    return plain


def _reasons_for_no_error(fit: Fit, chosen: Array) -> list[str]:
    """Say why each parameter has no standard error, or "". Refuse a variance of 0 that has no such reason."""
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
