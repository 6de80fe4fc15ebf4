"""The restricted deviance of the correlations, and its minimum.

With k = 1 − ρ within cells, or 1 for a binary outcome, whose variance is fixed by its mean:

    A = W/k + Σ Z̄ᵀΣ⁻¹Z̄,        Q = |A|/|A_DD|,        B = Σ log|Σ| + log|A_DD|,
    deviance = B + Q if binary,        or else B + (N − cells)·log k + (N − p)·log Q.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy  # scipy.optimize loads on first use

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.blocks.validity import Invalid
from orthcli.estimation.reml.cell_means import CellMeans, Columns
from orthcli.estimation.reml.region import EDGE, Region
from orthcli.execution.parts import Parts
from orthcli.lazy import lazy
from orthcli.model.means import MeanModel

STEP = 1e-4  # in x, for a slope by differences
TOLERANCE = 1e-6  # of the last step in β, in standard errors
RUNAWAY = 1e6  # in standard errors: a step so long never comes back
FAR = 10  # in the deviance: a start that is so much worse than a minimum is not tried
ITERATIONS = 200
SLOWEST = 0.1  # of a whole step in β
AT_ONCE = 300_000  # values of Z̄ in one evaluation, which then stays in the cache

AtPoints = Callable[[Array], Array]  # a function of x, from (points, levels) to (points,)
Scale = Callable[[Block], Array | float]  # each row's φ, up to a factor


@dataclass(frozen=True)
class Deviance:
    """The restricted deviance over the region's box, with Z held."""

    cells: CellMeans
    region: Region
    binary: bool

    def parts(self, x: Array) -> tuple[Array, Array]:
        """Return Σ log|Σ| and A at some points. Unless the outcome is binary, their unit is a row's own variance."""
        gamma = self.region.ratios(x)
        log_determinant, between = self.cells.between(gamma)
        own = self.own_variance(gamma)
        return log_determinant + self.cells.count * np.log(own), self.cells.within + between / own[:, None, None]

    def own_variance(self, gamma: Array) -> Array:
        """Return e at some points. A binary outcome's variances add to 1, and any other's unit is e itself."""
        return 1 / (1 + gamma.sum(axis=1)) if self.binary else np.ones(len(gamma))

    @property
    def residual_df(self) -> float:
        """N − p."""
        return self.cells.rows - len(self.cells.within) + 1

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> Array:
        """Return the deviance, up to a constant, at (points, levels). With e as the unit, the terms in k cancel."""
        if len(x) > 1 and len(x) * self.cells.means.size > AT_ONCE:
            return np.concatenate([self(half) for half in np.array_split(x, 2)])
        log_determinant, A = self.parts(x)
        sign, log_information = np.linalg.slogdet(A[:, :-1, :-1])
        A[sign <= 0] = np.nan  # in a far corner of the box, rounding leaves nothing of A
        Q = A[:, -1, -1] - (A[:, -1, :-1] * np.linalg.solve(A[:, :-1, :-1], A[:, :-1, -1:])[..., 0]).sum(axis=1)
        fit = Q - self.cells.within[-1, -1] if self.binary else self.residual_df * np.log(Q / self.residual_df)
        deviance = log_determinant + log_information + fit
        return np.where(np.isfinite(deviance) & (A[:, -1, -1] < 1e12 * Q), deviance, 1e30)

    @lazy
    def on_grid(self) -> Array:
        """The deviance at the region's grid."""
        return self(self.region.grid)

    def minimum(self, start: Array | None = None) -> Array:
        """Return the x of the least deviance near `start`, or else near the best of the box's diagonal."""
        if start is None:
            diagonal = np.linspace(self.region.box[0], self.region.box[1], 20)[1:-4]
            start = diagonal[self(diagonal).argmin()]
        options = {"ftol": 1e-14, "gtol": 5e-7, "maxls": 5}
        clusters = self.cells.copies.sum()  # over this, its curvature is about 1
        function = partial(with_slope, lambda x: self(x) / clusters, self.region)
        found = scipy.optimize.minimize(function, start, jac=True, bounds=self.region.box.T, options=options)
        return np.asarray(found.x)

    def global_minimum(self, near: Array) -> Array:
        """Return a local minimum, unless one that is reached from the grid is less. A pole is the last choice."""
        places = self.region.lowest_on_grid(self.on_grid)
        if not self.is_pole(near):
            places = places[self.on_grid[places] < self(near[None]) + FAR]
        minima = np.array([near, *map(self.minimum, self.region.grid[places])])
        deviances = np.where(list(map(self.is_pole, minima)), np.inf, self(minima))
        return np.asarray(minima[np.argmax(deviances <= deviances.min() + 1e-6)])

    def is_pole(self, x: Array) -> bool:
        """Say whether the deviance falls without end at a point of the edge, which is then no estimate.

        It does so where the largest clusters have one size and, as counts can, exactly the same residuals.
        """
        is_low = x < 2 * EDGE
        return bool(is_low.any() and np.subtract(*self(np.array([np.where(is_low, 10 * x, x), x]))) > 1)


