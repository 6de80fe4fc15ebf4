"""Every plot of one fit."""

from functools import partial

import pandas as pd

from orthcli.diagnostics.diagnose import Diagnostics
from orthcli.inference.coefficients import with_scales
from orthcli.inference.tests.hypotheses import baselines
from orthcli.output import wording
from orthcli.output.plots import estimates
from orthcli.output.plots.influence import influence_plots
from orthcli.output.plots.rendering import Drawing
from orthcli.output.printed import capitalized, percent
from orthcli.output.tables.coefficients import contrast_title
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
        drawings["means"] = _means(result, interval)
    return drawings


def _coefficients(result: Result, interval: str) -> pd.DataFrame:
    design, inference = result.design, result.config.inference
    intervals = dict.fromkeys(design.names, f"{interval}\n{inference.estimator.title} covariance")
    if wording.has_score_interval(result):
        intervals["association"] = f"{percent(inference.level)} score interval"
    table = with_scales(result.coefficients, design).assign(variant="", is_baseline=baselines(design))
    if not design.model.structure.has_errors:
        table = table[table.block != "association"]
    return table.assign(interval=table.block.map(intervals))


def _contrasts(result: Result, interval: str) -> pd.DataFrame:
    """The contrasts as the lines of a forest plot. What all of an entry's lines share goes in its title."""
    parts = []
    for place, lines in result.contrasts[result.contrasts.entry <= MOST_CONTRASTS].groupby("entry"):
        varying = [name for name in ("by_label", "label", "outcome_level") if lines[name].nunique() > 1] or ["label"]
        title = contrast_title(result, place) if "label" in varying else lines.label.iloc[0]
        texts = lines[varying]
        if "label" in varying and len(varying) > 1 and lines.versus.all():
            texts = texts.assign(label=lines.label.str.partition(": ")[2])
        label = texts.agg(", ".join, axis=1)
        parts.append(lines.assign(block="mean", term=lines.index, label=label, title=f"{place}. {title}"))
    table = with_scales(pd.concat(parts), result.design)
    if len(parts) == 1:
        table["title"] = table.title.str.removeprefix("1. ")
    return table.assign(variant="", is_baseline=False, interval=interval)


def _means(result: Result, interval: str) -> Drawing:
    design, time = result.design, result.config.time
    outcome = design.outcome.name_in_words(design.words)
    value = f"proportion of {outcome}" if design.outcome.out_of else wording.outcome(result).removeprefix("the ")
    return partial(
        estimates.means_over_time,
        result.means_over_time,
        outcome=outcome,
        value=capitalized(value),
        time=design.words.variable(time) if time else None,
        group=design.words.variable(result.grouping) if result.grouping else None,
        interval=interval,
        joined=design.selected.time_is_ordered,
    )
