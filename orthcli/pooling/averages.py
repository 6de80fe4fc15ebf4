"""Averages over the imputations, of whatever has no variance to pool."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from orthcli.arrays import Array
from orthcli.caveats import Caveat
from orthcli.diagnostics.diagnose import RowChanges


def average(each: list[Any]) -> Any:
    """Average numbers and arrays, in any tuples and dicts that hold them. Lists of names or warnings are joined."""
    first = each[0]
    if isinstance(first, RowChanges):
        return _average_rows(each)
    if isinstance(first, np.ndarray):
        return np.mean(each, axis=0)
    if isinstance(first, tuple):
        return tuple(average(list(own)) for own in zip(*each, strict=True))
    if isinstance(first, dict):
        return {key: average([one[key] for one in each if key in one]) for key in first}
    if all(one == first for one in each):
        return first
    if isinstance(first, list) and all(isinstance(item, str | Caveat) for one in each for item in one):
        return list(dict.fromkeys(item for one in each for item in one))
    return np.mean(each, axis=0).tolist()


def joined_warnings(each: list[list[Caveat]]) -> list[Caveat]:
    """Give each warning once. One that only some imputations give, or give with other numbers, says so."""
    counts = Counter(warning for warnings in each for warning in dict.fromkeys(warnings))
    joined: dict[object, Caveat] = {}
    for warning, count in counts.items():
        if count == len(each):
            joined[warning] = warning
        else:
            partial = Caveat(warning.code, "In some imputations: " + warning.sentence, **warning.facts)
            joined.setdefault(warning.subject, partial)
    return list(joined.values())


def _average_rows(each: list[RowChanges]) -> RowChanges:
    """Average each observation's line, and name it as the first imputation does.

    An imputed count may have events in some imputations only. Such a line is averaged where it exists.
    """
    first = each[0]
    keys = [2 * one.visit + 1 - one.named.get("outcome", 1) for one in each]  # a row's events precede its failures
    lines = np.unique(np.concatenate(keys))
    in_first = np.unique(first.visit, return_index=True)[1][lines // 2]
    order = np.argsort(first.named["row"][in_first], kind="stable")
    places = [np.searchsorted(lines, own) for own in keys]

    def total(values: list[Array]) -> Array:
        sums = np.zeros((*values[0].shape[:-1], len(lines)))
        for place, own in zip(places, values, strict=True):
            sums[..., place] += own
        return sums[..., order]

    named = {name: values[in_first[order]] for name, values in first.named.items()}
    if "outcome" in named:
        named["outcome"] = 1 - lines[order] % 2
        named["count"] = total([one.named["count"] for one in each]) / len(each)
    imputations = total([np.ones(len(own)) for own in keys])
    return RowChanges(
        named=named,
        visit=lines[order] // 2,
        change=total([one.change for one in each]) / imputations,
        beside=total([one.beside for one in each]) / imputations,
    )
