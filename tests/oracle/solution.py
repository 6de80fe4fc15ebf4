"""The oracle at a given θ: how far that is from a root, its covariances, and its one-step deletions."""

from functools import cached_property

import numpy as np
from scipy import linalg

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

    def one_step(self, score, share):
        """The changes in β and α, and their two leverages. In QLS the outcomes reach α through stage one's a."""
        model, changes, leverages = self.model, [], []
        for block, helpers in ((model.beta, []), (model.alpha, getattr(model, "first_alpha", []))):
            system, size = np.array([*block, *helpers], int), len(block)
            whole, own = self.information[np.ix_(system, system)], share[np.ix_(system, system)]
            changes.append(np.linalg.solve(whole - own, score[system])[:size])
            leverages.append(np.trace(np.linalg.solve(whole, own)[:size, :size]))
        return np.concatenate(changes), leverages

    def without_row(self, number, place):
        cluster, score, share = self.model.clusters[number], self.scores[number], self.shares[number]
        left = self.model.terms(cluster.without(place), self.theta) if cluster.n > 1 else (0, 0)
        return self.one_step(score - left[0], share - left[1])[0]

    def cook(self, changes, covariance):
        """(units, 3), for β, α and both."""
        distances = []
        for block in (self.model.beta, self.model.alpha, np.arange(self.model.p + self.model.q)):
            d = changes[:, block]
            squares = (d * np.linalg.solve(covariance[np.ix_(block, block)], d.T).T).sum(axis=1)
            distances.append(squares / len(block) if len(block) else squares * np.nan)
        return np.transpose(distances)
