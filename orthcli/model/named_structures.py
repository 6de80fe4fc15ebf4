"""The association structures that a config can name. Importing this file adds them to `STRUCTURES`.

A pair's ζ depends on the subgroups that its rows share, on their times or roles, or on the lag between them.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block, Pairs
from orthcli.blocks.covariance import Groups, Shared, Tridiagonal, WorkingCovariance
from orthcli.blocks.validity import Fault, Invalid
from orthcli.caveats import Caveat
from orthcli.lazy import lazy
from orthcli.model.links import Correlation, LogOddsRatio
from orthcli.model.structures import STRUCTURES, Description, Linear, Structure, between_0_and_1


class Hierarchy(Linear):
    """One parameter for any pair, and one more for each level of subgroup that the pair shares."""

    has_moments = True

    @property
    def names(self) -> list[str]:
        """An intercept, and `same(column)` for each level of subgroup."""
        return ["Intercept", *(f"same({column})" for column in self.facts.within)]

    @property
    def labels(self) -> list[str]:
        """The parameters in words: each level's is added to those of the levels outside it."""
        if not self.size:
            return []
        return ["any pair", *(f"added for the same {column}" for column in self.facts.within)]

    @property
    def kinds(self) -> list[str]:
        """The kinds of pair, from those that share only the cluster to those that share every level."""
        within = self.facts.within
        if not within:
            return self.labels
        inner = [f"same {one}, different {other}" for one, other in pairwise(within)]
        return [f"different {within[0]}", *inner, f"same {within[-1]}"]

    def design(self, pairs: Pairs) -> Array:
        """Return z = (1, same subgroup at level 1, …), as (q, pairs)."""
        z = np.ones((self.size, pairs.size))
        for level in range(1, self.size):
            z[level] = np.equal(*pairs.variable(f"group{level}"))
        return z

    def groups(self, block: Block) -> list[Groups]:
        """Return the clusters, and then each level's subgroups."""
        return [Groups(block, block.variables.get(f"group{level}")) for level in range(self.size)]

    def neighbours(self, block: Block, x: Array) -> Array:
        """Form Σ_k z_jk·x_k over each row's pairs in O(n), as (q, rows)."""
        return np.array([groups.sums(block.counted(x)) - x for groups in self.groups(block)]).reshape(-1, len(x))

    def correlation_matrices(self, block: Block, alpha: Array, link: type[Correlation]) -> WorkingCovariance:
        """Return R as a sum of one shared component for each level, which is solved in O(n)."""
        by_kind = link.as_measure(np.cumsum(alpha))
        return Shared(block, np.diff(by_kind, prepend=0), self.groups(block))

    def frailty_limits(self, alpha: Array) -> Array | None:
        """Hold each kind of pair's ζ in [0, 1]. That is enough only while no α is negative."""
        if alpha.min(initial=0) < 0:
            return None
        return between_0_and_1(np.cumsum(alpha), np.tri(self.size).T)


@STRUCTURES.add
class Independent(Hierarchy):
    """No association."""

    name = "independence"

    @property
    def names(self) -> list[str]:
        """No parameters."""
        return []


@STRUCTURES.add
class Exchangeable(Hierarchy):
    """One parameter for every pair."""

    name = "exchangeable"


@STRUCTURES.add
class Nested(Hierarchy):
    """Subgroups within clusters, to any depth."""

    name = "nested"
    reads = ("groups",)
    required_keys = ("within",)


