"""What `gee` and `yan-fine` share: V = diag(√(φh))·R·diag(√(φh)), and an equation for α on products of residuals,

    U_α = Σ G·(e_j·e_k − target),    e = (y − μ)/√(φh).

Independence, exchangeable, nested and AR(1) correlations are solved in O(n).
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from orthcli.arrays import Array, outer
from orthcli.blocks.block import Block, Pairs
from orthcli.blocks.covariance import WorkingCovariance
from orthcli.blocks.validity import Invalid
from orthcli.estimation.contributions import Contributions
from orthcli.estimation.method import RowTerms
from orthcli.estimation.methods.gee.bounds import IgnoresBounds
from orthcli.estimation.parameters import Role
from orthcli.execution.parts import Parts
from orthcli.model.families import Family
from orthcli.model.links import Correlation, PairDistribution
from orthcli.model.means import Means
from orthcli.model.named_structures import Hierarchy


@dataclass(frozen=True)
class KindSums:
    """Each row's sums over its pairs of each kind, for a structure that gives them in O(n)."""

    neighbours: Array  # (kinds, rows): Σ e_k
    counts: Array  # (kinds, rows)
    weight: Array  # (q, kinds): G
    target: Array  # (kinds,)
    slope: Array  # (q, kinds): ∂target/∂α


def hierarchy_sums(structure: Hierarchy, block: Block, e: Array) -> tuple[Array, Array, Array]:
    """Sum over each row's pairs of each kind, where a pair's kind is the deepest level that it shares.

    Return Σ e_k and the number of pairs, each as (kinds, rows), and each kind's z, as (q, kinds).
    """
    neighbours = -np.diff(structure.neighbours(block, e), axis=0, append=0)
    counts = -np.diff(structure.neighbours(block, np.ones(len(e))), axis=0, append=0)
    return neighbours, counts, np.tri(structure.size).T


class ByCorrelations(IgnoresBounds):
    """A method that models correlations, and so serves binary outcomes, counts and measurements alike."""

    default_link = "correlation"
    takes_precision = True
    model_based_association = False  # the variance of U_α depends on fourth moments, which are not modelled
    has_final_terms = True  # the sandwich needs the dependence of the scale and the correlation on β

    @classmethod
    def takes_family(cls, family: type[Family]) -> bool:
        """Accept any outcome that is one number in each row."""
        return not family.categorical

    @classmethod
    def takes_link(cls, link: type[PairDistribution], family: type[Family]) -> bool:
        """Accept the plain correlation alone."""
        return link is Correlation

    @property
    def link(self) -> type[Correlation]:
        """The association link."""
        assert issubclass(self.model.link, Correlation)
        return self.model.link

    def correlation_matrices(self, block: Block, alpha: Array) -> WorkingCovariance:
        """Return R(α) for each cluster."""
        return self.model.structure.correlation_matrices(block, alpha, self.link)

    def scale_equation(self, means: Means, squares: Array, theta: Array) -> tuple[Array, Array]:
        """Return each row's weight in the scale's equation, (r, rows), and its slope and residual, (r + 1, rows).

        `squares` is r², with any bias correction. This one has the root φ = Σr²/(N − p).
        """
        share = np.full(len(means.pearson), 1 - (self.model.mean.size - self.held) / self.counts.weighted_rows)
        residual = squares - self.dispersion(means.block, theta) * share
        return np.ones((1, len(share))), np.vstack([share, residual])

    def add_scale_terms(self, means: Means, squares: Array, theta: Array, out: Contributions) -> None:
        """Write the scale's equation and its rows of L, unless the scale is a given number."""
        for name in self.parameters.named(Role.SCALE):
            part = self.parameters[name]
            weight, columns = self.scale_equation(means, squares, theta)
            weight = means.block.weighted(means.block.counted(weight))
            out.score[part] += out.sum_products(weight, columns[-1])
            out.information[part, part] += out.over_rows(weight, columns[:-1])
            if self.final:
                by_beta = -2 * means.pearson * means.pearson_gradient()
                out.information[part, self.beta] = out.over_rows(weight, by_beta)


