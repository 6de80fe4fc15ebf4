"""Everything that is reported is an estimand: a function of θ, with its gradient, its interval's scale and its bounds.

`Estimates.lines` turns any estimand into the lines of a table, for one fit or for pooled imputations alike.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from orthcli.arrays import Array
from orthcli.inference.fit import Fit
from orthcli.inference.freedom import critical_values, two_sided_p

Quantities = tuple[Array, Array]  # values, as (k,), and their gradients in the user's parameters, as (k, parameters)
Bounds = tuple[Array | float, Array | float]  # the least and the greatest that the quantities can be
UNBOUNDED: Bounds = (-np.inf, np.inf)
CORRELATION: Bounds = (-1.0, 1.0)
ROUNDING = 1e-12
LARGEST_LOG = 709.0  # of a float


@dataclass(frozen=True)
class IntervalScale:
    """The way back from the scale on which an interval is made, such as the log, to the one that a table shows."""

    back: Callable[[Array], Array]  # of the estimates and their two limits, as (3, k)
    slope: Callable[[Array], Array | float] = lambda _: np.nan  # its derivative, without which no error is shown


AS_IT_IS = IntervalScale(lambda values: values, lambda _: 1.0)
LOG = IntervalScale(np.exp, np.exp)


@dataclass(frozen=True)
class Estimand:
    """Some quantities to report. `at` gives them at a fit's θ, on the scale on which their intervals are made."""

    at: Callable[[Fit], Quantities]
    scale: IntervalScale = AS_IT_IS
    bounds: Bounds = UNBOUNDED  # on that scale too; a limit is cut at them
    combinations: Array | None = None  # where they are linear in θ, from which some intervals and bounds are found

    @classmethod
    def linear(cls, combinations: Array, scale: IntervalScale = AS_IT_IS) -> Estimand:
        """Make the estimand of some linear combinations of the parameters, given as (k, parameters)."""
        return cls(lambda fit: (combinations @ fit.values, combinations), scale, combinations=combinations)

    @classmethod
    def tangent(cls, theta: Array, values: Array, gradients: Array, scale: IntervalScale = AS_IT_IS) -> Estimand:
        """Make the estimand of a function that is known at one θ. Pooled, it is that function of the pooled θ."""
        return cls(lambda fit: (values + gradients @ (fit.values - theta), gradients), scale)


@dataclass(frozen=True)
class ValuesAndVariances:
    """Estimates with their variances, which is all that Rubin's rules need. Every array is (k,)."""

    value: Array
    variance: Array
    df: Array
    has_error: Array | bool = True  # not where a parameter behind it has none
    fmi: Array | None = None  # the fraction of missing information, after pooling


@dataclass(frozen=True)
class Lines:
    """All that a table says of some quantities. Every array is (k,)."""

    estimate: Array
    std_error: Array
    statistic: Array  # for the hypothesis that the quantity is 0 on its interval's scale
    df: Array
    low: Array
    high: Array
    fmi: Array | None = None
    on_interval_scale: Lines | None = None

    @classmethod
    @np.errstate(all="ignore")
    def wald(cls, found: ValuesAndVariances, level: float) -> Lines:
        """Give estimates their symmetric intervals."""
        std_error = np.where(found.has_error, np.sqrt(found.variance), np.nan)
        reach = critical_values(found.df, level) * std_error
        fmi = None if found.fmi is None else np.where(found.has_error, found.fmi, np.nan)
        value = found.value
        return cls(value, std_error, value / std_error, found.df, value - reach, value + reach, fmi)

    def within(self, bounds: Bounds) -> Lines:
        """Cut the limits at their bounds. Where the estimate is outside them too, such a limit is left empty."""
        limits = np.array([self.low, self.high])
        cut = np.clip(limits, *bounds)
        low, high = np.where(outside(self.estimate, bounds) & (cut != limits), np.nan, cut)
        return replace(self, low=low, high=high)

    @np.errstate(all="ignore")
    def back_transformed(self, scale: IntervalScale) -> Lines:
        """Take the lines back to the scale that a table shows. One that falls swaps their limits."""
        estimate, low, high = scale.back(np.array([self.estimate, self.low, self.high]))
        low, high = interval_or_none(*np.where(low > high, [high, low], [low, high]))
        std_error = self.std_error * np.abs(scale.slope(self.estimate))
        return replace(self, estimate=estimate, std_error=std_error, low=low, high=high, on_interval_scale=self)

    @property
    def p_value(self) -> Array:
        """The two-sided p-value of the statistic."""
        return two_sided_p(self.statistic, self.df)

    def columns(self, *names: str) -> dict[str, Array]:
        """Return some columns of a table. `conf` stands for both limits."""
        limits = {"conf_low": self.low, "conf_high": self.high}
        own = [limits if name == "conf" else {name: getattr(self, name)} for name in names]
        return {name: values for columns in own for name, values in columns.items()}

    def linear_columns(self) -> dict[str, Array]:
        """Return the columns for the estimate and its standard error on the interval's scale."""
        linear = self.on_interval_scale or self
        return {"linear_predictor": linear.estimate, "linear_std_error": linear.std_error}

    @np.errstate(over="ignore")
    def ratio_columns(self, is_ratio: Array | bool) -> dict[str, Array]:
        """Return exp of the estimates and their limits where that is a ratio that a float can hold, or else NaN."""
        is_shown = is_ratio & (np.abs(self.estimate) < LARGEST_LOG)
        ratios = np.exp(np.where(is_shown, [self.estimate, self.low, self.high], np.nan))
        return dict(zip(("ratio", "ratio_low", "ratio_high"), ratios, strict=True))


def outside(values: Array, bounds: Bounds) -> Array:
    """Mark the values that are beyond their bounds, by more than rounding."""
    return (values < bounds[0] - ROUNDING) | (values > bounds[1] + ROUNDING)


def interval_or_none(low: Array | float, high: Array | float) -> Array:
    """Return two limits, or NaN for both where no number lies between them, as after a search that went astray."""
    return np.where((low > high) | (low == np.inf) | (high == -np.inf), np.nan, np.array([low, high]))


class Intervals(ABC):
    """A rule that replaces the Wald interval and test, for the combinations that it covers."""

    name: ClassVar[str]  # in the config, and before "interval"
    test: ClassVar[str]  # what it inverts, in a sentence
    df: float

    def correlation_limits(self) -> Array | None:
        """Return the limits of each kind of pair's correlation, as (2, kinds), if it has them directly."""
        return None

    @abstractmethod
    def covers(self, combination: Array) -> bool:
        """Say whether the rule applies to a combination of the parameters."""

    @abstractmethod
    def limits(self, combination: Array) -> tuple[float, float]:
        """Return its lower and upper limit. One that was not found is NaN."""

    @abstractmethod
    def statistic(self, combination: Array, value: float) -> float:
        """Return the t statistic for the hypothesis that it has this value."""

    def in_place_of(self, wald: Lines, combinations: Array, tested: bool) -> Lines:
        """Replace the lines that the rule covers. Their statistics cost a search, and are found only if `tested`."""
        df, statistic, low, high = (np.array(column) for column in (wald.df, wald.statistic, wald.low, wald.high))
        for row, combination in enumerate(combinations):
            if self.covers(combination):
                df[row] = self.df
                low[row], high[row] = self.limits(combination)
                statistic[row] = self.statistic(combination, 0.0) if tested else np.nan
        return replace(wald, df=df, statistic=statistic, low=low, high=high)
