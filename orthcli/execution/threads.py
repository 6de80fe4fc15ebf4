"""One pool of threads for the blocks, with BLAS held to a single thread."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from orthcli.execution.memory import expect_large_arrays

T = TypeVar("T")
R = TypeVar("R")

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def available_cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _blas() -> Any:
    """The controller of NumPy's and SciPy's BLAS. Finding the libraries takes milliseconds, so it is done once."""
    from threadpoolctl import ThreadpoolController

    # SciPy's own BLAS must be loaded to be found. The command line has set it to one thread, and is spared that wait.
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401
    return ThreadpoolController()


class _SingleThreadedBlas:
    """Holds BLAS to one thread while any fit runs. The setting is the whole process's, so the last fit restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = _blas().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


single_threaded_blas = _SingleThreadedBlas()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Run `ordered_map` on `count` threads, by default one for each core.

    BLAS splits a sum differently for each thread count, so it gets one: results keep their last bit.
    """
    count = count or available_cores()
    expect_large_arrays()
    executor = ThreadPoolExecutor(count) if count > 1 else nullcontext()
    with single_threaded_blas, executor as pool:
        token = _pool.set(pool)
        try:
            yield
        finally:
            _pool.reset(token)


def ordered_map(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Apply a function to each item on the current threads, and give the results in the items' order.

    An item whose `too_light_for_threads` is True gives no reason to use them.
    """
    pool = _pool.get()
    if pool and sum(getattr(item, "too_light_for_threads", False) is not True for item in items) > 1:
        return pool.map(function, items)
    return map(function, items)
