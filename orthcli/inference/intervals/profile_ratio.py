"""R, by which the profile interval widens where the clusters differ more than the likelihood expects. It is our own.

Each cluster has a restricted score u_i and a Gaussian information I_i, for the correlations and, unless the outcome
is binary, the scale. For a function with the gradient c, and with g = I⁻¹c,

    R = Σ (gᵀu_i)²/(1 − share_i)/cᵀg,        share_i = gᵀI_i·g/gᵀI·g.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.estimation.reml.cell_means import CellMeans
from orthcli.estimation.reml.likelihood import RestrictedFit
from orthcli.execution.parts import Parts

STEP = 2e-4  # in x, and in the log of the scale


@dataclass(frozen=True)
class ClusterScores:
    """u_i and I_i along some short steps in the variances. R is the same in any parameters, and these are well scaled.

    A cluster's covariance V is linear in them, so u_i and I_i are differences of its two terms in the deviance:

        u_i = −½·∂(log|V| + rᵀV⁻¹r + tr(A_DD⁻¹·DᵀV⁻¹D)),        I_i = −½·∂² log|V|.
    """

    scores: Array  # (steps, clusters)
    information: Array  # (steps, steps, clusters)
    correlations: Array  # one step ahead and one back, as (2, steps, kinds)
    copies: Array

    @classmethod
    def at(cls, fit: RestrictedFit, blocks: Parts[Block]) -> ClusterScores:
        """Make one pass over the rows."""
        deviance, x = fit.deviance, fit.x
        A, unit = fit.equations
        whiten = np.diag(np.full(len(A), unit**-0.5))
        whiten[:-1, :-1] = np.linalg.inv(np.linalg.cholesky(A[:-1, :-1]))
        columns = fit.columns
        cells = CellMeans.of(blocks, len(x), lambda block: whiten @ columns(block))

        def terms(variances: Array) -> Array:
            """log|V| and the rest, as (2, clusters). A binary outcome's variance within cells is fixed."""
            own = variances[0]
            between = cells.each_cluster(own, variances[1:])
            within = np.array([cells.within_df * np.log(own), cells.own_squares / own])
            return between if deviance.binary else between + within

        def correlations(variances: Array) -> Array:
            return variances[1:].cumsum() / variances.sum()

        gamma = deviance.region.ratios(np.vstack([x, x + STEP * np.diag(np.minimum(x, 1))]))
        centre, *moved = np.insert(gamma, 0, 1, axis=1) * deviance.own_variance(gamma)[:, None]  # e, and then v
        steps = [one - centre for one in moved] + ([] if deviance.binary else [STEP * centre])
        information = np.zeros((len(steps), len(steps), len(cells.copies)))
        for (a, first), (b, second) in product(enumerate(steps), repeat=2):
            for i, j in product((1, -1), repeat=2):
                information[a, b] -= i * j * terms(centre + i * first + j * second)[0] / 8
        scores = [(terms(centre - step) - terms(centre + step)).sum(axis=0) / 4 for step in steps]
        ends = [[correlations(centre + sign * step) for step in steps] for sign in (1, -1)]
        return cls(np.array(scores), information, np.array(ends), cells.copies)

    def ratio(self, function: Callable[[Array], Array]) -> float:
        """Return R for a function of the correlations. One that is flat, being at its bound, has 1."""
        c = np.subtract(*function(self.correlations))
        if not c.any():
            return 1.0
        g = np.linalg.solve(self.information @ self.copies, c)
        shares = np.einsum("a,abi,b->i", g, self.information, g) * np.minimum(self.copies, 1) / (c @ g)
        return float(self.copies @ ((g @ self.scores) ** 2 / np.maximum(1 - shares, 1e-6)) / (c @ g))
