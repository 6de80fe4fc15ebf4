"""The fitted association for each kind of pair, and the intracluster correlation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.design.design import Design
from orthcli.inference.average_correlation import average_correlations
from orthcli.inference.bounds import predictor_bounds
from orthcli.inference.estimand import CORRELATION, Estimand, IntervalScale
from orthcli.inference.estimates import Estimates
from orthcli.model.links import Correlation
from orthcli.model.named_structures import Ar1
from orthcli.model.structures import Linear, Structure

MOST_KINDS = 200
LARGEST_ZETA = 10  # stands for an infinite limit, when that is turned into a correlation


@dataclass(frozen=True)
class PairKind:
    """Pairs that share one ζ."""

    text: str
    pairs: float
    zeta: float
    slope: Array  # ∂ζ/∂α, in the solver's α
    order: tuple[float, ...]


def pair_kinds(design: Design, alpha: Array) -> list[PairKind]:
    """List the kinds of pair in a natural order. If there are very many, list the commonest."""
    structure = design.model.structure
    if not (structure.gives_zeta and structure.size):
        return []
    if structure.kinds:
        counts = -np.diff(design.pair_counts.pairs, append=0)
        lines = zip(structure.kinds, counts, np.tri(structure.size), strict=True)
        return [PairKind(text, count, float(row @ alpha), row, ()) for text, count, row in lines]
    merged: dict[str, PairKind] = {}
    for kinds in design.blocks.map(_block_kinds, structure, alpha):
        _merge(merged, kinds)
    commonest = sorted(merged.values(), key=lambda kind: (-kind.pairs, kind.order))[:MOST_KINDS]
    return sorted(commonest, key=lambda kind: kind.order)


def _merge(known: dict[str, PairKind], kinds: list[PairKind]) -> None:
    for kind in kinds:
        known[kind.text] = replace(kind, pairs=kind.pairs + known[kind.text].pairs) if kind.text in known else kind


def _block_kinds(block: Block, structure: Structure, alpha: Array) -> list[PairKind]:
    known: dict[str, PairKind] = {}
    for pairs in block.distinct_pairs():
        description = structure.describe(pairs)
        codes = np.zeros(pairs.size, int)
        for values, _ in description:
            inner, levels = pd.factorize(values)
            codes = pd.factorize(codes * len(levels) + inner)[0]
        counts = np.bincount(codes, pairs.frequencies())
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        zeta, z = structure.at(pairs, alpha)
        for code in np.argsort(-counts, kind="stable")[: min(5 * MOST_KINDS, np.count_nonzero(counts))]:
            at = firsts[code]
            text = ", ".join(in_words(values[at]) for values, in_words in description) or "any pair"
            order = tuple(float(values[at]) for values, _ in description)
            _merge(known, [PairKind(text, counts[code], zeta[at], z[:, at].copy(), order)])
    return list(known.values())


def fitted_kinds(estimates: Estimates) -> list[PairKind]:
    """List the kinds of pair, each with its ζ at the estimates."""
    design = estimates.design
    alpha = np.linalg.solve(design.bases["association"], estimates.values[design.span("association")])
    return pair_kinds(design, alpha)


def _zeta(kinds: list[PairKind], estimates: Estimates) -> Estimand:
    """Each kind's ζ, shown as the link's measure."""
    design = estimates.design
    gradients = np.zeros((len(kinds), len(estimates.values)))
    if kinds:
        slopes = np.array([kind.slope for kind in kinds])
        gradients[:, design.span("association")] = slopes @ np.linalg.inv(design.bases["association"])
        gradients[np.abs(gradients) < 1e-12 * np.abs(gradients).max(axis=1, keepdims=True)] = 0
    measure = IntervalScale(design.model.link.as_measure)
    if isinstance(design.model.structure, Linear):
        zeta = Estimand.linear(gradients, measure)
    else:
        zeta = Estimand.tangent(estimates.values, np.array([kind.zeta for kind in kinds]), gradients, measure)
    least, greatest = predictor_bounds(design, "association")
    if isinstance(design.model.structure.timing, Ar1):  # an even power of α is never negative
        least = np.array([0.0 if _is_a_power(kind) and kind.order[-1] % 2 == 0 else least for kind in kinds])
    return replace(zeta, bounds=(least, greatest))


def _is_a_power(kind: PairKind) -> bool:
    """Whether ζ is α^lag alone, under `ar1` or `markov`. In a product, that is so for the pairs of one member."""
    return not kind.slope[:-1].any()


@np.errstate(all="ignore")
def _power_of_markov(zeta: Estimand, kinds: list[PairKind], estimates: Estimates) -> Estimand:
    """Each kind's ζ as α^lag, so that its limits are that power of the Markov parameter's own."""
    place = estimates.design.span("association")[-1]
    # From the gradient, since lag = (∂ζ/∂α)·α/ζ.
    lags = zeta.at(estimates.fit)[1][:, place] * estimates.values[place] / [kind.zeta for kind in kinds]
    alpha = Estimand.linear(np.eye(len(estimates.values))[[place] * len(kinds)])
    return replace(alpha, scale=IntervalScale(lambda values: zeta.scale.back(values**lags)), bounds=(0, np.inf))


def _described(kinds: list[PairKind]) -> dict[str, list[Any]]:
    return {"pair": [kind.text for kind in kinds], "pairs": [float(kind.pairs) for kind in kinds]}


def association_table(kinds: list[PairKind], estimates: Estimates) -> pd.DataFrame:
    """Return the lines of associations.csv."""
    model, zeta = estimates.design.model, _zeta(kinds, estimates)
    lines = estimates.lines(zeta)
    limits = lines.columns("conf")
    if estimates.is_power.any():
        of_powers = estimates.lines(_power_of_markov(zeta, kinds, estimates)).columns("conf")
        limits = {end: np.where(list(map(_is_a_power, kinds)), of_powers[end], limits[end]) for end in limits}
    return pd.DataFrame(
        {
            **_described(kinds),
            "measure": model.link.measure,
            **lines.columns("estimate"),
            **limits,
            **lines.linear_columns(),
            "label": [model.structure.in_words(kind.text) for kind in kinds],
        }
    )


def intracluster_correlations(kinds: list[PairKind], estimates: Estimates) -> pd.DataFrame:
    """Return the correlation of each kind of pair in an exchangeable or nested model, with its limits.

    Under a link that is no correlation, it is the average fitted correlation of the population's pairs of that kind:
    at the estimate of ζ and at each of its limits, with the means as fitted. A profile interval is found for the
    correlation itself.
    """

    def averages(zetas: Array) -> Array:
        reach = np.where(np.abs(zetas[0]) < LARGEST_ZETA, LARGEST_ZETA, 2 * np.abs(zetas[0]))
        zetas = np.clip(zetas, -reach, reach)
        found = estimates.averaged(lambda one: np.array([average_correlations(one.fit, zeta) for zeta in zetas]))
        return np.clip(found, *CORRELATION)  # between unequal means, a kappa near 1 implies more

    link, correlation = estimates.design.model.link, _zeta(kinds, estimates)
    if not issubclass(link, Correlation):
        correlation = replace(correlation, scale=IntervalScale(averages))
    lines = estimates.lines(correlation)
    if estimates.intervals and (limits := estimates.intervals.correlation_limits()) is not None:
        lines = replace(lines, low=limits[0], high=limits[1])
    return pd.DataFrame(_described(kinds) | lines.columns("estimate", "conf"))
