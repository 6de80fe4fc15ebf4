"""Cholesky factors of the matrices of a layout's clusters, in place.

A stack of small matrices is factored by vector steps across all of them. A chain's matrices go to LAPACK one by one,
each C-ordered and with its lower triangle used. SciPy's Python wrappers hold the interpreter's lock, so threads would
factor large clusters one at a time. Those go through SciPy's Cython interface instead.
"""

import ctypes
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
import scipy  # scipy.linalg loads on first use, which a fit of small clusters avoids

from orthcli.arrays import Array
from orthcli.blocks.layout import Layout

LARGE = 160  # rows: below this, a call is over before another thread could wake


def factor_stack(v: Array) -> None:
    """Overwrite the lower triangles of (n, n, matrices) with their Cholesky factors. A failure leaves NaN."""
    for j in range(len(v)):
        if j:
            v[j:, j] -= np.einsum("ikl,kl->il", v[j:, :j], v[j, :j])
        v[j:, j] /= np.sqrt(v[j, j])


def substitute_stack(factors: Array, x: Array, forward: bool) -> None:
    """Overwrite (columns, n, matrices) with its product with each inverse factor, or inverse transposed factor."""
    n = len(factors)
    for j in range(n) if forward else reversed(range(n)):
        known = slice(0, j) if forward else slice(j + 1, n)
        if known.stop > known.start:
            x[:, j] -= np.einsum("ckl,kl->cl", x[:, known], factors[j, known] if forward else factors[known, j])
        x[:, j] /= factors[j, j]


class Matrices:
    """The lower triangle of one symmetric matrix for each cluster, and later its factor G, with V = GGᵀ."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.diagonal = layout.matrix_lines + np.arange(layout.length)
        self.values = np.empty((int(self.diagonal[-1]) + 1, layout.stacked))

    def put(self, places: Array, values: Array) -> None:
        """Write (…, pairs) at the places (…, positions' pairs), which `Layout.matrix_lines` defines."""
        if self.layout.stacked == 1:
            self.values.reshape(-1)[places] = values
        else:
            self.values[places] = self.layout.folded(values)

    def factor(self) -> Array:
        """Replace each matrix by its factor, and return each row's squared pivot: 0 or NaN where that fails."""
        if self.layout.stacked > 1:
            factor_stack(self._stack())
        else:
            for matrix, _ in self._chain():
                if not _factor_one(matrix):
                    matrix[0, 0] = 0
        return self.values[self.diagonal].ravel() ** 2

    def substitute(self, x: Array, forward: bool) -> Array:
        """Overwrite (columns, rows) with G⁻¹x, or with G⁻ᵀx."""
        if self.layout.stacked > 1:
            substitute_stack(self._stack(), self.layout.folded(x), forward)
        else:
            for matrix, rows in self._chain():
                _substitute_one(matrix, x[:, rows], forward)
        return x

    def inverse_blocks(self, width: int) -> Array:
        """Return the diagonal blocks of V⁻¹ that are `width` wide, as (width, width, rows / width)."""
        layout = self.layout
        if layout.stacked > 1:
            white = self.substitute(np.repeat(np.eye(layout.length), layout.stacked, axis=1), forward=True)
            white = white.reshape(-1, width, layout.length, layout.stacked)
            return np.einsum("jaic,jbic->abjc", white, white).reshape(width, width, -1)
        high = np.maximum.outer(np.arange(width), np.arange(width))[..., None]
        low = np.minimum.outer(np.arange(width), np.arange(width))[..., None]
        blocks = []
        for matrix, _ in self._chain():
            corners = np.arange(0, len(matrix), width)
            blocks.append(_invert_one(matrix)[corners + high, corners + low])
        return np.concatenate(blocks, axis=-1)

    def _stack(self) -> Array:
        n = self.layout.length
        return self.values.reshape(n, n, -1)

    def _chain(self) -> Iterator[tuple[Array, slice]]:
        """Each cluster's matrix, with its rows."""
        layout, flat = self.layout, self.values.reshape(-1)
        corners = self.diagonal[layout.starts]
        for corner, start, n in zip(corners.tolist(), layout.starts.tolist(), layout.sizes.tolist(), strict=True):
            yield flat[corner : corner + n * n].reshape(n, n), slice(start, start + n)


_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _routine(name: str) -> Callable[..., int]:
    """It takes flags as bytes, sizes as integers and arrays, and returns LAPACK's `info`."""
    from scipy.linalg import cython_lapack

    capsule = cython_lapack.__pyx_capi__[name]
    signature = _name_of(capsule)
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (signature.count(b",") + 1))(_address_of(capsule, signature))
    integer = ctypes.c_int if b", int *" in signature else ctypes.c_int64

    def pointer(argument: bytes | int | Array) -> object:
        if isinstance(argument, np.ndarray):
            assert argument.dtype == float
            assert argument.flags.c_contiguous
            return argument.ctypes.data
        return argument if isinstance(argument, bytes) else ctypes.byref(integer(argument))

    def call(*arguments: bytes | int | Array) -> int:
        info = integer()
        function(*map(pointer, arguments), ctypes.byref(info))
        return info.value

    return call


def _factor_one(matrix: Array) -> bool:
    """Overwrite the matrix with its factor. False if it is not positive definite."""
    if len(matrix) < LARGE:
        return bool(scipy.linalg.lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)[1] == 0)
    return _routine("dpotrf")(b"U", len(matrix), matrix, len(matrix)) == 0


def _substitute_one(factor: Array, lines: Array, forward: bool) -> None:
    """Overwrite each of (columns, n) with its product with the inverse of the factor, or of its transpose."""
    n = len(factor)
    if n < LARGE:
        lines[:] = scipy.linalg.lapack.dtrtrs(factor.T, lines.T, trans=int(forward))[0].T
    else:
        packed = np.ascontiguousarray(lines)
        _routine("dtrtrs")(b"U", b"T" if forward else b"N", b"N", n, len(lines), factor, n, packed, n)
        lines[:] = packed


def _invert_one(factor: Array) -> Array:
    """Return the lower triangle of the inverse of the matrix that was factored."""
    result = factor.copy()
    _routine("dpotri")(b"U", len(result), result, len(result))
    return result
