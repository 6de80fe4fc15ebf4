"""The groups of `inference.sandwich_by`: a level above the clusters, or two that are crossed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.caveats import Caveat
from orthcli.covariance.groups import Division
from orthcli.data.types.column import natural
from orthcli.design.rows.rows import Rows, Selected
from orthcli.design.specification import Specification
from orthcli.errors import InputError, counted, listing
from orthcli.execution.parts import Parts
from orthcli.formula.values import is_missing

KEY = "inference.sandwich_by"


def check_groups_are_known(rows: Rows, used: Array, spec: Specification) -> None:
    """Refuse a row that the model would use and that has no group. To drop it would change the estimates."""
    for name in spec.config.inference.sandwich_by or ():
        if len(lacking := np.unique(rows.ids[is_missing(rows.labels[name]) & used])):
            raise InputError(
                f'{spec.place(KEY)} has "{name}", which is missing in row {lacking[0] + 1} '
                f"({counted(len(lacking), 'row')} in all). Every row needs its group: fill it in, or leave those rows "
                "out with subset."
            )


def with_groups(selected: Selected, spec: Specification) -> Selected:
    """Number each row's group, alike in every part. Of two columns, also number the groups that they make together."""
    rows, divisions = selected.rows, []
    for name in spec.config.inference.sandwich_by or ():
        ids = _ids(rows, name)
        if len(ids) == 1:
            raise InputError(
                f'{spec.place(KEY)} has "{name}", which is {ids[0]} in every row used, and one group gives no '
                "variance. Remove it, or name a column that divides the rows."
            )
        divisions.append(Division(name, ids.to_numpy(), _splits_clusters(rows, name, spec)))
        rows = rows.transform(_numbered, name, ids, divisions[-1].variable)
    if divisions and all(one.splits_clusters for one in divisions):
        selected.warnings.append(_split_warning(divisions, spec))
    if len(divisions) == 2:
        crossed, both = _crossed(rows, *divisions)
        inner, outer = sorted(divisions, key=lambda one: -len(one.ids))
        if len(inner.ids) < len(both.ids):
            rows, divisions = crossed, [*divisions, both]
        else:  # the inner column's middle and that of the two together cancel
            divisions = [outer]
            selected.record.notes.append(
                f"Each group of {inner.column} lies within one of {outer.column}, so the two are not crossed, and the "
                f"sandwich is that of {outer.column} alone."
            )
    return replace(selected, rows=rows, divisions=tuple(divisions))


def _ids(rows: Parts[Rows], name: str) -> pd.Index:
    """The ids that occur, in order. Those that are whole numbers in one part may be text in another."""
    first, *others = found = rows.map(_ids_of_part, name)
    if not others:
        return first
    if all(ids.dtype.kind == "i" for ids in found):
        return first.append(others).unique().sort_values()
    return pd.Index(sorted({str(one) for ids in found for one in ids}, key=natural))


def _ids_of_part(rows: Rows, name: str) -> pd.Index:
    labels = rows.labels[name]
    return pd.Index(labels.levels)[np.flatnonzero(np.bincount(labels.codes))]


def _numbered(rows: Rows, name: str, ids: pd.Index, variable: str) -> Rows:
    labels = rows.labels[name]
    levels = pd.Index(labels.levels)
    numbers = ids.get_indexer(levels if levels.dtype.kind == ids.dtype.kind else levels.astype(str))
    return rows.with_variables(**{variable: numbers[labels.codes]})


def _splits_clusters(rows: Parts[Rows], name: str, spec: Specification) -> bool:
    where = rows.first(lambda part: part.first_change(part.labels[name].codes))
    if where and spec.config.association.structure != "independence":
        raise InputError(
            f'{spec.place(KEY)} has "{name}", which differs within {where}. A working association ties the rows of a '
            "cluster together, so each cluster must lie in one group. Use association: {structure: independence}; or, "
            f"if the ids start again in each group, write cluster: [{name}, {', '.join(spec.config.cluster)}]."
        )
    return where is not None


def _split_warning(divisions: list[Division], spec: Specification) -> Caveat:
    columns, cluster = [one.column for one in divisions], spec.config.cluster
    remedy = "name a column that holds whole clusters"
    if len(columns) == len(cluster) == 1:
        remedy = f"write sandwich_by: [{cluster[0]}, {columns[0]}]"
    return Caveat(
        "groups-split-clusters",
        "{place} takes two rows of one cluster as independent unless they share a group of {columns}. If they are "
        "not, the standard errors do not hold: {remedy}.",
        place=spec.place(KEY),
        columns=listing(columns, last="or"),
        remedy=remedy,
    )


def _crossed(rows: Parts[Rows], first: Division, second: Division) -> tuple[Parts[Rows], Division]:
    major, minor, width = first.variable, second.variable, len(second.ids)

    def cells(part: Rows) -> Array:
        return part.variables[major].astype(np.int64) * width + part.variables[minor]

    ids = pd.Index(np.concatenate(rows.map(lambda part: pd.unique(cells(part))))).unique()
    both = Division(
        f"{first.column} and {second.column}", ids.to_numpy(), first.splits_clusters or second.splits_clusters
    )
    variable = both.variable
    return rows.transform(lambda part: part.with_variables(**{variable: ids.get_indexer(cells(part))})), both
