"""Predictions for single rows: those that were fitted, or new ones, whose values are coded as the fit's were."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.caveats import Caveat
from orthcli.data.read import load, matching
from orthcli.data.table import ColumnRequest, Table
from orthcli.data.types.column import loose
from orthcli.design.design import Design
from orthcli.design.sources import entries_to_compute, note_columns, only
from orthcli.errors import InputError, listing, nearest
from orthcli.formula.evaluate.missing import undefined_rows
from orthcli.formula.evaluate.scope import RowScope
from orthcli.formula.node import columns_in
from orthcli.formula.values import TRUTH, Category, Vector, as_days, as_number, from_series, label, label_at
from orthcli.inference.estimates import Estimates
from orthcli.inference.fit import Fit
from orthcli.inference.predict.means import at_rows, range_warnings, row_means
from orthcli.inference.predict.scores import between_the_ends, mean_scores


def _predictions(
    estimates: Estimates, rows_of: Callable[[Fit], list[RowScope]], described: dict[str, Array]
) -> pd.DataFrame:
    """The lines of predictions.csv. `described` holds the columns that name the rows."""
    design = estimates.design
    lines, levels = estimates.lines(row_means(design, rows_of)), design.outcome.levels
    names = {name: np.repeat(values, len(levels) or 1) for name, values in described.items()}
    leading = {name: names.pop(name) for name in ("row", "cluster") if name in names}
    numbers = {"mean": lines.estimate} | lines.columns("std_error", "conf") | lines.linear_columns()
    table = pd.DataFrame(leading | numbers | names)
    if levels:
        table["level"] = np.tile(levels, len(described["row"]))
    if design.model.mean.family.ordered:
        scores = estimates.lines(between_the_ends(design, mean_scores(design, at_rows(rows_of))))
        columns = {"mean_score": scores.estimate, "score_low": scores.low, "score_high": scores.high}
        table = table.assign(**{name: np.repeat(values, len(levels)) for name, values in columns.items()})
    return table


def predict_fitted(estimates: Estimates) -> pd.DataFrame:
    """Predict each row of the file that the fit used, in the file's order."""
    parts = estimates.shared_rows
    each = [
        {"row": rows.ids + 1, "cluster": rows.cluster_names()[rows.cluster]} | estimates.design.selected.wide_time(rows)
        for rows in parts(estimates.fit)
    ]
    described = {name: np.concatenate([part[name] for part in each]) for name in each[0]}
    table = _predictions(estimates, lambda fit: [rows.scope() for rows in parts(fit)], described)
    return table.sort_values("row", kind="stable", ignore_index=True)


def mean_columns(design: Design) -> ColumnRequest:
    """Return the columns that a prediction needs."""
    formula, wanted = design.spec.mean, ColumnRequest({}, {}, {})
    for node in (*formula.factors, *formula.offsets):
        note_columns(wanted, node, formula.place)
    return wanted


def predict_new(estimates: Estimates, table: Table) -> pd.DataFrame:
    """Predict each row of a `new_table`. A row that lacks a value has no prediction."""
    design = estimates.design
    formula = design.spec.mean
    columns = {name: from_series(series) for name, series in table.values.items()}
    every = np.arange(len(table.values))
    complete = every[~undefined_rows([*formula.factors, *formula.offsets], RowScope(columns, every), formula.place)]
    if not len(complete):
        raise InputError(f"Every row of {table.name} lacks a value that the model needs. Fill them in.")
    scope = RowScope({name: values[complete] for name, values in columns.items()}, complete)
    predicted = _predictions(estimates, lambda _: [scope], {"row": complete + 1})
    lines = pd.DataFrame({"row": every + 1})
    if design.outcome.levels:
        lines = lines.merge(pd.DataFrame({"level": design.outcome.levels}), how="cross")
    return lines.merge(predicted, how="left")[predicted.columns]


