"""The files that a fit and its diagnostics become."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from orthcli.output.store.csv_text import csv_chunks
from orthcli.output.store.record import json_text
from orthcli.output.store.staging import Content

if TYPE_CHECKING:
    from orthcli.diagnostics.diagnose import Diagnostics
    from orthcli.result import Result


def fit_tables(result: Result) -> dict[str, pd.DataFrame]:
    """Return the tables that every fit writes, by the names of their files."""
    tables = {
        "coefficients": result.coefficients,
        "covariance": result.covariance.reset_index(),
        "tests": result.tests,
        "contrasts": result.contrasts if result.config.contrasts else None,
        "intracluster_correlation": result.intracluster_correlation,
    }
    return {name: table for name, table in tables.items() if table is not None}


def diagnostic_tables(result: Result, diagnostics: Diagnostics) -> dict[str, pd.DataFrame]:
    """Return the tables that `orth diagnose` adds."""
    tables = {
        "clusters": diagnostics.clusters,
        "observations": diagnostics.observations,
        "exact": diagnostics.exact,
        "residual_correlations": result.residual_correlations,
        "association_fit": result.association_fit,
        "means_over_time": result.means_over_time,
        "attendance": result.attendance,
    }
    return {name: table for name, table in tables.items() if table is not None}


def as_files(
    record_name: str, record: dict[str, Any], tables: dict[str, pd.DataFrame], others: Mapping[str, Content]
) -> dict[str, Content]:
    """Return every file of an output directory, and list them in its record."""
    files: dict[str, Content] = {f"{name}.csv": csv_chunks(table) for name, table in tables.items()}
    files |= others
    record["files"] = [*files, f"{record_name}.json"]
    return files | {f"{record_name}.json": json_text(record).encode(errors="replace")}
