"""Cook's distances, DFBETA, DFALPHA and leverage, with the most influential units labelled."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orthcli.arrays import Array
from orthcli.output.plots.style import COLOURS, RULE, panels, short

if TYPE_CHECKING:
    from orthcli.diagnostics.diagnose import Diagnostics

MANY = 1500  # past this, points are thinned to those that can be told apart, and drawn as pixels
MOST_BETAS, MOST_ALPHAS = 18, 6


def influence_plots(diagnostics: Diagnostics, coefficients: pd.DataFrame) -> dict[str, Callable[[], Figure]]:
    main = diagnostics.clusters if diagnostics.clusters is not None else diagnostics.observations
    assert main is not None
    errors = dict(zip(main.filter(regex="^df(beta|alpha):"), coefficients.std_error, strict=False))
    drawings: dict[str, Callable[[], Figure]] = {
        "cooks_distance": partial(_cooks, main),
        "dfbeta": partial(_dfbeta, main, errors),
    }
    if any(name.startswith("dfalpha:") for name in errors):
        drawings["dfalpha"] = partial(_dfalpha, main, errors)
    if diagnostics.clusters is not None:
        drawings["leverage"] = partial(_leverage, diagnostics.clusters)
        if diagnostics.observations is not None:
            drawings["observations"] = partial(_cooks, diagnostics.observations, only_overall=True)
    return drawings


def _unit(table: pd.DataFrame) -> tuple[str, Array, pd.Series]:
    """What was deleted, each unit's place on an axis, and its label."""
    if "row" in table:
        return "row", table.row.to_numpy(), table.row
    return "cluster", np.arange(1, len(table) + 1), table.cluster


def _index_label(table: pd.DataFrame) -> str:
    return "Row of the file" if "row" in table else "Cluster, in the order of the ids"


def _scatter(axis: Any, x: Array, y: Array, rank: Array, names: pd.Series, labelled: int) -> None:
    """The `labelled` units that are highest in `rank` are named. Those that coincide share a label."""
    shown = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if not len(shown):
        axis.text(0.5, 0.5, "Not defined", ha="center", transform=axis.transAxes)
        return
    across, up = (
        (values - values[shown].min()) / max(np.ptp(values[shown]), 1e-9 * np.abs(values[shown]).max(), 1e-300)
        for values in (x, y)
    )
    many, drawn = len(shown) > MANY, shown
    if many:
        cells = (across[shown] * 220).astype(int) * 256 + (up[shown] * 110).astype(int)
        drawn = shown[~pd.Series(cells).duplicated().to_numpy()]
    axis.plot(x[drawn], y[drawn], "o", ms=2 if many else 3.2, mew=0, color=COLOURS[0], alpha=0.6, rasterized=many)
    axis.margins(0.05, 0.14)
    axis.yaxis.set_major_locator(MaxNLocator(4))
    axis.xaxis.set_major_locator(
        MaxNLocator(4 if axis.get_subplotspec().get_geometry()[1] > 1 else 8, integer=x.dtype.kind == "i")
    )

    score = np.nan_to_num(rank[shown])
    top = np.argpartition(-score, min(200, len(score) - 1))[:200]
    boxes: list[tuple[float, float, float, float]] = []
    spots: list[int] = []
    rows, columns = axis.get_subplotspec().get_geometry()[:2]
    letter, line = 0.0095 * columns, 0.16 * rows / axis.figure.get_figheight()
    for unit in shown[top[np.lexsort([top, -score[top]])]]:
        if len(spots) == labelled:
            break
        if any(np.hypot(across[unit] - across[other], up[unit] - up[other]) < 1e-6 for other in spots):
            continue
        spots.append(unit)
        twins = np.count_nonzero((np.abs(across - across[unit]) < 1e-6) & (np.abs(up - up[unit]) < 1e-6)) - 1
        text = short(names.iloc[unit], 18) + f" +{twins}" * bool(twins)
        axis.plot(x[unit], y[unit], "o", ms=4, mew=0, color=COLOURS[1])
        _place(axis, text, (x[unit], y[unit]), (across[unit], up[unit]), (letter * (len(text) + 1), line), boxes)


def _place(
    axis: Any,
    text: str,
    point: tuple[float, float],
    at: tuple[float, float],
    size: tuple[float, float],
    boxes: list[Any],
) -> None:
    """At the first corner of the point that is free of other labels."""
    for vertical in (1, -1, 3, -3):
        for side in (1, -1):
            left, bottom = at[0] - size[0] * (side < 0), at[1] + size[1] * (vertical - 1) / 2
            box = (left, left + size[0], bottom, bottom + size[1])
            inside = box[0] > -0.06 and box[1] < 1.06 and box[2] > -0.15 and box[3] < 1.25
            if inside and not any(
                box[0] < other[1] and other[0] < box[1] and box[2] < other[3] and other[2] < box[3] for other in boxes
            ):
                boxes.append(box)
                alignment = {"ha": "left" if side > 0 else "right", "va": "center"}
                note = axis.annotate(
                    text, point, (3 * side, 4.5 * vertical), textcoords="offset points", size=7.5, **alignment
                )
                note.set_in_layout(False)
                return


