"""Data held in parts, which answer questions with small results.

Everything that reads the data goes through this interface, so one code path serves a DataFrame
in memory and a directory of files on a Dask cluster.
"""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import chain
from typing import Any, ClassVar, Generic, TypeVar

from orthcli.execution.threads import ordered_map

T = TypeVar("T")
R = TypeVar("R")
T_co = TypeVar("T_co", covariant=True)


class Parts(ABC, Generic[T_co]):
    """Data in several parts, here or on a Dask cluster. Each operation calls function(part, *args) on every part."""

    is_local: ClassVar[bool]  # the parts are in this process

    @abstractmethod
    def map(self, function: Callable[..., R], *args: Any) -> list[R]:
        """Return each part's result, in order."""

    @abstractmethod
    def total(self, function: Callable[..., R], *args: Any) -> R:
        """Add up the parts' results, always in the same order."""

    @abstractmethod
    def split(self, function: Callable[..., Sequence[R]], *args: Any) -> Parts[R]:
        """Make any number of new parts from each part, where that part is."""

    def transform(self, function: Callable[..., R], *args: Any) -> Parts[R]:
        """Make one new part from each part, where that part is."""
        return self.split(lambda part: [function(part, *args)])

    def chain(self, function: Callable[..., Iterable[R]], *args: Any) -> list[R]:
        """Put the items of the parts' results end to end."""
        return list(chain.from_iterable(self.map(lambda part: list(function(part, *args)))))

    def union(self, function: Callable[..., Iterable[R]], *args: Any) -> set[R]:
        """Return the distinct items of the parts' results."""
        return set(self.chain(lambda part: set(function(part, *args))))

    def largest(self, function: Callable[..., Any], *args: Any) -> Any:
        """Return the largest of the parts' results."""
        return max(self.map(function, *args))

    def any(self, function: Callable[..., object], *args: Any) -> bool:
        """Say whether any part's result is true."""
        return any(self.map(function, *args))

    def first(self, function: Callable[..., R | None], *args: Any) -> R | None:
        """Return the first of the parts' results that is not None, if there is one."""
        return next((found for found in self.map(function, *args) if found is not None), None)

    def is_empty(self) -> bool:
        """Say whether there is no part at all."""
        return not self.any(lambda _: True)

    def gathered(self) -> list[T_co]:
        """Bring the parts themselves to this process."""
        return self.map(lambda part: part)


class LocalParts(Parts[T]):
    """Parts in this process, which are worked on by its threads."""

    is_local = True

    def __init__(self, items: Sequence[T]) -> None:
        self.items = items

    def _each(self, function: Callable[..., R], args: tuple[Any, ...]) -> Iterator[R]:
        return ordered_map(lambda item: function(item, *args), self.items)

    def map(self, function: Callable[..., R], *args: Any) -> list[R]:
        """Return each part's result, in order."""
        return list(self._each(function, args))

    def total(self, function: Callable[..., R], *args: Any) -> R:
        """Add up the parts' results in order, as they come."""
        return reduce(operator.add, self._each(function, args))

    def split(self, function: Callable[..., Sequence[R]], *args: Any) -> Parts[R]:
        """Make any number of new parts from each part."""
        return LocalParts(list(chain.from_iterable(self._each(function, args))))
