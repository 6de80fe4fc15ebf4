"""What a method must say, and what it may."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.blocks.covariance import WorkingCovariance
from orthcli.blocks.validity import Fault, Invalid
from orthcli.caveats import Caveat
from orthcli.estimation.choices import Choices, Needs, Place
from orthcli.estimation.contributions import Contributions, Totals
from orthcli.estimation.counts import Counts
from orthcli.estimation.parameters import ParameterBlock, Role, ThetaLayout
from orthcli.estimation.penalty import Penalty
from orthcli.execution.parts import Parts
from orthcli.lazy import lazy
from orthcli.model.families import Family
from orthcli.model.links import LINKS, PairDistribution
from orthcli.model.means import Fitted, MeanModel
from orthcli.model.named_structures import Hierarchy
from orthcli.model.pair_pass import DensePass, PairPass
from orthcli.model.registry import Registry
from orthcli.model.structures import Structure

DESIGN_EFFECT = "design-effect"  # a value of `pair_weights`


class Equation(ABC):
    """An estimating equation: some blocks of θ, and what each cluster adds to their score and to L."""

    @abstractmethod
    def parameter_blocks(self) -> list[ParameterBlock]:
        """Return the blocks of θ that it estimates."""

    @abstractmethod
    def add_terms(self, block: Block, theta: Array, out: Contributions) -> None:
        """Write each cluster's score and its share of L. Raise Invalid where the model does not exist."""


@dataclass(frozen=True)
class Solved:
    """An equation that was solved beforehand. It is stacked under the method's, so that the sandwich allows for it."""

    equation: Equation
    root: Mapping[str, Array]  # by block


@dataclass(frozen=True)
class Model:
    """Everything that a config decides about the estimator."""

    method: type[Method]
    mean: MeanModel
    structure: Structure
    link: type[PairDistribution]
    options: Mapping[str, Any] = field(default_factory=dict)  # the method's own config keys
    defaulted: frozenset[str] = frozenset()  # those of them that the user did not write
    scale_size: int = 0  # columns of the scale's model, where there is one
    bias_correction: str | None = None
    weighted: bool = False  # by sampling or dropout weights, under which L is no covariance of the score
    stacked: tuple[Solved, ...] = ()
    penalized: bool = False  # by Firth's penalty
    cell_correlation: float | None = None  # the ρ̂ of design-effect weights, once it is found
    warnings: tuple[Caveat, ...] = ()  # about what was found beforehand


class UnderIndependence(Protocol):
    """The fit of a model under independence, as a method sees it. Each result is found only if it is asked for."""

    model: Model
    blocks: Parts[Block]
    counts: Counts

    @property
    def given_alpha(self) -> Array | None:
        """The user's starting values for α, if there are any."""

    @property
    def beta(self) -> Array:
        """A rough β, or the user's own starting values."""

    @property
    def exact_beta(self) -> Array:
        """β itself."""

    @property
    def unit(self) -> float:
        """The unit of the linear predictor."""

    def dispersion(self, exact: bool = False) -> float:
        """Return φ, the average squared Pearson residual, at the rough β or at the exact one."""


@dataclass(frozen=True)
class Simpler:
    """A model that is easier to solve than the user's, and whose estimate is a good start for it."""

    model: Model
    warning: Caveat | None  # under which it may stand in for a model with no root; None if it may not


@dataclass(frozen=True)
class RowTerms:
    """What deleting each row takes from the equations of β, of α and of any scale.

    For β the change has low rank: ΔL = Σ_c left_c·right_cᵀ, and Δu is the same with the residual as `right`.
    """

    left: Array  # (p, rank, rows)
    right: Array  # (p + 1, rank, rows), with the residual last
    score: Array  # (q, rows)
    information: Array  # (q, q, rows)
    scale: tuple[Array, Array] | None = None  # the same two for the scale, as (r, rows) and (r, r, rows)

    @classmethod
    def of(cls, columns: Array, V: WorkingCovariance, score: Array, information: Array) -> RowTerms:
        """Form the terms for β from D and y − μ, beside those for α."""
        left = V.given_the_others(columns)
        right = left if V.block.weights.rows is None else V.given_the_others(V.block.weighted(columns))
        return cls(left[:-1], right, score, information)


