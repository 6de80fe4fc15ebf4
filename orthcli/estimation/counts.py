"""Counts of clusters, rows and pairs, which no parameter changes."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np

from orthcli.arrays import Array, inner, times
from orthcli.blocks.block import Block
from orthcli.model.named_structures import Hierarchy
from orthcli.model.structures import Structure


@dataclass(frozen=True)
class Counts:
    """The size of a study. The first three count what was observed, with each copy of a cluster."""

    clusters: float
    rows: float
    pairs: float
    weighted_rows: float  # N, with every weight that stands for rows
    precision: float  # the sum of those rows' precision weights
    work: float  # the rows and pairs that one pass visits
    largest: float  # rows in the largest cluster

    def __add__(self, other: Counts) -> Counts:
        return Counts(
            self.clusters + other.clusters,
            self.rows + other.rows,
            self.pairs + other.pairs,
            self.weighted_rows + other.weighted_rows,
            self.precision + other.precision,
            self.work + other.work,
            max(self.largest, other.largest),
        )

    @property
    def mean_precision(self) -> float:
        """The average precision weight, w̄."""
        return self.precision / self.weighted_rows


def count(block: Block) -> Counts:
    """Count a block's clusters, rows and pairs."""
    omega = block.weights.rows
    n = block.sizes if omega is None else block.sum(1.0 * (omega > 0))
    observed = times(np.array([np.ones_like(n), n, n * (n - 1) / 2]), block.weights.copies).sum(axis=1)
    weighted_rows = float(block.total(n if omega is None else block.sum(omega)))
    w = block.weights.precision
    precision = weighted_rows if w is None else float(block.row_weights() @ w)
    work = len(block.y) + block.layout.pairs if block.kinds is None else 20 * len(block.y)
    clusters, rows, pairs = observed.tolist()
    return Counts(clusters, rows, pairs, weighted_rows, precision, work, float(block.sizes.max()))


@dataclass(frozen=True)
class PairCounts:
    """For each association parameter, the number of observed pairs whose ζ it moves."""

    pairs: Array
    discordant: Array  # those whose two outcomes differ, where they are binary
    lowered: Array  # those whose ζ it lowers
    both: Array  # those with an event in both rows

    def __add__(self, other: PairCounts) -> PairCounts:
        return PairCounts(*np.add(astuple(self), astuple(other)))

    def empty_cells(self, binary: bool) -> dict[str, Array]:
        """Mark the parameters that lack a pair with two events, and of the others those that lack one with none."""
        always_one = np.isclose(self.discordant + self.both, self.pairs, rtol=1e-12, atol=0)
        return {"two events": self.both == 0, "two non-events": always_one & (self.both > 0) & binary}


def count_pairs(block: Block, structure: Structure) -> PairCounts:
    """Count the pairs behind each parameter. A hierarchy needs no visit to them."""
    counts = np.zeros((4, structure.size))
    if isinstance(structure, Hierarchy):
        seen = np.ones(len(block.y)) if block.weights.rows is None else 1.0 * (block.weights.rows > 0)
        events = seen * (block.y > 0)
        frequencies = block.row_frequencies()
        counts[0] = structure.neighbours(block, seen) @ frequencies / 2
        counts[1] = structure.neighbours(block, seen - events) @ (frequencies * events)
        counts[3] = structure.neighbours(block, events) @ (frequencies * events) / 2
        return PairCounts(*counts)
    for pairs in block.distinct_pairs():
        z = structure.at(pairs, structure.start())[1]
        frequencies = pairs.frequencies()
        discordant = frequencies * np.not_equal(*pairs.ends(block.y))
        both = frequencies * np.logical_and(*pairs.ends(block.y > 0))
        counts[[0, 1, 3]] += inner(np.array([frequencies, discordant, both]), (z != 0).astype(float))
        if z.min(initial=0) < 0:
            counts[2] += np.dot(z < 0, frequencies)
    return PairCounts(*counts)
