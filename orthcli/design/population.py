"""Whom the estimates describe. Every average after the fit is over this one value."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from orthcli.arrays import Array
from orthcli.design.layout.collapse import Distinct
from orthcli.execution.parts import Parts
from orthcli.formula.evaluate.scope import RowScope

T = TypeVar("T")


@dataclass(frozen=True)
class Population:
    """The rows that were fitted or, under dropout, the planned visits of everyone who began.

    Its members come in parts. Each part is a `RowScope`, on which a formula gives its terms and offsets, and whose
    `weights()` say how many of the population each row stands for: trials, copies and sampling weights together.
    """

    who: str  # in a sentence, such as "the fitted rows"
    parts: Sequence[Parts[RowScope]]

    def map(self, function: Callable[..., T], *args: Any) -> list[T]:
        """Return function(members, *args) for each part."""
        return [found for parts in self.parts for found in parts.map(function, *args)]

    def total(self, function: Callable[..., Array], *args: Any) -> Array:
        """Add up the results of `map`, always in the same order."""
        first, *others = self.map(function, *args)
        return sum(others, first)

    def __add__(self, other: Population) -> Population:
        return Population(self.who, [*self.parts, *other.parts])


def population_of(distinct: Parts[Distinct], has_dropout: bool) -> Population:
    """Say whom a design's rows stand for."""
    who = "the planned visits of everyone who began" if has_dropout else "the fitted rows"
    return Population(who, [distinct.transform(_members)])


def _members(distinct: Distinct) -> RowScope:
    rows, weights = distinct.rows.population()
    return RowScope(rows.columns, rows.ids, weights)
