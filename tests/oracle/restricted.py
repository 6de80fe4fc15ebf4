"""The restricted likelihood, its profile interval and the design-effect weights, with every matrix formed."""

from functools import cached_property
from itertools import product

import numpy as np
from scipy import linalg, optimize, stats

from tests.oracle.derivatives import complex_step
from tests.oracle.model import Model
from tests.oracle.pair_residuals import PairResiduals
from tests.oracle.yan_fine import YanFine


def shared(cluster, config):
    """For each level from the cluster in, the matrix that marks the rows which share it."""
    matrices = [np.ones((cluster.n, cluster.n))]
    for column in np.atleast_1d(config["association"].get("within", [])):
        matrices.append(matrices[-1] * (cluster[column] == cluster[column][:, None]))
    return np.array(matrices)


class Restricted(Model):
    """A measurement's V is over the rows. A binary outcome's is over the cells' means, beside a fixed W."""

    def __init__(self, config, frame, q, beta, scale=lambda _: 1):
        super().__init__(config, frame, q)
        self.binary, self.scale = self.family == "binomial", scale
        self.rho, beta = np.full(q, 0.1), np.array(beta, float)
        for _ in range(60):
            self.hold(beta)
            options = {"xatol": 1e-9, "fatol": 1e-12}
            self.rho = optimize.minimize(self.deviance, self.rho, method="Nelder-Mead", options=options).x
            a = self.products(self.rho)[1]
            beta += (step := np.linalg.solve(a[:-1, :-1], a[:-1, -1]))
            if np.abs(step).max() < 1e-7:
                return
        raise AssertionError("The oracle's restricted likelihood found no solution.")

    def hold(self, beta):
        """Each cluster's Z, and the matrices of which V is a sum: a row's own, and then each level's."""
        self.held, self.within = [], 0
        for cluster in self.clusters:
            d = complex_step(lambda point, cluster=cluster: self.mu(cluster, point), beta)
            z = np.column_stack([d, cluster["y"] - self.mu(cluster, beta)])
            z /= np.sqrt(self.h(cluster, beta) * self.scale(cluster))[:, None]
            parts = np.array([np.eye(cluster.n), *shared(cluster, self.config)])
            if self.binary:
                cells = np.unique(parts[-1], axis=0)
                average = cells / cells.sum(axis=1, keepdims=True)
                self.within += cluster.weight * z.T @ (z - cells.T @ average @ z)
                z, parts = average @ z, average @ parts @ average.T
            self.held.append((cluster.weight, z, parts))

    @staticmethod
    def variances(rho):
        return np.array([1 - rho[-1], *np.diff(rho, prepend=0)])

    def products(self, rho):
        log_determinant, a = 0, self.within
        for weight, z, parts in self.held:
            root = np.linalg.cholesky(np.tensordot(self.variances(rho), parts, 1))
            white = linalg.solve_triangular(root, z, lower=True, check_finite=False)
            log_determinant, a = (
                log_determinant + 2 * weight * np.log(np.diag(root)).sum(),
                a + weight * white.T @ white,
            )
        return log_determinant, a

    def deviance(self, rho):
        try:
            log_determinant, a = self.products(rho)
        except np.linalg.LinAlgError:
            return 1e12
        q = np.linalg.det(a) / np.linalg.det(a[:-1, :-1])
        return (
            log_determinant
            + np.linalg.slogdet(a[:-1, :-1])[1]
            + (q if self.binary else (self.rows - self.p) * np.log(q))
        )

    @cached_property
    def by_cluster(self):
        """The restricted scores and the informations, for ρ and for any log φ."""
        a = self.products(self.rho)[1]
        phi = 1 if self.binary else a[-1, -1] / (self.rows - self.p)
        slopes = [self.variances(self.rho + row) - self.variances(self.rho) for row in np.eye(self.q)]
        slopes += [] if self.binary else [self.variances(self.rho)]
        middle = linalg.block_diag(np.linalg.inv(a[:-1, :-1]), 1 / phi)
        scores, informations = [], []
        for _, z, parts in self.held:
            inverse = np.linalg.inv(np.tensordot(self.variances(self.rho), parts, 1))
            each = [inverse @ np.tensordot(slope, parts, 1) for slope in slopes]
            scores.append([(np.trace(middle @ z.T @ one @ inverse @ z) - np.trace(one)) / 2 for one in each])
            informations.append([[np.trace(one @ other) / 2 for one in each] for other in each])
        return np.array([held[0] for held in self.held]), np.array(scores), np.array(informations)

    def ratio(self, gradient):
        copies, scores, informations = self.by_cluster
        c = np.append(gradient, [] if self.binary else [0])
        g = np.linalg.solve(np.tensordot(copies, informations, 1), c)
        return copies @ ((scores @ g) ** 2 / (1 - g @ informations @ g / (c @ g))) / (c @ g)

    def t(self, gradient, on_hypothesis, span=0.4):
        """|t| for a hypothesis, given as the correlations that have it when the first is moved by some amount."""
        least = self.deviance(on_hypothesis(0))
        if self.q > 1:
            moves = min(
                product(np.linspace(-span, span, 9), repeat=self.q - 1),
                key=lambda x: self.deviance(on_hypothesis(np.array(x))),
            )
            options = {"xatol": 1e-5, "fatol": 1e-9}
            least = optimize.minimize(
                lambda x: self.deviance(on_hypothesis(x)), moves, method="Nelder-Mead", options=options
            ).fun
        return np.sqrt((least - self.deviance(self.rho)) / max(1, self.ratio(gradient)))

    def t_of_kind(self, kind, value):
        others = np.delete(self.rho, kind)
        return self.t(np.eye(self.q)[kind], lambda moves: np.insert(others + moves, kind, value))

    def critical(self, level):
        return stats.t.ppf((1 + level) / 2, self.total(lambda _: 1) + 40)


class DesignEffect:
    """A pair has the weight a_j·a_k."""

    def __init__(self, config, frame, q, rho_within):
        cell = [config["cluster"], *np.atleast_1d(config["association"].get("within", []))]
        super().__init__(config, frame.assign(**{"cell size": frame.groupby(cell)[cell[0]].transform("size")}), q)
        self.rho_within = rho_within

    def pair_weights(self, cluster):
        """A deleted row leaves the others' weights as they are, so the cells' sizes are a column."""
        sizes = cluster["cell size"]
        return np.multiply(*cluster.ends(1 / (1 + (sizes - 1) * max(self.rho_within, 0))))


class WeightedPairResiduals(DesignEffect, PairResiduals):
    model_based_association = False

    def residuals(self, cluster, theta, method=None):
        c, residual, variance = super().residuals(cluster, theta, method)
        return c, residual, variance / self.pair_weights(cluster)


class WeightedYanFine(DesignEffect, YanFine):
    pass
