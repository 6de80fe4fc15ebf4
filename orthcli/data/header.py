"""Finds the header among a file's first rows, below any titles."""

import re
from collections import Counter
from collections.abc import Sequence
from statistics import median_low
from typing import Any, NamedTuple

from orthcli.errors import InputError

NUMERIC = re.compile(r"\s*[+\-−]?[.,]?[0-9][0-9.,:/ eE+-]*")
RULE = re.compile(r"[-=_+:|` ]{3,}")


class Row(NamedTuple):
    line: int  # where it starts in the file or the sheet, from 1
    cells: Sequence[Any]


def is_empty(cell: object) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_blank(row: Row) -> bool:
    return not row.cells or (is_empty(row.cells[0]) and all(map(is_empty, row.cells)))


def is_rule(row: Row) -> bool:
    """Dashes that underline a header."""
    return all(is_empty(cell) or RULE.fullmatch(str(cell)) for cell in row.cells)


def is_numeric(cell: object) -> bool:
    return not isinstance(cell, str) or NUMERIC.fullmatch(cell) is not None


def filled(row: Row) -> list[Any]:
    return [cell for cell in row.cells if not is_empty(cell)]


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of fields, leaving aside lines of prose unless nearly all are such."""
    widths = [len(row.cells) for row in rows]
    wide = [width for width in widths if width > 1]
    return Counter(reversed(wide if len(wide) > len(widths) / 10 else widths)).most_common(1)[0][0]


def find_header(rows: Sequence[Row], header_row: int | None, name: str) -> Row:
    """The fullest row of words above the first row of data.

    A wrong choice is never silent, since the columns that the model names are then not found.
    """
    rows = [row for row in rows if not is_rule(row)]
    if header_row is not None:
        if stated := next((row for row in rows if row.line == header_row), None):
            return stated
        raise InputError(f"data.header_row is {header_row}, but {name} has no column names there. Correct it.")
    if not rows:
        raise InputError(f"{name} is empty. It needs a row of column names, and rows of data below it.")
    width = usual_width(rows)
    typical = median_low([len(filled(row)) for row in rows if len(row.cells) == width])
    lines = {row.line for row in rows}

    def merit(row: Row) -> tuple[bool, int, bool, bool, bool]:
        cells = filled(row)
        # R leaves out the name of its row names, with or without an empty field for it.
        unnamed = len(cells) > 1 and (is_empty(row.cells[0]) or len(row.cells) == width - 1)
        words = not any(map(is_numeric, cells))
        comment = str(cells[0]).startswith("# ")
        return not comment, min(len(cells) + unnamed, width), words, len(row.cells) == width, row.line + 1 in lines

    candidates: list[Row] = []
    for row in rows:
        cells = filled(row)
        if len(cells) >= typical and any(map(is_numeric, cells)) and not str(cells[0]).startswith("#"):
            if all(2 * len(filled(above)) <= typical for above in candidates):
                candidates.append(row)
            break
        candidates.append(row)
    else:
        # With nothing but words, data cannot be told from a header by its looks.
        return next(row for row in rows if 2 * len(filled(row)) > typical)
    return max(candidates, key=merit)