@dataclass(frozen=True)
class WorkingCorrelation(ByCorrelations):
    """GEE with a working correlation. A subclass gives G and the target."""

    takes_weights = True

    crosses_edge: bool = False  # α may go where R(α) is not positive definite
    shrinkage: float = 1.0  # V holds R(shrinkage·α), and this is 1 wherever R(α) is valid

    @abstractmethod
    def pair_equation(self, pairs: Pairs, alpha: Array) -> tuple[Array, Array, Array]:
        """Return G, as (q, pairs); the target, as (pairs,); and ∂target/∂α, as (q, pairs)."""

    @abstractmethod
    def kind_sums(self, block: Block, alpha: Array, e: Array) -> KindSums | None:
        """Return that equation's sums by kind of pair, or None if they need a visit to every pair. e is (rows,)."""

    def residual_unit(self, block: Block, theta: Array) -> Array:
        """Return what a Pearson residual is divided by to give the e of U_α, which is √φ."""
        return np.sqrt(self.dispersion(block, theta))

    def mean_columns(self, means: Means, theta: Array) -> Array:
        """Return D and y − μ over √(φh), as (p + 1, rows), so that only R is left of V."""
        return means.columns(means.sd * np.sqrt(self.dispersion_in_v(means.block, theta)))

    def corrected_residuals(self, means: Means, R: WorkingCovariance, theta: Array) -> Array:
        """Return r̃, where (r̃_j·r_k + r_j·r̃_k)/2 stands for r_j·r_k. Without a bias correction it is r."""
        return means.pearson

    def add_terms(self, block: Block, theta: Array, out: Contributions) -> None:
        """Write U_β = DᵀV⁻¹(y − μ), the scale's equation and U_α = Σ G·(e_j·e_k − target), with their L."""
        alpha = self.alpha
        means = self.model.mean.means(block, theta[self.beta])
        R = self.correlation_matrices(block, self.shrinkage * theta[alpha])
        out.add_generalized_least_squares(self.beta, self.mean_columns(means, theta), R)
        corrected = self.corrected_residuals(means, R, theta)
        self.add_scale_terms(means, corrected * means.pearson, theta, out)
        if not self.model.structure.size:
            return

        unit = self.residual_unit(block, theta)
        e = means.pearson / unit
        if kinds := self.kind_sums(block, theta[alpha], e):
            neighbours = kinds.weight @ kinds.neighbours
            counts = block.sum(kinds.counts) / 2
            out.score[alpha] -= (kinds.weight * kinds.target) @ counts
            out.information[alpha, alpha] = outer(kinds.weight, kinds.slope) @ out.of_clusters(counts)
        else:
            neighbours = np.zeros((self.model.structure.size, len(e)))
            for pairs in block.pairs():
                weight, target, slope = self.pair_equation(pairs, theta[alpha])
                weight = pairs.weighted(weight)
                neighbours += pairs.partner_sums(e, weight)
                out.score[alpha] -= pairs.sum_products(weight, target)
                out.information[alpha, alpha] += out.over_pairs(pairs, weight, slope)
        neighbours = block.counted(neighbours)
        out.score[alpha] += block.layout.sum_products(neighbours, corrected / unit) / 2
        if self.final:
            out.information[alpha, self.beta] = out.over_rows(neighbours, -means.pearson_gradient() / unit)
            for name in self.parameters.named(Role.SCALE):
                by_scale = self.log_scale_slope(block, theta) * corrected / unit / 2
                out.information[alpha, self.parameters[name]] = out.over_rows(neighbours, by_scale)

    def across_the_edge(self) -> Self | None:
        """Let α leave the valid region, since its own equation needs no V."""
        # Near a correlation of 1, a step in α must also allow for the steps in φ and β, which are the final terms.
        return replace(self, crosses_edge=True, final=True) if self.model.structure.size else None

    def prepared(self, blocks: Parts[Block], theta: Array) -> Self:
        """If α has crossed the edge, give V its mirror image, which is as far inside."""
        alpha = theta[self.alpha]
        if not self.crosses_edge or all(blocks.map(self._is_valid, alpha)):
            return self
        inside, outside = 0.0, 1.0  # as multiples of α
        while outside - inside > 1e-7 * (1 - inside) + 1e-14:
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if all(blocks.map(self._is_valid, middle * alpha)) else (inside, middle)
        return replace(self, shrinkage=inside**2)

    @np.errstate(all="ignore")
    def _is_valid(self, block: Block, alpha: Array) -> bool:
        try:
            self.correlation_matrices(block, alpha)
        except Invalid:
            return False
        return True

    def row_terms(self, block: Block, theta: Array) -> RowTerms:
        """Return what each row adds: to β's equation given the other rows, to α's through its pairs, and to φ's."""
        alpha = theta[self.alpha]
        means = self.model.mean.means(block, theta[self.beta])
        R, unit = self.correlation_matrices(block, alpha), self.residual_unit(block, theta)
        corrected = self.corrected_residuals(means, R, theta)
        e, corrected_e = means.pearson / unit, corrected / unit
        score = np.zeros((len(alpha), len(e)))
        information = np.zeros((len(alpha), len(alpha), len(e)))
        if kinds := self.kind_sums(block, alpha, e):
            of_corrected = self.kind_sums(block, alpha, corrected_e) or kinds
            products = (kinds.neighbours * corrected_e + of_corrected.neighbours * e) / 2
            score = kinds.weight @ (products - kinds.counts * kinds.target[:, None])
            information = outer(kinds.weight, kinds.slope) @ kinds.counts
        elif len(alpha):
            for pairs in block.pairs():
                weight, target, slope = self.pair_equation(pairs, alpha)
                weight = pairs.weighted(weight)
                products = pairs.first(corrected_e) * pairs.second(e) + pairs.first(e) * pairs.second(corrected_e)
                score += pairs.to_rows(weight * (products / 2 - target))
                for line in range(len(alpha)):
                    information[line] += pairs.to_rows(weight[line] * slope)
        terms = RowTerms.of(self.mean_columns(means, theta), R, score, information)
        if not self.parameters.named(Role.SCALE):
            return terms
        weight, columns = self.scale_equation(means, corrected * means.pearson, theta)
        weight = block.weighted(weight)
        return replace(terms, scale=(weight * columns[-1], outer(weight, columns[:-1])))
