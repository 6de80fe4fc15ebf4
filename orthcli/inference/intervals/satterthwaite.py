"""Bell and McCaffrey's degrees of freedom for β, and their extension to joint tests by Hotelling's T².

With L = L₁₁, a contrast c has g_i = (I − L⁻ᵀL_iᵀ)^(−power)·L⁻ᵀc and h_i = L_iᵀg_i in each of the sandwich's units, and

    G_ij = [i = j]·g_iᵀh_i − h_iᵀL⁻¹h_j,        df = (tr G)²/ΣG_ij².

L is symmetric, unless dropout weights differ within a cluster.

G is never formed. h_i = N_i·c and G_ii = cᵀE_i·c for matrices of the unit's own, and ΣG_ij² needs only sums of squares
and products of those. So at most p² matrices can stand for any number of units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from orthcli.arrays import Array, transposed
from orthcli.covariance.leverage import without_leverage
from orthcli.covariance.units import UnitTerms
from orthcli.inference.fit import Fit
from orthcli.inference.freedom import ByParameter, DegreesOfFreedom, JointTest, df_by_parameter


@dataclass(frozen=True)
class _Matrices:
    """The units' matrices, each kind as (units, p, p) and times the root of the unit's copies."""

    expected: Array  # ΣE_i, as (p, p)
    diagonal: Array  # E_i
    moved: Array  # N_i
    moved_squared: Array  # N_iᵀL⁻¹N_i

    def __add__(self, other: _Matrices) -> _Matrices:
        names = ("diagonal", "moved", "moved_squared")
        stacks = (_compressed(np.vstack([getattr(self, name), getattr(other, name)])) for name in names)
        return _Matrices(self.expected + other.expected, *stacks)


def _compressed(stack: Array) -> Array:
    """Fewer matrices with the same sums of squares and products."""
    flat = stack.reshape(len(stack), -1)
    if len(flat) <= 2 * flat.shape[1]:
        return stack
    return np.reshape(np.linalg.qr(flat, mode="r"), (-1, *stack.shape[1:]))


def _unit_matrices(terms: UnitTerms, beta: slice, inverse: Array, power: float) -> _Matrices:
    copies = np.ones(len(terms.numbers)) if terms.copies is None else np.maximum(terms.copies, 1)
    own = terms.information[beta, beta]
    hat = np.einsum("abu,bc->cau", own, inverse, optimize=True)  # L⁻ᵀL_iᵀ
    to_g = np.moveaxis(without_leverage(hat, inverse.T[..., None] * np.ones(len(copies)), power)[0], -1, 0)
    moved = own.T @ to_g
    moved_squared = transposed(moved) @ inverse @ moved
    diagonal = transposed(to_g) @ moved - moved_squared
    stacks = (_compressed(stack * np.sqrt(copies)[:, None, None]) for stack in (diagonal, moved, moved_squared))
    return _Matrices(np.tensordot(copies, diagonal, 1), *stacks)


@dataclass(frozen=True)
class Satterthwaite(DegreesOfFreedom):
    """The rule above for combinations of β alone. Any other has the degrees of freedom of `clusters`."""

    beta: Array  # the places of β among the parameters
    basis: Array  # from a contrast of the user's β to one of the solver's
    inverse: Array  # L⁻¹
    matrices: _Matrices
    otherwise: ByParameter

    @classmethod
    def fitted(cls, fit: Fit) -> Satterthwaite:
        """Make one pass over the units, with the power of the sandwich's own correction."""
        solution, design = fit.solution, fit.design
        beta, power = solution.method.beta, design.spec.config.inference.estimator.leverage_power
        inverse = np.linalg.inv(solution.totals.information[beta, beta])
        matrices = fit.grouping.fewest.total(_unit_matrices, solution, beta, inverse, power)
        return cls(design.equation_span("mean"), design.bases["mean"], inverse, matrices, df_by_parameter(design))

    def _about_beta(self, combinations: Array) -> Array:
        in_beta = np.count_nonzero(combinations[:, self.beta], axis=1)
        return np.asarray((in_beta > 0) & (in_beta == np.count_nonzero(combinations, axis=1)))

    def of(self, combinations: Array) -> Array:
        df = self.otherwise.of(combinations)
        rows = np.flatnonzero(self._about_beta(combinations) & np.isfinite(combinations).all(axis=1))
        at_once = 1 + 2_000_000 // (self.matrices.moved[:, 0].size + len(self.beta) ** 2)
        for start in range(0, len(rows), at_once):
            some = rows[start : start + at_once]
            contrasts = combinations[np.ix_(some, self.beta)] @ self.basis
            df[some] = self._hotelling_df(contrasts[:, :, None])
        return df

    def test(self, combinations: Array, statistic: float) -> JointTest:
        """Use Tipton and Pustejovsky's approximate T² test, which for one contrast is the t test above."""
        if not self._about_beta(combinations).all():
            return super().test(combinations, statistic)
        rank = len(combinations)
        df = float(self._hotelling_df((combinations[:, self.beta] @ self.basis).T[None])[0])
        left = df - rank + 1
        if not left > 0:
            return JointTest(statistic, rank, np.nan, np.nan)
        return JointTest(statistic, rank, statistic / rank * left / df, left)

    def _hotelling_df(self, contrasts: Array) -> Array:
        """k(k + 1) over the total variance of the standardized sandwich, for each of (tests, p, k)."""
        rank, matrices = contrasts.shape[2], self.matrices
        expected = transposed(contrasts) @ matrices.expected @ contrasts
        values, vectors = np.linalg.eigh((expected + transposed(expected)) / 2)
        standard = contrasts @ vectors / np.sqrt(np.maximum(values, 1e-300))[:, None]

        def spread(stack: Array) -> Array:
            """Σ_i tr(P_i²) + (tr P_i)², for P_i = cᵀ·matrix_i·c."""
            forms = np.einsum("tpk,itpl->itkl", standard, stack[:, None] @ standard)
            return np.einsum("itkl,itlk->t", forms, forms) + (np.trace(forms, axis1=2, axis2=3) ** 2).sum(axis=0)

        def products(stack: Array) -> Array:
            """Σ_i of the outer product of matrix_i·c with itself, as (tests, p, k, p, k)."""
            moved = np.moveaxis(stack[:, None] @ standard, 0, -1)  # (tests, p, k, units)
            flat = moved.reshape(len(moved), -1, moved.shape[-1])
            return (flat @ transposed(flat)).reshape(*moved.shape[:3], *moved.shape[1:3])

        left, right = products(matrices.moved), products(self.inverse @ matrices.moved)
        all_pairs = np.einsum("tasbu,tasbu->t", left, right) + np.einsum("tasbu,taubs->t", left, right)
        df = rank * (rank + 1) / (spread(matrices.diagonal) + all_pairs - spread(matrices.moved_squared))
        return np.maximum(df, 1)  # no sum of squares has fewer, but a far from symmetric L can give nearly 0
