"""The corrections for few clusters, with every matrix formed and every copy of a cluster written out."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg, stats

from tests.oracle import links, pair_correlation
from tests.oracle.derivatives import complex_step, differences
from tests.oracle.pair_residuals import PairResiduals
from tests.oracle.solution import Solution, root_of
from tests.oracle.yan_fine import YanFine


class BiasCorrected(PairResiduals):
    """Σ CᵀP⁻¹(Q + shift) = 0."""

    def complete(self, theta):
        self.l11 = self.total(lambda cluster: self.mean_terms(cluster, theta)[1])[: self.p, : self.p]
        return super().complete(theta)

    def d(self, cluster, theta):
        return complex_step(lambda point: self.mu(cluster, point), theta)[:, self.beta]

    def omega(self, cluster, theta):
        d = self.d(cluster, theta)
        return d @ np.linalg.solve(self.l11, d.T)

    def shift(self, cluster, theta):
        if self.config["bias_correction"] == "maee":
            u, own = self.mean_terms(cluster, theta)
            f = self.d(cluster, theta) @ np.linalg.solve(self.l11 - own[: self.p, : self.p], u[: self.p])
            (f_j, f_k), (r_j, r_k) = cluster.ends(f), cluster.ends(cluster["y"] - self.mu(cluster, theta))
            return (f_j * r_k + r_j * f_k) / 2
        zeta, (a, b) = self.zeta(cluster, theta), cluster.ends(self.mu(cluster, theta))

        def delta(move):
            return links.both_one(self.link, zeta, a + move[0], b + move[1])

        second = differences(lambda move: complex_step(delta, move), np.zeros(2))
        omega = self.omega(cluster, theta)
        omega_jj, omega_kk = cluster.ends(np.diag(omega))
        return second[:, 0, 1] * omega[cluster.pairs] + (second[:, 0, 0] * omega_jj + second[:, 1, 1] * omega_kk) / 2

    def pair_weights(self, cluster, theta):
        """CᵀP⁻¹, as (q, m)."""
        sd = np.sqrt(self.residuals(cluster, theta)[2])[:, None]
        slope = complex_step(lambda point: self.delta(cluster, point), theta)[:, self.alpha]
        return (pair_correlation.solve(cluster, *self.lambdas[cluster["id"][0]], slope / sd) / sd).T

    def terms(self, cluster, theta):
        score, information = super().terms(cluster, theta)
        if cluster.n > 1:
            score[self.alpha] += self.pair_weights(cluster, theta) @ self.shift(cluster, theta)
        return score, information


class CorrectedYanFine(YanFine):
    """Every product of two residuals, and every square, gains (f_j·r_k + r_j·f_k)/2. L gains only its slope in γ."""

    def complete(self, theta):
        theta = super().complete(theta)
        self.l11 = self.total(lambda cluster: self.own_terms(cluster, theta)[1])
        self.moved = {cluster["id"][0]: self.change(cluster, theta) for cluster in self.clusters}
        return theta

    def terms(self, cluster, theta):
        """The pairs' shifts are over √(φ_j·φ_k), so they fall as the scale rises."""
        score, information = super().terms(cluster, theta)
        slope = complex_step(lambda point: self.rho(cluster, point), theta).T * np.multiply(*cluster.ends("precision"))
        log_phi = complex_step(lambda point: np.log(self.phi(cluster, point)), theta)
        d = complex_step(lambda point: self.mu(cluster, point), theta)[:, self.beta]
        f = d @ self.moved[cluster["id"][0]] / np.sqrt(self.h(cluster, theta))
        unit = np.sqrt(self.phi(cluster, theta) * cluster["precision"] / self.mean_precision)
        (f_j, f_k), (e_j, e_k) = cluster.ends(f / unit), cluster.ends(self.pearson(cluster, theta) / unit)
        at_j, at_k = cluster.ends(log_phi)
        return score, information + slope @ ((f_j * e_k)[:, None] * at_j + (e_j * f_k)[:, None] * at_k) / 2

    def own_terms(self, cluster, theta):
        u, own = self.mean_terms(cluster, theta, self.phi(cluster, theta))
        return u[: self.p], own[: self.p, : self.p]

    def change(self, cluster, theta):
        u, own = self.own_terms(cluster, theta)
        return np.linalg.solve(self.l11 - own, u)

    def shift(self, cluster, theta):
        d = complex_step(lambda point: self.mu(cluster, point), theta)[:, self.beta]
        f, r = d @ self.moved[cluster["id"][0]], cluster["y"] - self.mu(cluster, theta)
        sd = np.sqrt(self.h(cluster, theta) * cluster["precision"])
        shift = (np.outer(f, r) + np.outer(r, f)) / 2 / np.outer(sd, sd)
        root = np.sqrt(self.phi(cluster, theta) / self.mean_precision)
        return np.append(np.diag(shift), (shift / np.outer(root, root))[cluster.pairs])


@lru_cache(maxsize=1)
def _adjustments(solution, power):
    """L₁₁, and for each copy of each cluster its share of that and (I − L₁₁⁻ᵀ·shareᵀ) to the minus `power`."""
    beta = np.ix_(solution.model.beta, solution.model.beta)
    whole, shares = solution.information[beta], [share[beta] for share in solution.shares]
    rests = [np.eye(len(whole)) - np.linalg.solve(whole.T, share.T) for share in shares]
    powers = [linalg.fractional_matrix_power(rest, -power).real for rest in rests]
    return whole, *(np.repeat(each, solution.weights.astype(int), axis=0) for each in (shares, powers))


