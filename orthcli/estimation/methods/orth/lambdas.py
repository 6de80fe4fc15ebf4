"""ORTH's λ: fixed, implied by a mixture, or estimated by moments.

An estimated λ is a block of θ, with its moment equation as its score, so the solver treats it like any other.
It changes only the efficiency of α, and so has no part in the sandwich.
"""

from dataclasses import dataclass

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block, Pairs
from orthcli.blocks.matrices import by_cluster, symmetric
from orthcli.caveats import Caveat
from orthcli.estimation.contributions import Contributions
from orthcli.estimation.methods.orth.residual_correlation import ResidualCorrelation, eigenvalues, pairs_of_pairs
from orthcli.model.mixtures import MIXTURES, implied_lambda
from orthcli.model.pair_pass import PairPass

ESTIMATED = {"moment": 1, "two-parameter": 2}  # how many λ each has
MARGIN = 0.2  # how near zero an eigenvalue of R may come as λ falls
SMALLEST = 0.01  # and as λ rises


@dataclass(frozen=True)
class Lambda:
    """The config's `lambda`, in a study whose largest cluster has `largest` rows."""

    mode: str | float
    largest: float

    @property
    def size(self) -> int:
        """The number of λ in θ. λ₁ needs a cluster of three rows, and λ₂ one of four."""
        return int(np.clip(self.largest - 2, 0, ESTIMATED.get(str(self.mode), 0)))

    def reported(self, estimate: Array) -> float | list[float] | None:
        """Return λ for fit.json, or None under a mixture, where each cluster has its own."""
        if not isinstance(self.mode, str):
            return float(self.mode)
        padded = [*estimate.tolist(), 0.0, 0.0]
        return {"moment": padded[0], "two-parameter": padded[:2]}.get(self.mode)

    def correlation(self, pairs: PairPass, estimate: Array) -> ResidualCorrelation:
        """Return R(λ) for the clusters of a pass."""
        block = pairs.means.block
        if self.mode in MIXTURES:
            n = block.sizes
            total = sum((strip.pairs.sum(strip.correlation()) for strip in pairs), np.zeros(len(n)))
            rho = total / np.maximum(n * (n - 1) / 2, 1)
            each = implied_lambda(str(self.mode), n, block.sum(pairs.means.mu) / n, rho)
            return ResidualCorrelation(n, each, each)
        if self.size == 2:
            return ResidualCorrelation(block.few_sizes, estimate[0], estimate[1], by_row=True)
        value = float(estimate[0]) if self.size else 0.0 if isinstance(self.mode, str) else self.mode
        return ResidualCorrelation(block.few_sizes, value, value, identity=not self.size and value == 0)

    def allowed(self, proposal: Array) -> Array:
        """Return the λ that stands for `proposal` and keeps every cluster's R positive definite."""
        if self.size == 2:
            return proposal * self._shrinkage(*proposal)
        if self.size == 1:
            most_pairs = self.largest * (self.largest - 1) / 2
            return np.clip(proposal, -(1 - MARGIN) / (most_pairs - 1), 1 - SMALLEST)
        return proposal

    def _shrinkage(self, shared: float, apart: float) -> float:
        """The largest factor up to 1 on both λ that keeps the eigenvalues away from zero, at every size."""
        # Two eigenvalues are linear in n and one is quadratic, so each is least at an end or beside the vertex.
        vertex = np.floor(2.5 - 2 * shared / apart) if apart > 1e-300 else 3
        n = np.clip([3, 4, vertex, vertex + 1, self.largest], 3, self.largest)
        lowest = [values.min() for values in eigenvalues(n, shared, apart)]
        floors = zip(lowest, (MARGIN, SMALLEST, SMALLEST), strict=True)
        return min([1.0] + [(1 - floor) / (1 - value) for value, floor in floors if value < floor])

    def warnings(self, estimate: Array) -> list[Caveat]:
        """Warn if the estimate ended on its limit."""
        outward = estimate * (1 + 1e-6)
        if np.array_equal(outward, self.allowed(outward)):
            return []
        return [
            Caveat(
                "lambda-on-limit",
                "lambda {what} {example}, so that the working correlation of the pair residuals stays positive "
                "definite. The mean's estimates remain valid. Check the association against lambda: 0 with orth "
                "compare.",
                what="were shrunk toward 0, to" if self.size == 2 else "ended on its limit,",
                example=" and ".join(f"{value:.4g}" for value in estimate),
            )
        ]


