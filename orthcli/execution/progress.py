"""Long work says how far it is. Nobody listens unless the command line installs a listener."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")


class Listener:
    def advance(self, task: str, fraction: float) -> None:
        """`task` is `fraction` done."""

    def trace(self, line: str) -> None:
        """One line of the solver's trace."""


SILENT = Listener()
_listener: ContextVar[Listener] = ContextVar("listener", default=SILENT)


def listener() -> Listener:
    return _listener.get()


@contextmanager
def listening(new: Listener) -> Iterator[None]:
    token = _listener.set(new)
    try:
        yield
    finally:
        _listener.reset(token)


def track(items: Iterable[T], task: str, total: int) -> Iterator[T]:
    for done, item in enumerate(items, 1):
        listener().advance(task, done / total)
        yield item
