"""Independent rows: the generalized linear model, its fit from which every method starts, and the model of dropout."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # scipy.special and scipy.optimize load on first use

from orthcli.arrays import Array, times
from orthcli.blocks.block import Block
from orthcli.blocks.validity import Fault, Invalid
from orthcli.estimation.constraints import Restriction
from orthcli.estimation.contributions import Contributions
from orthcli.estimation.counts import Counts
from orthcli.estimation.method import Equation, Method, Model, RowTerms
from orthcli.estimation.parameters import ParameterBlock, Role
from orthcli.estimation.penalty import Penalty
from orthcli.estimation.solver import Equations, NoSolution, Settings, solve
from orthcli.execution.parts import Parts
from orthcli.lazy import lazy
from orthcli.model.families import NegativeBinomial
from orthcli.model.means import MeanModel
from orthcli.model.named_structures import Independent

ROUGH = 0.5  # a start needs no smaller a step than this: the method's own first step finishes the job
CLOSE = 1e-3  # under the penalty, since a few rows without events can be far out after so small a step
EXACT = 1e-10
SMALLEST_DISPERSION = 1e-9


class Independence(Method):
    """The generalized linear model, Σ Dᵀ(y − μ)/h(μ) = 0. Most methods reduce to it when there is no association."""

    penalizes = ("mean",)

    def add_terms(self, block: Block, theta: Array, out: Contributions) -> None:
        out.add_independent(self.beta, self.model.mean.at(block, theta[self.beta]).standardized_columns())

    def add_penalty(self, block: Block, theta: Array, inverse: Array, out: Penalty) -> None:
        means = self.model.mean.means(block, theta[self.beta])
        D = means.standardized_columns()[:-1]
        out.add_rows(self.beta, self.model.mean, means, D, block.counted(D), inverse)

    def row_terms(self, block: Block, theta: Array) -> RowTerms:
        rows = len(block.y)
        columns = self.model.mean.at(block, theta[self.beta]).standardized_columns()
        columns = columns.reshape(len(columns), -1, rows)
        return RowTerms(columns[:-1], block.weighted(columns), np.empty((0, rows)), np.empty((0, 0, rows)))


@dataclass(frozen=True)
class Staying(Equation):
    """The score Σ z(seen − p) of the logistic regression for being seen at the next time, with parameters γ."""

    mean: MeanModel

    def parameter_blocks(self) -> list[ParameterBlock]:
        return [ParameterBlock("dropout", self.mean.size, Role.WEIGHTS)]

    def add_terms(self, block: Block, theta: Array, out: Contributions) -> None:
        assert block.staying is not None
        gamma = out.parameters["dropout"]
        columns = self.mean.at(block.staying, theta[gamma]).standardized_columns()
        # The model of staying is itself unweighted, so a weight that `out` puts on a whole cluster is undone.
        at_risk = block.staying.counted(columns)
        if block.weights.clusters is not None:
            at_risk = at_risk / block.layout.spread(block.weights.clusters)
        out.add_least_squares(gamma, at_risk, columns)

    def chance_of_what_followed(self, block: Block, gamma: Array) -> Array:
        """Return, for each row, the probability that its cluster then stayed or left as it did; 1 if not at risk."""
        assert block.staying is not None
        assert block.staying.count is not None
        return np.where(block.staying.count > 0, np.abs(self.mean.means(block.staying, gamma).signed_chance), 1.0)


@dataclass
class IndependenceFit:
    """The generalized linear model. Each of its results is found when it is first asked for."""

    model: Model
    blocks: Parts[Block]
    counts: Counts
    settings: Settings
    restriction: Restriction | None = None

    @lazy
    def _average(self) -> Array:
        """The outcome's average."""
        return self.blocks.total(self.model.mean.outcome_sums) / self.counts.weighted_rows

    @lazy
    def unit(self) -> float:
        """The unit of the linear predictor, which depends on the outcome's under the identity and inverse links."""
        power = self.model.mean.link.power
        if not power:
            return 1.0
        average = float(self._average[0])
        spread = np.sqrt(self.blocks.total(_squares_about, average) / self.counts.weighted_rows)
        slope = 1.0 if power == 1 else (abs(average) or spread) ** (power - 1)
        return float(max(spread, 1e-5 * abs(average)) * slope)

    @lazy
    def _rough(self) -> tuple[Array, int]:
        if self.settings.beta is not None and self.restriction is None:
            return self.settings.beta, 0
        return self.solved(self.model.mean, self.starts(), CLOSE if self.model.penalized else ROUGH)

    def starts(self) -> list[Array]:
        """Return some β to start from, the best first."""
        products = self.blocks.total(_column_sums) / self.counts.weighted_rows  # of x with x, 1 and the offset
        with np.errstate(all="ignore"):
            constant = np.linalg.lstsq(products[:, :-2], products[:, -2], rcond=None)[0]
            offset = np.linalg.lstsq(products[:, :-2], products[:, -1], rcond=None)[0]
            starts = self.model.mean.starts(self._average, constant, offset)
        # A refit may have no events left. Its start must be finite, for the solver to find that the estimate is not.
        starts = [start for start in starts if np.isfinite(start).all()] or [np.zeros(self.model.mean.size)]
        return [self.restriction.nearest(start) for start in starts] if self.restriction else starts

    @property
    def beta(self) -> Array:
        """A rough β, or the user's own starting values."""
        return self._rough[0]

    @property
    def iterations(self) -> int:
        """The iterations that the rough β took."""
        return self._rough[1]

    @lazy
    def exact_beta(self) -> Array:
        """β itself, for an estimator that is defined by it."""
        return self.solved(self.model.mean, [self.beta], EXACT)[0]

    def dispersion(self, exact: bool = False) -> float:
        """Return φ, the average squared Pearson residual, at the rough β or at the exact one."""
        beta = self.exact_beta if exact else self.beta
        return self.blocks.total(pearson_squares, self.model.mean, beta) / self.counts.weighted_rows

    @property
    def given_alpha(self) -> Array | None:
        """The user's starting values for α, if there are any."""
        return self.settings.alpha

    def solved(self, mean: MeanModel, starts: list[Array], tolerance: float) -> tuple[Array, int]:
        """Solve for β from the first valid start. Return it, and the number of iterations."""
        method = Independence(replace(self.model, mean=mean, structure=Independent(), stacked=()), self.counts)
        free = self.restriction.free() if self.restriction else np.eye(mean.size)
        equations = Equations(method, self.blocks, np.full(mean.size, self.unit), free)
        # A limit of a few iterations is meant for the model itself, and should not be spent on its start.
        most = max(self.settings.max_iterations, 100)
        (*_, point), taken = solve(equations, equations.first_valid(starts), tolerance, most, "Starting")
        last_step_is_safe = mean.always_valid or tolerance == EXACT
        return point.theta + point.step * self.unit * last_step_is_safe, taken