class ByCodes(Linear):
    """Each pair belongs to one parameter, or to none, by the codes of its two rows."""

    has_moments = True
    tested_together = True
    variable: ClassVar[str] = "code"  # the one that holds each row's code

    @property
    def prefix(self) -> str:
        """What stands before the two values in a parameter's name."""
        return f"pair({self.facts.coded_by})"

    @lazy
    def names(self) -> list[str]:
        """`pair(column)[a–b]` for each pair of values that has a parameter."""
        facts = self.facts
        return [f"{self.prefix}[{facts.codes[one]}–{facts.codes[other]}]" for one, other in facts.code_pairs]

    @property
    def labels(self) -> list[str]:
        """The pairs of values, in words."""
        return list(self.facts.code_pairs_in_words)

    @lazy
    def _parameter(self) -> Array:
        """By the two codes. A pair whose ζ is fixed at 0 has the number after the last parameter's."""
        parameter = np.full((len(self.facts.codes),) * 2, self.size)
        for index, (one, other) in enumerate(self.facts.code_pairs):
            parameter[one, other] = parameter[other, one] = index
        return parameter

    def design(self, pairs: Pairs) -> Array:
        """Return indicators of each pair's parameter, as (q, pairs)."""
        return (self._parameter[pairs.variable(self.variable)] == np.arange(self.size)[:, None]).astype(float)

    def describe(self, pairs: Pairs) -> Description:
        """Tell pairs apart by their parameter."""
        texts = [*self.names, "fixed at 0"]
        return [(self._parameter[pairs.variable(self.variable)], lambda index: texts[int(index)])]

    def in_words(self, description: str) -> str:
        """Replace a parameter's name by its label."""
        return dict(zip(self.names, self.labels, strict=True)).get(description, description)


@STRUCTURES.add
class Unstructured(ByCodes):
    """One parameter for each pair of times."""

    name = "unstructured"
    reads = ("time code",)


@STRUCTURES.add
class Familial(ByCodes):
    """One parameter for each pair of roles, such as mother and child."""

    name = "familial"
    reads = ("role code",)
    required_keys = ("role",)
    optional_keys = ("zero",)


def _steps_apart(pairs: Pairs) -> Array:
    return np.abs(np.subtract(*pairs.variable("step"))).astype(float)


def _steps_in_words(description: str) -> str:
    steps = description.rpartition(" = ")[2]
    return "1 step apart" if steps == "1" else f"{steps} steps apart"


class BySteps(Structure):
    """A structure whose ζ depends only on how many steps apart the two rows are."""

    reads = ("step",)

    def describe(self, pairs: Pairs) -> Description:
        """Tell pairs apart by their number of steps."""
        return [(_steps_apart(pairs), "steps = {:.10g}".format)]

    def in_words(self, description: str) -> str:
        """Turn "steps = 2" into "2 steps apart"."""
        return _steps_in_words(description)


@STRUCTURES.add
class Toeplitz(BySteps, Linear):
    """One parameter for each number of steps apart, up to `bands`."""

    name = "toeplitz"
    optional_keys = ("bands",)
    has_moments = True
    tested_together = True

    @property
    def size(self) -> int:
        """The number of bands, which by default is every possible number of steps."""
        return self.facts.bands or len(self.facts.times) - 1

    @property
    def names(self) -> list[str]:
        """`steps[1]`, `steps[2]` and so on."""
        return [f"steps[{steps}]" for steps in range(1, self.size + 1)]

    @property
    def labels(self) -> list[str]:
        """The steps apart in words. The first says what a step is."""
        first = f"1 step apart ({self.facts.step})"
        return [first, *(f"{steps} steps apart" for steps in range(2, self.size + 1))][: self.size]

    def design(self, pairs: Pairs) -> Array:
        """Return indicators of being 1, 2, … steps apart, as (q, pairs)."""
        return (_steps_apart(pairs) == np.arange(1, self.size + 1)[:, None]).astype(float)


def power(base: Array, lag: Array, order: int = 0) -> Array:
    """Return base^lag, or its first or second derivative in the base."""
    factor = (np.ones_like(lag), lag, lag * (lag - 1))[order]
    # Where the factor is 0 the exponent would be negative, and a base of 0 would give NaN.
    return factor * base ** np.where(factor == 0, 0, lag - order)


class Fading(Structure):
    """A structure whose ζ holds a parameter to the power of the lag."""

    def warnings(self, link: type) -> list[Caveat]:
        """Warn that a power of a log odds ratio may grow with the lag."""
        if link is not LogOddsRatio:
            return []
        return [
            Caveat(
                "power-of-log-odds-ratio",
                "With structure {structure}, the log odds ratio is a power of α, so it fades with the lag only if it "
                "starts below 1 (an odds ratio of 2.72). Prefer formula: ~ lag({time}), or link: correlation.",
                structure=self.name,
                time=self.facts.time,
            )
        ]