class ResidualProducts:
    """Each cluster's sums of the products of two different standardized residuals, gathered strip by strip.

    Their average is λ. With two λ, the products of pairs that share a row are kept apart from the others.
    """

    def __init__(self, block: Block, size: int) -> None:
        self.block = block
        self.size = size
        self.total = np.zeros(block.layout.clusters)
        self.squares = np.zeros(block.layout.clusters)
        self.rows = np.zeros(len(block.y) if size == 2 else 0)

    def add(self, pairs: Pairs, e: Array) -> None:
        """Add a strip's standardized residuals."""
        if self.size:
            self.total += pairs.sum(e)
            self.squares += pairs.sum_products(e[None], e)[0]
        if self.size == 2:
            self.rows += pairs.to_rows(e)

    def sums_and_counts(self) -> tuple[Array, Array]:
        """Return the sums of products and their numbers, each as (size, clusters)."""
        every = self.total**2 - self.squares
        counts = pairs_of_pairs(self.block.sizes)
        if self.size == 1:
            return every[None], counts.sum(axis=0, keepdims=True)
        shared = self.block.sum(self.rows**2) - 2 * self.squares
        return np.array([shared, every - shared]), counts

    def add_terms(self, theta: Array, out: Contributions) -> None:
        """Write λ's equation: the products, less λ times their number."""
        if self.size:
            own = out.parameters.indices("lambda")
            sums, counts = self.sums_and_counts()
            out.score[own] = sums - theta[own, None] * counts
            out.information[own, own] = out.of_clusters(counts)


class WeightedResidualProducts(ResidualProducts):
    """Sums of products under weights by row: a product of two pairs carries the weight of the latest of its rows.

    That is Σ ω_k·(S_k − S_(k−1)), where S_k is the unweighted sum over a cluster's first k rows.
    """

    def __init__(self, block: Block, size: int) -> None:
        self.block = block
        self.size = size
        self.with_earlier = np.zeros((2, len(block.y)))  # Σe and Σe² over each row's pairs with earlier rows
        self.matrices: Array | float = 0.0

    def add(self, pairs: Pairs, e: Array) -> None:
        if self.size:
            self.with_earlier += pairs.to_rows(np.array([e, e**2]), np.zeros((2, pairs.size)))
        if self.size == 2:
            self.matrices = self.matrices + symmetric(pairs, e)

    def sums_and_counts(self) -> tuple[Array, Array]:
        block = self.block
        new, squares = self.with_earlier
        among_new = new**2 - squares
        every = block.sum(block.weighted(among_new + 2 * new * (block.layout.running_sum(new) - new)))
        k = block.layout.positions() + 1.0
        counts = block.sum(block.weighted(pairs_of_pairs(k) - pairs_of_pairs(k - 1)))
        if self.size == 1:
            return every[None], counts.sum(axis=0, keepdims=True)
        shared = block.sum(block.weighted(among_new))
        if isinstance(self.matrices, np.ndarray):
            # Row k's pair with an earlier row j also meets the pairs that j had before k came.
            before = self.matrices.cumsum(axis=2) - self.matrices
            with_old = np.triu(self.matrices * before).sum(axis=1)
            shared += 2 * (with_old * by_cluster(block, block.weighted(np.ones(len(k))))).sum(axis=1)
        return np.array([shared, every - shared]), counts


def residual_products(block: Block, size: int) -> ResidualProducts:
    """Begin the sums for `size` estimated λ."""
    return ResidualProducts(block, size) if block.weights.rows is None else WeightedResidualProducts(block, size)
