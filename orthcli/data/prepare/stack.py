"""Stacks the columns of a wide file, which has one row for each cluster and one column for each time."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import pandas as pd

from orthcli.data.formats.contents import Declaration
from orthcli.data.types.column import Column, shown
from orthcli.data.types.values import doubles, holds_numbers


def stacked(columns: Sequence[pd.Series]) -> pd.Series:
    """Join one stem's wide columns into a column that has each row's cells in turn."""
    order = np.arange(len(columns) * len(columns[0])).reshape(len(columns), -1).T.ravel()
    return concatenated(columns).take(order).reset_index(drop=True)


def concatenated(columns: Sequence[pd.Series]) -> pd.Series:
    """Put columns end to end, in a type that loses nothing. An empty column has no say in the type."""
    filled = [series for series in columns if series.notna().any()]
    if filled and all(isinstance(series.dtype, pd.CategoricalDtype) for series in filled):
        kind = _common_categories(filled)
        parts = [series.astype(object).astype(kind) for series in columns]
    elif len({series.dtype for series in columns}) == 1:
        parts = list(columns)
    elif all(map(holds_numbers, filled)):
        parts = [pd.Series(doubles(series) if holds_numbers(series) else np.nan, series.index) for series in columns]
    elif all(series.dtype.kind == "M" for series in filled):
        parts = [pd.to_datetime(series, utc=True).dt.tz_localize(None).dt.as_unit("us") for series in columns]
    elif all(series.dtype.kind == "m" for series in filled):
        parts = [pd.to_timedelta(series.astype(object)) for series in columns]
    else:
        parts = [_objects(series) for series in columns]
    return pd.concat(parts, ignore_index=True)


def _objects(series: pd.Series) -> pd.Series:
    return pd.Series(doubles(series), dtype=object) if series.dtype.kind == "f" else series.astype(object)


def _common_categories(columns: Sequence[pd.Series]) -> pd.CategoricalDtype:
    """The order is known only if one column has every level, and the others agree with it."""
    orders = [series.cat.categories.tolist() for series in columns]
    longest = pd.Index(max(orders, key=len))
    if all(longest[longest.isin(order)].tolist() == order for order in orders):
        return pd.CategoricalDtype(longest, ordered=all(series.cat.ordered for series in columns))
    return pd.CategoricalDtype(list(dict.fromkeys(chain(*orders))))


def common_declaration(declarations: Sequence[Declaration], column: Column) -> Declaration:
    """Combine what a file declares about one stem's wide columns, and check that they hold one thing."""
    units = {one.time_format.unit for one in declarations if one.time_format and one.time_format.kind == "count"}
    if len(units) > 1:
        raise column.error(
            f"is stacked from columns in different units ({', '.join(sorted(units))}). Give them all one unit."
        )
    value_labels: dict[str, str] = {}
    conflicts = []
    for code, label in chain(*(one.value_labels.items() for one in declarations)):
        if value_labels.setdefault(code, label).casefold() != label.casefold():
            conflicts.append(f"{code} as {shown(value_labels[code])} and as {shown(label)}")
    if conflicts:
        column.warn(f"is stacked from columns that label {conflicts[0]}. Check that their codes mean the same.")
    labels = {one.label for one in declarations}
    return Declaration(declarations[0].typing, labels.pop() if len(labels) == 1 else "", value_labels)
