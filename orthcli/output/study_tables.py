"""Comparisons, batches, simulation studies and efficiencies as printed tables."""

import numpy as np
import pandas as pd

from orthcli.output.table import Table, count, number, p_value


def comparison(table: pd.DataFrame) -> list[Table]:
    """The variants side by side."""
    variants, fitted = list(table.variant.unique()), table[table.status == "ok"]
    cells = {
        (row.block, row.term, row.link, row.variant): f"{number(row.estimate)} ({number(row.std_error) or 'boundary'})"
        for row in fitted.itertuples()
    }
    rows = []
    for block in ("mean", "association", "scale"):
        own = dict.fromkeys(key[:3] for key in cells if key[0] == block)
        several = len({link for _, _, link in own}) > 1  # estimates on different scales never share a line
        for key in own:
            name = f"{block}: " * (block != "mean") + key[1] + f" [{key[2]}]" * several
            rows.append([name, *(cells.get((*key, variant), "") for variant in variants)])
    firsts = table.groupby("variant", sort=False).first()
    rescaled = firsts.qic_common.notna().any() and not firsts.qic_common.equals(firsts.qic)
    qic = ("qic_common", "QIC, on one scale", 2) if rescaled else ("qic", "QIC", 2)
    for column, name, digits in (("lambda", "λ", 4), ("lambda_2", "λ₂", 4), qic, ("cic", "CIC", 3)):
        if firsts[column].notna().any():
            rows.append([name, *("" if np.isnan(value) else f"{value:.{digits}f}" for value in firsts[column])])
    if firsts.n_rows.nunique() > 1:
        rows.append(["Rows", *("" if pd.isna(value) else count(value) for value in firsts.n_rows)])
    if (firsts.status != "ok").any():
        rows.append(["Status", *firsts.status])
    keys = {tuple(setting.partition("=")[0] for setting in variant.split(", ")) for variant in variants}
    (key, *others), corner = keys.pop(), "Term"
    if not keys and not others:
        corner, variants = f"Term / {key}", [variant.partition("=")[2] for variant in variants]
    return [Table("Estimates (standard errors)", [corner, *variants], rows)]


def batch(table: pd.DataFrame) -> list[Table]:
    keys = [name for name in ("config", "data", "outcome", "group") if table[name].nunique() > 1] or ["config"]
    rows = []
    for row in table.to_dict("records"):
        name = f"{row['block']}: " * (row["block"] != "mean") + row["term"] if row["status"] == "ok" else "failed"
        rows.append(
            [
                *(row[key] for key in keys),
                name,
                number(row["estimate"]),
                number(row["std_error"]),
                p_value(row["p_value"]),
            ]
        )
    return [Table("Batch", [*map(str.capitalize, keys), "Term", "Estimate", "SE", "p"], rows, len(keys) + 1)]


def study(table: pd.DataFrame) -> list[Table]:
    def with_error(value: float, error: float, digits: int, factor: int = 1) -> str:
        return (
            ""
            if np.isnan(value)
            else f"{factor * value:.{digits}f}" + f" ({factor * error:.{digits}f})" * (not np.isnan(error))
        )

    header = ["Term", "Truth", "Bias", "Empirical SE", "Average SE", "MSE", "Coverage %", "Power %"]
    tables = []
    for (scenario, analysis), part in table.groupby(["scenario", "analysis"], sort=False):
        rows = [
            [
                f"{row.block}: " * (row.block != "mean") + row.term,
                "" if np.isnan(row.truth) else f"{row.truth:g}",
                with_error(row.bias, row.bias_mcse, 3),
                with_error(row.empirical_se, row.empirical_se_mcse, 3),
                with_error(row.average_se, row.average_se_mcse, 3),
                with_error(row.mse, row.mse_mcse, 4),
                with_error(row.coverage, row.coverage_mcse, 1, 100),
                with_error(row.power, row.power_mcse, 1, 100),
            ]
            for row in part.itertuples()
            if row.term
        ]
        first = part.iloc[0]
        note = f"{first.failed:,} of {first.replicates:,} fits failed. Monte Carlo errors are in brackets."
        note += f" {part.no_interval.max():,} ended on a boundary, with no interval there." * bool(
            part.no_interval.max()
        )
        tables.append(Table(f"{scenario}: " * bool(scenario) + analysis, list(header), rows, notes=[note], optional=5))
    return tables


def estimator_efficiency(table: pd.DataFrame) -> list[Table]:
    tables = []
    correlations = table.correlation.unique()
    shown = (
        correlations
        if len(correlations) <= 9
        else correlations[np.linspace(0, len(correlations) - 1, 5).round().astype(int)]
    )
    for truth, part in table[table.correlation.isin(shown)].groupby("truth", sort=False):
        rows = [
            [method, *(f"{value:.4f}" for value in own.efficiency_association)]
            for method, own in part.groupby("method", sort=False)
        ]
        tables.append(
            Table(
                f"Efficiency for the log odds ratio: {truth} truth",
                ["Method / ρ", *(f"{rho:g}" for rho in shown)],
                rows,
            )
        )
    tables[-1].notes.append("efficiency.csv has every ρ, and the efficiency for the mean.")
    return tables


def working_efficiency(table: pd.DataFrame) -> list[Table]:
    rows = [[row.working, row.term, f"{row.efficiency:.5f}"] for row in table.itertuples()]
    notes = [
        f"The limit of {row.working} is {row.limit}."
        for row in table.drop_duplicates("working").itertuples()
        if row.limit
    ]
    return [Table("Efficiency of the mean's estimates", ["Working structure", "Term", "Efficiency"], rows, 2, notes)]


def first_rows(title: str, data: pd.DataFrame, most: int = 8) -> list[Table]:
    rows = [
        [number(cell) if isinstance(cell, float) else str(cell) for cell in row]
        for row in data.head(most).itertuples(index=False)
    ]
    return [Table(title, list(data.columns), rows, 0, ["These are the first rows. --format csv prints them all."])]
