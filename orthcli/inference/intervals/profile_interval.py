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
from orthcli.inference.fit import Fit
from orthcli.inference.intervals.inverted import InvertedTest
from orthcli.inference.intervals.profile_ratio import ClusterScores
from orthcli.inference.intervals.profile_search import OfCorrelations, Search
from orthcli.lazy import lazy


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

    def find_limits(self, combination: Array) -> tuple[float, float]:
        return self.profile.limits(self._of_kinds(combination)) if self.profile else (np.nan, np.nan)

    def find_statistic(self, combination: Array, value: float) -> float:
        if not self.profile:
            return np.nan
        return self.profile.statistic(self._of_kinds(combination), value, self.limits(combination))

    def correlation_limits(self) -> Array:
        return self.profile.correlation_limits if self.profile else np.full((2, self.kinds), np.nan)

    def _of_kinds(self, combination: Array) -> Array:
        """cᵀα as a combination of the kinds' ζ, each of which is α₁ + α₂ + …"""
        weights = -np.diff(combination[self.span], append=0)
        return np.where(np.abs(weights) > 1e-12 * np.abs(weights).max(), weights, 0.0)

    def not_found(self, names: list[str]) -> Caveat:
        return Caveat(
            "profile-limit-not-found",
            "A limit of the profile interval for {names:quoted} was not found{why}, and is left empty. For a rough "
            "interval in its place, set inference.association_interval: wald.",
            names=names,
            why="" if self.profile else ", since the restricted likelihood's own fit has no solution",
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
        return np.array([self.search.range_of(kind, excess) for kind, excess in enumerate(each)]).T

    def limits(self, c: Array) -> tuple[float, float]:
        kinds = np.flatnonzero(c)
        if len(kinds) == 1:  # ζ rises with ρ
            low, high = c[kinds[0]] * self.zeta.exactly(self.correlation_limits)[:, kinds[0]]
            return (low, high) if c[kinds[0]] > 0 else (high, low)
        self.zeta.reach(self.correlation_limits)
        excess = self._inflation(partial(self._combined, c)) * self.critical**2
        ranges = np.array([self.search.range_of(kind, excess) for kind in range(len(c))]).T
        terms = c[kinds] * self.zeta.exactly(ranges)[:, kinds]
        if np.isnan(terms).any():
            return np.nan, np.nan

        def highest(sign: int) -> float:
            function = partial(self._combined, sign * c)
            return np.inf if (sign * terms).max() == np.inf else float(function(self.search.highest(function, excess)))

        return -highest(-1), highest(1)

    def _combined(self, c: Array, rho: Array) -> Array:
        return np.asarray(self.zeta(rho) @ c)

    def statistic(self, c: Array, value: float, limits: tuple[float, float]) -> float:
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
        t = np.sqrt(excess / self._inflation(function))
        if limits[0] <= value <= limits[1]:  # as it can be in a gap between two parts of the region
            t = min(t, self.critical) if t < np.inf else np.nan
        return float(np.copysign(t, difference))

    def _least_excess(self, c: Array, value: float, kind: int) -> float:
        others = np.where(np.arange(len(c)) == kind, 0, c)

        def implied(rho: Array) -> Array:
            zeta = (value - self.zeta(rho) @ others) / c[kind]
            return np.where(self.zeta.holds(rho)[:, others != 0].all(axis=1), self.zeta.correlation(kind, zeta), np.nan)

        while True:  # until the table of ζ holds the answer, with room to spare
            excess, rho = self.search.least_excess(kind, implied)
            if not self.zeta.reach(rho + (rho - self.rho) / 10 if np.isfinite(excess) else np.array([[-1.0], [1.0]])):
                return excess


def _of_kind(kind: int, rho: Array) -> Array:
    return rho[..., kind]
