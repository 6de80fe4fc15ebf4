"""The λ that a distribution of a cluster's total implies, by a sum over every total."""

import numpy as np
from scipy import special


def _binomial(n, chance):
    t = np.arange(n + 1)
    return special.comb(n, t) * chance**t * (1 - chance) ** (n - t)


def total_distribution(name, n, mu, rho):
    t = np.arange(n + 1)
    if name == "beta-binomial":
        one, other = mu * (1 - rho) / rho, (1 - mu) * (1 - rho) / rho
        return special.comb(n, t) * np.exp(special.betaln(t + one, n - t + other) - special.betaln(one, other))
    if name == "morel-neerchal":
        root = np.sqrt(rho)
        return mu * _binomial(n, root + mu * (1 - root)) + (1 - mu) * _binomial(n, mu * (1 - root))
    return (1 - rho) * _binomial(n, mu) + rho * (mu * (t == n) + (1 - mu) * (t == 0))


def implied_lambda(name, n, mu, rho):
    if n < 3 or rho <= 0:
        return 0.0
    t, m, delta = np.arange(n + 1), n * (n - 1) / 2, mu**2 + rho * mu * (1 - mu)
    c = delta * (1 - mu) * (mu - delta) / ((mu * (1 - mu)) ** 2 - (delta - mu**2) ** 2)
    v = 1 / (1 / delta + 2 / (mu - delta) + 1 / (1 - 2 * mu + delta))
    total = t * (t - 1) / 2 - m * delta - c * (n - 1) * (t - n * mu)
    return (total_distribution(name, n, mu, rho) @ total**2 / (m * v) - 1) / (m - 1)