def with_dispersion(independence: IndependenceFit) -> Model:
    """Return the model with the negative binomial's k at its maximum likelihood estimate under independence.

    k is 0 where the counts vary no more than Poisson counts do. Any other model is returned as it is.
    """
    model, blocks = independence.model, independence.blocks
    family = model.mean.family
    if not (isinstance(family, NegativeBinomial) and family.estimated):
        return model

    def mean_with(k: float) -> MeanModel:
        return replace(model.mean, family=NegativeBinomial(k))

    poisson = replace(independence, model=replace(model, mean=mean_with(0.0)))
    betas = [poisson.exact_beta]
    excess, squares = blocks.total(_excess_variance, model.mean, betas[0])

    def slope(log_k: float) -> float:
        """Of the profile log-likelihood."""
        mean = mean_with(np.exp(log_k))
        betas.append(poisson.solved(mean, betas[-1:], EXACT)[0])
        return blocks.total(_dispersion_score, mean, betas[-1], np.exp(log_k))

    if excess <= SMALLEST_DISPERSION * squares:
        return poisson.model
    low = high = np.log(excess / squares)  # the moment estimate
    while slope(low) < 0:
        low -= 2
        if low < np.log(SMALLEST_DISPERSION):
            return poisson.model
    while slope(high) >= 0:
        high += 2
        if high > 30:
            parameters = Independence(replace(model, structure=Independent(), stacked=()), poisson.counts).parameters
            raise NoSolution(parameters, betas[0], 0 * betas[0], len(betas), obstacle=Invalid(Fault.OVERFLOW))
    return replace(model, mean=mean_with(float(np.exp(scipy.optimize.brentq(slope, low, high, xtol=1e-11)))))


def _column_sums(block: Block) -> Array:
    weights = block.row_weights()
    weighted = block.x * weights
    offset = np.zeros(len(block.x)) if block.offset is None else weighted @ block.offset
    return np.column_stack([weighted @ block.x.T, block.x @ weights, offset])


def _squares_about(block: Block, centre: float) -> float:
    return float(block.row_weights() @ (block.y - centre) ** 2)


def pearson_squares(block: Block, mean: MeanModel, beta: Array) -> float:
    """Return a block's weighted sum of squared Pearson residuals."""
    with np.errstate(all="ignore"):
        return float(block.row_weights() @ mean.means(block, beta).pearson ** 2)


def _excess_variance(block: Block, mean: MeanModel, beta: Array) -> Array:
    """Σ[(y − μ)² − y], and Σμ²."""
    mu = mean.means(block, beta).mu
    return np.array([(block.y - mu) ** 2 - block.y, mu**2]) @ _likelihood_weights(block)


def _dispersion_score(block: Block, mean: MeanModel, beta: Array, k: float) -> float:
    """The slope of the negative binomial log-likelihood in log k."""
    mu, y, size = mean.means(block, beta).mu, block.y, 1 / k
    by_size = scipy.special.digamma(y + size) - scipy.special.digamma(size) - np.log1p(k * mu) + (mu - y) / (mu + size)
    return float(-size * (_likelihood_weights(block) @ by_size))


def _likelihood_weights(block: Block) -> Array:
    """A precision weight multiplies its row's log-likelihood, as in MASS's glm.nb, so its unit does not change k."""
    return times(block.row_weights(), block.weights.precision)