def new_table(design: Design, new: str | Path | pd.DataFrame) -> Table:
    """Read the columns that the mean uses, typed as in the fit. A derived one that the file lacks is computed."""
    # The new file has a layout of its own. What its values mean is as in the fit.
    options = replace(design.spec.read_options, separator=None, sheet=None, header_row=None, categorical=())
    options = replace(options, query=None, wide=None, row_id=None)
    source, wanted = load(new, matching(options, {})), mean_columns(design)
    lacking = entries_to_compute(design.spec, wanted, source)
    read = only(wanted, lambda name: all(loose(name) != loose(entry.name) for entry in lacking))
    used = read.values | read.categories
    source.options = matching(options, {name: own for name, own in design.selected.text_levels.items() if name in used})
    table = source.table(read)
    values = {name: _typed_as_fitted(design, series, table.name) for name, series in table.values.items()}
    table = replace(table, values=pd.DataFrame(values, table.values.index))
    for step in (step for entry in lacking for step in design.selected.derived[entry.name]):
        table = step.apply(table, wanted)
    return table


def _typed_as_fitted(design: Design, series: pd.Series, file: str) -> Any:
    name = str(series.name)
    was_date = name in design.data.dates
    if series.notna().any() and (series.dtype.kind == "M") != was_date:
        was, now = ("was", "is not") if was_date else ("was not", "is")
        raise InputError(
            f'"{name}" {was} a date in the fit, and {now} one in {file}. Write it in the same way in both.'
        )
    values = _as_fitted(design, name, from_series(series), file)
    if isinstance(values, Category):
        return pd.Categorical.from_codes(values.codes, values.levels, ordered=name in design.selected.ordered)
    return series.array


def prediction_warnings(table: pd.DataFrame, design: Design) -> list[Caveat]:
    """Warn of predictions that are empty or impossible."""
    rows = table.row[table["mean"].isna()].nunique()
    crossing = ", or because their cumulative probabilities cross" if design.spec.config.mean.nonproportional else ""
    sentence = "There is no prediction for {rows:count new row}, for lack of a value that the model needs{crossing}."
    empty = [Caveat("empty-prediction", sentence, rows=rows, crossing=crossing)] if rows else []
    return empty + range_warnings(table["mean"].to_numpy(), design)


def _as_fitted(design: Design, name: str, values: Vector, source: str) -> Vector:
    """A text column takes the fit's own categories."""
    known = design.selected.text_levels.get(name)
    if known is None:
        if isinstance(values, Category):
            raise InputError(f'"{name}" is "{values.levels[-1]}" in {source}, and was a number in the fit. Correct it.')
        return values
    assert isinstance(values, Category)
    # Programs spell true and false in their own ways.
    by_truth = {TRUTH[level.casefold()]: level for level in known} if Category(values.codes, known).logical else {}
    spelt = [one if one in known else by_truth.get(TRUTH.get(one.casefold(), -1)) for one in values.levels]
    codes = np.append(pd.Index(known).get_indexer(spelt), -1)[values.codes]
    if len(unseen := np.flatnonzero((codes < 0) & (values.codes >= 0))):
        value = label_at(values, unseen[0])
        where = source if len(values) == 1 else f"row {unseen[0] + 1} of {source}"
        raise InputError(
            f'"{name}" is "{value}" in {where}, a category that the fit never saw. {nearest(value, known)}'
        )
    return Category(codes, known)


def can_be_missing(design: Design, name: str) -> bool:
    """Say whether the mean asks if a column is missing, so that `--at` may set it to NA."""
    nodes = (node for factor in design.spec.mean.factors for node in factor.walk())
    return name in columns_in(node for node in nodes if node.op == "is.na")


def coded_value(design: Design, name: str, value: Any) -> Vector:
    """Code one value of `--at`. A value's label in the file may stand for its code."""
    labels = design.words.values.get(name, {})
    codes = [code for code, text in labels.items() if text == value and value not in labels]
    if len(codes) > 1:
        raise InputError(f'--at sets "{name}" to "{value}", which labels the codes {listing(codes)}. Give the code.')
    value = codes[0] if codes else value
    levels = design.selected.text_levels.get(name, ())
    if value == "NA" and value not in levels and can_be_missing(design, name):
        return Category(np.array([-1]), levels) if levels else np.array([np.nan])
    if levels:
        return _as_fitted(design, name, Category(np.zeros(1, int), [label(value)]), "--at")
    if name in design.data.dates:
        if np.isnan(days := as_days(value)):
            raise InputError(f'--at sets "{name}", which is a date, to "{value}". Write it like 2020-01-31.')
        return np.array([days])
    if not np.isfinite(number := as_number(value)):
        raise InputError(f'--at sets "{name}", which is numeric, to "{value}". Give a number.')
    return np.array([number])
