"""The reference grid, over which Type III tests and contrasts average.

Every category has equal weight, a number with two values counts as a category, and any other number is at its mean
in the population.
A number that enters only in steps, through cut() or conditions, is a category whose levels are those steps.
The grid itself is never formed: each term is averaged over its own variables alone.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.design.design import Design
from orthcli.design.population import Population
from orthcli.errors import InputError
from orthcli.formula.coding import Coding
from orthcli.formula.evaluate.scope import RowScope
from orthcli.formula.node import Node, columns_in
from orthcli.formula.values import Category, Vector, codes_or_numbers, is_missing, label, label_at

MOST_VALUES = 50  # of a number that is taken level by level

GridAxis = str | Node  # a column; or a category that is computed from columns, such as cut(age, …)


@dataclass(frozen=True)
class Distribution:
    """What the population holds in one column of the mean."""

    values: Vector | None  # the distinct ones in order, if they are few
    mean: float
    low: float
    high: float


def _summary(scope: RowScope, name: str) -> tuple[list[float], Array]:
    present = ~is_missing(scope.columns[name])
    x, weights = codes_or_numbers(scope.columns[name])[present].astype(float), scope.weights()[present]
    most = len(x) if isinstance(scope.columns[name], Category) else 10 * MOST_VALUES + 1
    sums = np.array([weights.sum(), weights @ x, x.min(initial=np.inf), x.max(initial=-np.inf)])
    return pd.unique(x)[:most].tolist(), sums


def _distribution(name: str, design: Design, population: Population) -> Distribution:
    found = population.map(_summary, name)
    distinct = np.unique([value for values, _ in found for value in values])
    count, total, lows, highs = np.array([sums for _, sums in found]).T
    values: Vector | None = distinct if len(distinct) <= 10 * MOST_VALUES else None
    if levels := design.selected.text_levels.get(name):
        values = Category(distinct.astype(int), levels)
    return Distribution(values, total.sum() / count.sum(), lows.min(), highs.max())


def _steps(members: RowScope, name: str, coding: Coding, nodes: list[Node]) -> dict[tuple[int, ...], float]:
    """One value of a column for each combination of levels that it gives to some factors."""
    x = pd.unique(codes_or_numbers(members.columns[name]))
    scope = RowScope({name: x}, np.zeros(len(x), int))
    codes = [
        factor.codes(coding.evaluator, scope) if factor.levels else factor.columns(coding.evaluator, scope)[0]
        for factor in map(coding.factors.__getitem__, nodes)
    ]
    combinations, first = np.unique(np.array(codes, int), axis=1, return_index=True)
    return dict(zip(map(tuple, combinations.T.tolist()), x[first], strict=True))


def plain_column(node: Node) -> str | None:
    """Return the column that a category is made of, if it is just a column, with or without C()."""
    inner = node.inner
    inner = inner.args[0].inner if inner.op == "C" else inner
    return inner.value if inner.op == "column" else None


class NamedValues(NamedTuple):
    """Some values of a column as the mean's formula knows them."""

    codes: Array  # each one's level, with 0 for the reference
    texts: list[str]
    words: list[str]


def named_values(design: Design, name: str, values: Vector) -> NamedValues:
    """Name a column's distinct values. A formula's `factor(x, labels=…)` goes before the file's labels."""
    coding = design.codings["mean"]
    texts = [design.selected.value_as_text(name, label_at(values, index)) for index in range(len(values))]
    named = NamedValues(np.arange(len(values)), texts, [design.words.value(name, text) for text in texts])
    factor = next((one for node, one in coding.factors.items() if one.levels and plain_column(node) == name), None)
    if factor is None:
        return named
    codes = factor.codes(coding.evaluator, RowScope({name: values}, np.zeros(len(values), int)))
    if "labels" not in factor.node.inner.options:
        return named._replace(codes=codes)
    labels = [label(factor.kept_levels(reduced=False)[code]) for code in codes]
    return NamedValues(codes, labels, labels)


