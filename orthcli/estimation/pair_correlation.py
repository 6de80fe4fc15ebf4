"""R(λ), the working correlation among a cluster's pair residuals, without forming it.

R has λ₁ between two pairs that share a row and λ₂ between two that do not; one λ is the case
λ₁ = λ₂. It has three eigenvalues, so for any columns x and y over the pairs

    xᵀR⁻¹y = w_pairs·Σ x·y + w_rows·Σ_j r_j(x)·r_j(y) + w_sum·Σx·Σy,

where r_j is the sum over the pairs of row j.
"""

from dataclasses import dataclass

import numpy as np

from orthcli.arrays import Array

MARGIN = 0.2  # how near zero an eigenvalue may come as λ falls
SMALLEST = 0.01  # and as λ rises


@dataclass(frozen=True)
class InverseWeights:
    pairs: Array
    rows: Array
    sum: Array


def eigenvalues(n: Array, shared: Array | float, apart: Array | float) -> tuple[Array, Array, Array]:
    """On the constant vector, on the vectors u_j + u_k with Σu = 0, and on the rest. One that is absent repeats."""
    constant = np.where(n >= 3, 1 + 2 * (n - 2) * shared + (n - 2) * (n - 3) * apart / 2, 1.0)
    by_row = np.where(n >= 3, 1 + (n - 4) * shared - (n - 3) * apart, 1.0)
    return constant, by_row, np.where(n >= 4, 1 - 2 * shared + apart, by_row)


def inverse_weights(n: Array, shared: Array | float, apart: Array | float) -> InverseWeights:
    constant, by_row, rest = eigenvalues(n, shared, apart)
    n = np.maximum(n, 3)  # below that every eigenvalue is 1, and both differences vanish
    rows = (1 / by_row - 1 / rest) / (n - 2)
    return InverseWeights(1 / rest, rows, (1 / constant - 1 / rest) / (n * (n - 1) / 2) - 4 * rows / n)


def pairs_of_pairs(n: Array) -> tuple[Array, Array]:
    """How many ordered pairs of pairs share a row, and how many do not."""
    shared = n * (n - 1) * (n - 2)
    return shared, shared * (n - 3) / 4


def moment_limits(largest: float) -> tuple[float, float]:
    return -(1 - MARGIN) / (largest * (largest - 1) / 2 - 1), 1 - SMALLEST


def shrinkage(largest: float, shared: float, apart: float) -> float:
    """The largest factor up to 1 on both λ that keeps every cluster's eigenvalues away from zero."""
    spectra = eigenvalues(np.arange(3, largest + 1), shared, apart)
    lowest = [(values.min(), floor) for values, floor in zip(spectra, (MARGIN, SMALLEST, SMALLEST), strict=True)]
    return min([1.0] + [(1 - floor) / (1 - value) for value, floor in lowest if value < floor])
