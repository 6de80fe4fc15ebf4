"""The kinds of pair in one large cluster.

A pair's ζ depends on the *classes* of its two rows, and on its *depth*: the number of nested subgroups that they
share. A subgroup is *large* or else a *leaf*; a row in no small subgroup is a leaf by itself.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from orthcli.arrays import Array, combined_codes, starts_of
from orthcli.blocks.block import Block, Pairs
from orthcli.blocks.layout import STRIP_PAIRS
from orthcli.lazy import lazy

SMALLEST_CLUSTER = 250  # distinct rows: below this, visiting the pairs is quicker
LARGEST_LEAF = 32
MOST_CLASSES = 16
TYPICAL_NODES = 24
OVERHEAD = 20_000  # what a pass costs on any cluster, in pairs of the dense pass


@cache
def triangle(size: int, with_diagonal: bool) -> tuple[Array, ...]:
    """Return the places j and k of the pairs within a leaf of this size."""
    return np.tril_indices(size, 0 if with_diagonal else -1)


@dataclass(frozen=True)
class Leaves:
    """Some small subgroups of one size, whose pairs are visited one by one."""

    rows: Array  # (leaves, size)
    reach: Array  # (leaves,): the depth of the innermost large group around each

    def pairs(self, c: Array, collapsed: bool, depth: Callable[[Array, Array], Array]) -> list[tuple[Array, ...]]:
        """Return the rows j and k, the counts and the depths of their pairs, where a row stands for c identical ones.

        First come the pairs as the nodes counted them, to take out. Then come the pairs as they are.
        """
        j, k = (self.rows[:, ends].ravel() for ends in triangle(self.rows.shape[1], True))
        around = np.repeat(self.reach, len(j) // len(self.reach))
        count = c[j] * c[k] / (1 + (j == k))
        real = np.flatnonzero((j != k) | collapsed)
        own_count = count[real] - (j == k)[real] * c[j[real]] / 2
        own_depth = np.where(own_count > 0, depth(j[real], k[real]), around[real])
        return [(j, k, -count, around), (j[real], k[real], own_count, own_depth)]


@dataclass(frozen=True)
class Tree:
    """A cluster's classes and nested subgroups."""

    classes: Array  # (rows,), from 0
    groups: Array  # (depths, rows): each row's subgroup at each depth; the first is the whole cluster
    y: Array
    count: Array  # how many identical rows each stands for

    @lazy
    def large(self) -> Array:
        """`groups`, with the large ones numbered afresh, and −1 for a row whose group is a leaf."""
        large = np.full(self.groups.shape, -1)
        for depth, codes in enumerate(self.groups):
            is_large = np.bincount(codes) > (LARGEST_LEAF if depth else 0)
            large[depth] = np.where(is_large, is_large.cumsum() - 1, -1)[codes]
        return large[(large >= 0).any(axis=1)]

    @lazy
    def order(self) -> Array:
        """The rows, sorted so that every large group is one run, and within the innermost by outcome."""
        return np.lexsort([self.y, *self.large[::-1]])

    @lazy
    def place(self) -> Array:
        """Each row's place in `order`."""
        return np.argsort(self.order)

    @lazy
    def segments(self) -> list[slice]:
        """The runs of `order` that share their large groups and their outcome."""
        keys = np.vstack([self.large, self.y])[:, self.order]
        starts = [0, *(np.flatnonzero(np.diff(keys).any(axis=0)) + 1).tolist()]
        return [slice(start, stop) for start, stop in zip(starts, [*starts[1:], len(self.y)], strict=True)]

    @lazy
    def segment_rows(self) -> Array:
        """One row of each segment."""
        return self.order[[segment.start for segment in self.segments]]

    @lazy
    def runs(self) -> list[list[slice]]:
        """For each depth, the runs of `order` that are its large groups."""
        runs = []
        for codes in self.large[:, self.order]:
            values, starts, sizes = np.unique(codes, return_index=True, return_counts=True)
            runs.append(
                [slice(at, at + size) for at, size in zip(starts[values >= 0], sizes[values >= 0], strict=True)]
            )
        return runs

    @lazy
    def leaves(self) -> list[Leaves]:
        """The leaves, by size, and few enough at a time that their pairs fit in a strip."""
        rows = np.arange(len(self.y))
        reach = (self.large >= 0).sum(axis=0) - 1
        leaf = reach * len(rows) + np.vstack([self.groups[1:], rows])[reach, rows]
        order = np.argsort(leaf, kind="stable")
        sizes = np.unique(leaf, return_counts=True)[1]
        found = []
        for size in np.unique(sizes).tolist():
            members = order[starts_of(sizes)[sizes == size, None] + np.arange(size)]
            for some in np.array_split(members, -(-len(members) * size**2 // STRIP_PAIRS)):
                found.append(Leaves(some, reach[some[:, 0]]))
        return found

    @lazy
    def collapsed(self) -> bool:
        """Whether some row stands for several, and so pairs with itself."""
        return bool(self.count.max() > 1)

    def leaf_strips(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield the rows j and k, the counts and the kinds of the pairs within leaves, a strip at a time."""
        waiting: list[tuple[Array, ...]] = []
        for number, leaves in enumerate(self.leaves, 1):
            waiting += leaves.pairs(self.count, self.collapsed, self.depth)
            if number == len(self.leaves) or sum(len(part[0]) for part in waiting) > STRIP_PAIRS / 2:
                j, k, count, depth = (np.concatenate(parts) for parts in zip(*waiting, strict=True))
                yield j, k, count, self.kind_of(j, k, depth)
                waiting = []

    @lazy
    def kept_leaf_strips(self) -> list[tuple[Array, Array, Array, Array]]:
        """The same, made once, for a study that is small enough."""
        return list(self.leaf_strips())

    def kind_of(self, j: Array, k: Array, depth: Array) -> Array:
        """Return the kind of the pairs of rows j and k, were they at this depth."""
        return self.kind[depth, self.classes[j], self.classes[k]]

    def depth(self, j: Array, k: Array) -> Array:
        """Return the number of subgroups that the rows j and k share."""
        return (self.groups[1:, j] == self.groups[1:, k]).sum(axis=0)

    def representatives(self, block: Block) -> Pairs:
        """Return one pair of each kind and pair of outcomes, with the number that it stands for."""
        return Pairs.chosen(block, *self._representatives)

    @lazy
    def kind(self) -> Array:
        """By depth and the two classes, the place of such a pair among the representatives; −1 if there is none."""
        j, k, _ = self._representatives
        kind = np.full((len(self.groups), self.classes.max() + 1, self.classes.max() + 1), -1)
        for one, other in ((j, k), (k, j)):
            kind[self.depth(j, k), self.classes[one], self.classes[other]] = np.arange(len(j))
        return kind

    @lazy
    def _representatives(self) -> tuple[Array, Array, Array]:
        sort = 2 * self.classes + self.y.astype(int)
        sorts = int(sort.max()) + 1
        rows = np.arange(len(sort))

        # Ordered pairs of rows that share each depth. Last come the rows with themselves.
        members = [_by_group(codes, sort, sorts, self.count) for codes in self.groups]
        sharing = [*(one.T @ one for one in members), np.diag(np.bincount(sort, self.count, sorts))]
        found = []
        for depth, (codes, inner) in enumerate(zip(self.groups, [*self.groups[1:], rows], strict=True)):
            counts = np.tril(sharing[depth] - sharing[depth + 1]) / (1 + np.eye(sorts))
            # Of each sort in each group, the rows in its first and in its last inner group.
            by_inner = np.argsort(inner, kind="stable")
            cell = (codes * sorts + sort)[by_inner]
            first = _first_of_each(cell, by_inner, members[depth].shape)
            last = _first_of_each(cell[::-1], by_inner[::-1], members[depth].shape)
            for a, b in np.argwhere(counts > 0).tolist():
                j, k = np.append(first[:, a], last[:, a]), np.append(last[:, b], first[:, b])
                apart = np.flatnonzero((j >= 0) & (k >= 0) & (inner[j] != inner[k]))
                if len(apart):
                    found.append((j[apart[0]], k[apart[0]], counts[a, b]))
                else:  # the only such pairs are within groups of identical rows
                    row = np.flatnonzero((sort == a) & (self.count > 1))[0]
                    found.append((row, row, counts[a, b]))
        j, k, count = map(np.array, zip(*found, strict=True))
        return j, k, count


def _by_group(codes: Array, sort: Array, sorts: int, count: Array) -> Array:
    return np.bincount(codes * sorts + sort, count, (codes.max() + 1) * sorts).reshape(-1, sorts)


def _first_of_each(cell: Array, rows: Array, shape: tuple[int, ...]) -> Array:
    first = np.full(shape, -1)
    cells, places = np.unique(cell, return_index=True)
    first.flat[cells] = rows[places]
    return first


def with_tree(block: Block, equality_only: frozenset[str], unread: frozenset[str]) -> Block:
    """Give a block its tree, if it is one cluster whose pairs are of few kinds, and that saves time.

    The structure compares the variables in `equality_only` only for equality, and never reads those in `unread`.
    """
    n = len(block.y)
    if block.layout.clusters > 1 or n < SMALLEST_CLUSTER:
        return block
    variables = {name: x for name, x in block.variables.items() if name not in unread and (x != x[0]).any()}
    comparisons = [combined_codes(x) for name, x in variables.items() if name in equality_only]
    others = [x for name, x in variables.items() if name not in equality_only]

    groups: list[Array] = []  # the innermost first
    for codes in sorted(comparisons, key=np.max, reverse=True):
        if not groups or combined_codes(groups[-1], codes).max() == groups[-1].max():
            groups.append(codes)
        else:  # it crosses the others, so its values must be few
            others.append(codes)
    classes = combined_codes(np.zeros(n), *others)
    if classes.max() >= MOST_CLASSES:
        return block
    tree = Tree(classes, np.array([np.zeros(n, int), *groups[::-1]]), block.y, block.counted(np.ones(n)))
    return replace(block, kinds=tree) if _saves_time(tree) else block


def _saves_time(tree: Tree) -> bool:
    nodes = 2 * TYPICAL_NODES * (tree.classes.max() + 1)
    in_leaves = sum(leaves.rows.size * leaves.rows.shape[1] for leaves in tree.leaves)
    return bool(OVERHEAD + 2 * len(tree.large) * nodes**2 + 2 * in_leaves < len(tree.y) ** 2 / 2)