@dataclass(frozen=True)
class Method(Equation):
    """An estimator of β and α. A new one sets `name` and `title`, writes `add_terms`, and joins `METHODS`."""

    name: ClassVar[str] = ""  # in the config
    title: ClassVar[str] = ""  # in a sentence
    sources: ClassVar[tuple[str, ...]] = ()  # keys of the bibliography
    keys: ClassVar[Mapping[str, Any]] = {}  # its own config keys, with their defaults
    default_link: ClassVar[str] = "log-odds-ratio"
    special_case_of: ClassVar[str | None] = None  # the method that it is, with one key fixed
    takes_weights: ClassVar[bool] = False  # dropout and sampling weights
    takes_precision: ClassVar[bool] = False  # precision weights
    precision_note: ClassVar[str] = ""  # what is its own in how it uses them, whose average is {mean}
    bias_corrections: ClassVar[tuple[str, ...]] = ()  # the values of `bias_correction` that it takes
    penalizes: ClassVar[tuple[str, ...]] = ()  # the blocks of θ that Firth's penalty acts on, if it takes that
    pair_weights: ClassVar[tuple[str, ...]] = ()  # the values of `pair_weights` that it takes
    models_scale: ClassVar[bool] = False  # φ has a regression, or a fixed value, that every equation uses

    joint: ClassVar[bool] = False  # L is one information matrix for β and α, and not block triangular
    likelihood: ClassVar[bool] = False
    generalized_least_squares: ClassVar[bool] = True  # β solves Σ DᵀV⁻¹(y − μ) = 0
    first_stage: ClassVar[Mapping[str, str]] = {}  # for a reported block, the block of its first-stage estimate
    refit_cost: ClassVar[int] = 1  # against ALR's

    model: Model
    counts: Counts
    final: bool = False  # the pass that inference uses: it adds the parts of L that the solver can do without
    held: int = 0  # combinations of β that a hypothesis holds fixed

    # What it combines with.

    @classmethod
    def takes_family(cls, family: type[Family]) -> bool:
        """Say whether it can model this kind of outcome."""
        return family.binary

    @classmethod
    def takes_link(cls, link: type[PairDistribution], family: type[Family]) -> bool:
        """Say whether it can use this association link for this kind of outcome."""
        return not link.has_region

    @classmethod
    def link_for(cls, family: type[Family]) -> str:
        """Return the default association link for this kind of outcome: `default_link`, or else the one it takes."""
        taken = (name for name in (cls.default_link, *LINKS) if cls.takes_link(LINKS[name], family))
        return next(taken, cls.default_link)

    @classmethod
    def structure_for(cls, named: type[Structure], family: type[Family], has_time: bool) -> type[Structure]:
        """Return the structure that a name in the config stands for."""
        return named

    @classmethod
    def check_choices(cls, choices: Choices) -> None:
        """Refuse, by name, what it cannot fit for a reason of its own."""

    @classmethod
    def needs(cls, choices: Choices, p: int, q: int) -> Needs:
        """Say what its work grows with, for about p parameters in the mean and q in the association."""
        return Needs()

    @classmethod
    def check_data(
        cls, model: Model, blocks: Parts[Block], counts: Counts, place: Place, cluster_name: Callable[[int], str]
    ) -> None:
        """Refuse data that the method cannot fit, before any estimation."""

    # Its equations.

    @classmethod
    def build(cls, independence: UnderIndependence) -> Method:
        """Make the estimator for some data. It may be another class, for a special case."""
        return cls(independence.model, independence.counts)

    def parameter_blocks(self) -> list[ParameterBlock]:
        return [
            ParameterBlock("mean", self.model.mean.size, Role.MEAN),
            ParameterBlock("association", self.model.structure.size, Role.ASSOCIATION),
        ]

    @lazy
    def parameters(self) -> ThetaLayout:
        """The blocks of θ: the method's own, and then those of the stacked equations."""
        blocks = self.parameter_blocks()
        for solved in self.model.stacked:
            blocks += [replace(block, known=solved.root[block.name]) for block in solved.equation.parameter_blocks()]
        return ThetaLayout(blocks)

    @property
    def beta(self) -> slice:
        """The place of β in θ."""
        return self.parameters["mean"]

    @property
    def alpha(self) -> slice:
        """The place of α in θ."""
        return self.parameters["association"]

    @property
    def has_final_terms(self) -> bool:
        """Whether `final` changes anything, and so is worth a pass."""
        return False

    def prepared(self, blocks: Parts[Block], theta: Array) -> Self:
        """Return the estimator with anything that its terms at θ need to know of the whole study."""
        return self

    def add_penalty(self, block: Block, theta: Array, inverse: Array, out: Penalty) -> None:
        """Add a block's share of Firth's penalty. `inverse` holds L₁₁⁻¹ and L₂₂⁻¹, of the whole study."""
        raise NotImplementedError

    def design_effect_weights(self, block: Block) -> Array | None:
        """Return a = 1/(1 + (n − 1)·ρ̂) for each row, if a pair has the weight a_j·a_k in the equation for α."""
        structure, rho = self.model.structure, self.model.cell_correlation
        if rho is None:
            return None
        assert isinstance(structure, Hierarchy)
        return 1 / (1 + (structure.groups(block)[-1].sums(block.counted(np.ones(len(block.y)))) - 1) * rho)

    def pair_pass(self, means: Fitted, theta: Array, with_v: bool = True, a: Array | None = None) -> PairPass:
        """Begin a pass over the pairs of a block. With `a`, each pair counts a_j·a_k times."""
        return DensePass(means, self.model.structure, self.model.link, theta[self.alpha], with_v, a)

    # How it is solved.

    def start(self, independence: UnderIndependence) -> tuple[Array, Array]:
        """Return the θ to start from, and the unit in which each of its elements is measured."""
        theta = np.zeros(self.parameters.size)
        units = np.ones(self.parameters.size)
        for name in self.parameters.named(Role.MEAN):
            theta[self.parameters[name]] = independence.beta
            units[self.parameters[name]] = independence.unit
        for name in self.parameters.named(Role.ASSOCIATION):
            theta[self.parameters[name]] = self.model.structure.start()
        if "dispersion" in self.parameters:
            theta[self.parameters["dispersion"]] = units[self.parameters["dispersion"]] = independence.dispersion()
        return theta, units

    def stages(self) -> list[list[str]]:
        """Return the blocks to solve for, one stage after another, with the others held."""
        return [[block.name for block in self.parameters if block.known is None]]

    def restrict(self, theta: Array, proposal: Array, totals: Totals, free: Array) -> Array:
        """Return the allowed point that stands for `proposal`, moving along the columns of `free` only."""
        return proposal

    @property
    def stops_early(self) -> bool:
        """Whether its stages end short of a root, so that the estimate depends on the α that it starts from."""
        return False

    def across_the_edge(self) -> Self | None:
        """Return the estimator with equations that also exist outside the valid region, if it has such."""
        return None

    @classmethod
    def simpler(cls, model: Model) -> Simpler | None:
        """Return the model to turn to if this one finds no root, if there is any."""
        return None

    # What it reports.

    @property
    def model_based_association(self) -> bool:
        """Whether L₂₂⁻¹ is a covariance of α."""
        return self.model.cell_correlation is None

    def dispersion(self, block: Block, theta: Array) -> Array | float:
        """Return φ, by which the Pearson residuals are standardized."""
        return float(theta[self.parameters["dispersion"]][0]) if "dispersion" in self.parameters else 1.0

    def dispersion_in_v(self, block: Block, theta: Array) -> Array | float:
        """Return the φ of V. A binary outcome's variance is fixed by its mean."""
        return self.dispersion(block, theta) if self.model.mean.family.has_scale() else 1.0

    def log_scale_slope(self, block: Block, theta: Array) -> Array:
        """Return ∂ log φ/∂(the scale's parameters), as (r, rows). It is asked only of a method that has some."""
        return np.full((1, len(block.y)), 1 / self.dispersion(block, theta))

    def summary(self, theta: Array) -> dict[str, Any]:
        """Return the method's own entries in fit.json."""
        return {"scale": float(theta[self.parameters["dispersion"]][0])} if "dispersion" in self.parameters else {}

    def options_in_words(self, summary: Mapping[str, Any]) -> str:
        """Describe its own keys, for the line under a table and for the report."""
        return ""

    def warnings(self, blocks: Parts[Block], theta: Array) -> list[Caveat]:
        """Return what a user should know about this estimate."""
        return []

    def model_covariance_warning(self) -> Caveat | None:
        """Return what a user should know about `covariance: model`."""
        return None

    # Deletion.

    def row_terms(self, block: Block, theta: Array) -> RowTerms:
        """Say what each row adds, in closed form. A method without this has each row left out in turn."""
        raise NotImplementedError

    @property
    def deletes_rows(self) -> bool:
        """Whether it has `row_terms`."""
        return type(self).row_terms is not Method.row_terms


