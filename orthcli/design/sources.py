"""Where a fit's data comes from, as parts that each hold whole clusters."""

from __future__ import annotations

from pathlib import Path
from typing import TypeAlias

import pandas as pd

from orthcli.data.read import Source, first_part, open_source
from orthcli.data.table import Table
from orthcli.design.columns import columns_used
from orthcli.design.specification import Specification
from orthcli.errors import InputError
from orthcli.execution.parts import LocalParts, Parts

DataSource: TypeAlias = str | Path | pd.DataFrame | Source | Table


def open_tables(data: DataSource, spec: Specification, scheduler: str | None) -> tuple[Specification, Parts[Table]]:
    """Read the columns that a model needs. Return the specification too, since their names can settle a formula."""
    if not isinstance(data, DataSource):
        raise InputError(f"The data must be a path or a pandas DataFrame, not {type(data).__name__}.")
    if isinstance(data, Table):
        return spec.for_columns(data.columns), LocalParts([data])
    if scheduler and isinstance(data, str | Path) and Path(data).is_dir():
        from orthcli.design.partitions import partitioned_tables  # Dask is an extra

        if spec.needs_columns:
            spec = spec.for_columns(first_part(Path(data), spec.read_options).columns)
        return spec, partitioned_tables(Path(data).resolve(), spec, scheduler)
    source = data if isinstance(data, Source) else open_source(data, spec.read_options)
    spec = spec.for_columns(source.columns)
    return spec, LocalParts([source.table(columns_used(spec))])
