"""The guard against a penalty that adds far more than Firth's half event.

The half event is set against L, in which correlated or overdispersed rows count as few. In the rows' own terms it is
multiplied by φ and by the design effect. The penalty pulls β by about

    d = L₁₁⁻¹·½ Σ ℓ·s,        which adds μ′·xᵀd events to a row.

Whatever the working correlation would do to β without a penalty is no part of that.
"""

from dataclasses import astuple, dataclass
from itertools import product

import numpy as np

from orthcli.arrays import Array, inner
from orthcli.blocks.block import Block
from orthcli.caveats import Caveat
from orthcli.design.explain import moving_parameters
from orthcli.errors import EstimationError, quoted
from orthcli.estimation.independence import IndependenceFit
from orthcli.inference.fit import Fit
from orthcli.model.means import MeanModel

# These are a judgement. Each pair is the penalty's least share of a row's fitted events, and the most events that it
# may add to all such rows for each parameter that they determine. Firth's own is ½.
WARNING = (1 / 4, 2.5)
ERROR = (1 / 2, 10)
CLEAR = 2  # standard errors from 0


@dataclass(frozen=True)
class Inflated:
    """Sums over the rows that owe a given share of their fitted events to the penalty."""

    rows: float
    seen: float
    fitted: float
    added: float
    information: Array  # under independence, at φ = 1

    def __add__(self, other: "Inflated") -> "Inflated":
        return Inflated(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    def for_each_parameter(self, information: Array) -> float:
        """Divide the added events by those rows' leverage, which is the number of parameters that they determine."""
        leverage = np.trace(np.linalg.solve(information, self.information))
        return min(self.added, self.fitted - self.seen) / max(leverage, 1)


def check_added_events(fit: Fit) -> list[Caveat]:
    """Warn where the penalty adds several events to a group. Refuse a fit where it adds many, or reverses an effect."""
    solution, design = fit.solution, fit.design
    mean, own = design.model.mean, solution.method.beta
    if not design.model.penalized or (mean.family.binary and not design.model.structure.size):
        return []
    beta, totals = solution.theta[own], solution.totals
    pull = np.linalg.solve(totals.information[own, own], np.asarray(totals.penalty_score)[own])
    information = design.blocks.total(_information, mean, beta)
    outcomes = ("events", "non-events") if mean.family.binary else ("events",)
    for level, outcome in product((ERROR, WARNING), outcomes):
        share, most = level
        found = design.blocks.total(_inflated, mean, beta, pull, share, outcome == "events")
        if found.for_each_parameter(information) > most:
            reversed_ = _reversed(fit, pull)
            caveat = _caveat(fit, found, outcome, pull, reversed_)
            if reversed_ or level == ERROR:
                raise EstimationError(f"There is no trustworthy estimate. {caveat}")
            return [caveat]
    return []


def _caveat(fit: Fit, found: Inflated, outcome: str, pull: Array, reversed_: list[str]) -> Caveat:
    design, is_correlated = fit.design, bool(fit.design.model.structure.size)
    scale = fit.solution.method.summary(fit.solution.theta).get("scale", 1)
    causes = ["the design effect"] * is_correlated + [f"the scale of {scale:.3g}"] * (scale > 1)
    names = quoted(reversed_ or moving_parameters(design, "mean", pull) or ["Intercept"])
    remedy = "Remove the penalty, and merge or leave out any group that then has no estimate."
    if is_correlated and scale / 2 <= WARNING[1]:  # independence still adds φ/2
        remedy = "Use structure: independence, whose robust standard errors still allow for the clusters."
    return Caveat(
        "penalty-adds-events",
        "The penalty fits {fitted:,.1f} {outcome} to {rows:count {unit}} that have {seen:,.0f}, since its half event "
        "is multiplied by {example[0]:listing}. That {example[1]} {example[2]}. {example[3]}",
        fitted=found.fitted,
        outcome=outcome,
        rows=found.rows,
        unit="trial" if design.spec.has_trials else "row",
        seen=found.seen,
        example=(causes, "reverses the sign of" if reversed_ else "distorts", names, remedy),
    )


def _reversed(fit: Fit, pull: Array) -> list[str]:
    """The effects that the penalty pulls across 0, from a clear one in Firth's own fit of independent rows."""
    design, span = fit.design, fit.design.equation_span("mean")
    basis, values = design.bases["mean"], fit.values[span]
    plain = IndependenceFit(design.model, design.blocks, design.counts, fit.settings).exact_beta
    information = design.blocks.total(_information, design.model.mean, plain)
    errors = np.sqrt(np.diag(basis @ np.linalg.solve(information, basis.T)))
    is_opposite = np.sign(values) * (basis @ plain) < -CLEAR * errors
    is_pulled = np.sign(values) * (basis @ pull) > np.abs(values) / 2
    crossed = (design.parameters[place] for place in span[is_opposite & is_pulled])
    return [one.name for one in crossed if one.term != "Intercept"]


def _information(block: Block, mean: MeanModel, beta: Array, chosen: Array | bool = True) -> Array:
    D = mean.means(block, beta).standardized_columns()[:-1]
    return inner(D * (block.row_frequencies() * chosen), D)


def _inflated(block: Block, mean: MeanModel, beta: Array, pull: Array, share: float, of_events: bool) -> Inflated:
    means = mean.means(block, beta)
    change = means.slope * (pull @ block.x)
    seen, fitted, added = (block.y, means.mu, change) if of_events else (1 - block.y, means.rest, -change)
    chosen = added > share * fitted
    counts = block.row_frequencies() * chosen
    information = _information(block, mean, beta, chosen)
    return Inflated(counts.sum(), counts @ seen, counts @ fitted, counts @ added, information)
