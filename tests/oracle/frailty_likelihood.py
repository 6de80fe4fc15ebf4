"""The frailty model's full likelihood: by every determinant, and for an exchangeable ζ by quadrature."""

from itertools import product

import numpy as np
from scipy import integrate

from tests.oracle.derivatives import complex_step, differences
from tests.oracle.model import Model


class FrailtyLikelihood(Model):
    joint = True

    def complete(self, theta):
        return theta

    def log_likelihood(self, cluster, theta):
        """Inclusion and exclusion over the zeros, of P(all of S are 1) = 1/det(I + √ζ_SS·diag(e^(−η_S)))."""
        eta = cluster["design"] @ theta[self.beta] + cluster["offset"]
        kernel = cluster.matrix(np.sqrt(self.zeta(cluster, theta)), 1.0) * np.exp(-eta)
        members = np.array(list(product(*([1] if y else [0, 1] for y in cluster["y"]))))
        determinants = np.linalg.det(np.eye(cluster.n) + kernel * members[:, :, None] * members[:, None, :])
        return np.log((-1) ** (members.sum(axis=1) - cluster["y"].sum()) @ (1 / determinants))

    def score(self, cluster, theta):
        return complex_step(lambda point: self.log_likelihood(cluster, point), theta)

    def terms(self, cluster, theta):
        return self.score(cluster, theta), -differences(lambda point: self.score(cluster, point), theta, 2e-4)


def exchangeable_log_likelihood(y, eta, zeta):
    """Each Gaussian vector is a shared part plus its own. Given t, half the shared parts' sum of squares, which is
    standard exponential, the rows are independent, and each has a noncentral χ² Laplace transform as its mean."""
    rho, s = np.sqrt(zeta), np.exp(-eta)
    spread = 1 + (1 - rho) * s
    rate, start = rho * s / spread, -np.log(spread)  # log P(y = 1) = start − rate·t
    of_ones, of_zeros = (y @ start, y @ rate), (start[y == 0], rate[y == 0])

    def log_integrand(t):
        zeros = np.log1p(-np.exp(of_zeros[0] - np.multiply.outer(t, of_zeros[1]))).sum(axis=-1)
        return -t + of_ones[0] - t * of_ones[1] + zeros

    grid = np.geomspace(1e-4, 80, 60)
    on_grid = log_integrand(grid)
    peak, top = grid[on_grid.argmax()], on_grid.max()
    area, _ = integrate.quad(
        lambda t: np.exp(log_integrand(t) - top), 0, 150, points=[peak / 2, peak, 1.5 * peak], epsabs=0, epsrel=1e-12
    )
    return top + np.log(area)
