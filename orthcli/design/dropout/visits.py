"""The planned rows of a study with dropout: every cluster at every time, whether it was seen or not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from orthcli import limits
from orthcli.arrays import Array
from orthcli.design.rows.rows import Following, Rows
from orthcli.design.specification import Specification
from orthcli.errors import InputError, counted, listing
from orthcli.execution.parts import Parts
from orthcli.formula.evaluate.missing import undefined_rows
from orthcli.formula.formula import columns_in, columns_of
from orthcli.formula.values import Category, Values, is_missing, label

Fillers = dict[str, list[Any] | None]  # by column: None to fill it from the cluster, or else its value at each time
ID = "id: "  # before the name of a column of ids, which the model may also read as values


@dataclass(frozen=True)
class Planned:
    """The rows that the model uses, and what was discarded to make their pattern one of dropout."""

    rows: Parts[Rows]
    truncated: int  # seen rows that followed a missed visit
    never_seen: int  # clusters that were not seen at the first time
    unseen: int  # planned rows of the other clusters


def require_ordered_time(spec: Specification, is_ordered: bool) -> None:
    """Refuse a time of text whose order is not given."""
    if not is_ordered:
        time = spec.config.time
        raise InputError(
            f'{spec.place("time")} is "{time}", which holds text, so {spec.place("dropout")} cannot know its order. '
            f"Give it with data: {{levels: {{{time}: [first, second, …]}}}}."
        )


def plan_rows(present: Parts[Rows], spec: Specification, times: Array, spell: Callable[[float], str]) -> Planned:
    """Fill in the visits that clusters missed.

    `present` holds the file's rows that have a time, and `spell` writes a time as the file does.
    """
    clusters = present.total(lambda rows: len(rows.sizes))
    if clusters * len(times) > limits.PLANNED_ROWS or len(times) > limits.PARAMETERS:
        raise _no_common_times(spec, f"has {counted(len(times), 'value')}, for {counted(clusters, 'cluster')}")
    visits = [f"{spec.config.time} {spell(time)}" for time in times]
    grids = present.transform(_Grid.of, spec, times, visits)
    _require_completers(grids, spec, visits)
    done = grids.transform(_Grid.planned, spec, _fillers(grids.map(_Grid.constancy)))
    truncated, never_seen, unseen = done.total(lambda found: found[1]).tolist()
    return Planned(done.split(lambda found: found[0]), truncated, never_seen, unseen)


def _no_common_times(spec: Specification, fault: str) -> InputError:
    return InputError(
        f'{spec.place("dropout")} plans every cluster at every time in the file, and "{spec.config.time}" {fault}. '
        "Make time the number of the planned visit."
    )


def _require_completers(grids: Parts[_Grid], spec: Specification, visits: list[str]) -> None:
    """Those who stay stand for those who left, so somebody must stay to the end."""
    attended = grids.total(lambda grid: grid.seen.sum(axis=0))
    if empty := [visit for visit, clusters in zip(visits, attended, strict=True) if not clusters]:
        raise InputError(
            f"No cluster has an outcome at {listing(empty, last='or')}, and {spec.place('dropout')} plans every "
            "cluster at every time in the file. Leave that time out with subset."
        )
    if (most := max(grids.map(lambda grid: int(grid.seen.sum(axis=1).max())))) < len(visits):
        raise _no_common_times(spec, f"has {len(visits):,} values, of which no cluster is seen at more than {most:,}")


def _as_floats(values: Values) -> Array:
    return np.where(values.codes < 0, np.nan, values.codes) if isinstance(values, Category) else values


def _ends(grid: Array, axis: int) -> Array:
    """The least and the greatest value along an axis, with NaN where there is none."""
    return np.array([np.fmin.reduce(grid, axis=axis), np.fmax.reduce(grid, axis=axis)])


@dataclass(frozen=True)
class _Constancy:
    """Where one column is constant, in one part of the data."""

    within_clusters: bool
    # Up to two of its values at each time. A category's are text, since each part numbers its ids in its own way.
    at_times: list[set[Any]]

    @classmethod
    def of(cls, values: Values, grid: Array) -> _Constancy:
        at_times: list[set[Any]] = [set(ends[~np.isnan(ends)].tolist()) for ends in _ends(grid, axis=0).T]
        if isinstance(values, Category):
            at_times = [{label(values.levels[int(code)]) for code in codes} for codes in at_times]
        return cls(not np.less(*_ends(grid, axis=1)).any(), at_times)


def _fillers(parts: list[dict[str, _Constancy]]) -> Fillers:
    """Find the columns that are constant within every cluster, or else at every time."""
    fillers: Fillers = {}
    for name in parts[0]:
        at_times = [set().union(*found) for found in zip(*(part[name].at_times for part in parts), strict=True)]
        if all(part[name].within_clusters for part in parts):
            fillers[name] = None
        elif all(len(values) <= 1 for values in at_times):
            fillers[name] = [next(iter(values), None) for values in at_times]
    return fillers


def _coded(values: Values, at_times: list[Any]) -> tuple[Values, Array]:
    """The column, with any level that only other parts have; and its value at each time, as a number or a code."""
    if not isinstance(values, Category):
        return values, np.array(at_times, float)
    known = list(map(label, values.levels))
    if new := [text for text in dict.fromkeys(at_times) if text is not None and text not in known]:
        known += new
        values = Category(values.codes, pd.Index(known))
    return values, np.array([np.nan if text is None else known.index(text) for text in at_times])


@dataclass(frozen=True)
class _Grid:
    """A part's rows as (clusters, times)."""

    rows: Rows
    source: Array  # each cell's place among the rows, or −1
    seen: Array
    visits: list[str]  # each time, as a message names it

    @classmethod
    def of(cls, rows: Rows, spec: Specification, times: Array, visits: list[str]) -> _Grid:
        step = np.searchsorted(times, _as_floats(rows.columns[str(spec.config.time)]))
        if len(twice := np.flatnonzero((np.diff(step) == 0) & (np.diff(rows.cluster) == 0))):
            raise InputError(
                f"A visit is entered twice: {visits[step[twice[0]]]} is in two rows of "
                f"{rows.describe_pair(twice[0], twice[0] + 1)}, and {spec.place('dropout')} needs each time once. "
                "Remove the repeated row, or check cluster."
            )
        source = np.full((len(rows.sizes), len(times)), -1)
        source[rows.cluster, step] = np.arange(len(step))
        has_outcome = ~undefined_rows([spec.response], rows.scope(), spec.mean.place)
        return cls(rows, source, np.append(has_outcome, False)[source], visits)

    def _columns(self) -> dict[str, Values]:
        return {**self.rows.columns, **{ID + name: ids for name, ids in self.rows.labels.items()}}

    def _spread(self, values: Values) -> Array:
        """A column as (clusters, times), with NaN where it is missing or the file has no row."""
        return np.append(_as_floats(values), np.nan)[self.source]

    def constancy(self) -> dict[str, _Constancy]:
        """Say where each column is constant."""
        return {name: _Constancy.of(values, self._spread(values)) for name, values in self._columns().items()}

    def planned(self, spec: Specification, fillers: Fillers) -> tuple[list[Rows], Array]:
        """Return the rows to use, if there are any; and the counts of `Planned`."""
        assert spec.config.dropout is not None
        seen = np.logical_and.accumulate(self.seen, axis=1)
        returns = self.seen & ~seen
        if returns.any() and not spec.config.dropout.gaps:
            raise self._gap_error(returns, spec)
        kept = seen[:, 0]
        counts = np.array([returns.sum(), (~kept).sum(), (~seen[kept]).sum()])
        if not kept.any():
            return [], counts

        outcomes = set(columns_in([spec.response])) - set(columns_in(spec.mean.factors))
        fillers = {name: filler for name, filler in fillers.items() if name not in outcomes}
        filled: dict[str, Any] = {name: self._filled(name, fillers, seen) for name in self._columns()}
        # A row that the file lacks is known by the row before it.
        source = np.maximum.accumulate(self.source[kept], axis=1).ravel()
        rows = replace(
            self.rows.taken(source),
            columns={name: filled[name] for name in self.rows.columns},
            labels={name: filled[ID + name] for name in self.rows.labels},
            seen=seen[kept].ravel(),
            planned=len(self.visits),
        )
        followed = replace(rows, following=_following(rows, spec))
        if spec.config.dropout.weighting == "cluster":
            mean_is_known = fillers.keys() >= set(columns_of(spec.mean))
            followed = replace(followed.only_seen(), everyone=rows if mean_is_known else None)
        _require_values(followed, spec, self.visits)
        return [followed], counts

    def _filled(self, name: str, fillers: Fillers, seen: Array) -> Values:
        """A column in the planned rows of the clusters that were seen at first."""
        values = self._columns()[name]
        grid = self._spread(values)
        if name in fillers:
            if (at_times := fillers[name]) is None:
                known = np.fmax.reduce(grid, axis=1, keepdims=True)
            else:
                values, known = _coded(values, at_times)
            grid = np.where(np.isnan(grid) & ~seen, known, grid)
        numbers = grid[seen[:, 0]].ravel()
        if isinstance(values, Category):
            return Category(np.nan_to_num(numbers, nan=-1).astype(int), values.levels)
        return numbers

    def _gap_error(self, returns: Array, spec: Specification) -> InputError:
        cluster, step = np.argwhere(returns)[0]
        row = self.source[cluster, step]
        return InputError(
            f"Cluster {self.rows.cluster_name(row)} returns after a missed visit, at {self.visits[step]} "
            f"(row {self.rows.ids[row] + 1}), and the weights of {spec.place('dropout')} are for people who leave for "
            "good. Add gaps: truncate under it to discard such rows, or use imputation. Without dropout, `orth check` "
            "shows every pattern."
        )


