"""Third and fourth moments of binary rows that make the highest log-linear contrast zero."""

from functools import cache
from itertools import combinations

import numpy as np
from scipy import optimize


def _subsets(rows):
    return [subset for size in range(len(rows) + 1) for subset in combinations(rows, size)]


@cache
def _inclusion_exclusion(size):
    """The cells of a table from its moments. A cell is named by the rows that are 1."""
    subsets = [set(subset) for subset in _subsets(range(size))]
    return np.array([[(ones <= more) * (-1.0) ** len(more - ones) for more in subsets] for ones in subsets])


def _highest_moment(rows, moments):
    to_cells = _inclusion_exclusion(len(rows))
    base, signs = to_cells[:, :-1] @ [moments[subset] for subset in _subsets(rows)[:-1]], to_cells[:, -1]
    low, high = (-base[signs > 0]).max(), base[signs < 0].min()
    return optimize.brentq(lambda top: signs @ np.log(base + signs * top), low + 1e-15, high - 1e-15, xtol=1e-16)


def covariance(mu, delta):
    """Of (y, the products y_j·y_k)."""
    rows = range(len(mu))
    units = [*combinations(rows, 1), *combinations(rows, 2)]
    moments = {(): 1.0} | dict(zip(units, [*mu, *delta], strict=True))
    for subset in [*combinations(rows, 3), *combinations(rows, 4)]:
        moments[subset] = _highest_moment(subset, moments)
    return np.array([[moments[tuple(sorted({*s, *t}))] - moments[s] * moments[t] for t in units] for s in units])