def _cooks(table: pd.DataFrame, only_overall: bool = False) -> Figure:
    unit, x, names = _unit(table)
    parts = {"cook_beta": "Mean (β)", "cook_alpha": "Association (α)", "cook_overall": "Mean and association together"}
    if only_overall or table.cook_alpha.isna().all():
        parts = {"cook_overall": "All parameters"}
    figure, axes = panels(len(parts), 1, 1.9 if len(parts) > 1 else 2.6, sharex=True)
    for axis, (column, title) in zip(axes, parts.items(), strict=True):
        values = table[column].to_numpy()
        _scatter(axis, x, values, values, names, 5)
        axis.set(title=title, ylabel="Cook's distance", ylim=(0, None))
    axes[-1].set_xlabel(_index_label(table))
    figure.suptitle(f"Influence of each {unit}")
    return figure


def _most_moved(table: pd.DataFrame, errors: dict[str, float], stem: str, most: int) -> tuple[list[str], str]:
    """The columns to draw, and what to say if that is not all of them."""
    columns = [name for name in errors if name.startswith(f"{stem}:")]
    chosen = sorted(columns, key=lambda name: -np.nan_to_num(table[name].abs().max() / errors[name]))[:most]
    return [name for name in columns if name in chosen], f"\nThe {most} most affected of {len(columns)} parameters" * (
        len(columns) > most
    )


def _against_unit(table: pd.DataFrame, columns: list[str], stem: str, note: str) -> Figure:
    unit, x, names = _unit(table)
    across = 1 if len(columns) <= 3 else 2 if len(columns) <= 8 else 3
    figure, axes = panels(len(columns), across, 2.6 if len(columns) == 1 else 1.6)
    for axis, column in zip(axes, columns, strict=True):
        values = table[column].to_numpy()
        axis.axhline(0, **RULE)
        _scatter(axis, x, values, np.abs(values), names, 5 if across == 1 else 3)
        axis.set_title(short(column.partition(":")[2], 84 // across))
    figure.supxlabel(_index_label(table))
    figure.supylabel(stem)
    figure.suptitle(f"{stem}: the estimate less the estimate without each {unit}{note}")
    return figure


def _dfbeta(table: pd.DataFrame, errors: dict[str, float]) -> Figure:
    columns, note = _most_moved(table, errors, "dfbeta", MOST_BETAS)
    return _against_unit(table, columns, "DFBETA", note)


def _dfalpha(table: pd.DataFrame, errors: dict[str, float]) -> Figure:
    columns, note = _most_moved(table, errors, "dfalpha", MOST_ALPHAS)
    if len(columns) == 1:
        return _against_unit(table, columns, "DFALPHA", note)
    (unit, _, names), pairs = _unit(table), list(combinations(columns, 2))
    figure, axes = panels(len(pairs), 3, 4.2 if len(pairs) == 1 else 2.1)
    for axis, (one, other) in zip(axes, pairs, strict=True):
        axis.axhline(0, **RULE)
        axis.axvline(0, **RULE)
        _scatter(
            axis,
            table[one].to_numpy(),
            table[other].to_numpy(),
            table.cook_alpha.to_numpy(),
            names,
            5 if len(pairs) == 1 else 3,
        )
        most = 60 if len(pairs) == 1 else 28
        axis.set(xlabel=short(one.partition(":")[2], most), ylabel=short(other.partition(":")[2], most))
    figure.suptitle(f"DFALPHA: the estimate less the estimate without each {unit}{note}")
    return figure


def _leverage(table: pd.DataFrame) -> Figure:
    parts = {"leverage_beta": "Mean (β)"} | (
        {"leverage_alpha": "Association (α)"} if table.leverage_alpha.any() else {}
    )
    by_size = table["size"].nunique() > 1
    x = table["size"].to_numpy() if by_size else _unit(table)[1]
    figure, axes = panels(len(parts), 2, 2.8)
    for axis, (column, title) in zip(axes, parts.items(), strict=True):
        values = table[column].to_numpy()
        varies = np.ptp(values) > 1e-6 * np.abs(values).max()
        _scatter(axis, x, values, values, table.cluster, 4 * varies)
        axis.set(title=title, xlabel="Rows in the cluster" if by_size else _index_label(table), ylabel="Leverage")
        axis.set_ylim(min(0, 1.1 * values.min()), 1.15 * values.max() or 1)
    figure.suptitle("Leverage of each cluster")
    return figure
