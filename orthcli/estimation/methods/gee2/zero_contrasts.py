"""Third and fourth moments of binary rows whose three-way and four-way log-linear contrasts are zero."""

from functools import cache
from itertools import combinations

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Pairs
from orthcli.blocks.validity import Fault, Invalid


def joint_covariance(pairs: Pairs, mu: Array, v: Array) -> Array:
    """Return the covariance of y and of the centred products of its pairs, as (clusters, n + m, n + m).

    mu is (clusters, n), and v is (clusters, n, n).
    """
    n, j, k = mu.shape[1], pairs.strip.j, pairs.strip.k
    sets, lookups, union = _index(n)
    # raw[:, s] is the probability that every row of set s is 1, for the sets of up to four rows.
    raw = np.ones((len(mu), sets))
    raw[:, union[range(n), range(n)]] = mu
    raw[:, union[j, k]] = v[:, j, k] + mu[:, j] * mu[:, k]
    for subsets in lookups:
        raw[:, subsets[:, -1]] = _top_moment(pairs, raw[:, subsets[:, :-1]])
    expected = raw[:, union.diagonal()]
    sigma = raw[:, union] - expected[:, :, None] * expected[:, None, :]
    for _ in range(2):  # subtract b·y_j + a·y_k from y_j·y_k, on one side and then on the other
        sigma[:, n:] -= mu[:, k, None] * sigma[:, j] + mu[:, j, None] * sigma[:, k]
        sigma = sigma.mT
    return sigma


@cache
def _index(n: int) -> tuple[int, list[Array], Array]:
    """The number of sets; the subsets of each triple and quadruple; and the union of any two rows or pairs."""
    members = [frozenset(rows) for size in range(5) for rows in combinations(range(n), size)]
    number = {rows: place for place, rows in enumerate(members)}
    lookups = [
        np.array([[number[_subset(rows, mask)] for mask in range(2**size)] for rows in combinations(range(n), size)])
        for size in (3, 4)
        if n >= size
    ]
    variables = [frozenset([row]) for row in range(n)] + [frozenset([j, k]) for j in range(n) for k in range(j)]
    return len(members), lookups, np.array([[number[one | other] for other in variables] for one in variables])


def _subset(rows: tuple[int, ...], mask: int) -> frozenset[int]:
    return frozenset(row for bit, row in enumerate(rows) if mask >> bit & 1)


def _top_moment(pairs: Pairs, lower: Array) -> Array:
    """P(all are 1), from the moments of the proper subsets, (clusters, sets, 2^size − 1).

    Each cell is base ± t, so the contrast Σ ±log(cell) rises with t, from −∞ to +∞ between two bounds.
    """
    cells = lower.shape[-1] + 1
    inclusion: Array = np.ones((1, 1))
    while len(inclusion) < cells:
        inclusion = np.kron([[1, -1], [0, 1]], inclusion)
    base = np.moveaxis(lower @ inclusion[:, :-1].T, -1, 0)
    rising, falling = base[inclusion[:, -1] > 0], base[inclusion[:, -1] < 0]
    low, high = (-rising).max(axis=0), falling.min(axis=0)
    if not (low < high).all():
        raise Invalid(Fault.MOMENTS, int(pairs.block.cluster_ids[(~(low < high)).any(axis=1)][0]))
    t = (low + high) / 2
    # Newton's method within the bracket: SciPy's bracketing root finder needs many more passes over these arrays.
    for _ in range(200):
        up, down = rising + t, falling - t
        contrast = np.log((up / down).prod(axis=0))
        step = contrast / (1 / up + 1 / down).sum(axis=0)
        settled = (np.abs(contrast) < 1e-12) | (np.abs(step) < 1e-15 * t) | (high - low < 1e-15 * t)
        if settled.all():
            return t
        low, high = np.where(contrast < 0, t, low), np.where(contrast > 0, t, high)
        t = np.where(settled, t, np.where((t - step > low) & (t - step < high), t - step, (low + high) / 2))
    raise Invalid(Fault.MOMENTS, int(pairs.block.cluster_ids[(~settled).any(axis=1)][0]))
