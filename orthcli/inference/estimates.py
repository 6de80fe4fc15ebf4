"""One value for a model's estimates, from which every table is made. Pooling imputations just makes another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.caveats import Caveat
from orthcli.covariance.sandwich import Robust, inverse_along, model_based
from orthcli.design.design import Design
from orthcli.design.rows.rows import Rows
from orthcli.errors import EstimationError, quoted
from orthcli.inference.added_events import check_added_events
from orthcli.inference.bounds import combination_bounds
from orthcli.inference.effective_clusters import dominance_warnings
from orthcli.inference.estimand import Estimand, Intervals, IntervalScale, Lines, ValuesAndVariances
from orthcli.inference.fit import Fit, in_the_users_terms
from orthcli.inference.fit_warnings import NEGLIGIBLE, boundary_warnings, fit_warnings, sandwich_warnings
from orthcli.inference.freedom import DegreesOfFreedom, df_by_parameter
from orthcli.inference.intervals.profile_interval import ProfileIntervals
from orthcli.inference.intervals.satterthwaite import Satterthwaite
from orthcli.inference.intervals.score_interval import ScoreIntervals
from orthcli.lazy import lazy

T = TypeVar("T")
INTERVALS = (ScoreIntervals, ProfileIntervals)  # that may stand in for the association's Wald intervals
BOUNDARY, HELD, DETERMINED = "boundary", "held", "exact"  # why a parameter has no standard error


@dataclass(frozen=True)
class Estimates:
    """The parameters that users see, with their covariance and the rules for their intervals.

    Whatever depends on the rows goes through `combined` or `averaged`. For one fit those just call the function
    that they are given; `pooling` calls it on each imputation.
    """

    fit: Fit
    values: Array
    covariance: Array  # the one that the config chose
    robust: Array
    model: Array  # a block with no model-based covariance keeps its sandwich here
    has_model_error: Array  # for each parameter
    why_no_std_error: list[str]  # for each parameter, why it has no standard error; or ""
    freedom: DegreesOfFreedom
    intervals: Intervals | None
    warnings: list[Caveat]

    @property
    def design(self) -> Design:
        """The model as it is laid out, which names the parameters."""
        return self.fit.design

    @property
    def level(self) -> float:
        """The confidence level."""
        return self.design.spec.config.inference.level

    @property
    def lacks_error(self) -> Array:
        """Which parameters have no standard error."""
        return np.array([bool(reason) for reason in self.why_no_std_error])

    def lines(self, estimand: Estimand, tested: bool = False) -> Lines:
        """Estimate an estimand, with its intervals. Ask for it to be `tested` if its statistic will be shown."""
        lines = Lines.wald(self.combined(lambda one: one.by_delta_method(estimand)), self.level)
        if (combinations := estimand.combinations) is not None:
            lines = self.intervals.in_place_of(lines, combinations, tested) if self.intervals else lines
            numbers = np.array([lines.estimate, lines.low, lines.high])
            lines = lines.within(combination_bounds(self.design, combinations, numbers))
        return lines.within(estimand.bounds).back_transformed(estimand.scale)

    @np.errstate(invalid="ignore", over="ignore")  # a quantity that does not exist is NaN
    def by_delta_method(self, estimand: Estimand) -> ValuesAndVariances:
        """Give each quantity, whose gradient is g, the variance gᵀ·cov·g."""
        values, gradients = estimand.at(self.fit)
        variance = np.einsum("ka,ka->k", gradients @ self.covariance, gradients)
        lacks_error = np.asarray((np.abs(gradients[:, self.lacks_error]) > 1e-9).any(axis=1))
        return ValuesAndVariances(values, np.maximum(variance, 0), self.freedom.of(gradients), ~lacks_error)

    def combined(self, find: Callable[[Estimates], ValuesAndVariances]) -> ValuesAndVariances:
        """Find some estimates with their variances. Over imputations they are combined by Rubin's rules."""
        return find(self)

    def averaged(self, find: Callable[[Estimates], T]) -> T:
        """Find something that has no variance. Over imputations it is averaged."""
        return find(self)

    @lazy
    def clusters(self) -> pd.DataFrame:
        """The name and size of each cluster that the estimates rest on."""
        return self.design.clusters

    def shared_rows(self, fit: Fit) -> list[Rows]:
        """Return a fit's rows as the file has them, in parts. Over imputations, they are those that all of them fit."""
        return fit.design.distinct.map(lambda distinct: distinct.rows.as_in_file())

    @property
    def subset_sizes(self) -> str:
        """The range of a subset's sizes in words, where it differs between imputations. For one fit it is empty."""
        return ""

    def summary(self) -> dict[str, Any]:
        """Return its own entries in fit.json."""
        return {}

    @lazy
    def is_power(self) -> Array:
        """Which parameters are raised to a power when they are shown."""
        return np.array([parameter.is_power for parameter in self.design.parameters])

    @lazy
    def display_scale(self) -> IntervalScale:
        """The way from the parameters to their values in a table.

        A Markov parameter is held at the typical gap, where its test and interval are made, and is shown per unit
        of time. Any other is shown as it is.
        """
        is_power, powers = self.is_power, np.array([parameter.power for parameter in self.design.parameters])
        quietly = np.errstate(all="ignore")
        return IntervalScale(
            quietly(lambda values: np.where(is_power, np.maximum(values, 0) ** powers, values)),
            quietly(lambda values: np.where(is_power, powers * values ** (powers - 1), 1.0)),
        )

    @property
    def shown_slopes(self) -> Array:
        """The derivative of each shown parameter in its own value."""
        return np.asarray(self.display_scale.slope(self.values))


