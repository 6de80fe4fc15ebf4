"""The base classes of association structures. `named_structures` holds those that a config can name."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block, Pairs
from orthcli.blocks.covariance import Dense, WorkingCovariance
from orthcli.caveats import Caveat
from orthcli.model.links import Correlation, PairDistribution
from orthcli.model.registry import Registry

# What tells the kinds of pair apart: for each fact, its value at each pair, and a function that puts one in words.
Distinction = tuple[Array, Callable[[float], str]]
Description = list[Distinction]


@dataclass(frozen=True)
class Facts:
    """What the config and the data say, from which a named structure is made."""

    time: str = ""  # the column's name
    times: Sequence[str] = ()  # its distinct values, in order
    step: str = ""  # one step in words, such as "visit 1 to 2"
    time_unit: str = ""  # such as "day", or "unit of month"
    typical_gap: float = 1.0  # the median time between a cluster's consecutive rows
    within: Sequence[str] = ()  # the columns of subgroups, outermost first
    bands: int | None = None
    coded_by: str = ""  # the column behind the variable "code": the time, or the role
    codes: Sequence[str] = ()  # its values
    code_pairs: Sequence[tuple[int, int]] = ()  # the pairs of them that have a parameter
    code_pairs_in_words: Sequence[str] = ()
    levels: Sequence[str] = ()  # of a categorical outcome
    ordered: bool = False  # whether those levels have an order
    between: str = ""  # a product's two factors, by name
    over_time: str = ""
    members: "Facts | None" = None  # what `between` is made from
    factor: str = ""  # in a factor's own facts, which of the two it is


@dataclass(frozen=True)
class Measure:
    """What the association's parameters measure. Two fits can be compared only if their `link` is the same."""

    link: str
    title: str  # in a sentence
    ratio: str | None  # what exp(α) is, if anything
    sources: tuple[str, ...] = ()  # keys of the bibliography


@dataclass(frozen=True)
class Structure(ABC):
    """A rule that gives each pair its ζ(α), from variables of its two rows.

    A named structure lists in `reads` the variables that it needs, and the design supplies them:

    - "step": the row's place among all the times in the file, from 0
    - "time": the time itself
    - "groups": "group1", "group2", …, which are equal for rows in the same subgroup of `within`
    - "time code" or "role code": "code", the row's place among that column's values
    """

    name: ClassVar[str] = ""
    reads: ClassVar[tuple[str, ...]] = ()
    required_keys: ClassVar[tuple[str, ...]] = ()  # under `association`
    optional_keys: ClassVar[tuple[str, ...]] = ()
    defaults: ClassVar[tuple[tuple[str, str], ...]] = ()  # some of those keys, each with its value
    only_link: ClassVar[str | None] = None  # the one association link that it takes, if it does not take all
    only_methods: ClassVar[tuple[str, ...]] = ()  # likewise
    shares_times: ClassVar[bool] = False  # it reads the time, but any number of rows or trials may have the same one
    has_moments: ClassVar[bool] = False  # each parameter is the correlation of its own pairs, as `gee` needs
    tested_together: ClassVar[bool] = False  # its parameters make one term
    gives_zeta: ClassVar[bool] = True  # each pair has the link's own ζ, and so a fitted correlation
    has_errors: ClassVar[bool] = True  # α is solved for with β, and so has standard errors and tests

    facts: Facts = field(default_factory=Facts, kw_only=True)

    @classmethod
    def of(cls, facts: Facts) -> Self:
        """Make the structure for a data set."""
        return cls(facts=facts)

    @classmethod
    def needs_order(cls) -> bool:
        """Say whether a cluster's rows need times, which must be distinct unless it `shares_times`."""
        return bool({"step", "time", "time code"} & set(cls.reads))

    @classmethod
    def measure(cls, link: type[PairDistribution], ordered: bool) -> Measure:
        """Say what its parameters are under a link. `ordered` says that the outcome is ordinal."""
        if ordered and link.ratio:
            return Measure(link.name, f"global {link.title}", link.ratio, ("heagerty1996",))
        return Measure(link.name, link.title, link.ratio)

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The names of the parameters α."""

    @abstractmethod
    def at(self, pairs: Pairs, alpha: Array) -> tuple[Array, Array]:
        """Return ζ, as (pairs,), and ∂ζ/∂α, as (q, pairs)."""

    @property
    def size(self) -> int:
        """q, the number of parameters."""
        return len(self.names)

    @property
    def labels(self) -> list[str]:
        """The parameters in words. One that is per step or per unit of time says so."""
        return self.names

    @property
    def terms(self) -> list[str]:
        """The term that each parameter belongs to."""
        return [self.name] * self.size if self.tested_together else self.names

    @property
    def term_labels(self) -> list[str]:
        """Those terms in words."""
        return self.terms if self.tested_together else self.labels

    @property
    def timing(self) -> "Structure":
        """The structure that reads the time, which is this one unless it has factors."""
        return self

    @property
    def kinds(self) -> list[str]:
        """The names of the kinds of pair whose ζ are α₁, α₁ + α₂ and so on. Only a hierarchy has any."""
        return []

    def start(self) -> Array:
        """Return the α to start from."""
        return np.zeros(self.size)

    def to_user(self) -> Array:
        """Return the matrix that turns the solver's α into the user's. The solver may work in better-scaled columns."""
        return np.eye(self.size)

    @property
    def reported_power(self) -> float | None:
        """The power to which α is raised when it is shown, if any. Tests and intervals are made before that."""
        return None

    @property
    def powers(self) -> list[float | None]:
        """That power, for each parameter."""
        return [self.reported_power] * self.size

    def internal(self, alpha: Array) -> Array:
        """Turn α as it is shown into the solver's."""
        with np.errstate(invalid="ignore"):
            return np.linalg.solve(self.to_user(), alpha ** [1 / (power or 1) for power in self.powers])

    def settled(self, alpha: Array) -> Self:
        """Return the structure in which to report this estimate. Only `markov` changes, to another unit of time."""
        return self

    def curvature(self, pairs: Pairs, alpha: Array) -> Array | None:
        """Return ∂²ζ/∂α², as (q, q, pairs), or None if it is 0."""
        return None

    def design_columns(self, pairs: Pairs) -> dict[str, Array]:
        """Return what `orth check --pairs` writes for each pair."""
        return dict(zip(self.names, self.at(pairs, self.start())[1], strict=True))

    def describe(self, pairs: Pairs) -> Description:
        """Say what makes each pair the kind that it is."""
        columns = self.design_columns(pairs).items()
        return [(values, lambda value, name=name: f"{name} = {value:.10g}") for name, values in columns]  # type: ignore[misc]

    def in_words(self, description: str) -> str:
        """Put a kind of pair, as `describe` names it, into plainer words."""
        return description

    def correlation_matrices(self, block: Block, alpha: Array, link: type[Correlation]) -> WorkingCovariance:
        """Return R(α) for each cluster. A structure whose inverse takes O(n) overrides this."""
        matrices = Dense(block)
        for pairs in block.pairs():
            matrices.fill(pairs, link.as_measure(self.at(pairs, alpha)[0]))
        return matrices.factor(np.ones(len(block.y)))

    def frailty_limits(self, alpha: Array) -> Array | None:
        """Return linear constraints on a step from α that are enough for the frailties to exist.

        Each row of (constraints, q + 1) is (a, slack), meaning slack + aᵀ·step ≥ 0.
        None means that every pair and every cluster's matrix must be examined.
        """
        return None

    def warnings(self, link: type) -> list[Caveat]:
        """Return what a user should know about this structure under an association link."""
        return []

    def doubts(self, alpha: Array) -> list[Caveat]:
        """Return what a user should know about this estimate."""
        return []


