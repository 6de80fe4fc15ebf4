"""A pair's residual, standardized, with its slope in ζ: the three choices of c, and two scores for an ordinal outcome.

Q = y_j·y_k − δ − c_j(y_j − a) − c_k(y_k − b),    v = var(Q).
"""

from abc import ABC, abstractmethod

import numpy as np

from orthcli.arrays import Array, outer
from orthcli.blocks.cholesky import factor_stack, substitute_stack
from orthcli.model.levels import LevelMeans, between_levels
from orthcli.model.means import Means
from orthcli.model.pair_pass import FittedPairs


class PairScore(ABC):
    """What a strip of pairs says about ζ. Each array is (pairs,)."""

    residual: Array  # Q/√v
    slope: Array  # (∂δ/∂ζ)/√v
    sd: Array  # √v

    def __init__(self, strip: FittedPairs) -> None:
        self.strip = strip
        self.pairs = strip.pairs
        self.distribution = strip.distribution
        self.evaluate()

    @abstractmethod
    def evaluate(self) -> None:
        """Set `residual`, `slope` and `sd`. Raise Invalid where a pair has no variance."""

    @abstractmethod
    def mean_slopes(self) -> tuple[Array, Array]:
        """Return −E ∂Q/∂a and −E ∂Q/∂b over √v, each as (indicators of a row, pairs). L₂₁ is made of them."""

    @property
    def means(self) -> Means:
        """The fitted means of a binary outcome."""
        assert isinstance(self.strip.means, Means)
        return self.strip.means


class Orthogonal(PairScore):
    """ORTH's residual: c holds the coefficients of the regression of y_j·y_k on y_j and y_k.

    Then v = 1/(1/p₁₁ + 1/p₁₀ + 1/p₀₁ + 1/p₀₀), and Q = ±v/p for the observed cell, with + for a concordant pair.
    """

    def evaluate(self) -> None:
        distribution = self.distribution
        if distribution.bounded_by_means:
            self.strip.require(~distribution.impossible())
        self.sd = np.sqrt(distribution.orthogonal_variance)
        self.slope = self.sd if distribution.orthogonal else distribution.by_zeta() / self.sd
        if distribution.extreme:
            signed_cell = signed_observed_cell(distribution.cells, *self.pairs.ends(self.means.block.y == 1))
        else:
            signed_cell = np.multiply(*self.pairs.ends(self.means.signed_chance)) + distribution.cov
        self.residual = self.sd / signed_cell

    def mean_slopes(self) -> tuple[Array, Array]:
        by_a, by_b = self.distribution.by_means()
        c_j, c_k = self.distribution.regression()
        return ((by_a - c_j) / self.sd)[None], ((by_b - c_k) / self.sd)[None]


def signed_observed_cell(cells: tuple[Array, ...], first: Array, second: Array) -> Array:
    """Return the probability of the cell that occurred, negative for a discordant one."""
    p11, p10, p01, p00 = cells
    return np.where(first, np.where(second, p11, -p10), np.where(second, -p01, p00))


class CentredProduct(PairScore):
    """Prentice's residual: c = (b, a), so that Q = (y_j − a)(y_k − b) − cov."""

    def evaluate(self) -> None:
        variance = self.distribution.product_variance()
        self.strip.require(variance > 0)
        self.sd = np.sqrt(variance)
        self.slope = self.distribution.by_zeta() / self.sd
        self.residual = (np.multiply(*self.pairs.ends(self.means.residual)) - self.distribution.cov) / self.sd

    def mean_slopes(self) -> tuple[Array, Array]:
        by_a, by_b = self.distribution.by_means()
        return (by_a / self.sd)[None], (by_b / self.sd)[None]


class RawProduct(PairScore):
    """Lipsitz's residual: c = 0, so that Q = y_j·y_k − δ."""

    def evaluate(self) -> None:
        delta, p10, p01, p00 = self.distribution.cells
        rest = p10 + p01 + p00
        self.strip.require(delta * rest > 0)
        self.sd = np.sqrt(delta * rest)
        self.slope = self.distribution.by_zeta() / self.sd
        both = np.multiply(*self.pairs.ends(self.means.block.y)) == 1
        self.residual = np.where(both, rest, -delta) / self.sd

    def mean_slopes(self) -> tuple[Array, Array]:
        by_a, by_b = self.distribution.by_means()
        return ((by_a + self.distribution.b) / self.sd)[None], ((by_b + self.distribution.a) / self.sd)[None]


class LevelScore(PairScore):
    """A pair's score for its global odds ratio, when the outcome is ordinal.

    The pair has a 2×2 table for each two cut-points, and so C² orthogonalized residuals Q_ab, which share one ζ.
    They reduce to one score r with information i. The engine then takes r/√i for the residual, and √i for its slope.
    """

    @property
    def levels(self) -> LevelMeans:
        """The fitted probabilities of the levels."""
        assert isinstance(self.strip.means, LevelMeans)
        return self.strip.means

    def table(self) -> Array:
        """Return the probability of each two levels, as (C + 1, C + 1, pairs). Raise Invalid if one is ≤ 0."""
        table = outer(*self.pairs.ends(self.levels.pi)) + _cells_of(self.distribution.cov)
        self.strip.require(table.min(axis=(0, 1)) > 0)
        return table


