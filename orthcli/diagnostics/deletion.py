"""One-step changes in β and α when a cluster or a row is deleted: (L − ΔL)⁻¹Δu, over the stack of equations.

λ and any sampling or dropout weights are held fixed. See "Deletion diagnostics" in docs/methods.md.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from orthcli.arrays import Array, solve_scaled, times
from orthcli.blocks.block import Block
from orthcli.covariance.leverage import without_leverage
from orthcli.estimation.estimate import Solution
from orthcli.estimation.method import RowTerms, cluster_contributions, contributions, study_totals
from orthcli.estimation.moved_means import FULL_LEVERAGE
from orthcli.estimation.parameters import Role
from orthcli.estimation.solver import EDGE
from orthcli.execution.parts import Parts
from orthcli.model.structures import Linear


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


class _System:
    """The equations of some blocks of θ, which are solved together."""

    def __init__(self, solution: Solution, names: list[str], blocks: Parts[Block] | None = None) -> None:
        """With `blocks`, a step is made good for the difference between L and the score's observed slope J."""
        # Local odds ratios have no equation in L. A scale has one, even where the sandwich takes it as exact.
        having = [*solution.parameters.in_sandwich(), *solution.parameters.named(Role.SCALE)]
        moving = [name for name in names if name in having]
        self.places = solution.parameters.indices(*moving)
        free = solution.directions(*moving) if moving else np.empty((len(solution.theta), 0))
        L = free.T @ solution.totals.information
        self.inverse = free[self.places] @ solve_scaled(L @ free, free[self.places].T)
        self.to_observed = None
        if blocks is not None and free.size:
            J = free.T @ np.column_stack([_observed_slope(solution, blocks, way) for way in free.T])
            self.to_observed = free[self.places] @ solve_scaled(J, L[:, self.places])

    def one_step(self, score: Array, information: Array) -> Array:
        """(L − ΔL)⁻¹Δu, from Δu as (d, units) and ΔL as (d, d, units)."""
        return without_leverage(np.tensordot(self.inverse, information, 1), self.inverse @ score, 1.0)[0]

    def own(self, information: Array) -> Array:
        """Its square of a ΔL that is for the whole of θ."""
        return information[np.ix_(self.places, self.places)]

    def leverage(self, information: Array) -> Array:
        """tr(L⁻¹ΔL), from ΔL for the whole of θ."""
        return np.einsum("ab,bau->u", self.inverse, self.own(information))

    def low_rank_step(self, terms: RowTerms, share: Array | None) -> Array:
        """The change for ΔL = left·rightᵀ, by Woodbury's identity, which needs only a system of that rank."""
        solved = times(np.tensordot(self.inverse, terms.left, 1), share)
        right, residual = terms.right[:-1], terms.right[-1]
        if len(residual) == 1:
            leverage = np.einsum("acr,acr->r", right, solved)
            return solved[:, 0] * (residual[0] / np.where(leverage < FULL_LEVERAGE, 1 - leverage, np.nan))
        inflated = without_leverage(np.einsum("acr,adr->cdr", right, solved), residual, 1.0)[0]
        return np.einsum("acr,cr->ar", solved, inflated)


def _observed_slope(solution: Solution, blocks: Parts[Block], way: Array) -> Array:
    """−∂U/∂θ along a direction, by a central difference."""
    step = 1e-6 * np.linalg.norm(way * solution.units)
    below, above = (study_totals(blocks, solution.method, solution.theta + side * step * way) for side in (-1, 1))
    return (below.score - above.score) / (2 * step)


