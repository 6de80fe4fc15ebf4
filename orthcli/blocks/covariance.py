"""Each cluster's covariance matrix V, and products with its inverse.

Where a row stands for c identical ones, the matrix is that of the groups' averages. Its diagonal is
w + (variance − w)/c, for a covariance w within the group. DᵀV⁻¹(y − μ) is then exactly the full cluster's.
"""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block, Pairs
from orthcli.blocks.cholesky import Matrices, factor_stack, substitute_stack
from orthcli.blocks.layout import Layout
from orthcli.blocks.validity import Fault, Invalid

# A pivot below this share of its variance has lost its digits: the matrix is singular for any purpose.
SMALLEST_PIVOT = 1e-12


class WorkingCovariance(ABC):
    """The matrices V of a block's clusters."""

    block: Block
    own: Array | float = 1.0  # the variance that a row does not share with the rows identical to it

    @abstractmethod
    def solve(self, x: Array) -> Array:
        """Return V⁻¹x, for x as (columns, rows)."""

    @abstractmethod
    def inverse_diagonal(self) -> Array:
        """Return the diagonal of V⁻¹."""

    def whiten(self, x: Array) -> tuple[Array, Array]:
        """Return two arrays whose product, summed over a cluster's rows, is xᵀV⁻¹Ωx. It may overwrite x.

        Ω holds the rows' weights. It makes the form asymmetric, so the two sides are kept apart.
        """
        return self.solve(x), self.block.weighted(x)

    def given_the_others(self, x: Array) -> Array:
        """Return (V⁻¹x)_j/√(V⁻¹)_jj, as (columns, 1, rows). Deleting row j takes its outer product from xᵀV⁻¹x."""
        solved = self.solve(x)
        diagonal = self.inverse_diagonal()
        if (count := self.block.count) is not None:
            solved = solved / count
            diagonal = diagonal / count**2 + (1 - 1 / count) / self.own
        return (solved / np.sqrt(diagonal))[:, None]

    def require(self, good: Array) -> None:
        """Raise Invalid unless `good` holds for every row."""
        if not good.all():
            raise Invalid(Fault.COVARIANCE, self.block.cluster_of(~good))


class Dense(WorkingCovariance):
    """Any covariance: fill it strip by strip, and then factor it."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.matrices = Matrices(block.layout)
        if block.count is not None:
            self.matrices.values[self.matrices.diagonal] = 0

    def fill(self, pairs: Pairs, cov: Array) -> None:
        """Write the covariances of a strip of pairs."""
        self.matrices.put(pairs.strip.matrix_places, cov)

    def factor(self, variance: Array) -> Self:
        """Write the rows' variances, and replace V by its Cholesky factor."""
        matrices = self.matrices
        if self.block.count is not None:
            within = matrices.values[matrices.diagonal].ravel()
            self.own = variance - within
            self.require(self.own > SMALLEST_PIVOT * variance)
            variance = within + self.own / self.block.count
        matrices.put(matrices.diagonal, variance)
        # A strong negative covariance can make a group's variance negative, and a failed pivot of 0 must not pass.
        self.require(matrices.factor() > SMALLEST_PIVOT * np.abs(variance))
        return self

    def whiten(self, x: Array) -> tuple[Array, Array]:
        if self.block.weights.rows is not None:
            return super().whiten(x)
        white = self.matrices.substitute(x, forward=True)  # with V = GGᵀ, G⁻¹x serves both sides
        return white, white

    def solve(self, x: Array) -> Array:
        return self.matrices.substitute(self.matrices.substitute(x.copy(), forward=True), forward=False)

    def inverse_diagonal(self) -> Array:
        return self.matrices.inverse_blocks(1)[0, 0]


