"""One factor of a term, and its columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.caveats import Caveat
from orthcli.errors import InputError, nearest
from orthcli.formula.evaluate.evaluator import Evaluator
from orthcli.formula.evaluate.scope import Scope
from orthcli.formula.node import BASES, Node
from orthcli.formula.values import label, shown


@dataclass(frozen=True)
class Factor:
    """An expression that terms multiply together: a category with its levels, or some columns of numbers."""

    node: Node
    levels: tuple[Any, ...] | None = None  # of a category, the reference first
    width: int = 1  # of numbers
    is_condition: bool = False  # it is 0 or 1 here, and a logical value in R
    warnings: tuple[Caveat, ...] = ()

    def kept_levels(self, reduced: bool) -> tuple[Any, ...]:
        """Return the levels that get a column: all but the reference, if the factor is reduced."""
        assert self.levels is not None
        return self.levels[1:] if reduced else self.levels

    def names(self, reduced: bool) -> list[str]:
        """Name the columns: arm[T.b] is b against the reference, and arm[b] is b where every level has a column."""
        if self.levels is not None:
            mark = "T." if reduced else ""
            return [f"{self.node.title}[{mark}{label(level)}]" for level in self.kept_levels(reduced)]
        if self.node.op in BASES or self.width > 1:
            return [f"{self.node.text}[{number + 1}]" for number in range(self.width)]
        return [self.node.text]

    def codes(self, evaluator: Evaluator, scope: Scope) -> Array:
        """Find each value's position among the levels, and refuse a value that is not one of them."""
        assert self.levels is not None
        values = evaluator.category(self.node, scope)
        evaluator.require_present(self.node, values, scope)
        known = pd.Index([label(level) for level in self.levels])
        codes = known.get_indexer([label(level) for level in values.levels])[values.codes]
        unseen = np.flatnonzero(codes < 0)
        if len(unseen):
            value = shown(values, unseen[0])
            raise InputError(
                f'{evaluator.place}: {self.node.text} is "{value}" in {scope.where(unseen[0])}, '
                f"a category that the model does not have. {nearest(value, known)}"
            )
        return codes

    def columns(self, evaluator: Evaluator, scope: Scope) -> Array:
        """Compute (width, size) numbers, or (levels, size) indicators."""
        if self.levels is None:
            return np.atleast_2d(evaluator.numbers(self.node, scope))
        return self.codes(evaluator, scope) == np.arange(len(self.levels))[:, None]
