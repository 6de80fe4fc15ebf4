"""CSV in full precision, in which text stays text."""

import re
from collections.abc import Iterator
from itertools import groupby

import numpy as np
import orjson
import pandas as pd

CHUNK_ROWS = 10_000  # so that their text stays in the cache
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _quoted(cell: str) -> str:
    """A cell that starts like a formula, which a spreadsheet would run, also gets an apostrophe before it."""
    if cell.startswith(("=", "+", "-", "@", "\t", "\r")) and not _NUMBER.fullmatch(cell):
        cell = f"'{cell}"
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",\r\n]', cell) else cell


def csv_chunks(table: pd.DataFrame) -> Iterator[bytes]:
    """Yield a table as UTF-8, some rows at a time."""
    yield ",".join(map(_quoted, table.columns)).encode(errors="replace") + b"\n"
    for start in range(0, len(table), CHUNK_ROWS):
        rows, runs = table.iloc[start : start + CHUNK_ROWS], []
        for is_float, run in groupby((series for _, series in rows.items()), lambda series: series.dtype == float):
            columns = list(run)
            runs += [_numbers(np.stack(columns, axis=1))] if is_float else [_texts(series) for series in columns]
        yield b"\n".join(map(b",".join, zip(*runs, strict=True))) + b"\n"


def _numbers(values: np.ndarray) -> list[bytes]:
    """Each row's cells. orjson prints the shortest digits that read back exactly, far faster than repr does."""
    lines = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)[2:-2]
    if np.isfinite(values).all():
        return lines.split(b"],[")
    rows = lines.replace(b"null", b"").split(b"],[")
    for row in np.flatnonzero(np.isinf(values).any(axis=1)):
        rows[row] = ",".join("" if np.isnan(value) else repr(value) for value in values[row].tolist()).encode()
    return rows


def _texts(series: pd.Series) -> list[bytes]:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iu":
        return orjson.dumps(series.tolist())[1:-1].split(b",")
    cells = list(map(str, series.to_numpy(object, na_value="").tolist()))
    if re.search(r'[",\r\n]|\0[-=+@\t]', joined := "\0" + "\0".join(cells)) or joined.count("\0") > len(cells):
        return [_quoted(cell).encode(errors="replace") for cell in cells]
    return joined[1:].encode(errors="replace").split(b"\0")
