"""V as a block-diagonal matrix, plus one term of low rank for each large group.

A term is W·S·Wᵀ, for signs S. By Woodbury's identity, with A the matrix so far,

    (A + WSWᵀ)⁻¹ = A⁻¹ − A⁻¹W·(S + WᵀA⁻¹W)⁻¹·WᵀA⁻¹.

The matrices on the way need not be positive definite. Counting their negative eigenvalues shows whether V is.
"""

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.covariance import SMALLEST_PIVOT, WorkingCovariance
from orthcli.blocks.validity import Fault, Invalid
from orthcli.large_clusters.nodes import Nodes
from orthcli.large_clusters.tree import Tree
from orthcli.model.means import Means

NEGLIGIBLE = 1e-15  # of a correlation
NEARLY_SINGULAR = 1e-9
SMALL_LEAF = 8  # up to this size, vector steps across the leaves beat LAPACK on each


def _eliminate(matrices: Array) -> Array:
    """Invert (leaves, size, size) by Gauss–Jordan elimination, which needs no pivoting under a dominant diagonal."""
    a = matrices.transpose(1, 2, 0).copy()
    for j in range(len(a)):
        column = a[:, j].copy()
        a[:, j] = 0
        a[j, j] = 1
        a[j] /= column[j]
        column[j] = 0
        a -= column[:, None] * a[j]
    return np.ascontiguousarray(a.transpose(2, 0, 1))


class LowRankCovariance(WorkingCovariance):
    """V for one large cluster. It works with correlations, and with the rows in the tree's order."""

    def __init__(
        self, means: Means, tree: Tree, nodes: Nodes, leaves: list[Array], kernels: list[Array], within: Array
    ) -> None:
        """Take the matrix in parts.

        `kernels` holds the correlation between the nodes at each depth. `leaves` holds, for each of the tree's
        leaves, what its own matrix has beyond the kernel around it. `within` is the correlation of identical rows.
        """
        self.block = means.block
        self.order = tree.order
        self.sd = means.sd
        self.own = means.variance * (1 - within)
        self.require(1 - within > SMALLEST_PIVOT)
        self.place = tree.place
        self.negative_eigenvalues = 0
        self.leaves = [(self.place[own.rows], self._inverse(one)) for own, one in zip(tree.leaves, leaves, strict=True)]
        self.updates: list[tuple[slice, Array, Array]] = []  # a group's rows, A⁻¹W, and (S + WᵀA⁻¹W)⁻¹
        for depth in reversed(range(len(kernels))):
            self._add_groups(tree.runs[depth], nodes, kernels[depth] - (kernels[depth - 1] if depth else 0))
        self.require(np.full(len(self.sd), self.negative_eigenvalues == 0))

    def _inverse(self, matrices: Array) -> Array:
        """Invert (leaves, size, size), and count their negative eigenvalues."""
        diagonal = np.diagonal(matrices, axis1=1, axis2=2)
        # A dominant diagonal proves a matrix positive definite, and spares its eigenvalues.
        margins = 2 * diagonal - np.einsum("ljk->lj", np.abs(matrices))
        if margins.min() < NEARLY_SINGULAR:
            doubtful = margins.min(axis=1) < NEARLY_SINGULAR
            self.negative_eigenvalues += int((self._eigenvalues(matrices[doubtful]) < 0).sum())
        elif matrices.shape[1] <= SMALL_LEAF:
            return _eliminate(matrices)
        return np.linalg.inv(matrices)

    def _eigenvalues(self, matrices: Array) -> Array:
        eigenvalues = np.linalg.eigvalsh(matrices)
        if not np.abs(eigenvalues).min() > NEARLY_SINGULAR:
            raise Invalid(Fault.COVARIANCE, int(self.block.cluster_ids[0]))
        return eigenvalues

    def _add_groups(self, runs: list[slice], nodes: Nodes, kernel: Array) -> None:
        values, vectors = np.linalg.eigh(nodes.to_coefficients @ kernel @ nodes.to_coefficients.T)
        kept = np.abs(values) > NEGLIGIBLE
        if not kept.any():
            return
        signs = np.sign(values[kept])
        W = (vectors[:, kept] * np.sqrt(np.abs(values[kept]))).T @ nodes.basis
        solved = self._solve_so_far(W)
        inner = np.array([np.diag(signs) + solved[:, rows] @ W[:, rows].T for rows in runs])
        # By Haynsworth's theorem, each positive eigenvalue beyond those of S is one more negative one of V.
        self.negative_eigenvalues += int((self._eigenvalues(inner) > 0).sum() - len(runs) * (signs > 0).sum())
        self.updates += [(rows, solved[:, rows], one) for rows, one in zip(runs, np.linalg.inv(inner), strict=True)]

    def _solve_so_far(self, x: Array) -> Array:
        if all(rows.shape[1] == 1 for rows, _ in self.leaves):
            solved = x * self._leaf_diagonal()
        else:
            solved = np.empty_like(x)
            for rows, inverses in self.leaves:
                solved.T[rows] = inverses @ x.T.take(rows, axis=0)
        for run, solved_w, middle in self.updates:
            solved[:, run] -= x[:, run] @ solved_w.T @ middle @ solved_w
        return solved

    def _leaf_diagonal(self) -> Array:
        diagonal = np.empty(len(self.sd))
        for rows, inverses in self.leaves:
            diagonal[rows] = np.diagonal(inverses, axis1=1, axis2=2)
        return diagonal

    def solve(self, x: Array) -> Array:
        return self._solve_so_far((x / self.sd).take(self.order, axis=1)).take(self.place, axis=1) / self.sd

    def inverse_diagonal(self) -> Array:
        diagonal = self._leaf_diagonal()
        for rows, solved_w, middle in self.updates:
            diagonal[rows] -= (middle @ solved_w * solved_w).sum(axis=0)
        return diagonal[self.place] / self.sd**2