class Serial(Fading):
    """ζ = α^lag."""

    @property
    def names(self) -> list[str]:
        """The one parameter has the structure's name."""
        return [self.name]

    def clock(self, block: Block) -> Array:
        """Return each row's time, in the units of the lag."""
        return block.variables["step"].astype(float)

    def gaps(self, block: Block) -> Array:
        """Return the lag since the row before, and 0 for a cluster's first row."""
        clock = self.clock(block)
        return np.where(block.layout.positions() > 0, clock - np.roll(clock, block.layout.stacked), 0)

    def base(self, alpha: Array) -> Array:
        """Return the number that is raised to the lag."""
        return alpha[0]

    def _lag(self, pairs: Pairs) -> Array:
        return np.abs(np.subtract(*pairs.ends(self.clock(pairs.block))))

    def at(self, pairs: Pairs, alpha: Array) -> tuple[Array, Array]:
        """Return ζ = α^lag, as (pairs,), and lag·α^(lag − 1), as (1, pairs)."""
        lag = self._lag(pairs)
        return power(self.base(alpha), lag), power(self.base(alpha), lag, 1)[None]

    def curvature(self, pairs: Pairs, alpha: Array) -> Array:
        """Return lag·(lag − 1)·α^(lag − 2), as (1, 1, pairs)."""
        return power(self.base(alpha), self._lag(pairs), 2)[None, None]

    def start(self) -> Array:
        """Start a little above 0."""
        return np.array([0.2])  # at 0 the derivative vanishes for every lag above 1

    def correlation_matrices(self, block: Block, alpha: Array, link: type[Correlation]) -> WorkingCovariance:
        """Return R. Under the correlation link its inverse is tridiagonal, and is solved in O(n)."""
        if link is not Correlation:
            return super().correlation_matrices(block, alpha, link)
        gaps = self.gaps(block)
        return Tridiagonal(block, np.where(gaps > 0, power(self.base(alpha), gaps), 0))

    def frailty_limits(self, alpha: Array) -> Array:
        """Hold α in [0, 1]."""
        return between_0_and_1(alpha, np.eye(1))


@STRUCTURES.add
class Ar1(BySteps, Serial):
    """α to the power of the steps apart."""

    name = "ar1"
    has_moments = True

    @property
    def labels(self) -> list[str]:
        """The parameter in words, with what a step is."""
        return [f"1 step apart ({self.facts.step})"]

    def design_columns(self, pairs: Pairs) -> dict[str, Array]:
        """Return each pair's lag, in steps."""
        return {"lag": _steps_apart(pairs)}


@STRUCTURES.add
@dataclass(frozen=True)
class Markov(Serial):
    """α to the power of the time apart.

    The solver, the test and the interval all work with ζ at the typical gap, which no unit of time changes.
    """

    name = "markov"
    reads = ("time",)

    FLOOR = 1e-12  # α^lag has no derivative at 0 for a lag below 1
    SMALLEST_LOG = -230  # below 1e-100, the variance of α would underflow

    per: float = 1.0  # the time apart at which α is reported

    @property
    def labels(self) -> list[str]:
        """The parameter in words, with its unit of time."""
        return [f"{self.per:.6g} {self.facts.time_unit} apart"]

    @property
    def reported_power(self) -> float:
        """The power that turns ζ at the typical gap into ζ at `per` units apart."""
        return self.per / self.facts.typical_gap

    def clock(self, block: Block) -> Array:
        """Return each row's time in typical gaps, as (rows,)."""
        time = block.variables["time"]
        return (time - time.min()) / self.facts.typical_gap

    def base(self, alpha: Array) -> Array:
        """Return α. Raise Invalid unless it is positive, since the lag need not be a whole number."""
        if alpha[0].real <= 0:
            raise Invalid(Fault.POWER)
        return alpha[0]

    def settled(self, alpha: Array) -> Self:
        """Report α at the typical gap if, over one unit of time, a float could not hold it."""
        too_extreme = abs(np.log(alpha[0]) * self.reported_power) > -self.SMALLEST_LOG
        return replace(self, per=self.facts.typical_gap) if too_extreme else self

    def design_columns(self, pairs: Pairs) -> dict[str, Array]:
        """Return each pair's lag, in the file's unit of time."""
        return {"lag": np.abs(np.subtract(*pairs.variable("time"))).astype(float)}

    def describe(self, pairs: Pairs) -> Description:
        """Tell pairs apart by the time between their rows."""
        return [(self.design_columns(pairs)["lag"], "lag = {:.10g}".format)]

    def in_words(self, description: str) -> str:
        """Turn "lag = 7" into "7 apart in day"."""
        return f"{description.rpartition(' = ')[2]} apart in {self.facts.time}"

    def frailty_limits(self, alpha: Array) -> Array:
        """Hold α in (0, 1]."""
        return np.array([[1, alpha[0] - self.FLOOR], [-1, 1 - alpha[0]]])

    def warnings(self, link: type) -> list[Caveat]:
        """Also warn if α is not reported for one unit of time."""
        rescaled = Caveat(
            "markov-at-typical-gap",
            "Over one {unit}, the markov parameter is too near 0 to be held as a number. "
            "It is given for rows {example}, which is the typical gap.",
            unit=self.facts.time_unit,
            example=self.labels[0],
        )
        warnings = super().warnings(link)
        return warnings if self.per == 1 else [*warnings, rescaled]


