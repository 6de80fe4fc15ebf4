"""Forest plots, and the observed against the fitted association."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from orthcli.output.plots.style import COLOURS, MARKERS, RULE, WIDTH, panels, short, shortened, term_labels
from orthcli.output.wording import LINKS

MOST_TERMS = 40
LEGEND_LETTERS = 104  # that fit across the page


def forest(table: pd.DataFrame, interval: str) -> Figure:
    """`table` holds coefficients with `variant`, `link` and `ratio_name`. Each scale has a panel of its own."""
    intercepts = (table.term == "Intercept") & (table.block == "mean")
    if not intercepts.equals(table.block == "mean"):  # far from the others, it would squeeze them together
        table = table[~intercepts]
    variants = list(table.variant.unique())
    parts = [
        part
        for block in ("mean", "association", "scale")
        for _, part in table[table.block == block].groupby("link", sort=False)
    ]
    heights = [min(part.term.nunique(), MOST_TERMS) * (0.16 + 0.11 * len(variants)) + 0.1 for part in parts]
    names = shortened(variants, LEGEND_LETTERS - 8)
    across = min(3, len(names), max(1, LEGEND_LETTERS // (max(map(len, names)) + 8)))  # a key is as wide as 8 letters
    legend = 0.2 * -(-len(variants) // across) * (len(variants) > 1)
    figure = Figure((WIDTH, sum(heights) + 0.75 * len(parts) + legend), layout="constrained")
    for axis, part in zip(figure.subplots(len(parts), squeeze=False, height_ratios=heights)[:, 0], parts, strict=True):
        _forest_panel(axis, part, variants, interval)
    if len(variants) > 1:
        handles = [Line2D([], [], **_look(index)) for index in range(len(variants))]
        figure.legend(handles, [" " + name for name in names], loc="outside upper center", ncols=across)
    return figure


def _look(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[(index + index // len(MARKERS)) % len(MARKERS)],
        "ms": 4.5,
    }


def _forest_panel(axis: Any, part: pd.DataFrame, variants: list[str], interval: str) -> None:
    first, terms = part.iloc[0], list(part.term.unique())
    title = first.block.capitalize() + f" (the first {MOST_TERMS} of {len(terms)} parameters)" * (
        len(terms) > MOST_TERMS
    )
    terms = terms[:MOST_TERMS]
    part, linear = part[part.term.isin(terms)], ["estimate", "conf_low", "conf_high"]
    as_ratio = (
        bool(first.ratio_name)
        and part[linear].abs().max().max() < 30
        and not (first.block != "association" and "Intercept" in terms)
    )
    columns = ["ratio", "ratio_low", "ratio_high"] if as_ratio else linear
    for index, variant in enumerate(variants):
        own = part[part.variant == variant]
        y = pd.Index(terms).get_indexer(own.term) + 0.7 * ((index + 0.5) / len(variants) - 0.5)
        value, low, high = own[columns].to_numpy(float).T
        axis.hlines(y, low, high, color=_look(index)["color"], linewidth=1.3)
        axis.plot(value, y, linestyle="none", **_look(index))
    axis.axvline(int(as_ratio), **RULE)
    axis.set_yticks(range(len(terms)), term_labels(terms))
    axis.tick_params(axis="y", length=0)
    axis.spines["left"].set_visible(False)
    what = (
        first.ratio_name
        if as_ratio
        else LINKS[first.link]
        if first.block == "association"
        else f"estimate, {first.link} link"
    )
    axis.set(title=title, ylim=(len(terms) - 0.5, -0.5), xlabel=f"{what[0].upper()}{what[1:]}, with {interval}")
    if as_ratio:
        axis.set_xscale("log")
        span = np.divide(*axis.get_xlim()[::-1])
        wide = LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if span < 15 else (1, 2, 5) if span < 3000 else (1,))
        axis.xaxis.set(
            major_locator=wide if span > 3 else MaxNLocator(7, steps=[1, 2, 5, 10]), minor_locator=NullLocator()
        )
        axis.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def association_fit(table: pd.DataFrame, time: str | None, interval: str) -> Figure:
    parts = list(table.groupby("by", sort=False))
    figure, axes = panels(len(parts), 1, 2.7)
    for axis, (by, part) in zip(axes, parts, strict=True):
        x, crowded = np.arange(len(part)), part.group.str.len().clip(upper=30).max() * len(part) > 85
        axis.axhline(0, **RULE)
        axis.vlines(x, part.conf_low, part.conf_high, color=COLOURS[0], linewidth=1.3)
        axis.plot(x, part.observed, linestyle="none", label=f"Observed, with {interval}", **_look(0))
        axis.plot(
            x,
            part.fitted,
            "--" if by == "lag" else " ",
            color=COLOURS[1],
            marker="_",
            ms=14,
            mew=1.6,
            lw=0.8,
            label="Fitted",
        )
        axis.set_xticks(x, shortened(part.group, 30), **({"rotation": 30, "ha": "right"} if crowded else {}))
        axis.set(
            xlabel=f"Lag in {short(time)}" if by == "lag" else "Kind of pair",
            ylabel="Correlation",
            xlim=(-0.5, len(x) - 0.5),
        )
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
