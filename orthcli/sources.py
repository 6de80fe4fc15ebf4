"""Where a fit's data comes from, as parts that each hold whole clusters."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from hashlib import sha256
from pathlib import Path

import numpy as np
import pandas as pd

from orthcli.data.read import Source, parquet_files, read_parquet_part, read_table
from orthcli.data.table import Table
from orthcli.design.specification import Specification
from orthcli.errors import InputError
from orthcli.execution.parts import LocalParts, Parts

DataSource = str | Path | pd.DataFrame | Source | Table

PARTITION_ROWS = 2_000_000


def open_tables(data: DataSource, spec: Specification, scheduler: str | None) -> Parts[Table]:
    if isinstance(data, Table):
        return LocalParts([data])
    if isinstance(data, Source):
        return LocalParts([data.table(spec.wanted())])
    if not isinstance(data, str | Path | pd.DataFrame):
        raise InputError(f"The data must be a path or a pandas DataFrame, not {type(data).__name__}.")
    if scheduler and isinstance(data, str | Path) and Path(data).is_dir():
        return _on_cluster(Path(data).resolve(), spec, scheduler)
    return LocalParts([read_table(data, spec.wanted(), spec.read_options)])


def _on_cluster(directory: Path, spec: Specification, address: str) -> Parts[Table]:
    """The workers read the files and bring each cluster's rows together. The client sees only their descriptions."""
    from orthcli.execution.cluster import ClusterParts, connect

    client, files = connect(address), parquet_files(directory)
    wanted, options = spec.wanted(), spec.read_options

    def read(first_rows: dict[Path, int], categorical: tuple[str, ...], file: Path) -> Table:
        table = read_parquet_part(
            directory, file, wanted, replace(options, categorical=options.categorical + categorical)
        )
        index = table.labels.index + first_rows[file]
        return replace(table, values=table.values.set_axis(index), labels=table.labels.set_axis(index))

    counts = ClusterParts.of(client, _count_rows, files).map(int)
    first_rows = dict(zip(files, (np.cumsum(counts) - counts).tolist(), strict=True))
    filled = [file for file, count in zip(files, counts, strict=True) if count]
    tables = ClusterParts.of(client, partial(read, first_rows, ()), filled)
    kinds = tables.map(_kinds)
    # A category may look like a number in one file alone. It is then text in all, as it is when they are read as one.
    mixed = tuple(
        name for name in wanted.categories if len({kind[name] == "category" for kind in kinds if name in kind}) > 1
    )
    if mixed:
        tables = ClusterParts.of(client, partial(read, first_rows, mixed), filled)
        kinds = tables.map(_kinds)
    common = {name: _common_kind(name, kinds, filled) for name in wanted.values | wanted.categories}

    digests, notes, warnings = zip(*tables.map(lambda table: (table.sha256, table.notes, table.warnings)), strict=True)
    by_file = dict(zip(filled, digests, strict=True))
    by_file |= {file: sha256(file.read_bytes()).hexdigest() for file in files if file not in by_file}
    digest = sha256("".join(by_file[file] for file in files).encode()).hexdigest()
    about = Table(
        directory.name,
        None,
        None,
        digest,
        tuple(dict.fromkeys(sum(notes, ()))),
        tuple(dict.fromkeys(sum(warnings, ()))),
    )
    count = max(sum(client.nthreads().values()), -(-sum(counts) // PARTITION_ROWS))
    return tables.shuffle(partial(_deal, spec.config.cluster, common, count), partial(_join, about), count)


def _count_rows(file: Path) -> int:
    from pyarrow import ArrowException, parquet

    try:
        return int(parquet.read_metadata(file).num_rows)
    except (OSError, ArrowException) as error:
        raise InputError(
            f"A worker cannot read {file.name} as Parquet ({type(error).__name__}). "
            "Check the file, and that every worker sees the directory at the same path."
        ) from None


def _kinds(table: Table) -> dict[str, object]:
    """The type of each column that has any value here."""
    return {name: series.dtype for name, series in table.values.items() if series.notna().any()}


def _common_kind(name: str, kinds: list[dict[str, object]], files: list[Path]) -> object:
    found = {file: kind[name] for file, kind in zip(files, kinds, strict=True) if name in kind}
    by_sort = {getattr(kind, "kind", ""): file for file, kind in found.items()}
    if len(by_sort) > 1:
        one, other = list(by_sort.values())[:2]
        raise InputError(
            f'"{name}" has one type in {one.name} and another in {other.name}. Write it with one type in every file.'
        )
    first = next(iter(found.values()), np.dtype(float))
    if not isinstance(first, pd.CategoricalDtype):
        return first
    return pd.CategoricalDtype(merged_levels([list(kind.categories) for kind in found.values()]))  # type: ignore[attr-defined]


def _deal(cluster: list[str], common: dict[str, object], count: int, table: Table) -> list[Table]:
    """By a hash of the id's text, which is the same whichever file a row is in."""
    hashes = np.zeros(len(table.labels), np.uint64)
    for name in cluster:
        ids = table.labels[name].array
        texts = np.append(ids.categories.astype(str).to_numpy(object), "")
        hashes = hashes * np.uint64(1_000_003) + pd.util.hash_array(texts)[ids.codes]
    values = pd.DataFrame(
        {name: _as_kind(series, common[name]) for name, series in table.values.items()}, table.labels.index
    )
    hands = [hashes % np.uint64(count) == number for number in range(count)]
    return [
        replace(
            table, values=values[hand], labels=table.labels[hand].apply(lambda ids: ids.cat.remove_unused_categories())
        )
        for hand in hands
    ]


def _as_kind(series: pd.Series, kind: object) -> pd.Series:
    if not series.notna().any():
        return pd.Series(None, series.index, kind)
    return series.cat.set_categories(kind.categories) if isinstance(kind, pd.CategoricalDtype) else series.astype(kind)


def _join(about: Table, pieces: list[Table]) -> Table:
    values = pd.concat([piece.values for piece in pieces])
    labels = {name: join_labels([piece.labels[name] for piece in pieces]) for name in pieces[0].labels}
    return replace(about, values=values, labels=pd.DataFrame(labels, values.index))
