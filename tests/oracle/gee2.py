"""Second-order GEE: Σ GᵀΣ⁻¹f = 0. For an outcome that is not binary, θ ends with φ."""

import numpy as np
from scipy import linalg

from tests.oracle import zero_contrasts
from tests.oracle.derivatives import complex_step
from tests.oracle.model import Model


class Gee2(Model):
    joint = True

    def complete(self, theta):
        return theta

    def terms(self, cluster, theta):
        working = self.config.get("higher_moments", "zero-contrasts")
        f, g, sigma = (self._raw if working == "zero-contrasts" else self._centred)(cluster, theta)
        weighted = np.linalg.solve(sigma, g).T
        return weighted @ f, weighted @ g

    def _raw(self, cluster, theta):
        def expected(point):
            return np.concatenate([self.mu(cluster, point), self.delta(cluster, point)])

        observed = np.concatenate([cluster["y"], np.multiply(*cluster.ends("y"))])
        sigma = zero_contrasts.covariance(self.mu(cluster, theta), self.delta(cluster, theta))
        return observed - expected(theta), complex_step(expected, theta), sigma

    def _centred(self, cluster, theta):
        binary = self.family == "binomial"
        j, k = np.triu_indices(cluster.n, 1 if binary else 0)

        def covariance(point):
            return self.v(cluster, point, 1.0 if binary else point[-1])

        mu, v = self.mu(cluster, theta), covariance(theta)
        residual = cluster["y"] - mu
        fourth = v[np.ix_(j, j)] * v[np.ix_(k, k)] + v[np.ix_(j, k)] * v[np.ix_(k, j)]
        if self.config["higher_moments"] == "independence" and binary:
            products = np.array([(first - mu[j]) * (second - mu[k]) for first in (1, 0) for second in (1, 0)])
            fourth = np.diag((self.cells(cluster, theta) * (products - v[j, k]) ** 2).sum(axis=0))
        elif self.config["higher_moments"] == "independence":
            fourth = np.diag(np.diag(fourth))
        g = complex_step(lambda point: np.concatenate([self.mu(cluster, point), covariance(point)[j, k]]), theta)
        return np.concatenate([residual, residual[j] * residual[k] - v[j, k]]), g, linalg.block_diag(v, fourth)
