"""A fit, its diagnostics and its predictions as printed tables."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from orthcli.inference.coefficients import ratio_names
from orthcli.output import wording
from orthcli.output.table import Table, between, count, number, p_value, ratio

if TYPE_CHECKING:
    from orthcli.diagnostics.diagnose import Diagnostics
    from orthcli.result import Result


def _ci(result: Result) -> str:
    return f"{wording.percent(result.config.inference.level)} CI"


def _interval(row: Any) -> str:
    return between(number(row.conf_low), number(row.conf_high))


def coefficient_tables(result: Result) -> list[Table]:
    config, ratios, tables = result.config, ratio_names(result.config), []
    titles = {
        "mean": f"Mean: {result.design.outcome}, {config.mean.link} link",
        "association": f"Association: {wording.LINKS[result.design.model.link]}, {wording.association_model(config)}",
        "scale": f"Scale: {config.scale.link} link" if config.scale else "",
    }
    blocks = list(result.coefficients.groupby("block", sort=False))
    notes = [wording.inference_note(result, block) for block, _ in blocks]
    for place, (block, part) in enumerate(blocks):
        header, rows = ["Term", "Estimate", "SE", _ci(result), "p"], []
        for row in part.itertuples():
            error = "boundary" if math.isnan(row.std_error) else number(row.std_error)
            rows.append([row.term, number(row.estimate), error, _interval(row), p_value(row.p_value)])
            if block in ratios:
                limits = between(ratio(row.ratio_low), ratio(row.ratio_high))
                baseline = row.term == "Intercept" and block != "association"  # its exponential is no ratio
                rows[-1].append("" if baseline else ratio(row.ratio) + f" ({limits})" * bool(limits))
        header += [f"{ratios[block].capitalize()} ({_ci(result)})"] if block in ratios else []
        own = notes[place : place + 1] if len(set(notes)) > 1 or place == len(blocks) - 1 else []
        if block == "association" and "stage_one" in result.summary:
            own.append("Stage one: " + ", ".join(map(number, result.summary["stage_one"][block].values())) + ".")
        tables.append(Table(titles[block], header, rows, notes=own, optional=3 if block in ratios else None))
    method = wording.METHODS[config.method]
    tables[-1].notes.extend(
        [f"{method[0].upper()}{method[1:]}: {wording.size_of(result)}.", ", ".join(wording.statistics(result)) + "."]
    )
    return tables


def significance(result: Result, everything: bool) -> list[Table]:
    """Unless `everything` is asked for, only the tests that the coefficients do not already show."""
    tests = result.tests
    if not everything:
        tests = tests[(tests.df > 1) | tests.hypothesis.isin(result.config.tests)]
    by_f = result.config.inference.df != "normal"
    rows = [
        [
            row.hypothesis
            if row.block == "mean" or row.hypothesis in result.config.tests
            else f"{row.hypothesis} ({row.block})",
            row.test.capitalize(),
            number(row.f_value if by_f else row.statistic, 3),
            f"{row.df}, {row.df_denominator:g}" if by_f else str(row.df),
            p_value(row.p_value),
        ]
        for row in tests.itertuples()
    ]
    notes = [f"{row.hypothesis}, {row.test}: {row.note}." for row in tests.itertuples() if row.note]
    return [Table("Tests", ["Hypothesis", "Test", "F" if by_f else "χ²", "df", "p"], rows, 2, notes)] if rows else []


def influence(diagnostics: Diagnostics, most: int = 5) -> list[Table]:
    top, by_cluster = diagnostics.influential(most), diagnostics.clusters is not None
    cooks = {"cook_overall": "Cook, both", "cook_beta": "Cook, β", "cook_alpha": "Cook, α"}
    numbers = cooks | ({"leverage_beta": "Leverage, β"} if by_cluster else {"residual": "Residual"})
    texts = {"cluster": "Cluster", "size": "Rows"} if by_cluster else {"row": "Row", "cluster": "Cluster"}
    rows = [
        [str(row[name]) for name in texts] + [number(row[name]) for name in numbers] for row in top.to_dict("records")
    ]
    note = f"One-step Cook's distances, with the {wording.COVARIANCES[diagnostics.covariance]} covariance."
    tables = [
        Table(
            f"Most influential {'clusters' if by_cluster else 'rows'}",
            [*texts.values(), *numbers.values()],
            rows,
            2 - by_cluster,
            [note],
        )
    ]
    if diagnostics.exact is not None:
        numbers = {"cook_overall_one_step": "One-step Cook, both"} | cooks
        rows = [
            [row["cluster"], *(number(row[name]) for name in numbers)]
            for row in diagnostics.exact.head(20).to_dict("records")
        ]
        tables.append(Table("Refitted without each cluster", ["Cluster", *numbers.values()], rows))
    return tables


def residual_correlations(result: Result) -> list[Table]:
    if result.residual_correlations is None:
        return []
    rows = [
        [row.residuals, row.relation, f"{round(row.correlation, 3) + 0.0:.3f}"]
        for row in result.residual_correlations.itertuples()
    ]
    note = (
        "W is the raw pair residual and Q the orthogonalized one. One λ is enough when the two kinds of Q, Q′ are "
        "alike."
    )
    return [Table("Residual correlations", ["Residuals", "Where", "Correlation"], rows, 2, [note])]


def associations(result: Result, most: int = 200) -> list[Table]:
    table = result.associations
    if table.empty:
        return []
    measure = table.measure[0]
    show = ratio if measure == "odds ratio" else number
    rows = [
        [row.pair, count(row.pairs), show(row.estimate), between(show(row.conf_low), show(row.conf_high))]
        for row in table.head(most).itertuples()
    ]
    rest = result.design.census.pairs - table.pairs.head(most).sum()
    unlisted = rest > 1e-9 * result.design.census.pairs
    notes = [f"Another {count(rest)} pairs are of kinds that are not listed."] if unlisted else []
    return [
        Table(
            f"Fitted {measure} for each kind of pair",
            ["Pair", "Pairs", measure.capitalize(), _ci(result)],
            rows,
            notes=notes,
        )
    ]


def margins(result: Result, table: pd.DataFrame) -> list[Table]:
    binary, rows = result.design.model.mean.binary, []
    names = {"mean": "Risk", "difference": "Risk difference", "ratio": "Risk ratio"} if binary else {}
    for row in table.itertuples():
        where = f"{row.at} vs {row.versus}" if row.versus else row.at
        rows.append(
            [
                names.get(row.quantity, row.quantity.capitalize()),
                where,
                number(row.estimate),
                _interval(row),
                p_value(row.p_value),
            ]
        )
    notes = ["Averaged over the fitted rows. " + wording.inference_note(result, "mean")]
    return [
        Table(
            f"Population-averaged: {result.design.outcome}",
            ["Quantity", "At", "Estimate", _ci(result), "p"],
            rows,
            2,
            notes,
        )
    ]


def predictions(result: Result, table: pd.DataFrame, most: int = 20) -> list[Table]:
    rows = [
        [str(row.row), number(row.mean), number(row.std_error), _interval(row)] for row in table.head(most).itertuples()
    ]
    notes = [f"The first {most} of {len(table):,} rows. predictions.csv has them all."] * (len(table) > most)
    header = ["Row", "Mean", "SE", _ci(result)]
    return [
        Table(
            f"Predictions: {result.design.outcome}",
            header,
            rows,
            notes=[*notes, wording.inference_note(result, "mean")],
        )
    ]
