"""Splits text into rows of fields, and finds the separator that does it."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence

from orthcli.data.header import Row, filled, find_header, is_numeric, is_rule, usual_width
from orthcli.errors import InputError

SPACES, GAPS = " ", "  "  # any run of white space, and a run of two or more
NAMES = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas", GAPS: "spaces", SPACES: "spaces"}
WORDS = {"tab": "\t", "\\t": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": SPACES, "spaces": SPACES}
# Quoted text is matched first so that the spaces in it are passed over.
RUNS = {SPACES: re.compile(r'("[^"]*")|[ \t]+'), GAPS: re.compile(r'("[^"]*")|[ \t]{2,}|\t')}


def stated_separator(text: str) -> str:
    separator = WORDS.get(text.lower(), text)
    if len(separator) != 1 or separator in '"\n\r\0':
        raise InputError(f'data.separator is "{text}". Give one character, or one of tab and space.')
    return separator


def reader(lines: Iterable[str], separator: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each record, with the number of its last line."""
    if run := RUNS.get(separator):
        lines = (run.sub(lambda found: found[1] or "\x1f", line.strip()) + "\n" for line in lines)
        separator = "\x1f"
    records = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    return ((records.line_num, cells) for cells in records)


def split(lines: Sequence[str], separator: str, name: str, first_line: int = 1, strict: bool = False) -> list[Row]:
    rows, line = [], first_line
    try:
        for last, cells in reader(lines, separator, strict):
            rows.append(Row(line, tuple(cells)))  # the garbage collector would keep rescanning lists
            line = first_line + last
    except csv.Error:
        raise InputError(
            f"Line {line} of {name} has a quotation mark that is never closed, or a field of more than "
            f"{csv.field_size_limit():,} characters. Correct the line."
        ) from None
    return rows


def check_quotes(
    lines: Sequence[str], rows: Sequence[Row], separator: str, name: str, first_line: int
) -> Iterator[str]:
    """A stray quotation mark swallows the rows below it. Refuses what is surely that, and warns of what may be."""
    ends = [row.line for row in rows[1:]] + [first_line + len(lines)]
    for row, end in zip(rows, ends, strict=False):
        if end > row.line + 1:
            spanned = lines[row.line - first_line : end - first_line]
            split(spanned, separator, name, row.line, strict=True)
            if len(row.cells) > 1 and all(line.count(separator) == len(row.cells) - 1 for line in spanned):
                yield (
                    f"Lines {row.line} to {end - 1} of {name} are read as one row, because quotation marks join "
                    "them. If they are separate rows, remove the marks."
                )


def guess_separator(lines: Sequence[str], name: str, first_line: int) -> str:
    """The one that gives a header of words, and the most rows that are as wide as it."""

    def merit(separator: str) -> tuple[bool, bool, int, int]:
        try:
            rows = [row for row in split(lines, separator, name, first_line) if not is_rule(row)]
            header = find_header(rows, None, name)
        except InputError:
            return False, False, 0, 0
        width = usual_width(rows)
        names = filled(header)
        wordy = 2 * sum(is_numeric(title.lstrip()[0]) for title in names) < len(names)
        alike = sum(len(row.cells) == width for row in rows)
        if width == 1 or len(header.cells) == 1 or 3 * alike < len(rows):
            return False, False, 0, 0
        return wordy, separator not in RUNS, alike, width

    present = [separator for separator in NAMES if separator not in RUNS and any(separator in line for line in lines)]
    merits = {separator: merit(separator) for separator in present}
    if not any(wordy for wordy, *_ in merits.values()):
        merits |= {separator: merit(separator) for separator in RUNS}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best][2] else next(iter(present), ",")
