"""Orthogonalized residuals (Qaqish, Zink and Preisser, 2012), and the estimators that share their equations."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, ClassVar, Self

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block, Pairs
from orthcli.caveats import Caveat
from orthcli.errors import InputError, quoted
from orthcli.estimation.choices import Choices, Needs, Place
from orthcli.estimation.contributions import Contributions, Totals
from orthcli.estimation.counts import Counts
from orthcli.estimation.independence import Independence
from orthcli.estimation.method import (
    DESIGN_EFFECT,
    METHODS,
    Method,
    Model,
    RowTerms,
    Simpler,
    UnderIndependence,
    block_totals,
)
from orthcli.estimation.methods.gee.bounds import IgnoresBounds
from orthcli.estimation.methods.orth.bias_correction import BIAS_CORRECTIONS
from orthcli.estimation.methods.orth.lambdas import Lambda, residual_products
from orthcli.estimation.methods.orth.pair_scores import (
    CentredProduct,
    Orthogonal,
    PairScore,
    RawProduct,
    SummedResiduals,
    WeightedResiduals,
)
from orthcli.estimation.methods.orth.residual_correlation import PairForm, lost_with_each_row
from orthcli.estimation.moved_means import mean_terms
from orthcli.estimation.parameters import ParameterBlock, Role
from orthcli.estimation.penalty import Penalty, pair_slope
from orthcli.execution.parts import Parts
from orthcli.large_clusters.interpolated_pass import pass_for_large_cluster
from orthcli.lazy import lazy
from orthcli.model.families import Family
from orthcli.model.links import PairDistribution
from orthcli.model.means import Fitted, Means
from orthcli.model.mixtures import MIXTURES
from orthcli.model.pair_pass import FittedPairs, PairPass
from orthcli.model.product import Product

FAR = 2  # standard errors

KEPT_PAIRS = 200_000  # the penalty visits the strips twice, and those of a block this small are made only once


@dataclass(frozen=True)
class PairResiduals(Method):
    """Estimators of α from one residual for each pair, Q = y_j·y_k − δ − c_j(y_j − a) − c_k(y_k − b), of variance v.

        U_β = Σ DᵀV⁻¹(y − μ) = 0,        D = ∂μ/∂β,
        U_α = Σ CᵀP⁻¹Q = 0,              C = ∂δ/∂α,    P = diag(√v)·R(λ)·diag(√v).

    A subclass chooses c, by its `binary_score`. R is I unless it has the key `lambda`.
    """

    binary_score: ClassVar[type[PairScore]] = Orthogonal
    ordinal_score: ClassVar[type[PairScore] | None] = None
    interpolates: ClassVar[bool] = False

    mean_information: Array | None = None  # L₁₁ at the current θ, for a bias correction

    def add_terms(self, block: Block, theta: Array, out: Contributions) -> None:
        alpha, beta = self.alpha, self.beta
        means = self.model.mean.at(block, theta[beta])
        pairs = self.pair_pass(means, theta, a=self.design_effect_weights(block))

        # C and Q come already divided by √v, so that only R is left of P.
        R = self.lambda_.correlation(pairs, theta[self.parameters["lambda"]])
        form = PairForm(R, self.model.structure.size, out)
        products = residual_products(block, self.lambda_.size)
        for score, C, Q in self.standardized(pairs):
            form.add(score.pairs, C, Q)
            products.add(score.pairs, score.residual)

        out.score[alpha] = form.score()  # CᵀP⁻¹Q
        out.information[alpha, alpha] = form.information()  # CᵀP⁻¹C
        products.add_terms(theta, out)  # λ is the average product of two residuals
        if self.final and self.has_final_terms:
            out.information[alpha, beta] = self.dependence_on_beta(pairs, form, out)  # CᵀP⁻¹B
        out.add_generalized_least_squares(beta, means.columns(), pairs.covariance())  # DᵀV⁻¹(y − μ), DᵀV⁻¹D

    def add_penalty(self, block: Block, theta: Array, inverse: Array, out: Penalty) -> None:
        means = self.model.mean.means(block, theta[self.beta])
        pairs = self.pair_pass(means, theta)
        R = self.lambda_.correlation(pairs, theta[self.parameters["lambda"]])
        form = PairForm(R, self.model.structure.size, Contributions(block, self.parameters, each=False))
        kept = list(self.standardized(pairs)) if block.layout.pairs <= KEPT_PAIRS else None
        for score, C, Q in () if R.identity else kept or self.standardized(pairs):
            form.add(score.pairs, C, Q)
        for score, C, _ in kept or self.standardized(pairs):
            strip = score.strip
            out.add_pairs(self.alpha, strip.pairs, strip.distribution, strip.z, C, form.solved(strip.pairs, C), inverse)
        D = means.gradient()
        out.add_rows(self.beta, self.model.mean, means, D, pairs.covariance().solve(D), inverse)

    def standardized(self, pairs: PairPass) -> Iterator[tuple[PairScore, Array, Array]]:
        """Yield each strip's scores, with C/√v as (q, pairs) and Q/√v as (pairs,). Q has any bias correction."""
        shift = None
        if self.model.bias_correction and self.mean_information is not None:
            shift = BIAS_CORRECTIONS[self.model.bias_correction](pairs, self.mean_information)
        for strip in pairs:
            score = self.score(strip)
            yield score, strip.z * score.slope, score.residual + shift(strip) / score.sd if shift else score.residual

    def score(self, strip: FittedPairs) -> PairScore:
        """Standardize the residuals of a strip."""
        kind = self.ordinal_score if self.model.mean.family.categorical else self.binary_score
        assert kind is not None
        return kind(strip)

    def dependence_on_beta(self, pairs: PairPass, form: PairForm, out: Contributions) -> Array:
        """Return L₂₁ = CᵀP⁻¹B, where B_jk = (∂δ/∂a − c_j)·D_j + (∂δ/∂b − c_k)·D_k."""
        scores = map(self.score, pairs)
        on_each_row = form.by_row((one.pairs, one.strip.z * one.slope, *one.mean_slopes()) for one in scores)
        D = pairs.means.columns()[:-1]
        D = D.reshape(len(D), -1, len(out.block.y))
        return out.over_rows(np.broadcast_to(out.block.counted(on_each_row), (len(on_each_row), *D.shape[1:])), D)

    def row_terms(self, block: Block, theta: Array) -> RowTerms:
        means = self.model.mean.at(block, theta[self.beta])
        pairs = self.pair_pass(means, theta, a=self.design_effect_weights(block))

        def strips() -> Iterator[tuple[Pairs, Array, Array]]:
            return ((score.pairs, C, Q) for score, C, Q in self.standardized(pairs))

        R = self.lambda_.correlation(pairs, theta[self.parameters["lambda"]])
        lost = lost_with_each_row(block, R, self.model.structure.size, strips)
        return RowTerms.of(means.columns(), pairs.covariance(), lost[:, -1], lost[:, :-1])

    @lazy
    def lambda_(self) -> Lambda:
        """The correlation among a cluster's pair residuals. It is 0 unless the method has the key `lambda`."""
        return Lambda(self.model.options.get("lambda", 0.0), self.counts.largest)

    @property
    def has_final_terms(self) -> bool:
        """Whether there is an L₂₁. It is exactly zero for ORTH's residual under the odds-ratio link."""
        return not (self.binary_score is Orthogonal and self.model.link.orthogonal)

    def parameter_blocks(self) -> list[ParameterBlock]:
        own = ParameterBlock("lambda", self.lambda_.size, Role.WORKING, in_sandwich=False)
        return [*super().parameter_blocks(), own]

    def pair_pass(self, means: Fitted, theta: Array, with_v: bool = True, a: Array | None = None) -> PairPass:
        if means.block.kinds is None:
            return super().pair_pass(means, theta, with_v, a)
        assert isinstance(means, Means)
        model, alpha = self.model, theta[self.alpha]
        return pass_for_large_cluster(model.mean, means, model.structure, model.link, alpha, self._summands, with_v, a)

    def _summands(self, strip: FittedPairs) -> Array:
        """The functions of a pair that an interpolation must reproduce."""
        score = self.score(strip)
        summands = [score.residual**2, score.residual * score.slope, score.slope**2]
        if self.model.penalized:
            s = pair_slope(strip.distribution)
            summands.append(score.slope**2 * (1 + s + s**2))  # as one, since s alone can be 0 but for rounding
        return np.array(summands)

    def prepared(self, blocks: Parts[Block], theta: Array) -> Self:
        if not self.model.bias_correction:
            return self
        return replace(self, mean_information=blocks.total(self._mean_information, theta))

    def _mean_information(self, block: Block, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            pairs = self.pair_pass(self.model.mean.at(block, theta[self.beta]), theta)
            return mean_terms(pairs.means.columns(), pairs.covariance(), each=False).information[..., 0]

    @classmethod
    def build(cls, independence: UnderIndependence) -> Method:
        kind = cls if independence.model.structure.size else Independence
        return kind(independence.model, independence.counts)

    @classmethod
    def takes_family(cls, family: type[Family]) -> bool:
        return family.binary or (family.ordered and cls.ordinal_score is not None)

    @classmethod
    def takes_link(cls, link: type[PairDistribution], family: type[Family]) -> bool:
        return not link.has_region and (link.for_levels or not family.categorical)

    @classmethod
    def needs(cls, choices: Choices, p: int, q: int) -> Needs:
        plain = choices.family.binary and not choices.bias_correction and choices.weighting != "dropout"
        if choices.penalized and choices.options.get("lambda", 0) != 0:  # E's max(ℓ, 0) is then not smooth
            return Needs(pairs=q > 0, remedy="use method: alr, without lambda, on an exchangeable or nested structure")
        return Needs(pairs=q > 0, interpolates=cls.interpolates and plain)


@METHODS.add
class Orth(PairResiduals):
    """ORTH: Q is orthogonal to y_j and y_k, and R holds the correlation λ among a cluster's residuals.

        U_β = Σ DᵀV⁻¹(y − μ) = 0,        U_α = Σ Cᵀ[diag(√v)·R(λ)·diag(√v)]⁻¹Q = 0.

    See "ORTH, ALR, Prentice and Lipsitz" in docs/methods.md.
    """

    name = "orth"
    title = "orthogonalized residuals (ORTH)"
    sources = ("qaqish2012",)
    keys: ClassVar[Mapping[str, Any]] = {"lambda": "moment", "pair_weights": None}
    pair_weights = ("equal", DESIGN_EFFECT)
    takes_weights = True
    bias_corrections = tuple(BIAS_CORRECTIONS)
    penalizes = ("mean", "association")
    ordinal_score = WeightedResiduals
    interpolates = True

    def restrict(self, theta: Array, proposal: Array, totals: Totals, free: Array) -> Array:
        allowed = proposal.copy()
        allowed[self.parameters["lambda"]] = self.lambda_.allowed(proposal[self.parameters["lambda"]])
        return allowed

    @classmethod
    def simpler(cls, model: Model) -> Simpler | None:
        if model.options["lambda"] == 0 or not model.structure.size:
            return None
        warning = Caveat(
            "lambda-fallback",
            "The default lambda: moment gives no estimate here, so this is the fit at lambda: 0, which is as valid. "
            "That happens when the association is strong and its model is poor, so check that model. Write lambda: 0 "
            "to choose this fit.",
        )
        at_zero = replace(model, options={**model.options, "lambda": 0.0})
        return Simpler(at_zero, warning if "lambda" in model.defaulted else None)

    def summary(self, theta: Array) -> dict[str, Any]:
        value = self.lambda_.reported(theta[self.parameters["lambda"]])
        return {} if value is None else {"lambda": value}

    def options_in_words(self, summary: Mapping[str, Any]) -> str:
        mode = self.lambda_.mode
        if mode in MIXTURES:
            return f"λ from the {mode} model"
        shown = " and ".join(f"{value:.4f}" for value in np.atleast_1d(summary["lambda"]))
        return f"λ = {shown} ({mode if isinstance(mode, str) else 'fixed'})"

    def warnings(self, blocks: Parts[Block], theta: Array) -> list[Caveat]:
        warnings = self.lambda_.warnings(theta[self.parameters["lambda"]])
        is_checked = isinstance(self.model.structure, Product) and self.lambda_.mode != 0 and not self.model.penalized
        if is_checked and (far := self._far_from_alr(blocks, theta)):
            sentence = (
                "With λ, ORTH gives little weight to a cluster's average correlation, and takes a product's factors "
                "from the differences among its pairs. That is unstable, and here it puts {example} far from what "
                "the pairs themselves show. Use lambda: 0, or method: prentice."
            )
            warnings.append(Caveat("lambda-moves-product", sentence, example=quoted(far)))
        return warnings

    def _far_from_alr(self, blocks: Parts[Block], theta: Array) -> list[str]:
        """The parameters that one step of the equation with λ = 0 would move by over `FAR` of its standard errors."""
        alr = replace(self, model=replace(self.model, options={**self.model.options, "lambda": 0.0}), final=False)
        own = np.zeros(alr.parameters.size)
        own[alr.beta], own[alr.alpha] = theta[self.beta], theta[self.alpha]
        totals, alpha = blocks.total(block_totals, alr, own), alr.alpha
        bread = np.linalg.inv(totals.information[alpha, alpha])
        variances = np.diag(bread @ totals.middle.matrix()[alpha, alpha] @ bread.T)
        return list(compress(self.model.structure.names, (bread @ totals.score[alpha]) ** 2 > FAR**2 * variances))

    @classmethod
    def check_choices(cls, choices: Choices) -> None:
        if choices.family.categorical and choices.options["lambda"] in MIXTURES:
            raise InputError(
                f"{choices.place('lambda')} is {choices.options['lambda']}, a model of a binary outcome, and the "
                f"family is {choices.family.name}. Use moment, two-parameter or a number."
            )

    @classmethod
    def check_data(
        cls, model: Model, blocks: Parts[Block], counts: Counts, place: Place, cluster_name: Callable[[int], str]
    ) -> None:
        fixed = model.options["lambda"]
        most_pairs = counts.largest * (counts.largest - 1) / 2
        lowest = -1 / (most_pairs - 1) if most_pairs > 1 else -1.0
        if not isinstance(fixed, str) and not lowest < fixed < 1:
            raise InputError(
                f"{place('lambda')} is {fixed:g}, but with a cluster of {counts.largest:.0f} rows it must lie "
                f"strictly between {lowest:.4g} and 1. Use a value there, or moment."
            )


@METHODS.add
class Alr(PairResiduals):
    """Alternating logistic regressions, which are ORTH with λ = 0. An ordinal pair's residuals are simply added.

        U_β = Σ DᵀV⁻¹(y − μ) = 0,        U_α = Σ C_jk·Q_jk/v_jk = 0 over the pairs.

    See "ORTH, ALR, Prentice and Lipsitz" in docs/methods.md.
    """

    name = "alr"
    title = "alternating logistic regressions (ALR)"
    sources = ("carey1993", "qaqish2012")
    keys: ClassVar[Mapping[str, Any]] = {"pair_weights": None}
    special_case_of = "orth"
    pair_weights = ("equal", DESIGN_EFFECT)
    takes_weights = True
    bias_corrections = tuple(BIAS_CORRECTIONS)
    penalizes = ("mean", "association")
    ordinal_score = SummedResiduals
    interpolates = True

    @property
    def model_based_association(self) -> bool:
        """Whether L₂₂⁻¹ is a covariance of α, as it is for two levels only."""
        # With more than two levels a pair has several residuals, whose correlation L leaves out.
        return self.model.mean.indicators == 1 and super().model_based_association

    def summary(self, theta: Array) -> dict[str, Any]:
        """Record λ = 0."""
        return {"lambda": 0.0}


@METHODS.add
class Prentice(IgnoresBounds, PairResiduals):
    """Prentice's (1988) estimator, on centred products.

        U_β = Σ DᵀV⁻¹(y − μ) = 0,        U_α = Σ C_jk·[(y_j − a)(y_k − b) − cov]/v_jk = 0 over the pairs.

    See "ORTH, ALR, Prentice and Lipsitz" in docs/methods.md.
    """

    name = "prentice"
    title = "Prentice's estimating equations"
    sources = ("prentice1988",)
    keys: ClassVar[Mapping[str, Any]] = {"pair_weights": None}
    pair_weights = ("equal", DESIGN_EFFECT)
    default_link = "correlation"
    bias_corrections = tuple(BIAS_CORRECTIONS)
    binary_score = CentredProduct
    interpolates = True


@METHODS.add
class Lipsitz(IgnoresBounds, PairResiduals):
    """Lipsitz's estimator, on raw products.

        U_β = Σ DᵀV⁻¹(y − μ) = 0,        U_α = Σ C_jk·(y_j·y_k − δ)/[δ(1 − δ)] = 0 over the pairs.

    See "ORTH, ALR, Prentice and Lipsitz" in docs/methods.md.
    """

    name = "lipsitz"
    title = "Lipsitz's estimating equations"
    sources = ("lipsitz1991",)
    binary_score = RawProduct
