"""Contrasts on the link's scale: the levels of one column compared, within each level of others."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from math import log2, prod

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.config.schema import Contrast
from orthcli.design.design import Design
from orthcli.errors import InputError, counted, listing, nearest
from orthcli.formula.labels import columns_in_words, factor_in_words
from orthcli.formula.node import Node, columns_in
from orthcli.formula.values import Vector
from orthcli.inference.estimand import Estimand
from orthcli.inference.estimates import Estimates
from orthcli.inference.grid import MOST_VALUES, Grid, GridAxis, named_values
from orthcli.inference.tests.hypotheses import in_parameters

MOST_LINES = 5_000
NEAR = 1e-6  # the step of a numerical slope, as a share of the column's range
COLUMNS = [
    *("compare", "level", "versus", "by", "estimate", "std_error", "statistic", "df", "p_value", "p_adjusted"),
    *("conf_low", "conf_high", "ratio", "ratio_low", "ratio_high"),
    *("label", "by_label", "outcome_level", "entry", "note"),
]


@dataclass(frozen=True)
class PlannedContrast:
    """One entry of the config's `contrasts`: its lines, and the combination of the parameters that each is."""

    lines: list[dict[str, str]]
    matrix: Array
    adjust: str


@dataclass(frozen=True)
class _Levels:
    """A column of the grid, level by level, with the model's reference first."""

    name: str
    variable: GridAxis
    points: list[Vector]
    texts: list[str]
    subject: str  # the column in words
    words: list[str]


def planned_contrasts(design: Design, grid: Callable[[], Grid]) -> list[PlannedContrast]:
    """Work out the config's contrasts. It needs no fit, so a wrong one is refused before the work starts."""
    entries = design.spec.config.contrasts or []
    place = design.spec.document.place
    return [_comparisons(entry, grid(), place(("contrasts", number))) for number, entry in enumerate(entries)]


def _column(name: str, grid: Grid, place: str) -> str:
    if name in grid.columns:
        return name
    known = {node.title.casefold(): own[0] for node in grid.coding.factors if len(own := columns_in([node])) == 1}
    known |= {column.casefold(): column for column in grid.columns}
    if name.casefold() in known:
        return known[name.casefold()]
    advice = nearest(name, grid.columns) or "The mean has no columns."
    raise InputError(f'{place} names "{name}", which is not a column in {grid.coding.formula.place}. {advice}')


def _each_value(name: str, grid: Grid) -> _Levels:
    """A column with a level for each of its values."""
    values = grid.columns[name].values
    assert values is not None
    named = named_values(grid.design, name, values)
    order = np.unique(named.codes, return_index=True)[1]  # values that share a label are one level
    points = [values[at : at + 1] for at in order]
    texts, words = [named.texts[at] for at in order], [named.words[at] for at in order]
    return _Levels(name, name, points, texts, grid.design.words.variable(name), words)


def _level_words(node: Node, grid: Grid) -> list[str]:
    """The levels of a computed category, or of a condition."""
    factor, prefix = grid.coding.factors[node], f"{factor_in_words(node, grid.design.words)}: "
    if factor.levels is None:
        return ["no", "yes"]
    return [text.removeprefix(prefix) for text in columns_in_words(factor, False, grid.design.words)]


def _each_step(name: str, grid: Grid) -> _Levels:
    """A number that enters only through cut() or conditions, with a level for each step."""
    nodes = grid.factors_of(name)
    subjects = [factor_in_words(node, grid.design.words) for node in nodes]
    levels = [_level_words(node, grid) for node in nodes]
    points: list[Vector] = [np.array([value]) for value in grid.steps[name].values()]
    if len(nodes) == 1:
        texts = [levels[0][code] for (code,) in grid.steps[name]]
        return _Levels(name, name, points, texts, subjects[0], texts)
    texts = []
    for codes in grid.steps[name]:
        parts = [
            f"{subject}: {own[code]}" if node in grid.categories else subject
            for node, subject, own, code in zip(nodes, subjects, levels, codes, strict=True)
            if code or node in grid.categories
        ]
        texts.append(" and ".join(parts) or "the rest")
    return _Levels(name, name, points, texts, grid.design.words.variable(name), texts)


