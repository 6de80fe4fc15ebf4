"""The profile interval for an exchangeable or nested association, from the restricted likelihood.

The limits of any function of the correlations ρ are its extremes where

    deviance ≤ minimum + max(1, R)·t²,

with t on K + 40 degrees of freedom. So they are in order, and are valid correlations. The likelihood is published.
The factor max(1, R) and those degrees of freedom are this project's own, and rest on simulation alone.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from orthcli.arrays import Array
from orthcli.caveats import Caveat
from orthcli.estimation.method import DESIGN_EFFECT
from orthcli.estimation.reml.likelihood import RestrictedFit, restricted_fit
from orthcli.inference.average_correlation import ZetaOfCorrelation, average_correlations
from orthcli.inference.estimand import outside
from orthcli.inference.fit import Fit
from orthcli.inference.intervals.inverted import InvertedTest
from orthcli.inference.intervals.profile_ratio import ClusterScores
from orthcli.inference.intervals.profile_search import OfCorrelations, Search
from orthcli.lazy import lazy

OUTLIERS = 1.25  # a binary outcome's mean squared Pearson residual is seldom off by this factor
PENALTY = 1000  # on a ρ past the table of ζ, where the search would else see no loss


class ProfileIntervals(InvertedTest):
    """The interval and its test, for any combination of the association's parameters."""

    name = "profile"
    test = "a likelihood ratio test"

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        method, theta = fit.solution.method, fit.solution.theta
        mean, self.kinds = method.model.mean, len(self.span)
        scale = partial(method.dispersion, theta=theta) if method.model.scale_size > 1 else None
        own = restricted_fit(fit.blocks, mean, self.kinds, theta[method.beta], None if mean.family.binary else scale)
        self.profile = _Profile(own, fit, self.critical) if own else None
        self.why_none = "the restricted likelihood's own fit has no solution"
        self.outliers: list[Caveat] = []
        square = own.deviance.cells.mean_square if own and mean.family.binary else 1
        if self.profile and not 1 / OUTLIERS < square < OUTLIERS:
            self._doubt(self.profile, fit, square)

    def _doubt(self, profile: _Profile, fit: Fit, square: float) -> None:
        """The likelihood holds a binary outcome's variance, so ρ must explain a few vast residuals, or their lack."""
        why = (
            f"the likelihood takes the mean squared Pearson residual for 1, and it is {square:.3g}. That happens when "
            "some fitted risks are very near 0 or 1"
        )
        estimates = average_correlations(fit, fit.values[self.span].cumsum())
        if outside(estimates, tuple(profile.correlation_limits)).any():
            self.profile, self.why_none = None, why
        else:
            sentence = "The profile interval may be far off, since {example}. Compare it with {wald}."
            self.outliers = [Caveat("profile-in-doubt", sentence, example=why, wald="association_interval: wald")]

    def warnings(self) -> list[Caveat]:
        return [*super().warnings(), *self.outliers]

    def find_limits(self, combination: Array) -> tuple[float, float]:
        return self.profile.limits(self._of_kinds(combination)) if self.profile else (np.nan, np.nan)

    def find_statistic(self, combination: Array, value: float) -> float:
        return self.profile.statistic(self._of_kinds(combination), value) if self.profile else np.nan

    def correlation_limits(self) -> Array:
        return self.profile.correlation_limits if self.profile else np.full((2, self.kinds), np.nan)

    def _of_kinds(self, combination: Array) -> Array:
        """cᵀα as a combination of the kinds' ζ, each of which is α₁ + α₂ + …"""
        weights = -np.diff(combination[self.span], append=0)
        return np.where(np.abs(weights) > 1e-12 * np.abs(weights).max(), weights, 0.0)

    def not_found(self, names: list[str]) -> Caveat:
        return Caveat(
            "profile-limit-not-found",
            "A limit of the profile interval for {names:quoted} was not found, and is left empty{example}. For a rough "
            "interval in its place, set inference.association_interval: wald.",
            names=names,
            example="" if self.profile else f", since {self.why_none}",
        )

    def estimate_outside(self, names: list[str]) -> Caveat:
        is_weighted = self.design.spec.config.pair_weights == DESIGN_EFFECT
        method = "orth" if self.design.model.mean.family.binary else "yan-fine"
        remedy = f"For an estimate that weighs them alike, use method: {method} with pair_weights: design-effect."
        return Caveat(
            "estimate-outside-profile-interval",
            "The estimate of {names:quoted} lies outside its profile interval, which has a fit of its own and weighs "
            "the clusters in another way than this method does. {remedy}",
            names=names,
            remedy="Check the model with orth diagnose." if is_weighted else remedy,
        )


