"""Quasi-least squares (Chaganty and Shults, 1999)."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from orthcli import limits
from orthcli.arrays import Array, transposed
from orthcli.blocks.block import Block
from orthcli.blocks.matrices import by_cluster, cluster_last, inverses, symmetric
from orthcli.estimation.choices import Choices, Needs
from orthcli.estimation.contributions import Contributions
from orthcli.estimation.method import METHODS
from orthcli.estimation.methods.gee.working_correlation import ByCorrelations
from orthcli.estimation.parameters import ParameterBlock, Role
from orthcli.model.means import Means

FIRST_MEAN = "stage one mean"
FIRST = "stage one association"


@METHODS.add
class Qls(ByCorrelations):
    """Quasi-least squares, with the equations of both its stages stacked.

    Stage one solves U_β = Σ DᵀV⁻¹(y − μ) = 0 while a minimizes Σ rᵀR(a)⁻¹r. Stage two removes the bias of a:

        Σ tr[W_i·R(α)] = 0,    W_i = R(a)⁻¹·∂R/∂a_i·R(a)⁻¹,

    and U_β = 0 is solved once more. θ holds both stages, so the sandwich for α carries the variance of a.
    See "Quasi-least squares" in docs/methods.md.
    """

    name = "qls"
    title = "quasi-least squares (QLS)"
    sources = ("chaganty1999",)
    first_stage: ClassVar[Mapping[str, str]] = {"mean": FIRST_MEAN, "association": FIRST}

    def parameter_blocks(self) -> list[ParameterBlock]:
        """Return β, α and φ, and then stage one's β and a."""
        return [
            *super().parameter_blocks(),
            ParameterBlock("dispersion", 1, Role.SCALE),
            ParameterBlock(FIRST_MEAN, self.model.mean.size, Role.MEAN),
            ParameterBlock(FIRST, self.model.structure.size, Role.ASSOCIATION),
        ]

    def stages(self) -> list[list[str]]:
        """Solve stage one; then α from a; and then β and φ."""
        return [[FIRST_MEAN, FIRST], ["association"], ["mean", "dispersion"]]

    def add_terms(self, block: Block, theta: Array, out: Contributions) -> None:
        """Write U_β for each stage, φ's equation, rᵀW_i·r for a, and −tr[W_i·R(α)] for α, with their L."""
        fitted = {}
        for mean, association in (("mean", "association"), (FIRST_MEAN, FIRST)):
            means = fitted[mean] = self.model.mean.means(block, theta[self.parameters[mean]])
            R = self.correlation_matrices(block, theta[self.parameters[association]])
            columns = means.columns(means.sd * np.sqrt(self.dispersion_in_v(block, theta)))
            out.add_generalized_least_squares(self.parameters[mean], columns, R)
        self.add_scale_terms(fitted["mean"], fitted["mean"].pearson ** 2, theta, out)
        if self.model.structure.size and block.layout.length > 1:
            self._add_correlation_terms(fitted[FIRST_MEAN], theta, out)

    def _add_correlation_terms(self, means: Means, theta: Array, out: Contributions) -> None:
        """The equations of a and of α, from stage one's means. Matrices are (clusters, …, n, n)."""
        block = means.block
        structure = self.model.structure
        first, second = self.parameters[FIRST], self.alpha
        pairs = block.all_pairs()
        zeta, z = structure.at(pairs, theta[first])
        precision = inverses(block, symmetric(pairs, zeta, 1.0))
        slopes = symmetric(pairs, z)
        solved_slopes = precision[:, None] @ slopes  # R⁻¹·∂R/∂a_i
        w = solved_slopes @ precision[:, None]  # W_i

        # Stage one: rᵀW_i·r is minus the slope of rᵀR(a)⁻¹r.
        r = by_cluster(block, means.pearson)
        solved = np.einsum("cjk,ck->cj", precision, r)
        wr = np.einsum("cijk,ck->cij", w, r)
        out.score[first] = np.einsum("cij,cj->ic", wr, r)
        hessian = 2 * wr @ np.einsum("cijk,ck->cji", slopes, solved)

        # Stage two: tr[W_i·R(α)] = 0.
        zeta, z = structure.at(pairs, theta[second])
        target = symmetric(pairs, zeta, 1.0)
        out.score[second] = -np.einsum("cijk,cjk->ic", w, target)
        out.information[second, second] = out.of_clusters(_traces(w, symmetric(pairs, z)))
        if self.final:
            by_first = -2 * _traces(w, target[:, None] @ solved_slopes)
            if (curvature := structure.curvature(pairs, theta[first])) is not None:
                solved_curvature = precision[:, None, None] @ symmetric(pairs, curvature) @ precision[:, None, None]
                hessian -= np.einsum("cj,cabjk,ck->cab", r, solved_curvature, r)
                by_first += np.einsum("cabjk,cjk->abc", solved_curvature, target)
            out.information[second, first] = out.of_clusters(by_first)
            by_mean = -2 * wr @ transposed(by_cluster(block, means.pearson_gradient()))
            out.information[first, self.parameters[FIRST_MEAN]] = out.of_clusters(cluster_last(by_mean))
        out.information[first, first] = out.of_clusters(cluster_last(hessian))

    @classmethod
    def needs(cls, choices: Choices, p: int, q: int) -> Needs:
        """Say that it holds four n×n matrices for each element of α, and two more."""
        return Needs(matrices=4 * q + 2, collapses=False, most_rows=limits.QLS_CLUSTER_ROWS)


def _traces(left: Array, right: Array) -> Array:
    """tr(left_iᵀ·right_j) for two of (clusters, q, n, n), as (q, q, clusters)."""
    shape = (*left.shape[:2], -1)
    return cluster_last(left.reshape(shape) @ transposed(right.reshape(shape)))
