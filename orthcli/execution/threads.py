"""One pool of threads for the blocks, with BLAS held to a single thread."""

import os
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
    import numpy as np
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    # glibc hands freed memory back to the system until it has seen one large allocation freed.
    # Showing it one spares every strip's temporary arrays from being faulted in afresh.
    np.empty(4_000_000)
    return ThreadpoolController()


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
