"""The vector θ, as named blocks of parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from orthcli.arrays import Array


class Role(Enum):
    """What a block of parameters does in the model."""

    MEAN = "mean"
    ASSOCIATION = "association"
    SCALE = "scale"
    WORKING = "working"  # it changes only the efficiency, as λ does
    WEIGHTS = "weights"  # it gives the rows their weights, as a dropout model does


@dataclass(frozen=True)
class ParameterBlock:
    """Parameters that have one estimating equation."""

    name: str
    size: int
    role: Role
    in_sandwich: bool = True  # if not, it has no standard error, and the others take it as exact
    known: Array | None = None  # its value, if that was found beforehand and the solver must leave it


class ThetaLayout:
    """The blocks of θ, laid end to end. `parameters["mean"]` is the slice of θ that holds β."""

    def __init__(self, blocks: Sequence[ParameterBlock]) -> None:
        self.blocks = {block.name: block for block in blocks}
        self.slices: dict[str, slice] = {}
        self.size = 0
        for block in blocks:
            self.slices[block.name] = slice(self.size, self.size + block.size)
            self.size += block.size

    def __getitem__(self, name: str) -> slice:
        return self.slices[name]

    def __contains__(self, name: str) -> bool:
        return name in self.slices

    def __iter__(self) -> Iterator[ParameterBlock]:
        return iter(self.blocks.values())

    def named(self, *roles: Role) -> list[str]:
        """Return the names of the blocks that have one of these roles."""
        return [block.name for block in self if block.role in roles]

    def in_sandwich(self) -> list[str]:
        """Return the names of the blocks whose equations the sandwich stacks."""
        return [block.name for block in self if block.in_sandwich]

    def indices(self, *names: str) -> Array:
        """Return the places in θ of some blocks."""
        return np.array([index for name in names for index in range(self[name].start, self[name].stop)], int)
