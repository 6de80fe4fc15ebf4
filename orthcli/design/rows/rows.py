"""Rows of data, sorted into clusters."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from orthcli.arrays import Array, starts_of, times
from orthcli.execution.parts import Parts
from orthcli.formula.evaluate.scope import RowScope, Scan
from orthcli.formula.values import Category, Values, equality_key, shown
from orthcli.lazy import lazy


@dataclass(frozen=True)
class Following:
    """Under dropout, the visit that follows each row."""

    columns: dict[str, Values]  # those of the dropout formula; previous(x) is the row's own x
    ids: Array
    at_risk: Array  # the row was seen, and a visit was planned after it
    seen: Array  # the following visit was

    def scope(self, places: Array, weights: Array | None = None) -> RowScope:
        """Return the visits that follow some rows, to evaluate the dropout formula on."""
        return RowScope(_taken(self.columns, places), self.ids[places], weights)

    def __getitem__(self, places: Array) -> Following:
        return Following(_taken(self.columns, places), self.ids[places], self.at_risk[places], self.seen[places])


@dataclass(frozen=True)
class Rows:
    """Some whole clusters, in the order of their ids, with each one's rows in time order."""

    columns: dict[str, Values]
    labels: dict[str, Category]  # the columns of ids
    ids: Array  # each row's row in the file, from 0; they repeat in a wide file
    lines: Array  # each row's place in the table that was read
    sizes: Array  # (clusters,)
    cluster_columns: list[str]
    copies: Array | None = None  # (clusters,): frequency weights
    strata: Array | None = None  # (clusters,)
    first_cluster: int = 0  # clusters are numbered across all the parts,
    first_place: int = 0  # and so are rows

    y: Array = field(default_factory=lambda: np.empty(0))  # the outcome as a number, once it is coded
    variables: dict[str, Array] = field(default_factory=dict)  # what the association's structure reads
    count: Array | None = None  # the trials that each row stands for
    sampling: Array | None = None  # each row's sampling weight
    # Under dropout:
    seen: Array | None = None  # None if only the rows that were seen are here
    following: Following | None = None
    planned: int | None = None  # the visits planned for each cluster
    everyone: Rows | None = None  # where only the seen rows are here: rows that stand for all who began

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

    def _row_copies(self) -> Array | None:
        return None if self.copies is None else np.repeat(self.copies, self.sizes)

    def frequencies(self, with_copies: bool = True) -> Array:
        """Return the number of observations that each row stands for, which is 0 if it was not seen."""
        return times(np.ones(len(self.ids)), self.count, self.seen, self._row_copies() if with_copies else None)

    def population(self) -> tuple[Rows, Array]:
        """Return the rows and the weights of an average over the population, which includes those who left."""
        rows = self.everyone or self
        return rows, times(np.ones(len(rows.ids)), rows.count, rows.sampling, rows._row_copies())

    def scope(self) -> RowScope:
        """Return every row, to evaluate a formula on."""
        counted = self.count is not None or self.copies is not None
        return RowScope(self.columns, self.ids, self.frequencies() if counted else None)

    def taken(self, places: Array) -> Rows:
        """Return some of the rows, or copies of them. The places must keep the clusters in order."""
        sizes = np.bincount(self.cluster[places], minlength=len(self.sizes))
        left = sizes > 0
        by_row = {name: getattr(self, name) for name in ("ids", "lines", "count", "sampling", "seen", "following")}
        return replace(
            self,
            columns=_taken(self.columns, places),
            labels=_taken(self.labels, places),
            variables=_taken(self.variables, places),
            y=self.y[places] if len(self.y) else self.y,
            sizes=sizes[left],
            **_taken(by_row, places),
            **_taken({"copies": self.copies, "strata": self.strata}, left),
        )

    def only_seen(self) -> Rows:
        """Return the rows without the planned visits that were missed."""
        return self if self.seen is None else replace(self.taken(np.flatnonzero(self.seen)), seen=None)

    def file_rows(self) -> Rows:
        """Return the rows as the file has them: those that were seen, with events and failures together."""
        if self.count is None:
            return self.only_seen()
        return self.taken(np.flatnonzero(np.diff(self.lines, prepend=-1)))

    def cluster_name(self, row: int) -> str:
        """Return the id of a row's cluster."""
        return " / ".join(shown(self.labels[name], row) for name in self.cluster_columns)

    def cluster_names(self) -> Array:
        """Return the id of each cluster."""
        parts = (self.labels[name][self.starts] for name in self.cluster_columns)
        texts = [np.asarray(pd.Index(part.levels).astype(str), object)[part.codes] for part in parts]
        return sum((" / " + text for text in texts[1:]), texts[0])

    def name_of_cluster(self, number: int) -> str:
        """Return the id of the cluster with this number, or "" if another part has it."""
        own = number - self.first_cluster
        return self.cluster_name(self.starts[own]) if 0 <= own < len(self.sizes) else ""

    def first_change(self, values: Array) -> int | None:
        """Find the first row whose value differs from that of the row before it in its cluster."""
        changes = values[1:] != values[:-1]
        changes[self.starts[1:] - 1] = False
        return int(changes.argmax()) + 1 if changes.any() else None

    def describe_pair(self, row: int, other: int) -> str:
        """Name two rows of a cluster, for a message."""
        first, second = sorted((self.ids[row] + 1, self.ids[other] + 1))
        rows = f"row {first}" if first == second else f"rows {first} and {second}"
        return f"cluster {self.cluster_name(row)} ({rows})"

    def visit_patterns(self, time: str, visits: Array) -> Counter[str]:
        """Count the clusters with each pattern of visits, such as "XX.X". There may be up to 62 visits."""
        bits = 1 << np.searchsorted(visits, equality_key(self.columns[time]))
        codes, patterns = pd.factorize(np.bitwise_or.reduceat(times(bits, self.seen), self.starts))
        texts = ["".join("X" if pattern >> step & 1 else "." for step in range(len(visits))) for pattern in patterns]
        return Counter(dict(zip(texts, np.bincount(codes, self.copies).tolist(), strict=True)))


def _taken(arrays: dict[str, Any], places: Array) -> dict[str, Any]:
    return {name: None if values is None else values[places] for name, values in arrays.items()}


def scan_rows(rows: Parts[Rows]) -> Scan:
    """Return a scan of the rows that were seen, from which a formula learns its levels and knots."""
    return lambda function: rows.map(lambda part: function(part.only_seen().scope()))
