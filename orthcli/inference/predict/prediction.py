"""Fitted means with intervals, by the delta method: for single rows, and averaged over rows.

A categorical outcome has a line for each level, whose mean is its probability. With imputations, each one's
prediction is pooled by Rubin's rules.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.design.design import Design
from orthcli.design.layout.packing import offset_of
from orthcli.design.rows.rows import Rows
from orthcli.formula.evaluate.scope import RowScope
from orthcli.inference.estimates import Estimates, Inferred
from orthcli.model.levels import LevelsModel, between_levels
from orthcli.model.mean_links import MEAN_LINKS, MeanLink
from orthcli.pooling.rubin import pooled_quantities

Quantities = tuple[Array, Array]  # values (k,), and their gradients in β, (k, p)
ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Predictor:
    """A fitted mean model, in the user's own columns and parameters."""

    design: Design
    estimates: Estimates

    @property
    def beta(self) -> Array:
        """The estimates of the mean, with any cut-points."""
        return self.estimates.values[self.design.equation_span("mean")]

    @property
    def link(self) -> MeanLink:
        """The link on whose scale intervals are formed. A level's probability takes the logit."""
        return MEAN_LINKS["logit"] if self.design.model.mean.family.categorical else self.design.model.mean.link

    @np.errstate(all="ignore")
    def means(self, scope: RowScope) -> tuple[Array, Array]:
        """Return the means, as (lines, rows), and their gradients, as (p, lines, rows).

        Where the cumulative probabilities of an ordinal outcome cross, they are NaN.
        """
        mean, coding = self.design.user_mean, self.design.codings["mean"]
        x, offset = coding.matrix(scope), offset_of(coding, scope)
        if not isinstance(mean, LevelsModel):
            mu, _, slope = mean.link.inverse(self.beta @ x + (0 if offset is None else offset))
            return mu[None], (x * slope)[:, None]
        eta = mean.predictors(self.beta, x, offset)
        pi = mean.probabilities(eta)[0]
        return np.where((pi >= 0).all(axis=0), pi, np.nan), between_levels(mean.cumulative_gradient(eta, pi, x), axis=1)

    def linear(self, scope: RowScope) -> Quantities:
        """Return each row's linear predictor, or row by row the logit of each level's probability."""
        if self.design.model.mean.family.categorical:
            pi, gradient = self.means(scope)
            return self.on_link_scale(pi.T.ravel(), gradient.T.reshape(-1, len(gradient)))
        coding = self.design.codings["mean"]
        x, offset = coding.matrix(scope), offset_of(coding, scope)
        return self.beta @ x + (0 if offset is None else offset), x.T

    @np.errstate(all="ignore")
    def on_link_scale(self, means: Array, gradients: Array) -> Quantities:
        """Transform means and their gradients by the link."""
        eta = self.link.forward(means)
        return eta, gradients / self.link.inverse(eta)[2][:, None]

    def infer(self, values: Array, gradients: Array) -> Inferred:
        """Give functions of β their intervals."""
        padded = np.zeros((len(values), len(self.estimates.values)))
        padded[:, self.design.equation_span("mean")] = gradients
        return self.estimates.infer(values, padded)

    def sums(self, scope: RowScope, weights: Array, cells: Array, count: int) -> Array:
        """Sum the means and their gradients within cells, as (cells, lines, 1 + p), to be added over the parts."""
        sums = []
        for start in range(0, scope.size, ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            means, gradients = self.means(
                RowScope({name: x[rows] for name, x in scope.columns.items()}, scope.ids[rows])
            )
            lines = np.vstack([means[None], gradients]) * weights[rows]
            sums.append([[np.bincount(cells[rows], line, count) for line in own] for own in lines])
        return np.transpose(np.sum(sums, axis=0))


def pooled_over(predictors: list[Predictor], quantities: Callable[[Predictor], Quantities]) -> Inferred:
    """Estimate some quantities in each imputation, or in the one fit, and pool them."""
    return pooled_quantities([one.infer(*quantities(one)) for one in predictors], predictors[0].estimates.level)


@np.errstate(all="ignore")
def from_link_scale(link: MeanLink, found: Inferred) -> dict[str, Array]:
    """Return the mean, its standard error and its limits, from those on the link's scale."""
    mean, _, slope = link.inverse(found.estimate)
    ends = np.array([found.low, found.high])
    low, high = link.inverse(ends)[0]
    if link.power < 0:  # the inverse link falls, and is unbounded where the interval holds 0
        unbounded = (found.low * found.high <= 0) & (ends * found.estimate <= 0)
        high, low = np.where(unbounded, np.copysign(np.inf, found.estimate), [low, high])
    return {"mean": mean, "std_error": np.abs(slope) * found.std_error, "conf_low": low, "conf_high": high}


def prediction_table(predictors: list[Predictor], scopes: list[RowScope], described: dict[str, Array]) -> pd.DataFrame:
    """Predict the same rows under each predictor. `described` holds the columns that name the rows."""
    found = pooled_quantities(
        [one.infer(*one.linear(scope)) for one, scope in zip(predictors, scopes, strict=True)],
        predictors[0].estimates.level,
    )
    levels = predictors[0].design.outcome.levels
    names = {name: np.repeat(values, len(levels) or 1) for name, values in described.items()}
    leading = {name: names.pop(name) for name in ("row", "cluster") if name in names}
    linear = {"linear_predictor": found.estimate, "linear_std_error": found.std_error}
    table = pd.DataFrame(leading | from_link_scale(predictors[0].link, found) | linear | names)
    return table.assign(level=np.tile(levels, scopes[0].size)) if levels else table


def fitted_rows(predictors: list[Predictor]) -> pd.DataFrame:
    """Predict each row of the file that the fit used, in the file's order."""
    design, tables = predictors[0].design, []
    for parts in zip(*(one.design.distinct.map(getattr, "rows") for one in predictors), strict=True):
        own: list[Rows] = [rows.file_rows() for rows in parts]
        described = {"row": own[0].ids + 1, "cluster": own[0].cluster_names()[own[0].cluster]}
        tables.append(
            prediction_table(predictors, [rows.scope() for rows in own], described | design.selected.wide_time(own[0]))
        )
    return pd.concat(tables).sort_values("row", kind="stable", ignore_index=True)
