"""Firth's penalty: ½ Σ ℓ·s in the equations, and E in the sandwich, from each cluster's whole hat matrix."""

from copy import copy

import numpy as np

from tests.oracle import links, pair_correlation
from tests.oracle.derivatives import complex_step
from tests.oracle.moment_gee import MomentGee, scale_equation
from tests.oracle.pair_residuals import PairResiduals
from tests.oracle.solution import Solution


class PenalizedGee(MomentGee):
    """θ ends with φ̂, which only counts use, and only where it is above 1."""

    def phi(self, theta):
        return theta[-1] if self.family == "poisson" and theta[-1].real > 1 else 1.0

    def terms(self, cluster, theta):
        score, information = self.mean_terms(cluster, theta, self.phi(theta))
        kinds, z = self.governed(cluster)
        by_kind = self.structure_name is not None
        share = kinds @ (1 / self.pair_counts) if by_kind else np.diag(z @ np.linalg.solve(self.products, z.T))

        def moments(point):
            products = np.multiply(*cluster.ends(self.pearson(cluster, point))) / self.phi(point)
            for_alpha = z.T @ (products - (1 - self.p * share) * (z @ point[self.alpha]))
            return np.append(for_alpha, scale_equation(self, cluster, point, point[-1]))

        score[self.p :], information[self.p :] = moments(theta), -complex_step(moments, theta)
        return score, information


def of_rows(model, cluster, theta, information):
    """ℓ, and s as (rows, p). The bracket is the slope of log(μ′²/h), by a difference of fourth order."""
    d = complex_step(lambda point: model.mu(cluster, point), theta)[:, model.beta]
    v = model.v(cluster, theta, model.phi(theta) if model.method == "gee" else 1.0)
    hat = d @ np.linalg.solve(information[np.ix_(model.beta, model.beta)], d.T) @ np.linalg.inv(v)

    def log_weight(shift):
        mu = links.MEANS[model.mean_link](cluster["design"] @ theta[model.beta] + cluster["offset"] + shift + 1e-30j)
        return np.log((mu.imag * 1e30) ** 2 / links.VARIANCES[model.family](mu.real))

    bracket = (8 * (log_weight(1e-3) - log_weight(-1e-3)) - log_weight(2e-3) + log_weight(-2e-3)) / 12e-3
    return np.diag(hat), bracket[:, None] * cluster["design"]


def of_pairs(model, cluster, theta, information):
    """ℓ, and s as (pairs, q)."""
    c = complex_step(lambda point: model.delta(cluster, point), theta)[:, model.alpha]
    v = model.residuals(cluster, theta)[2][:, None]
    weighted = pair_correlation.solve(cluster, *model.lambdas[cluster["id"][0]], c / np.sqrt(v)) / np.sqrt(v)
    hat = c @ np.linalg.solve(information[np.ix_(model.alpha, model.alpha)], weighted.T)
    return np.diag(hat), v * (np.array([1, -1, -1, 1]) @ model.cells(cluster, theta) ** -2.0)[:, None] * c


class PenalizedSolution(Solution):
    def __init__(self, model, theta):
        super().__init__(model, theta)
        self.penalty, self.middle = np.zeros(len(theta)), np.zeros_like(self.information)
        for cluster in model.clusters:
            has_pairs = model.method != "gee" and model.q and cluster.n > 1
            for block, terms in [(model.beta, of_rows), (model.alpha, of_pairs)][: 2 if has_pairs else 1]:
                leverage, s = terms(model, cluster, theta, self.information)
                self.penalty[block] += cluster.weight * leverage @ s / 2
                self.middle[np.ix_(block, block)] += cluster.weight * (s.T * np.maximum(leverage, 0)) @ s / 2
        self.step = np.linalg.solve(self.information, self.score + self.penalty)

    def sandwich(self, scores, directions=None):
        bread = np.linalg.inv(self.information)
        return super().sandwich(scores) + bread @ self.middle @ bread.T

    def log_scale_slope(self, cluster):
        return super().log_scale_slope(cluster) * (self.model.method == "gee" and self.model.phi(self.theta) > 1)

    def score_after(self, step):
        moved = PenalizedSolution(copy(self.model), self.theta + step)
        return moved.score + moved.penalty


def penalized_at(result, config, frame):
    """The oracle, evaluated at the result's estimates."""
    theta = result.coefficients.estimate.to_numpy()
    q = int((result.coefficients.block == "association").sum())
    if config["method"] != "gee":
        return PenalizedSolution(PairResiduals(config, frame, q), theta)
    model = PenalizedGee(config, frame, q)
    phi = model.total(lambda cluster: (model.pearson(cluster, theta) ** 2).sum()) / (model.rows - model.p)
    return PenalizedSolution(model, np.append(theta, phi))
