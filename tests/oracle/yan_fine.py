"""Yan and Fine's equations for the mean, the correlation and the scale. θ ends with γ."""

import numpy as np

from tests.oracle.derivatives import complex_step
from tests.oracle.links import MEANS
from tests.oracle.model import Model


class YanFine(Model):
    model_based_association = False

    def complete(self, theta):
        return theta

    def phi(self, cluster, theta):
        link = self.config.get("scale", {}).get("link", "identity")
        return MEANS[link](cluster["scale design"] @ theta[self.p + self.q :])

    def terms(self, cluster, theta):
        def residuals(point):
            r, phi = self.pearson(cluster, point), self.phi(cluster, point)
            return np.concatenate([r**2 - phi, np.multiply(*cluster.ends(r / np.sqrt(phi))) - self.rho(cluster, point)])

        phi = self.phi(cluster, theta)
        score, information = self.mean_terms(cluster, theta, phi)
        for_scale = complex_step(lambda point: self.phi(cluster, point), theta) / phi[:, None]
        weights = np.vstack([for_scale, complex_step(lambda point: self.rho(cluster, point), theta)]).T
        return score + weights @ residuals(theta), information - weights @ complex_step(residuals, theta)
