"""A user's own pair matrix, matched to the data's rows."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from orthcli.arrays import Array, ranges, starts_of
from orthcli.caveats import Caveat
from orthcli.data.table import ColumnRequest, Table
from orthcli.design.association.pair_formula import triangular
from orthcli.design.rows.rows import Rows
from orthcli.design.specification import Specification
from orthcli.errors import InputError, counted, quoted
from orthcli.formula.formula import Formula
from orthcli.formula.node import column
from orthcli.formula.values import Category, Vector, from_series, is_missing


def match_pairs(
    rows: Rows, table: Table, spec: Specification, notes: list[str], warnings: list[Caveat]
) -> tuple[Rows, dict[str, Vector], Formula]:
    """Find each pair's line in the user's file, by two columns of times or else by the order of the rows.

    Return the rows with the variables that find a pair, the file's columns in our order of pairs, and their formula.
    """
    assert spec.pairs is not None
    config, place = spec.config, spec.place("association.pairs")
    ids = {name.casefold() for name in config.cluster}
    # R's write.csv adds a column of row names, whose header is blank.
    others = [
        name for name in spec.pairs.columns if name and name.casefold() not in ids and not name.startswith("Unnamed: ")
    ]
    whole = spec.pairs.table(ColumnRequest({}, dict.fromkeys(others, place), dict.fromkeys(config.cluster, place)))
    data, lines = _keys(table, spec), _keys(whole, spec)
    if len(unknown := np.flatnonzero(~lines.isin(data))):
        raise InputError(
            f'{place}: row {unknown[0] + 1} of {whole.name} is for cluster "{lines[unknown[0]]}", '
            f"which {table.name} does not have. Make the pairs file from this data."
        )

    position = np.arange(len(rows.lines)) - np.repeat(rows.starts, rows.sizes)
    # The later and the earlier row of every pair, in our order.
    pairs = np.array([np.repeat(np.arange(len(position)), position), ranges(rows.starts[rows.cluster], position)])
    named = _named_times(whole, others, spec)
    times = _guessed_times(whole, table, lines, others, spec) if named is None else named
    if times:
        line = _by_times(rows, pairs, table, whole, times, spec)
    else:
        line = _by_order(rows, pairs, data, lines, whole.name, place)

    formula = spec.association or Formula(place, tuple((column(name),) for name in others if name not in times))
    if not formula.terms:
        raise InputError(
            f"{place}: {whole.name} has no columns of pair covariates. Add one; a column of 1s is an intercept."
        )
    leaves = replace(spec, association=formula).pair_leaves()
    used = [leaf.value for leaf in leaves if leaf.op == "column" and spec.in_pairs_file(leaf.value)]
    columns = {}
    for name, series in spec.pairs.table(ColumnRequest(dict.fromkeys(used, formula.place), {}, {})).values.items():
        columns[name] = from_series(series)[line]
        if len(gaps := np.flatnonzero(is_missing(columns[name]))):
            raise InputError(f'{place}: "{name}" is missing in row {line[gaps[0]] + 1} of {whole.name}. Fill it in.')
    first_pair = np.repeat(starts_of(rows.sizes * (rows.sizes - 1) // 2), rows.sizes)
    if times and named is None:
        guess = Caveat(
            "pair-times-guessed",
            "Pairs in {file} were matched by the times in {columns:quoted}. That is a guess from their values: "
            "confirm or change it with pair_times.",
            file=whole.name,
            columns=times,
        )
        warnings.append(guess)
    else:
        how = f"the times in {quoted(times)}" if times else "the order of the data's rows"
        notes.append(f"Pairs in {whole.name} were matched by {how}.")
    return rows.with_variables(position=position, first_pair=first_pair), columns, formula


def _keys(table: Table, spec: Specification) -> pd.Index:
    texts = [table.labels[name].astype(str) for name in spec.config.cluster]
    return pd.Index(sum((" / " + text for text in texts[1:]), texts[0]))


def _comparable(series: pd.Series) -> Array:
    values = from_series(series)
    return np.asarray(values.levels, object)[values.codes] if isinstance(values, Category) else values


def _named_times(whole: Table, others: list[str], spec: Specification) -> list[str] | None:
    """The two columns that name each pair, if the config or their own names say which."""
    time, given = spec.config.time, spec.config.association.pair_times
    if given is not None or time is None:
        return [_column(name, whole, spec) for name in given or []]
    pattern = rf"({re.escape(time)}|time|t)[ _.]?[12jkab]"
    named = [name for name in others if re.fullmatch(pattern, name, re.IGNORECASE)]
    return named if len(named) == 2 else None


def _guessed_times(whole: Table, table: Table, lines: pd.Index, others: list[str], spec: Specification) -> list[str]:
    """The two columns whose values could name each pair, among those that the formula does not use."""
    known = pd.unique(_comparable(table.values[spec.config.time]))
    used = {leaf.value.casefold() for leaf in spec.pair_leaves() if leaf.op == "column"}
    values = {name: _comparable(whole.values[name]) for name in others if name.casefold() not in used}
    timelike, found = [name for name in values if pd.Index(values[name]).isin(known).mean() > 0.8], []
    for one, other in combinations(timelike, 2):
        distinct = ~pd.MultiIndex.from_arrays([lines, values[one], values[other]]).duplicated()
        if (distinct & (values[one] != values[other])).mean() > 0.9:
            found.append([one, other])
    if len(found) > 1:
        raise InputError(
            f"{spec.place('association.pairs')}: either {quoted(found[0])} or {quoted(found[1])} could be the times of "
            "each pair. Name the right two with pair_times, or write pair_times: [] if the pairs are in row order."
        )
    return found[0] if found else []


def _column(name: str, whole: Table, spec: Specification) -> str:
    assert spec.pairs is not None
    spec.pairs.table(ColumnRequest({}, {name: spec.place("association.pair_times")}, {}))  # refuses a misspelt one
    return next(other for other in whole.values if other.casefold() == name.strip().casefold())


def _by_times(rows: Rows, pairs: Array, table: Table, whole: Table, times: list[str], spec: Specification) -> Array:
    place, time = spec.place("association.pairs"), _comparable(table.values[spec.config.time])
    data, lines = _keys(table, spec), _keys(whole, spec)
    visits = pd.MultiIndex.from_arrays([data, time])
    kept = np.flatnonzero(pd.notna(time))
    if (twice := visits[kept].duplicated()).any():
        row = kept[twice.argmax()]
        raise InputError(
            f"{place} names pairs by their times, but cluster {data[row]} has a time twice (row {row + 1} of "
            f"{table.name}). Remove the repeat, or list the pairs in row order with pair_times: []."
        )
    named = [_comparable(whole.values[name]) for name in times]
    ends = [visits[kept].get_indexer(pd.MultiIndex.from_arrays([lines, values])) for values in named]
    strange = [~pd.Index(values).isin(pd.Index(pd.unique(time))) for values in named]
    if len(bad := np.flatnonzero(strange[0] | strange[1] | ((ends[0] == ends[1]) & (ends[0] >= 0)))):
        raise InputError(
            f"{place}: row {bad[0] + 1} of {whole.name} does not name two different times of the data. Correct it."
        )
    # A line for a visit that this cluster missed is not needed, and does no harm.
    useful = np.flatnonzero((ends[0] >= 0) & (ends[1] >= 0))
    keys = pd.Index(triangular(kept[ends[0][useful]], kept[ends[1][useful]], diagonal=False))
    if keys.has_duplicates:
        raise InputError(
            f"{place}: row {useful[keys.duplicated().argmax()] + 1} of {whole.name} repeats a pair. Keep one."
        )
    found = keys.get_indexer(triangular(rows.lines[pairs[0]], rows.lines[pairs[1]], diagonal=False))
    if len(absent := np.flatnonzero(found < 0)):
        where = rows.describe_pair(*pairs[:, absent[0]])
        raise InputError(f"{place}: {whole.name} has no row for a pair of {where}. Add one for each pair.")
    return useful[found]


def _by_order(rows: Rows, pairs: Array, data: pd.Index, lines: pd.Index, name: str, place: str) -> Array:
    """Pairs (1,2), (1,3), … of all the data's rows, or of the complete ones, whichever the counts fit."""
    cluster, clusters = pd.factorize(data)
    of_line = clusters.get_indexer(lines)
    have = np.bincount(of_line, minlength=len(clusters))
    for among in (np.arange(len(data)), np.sort(rows.lines)):
        n = np.bincount(cluster[among], minlength=len(clusters))
        if (have == n * (n - 1) // 2).all():
            rank = np.zeros(len(data), int)
            rank[among] = pd.Series(cluster[among]).groupby(cluster[among]).cumcount()
            low, high = np.sort(rank[rows.lines[pairs]], axis=0)
            own = cluster[rows.lines[pairs[0]]]
            offset = low * (2 * n[own] - low - 1) // 2 + high - low - 1
            return np.argsort(of_line, kind="stable")[starts_of(have)[own] + offset]
    n = np.bincount(cluster)
    wrong = int((have != n * (n - 1) // 2).argmax())
    raise InputError(
        f"{place}: {name} has {counted(have[wrong], 'row')} for cluster {clusters[wrong]}, whose "
        f"{counted(n[wrong], 'row')} of data make {counted(n[wrong] * (n[wrong] - 1) // 2, 'pair')}. "
        "Give one row for each pair, or name the pairs by two columns of times with pair_times."
    )