STRUCTURES: Registry[type[Structure]] = Registry()


def between_0_and_1(zeta: Array, z: Array) -> Array:
    """Return the constraints (a, slack) that hold each ζ in [0, 1], as (2·pairs, q + 1). z is ∂ζ/∂α, as (q, pairs)."""
    return np.vstack([np.vstack([z, zeta]).T, np.vstack([-z, 1 - zeta]).T])


class Linear(Structure):
    """A structure with ζ = zᵀα."""

    @abstractmethod
    def design(self, pairs: Pairs) -> Array:
        """Return z, as (q, pairs)."""

    def kept_design(self, pairs: Pairs) -> Array:
        """Return z, made only once where the study is small enough to keep it."""
        owner, z = pairs.kept.get("design", (None, None))
        if owner is not self:
            z = self.design(pairs)
            z.flags.writeable = False
            pairs.kept["design"] = self, z
        return z

    def at(self, pairs: Pairs, alpha: Array) -> tuple[Array, Array]:
        """Return ζ = zᵀα, as (pairs,), and z, as (q, pairs)."""
        z = self.kept_design(pairs)
        return (alpha[0] * z[0] if len(z) == 1 else alpha @ z), z


@dataclass(frozen=True)
class Rebased(Linear):
    """A linear structure whose columns are made orthonormal, so that their scale and origin do not matter."""

    original: Linear
    basis: Array  # the user's α is basis @ the solver's

    @property
    def names(self) -> list[str]:
        """The names of the original parameters."""
        return self.original.names

    @property
    def labels(self) -> list[str]:
        """The original parameters in words."""
        return self.original.labels

    @property
    def terms(self) -> list[str]:
        """The terms of the original parameters."""
        return self.original.terms

    def design(self, pairs: Pairs) -> Array:
        """Return the orthonormal columns basisᵀz, as (q, pairs)."""
        return self.basis.T @ self.original.kept_design(pairs)

    def to_user(self) -> Array:
        """Return the (q, q) basis, which leads back to the original parameters."""
        return self.basis

    def design_columns(self, pairs: Pairs) -> dict[str, Array]:
        """Return the original columns, which are the ones that a user knows."""
        return self.original.design_columns(pairs)

    def describe(self, pairs: Pairs) -> Description:
        """Tell pairs apart as the original structure does."""
        return self.original.describe(pairs)

    def in_words(self, description: str) -> str:
        """Word a kind of pair as the original structure does."""
        return self.original.in_words(description)
