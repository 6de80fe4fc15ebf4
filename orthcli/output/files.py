"""The files that a fit and its diagnostics become."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from orthcli.output.csv_text import csv_chunks
from orthcli.output.record import json_text

if TYPE_CHECKING:
    from orthcli.diagnostics.diagnose import Diagnostics
    from orthcli.result import Result


def fit_tables(result: Result) -> dict[str, pd.DataFrame]:
    return {"coefficients": result.coefficients, "covariance": result.covariance.reset_index(), "tests": result.tests}


def diagnostic_tables(result: Result, diagnostics: Diagnostics) -> dict[str, pd.DataFrame]:
    tables = {
        "clusters": diagnostics.clusters,
        "observations": diagnostics.observations,
        "exact": diagnostics.exact,
        "residual_correlations": result.residual_correlations,
        "association_fit": result.association_fit,
    }
    return {name: table for name, table in tables.items() if table is not None}


def as_files(
    record_name: str, record: dict[str, Any], tables: dict[str, pd.DataFrame], others: dict[str, bytes]
) -> dict[str, bytes | Iterable[bytes]]:
    files: dict[str, bytes | Iterable[bytes]] = {f"{name}.csv": csv_chunks(table) for name, table in tables.items()}
    files |= others
    record["files"] = [*files, f"{record_name}.json"]
    return files | {f"{record_name}.json": json_text(record).encode(errors="replace")}
