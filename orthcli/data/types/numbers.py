"""Numbers as people write them: decimal points or commas, and marks between thousands."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from orthcli.data.table import ReadOptions
from orthcli.data.types.column import Cells, Column, NumberStyle, flags

OTHER_MARK = {".": ",", ",": "."}
SPACES = " \u00a0\u202f\u2009"
APOSTROPHES = "'’"
EITHER_WAY = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
SMALL_INTEGER = re.compile(r"[+\-−]?[0-9]{1,3}")


class ParsedNumbers(NamedTuple):
    """A column's texts as numbers, under one decimal mark."""

    values: np.ndarray  # for each text; NaN where it is not a number
    decimal: str
    ambiguous: bool = False  # the other mark suits as well, and gives other numbers


@lru_cache
def _grammar(decimal: str, thousands: str | None) -> tuple[re.Pattern[str], dict[int, str | None]]:
    """What a number looks like, and the translation that lets float() read it."""
    marks = OTHER_MARK[decimal] + SPACES + APOSTROPHES
    if thousands is not None:
        marks = next((kind for kind in (SPACES, APOSTROPHES) if thousands and thousands in kind), thousands)
    mark = f"[{re.escape(marks)}]" if marks else "(?!)"
    point = re.escape(decimal)
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"  # the last is Indian
    pattern = rf"[+\-−–]?(?:(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:e[+\-−]?\d+)?|inf|infinity)"
    table = {**dict.fromkeys(map(ord, marks)), ord(decimal): ".", ord("−"): "-", ord("–"): "-"}
    return re.compile(pattern, re.ASCII | re.IGNORECASE), table


def is_number(text: str) -> bool:
    """Tell whether a text is a number under either decimal mark."""
    return any(_grammar(decimal, None)[0].fullmatch(text) for decimal in OTHER_MARK)


def plain_decimals(cells: Iterable[object]) -> frozenset[str]:
    """Find the decimal marks of those cells that can be read in only one way."""
    point, comma = _grammar(".", None)[0], _grammar(",", None)[0]
    found = set()
    for text in {cell.strip() for cell in cells if isinstance(cell, str)}:
        if ("." in text or "," in text) and bool(point.fullmatch(text)) != bool(comma.fullmatch(text)):
            found.add("." if point.fullmatch(text) else ",")
    return frozenset(found)


def stated_decimal(options: ReadOptions) -> str | None:
    """Give the decimal mark that the config states or implies, if any."""
    return options.decimal or OTHER_MARK.get(options.thousands or "")


def usual_decimal(mark: str, style: NumberStyle) -> str | None:
    """Choose the decimal mark of a column whose numbers all look like 1.234, or all like 1,234; None if in doubt."""
    if style.continental:
        if style.decimals == {","}:
            return ","
        return "." if style.decimals == {"."} and mark == "." else None
    if mark == ".":
        # A quoted "1,2" among decimal points is a list of codes.
        return "." if "," not in style.decimals or (style.separator == "," and "." in style.decimals) else None
    if style.decimals == {","} and style.separator != ",":
        return ","
    return "." if style.decimals == {"."} else None


def _read_as(cells: Cells, decimal: str, thousands: str | None) -> np.ndarray:
    pattern, table = _grammar(decimal, thousands)
    values = [float(text.translate(table)) if pattern.fullmatch(text) else np.nan for text in cells.texts]
    if cells.numbers:
        values = [cells.numbers.get(text, value) for text, value in zip(cells.texts, values, strict=True)]
    return np.array(values, dtype=float)


def read_numbers(cells: Cells, column: Column) -> ParsedNumbers:
    """Read a column with the decimal mark that suits more of its rows."""
    thousands = column.options.thousands
    if decimal := stated_decimal(column.options):
        return ParsedNumbers(_read_as(cells, decimal, thousands), decimal)
    values = {mark: _read_as(cells, mark, thousands) for mark in OTHER_MARK}
    if np.array_equal(values["."], values[","], equal_nan=True):
        return ParsedNumbers(values["."], ".")
    counts = cells.counts()
    point, comma = (counts[~np.isnan(values[mark])].sum() for mark in ".,")
    if point != comma or not np.array_equal(np.isnan(values["."]), np.isnan(values[","])):
        decimal = "." if point >= comma else ","
        return ParsedNumbers(values[decimal], decimal)
    marks = {text[-4] for text in cells.texts if EITHER_WAY.fullmatch(text) and text not in cells.numbers}
    decimal = usual_decimal(marks.pop(), column.style) if len(marks) == 1 else None
    return ParsedNumbers(values[decimal or "."], decimal or ".", ambiguous=decimal is None)


def may_hide_thousands(values: np.ndarray) -> bool:
    """Tell whether numbers such as 987 and 1.004 could be whole numbers with a point between their thousands."""
    sizes = np.abs(values[np.isfinite(values)])
    whole = sizes == np.floor(sizes)
    return bool(whole.any() and not whole.all() and sizes.max() < 1000 and sizes[~whole].min() > 1)


def checked_numbers(reading: ParsedNumbers, cells: Cells, column: Column) -> np.ndarray:
    """Give each row's number, or NaN. A decimal mark that is a toss-up is refused, and a guessed one is reported."""
    numbers = column.blanked(cells.spread(reading.values, np.nan))
    if stated_decimal(column.options):
        return numbers
    written = [text if text not in cells.numbers else "" for text in cells.texts]
    either_way = flags(EITHER_WAY.fullmatch, written)
    if reading.ambiguous:
        raise column.error(
            f"has {column.first(cells, either_way)}, where the mark could be a decimal mark or could separate "
            'thousands. Set data.decimal to "." or ",", whichever is the file\'s decimal mark.'
        )
    if reading.decimal == "." and "." not in column.style.decimals and either_way.any():
        whole = flags(SMALL_INTEGER.fullmatch, written)
        if whole.any() and (whole | either_way).all() and may_hide_thousands(reading.values):
            column.caveat(
                "point-as-decimal",
                "has {example}, read as a decimal, beside whole numbers under 1000. "
                'If "." separates thousands, set data.decimal to ","; to confirm the decimals, set it to ".".',
                example=column.first(cells, either_way),
            )
    mark = OTHER_MARK[reading.decimal]
    grouped = flags(lambda text: mark in text, written)
    if grouped.any() and (either_way | ~grouped).all():
        column.caveat(
            "mark-as-thousands",
            'has {example}. Going by the other numbers, "{mark}" is read as separating thousands. '
            'Set data.decimal to "{decimal}" if that is right.',
            example=column.first(cells, grouped),
            mark=mark,
            decimal=reading.decimal,
        )
    elif grouped.any():
        column.note(f'has "{mark}" between thousands.')
    commas = flags(lambda text: reading.decimal == "," and "," in text, written)
    if commas.any() and (column.style.separator == "," or "." in column.style.decimals):
        column.caveat(
            "comma-as-decimal",
            "has {example}, read as a number with a decimal comma. "
            "If it is a list of codes, name the column in data.categorical.",
            example=column.first(cells, commas),
        )
    elif commas.any():
        column.remarks.notes.append("Numbers have decimal commas.")
    return numbers
