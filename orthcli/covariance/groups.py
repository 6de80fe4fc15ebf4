"""Groups as a sandwich's units: a group's score and share of L are the sums of those of its clusters or rows.

A group may lie in many blocks, on many machines. One that is whole within a piece of a block is used there and
forgotten, so only the sums of the others travel, and nothing is ever as large as rows × groups.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Generic, TypeVar

import numpy as np

from orthcli.arrays import Array, times
from orthcli.blocks.block import Block
from orthcli.blocks.layout import Layout
from orthcli.blocks.weights import Weights
from orthcli.covariance.units import Source, Units, UnitTerms
from orthcli.estimation.estimate import Solution
from orthcli.estimation.method import contributions
from orthcli.execution.parts import Parts
from orthcli.lazy import lazy

R = TypeVar("R")
AT_ONCE = 2_000_000  # values of L_i that a function is given together


@dataclass(frozen=True)
class Division:
    """The groups that one column makes, or two columns together."""

    column: str
    ids: Array  # (groups,)
    splits_clusters: bool  # some cluster lies in several groups, which only independence allows

    @property
    def variable(self) -> str:
        """The variable of a block that holds each row's group, from 0."""
        return f"sandwich by {self.column}"


@dataclass(frozen=True)
class Groups(Units):
    """The groups of `inference.sandwich_by`."""

    noun = "group"

    blocks: Parts[Block]
    division: Division
    visits_pairs: bool  # the method does even under independence, so a group's rows cannot be one large cluster

    @property
    def count(self) -> float:  # type: ignore[override]
        """The number of groups that have rows in the model."""
        return len(self.division.ids)

    @property
    def whose(self) -> str:
        return f" of {self.division.column}"

    @property
    def splits_clusters(self) -> bool:
        return self.division.splits_clusters

    def names(self, numbers: Sequence[int] | Array) -> list[str]:
        return [str(name) for name in self.division.ids[np.sort(numbers)]]

    def middle(self, solution: Solution) -> Array:
        return self.total_of(partial(_scores, solution), _products)

    @property
    def _as_members(self) -> Callable[[Block], Block]:
        """What makes a block into one whose clusters each lie in one group, and have its number for their id."""
        apart = _rows_apart if self.visits_pairs else _rows_by_group
        return partial(apart if self.splits_clusters else _whole_clusters, self.division.variable)

    @lazy
    def _member_counts(self) -> Array:
        as_members = self._as_members
        return np.bincount(np.concatenate(self.blocks.map(lambda block: as_members(block).cluster_ids)))

    def total_of(self, source: Source, function: Callable[..., R], *args: Any) -> R:
        progress = self.blocks.total(_in_block, self._as_members, self._member_counts, source, function, args)
        rest = _summed(_joined(progress.unfinished))[0]
        step = 1 + AT_ONCE // len(rest.score) ** 2
        pieces = (_taken(rest, slice(start, start + step)) for start in range(0, len(rest.numbers), step))
        return reduce(operator.add, [*progress.finished, *(function(piece, *args) for piece in pieces)])


@dataclass(frozen=True)
class _Progress(Generic[R]):
    """The result for the groups that are finished, if any are; and parts of the sums of the others."""

    finished: list[R]
    unfinished: list[UnitTerms]

    def __add__(self, other: _Progress[R]) -> _Progress[R]:
        finished, parts = self.finished + other.finished, self.unfinished + other.unfinished
        lengths = [len(part.numbers) for part in parts]
        if sum(lengths) > 2 * max(lengths):  # to sum them at every step would be quadratic in the groups
            parts = [_summed(_joined(parts))[0]]
        return _Progress([reduce(operator.add, finished)] if finished else [], parts)


def _in_block(
    block: Block,
    as_members: Callable[[Block], Block],
    member_counts: Array,
    source: Source,
    function: Callable[..., R],
    args: tuple[Any, ...],
) -> _Progress[R]:
    def progress(terms: UnitTerms) -> _Progress[R]:
        sums, present = _summed(terms)
        whole = present == member_counts[sums.numbers]
        finished = [function(sums if whole.all() else _taken(sums, whole), *args)] if whole.any() else []
        return _Progress(finished, [_taken(sums, ~whole)])

    return reduce(operator.add, map(progress, source(as_members(block))))


def _whole_clusters(variable: str, block: Block) -> Block:
    return replace(block, cluster_ids=block.layout.take(block.variables[variable], block.layout.starts))


def _rows_apart(variable: str, block: Block) -> Block:
    """Each row as a cluster, weighted by the number of identical rows that it stands for."""
    layout = Layout(np.ones(1, int), np.zeros(1, int), stacked=len(block.y))
    weights = replace(block.weights, clusters=block.count)
    rows = replace(block, layout=layout, count=None, weights=weights, kinds=None, keeps_pairs=False)
    return _whole_clusters(variable, rows)


def _rows_by_group(variable: str, block: Block) -> Block:
    """Each group's rows as a cluster, which spares forming every row's own L."""
    numbers = block.variables[variable]
    order = np.argsort(numbers.astype(np.min_scalar_type(numbers.max())), kind="stable")  # a radix sort, when small
    starts = np.flatnonzero(np.diff(numbers[order], prepend=-1))
    sizes = np.diff(starts, append=len(order))
    if sizes.max() == 1:
        return _rows_apart(variable, block)

    def rows(x: Array | None) -> Any:
        return None if x is None else x.take(order, axis=-1)

    by_row = {
        name: rows(getattr(block, name)) for name in ("y", "x", "row_ids", "places", "offset", "scale_x", "count")
    }
    weights = Weights(precision=rows(block.weights.precision))
    return Block(layout=Layout(sizes, 0 * sizes), cluster_ids=numbers[order[starts]], weights=weights, **by_row)


def _scores(solution: Solution, block: Block) -> list[UnitTerms]:
    """The scores alone, which cost far less than each member's L."""
    score = times(contributions(block, solution.method, solution.theta).score, block.weights.clusters)
    return [UnitTerms.of_scores(block.cluster_ids, score)]


def _products(terms: UnitTerms) -> Array:
    return terms.products(terms.score)


def _taken(terms: UnitTerms, places: Array | slice) -> UnitTerms:
    return UnitTerms(terms.numbers[places], terms.score[:, places], terms.information[..., places])


def _joined(parts: list[UnitTerms]) -> UnitTerms:
    names = ("numbers", "score", "information")
    return UnitTerms(*(np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in names))


def _summed(terms: UnitTerms) -> tuple[UnitTerms, Array]:
    """Add up the terms that have one number, and count them."""
    numbers, places = np.unique(terms.numbers, return_inverse=True)
    if len(numbers) == len(places):
        return terms, np.ones(len(places), int)

    def sums(x: Array) -> Array:
        lines = [np.bincount(places, line) for line in x.reshape(-1, len(places))]
        return np.reshape(lines, (*x.shape[:-1], len(numbers)))

    return UnitTerms(numbers, sums(terms.score), sums(terms.information)), np.bincount(places)
