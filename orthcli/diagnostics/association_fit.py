"""Observed against fitted association: the average product of Pearson residuals, and of fitted correlations."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.design.design import Design
from orthcli.estimation.block import Block, Pairs
from orthcli.estimation.estimate import Estimate
from orthcli.estimation.links import CORRELATION_LINKS
from orthcli.inference.pair_kinds import MEASURES, Kind
from orthcli.inference.reference import Reference

MOST_GROUPS = 12


def association_fit(design: Design, estimate: Estimate, kinds: list[Kind], reference: Reference) -> pd.DataFrame:
    """By lag, where there is a time, and by kind of pair. The interval is a cluster-robust one for the observed."""
    groupings = ["lag"] * design.blocks.map(lambda block: "clock" in block.variables)[0]
    groupings += ["kind"] * (len(kinds) > 1 or not groupings)
    tables = []
    for by in groupings:
        lows, highs = _bins(design.blocks.total(_count_values, estimate, by))
        pairs, observed, fitted, *moments = design.blocks.total(_sums, estimate, by, lows)
        gap = (observed - fitted) / pairs
        std_error = np.sqrt(np.maximum(moments[0] - 2 * gap * moments[1] + gap**2 * moments[2], 0)) / pairs
        low, high = reference.interval(observed / pairs, std_error)
        groups = [_name(by, ends, kinds, design.model.link) for ends in zip(lows, highs, strict=True)]
        columns = {
            "by": by,
            "group": groups,
            "pairs": pairs,
            "observed": observed / pairs,
            "conf_low": low,
            "conf_high": high,
        }
        tables.append(pd.DataFrame(columns | {"fitted": fitted / pairs}))
    return pd.concat(tables, ignore_index=True)


def _coarse(values: Array, digits: int) -> Array:
    """Rounded to significant digits, so that a continuous variable has few values."""
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(values) + (values == 0))))
    return np.round(values * scale) / scale


def _grouping(pairs: Pairs, estimate: Estimate, by: str) -> tuple[Array, Array]:
    """Each pair's code, and the distinct lags or values of ζ."""
    if by == "lag":
        values = np.abs(np.subtract(*pairs.variable("clock")))
    else:
        values = estimate.method.model.structure.at(pairs, estimate.theta[estimate.method.alpha])[0]
    codes, distinct = pd.factorize(values)
    return codes, _coarse(distinct, 3)


def _count_values(block: Block, estimate: Estimate, by: str) -> Counter[float]:
    counts: Counter[float] = Counter()
    for pairs in block.pairs():
        codes, distinct = _grouping(pairs, estimate, by)
        counts.update(pd.Series(np.bincount(codes, pairs.weights())).groupby(distinct).sum().to_dict())
    return counts


def _bins(counts: Counter[float]) -> tuple[Array, Array]:
    """The least and greatest value of each group. Many values are cut into groups of about equally many pairs."""
    values = np.array(sorted(counts))
    if len(values) <= MOST_GROUPS:
        return values, values
    weights = np.array([counts[value] for value in values])
    group = ((np.cumsum(weights) - weights) * MOST_GROUPS // weights.sum()).astype(int)
    firsts = np.unique(group, return_index=True)[1]
    return values[firsts], values[np.append(firsts[1:], len(values)) - 1]


def _sums(block: Block, estimate: Estimate, by: str, lows: Array) -> Array:
    method, theta, clusters = estimate.method, estimate.theta, block.layout.clusters
    means, alpha = method.model.mean.at(block, theta[method.beta]), theta[method.alpha]
    e, sums = means.pearson / np.sqrt(method.dispersion(block, theta)), np.zeros((3, len(lows) * clusters))
    for pairs in block.pairs():
        if method.model.link in CORRELATION_LINKS:
            rho = CORRELATION_LINKS[method.model.link].correlation(method.model.structure.at(pairs, alpha)[0])[0]
        else:
            table, _ = method.table(pairs, means, alpha)
            rho = table.cov / table.sd_product()
        codes, distinct = _grouping(pairs, estimate, by)
        cell = (np.searchsorted(lows, distinct, side="right") - 1)[codes] * clusters + pairs.spread(np.arange(clusters))
        for line, values in zip(sums, (np.ones(pairs.size), np.multiply(*pairs.ends(e)), rho), strict=True):
            line += np.bincount(cell, pairs.counted(values), len(line))
    count, observed, fitted = sums.reshape(3, len(lows), clusters)
    return block.total(
        np.array([count, observed, fitted, (observed - fitted) ** 2, (observed - fitted) * count, count**2])
    )


def _name(by: str, ends: tuple[float, float], kinds: list[Kind], link: str) -> str:
    measure, transform = MEASURES[link]
    if by == "kind":
        texts = [kind.text for kind in kinds if ends[0] <= _coarse(np.array(kind.zeta), 3) <= ends[1]]
        if len(texts) <= 1 and len(kinds) <= MOST_GROUPS:
            return texts[0] if texts else "any pair"
    low, high = (f"{end:g}" if by == "lag" else f"{transform(end):.3g}" for end in ends)
    return f"{measure} " * (by == "kind") + (low if low == high else f"{low}–{high}")
