"""Rows of data sorted into clusters, and the record of how they were selected."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from orthcli.arrays import Array, starts_of, times
from orthcli.caveats import Caveat
from orthcli.covariance.groups import Division
from orthcli.data.prepare.derive import Step
from orthcli.data.table import Flow, InputFile, Stacking, Table
from orthcli.errors import InputError, counted
from orthcli.execution.parts import Parts
from orthcli.formula.evaluate.evaluator import Evaluator
from orthcli.formula.evaluate.scope import RowScope, Scan
from orthcli.formula.labels import Words
from orthcli.formula.values import (
    Category,
    Vector,
    as_number,
    codes_or_numbers,
    from_series,
    is_missing,
    label,
    label_at,
)
from orthcli.lazy import lazy


@dataclass(frozen=True)
class Rows:
    """Some whole clusters, in the order of their ids, with each one's rows in time order."""

    columns: dict[str, Vector]
    labels: dict[str, Category]  # the columns of ids
    ids: Array  # each row's row in the file, from 0; they repeat in a wide file
    lines: Array  # each row's place in the table that was read
    sizes: Array  # (clusters,)
    cluster_columns: list[str]
    copies: Array | None = None  # (clusters,): frequency weights
    strata: Array | None = None  # (clusters,)
    planned: Array | None = None  # (clusters,): under dropout, the visits that were planned
    outside: Table | None = None  # the rows that a subset left out, until the visits are planned
    first_cluster: int = 0  # clusters are numbered across all the parts,
    first_place: int = 0  # and so are rows

    y: Array = field(default_factory=lambda: np.empty(0))  # the outcome as a number, once it is coded
    variables: dict[str, Array] = field(default_factory=dict)  # what the association's structure reads
    count: Array | None = None  # the trials that each row stands for
    sampling: Array | None = None  # each row's sampling weight
    precision: Array | None = None  # each row's precision weight, times the trials of a share
    seen: Array | None = None  # false for a planned visit that was missed; None if every row here was seen

    @classmethod
    def of(cls, table: Table, cluster_columns: list[str], place: str) -> Rows:
        """Take a table's rows as they come, as one cluster until `in_clusters` sorts them. Each must have its id."""
        labels = {name: Category(series.array.codes, series.array.categories) for name, series in table.labels.items()}
        ids = table.labels.index.to_numpy()
        for name in cluster_columns:
            if len(blank := np.flatnonzero(is_missing(labels[name]))):
                raise InputError(
                    f'{place} is "{name}", which is missing in row {ids[blank[0]] + 1} of {table.name} '
                    f"({counted(len(np.unique(ids[blank])), 'row')} in all). A row cannot be placed without its "
                    "cluster: fill in the id, or delete the row."
                )
        columns = {name: from_series(series) for name, series in table.values.items()}
        return cls(columns, labels, ids, table.lines, np.array([len(table)]), cluster_columns)

    def in_clusters(self, time: str | None = None, dropped: Array | None = None) -> Rows:
        """Sort the rows by cluster and time, without those that are marked as dropped."""
        first, *others = (self.labels[name] for name in self.cluster_columns)
        cluster = first.codes
        for inner in others:
            cluster = np.unique(cluster.astype(np.int64) * len(inner.levels) + inner.codes, return_inverse=True)[1]
        order = _order(cluster, self.numbers(time) if time else None, dropped)
        cluster = cluster[order]
        starts = np.concatenate([[0], np.flatnonzero(cluster[1:] != cluster[:-1]) + 1])
        sizes = np.diff(starts, append=len(cluster))
        columns, labels = each_at(self.columns, order), each_at(self.labels, order)
        return Rows(columns, labels, self.ids[order], self.lines[order], sizes, self.cluster_columns)

    def numbers(self, name: str) -> Array:
        """Return a column's numbers or, for text, the places of its levels."""
        return codes_or_numbers(self.columns[name])

    @lazy
    def starts(self) -> Array:
        """Each cluster's first row."""
        return starts_of(self.sizes)

    @lazy
    def cluster(self) -> Array:
        """Each row's cluster, from 0."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @lazy
    def observed_sizes(self) -> Array:
        """The observations in each cluster: its trials, or its rows that were seen."""
        if self.count is None and self.seen is None:
            return self.sizes
        return np.add.reduceat(self.frequencies(with_copies=False), self.starts).astype(np.int64)

    def row_copies(self) -> Array | None:
        """Return the frequency weight of each row's cluster, if there are any."""
        return None if self.copies is None else np.repeat(self.copies, self.sizes)

    def frequencies(self, with_copies: bool = True) -> Array:
        """Return the number of observations that each row stands for, which is 0 if it was not seen."""
        return times(np.ones(len(self.ids)), self.count, self.seen, self.row_copies() if with_copies else None)

    def scope(self) -> RowScope:
        """Return every row, to evaluate a formula on."""
        is_counted = self.count is not None or self.copies is not None
        return RowScope(self.columns, self.ids, self.frequencies() if is_counted else None)

    def with_variables(self, **variables: Array) -> Rows:
        """Return the rows with more that the association's structure can read."""
        return replace(self, variables=self.variables | variables)

    def taken(self, places: Array) -> Rows:
        """Return some of the rows, or copies of them. The places must keep the clusters in order."""
        sizes = np.bincount(self.cluster[places], minlength=len(self.sizes))
        left = sizes > 0
        by_row = {name: getattr(self, name) for name in ("ids", "lines", "count", "sampling", "precision", "seen")}
        return replace(
            self,
            columns=each_at(self.columns, places),
            labels=each_at(self.labels, places),
            variables=each_at(self.variables, places),
            y=self.y[places] if len(self.y) else self.y,
            sizes=sizes[left],
            **each_at(by_row, places),
            **each_at({"copies": self.copies, "strata": self.strata, "planned": self.planned}, left),
        )

    def only_seen(self) -> Rows:
        """Return the rows without the planned visits that were missed."""
        return self if self.seen is None else replace(self.taken(np.flatnonzero(self.seen)), seen=None)

    def as_in_file(self) -> Rows:
        """Return the rows as the file has them: those that were seen, with events and failures together."""
        if self.count is None:
            return self.only_seen()
        return self.taken(np.flatnonzero(np.diff(self.lines, prepend=-1)))

    def cluster_name(self, row: int) -> str:
        """Return the id of a row's cluster."""
        return " / ".join(label_at(self.labels[name], row) for name in self.cluster_columns)

    def cluster_names(self) -> Array:
        """Return the id of each cluster."""
        parts = (self.labels[name][self.starts] for name in self.cluster_columns)
        texts = [np.asarray(pd.Index(part.levels).astype(str), object)[part.codes] for part in parts]
        return sum((" / " + text for text in texts[1:]), texts[0])

    def name_of_cluster(self, number: int) -> str | None:
        """Return the id of the cluster with this number, or None if another part has it."""
        own = number - self.first_cluster
        return self.cluster_name(self.starts[own]) if 0 <= own < len(self.sizes) else None

    def first_change(self, values: Array) -> str | None:
        """Name the first two consecutive rows of a cluster whose values differ, if any do."""
        changes = values[1:] != values[:-1]
        changes[self.starts[1:] - 1] = False
        found = np.flatnonzero(changes)
        return self.describe_pair(found[0], found[0] + 1) if len(found) else None

    def describe_pair(self, row: int, other: int) -> str:
        """Name two rows of a cluster, for a message."""
        first, second = sorted((self.ids[row] + 1, self.ids[other] + 1))
        rows = f"row {first}" if first == second else f"rows {first} and {second}"
        return f"cluster {self.cluster_name(row)} ({rows})"

    def visit_patterns(self, time: str, visits: Array) -> Counter[str]:
        """Count the clusters with each pattern of visits, such as "XX.X". There may be up to 62 visits."""
        bits = 1 << np.searchsorted(visits, self.numbers(time))
        codes, patterns = pd.factorize(np.bitwise_or.reduceat(times(bits, self.seen), self.starts))
        texts = ["".join("X" if pattern >> step & 1 else "." for step in range(len(visits))) for pattern in patterns]
        return Counter(dict(zip(texts, np.bincount(codes, self.copies).tolist(), strict=True)))


