"""Whether the mean's covariates separate the outcome. That is a fact of the data, which the independence fit shows."""

from dataclasses import replace

import numpy as np

from orthcli.arrays import Array, solve_scaled
from orthcli.blocks.block import Block
from orthcli.design.design import Design
from orthcli.estimation.independence import Independence, IndependenceFit
from orthcli.estimation.method import block_totals
from orthcli.estimation.solver import NoSolution, Settings
from orthcli.model.means import MeanModel
from orthcli.model.named_structures import Independent


def independence_failure(design: Design) -> NoSolution | None:
    """Return the failure of the fit under independence, or None if its estimate is finite."""
    try:
        fit = IndependenceFit(design.model, design.blocks, design.counts, Settings())
        fit.solved(design.model.mean, fit.starts(), Settings.tolerance)
    except NoSolution as failure:
        return failure
    return None


def may_be_separated(design: Design, beta: Array) -> bool:
    """Look for separation in one scoring step d of the independence fit, from any β.

    That step solves Σ w·x·(z − xᵀd) = 0, for the working residuals z and weights w > 0. If no row whose outcome is at
    an end of its range has z − xᵀd with another sign than z, then no direction can improve the fit of all the rows.
    """
    mean = design.model.mean
    if not (mean.family.positive and mean.always_valid):
        return False
    method = Independence(replace(design.model, structure=Independent(), stacked=()), design.counts)
    totals = design.blocks.total(block_totals, method, beta)
    return design.blocks.any(_nears_its_outcome, mean, beta, solve_scaled(totals.information, totals.score))


@np.errstate(all="ignore")
def _nears_its_outcome(block: Block, mean: MeanModel, beta: Array, step: Array) -> bool:
    """Whether xᵀd is over half of z in such a row, which leaves room for rounding."""
    means = mean.means(block, beta)
    at_an_end = (block.y == 0) | ((block.y == 1) & mean.family.proportion)
    return bool((at_an_end & (step @ block.x * means.slope / means.residual > 0.5)).any())
