"""What a covariance must say of itself, and what it may."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.caveats import Caveat
from orthcli.covariance.units import Grouping
from orthcli.estimation.choices import Place
from orthcli.estimation.estimate import Solution
from orthcli.estimation.solver import Settings
from orthcli.execution.jobs import Resources
from orthcli.execution.parts import Parts
from orthcli.lazy import lazy
from orthcli.model.registry import Registry


@dataclass(frozen=True, eq=False)
class FitInArrays(ABC):
    """What a covariance sees of a fit: the root of its equations, and what it takes to solve them again."""

    solution: Solution
    blocks: Parts[Block]
    bases: dict[str, Array]  # for each block of θ that users see, the matrix that leads to their parameters
    settings: Settings
    resources: Resources
    place: Place  # names a key of the config, for a message

    @property
    @abstractmethod
    def grouping(self) -> Grouping:
        """The units that the sandwich takes as independent."""

    @lazy
    def middles(self) -> list[Array]:
        """The plain Σ uuᵀ at the fit's own solution, for each kind of unit."""
        return [units.middle(self.solution) for units in self.grouping.kinds]

    @abstractmethod
    def clusters(self) -> tuple[Array, Array]:
        """Return the engine's number for each cluster, and its copies, both in the order of the ids."""


class CovarianceEstimator(ABC):
    """An estimator of θ's covariance. A new one sets `name` and `title`, writes `at`, and joins `COVARIANCES`."""

    name: ClassVar[str]  # in the config
    title: ClassVar[str]  # in a sentence, before "standard errors"
    sources: ClassVar[tuple[str, ...]] = ()  # keys of the bibliography
    keys: ClassVar[Mapping[str, Any]] = {}  # its own keys under `inference`, with their defaults
    takes_weights: ClassVar[bool] = False  # dropout and sampling weights
    takes_strata: ClassVar[bool] = False  # it has the middle of a survey's design
    takes_penalty: ClassVar[bool] = False  # Firth's
    takes_groups: ClassVar[bool] = False  # other units than the clusters
    from_clusters: ClassVar[bool] = True  # it rests on how the clusters differ, and so needs many of them
    suits_few_clusters: ClassVar[bool] = False  # it allows for their leverage
    refits: ClassVar[bool] = False  # it solves the equations again, on processes of its own
    # The power of (I − H)⁻¹ on a cluster's score. Satterthwaite's df need it to be exact.
    leverage_power: ClassVar[float] = 0.0
    power_is_exact: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def at(cls, solution: Solution, fit: FitInArrays) -> Array:
        """Return the covariance of θ, as (size, size), at the fit's own solution or at one under a hypothesis."""

    @classmethod
    def of(cls, fit: FitInArrays, keys: Mapping[str, Any]) -> tuple[Array, list[Caveat]]:
        """Return the covariance of a fit's θ, and any warnings. `keys` holds the values of its own keys."""
        return cls.at(fit.solution, fit), []

    @classmethod
    def in_score_tests(cls) -> str:
        """Name the covariance that `at` gives."""
        return cls.name

    @classmethod
    def options_in_words(cls, keys: Mapping[str, Any]) -> str:
        """Describe its own keys, for the line under a table."""
        return ""


COVARIANCES: Registry[type[CovarianceEstimator]] = Registry()
