"""The oracle at a given θ: how far that is from a root, its covariances, and its one-step deletions."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import linalg

from tests.oracle.derivatives import complex_step
from tests.oracle.frailty_likelihood import FrailtyLikelihood
from tests.oracle.gee2 import Gee2
from tests.oracle.moment_gee import MomentGee
from tests.oracle.pair_residuals import PairResiduals
from tests.oracle.pairwise_likelihood import PairwiseLikelihood
from tests.oracle.qls import Qls
from tests.oracle.yan_fine import YanFine

METHODS = {
    "pairwise-likelihood": PairwiseLikelihood,
    "gee2": Gee2,
    "gee": MomentGee,
    "yan-fine": YanFine,
    "qls": Qls,
    "frailty-ml": FrailtyLikelihood,
}


def model_for(config, frame, q):
    return METHODS.get(config.get("method"), PairResiduals)(config, frame, q)


def root_of(step, start, tolerance):
    """Where a scoring step is zero, by Broyden's method. Such a step's Jacobian is near −I, so it starts from that."""
    point, value, jacobian = np.array(start), step(start), -np.eye(len(start))
    for _ in range(60):
        if np.abs(value).max() < tolerance:
            return point
        move = -np.linalg.solve(jacobian, value)
        point = point + move
        value = step(point)
        jacobian += np.outer(value, move) / (move @ move)
    raise AssertionError(f"The oracle found no root. Its last step was {value}.")


class Solution:
    def __init__(self, model, theta):
        self.model, self.theta = model, model.complete(theta)
        self.weights = np.array([cluster.weight for cluster in model.clusters])
        self.scores, self.shares = map(np.array, zip(*(model.terms(c, theta) for c in model.clusters), strict=True))
        self.score, self.information = self.weights @ self.scores, np.tensordot(self.weights, self.shares, 1)
        self.step = np.linalg.solve(self.information, self.score)

    def sandwich(self, scores, directions=None):
        """On a boundary, θ moves along the columns of `directions` only."""
        free = np.eye(len(self.theta)) if directions is None else directions
        bread = free @ np.linalg.solve(free.T @ self.information @ free, free.T)
        return bread @ (scores.T * self.weights) @ scores @ bread.T

    @cached_property
    def robust(self):
        return self.sandwich(self.scores)

    @cached_property
    def model_based(self):
        if self.model.joint:
            return np.linalg.inv(self.information)
        beta, alpha = (self.information[np.ix_(block, block)] for block in (self.model.beta, self.model.alpha))
        if self.model.model_based_association:
            return linalg.block_diag(np.linalg.inv(beta), np.linalg.inv(alpha))
        return linalg.block_diag(np.linalg.inv(beta), self.robust[self.model.p :, self.model.p :])

    def corrected(self, kind):
        scores = self.scores.copy()
        for block in filter(len, self.model.blocks(self.theta)):
            square = np.ix_(block, block)
            for u, share in zip(scores, self.shares, strict=True):
                leverage = share[square] @ np.linalg.inv(self.information[square])
                if kind == "fay-graubard":
                    u[block] /= np.sqrt(1 - np.minimum(0.75, np.diag(leverage)))
                else:
                    rest = np.eye(len(block)) - leverage
                    u[block] = np.linalg.solve(rest if kind == "mancl-derouen" else linalg.sqrtm(rest).real, u[block])
        return self.sandwich(scores)

    def covariance(self, kind):
        return self.robust if kind == "robust" else self.model_based if kind == "model" else self.corrected(kind)

    @cached_property
    def roles(self):
        """The places in θ of the mean, the scale and the association. QLS has a first stage of two of them."""
        model = self.model
        mean = np.array([*model.beta, *getattr(model, "first_beta", [])], int)
        association = np.array([*model.alpha, *getattr(model, "first_alpha", [])], int)
        return mean, np.setdiff1d(range(len(self.theta)), [*mean, *association]), association

    @cached_property
    def to_observed(self):
        """J⁻¹L, in the part of θ where the observed slope J of the score is used."""
        model, matrix = self.model, np.eye(len(self.theta))
        is_curved = model.structure_name in ("ar1", "markov", "nested-ar1", "product") and not model.joint
        if model.method == "gee2" or is_curved:
            part = self.roles[2] if is_curved else np.arange(len(matrix))
            slopes = [self.score_after(-step) - self.score_after(step) for step in 1e-6 * matrix[part]]
            square = np.ix_(part, part)
            matrix[square] = np.linalg.solve(np.transpose(slopes)[part] / 2e-6, self.information[square])
        return matrix

    def score_after(self, step):
        model, theta = copy(self.model), self.theta + step
        if model.config.get("lambda") in ("beta-binomial", "morel-neerchal", "madsen"):  # such a λ follows θ
            model.complete(theta)
        return model.total(lambda cluster: model.terms(cluster, theta)[0])

    def log_scale_slope(self, cluster):
        """(rows, size of θ)"""
        scale = self.roles[1]
        if self.model.method == "yan-fine":
            return complex_step(lambda point: np.log(self.model.phi(cluster, point)), self.theta)
        return np.tile(np.eye(len(self.theta))[scale].T @ (1 / self.theta[scale]), (cluster.n, 1))

    def one_step(self, score, share, log_scale_slope):
        """The changes in β and α, by the steps of "Deletion diagnostics" in docs/methods.md."""
        model, L, (mean, scale, association) = self.model, self.information, self.roles
        left = L - share
        if not model.joint:  # β is solved for alone, and φ reaches α as it does in the whole study
            left[np.ix_(mean, association)] = 0
            own, across = np.ix_(association, association), np.ix_(association, scale)
            left[across] = left[own] @ np.linalg.solve(L[own], L[across])
        change = self.to_observed @ np.linalg.solve(left, score)
        if model.method != "qls":
            change[model.alpha] /= 1 - log_scale_slope @ change
        return change[: model.p + model.q]

    def leverages(self, share):
        squares = [np.ix_(block, block) for block in (self.model.beta, self.model.alpha)]
        return [np.trace(np.linalg.solve(self.information[square], share[square])) for square in squares]

    def without_each_cluster(self):
        slopes = [self.log_scale_slope(cluster).mean(axis=0) for cluster in self.model.clusters]
        changes = np.array(list(map(self.one_step, self.scores, self.shares, slopes)))
        return changes, np.array(list(map(self.leverages, self.shares)))

    def without_row(self, number, place):
        cluster, score, share = self.model.clusters[number], self.scores[number], self.shares[number]
        left = self.model.terms(cluster.without(place), self.theta) if cluster.n > 1 else (0, 0)
        lost = share - left[1]
        if self.model.method not in ("qls", "gee2", "pairwise-likelihood", "frailty-ml"):  # the others' closed form
            lost[self.model.p :, self.model.beta] = 0
        return self.one_step(score - left[0], lost, self.log_scale_slope(cluster)[place])

    def cook(self, changes, covariance):
        """(units, 3), for β, α and both."""
        distances = []
        for block in (self.model.beta, self.model.alpha, np.arange(self.model.p + self.model.q)):
            d = changes[:, block]
            squares = (d * np.linalg.solve(covariance[np.ix_(block, block)], d.T).T).sum(axis=1)
            distances.append(squares / len(block) if len(block) else squares * np.nan)
        return np.transpose(distances)
