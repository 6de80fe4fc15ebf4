"""R(λ), with one correlation between pairs that share a row and another between pairs that do not."""

import numpy as np
from scipy import sparse

MOST_DENSE_PAIRS = 500


def incidence(cluster):
    """(pairs, rows): 1 where the row is in the pair."""
    j, k = cluster.pairs
    places = np.tile(np.arange(len(j)), 2), np.concatenate([j, k])
    return sparse.csr_array((np.ones(2 * len(j)), places), shape=(len(j), cluster.n))


def rows_in_common(cluster):
    """(pairs, pairs): 0, 1 or 2."""
    member = np.add(*cluster.ends(np.eye(cluster.n)))
    return member @ member.T


def dense_solve(cluster, shared, apart, x):
    return np.linalg.solve(np.array([apart, shared, 1.0])[rows_in_common(cluster).astype(int)], x)


def woodbury_solve(cluster, shared, apart, x):
    """For incidence A, R = (1 − 2·shared + apart)·I + A·((shared − apart)·I + apart·J/4)·Aᵀ."""
    member, identity, diagonal = incidence(cluster), np.eye(cluster.n), 1 - 2 * shared + apart
    inner = (shared - apart) * identity + apart / 4
    system = diagonal * identity + inner @ (member.T @ member).toarray()
    return (x - member @ np.linalg.solve(system, inner @ (member.T @ x))) / diagonal


def solve(cluster, shared, apart, x):
    return (dense_solve if len(x) <= MOST_DENSE_PAIRS else woodbury_solve)(cluster, shared, apart, x)


def product_sums(cluster, e):
    """Σ e·e′ over the ordered pairs of pairs that share one row, and over those that share none."""
    if len(e) <= MOST_DENSE_PAIRS:
        common = rows_in_common(cluster)
        return np.array([e @ (common == 1) @ e, e @ (common == 0) @ e])
    shared = ((incidence(cluster).T @ e) ** 2).sum() - 2 * e @ e
    return np.array([shared, e.sum() ** 2 - e @ e - shared])