def each_at(arrays: Mapping[str, Any], places: Array | slice) -> dict[str, Any]:
    """Take the same places from each of several arrays, any of which may be None."""
    return {name: None if values is None else values[places] for name, values in arrays.items()}


def _order(cluster: Array, time: Array | None, dropped: Array | None) -> Array | slice:
    """The places of the rows that are kept, sorted. Most files are in order already, and are not copied."""
    kept: Array | slice = np.flatnonzero(~dropped) if dropped is not None and dropped.any() else slice(None)
    keys = [cluster[kept]] if time is None else [time[kept], cluster[kept]]
    in_order = keys[-1][1:] > keys[-1][:-1]
    in_order |= (keys[-1][1:] == keys[-1][:-1]) & (keys[0][1:] >= keys[0][:-1])
    return kept if in_order.all() else np.arange(len(cluster))[kept][np.lexsort(keys)]


def scan_rows(rows: Parts[Rows]) -> Scan:
    """Return a scan of the rows that were seen, from which a formula learns its levels and knots."""
    return lambda function: rows.map(lambda part: function(part.only_seen().scope()))


@dataclass(frozen=True)
class DataRecord:
    """What was read, and what became of it. These counts are of the file, without weights."""

    name: str
    sha256: str | None
    flow: Flow  # the table's steps, and then "complete", "weight above 0" and, under dropout, "seen"
    missing: dict[str, int]  # by column
    cluster_sizes: dict[int, int]  # the number of clusters of each size
    notes: list[str]
    dates: list[str]  # the columns that hold dates
    queried: tuple[InputFile, ...]  # the files that a query made the data from
    planned: int = 0  # under dropout, the visits planned for those who began
    after_gaps: int = 0  # the rows that were discarded since they followed a missed visit
    never_seen: int = 0  # the clusters that were left out since they missed the first

    @property
    def file_name(self) -> str:
        """The name of the data file, even if the data are a query's result."""
        return self.queried[0].name if self.queried else self.name

    @property
    def read(self) -> int:
        """The rows of this data set, once stacked."""
        return self.flow.before("subset")

    @property
    def excluded(self) -> int:
        """The rows where the subset is false."""
        return self.flow.removed("subset")

    @property
    def dropped(self) -> int:
        """The other rows that are not used: for a missing value, a weight of 0, or a missed visit."""
        return self.flow.rows["subset"] - self.flow.left

    @property
    def used(self) -> int:
        """The number of observations. Each trial is one."""
        return sum(size * clusters for size, clusters in self.cluster_sizes.items())

    @property
    def clusters(self) -> int:
        """The number of clusters that have any."""
        return sum(self.cluster_sizes.values())


