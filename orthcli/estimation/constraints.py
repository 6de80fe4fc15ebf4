"""Constraints on θ: a hypothesis that is held, and inequalities as rows (a, slack), meaning slack + aᵀ·step ≥ 0."""

from dataclasses import dataclass

import numpy as np
import scipy  # scipy.linalg loads on first use, which a fit of small clusters avoids

from orthcli.arrays import Array
from orthcli.blocks.validity import Fault, Invalid

ON_BOUNDARY = 1e-7


@dataclass(frozen=True)
class Restriction:
    """The hypothesis rows·β = target, under which a model is refitted."""

    rows: Array  # (k, p), orthonormal
    target: Array

    def nearest(self, beta: Array, information: Array | None = None) -> Array:
        """Return the nearest β that meets the hypothesis Hβ = h.

        In the metric of an estimate's information L, that is the one-step solution β − L⁻¹Hᵀ(HL⁻¹Hᵀ)⁻¹(Hβ − h).
        """
        excess = self.rows @ beta - self.target
        if information is None:
            return beta - self.rows.T @ excess
        directions = np.linalg.solve(information, self.rows.T)
        return beta - directions @ np.linalg.solve(self.rows @ directions, excess)

    def free(self) -> Array:
        """Return an orthonormal basis of the ways in which β can still move, as (p, p − k)."""
        return np.linalg.svd(self.rows)[2][len(self.rows) :].T


def project(step: Array, limits: Array, metric: Array) -> Array:
    """Return the allowed step that is nearest in `metric`. A fixed point meets the Karush–Kuhn–Tucker conditions."""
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
    try:
        residual = system @ nnls(system, target, maxiter=100 * len(rows) + 100)[0] - target
    except (RuntimeError, ValueError):
        raise Invalid(Fault.CONSTRAINTS) from None
    if abs(residual[-1]) < 1e-14:  # no step is allowed, which must not pass for a step of zero
        raise Invalid(Fault.CONSTRAINTS)
    return step - root @ residual[:-1] / residual[-1] * reach


def binding(limits: list[Array], size: int) -> Array:
    """Return the rows a of the constraints that hold with equality, scaled to length 1."""
    stacked = np.vstack([np.empty((0, size + 1)), *limits])
    lengths = np.linalg.norm(stacked[:, :-1], axis=1)
    on = (lengths > 1e-6) & (stacked[:, -1] < ON_BOUNDARY * lengths)
    return stacked[on, :-1] / lengths[on, None]


def along(directions: Array, rows: Array) -> Array:
    """Return the combinations of the columns of `directions` that leave each of `rows` as it is."""
    product = rows @ directions
    if not product.size or np.abs(product).max() < 1e-9:
        return directions
    return directions @ scipy.linalg.null_space(product, rcond=1e-7)