@STRUCTURES.add
class NestedAr1(Fading):
    """ζ = α₁ + [same subgroup]·α₂^steps."""

    name = "nested-ar1"
    reads = ("groups", "step")
    required_keys = ("within",)

    @property
    def names(self) -> list[str]:
        """An intercept for α₁, and `ar1(column)` for α₂."""
        return ["Intercept", f"ar1({self.facts.within[0]})"]

    @property
    def labels(self) -> list[str]:
        """The two parameters in words, with what a step is."""
        return ["any pair", f"added for the same {self.facts.within[0]}, 1 step apart ({self.facts.step})"]

    def _same(self, pairs: Pairs) -> Array:
        return np.equal(*pairs.variable("group1"))

    def at(self, pairs: Pairs, alpha: Array) -> tuple[Array, Array]:
        """Return ζ, as (pairs,), and its derivatives in α₁ and α₂, as (2, pairs)."""
        any_pair, base = alpha
        same = self._same(pairs)
        lag = _steps_apart(pairs)
        return any_pair + same * power(base, lag), np.vstack([np.ones(pairs.size), same * power(base, lag, 1)])

    def curvature(self, pairs: Pairs, alpha: Array) -> Array:
        """Return ∂²ζ/∂α², as (2, 2, pairs). Only α₂'s own entry is not 0."""
        second = np.zeros((2, 2, pairs.size))
        second[1, 1] = self._same(pairs) * power(alpha[1], _steps_apart(pairs), 2)
        return second

    def start(self) -> Array:
        """Start α₂ a little above 0, where its derivative vanishes for every lag above 1."""
        return np.array([0.0, 0.2])

    def design_columns(self, pairs: Pairs) -> dict[str, Array]:
        """Return each pair's lag in steps, and whether it shares a subgroup."""
        return {"lag": _steps_apart(pairs), "same subgroup": self._same(pairs).astype(float)}

    def describe(self, pairs: Pairs) -> Description:
        """Tell pairs apart by whether they share a subgroup, and if so by their number of steps."""
        same = self._same(pairs)
        return [
            (same, lambda value: "same subgroup" if value else "different subgroups"),
            (_steps_apart(pairs) * same, "steps that count = {:.10g}".format),
        ]

    def in_words(self, description: str) -> str:
        """Name the subgroup's column, as in "same person, 2 steps apart"."""
        column = self.facts.within[0]
        is_same = description.startswith("same")
        return f"same {column}, {_steps_in_words(description)}" if is_same else f"different {column}"

    def frailty_limits(self, alpha: Array) -> Array:
        """Hold α₁ ≥ 0, α₂ ≥ 0 and α₁ + α₂ ≤ 1."""
        # √ζ is then convex and decreasing in the lag, so it is a valid correlation.
        return np.array([[1, 0, alpha[0]], [0, 1, alpha[1]], [-1, -1, 1 - alpha.sum()]])
