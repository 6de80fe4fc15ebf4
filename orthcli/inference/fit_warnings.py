"""What a user should know about a solution and its weights."""

from __future__ import annotations

from orthcli.blocks.block import Block
from orthcli.design.design import Design
from orthcli.design.dropout import observed_weights
from orthcli.errors import counted
from orthcli.estimation.estimate import Solution
from orthcli.execution.quantiles import Summary, summarize
from orthcli.inference.fit import Fit
from orthcli.model.families import NegativeBinomial

HEAVY = 10  # times the average weight


def weight_summary(design: Design) -> Summary | None:
    """Summarize the sampling or dropout weights of the rows that were seen, if there are any."""
    if not (design.selected.has_dropout or design.spec.config.sampling_weights):
        return None
    return summarize(lambda function: design.blocks.map(lambda block: function(*observed_weights(block))))


def fit_warnings(fit: Fit) -> list[str]:
    """Gather the warnings of the method, the structure, the family and the weights."""
    design, solution = fit.design, fit.solution
    family = solution.method.model.mean.family
    warnings = [solution.fallback] if solution.fallback else []
    warnings += solution.method.warnings(design.blocks, solution.theta)
    warnings += design.model.structure.warnings(design.model.link)
    if isinstance(family, NegativeBinomial) and not family.dispersion:
        warnings.append(
            "The counts vary no more than Poisson counts do, so the negative binomial's dispersion is 0, and this is "
            "the Poisson fit."
        )
    if design.outcome.binary and not family.binary and (above := design.blocks.total(_means_above_one, solution)):
        warnings.append(
            f"The fitted risk is above 1 in {counted(above, 'row')}. The risk ratios still describe the average, but "
            "the model does not suit the rows at highest risk."
        )
    if (weights := weight_summary(design)) and weights.high > HEAVY * weights.mean:
        warnings.append(
            f"The largest weight is {weights.high / weights.mean:.3g} times the average, so a few rows may decide the "
            "fit. Weights are never trimmed: look at the most influential clusters in orth diagnose."
        )
    return warnings


def _means_above_one(block: Block, solution: Solution) -> float:
    method = solution.method
    return float(block.row_frequencies() @ (method.model.mean.at(block, solution.theta[method.beta]).mu > 1))
