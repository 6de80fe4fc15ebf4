"""Linear inequality constraints on a step: rows (a, slack) that mean slack + aᵀ·step ≥ 0."""

import numpy as np
from scipy import linalg

from orthcli.arrays import Array

ON_BOUNDARY = 1e-7


def project(step: Array, limits: Array, metric: Array) -> Array:
    """The allowed step that is nearest in `metric`. A fixed point of it meets the Karush–Kuhn–Tucker conditions."""
    rows, slack = limits[:, :-1], limits[:, -1]
    movable = np.abs(rows).max(axis=1, initial=0) > 1e-12
    rows, short = rows[movable], -(slack + rows @ step)[movable]
    if not (short > 0).any():
        return step
    from scipy.optimize import nnls

    # Least distance programming, by Lawson and Hanson's reduction to non-negative least squares.
    values, vectors = np.linalg.eigh((metric + metric.T) / 2)
    root = vectors / np.sqrt(np.maximum(np.abs(values) / np.abs(values).max(), 1e-12))
    white = rows @ root
    lengths = np.linalg.norm(white, axis=1)
    reach = (short / lengths).max()
    system = np.vstack([white.T, short / reach]) / lengths
    target = np.eye(len(system))[-1]
    residual = system @ nnls(system, target, maxiter=100 * len(rows) + 100)[0] - target
    if abs(residual[-1]) < 1e-14:  # the linearized constraints contradict each other
        return np.zeros_like(step)
    return step - root @ residual[:-1] / residual[-1] * reach


def binding(limits: list[Array], size: int) -> Array:
    """The rows a of the constraints that hold with equality, scaled to length 1."""
    stacked = np.vstack([np.empty((0, size + 1)), *limits])
    lengths = np.linalg.norm(stacked[:, :-1], axis=1)
    on = (lengths > 1e-6) & (stacked[:, -1] < ON_BOUNDARY * lengths)
    return stacked[on, :-1] / lengths[on, None]


def along(directions: Array, rows: Array) -> Array:
    """The combinations of the columns of `directions` that leave each of `rows` as it is."""
    product = rows @ directions
    if not product.size or np.abs(product).max() < 1e-9:
        return directions
    return directions @ linalg.null_space(product, rcond=1e-7)
