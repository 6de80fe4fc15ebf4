"""Text in blocks of whole lines, and the check that every line in them is one full row."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import TypeVar

import numpy as np

T = TypeVar("T")
R = TypeVar("R")

BLOCK_BYTES = 2**24  # each call of pandas' parser has a fixed cost, during which the other threads wait
SCAN_BYTES = 2**21  # a scan's temporary arrays stay in the cache
THREADS = min(4, os.cpu_count() or 1)
NEWLINE, QUOTE = b'\n"'


@dataclass(frozen=True)
class Block:
    span: slice  # of the text's bytes
    rows: slice  # of the table
    column_bytes: np.ndarray


def each(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    if len(items) == 1:
        return [work(items[0])]
    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(work, items))


def regular_blocks(data: bytes, start: int, stop: int, separator: str, width: int) -> list[Block] | None:
    """None unless every line has `width` fields. pandas would pad a short line, and may cut a long one."""
    # Equal blocks, in a number that the threads can share evenly.
    count = THREADS * math.ceil((stop - start) / (THREADS * BLOCK_BYTES)) if stop - start > SCAN_BYTES else 1
    spans = line_spans(data, start, stop, (stop - start) // count)
    measures = [found for found in each(partial(measure, data, ord(separator), width), spans) if found]
    if len(measures) < len(spans):
        return None
    ends = accumulate(lines for lines, _ in measures)
    return [
        Block(span, slice(end - lines, end), column_bytes)
        for span, (lines, column_bytes), end in zip(spans, measures, ends, strict=True)
    ]


def line_spans(data: bytes, start: int, stop: int, size: int) -> list[slice]:
    spans = []
    while start < stop:
        spans.append(slice(start, data.find(b"\n", start + size, stop) + 1 or stop))
        start = spans[-1].stop
    return spans


def measure(data: bytes, separator: int, width: int, span: slice) -> tuple[int, np.ndarray] | None:
    lines, column_bytes = 0, np.zeros(width, int)
    for piece in line_spans(data, span.start, span.stop, SCAN_BYTES):
        if (found := scan(data, separator, width, piece)) is None:
            return None
        lines, column_bytes = lines + found[0], column_bytes + found[1]
    return lines, column_bytes


def scan(data: bytes, separator: int, width: int, span: slice) -> tuple[int, np.ndarray] | None:
    """The number of lines and the bytes in each column, or None if a line is ragged, blank or oddly quoted."""
    text = np.frombuffer(data, np.uint8)[span]
    breaks = text == NEWLINE
    lines = int(np.count_nonzero(breaks))
    breaks |= text == separator
    if data.find(b'"', span.start, span.stop) >= 0:
        quotes = text == QUOTE
        marks, edges = np.flatnonzero(quotes), breaks | quotes
        if len(marks) % 2 or not (edges[marks[0::2] - 1].all() and edges[marks[1::2] + 1].all()):
            return None
        breaks &= ~np.logical_xor.accumulate(quotes)
    ends = np.flatnonzero(breaks)
    if len(ends) != lines * width:
        return None
    line_ends = ends[width - 1 :: width].copy()
    if (text[line_ends] != NEWLINE).any() or (np.diff(line_ends, prepend=-1) == width).any():
        return None
    totals = np.einsum("ij->j", ends.reshape(lines, width))
    return lines, np.diff(totals, prepend=totals[-1] - len(text)) - lines
