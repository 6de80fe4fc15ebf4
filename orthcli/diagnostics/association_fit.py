"""Observed against fitted association: the average product of Pearson residuals, and of fitted correlations."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from orthcli import limits
from orthcli.arrays import Array, significant, solve_scaled, times
from orthcli.blocks.block import Block, Pairs
from orthcli.covariance.units import UnitTerms
from orthcli.errors import listing
from orthcli.estimation.estimate import Solution
from orthcli.estimation.method import contributions
from orthcli.estimation.parameters import Role
from orthcli.inference.estimand import CORRELATION, Lines, ValuesAndVariances
from orthcli.inference.estimates import Estimates
from orthcli.inference.fit import Fit
from orthcli.inference.freedom import df_by_parameter
from orthcli.inference.pair_kinds import PairKind, pair_kinds
from orthcli.model.pair_pass import DensePass, PairPass
from orthcli.model.product import Product

MOST_GROUPS = 12
MOST_CROSSED_KINDS = 24  # a product has its members' kinds times its lags, and is checked by seeing them apart
EXACT_DIGITS = 10  # a few kinds are told apart exactly
ROUNDED_DIGITS = 3  # a continuous variable is rounded, so that it has few values


def association_fit(estimates: Estimates) -> pd.DataFrame | None:
    """Compare the observed and the fitted correlation: by lag, where there is a time, and by kind of pair.

    There is no table where sampling weights vary within a cluster, since a pair's chance of being sampled is unknown.
    """
    design, solution = estimates.design, estimates.fit.solution
    if design.selected.survey and design.selected.survey.varies_within:
        return None
    kinds = pair_kinds(design, solution.theta[solution.method.alpha])
    has_clock = design.blocks.map(lambda block: "clock" in block.variables)[0]
    pairs = design.blocks.total(lambda block: block.layout.pairs)
    groupings = ["lag"] if has_clock and pairs <= limits.SUMMARY_PAIRS else []
    if len(kinds) > 1 or not groupings:
        groupings.append("kind")
    return pd.concat([_table(estimates, by, kinds) for by in groupings], ignore_index=True)


def _table(estimates: Estimates, by: str, kinds: list[PairKind]) -> pd.DataFrame:
    design, inference = estimates.design, estimates.design.spec.config.inference
    most_kinds = MOST_CROSSED_KINDS if isinstance(design.model.structure, Product) else MOST_GROUPS
    exact = by == "kind" and len(kinds) <= most_kinds
    span, solution = design.span("association"), estimates.fit.solution
    user_alpha = design.bases["association"] @ solution.theta[solution.method.alpha]  # unrounded, as `kinds` have it

    def grouping(fit: Fit) -> _Grouping:
        """Always by the same α, so that any imputations have the same groups."""
        alpha = np.linalg.solve(fit.design.bases["association"], user_alpha)
        return _Grouping(fit.solution, alpha, by, EXACT_DIGITS if exact else ROUNDED_DIGITS)

    counts = design.blocks.total(_count_values, grouping(estimates.fit))
    lows, highs = _bins(counts, most_kinds if exact else MOST_GROUPS)
    totals = np.bincount(np.searchsorted(lows, list(counts), side="right") - 1, list(counts.values()))
    df = df_by_parameter(design).of(np.tile(np.isin(np.arange(len(design.parameters)), span), (len(lows), 1)))

    @cache
    def correlations(fit: Fit) -> tuple[ValuesAndVariances, Array]:
        """The observed ones, with their variances over the sandwich's units, and the fitted ones."""
        power = 2 * inference.estimator.leverage_power  # of 1 − its leverage, under a unit's squared residual
        splits_pairs = any(units.splits_clusters for units in fit.grouping.kinds)  # then there is no interval
        kinds = [fit.design.clusters_as_units] if splits_pairs else fit.grouping.kinds
        source, weights = partial(_cluster_sums, grouping(fit), lows), totals
        if fit.solution.method.model.cell_correlation is not None:  # the pairs count as they do in the fit
            weights = kinds[0].total_of(source, _sums, totals, 0).of_pairs[0]
        sums = [units.total_of(source, _sums, weights, power) for units in kinds]
        variance = np.sum([one.variance() for one in sums[:2]], axis=0) + (np.nan if splits_pairs else 0)
        for shared in (both.variance() for both in sums[2:]):  # as in the two-way sandwich
            variance = np.where(variance > shared, variance - shared, variance)
        pairs, observed, fitted = sums[0].of_pairs[:3]
        return ValuesAndVariances(observed / pairs, variance, df), fitted / pairs

    product = Lines.wald(estimates.combined(lambda one: correlations(one.fit)[0]), estimates.level)
    # The residuals are over the model's variances and not their own, so their average product can pass ±1.
    observed = replace(product, estimate=np.clip(product.estimate, *CORRELATION)).within(CORRELATION)
    is_beyond = (product.low > 1) | (product.high < -1)  # no correlation is in its interval
    limits = {name: np.where(is_beyond, np.nan, ends) for name, ends in observed.columns("conf").items()}
    table = pd.DataFrame({"by": by, "group": "", "pairs": totals, "observed": observed.estimate})
    table = table.assign(**limits, fitted=estimates.averaged(lambda one: correlations(one.fit)[1]))
    table = table.assign(label="", average_product=product.estimate)
    if exact:
        return _named_kinds(table, lows, kinds, estimates.fit)
    names = [_range_name(by, ends, estimates.fit) for ends in zip(lows, highs, strict=True)]
    return table.assign(group=names, label=names)


