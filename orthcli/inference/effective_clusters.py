"""The warning that few of the clusters decide a parameter, however many the study has.

For a parameter c, with its block's L and g = L⁻¹c, cluster i has a share of the information, and so

    share_i = gᵀL_i·g/gᵀL·g,        effective number of clusters = 1/Σ share_i².
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from orthcli.arrays import Array, times
from orthcli.blocks.block import Block
from orthcli.caveats import Caveat
from orthcli.config.compatibility import why_not
from orthcli.covariance.sandwich import inverse_along
from orthcli.covariance.units import Units, UnitTerms
from orthcli.estimation.method import DESIGN_EFFECT
from orthcli.inference.fit import Fit
from orthcli.inference.fit_warnings import FEW_FOR_ASSOCIATION, FEW_FOR_MEAN

# These two are a judgement.
MOST_SHARE = 0.5
LEAST_EFFECTIVE = 0.25  # of the number of clusters
NOTABLE = 0.25  # a share that makes its cluster worth a look
ROUNDING = 1e-9  # a balanced design can lie on either threshold
BLOCKS = ("mean", "association", "scale")


@dataclass(frozen=True)
class Shares:
    """What the units' shares come to. Each array is (parameters,)."""

    squares: Array  # Σ share²
    largest: Array
    whose: Array  # the unit that has the largest

    @classmethod
    def of(cls, shares: Array, numbers: Array, copies: Array | None) -> Shares:
        """Summarize (parameters, units), where a share is that of one copy."""
        rounded = shares.round(9)  # so that the first of equals is named
        whole = None if copies is None else np.maximum(copies, 1)
        first = np.where(rounded == rounded.max(axis=1, keepdims=True), numbers, numbers.max()).min(axis=1)
        return cls(times(shares**2, whole).sum(axis=1), rounded.max(axis=1), first)

    def __add__(self, other: Shares) -> Shares:
        is_own = (self.largest > other.largest) | ((self.largest == other.largest) & (self.whose < other.whose))
        largest, whose = np.maximum(self.largest, other.largest), np.where(is_own, self.whose, other.whose)
        return Shares(self.squares + other.squares, largest, whose)


def information_shares(fit: Fit, units: Units) -> Shares:
    """Make one pass over the units. A parameter with no standard error has no shares, and so gets 0."""
    solution = fit.solution
    g = np.zeros_like(fit.to_user)
    for name in set(BLOCKS) & set(fit.design.bases) & set(solution.parameters.in_sandwich()):
        g += fit.to_user @ inverse_along(solution, name).T
    total = np.einsum("ka,ab,kb->k", g, solution.totals.information, g)
    g /= np.sqrt(np.where((total > 0) & ~fit.on_boundary, total, np.inf))[:, None]
    return units.total(_shares, solution, g)


def _shares(terms: UnitTerms, g: Array) -> Shares:
    size = g.shape[1]
    by_unit = (g @ terms.information.reshape(size, -1)).reshape(len(g), size, -1)
    return Shares.of(np.einsum("kbu,kb->ku", by_unit, g), terms.numbers, terms.copies)


def _shares_of_pairs(fit: Fit, units: Units) -> Shares:
    """For an association that is found beforehand from all the pairs together, and so has no L."""
    pairs = units.total_of(_pairs_as_information, lambda terms: times(terms.information, terms.copies).sum())
    return units.total_of(_pairs_as_information, _shares, np.full((len(fit.values), 1), pairs**-0.5))


def _pairs_as_information(block: Block) -> list[UnitTerms]:
    pairs = times(block.sizes * (block.sizes - 1) / 2, block.weights.of_one_copy)
    return [UnitTerms(block.cluster_ids, 0 * pairs[None], pairs[None, None], block.weights.copies)]


def dominance_warnings(fit: Fit, has_leverage_one: bool) -> Iterator[Caveat]:
    """Warn, for each block of parameters, where one unit has over half the information or few have most of it."""
    design, estimated = fit.design, fit.solution.parameters.in_sandwich()
    for units in fit.grouping.ways:
        shares = information_shares(fit, units)
        for block in (name for name in BLOCKS if name in estimated and name in design.bases):
            yield from _dominance(fit, block, units, shares, has_leverage_one)
        if "association" not in estimated and design.model.structure.size:
            yield from _dominance(fit, "association", units, _shares_of_pairs(fit, units), has_leverage_one)


def _dominance(fit: Fit, block: str, units: Units, shares: Shares, has_leverage_one: bool) -> Iterator[Caveat]:
    span = fit.design.equation_span(block)
    effective = 1 / np.maximum(shares.squares[span], 1e-300)
    least = min(LEAST_EFFECTIVE * units.count, FEW_FOR_MEAN if block == "mean" else FEW_FOR_ASSOCIATION)
    is_dominated = (shares.largest[span] > MOST_SHARE + ROUNDING) | (effective < least * (1 - ROUNDING))
    if not is_dominated.any():
        return
    place = int(np.where(is_dominated, effective.round(6), np.inf).argmin())
    worst, names = span[place], [fit.design.parameters[one].name for one in span[is_dominated]]
    whose = int(shares.whose[worst])
    subject = "Their" if len(names) == 1 else f'For "{fit.design.parameters[worst].name}" their'
    yield Caveat(
        "few-effective-clusters",
        "Few of the {units} decide the {block}'s {names:quoted}. {example[0]} effective number is {effective:.3g}, and "
        "{example[1]} alone has {share:percentage} of the information. {remedy}",
        units=units.counted(),
        block=block,
        names=names,
        example=(subject, units.named([whose])),
        effective=float(effective[place]),
        share=min(float(shares.largest[worst]), 1.0),
        remedy=_remedy(fit, block, units, whose, shares.largest[worst], has_leverage_one),
    )


def _remedy(fit: Fit, block: str, units: Units, whose: int, share: float, has_leverage_one: bool) -> str:
    config, sizes = fit.design.spec.config, fit.design.clusters["size"]
    given, inference = config.given(), config.inference
    if block == "mean" and inference.df == "satterthwaite":
        return "Satterthwaite's degrees of freedom allow for that."
    corrected = given | {"inference.covariance": "kauermann-carroll"}
    can_be_corrected = not (has_leverage_one or why_not(corrected, "inference.df", "satterthwaite"))
    if block == "mean" and inference.estimator.from_clusters and can_be_corrected:
        return "So the interval may be too narrow. Use inference: {covariance: kauermann-carroll, df: satterthwaite}."
    is_large = units.noun == "cluster" and sizes[whose] > 2 * sizes.median()
    if block == "association" and is_large and (advice := _weights_advice(fit)):
        return advice
    return f"Compare a fit without that {units.noun}." if share > NOTABLE else "Treat the standard error as rough."


def _weights_advice(fit: Fit) -> str:
    """How to have the design-effect weights, if this model could and has not."""
    config, within = fit.design.spec.config, fit.design.spec.config.association.within
    given, method = config.given() | {"lambda": "0"}, "orth" if fit.design.model.mean.family.binary else "yan-fine"
    does = f"helps if its subgroups of {within[-1]} are large" if within else "counts a large cluster for less"
    weights = f"pair_weights: design-effect, which {does}"
    if config.pair_weights == DESIGN_EFFECT or why_not(given | {"method": method}, "pair_weights", DESIGN_EFFECT):
        return ""
    if why_not(given, "pair_weights", DESIGN_EFFECT):
        return f"Use method: {method} with {weights}."
    return f"Add {weights}" + (", and remove lambda." if "lambda" in fit.design.spec.document.content else ".")
