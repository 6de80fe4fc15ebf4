"""One-step changes in β and α when a cluster or a row is deleted: (L − ΔL)⁻¹Δu, each with its own block of L.

Any sampling or dropout weights are held fixed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from orthcli.arrays import Array, times
from orthcli.blocks.block import Block
from orthcli.covariance.leverage import without_leverage
from orthcli.covariance.sandwich import inverse_along
from orthcli.estimation.estimate import Solution
from orthcli.estimation.method import RowTerms, cluster_contributions, contributions
from orthcli.estimation.methods.orth.bias_correction import FULL_LEVERAGE
from orthcli.estimation.parameters import Role


@dataclass(frozen=True)
class Changes:
    """The full estimate less the reduced one, in the solver's parameters. NaN where nothing is left to estimate one."""

    ids: Array
    beta: Array  # (p, units)
    alpha: Array  # (q, units)
    beside: Array  # (2, units): a cluster's two leverages, or a row's fitted mean and Pearson residual

    @staticmethod
    def joined(pieces: list[Changes]) -> Changes:
        """Put the units of several pieces end to end."""
        names = ("ids", "beta", "alpha", "beside")
        return Changes(*(np.concatenate([getattr(piece, name) for piece in pieces], axis=-1) for name in names))


@dataclass(frozen=True)
class _System:
    """One block of L."""

    indices: Array
    inverse: Array
    reported: int  # how many of its first parameters users see

    @classmethod
    def of(cls, solution: Solution, names: list[str]) -> _System:
        indices = solution.parameters.indices(*names)
        inverse = inverse_along(solution, *names)[np.ix_(indices, indices)]
        return cls(indices, inverse, solution.parameters.blocks[names[0]].size)

    def one_step(self, score: Array, information: Array) -> tuple[Array, Array]:
        """The change and the leverage, from Δu as (d, units) and ΔL as (d, d, units)."""
        hat = np.tensordot(self.inverse, information, 1)
        change = without_leverage(hat, self.inverse @ score, 1.0)[0]
        return change[: self.reported], np.trace(hat[: self.reported, : self.reported])

    def from_whole(self, score: Array, information: Array) -> tuple[Array, Array]:
        """The change and the leverage, from Δu and ΔL for the whole of θ."""
        return self.one_step(score[self.indices], information[np.ix_(self.indices, self.indices)])

    def low_rank_step(self, terms: RowTerms, share: Array | None) -> Array:
        """The change for ΔL = left·rightᵀ, by Woodbury's identity, which needs only a system of that rank."""
        solved = times(np.tensordot(self.inverse, terms.left, 1), share)
        right, residual = terms.right[:-1], terms.right[-1]
        if len(residual) == 1:
            leverage = np.einsum("acr,acr->r", right, solved)
            return solved[:, 0] * (residual[0] / np.where(leverage < FULL_LEVERAGE, 1 - leverage, np.nan))
        inflated = without_leverage(np.einsum("acr,adr->cdr", right, solved), residual, 1.0)[0]
        return np.einsum("acr,cr->ar", solved, inflated)


def _systems(solution: Solution) -> tuple[_System, _System]:
    return _System.of(solution, ["mean"]), _System.of(solution, solution.parameters.named(Role.ASSOCIATION))


def delete_clusters(block: Block, solution: Solution) -> Changes:
    """Delete each cluster of a block: one copy of it, or all that there is of a fractional one."""
    for_mean, for_association = _systems(solution)
    # With one block for the association, deletion needs only the diagonal blocks of L, and so none of the final terms.
    is_plain = len(solution.parameters.named(Role.ASSOCIATION)) == 1
    method = replace(solution.method, final=False) if is_plain else solution.method
    pieces = []
    for terms in cluster_contributions(block, method, solution.theta):
        share = terms.block.weights.of_one_copy
        score, information = times(terms.score, share), times(terms.information, share)
        beta, beta_leverage = for_mean.from_whole(score, information)
        alpha, alpha_leverage = for_association.from_whole(score, information)
        pieces.append(Changes(terms.block.cluster_ids, beta, alpha, np.array([beta_leverage, alpha_leverage])))
    return Changes.joined(pieces)


@np.errstate(all="ignore")
def delete_rows(block: Block, solution: Solution) -> Changes:
    """Delete each row of a block, with its pairs."""
    method = solution.method
    for_mean, for_association = _systems(solution)
    width = method.model.structure.size + 1 if method.deletes_rows else method.parameters.size
    pieces = []
    for piece in block.pieces(int(4_000_000 / width**2 / block.layout.sizes.max())):
        share = None if piece.weights.of_one_copy is None else piece.layout.spread(piece.weights.of_one_copy)
        if method.deletes_rows:
            terms = method.row_terms(piece, solution.theta)
            beta = for_mean.low_rank_step(terms, share)
            alpha = for_association.one_step(times(terms.score, share), times(terms.information, share))[0]
        else:
            score, information = (times(lost, share) for lost in _by_leaving_out(piece, solution))
            beta = for_mean.from_whole(score, information)[0]
            alpha = for_association.from_whole(score, information)[0]
        beside = method.model.mean.at(piece, solution.theta[method.beta]).fitted_and_residual()
        pieces.append(Changes(piece.places, beta, alpha, np.array(beside)))
    return Changes.joined(pieces)


def _by_leaving_out(block: Block, solution: Solution) -> tuple[Array, Array]:
    """Δu and ΔL by their definition: each cluster's terms, less its terms without the row."""
    method, layout = solution.method, block.layout
    full = contributions(block, method, solution.theta, each=True)
    score, information = layout.spread(full.score), layout.spread(full.information)
    positions = layout.positions()
    cluster = layout.spread(np.arange(layout.clusters))
    for position in range(layout.sizes.max()):
        here = positions == position
        count = block.counted(np.ones(len(here))) - here
        keep = (count > 0) & np.isin(cluster, cluster[here])
        if keep.any():
            less = replace(block, count=None if block.count is None else count).subset(keep)
            left = contributions(less, method, solution.theta, each=True)
            rows = here & np.isin(cluster, cluster[keep])
            score[:, rows] -= left.score
            information[..., rows] -= left.information
    return score, information


def leaving_out_cost(block: Block) -> float:
    """Count the pairs that leaving out each row in turn would visit."""
    return float((block.layout.sizes.astype(float) ** 3).sum() / 2 * block.layout.stacked)
