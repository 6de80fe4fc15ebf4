"""One pool of threads for the blocks, with BLAS held to a single thread."""

import ctypes
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def blas() -> Any:
    """The controller of NumPy's and SciPy's BLAS. Finding the libraries takes milliseconds, so it is done once."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    _keep_freed_memory()
    return ThreadpoolController()


def _keep_freed_memory() -> None:
    """Stop glibc from handing each strip's temporary arrays back to the system, only to fault them in again.

    These are the values that it drifts to by itself, unless told otherwise, as Dask's workers are.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(mmap_threshold, 32 * 2**20)
        mallopt(trim_threshold, 64 * 2**20)


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Run `ordered_map` on `count` threads, by default one for each core.

    BLAS splits a sum differently for each thread count, so it gets one: results keep their last bit.
    """
    count = count or available_cores()
    with blas().limit(limits=1), ThreadPoolExecutor(count) if count > 1 else nullcontext() as pool:
        token = _pool.set(pool)
        try:
            yield
        finally:
            _pool.reset(token)


def ordered_map(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    pool = _pool.get()
    return pool.map(function, items) if pool and len(items) > 1 else map(function, items)
