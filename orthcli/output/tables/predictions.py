"""What a fit predicts, as printed tables: each row's mean, the population's, and each kind of pair's association."""

from collections.abc import Collection

import pandas as pd

from orthcli.design.design import Design
from orthcli.formula.labels import factor_in_words
from orthcli.formula.node import columns_in
from orthcli.inference.limit_remarks import cut_note
from orthcli.inference.predict.means import has_exposure, offset_in_words
from orthcli.inference.predict.scores import scores_in_words
from orthcli.output import wording
from orthcli.output.printed import (
    PrintedTable,
    between,
    capitalized,
    count,
    estimate,
    interval,
    number,
    p_value,
    ratios,
    with_limits,
)
from orthcli.result import Result

_FOR_RISKS = {"mean": "Risk", "difference": "Risk difference", "ratio": "Risk ratio"}


def _level_column(result: Result, table: pd.DataFrame) -> dict[str, list[str]]:
    outcome = result.design.outcome
    labels = dict(zip(outcome.levels, outcome.level_labels, strict=True))
    return {"Level": [labels.get(level, "") for level in table.level]} if labels else {}


def _errors_note(result: Result) -> str:
    return wording.inference_note(result, result.design.parameters[0].block)


def exposure_in_words(design: Design) -> str:
    """Name what the offset is the log of, such as "years"."""
    offsets = [node.inner for node in design.spec.mean.offsets]
    if len(offsets) == 1 and offsets[0].op == "log" and not offsets[0].options:
        exposure = offsets[0].args[0].inner
        text = factor_in_words(exposure, design.words)
        return text if exposure.op == "column" else f"({text})"
    return f"exp({offset_in_words(design)})"


def averaged_over(result: Result) -> str:
    """Say whom an average of the fitted means describes."""
    return result.design.population.who + (", in each imputation" if result.config.imputation else "")


def _is_count(design: Design) -> bool:
    return has_exposure(design) and design.model.mean.family.ratio == "rate ratio"


def _subject(result: Result) -> str:
    """What is predicted. A model of a rate predicts its count."""
    outcome, words = result.design.outcome, result.design.words
    if not _is_count(result.design):
        return wording.outcome(result)
    return f"the expected count of {outcome.event_in_words(words) if outcome.event else outcome.name_in_words(words)}"


def _offset_notes(design: Design, at: Collection[str], how: str) -> list[str]:
    """Say that a prediction includes the offset. `at` holds the columns that were set, and `how` a way to set one."""
    offsets = design.spec.mean.offsets
    columns = columns_in(offsets)
    if not offsets:
        return []
    if not has_exposure(design):
        return [f"They include the offset, {offset_in_words(design)}."]
    exposure, what = exposure_in_words(design), "counts" if _is_count(design) else "means"
    if set(columns) <= set(at):
        return [f"These are {what} over the {exposure} that is set, and so are rates where that is 1."]
    note = f"These are {what} over each row's own {exposure}, and not rates."
    # To set a column that is also in a term would change the rate as well.
    if len(offsets) == len(columns) == 1 and columns[0] not in columns_in(design.spec.mean.factors):
        origin = {f"log({columns[0]})": 1, columns[0]: 0}.get(offsets[0].inner.text)
        note += "" if origin is None else f" For rates, {how.format(columns[0], origin)}."
    return [note]


def margins(result: Result, table: pd.DataFrame) -> list[PrintedTable]:
    """Return the averages over the population, with their differences and ratios."""
    design, outcome = result.design, result.design.outcome
    names = _FOR_RISKS if outcome.binary else {"mean": "Probability"} if outcome.levels else {}
    names = {"mean": "Mean count"} if _is_count(design) else names
    quantities = [names.get(quantity, quantity.capitalize()) for quantity in table.quantity]
    texts = {"Quantity": quantities, "At": table.label} | _level_column(result, table)
    numbers = {
        "Estimate": map(estimate, table.itertuples()),
        wording.confidence_interval(result): map(interval, table.itertuples()),
        "p": map(p_value, table.p_value),
    }
    at = [setting.partition("=")[0] for setting in table["at"].iloc[0].split(", ")]
    notes = [
        f"Averaged over {averaged_over(result)}. {_errors_note(result)}",
        *_offset_notes(design, at, "add --at {}={}"),
        *scores_in_words(design),
        *cut_note(table),
    ]
    return [PrintedTable.of(f"Population-averaged: {_subject(result)}", texts, numbers, notes)]