def _g_and_h(solution, contrasts, power):
    """g_i and h_i of each copy of each cluster, as (copies, p, contrasts)."""
    whole, shares, powers = _adjustments(solution, power)
    g = powers @ np.linalg.solve(whole.T, contrasts.T)
    return g, shares.swapaxes(1, 2) @ g, whole


def _g_matrices(solution, contrasts, power):
    """G for each two contrasts, as (contrasts, contrasts, copies, copies)."""
    g, h, whole = _g_and_h(solution, contrasts, power)
    own = np.einsum("ips,ipt->sti", g, h)[..., None] * np.eye(len(g))
    return own - np.einsum("ips,pq,jqt->stij", h, np.linalg.inv(whole), h)


def satterthwaite_df(solution, contrast, power):
    """Bell and McCaffrey's (tr G)²/ΣG²."""
    g = _g_matrices(solution, contrast[None], power)[0, 0]
    return np.trace(g) ** 2 / (g**2).sum()


def hotelling_df(solution, contrasts, power):
    """k(k + 1) over the summed variances of the standardized sandwich's entries, under normal scores."""
    expected = np.trace(_g_matrices(solution, contrasts, power), axis1=2, axis2=3)
    expected = (expected + expected.T) / 2
    g = _g_matrices(solution, linalg.fractional_matrix_power(expected, -0.5).real @ contrasts, power)
    variances = np.einsum("stij,tsij->st", g, g) + np.einsum("ssij,ttij->st", g, g)
    return len(contrasts) * (len(contrasts) + 1) / variances.sum()


class ScoreInterval:
    """The limits for one α_k, by solving their equations outright."""

    def __init__(self, config, frame, q, k, start):
        config = config | {"method": "orth", "lambda": "beta-binomial", "bias_correction": "curvature"}
        self.model, self.k, self.start = BiasCorrected(config, frame, q), k, start
        self.clusters = self.model.total(lambda cluster: 1)

    def steps(self, theta):
        """The solution, with L₁₁⁻¹U_β and u."""
        at, model = Solution(self.model, theta), self.model
        return at, *(np.linalg.solve(at.information[np.ix_(b, b)], at.score[b]) for b in (model.beta, model.alpha))

    def held(self, at):
        """What is taken at the solution alone: each cluster with its w, each pair's o_j·o_k, and its J."""
        model, theta, found = self.model, self.model.complete(at.theta), []
        for cluster in (cluster for cluster in model.clusters if cluster.n > 1):
            w = np.linalg.solve(at.information[np.ix_(model.alpha, model.alpha)], model.pair_weights(cluster, theta))
            s, omega = np.sqrt(model.h(cluster, theta)), model.omega(cluster, theta)
            j = np.eye(cluster.n) - s[:, None] * np.linalg.solve(model.v(cluster, theta), omega) / s
            found.append((cluster, w, np.multiply(*cluster.ends(1 + np.diag(omega) / s**2)), j))
        return found

    def matrices(self, held, moved):
        """Each cluster's weight, its A_a, T and J, and its share of M. Only δ, v and τ are taken at `moved`."""
        for cluster, w, o, j in held:
            rho = self.model.rho(cluster, moved)
            tau = rho / (1 + 1.5 * max(rho.mean(), 0))
            entries = w * np.sqrt(self.model.residuals(cluster, moved)[2] * o / (1 + tau**2))
            a = [cluster.matrix(line, 0.0) for line in entries]
            yield cluster.weight, a, cluster.matrix(tau, 1.0), j, w[self.k] @ self.model.delta(cluster, moved)

    def covariance_and_mean(self, held, moved):
        s, m = 0, 0
        for weight, a, t, j, own in self.matrices(held, moved):
            s += weight * np.array([[np.trace(one @ t @ other @ t @ j) / 2 for other in a] for one in a])
            m += weight * own
        return (s + s.T) / 2, m

    @cached_property
    def root(self):
        return Solution(self.model, root_of(lambda theta: np.concatenate(self.steps(theta)[1:]), self.start, 1e-9))

    @cached_property
    def phi(self):
        place = self.model.p + self.k
        expected = 0
        for weight, a, t, j, _ in self.matrices(self.held(self.root), self.root.theta):
            expected += weight * np.trace(np.linalg.matrix_power(a[self.k] @ t @ j, 2)) / 2
        ratio = self.root.corrected("kauermann-carroll")[place, place] / expected
        return (40 + self.clusters * ratio) / (40 + self.clusters)

    def equations(self, theta, t):
        phi = self.phi
        at, beta_step, u = self.steps(theta)
        held = self.held(at)
        s = self.covariance_and_mean(held, theta)[0]
        sigma, d = np.sqrt(s[self.k, self.k]), s[:, self.k] / s[self.k, self.k]
        move = np.concatenate([0 * beta_step, 1e-5 * d])
        (high, high_mean), (low, low_mean) = (self.covariance_and_mean(held, theta + way) for way in (move, -move))
        gamma = np.clip(2 * (high[self.k, self.k] ** 0.5 - low[self.k, self.k] ** 0.5) / (high_mean - low_mean), -2, 2)
        y = t - gamma / 6
        return np.concatenate([beta_step, u - d * sigma * phi**0.5 * y * (1 + gamma * y / 6 + gamma**2 * y**2 / 108)])

    def limit(self, side, level, near):
        """`side` is 1 for the lower limit and −1 for the upper. `near` only starts the search."""
        t = side * stats.t.ppf((1 + level) / 2, self.clusters + 40)
        theta = self.root.theta.copy()
        s = self.covariance_and_mean(self.held(self.root), theta)[0]
        theta[self.model.alpha] += 0.9 * (near - theta[self.model.p + self.k]) * s[:, self.k] / s[self.k, self.k]
        return root_of(lambda point: self.equations(point, t), theta, 1e-7)[self.model.p + self.k]
