"""Parquet files, alone or as the parts of one table in a directory, through pyarrow."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pandas as pd
from pandas.api.types import union_categoricals

from orthcli.data.formats.raw_table import (
    Declaration,
    LazyColumns,
    RawTable,
    optional_library,
    refusing_damage,
)
from orthcli.data.types.column import Remarks, Typing
from orthcli.data.types.values import concatenated
from orthcli.errors import InputError

KIND = "a Parquet file"
MAGIC = b"PAR1"
HIVE_MISSING = "__HIVE_DEFAULT_PARTITION__"


class ParquetFile(NamedTuple):
    """One Parquet file, held in memory."""

    name: str
    data: bytes
    keys: Mapping[str, str] = {}  # from its key=value folders

    def open(self) -> Any:
        """Open it with pyarrow."""
        parquet = optional_library("pyarrow.parquet", "parquet", self.name, KIND)
        import pyarrow

        return parquet.ParquetFile(pyarrow.BufferReader(self.data))

    def names(self) -> list[str]:
        """List its columns, with those that its folders name."""
        with refusing_damage(self.name, KIND):
            stored = [name for name in self.open().schema_arrow.names if not name.startswith("__index_level_")]
        return stored + [key for key in self.keys if key not in stored]

    def read(self, names: list[str]) -> Any:
        """Decode some columns into a pyarrow table."""
        import pyarrow

        with refusing_damage(self.name, KIND):
            file = self.open()
            table = file.read([name for name in names if name in file.schema_arrow.names])
            columns = {
                name: table[name] if name in table.column_names else pyarrow.repeat(self.keys[name], len(table))
                for name in names
            }
            return pyarrow.table(columns)


def _decoded(parts: Sequence[ParquetFile], names: list[str], name: str, positions: list[int]) -> list[pd.Series]:
    """Decode the columns at these positions of `names`, with the parts end to end."""
    import pyarrow

    titles = [names[position] for position in positions]
    tables = [part.read(titles) for part in parts]
    try:
        table = pyarrow.concat_tables(tables, promote_options="permissive")
    except pyarrow.ArrowException as error:
        raise InputError(
            f"The files in {name} store a column in different types ({error}). Write them with one schema."
        ) from None

    def joined(title: str) -> pd.Series:
        if getattr(table[title].type, "ordered", False):  # pyarrow would take the order as first met
            return joined_parts([_series_of(one[title]) for one in tables])
        return _series_of(table[title])

    with refusing_damage(name, KIND):
        return list(map(joined, titles))


def _series_of(column: Any) -> pd.Series:
    """Convert a pyarrow column to pandas."""
    import pyarrow

    # Left alone, integers with gaps become floats, and long ids merge.
    nullable = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.uint64(): pd.UInt64Dtype()} if column.null_count else {}
    return column.to_pandas(date_as_object=False, types_mapper=nullable.get)


def joined_parts(columns: Sequence[pd.Series]) -> pd.Series:
    """Join one column of several files. Unordered categories come in the order in which the files list them."""
    filled = [series for series in columns if series.notna().any()]
    if filled and all(series.dtype == "category" and not series.cat.ordered for series in filled):
        levels = pd.CategoricalDtype(union_categoricals(filled).categories)
        columns = [series.astype(object).astype(levels) for series in columns]
    return concatenated(columns)


def read_parquet(parts: Sequence[ParquetFile], name: str) -> RawTable:
    """Open one or more Parquet files as one table. No column is decoded yet."""
    by_part = [part.names() for part in parts]
    names = by_part[0] + [title for title in dict.fromkeys(chain(*by_part)) if title not in by_part[0]]
    faults = {}
    for part, own in zip(parts, by_part, strict=True):
        for title in set(names) - set(own):
            faults[title] = (
                f"is not in {part.name}: the files do not have the same columns. "
                f"Keep only the files of one table in {name}."
            )
    remarks = Remarks()
    if faults:
        remarks.caveat(
            "unlike-parts",
            "The files in {folder} do not have the same columns: only some have {columns:quoted}. "
            "Check that they are all parts of one table.",
            folder=name,
            columns=sorted(faults),
        )
    declarations = {
        position: Declaration(Typing.NONE if title in parts[0].keys else Typing.DECLARED, fault=faults.get(title, ""))
        for position, title in enumerate(names)
    }
    rows = sum(part.open().metadata.num_rows for part in parts)
    return RawTable(names, rows, LazyColumns(partial(_decoded, parts, names, name)), remarks, declarations=declarations)


def hive_keys(relative: Path) -> dict[str, str]:
    """Give the columns that a file's key=value folders name."""
    pairs = (folder.split("=", 1) for folder in relative.parts[:-1] if "=" in folder)
    return {unquote(key): "" if value == HIVE_MISSING else unquote(value) for key, value in pairs}


def is_part(path: Path, relative: Path) -> bool:
    """Tell whether a file in a directory is a part of its table.

    Writers keep their markers and unfinished files under names that start with _ or a dot.
    """
    hidden = any(step.startswith(("_", ".")) and "=" not in step for step in relative.parts)
    if hidden or path.is_dir():
        return False
    if path.suffix.lower() in (".parquet", ".parq", ".pq"):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC
