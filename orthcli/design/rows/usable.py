"""Which of a table's rows a model can use: those in its subset that have every value it needs."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.data.table import Table
from orthcli.design.rows.rows import Rows
from orthcli.design.rows.survey import Domain, check_sampling_weights, sampled_clusters
from orthcli.design.specification import Specification
from orthcli.errors import InputError, counted
from orthcli.formula.evaluate.evaluator import Evaluator
from orthcli.formula.evaluate.missing import undefined_rows
from orthcli.formula.evaluate.scope import RowScope
from orthcli.formula.node import columns_in
from orthcli.formula.r_differences import depends_on_rows
from orthcli.formula.values import Category, equality_key, from_series, is_missing, label


@dataclass
class Losses:
    """What a part of the file had, and why rows of it were left out."""

    read: int = 0
    excluded: int = 0  # by `subset`
    incomplete: int = 0
    weightless: int = 0
    missing: Counter[str] = field(default_factory=Counter)  # by column or term; one row may lack several
    unneeded: Counter[str] = field(default_factory=Counter)  # by column: rows kept, since no term needs it there
    unlearnt: Counter[str] = field(default_factory=Counter)  # by function, such as scale(x): dropped rows with an x
    sampled: Counter[str] = field(default_factory=Counter)  # a survey's clusters, by stratum
    times: Array = field(default_factory=lambda: np.empty(0))  # each time in the subset, in dropped rows too

    def __add__(self, other: Losses) -> Losses:
        added = {name: value + getattr(other, name) for name, value in vars(self).items() if name != "times"}
        return Losses(**added, times=np.union1d(self.times, other.times))


def file_rows(table: Table, spec: Specification) -> Rows:
    """Return a table's rows as they come, in one cluster for now."""
    labels = {name: Category(series.array.codes, series.array.categories) for name, series in table.labels.items()}
    columns = {name: from_series(series) for name, series in table.values.items()}
    size = len(table.labels)
    return Rows(columns, labels, table.labels.index.to_numpy(), np.arange(size), np.array([size]), spec.config.cluster)


def with_whole_design(table: Table, spec: Specification) -> Table:
    """Return a table from which groups of rows may be cut. Each keeps a survey's whole design, as a subset does."""
    sampled = _sampled(table, spec)
    return Domain(**vars(table), sampled=sampled) if sampled else table


def _sampled(table: Table, spec: Specification) -> dict[str, int]:
    """A survey's clusters in each stratum, before any row is left out."""
    if isinstance(table, Domain):
        return dict(table.sampled)
    if not (len(table.labels) and (spec.config.strata or spec.sampling_column)):
        return {}
    rows = replace(file_rows(table, spec), columns={})
    _check_ids(rows, spec, table.name)
    return sampled_clusters(_in_clusters(rows, None, np.zeros(len(rows.ids), bool)), spec)


def usable_rows(table: Table, spec: Specification, subset: Evaluator) -> tuple[Losses, list[Rows]]:
    """Return what is left out of a table, and its usable rows in clusters, if it has any."""
    config, rows = spec.config, file_rows(table, spec)
    losses = Losses(read=len(rows.ids), sampled=Counter(_sampled(table, spec)))
    if len(rows.ids) and spec.subset:
        rows = _in_subset(rows, spec, subset, losses)
    if not len(rows.ids):
        return losses, []
    _check_ids(rows, spec, table.name)
    if config.copies:
        _check_copies(rows, spec)
    dropped = _unusable(rows, spec, losses)
    if config.time:
        time = rows.columns[config.time]
        losses.times = np.sort(pd.unique(equality_key(time)[~is_missing(time)]))
    if dropped.all():
        return losses, []
    rows = _in_clusters(rows, config.time, dropped)
    return losses, [
        replace(rows, copies=equality_key(rows.columns[config.copies])[rows.starts]) if config.copies else rows
    ]


def _in_subset(rows: Rows, spec: Specification, evaluator: Evaluator, losses: Losses) -> Rows:
    assert spec.subset is not None
    flags = evaluator.flags(spec.subset, rows.scope())
    losses.excluded = int(np.count_nonzero(flags == 0))
    losses.incomplete = int(np.count_nonzero(np.isnan(flags)))
    losses.missing += {"subset": losses.incomplete}
    return rows.taken(np.flatnonzero(flags == 1))


def _check_ids(rows: Rows, spec: Specification, file: str) -> None:
    for name in rows.cluster_columns:
        if len(blank := np.flatnonzero(is_missing(rows.labels[name]))):
            raise InputError(
                f'{spec.place("cluster")} is "{name}", which is missing in row {rows.ids[blank[0]] + 1} of {file} '
                f"({counted(len(blank), 'row')} in all). A row cannot be placed without its cluster: "
                "fill in the id, or delete the row."
            )


