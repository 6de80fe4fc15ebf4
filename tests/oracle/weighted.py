"""The weighted equations, U_β = Σ DᵀV⁻¹Ω(y − μ) and U_α = Σ CᵀP⁻¹Ω₂Q, and the sandwiches that go with them.

Each cluster has its rows' weights in the column `omega`. A pair takes the weight of its later row.
"""

from functools import cached_property

import numpy as np
from scipy import special

from tests.oracle import pair_correlation
from tests.oracle.derivatives import complex_step
from tests.oracle.moment_gee import MomentGee
from tests.oracle.pair_residuals import PairResiduals
from tests.oracle.solution import Solution
from tests.oracle.yan_fine import YanFine


def later_rows(cluster):
    j, k = cluster.pairs
    return np.where(cluster["time"][j] > cluster["time"][k], j, k)


def pair_weights(cluster):
    return cluster["omega"][later_rows(cluster)]


class Weighted:
    def mean_terms(self, cluster, theta, phi=1.0):
        d = complex_step(lambda point: self.mu(cluster, point), theta)
        left = d.T @ np.linalg.inv(self.v(cluster, theta, phi)) @ np.diag(cluster["omega"])
        return left @ (cluster["y"] - self.mu(cluster, theta)), left @ d


class WeightedPairResiduals(Weighted, PairResiduals):
    def moment_lambda(self, theta, mode):
        """A product of two pairs, and its count, carry the weight of the latest of their rows."""

        def sums_and_counts(cluster):
            _, residual, variance = self.residuals(cluster, theta)
            e, later = residual / np.sqrt(variance), later_rows(cluster)
            time = cluster["time"][later]
            weight = cluster["omega"][np.where(time[:, None] > time, later[:, None], later)]
            kinds = [weight * (pair_correlation.rows_in_common(cluster) == common) for common in (1, 0)]
            return np.array([[e @ kind @ e, kind.sum()] for kind in kinds]).T

        sums, counts = self.total(sums_and_counts)
        return sums / counts if mode == "two-parameter" else sums.sum() / counts.sum()

    def terms(self, cluster, theta):
        score, information = self.mean_terms(cluster, theta)
        c, residual, variance = self.residuals(cluster, theta)
        first, second = cluster.ends(complex_step(lambda point: self.mu(cluster, point), theta))
        slope = complex_step(lambda point: self.delta(cluster, point), theta)
        slope -= c[0][:, None] * first + c[1][:, None] * second
        sd = np.sqrt(variance)[:, None]
        solved = pair_correlation.dense_solve(cluster, *self.lambdas[cluster["id"][0]], slope[:, self.alpha] / sd) / sd
        left = solved.T @ np.diag(pair_weights(cluster))
        score[self.alpha], information[self.alpha] = left @ residual, left @ slope
        return score, information


class WeightedGee(Weighted, MomentGee):
    def complete(self, theta):
        self.rows = self.total(lambda cluster: cluster["omega"].sum())
        self.pair_counts = self.total(lambda cluster: pair_weights(cluster) @ self.governed(cluster)[0])
        return theta

    def terms(self, cluster, theta):
        score, information = self.mean_terms(cluster, theta, 1.0 if self.family == "binomial" else theta[-1])
        kinds, z = self.governed(cluster)
        share = kinds @ (1 - self.p / self.pair_counts)

        def moments(point):
            r, phi = self.pearson(cluster, point), point[-1]
            products = np.multiply(*cluster.ends(r)) / phi
            for_alpha = z.T @ (pair_weights(cluster) * (products - share * (z @ point[self.alpha])))
            return np.append(for_alpha, cluster["omega"] @ (r**2 - phi * (1 - self.p / self.rows)))

        score[self.p :], information[self.p :] = moments(theta), -complex_step(moments, theta)
        return score, information


class WeightedYanFine(Weighted, YanFine):
    def row_weights(self, cluster):
        return cluster["omega"]

    def pair_weights(self, cluster):
        return pair_weights(cluster)


def weighted_model(config, frame, q):
    kind = {"gee": WeightedGee, "yan-fine": WeightedYanFine}.get(config.get("method"), WeightedPairResiduals)
    return kind(config, frame, q)


class Staying:
    """The logistic regression of being seen, on an intercept, the previous outcome and the arm.

    `planned` has a row for every id at every time, and its outcome is NaN where that was not seen.
    """

    def __init__(self, planned, outcome, copies=None):
        self.frame = planned.sort_values(["id", "time"])
        previous = self.frame.groupby("id")[outcome].shift()
        self.seen, self.at_risk = self.frame[outcome].notna(), previous.notna()
        z = np.column_stack([np.ones(len(previous)), previous.fillna(0), self.frame.arm]) * self.at_risk.values[:, None]
        w = self.frame[copies].to_numpy() if copies else 1

        self.gamma, seen, ids = np.zeros(3), self.seen.to_numpy(), self.frame.id.to_numpy()
        for _ in range(30):
            self.p = special.expit(z @ self.gamma)
            self.information = (z.T * (w * self.p * (1 - self.p))) @ z
            by_row = z * (seen - self.p)[:, None]
            self.gamma += np.linalg.solve(self.information, (by_row.T * w).sum(axis=1))
        self.scores = np.array([by_row[ids == one].sum(axis=0) for one in np.unique(ids)])

    def omega(self, weighting):
        """Each planned row's weight, by the frame's index."""
        chance = self.seen * self.p + ~self.seen * (1 - self.p)
        by_cluster = chance.where(self.at_risk, 1).groupby(self.frame.id)
        return self.seen / (by_cluster.transform("prod") if weighting == "cluster" else by_cluster.cumprod())


class DropoutSolution(Solution):
    """Each u gives way to u − (Σw·usᵀ)(Σw·ssᵀ)⁻¹s, where s is the cluster's score in the model of staying."""

    def __init__(self, model, theta, staying):
        super().__init__(model, theta)
        self.staying = staying

    def sandwich(self, scores, directions=None):
        """`scores` may be corrected for leverage, and s never is."""
        u, s, w = scores, self.staying.scores, self.weights
        return super().sandwich(u - s @ np.linalg.solve((s.T * w) @ s, (s.T * w) @ u))


class SurveySolution(Solution):
    """The middle is Σ_h K_h/(K_h − 1)·Σ(u − ū_h)(u − ū_h)ᵀ. A sampled cluster with no rows has u = 0."""

    def __init__(self, model, theta, strata):
        """`strata` maps the id of every sampled cluster to its stratum."""
        super().__init__(model, theta)
        self.strata = strata

    @cached_property
    def robust(self):
        scores = {cluster["id"][0]: u for cluster, u in zip(self.model.clusters, self.scores, strict=True)}
        middle = 0
        for stratum in set(self.strata.values()):
            u = np.array([scores.get(one, 0 * self.theta) for one, own in self.strata.items() if own == stratum])
            middle += len(u) * np.cov(u.T)
        bread = np.linalg.inv(self.information)
        return bread @ middle @ bread.T