def estimates_of(fit: Fit) -> Estimates:
    """Return a fit's estimates, with all its warnings."""
    design, inference = fit.design, fit.design.spec.config.inference
    with in_the_users_terms(design):
        of_the_penalty = check_added_events(fit)
        chosen, warnings = inference.estimator.of(fit, inference.estimator_keys)
        robust = Robust.at(fit.solution, fit)
        chosen, robust, model = (
            fit.to_user @ covariance @ fit.to_user.T
            for covariance in (chosen, robust, model_based(fit.solution, robust))
        )
        why_no_std_error = _reasons_for_no_error(fit, chosen)
        warnings += [*of_the_penalty, *sandwich_warnings(fit)]
        warnings += dominance_warnings(fit, has_leverage_one=any(one.code == "leverage-one" for one in warnings))
        warnings += boundary_warnings(fit, np.array(why_no_std_error) == BOUNDARY)
        intervals = next((rule(fit) for rule in INTERVALS if rule.name == inference.association_interval), None)
        freedom = Satterthwaite.fitted(fit) if inference.df == "satterthwaite" else df_by_parameter(design)
        return Estimates(
            fit=fit,
            values=fit.values,
            covariance=(chosen + chosen.T) / 2,
            robust=robust,
            model=model,
            has_model_error=_model_holds_for(fit) & (np.diag(model) > 0),
            why_no_std_error=why_no_std_error,
            freedom=freedom,
            intervals=intervals,
            warnings=[*design.warnings, *fit_warnings(fit), *warnings, *(intervals.warnings() if intervals else [])],
        )


def _model_holds_for(fit: Fit) -> Array:
    """The parameters whose block of L⁻¹ is a covariance. Under weights, only those of the weights' own model are."""
    equations = np.array([parameter.equation for parameter in fit.design.parameters])
    if fit.design.model.weighted:
        return equations == "dropout"
    return (equations == "mean") | fit.solution.method.model_based_association


def _reasons_for_no_error(fit: Fit, chosen: Array) -> list[str]:
    """Say why each parameter has no standard error, or "". Refuse a variance of 0 that has no such reason."""
    design, solution, to_user = fit.design, fit.solution, fit.to_user
    # A variance is judged against the diagonal of L⁻¹, block by block.
    by_block = np.sum([inverse_along(solution, name) for name in design.bases], axis=0)
    yardstick = np.abs(np.diag(to_user @ by_block @ to_user.T))
    if "scale" in design.bases:
        yardstick[design.span("scale")] *= solution.units[solution.parameters["scale"]].max()
    negligible = ~(np.diag(chosen) > NEGLIGIBLE * yardstick)

    reasons, bad = [], []
    for parameter, bounded, zero in zip(design.parameters, fit.on_boundary, negligible, strict=True):
        if not solution.parameters.blocks[parameter.equation].in_sandwich:
            reasons.append(HELD)
        elif bounded:
            reasons.append(BOUNDARY)
        elif zero and parameter.block == "scale":  # a saturated binary mean makes it exactly 1
            reasons.append(DETERMINED)
        else:
            reasons.append("")
            if zero:
                bad.append(parameter.name)
    if bad:
        estimator, units = design.spec.config.inference.estimator, fit.grouping.fewest
        has_model = estimator.from_clusters and not (design.model.weighted or design.group_counts)
        other = ", or inference.covariance: model" if has_model else ""
        raise EstimationError(
            f"There is no valid covariance: the {estimator.name} variance of {quoted(bad)} is not positive, with "
            f"{units.counted()}. A sandwich needs several {units.noun}s that differ behind every parameter. "
            f"Use fewer terms{other}."
        )
    return reasons
