"""Firth's (1993) penalty, which keeps β and α finite where an arm, a visit or a kind of pair has no events.

Each row has a leverage ℓ and a pseudo-score s in β's equation, and under `orth` and `alr` each pair has them in α's:

    U + ½ Σ ℓ·s = 0,        E = ½ Σ max(ℓ, 0)·ssᵀ.

Where there is no event, that adds half of one, times φ and the design effect. E counts it in the middle of the
sandwich. The penalty is no part of any cluster's score, and L is as it was. See docs/sparse.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from orthcli.arrays import Array, inner, times
from orthcli.blocks.block import Block, Pairs
from orthcli.model.links import PairDistribution
from orthcli.model.means import MeanModel, Means

FAR = 8  # past this |η|, a row may move by more than 1 in a step


def overreach(block: Block, mean: MeanModel, beta: Array, step: Array) -> float:
    """Say how many times too long a step in β is. Where a group has no events, L is too small to trust a long one.

    No η may move by more than 1, plus half its distance past `FAR`: a covariate that separates can need η of 1,000.
    """
    allowed = 1 + np.maximum(np.abs(mean.predictor(block, beta)) - FAR, 0) / 2
    return float((np.abs(step @ block.x) / allowed).max())


def _log_weight_slope(curvature: Callable[[Means], Array]) -> Callable[[Means], Array]:
    """2μ″/μ′ − μ′h′/h for a binary outcome, from its link's μ″/μ′."""
    return lambda means: 2 * curvature(means) - means.slope * (means.rest - means.mu) / means.variance


# ∂ log(μ′²/h)/∂η, for each family and link that can have the penalty. A row's s is this times its x.
ROW_SLOPES: dict[str, dict[str, Callable[[Means], Array]]] = {
    "binomial": {
        "logit": lambda means: means.rest - means.mu,
        "probit": _log_weight_slope(lambda means: -means.eta),
        "cloglog": _log_weight_slope(lambda means: 1 - means.slope / means.rest),  # 1 − exp η, with the link's clip
    },
    "poisson": {"log": lambda means: np.ones_like(means.mu)},
}


def pair_slope(table: PairDistribution) -> Array:
    """Return ∂ log v/∂ζ = v·(1/p₁₁² + 1/p₀₀² − 1/p₁₀² − 1/p₀₁²)·∂δ/∂ζ. A pair's s is this times its ∂ζ/∂α."""
    p11, p10, p01, p00 = table.cells
    return table.orthogonal_variance * table.by_zeta() * (1 / p11**2 + 1 / p00**2 - 1 / p10**2 - 1 / p01**2)


@dataclass
class Penalty:
    """The penalty of some clusters, in a form that adds up over blocks."""

    score: Array  # ½ Σ ℓ·s, as (size,)
    middle: Array  # E, as (size, size)

    def __add__(self, other: Penalty) -> Penalty:
        return Penalty(self.score + other.score, self.middle + other.middle)

    def add_rows(self, beta: slice, mean: MeanModel, means: Means, D: Array, solved: Array, inverse: Array) -> None:
        """Add a block's rows, with ℓ = diag(D·L₁₁⁻¹·DᵀV⁻¹). `solved` is V⁻¹D, which counts identical rows already."""
        block, copies = means.block, means.block.weights.copies
        leverage = np.einsum("ar,ar->r", inverse[beta, beta] @ D, solved)
        leverage = times(leverage, None if copies is None else block.layout.spread(copies))
        self._add(beta, block.x, ROW_SLOPES[mean.family.name][mean.link_name](means), leverage, np.maximum(leverage, 0))

    def add_pairs(
        self, alpha: slice, pairs: Pairs, table: PairDistribution, z: Array, C: Array, solved: Array, inverse: Array
    ) -> None:
        """Add a strip's pairs, with ℓ = diag(C·L₂₂⁻¹·CᵀP⁻¹). C is over √v, and `solved` is R⁻¹C."""
        leverage, weights = np.einsum("ap,ap->p", inverse[alpha, alpha] @ C, solved), pairs.weights()
        self._add(alpha, z, pair_slope(table), weights * leverage, weights * np.maximum(leverage, 0))

    def _add(self, part: slice, columns: Array, slope: Array, leverage: Array, positive: Array) -> None:
        self.score[part] += columns @ (leverage * slope) / 2
        self.middle[part, part] += inner(columns * (positive * slope**2), columns) / 2
