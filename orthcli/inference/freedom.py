"""Degrees of freedom, and the t, F and χ² distributions that intervals and tests refer to."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import scipy  # scipy.special loads on first use, which the commonest fit avoids

from orthcli.arrays import Array, inverse_root
from orthcli.design.design import Design
from orthcli.errors import InputError, counted


def critical_values(df: Array, level: float) -> Array:
    """Return the t quantiles for two-sided intervals. An infinite df gives the normal's."""
    tail = (1 - level) / 2
    if np.isinf(df).all():
        return np.full(np.shape(df), -NormalDist().inv_cdf(tail))
    distinct, which = np.unique(df, return_inverse=True)
    return -scipy.special.stdtrit(distinct, tail)[which].reshape(np.shape(df))


def two_sided_p(statistic: Array, df: Array) -> Array:
    """Return the p-values of t statistics."""
    if np.isinf(df).all():
        return np.reshape([math.erfc(abs(z) / math.sqrt(2)) for z in np.ravel(statistic)], np.shape(statistic))
    return 2 * scipy.special.stdtr(df, -np.abs(statistic))


@dataclass(frozen=True)
class JointTest:
    """A test of several restrictions at once."""

    chi_square: float
    rank: int
    f_value: float
    df: float  # of the denominator; infinite for χ²

    @property
    def p_value(self) -> float:
        """From χ² or from F."""
        if self.rank == 1:
            return float(two_sided_p(np.sqrt(self.f_value), np.array(self.df)))
        if self.df > 1e9:  # F is χ² by then, and SciPy 1.15's F loses its digits
            return float(scipy.special.chdtrc(self.rank, self.f_value * self.rank))
        return float(scipy.special.fdtrc(self.rank, self.df, self.f_value))


def chi_square(difference: Array, covariance: Array) -> float:
    """Return dᵀ·cov⁻¹·d, or NaN if the covariance is singular."""
    root = inverse_root(covariance) if np.isfinite(covariance).all() else np.empty((0, 0))
    return float(((root @ difference) ** 2).sum()) if len(root) == len(difference) else np.nan


class DegreesOfFreedom(ABC):
    """A rule that gives any combination of the parameters its degrees of freedom."""

    @abstractmethod
    def of(self, combinations: Array) -> Array:
        """Return the df of each row of (combinations, parameters)."""

    def test(self, combinations: Array, statistic: float) -> JointTest:
        """Refer the χ² for several combinations to its distribution."""
        rank = len(combinations)
        return JointTest(statistic, rank, statistic / rank, float(self.of(combinations).min()))

    def wald_test(self, combinations: Array, difference: Array, covariance: Array) -> JointTest:
        """Test that some combinations, whose covariance is given, do not differ from their targets."""
        return self.test(combinations, chi_square(difference, covariance))


@dataclass(frozen=True)
class ByParameter(DegreesOfFreedom):
    """Each parameter has its own df, and a combination has the least of those that it involves."""

    df: Array

    def of(self, combinations: Array) -> Array:
        return np.where(combinations != 0, self.df, self.df.max()).min(axis=1)


def df_by_parameter(design: Design) -> ByParameter:
    """Return the degrees of freedom that need no fit. Under `satterthwaite` they are those of all but β."""
    chosen = design.spec.config.inference.df
    if not isinstance(chosen, str) or chosen == "normal":
        return ByParameter(np.full(len(design.parameters), np.inf if chosen == "normal" else chosen))
    equations = [parameter.equation for parameter in design.parameters]
    units = design.grouping.fewest
    if design.grouping.both:
        return ByParameter(np.full(len(equations), units.count - 1.0))
    independent = units.count - design.strata + 1
    df = np.array([independent - equations.count(equation) for equation in equations], float)
    for equation, left in zip(equations, df, strict=True):
        if left <= 0 and not (chosen == "satterthwaite" and equation == "mean"):
            within = f" in {design.strata:,} strata" if design.strata > 1 else ""
            raise InputError(
                f"{design.spec.place('inference.df')} is {chosen}, but there are no degrees of freedom for the "
                f"{equation}'s {counted(equations.count(equation), 'parameter')}, with "
                f"{units.counted()}{within}. Use fewer terms, or give a number."
            )
    return ByParameter(np.maximum(df, 1))
