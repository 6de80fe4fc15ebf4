"""Functions that learn from the data, such as scale, poly and bs, as R defines them.

They learn once, through weighted sums over all the parts. So a weight acts as copies would, every
partition shares one basis, and new rows are coded as the fitted ones were.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from orthcli import limits
from orthcli.arrays import Array
from orthcli.errors import InputError
from orthcli.execution.quantiles import Sample, Summary, summarize
from orthcli.formula.node import STATISTICS, Node, Quantile, as_list


@dataclass(frozen=True)
class Statistic:
    """One number, such as the mean, in every row. Without na.rm, it is missing where the variable is."""

    value: float
    skips_missing: bool

    def __call__(self, x: Array) -> Array:
        return np.full(len(x), self.value) if self.skips_missing else np.where(np.isnan(x), np.nan, self.value)


@dataclass(frozen=True)
class Standardized:
    """(x − centre)/spread."""

    centre: float
    spread: float

    def __call__(self, x: Array) -> Array:
        return (x - self.centre) / self.spread


@dataclass(frozen=True)
class Powers:
    """x, x², … as (width, n)."""

    width: int

    def __call__(self, x: Array) -> Array:
        return x ** np.arange(1, self.width + 1)[:, None]


@dataclass(frozen=True)
class Polynomials:
    """Orthonormal polynomials as (width, n), by p_{k+1} = ((x − centre_k)·p_k − norm_k·p_{k−1})/norm_{k+1}."""

    centres: tuple[float, ...]
    norms: tuple[float, ...]

    @property
    def width(self) -> int:
        """The number of columns, which is the degree."""
        return len(self.norms) - 1

    def all_degrees(self, x: Array) -> list[Array]:
        """Evaluate the polynomial of each degree, starting with the constant."""
        lines = [np.zeros_like(x), np.full_like(x, 1 / self.norms[0])]
        for centre, norm, following in zip(self.centres, self.norms, self.norms[1:], strict=False):
            lines.append(((x - centre) * lines[-1] - norm * lines[-2]) / following)
        return lines[1:]

    def __call__(self, x: Array) -> Array:
        return np.array(self.all_degrees(x)[1:])


@dataclass(frozen=True)
class Spline:
    """B-splines without the first, as (width, n). Past the boundary a natural spline is straight; any other is NaN."""

    knots: Array  # with the boundary knots repeated
    degree: int
    natural: bool

    @property
    def width(self) -> int:
        """The number of columns. A natural spline gives up two, to have no curvature at either end."""
        width = len(self.knots) - self.degree - 2
        return width - 2 if self.natural else width

    def __call__(self, x: Array) -> Array:
        from scipy.interpolate import BSpline  # slow to import, and few models need it

        basis = BSpline(self.knots, np.eye(len(self.knots) - self.degree - 1)[:, 1:], self.degree)
        ends = self.knots[[0, -1]]
        inside = np.clip(x, *ends)
        if not self.natural:
            return np.where(x == inside, basis(inside).T, np.nan)
        straight_at_ends = np.linalg.qr(basis(ends, 2).T, mode="complete")[0][:, 2:]
        return straight_at_ends.T @ (basis(inside).T + basis(inside, 1).T * (x - inside))


def learn_transform(node: Node, sample: Sample, place: str) -> Callable[[Array], Array] | tuple[float, ...]:
    """Learn a function of numbers from a sample of its argument. For cut(), the result is the breaks."""
    summary = summarize(sample)
    if summary is None:
        raise InputError(f"{place} has {node.text}, but {node.args[0].text} is missing in every row used. Remove it.")
    learner = _Learner(node, summary, place)
    if node.op in STATISTICS:
        return Statistic(learner.statistic(), node.options.get("na.rm", False))
    if node.op == "center":
        return Standardized(summary.mean, 1.0)
    learner.require_spread()
    if node.op == "scale":
        return learner.standardized()
    if node.op == "cut":
        return learner.breaks()
    return learner.polynomials() if node.op == "poly" else learner.spline()


@dataclass(frozen=True)
class _Learner:
    """Checks the options of one call, and works out its constants from a summary of its argument."""

    node: Node
    data: Summary
    place: str

    def require_spread(self) -> None:
        if self.data.low == self.data.high:
            raise self._refusal(f"but {self.node.args[0].text} is constant. Remove the term.")

    def statistic(self) -> float:
        plain = {"mean": self.data.mean, "min": self.data.low, "max": self.data.high}
        if self.node.op in plain:
            return plain[self.node.op]
        self.require_spread()
        if self.node.op == "sd":
            return self.data.spread_about(self.data.mean)
        share = 0.5 if self.node.op == "median" else self.node.options.get("probs")
        if not isinstance(share, float) or not 0 <= share <= 1:
            raise self._refusal("which needs one probability. Write it like quantile(x, 0.75).")
        return self.data.quantile(share)

    def standardized(self) -> Standardized:
        centre = self.node.options.get("center", True)
        spread = self.node.options.get("scale", True)
        if not all(isinstance(option, bool | float) and np.isfinite(option) for option in (centre, spread)):
            raise self._refusal("whose center and scale must each be TRUE, FALSE or a number.")
        if isinstance(centre, bool):
            centre = self.data.mean if centre else 0.0
        if isinstance(spread, bool):
            spread = self.data.spread_about(centre) if spread else 1.0
        return Standardized(centre, spread)

    def breaks(self) -> tuple[float, ...]:
        given = as_list(self.node.options["breaks"])
        if len(given) == 1:  # so many intervals of one length, with the ends moved out a little
            low, high = self.data.low, self.data.high
            breaks = np.linspace(low, high, self._whole("breaks", given[0], least=2) + 1)
            breaks[0] = low - (high - low) / 1000
            breaks[-1] = high + (high - low) / 1000
        else:
            breaks = self._numbers(given, "breaks")
        if len(breaks) < 3 or len(set(breaks)) < len(breaks):
            raise self._refusal("which needs three or more different breaks. Write them out, or use fewer quantiles.")
        return tuple(breaks.tolist())

    def polynomials(self) -> Powers | Polynomials:
        degree = self._whole("degree", self.node.options.get("degree", 1), least=1)
        if self.node.options.get("raw"):
            return Powers(degree)
        centres: tuple[float, ...] = ()
        norms: tuple[float, ...] = ()
        for _ in range(degree + 1):
            unscaled = Polynomials(centres, (*norms, 1.0))
            square, moment = np.sum(self.data.sample(partial(_sums_of_last, unscaled)), axis=0)
            if norms and not np.sqrt(square) > 1e-7 * (self.data.high - self.data.low):
                raise self._refusal(
                    f"but {self.node.args[0].text} has too few distinct values for that degree. Lower it."
                )
            centres += (moment / square,)
            norms += (np.sqrt(square),)
        return Polynomials(centres, norms)

    def spline(self) -> Spline:
        options = self.node.options
        natural = self.node.op == "ns"
        degree = self._whole("degree", options.get("degree", 3), least=1)
        low, high = self._boundary()
        if "knots" in options and "df" in options:
            raise self._refusal("with both df and knots. Keep one.")
        if "knots" in options:
            inner = self._numbers(as_list(options["knots"]), "knots")
        else:
            without_knots = 1 if natural else degree  # columns
            count = self._whole("df", options.get("df", without_knots), least=without_knots) - without_knots
            data = self._between(low, high) if "Boundary.knots" in options else self.data
            inner = np.array([data.quantile(share) for share in np.linspace(0, 1, count + 2)[1:-1]])
        if not np.isfinite([low, high]).all() or not (np.diff([low, *inner, high]) > 0).all():
            raise self._refusal("whose knots are not distinct and inside its range. Lower df, or give knots=c(…).")
        return Spline(np.concatenate([np.full(degree + 1, low), inner, np.full(degree + 1, high)]), degree, natural)

    def _boundary(self) -> tuple[float, float]:
        options = self.node.options
        if "Boundary.knots" not in options:
            low = self._numbers([options.get("lower_bound", self.data.low)], "lower_bound")
            high = self._numbers([options.get("upper_bound", self.data.high)], "upper_bound")
            return low[0], high[0]
        ends = self._numbers(as_list(options["Boundary.knots"]), "Boundary.knots")
        if len(ends) != 2 or "lower_bound" in options or "upper_bound" in options:
            raise self._refusal("whose Boundary.knots must be two numbers, with no lower_bound or upper_bound.")
        return ends[0], ends[1]

    def _between(self, low: float, high: float) -> Summary:
        """The values within the boundary knots, among which R places the others."""

        def sample(function: Any) -> list[Any]:
            return self.data.sample(partial(_on_those_between, function, low, high))

        summary = summarize(sample)
        if summary is None:
            raise self._refusal("but no value is between its Boundary.knots. Widen them.")
        return summary

    def _numbers(self, given: list[Any], key: str) -> Array:
        """Sorted numbers, with the quantiles among them worked out."""
        try:
            numbers = [self.data.quantile(one.share) if isinstance(one, Quantile) else float(one) for one in given]
        except (TypeError, ValueError):
            numbers = [np.nan]
        if np.isnan(numbers).any():
            raise self._refusal(f"whose {key} must be numbers.")
        return np.sort(numbers)

    def _whole(self, key: str, value: Any, least: int) -> int:
        if not isinstance(value, int | float) or not least <= value <= limits.PARAMETERS or value != int(value):
            raise self._refusal(f"whose {key} must be a whole number from {least} to {limits.PARAMETERS}.")
        return int(value)

    def _refusal(self, why: str) -> InputError:
        return InputError(f"{self.place} has {self.node.text}, {why}")


def _sums_of_last(polynomials: Polynomials, x: Array, w: Array) -> tuple[float, float]:
    """Σwp² and Σwp²x, for the polynomial p of the highest degree."""
    square = w * polynomials.all_degrees(x)[-1] ** 2
    return square.sum(), square @ x


def _on_those_between(function: Any, low: float, high: float, x: Array, w: Array) -> Any:
    inside = (x >= low) & (x <= high)
    return function(x[inside], w[inside])
