"""What a caller asks of the reader, and what it gets back."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from orthcli.errors import InputError


@dataclass(frozen=True)
class Stacking:
    """How to stack a file that has one row for each cluster: the config's `data.wide`."""

    time: str  # the column to make
    times: tuple[str, ...]  # its values, which are numbers if they all look like numbers
    columns: tuple[tuple[str, tuple[str, ...]], ...]  # each stem, with the file's column for each time

    @property
    def numeric(self) -> bool:
        """Whether the times are numbers."""
        return all(re.fullmatch(r"[+-]?([0-9]++\.?[0-9]*|\.[0-9]+)", time) for time in self.times)


@dataclass(frozen=True)
class ReadOptions:
    """The config's `data` section. None means that the file decides."""

    separator: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    missing: tuple[str, ...] | None = None  # marks of a missing value, beside the usual ones
    header_row: int | None = None  # 1 is the file's first line
    date_order: str | None = None  # day-first or month-first
    categorical: tuple[str, ...] = ()  # columns that hold categories, whatever they look like
    levels: tuple[tuple[str, tuple[str, ...]], ...] = ()  # columns, each with its categories in order
    wide: Stacking | None = None
    row_id: str | None = None  # a column to make, which numbers the file's rows
    # The next two are for further rows of columns that have been read before: see `read.matching`.
    verbatim: tuple[str, ...] = ()  # categories whose spelling counts, even where all of it looks like numbers
    types_known: bool = False  # `categorical` is complete, so no other column is guessed to hold categories

    @classmethod
    def of(cls, section: Mapping[str, Any]) -> "ReadOptions":
        """Make hashable options from the keys that a valid `data` section sets."""
        given: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value for key, value in section.items()
        }
        if "levels" in section:
            given["levels"] = _pairs(section["levels"])
        if wide := section.get("wide"):
            columns = _pairs(wide["columns"])
            times = wide.get("times") or [str(time) for time, _ in enumerate(columns[0][1], 1)]
            given["wide"] = Stacking(wide["time"], tuple(times), columns)
        return cls(**given)

    def check(self) -> None:
        """Refuse options that no file could satisfy."""
        if self.decimal not in (None, ".", ","):
            raise InputError(f'data.decimal is "{self.decimal}". Give "." or ",".')
        if self.thousands and (len(self.thousands) > 1 or self.thousands.isalnum() or self.thousands in "+-"):
            raise InputError(f'data.thousands is "{self.thousands}". Give one mark, such as "," or " ".')
        if self.decimal and self.decimal == self.thousands:
            raise InputError(f'data.decimal and data.thousands are both "{self.decimal}". Change one of them.')
        if self.date_order not in (None, "day-first", "month-first"):
            raise InputError(f'data.date_order is "{self.date_order}". Give day-first or month-first.')
        if self.wide and self.wide.numeric and len(set(map(float, self.wide.times))) < len(self.wide.times):
            raise InputError("data.wide.times has one number in two spellings. List each time once.")
        if self.header_row is not None and not 1 <= self.header_row < 2**31:
            raise InputError(
                f"data.header_row is {self.header_row}. Give the line of the column names; the first is 1."
            )


def _pairs(lists: Mapping[str, Sequence[str]]) -> tuple[tuple[str, tuple[str, ...]], ...]:
    return tuple((name, tuple(items)) for name, items in lists.items())


@dataclass(frozen=True)
class ColumnRequest:
    """The columns that a model uses, as the config spells them, each with the place that names it."""

    values: dict[str, str]  # numbers, dates or text; a stray word among numbers is an error
    categories: dict[str, str]  # used only as categories, so words and numbers may mix
    labels: dict[str, str]  # ids, kept exactly; a column may be here and above as well
    # Those of `values` that are more than a bare term: in arithmetic, or the outcome, time or weights.
    # Digits that a file stores as text are then numbers, and not codes.
    numbers: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file.

    Both frames are indexed by the file's data row, from 0. Under `data.wide` each row comes once for each time.
    """

    name: str  # for messages: the file's name without its folder, "standard input" or "the DataFrame"
    values: pd.DataFrame  # float64 with NaN, datetime64 with NaT, or a Categorical of str
    labels: pd.DataFrame  # Categoricals in natural order (2 before 10), of str or of int64
    sha256: str | None  # of the file's bytes; None for a DataFrame
    notes: tuple[str, ...] = ()  # how the file was read
    warnings: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # every name that a model could use, wanted or not
    ordered: frozenset[str] = frozenset()  # the values whose categories are in a meaningful order
    variable_labels: dict[str, str] = field(default_factory=dict)  # for display
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)  # for display: column, code, label
    units: dict[str, str] = field(default_factory=dict)  # of the values that are dates or durations, such as "days"
