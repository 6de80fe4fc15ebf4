"""Every plot of one fit."""

from functools import partial

import numpy as np
import pandas as pd

from orthcli.diagnostics.diagnose import Diagnostics
from orthcli.inference.coefficients import with_scales
from orthcli.inference.predict.means import has_exposure, offset_in_words
from orthcli.inference.predict.over_time import middles_of_ranges
from orthcli.inference.tests.hypotheses import baselines
from orthcli.output import wording
from orthcli.output.plots import estimates
from orthcli.output.plots.influence import influence_plots
from orthcli.output.plots.rendering import Drawing
from orthcli.output.printed import capitalized, percent
from orthcli.output.tables.contrasts import contrast_title, effect_of
from orthcli.output.tables.predictions import averaged_over, exposure_in_words
from orthcli.result import Result

MOST_CONTRASTS = 4  # entries of the config that are drawn


def drawings_of(result: Result, diagnostics: Diagnostics) -> dict[str, Drawing]:
    """Return a function that draws each plot, by its name."""
    coefficients = result.coefficients
    drawings = influence_plots(diagnostics, coefficients.assign(label=estimates.compact(coefficients.label, 28)))
    interval = f"{percent(result.config.inference.level)} interval"
    drawings["forest"] = partial(estimates.forest, _coefficients(result, interval))
    if result.config.contrasts:
        drawings["contrasts"] = partial(estimates.forest, _contrasts(result, interval))
    if result.association_fit is not None:
        lag = f"Time apart, in {wording.lag_unit(result.design, result.config.time)}" if result.config.time else ""
        drawings["association"] = partial(estimates.association_fit, result.association_fit, lag, interval)
    if result.means_over_time is not None:
        drawings["means"] = means_plot(result, interval)
    return drawings


def _coefficients(result: Result, interval: str) -> pd.DataFrame:
    design, inference = result.design, result.config.inference
    intervals = dict.fromkeys(design.names, f"{interval}\n{inference.estimator.title} covariance")
    if rule := result.estimates.intervals:
        intervals["association"] = f"{percent(inference.level)} {rule.name} interval"
    table = with_scales(result.coefficients, design).assign(variant="", is_baseline=baselines(design))
    if not design.model.structure.has_errors:
        table = table[table.block != "association"]
    return table.assign(interval=table.block.map(intervals))


def _contrasts(result: Result, interval: str) -> pd.DataFrame:
    """The contrasts as the lines of a forest plot. What all of an entry's lines share goes in its title."""
    parts = []
    for place, lines in result.contrasts[result.contrasts.entry <= MOST_CONTRASTS].groupby("entry"):
        varying = [name for name in ("by_label", "label", "outcome_level") if lines[name].nunique() > 1] or ["label"]
        planned = result.planned_contrasts[place - 1]
        title = contrast_title(planned) if "label" in varying else lines.label.iloc[0]
        texts = lines[varying]
        if "label" in varying and len(varying) > 1 and lines.versus.all() and len(planned.request.compared) == 1:
            texts = texts.assign(label=lines.label.str.partition(": ")[2])
        label = texts.agg(", ".join, axis=1)
        lines = with_scales(lines.assign(block="mean", term=lines.index, label=label), result.design)
        name, is_ratio = effect_of(planned, result.design)
        if planned.entry.scale == "ratio":  # the plot takes the logs of ratios
            with np.errstate(divide="ignore"):
                lines = lines.assign(**np.log(lines[["estimate", "conf_low", "conf_high"]]))
        measure = f"log {name}" if is_ratio else name
        parts.append(lines.assign(title=f"{place}. {title}", ratio_name=name if is_ratio else "", measure=measure))
    table = pd.concat(parts)
    if len(parts) == 1:
        table["title"] = table.title.str.removeprefix("1. ")
    return table.assign(variant="", is_baseline=False, interval=interval)


def means_plot(result: Result, interval: str) -> Drawing:
    """Return a function that draws the observed and fitted means, or rates."""
    design, time, table = result.design, result.config.time, result.means_over_time
    assert table is not None
    is_named = not time or time in design.selected.text_levels or pd.to_numeric(table.time, errors="coerce").hasnans
    axis = "dates" if time in design.data.dates else "names" if is_named else "numbers"
    if middles := middles_of_ranges(design):
        table, axis = table.assign(position=table.position.map(middles)), axis.replace("names", "numbers")
    return partial(
        estimates.means_over_time,
        table,
        outcome=design.outcome.name_in_words(design.words),
        value=capitalized(_what_is_drawn(result)),
        time=design.words.variable(time) if time else None,
        group=design.words.variable(result.grouping) if result.grouping else None,
        interval=interval,
        joined=design.selected.time_is_ordered,
        axis_of=axis,
        in_ranges=bool(middles),
    )


def _what_is_drawn(result: Result) -> str:
    design, outcome = result.design, result.design.outcome
    name = outcome.name_in_words(design.words)
    if has_exposure(design):
        subject = outcome.event_in_words(design.words) if outcome.event else name
        return f"rate of {subject}, per unit of {exposure_in_words(design)}"
    return f"proportion of {name}" if outcome.out_of else wording.outcome(result).removeprefix("the ")


def means_caption(result: Result) -> str:
    """Say what the plot of means shows, and for whom."""
    design = result.design
    seen = "what was observed or imputed" if result.config.imputation else "what was observed"
    observed, fitted = ("rates", "rates") if has_exposure(design) else ("averages", "means")
    sentences = [
        f"Open symbols are the {observed} of {seen}.",
        f"Filled ones are the model's {fitted} for {averaged_over(result)}, with their intervals.",
        design.population.difference_note,
    ]
    if has_exposure(design):
        sentences.append(f"A rate is the outcome's total over the total of {exposure_in_words(design)}.")
    elif design.spec.mean.offsets:
        sentences.append(f"Both include the offset, {offset_in_words(design)}, so points may differ through it alone.")
    if design.spec.has_precision:
        sentences.append("Each row counts once here, and by its precision in the fit, so the two may differ by that.")
    if middles_of_ranges(design):
        sentences.append("The times are taken in ranges, and each is drawn at its middle time.")
    return " ".join(filter(None, sentences))
