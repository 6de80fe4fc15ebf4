"""Signs that a cluster's rows do not belong together: they are several imputations, or its id starts again.

Either gives plausible numbers, which are wrong.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import scipy  # scipy.special loads on first use, which the commonest fit avoids

from orthcli.arrays import Array
from orthcli.caveats import Caveat
from orthcli.data.names import (
    ARM,
    IMPUTATION,
    INNER,
    MATCHED,
    MAY_MEAN_OTHERWISE,
    ONLY_IF_COPIES,
    PLACES,
    TIME,
    TRAIT,
    VISITED,
    is_named,
    numbers_imputations,
)
from orthcli.data.table import Table, joined_codes, turns
from orthcli.data.types.column import loose, text_of
from orthcli.design.specification import Specification
from orthcli.execution.parts import Parts
from orthcli.formula.node import columns_in

MOST = 0.5  # of the ids, for a pattern to be the file's rule and not a few movers or slips
FEW = 0.1
COPIED = 0.7  # of the outcomes of later imputations, which are those that were observed
LEVEL = 0.01  # of the test that an id's outcomes agree from group to group


def merged_warnings(tables: Parts[Table], spec: Specification, file: str) -> Iterator[Caveat]:
    """Warn of imputations that are not pooled, or else of ids that start again under another column."""
    names = tables.map(lambda table: list(table.clues))[0]
    if not spec.config.imputation and (name := _imputation_column(tables, spec, names)):
        yield Caveat(
            "unpooled-imputations",
            'The column "{column}" of {file} numbers imputations, and this fit takes several of them for one data '
            "set, which is wrong. Add imputation: {column} to pool them{also}.",
            also=", and take it out of cluster" if loose(name) in map(loose, spec.config.cluster) else "",
            file=file,
            column=name,
        )
        return
    suspects = {}
    for name in filter(partial(_may_hold_clusters, spec), names):
        ids, units, recurring, elsewhere = tables.total(_recurrence, spec, name)
        if recurring > FEW * ids and units - ids > MOST * elsewhere:
            suspects[name] = {"ids": int(ids), "recurring": int(recurring), "units": int(units)}
    if suspects:
        name = max(suspects, key=lambda name: (_is_named_as_outer(spec, name), suspects[name]["units"]))
        yield Caveat(
            "ids-restart",
            'Of the {ids:,} ids of {cluster:quoted}, {recurring:,} recur under different values of "{column}", and '
            "each is fitted as one cluster. That is right if each id is one and the same throughout, as in a "
            "crossover. If the ids start again in each {column}, there are {units:,} clusters: write cluster: "
            "[{column}, {keys}].",
            cluster=spec.config.cluster,
            column=name,
            keys=", ".join(spec.config.cluster),
            **suspects[name],
        )


def _imputation_column(tables: Parts[Table], spec: Specification, names: list[str]) -> str | None:
    def rows_of_each(table: Table, name: str) -> Counter[str]:
        return +Counter({text_of(value): rows for value, rows in table.clues[name].value_counts().items()})

    def ids_and_those_in_all(table: Table, name: str, numbers: int) -> Array:
        found = _values_in_each(_ids(table, spec), _codes(table.clues[name]))
        return np.array([len(found), np.count_nonzero(found == numbers)])

    modelled = {*columns_in(node for node, _ in spec.row_expressions()), spec.config.time or ""} - set(spec.mean.dot)
    for name in filter(partial(is_named, f"{IMPUTATION}|{ONLY_IF_COPIES}"), names):
        if not numbers_imputations(name, rows := tables.total(rows_of_each, name)):
            continue
        if not is_named(f"{MAY_MEAN_OTHERWISE}|{ONLY_IF_COPIES}", name):
            return name
        if loose(name) in map(loose, modelled):
            continue
        if is_named(ONLY_IF_COPIES, name) or loose(name) in map(loose, spec.config.cluster):
            later, copied = tables.total(_copied_rows, spec, name)
            if copied > COPIED * later:
                return name
        else:
            ids, in_all = tables.total(ids_and_those_in_all, name, len(rows))
            if in_all > MOST * ids:
                return name
    return None


def _copied_rows(table: Table, spec: Specification, name: str) -> Array:
    """Count an id's rows under its later values of a column, and those that repeat an earlier one's outcome."""
    keys = [table.labels[key] for key in spec.config.cluster if loose(key) != loose(name)]
    if not (keys and len(table)):
        return np.zeros(2, int)
    ids = joined_codes(*keys)
    turn = turns(ids, table.clues[name])
    if not turn.any():  # a row each, so the column may only number the measurements
        return np.zeros(2, int)
    outcome = table.values[columns_in([spec.response])[0]]
    return np.array([len(table) - 1 - joined_codes(ids, turn, *more).max() for more in ([], [outcome])])


def _may_hold_clusters(spec: Specification, name: str) -> bool:
    """Whether the names leave it open that a cluster lies within one value of a column."""
    config, cluster = spec.config, spec.config.cluster[-1]
    inner = [*config.cluster, *(config.association.within or []), config.association.role or "", config.time or ""]
    inner += _crossed_with_cluster(spec)
    if loose(name) in map(loose, [*inner, *spec.outcome_columns]) or is_named(TIME, cluster):
        return False
    if _is_named_as_outer(spec, name):
        return True
    is_peer = _level(name) == _level(cluster)  # such as a hospital and a clinic, or two names that say nothing
    return is_peer and not (is_named(f"{TIME}|{INNER}", name) or is_named(MATCHED, cluster))


def _crossed_with_cluster(spec: Specification) -> list[str]:
    """The column, such as the item, that `sandwich_by` says is crossed with the cluster's own."""
    columns = spec.config.inference.sandwich_by or []
    others = [name for name in columns if loose(name) not in map(loose, spec.config.cluster)]
    return others if len(others) < len(columns) else []


