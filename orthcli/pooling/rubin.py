"""Rubin's rules for multiple imputations, with Barnard and Rubin's degrees of freedom, and the D1 joint test.

With W the average covariance and B the covariance between the M estimates, T = W + (1 + 1/M)·B.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from orthcli.arrays import Array
from orthcli.inference.estimates import DegreesOfFreedom, Estimates, Inferred, JointTest, chi_square


def _share_between(within: Array, between: Array, imputations: int) -> Array:
    """g = (1 + 1/M)·B/T."""
    added = (1 + 1 / imputations) * between
    return added / np.maximum(within + added, 1e-300)


def _observed_df(complete: Array) -> Array:
    """ν* = ν(ν + 1)/(ν + 3)."""
    return complete * (1 - 2 / (complete + 3))


def _pooled_df(share: Array, complete: Array, imputations: int) -> Array:
    share = np.clip(share, 1e-4, 1 - 1e-12)
    return 1 / (share**2 / (imputations - 1) + 1 / (_observed_df(complete) * (1 - share)))


def pooled_quantities(each: list[Inferred], level: float) -> Inferred:
    """Pool quantities that were estimated in each imputation. One fit's are returned as they are."""
    if len(each) == 1:
        return each[0]
    values = np.array([one.estimate for one in each])
    within = np.mean([one.std_error**2 for one in each], axis=0)
    between = values.var(axis=0, ddof=1)
    df = _pooled_df(_share_between(within, between, len(each)), np.mean([one.df for one in each], axis=0), len(each))
    return Inferred.wald(values.mean(axis=0), np.sqrt(within + (1 + 1 / len(each)) * between), df, level)


@dataclass(frozen=True)
class Pooled(DegreesOfFreedom):
    """The degrees of freedom after pooling."""

    within: Array
    between: Array
    complete: list[DegreesOfFreedom]  # each imputation's own rule

    def _share(self, combinations: Array) -> Array:
        within, between = (
            np.einsum("ka,ka->k", combinations @ one, combinations) for one in (self.within, self.between)
        )
        return _share_between(within, between, len(self.complete))

    def of(self, combinations: Array) -> Array:
        complete = np.mean([rule.of(combinations) for rule in self.complete], axis=0)
        return _pooled_df(self._share(combinations), complete, len(self.complete))

    def missing_information(self, combinations: Array) -> Array:
        share = self._share(combinations)
        return share + 2 * (1 - share) / (self.of(combinations) + 3)

    def wald_test(self, combinations: Array, difference: Array, covariance: Array) -> JointTest:
        """Use D1, F = xᵀW⁻¹x/(k(1 + r)), with Reiter's degrees of freedom. One combination keeps its t test."""
        k, imputations = len(combinations), len(self.complete)
        if k == 1:
            return super().wald_test(combinations, difference, covariance)
        within = combinations @ self.within @ combinations.T
        if np.isnan(statistic := chi_square(difference, within)):
            return JointTest(np.nan, k, np.nan, np.nan)
        r = (1 + 1 / imputations) * np.trace(np.linalg.solve(within, combinations @ self.between @ combinations.T)) / k
        complete = np.mean([rule.test(combinations, statistic).df for rule in self.complete])
        df = _d1_df(max(r, 1e-10), k, imputations, float(_observed_df(np.asarray(complete))))
        return JointTest(statistic / (1 + r), k, statistic / (k * (1 + r)), df)


def _d1_df(r: float, k: int, imputations: int, observed: float) -> float:
    t = k * (imputations - 1)
    if t <= 4:
        return min(t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2, observed)
    a = r * t / (t - 2)
    b = 1 + a
    c = observed - 2 * b
    d = observed - 4 * b
    if not 0 < d < np.inf:
        return min(4 + (t - 4) * (b / a) ** 2, observed)
    terms = c / (b**2 * d) + 8 * c / (b * d**2) + 4 / (b * d) + 4 / (c * d) + 16 * c / d**3 + 8 / d**2
    return 4 + 1 / (1 / d + a**2 * terms / (t - 4))


def pooled(each: list[Estimates]) -> Estimates:
    """Pool the estimates of the imputations. One fit's are returned as they are."""
    if len(each) == 1:
        return each[0]
    values = np.array([one.values for one in each])
    between = np.atleast_2d(np.cov(values.T))
    within = {name: np.mean([getattr(one, name) for one in each], axis=0) for name in ("covariance", "robust", "model")}
    added = (1 + 1 / len(each)) * between
    return replace(
        each[0],
        values=values.mean(axis=0),
        covariance=within["covariance"] + added,
        robust=within["robust"] + added,
        model=within["model"] + added,
        has_model_error=np.all([one.has_model_error for one in each], axis=0),
        no_error=[max(reasons) for reasons in zip(*(one.no_error for one in each), strict=True)],
        freedom=Pooled(within["covariance"], between, [one.freedom for one in each]),
    )
