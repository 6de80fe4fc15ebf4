"""What a caller asks of the reader, and what it gets back."""

from dataclasses import dataclass

import pandas as pd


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
    verbatim: tuple[str, ...] = ()  # those of them whose spelling counts, even where all of it looks like numbers


@dataclass(frozen=True)
class Wanted:
    """The columns that a model uses, as the config spells them, each with the place that names it."""

    values: dict[str, str]  # numbers, dates or text; a stray word among numbers is an error
    categories: dict[str, str]  # used only as categories, so words and numbers may mix
    labels: dict[str, str]  # ids, kept exactly; a column may be here and above as well


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file. Both frames have one row for each data row; index 0 is row 1."""

    name: str  # for messages: the file's name without its folder, "standard input" or "the DataFrame"
    values: pd.DataFrame  # float64 with NaN, datetime64 with NaT, or a Categorical of str
    labels: pd.DataFrame  # Categoricals in natural order (2 before 10), of str or of int64
    sha256: str | None  # of the file's bytes; None for a DataFrame
    notes: tuple[str, ...] = ()  # how the file was read
    warnings: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # every name in the file, wanted or not
