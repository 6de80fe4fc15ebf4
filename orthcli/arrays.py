"""Names for the array types, and small helpers on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def starts_of(sizes: Array) -> Array:
    """Where each of several runs, laid end to end, begins."""
    return np.cumsum(sizes) - sizes


def ranges(starts: Array, sizes: Array) -> Array:
    """The indices start, start + 1, … of several runs, laid end to end."""
    return np.repeat(starts - starts_of(sizes), sizes) + np.arange(sizes.sum())


def outer(left: Array, right: Array) -> Array:
    """(a, n) and (b, n) to the n outer products, (a, b, n)."""
    return left[:, None] * right[None]


def inner(left: Array, right: Array) -> Array:
    """(a, n) and (b, n) to the sum of their outer products, (a, b).

    `@` keeps the interpreter's lock when its result is small, and BLAS is quicker line by line on few lines.
    """
    if 0 < len(left) <= 3:
        return np.array([np.dot(right, line) for line in left])
    return np.dot(left, right.T)
