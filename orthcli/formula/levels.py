"""The levels of a category: which occur in the data, in what order, and which is the reference."""

from __future__ import annotations

from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from orthcli import limits
from orthcli.caveats import Caveat
from orthcli.errors import InputError, nearest
from orthcli.formula.evaluate.categories import level_values, spelling
from orthcli.formula.evaluate.evaluator import Evaluator
from orthcli.formula.evaluate.scope import Scan, Scope
from orthcli.formula.node import Node, as_list
from orthcli.formula.values import Category, label


def learn_levels(node: Node, evaluator: Evaluator, scan: Scan, least: int = 2) -> tuple[Any, ...]:
    """Find the levels that occur, in sorted order unless the user gives another, with the reference first."""
    return levels_and_warnings(node, evaluator, scan, least)[0]


def levels_and_warnings(
    node: Node, evaluator: Evaluator, scan: Scan, least: int = 2
) -> tuple[tuple[Any, ...], tuple[Caveat, ...]]:
    """Find the levels as `learn_levels` does, with a warning if the reference may not be the one that was meant."""
    place = evaluator.place
    levels = _sorted_levels(node, evaluator, scan)
    if len(levels) < least:
        only = f'"{label(levels[0])}"' if levels else "missing"
        raise InputError(f"{place} has {node.text}, which is {only} throughout the rows used. Remove it.")
    by_name = {label(level): level for level in levels}
    names = list(by_name)
    warning = None
    if node.op == "C" and "levels" in node.options and "labels" not in node.options:
        listed = dict.fromkeys(spelling(level, by_name) for level in as_list(node.options["levels"]))
        names = [name for name in listed if name in by_name]
    if node.op == "C" and "ref" in node.options:
        reference, warning = _reference(node, names, place)
        names.remove(reference)
        names.insert(0, reference)
    elif (intended := _intended_reference(node, names)) != names[0]:
        warning = Caveat(
            "absent-reference",
            '{place} has {factor}, but no row used is "{intended}", so the reference is "{reference}".',
            place=place,
            factor=node.text,
            intended=intended,
            reference=names[0],
        )
    return tuple(by_name[name] for name in names), (warning,) if warning else ()


def too_many_parameters(place: str, cause: str) -> InputError:
    """Make the error for a formula with more columns than the limit."""
    return InputError(
        f"{place} has more parameters than the limit of {limits.PARAMETERS}, because of {cause}. "
        "If that is an id, it belongs in cluster or same(); if it is a number, do not make it a category."
    )


def _sorted_levels(node: Node, evaluator: Evaluator, scan: Scan) -> list[Any]:
    found = sorted(set().union(*scan(partial(_levels_in, node, evaluator))))
    levels = list(dict.fromkeys(level for _, level in found))
    if len(levels) > limits.PARAMETERS:
        raise too_many_parameters(evaluator.place, node.text)
    source = node
    while source.op in ("I", "C") and "labels" not in source.options:
        source = source.args[0]
    # These three number their levels as each part of the data meets them, so their codes give no order.
    if source.op in ("ifelse", "as.character"):
        return sorted(levels)
    if source.op == "interaction":
        order = _combinations(source, evaluator, scan)
        return sorted(levels, key=order.__getitem__)
    return levels


def _levels_in(node: Node, evaluator: Evaluator, scope: Scope) -> set[tuple[float, Any]]:
    """Each level with its sort key. One more than the limit is enough to refuse."""
    values = evaluator.value(node, scope)
    if isinstance(values, Category):
        codes = pd.unique(values.codes)
        return {(code, str(values.levels[code])) for code in codes[codes >= 0][: limits.PARAMETERS + 1].tolist()}
    if values.ndim > 1:
        evaluator.single(node, scope)  # refuses it
    numbers = pd.unique(level_values(values, node))
    return {(number, number) for number in numbers[~np.isnan(numbers)][: limits.PARAMETERS + 1].tolist()}


def _combinations(node: Node, evaluator: Evaluator, scan: Scan) -> dict[str, int]:
    """The rank of every level that interaction() could have. As in R, the first argument varies fastest."""
    parts = [[label(level) for level in learn_levels(arg.inner, evaluator, scan, least=1)] for arg in node.args]
    if prod(map(len, parts)) > limits.PARAMETERS**2:
        raise too_many_parameters(evaluator.place, node.text)
    separator = label(node.options.get("sep", "."))
    names = dict.fromkeys(separator.join(reversed(chosen)) for chosen in product(*reversed(parts)))
    return {name: rank for rank, name in enumerate(names)}


def _intended_reference(node: Node, names: list[str]) -> str:
    """The first of the levels that the user has listed, which may not occur."""
    if node.op != "C" or "levels" not in node.options:
        return names[0]
    if "labels" not in node.options:
        return spelling(as_list(node.options["levels"])[0], names)
    labels = as_list(node.options["labels"])
    return label(labels[0]) if len(labels) > 1 else names[0]


def _reference(node: Node, names: list[str], place: str) -> tuple[str, Caveat | None]:
    """The reference level, and any warning. A number is a level here if it can be, and a position in R."""
    by_value = spelling(node.options["ref"], names)
    position = node.options["position"]
    by_position = names[int(position) - 1] if position in range(1, len(names) + 1) else None
    facts = {"place": place, "factor": node.text, "by_value": by_value, "by_position": by_position}
    if by_value in names:
        if by_position in (None, by_value):
            return by_value, None
        return by_value, Caveat(
            "reference-by-value",
            "{place} has {factor}, so the reference is the value {by_value}. R would read an unquoted number as a "
            'position, and take "{by_position}". To say which you mean, write ref="{by_value}" or ref="{by_position}".',
            **facts,
        )
    if by_position is None:
        raise InputError(
            f'{place} has {node.text}, but "{by_value}" is not in the rows used. {nearest(by_value, names)}'
        )
    return by_position, Caveat(
        "reference-by-position",
        "{place} has {factor}, and no level is {by_value}, so that is taken as a position, as in R: the reference is "
        '"{by_position}". To confirm it, write ref="{by_position}".',
        **facts,
    )