def predictions(result: Result, table: pd.DataFrame, most: int = 20) -> list[PrintedTable]:
    """Return the first rows' predictions."""
    design, head = result.design, table.head(most)
    texts = {name.capitalize(): list(map(str, head[name])) for name in ("row", "time") if name in head}
    texts |= _level_column(result, head)
    numbers = {
        "Probability" if design.outcome.levels else "Mean": (estimate(row, "mean") for row in head.itertuples()),
        "SE": map(number, head.std_error),
        wording.confidence_interval(result): map(interval, head.itertuples()),
    }
    if "mean_score" in head:  # once for each row
        is_first = head.level == design.outcome.levels[0]
        numbers["Mean score"] = map(number, head.mean_score.where(is_first))
    notes = [f"The first {most} of {len(table):,} rows. predictions.csv has them all."] if len(table) > most else []
    notes += (
        _offset_notes(design, [], "predict --new rows in which {} is {}") + scores_in_words(design) + cut_note(head)
    )
    if design.outcome.out_of:
        each = "the probability for one trial" if design.outcome.binary else "the mean for one trial"
        notes.append(f"Each is {'a share' if design.outcome.share else each}, and not the row's count of events.")
    if design.selected.has_dropout:
        notes.append("Each is the mean for everyone who began with that row's values, whether they stayed or left.")
    return [PrintedTable.of(f"Predictions: {_subject(result)}", texts, numbers, [*notes, _errors_note(result)])]


def associations(result: Result, most: int = 200) -> list[PrintedTable]:
    """Return the fitted association of each kind of pair."""
    table, design = result.associations.head(most), result.design
    if table.empty:
        return []
    measure, rows = table.measure[0], []
    for row in table.itertuples():
        numbers = row.estimate, row.conf_low, row.conf_high
        value, low, high = ratios(*numbers) if design.model.link.ratio else with_limits(*numbers)
        is_fixed = row.conf_low == row.conf_high
        rows.append([row.label, count(row.pairs), value, "" if is_fixed else between(low, high)])
    notes = wording.unit_notes(design, "association") + wording.interval_note(result)
    notes += [] if design.model.link.ratio else cut_note(table)
    if (rest := design.counts.pairs - table.pairs.sum()) > 1e-9 * design.counts.pairs:
        notes.append(f"Another {count(rest)} pairs are of kinds that are not listed.")
    header = ["Pair", "Pairs", capitalized(measure), wording.confidence_interval(result, "association")]
    return [PrintedTable(f"Fitted {measure} for each kind of pair", header, rows, notes=notes)]


def intracluster_correlation(result: Result) -> list[PrintedTable]:
    """Return the intracluster correlation of an exchangeable or nested model."""
    table = result.intracluster_correlation
    if table is None:
        return []
    notes = wording.interval_note(result) + cut_note(table)
    if (link := result.design.model.link).measure != "correlation":
        notes.insert(0, f"It is the average correlation that the {link.measure} and its limits imply.")
    if link.latent:
        notes.insert(0, f"This is the correlation of the 0/1 outcomes, and not of their {link.latent}.")
    rows = [[row.pair, estimate(row), interval(row)] for row in table.itertuples()]
    header = ["Pair", "Correlation", wording.confidence_interval(result, "association")]
    return [PrintedTable("Intracluster correlation", header, rows, notes=notes)]