def _is_named_as_outer(spec: Specification, name: str) -> bool:
    """Whether a column is one that a cluster cannot change: a larger place, or an individual's arm or trait."""
    cluster = spec.config.cluster[-1]
    is_individual = _level(cluster) == len(PLACES) and not (is_named(MATCHED, cluster) or spec.has_trials)
    return _level(name) < _level(cluster) or (is_individual and is_named(f"{ARM}|{TRAIT}", name))


def _level(name: str) -> int:
    """A place's level, from the largest. Any other name comes after them all."""
    return next((level for level, pattern in enumerate(PLACES) if is_named(pattern, name)), len(PLACES))


def _recurrence(table: Table, spec: Specification, name: str) -> Array:
    """Count a part's ids, its units, the ids that seem to start again, and the units outside the largest group.

    A group is a value of the column, and a unit is an id within a group.
    """
    if not len(table):
        return np.zeros(4, int)
    ids, group = _ids(table, spec), _codes(table.clues[name])
    groups_of_each = _values_in_each(ids, group)
    recurring = np.count_nonzero(groups_of_each > 1)
    if not recurring or _ids_are_genuine(table, spec, name, ids):
        return np.array([len(groups_of_each), len(groups_of_each), 0, 0])
    units = np.maximum(groups_of_each, 1).sum()
    return np.array([len(groups_of_each), units, recurring, units - _values_in_each(group + 1, ids).max()])


