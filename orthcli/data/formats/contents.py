"""What the reader of every format gives back, and how it reports a missing library or a damaged file."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Protocol

import pandas as pd

from orthcli.caveats import Caveat
from orthcli.data.types.column import NumberStyle, Remarks, Typing, loose, shown
from orthcli.data.types.dates import TimeFormat
from orthcli.errors import InputError, OrthError, nearest, quoted

UNREADABLE = "\ufffd"  # stands for bytes that are not text, until a column that holds them is used


class Store(Protocol):
    """Serves a file's columns as they are stored."""

    def fetch(self, positions: Collection[int], exact: Collection[int]) -> dict[int, pd.Series]:
        """Give columns by position. For those in `exact`, numbers may replace text only if no spelling is lost."""


@dataclass(frozen=True)
class InMemory:
    """Columns that are in memory already."""

    frame: pd.DataFrame

    def fetch(self, positions: Collection[int], exact: Collection[int]) -> dict[int, pd.Series]:
        """Give columns by position."""
        titles = self.frame.columns
        if titles.is_unique and titles.dtype == "str" and not titles.hasnans:  # by name is twice as quick
            names = titles.tolist()
            return {position: self.frame[names[position]] for position in positions}
        return {position: self.frame.iloc[:, position] for position in positions}


@dataclass(frozen=True)
class Declaration:
    """What a file says about one of its columns."""

    typing: Typing = Typing.NONE
    label: str = ""
    value_labels: Mapping[str, str] = field(default_factory=dict)  # by the text of each code
    time_format: TimeFormat | None = None
    fault: str = ""  # why no model can use the column, and the remedy


@dataclass(frozen=True)
class Contents:
    """What the reader of one format finds in a file."""

    header: Sequence[object]
    rows: int
    store: Store
    remarks: Remarks = field(default_factory=Remarks)
    style: NumberStyle = field(default_factory=NumberStyle)
    header_place: str | None = None  # such as "line 3", where the header had to be found
    header_keys: str = ""  # the keys of the config that move it
    declarations: Mapping[int, Declaration] = field(default_factory=dict)
    coded: Collection[int] = ()  # columns of three or more numbers that each have a value label
    unreadable: str = ""  # if some bytes became UNREADABLE: why, and the remedy


def library(module: str, extra: str, name: str, kind: str) -> Any:
    """Import the optional library that reads a format, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'{name} is {kind}, which needs the "{extra}" extra. '
            f'Run pip install ".[{extra}]" in the orth source folder, or save the data as CSV.'
        ) from None


@contextmanager
def reading(name: str, kind: str, remedy: str = "Copy or export it again.") -> Iterator[None]:
    """Turn a library's failure to read a file into an InputError.

    Each library has exceptions of its own for a damaged file, and a Rust panic is not even an Exception.
    """
    try:
        yield
    except (OrthError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(
            f"{name} could not be read as {kind}: {shown(str(error), 160)}. It may be damaged or cut short. {remedy}"
        ) from None


def stated_table(titles: Sequence[str], sheet: str | int, noun: str, name: str) -> int:
    """Find the table that `data.sheet` names, or numbers from 1, in a file that holds several."""
    if str(sheet) in titles:
        return titles.index(str(sheet))
    for position, title in enumerate(titles):
        if loose(title) == loose(str(sheet)):
            return position
    for position in range(len(titles)):
        if str(position + 1) == str(sheet):
            return position
    raise InputError(f'data.sheet is "{sheet}", which is not a {noun} of {name}. {nearest(sheet, titles)}')


def several_tables(first: str, others: Sequence[str], noun: str, name: str) -> Caveat:
    """Make the warning that only the first of a file's tables was read."""
    return Caveat(
        "several-tables",
        '{file} has several {noun}s. "{read}" was read, and not {others}. Set data.sheet to choose.',
        file=name,
        noun=noun,
        read=first,
        others=quoted(others, last="or"),
    )
