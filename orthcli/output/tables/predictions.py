"""What a fit predicts, as printed tables: each row's mean, the population's, and each kind of pair's association."""

import pandas as pd

from orthcli.output import wording
from orthcli.output.printed import PrintedTable, between, capitalized, count, interval, number, p_value, ratios
from orthcli.result import Result

_FOR_RISKS = {"mean": "Risk", "difference": "Risk difference", "ratio": "Risk ratio"}


def _level_column(result: Result, table: pd.DataFrame) -> dict[str, list[str]]:
    outcome = result.design.outcome
    labels = dict(zip(outcome.levels, outcome.level_labels, strict=True))
    return {"Level": [labels[level] for level in table.level]} if labels else {}


def _errors_note(result: Result) -> str:
    return wording.inference_note(result, result.design.parameters[0].block)


def margins(result: Result, table: pd.DataFrame) -> list[PrintedTable]:
    """Return the averages over the population, with their differences and ratios."""
    outcome = result.design.outcome
    names = _FOR_RISKS if outcome.binary else {"mean": "Probability"} if outcome.levels else {}
    quantities = [names.get(quantity, quantity.capitalize()) for quantity in table.quantity]
    texts = {"Quantity": quantities, "At": table.label} | _level_column(result, table)
    numbers = {
        "Estimate": map(number, table.estimate),
        wording.confidence_interval(result): map(interval, table.itertuples()),
        "p": map(p_value, table.p_value),
    }
    note = f"Averaged over {result.design.population.who}. {_errors_note(result)}"
    return [PrintedTable.of(f"Population-averaged: {wording.outcome(result)}", texts, numbers, [note])]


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
    return [PrintedTable.of(f"Predictions: {wording.outcome(result)}", texts, numbers, [*notes, _errors_note(result)])]


def associations(result: Result, most: int = 200) -> list[PrintedTable]:
    """Return the fitted association of each kind of pair."""
    table, design = result.associations.head(most), result.design
    if table.empty:
        return []
    measure, rows = table.measure[0], []
    for row in table.itertuples():
        numbers = row.estimate, row.conf_low, row.conf_high
        value, low, high = ratios(*numbers) if design.model.link.ratio else map(number, numbers)
        is_fixed = row.conf_low == row.conf_high
        rows.append([row.label, count(row.pairs), value, "" if is_fixed else between(low, high)])
    notes = wording.unit_notes(design, "association") + wording.score_interval_note(result)
    if (rest := design.counts.pairs - table.pairs.sum()) > 1e-9 * design.counts.pairs:
        notes.append(f"Another {count(rest)} pairs are of kinds that are not listed.")
    header = ["Pair", "Pairs", capitalized(measure), wording.confidence_interval(result, "association")]
    return [PrintedTable(f"Fitted {measure} for each kind of pair", header, rows, notes=notes)]


def intracluster_correlation(result: Result) -> list[PrintedTable]:
    """Return the intracluster correlation of an exchangeable or nested model."""
    table = result.intracluster_correlation
    if table is None:
        return []
    notes = wording.score_interval_note(result)
    if (link := result.design.model.link).measure != "correlation":
        notes.insert(0, f"It is the average correlation that the {link.measure} and its limits imply.")
    rows = [[row.pair, number(row.estimate), interval(row)] for row in table.itertuples()]
    header = ["Pair", "Correlation", wording.confidence_interval(result, "association")]
    return [PrintedTable("Intracluster correlation", header, rows, notes=notes)]