def _by_levels(name: str, grid: Grid, place: str) -> _Levels:
    """The levels to compare within: those of a cut(), or else each value, if they are few."""
    values = grid.columns[name].values
    computed = [node for node in grid.categories if columns_in([node]) == [name]]
    are_few = values is not None and len(values) <= MOST_VALUES
    if name in grid.steps and (computed or not are_few):
        return _each_step(name, grid)
    if are_few or grid.is_category(name):
        return _each_value(name, grid)
    if not computed:
        raise InputError(
            f'{place} is by "{name}", which has more than {MOST_VALUES} values. Group it with cut() in the mean, or '
            "use `orth predict --at`."
        )
    texts = _level_words(computed[0], grid)
    points: list[Vector] = [np.array([index]) for index in range(len(texts))]
    return _Levels(name, computed[0], points, texts, factor_in_words(computed[0], grid.design.words), texts)


def _comparisons(entry: Contrast, grid: Grid, place: str) -> PlannedContrast:
    name, *by_names = (_column(one, grid, place) for one in (entry.compare, *entry.by))
    if len({name, *by_names}) <= len(by_names):
        raise InputError(f"{place} names one column twice. Compare a column within the levels of others.")
    by = [_by_levels(one, grid, place) for one in by_names]
    differences = _between_levels(name, entry, grid) if grid.has_levels(name) else [_slope(name, entry, grid, place)]
    if (count := len(differences) * prod(len(one.points) for one in by)) > MOST_LINES:
        raise InputError(
            f"{place} makes {counted(count, 'comparison')}, and the limit is {MOST_LINES:,}. Use fewer columns in by."
        )

    lines, rows, note = [], [], _where_it_holds(name, by, grid)
    for chosen in product(*(range(len(one.points)) for one in by)):
        cell = list(zip(by, chosen, strict=True))
        fixed = {one.variable: one.points[index] for one, index in cell}
        where = {
            "by": ", ".join(f"{one.name}={one.texts[index]}" for one, index in cell),
            "by_label": ", ".join(f"{one.subject}: {one.words[index]}" for one, index in cell),
        }
        for described, difference in differences:
            for outcome_level, row in _by_outcome_level(grid.design, difference(fixed)):
                lines.append({"compare": name, **described, **where, "outcome_level": outcome_level, "note": note})
                rows.append(row)
    if not np.any(rows):
        raise InputError(
            f'{place} compares "{name}", which enters the mean only in steps, and so has no slope. Make the steps a '
            "category, with C() or cut()."
        )
    return PlannedContrast(lines, np.array(rows), entry.adjust)


def _mean_in_words(name: str, grid: Grid) -> str:
    mean = grid.columns[name].mean
    if name in grid.design.data.dates:
        return grid.design.selected.value_as_text(name, round(mean))
    return f"{mean:.4g}" if abs(mean) < 1000 else f"{mean:.1f}"


def _where_it_holds(name: str, by: list[_Levels], grid: Grid) -> str:
    """Say what became of each column that the compared one interacts with."""
    words, fixed = grid.design.words, [name, *(one.variable for one in by)]
    nodes = [node for term in grid.coding.formula.terms if name in columns_in(term) for node in term]
    others = [one for node in nodes for one in grid.variables(node, fixed) if one not in fixed]
    averaged, held = [], []
    for one in dict.fromkeys(others):
        if isinstance(one, Node):
            averaged.append(factor_in_words(one, words))
        elif grid.has_levels(one):
            averaged.append(words.variable(one))
        else:
            held.append(f"{words.variable(one)} at its mean of {_mean_in_words(one, grid)}")
    sentences = [f"Averaged with equal weights over the levels of {listing(averaged, most=12)}."] if averaged else []
    if held:
        sentences.append(f"Taken with {listing(held, most=12)}.")
    if apart := [words.variable(one.name) for one in by if one.name not in columns_in(nodes)]:
        sentences.append(
            f"The mean has no interaction of {words.variable(name)} with {listing(apart, last='or')}, so it takes "
            "the comparison to be the same at each level."
        )
    return " ".join(sentences)


# A comparison in words, with the function that gives its row of the design matrix within one cell.
Difference = tuple[dict[str, str], Callable[[dict[GridAxis, Vector]], Array]]


