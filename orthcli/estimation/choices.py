"""What a config chooses, and what a method then needs. Both are known before the data are laid out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from orthcli import limits
from orthcli.arrays import Array
from orthcli.model.families import Family
from orthcli.model.links import PairDistribution
from orthcli.model.structures import Structure

Place = Callable[[str], str]  # from a key to its place in the config, such as "method (model.yaml, line 7)"


@dataclass(frozen=True)
class Choices:
    """The parts that a config names, for a method to accept or refuse."""

    family: type[Family]
    mean_link: str
    link: type[PairDistribution]
    structure: type[Structure] | None  # None for a pair formula or a pairs file
    options: Mapping[str, Any]  # the method's own keys
    weighting: str | None  # the key that asks for dropout or sampling weights
    bias_correction: str | None
    place: Place
    penalized: bool = False


@dataclass(frozen=True)
class Needs:
    """What a method's work on a cluster of n rows grows with, and where it must stop."""

    pairs: bool = True  # it visits every pair
    matrices: int = 0  # it holds this many n×n matrices, and needs blocks of clusters of one size
    fourth_power: bool = False
    each_row: int = 1
    each_pair: int = 1
    collapses: bool = True  # identical rows can be counted and not repeated
    interpolates: bool = False  # a large cluster with few kinds of pair takes linear time
    most_rows: int = limits.CLUSTER_ROWS
    remedy: str = "use an exchangeable or nested structure, with method: orth, alr or gee"

    def for_indicators(self, indicators: int) -> "Needs":
        """Return the needs where a row's outcome has this many indicators, each with its own line of V."""
        if indicators == 1:
            return self
        return replace(self, each_row=indicators, each_pair=indicators**2, most_rows=self.most_rows // indicators)

    def work(self, n: Array) -> Array:
        """Estimate the work on clusters of these sizes, in units of one pair."""
        if self.matrices:
            return n**2 * (self.matrices + self.fourth_power * n**2 // 4) // 4 + n
        return n * self.each_row + self.pairs * self.each_pair * (n * (n - 1) // 2)