def _ids_are_genuine(table: Table, spec: Specification, name: str, ids: Array) -> bool:
    """Whether anything shows that an id which recurs under a column is one cluster all the same."""

    def is_of_the_id(series: pd.Series) -> bool:
        codes = _codes(series)
        return bool(codes.max() > 0 and _values_in_each(ids, codes).max() == 1)

    group, is_outer = table.clues[name], _is_named_as_outer(spec, name)
    is_apart = _runs(ids) > (1 + FEW) * (ids.max() + 1)  # a crossover's file keeps each id's rows together
    if not (is_outer or is_apart):
        return True
    units = joined_codes(ids, group)
    if units.max() + 1 > (1 - FEW) * len(units):  # a row each, so the column may only say where it was measured
        return True
    if any(_repeats(ids, [table.labels[item]]) < FEW / 2 for item in _crossed_with_cluster(spec)):
        return True  # two individuals with one id would both have met some item
    named = [series for other, series in table.clues.items() if is_named(TIME, other)]
    times = [table.values[spec.config.time]] if spec.config.time else named
    if _repeats(ids, times) < FEW / 2 and not any(is_named(".*date", str(time.name)) for time in times):
        return True  # two individuals with one id would both be seen at some time, though not on one date
    if not is_outer and not _is_laid_out_as_outer(_codes(group), units, times):
        return True
    if is_named(f"{ARM}|{TRAIT}", name) and _repeats(units, times):
        return True  # a unit is no individual, but one arm of a centre, say
    if any(is_of_the_id(series) for other, series in table.clues.items() if is_named(f"{TRAIT}|age", other)):
        return True
    traits = [_codes(series) for other, series in table.clues.items() if is_named(TRAIT, other) and other != name]
    if is_outer and any(
        _values_in_each(units, trait).max() == 1 < np.quantile(_values_in_each(ids, trait), 1 - FEW) for trait in traits
    ):
        return False  # many ids change their sex, say, and no unit does
    # An arm may follow from the number alone, as where the first six cows of each farm are treated.
    shared = [series for _, series in table.values.items() if is_of_the_id(series)]
    if shared and is_named(VISITED, name):
        return True
    outcome = table.values[columns_in([spec.response])[0]]
    y = outcome.astype(float) if outcome.dtype == float else pd.Series(_codes(outcome)).where(lambda codes: codes >= 0)
    p_ids, p_units = _outcome_tests(y.to_numpy(), ids, units, joined_codes(group, *shared))
    # A weak association hides that an id's units agree. So a name that may mislead needs them to differ as well.
    is_sure = is_outer and (is_apart or bool(spec.config.time) or not is_named(f"{ARM}|{VISITED}", name))
    return p_ids < LEVEL or (not is_sure and p_units > LEVEL)


def _is_laid_out_as_outer(group: Array, units: Array, times: list[pd.Series]) -> bool:
    """Whether each value of a column holds several ids, and tells their visits apart or else is one run of the file."""
    groups = group.max() + 1
    if units.max() + 1 < 2 * groups:
        return False
    return _repeats(units, times) < FEW / 2 if times else _runs(group) == groups


def _runs(codes: Array) -> int:
    return 1 + int(np.count_nonzero(np.diff(codes)))


def _repeats(ids: Array, times: list[pd.Series]) -> float:
    """The share of the rows whose id has had their time already."""
    return float(1 - (joined_codes(ids, *times).max() + 1) / len(ids))


def _outcome_tests(y: Array, ids: Array, units: Array, peers: Array) -> tuple[float, float]:
    """The p-values of a nested analysis of variance, about the peers' means: of the ids, and of an id's units."""
    rows = pd.DataFrame({"y": y, "id": ids, "peers": peers}).dropna()
    by_unit = rows.groupby(units[rows.index])
    means = by_unit.mean()
    centred = means.y - means.groupby("peers").y.transform("mean")
    of_id = centred.groupby(means.id).transform("mean")
    df_ids, df_units = means.id.nunique() - 1, len(means) - means.id.nunique() - means.peers.nunique() + 1
    df_rows, of_units = len(rows) - len(means), ((centred - of_id) ** 2).sum()
    if min(df_ids, df_units, df_rows) < 1 or not of_units:
        return 0.0, 1.0
    between_ids, between_units = (of_id**2).sum() / df_ids, of_units / df_units
    within_units = ((rows.y - by_unit.y.transform("mean")) ** 2).sum() / df_rows
    by_chance = within_units * (1 / by_unit.size()).mean()  # the variance of a unit's mean, if its rows are unrelated
    p_units = scipy.special.fdtrc(df_units, df_rows, between_units / by_chance) if by_chance else 0.0
    return float(scipy.special.fdtrc(df_ids, df_units, between_ids / between_units)), float(p_units)


def _ids(table: Table, spec: Specification) -> Array:
    return joined_codes(*(table.labels[name] for name in spec.config.cluster))


def _codes(series: pd.Series) -> Array:
    """Number the distinct values from 0, with −1 where there is none."""
    return pd.factorize(series)[0]


def _values_in_each(ids: Array, codes: Array) -> Array:
    """Count each id's distinct values."""
    width = int(codes.max(initial=0)) + 1
    return np.bincount(pd.unique((ids * width + codes)[codes >= 0]) // width, minlength=ids.max(initial=-1) + 1)
