"""The figure of coverage: a line for each design and target, and a panel for each number of clusters."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.coverage.design import Design
from orthcli.output.plots.style import COLOURS, RULE, legend_key, page

LOWEST = 50  # a coverage below this is drawn at the edge, with its number
FEWEST = 0.1  # of the samples: a point with fewer intervals is left out
CHANCE = 1.35  # 1.96 Monte Carlo errors at 95%, with 1,000 replicates
ANALYSES: dict[str, tuple[str, float, dict[str, Any]]] = {  # its words, its height within a line, and its look
    "before": ("Default", 0, {"marker": "o", "color": "#777777", "mfc": "white"}),
    "score": ("Score interval", -0.17, {"marker": "s", "color": COLOURS[1]}),
    "profile": ("Profile interval", 0.17, {"marker": "o", "color": COLOURS[0]}),
    "advised": ("As the manual advises", 0, {"marker": "D", "color": COLOURS[2]}),
}


def draw(table: pd.DataFrame, parts: dict[str, list[Design]]) -> Figure:
    """Draw the lines of coverage.csv."""
    table = table[table.with_interval >= FEWEST * table.replicates].fillna({"target": ""})
    labels: list[str] = []
    places: dict[tuple[str, str], int] = {}
    for heading, designs in parts.items():
        drawn = [
            (design, target) for design in designs if design.name in set(table.design) for target in design.targets
        ]
        labels += [heading] * bool(drawn)
        for design, target in drawn:
            places[design.name, target] = len(labels)
            labels.append(f"{design.title}: {target}" if target else design.title)

    figure = page(0.23 * len(labels) + 1.2)
    figure.set_figwidth(9)
    panels = list(table.groupby("clusters"))
    for axes, (clusters, lines) in zip(
        figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels, strict=True
    ):
        axes.axvspan(95 - CHANCE, 95 + CHANCE, color="#dddddd", linewidth=0, zorder=0)
        axes.hlines(list(places.values()), LOWEST, 100, **RULE | {"color": "#e4e4e4"})
        for line in lines.itertuples():
            _, shift, look = ANALYSES[line.analysis]
            height = places[line.design, line.target] + shift
            axes.plot(max(line.coverage, LOWEST), height, ms=4, clip_on=False, **look)
            if line.coverage < LOWEST:
                axes.text(LOWEST + 2, height, f"{line.coverage:.0f}", va="center", size=7, color=look["color"])
        axes.set(title=f"{clusters} clusters", xlim=(LOWEST, 100), ylim=(len(labels) - 0.4, -0.6))
        axes.set_xticks([50, 65, 80, 95])
        axes.set_yticks(range(len(labels)), labels, size=8)
        axes.tick_params(axis="y", length=0)
        axes.spines[["top", "right", "left"]].set_visible(False)
        for label in axes.get_yticklabels():
            label.set_fontweight("bold" if label.get_text() in parts else "normal")
    figure.supxlabel("Coverage of the 95% interval, %. The band is 95% give or take the Monte Carlo error.", size=9)
    keys = [legend_key(linestyle="", label=words, **look) for words, _, look in ANALYSES.values()]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    return figure