def _between_levels(name: str, entry: Contrast, grid: Grid) -> list[Difference]:
    levels = _each_step(name, grid) if name in grid.steps else _each_value(name, grid)

    def between(base: int, other: int) -> Difference:
        label = f"{levels.subject}: {levels.words[other]} vs {levels.words[base]}"
        described = {"level": levels.texts[other], "versus": levels.texts[base], "label": label}
        start, end = levels.points[base], levels.points[other]
        return described, lambda fixed: grid.average(fixed | {name: end}) - grid.average(fixed | {name: start})

    places = range(len(levels.points))
    pairs = {"reference": product([0], places[1:]), "all": combinations(places, 2), "consecutive": pairwise(places)}
    return [between(base, other) for base, other in pairs[entry.pairs]]


def _slope(name: str, entry: Contrast, grid: Grid, place: str) -> Difference:
    """The derivative at the column's mean, by a central difference."""
    if entry.pairs != "reference":
        raise InputError(
            f'{place} has pairs: {entry.pairs}, but "{name}" is a number, whose contrast is its slope. Remove '
            f"pairs, or write C({name}) in the mean."
        )
    column, at_mean = grid.columns[name], _mean_in_words(name, grid)
    if column.low == column.high:
        raise InputError(f'{place} compares "{name}", which is {at_mean} in every row used. Compare another column.')

    def chord(start: float, end: float, fixed: dict[GridAxis, Vector]) -> Array:
        first, last = (grid.average(fixed | {name: np.array([x])}) for x in (start, end))
        return (last - first) / (end - start)

    mean = column.mean
    step = 2.0 ** round(log2(NEAR * (column.high - column.low)))  # a power of 2 adds to the mean exactly
    left, right = (chord(mean, mean + side, {}) for side in (-step, step))
    far = np.array([chord(mean, (mean + end) / 2, {}) for end in (column.low, column.high)])
    tolerance = 1e-3 * np.abs([left, right, *far]).max(axis=0)
    if (np.abs(left - right) > tolerance + 1e-6 * tolerance.max()).any():
        raise InputError(
            f'{place} compares "{name}", but the model jumps or bends at its mean, {at_mean}, and so has no one slope '
            "there. Write the slope that you want under tests."
        )
    text = f"{grid.design.words.variable(name)}: per {grid.design.selected.units.get(name, 'unit').removesuffix('s')}"
    if (np.abs(far - left) > tolerance).any():
        text += f", at its mean of {at_mean}"
    return {"level": "", "versus": "", "label": text}, lambda fixed: chord(mean - step, mean + step, fixed)


def _by_outcome_level(design: Design, row: Array) -> list[tuple[str, Array]]:
    """One line, unless a categorical outcome's comparison differs from level to level."""
    lines = in_parameters(design, row[None])[:, 0]
    family, words = design.model.mean.family, design.outcome.level_labels
    if not family.categorical or (family.ordered and np.allclose(lines, lines[0], 0, 1e-12)):
        return [("", lines[0])]
    texts = [f"above {one}" for one in words[:-1]] if family.ordered else [f"{one} vs {words[0]}" for one in words[1:]]
    return list(zip(texts, lines, strict=True))


def adjusted(p_values: Array, method: str) -> Array:
    """Adjust p-values for their number, by Bonferroni's or by Holm's method."""
    count = np.count_nonzero(~np.isnan(p_values))
    if method != "holm":
        return np.minimum(p_values * (count if method == "bonferroni" else 1), 1)
    order = np.argsort(p_values)
    result = np.empty(len(p_values))
    result[order] = np.maximum.accumulate(p_values[order] * (count - np.arange(len(order))))
    return np.minimum(result, 1)


def contrast_table(planned: list[PlannedContrast], estimates: Estimates) -> pd.DataFrame:
    """Return the lines of contrasts.csv."""
    tables = []
    for number, entry in enumerate(planned, 1):
        found = estimates.lines(Estimand.linear(entry.matrix), tested=True)
        numbers = found.columns("estimate", "std_error", "statistic", "df", "p_value", "conf")
        numbers["p_adjusted"] = adjusted(found.p_value, entry.adjust)
        numbers |= found.ratio_columns("mean" in estimates.design.ratio_names)
        tables.append(pd.DataFrame(entry.lines).assign(**numbers, entry=number)[COLUMNS])
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)
