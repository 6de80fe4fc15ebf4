"""Inverse-probability weights for dropout: the model of staying is fitted first, and stacked under the method."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.design.design import Design
from orthcli.design.explain import moving_parameters
from orthcli.design.layout.collapse import Distinct
from orthcli.errors import EstimationError, quoted
from orthcli.estimation.estimate import estimate
from orthcli.estimation.independence import Independence, Staying
from orthcli.estimation.method import Model, Solved
from orthcli.estimation.solver import NoSolution, Settings
from orthcli.formula.coding import Coding
from orthcli.model.families import Binomial
from orthcli.model.means import MeanModel
from orthcli.model.named_structures import Independent

LARGEST_WEIGHT = 1e6


def with_dropout_weights(design: Design) -> Design:
    """Fit the model of staying, and weight the rows by it. A design without dropout is returned as it is."""
    if "dropout" not in design.codings:
        return design
    assert design.spec.config.dropout is not None
    place = design.spec.place("dropout.formula")
    staying = Staying(MeanModel(Binomial(), "logit", len(design.names["dropout"])))
    logistic = Model(Independence, staying.mean, Independent(), design.model.link)
    try:
        solution = estimate(logistic, design.blocks.transform(getattr, "staying"), Settings(tolerance=1e-9))
    except NoSolution as failure:
        names = moving_parameters(design, "dropout", failure.direction)
        raise EstimationError(
            f"Separation in {place}: {quoted(names) or 'the intercept'} can predict who leaves perfectly for some "
            "rows, so there are no finite weights. Remove the term, or merge its categories. If nobody leaves at one "
            "of a term's few values, put it in C(): the chance of staying is then 1 there."
        ) from None
    gamma = solution.theta[solution.method.beta]
    by_cluster = design.spec.config.dropout.weighting == "cluster"
    blocks = design.blocks.transform(_weighted, staying, gamma, by_cluster)
    if (largest := max(blocks.map(_largest_weight))) > LARGEST_WEIGHT:
        raise EstimationError(
            f"{place} gives a weight of {largest:.3g}, so one row would decide the fit. Simplify the dropout model."
        )
    distinct = design.distinct
    if by_cluster:
        distinct = distinct.transform(
            _standing_for_everyone, design.codings["dropout"], design.bases["dropout"] @ gamma
        )
    model = replace(design.model, stacked=(Solved(staying, {"dropout": gamma}),))
    return replace(design, blocks=blocks, distinct=distinct, model=model)


def _weighted(block: Block, staying: Staying, gamma: Array, by_cluster: bool) -> Block:
    """ω is 1 over the chance of being seen so far; or, by cluster, 1 over the chance of its whole pattern."""
    log_chance = np.log(staying.chance_of_what_followed(block, gamma))
    if by_cluster:
        return replace(block, weights=replace(block.weights, clusters=np.exp(-block.layout.sum(log_chance))))
    before = block.layout.running_sum(log_chance) - log_chance
    return replace(block, weights=replace(block.weights, rows=block.weighted(np.exp(-before))))


def _standing_for_everyone(distinct: Distinct, coding: Coding, gamma: Array) -> Distinct:
    """Where the missed visits' covariates are unknown, an average weights each seen row by 1/(p₁⋯p_j).

    A cluster's own weight would not do: it counts a visit once for each time at which a person could leave after it.
    """
    rows = distinct.rows
    if rows.everyone is not None:
        return distinct
    assert rows.following is not None
    log_chance = np.zeros(len(rows.ids))  # of staying after each row
    if len(at_risk := np.flatnonzero(rows.following.at_risk)):
        log_chance[at_risk] = -np.logaddexp(0, -gamma @ coding.matrix(rows.following.scope(at_risk)))
    before = np.cumsum(log_chance) - log_chance
    before -= np.repeat(before[rows.starts], rows.sizes)
    return replace(distinct, rows=replace(rows, everyone=replace(rows, sampling=np.exp(-before))))


def observed_weights(block: Block) -> tuple[Array, Array]:
    """Return the sampling or dropout weight of each row that was seen, and how many rows it stands for."""
    frequencies = block.row_frequencies()
    seen = frequencies > 0
    return block.row_weights()[seen] / frequencies[seen], frequencies[seen]


def _largest_weight(block: Block) -> float:
    return float(observed_weights(block)[0].max())