@dataclass(frozen=True)
class Survey:
    """What the sandwich needs to know of a survey's design."""

    stratum_sizes: Array | None  # the clusters sampled in each stratum that has rows; None for the ordinary sandwich
    varies_within: bool  # the weights do, within some cluster


@dataclass(frozen=True)
class Selected:
    """The rows to use, and what the file says about their columns."""

    rows: Parts[Rows]
    record: DataRecord
    warnings: list[Caveat]
    times: Array  # every distinct time; for a text column, the places of its levels
    time_is_ordered: bool
    text_levels: dict[str, list[Any]]  # of each text column
    ordered: frozenset[str]  # the text columns whose levels have a meaningful order
    units: dict[str, str]  # of dates and durations
    words: Words
    wide: Stacking | None
    subset: Evaluator | None = None  # with what its condition learnt from the rows
    derived: dict[str, list[Step]] = field(default_factory=dict)  # how each entry of `derive` was made
    survey: Survey | None = None
    divisions: tuple[Division, ...] = ()  # by each column of `sandwich_by`, and then by two together
    has_dropout: bool = False
    planned_visits: Parts[Rows] | None = None  # under dropout, if the mean's covariates are known at those missed

    def value_as_text(self, name: str, value: Any) -> str:
        """Spell a value of a column as the file would. A date is held as its days since 1970."""
        if name not in self.record.dates or np.isnan(days := as_number(value)):
            return label(value)
        return str(np.datetime64(round(days * 86_400), "s")).removesuffix("T00:00:00").replace("T", " ")

    def wide_time(self, rows: Rows) -> dict[str, Array]:
        """Return the time that tells apart the observations in one row of a wide file, as a column of a table."""
        if not self.wide:
            return {}
        texts = np.array(self.wide.times, object)
        times = pd.to_numeric(texts) if self.wide.numeric else texts
        return {"time": times[rows.lines % len(times)]}

    def only_seen(self) -> Selected:
        """Return the same observations, as a model without dropout would have them."""
        return replace(self, rows=self.rows.transform(Rows.only_seen), has_dropout=False, planned_visits=None)
