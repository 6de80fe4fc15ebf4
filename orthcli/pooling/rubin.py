"""Rubin's rules, with Barnard and Rubin's degrees of freedom, and the D1 test of several parameters.

With W the average covariance and B the covariance between the M estimates, T = W + (1 + 1/M)·B.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from orthcli.arrays import Array
from orthcli.inference.estimand import WithErrors
from orthcli.inference.estimates import Estimates
from orthcli.inference.freedom import DegreesOfFreedom, JointTest, chi_square
from orthcli.pooling.averages import average, joined_warnings

T = TypeVar("T")


@dataclass(frozen=True)
class Pooled(Estimates):
    """The estimates of several imputations, which answer as one fit's do. `fit` is the first one's."""

    each: list[Estimates]

    @classmethod
    def of(cls, each: list[Estimates]) -> Pooled:
        """Pool the parameters and their covariances."""
        values = np.array([one.values for one in each])
        between = np.atleast_2d(np.cov(values.T))
        within, robust, model = average([(one.covariance, one.robust, one.model) for one in each])
        added = (1 + 1 / len(each)) * between
        return cls(
            fit=each[0].fit,
            values=values.mean(axis=0),
            covariance=within + added,
            robust=robust + added,
            model=model + added,
            has_model_error=np.all([one.has_model_error for one in each], axis=0),
            no_error=[max(reasons) for reasons in zip(*(one.no_error for one in each), strict=True)],
            freedom=_AfterPooling(within, between, [one.freedom for one in each]),
            intervals=None,
            warnings=joined_warnings([one.warnings for one in each]),
            each=each,
        )

    @np.errstate(invalid="ignore")
    def combined(self, find: Callable[[Estimates], WithErrors]) -> WithErrors:
        """Find some estimates in each imputation, and combine them by Rubin's rules."""
        found, M = list(map(find, self.each)), len(self.each)
        values = np.array([one.value for one in found])
        within, complete_df = average([(one.variance, one.df) for one in found])
        between = values.var(axis=0, ddof=1)
        share = _share_between(within, between, M)
        df = _barnard_rubin_df(share, complete_df, M)
        has_error = np.logical_and.reduce(np.array([one.has_error for one in found]))
        fmi = share + 2 * (1 - share) / (df + 3)
        return WithErrors(values.mean(axis=0), within + (1 + 1 / M) * between, df, has_error, fmi)

    def averaged(self, find: Callable[[Estimates], T]) -> T:
        """Find something in each imputation, and average it."""
        return average(list(map(find, self.each)))

    def summary(self) -> dict[str, Any]:
        """Count the imputations."""
        return {"n_imputations": len(self.each)}


def _share_between(within: Array, between: Array, M: int) -> Array:
    """γ = (1 + 1/M)·B/T: the share of the variance that is due to the missing values."""
    added = (1 + 1 / M) * between
    return added / np.maximum(within + added, 1e-300)


def _observed_df(complete: Array) -> Array:
    """ν* = ν(ν + 1)/(ν + 3), where complete data would have ν degrees of freedom."""
    return complete * (1 - 2 / (complete + 3))


def _barnard_rubin_df(share: Array, complete: Array, M: int) -> Array:
    """1/df = γ²/(M − 1) + 1/(ν*·(1 − γ))."""
    share = np.clip(share, 1e-4, 1 - 1e-12)
    return 1 / (share**2 / (M - 1) + 1 / (_observed_df(complete) * (1 - share)))


@dataclass(frozen=True)
class _AfterPooling(DegreesOfFreedom):
    """The degrees of freedom of tests on the pooled parameters."""

    within: Array
    between: Array
    complete: list[DegreesOfFreedom]  # each imputation's own rule

    def of(self, combinations: Array) -> Array:
        W, B = (np.einsum("ka,ka->k", combinations @ one, combinations) for one in (self.within, self.between))
        complete_df, M = average([rule.of(combinations) for rule in self.complete]), len(self.complete)
        return _barnard_rubin_df(_share_between(W, B, M), complete_df, M)

    def wald_test(self, combinations: Array, difference: Array, covariance: Array) -> JointTest:
        """Use D1, F = xᵀW⁻¹x/(k(1 + r)), where r = (1 + 1/M)·tr(W⁻¹B)/k. One combination keeps its t test."""
        k, M = len(combinations), len(self.complete)
        if k == 1:
            return super().wald_test(combinations, difference, covariance)
        W, B = (combinations @ one @ combinations.T for one in (self.within, self.between))
        if np.isnan(statistic := chi_square(difference, W)):
            return JointTest(np.nan, k, np.nan, np.nan)
        r = (1 + 1 / M) * np.trace(np.linalg.solve(W, B)) / k
        complete_df = np.mean([rule.test(combinations, statistic).df for rule in self.complete])
        df = _d1_df(max(r, 1e-10), k, M, float(_observed_df(np.asarray(complete_df))))
        return JointTest(statistic / (1 + r), k, statistic / (k * (1 + r)), df)


def _d1_df(r: float, k: int, M: int, observed_df: float) -> float:
    """The denominator's degrees of freedom in D1, for k combinations whose variance the missing values raise by r.

    Reiter's (2007) formula allows for a finite ν*, the `observed_df`. Where it does not apply, the large-sample
    ones of Li, Raghunathan and Rubin (1991) do, and never exceed ν*.
    """
    t = k * (M - 1)  # the degrees of freedom behind B
    if t <= 4:
        return min(t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2, observed_df)
    a = r * t / (t - 2)
    b = 1 + a
    less_2b = observed_df - 2 * b
    less_4b = observed_df - 4 * b
    if not 0 < less_4b < np.inf:
        return min(4 + (t - 4) * (b / a) ** 2, observed_df)
    # The second-order terms of Reiter's expansion.
    terms = (
        less_2b / (b**2 * less_4b)
        + 8 * less_2b / (b * less_4b**2)
        + 4 / (b * less_4b)
        + 4 / (less_2b * less_4b)
        + 16 * less_2b / less_4b**3
        + 8 / less_4b**2
    )
    return 4 + 1 / (1 / less_4b + a**2 * terms / (t - 4))
