"""Joins several stored columns into one, so that they are typed together: a wide file's, or a directory's."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import pandas as pd

from orthcli.data.types.values import doubles, holds_numbers


def interleaved(columns: Sequence[pd.Series]) -> pd.Series:
    """Join columns of one length into a column that has each row's cells in turn."""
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