def with_slope(function: AtPoints, region: Region, x: Array) -> tuple[float, Array]:
    """Return a function's value at one x, and its gradient by central differences within the box."""
    x = np.clip(x, *region.box)
    ahead, behind = (np.clip(x + sign * STEP * np.eye(len(x)), *region.box) for sign in (1, -1))
    values = function(np.vstack([x, ahead, behind]))
    return float(values[0]), np.subtract(*values[1:].reshape(2, -1)) / np.diag(ahead - behind)


@dataclass(frozen=True)
class RestrictedFit:
    """The joint solution for β and the correlations."""

    deviance: Deviance
    x: Array
    columns: Columns  # Z at its β

    @property
    def correlations(self) -> Array:
        """Each kind of pair's ρ, from the pairs that share only the cluster to those within a cell."""
        return np.asarray(self.deviance.region.correlations(self.x[None])[0])

    @lazy
    def equations(self) -> tuple[Array, float]:
        """A, and a row's own variance in the outcome's units."""
        A = self.deviance.parts(self.x[None])[1][0]
        return A, 1.0 if self.deviance.binary else A[-1, -1] / self.deviance.residual_df


def fit_at_beta(blocks: Parts[Block], mean: MeanModel, levels: int, beta: Array) -> RestrictedFit:
    """Find the least deviance, with Z held at some β."""
    columns = partial(_columns, mean, beta, None)
    cells = CellMeans.of(blocks, levels, columns)
    deviance = Deviance(cells, Region(cells), mean.family.binary)
    return RestrictedFit(deviance, deviance.global_minimum(deviance.minimum()), columns)


def restricted_fit(
    blocks: Parts[Block], mean: MeanModel, levels: int, beta: Array, scale: Scale | None = None
) -> RestrictedFit | None:
    """Alternate the least deviance with β += A_DD⁻¹·A_Dy, from a valid β. Return None if that finds no solution."""
    fit: RestrictedFit | None = None
    step, pace, last = np.zeros(len(beta)), 1.0, np.inf
    for _ in range(ITERATIONS):
        columns = partial(_columns, mean, beta + step, scale)
        try:
            cells = CellMeans.of(blocks, levels, columns)
        except Invalid:  # a mean is out of range
            step /= 2
            continue
        beta = beta + step
        deviance = Deviance(cells, fit.deviance.region if fit else Region(cells), mean.family.binary)
        try:
            fit = RestrictedFit(deviance, deviance.minimum(fit.x if fit else None), columns)
            step, length = _step(fit)
            if length < TOLERANCE:
                fit = replace(fit, x=deviance.global_minimum(fit.x))
                step, length = _step(fit)
        except np.linalg.LinAlgError:
            return None
        if not TOLERANCE <= length < RUNAWAY:
            return fit if length < TOLERANCE and not deviance.is_pole(fit.x) else None
        pace = max(pace / 2, SLOWEST) if length > last else min(1.2 * pace, 1)  # whole steps can swing to and fro
        step, last = pace * step, length
    return None


def _step(fit: RestrictedFit) -> tuple[Array, float]:
    """The step in β, and its length in standard errors."""
    A, unit = fit.equations
    step = np.linalg.solve(A[:-1, :-1], A[:-1, -1])
    return step, float(np.sqrt(abs(step @ A[:-1, -1] / unit)))


@np.errstate(all="ignore")
def _columns(mean: MeanModel, beta: Array, scale: Scale | None, block: Block) -> Array:
    means = mean.means(block, beta)
    return means.columns(means.sd * np.sqrt(scale(block)) if scale else means.sd)
