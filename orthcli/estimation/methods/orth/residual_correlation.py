"""Products with the inverse of R(λ), the working correlation among a cluster's pair residuals, without forming it.

R has λ₁ between two pairs that share a row and λ₂ between two that do not; one λ is the case λ₁ = λ₂.
It has three eigenvalues, so for any columns x and y over the pairs

    xᵀR⁻¹y = w_pairs·Σ x·y + w_rows·Σ_j r_j(x)·r_j(y) + w_sum·Σx·Σy,

where r_j is the sum over the pairs of row j.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from orthcli.arrays import Array, outer
from orthcli.blocks.block import Block, Pairs
from orthcli.estimation.contributions import Contributions
from orthcli.lazy import lazy


def eigenvalues(n: Array, shared: Array | float, apart: Array | float) -> tuple[Array, Array, Array]:
    """Return R's eigenvalues on the constant vector, on the vectors u_j + u_k with Σu = 0, and on the rest.

    One that a small cluster lacks repeats another.
    """
    constant = np.where(n >= 3, 1 + 2 * (n - 2) * shared + (n - 2) * (n - 3) * apart / 2, 1.0)
    by_row = np.where(n >= 3, 1 + (n - 4) * shared - (n - 3) * apart, 1.0)
    return constant, by_row, np.where(n >= 4, 1 - 2 * shared + apart, by_row)


def pairs_of_pairs(n: Array) -> Array:
    """Count the ordered pairs of pairs that share a row, and those that do not, as (2, clusters)."""
    shared = n * (n - 1) * (n - 2)
    return np.array([shared, shared * (n - 3) / 4])


@dataclass(frozen=True)
class ResidualCorrelation:
    """R(λ) for each cluster of a block."""

    n: Array  # the clusters' sizes, or one size for all
    shared: Array | float = 0.0  # λ₁
    apart: Array | float = 0.0  # λ₂
    by_row: bool = False  # λ₁ and λ₂ are two parameters
    identity: bool = False  # λ is fixed at 0

    @lazy
    def inverse(self) -> tuple[Array, Array, Array]:
        """w_pairs, w_rows and w_sum."""
        constant, by_row, rest = eigenvalues(self.n, self.shared, self.apart)
        n = np.maximum(self.n, 3)  # below that every eigenvalue is 1, and both differences vanish
        rows = (1 / by_row - 1 / rest) / (n - 2)
        return 1 / rest, rows, (1 / constant - 1 / rest) / (n * (n - 1) / 2) - 4 * rows / n

    def inverse_by_row(self, block: Block) -> list[Array]:
        """Return the same three weights at each row of the block."""
        return [block.layout.spread(np.broadcast_to(weight, block.sizes.shape)) for weight in self.inverse]


class PairForm:
    """CᵀR⁻¹ΩQ and CᵀR⁻¹ΩC for each cluster, gathered strip by strip. Ω holds the pairs' weights."""

    def __init__(self, R: ResidualCorrelation, q: int, out: Contributions) -> None:
        self.R = R
        self.out = out
        block = self.block = out.block
        self.c_with_q = np.zeros((q, block.layout.clusters))
        self.c_with_c = np.zeros((q, q, out.information.shape[-1]))
        # The sums, and the sums by row, of C; and of ΩC with ΩQ under it.
        self.left_sums = np.zeros((q, block.layout.clusters))
        self.right_sums = np.zeros((q + 1, block.layout.clusters))
        self.left_rows = np.zeros((q, len(block.y) if R.by_row else 0))
        self.right_rows = np.zeros((q + 1, len(block.y) if R.by_row else 0))

    def add(self, pairs: Pairs, C: Array, Q: Array) -> None:
        """Add a strip, with C as (q, pairs) and Q as (pairs,)."""
        weighted_c, weighted_q = pairs.weighted(C), pairs.weighted(Q)
        self.c_with_q += pairs.sum_products(C, weighted_q)
        self.c_with_c += self.out.over_pairs(pairs, C, weighted_c, None if self.R.identity else self.R.inverse[0])
        if not self.R.identity:
            self._gather(pairs.sum, C, weighted_c, weighted_q, self.left_sums, self.right_sums)
        if self.R.by_row:
            self._gather(pairs.to_rows, C, weighted_c, weighted_q, self.left_rows, self.right_rows)

    @staticmethod
    def _gather(
        reduce: Callable[[Array], Array], C: Array, weighted_c: Array, weighted_q: Array, left: Array, right: Array
    ) -> None:
        plain = reduce(C)
        left += plain
        right[:-1] += plain if weighted_c is C else reduce(weighted_c)
        right[-1] += reduce(weighted_q)

    def _weighted_rows(self) -> Array:
        return self.block.counted(self.left_rows * self.R.inverse_by_row(self.block)[1])

    def score(self) -> Array:
        """Return CᵀR⁻¹ΩQ, as (q, clusters)."""
        if self.R.identity:
            return self.c_with_q
        w_pairs, _, w_sum = self.R.inverse
        score = w_pairs * self.c_with_q + w_sum * self.left_sums * self.right_sums[-1]
        if self.R.by_row:
            score += self.block.layout.sum(self._weighted_rows() * self.right_rows[-1])
        return score

    def information(self) -> Array:
        """Return CᵀR⁻¹ΩC, in the shape of L."""
        if self.R.identity:
            return self.c_with_c
        information = self.c_with_c + self.out.over_clusters(self.left_sums * self.R.inverse[2], self.right_sums[:-1])
        if self.R.by_row:
            information += self.out.over_rows(self._weighted_rows(), self.right_rows[:-1])
        return information

    @lazy
    def row_shares(self) -> Array:
        """a, as (q, rows), such that (R⁻¹C)_jk = w_pairs·C_jk + a_j + a_k."""
        _, w_rows, w_sum = self.R.inverse_by_row(self.block)
        shares = w_sum * self.block.layout.spread(self.left_sums) / 2
        return shares + w_rows * self.left_rows if self.R.by_row else shares

    @lazy
    def _w_pairs(self) -> Array:
        return self.R.inverse_by_row(self.block)[0]

    def solved(self, pairs: Pairs, C: Array) -> Array:
        """Return a strip's part of R⁻¹C, as (q, pairs), once every strip has been added."""
        if self.R.identity:
            return C
        return pairs.first(self._w_pairs) * C + np.add(*pairs.ends(self.row_shares))

    def by_row(self, strips: Iterable[tuple[Pairs, Array, Array, Array]]) -> Array:
        """Form Σ_k (R⁻¹C)_jk·ω_jk·f_jk for each row j, as (q, lines, rows), once every strip has been added.

        Each of `strips` is the pairs, C, and f for their first and for their second rows, as (lines, pairs).
        """
        shares = self.row_shares[:, None]
        total = np.zeros((len(shares), 1, len(self.block.y)))
        for pairs, C, at_first, at_second in strips:
            first, second = pairs.weighted(at_first), pairs.weighted(at_second)
            total = total + self._w_pairs * pairs.to_rows(C[:, None] * first, C[:, None] * second)
            if not self.R.identity:
                total += shares * pairs.to_rows(first, second) + pairs.partner_sums(shares, first, second)
        return total


def lost_with_each_row(
    block: Block, R: ResidualCorrelation, q: int, strips: Callable[[], Iterable[tuple[Pairs, Array, Array]]]
) -> Array:
    """Return what CᵀR⁻¹Ω(C, Q) loses with each row, as (q, q + 1, rows), at the same λ.

    `strips` yields the pairs, C and Q. It is called twice for two λ.
    """
    own = np.zeros((q, q + 1, len(block.y)))
    left_rows = np.zeros((q, len(block.y)))
    right_rows = np.zeros((q + 1, len(block.y)))
    for pairs, C, Q in strips():
        right = pairs.weighted(np.vstack([C, Q]))
        for line in range(q):
            own[line] += pairs.to_rows(C[line] * right)
        if not R.identity:
            left_rows += pairs.to_rows(C)
            right_rows += pairs.to_rows(right)
    if R.identity:
        return own

    def whole(x: Array) -> Array:
        return block.layout.spread(block.sum(x))

    w_pairs, w_rows, w_sum = R.inverse_by_row(block)
    less_pairs, less_rows, less_sum = replace(R, n=R.n - 1).inverse_by_row(block)
    products, left, right = whole(own) / 2, whole(left_rows) / 2, whole(right_rows) / 2
    lost = w_pairs * products - less_pairs * (products - own)
    lost += w_sum * outer(left, right) - less_sum * outer(left - left_rows, right - right_rows)
    if R.by_row:
        # Without row j, every other row k has the sum r_k − x_jk.
        squares = outer(left_rows, right_rows)
        remaining = whole(squares) - squares + own
        for pairs, C, Q in strips():
            remaining -= pairs.partner_sums(right_rows[None], C[:, None])
            remaining -= pairs.partner_sums(left_rows[:, None], pairs.weighted(np.vstack([C, Q]))[None])
        lost += w_rows * whole(squares) - less_rows * remaining
    return lost