@dataclass(frozen=True)
class _Grouping:
    solution: Solution
    alpha: Array
    by: str
    digits: int  # significant ones

    def of(self, pairs: Pairs, zeta: Array | None = None) -> tuple[Array, Array]:
        """Each pair's code, and the distinct lags or values of ζ."""
        if self.by == "lag":
            values = np.abs(np.subtract(*pairs.variable("clock")))
        else:
            values = self.solution.method.model.structure.at(pairs, self.alpha)[0] if zeta is None else zeta
        codes, distinct = pd.factorize(values)
        return codes, significant(distinct, self.digits)


def _count_values(block: Block, grouping: _Grouping) -> Counter[float]:
    counts: Counter[float] = Counter()
    for pairs in block.pairs() if grouping.by == "lag" else block.distinct_pairs():
        codes, distinct = grouping.of(pairs)
        values, which = np.unique(distinct, return_inverse=True)
        weights = np.bincount(which, np.bincount(codes, pairs.weights()))
        counts.update(dict(zip(values.tolist(), weights.tolist(), strict=True)))
    return +counts


def _bins(counts: Counter[float], most: int) -> tuple[Array, Array]:
    """The least and greatest value of each group. Many values are cut into groups of about equally many pairs."""
    values = np.array(sorted(counts))
    if len(values) <= most:
        return values, values
    weights = np.array([counts[value] for value in values])
    group = ((np.cumsum(weights) - weights) * most // weights.sum()).astype(int)
    firsts = np.unique(group, return_index=True)[1]
    return values[firsts], values[np.append(firsts[1:], len(values)) - 1]


@dataclass(frozen=True)
class _Sums:
    """What each group's average and its variance need, in a form that adds up over blocks. The scale's γ is (r,).

    Where the scale is estimated, a cluster with large residuals raises both the products and the scale that they are
    over. At a high correlation the two nearly cancel, so the scale's equation is stacked in the sandwich.
    """

    of_pairs: Array  # (3 + r, groups): their weight n, the products o, the fitted correlations f, and −∂o/∂γ
    of_units: Array  # (2 + r, 2 + r, groups): the outer products of o − f, n and the unit's effect on γ

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(self.of_pairs + other.of_pairs, self.of_units + other.of_units)

    def variance(self) -> Array:
        """Return the sandwich's variance of each average product, about the fitted values."""
        pairs, observed, fitted = self.of_pairs[:3]
        slopes = np.vstack([np.ones(len(pairs)), (fitted - observed) / pairs, -self.of_pairs[3:]]) / pairs
        return np.maximum(np.einsum("ag,abg,bg->g", slopes, self.of_units, slopes), 0)


def _effects_on_scale(block: Block, solution: Solution) -> Array:
    """Each cluster's L⁻¹u for γ, as (r, clusters). β is held, as it is in the products."""
    method, parameters = solution.method, solution.parameters
    gamma = parameters.indices(*parameters.named(Role.SCALE))
    if not len(gamma):
        return np.zeros((0, block.layout.clusters))
    solved = np.append(gamma, parameters.indices("association")) if method.joint else gamma
    scores = contributions(block, method, solution.theta).score[solved]
    return solve_scaled(solution.totals.information[np.ix_(solved, solved)], scores)[: len(gamma)]


@np.errstate(all="ignore")
def _cluster_sums(grouping: _Grouping, lows: Array, block: Block) -> list[UnitTerms]:
    """Each cluster's part of `_Sums.of_pairs`, flattened, with its effect on γ under it."""
    method, theta, clusters = grouping.solution.method, grouping.solution.theta, block.layout.clusters
    means, model = method.model.mean.at(block, theta[method.beta]), method.model
    root_phi = np.sqrt(method.dispersion(block, theta))
    e = means.fitted_and_residual()[1] / root_phi
    strips: PairPass
    a = method.design_effect_weights(block)
    if grouping.by == "lag":  # a lag is known only for real pairs
        strips = DensePass(means, model.structure, model.link, theta[method.alpha], with_v=False, a=a)
    else:
        strips = method.pair_pass(means, theta, with_v=False, a=a)
    effects = _effects_on_scale(block, grouping.solution)
    log_slopes = method.log_scale_slope(block, theta) if len(effects) else np.zeros((0, len(e)))
    sums = np.zeros((3 + len(effects), len(lows) * clusters))
    zetas = _zetas_of_kinds(block, grouping)
    for strip in strips:
        pairs = strip.pairs
        codes, distinct = grouping.of(pairs, np.interp(strip.zeta, *zetas) if block.kinds else None)
        group = np.maximum(np.searchsorted(lows, distinct + 1e-9 * np.abs(distinct), side="right") - 1, 0)
        cell = group[codes] * clusters + pairs.spread(np.arange(clusters))
        residuals = e if strip.means is means else strip.means.fitted_and_residual()[1]
        products = np.multiply(*pairs.ends(residuals))
        by_scale = (products * np.add(*pairs.ends(slope)) / 2 for slope in log_slopes)
        terms = np.ones(pairs.size), products, strip.correlation(), *by_scale
        for line, values in zip(sums, terms, strict=True):
            line += np.bincount(cell, pairs.weighted(pairs.counted(values)), len(line))
    lines = times(np.vstack([sums.reshape(-1, clusters), effects]), block.weights.clusters)
    return [UnitTerms.of_scores(block.cluster_ids, lines, block.weights.copies)]


@np.errstate(all="ignore")
def _sums(terms: UnitTerms, totals: Array, power: float) -> _Sums:
    """A unit's outer product is over (1 − its share of the group)^power."""
    r = (len(terms.score) - 3 * len(totals)) // (len(totals) + 1)
    of_pairs, effects = np.split(terms.score, [len(terms.score) - r])
    by_unit = of_pairs.reshape(3 + r, len(totals), -1)
    count, observed, fitted = by_unit[:3]
    rest = 1 - count / totals[:, None]
    inflation = np.where(rest > 1e-9, np.maximum(rest, 1e-9) ** -power, np.nan)  # one unit alone gives no interval
    own = np.array(np.broadcast_arrays(observed - fitted, count, *effects))
    products = np.einsum("agu,bgu->abg", own, times(own, inflation, terms.copies))
    return _Sums(times(by_unit, terms.copies).sum(axis=-1), products)


def _zetas_of_kinds(block: Block, grouping: _Grouping) -> Array:
    """A large cluster's fitted ζ for each kind, in order, over the ζ that groups it. Its nodes have only the first."""
    if block.kinds is None:
        return np.empty((2, 0))
    method, pairs = grouping.solution.method, block.kinds.representatives(block)
    alphas = grouping.solution.theta[method.alpha], grouping.alpha
    zetas = np.array([method.model.structure.at(pairs, alpha)[0] for alpha in alphas])
    return zetas[:, zetas[0].argsort()]


def _named_kinds(table: pd.DataFrame, zetas: Array, kinds: list[PairKind], fit: Fit) -> pd.DataFrame:
    """In the kinds' own order. Kinds with one ζ share a line."""
    members = [[kind for kind in kinds if np.isclose(kind.zeta, zeta, 1e-8, 1e-100)] for zeta in zetas]
    in_words = fit.design.model.structure.in_words
    names = [listing((kind.text for kind in own), most=2, last="or") or "any pair" for own in members]
    labels = [listing((in_words(kind.text) for kind in own), most=2, last="or") or "any pair" for own in members]
    places = {kind.text: place for place, kind in enumerate(kinds)}
    order = np.argsort([places[own[0].text] if own else 0 for own in members], kind="stable")
    return table.assign(group=names, label=labels).iloc[order]


def _range_name(by: str, ends: tuple[float, float], fit: Fit) -> str:
    link = fit.design.model.link
    low, high = (f"{end:g}" if by == "lag" else f"{link.as_measure(np.array(end)):.3g}" for end in ends)
    span = low if low == high else f"{low}–{high}"
    return span if by == "lag" else f"{link.measure} {span}"
