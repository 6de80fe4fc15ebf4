"""A block of clusters, and the pairs of its rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from orthcli.arrays import Array, starts_of, times
from orthcli.blocks.layout import Layout, Strip
from orthcli.blocks.weights import Weights
from orthcli.lazy import lazy

# A second thread slows a block of fewer rows than this, if it is interpolated or is a chain of small clusters.
THREADED_ROWS = 10_000
THREADED_CLUSTER_ROWS = 256


class FewKinds(Protocol):
    """A large cluster's pairs, known to fall into a few kinds. `orthcli.large_clusters` finds them."""

    def representatives(self, block: Block) -> Pairs:
        """Return one pair of each kind and pair of outcomes, with the number that it stands for."""


@dataclass(frozen=True)
class Block:
    """Some whole clusters, as arrays. One row may stand for several that agree in everything, the outcome included."""

    layout: Layout
    y: Array  # (rows,)
    x: Array  # (p, rows)
    row_ids: Array  # (rows,): each one's row of the file, from 0
    places: Array  # (rows,): each one's place among the rows that the model uses
    cluster_ids: Array  # (clusters,)
    offset: Array | None = None
    scale_x: Array | None = None  # (r, rows), for a model of the scale
    variables: dict[str, Array] = field(default_factory=dict)  # (rows,) each: what the association structure reads
    count: Array | None = None  # (rows,): how many identical rows each stands for; None when all are 1
    weights: Weights = field(default_factory=Weights)
    staying: Block | None = None  # under dropout, the same rows with the outcome "is seen at the next time"
    kinds: FewKinds | None = None  # set for one large cluster, whose pairs need not be visited
    keeps_pairs: bool = False  # the study is small enough to hold its pair design between passes

    def counted(self, x: Array) -> Array:
        """Multiply each row of (…, rows) by the number of identical rows that it stands for."""
        return times(x, self.count)

    def weighted(self, x: Array) -> Array:
        """Multiply each row of (…, rows) by its weight ω."""
        return times(x, self.weights.rows)

    def sum(self, x: Array) -> Array:
        """Sum over the rows that each cluster really has, from (…, rows) to (…, clusters)."""
        return self.layout.sum(self.counted(x))

    def total(self, x: Array) -> Array:
        """Sum (…, clusters) over the clusters, with their weights."""
        weights = self.weights.in_sums
        return x.sum(axis=-1) if weights is None else x @ weights

    @lazy
    def sizes(self) -> Array:
        """The number of rows that each cluster really has."""
        return self.sum(np.ones(len(self.y)))

    @lazy
    def few_sizes(self) -> Array:
        """`sizes`, or one value that broadcasts if all are alike. Threads lose time on many short operations."""
        return self.sizes[:1] if self.sizes.min() == self.sizes.max() else self.sizes

    @property
    def too_light_for_threads(self) -> bool:
        """Whether its work is many operations on short arrays, between which threads only queue for Python's lock."""
        is_small_chain = self.layout.stacked == 1 and int(self.layout.sizes.max()) < THREADED_CLUSTER_ROWS
        return len(self.y) < THREADED_ROWS and (self.kinds is not None or is_small_chain)

    def row_weights(self) -> Array:
        """Return each row's weight in a sum over the study, with every kind of weight in it."""
        weights = self.weights.in_sums
        return self.weighted(self.counted(np.ones(len(self.y)) if weights is None else self.layout.spread(weights)))

    def row_frequencies(self) -> Array:
        """Return how many observed rows of the study each row stands for."""
        copies, omega = self.weights.copies, self.weights.rows
        frequencies = self.counted(np.ones(len(self.y)) if copies is None else self.layout.spread(copies))
        return frequencies if omega is None else frequencies * (omega > 0)

    def cluster_of(self, rows: Array) -> int:
        """Return the first cluster with a row where `rows` is true."""
        return int(self.layout.spread(self.cluster_ids)[rows][0])

    def pairs(self) -> Iterator[Pairs]:
        """Yield every pair, a strip at a time."""
        if self.keeps_pairs:
            return (Pairs(self, strip, kept) for strip, kept in self._kept_strips)
        return (Pairs(self, strip) for strip in self.layout.strips())

    def all_pairs(self) -> Pairs:
        """Return every pair in one strip, for work on whole matrices."""
        return Pairs(self, *self._one_strip) if self.keeps_pairs else Pairs(self, self.layout.one_strip())

    def distinct_pairs(self) -> Iterator[Pairs]:
        """Yield pairs that stand for all of them, in any sum that needs no fitted means."""
        return self.pairs() if self.kinds is None else iter([self.kinds.representatives(self)])

    @lazy
    def _kept_strips(self) -> list[tuple[Strip, dict[str, Any]]]:
        return [(strip, {}) for strip in self.layout.strips()]

    @lazy
    def _one_strip(self) -> tuple[Strip, dict[str, Any]]:
        return self.layout.one_strip(), {}

    def subset(self, keep: Array) -> Block:
        """Keep the rows where `keep` is true: whole clusters, or the same positions in each cluster of a stack."""
        layout = self.layout
        grid = layout.folded(keep)
        sizes = np.add.reduceat(grid.any(axis=1).astype(int), layout.starts)
        repeating = layout.folded(layout.positions())[:, 0] < np.repeat(layout.repeats, layout.sizes)
        repeats = np.add.reduceat((grid.any(axis=1) & repeating).astype(int), layout.starts)
        clusters = layout.sum(keep.astype(int)) > 0

        def rows(x: Array | None) -> Array | None:
            return None if x is None else x.compress(keep, axis=-1)

        return Block(
            layout=Layout(sizes[sizes > 0], repeats[sizes > 0], int(grid.any(axis=0).sum())),
            y=self.y[keep],
            x=self.x.compress(keep, axis=-1),
            row_ids=self.row_ids[keep],
            places=self.places[keep],
            cluster_ids=self.cluster_ids[clusters],
            offset=rows(self.offset),
            scale_x=rows(self.scale_x),
            variables={name: values[keep] for name, values in self.variables.items()},
            count=rows(self.count),
            weights=self.weights.subset(clusters, keep),
            staying=None if self.staying is None else self.staying.subset(keep),
        )

    def pieces(self, clusters: int) -> list[Block]:
        """Split into blocks of at most this many clusters."""
        clusters = max(clusters, 1)
        if clusters >= self.layout.clusters:
            return [self]
        piece = self.layout.spread(np.arange(self.layout.clusters) // clusters)
        return [self.subset(piece == number) for number in range(piece.max() + 1)]

    def with_copies(self, copies: Array) -> list[Block]:
        """Take this many copies of each cluster. A cluster with none is left out, so the block may vanish."""
        block = replace(self, weights=replace(self.weights, copies=copies))
        if (copies > 0).all():
            return [block]
        return [block.subset(self.layout.spread(copies > 0))] if copies.any() else []


class Pairs:
    """A strip of a block's pairs. Their values are made from the rows when they are needed."""

    def __init__(
        self, block: Block, strip: Strip, kept: dict[str, Any] | None = None, count: Array | None = None
    ) -> None:
        """`kept` holds what may be used again in the next pass. `count` says how many pairs each stands for."""
        self.block = block
        self.strip = strip
        self.layout = block.layout
        self.kept = {} if kept is None else kept
        self.size = len(strip.j) * self.layout.stacked
        self.count = self._count_identical() if count is None else count

    @classmethod
    def chosen(cls, block: Block, j: Array, k: Array, count: Array) -> Pairs:
        """Make the pairs (j, k) of a block that is one cluster, each standing for `count` pairs."""
        return cls(block, Strip(block.layout, j, k, np.zeros(1, int), np.array([len(j)])), count=count)

    def counted_by(self, a: Array | None) -> Pairs:
        """Return the same pairs, each standing for a_j·a_k times as many. None stands for 1."""
        return self if a is None else Pairs(self.block, self.strip, self.kept, self.counted(np.multiply(*self.ends(a))))

    def _count_identical(self) -> Array | None:
        """c·c′ between two groups of identical rows, and c(c − 1)/2 within one."""
        if self.block.count is None:
            return None
        first, second = self.ends(self.block.count)
        within = np.repeat(self.strip.j == self.strip.k, self.layout.stacked)
        return np.where(within, first * (first - 1) / 2, first * second)

    def first(self, x: Array) -> Array:
        """Take (…, rows) at each pair's first row, which is the later one in its cluster."""
        return self.layout.take(x, self.strip.j)

    def second(self, x: Array) -> Array:
        """Take (…, rows) at each pair's second row."""
        return self.layout.take(x, self.strip.k)

    def ends(self, x: Array) -> tuple[Array, Array]:
        """Take (…, rows) at both rows of each pair."""
        return self.first(x), self.second(x)

    def variable(self, name: str) -> tuple[Array, Array]:
        """Take one of the structure's variables at both rows of each pair."""
        return self.ends(self.block.variables[name])

    def counted(self, x: Array) -> Array:
        """Multiply each pair of (…, pairs) by the number of pairs that it stands for."""
        return times(x, self.count)

    def weighted(self, x: Array) -> Array:
        """Multiply each pair of (…, pairs) by its weight, which is the ω of its later row."""
        omega = self.block.weights.rows
        return x if omega is None else x * self.first(omega)

    def weights(self) -> Array:
        """Return each pair's weight in a sum over the study, with every kind of weight in it."""
        weights = self.block.weights.in_sums
        return self.weighted(self.counted(np.ones(self.size) if weights is None else self.spread(weights)))

    def frequencies(self) -> Array:
        """Return how many observed pairs of the study each pair stands for."""
        copies, omega = self.block.weights.copies, self.block.weights.rows
        frequencies = self.counted(np.ones(self.size) if copies is None else self.spread(copies))
        return frequencies if omega is None else frequencies * (self.first(omega) > 0)

    def sum(self, x: Array) -> Array:
        """Sum within clusters, from (…, pairs) to (…, clusters)."""
        x = self.counted(x)
        if len(self.layout.sizes) == 1:
            return self.layout.folded(x).sum(axis=-2)
        sums = np.zeros((*x.shape[:-1], self.layout.clusters))
        if self.size:
            sums[..., self.strip.segments] = np.add.reduceat(x, starts_of(self.strip.sizes), axis=-1)
        return sums

    def sum_products(self, lines: Array, x: Array) -> Array:
        """Sum the products of (a, pairs) with (pairs,) within clusters, as (a, clusters)."""
        if len(self.layout.sizes) == 1:
            return self.layout.sum_products(lines, self.counted(x))
        return self.sum(lines * x)

    def spread(self, x: Array) -> Array:
        """Give each pair its cluster's value, from (…, clusters) to (…, pairs)."""
        if self.layout.stacked > 1:
            return np.tile(x, len(self.strip.j))
        return np.repeat(x[..., self.strip.segments], self.strip.sizes, axis=-1)

    def to_rows(self, at_first: Array, at_second: Array | None = None) -> Array:
        """Sum over the pairs that each row is in, from (…, pairs) to (…, rows).

        `at_second` is the value for a pair's second row, where that differs from the value for its first.
        """
        sums = self._scatter(self.strip.j, self.counted(at_first))
        sums += self._scatter(self.strip.k, self.counted(at_first if at_second is None else at_second))
        return sums if self.block.count is None else sums / self.block.count

    def partner_sums(self, x: Array, at_first: Array, at_second: Array | None = None) -> Array:
        """Form Σ_k f_jk·x_k over each row's partners k, for f as `to_rows` takes it. x broadcasts against f."""
        at_second = at_first if at_second is None else at_second
        return self.to_rows(at_first * self.second(x), at_second * self.first(x))

    def _scatter(self, positions: Array, x: Array) -> Array:
        length = self.layout.length
        if self.layout.stacked > 1:
            sums = np.eye(length)[:, positions] @ self.layout.folded(x)
        else:
            lines = x.reshape(int(np.prod(x.shape[:-1])), self.size)
            sums = np.array([np.bincount(positions, line, length) for line in lines], float)
        return sums.reshape(*x.shape[:-1], length * self.layout.stacked)

    def cluster_of(self, pairs: Array) -> int:
        """Return the first cluster with a pair where `pairs` is true."""
        return int(self.spread(self.block.cluster_ids)[pairs][0])
