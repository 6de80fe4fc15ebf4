"""One value for a model's estimates, from which every table is made. Pooling imputations just makes another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from orthcli.arrays import Array
from orthcli.caveats import Caveat
from orthcli.design.design import Design
from orthcli.inference.estimand import Estimand, Intervals, IntervalScale, Lines, WithErrors
from orthcli.inference.fit import Fit
from orthcli.inference.intervals.freedom import DegreesOfFreedom
from orthcli.lazy import lazy

T = TypeVar("T")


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
    no_error: list[str]  # for each parameter, why it has no standard error; or ""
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
        return np.array([bool(reason) for reason in self.no_error])

    def lines(self, estimand: Estimand, tested: bool = False) -> Lines:
        """Estimate an estimand, with its intervals. Ask for it to be `tested` if its statistic will be shown."""
        lines = Lines.wald(self.combined(lambda one: one.by_delta_method(estimand)), self.level)
        if self.intervals and estimand.combinations is not None:
            lines = self.intervals.in_place_of(lines, estimand.combinations, tested)
        return lines.shown(estimand.scale, estimand.bounds)

    def by_delta_method(self, estimand: Estimand) -> WithErrors:
        """Give each quantity, whose gradient is g, the variance gᵀ·cov·g."""
        values, gradients = estimand.at(self.fit)
        variance = np.einsum("ka,ka->k", gradients @ self.covariance, gradients)
        lacks_error = (np.abs(gradients[:, self.lacks_error]) > 1e-9).any(axis=1)
        return WithErrors(values, np.maximum(variance, 0), self.freedom.of(gradients), ~lacks_error)

    def combined(self, find: Callable[[Estimates], WithErrors]) -> WithErrors:
        """Find some estimates with their variances. Over imputations they are combined by Rubin's rules."""
        return find(self)

    def averaged(self, find: Callable[[Estimates], T]) -> T:
        """Find something that has no variance. Over imputations it is averaged."""
        return find(self)

    def summary(self) -> dict[str, Any]:
        """Return its own entries in fit.json."""
        return {}

    @lazy
    def is_power(self) -> Array:
        """Which parameters are raised to a power when they are shown."""
        return np.array([parameter.is_power for parameter in self.design.parameters])

    @lazy
    def shown(self) -> IntervalScale:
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
        return np.asarray(self.shown.slope(self.values))
