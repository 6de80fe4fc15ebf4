"""Quasi-least squares. θ is (β, α, φ, stage one's β, stage one's a)."""

from functools import cache

import numpy as np

from tests.oracle.derivatives import complex_step, differences
from tests.oracle.model import Model
from tests.oracle.moment_gee import scale_equation


class Qls(Model):
    model_based_association = False

    def complete(self, theta):
        self.scale = self.p + self.q
        self.first = np.arange(self.scale + 1, len(theta))
        self.first_beta, self.first_alpha = self.first[: self.p], self.first[self.p :]
        return theta

    def blocks(self, theta):
        return [self.beta, self.alpha, np.array([self.scale]), self.first_beta, self.first_alpha]

    def _correlation(self, cluster, alpha):
        return cluster.matrix(self.structure(cluster, alpha), 1.0)

    def _equations(self, cluster, theta, inverse_slopes):
        """For α, φ and a. Stage one's is the slope of −rᵀR(a)⁻¹r, and stage two's its expectation."""
        slopes, r = inverse_slopes(*theta[self.first_alpha]), self.pearson(cluster, theta[self.first])
        two, one = np.einsum("jki,jk->i", slopes, self._correlation(cluster, theta[self.alpha])), -r @ (r @ slopes)
        return np.concatenate([two, [scale_equation(self, cluster, theta, theta[self.scale])], one])

    def terms(self, cluster, theta):
        @cache  # most of the differences leave a as it is
        def inverse_slopes(*a):
            return complex_step(lambda point: np.linalg.inv(self._correlation(cluster, point)), np.array(a))

        score, information = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        phi = 1.0 if self.family == "binomial" else theta[self.scale]
        for stage in (np.arange(self.scale), self.first):
            score[stage], information[np.ix_(stage, stage)] = self.mean_terms(cluster, theta[stage], phi)
        rest = [*self.alpha, self.scale, *self.first_alpha]
        score[rest] = self._equations(cluster, theta, inverse_slopes)
        information[rest] = -differences(lambda point: self._equations(cluster, point, inverse_slopes), theta)
        return score, information
