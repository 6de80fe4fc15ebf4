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


def significant(x: Array, digits: int) -> Array:
    """Rounded to significant digits, so that 0.3 − 0.2 and 0.2 − 0.1 are one value."""
    places = digits - 1 - np.floor(np.log10(np.abs(x) + 1e-100))
    up, down = (
        10.0 ** np.maximum(places, 0),
        10.0 ** np.maximum(-places, 0),
    )  # both exact, unlike 10 to a negative power
    return np.round(x * up / down) / up * down
