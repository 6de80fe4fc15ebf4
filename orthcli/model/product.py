"""A correlation that is crossed: one factor between a cluster's members, times another over time (Galecki, 1994).

See "The product structure" in docs/crossed.md.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from orthcli.arrays import Array, outer
from orthcli.blocks.block import Pairs
from orthcli.caveats import Caveat
from orthcli.model.named_structures import Ar1, ByCodes, Markov, Serial, Toeplitz, Unstructured
from orthcli.model.structures import STRUCTURES, Description, Distinction, Facts, Linear, Structure


class Constant(Linear):
    """An exchangeable factor: one parameter for any two members, or any two times."""

    name = "exchangeable"

    @property
    def names(self) -> list[str]:
        """The key of the config that asks for it."""
        return [self.facts.factor]

    @property
    def labels(self) -> list[str]:
        """The parameter in words."""
        return [f"different {self.facts.coded_by or self.facts.time}"]

    def design(self, pairs: Pairs) -> Array:
        """Return z = 1, as (1, pairs)."""
        return np.ones((1, pairs.size))

    def describe(self, pairs: Pairs) -> Description:
        """Take all pairs as one kind."""
        return [(np.zeros(pairs.size), lambda _: self.labels[0])]


class ByMembers(ByCodes):
    """An unstructured factor: one parameter for each pair of members' names, such as child and father."""

    name = "unstructured"
    variable = "member"

    @property
    def prefix(self) -> str:
        """What stands before the two names."""
        return self.facts.factor


BETWEEN: dict[str, type[Structure]] = {one.name: one for one in (Constant, ByMembers)}
OVER_TIME: dict[str, type[Structure]] = {one.name: one for one in (Ar1, Markov, Constant, Toeplitz, Unstructured)}