class DenseIndicators(Dense):
    """A dense covariance where each row has C indicators, so that a cluster of n rows has an nC×nC matrix.

    Columns are (columns, C, rows), and variances and covariances are (C, C, rows or pairs).
    """

    def __init__(self, block: Block, indicators: int) -> None:
        self.block = block
        self.indicators = indicators
        layout = block.layout
        self.matrices = Matrices(Layout(layout.sizes * indicators, 0 * layout.repeats, layout.stacked))
        self.own_places = self._places(np.arange(layout.length), np.arange(layout.length))
        self.matrices.values[self.own_places] = 0

    def _places(self, j: Array, k: Array) -> Array:
        level = np.arange(self.indicators)[:, None]
        return self.matrices.layout.matrix_lines[j * self.indicators + level][:, None] + k * self.indicators + level

    def _interleaved(self, x: Array) -> Array:
        """A copy of (columns, C, rows) in the matrices' order, in which a row's indicators are adjacent."""
        return np.array(self.block.layout.folded(x).swapaxes(1, 2), order="C").reshape(len(x), -1)

    def _by_indicator(self, x: Array) -> Array:
        grid = x.reshape(len(x), -1, self.indicators, self.block.layout.stacked)
        return grid.swapaxes(1, 2).reshape(len(x), self.indicators, -1)

    def fill(self, pairs: Pairs, cov: Array) -> None:
        self.matrices.put(self._places(pairs.strip.j, pairs.strip.k), cov)

    def factor(self, variance: Array) -> Self:
        if self.block.count is not None:
            within = self.matrices.values[self.own_places].reshape(variance.shape)
            self.own = variance - within
            self.require(np.linalg.eigvalsh(np.transpose(self.own))[:, 0] > 0)
            variance = within + self.own / self.block.count
        self.matrices.put(self.own_places, variance)
        pivots = self._by_indicator(self.matrices.factor()[None])[0]
        self.require((pivots > SMALLEST_PIVOT * np.abs(np.diagonal(variance).T)).all(axis=0))
        return self

    def whiten(self, x: Array) -> tuple[Array, Array]:
        if self.block.weights.rows is not None:
            return super().whiten(x)
        white = self._by_indicator(self.matrices.substitute(self._interleaved(x), forward=True))
        return white, white

    def solve(self, x: Array) -> Array:
        return self._by_indicator(super().solve(self._interleaved(x)))

    def inverse_diagonal(self) -> Array:
        return self.matrices.inverse_blocks(self.indicators)

    def given_the_others(self, x: Array) -> Array:
        """Return W^(−1/2)·(V⁻¹x)_j, as (columns, C, rows), where W is row j's block of V⁻¹."""
        solved = self.solve(x)
        blocks = self.inverse_diagonal()
        if (count := self.block.count) is not None:
            solved = solved / count
            blocks = blocks / count**2 + (1 - 1 / count) * np.linalg.inv(np.transpose(self.own)).T
        factor_stack(blocks)
        substitute_stack(blocks, solved, forward=True)
        return solved


class Groups:
    """Groups of a block's rows: its clusters, or the subgroups with the given codes."""

    def __init__(self, block: Block, codes: Array | None = None) -> None:
        self.layout = block.layout
        self.codes = codes

    def sums(self, x: Array) -> Array:
        """Give each row of (…, rows) the sum over its group."""
        if self.codes is None:
            return self.layout.spread(self.layout.sum(x))
        lines = x.reshape(-1, x.shape[-1])
        return np.array([np.bincount(self.codes, line)[self.codes] for line in lines]).reshape(x.shape)


class Shared(WorkingCovariance):
    """A nested correlation R = dI + Σ α_l·[same group at level l], solved in O(n) by a rank-one update a level."""

    def __init__(self, block: Block, alpha: Array, levels: list[Groups]) -> None:
        self.block = block
        self.own = 1 - alpha.sum()
        self.require(np.full(len(block.y), self.own > SMALLEST_PIVOT))
        self.base = block.counted(np.full(len(block.y), 1 / self.own))
        self.updates: list[tuple[Groups, Array, Array]] = []
        negative = np.zeros(len(block.y))  # shares of each cluster's count of negative eigenvalues
        solved_ones = self.base
        for share, groups in zip(alpha[::-1], levels[::-1], strict=True):
            divisor = 1 + share * groups.sums(solved_ones)
            self.require(np.abs(divisor) > SMALLEST_PIVOT)
            if divisor.min() < 0:
                negative -= np.sign(share) * (divisor < 0) / groups.sums(np.ones(len(divisor)))
            self.updates.append((groups, solved_ones, share / divisor))
            solved_ones = solved_ones / divisor
        self.require(block.layout.spread(block.layout.sum(negative) < 0.5))

    def solve(self, x: Array) -> Array:
        solved = x * self.base
        for groups, solved_ones, factor in self.updates:
            solved -= groups.sums(solved) * (solved_ones * factor)
        return solved

    def inverse_diagonal(self) -> Array:
        return self.base - sum(solved_ones**2 * factor for _, solved_ones, factor in self.updates)


class Tridiagonal(WorkingCovariance):
    """A Markov correlation. Each row depends on the past through the row before it alone, so R⁻¹ is tridiagonal."""

    def __init__(self, block: Block, rho: Array) -> None:
        """`rho` is each row's correlation with the one before it, and 0 for a cluster's first."""
        self.block = block
        self.rho = rho
        self.step = block.layout.stacked
        self.innovation_variance = 1 - rho**2
        self.require(self.innovation_variance > SMALLEST_PIVOT)

    def solve(self, x: Array) -> Array:
        innovations = (x - self.rho * np.roll(x, self.step, axis=-1)) / self.innovation_variance
        return innovations - np.roll(self.rho * innovations, -self.step, axis=-1)

    def inverse_diagonal(self) -> Array:
        return 1 / self.innovation_variance + np.roll(self.rho**2 / self.innovation_variance, -self.step)
