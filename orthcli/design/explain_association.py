"""Why an association has no estimate. A cause is named only if the data show it, and a remedy only if it is allowed."""

import numpy as np

from orthcli import limits
from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.blocks.validity import Fault
from orthcli.config.compatibility import clashes, given_by
from orthcli.config.document import plain
from orthcli.design.design import Design
from orthcli.design.layout.collapse import Distinct
from orthcli.design.penalty_advice import penalty_advice
from orthcli.errors import EstimationError, listing, quoted
from orthcli.estimation.methods.gee.gee import Gee
from orthcli.estimation.solver import NoSolution
from orthcli.model.means import MeanModel
from orthcli.model.named_structures import Exchangeable, Hierarchy, Serial
from orthcli.model.product import Constant, Product

UNEVEN = 1.2  # one scale is this many times another before the difference is named as a cause
NO_DECAY = 0.99  # a decay that is above this has all but reached 1
RUNAWAY_FACTOR = 5  # times the correlation at one time: only a ratio to nearly 0 is so large


def association_separated(design: Design, names: list[str]) -> EstimationError:
    """Say that the estimates of these parameters are infinite."""
    alone = len(design.names["association"]) == 1
    remedies = ["structure: independence" if alone else "an association model without that term"]
    example = (
        "as when a cell of its pairs' 2×2 table is empty: they all agree, none has two events, or the row with the "
        "lower risk never has the only event"
    )
    if design.model.mean.family.categorical:
        example = "as when the two rows of its pairs always have the same level, or two levels never occur together"
    else:
        if way := _way_never_taken(design):
            example = f"since a cell of the 2×2 table is empty: {design.outcome.name} never {way} within a cluster"
        if by_correlations := _switch_to(design, "gee" if design.model.structure.has_moments else "yan-fine"):
            remedies.append(f"{by_correlations}, whose correlations stay finite")
    remedy = f"Use {', or '.join(remedies)}"
    if not design.model.structure.gives_zeta:  # so it has no terms to merge
        remedy = "Merge the rare levels, or use structure: independence"
    return EstimationError(
        f"Separation in the association: the estimate of {quoted(names)} runs off to the end of its range, "
        f"{example}. {remedy}.{penalty_advice(design.spec, 'association')}"
    )


def _way_never_taken(design: Design) -> str | None:
    """Name the change from one time to the next that a binary outcome never makes, if it does make the other."""
    if not design.spec.config.time or design.spec.has_trials:
        return None
    changes = design.distinct.union(_changes, design.spec.config.time)
    rises, falls = 1 in changes, -1 in changes
    return None if rises == falls else "goes from 1 back to 0" if rises else "goes from 0 to 1"


def _changes(distinct: Distinct, time: str) -> list[int]:
    rows = distinct.rows
    seen = slice(None) if rows.seen is None else rows.seen
    follows = (np.diff(rows.cluster[seen]) == 0) & (np.diff(rows.numbers(time)[seen]) > 0)
    return np.unique(np.diff(rows.y[seen])[follows]).astype(int).tolist()


def product_failure(failure: NoSolution, design: Design) -> EstimationError | None:
    """Name a cause that only a product structure has, if the solver's last α shows one."""
    structure, alpha = design.model.structure, failure.theta[failure.parameters["association"]]
    if not (isinstance(structure, Product) and alpha.size and failure.iterations):
        return None
    time, over_time = structure.facts.time, alpha[structure.between.size :]
    if not structure.facts.within and np.abs(over_time).max() > RUNAWAY_FACTOR:
        return EstimationError(
            f'There is no valid estimate: the correlation at one {time}, "between", is near 0, so the data do not '
            f"determine its factor over time, {quoted(structure.over_time.names)}. Use structure: exchangeable, or "
            f"structure: nested with within: {time}."
        )
    met_the_edge = failure.obstacle and failure.obstacle.fault is Fault.COVARIANCE
    if met_the_edge and isinstance(structure.over_time, Serial) and over_time[0] > NO_DECAY:
        return EstimationError(
            f'There is no valid estimate: "{structure.names[-1]}" reaches 1, and beyond it the correlation matrix is '
            f"not positive definite. The data show no decay over {time}. Use over_time: exchangeable."
        )
    return None


