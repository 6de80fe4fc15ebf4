"""Pan's QIC and QICu, and Hin and Wang's CIC, as SAS GENMOD computes them."""

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.estimation.estimate import Solution
from orthcli.execution.parts import Parts
from orthcli.inference.covariance.sandwich import sandwich


def criteria(solution: Solution, blocks: Parts[Block]) -> dict[str, float]:
    """Return CIC = tr(Ω·cov β̂), for the independence information Ω; QIC = −2Q + 2·CIC; and QICu = −2Q + 2p."""
    beta = solution.method.beta
    quasi, cic = blocks.total(_sums, solution, sandwich(solution)[beta, beta]).tolist()
    return {"qic": -2 * quasi + 2 * cic, "qicu": -2 * quasi + 2 * solution.method.model.mean.size, "cic": cic}


def _sums(block: Block, solution: Solution, covariance: Array) -> Array:
    """The quasi-likelihood Q, and CIC. A binary or categorical outcome has φ = 1."""
    method, theta = solution.method, solution.theta
    means = method.model.mean.at(block, theta[method.beta])
    weights = block.row_weights() / (method.dispersion(block, theta) if method.model.mean.family.has_scale() else 1.0)
    white = means.standardized_columns()[:-1]
    information = (white * weights).reshape(len(white), -1) @ white.reshape(len(white), -1).T
    return np.array([weights @ means.quasi_likelihood(), (information * covariance).sum()])
