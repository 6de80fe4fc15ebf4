"""Two searches over the restricted deviance: for a function's extreme, and for the nearest point of a hypothesis.

The deviance can have a second minimum, most often on the edge. So each search starts from the best of many points.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import scipy  # scipy.optimize loads on first use

from orthcli.arrays import Array
from orthcli.estimation.reml.likelihood import AtPoints, RestrictedFit, with_slope

OfCorrelations = Callable[[Array], Array]  # from (…, kinds) to (…)
DISTANCES = np.geomspace(0.004, 30, 14)  # in x, from the minimum to where a search may start
SLACK = 1e-7  # by which a solution may miss its constraint


class Search:
    """The excess of the deviance over its minimum. A search that fails gives NaN."""

    def __init__(self, fit: RestrictedFit) -> None:
        self.x = fit.x
        self.deviance, self.region = fit.deviance, fit.deviance.region
        self.minimum = float(fit.deviance(fit.x[None])[0])
        self.range_of = cache(self._range_of)

    def _range_of(self, kind: int, excess: float) -> list[float]:
        """The least and the greatest ρ of one kind, within an excess."""
        row = np.eye(len(self.x))[kind]
        return [float(self.highest(partial(np.inner, sign * row), excess)[kind]) for sign in (-1, 1)]

    def highest(self, function: OfCorrelations, excess: float) -> Array:
        """Return the correlations at which a function is highest, among those within an excess."""
        height = self._in_box(function)
        points, excesses = self._starts(height)
        inside = points[excesses <= excess]
        start = inside[height(inside).argmax()]
        return self._correlations(self._least(lambda x: -height(x), lambda x: 1 - self._excess(x) / excess, start))

    def least_excess(self, function: OfCorrelations) -> tuple[float, Array]:
        """Return the least excess at which a function is not negative, and the correlations there.

        It is infinite if there are none.
        """
        height = self._in_box(function)
        points, excesses = self._starts(height)
        is_allowed = height(points) >= 0
        start = (
            points[is_allowed][excesses[is_allowed].argmin()] if is_allowed.any() else points[height(points).argmax()]
        )
        if not is_allowed.any():  # only a corner of the region may be left
            start = self._least(lambda x: -height(x), lambda x: np.ones(len(x)), start)
            if not height(start[None])[0] >= 0:
                return np.inf, self._correlations(start)
        x = self._least(self._excess, self._of_unit_slope(height, start), start)
        return float(np.maximum(self._excess(x[None])[0], 0)) if np.isfinite(x).all() else np.nan, self._correlations(x)

    def _excess(self, x: Array) -> Array:
        return self.deviance(x) - self.minimum

    def _correlations(self, x: Array) -> Array:
        return np.asarray(self.region.correlations(x[None])[0])

    def _in_box(self, function: OfCorrelations) -> AtPoints:
        return lambda x: function(self.region.correlations(x))

    def _starts(self, height: AtPoints) -> tuple[Array, Array]:
        """The minimum, points uphill from it, and the region's grid; with the excess at each."""
        uphill = with_slope(self._of_unit_slope(height, self.x), self.region, self.x)[1]
        near = np.clip(self.x + np.outer([0, *DISTANCES], uphill), *self.region.box)
        excesses = np.concatenate([self._excess(near), self.deviance.on_grid - self.minimum])
        return np.vstack([near, self.region.grid]), excesses

    def _least(self, objective: AtPoints, constraint: AtPoints, start: Array) -> Array:
        """Minimize over the box where the constraint is not negative, by sequential quadratic programming."""
        (least, greatest), identity = self.region.box, np.eye(len(start))

        @cache
        def at(x: tuple[float, ...]) -> tuple[float, Array]:
            return with_slope(constraint, self.region, np.array(x))

        constraints = {
            "type": "ineq",
            "fun": lambda x: np.r_[at(tuple(x))[0], x - least, greatest - x],
            "jac": lambda x: np.vstack([at(tuple(x))[1], identity, -identity]),
        }
        for _ in range(4):  # a fresh start forgets the curvature that it had learnt
            scaled = partial(with_slope, self._of_unit_slope(objective, start), self.region)
            found = scipy.optimize.minimize(
                scaled, start, jac=True, method="SLSQP", constraints=constraints, options={"ftol": 1e-11, "maxiter": 60}
            )
            x = np.clip(found.x, least, greatest)
            if at(tuple(x))[0] > -SLACK and (found.success or np.abs(x - start).max() < 1e-5):
                return np.asarray(x)
            start = x
        return np.full(len(start), np.nan)

    def _of_unit_slope(self, function: AtPoints, at: Array) -> AtPoints:
        steepness = float(np.linalg.norm(with_slope(function, self.region, at)[1])) or 1.0
        return lambda x: function(x) / steepness
