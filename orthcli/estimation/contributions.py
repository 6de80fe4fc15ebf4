"""What a block's clusters add to the score and to the information L, and the sums of those over the study."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from orthcli.arrays import Array, inner, outer, times
from orthcli.blocks.block import Block, Pairs
from orthcli.blocks.covariance import WorkingCovariance
from orthcli.estimation.parameters import ThetaLayout


class Contributions:
    """The place where an equation writes its terms, before the clusters' own weights.

    `score` is (size, clusters). So is the last axis of `information` when `each` is set. Otherwise that axis has
    length 1 and holds the weighted sum over clusters, which is one matrix product and far cheaper.
    The `over_…` methods return sums in whichever of those shapes is in use.
    """

    def __init__(self, block: Block, parameters: ThetaLayout, each: bool) -> None:
        self.block = block
        self.parameters = parameters
        self.each = each
        self.score = np.zeros((parameters.size, block.layout.clusters))
        self.information = np.zeros((parameters.size, parameters.size, block.layout.clusters if each else 1))
        self.log_likelihood = 0.0  # weighted, for a method that has one
        self.limits: list[Array] = []  # rows (a, slack) of constraints slack + aᵀ·step ≥ 0

    def of_clusters(self, x: Array) -> Array:
        """Bring each cluster's own matrix, (a, b, clusters), into the shape of L."""
        return x if self.each else self.block.total(x)[..., None]

    def over_clusters(self, left: Array, right: Array) -> Array:
        """Form the outer products of (a, clusters) and (b, clusters)."""
        return outer(left, right) if self.each else inner(times(left, self.block.weights.in_sums), right)[..., None]

    def over_rows(self, left: Array, right: Array) -> Array:
        """Sum left·rightᵀ over rows, for (a, …, rows) and (b, …, rows)."""
        if self.each:
            return self._stacked([self.sum_products(right, line) for line in left], right)
        if (weights := self.block.weights.in_sums) is not None:
            left = left * self.block.layout.spread(weights)
        width = int(np.prod(right.shape[1:]))
        return inner(left.reshape(-1, width), right.reshape(-1, width))[..., None]

    def over_pairs(self, pairs: Pairs, left: Array, right: Array, factor: Array | None = None) -> Array:
        """Sum left·rightᵀ over a strip's pairs, with each cluster's sum times its `factor`."""
        if self.each:
            return times(self._stacked([pairs.sum_products(right, line) for line in left], right), factor)
        if (weights := self.block.weights.in_sums) is not None:
            factor = times(weights, factor)
        if factor is None:
            return inner(pairs.counted(left), right)[..., None]
        if factor.min() == factor.max():
            return inner(pairs.counted(left), right)[..., None] * factor[0]
        return inner(pairs.counted(left * pairs.spread(factor)), right)[..., None]

    def sum_products(self, lines: Array, x: Array) -> Array:
        """Sum the products of (a, …, rows) with (…, rows) within clusters, as (a, clusters)."""
        layout = self.block.layout
        return layout.sum_products(lines, x) if x.ndim == 1 else layout.sum(np.einsum("acr,cr->ar", lines, x))

    def _stacked(self, lines: list[Array], right: Array) -> Array:
        return np.reshape(lines, (len(lines), len(right), self.block.layout.clusters))

    def add_generalized_least_squares(self, part: slice, columns: Array, V: WorkingCovariance) -> None:
        """Add DᵀV⁻¹Ω(y − μ) to the score and DᵀV⁻¹ΩD to L. `columns` is D with y − μ under it."""
        self.add_least_squares(part, *V.whiten(columns))

    def add_independent(self, part: slice, columns: Array) -> None:
        """Add the score and L of independent rows. `columns` is D and y − μ, already over √h."""
        self.add_least_squares(part, self.block.weighted(self.block.counted(columns)), columns)

    def add_least_squares(self, part: slice, left: Array, right: Array) -> None:
        """Add the cross-products of two forms of the columns (D, residual): D with the residual, and D with D."""
        self.score[part] += self.sum_products(left[:-1], right[-1])
        self.information[part, part] += self.over_rows(left, right)[:-1, :-1]

    def totals(self) -> Totals:
        """Sum over the block's clusters."""
        information = self.block.total(self.information) if self.each else self.information[..., 0]
        middle = Middle.of(self.block, self.score)
        return Totals(self.block.total(self.score), information, middle, self.log_likelihood, self.limits)


@dataclass(frozen=True)
class Middle:
    """The middle of the sandwich, in a form that adds up over blocks.

    It is Σ copies·uuᵀ. Under a survey's design it is Σ_h K_h/(K_h − 1)·Σ(u − ū_h)(u − ū_h)ᵀ over the strata h.
    """

    products: Array  # (size, size)
    centres: Array  # (strata, size): each stratum's Σu over √(K_h − 1)

    @classmethod
    def of(cls, block: Block, scores: Array) -> Middle:
        """Form it from the scores of a block's clusters, (size, clusters), before their weights."""
        weights = block.weights
        u = times(scores, weights.clusters)
        counted = times(u, weights.copies)
        if weights.strata is None or weights.stratum_sizes is None:
            return cls(inner(counted, u), np.zeros((0, len(u))))
        sizes = weights.stratum_sizes
        sums = np.array([np.bincount(weights.strata, line, len(sizes)) for line in counted])
        return cls(inner(counted * (sizes / (sizes - 1))[weights.strata], u), (sums / np.sqrt(sizes - 1)).T)

    def __add__(self, other: Middle) -> Middle:
        return Middle(self.products + other.products, self.centres + other.centres)

    def matrix(self) -> Array:
        """Return the middle itself."""
        return self.products - self.centres.T @ self.centres


@dataclass(frozen=True)
class Totals:
    """Sums over clusters: all that an iteration returns, however large the data."""

    score: Array
    information: Array
    middle: Middle
    log_likelihood: float = 0.0
    limits: list[Array] = field(default_factory=list)
    penalty_middle: Array | float = 0.0  # Firth's E, which is found for a whole study and not by block
    penalty_score: Array | float = 0.0  # its ½ Σ ℓ·s likewise, which `score` includes

    @property
    def violation(self) -> float:
        """How far θ lies outside its constraints. A step along a curved one ends a little outside."""
        return -min((float(rows[:, -1].min(initial=0)) for rows in self.limits), default=0.0)

    def __add__(self, other: Totals) -> Totals:
        return Totals(
            self.score + other.score,
            self.information + other.information,
            self.middle + other.middle,
            self.log_likelihood + other.log_likelihood,
            [*self.limits, *other.limits],
        )
