"""The correlations that keep every cluster's Σ positive definite, laid out as a box for an optimizer.

Take each level's variance over a row's own, γ = v/e. Given the levels inside it, γ may be any number above a floor,
which is negative and is set by the largest groups. A point of the box has x = log(1 + (γ − floor)/unit) for each
level. So x = 0 is the edge, and elsewhere x is nearly the log of a group's variance, in which the deviance is nearly
quadratic.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy  # scipy.ndimage loads on first use

from orthcli.arrays import Array, starts_of
from orthcli.estimation.reml.cell_means import CellMeans
from orthcli.lazy import lazy

EDGE = 1e-6  # the least x, since Σ is singular at 0
UNIT = 0.05  # of the variance that an average group's mean has under independence
GRID_WORK = 400_000  # its points, times the values of Z̄
MOST_STARTS = 3
LARGEST = 1e8  # γ, which stands for a correlation of 1


@dataclass(frozen=True)
class Region:
    """The valid correlations for a study's cells. Only the cells' sizes matter."""

    cells: CellMeans

    @lazy
    def units(self) -> Array:
        """The unit of each level's γ."""
        return np.array([UNIT * self.cells.copies[own].sum() / self.cells.rows for own in self.cells.clusters])

    @lazy
    def box(self) -> Array:
        """The least x and the greatest, as (2, levels)."""
        return np.array([np.full(len(self.units), EDGE), np.log1p(LARGEST / self.units)])

    @lazy
    def _steps(self) -> int:
        """The grid's points along each level. A large study has a sharp deviance, and needs few."""
        points = np.clip(GRID_WORK / self.cells.means.size, 64, 900)
        return int(np.clip(points ** (1 / len(self.units)), 3, 48))

    @lazy
    def grid(self) -> Array:
        """Points from the edge to a correlation of 0.99, as (points, levels). They lie thickest near the edge."""
        steps = np.linspace(0, 1, self._steps) ** 2
        return EDGE + np.array(list(product(steps, repeat=len(self.units)))) * np.log1p(100 / self.units)

    def lowest_on_grid(self, values: Array) -> Array:
        """Return the places of the few least local minima of some values at the grid. An infinite one is none."""
        shaped = values.reshape([self._steps] * len(self.units))
        places = np.flatnonzero((shaped == scipy.ndimage.minimum_filter(shaped, 3)) & np.isfinite(shaped))
        return places[values[places].argsort(kind="stable")[:MOST_STARTS]]

    def is_on_edge(self, x: Array) -> bool:
        """Say whether a point lies on a side of the box."""
        return bool((np.abs(x - self.box) < EDGE).any())

    def ratios(self, x: Array) -> Array:
        """Return γ at some points. Both are (points, levels)."""
        gamma = np.empty_like(x)
        for level, floor, unit in self._floors(gamma):
            gamma[:, level] = floor + unit * np.expm1(x[:, level])
        return gamma

    @np.errstate(all="ignore")
    def points(self, rho: Array) -> Array:
        """Return the x of some correlations, or NaN outside the box. Both are (points, levels)."""
        gamma, x = np.diff(rho, prepend=0) / (1 - rho[:, -1:]), np.empty_like(rho)
        for level, floor, unit in self._floors(gamma):
            x[:, level] = np.log1p((gamma[:, level] - floor) / unit)
        return np.where((self.box[0] <= x) & (x <= self.box[1]) & (rho[:, -1:] < 1), x, np.nan)

    def _floors(self, gamma: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yield each level with its floor and its unit, from the cells outward. Its γ is read only after that.

        A floor can be vast. The unit then grows with it, so that the edge keeps its digits.
        """
        variance = 1 / self.cells.sizes[None]
        for level in range(len(self.units) - 1, 0, -1):
            starts = starts_of(self.cells.members[level - 1])
            floor = self._floor_of_cells if level == len(self.units) - 1 else _floor(variance, starts)
            yield level, floor, np.hypot(self.units[level], UNIT * floor)
            variance = 1 / np.add.reduceat(1 / (variance + gamma[:, level, None]), starts, axis=1)
        floor = -variance.min(axis=1)
        yield 0, floor, np.hypot(self.units[0], UNIT * floor)

    def correlations(self, x: Array) -> Array:
        """Return each kind of pair's ρ at some points, from the pairs that share least. Both are (points, levels)."""
        shared = self.ratios(x).cumsum(axis=1)
        return np.asarray(shared / (1 + shared[:, -1:]))

    @lazy
    def _floor_of_cells(self) -> Array:
        return _floor(1 / self.cells.sizes[None], starts_of(self.cells.members[-1]))


@np.errstate(divide="ignore", invalid="ignore")
def _floor(variance: Array, starts: Array) -> Array:
    """The least γ at which the contrasts among the groups of each outer group have a positive definite covariance.

    The groups' means have the variances d = `variance` + γ, as (points, groups). One d may be negative, so long as
    Σ 1/d is too. The levels outside then make up for it.
    """
    is_alone = np.diff(starts, append=variance.shape[1]) == 1
    low, high = -variance.max(axis=1), -variance.min(axis=1)
    for _ in range(60):
        middle = (low + high) / 2
        d = variance + middle[:, None]
        negative = np.add.reduceat(1 * (d <= 0), starts, axis=1)
        is_outweighed = (negative == 1) & (np.add.reduceat(1 / d, starts, axis=1) < 0)
        is_valid = ((negative == 0) | is_outweighed | is_alone).all(axis=1)
        low, high = np.where(is_valid, low, middle), np.where(is_valid, middle, high)
    return np.asarray(high)
