"""The frailty model by maximum likelihood. L is the observed information."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from orthcli import limits
from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.blocks.matrices import by_cluster, cluster_last, symmetric
from orthcli.blocks.validity import Fault, Invalid
from orthcli.errors import InputError
from orthcli.estimation.choices import Choices, Needs, Place
from orthcli.estimation.contributions import Contributions
from orthcli.estimation.counts import Counts
from orthcli.estimation.estimate import estimate
from orthcli.estimation.method import METHODS, Model, UnderIndependence
from orthcli.estimation.methods.frailty.determinants import pattern_likelihood
from orthcli.estimation.methods.frailty.frailty import Frailty, FrailtyRegion
from orthcli.estimation.methods.frailty.integral import exchangeable_likelihood
from orthcli.estimation.solver import Settings
from orthcli.execution.parts import Parts
from orthcli.model.named_structures import Exchangeable, Hierarchy, Independent

# The likelihood is smooth in √ζ. Its slope in ζ is taken this far inside ζ = 0.
ZETA_FLOOR = 1e-14
COMPLEX_STEP = 1e-40
REMEDY = "use method: frailty, or structure: exchangeable"


@METHODS.add
class FrailtyMl(FrailtyRegion):
    """The frailty model by maximum likelihood, within the region where the frailties exist.

        Σ ∂ log P(y)/∂θ = 0,    L = −Σ ∂² log P(y)/∂θ².

    A cluster's P(y) is one integral if the frailties are exchangeable, and otherwise a sum of determinants.
    See "The frailty model" in docs/methods.md.
    """

    name = "frailty-ml"
    title = "maximum likelihood in the marginalizable frailty model"
    joint = True
    likelihood = True
    generalized_least_squares = False
    refit_cost = 100

    def start(self, independence: UnderIndependence) -> tuple[Array, Array]:
        """Start from the pairwise estimate, drawn in from any boundary."""
        theta, units = super().start(independence)
        roughly = Settings(1e-2, beta=independence.beta)
        pairwise = estimate(replace(self.model, method=Frailty), independence.blocks, roughly)
        theta[self.beta] = pairwise.theta[pairwise.method.beta]
        theta[self.alpha] = 0.9 * pairwise.theta[pairwise.method.alpha]
        if isinstance(self.model.structure, Hierarchy):
            theta[self.alpha] += 0.01 / len(theta)
        return theta, units

    def add_terms(self, block: Block, theta: Array, out: Contributions) -> None:
        """Write each cluster's score ∂l/∂θ and L = −∂²l/∂θ², with the log-likelihood and the constraints."""
        structure = self.model.structure
        if structure.size == 0:
            means = self.model.mean.at(block, theta[self.beta])
            out.add_independent(self.beta, means.standardized_columns())
            log_likelihood = block.sum(means.quasi_likelihood())
        elif isinstance(structure, Exchangeable):
            log_likelihood = self._by_integral(block, theta, out)
        else:
            log_likelihood, out.score[:] = self._by_determinants(block, theta)
            # An imaginary step differentiates the analytic score exactly: there is no difference to round.
            steps = theta + 1j * COMPLEX_STEP * np.eye(len(theta))
            hessian = np.array([self._by_determinants(block, step)[1].imag / COMPLEX_STEP for step in steps])
            out.information[:] = out.of_clusters(-(hessian + hessian.transpose(1, 0, 2)) / 2)
        out.log_likelihood = float(block.total(log_likelihood))
        self.add_limits(block, theta[self.alpha], out)

    def _by_integral(self, block: Block, theta: Array, out: Contributions) -> Array:
        beta, alpha = self.beta, self.alpha
        rho = float(np.sqrt(np.clip(theta[alpha][0], ZETA_FLOOR, 1)))
        eta = self.model.mean.predictor(block, theta[beta])
        log_likelihood, score, hessian = exchangeable_likelihood(block, eta, rho)
        # From ρ = √ζ to ζ.
        by_zeta = score[-1] / (2 * rho)
        mixed = hessian[:-1, -1:] / (2 * rho)
        out.score[beta] = score[:-1]
        out.score[alpha] = by_zeta
        out.information[beta, beta] = out.of_clusters(-hessian[:-1, :-1])
        out.information[beta, alpha] = out.of_clusters(-mixed)
        out.information[alpha, beta] = out.of_clusters(-mixed.swapaxes(0, 1))
        out.information[alpha, alpha] = out.of_clusters((2 * by_zeta - hessian[-1, -1]) / (2 * rho) ** 2)
        return log_likelihood

    def _by_determinants(self, block: Block, theta: Array) -> tuple[Array, Array]:
        """Each cluster's log-likelihood and score. θ may be complex."""
        pairs = block.all_pairs()
        zeta, z = self.model.structure.at(pairs, theta[self.alpha])
        root = np.sqrt(zeta + np.maximum(ZETA_FLOOR - zeta.real, 0))
        half = by_cluster(block, np.exp(-self.model.mean.predictor(block, theta[self.beta]) / 2))
        scale = half[:, :, None] * half[:, None, :]
        kernel = symmetric(pairs, root, 1.0) * scale
        log_likelihood, by_kernel, trusted = pattern_likelihood(kernel, by_cluster(block, block.y))
        if not trusted.all():
            raise Invalid(Fault.CANCELLATION, int(block.cluster_ids[~trusted][0]))
        by_eta = cluster_last(-(by_kernel * kernel).sum(axis=2)).ravel()
        by_zeta = cluster_last((by_kernel * scale)[:, pairs.strip.j, pairs.strip.k]).ravel() / root
        score = np.empty((len(theta), block.layout.clusters), theta.dtype)
        score[self.beta] = block.layout.sum(block.x * by_eta)
        score[self.alpha] = pairs.sum(z * by_zeta)
        return log_likelihood, score

    @classmethod
    def needs(cls, choices: Choices, p: int, q: int) -> Needs:
        """Say that the integral takes O(n), and that the determinants need whole matrices."""
        if choices.structure in (Exchangeable, Independent):
            return Needs(pairs=False, each_row=16)  # the integral holds each row at every node
        return Needs(matrices=8, collapses=False, most_rows=limits.FRAILTY_ML_CLUSTER_ROWS, remedy=REMEDY)

    @classmethod
    def check_data(
        cls, model: Model, blocks: Parts[Block], counts: Counts, place: Place, cluster_name: Callable[[int], str]
    ) -> None:
        """Refuse a cluster with too many zeros for the 2^zeros determinants."""
        zeros, cluster = max(blocks.map(_most_zeros))
        if zeros > limits.FRAILTY_ML_ZEROS and not isinstance(model.structure, Exchangeable | Independent):
            raise InputError(
                f"Cluster {cluster_name(cluster)} has {zeros:.0f} zeros, and the limit for frailty-ml is "
                f"{limits.FRAILTY_ML_ZEROS}, since each doubles the work. Instead, {REMEDY}."
            )


def _most_zeros(block: Block) -> tuple[float, int]:
    zeros = block.sum(1 - block.y)
    return float(zeros.max()), int(block.cluster_ids[zeros.argmax()])
