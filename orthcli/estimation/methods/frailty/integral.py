"""The exchangeable frailty likelihood, as a one-dimensional integral, for clusters of any size.

The frailties share one standard exponential S. Given S the rows are independent, and with ρ = √ζ,
x = e^(−η) and d = 1 + (1 − ρ)x,

    log P(y = 1 | S) = −log d − S·ρx/d.

The integrand is smooth and has one peak in log S, so the trapezoid rule converges geometrically.
"""

import numpy as np

from orthcli.arrays import Array, outer
from orthcli.blocks.block import Block
from orthcli.blocks.validity import Fault, Invalid

NODES = (161, 321, 641, 1281)
COARSE = 2e-3  # the error allowed with a quarter of the nodes; doubling them about squares it
SEARCH_NODES = 24
DROP = 34.0  # the integrand is followed down to e^(−DROP) of its peak


def exchangeable_likelihood(block: Block, eta: Array, rho: float) -> tuple[Array, Array, Array]:
    """Return each cluster's log-likelihood, and its gradient and Hessian in (β, ρ).

    η is (rows,). The results are (clusters,), (p + 1, clusters) and (p + 1, p + 1, clusters).
    """
    spread = block.layout.spread
    x = np.exp(-eta)
    d = 1 + (1 - rho) * x
    level = np.log1p((1 - rho) * x)
    rate = rho * x / d
    is_zero = 1 - block.y

    def integrand(log_s: Array) -> tuple[Array, Array, Array]:
        """Its logarithm at (nodes, clusters); and S and P(y = 0 | S) at (nodes, rows)."""
        s = spread(np.exp(log_s))
        hazard = level + s * rate
        zero = -np.expm1(-hazard)
        return log_s - np.exp(log_s) + block.sum(is_zero * np.log(zero) - block.y * hazard), s, zero

    # The peak lies between S = 1/(1 + Σ rate over the ones) and S = 1 + the number of zeros.
    low = -DROP - np.log1p(block.sum(block.y * rate))
    high = np.log(2 * (block.sum(is_zero) + DROP))
    for _ in range(12):
        grid = np.linspace(low, high, SEARCH_NODES)
        values = integrand(grid)[0]
        inside = values > values.max(axis=0) - DROP
        gap = grid[1] - grid[0]
        low = low + gap * np.maximum(inside.argmax(axis=0) - 1, 0)
        high = high - gap * np.maximum(inside[::-1].argmax(axis=0) - 1, 0)
        if inside.sum(axis=0).min() > SEARCH_NODES // 2:
            break
    for nodes in NODES:
        grid = np.linspace(low, high, nodes)
        values, s, zero = integrand(grid)
        posterior = np.exp(values - values.max(axis=0))
        # A rule on every fourth node errs by the integrand's Fourier transform at this frequency, whatever its phase.
        if (np.abs(1j ** np.arange(nodes) @ posterior) < COARSE * posterior.sum(axis=0)).all():
            break
    else:  # this also catches a search that never found the peak
        raise Invalid(Fault.CANCELLATION)
    log_likelihood = values.max(axis=0) + np.log(posterior.sum(axis=0) * (grid[1] - grid[0]))
    posterior /= posterior.sum(axis=0)

    # A row's log-likelihood in its hazard h = level + S·rate, and h in η and ρ.
    odds = is_zero * (1 - zero) / zero
    first = odds - block.y
    second = -odds * (1 + odds)
    by_eta = -(d - 1) / d - s * (rate / d)
    by_rho = -x / d + s * (x * (1 + x) / d**2)
    eta_eta = (d - 1) / d**2 + s * (rate * (2 - d) / d**2)
    eta_rho = x / d**2 - s * (x * (d + 2 * rho * x) / d**3)
    rho_rho = -((x / d) ** 2) + s * (2 * x**2 * (1 + x) / d**3)

    along_eta = first * by_eta
    scores = np.array([*(block.sum(along_eta * line) for line in block.x), block.sum(first * by_rho)])
    score = (scores * posterior).sum(axis=1)
    centred = scores - score[:, None]
    hessian = np.einsum("anc,bnc->abc", centred * posterior, centred)
    weights = spread(posterior)
    first, second = first * weights, second * weights
    mixed = block.sum(block.x * (first * eta_rho + second * by_eta * by_rho).sum(axis=0))
    hessian[:-1, :-1] += block.sum(outer(block.x * (first * eta_eta + second * by_eta**2).sum(axis=0), block.x))
    hessian[:-1, -1] += mixed
    hessian[-1, :-1] += mixed
    hessian[-1, -1] += block.sum((first * rho_rho + second * by_rho**2).sum(axis=0))
    return log_likelihood, score, hessian
