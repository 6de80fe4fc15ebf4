"""The pairwise likelihood: the sum, over pairs, of the log probability of the observed cell.

A pair's score splits into three uncorrelated residuals: y_j, y_k given y_j, and ORTH's Q. Each adds
to the score and to the expected information as a least squares row does.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.caveats import Caveat
from orthcli.estimation.contributions import Contributions
from orthcli.estimation.method import METHODS, Method
from orthcli.estimation.methods.orth.pair_scores import Orthogonal


@METHODS.add
class PairwiseLikelihood(Method):
    """The pairwise likelihood, where l is the log probability of a pair's observed cell.

        U_β = Σ w_β·Σ ∂l/∂β = 0,        U_α = Σ w_α·Σ ∂l/∂α = 0,

    over the clusters and their pairs. `pair_weights` makes each w either 1 or 1/(n − 1).
    See "Pairwise likelihood" in docs/methods.md.
    """

    name = "pairwise-likelihood"
    title = "pairwise likelihood"
    sources = ("le-cessie1994", "qaqish2012")
    keys: ClassVar[Mapping[str, Any]] = {"pair_weights": "kuk-nott"}
    pair_weights = ("kuk-nott", "le-cessie", "equal")
    generalized_least_squares = False

    def add_terms(self, block: Block, theta: Array, out: Contributions) -> None:
        """Write the weighted scores of the pairs, with their expected information as L."""
        beta, alpha = self.beta, self.alpha
        means = self.model.mean.means(block, theta[beta])
        rows = means.columns()
        each_row = 1 / np.maximum(block.sizes - 1, 1)
        ones = np.ones_like(each_row)
        weights = {"kuk-nott": (each_row, ones), "le-cessie": (each_row, each_row), "equal": (ones, ones)}
        for_mean, for_association = weights[self.model.options["pair_weights"]]

        for strip in self.pair_pass(means, theta, with_v=False):
            pairs, distribution = strip.pairs, strip.distribution
            # ORTH's Q, which is all that informs about α.
            score = Orthogonal(strip)
            first, second = pairs.ends(rows)
            by_a, by_b = score.mean_slopes()
            slopes = np.empty((len(theta), pairs.size))
            slopes[beta] = first[:-1] * by_a + second[:-1] * by_b
            slopes[alpha] = strip.z * score.slope
            for part, weight in ((beta, for_mean), (alpha, for_association)):
                out.score[part] += weight * pairs.sum_products(slopes[part], score.residual)
                out.information[part] += out.over_pairs(pairs, slopes[part], slopes, weight)

            # y_j, and y_k given y_j.
            variance = pairs.first(means.variance)
            determinant = np.prod(distribution.cells, axis=0) / distribution.orthogonal_variance
            given_first = (second - first * (distribution.cov / variance)) * np.sqrt(variance / determinant)
            for white in (first / np.sqrt(variance), given_first):
                out.score[beta] += for_mean * pairs.sum_products(white[:-1], white[-1])
                out.information[beta, beta] += out.over_pairs(pairs, white[:-1], white[:-1], for_mean)

        # A cluster of one row adds its Bernoulli score.
        alone = block.layout.spread(block.sizes == 1)
        out.add_least_squares(beta, rows * (alone / means.variance), rows)

    def options_in_words(self, summary: Mapping[str, Any]) -> str:
        """Name the weights of the pairs."""
        return f"{self.model.options['pair_weights']} weights"

    def model_covariance_warning(self) -> Caveat:
        """Warn that L⁻¹ is not the covariance of a pairwise likelihood's estimate."""
        return Caveat(
            "pairs-taken-as-independent",
            "The model-based covariance treats a cluster's pairs as independent, which they are not. Prefer robust.",
        )
