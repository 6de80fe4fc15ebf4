"""Zhang and Chan's marginalizable frailty model, by U_β and the pairwise likelihood score for α.

That is ALR under the frailty link, held to the region where the frailties exist: every ζ in [0, 1],
and the matrix of √ζ a correlation matrix.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block, Pairs
from orthcli.blocks.matrices import by_cluster, symmetric
from orthcli.errors import InputError
from orthcli.estimation.choices import Choices
from orthcli.estimation.constraints import project
from orthcli.estimation.contributions import Contributions, Totals
from orthcli.estimation.method import METHODS, Method
from orthcli.estimation.methods.orth.orth import PairResiduals
from orthcli.estimation.methods.orth.pair_scores import WeightedResiduals
from orthcli.model.families import Family
from orthcli.model.links import FrailtyCorrelation, PairDistribution
from orthcli.model.structures import between_0_and_1


class FrailtyRegion(Method):
    """What both frailty methods share: α is kept where the frailties exist."""

    sources = ("zhang-chan",)
    default_link = FrailtyCorrelation.name
    has_final_terms = True  # so that the constraints are evaluated at the estimate itself

    @classmethod
    def takes_link(cls, link: type[PairDistribution], family: type[Family]) -> bool:
        """Accept the frailty link alone."""
        return link is FrailtyCorrelation

    @classmethod
    def check_choices(cls, choices: Choices) -> None:
        """Also refuse any link for the mean but logit, which is what the frailties imply."""
        if choices.mean_link != "logit":
            raise InputError(
                f"{choices.place('mean.link')} is {choices.mean_link}, but the frailty model needs logit. Use logit, "
                "or method: orth."
            )

    def add_limits(self, block: Block, alpha: Array, out: Contributions) -> None:
        """Write the constraints that this block puts on α, linearized here."""
        structure = self.model.structure
        limits = structure.frailty_limits(alpha)
        if limits is None:
            strips = [_distinct(between_0_and_1(*structure.at(pairs, alpha))) for pairs in block.pairs()]
            limits = np.vstack([*strips, self._matrix_limits(block, alpha)])
        padded = np.zeros((len(limits), self.parameters.size + 1))
        padded[:, self.alpha] = limits[:, :-1]
        padded[:, -1] = limits[:, -1]
        out.limits.append(padded)

    def _matrix_limits(self, block: Block, alpha: Array) -> Array:
        """The smallest eigenvalues of √ζ, where they are near zero, with their gradients."""
        found = [np.empty((0, len(alpha) + 1))]
        for part in block.pieces(1) if len(block.layout.sizes) > 1 else [block]:
            if part.layout.pairs and (part.layout.length > 2 or part.count is not None):
                found.append(self._eigenvalue_limits(part.all_pairs(), alpha))
        return _distinct(np.vstack(found))

    def _eigenvalue_limits(self, pairs: Pairs, alpha: Array) -> Array:
        zeta, z = self.model.structure.at(pairs, alpha)
        block = pairs.block
        root = np.sqrt(np.maximum(zeta, 1e-14))
        matrices = symmetric(pairs, root)
        slopes = symmetric(pairs, z / (2 * root))
        # For groups of identical rows, this is the matrix of their averages.
        n = pairs.layout.length
        share = 1 / by_cluster(block, block.counted(np.ones(len(block.y))))
        matrices[:, range(n), range(n)] += (1 - matrices[:, range(n), range(n)]) * share
        slopes[:, :, range(n), range(n)] *= 1 - share[:, None]
        values, vectors = np.linalg.eigh(matrices)
        cluster, which = np.nonzero(values[:, :3] < 0.1)
        near = vectors[cluster, :, which]
        return np.column_stack([np.einsum("cj,cijk,ck->ci", near, slopes[cluster], near), values[cluster, which]])

    def restrict(self, theta: Array, proposal: Array, totals: Totals, free: Array) -> Array:
        """Return the point nearest to `proposal`, in the metric of L, that keeps the linearized constraints."""
        if not self.joint:  # β has an equation of its own, which the boundary does not disturb
            free = free[:, free[self.alpha].any(axis=0)]
        if not free[self.alpha].any():
            return proposal
        limits = np.vstack(totals.limits)
        step = free.T @ (proposal - theta)
        along_free = np.column_stack([limits[:, :-1] @ free, limits[:, -1]])
        return proposal + free @ (project(step, along_free, free.T @ totals.information @ free) - step)


def _distinct(limits: Array) -> Array:
    """Most pairs repeat another's constraint. Equal rows have equal projections on an irrational direction."""
    key = limits @ np.sqrt(np.arange(limits.shape[1]) + np.pi)
    return limits[np.unique(key.round(13), return_index=True)[1]]


@METHODS.add
class Frailty(FrailtyRegion, PairResiduals):
    """The frailty model by U_β and the pairwise likelihood score for α, within the region where the frailties exist.

        U_β = Σ DᵀV⁻¹(y − μ) = 0,        U_α = Σ C_jk·Q_jk/v_jk = 0 over the pairs.

    `steps: four` solves β, α, β and α once each, and stops. See "The frailty model" in docs/methods.md.
    """

    name = "frailty"
    title = "the marginalizable frailty model's estimating equations"
    keys: ClassVar[Mapping[str, Any]] = {"steps": None}
    ordinal_score = WeightedResiduals

    def add_terms(self, block: Block, theta: Array, out: Contributions) -> None:
        """Write ALR's terms, and the constraints on α."""
        super().add_terms(block, theta, out)
        self.add_limits(block, theta[self.alpha], out)

    def stages(self) -> list[list[str]]:
        """Solve β, α, β and α in turn under `steps: four`, and otherwise both together."""
        return [["mean"], ["association"], ["mean"], ["association"]] if self.stops_early else super().stages()

    @property
    def stops_early(self) -> bool:
        """Whether the config has `steps: four`."""
        return bool(self.model.options.get("steps"))

    def options_in_words(self, summary: Mapping[str, Any]) -> str:
        """Mention the four steps, if the config asks for them."""
        return "four steps" if self.stops_early else ""