METHODS: Registry[type[Method]] = Registry()


def contributions(block: Block, method: Method, theta: Array, each: bool = False) -> Contributions:
    """Evaluate the whole stack of equations on a block."""
    out = Contributions(block, method.parameters, each)
    with np.errstate(all="ignore"):  # overflow ends as Invalid, from the method or from the solver
        method.add_terms(block, theta, out)
        for solved in method.model.stacked if method.final else ():
            solved.equation.add_terms(block, theta, out)
    return out


def block_totals(block: Block, method: Method, theta: Array) -> Totals:
    """Evaluate the stack on a block, and sum over its clusters."""
    with np.errstate(all="ignore"):
        return contributions(block, method, theta).totals()


def study_totals(blocks: Parts[Block], method: Method, theta: Array) -> Totals:
    """Evaluate the stack on a whole study. A penalty needs its L, and so a second pass."""
    totals = blocks.total(block_totals, method, theta)
    if not method.model.penalized:
        return totals
    inverse = np.zeros_like(totals.information)
    try:
        for part in (method.parameters[name] for name in method.penalizes):
            inverse[part, part] = np.linalg.inv(totals.information[part, part])
    except np.linalg.LinAlgError:
        raise Invalid(Fault.OVERFLOW) from None
    penalty = blocks.total(_block_penalty, method, theta, inverse)
    return replace(
        totals, score=totals.score + penalty.score, penalty_middle=penalty.middle, penalty_score=penalty.score
    )


@np.errstate(all="ignore")
def _block_penalty(block: Block, method: Method, theta: Array, inverse: Array) -> Penalty:
    out = Penalty(np.zeros_like(theta), np.zeros_like(inverse))
    method.add_penalty(block, theta, inverse, out)
    return out


def cluster_contributions(block: Block, method: Method, theta: Array) -> list[Contributions]:
    """Evaluate each cluster's own L, a few clusters at a time where there are many parameters."""
    pieces = block.pieces(2_000_000 // method.parameters.size**2)
    return [contributions(piece, method, theta, each=True) for piece in pieces]
