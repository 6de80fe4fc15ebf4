"""Data held in parts, which answer questions with small results.

Everything that reads the data goes through this interface, so one code path serves a DataFrame
in memory and a directory of files on a Dask cluster.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import chain
from typing import Any, Protocol, TypeVar

from orthcli.execution.threads import ordered_map

T = TypeVar("T")
R = TypeVar("R")
T_co = TypeVar("T_co", covariant=True)


class Parts(Protocol[T_co]):
    def map(self, function: Callable[..., R], *args: Any) -> list[R]:
        """function(part, *args) for each part, in order."""

    def total(self, function: Callable[..., R], *args: Any) -> R:
        """The sum of `map`, always added in the same order."""

    def transform(self, function: Callable[..., R], *args: Any) -> Parts[R]:
        """New parts, which stay where the old ones are."""

    def split(self, function: Callable[..., Sequence[R]], *args: Any) -> Parts[R]:
        """Like `transform`, where each part becomes any number of parts."""


class LocalParts(Parts[T]):
    """Parts in this process."""

    def __init__(self, items: Sequence[T]) -> None:
        self.items = items

    def _each(self, function: Callable[..., R], args: tuple[Any, ...]) -> Iterator[R]:
        return ordered_map(lambda item: function(item, *args), self.items)

    def map(self, function: Callable[..., R], *args: Any) -> list[R]:
        return list(self._each(function, args))

    def total(self, function: Callable[..., R], *args: Any) -> R:
        return reduce(operator.add, self._each(function, args))

    def transform(self, function: Callable[..., R], *args: Any) -> Parts[R]:
        return LocalParts(self.map(function, *args))

    def split(self, function: Callable[..., Sequence[R]], *args: Any) -> Parts[R]:
        return LocalParts(list(chain.from_iterable(self._each(function, args))))
