"""The marks of a missing value."""

import re
from functools import lru_cache

import numpy as np

from orthcli.data.cells import Cells, trimmed
from orthcli.data.column import Column
from orthcli.errors import counted, quoted

SPREADSHEET_ERRORS = ("#N/A", "#NA", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NV")
# Among text only these very spellings count: "Na" is sodium, "Nan" a name and "null" a genotype.
ANYWHERE = frozenset(("NA", "N/A", "n/a", "NaN", "nan", "NaT", "<NA>", "NULL", "\\N", ".", *SPREADSHEET_ERRORS))
AMONG_NUMBERS = frozenset(mark.casefold() for mark in (*ANYWHERE, "n.a.", "-nan"))
SPECIAL = re.compile(r"\.[A-Za-z_]")  # SAS and Stata
NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")


def missing_among_numbers(text: str) -> bool:
    return text.casefold() in AMONG_NUMBERS or SPECIAL.fullmatch(text) is not None


@lru_cache
def declared(marks: tuple[str, ...] | None) -> tuple[frozenset[str], tuple[float, ...]]:
    """The words and the numbers of `data.missing`. A number matches by value, so -99 covers -99.0."""
    texts = [trimmed(str(mark)) for mark in marks or ()]
    words = frozenset(text.casefold() for text in texts if not NUMBER.fullmatch(text))
    return words, tuple(float(text.replace(",", ".")) for text in texts if NUMBER.fullmatch(text))


def without_marks(cells: Cells, column: Column) -> Cells:
    """Drops what is missing in a column of any kind. Declared numbers wait until the kind is known."""
    words, _ = declared(column.options.missing)
    marked = [text in ANYWHERE or text.casefold() in words for text in cells.texts]
    return cells.without(marked) if any(marked) else cells


def without_declared_numbers(cells: Cells, column: Column) -> Cells:
    _, numbers = declared(column.options.missing)
    if not numbers:
        return cells
    return cells.without(
        bool(NUMBER.fullmatch(text)) and float(text.replace(",", ".")) in numbers for text in cells.texts
    )


def blank_declared_numbers(values: np.ndarray, column: Column) -> np.ndarray:
    _, numbers = declared(column.options.missing)
    return np.where(np.isin(values, numbers), np.nan, values) if numbers else values


def report_marks(before: Cells, after: Cells, column: Column) -> None:
    """Among text a mark could have been a category, so say which were taken as missing."""
    kept = set(after.texts)
    lost = [text for text in before.texts if text not in kept]
    if not lost:
        return
    rows = counted(before.counts().sum() - after.counts().sum(), "row")
    fact = f"has {quoted(lost)} in {rows}, read as missing."
    if "NA" in lost and kept and all(len(text) == 2 and text.isalpha() and text.isupper() for text in kept):
        column.warn(f'{fact} If "NA" is a code like the others, such as North America, rename it in the file.')
    else:
        column.note(fact)
