"""The probability of a response pattern under any frailty correlation.

With the kernel K = diag(e^(−η/2))·√ζ·diag(e^(−η/2)), all rows of a set S are 1 with probability
1/det(I + K_SS). A pattern is the alternating sum of those over the subsets of its zeros.

Eliminating one row at a time shares the work: each zero doubles the number of Schur complements and
shrinks them by a row, so 2^zeros determinants cost a few operations each. The gradient runs back
through the same steps.
"""

import math

import numpy as np

from orthcli.arrays import Array

ACCURACY = 1e-10  # where the alternating sum cannot give this, it is done again in extended precision
LEAST_ACCURACY = 1e-6
MOST_DETERMINANTS = 2**17  # in memory at once


def pattern_likelihood(kernel: Array, y: Array) -> tuple[Array, Array, Array]:
    """Return log P, its gradient in the kernel, and whether both can be trusted.

    The kernel is (clusters, n, n), and y is (clusters, n).
    """
    clusters, n = y.shape
    order = np.argsort(-y, axis=1, kind="stable")  # the ones come first
    place = np.arange(clusters)[:, None, None], order[:, :, None], order[:, None, :]
    arranged = kernel[place]
    zeros = (y == 0).sum(axis=1)
    log_p = np.empty(clusters, kernel.dtype)
    gradient = np.empty_like(kernel)
    error = np.empty(clusters)
    for count in np.unique(zeros).tolist():
        members = np.flatnonzero(zeros == count)
        for some in np.array_split(members, math.ceil(len(members) * 2**count / MOST_DETERMINANTS)):
            log_p[some], gradient[some], error[some] = _eliminate(arranged[some], n - count)
            if len(again := some[~(error[some] < ACCURACY)]):
                extended = arranged[again].astype(np.result_type(kernel, np.longdouble))
                log_p[again], gradient[again], error[again] = _eliminate(extended, n - count)
    restored = np.empty_like(gradient)
    restored[place] = gradient
    return log_p, restored, error < LEAST_ACCURACY


def _eliminate(kernel: Array, ones: int) -> tuple[Array, Array, Array]:
    """log P, its gradient and the relative error of P, for clusters whose first `ones` rows are their ones."""
    clusters, n, _ = kernel.shape
    schur = np.moveaxis(kernel, 0, -1)  # (rows left, rows left, subsets × clusters)
    terms = np.ones(clusters, kernel.dtype)
    log_ones = np.zeros(clusters, kernel.dtype)
    steps = []
    for row in range(n):
        pivot, rest = 1 + schur[0, 0], schur[1:, 1:]
        column = schur[1:, 0] / pivot
        reduced = rest - column[:, None] * schur[0, 1:]
        steps.append((pivot, column))
        if row < ones:
            schur = reduced
            log_ones = log_ones - np.log(pivot)
        else:  # the subsets without this row, then those with it
            schur = np.concatenate([rest, reduced], axis=-1)
            terms = np.concatenate([terms, -terms / pivot])

    def sum_subsets(x: Array) -> Array:
        while len(x) > clusters:  # neighbours first, which are the terms that cancel
            x = x[: len(x) // 2] + x[len(x) // 2 :]
        return x

    total = sum_subsets(terms)
    error = np.finfo(kernel.dtype).eps * sum_subsets(np.abs(terms)) / np.where(total.real > 0, total.real, np.nan)

    # `below` is the share of P that descends from each subset, and `gradient` its slope in the Schur complement.
    below = (terms.reshape(-1, clusters) / total).ravel()
    gradient = schur
    for row in reversed(range(n)):
        pivot, column = steps[row]
        skipped = len(below) - len(pivot)
        taken = below[skipped:]
        slope = gradient[..., skipped:]
        slope_times_column = (slope * column).sum(axis=1)
        wider = np.empty((n - row, n - row, len(pivot)), kernel.dtype)
        wider[0, 0] = (slope_times_column * column).sum(axis=0) - taken / pivot
        wider[0, 1:] = wider[1:, 0] = -slope_times_column
        wider[1:, 1:] = slope + gradient[..., :skipped] if skipped else slope
        below = taken + below[:skipped] if skipped else taken
        gradient = wider
    return log_ones + np.log(total), np.moveaxis(gradient, -1, 0), error
