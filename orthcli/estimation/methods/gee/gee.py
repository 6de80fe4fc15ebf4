"""Liang and Zeger's (1986) GEE, with the moment estimators of SAS GENMOD."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block, Pairs
from orthcli.errors import InputError, counted
from orthcli.estimation.choices import Choices, Needs, Place
from orthcli.estimation.counts import Counts
from orthcli.estimation.independence import Independence
from orthcli.estimation.method import METHODS, Method, Model, UnderIndependence
from orthcli.estimation.methods.gee.local_odds_ratios import LocalOddsRatioGee, LocalOddsRatios, LocalOddsRatiosByTimes
from orthcli.estimation.methods.gee.working_correlation import KindSums, WorkingCorrelation, hierarchy_sums
from orthcli.estimation.parameters import ParameterBlock, Role
from orthcli.estimation.penalty import Penalty
from orthcli.execution.parts import Parts
from orthcli.lazy import lazy
from orthcli.model.families import Family
from orthcli.model.links import Correlation, LogOddsRatio, PairDistribution
from orthcli.model.means import Means
from orthcli.model.named_structures import Ar1, Exchangeable, Hierarchy, Independent
from orthcli.model.structures import Linear, Structure


@METHODS.add
@dataclass(frozen=True)
class Gee(WorkingCorrelation):
    """GEE with moment estimates of φ and α. For a categorical outcome, `LocalOddsRatioGee` takes over.

        U_β = Σ DᵀV⁻¹(y − μ) = 0,    φ = Σr²/(N − p),    ρ = Σ r_j·r_k/(φ·(pairs − p)) over the pairs of one kind.

    A pair formula has no kinds, so a pair's leverage in the regression on z takes the place of 1/pairs.
    φ and ρ are written as estimating equations, which gives α a sandwich and deletion diagnostics too.
    See "GEE and Yan–Fine" in docs/methods.md.
    """

    name = "gee"
    title = "generalized estimating equations (GEE)"
    sources = ("liang1986",)
    keys: ClassVar[Mapping[str, Any]] = {"scale": None}
    penalizes = ("mean",)

    pairs: Array = field(default_factory=lambda: np.ones(0))  # how many pairs each correlation is estimated from
    inverse_products: Array | None = None  # (Σzzᵀ)⁻¹ over the pairs, where they do not fall into kinds
    fixed_scale: float | None = None  # in V alone: the correlations still divide by the estimated φ

    @lazy
    def correction(self) -> Array:
        """The correction for degrees of freedom, (pairs − p)/pairs, for each kind of pair."""
        return np.maximum(self.pairs - (self.model.mean.size - self.held), 0) / np.maximum(self.pairs, 1e-300)

    def parameter_blocks(self) -> list[ParameterBlock]:
        """Return β, α and φ."""
        return [*super().parameter_blocks(), ParameterBlock("dispersion", 1, Role.SCALE)]

    def pair_equation(self, pairs: Pairs, alpha: Array) -> tuple[Array, Array, Array]:
        """Return G = z, the target ρ·(pairs − p)/pairs, and its slope: (q, pairs), (pairs,) and (q, pairs)."""
        structure = self.model.structure
        z = structure.at(pairs, alpha)[1]
        if isinstance(structure, Hierarchy):  # its moments are by kind of pair, and α holds their differences
            by_kind = -np.diff(z, axis=0, append=0)
            slope = z * (self.correction @ by_kind)
        elif self.inverse_products is None:
            slope = z * self.correction[:, None]
        else:
            slope = z * np.maximum(1 - (self.model.mean.size - self.held) * _leverage(z, self.inverse_products), 0)
        return z, alpha @ slope, slope

    def kind_sums(self, block: Block, alpha: Array, e: Array) -> KindSums | None:
        """Return the sums by kind of pair for a hierarchy or for `ar1`, and None for any other structure."""
        structure = self.model.structure
        if isinstance(structure, Hierarchy) and block.weights.rows is None:
            neighbours, counts, z = hierarchy_sums(structure, block, e)
        elif isinstance(structure, Ar1):  # only the pairs one step apart
            follows = block.weighted((structure.gaps(block) == 1).astype(float))
            step = block.layout.stacked
            neighbours = (follows * np.roll(e, step) + np.roll(follows * e, -step))[None]
            counts = (follows + np.roll(follows, -step))[None]
            z = np.eye(1)
        else:
            return None
        return KindSums(neighbours, counts, z, alpha @ z * self.correction, z * self.correction)

    def dispersion_in_v(self, block: Block, theta: Array) -> Array | float:
        """Return the fixed scale, if there is one. It changes the model-based covariance, and no estimate."""
        return self.fixed_scale or super().dispersion_in_v(block, theta)

    def summary(self, theta: Array) -> dict[str, Any]:
        """Record the scale, and beside a fixed one the estimate that the correlations divide by."""
        summary = super().summary(theta)
        return {"scale": self.fixed_scale, "estimated_scale": summary["scale"]} if self.fixed_scale else summary

    @classmethod
    def build(cls, independence: UnderIndependence) -> Method:
        """Count the pairs behind each moment. A categorical outcome gets local odds ratios, or independence."""
        model, counts, blocks = independence.model, independence.counts, independence.blocks
        if model.mean.family.categorical:
            return LocalOddsRatioGee.build(independence) if model.structure.size else Independence(model, counts)
        fixed = (model.options.get("scale") or {}).get("fixed")
        if fixed == "initial":
            fixed = independence.dispersion(exact=True) / (1 - model.mean.size / counts.weighted_rows)
        kind = PenalizedGee if model.penalized else cls
        if model.structure.has_moments:
            return kind(model, counts, pairs=blocks.total(_pairs_of_each_kind, model.structure), fixed_scale=fixed)
        inverse = np.linalg.pinv(blocks.total(_pair_products, model.structure), hermitian=True)
        return kind(model, counts, inverse_products=inverse, fixed_scale=fixed)

    @classmethod
    def takes_family(cls, family: type[Family]) -> bool:
        """Accept every family."""
        return True

    @classmethod
    def takes_link(cls, link: type[PairDistribution], family: type[Family]) -> bool:
        """Accept correlations, or for a categorical outcome log odds ratios."""
        return link is (LogOddsRatio if family.categorical else Correlation)

    @classmethod
    def structure_for(cls, named: type[Structure], family: type[Family], has_time: bool) -> type[Structure]:
        """Take `exchangeable` to mean local odds ratios for a categorical outcome."""
        if family.categorical and named is Exchangeable:
            return LocalOddsRatiosByTimes if has_time else LocalOddsRatios
        return named

    @classmethod
    def check_choices(cls, choices: Choices) -> None:
        """Refuse a structure that has no moment estimator."""
        structure, family = choices.structure, choices.family
        named = structure.name if structure else "a pair formula or file"
        if family.categorical and not (structure and issubclass(structure, (Independent, LocalOddsRatios))):
            others = ", or method: orth" if family.ordered else ""
            raise InputError(
                f"{choices.place('method')} is gee, which for family {family.name} has no estimator for {named}. "
                f"Use structure: independence or exchangeable{others}."
            )
        if structure and not (structure.has_moments or issubclass(structure, Linear)):
            raise InputError(
                f"{choices.place('method')} is gee, which has no moment estimator for {named}. "
                "Use method: yan-fine or qls."
            )

    @classmethod
    def needs(cls, choices: Choices, p: int, q: int) -> Needs:
        """Say that it visits the pairs, unless a hierarchy or `ar1` gives their sums in O(n)."""
        if choices.family.categorical or choices.structure is None:
            return Needs(pairs=q > 0)
        in_linear_time = issubclass(choices.structure, Hierarchy) and choices.weighting != "dropout"
        return Needs(pairs=q > 0 and not (in_linear_time or choices.structure is Ar1))

    @classmethod
    def check_data(
        cls, model: Model, blocks: Parts[Block], counts: Counts, place: Place, cluster_name: Callable[[int], str]
    ) -> None:
        """Refuse a correlation with no more than p pairs, since its divisor is pairs − p."""
        if model.mean.family.categorical:
            if model.structure.size:
                LocalOddsRatioGee.check_tables(model, blocks, place)
            return
        p = model.mean.size
        for name, pairs in _pairs_behind(model.structure, blocks).items():
            if pairs <= p:
                remedy = f"Use a simpler structure{'' if model.penalized else ', or method: yan-fine'}."
                if isinstance(model.structure, Ar1):
                    remedy = (
                        f"It uses the pairs one step apart ({model.structure.facts.step}). Use the visit's number as "
                        "time."
                    )
                raise InputError(
                    f'{place("method")} is gee, whose estimate of "{name}" needs more pairs than the mean\'s '
                    f"{counted(p, 'parameter')}, and it has {pairs:g}. {remedy}"
                )


class PenalizedGee(Gee):
    """GEE under Firth's penalty, with φ = 1 for a binary outcome and max(1, φ̂) for counts, in V and in α's moments.

        U_β + ½ Σ ℓ·s = 0.

    An estimated φ shrinks under separation, and would take the penalty with it. See docs/sparse.md.
    """

    def parameter_blocks(self) -> list[ParameterBlock]:
        """Return β and α, and for counts φ̂."""
        has_scale = self.model.mean.family.has_scale()
        return [block for block in super().parameter_blocks() if has_scale or block.role is not Role.SCALE]

    def dispersion(self, block: Block, theta: Array) -> Array | float:
        """Return φ, which is never below 1."""
        return np.maximum(super().dispersion(block, theta), 1.0)

    def scale_equation(self, means: Means, squares: Array, theta: Array) -> tuple[Array, Array]:
        """Return the usual equation, which is of φ̂ itself."""
        weight, columns = super().scale_equation(means, squares, theta)
        columns[-1] += columns[0] * (self.dispersion(means.block, theta) - theta[self.parameters["dispersion"]])
        return weight, columns

    def log_scale_slope(self, block: Block, theta: Array) -> Array:
        """Return ∂ log φ/∂φ̂, which is 0 below 1."""
        return super().log_scale_slope(block, theta) * (self.dispersion(block, theta) > 1)

    def summary(self, theta: Array) -> dict[str, Any]:
        """Record φ."""
        return {"scale": max(super().summary(theta).get("scale", 1.0), 1.0)}

    def add_penalty(self, block: Block, theta: Array, inverse: Array, out: Penalty) -> None:
        """Add the rows' terms. A moment estimate of α is always finite, and has none."""
        means = self.model.mean.means(block, theta[self.beta])
        D = means.columns(means.sd * np.sqrt(self.dispersion(block, theta)))[:-1]
        R = self.correlation_matrices(block, self.shrinkage * theta[self.alpha])
        out.add_rows(self.beta, self.model.mean, means, D, R.solve(D), inverse)