class Deletion:
    """The one-step changes of a solution: first in β, then in the scale given β, and then in α given both."""

    def __init__(self, solution: Solution, blocks: Parts[Block]) -> None:
        self.solution, self.L = solution, solution.totals.information
        method = self.method = solution.method
        named = solution.parameters.named
        self.mean, self.scale = _System(solution, named(Role.MEAN)), _System(solution, named(Role.SCALE))
        # L is the expected slope. It strays from the observed one where a curved structure, such as ar1, fits poorly,
        # and where a joint equation's higher moments are wrong. It also lacks the slope of a penalty on α.
        is_curved = not (method.joint or isinstance(method.model.structure, Linear))
        is_curved |= method.model.penalized and "association" in method.penalizes
        self.association = _System(solution, named(Role.ASSOCIATION), blocks if is_curved else None)
        every = named(Role.MEAN, Role.SCALE, Role.ASSOCIATION)
        self.together = _System(solution, every, None if method.likelihood else blocks) if method.joint else None
        self.for_leverage = [_System(solution, [name]) for name in ("mean", "association")]

    def clusters(self, block: Block) -> Changes:
        """Delete each cluster of a block: one copy of it, or all that there is of a fractional one."""
        pieces = []
        for terms in cluster_contributions(block, self.method, self.solution.theta):
            piece, share = terms.block, terms.block.weights.of_one_copy
            score, information = times(terms.score, share), times(terms.information, share)
            average_slope = piece.sum(self._log_scale_slope(piece)) / piece.sizes
            beta, alpha = self._reported(self._from_whole(score, information), average_slope)
            leverages = np.array([system.leverage(information) for system in self.for_leverage])
            pieces.append(Changes(piece.cluster_ids, beta, alpha, leverages))
        return Changes.joined(pieces)

    @np.errstate(all="ignore")
    def rows(self, block: Block) -> Changes:
        """Delete each row of a block, with its pairs."""
        method, theta = self.method, self.solution.theta
        width = len(theta) - method.model.mean.size + 1 if method.deletes_rows else len(theta)
        pieces = []
        for piece in block.pieces(int(4_000_000 / width**2 / block.layout.sizes.max())):
            share = None if piece.weights.of_one_copy is None else piece.layout.spread(piece.weights.of_one_copy)
            if method.deletes_rows:
                change = self._from_row_terms(method.row_terms(piece, theta), share)
            else:
                change = self._from_whole(*(times(lost, share) for lost in _by_leaving_out(piece, self.solution)))
            beta, alpha = self._reported(change, self._log_scale_slope(piece))
            beside = method.model.mean.at(piece, theta[method.beta]).fitted_and_residual()
            pieces.append(Changes(piece.places, beta, alpha, np.array(beside)))
        return Changes.joined(pieces)

    def _from_whole(self, score: Array, information: Array) -> Array:
        """The change in θ, from Δu as (size, units) and ΔL as (size, size, units)."""
        change = np.zeros_like(score)
        first = self.together or self.mean
        change[first.places] = first.one_step(score[first.places], first.own(information))
        beta = np.nan_to_num(change[self.mean.places])  # an empty change in β does not spread
        for system in () if self.together else (self.scale, self.association):
            cross = np.ix_(system.places, self.mean.places)
            left = score[system.places] - self.L[cross] @ beta + np.einsum("abu,bu->au", information[cross], beta)
            change[system.places] = system.one_step(left, system.own(information))
        return change

    def _from_row_terms(self, terms: RowTerms, share: Array | None) -> Array:
        """The change in θ, from a method's closed form. One row's ΔL is left out beside the diagonal."""
        change = np.zeros((len(self.L), terms.left.shape[-1]))
        change[self.mean.places] = self.mean.low_rank_step(terms, share)
        beta = np.nan_to_num(change[self.mean.places])
        for system, lost in ((self.scale, terms.scale), (self.association, (terms.score, terms.information))):
            if lost and len(system.places):
                left = times(lost[0], share) - self.L[np.ix_(system.places, self.mean.places)] @ beta
                change[system.places] = system.one_step(left, times(lost[1], share))
        return change

    def _reported(self, change: Array, log_scale_slope: Array) -> tuple[Array, Array]:
        """The changes in β and in α, once the change in the scale has reached α."""
        alpha, scale = self.association.places, self.scale.places
        by_scale = self.L[np.ix_(alpha, scale)]
        if by_scale.any() and not self.together:
            change[alpha] -= self.association.inverse @ by_scale @ change[scale]
        last = self.together or self.association
        if last.to_observed is not None:
            change[last.places] = last.to_observed @ change[last.places]
        if by_scale.any():  # a correlation is a covariance over φ, and near 1 that ratio is too curved for a tangent
            change[alpha] /= 1 - (log_scale_slope * change[scale]).sum(axis=0)
        return change[self.method.beta], change[self.method.alpha] / self._overshoot(change)

    def _overshoot(self, change: Array) -> Array:
        """How many times too long each change is for the frailties' region, or 1. A refit stops at its edge."""
        overshoot = np.ones(change.shape[1])
        for *normal, slack in chain(*self.solution.totals.limits):
            if slack > EDGE:  # a change already keeps to any edge that the estimate is on
                overshoot = np.fmax(overshoot, normal @ change / slack)
        return overshoot

    def _log_scale_slope(self, block: Block) -> Array:
        """∂ log φ/∂(the scale's parameters), as (r, rows)."""
        if not len(self.scale.places):
            return np.empty((0, len(block.y)))
        return self.method.log_scale_slope(block, self.solution.theta)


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
