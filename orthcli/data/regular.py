"""The quick way through text that has one full row on every line: pandas' parser, a block at a time."""

import io
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from orthcli.data.blocks import Block, each
from orthcli.data.missing import ANYWHERE

MISSING = ["", *sorted(ANYWHERE)]
# Before pandas 3.1 the default parser could lose a number's last digits.
EXACT_FLOATS = {"float_precision": "round_trip"} if pd.__version__.startswith("3.0.") else {}


@dataclass
class RegularText:
    """Parses a column when it is first asked for, and keeps it.

    A column comes as numbers only where its text would be read as the same numbers. The others come as text.
    """

    data: bytes
    blocks: list[Block]
    separator: str
    decimal: str | None  # None where 1.234 could be a thousand and more
    likely_numbers: Collection[int]
    likely_integers: Collection[int]
    parsed: dict[tuple[int, type], np.ndarray | None] = field(default_factory=dict)  # None: not of that type

    def fetch(self, positions: Collection[int], exact: Collection[int]) -> dict[int, pd.Series]:
        types = {position: self.likely_type(position, position in exact) for position in positions}
        self.parse(types)
        types = {position: object if self.parsed[position, kind] is None else kind for position, kind in types.items()}
        self.parse(types)
        return {at: pd.Series(self.parsed[at, kind], dtype=kind, copy=False) for at, kind in types.items()}

    def likely_type(self, position: int, exact: bool) -> type:
        if exact:
            return np.int64 if position in self.likely_integers else object
        return np.float64 if position in self.likely_numbers else object

    def parse(self, types: dict[int, type]) -> None:
        new = {position: kind for position, kind in types.items() if (position, kind) not in self.parsed}
        if not new:
            return
        columns: dict[int, np.ndarray] = {}
        for kind in set(new.values()):
            positions = [position for position in new if new[position] is kind]
            # One large allocation is given huge pages, which are much quicker to fill.
            columns |= zip(positions, np.empty((len(positions), self.blocks[-1].rows.stop), kind), strict=True)
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):  # such a column has failed
            failed = set().union(*each(partial(self.fill, columns), self.blocks))
        for position, column in columns.items():
            self.parsed[position, new[position]] = None if position in failed else column

    def fill(self, columns: dict[int, np.ndarray], block: Block) -> set[int]:
        """Writes one block's rows into the columns, and returns those that they do not suit."""
        texts: dict[int, Any] = {position: object for position, column in columns.items() if column.dtype == object}
        stream = io.BytesIO(self.data)  # shares the bytes, where a slice would copy them
        stream.seek(block.span.start)
        frame = pd.read_csv(
            stream,
            nrows=block.rows.stop - block.rows.start,
            sep=self.separator,
            decimal=self.decimal or ".",
            header=None,
            usecols=sorted(columns) if len(columns) < len(block.column_bytes) else None,
            dtype=texts or None,
            na_values=dict.fromkeys(columns.keys() - texts.keys(), MISSING) if texts else MISSING,
            keep_default_na=False,
            skip_blank_lines=False,
            **EXACT_FLOATS,
        )
        failed = set()
        for position, series in frame.items():
            column, part = columns[position], series.to_numpy()
            if column.dtype == np.int64:
                suits = part.dtype == np.int64 and spelt_bytes(part) == block.column_bytes[position]
            else:
                suits = position in texts or part.dtype == np.int64 or (part.dtype == float and bool(self.decimal))
            if suits:
                column[block.rows] = part
            else:
                failed.add(position)
        return failed


def spelt_bytes(numbers: np.ndarray) -> int:
    """The length of these integers when written plainly. Any other spelling, such as 007 or +7, is longer."""
    sizes = np.abs(numbers)
    longer = (np.count_nonzero(sizes >= 10**digits) for digits in range(1, len(str(sizes.max()))))
    return int(len(numbers) + np.count_nonzero(numbers < 0) + sum(longer))