def staying_columns(rows: Rows, spec: Specification, earlier: Array, later: Array) -> dict[str, Values]:
    """Return what the dropout formula reads at the `later` rows. previous(x) is x at the `earlier` ones."""
    assert spec.dropout is not None
    previous = [node for factor in spec.dropout.factors for node in factor.walk() if node.op == "previous"]
    columns = {name: rows.columns[name][later] for name in columns_in(spec.dropout.factors)}
    return columns | {node.key: rows.columns[node.args[0].value][earlier] for node in previous}


def _following(rows: Rows, spec: Specification) -> Following:
    """Each seen row but the last planned one is at risk of being its cluster's last."""
    assert rows.seen is not None
    assert rows.planned is not None
    places = np.arange(len(rows.ids))
    is_last = places % rows.planned == rows.planned - 1
    following = np.where(is_last, places, places + 1)
    columns = staying_columns(rows, spec, places, following)
    return Following(columns, rows.ids[following], rows.seen & ~is_last, rows.seen[following])


def _require_values(rows: Rows, spec: Specification, visits: list[str]) -> None:
    """Under dropout no row can be dropped, so every value that the model needs must be there."""
    assert rows.following is not None
    assert spec.dropout is not None

    def refusal(place: str, text: str, row: int, is_for_next: bool, remedy: str) -> InputError:
        visit = visits[row - rows.starts[rows.cluster[row]] + is_for_next]
        return InputError(
            f'{place} needs "{text}" in cluster {rows.cluster_name(row)} at {visit} (see row {rows.ids[row] + 1}), '
            f"and it is missing. {remedy}"
        )

    dropping = "Under dropout no single row can be left out. Fill it in, or leave the cluster out with subset."
    filling = "A missed visit takes only the values that are constant within each cluster or at each time."
    for place, text, lacking in _gaps_in_model(rows, spec):
        if lacking.any():
            row = int(lacking.argmax())
            adding = f"{filling} Give it a row with that value and an empty outcome, or use weighting: cluster."
            raise refusal(place, text, row, False, dropping if rows.seen is None or rows.seen[row] else adding)

    at_risk = np.flatnonzero(rows.following.at_risk)
    for node in spec.dropout.factors if len(at_risk) else ():
        if len(lacking := at_risk[undefined_rows([node], rows.following.scope(at_risk), spec.dropout.place)]):
            is_current = any(inner.op == "column" for inner in node.walk(stop=("previous",)))
            looking_back = f"{filling} For the value at the visit before, use previous()."
            was_missed = is_current and not rows.following.seen[lacking[0]]
            raise refusal(
                spec.dropout.place, node.text, lacking[0], is_current, looking_back if was_missed else dropping
            )


def _gaps_in_model(rows: Rows, spec: Specification) -> list[tuple[str, str, Array]]:
    """For all that the model reads but its outcome: the place in the config, the text, and the rows that lack it."""
    gaps = [
        (place, node.text, undefined_rows([node], rows.scope(), place))
        for node, place in spec.row_expressions()
        if node is not spec.response
    ]
    ids: dict[str, Values] = dict(rows.labels)
    if role := spec.config.association.role:
        ids[role] = rows.columns[role]
    return gaps + [(spec.place("association"), name, is_missing(values)) for name, values in ids.items()]
