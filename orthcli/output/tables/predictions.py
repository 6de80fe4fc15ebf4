"""Predictions and population averages as printed tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from orthcli.output import wording
from orthcli.output.tables.fit import interval
from orthcli.output.tables.printed import PrintedTable, number, p_value

if TYPE_CHECKING:
    from orthcli.result import Result

_FOR_RISKS = {"mean": "Risk", "difference": "Risk difference", "ratio": "Risk ratio"}


def _level_column(result: Result, table: pd.DataFrame) -> dict[str, list[str]]:
    outcome = result.design.outcome
    labels = dict(zip(outcome.levels, outcome.level_labels, strict=True))
    return {"Level": [labels[level] for level in table.level]} if labels else {}


def _errors_note(result: Result) -> str:
    return wording.inference_note(result, result.design.parameters[0].block)


def margins(result: Result, table: pd.DataFrame) -> list[PrintedTable]:
    """Return the averages over the fitted rows, with their differences and ratios."""
    outcome = result.design.outcome
    names = _FOR_RISKS if outcome.binary else {"mean": "Probability"} if outcome.levels else {}
    rows = list(table.itertuples())
    texts = {
        "Quantity": [names.get(row.quantity, row.quantity.capitalize()) for row in rows],
        "At": list(table.label),
        **_level_column(result, table),
    }
    numbers = {
        "Estimate": map(number, table.estimate),
        wording.confidence_interval(result): map(interval, rows),
        "p": map(p_value, table.p_value),
    }
    printed = PrintedTable.of(f"Population-averaged: {wording.outcome(result)}", {**texts, **numbers}, len(texts))
    return [printed.with_notes([f"Averaged over the fitted rows. {_errors_note(result)}"])]


def predictions(result: Result, table: pd.DataFrame, most: int = 20) -> list[PrintedTable]:
    """Return the first rows' predictions."""
    head = table.head(most)
    texts = {name.capitalize(): list(map(str, head[name])) for name in ("row", "time") if name in head}
    texts |= _level_column(result, head)
    numbers = {
        "Probability" if result.design.outcome.levels else "Mean": map(number, head["mean"]),
        "SE": map(number, head.std_error),
        wording.confidence_interval(result): map(interval, head.itertuples()),
    }
    notes = [f"The first {most} of {len(table):,} rows. predictions.csv has them all."] if len(table) > most else []
    printed = PrintedTable.of(f"Predictions: {wording.outcome(result)}", {**texts, **numbers}, len(texts))
    return [printed.with_notes([*notes, _errors_note(result)])]
