"""A pair's residual, standardized: the three choices of c for a binary outcome. `level_scores` has an ordinal one's.

Q = y_j·y_k − δ − c_j(y_j − a) − c_k(y_k − b),    v = var(Q).
"""

from abc import ABC, abstractmethod

import numpy as np

from orthcli.arrays import Array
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