class Grid:
    """Averages of the mean's columns over the reference grid."""

    def __init__(self, design: Design, population: Population) -> None:
        self.design = design
        self.coding: Coding = design.codings["mean"]
        self.columns = {name: _distribution(name, design, population) for name in columns_in(self.coding.factors)}
        self.categories = [node for node, factor in self.coding.factors.items() if factor.levels is not None]
        self.steps: dict[str, dict[tuple[int, ...], float]] = {}  # by the level of each of the column's factors
        for name in filter(self._enters_in_steps, self.columns):
            nodes = self.factors_of(name)
            parts = population.map(_steps, name, self.coding, nodes)
            found = {codes: value for part in parts for codes, value in part.items()}
            self.steps[name] = {codes: found[codes] for codes in sorted(found, key=lambda codes: codes[::-1])}
        self._apart = [node for node in self.categories if not self._follows_its_columns(node)]

    def factors_of(self, name: str) -> list[Node]:
        """List the factors that use a column."""
        return [node for node in self.coding.factors if name in columns_in([node])]

    def is_category(self, name: str) -> bool:
        """Say whether a column is taken value by value."""
        values = self.columns[name].values
        in_category = any(plain_column(node) == name for node in self.categories)
        return values is not None and (in_category or isinstance(values, Category) or len(values) == 2)

    def has_levels(self, name: str) -> bool:
        """Say whether a column is averaged over, and not held at its mean."""
        return self.is_category(name) or name in self.steps

    def _enters_in_steps(self, name: str) -> bool:
        return not self.is_category(name) and all(
            columns_in([node]) == [name] and (node in self.categories or self.coding.factors[node].is_condition)
            for node in self.factors_of(name)
        )

    def _follows_its_columns(self, node: Node) -> bool:
        """Whether its columns' levels give a category its own. If not, it is a variable of the grid itself."""
        names = columns_in([node])
        if not all(map(self.has_levels, names)):
            return False
        try:
            self._values(node, *self._cells([*names], {}))
        except InputError:  # interaction(a, b) lacks the combinations that no row has
            return False
        return True

    def points(self, variable: GridAxis) -> Vector:
        """Return a column's values on the grid, or the positions of a computed category's levels."""
        if isinstance(variable, Node):
            return np.arange(len(self.coding.factors[variable].levels or ()))
        if variable in self.steps:
            return np.array(list(self.steps[variable].values()))
        values = self.columns[variable].values
        return values if values is not None and self.is_category(variable) else np.array([self.columns[variable].mean])

    def variables(self, node: Node, fixed: Collection[GridAxis]) -> list[GridAxis]:
        """Return what a factor's value on the grid depends on, when some variables are held."""
        names = columns_in([node])
        is_apart = node in fixed or (node in self._apart and not any(name in fixed for name in names))
        return [node] if is_apart else [*names]

    def average(self, fixed: Mapping[GridAxis, Vector]) -> Array:
        """Return the average row of the design matrix, with some variables each held at one value."""
        return self._averages(fixed, {})[0]

    def term_contrasts(self, term: tuple[Node, ...]) -> Array:
        """Return a term's contrasts, averaged over the rest of the grid, as (contrasts, columns).

        A category contributes each level less the first, and a number each of its own columns.
        """
        own = {}
        for node in term:
            factor = self.coding.factors[node]
            identity = np.eye(len(factor.levels) if factor.levels else factor.width)
            own[node] = identity[:, 1:] - identity[:, :1] if factor.levels else identity
        choices = np.indices([matrix.shape[1] for matrix in own.values()]).reshape(len(own), -1)
        return self._averages({}, {node: own[node][:, choice] for node, choice in zip(own, choices, strict=True)})

    def _averages(self, fixed: Mapping[GridAxis, Vector], replaced: dict[Node, Array]) -> Array:
        """Each factor in `replaced` takes the given values, (its columns, lines); a term without one gives 0."""
        lines = max([1, *(matrix.shape[1] for matrix in replaced.values())])
        parts = []
        for product in self.coding.products:
            nodes = [node for node, _ in product]
            variables = [one for node in nodes if node not in replaced for one in self.variables(node, fixed)]
            at, size = self._cells(list(dict.fromkeys(variables)), fixed)
            columns = np.ones((1, lines, size)) * all(node in nodes for node in replaced)
            for node, reduced in product:
                values = replaced[node][:, :, None] if node in replaced else self._values(node, at, size)[:, None]
                columns = (values[int(reduced) :, None] * columns).reshape(-1, lines, size)
            parts.append(columns.mean(axis=2))
        return np.vstack(parts).T

    def _cells(self, variables: list[GridAxis], fixed: Mapping[GridAxis, Vector]) -> tuple[dict[GridAxis, Vector], int]:
        """Each variable's value in every combination of their points, and the number of those."""
        points = [fixed[one] if one in fixed else self.points(one) for one in variables]
        size = prod(map(len, points))
        cells = np.indices(list(map(len, points))).reshape(len(points), size)
        return {variable: values[cell] for variable, values, cell in zip(variables, points, cells, strict=True)}, size

    def _values(self, node: Node, at: dict[GridAxis, Vector], size: int) -> Array:
        factor = self.coding.factors[node]
        if node in at:
            return np.eye(len(factor.levels or ()))[:, codes_or_numbers(at[node])]
        scope = RowScope({name: values for name, values in at.items() if isinstance(name, str)}, np.zeros(size, int))
        place = f"On the grid of tests and contrasts, {self.coding.evaluator.place}"
        return 1.0 * factor.columns(replace(self.coding.evaluator, place=place), scope)
