"""The change from deleting each observation, on the lines of the user's file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from orthcli.arrays import Array
from orthcli.design.design import Design
from orthcli.design.layout.collapse import Distinct
from orthcli.diagnostics.deletion import Changes, delete_rows
from orthcli.inference.fit import Fit


@dataclass(frozen=True)
class RowChanges:
    """A line for each observation, in the file's order. A row of trials has one for each outcome that it holds."""

    named: dict[str, Array]  # the columns that say which observation it is
    visit: Array  # its row's place when sorted by cluster and time, which is the same in every imputation
    change: Array  # (parameters, lines)
    beside: Array  # (2, lines): the fitted mean and the residual


def changes_by_row(fit: Fit, in_user_parameters: Callable[[Changes], Array]) -> RowChanges:
    """Delete each distinct row, and give its change to every row that it stands for."""
    parts = fit.design.distinct.map(_members, fit.design)
    members = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.argsort(members["row"], kind="stable")
    visit = np.cumsum(members.pop("starts_visit")) - 1
    found = Changes.joined(fit.design.blocks.map(delete_rows, fit.solution))
    position = np.empty(found.ids.max() + 1, int)
    position[found.ids] = np.arange(len(found.ids))
    source = position[members.pop("place")[order]]
    return RowChanges(
        named={name: values[order] for name, values in members.items()},
        visit=visit[order],
        change=in_user_parameters(found).take(source, axis=1),
        beside=found.beside.take(source, axis=1),
    )


def _members(distinct: Distinct, design: Design) -> dict[str, Array]:
    """For each seen row: the place of the row that stands for it, and the columns that name it."""
    rows = distinct.rows
    places = np.arange(len(rows.ids)) if distinct.stand_in is None else distinct.stand_in
    columns = {"place": places + rows.first_place, "starts_visit": np.diff(rows.lines, prepend=-1) != 0}
    columns |= {"row": rows.ids + 1, "cluster": rows.cluster_names()[rows.cluster]}
    columns |= design.selected.wide_time(rows)
    if rows.count is not None:
        columns |= {"outcome": rows.y.astype(int), "count": rows.count.astype(int)}
    return columns if rows.seen is None else {name: values[rows.seen] for name, values in columns.items()}
