"""Yan and Fine's equations for the mean, the correlation and the scale. θ ends with γ."""

import numpy as np

from tests.oracle.derivatives import complex_step
from tests.oracle.links import MEANS
from tests.oracle.model import Model


class YanFine(Model):
    model_based_association = False

    def complete(self, theta):
        precision = self.total(lambda cluster: self.row_weights(cluster) @ cluster["precision"])
        self.mean_precision = precision / self.total(lambda cluster: self.row_weights(cluster).sum())
        return theta

    def phi(self, cluster, theta):
        link = self.config.get("scale", {}).get("link", "identity")
        return MEANS[link](cluster["scale design"] @ theta[self.p + self.q :])

    def row_weights(self, cluster):
        return np.ones(cluster.n)

    def pair_weights(self, cluster):
        return np.ones(len(cluster.pairs[0]))

    def shift(self, cluster, theta):
        """What a bias correction adds to the rows' residuals and the pairs'."""
        return 0

    def terms(self, cluster, theta):
        """As geepack has them: precision weights multiply the equations, and the scale is φ over their average."""
        w = cluster["precision"]

        def residuals(point):
            r, phi = self.pearson(cluster, point) / np.sqrt(w), self.phi(cluster, point) / self.mean_precision
            return np.concatenate([r**2 - phi, np.multiply(*cluster.ends(r / np.sqrt(phi))) - self.rho(cluster, point)])

        phi = self.phi(cluster, theta)
        score, information = self.mean_terms(cluster, theta, phi)
        for_scale = complex_step(lambda point: self.phi(cluster, point), theta) / phi[:, None]
        left = np.vstack([for_scale, complex_step(lambda point: self.rho(cluster, point), theta)]).T
        left = left * np.append(
            w * self.row_weights(cluster), np.multiply(*cluster.ends(w)) * self.pair_weights(cluster)
        )
        score = score + left @ (residuals(theta) + self.shift(cluster, theta))
        return score, information - left @ complex_step(residuals, theta)
