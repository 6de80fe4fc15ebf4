"""A pass over a block's pairs at given parameters: their distributions, and then V.

A method sums what it needs over the strips that a pass yields. `DensePass` visits every pair.
`orthcli.large_clusters` has another pass, whose strips give the same sums without doing so.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Pairs
from orthcli.blocks.covariance import Dense, WorkingCovariance
from orthcli.blocks.validity import Fault, Invalid
from orthcli.lazy import lazy
from orthcli.model.links import Correlation, PairDistribution
from orthcli.model.means import Fitted
from orthcli.model.structures import Structure


@dataclass(frozen=True)
class FittedPairs:
    """A strip of pairs under the fitted model."""

    pairs: Pairs
    means: Fitted  # of the rows that `pairs.ends` takes from
    link: type[PairDistribution]
    zeta: Array  # (pairs,)
    z: Array  # ∂ζ/∂α, as (q, pairs)

    @lazy
    def distribution(self) -> PairDistribution:
        """Each pair's 2×2 table. A categorical outcome has one for each two cut-points, as (C, C, pairs)."""
        a, b = self.pairs.ends(self.means.mu)
        not_a, not_b = self.pairs.ends(self.means.rest)
        if a.ndim == 1:
            return self.link(self.zeta, a, b, not_a, not_b)
        return self.link(self.zeta, a[:, None], b[None], not_a[:, None], not_b[None])

    def correlation(self) -> Array:
        """Return the correlation of each pair's outcomes, or of the numbers of their levels."""
        if issubclass(self.link, Correlation):
            return self.link.as_measure(self.zeta)
        cov = self.distribution.cov
        return (cov if cov.ndim == 1 else cov.sum(axis=(0, 1))) / np.multiply(*self.pairs.ends(self.means.sd))

    def require(self, possible: Array) -> None:
        """Raise Invalid unless `possible` holds for every pair."""
        if not possible.all():
            raise Invalid(Fault.CELLS, self.pairs.cluster_of(~possible))


class PairPass(ABC):
    """One pass over the pairs of a block."""

    means: Fitted

    @abstractmethod
    def __iter__(self) -> Iterator[FittedPairs]:
        """Yield strips whose sums, taken together, are the sums over every pair."""

    @abstractmethod
    def covariance(self) -> WorkingCovariance:
        """Return V, ready to solve with."""


class DensePass(PairPass):
    """The pass that visits every pair, and fills V on its way."""

    def __init__(
        self,
        means: Fitted,
        structure: Structure,
        link: type[PairDistribution],
        alpha: Array,
        with_v: bool = True,
        a: Array | None = None,
    ) -> None:
        """Without `with_v`, no memory is taken for V. With `a`, each pair counts a_j·a_k times in every sum."""
        self.a = a
        self.means = means
        self.structure = structure
        self.link = link
        self.alpha = alpha
        self.v: Dense | None = means.empty_covariance() if with_v else None
        self.filled = self.factored = False

    def __iter__(self) -> Iterator[FittedPairs]:
        for pairs in self.means.block.pairs():
            strip = FittedPairs(pairs.counted_by(self.a), self.means, self.link, *self.structure.at(pairs, self.alpha))
            if self.v is not None and not self.filled:
                self.v.fill(pairs, strip.distribution.cov)
            yield strip
        self.filled = True

    def covariance(self) -> WorkingCovariance:
        assert self.v is not None
        if not self.filled:
            for _ in self:
                pass
        if not self.factored:
            self.v.factor(self.means.covariance_within)
            self.factored = True
        return self.v
