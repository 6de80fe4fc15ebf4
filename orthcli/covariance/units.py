"""The units that a sandwich takes as independent, and each one's score and share of L.

Whatever counts the units, names them or sums over them reads a fit's `Grouping`.
"""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, ClassVar, TypeVar

import numpy as np

from orthcli.arrays import Array, inner, times
from orthcli.blocks.block import Block
from orthcli.errors import counted, listing
from orthcli.estimation.contributions import Contributions
from orthcli.estimation.estimate import Solution
from orthcli.estimation.method import cluster_contributions
from orthcli.execution.parts import Parts

R = TypeVar("R")


@dataclass(frozen=True)
class UnitTerms:
    """What some units add to the equations. Any sampling or dropout weights are in it, and copies are not."""

    numbers: Array  # (units,): `Units.names` has their names
    score: Array  # (size, units): u_i
    information: Array  # (size, size, units): L_i, of one copy or of all that there is of a fractional one
    copies: Array | None = None  # (units,)

    @classmethod
    def of(cls, terms: Contributions) -> UnitTerms:
        """Take a block's clusters as the units."""
        weights = terms.block.weights
        score, information = times(terms.score, weights.clusters), times(terms.information, weights.of_one_copy)
        return cls(terms.block.cluster_ids, score, information, weights.copies)

    @classmethod
    def of_scores(cls, numbers: Array, score: Array, copies: Array | None = None) -> UnitTerms:
        """Take scores that have no L."""
        return cls(numbers, score, np.empty((0, 0, len(numbers))), copies)

    def products(self, scores: Array) -> Array:
        """Return Σ copies·uuᵀ, for scores as (size, units)."""
        return inner(times(scores, self.copies), scores)


Source = Callable[[Block], list[UnitTerms]]  # the terms of a block's clusters, under their `cluster_ids`, in pieces


class Units(ABC):
    """One way to divide a study into independent parts."""

    noun: ClassVar[str]
    count: float  # with each copy

    def total(self, function: Callable[..., R], solution: Solution, *args: Any) -> R:
        """Add up function(terms, *args) over `UnitTerms` that hold every unit once, always in the same order."""
        return self.total_of(partial(_of_the_equations, solution), function, *args)

    @abstractmethod
    def total_of(self, source: Source, function: Callable[..., R], *args: Any) -> R:
        """Add up function(terms, *args) likewise, for terms that come from `source` and not from the equations."""

    @abstractmethod
    def middle(self, solution: Solution) -> Array:
        """Return the plain sandwich's middle, Σ uuᵀ."""

    @abstractmethod
    def names(self, numbers: Sequence[int] | Array) -> list[str]:
        """Return the ids of some units, in their order, for a message."""

    @property
    def whose(self) -> str:
        """What follows a count or a list of them, to tell them from others."""
        return ""

    @property
    def splits_clusters(self) -> bool:
        """Whether some cluster's rows lie in several units."""
        return False

    def counted(self) -> str:
        """Write `12 clusters` or `8 groups of clinic`."""
        return counted(self.count, self.noun) + self.whose

    def named(self, numbers: Sequence[int] | Array) -> str:
        """Write `cluster 3` or `groups 3 and 7 of clinic`."""
        return f"{self.noun}{'s' * (len(numbers) > 1)} {listing(self.names(numbers))}{self.whose}"


@dataclass(frozen=True)
class Clusters(Units):
    """The model's own clusters."""

    noun = "cluster"

    blocks: Parts[Block]
    count: float
    ids: Callable[[Sequence[int] | Array], list[str]]

    def total_of(self, source: Source, function: Callable[..., R], *args: Any) -> R:
        return self.blocks.total(_over_clusters, source, function, args)

    def middle(self, solution: Solution) -> Array:
        """Return the middle that the solver left, which allows for a survey's design."""
        return solution.totals.middle.matrix()

    def names(self, numbers: Sequence[int] | Array) -> list[str]:
        return self.ids(numbers)


def _of_the_equations(solution: Solution, block: Block) -> list[UnitTerms]:
    return [UnitTerms.of(terms) for terms in cluster_contributions(block, solution.method, solution.theta)]


def _over_clusters(block: Block, source: Source, function: Callable[..., R], args: tuple[Any, ...]) -> R:
    return reduce(operator.add, (function(terms, *args) for terms in source(block)))


@dataclass(frozen=True)
class Grouping:
    """A sandwich's units: one kind, or two that are crossed."""

    ways: tuple[Units, ...]
    both: Units | None = None  # of two ways, the parts that share a unit of each

    @property
    def kinds(self) -> tuple[Units, ...]:
        """Every kind of unit that has a middle."""
        return (*self.ways, self.both) if self.both else self.ways

    @property
    def fewest(self) -> Units:
        """The way with the fewest units, which limits what the sandwich can know."""
        return min(self.ways, key=lambda units: units.count)