def _check_copies(rows: Rows, spec: Specification) -> None:
    name = str(spec.config.copies)
    copies, start = rows.columns[name], f'{spec.place(spec.config.copies_key)} is "{name}", which'
    meaning = "A weight is the number of identical clusters that one stands for"
    if isinstance(copies, Category):
        raise InputError(f"{start} holds text. {meaning}: name a numeric column.")
    if len(bad := np.flatnonzero(copies < 0)):
        raise InputError(
            f"{start} is negative, {label(copies[bad[0]])}, in row {rows.ids[bad[0]] + 1}. {meaning}: correct it."
        )
    if np.isnan(copies).all():
        return
    known = _in_clusters(replace(rows, columns={name: copies}), None, np.isnan(copies))
    if (row := known.first_change(equality_key(known.columns[name]))) is not None:
        raise InputError(
            f"{start} varies within {known.describe_pair(row - 1, row)}. {meaning}: give all of a cluster's rows the "
            "same one. For a survey's weights, use sampling_weights. To leave rows out, use subset."
        )


def _unusable(rows: Rows, spec: Specification, losses: Losses) -> Array:
    """Mark the rows that lack a value or have no weight, and count them in `losses`."""
    scope = rows.scope()
    gaps = {name: gap for name, values in rows.columns.items() if (gap := is_missing(values)).any()}
    causes = _causes(rows, gaps, spec)
    incomplete = np.zeros(scope.size, bool)
    for marked in causes.values():
        incomplete |= marked
    if spec.sampling_column:
        check_sampling_weights(rows, ~incomplete, spec)
    weight = spec.config.copies or spec.sampling_column
    dropped = incomplete | (equality_key(rows.columns[weight]) == 0) if weight else incomplete

    losses.incomplete += int(np.count_nonzero(incomplete))
    losses.weightless = int(np.count_nonzero(dropped & ~incomplete))
    losses.missing += _counts(causes)
    if not spec.dropout:
        in_formulas = columns_in(node for node, _ in spec.row_expressions())
        losses.unneeded += _counts({name: gap & ~dropped for name, gap in gaps.items() if name in in_formulas})
    if incomplete.any():
        losses.unlearnt += _counts(_unlearnt(scope, incomplete, spec))
    return dropped


def _causes(rows: Rows, gaps: dict[str, Array], spec: Specification) -> dict[str, Array]:
    """The rows that each column's gaps make unusable. A formula's column counts only where its term is missing."""
    config = spec.config
    causes = {name: gaps[name] for name in (config.time, config.copies) if name and name in gaps}
    if spec.dropout:  # a row without an outcome is a missed visit, and `planned` sees to the rest
        return causes
    causes |= {name: gap for name, ids in rows.labels.items() if (gap := is_missing(ids)).any()}
    if config.association.role in gaps:
        causes[config.association.role] = gaps[config.association.role]
    for node, place in spec.row_expressions():
        undefined = undefined_rows([node], rows.scope(), place)
        if not undefined.any():
            continue
        unexplained = undefined
        for name in gaps.keys() & columns_in([node]):
            causes[name] = causes.get(name, False) | (undefined & gaps[name])
            unexplained = unexplained & ~gaps[name]
        causes[node.text] = causes.get(node.text, False) | unexplained
    in_file_order = [name for name in (*rows.labels, *rows.columns) if name in causes]
    return {name: causes[name] for name in (*in_file_order, *causes)}


def _unlearnt(scope: RowScope, incomplete: Array, spec: Specification) -> dict[str, Array]:
    """The dropped rows that R would show to each function that learns from the data."""
    return {
        node.text: incomplete & ~undefined_rows(node.args, scope, place)
        for expression, place in spec.row_expressions()
        for node in expression.walk()
        if depends_on_rows(node)
    }


def _counts(marked: dict[str, Array]) -> dict[str, int]:
    return {name: int(np.count_nonzero(rows)) for name, rows in marked.items()}


def _in_clusters(rows: Rows, time: str | None, dropped: Array) -> Rows:
    """Sort the rows that are kept by cluster and time."""
    first, *others = (rows.labels[name] for name in rows.cluster_columns)
    cluster = first.codes
    for inner in others:
        cluster = np.unique(cluster.astype(np.int64) * len(inner.levels) + inner.codes, return_inverse=True)[1]
    order = _order(cluster, equality_key(rows.columns[time]) if time else None, dropped)
    cluster = cluster[order]
    starts = np.concatenate([[0], np.flatnonzero(cluster[1:] != cluster[:-1]) + 1])
    return Rows(
        {name: values[order] for name, values in rows.columns.items()},
        {name: values[order] for name, values in rows.labels.items()},
        rows.ids[order],
        rows.lines[order],
        np.diff(starts, append=len(cluster)),
        rows.cluster_columns,
    )


def _order(cluster: Array, time: Array | None, dropped: Array) -> Array | slice:
    """Most files are in order already, and are not copied."""
    kept: Array | slice = np.flatnonzero(~dropped) if dropped.any() else slice(None)
    keys = [cluster[kept]] if time is None else [time[kept], cluster[kept]]
    in_order = keys[-1][1:] > keys[-1][:-1]
    in_order |= (keys[-1][1:] == keys[-1][:-1]) & (keys[0][1:] >= keys[0][:-1])
    return kept if in_order.all() else np.arange(len(cluster))[kept][np.lexsort(keys)]
