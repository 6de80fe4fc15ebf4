"""A directory of Parquet files on a Dask cluster.

The workers read the files and bring each cluster's rows together. The client sees only column types,
the distinct values of categorical columns, and counts.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from hashlib import sha256
from itertools import chain, compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from orthcli.arrays import starts_of
from orthcli.data.read import common_type, matching, parquet_files, part_sample, read_parquet_part
from orthcli.data.table import ColumnRequest, ReadOptions, Table
from orthcli.data.types.column import natural
from orthcli.design.columns import columns_used
from orthcli.design.specification import Specification
from orthcli.errors import InputError
from orthcli.execution.dask import ClusterParts, connect

PARTITION_ROWS = 2_000_000

Kinds = dict[str, Any]  # the type of each column


def partitioned_tables(directory: Path, spec: Specification, address: str) -> ClusterParts[Table]:
    """Read a directory into tables of whole clusters, in which each column has the type that it has in the whole."""
    if spec.read_options.row_id:
        raise InputError(
            f"{spec.place('data.row_id')} does not work with --scheduler, where each file is read apart. "
            "Put an id in the files, or run without --scheduler."
        )
    client = connect(address)
    files = parquet_files(directory)
    wanted = columns_used(spec)
    options = spec.read_options
    counts, digests = zip(*ClusterParts.of(client, _survey, files).map(tuple), strict=True)
    first_rows = dict(zip(files, starts_of(np.array(counts)).tolist(), strict=True))
    filled = [file for file, count in zip(files, counts, strict=True) if count]
    if not filled:
        raise InputError(f"There are no rows of data in {directory.name}. Check the directory.")

    def read(options: ReadOptions, file: Path) -> Table:
        table = read_parquet_part(directory, file, wanted, options)
        index = table.labels.index + first_rows[file]
        return replace(table, values=table.values.set_axis(index), labels=table.labels.set_axis(index))

    tables = ClusterParts.of(client, partial(read, options), filled)
    kinds = tables.map(_kinds)
    common = _common_kinds(client, directory, dict(zip(filled, kinds, strict=True)), wanted, options)
    levels = {name: kind.categories for name, kind in common.items() if kind == "category"}
    # A file alone may have taken a category for a number, or the reverse. Only then can a spelling have been lost.
    agrees = [all(kind.kind == common[name].kind for name, kind in one.items()) for one in kinds]
    summaries = list(compress(tables.map(_without_rows), agrees))
    if not all(agrees) or (levels and options.categorical):
        tables = ClusterParts.of(client, partial(read, matching(options, levels)), filled)
        summaries += tables.map(_without_rows)

    read_digests = iter(tables.map(lambda table: table.sha256))
    digest = sha256("".join(empty or next(read_digests) for empty in digests).encode()).hexdigest()
    about = replace(
        summaries[0],
        name=directory.name,
        sha256=digest,
        notes=_distinct(summary.notes for summary in summaries),
        warnings=_distinct(summary.warnings for summary in summaries),
        units={name: unit for summary in summaries for name, unit in summary.units.items()},
        ordered=frozenset(name for name in levels if common[name].ordered),
    )
    rows = sum(counts) * (len(options.wide.times) if options.wide else 1)
    threads = sum(client.nthreads().values())
    count = threads * math.ceil(rows / (threads * PARTITION_ROWS))  # every thread gets as many
    whole = tables.map(lambda table: {name for name, ids in table.labels.items() if ids.cat.categories.dtype == int})
    cluster = {name: all(name in names for names in whole) for name in spec.config.cluster}
    return tables.shuffle(partial(_divide, cluster, common, count), partial(_join, about), count)


def _without_rows(table: Table) -> Table:
    return replace(table, values=None, labels=None)


def _distinct(lists: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(chain.from_iterable(lists)))


def _survey(file: Path) -> tuple[int, str | None]:
    """Its number of rows; and, if it has none and so will not be read, its SHA-256."""
    from pyarrow import ArrowException, parquet

    try:
        rows = int(parquet.read_metadata(file).num_rows)
        return rows, None if rows else sha256(file.read_bytes()).hexdigest()
    except (OSError, ArrowException) as error:
        raise InputError(
            f"A worker cannot read {file.name} as Parquet ({type(error).__name__}). "
            "Check the file, and that every worker sees the directory at the same path."
        ) from None


def _kinds(table: Table) -> Kinds:
    """Of the columns that have any value here."""
    return {name: series.dtype for name, series in table.values.items() if series.notna().any()}


def _common_kinds(
    client: Any, directory: Path, kinds: dict[Path, Kinds], wanted: ColumnRequest, options: ReadOptions
) -> Kinds:
    """The type of each column. Where files differ over its categories, a sample of its values from each decides."""
    common = {}
    unsettled = {}
    for name in wanted.values | wanted.categories:
        found = {file: one[name] for file, one in kinds.items() if name in one}
        common[name] = next(iter(found.values()), np.dtype(float))
        if any(kind == "category" for kind in found.values()):
            if not all(_same_levels(kind, common[name]) for kind in found.values()):
                unsettled[name] = found
        elif len({kind.kind for kind in found.values()}) > 1:
            raise _two_types(name, found)
    if unsettled:
        sample = partial(part_sample, directory, names=list(unsettled), options=options)
        samples = ClusterParts.of(client, sample, list(kinds)).map(lambda by_column: by_column)
        for name, found in unsettled.items():
            try:
                common[name] = common_type(name, [one[name] for one in samples], wanted, options)
            except InputError:  # its message would count the rows of the sample
                raise _two_types(name, found) from None
    return common


def _same_levels(one: Any, other: Any) -> bool:
    """pandas alone would ignore the order of unordered categories, and with it the reference level."""
    return bool(one == "category" and other == "category" and one == other and one.categories.equals(other.categories))


def _two_types(name: str, found: dict[Path, Any]) -> InputError:
    first, *others = found
    other = next((file for file in others if found[file].kind != found[first].kind), others[-1])
    return InputError(
        f'"{name}" has one type in {first.name} and another in {other.name}. Write it with one type in every file.'
    )


def _divide(cluster: dict[str, bool], common: Kinds, count: int, table: Table) -> list[Table]:
    """Divide rows by a hash of the id. `cluster` says which columns are whole numbers in every file."""
    hashes = np.zeros(len(table.labels), np.uint64)
    for name, whole in cluster.items():
        ids = table.labels[name].array
        keys = ids.categories.to_numpy() if whole else ids.categories.astype(str).to_numpy(object)
        missing = np.zeros(1, np.uint64)  # for the code −1, which is refused later
        by_code = np.append(pd.util.hash_array(keys, categorize=False), missing)
        hashes = hashes * np.uint64(1_000_003) + by_code[ids.codes]
    columns = {name: _as_kind(series, common[name], table.name) for name, series in table.values.items()}
    values = pd.DataFrame(columns, table.labels.index)
    destinations = hashes % np.uint64(count)

    def share(rows: np.ndarray) -> Table:
        labels = {name: ids[rows].cat.remove_unused_categories() for name, ids in table.labels.items()}
        return replace(table, values=values[rows], labels=pd.DataFrame(labels))

    return [share(destinations == number) for number in range(count)]


def _as_kind(series: pd.Series, kind: Any, file: str) -> pd.Series:
    if not series.notna().any():
        return pd.Series(None, series.index, kind)
    if kind != "category":
        return series.astype(kind)
    if len(lost := series.cat.categories.difference(kind.categories)):
        raise InputError(
            f'"{series.name}" holds "{lost[0]}" as a number in {file}, and text in other files. '
            "Write it with one type and one spelling in every file."
        )
    return series.cat.set_categories(kind.categories, ordered=kind.ordered)


def _join(about: Table, pieces: list[Table]) -> Table:
    values = pd.concat([piece.values for piece in pieces])
    labels = {name: _join_ids([piece.labels[name].array for piece in pieces]) for name in pieces[0].labels}
    return replace(about, values=values, labels=pd.DataFrame(labels, values.index))


def _join_ids(pieces: list[pd.Categorical]) -> pd.Categorical:
    """Ids that are whole numbers in one file may be text in another."""
    if all(piece.categories.dtype == np.int64 for piece in pieces):
        return union_categoricals(pieces, sort_categories=True)
    joined = union_categoricals([piece.rename_categories(piece.categories.astype(str)) for piece in pieces])
    return joined.reorder_categories(sorted(joined.categories, key=natural))
