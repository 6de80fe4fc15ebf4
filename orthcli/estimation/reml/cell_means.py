"""The data as the restricted likelihood sees them. A *cell* is an innermost subgroup, or the cluster if there is none.

The rows are Z = (D, y − μ)/√h. They reduce to each cell's mean Z̄, and to the sums of squares and products W within
cells. With one variance v for each level of group, and a row's own variance e, a cluster's Z̄ have the covariance

    Σ = diag(e/n) + Σ_levels v·[same group].

Σ is never formed. The groups of one level are independent given the next level out, so each level adds its own part.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from orthcli.arrays import Array, starts_of, times, transposed
from orthcli.blocks.block import Block
from orthcli.execution.parts import Parts
from orthcli.lazy import lazy

Columns = Callable[[Block], Array]  # Z, as (p + 1, rows)


@dataclass(frozen=True)
class Term:
    """What some groups add, at several values of the variances. The first axis is over those values."""

    precision: Array  # (values, groups): each adds −log|precision| to log|Σ|, times `sign`
    means: Array  # (values, p + 1, groups)
    weighted: Array  # means × precision: each adds weighted·meansᵀ to Z̄ᵀΣ⁻¹Z̄, times `sign`
    cluster: Array  # (groups,)
    sign: int


@dataclass(frozen=True)
class CellMeans:
    """The cells of a study, in the order of their clusters and subgroups."""

    sizes: Array  # n, as (cells,)
    means: Array  # Z̄, as (p + 1, cells)
    members: list[Array]  # for the clusters, and each level of subgroup but the cells: how many groups each holds
    copies: Array  # (clusters,)
    within: Array  # W, as (p + 1, p + 1)
    own_squares: Array  # (clusters,): the trace of each one's part of W

    @classmethod
    def of(cls, blocks: Parts[Block], levels: int, columns: Columns) -> CellMeans:
        """Make one pass over the rows. `levels` is 1 for an exchangeable model."""
        parts = blocks.map(_in_block, levels, columns)

        def joined(name: str) -> Array:
            return np.concatenate([getattr(part, name) for part in parts], axis=-1)

        members = [np.concatenate(level) for level in zip(*(part.members for part in parts), strict=True)]
        within = np.sum([part.within for part in parts], axis=0)
        return cls(joined("sizes"), joined("means"), members, joined("copies"), within, joined("own_squares"))

    @lazy
    def clusters(self) -> list[Array]:
        """For each level from the clusters to the cells, the cluster of each of its groups."""
        clusters = [np.arange(len(self.copies))]
        for members in self.members:
            clusters.append(np.repeat(clusters[-1], members))
        return clusters

    @lazy
    def has_copies(self) -> bool:
        """Whether any cluster stands for other than one."""
        return bool((self.copies != 1).any())

    @lazy
    def within_df(self) -> Array:
        """Each cluster's rows less its cells."""
        return np.bincount(self.clusters[-1], self.sizes - 1)

    @lazy
    def count(self) -> float:
        """The number of cells."""
        return float(self.copies[self.clusters[-1]].sum())

    @lazy
    def rows(self) -> float:
        """N."""
        return float(self.copies[self.clusters[-1]] @ self.sizes)

    @property
    def mean_square(self) -> float:
        """That of the Pearson residuals, which are the last of Z."""
        between = self.copies[self.clusters[-1]] @ (self.sizes * self.means[-1] ** 2)
        return float((self.within[-1, -1] + between) / self.rows)

    def terms(self, own: Array, shared: Array) -> Iterator[Term]:
        """Go from the cells out to the clusters. e is (values,), and v is (values, levels) with the cluster's first.

        Each level adds its groups, and takes away their weighted means, which the next level out then adds.
        """
        variance, means = own[:, None] / self.sizes, self.means[None]
        for level in range(len(self.members), -1, -1):
            precision = 1 / (variance + shared[:, level, None])
            weighted = precision[:, None] * means
            yield Term(precision, means, weighted, self.clusters[level], 1)
            if level:
                starts = starts_of(self.members[level - 1])
                precision, weighted = (np.add.reduceat(part, starts, axis=-1) for part in (precision, weighted))
                variance = 1 / precision
                means = weighted * variance[:, None]
                yield Term(precision, means, weighted, self.clusters[level - 1], -1)

    def between(self, shared: Array) -> tuple[Array, Array]:
        """Return Σ log|Σ|, as (values,), and Σ Z̄ᵀΣ⁻¹Z̄, as (values, p + 1, p + 1), over the clusters and at e = 1."""
        log_determinant, products = np.zeros(len(shared)), np.zeros((len(shared), *self.within.shape))
        for term in self.terms(np.ones(len(shared)), shared):
            copies = self.copies[term.cluster] if self.has_copies else None
            logs = np.log(np.abs(term.precision))  # Σ can be valid though one is negative
            log_determinant -= term.sign * times(logs, copies).sum(axis=1)
            products += term.sign * (term.weighted @ transposed(times(term.means, copies)))
        return log_determinant, products

    def each_cluster(self, own: float, shared: Array) -> Array:
        """Return each cluster's log|Σ|, and the trace of its Z̄ᵀΣ⁻¹Z̄, as (2, clusters)."""
        total = np.zeros((2, len(self.copies)))
        for term in self.terms(np.array([own]), shared[None]):
            lines = -np.log(np.abs(term.precision[0])), (term.weighted * term.means)[0].sum(axis=0)
            total += [term.sign * np.bincount(term.cluster, line) for line in lines]
        return total


def _in_block(block: Block, levels: int, columns: Columns) -> CellMeans:
    clusters = block.layout.spread(np.arange(block.layout.clusters))
    groups = np.array([clusters, *(block.variables[f"group{level}"] for level in range(1, levels))])
    order = np.lexsort(groups[::-1])
    begins = np.diff(groups[:, order], prepend=-1) != 0  # (levels, rows): where each group begins
    starts = np.flatnonzero(begins[-1])
    Z, count = columns(block)[:, order], block.counted(np.ones(len(order)))[order]
    sizes = np.add.reduceat(count, starts)
    means = np.add.reduceat(Z * count, starts, axis=1) / sizes
    deviations = Z - np.repeat(means, np.diff(starts, append=len(order)), axis=1)
    copies = times(np.ones(block.layout.clusters), block.weights.copies)
    return CellMeans(
        sizes,
        means,
        [np.bincount(begins[level].cumsum()[begins[level + 1]] - 1) for level in range(levels - 1)],
        copies,
        (deviations * count * copies[clusters[order]]) @ deviations.T,
        np.bincount(clusters[order], count * (deviations**2).sum(axis=0)),
    )