class _Profile:
    """The limits and tests of Σ c·ζ(ρ) over the kinds of pair."""

    def __init__(self, own: RestrictedFit, fit: Fit, critical: float) -> None:
        self.fit = fit
        self.rho = own.correlations
        self.critical = critical
        self.search = Search(own)
        self.scores = None if own.deviance.region.is_on_edge(own.x) else ClusterScores.at(own, fit.blocks)
        self.zeta = ZetaOfCorrelation(fit)

    def _inflation(self, function: OfCorrelations) -> float:
        """max(1, R), which is 1 on an edge."""
        return max(1.0, self.scores.ratio(function)) if self.scores else 1.0

    @lazy
    def correlation_limits(self) -> Array:
        """Each kind's limits for ρ, as (2, kinds)."""
        each = [self._inflation(partial(_of_kind, kind)) * self.critical**2 for kind in range(len(self.rho))]
        return np.array([self.search.extremes(kind, excess)[:, kind] for kind, excess in enumerate(each)]).T

    def limits(self, c: Array) -> tuple[float, float]:
        kinds = np.flatnonzero(c)
        if not self.zeta.exists:
            return np.nan, np.nan
        if len(kinds) == 1:  # ζ rises with ρ
            low, high = c[kinds[0]] * self.zeta.exactly(self.correlation_limits)[:, kinds[0]]
            return (low, high) if c[kinds[0]] > 0 else (high, low)
        self.zeta.reach(self.correlation_limits)
        inflation = self._inflation(partial(self._combined, c))
        excess, extremes = inflation * self.critical**2, self.rho[None]
        generous = self.rho + 3 * np.sqrt(inflation) * (self.correlation_limits - self.rho)
        if self.zeta.overshoot(generous).any():  # the region may leave the table of ζ
            extremes = np.concatenate([self.search.extremes(kind, excess) for kind in kinds])
            self.zeta.reach(extremes)
        return -self._highest(-c, excess, extremes), self._highest(c, excess, extremes)

    @np.errstate(invalid="ignore")
    def _highest(self, c: Array, excess: float, extremes: Array) -> float:
        """The upper limit. Where the means allow no such ρ its ζ is infinite, and two of those have no difference."""

        def exactly(rho: Array) -> Array:
            return np.asarray(self.zeta.exactly(rho)[..., c != 0] @ c[c != 0])

        def with_penalty(rho: Array) -> Array:
            return np.asarray(
                self._combined(c, rho) + PENALTY * np.minimum(c * self.zeta.overshoot(rho), 0).sum(axis=-1)
            )

        if (exactly(extremes) == np.inf).any():
            return np.inf
        return float(exactly(self.search.highest(with_penalty, excess)))

    def _combined(self, c: Array, rho: Array) -> Array:
        return np.asarray(self.zeta(rho) @ c)

    def statistic(self, c: Array, value: float) -> float:
        """The t at which a limit reaches a value. The hypothesis gives one kind's ρ, and the others are free."""
        kinds = np.flatnonzero(c)
        kind = int(kinds[-1])
        if len(kinds) == 1:
            zeta, (least, greatest) = value / c[kind], self.fit.design.model.link.bounds
            if not least < zeta < greatest:
                return float(np.copysign(np.inf, -value))
            rho = average_correlations(self.fit, np.full(len(c), zeta))[kind] if zeta else 0.0
            excess = self.search.least_excess(kind, lambda others: np.full(len(others), rho))[0]
            function, difference = partial(_of_kind, kind), c[kind] * (self.rho[kind] - rho)
        else:
            excess, function = self._least_excess(c, value, kind), partial(self._combined, c)
            difference = function(self.rho) - value
        return float(np.copysign(np.sqrt(excess / self._inflation(function)), difference))

    def _least_excess(self, c: Array, value: float, kind: int) -> float:
        others = np.where(np.arange(len(c)) == kind, 0, c)

        def implied(rho: Array) -> Array:
            zeta = (value - self.zeta(rho) @ others) / c[kind]
            return np.where(
                self.zeta.overshoot(rho)[:, others != 0].any(axis=1), np.nan, self.zeta.correlation(kind, zeta)
            )

        for roughly in (True, False):
            has_grown = True
            while has_grown:  # until the table of ζ holds the answer, with room to spare
                excess, rho = self.search.least_excess(kind, implied, roughly)
                has_grown = self.zeta.reach(rho + (rho - self.rho) / 10 if excess < np.inf else np.array([[-1], [1]]))
        return excess


def _of_kind(kind: int, rho: Array) -> Array:
    return rho[..., kind]