def _pairs_behind(structure: Structure, blocks: Parts[Block]) -> dict[str, float]:
    """The number of pairs behind each parameter; or, for a formula, behind the one that has the fewest.

    Against Σzzᵀ, the matrix Σ leverage·zzᵀ has the eigenvalue 1/pairs for each kind of pair, however they are coded.
    """
    if structure.has_moments:
        return dict(zip(structure.names, blocks.total(_pairs_of_each_kind, structure), strict=True))
    inverse = np.linalg.inv(blocks.total(_pair_products, structure))
    root = np.linalg.cholesky(inverse)
    values, vectors = np.linalg.eigh(root.T @ blocks.total(_pair_products, structure, inverse) @ root)
    to_user = structure.to_user() @ root
    shares = np.abs(to_user @ vectors[:, -1]) / np.linalg.norm(to_user, axis=1)  # of each parameter's error
    return {structure.names[shares.argmax()]: round(1 / values[-1], 2)}


def _leverage(z: Array, inverse_products: Array) -> Array:
    """zᵀ(Σzzᵀ)⁻¹z, as (pairs,). Where each kind of pair has a parameter, it is 1 over the pairs of that kind."""
    return (z * (inverse_products @ z)).sum(axis=0)


def _pair_products(block: Block, structure: Structure, inverse_products: Array | None = None) -> Array:
    """The weighted Σzzᵀ over the pairs, as (q, q). Given its inverse, each pair is weighted by its leverage too."""
    products = np.zeros((structure.size, structure.size))
    for pairs in block.pairs():
        z = structure.at(pairs, structure.start())[1]
        leverage = 1 if inverse_products is None else _leverage(z, inverse_products)
        products += z * (pairs.weights() * leverage) @ z.T
    return products


def _pairs_of_each_kind(block: Block, structure: Structure) -> Array:
    """The weighted number of pairs behind each moment estimate."""
    if isinstance(structure, Ar1):
        return np.array([block.row_weights() @ (structure.gaps(block) == 1)])
    if isinstance(structure, Hierarchy) and (block.weights.rows is None or not structure.size):
        return hierarchy_sums(structure, block, block.y)[1] @ block.row_weights() / 2
    zero = np.zeros(structure.size)
    counts = sum((structure.at(pairs, zero)[1] @ pairs.weights() for pairs in block.pairs()), zero)
    return -np.diff(counts, append=0) if isinstance(structure, Hierarchy) else counts
