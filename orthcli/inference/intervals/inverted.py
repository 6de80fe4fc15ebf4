"""What the intervals for the association share: each holds the values that a test does not reject."""

from abc import abstractmethod

import numpy as np

from orthcli.arrays import Array
from orthcli.caveats import Caveat
from orthcli.execution.progress import track
from orthcli.inference.estimand import Intervals, interval_or_none
from orthcli.inference.fit import Fit
from orthcli.inference.freedom import critical_values

PRIOR_CLUSTERS = 40  # empirical: the number of clusters that the model's own variance counts for


class InvertedTest(Intervals):
    """An interval and its test for any combination of the association's parameters, with t on K + 40 df."""

    def __init__(self, fit: Fit) -> None:
        self.design = design = fit.design
        self.values = fit.values
        self.span = design.equation_span("association")
        self.df = design.counts.clusters + PRIOR_CLUSTERS
        self.critical = float(critical_values(np.array([self.df]), design.spec.config.inference.level)[0])
        self._limits: dict[bytes, tuple[float, float]] = {}
        self._statistics: dict[tuple[bytes, float], float] = {}

    @abstractmethod
    def find_limits(self, combination: Array) -> tuple[float, float]:
        """Search for the limits. One that is not found is NaN."""

    @abstractmethod
    def find_statistic(self, combination: Array, value: float) -> float:
        """Search for the t statistic of a value."""

    @abstractmethod
    def not_found(self, names: list[str]) -> Caveat:
        """Warn that these parameters lack a limit."""

    @abstractmethod
    def estimate_outside(self, names: list[str]) -> Caveat:
        """Warn that the estimates of these parameters lie outside their limits."""

    def covers(self, combination: Array) -> bool:
        return bool(combination[self.span].any() and not np.delete(combination, self.span).any())

    def limits(self, combination: Array) -> tuple[float, float]:
        if (key := key_of(combination)) not in self._limits:
            low, high = interval_or_none(*self.find_limits(combination)).tolist()
            self._limits[key] = low, high
        return self._limits[key]

    def statistic(self, combination: Array, value: float) -> float:
        if np.isnan(self.limits(combination)).all():
            return np.nan
        if (key := (key_of(combination), value)) not in self._statistics:
            self._statistics[key] = self.find_statistic(combination, value)
        return self._statistics[key]

    def warnings(self) -> list[Caveat]:
        """Find every parameter's limits. Name those that lack one, and those whose estimate lies outside them."""
        rows = np.eye(len(self.values))[self.span]
        low, high = np.array([self.limits(row) for row in track(rows, f"Finding {self.name} intervals", len(rows))]).T
        estimates, names = self.values[self.span], np.array(self.design.names["association"])
        lacking, outside = np.isnan(low) | np.isnan(high), (estimates < low) | (estimates > high)
        cases = (lacking, self.not_found), (outside, self.estimate_outside)
        return [warning(names[holds].tolist()) for holds, warning in cases if holds.any()]


def key_of(combination: Array) -> bytes:
    """Return what a combination is remembered by, whatever its rounding errors."""
    return (combination.round(12) + 0.0).tobytes()
