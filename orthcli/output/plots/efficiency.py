"""The efficiency curves."""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from orthcli.output.plots.rendering import Drawing
from orthcli.output.plots.style import COLOURS, panels

_DASHES: list[Any] = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (6, 3)), (0, (2, 1))]
_QUANTITIES = {
    "efficiency_association": "Efficiency for the log odds ratio",
    "efficiency_mean": "Efficiency for the mean",
}


def efficiency_plots(table: pd.DataFrame) -> dict[str, Drawing]:
    """Return a function that draws each figure, by the name of its file."""
    return {"efficiency_methods": partial(_by_truth, table), "efficiency_grid": partial(_grid, table)}


def _curve(axis: Any, own: pd.DataFrame, column: str, index: int, name: str) -> None:
    look = {"color": COLOURS[index], "linestyle": _DASHES[index], "marker": "o" if len(own) < 4 else None}
    axis.plot(own.correlation, own[column], lw=1.4, ms=3, label=name, **look)
    axis.grid(color="#eeeeee")


def _by_truth(table: pd.DataFrame) -> Figure:
    truths = list(table.groupby("truth", sort=False))
    figure, axes = panels(2 * len(truths), len(truths), 2.5, sharex=True, sharey="row")
    names = {
        "alr": "ALR",
        "orth, moment": "ORTH, moment λ",
        "kuk-nott": "Kuk–Nott",
        "le-cessie": "le Cessie",
        "prentice": "Prentice",
        "lipsitz": "Lipsitz",
    }
    for row, (column, label) in enumerate(_QUANTITIES.items()):
        for axis, (truth, part) in zip(axes[row * len(truths) :], truths, strict=False):
            for index, (method, name) in enumerate(({f"orth, {truth}": "ORTH, true λ"} | names).items()):
                _curve(axis, part[part.method == method], column, index, name)
            axis.set(**({"xlabel": "Correlation ρ"} if row else {"title": f"Truth: {truth}", "ylim": (0, 1.03)}))
        axes[row * len(truths)].set_ylabel(label)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _grid(table: pd.DataFrame) -> Figure:
    models = list(table.truth.unique())
    figure, axes = panels(len(models) ** 2, len(models), 2.0, sharex=True, sharey=True)
    for place, axis in enumerate(axes):
        truth, assumed = models[place // len(models)], models[place % len(models)]
        part = table[table.truth == truth]
        for index, (method, name) in enumerate(
            {f"orth, {assumed}": "ORTH, with the assumed model's λ", "alr": "ALR"}.items()
        ):
            _curve(axis, part[part.method == method], "efficiency_association", index, name)
        axis.set(
            ylim=(0, 1.03),
            title=f"Assumed: {assumed}" * (place < len(models)),
            ylabel=f"Truth: {truth}" * (place % len(models) == 0),
        )
        axis.set_xlabel("Correlation ρ" * (truth == models[-1]))
    figure.suptitle(_QUANTITIES["efficiency_association"])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
