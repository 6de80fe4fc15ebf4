"""A config's model: its means, pair probabilities and covariance matrices, as functions of θ = (β, α, the rest)."""

import numpy as np

from tests.oracle import links
from tests.oracle.clusters import split
from tests.oracle.derivatives import complex_step
from tests.oracle.structures import structure_of

MEAN_LINKS = {
    "binomial": "logit",
    "quasibinomial": "logit",
    "gaussian": "identity",
    "poisson": "log",
    "gamma": "inverse",
}
ASSOCIATION_LINKS = {
    **dict.fromkeys(["prentice", "gee", "qls", "yan-fine"], "correlation"),
    **dict.fromkeys(["frailty", "frailty-ml"], "frailty"),
}


class Model:
    """A method adds `terms(cluster, theta)`, which gives one cluster's score u and its share of L."""

    joint = False  # the model-based covariance inverts L as a whole
    model_based_association = True
    held = 0  # combinations of β that a hypothesis fixes

    def __init__(self, config, frame, q):
        self.config, self.clusters, self.method = config, split(config, frame), config.get("method", "orth")
        association = config.get("association", {"structure": "exchangeable"})
        self.family = config["mean"].get("family", "binomial")
        self.mean_link = config["mean"].get("link", MEAN_LINKS[self.family])
        usual = "correlation" if association.get("structure") == "product" else "log-odds-ratio"
        self.link = association.get("link", ASSOCIATION_LINKS.get(self.method, usual))
        self.structure, self.structure_name = structure_of(association, frame), association.get("structure")
        self.p, self.q = self.clusters[0]["design"].shape[1], q
        self.beta, self.alpha = np.arange(self.p), np.arange(self.p, self.p + q)
        self.rows = self.total(lambda cluster: cluster.n)

    def blocks(self, theta):
        """The diagonal blocks of L."""
        return [self.beta, self.alpha, np.arange(self.p + self.q, len(theta))]

    def total(self, function):
        return sum(cluster.weight * function(cluster) for cluster in self.clusters)

    def mu(self, cluster, theta):
        return links.MEANS[self.mean_link](cluster["design"] @ theta[self.beta] + cluster["offset"])

    def h(self, cluster, theta):
        return links.VARIANCES[self.family](self.mu(cluster, theta)) / cluster["precision"]

    def pearson(self, cluster, theta):
        return (cluster["y"] - self.mu(cluster, theta)) / np.sqrt(self.h(cluster, theta))

    def zeta(self, cluster, theta):
        return self.structure(cluster, theta[self.alpha])

    def delta(self, cluster, theta):
        return links.both_one(self.link, self.zeta(cluster, theta), *cluster.ends(self.mu(cluster, theta)))

    def cells(self, cluster, theta):
        return links.cells(self.delta(cluster, theta), *cluster.ends(self.mu(cluster, theta)))

    def rho(self, cluster, theta):
        if self.link in links.CORRELATIONS:
            return links.CORRELATIONS[self.link](self.zeta(cluster, theta))
        a, b = cluster.ends(self.mu(cluster, theta))
        return (self.delta(cluster, theta) - a * b) / np.sqrt(a * (1 - a) * b * (1 - b))

    def v(self, cluster, theta, phi=1.0):
        sd = np.sqrt(phi * self.h(cluster, theta))
        return np.outer(sd, sd) * cluster.matrix(self.rho(cluster, theta), 1.0)

    def mean_terms(self, cluster, theta, phi=1.0):
        """DᵀV⁻¹(y − μ) and DᵀV⁻¹D, padded with zeros to the length of θ."""
        d = complex_step(lambda point: self.mu(cluster, point), theta)
        weighted = np.linalg.solve(self.v(cluster, theta, phi), d).T
        return weighted @ (cluster["y"] - self.mu(cluster, theta)), weighted @ d
