"""Which estimates rest on Firth's penalty or on an empty cell, and not on the data."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from orthcli import limits
from orthcli.caveats import Caveat
from orthcli.covariance.sandwich import sandwich
from orthcli.design.design import Design
from orthcli.design.penalty_advice import penalty_advice
from orthcli.errors import quoted
from orthcli.inference.estimates import Estimates
from orthcli.model.links import LogOddsRatio

MOSTLY = 0.5  # of a variance
DILUTED = (
    " Such a group has almost no residuals, so under gee it pulls the correlation toward 0. For the other rows' own, "
    "leave it out with subset, and remove any term that is then constant."
)


def _from_the_penalty(estimates: Estimates) -> Estimates:
    """The same estimates, with only the penalty's part of their covariance, L⁻¹EL⁻ᵀ."""
    fit = estimates.fit
    own = sandwich(fit.solution, np.zeros_like(fit.solution.totals.information))
    return replace(estimates, covariance=fit.to_user @ own @ fit.to_user.T)


def parameter_warnings(estimates: Estimates) -> Iterator[Caveat]:
    """Name each parameter that has most of its variance from the penalty, and each α with an empty concordant cell."""
    design = estimates.design
    names, alpha = np.array([parameter.name for parameter in design.parameters]), design.span("association")
    empty = design.pair_counts.empty_cells(design.outcome.binary)
    if design.model.penalized:
        rests = np.diag(_from_the_penalty(estimates).covariance) > MOSTLY * np.diag(estimates.covariance)
        rests[alpha[np.any(list(empty.values()), axis=0)]] = False  # they get a stronger warning
        for block in ("mean", "association"):
            if own := [place for place in design.span(block) if rests[place]]:
                yield Caveat(
                    "rests-on-penalty",
                    "In the {block}, over half of the variance of {names} comes from the penalty, as where a group has "
                    "no events. The size of such an estimate means little: report its interval, and the counts behind "
                    "it.{example}",
                    block=block,
                    example=DILUTED * (block == "mean" and _is_diluted(estimates)),
                    names=quoted(names[own], most=limits.PARAMETERS),
                )
    for cell, lacks in empty.items():
        if lacks.any() and (so := _if_a_cell_is_empty(design)):
            yield Caveat(
                "empty-cell",
                "No pair behind {names} has {cell}, {so}. Neither the estimate nor its interval means much.{mean} Use "
                "a simpler structure{which}.{advice}",
                names=quoted(names[alpha[lacks]], most=limits.PARAMETERS, last="or"),
                cell=cell,
                so=so,
                mean=" The mean's estimates and standard errors rest on it too." * design.model.penalized,
                which=", which here is independence" * (len(alpha) == 1),
                advice=penalty_advice(design.spec, "association"),
            )


def _is_diluted(estimates: Estimates) -> bool:
    """Whether α is a moment over a scale of 1. An estimated scale shrinks with the residuals, and makes up for them."""
    method, theta = estimates.fit.solution.method, estimates.fit.solution.theta
    is_moment = method.model.structure.size and "association" not in method.penalizes
    return bool(is_moment and method.summary(theta)["scale"] == 1)


def _if_a_cell_is_empty(design: Design) -> str:
    """What follows for α, if anything. Its variance need not show it, since the fitted cell can be small too."""
    model = design.model
    if model.penalized:
        is_penalized = "association" in model.method.penalizes
        return "so the estimate rests on the penalty" if is_penalized else "and under gee α has no penalty"
    if model.mean.family.binary and model.link is LogOddsRatio:  # covariates can give it a true root, of either sign
        return "so the estimate is finite only through the means that were fitted to a few pairs"
    return ""


def table_warnings(
    table: pd.DataFrame, make: Callable[[Estimates], pd.DataFrame], estimates: Estimates, noun: str
) -> Iterator[Caveat]:
    """Warn of the lines that rest on the penalty, as a contrast can though no parameter does. `make` made the table."""
    if not estimates.design.model.penalized:
        return
    rests = table[make(_from_the_penalty(estimates)).std_error ** 2 > MOSTLY * table.std_error**2]
    if "row" in rests:
        names = [f"row {row}" for row in rests.row]
    else:
        columns = rests.filter(["quantity", "label", "by_label"]).to_numpy(str)
        names = list(dict.fromkeys(f'"{", ".join(filter(None, line))}"' for line in columns))
    if names:
        sentence = "Among the {noun}, over half of the variance of {example:listing} comes from the penalty."
        yield Caveat("rests-on-penalty", sentence, noun=noun, example=names)
