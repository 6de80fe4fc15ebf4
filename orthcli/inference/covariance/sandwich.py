"""Covariances of θ from L and the clusters' scores: the sandwich, its small-sample forms, and the model-based one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from orthcli.arrays import Array, solve_scaled, times
from orthcli.blocks.block import Block
from orthcli.estimation.contributions import Middle
from orthcli.estimation.estimate import Solution
from orthcli.estimation.method import cluster_contributions
from orthcli.estimation.methods.orth.bias_correction import FULL_LEVERAGE
from orthcli.estimation.parameters import Role
from orthcli.execution.parts import Parts

CORRECTIONS = {"kauermann-carroll": 0.5, "mancl-derouen": 1.0, "fay-graubard": None}  # the power of (I − H)⁻¹
FAY_GRAUBARD_CAP = 0.75


def inverse_along(solution: Solution, *names: str) -> Array:
    """Return L⁻¹ for these blocks of θ, padded with zeros. On a boundary, it is the inverse along the boundary."""
    estimated = [name for name in names if solution.parameters.blocks[name].in_sandwich]
    if not estimated:
        return np.zeros_like(solution.totals.information)
    directions = solution.directions(*estimated)
    return directions @ solve_scaled(directions.T @ solution.totals.information @ directions, directions.T)


def bread(solution: Solution) -> Array:
    """Return L⁻¹ for the whole stack of equations."""
    return inverse_along(solution, *solution.parameters.in_sandwich())


def sandwich(solution: Solution, middle: Middle | None = None) -> Array:
    """Return L⁻¹·M·L⁻ᵀ, where the middle M is Σ uuᵀ or a corrected form of it.

    Where the weights were estimated, with score s, u gives way to u − (Σusᵀ)(Σssᵀ)⁻¹s. That is the stacked
    sandwich with outer products for its derivatives. The weights' own parameters get their inverse information.
    """
    matrix = (middle or solution.totals.middle).matrix()
    if len(own := solution.parameters.indices(*solution.parameters.named(Role.WEIGHTS))):
        square = np.ix_(own, own)
        matrix = matrix - matrix[:, own] @ np.linalg.pinv(matrix[square], hermitian=True) @ matrix[own]
        matrix[square] = solution.totals.information[square]
    inverse = bread(solution)
    product = inverse @ matrix @ inverse.T
    return (product + product.T) / 2


def model_based(solution: Solution) -> Array:
    """Return L⁻¹, block by block. A block that has no model-based covariance keeps its sandwich."""
    method = solution.method
    if method.joint:
        return bread(solution)
    modelled = ["mean", "association"] if method.model_based_association else ["mean"]
    covariance = np.sum([inverse_along(solution, name) for name in modelled], axis=0)
    rest = solution.parameters.indices(*(name for name in solution.parameters.in_sandwich() if name not in modelled))
    covariance[np.ix_(rest, rest)] = sandwich(solution)[np.ix_(rest, rest)]
    return covariance


def leverage_series(hat: Array, x: Array, power: float) -> Array:
    """Return (I − H)^(−power)·x by its binomial series, for H as (a, a, units) and x as (a, …, units).

    That is the principal root, and it is quick where H is small, as it is in any large study.
    """
    total, term, order = x.copy(), x, 0
    while np.abs(term).max(initial=0) > 1e-17 * np.abs(x).max(initial=0):
        order += 1
        term = np.einsum("abu,b...u->a...u", hat, term) * ((power + order - 1) / order)
        total += term
    return total


def without_leverage(hat: Array, x: Array, power: float) -> tuple[Array, Array]:
    """Return (I − H)^(−power)·x, and which units have leverage 1. For those it is NaN.

    H is (a, a, units), and x is (a, units) or (a, columns, units).
    """
    size = np.sqrt(np.einsum("abu,abu->u", hat, hat))
    large = np.flatnonzero(size > 0.1)
    small = size <= 0.1
    result = leverage_series(hat, x * small if len(large) else x, power)
    dominant = np.zeros(len(size), bool)
    if len(large):
        rest = np.eye(len(hat)) - np.moveaxis(hat[..., large], -1, 0)
        dominant[large] = np.abs(np.linalg.eigvals(rest)).min(axis=1) < 1 - FULL_LEVERAGE
        rest[dominant[large]] = np.eye(len(hat))
        if power != 1:
            rest = np.array([linalg.sqrtm(matrix).real if power else np.eye(len(hat)) for matrix in rest])
        right = np.moveaxis(x[..., large], -1, 0)
        solved = np.linalg.solve(rest, right.reshape(len(large), len(hat), -1))
        result[..., large] = np.moveaxis(solved.reshape(right.shape), 0, -1)
        if power:
            result[..., dominant] = np.nan
    return result, dominant


@dataclass(frozen=True)
class Corrected:
    """A corrected middle, and the clusters with leverage 1."""

    middle: Middle
    dominant: list[int]

    def __add__(self, other: Corrected) -> Corrected:
        return Corrected(self.middle + other.middle, self.dominant + other.dominant)


def corrected_middle(solution: Solution, blocks: Parts[Block], kind: str, bases: dict[str, Array]) -> Corrected:
    """Form Σ uuᵀ with each cluster's u scaled up for its leverage H = L_i·L⁻¹, block by block.

    `bases` leads from each block to the user's parameters, in which Fay and Graubard's correction is defined.
    """
    bases = bases | {first: bases[last] for last, first in solution.method.first_stage.items()}
    inverses = {name: inverse_along(solution, name) for name in solution.parameters.in_sandwich()}
    return blocks.total(_corrected_block, solution, CORRECTIONS[kind], inverses, bases)


def _corrected_block(
    block: Block, solution: Solution, power: float | None, inverses: dict[str, Array], bases: dict[str, Array]
) -> Corrected:
    pieces = []
    for terms in cluster_contributions(block, solution.method, solution.theta):
        piece, scores = terms.block, terms.score.copy()
        dominant = np.zeros(piece.layout.clusters, bool)
        for name, padded in inverses.items():
            part = solution.parameters[name]
            if not padded.any():
                continue
            own = times(terms.information[part, part], piece.weights.of_one_copy)
            hat = np.einsum("abu,bc->acu", own, padded[part, part], optimize=True)
            corrected, at_one = without_leverage(hat, scores[part], power or 0.0)
            if power is None:
                corrected = _fay_graubard(hat, scores[part], bases.get(name, np.eye(len(hat))))
            scores[part] = corrected
            dominant |= at_one
        pieces.append(Corrected(Middle.of(piece, scores), piece.cluster_ids[dominant].tolist()))
    return sum(pieces[1:], pieces[0])


def _fay_graubard(hat: Array, u: Array, basis: Array) -> Array:
    """u/√(1 − min(0.75, diag H)), in the user's parameters."""
    back = np.linalg.inv(basis)
    diagonal = np.einsum("ji,jku,ik->iu", back, hat, basis, optimize=True)
    return basis.T @ (back.T @ u / np.sqrt(1 - np.minimum(FAY_GRAUBARD_CAP, diagonal)))