@STRUCTURES.add
@dataclass(frozen=True)
class Product(Structure):
    """ζ = A·B. A is 1 within a member, and otherwise `between`'s. B is 1 at one time, and otherwise `over_time`'s.

    A member is a subgroup of `within`. Without one, each row or trial is a member of its own. α is A's and then B's.
    """

    name = "product"
    optional_keys = ("within", "between", "over_time")
    defaults = (("between", "exchangeable"), ("over_time", "ar1"))
    only_link = "correlation"
    only_methods = ("orth", "alr", "prentice", "yan-fine", "qls")
    shares_times = True

    between: Structure
    over_time: Structure

    @classmethod
    def of(cls, facts: Facts) -> Self:
        """Make the two factors."""
        assert facts.members is not None
        between = BETWEEN[facts.between].of(replace(facts.members, factor="between"))
        return cls(between, OVER_TIME[facts.over_time].of(replace(facts, factor="over_time")), facts=facts)

    @classmethod
    def needs_order(cls) -> bool:
        """Say that it needs a time."""
        return True

    @property
    def timing(self) -> Structure:
        """The factor over time."""
        return self.over_time

    @property
    def names(self) -> list[str]:
        """Those of the two factors."""
        return [*self.between.names, *self.over_time.names]

    @property
    def labels(self) -> list[str]:
        """The parameters in words. Each is a correlation where the other factor is 1, if any pair can be such."""
        time, within = self.facts.time, self.facts.within
        if not within:
            return [f"same {time}", *(f"factor for {label}" for label in self.over_time.labels)]
        between = [f"{label}, same {time}" for label in self.between.labels]
        return [*between, *(f"same {within[0]}, {label}" for label in self.over_time.labels)]

    @property
    def pairs_behind(self) -> list[str]:
        """The pairs whose ζ each parameter moves, in words. They are more than those whose correlation it is."""
        time, within = self.facts.time, self.facts.within
        over_time = [f"different {time}"] if isinstance(self.over_time, Serial) else self.over_time.labels
        if not within:
            return ["any pair", *over_time]
        between = [f"{label}, any {time}" for label in self.between.labels]
        return [*between, *(f"any {within[0]}, {label}" for label in over_time)]

    @property
    def terms(self) -> list[str]:
        """A factor's parameters make one term."""
        return [
            *self._terms_of(self.between, self.between.names),
            *self._terms_of(self.over_time, self.over_time.names),
        ]

    @property
    def term_labels(self) -> list[str]:
        """The terms in words."""
        between, over_time = np.split(np.array(self.labels, object), [self.between.size])
        return [*self._terms_of(self.between, list(between)), *self._terms_of(self.over_time, list(over_time))]

    @staticmethod
    def _terms_of(factor: Structure, alone: list[str]) -> list[str]:
        return [factor.facts.factor] * factor.size if factor.tested_together else alone

    @property
    def powers(self) -> list[float | None]:
        """Those of the two factors."""
        return [*self.between.powers, *self.over_time.powers]

    def start(self) -> Array:
        """Start A at 0.01 and B at 0.5. Without `within`, A = 0 would leave B with no effect."""
        return np.repeat([0.01, 0.5], [self.between.size, self.over_time.size])

    def settled(self, alpha: Array) -> Self:
        """Let a Markov factor choose its unit of time."""
        over_time = self.over_time.settled(alpha[self.between.size :])
        return self if over_time is self.over_time else replace(self, over_time=over_time)

    def _other_member(self, pairs: Pairs) -> Array:
        return np.not_equal(*pairs.variable("group1")) if self.facts.within else np.ones(pairs.size, bool)

    def _other_time(self, pairs: Pairs) -> Array:
        return np.not_equal(*pairs.variable("occasion"))

    def _factors(self, pairs: Pairs, alpha: Array) -> tuple[Array, Array, Array, Array]:
        """A, its derivatives in its own parameters, B, and its derivatives."""
        A, by_a = self.between.at(pairs, alpha[: self.between.size])
        B, by_b = self.over_time.at(pairs, alpha[self.between.size :])
        other_member, other_time = self._other_member(pairs), self._other_time(pairs)
        return np.where(other_member, A, 1), by_a * other_member, np.where(other_time, B, 1), by_b * other_time

    def at(self, pairs: Pairs, alpha: Array) -> tuple[Array, Array]:
        """Return ζ = A·B, as (pairs,), and (B·∂A, A·∂B), as (q, pairs)."""
        A, by_a, B, by_b = self._factors(pairs, alpha)
        return A * B, np.vstack([by_a * B, A * by_b])

    def curvature(self, pairs: Pairs, alpha: Array) -> Array:
        """Return ∂²ζ/∂α², as (q, q, pairs). A is linear in its parameters."""
        a, b = slice(self.between.size), slice(self.between.size, None)
        A, by_a, _, by_b = self._factors(pairs, alpha)
        second = np.zeros((self.size, self.size, pairs.size))
        second[a, b], second[b, a] = outer(by_a, by_b), outer(by_b, by_a)
        if (own := self.over_time.curvature(pairs, alpha[b])) is not None:
            second[b, b] = A * own  # a power's is already 0 at one time
        return second

    def design_columns(self, pairs: Pairs) -> dict[str, Array]:
        """Return whether each pair shares a member and a time, and the factors' own columns where it does not."""
        columns = {}
        for what, factor, differs in (
            ("member", self.between, self._other_member(pairs)),
            ("time", self.over_time, self._other_time(pairs)),
        ):
            columns[f"same {what}"] = 1.0 - differs
            columns |= {name: values * differs for name, values in factor.design_columns(pairs).items()}
        return columns

    def describe(self, pairs: Pairs) -> Description:
        """Tell pairs apart by their members, where there are any, and then by their times."""
        time, within = self.facts.time, self.facts.within
        members = [_or_same(self.between, pairs, self._other_member(pairs), name) for name in within]
        return [*members, _or_same(self.over_time, pairs, self._other_time(pairs), time)]

    def warnings(self, link: type) -> list[Caveat]:
        """Give those of the factor over time."""
        return self.over_time.warnings(link)

    def doubts(self, alpha: Array) -> list[Caveat]:
        """Warn of a decay outside 0 to 1, which is not bounded."""
        if not isinstance(self.over_time, Serial) or 0 <= alpha[-1] <= 1:
            return []
        return [
            Caveat(
                "decay-out-of-range",
                'The estimate of "{name}" is {side}, so the fitted correlation {does} in place of fading with time. '
                "With few clusters or a weak correlation that is often chance: see its interval. The mean's estimates "
                "and robust standard errors hold all the same. For a correlation that does not fade, use "
                "over_time: exchangeable.",
                name=self.names[-1],
                side="above 1" if alpha[-1] > 1 else "below 0",
                does="grows" if alpha[-1] > 1 else "changes its sign at each step",
            )
        ]


def _or_same(factor: Structure, pairs: Pairs, differs: Array, column: str) -> Distinction:
    """A factor's own description of each pair, in words, with −1 for a pair that has one value of the column."""
    ((values, text),) = factor.describe(pairs)
    return np.where(differs, values, -1), lambda value: f"same {column}" if value < 0 else factor.in_words(text(value))
