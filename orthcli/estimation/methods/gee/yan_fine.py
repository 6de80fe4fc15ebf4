"""Yan and Fine's (2004) three estimating equations, for the mean, the scale and the correlation, as in geepack."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from orthcli.arrays import Array, times
from orthcli.blocks.block import Block, Pairs
from orthcli.blocks.covariance import WorkingCovariance
from orthcli.blocks.validity import Fault, Invalid
from orthcli.caveats import Caveat
from orthcli.estimation.choices import Choices, Needs
from orthcli.estimation.method import DESIGN_EFFECT, METHODS, Method, UnderIndependence
from orthcli.estimation.methods.gee.working_correlation import KindSums, WorkingCorrelation, hierarchy_sums
from orthcli.estimation.moved_means import mean_terms, moved_means
from orthcli.estimation.parameters import ParameterBlock, Role
from orthcli.execution.parts import Parts
from orthcli.model.families import Family
from orthcli.model.links import Correlation, PairDistribution
from orthcli.model.mean_links import MEAN_LINKS, MeanLink
from orthcli.model.means import MeanModel, Means
from orthcli.model.named_structures import Hierarchy
from orthcli.model.structures import Linear

DISTORTED = 1.25  # a correlation that is off by this factor draws a warning


@METHODS.add
@dataclass(frozen=True)
class YanFine(WorkingCorrelation):
    """GEE with a regression for the scale, g(φ) = sᵀγ, or with the scale held fixed.

        U_β = Σ DᵀV⁻¹(y − μ) = 0,
        U_γ = Σ (∂φ/∂γ)ᵀ(r² − φ)/φ = 0,
        U_α = Σ (∂ρ/∂α)ᵀ(r_j·r_k/√(φ_j·φ_k) − ρ) = 0.

    With precision weights w, geepack weights a row by w and a pair by w_j·w_k, and does not standardize r by them.
    Here r has √w in it, and φ is geepack's times w̄. So with u = w/w̄, φ becomes uφ in the last two residuals, and a
    pair's is multiplied by u_j·u_k.

    See "GEE and Yan–Fine" in docs/methods.md.
    """

    name = "yan-fine"
    title = "Yan and Fine's estimating equations"
    sources = ("liang1986", "yan2004")
    keys: ClassVar[Mapping[str, Any]] = {"scale": {}, "pair_weights": None}
    pair_weights = ("equal", DESIGN_EFFECT)
    models_scale = True
    bias_corrections = ("maee",)
    precision_note = (
        "yan-fine uses precision weights as geepack does. geepack's scale is the one here over the average weight, "
        "{mean:.6g}."
    )

    fixed_scale: float | None = None
    initial_beta: Array | None = None  # the independence fit, if the scale is fixed at its own
    mean_information: Array | None = None  # L₁₁ at the current θ, for the bias correction

    @property
    def scale_link(self) -> MeanLink:
        """The link of the scale's model."""
        return MEAN_LINKS[self.model.options["scale"]["link"]]

    def parameter_blocks(self) -> list[ParameterBlock]:
        """Return β and α, and γ unless the scale is fixed."""
        blocks = super().parameter_blocks()
        if self.fixed_scale is None:
            return [*blocks, ParameterBlock("scale", self.model.scale_size, Role.SCALE)]
        if self.initial_beta is None:
            return blocks
        # The sandwich takes the initial scale as exact, as geepack does. But deleting a cluster changes it.
        known = np.array([self.fixed_scale])
        return [*blocks, ParameterBlock("dispersion", 1, Role.SCALE, in_sandwich=False, known=known)]

    def scale_model(self, block: Block, theta: Array) -> tuple[Array, Array]:
        """Return φ, as (rows,), and ∂φ/∂γ, as (r, rows)."""
        assert block.scale_x is not None
        phi, _, slope = self.scale_link.inverse(theta[self.parameters["scale"]] @ block.scale_x)
        if not phi.min() > 0:
            raise Invalid(Fault.SCALE, block.cluster_of(~(phi > 0)))
        return phi, block.scale_x * slope

    def dispersion(self, block: Block, theta: Array) -> Array | float:
        """Return each row's φ, or the fixed one."""
        return self.scale_model(block, theta)[0] if self.fixed_scale is None else self.fixed_scale

    def dispersion_in_v(self, block: Block, theta: Array) -> Array | float:
        """Return that φ for every family, binary outcomes included, as geepack does."""
        return self.dispersion(block, theta)

    def log_scale_slope(self, block: Block, theta: Array) -> Array:
        """Return ∂ log φ/∂γ, as (r, rows)."""
        if self.fixed_scale is not None:
            return super().log_scale_slope(block, theta)
        phi, slope = self.scale_model(block, theta)
        return slope / phi

    def relative_precision(self, block: Block) -> Array | None:
        """Return u = w/w̄, if the rows have precision weights."""
        w = block.weights.precision
        return None if w is None else w / self.counts.mean_precision

    def residual_unit(self, block: Block, theta: Array) -> Array:
        """Return √(φ/u), so that e_j·e_k holds its pair's weight u_j·u_k."""
        unit, u = super().residual_unit(block, theta), self.relative_precision(block)
        return unit if u is None else unit / np.sqrt(u)

    def prepared(self, blocks: Parts[Block], theta: Array) -> Self:
        """Also find L₁₁, if there is a bias correction."""
        method = super().prepared(blocks, theta)
        if not self.model.bias_correction:
            return method
        return replace(method, mean_information=blocks.total(method._mean_information, theta))

    @np.errstate(all="ignore")
    def _mean_information(self, block: Block, theta: Array) -> Array:
        columns = self.mean_columns(self.model.mean.means(block, theta[self.beta]), theta)
        R = self.correlation_matrices(block, self.shrinkage * theta[self.alpha])
        return mean_terms(columns, R, each=False).information[..., 0]

    def corrected_residuals(self, means: Means, R: WorkingCovariance, theta: Array) -> Array:
        """Return r̃ = (y − μ + f)/√h under `maee`, where f is how far its own cluster moved a row's mean."""
        if self.mean_information is None:
            return means.pearson
        own = mean_terms(self.mean_columns(means, theta), R, each=True)
        return means.pearson + moved_means(means, own, self.mean_information) / means.sd

    def scale_equation(self, means: Means, squares: Array, theta: Array) -> tuple[Array, Array]:
        """Return the parts of U_γ = Σ (∂φ/∂γ)ᵀ(r² − φ)/φ, or of Σ(r² − φ) at the independence fit."""
        if self.initial_beta is not None and self.fixed_scale is not None:
            initial = _unweighted_squares(means.block, self.model.mean, self.initial_beta) * self.counts.mean_precision
            ones = np.ones((1, len(initial)))
            return ones, np.vstack([ones, initial - self.fixed_scale])
        u = self.relative_precision(means.block)
        phi, slope = self.scale_model(means.block, theta)
        return slope / phi, np.vstack([times(slope, u), squares - times(phi, u)])

    def _correlations(self, zeta: Array, z: Array) -> tuple[Array, Array, Array]:
        gradient = z * self.link.correlation_slope(zeta)
        return gradient, self.link.as_measure(zeta), gradient

    def pair_equation(self, pairs: Pairs, alpha: Array) -> tuple[Array, Array, Array]:
        """Return G = ∂ρ/∂α, as (q, pairs); the target ρ, as (pairs,); and G again as its slope."""
        weight, target, slope = self._correlations(*self.model.structure.at(pairs, alpha))
        u = self.relative_precision(pairs.block)
        both = None if u is None else np.multiply(*pairs.ends(u))
        return weight, times(target, both), times(slope, both)

    def kind_sums(self, block: Block, alpha: Array, e: Array) -> KindSums | None:
        """Return the sums by kind of pair for a hierarchy without row weights, and otherwise None."""
        if not isinstance(self.model.structure, Hierarchy) or block.weights.rows is not None:
            return None
        a, u = self.design_effect_weights(block), self.relative_precision(block)
        neighbours, counts, z = hierarchy_sums(self.model.structure, block, times(e, a))
        if a is not None or u is not None:
            weights = times(np.ones(len(e)), a, u)
            counts = weights * hierarchy_sums(self.model.structure, block, weights)[0]
        return KindSums(times(neighbours, a), counts, *self._correlations(alpha @ z, z))

    def start(self, independence: UnderIndependence) -> tuple[Array, Array]:
        """Also start γ where every row has the independence fit's φ."""
        theta, units = super().start(independence)
        if self.fixed_scale is None:
            products = independence.blocks.total(_scale_column_sums)
            constant = np.linalg.lstsq(products[:, :-1], products[:, -1], rcond=None)[0]
            phi = independence.dispersion()
            with np.errstate(all="ignore"):
                theta[self.parameters["scale"]] = self.scale_link.forward(np.array(phi)) * constant
            units[self.parameters["scale"]] = phi**self.scale_link.power
        return theta, units

    def stages(self) -> list[list[str]]:
        """Solve for γ alone first, if the scale has covariates."""
        # Until a modelled scale is near its estimate, products of residuals are no correlations.
        return [["scale"], *super().stages()] if self.model.scale_size > 1 else super().stages()

    def summary(self, theta: Array) -> dict[str, Any]:
        """Record a fixed scale. An estimated one is among the coefficients."""
        return {} if self.fixed_scale is None else {"scale": self.fixed_scale}

    @classmethod
    def build(cls, independence: UnderIndependence) -> Method:
        """Fix the scale, if the config asks: at its number, or at the independence fit's."""
        model, fixed = independence.model, independence.model.options["scale"].get("fixed")
        if fixed != "initial":
            return cls(model, independence.counts, fixed_scale=fixed)
        beta, counts = independence.exact_beta, independence.counts
        squares = independence.blocks.total(
            lambda block: block.row_weights() @ _unweighted_squares(block, model.mean, beta)
        )
        phi = float(squares) / counts.weighted_rows * counts.mean_precision
        return cls(model, counts, fixed_scale=phi, initial_beta=beta)

    def warnings(self, blocks: Parts[Block], theta: Array) -> list[Caveat]:
        """Also warn where precision weights take the estimates far from the correlation, or from the scale."""
        weights = np.array(blocks.map(_precision_range))
        are_unequal = weights.max() > DISTORTED * weights.min()
        return [*super().warnings(blocks, theta), *(self._distortions(blocks) if are_unequal else ())]

    def _distortions(self, blocks: Parts[Block]) -> Iterator[Caveat]:
        start = "yan-fine uses precision weights as geepack does. If the rows' variances are as those weights say, its "
        end = " The mean's estimates and robust standard errors hold all the same."
        gee_takes_it = self.model.structure.has_moments or isinstance(self.model.structure, Linear)
        remedy = f" For the correlations themselves, use method: {'gee or qls' if gee_takes_it else 'qls'}."
        if self.model.structure.size > 1:  # one factor over all the pairs would hide two that pull opposite ways
            sentence = "correlations are each off by a factor of their own, so a difference between them may be false."
            yield Caveat("correlation-distorted", start + sentence + end + remedy)
        elif self.model.structure.size:
            standardized, weighted = blocks.total(self._pair_weights)
            if not 1 / DISTORTED < (factor := standardized / weighted) < DISTORTED:
                sentence = "correlations are about {factor:.2g} times the true ones."
                yield Caveat("correlation-distorted", start + sentence + end + remedy, factor=float(factor))
        if self.model.scale_size > 1:
            sentence = (
                "model of the scale finds a difference wherever the weights differ, and so counts them twice. Use "
                "either scale.formula or the weights."
            )
            yield Caveat("scale-distorted", start + sentence + end)

    def _pair_weights(self, block: Block) -> Array:
        """Σ√(u_j·u_k) and Σu_j·u_k over the pairs, which multiply ρ in the mean of Σe_j·e_k and in its target."""
        u = self.relative_precision(block)
        assert u is not None
        lines = times(np.array([np.sqrt(u), u]), self.design_effect_weights(block))
        partners = block.layout.spread(block.sum(lines)) - lines
        return (lines * partners) @ block.row_weights() / 2

    @classmethod
    def takes_link(cls, link: type[PairDistribution], family: type[Family]) -> bool:
        """Accept the correlation and its transforms."""
        return issubclass(link, Correlation)

    @classmethod
    def needs(cls, choices: Choices, p: int, q: int) -> Needs:
        """Say that it visits the pairs, unless a hierarchy gives their sums in O(n)."""
        hierarchy = choices.structure is not None and issubclass(choices.structure, Hierarchy)
        return Needs(pairs=q > 0 and not (hierarchy and choices.weighting != "dropout"))


def _precision_range(block: Block) -> tuple[float, float]:
    w = block.weights.precision
    return (1.0, 1.0) if w is None else (w.min(), w.max())


@np.errstate(all="ignore")
def _unweighted_squares(block: Block, mean: MeanModel, beta: Array) -> Array:
    """The squared Pearson residuals without precision weights, from which geepack takes its initial scale."""
    squares, w = mean.means(block, beta).pearson ** 2, block.weights.precision
    return squares if w is None else squares / w


def _scale_column_sums(block: Block) -> Array:
    assert block.scale_x is not None
    weighted = block.scale_x * block.row_weights()
    return np.column_stack([weighted @ block.scale_x.T, weighted.sum(axis=1)])
