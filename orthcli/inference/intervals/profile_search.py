"""Two searches over the restricted deviance: for a function's extreme, and for the nearest point of a hypothesis.

With few clusters the deviance is far from quadratic, and can have a second minimum on the edge. So each search has
several starts.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import scipy  # scipy.optimize loads on first use

from orthcli.arrays import Array
from orthcli.estimation.reml.likelihood import AtPoints, RestrictedFit, with_slope

OfCorrelations = Callable[[Array], Array]  # from (…, kinds) to (…)
DISTANCES = np.array([0.3, 0.6, 0.8, 0.9, 1, 1.2, 1.5, 2, 3])  # of a start from the minimum, over the Wald limit's
PROMISING = 0.5  # of the way to a solution: another start that is not so high is skipped
BESIDE = 0.7  # in x: and so is one as near to the solution as this
STRIDE = 1.5  # in x: a longer step can land where the functions are flat
MOST_ROUNDS = 25
SLACK = 1e-5  # by which a solution may pass its excess
RETREATS = np.array([0, 1e-5, 1e-4, 1e-3, 1e-2])  # of the way back to the start


class Search:
    """The excess of the deviance over its minimum. A search that fails gives NaN.

    It moves in standard errors, x = x̂ + axes·y, so that the excess is about |y|².
    """

    def __init__(self, fit: RestrictedFit) -> None:
        self.x = fit.x
        self.deviance, self.region = fit.deviance, fit.deviance.region
        self.minimum, slope = with_slope(self.deviance, self.region, self.x)
        ahead = [with_slope(self.deviance, self.region, x)[1] for x in self.x + 0.01 * np.eye(len(self.x))]
        curvature = (ahead - slope) / 0.01
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 4)
        self.axes = vectors / np.sqrt(np.maximum(values, 1))  # on an edge it need not curve upward
        self.extremes = cache(self._extremes)

    def _extremes(self, kind: int, excess: float) -> Array:
        """The correlations at which one kind's is least, and is greatest, within an excess. They are (2, kinds)."""
        row = np.eye(len(self.x))[kind]
        return np.array([self.highest(partial(np.inner, sign * row), excess) for sign in (-1, 1)])

    def highest(self, function: OfCorrelations, excess: float) -> Array:
        """Return the correlations at which a function is highest, among those within an excess."""

        def height(x: Array) -> Array:
            return function(self.region.correlations(x))

        found, highest, at_minimum = np.full(len(self.x), np.nan), -np.inf, height(self.x[None])[0]
        starts = self._starts(height, excess)
        for value, start in sorted(zip(height(starts), starts, strict=True), key=lambda pair: -pair[0]):
            is_beside = value < highest and np.abs(start - found).max() < BESIDE
            if value - at_minimum >= PROMISING * (highest - at_minimum) and not is_beside:
                x = self._climb(height, excess, start)
                if (value := height(x[None])[0]) > highest:
                    found, highest = x, value
        return np.asarray(self.region.correlations(found[None])[0])

    def least_excess(self, kind: int, implied: OfCorrelations, roughly: bool = False) -> tuple[float, Array]:
        """Return the least excess where one kind's ρ is `implied` by the others', and the correlations there.

        It is infinite if none of those are valid.
        """

        def whole(others: Array) -> Array:
            return np.insert(others, kind, implied(np.insert(others, kind, 0, axis=1)), axis=1)

        def excess(others: Array) -> Array:
            x = self.region.points(whole(others))
            is_valid = np.isfinite(x).all(axis=1)
            excesses = np.full(len(x), np.inf)
            excesses[is_valid] = self._excess(x[is_valid])
            return excesses

        near = np.clip(self.x + np.vstack([0 * self.x, self.axes.T, -self.axes.T]), *self.region.box)
        others = np.delete(self.region.correlations(np.vstack([near, self.region.grid])), kind, axis=1)
        excesses = excess(others if len(self.x) > 1 else others[:1])
        best, least = others[excesses.argmin()], excesses.min()
        if len(best) and np.isfinite(least):
            step = np.ptp(others[: len(near)], axis=0) * np.sqrt(1 + abs(least)) / 8
            simplex = best + np.vstack([0 * step, np.diag(step)])
            in_rho, in_excess = (1, 1e-2) if roughly else (0.01, 1e-8)
            options = {"initial_simplex": simplex, "xatol": in_rho * step.min(), "fatol": in_excess * (1 + abs(least))}
            found = scipy.optimize.minimize(lambda x: excess(x[None])[0], best, method="Nelder-Mead", options=options)
            best, least = found.x, found.fun
        return max(float(least), 0), whole(best[None])[0]

    def _excess(self, x: Array) -> Array:
        return self.deviance(x) - self.minimum

    def _with_slope(self, function: AtPoints, x: Array) -> tuple[float, Array]:
        """A function's value, and its gradient in y."""
        value, slope = with_slope(function, self.region, x)
        return value, slope @ self.axes

    def _of_unit_slope(self, function: AtPoints, at: Array) -> AtPoints:
        steepness = float(np.linalg.norm(self._with_slope(function, at)[1])) or 1.0
        return lambda x: function(x) / steepness

    def _starts(self, height: AtPoints, excess: float) -> Array:
        """Within an excess, the highest point on the line to the Wald limit, and the highest few of the grid."""
        uphill = self.axes @ self._with_slope(self._of_unit_slope(height, self.x), self.x)[1]
        line = np.clip(self.x + np.outer(DISTANCES * np.sqrt(excess), uphill), *self.region.box)
        line = np.vstack([self.x, line[self._excess(line) <= excess]])
        is_inside = self.deviance.on_grid <= self.minimum + excess
        places = self.region.lowest_on_grid(np.where(is_inside, -height(self.region.grid), np.inf))
        return np.vstack([line[height(line).argmax()], self.region.grid[places]])

    def _climb(self, height: AtPoints, excess: float, start: Array) -> Array:
        """Go uphill within an excess, a short way at a time."""
        x = start
        for _ in range(MOST_ROUNDS):
            following, has_converged = self._climb_nearby(self._of_unit_slope(height, x), excess, x)
            moved = np.abs(following - x).max()
            x = following
            if moved < 1e-5 or (has_converged and moved < 0.99 * STRIDE):
                back = x + np.outer(RETREATS, start - x)  # on an edge, rounding can leave it just outside
                is_inside = self._excess(back) < excess + SLACK
                return np.asarray(back[is_inside.argmax()]) if is_inside.any() else np.full(len(x), np.nan)
        return np.full(len(x), np.nan)

    def _climb_nearby(self, height: AtPoints, excess: float, x: Array) -> tuple[Array, bool]:
        """One round of sequential quadratic programming. Also say whether it converged."""
        least, greatest = np.clip([x - STRIDE, x + STRIDE], *self.region.box)

        def place(y: Array) -> Array:
            return np.asarray(x + self.axes @ y)

        room = cache(lambda y: self._with_slope(lambda x: (excess - self._excess(x)) / 4, place(np.array(y))))
        constraints = {
            "type": "ineq",
            "fun": lambda y: np.concatenate([[room(tuple(y))[0]], place(y) - least, greatest - place(y)]),
            "jac": lambda y: np.vstack([room(tuple(y))[1], self.axes, -self.axes]),
        }
        found = scipy.optimize.minimize(
            lambda y: self._with_slope(lambda x: -2 * height(x), place(y)),
            np.zeros(len(x)),
            method="SLSQP",
            jac=True,
            constraints=constraints,
            options={"ftol": 1e-7, "maxiter": 6},
        )
        return np.clip(place(found.x), least, greatest), bool(found.success)