def _cells_of(cumulative: Array) -> Array:
    return between_levels(between_levels(cumulative, 0), 1)


class SummedResiduals(LevelScore):
    """ALR: r = ΣQ_ab and i = Σv_ab, as though the C² residuals were uncorrelated."""

    def evaluate(self) -> None:
        self.table()
        first, second = self.pairs.ends(self.levels.indicators)
        v = self.distribution.orthogonal_variance
        q = v / signed_observed_cell(self.distribution.cells, first[:, None], second[None])
        self.sd = self.slope = np.sqrt(v.sum(axis=(0, 1)))
        self.residual = q.sum(axis=(0, 1)) / self.sd

    def mean_slopes(self) -> tuple[Array, Array]:
        zero = np.zeros((len(self.levels.mu), self.pairs.size))  # it serves the odds-ratio link alone
        return zero, zero


class WeightedResiduals(LevelScore):
    """ORTH: r = dᵀP⁻¹Q and i = dᵀP⁻¹d, where d = ∂δ/∂ζ and P = cov(Q).

    Forming P would cost C⁶. But r is also the table's score for ζ, less its regression on the scores for the
    2C margins, when c_j and c_k stand for δ's derivatives by the margins. That costs C³.
    """

    def evaluate(self) -> None:
        table = self.table()
        by_zeta = _cells_of(self.distribution.by_zeta())
        by_first, by_second = self._margin_slopes(*self._regression_on_indicators())
        first, second = _regression_on_margins(1 / table, by_zeta, by_first, by_second)
        left = by_zeta - between_levels(first[:, None] * by_first, 0) - between_levels(second * by_second, 1)
        self.cell_scores = left / table
        self.sd = self.slope = np.sqrt(np.einsum("abp,abp->p", left, self.cell_scores))
        one, other = self.pairs.ends(self.levels.level)
        self.residual = self.cell_scores[one, other, np.arange(self.pairs.size)] / self.sd

    def _regression_on_indicators(self) -> tuple[Array, Array]:
        """c_j − b and c_k − a. As multiples of the covariance, they keep their digits where a or b is near 1."""
        table, cov = self.distribution, self.distribution.cov
        variance_a, skew_a = table.a * table.not_a, table.not_a - table.a
        variance_b, skew_b = table.b * table.not_b, table.not_b - table.b
        factor = cov / (variance_a * variance_b - cov * cov)
        return factor * (skew_a * variance_b - cov * skew_b), factor * (skew_b * variance_a - cov * skew_a)

    def _margin_slopes(self, by_a: Array, by_b: Array) -> tuple[Array, Array]:
        """What raising a margin moves into the line below its cut-point: (C, C + 1, pairs) and (C + 1, C, pairs)."""
        first, second = self.pairs.ends(self.levels.pi)
        return between_levels(by_a, 1) + second, between_levels(by_b, 0) + first[:, None]

    def mean_slopes(self) -> tuple[Array, Array]:
        by_first, by_second = self._margin_slopes(*self.distribution.by_means())
        first = -(by_first * np.diff(self.cell_scores, axis=0)).sum(axis=1)
        second = -(by_second * np.diff(self.cell_scores, axis=1)).sum(axis=0)
        return first / self.sd, second / self.sd


def _regression_on_margins(inverse: Array, by_zeta: Array, by_first: Array, by_second: Array) -> Array:
    """Solve J_mm·h = J_mζ, for J = Gᵀ·diag(1/p)·G. Return h for the two rows' margins, as (2, C, pairs).

    A margin touches only two lines of the table: it gives to the one below its cut-point, and takes from the next.
    """
    cuts, _, size = by_first.shape
    system = np.zeros((2 * cuts, 2 * cuts, size))  # its lower triangle
    right = np.empty((1, 2 * cuts, size))

    def add_side(own: Array, slopes: Array, weights: Array, target: Array) -> tuple[Array, Array]:
        below, above = slopes * weights[:-1], slopes * weights[1:]
        system[own, own] = _along_lines(below, slopes) + _along_lines(above, slopes)
        system[own[1:], own[:-1]] = -_along_lines(below[1:], slopes[:-1])
        right[0, own] = _along_lines(below, target[:-1]) - _along_lines(above, target[1:])
        return below, above

    below, above = add_side(np.arange(cuts), by_first, inverse, by_zeta)
    add_side(np.arange(cuts, 2 * cuts), by_second.swapaxes(0, 1), inverse.swapaxes(0, 1), by_zeta.swapaxes(0, 1))
    # Two margins of different rows meet in the four cells around their cut-points.
    crossed = by_second[1:] * np.diff(above, axis=1) - by_second[:-1] * np.diff(below, axis=1)
    system[cuts:, :cuts] = crossed.swapaxes(0, 1)
    factor_stack(system)
    substitute_stack(system, right, forward=True)
    substitute_stack(system, right, forward=False)
    return right[0].reshape(2, cuts, size)


def _along_lines(one: Array, other: Array) -> Array:
    return np.einsum("abp,abp->ap", one, other)