def invalid_correlations(failure: NoSolution, design: Design) -> EstimationError:
    """Say that the moment estimates are no correlations, or form no correlation matrix."""
    facts, beta = design.model.structure.facts, failure.theta[failure.parameters["mean"]]
    column = facts.coded_by or facts.time
    squares, rows = design.blocks.total(_squares_by_time, design.model.mean, beta, len(facts.codes or facts.times))
    scale = squares.sum() / rows.sum()
    fixed = design.model.options["scale"].get("fixed") if design.model.method.models_scale else None
    by_time = squares[rows > 0] / rows[rows > 0]
    error = f"There is no valid estimate: {_what_is_invalid(failure, design)}."

    held = failure.theta[failure.parameters["dispersion"]][0] if fixed == "initial" else fixed
    if held and scale > held:
        return EstimationError(
            f"{error} {design.spec.place('scale.fixed')} holds the scale at {held:.4g}, but the mean squared Pearson "
            f"residual is {scale:.4g}, which multiplies every correlation by {scale / held:.3g}. Remove scale.fixed, "
            "or use structure: independence."
        )
    if design.model.penalized:  # which yan-fine does not take
        if design.model.mean.family.binary and scale > UNEVEN:
            error += f" The penalty holds the scale at 1, but the mean squared Pearson residual is {scale:.3g}."
        return EstimationError(f"{error} Try {', or '.join(_other_ways(design))}.")
    are_equal = design.counts.rows == design.counts.clusters * design.counts.largest
    is_plain_gee = design.model.method is Gee and not design.model.weighted
    if are_equal and is_plain_gee and isinstance(design.model.structure, Exchangeable):
        # In equal clusters the plain moments always form a valid matrix.
        return EstimationError(
            f"{error} That comes from gee's correction for degrees of freedom. Use method: yan-fine, which has none."
        )
    if design.spec.has_precision and design.model.method.precision_note and (way := _switch_to(design, "gee")):
        return EstimationError(
            f"{error} That can come from counting pairs by their precision weights, as geepack does. Try "
            f"{', or '.join([way, *_other_ways(design)])}."
        )
    scale_model = ""
    if design.model.scale_size <= 1 and by_time.max() > UNEVEN * by_time.min():
        error += (
            f" The model has one scale, while the mean squared Pearson residual changes with {column}, from "
            f"{by_time.min():.3g} to {by_time.max():.3g}."
        )
        scale_model = f" A scale for each may do too: method: yan-fine with scale: {{formula: ~ factor({column})}}."
    elif not are_equal:
        error += " That can happen when clusters differ in size: large ones weigh more among pairs than among rows."
    return EstimationError(f"{error} Try {', or '.join(_other_ways(design))}.{scale_model}")


def _what_is_invalid(failure: NoSolution, design: Design) -> str:
    structure = design.model.structure
    if not failure.is_root and design.model.link.unbounded and not failure.obstacle:  # ζ ran off, and so ρ to its end
        return "the moment estimate of a correlation is not between −1 and 1"
    if not failure.is_root:
        return "the moment estimates keep leaving the range in which a correlation matrix is positive definite"
    if not structure.has_moments and structure.size > 1:
        return "the moment estimates of the association give a correlation matrix that is not positive definite"
    alpha = structure.to_user() @ failure.theta[failure.parameters["association"]]
    zeta = np.cumsum(alpha) if isinstance(structure, Hierarchy) else alpha ** (structure.reported_power or 1)
    rho = design.model.link.as_measure(zeta)
    worst = np.abs(rho).argmax()
    which = "" if len(rho) == 1 else f" for {(structure.kinds or structure.labels)[worst]}"
    estimate = f"the moment estimate of the correlation{which} is about"
    if (excess := abs(rho[worst]) - 1) > 1e-6:
        decimals = max(2, int(-np.log10(excess)) + 1)  # enough to show it
        return f"{estimate} {rho[worst]:.{decimals}f}, which is {'above 1' if rho[worst] > 0 else 'below −1'}"
    if len(rho) > 1:
        estimates = f"the moment estimates of the correlations, from {rho.min():.3g} to {rho.max():.3g},"
        return f"{estimates} form a matrix that is not positive definite"
    return (
        f"{estimate} {rho[0]:.3g}, and for a cluster of {design.counts.largest:,.0f} rows that gives a matrix that is "
        "not positive definite"
    )


@np.errstate(all="ignore")
def _squares_by_time(block: Block, mean: MeanModel, beta: Array, times: int) -> Array:
    """Σr² and the number of rows at each time or role, as (2, times). A structure that reads neither has one."""
    variables = block.variables
    codes = variables["step" if "step" in variables else "code"].astype(int) if times else np.zeros(len(block.y), int)
    weights = block.row_weights()
    return np.array([np.bincount(codes, x, times) for x in (weights * mean.means(block, beta).pearson ** 2, weights)])


def not_positive_definite_remedy(design: Design) -> str:
    """Say what to do where a fitted matrix stood in the solver's way."""
    return f"It is not repaired. Try {', or '.join(_other_ways(design))}."


def _other_ways(design: Design) -> list[str]:
    """The changes that lead away from a matrix that is not positive definite. The last always has an estimate."""
    model, ways = design.model, []
    if model.link.bounded_by_means and design.counts.largest <= limits.QLS_CLUSTER_ROWS and not design.spec.has_trials:
        ways.append(_switch_to(design, "qls"))
    if isinstance(model.structure, Product):
        ways += [] if isinstance(model.structure.over_time, Constant) else ["over_time: exchangeable"]
    elif model.link.bounded_by_means and model.mean.family.binary:
        ways.append("odds ratios with method: orth")
    if model.structure.size > 1:
        ways.append("a simpler association model")
    return [*filter(None, ways), "structure: independence"]


def _switch_to(design: Design, method: str) -> str | None:
    """Word a change of method, with the keys that must then go. None if this model cannot have that method."""
    written = given_by(plain(design.spec.document.content))
    found = clashes(written | {"method": method})
    if method == design.spec.config.method or not all(clash.gives_way for clash in found):
        return None
    without = listing(dict.fromkeys(clash.setting.key for clash in found))
    return f"method: {method}" + (f" without {without}" if without else "")
