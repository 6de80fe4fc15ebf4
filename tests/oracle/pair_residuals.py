"""ORTH, ALR, Prentice, Lipsitz and the pairwise frailty estimator: Σ CᵀP⁻¹Q = 0."""

import numpy as np

from tests.oracle import pair_correlation
from tests.oracle.derivatives import complex_step
from tests.oracle.model import Model
from tests.oracle.working_models import implied_lambda


class PairResiduals(Model):
    def complete(self, theta):
        """Settle each cluster's λ at θ. Deleting a row leaves it as it is."""
        mode = self.config.get("lambda", "moment") if self.method == "orth" else 0.0
        self.estimated_lambda = self.moment_lambda(theta, mode) if mode in ("moment", "two-parameter") else None
        self.lambdas = {}
        for cluster in self.clusters:
            value = mode if self.estimated_lambda is None else self.estimated_lambda
            if isinstance(value, str):
                rho = self.rho(cluster, theta).mean() if cluster.n > 1 else 0
                value = implied_lambda(mode, cluster.n, self.mu(cluster, theta).mean(), rho)
            self.lambdas[cluster["id"][0]] = np.broadcast_to(value, 2)
        return theta

    def moment_lambda(self, theta, mode):
        def products(cluster):
            _, residual, variance = self.residuals(cluster, theta)
            return pair_correlation.product_sums(cluster, residual / np.sqrt(variance))

        sums = self.total(products)
        counts = self.total(lambda cluster: pair_correlation.product_sums(cluster, np.ones(len(cluster.pairs[0]))))
        return sums / counts if mode == "two-parameter" else sums.sum() / counts.sum()

    def residuals(self, cluster, theta, method=None):
        """The coefficients (c_j, c_k), Q and var(Q)."""
        (a, b), delta = cluster.ends(self.mu(cluster, theta)), self.delta(cluster, theta)
        d = a * (1 - a) * b * (1 - b) - (delta - a * b) ** 2
        orthogonal = delta * (1 - b) * (b - delta) / d, delta * (1 - a) * (a - delta) / d
        c = {"prentice": (b, a), "lipsitz": (0 * a, 0 * b)}.get(method or self.method, orthogonal)

        def residual(first, second):
            return first * second - delta - c[0] * (first - a) - c[1] * (second - b)

        outcomes = np.array([residual(1, 1), residual(1, 0), residual(0, 1), residual(0, 0)])
        return c, residual(*cluster.ends("y")), (self.cells(cluster, theta) * outcomes**2).sum(axis=0)

    def terms(self, cluster, theta):
        score, information = self.mean_terms(cluster, theta)
        c, residual, variance = self.residuals(cluster, theta)
        first, second = cluster.ends(complex_step(lambda point: self.mu(cluster, point), theta))
        slope = complex_step(lambda point: self.delta(cluster, point), theta)
        slope -= c[0][:, None] * first + c[1][:, None] * second  # B beside C
        sd = np.sqrt(variance)[:, None]
        weighted = pair_correlation.solve(cluster, *self.lambdas[cluster["id"][0]], slope[:, self.alpha] / sd) / sd
        score[self.alpha], information[self.alpha] = weighted.T @ residual, weighted.T @ slope
        return score, information
