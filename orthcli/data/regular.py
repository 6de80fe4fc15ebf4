"""The quick way through text that has one full row on every line: pandas' parser, on blocks of lines."""

import io
import os
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from orthcli.data.missing import ANYWHERE

T = TypeVar("T")
Span = tuple[int, int]

BLOCK_BYTES = 2**21
MOST_THREADS = 4
NEWLINE, QUOTE = b'\n"'
MISSING = ["", *sorted(ANYWHERE)]


def spans_of(data: bytes, start: int, stop: int) -> list[Span]:
    spans = []
    while start < stop:
        end = data.find(b"\n", start + BLOCK_BYTES, stop) + 1 or stop
        spans.append((start, end))
        start = end
    return spans


def over(spans: Sequence[Span], work: Callable[[Span], T]) -> list[T]:
    if len(spans) == 1:
        return [work(spans[0])]
    with ThreadPoolExecutor(min(MOST_THREADS, os.cpu_count() or 1)) as pool:
        return list(pool.map(work, spans))


def measure(data: bytes, separator: int, width: int, span: Span) -> np.ndarray | None:
    """The bytes in each column and then the number of lines, or None unless every line is a full row.

    pandas cannot be left to check this: it pads a short line, and may cut a long one.
    """
    block = np.frombuffer(data, np.uint8, span[1] - span[0], span[0])
    breaks = block == NEWLINE
    lines = np.count_nonzero(breaks)
    breaks |= block == separator
    if data.find(b'"', *span) >= 0:
        quotes = block == QUOTE
        marks, edges = np.flatnonzero(quotes), breaks | quotes
        if len(marks) % 2 or not (edges[marks[0::2] - 1].all() and edges[marks[1::2] + 1].all()):
            return None
        breaks &= ~np.logical_xor.accumulate(quotes)
    ends = np.flatnonzero(breaks)
    if len(ends) != lines * width:
        return None
    ends = ends.reshape(lines, width)
    line_ends = ends[:, -1].copy()
    if (block[line_ends] != NEWLINE).any() or (np.diff(line_ends, prepend=-1) == width).any():
        return None
    totals = np.einsum("ij->j", ends)
    return np.append(np.diff(totals, prepend=totals[-1] - len(block)) - lines, lines)


def spelt_bytes(numbers: np.ndarray) -> int:
    """The length of these integers when written plainly. Any other spelling, such as 007 or +7, is longer."""
    sizes = np.abs(numbers)
    longer = (np.count_nonzero(sizes >= 10**digits) for digits in range(1, len(str(sizes.max()))))
    return int(len(numbers) + np.count_nonzero(numbers < 0) + sum(longer))


@dataclass
class RegularText:
    """Parses a column when it is first asked for, and keeps it."""

    data: bytes
    spans: list[Span]
    separator: str
    decimal: str
    column_bytes: np.ndarray
    likely_numbers: Collection[int]
    likely_integers: Collection[int]
    trust_decimals: bool  # false where 1.234 could be a thousand and more
    numbers: dict[int, np.ndarray | None] = field(default_factory=dict)  # None for a column that is not all numbers
    texts: dict[int, np.ndarray] = field(default_factory=dict)

    def fetch(self, positions: Collection[int], exact: Collection[int]) -> dict[int, pd.Series]:
        hopeful = {at for at in positions if at in (self.likely_integers if at in exact else self.likely_numbers)}
        self.parse(hopeful - set(self.numbers), set(positions) - hopeful - set(self.texts))
        found = {at: numbers for at in hopeful if (numbers := self.faithful(at, at in exact)) is not None}
        self.parse(set(), set(positions) - set(found) - set(self.texts))
        arrays = {at: found[at] if at in found else self.texts[at] for at in positions}
        return {at: pd.Series(array, dtype=array.dtype, copy=False) for at, array in arrays.items()}

    def faithful(self, position: int, exact: bool) -> np.ndarray | None:
        numbers = self.numbers[position]
        if numbers is None or not exact:
            return numbers
        return numbers if numbers.dtype == np.int64 and spelt_bytes(numbers) == self.column_bytes[position] else None

    def parse(self, numbers: set[int], texts: set[int]) -> None:
        if not numbers and not texts:
            return
        blocks = over(self.spans, partial(self.parse_block, numbers, texts))
        kinds = (np.int64, np.float64) if self.trust_decimals else (np.int64,)
        for position in numbers:
            parts = [block[position] for block in blocks]
            self.numbers[position] = np.concatenate(parts) if all(part.dtype in kinds for part in parts) else None
        for position in texts:
            self.texts[position] = np.concatenate([block[position] for block in blocks])

    def parse_block(self, numbers: set[int], texts: set[int], span: Span) -> dict[int, np.ndarray]:
        frame = pd.read_csv(
            io.BytesIO(self.data[span[0] : span[1]]),
            sep=self.separator,
            decimal=self.decimal,
            header=None,
            usecols=sorted(numbers | texts),
            dtype=dict.fromkeys(texts, object) or None,
            na_values=dict.fromkeys(numbers, MISSING),
            keep_default_na=False,
            skip_blank_lines=False,
            low_memory=False,
        )
        return {position: column.to_numpy() for position, column in frame.items()}
