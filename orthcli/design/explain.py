"""The solver's failures, in the user's own terms."""

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.blocks.validity import Fault, Invalid
from orthcli.design.design import Design
from orthcli.design.explain_association import (
    association_separated,
    invalid_correlations,
    not_positive_definite_remedy,
    product_failure,
)
from orthcli.design.penalty_advice import penalty_advice
from orthcli.design.separation import independence_failure, may_be_separated
from orthcli.errors import EstimationError, counted, quoted
from orthcli.estimation.estimate import Solution
from orthcli.estimation.methods.gee.bounds import IgnoresBounds
from orthcli.estimation.methods.gee.working_correlation import ByCorrelations, WorkingCorrelation
from orthcli.estimation.solver import NoSolution
from orthcli.model.structures import Structure

RUNAWAY = 12  # an association this large on the log scale is on its way to infinity


def explain(failure: NoSolution, design: Design) -> EstimationError:
    """Say why there is no estimate, and what to try."""
    if failure.simpler_has_root:
        return EstimationError(
            f"{design.spec.place('lambda')} is {design.spec.config.lambda_}, and with it the association has no "
            "estimate, although it has one with lambda: 0. That happens when the association is strong and its model "
            "is poor. Use lambda: 0, or try others with orth compare --vary lambda=0,two-parameter."
        )
    if error := product_failure(failure, design):
        return error
    # Separation can show itself as any failure, unless the link has an edge that the means would meet first.
    independent = independence_failure(design) if failure.diverged or design.model.mean.always_valid else None
    if independent and independent.diverged and not design.model.penalized:
        return _mean_separated(design, independent)
    beta, alpha = failure.parameters["mean"], failure.parameters["association"]
    mean_moves_most = np.abs(failure.direction[beta]).max() >= np.abs(failure.direction[alpha]).max(initial=0)
    association_ran_off = (
        design.model.link.unbounded
        and np.abs(failure.theta[alpha]).max(initial=0) > RUNAWAY
        and np.abs(failure.direction[beta]).max() <= 0.5
    )
    equation, part = ("mean", beta) if mean_moves_most else ("association", alpha)
    names = moving_parameters(design, equation, failure.direction[part])
    is_infinite = association_ran_off or (failure.diverged and not mean_moves_most)
    family = design.model.mean.family
    has_table = family.categorical or (family.binary and not issubclass(design.model.method, ByCorrelations))
    met_the_edge = failure.obstacle and failure.obstacle.fault is Fault.COVARIANCE and failure.iterations > 0
    by_moments = issubclass(design.model.method, WorkingCorrelation) and not has_table
    if (met_the_edge and by_moments) or (is_infinite and not has_table):
        return invalid_correlations(failure, design)
    emptied_a_cell = failure.obstacle and failure.obstacle.fault is Fault.CELLS and failure.iterations > 0
    # A number in the formula can instead carry ζ past its bound, for the pairs at the end of its range.
    if emptied_a_cell and design.model.link.flat_near_bounds and not _has_pair_numbers(design):
        return association_separated(design, moving_parameters(design, "association", failure.direction[alpha]))
    if association_ran_off:
        return association_separated(design, moving_parameters(design, "association", failure.theta[alpha]))
    if failure.diverged:
        return (
            _mean_diverged(design, names, not independent) if mean_moves_most else association_separated(design, names)
        )
    if failure.obstacle:
        in_mean_alone = not failure.theta[alpha].size  # as in the independence fit that every method starts from
        return explain_obstacle(failure.obstacle, design, failure.iterations == 0, in_mean_alone)
    moving = f", and {quoted(names)} had not settled" if names else ""
    stalled = failure.iterations < design.spec.config.solver.max_iterations
    remedy = "No step from there was better. Give" if stalled else "Raise solver.max_iterations, give"
    return EstimationError(
        f"The fit did not converge in {counted(failure.iterations, 'iteration')}{moving}. {remedy} solver.start, "
        "or simplify the model. --verbose shows each iteration."
    )


def _has_pair_numbers(design: Design) -> bool:
    """Whether the association has more kinds of pair than parameters, as when its formula has a number."""
    structure = design.model.structure
    if design.spec.choices.structure:
        return False
    return len(design.blocks.union(_some_kinds, structure)) > structure.size


def _some_kinds(block: Block, structure: Structure) -> list[float]:
    mixture = np.sin(np.arange(1, structure.size + 1))  # so that each kind of pair has its own ζ
    kinds = (np.unique(structure.at(pairs, mixture)[0].round(9)) for pairs in block.distinct_pairs())
    return [zeta for own in kinds for zeta in own[: structure.size + 1].tolist()]


def moving_parameters(design: Design, equation: str, direction: Array) -> list[str]:
    """Name the parameters that carry a direction, given in the solver's coordinates for one block of θ."""
    basis = design.bases[equation]
    parameters = [design.parameters[place] for place in design.equation_span(equation)]
    # A parameter's change counts by the spread of its column, whatever its units.
    columns = np.linalg.pinv(basis)
    has_constant = parameters[0].name == "Intercept" and equation != "association"
    spreads = np.linalg.norm(columns[1:] if has_constant else columns, axis=0)
    effects = np.abs(basis @ np.nan_to_num(direction)) * spreads
    return [one.name for one, effect in zip(parameters, effects, strict=True) if effect > 0.05 * effects.max()]


def check_mean_is_finite(design: Design, solution: Solution) -> None:
    """Refuse a root that only the working correlation makes.

    A correlation that ignores its bounds stays as it is while a mean goes to 0. The other rows' residuals can then
    balance the equation of a visit without events, at a log odds such as −15 with a standard error of 1.
    """
    method = solution.method
    is_at_risk = isinstance(method, IgnoresBounds) and method.model.structure.size and not method.model.penalized
    failure = is_at_risk and may_be_separated(design, solution.theta[method.beta]) and independence_failure(design)
    if failure and failure.diverged:
        raise _mean_separated(design, failure)


def _mean_diverged(design: Design, names: list[str], is_finite_otherwise: bool) -> EstimationError:
    error = f"The fit did not converge: the estimate of {quoted(names) or 'the intercept'} runs off without limit."
    if is_finite_otherwise and design.model.structure.size:
        return EstimationError(
            f"{error} It is finite under independence, so the cause is the model of the association. Use structure: "
            "independence, whose robust standard errors are valid too, or try another structure."
        )
    return EstimationError(f"{error} Give solver.start, or simplify the model.")


def _mean_separated(design: Design, failure: NoSolution) -> EstimationError:
    """`failure` is that of the independence fit."""
    family, names = design.model.mean.family, moving_parameters(design, "mean", failure.direction)
    remedy = "Remove the term, or merge the category whose outcomes are all alike."
    if family.categorical:
        proportional = ", or make the term proportional" if design.spec.config.mean.nonproportional else ""
        remedy = f"That happens when a group never has one of the levels. Merge levels or groups{proportional}."
    return EstimationError(
        f"Separation in the mean: {quoted(names) or 'the intercept'} can predict {design.outcome.name} perfectly for "
        f"some rows, so there is no finite estimate. {remedy}{penalty_advice(design.spec, 'mean')}"
    )


def explain_obstacle(
    obstacle: Invalid, design: Design, at_start: bool = False, in_mean_alone: bool = False
) -> EstimationError:
    """Say which edge of the model stood in the way."""
    start, mean = design.spec.config.solver.start, design.model.mean
    cause = obstacle.fault.value
    if obstacle.fault is Fault.MEAN and mean.family.proportion:
        cause = f"a fitted {'share' if design.outcome.share else 'risk'} reaches {1 if mean.link.ratio else '0 or 1'}"
    if obstacle.cluster is not None:
        cause += f" in cluster {design.cluster_name(obstacle.cluster)}"
    if at_start and (start.mean or start.association):
        return EstimationError(f"At {design.spec.place('solver.start')}, {cause}. Give other values, or none.")
    remedy = _remedy(obstacle.fault, design)
    if mean.family.categorical and obstacle.fault in (Fault.CROSSING, Fault.CELLS, Fault.COVARIANCE):
        remedy = _levels_remedy(design, in_mean_alone)
    return EstimationError(f"There is no valid estimate: on the way to a solution, {cause}. {remedy}")


def _levels_remedy(design: Design, in_mean_alone: bool) -> str:
    cause, remedies = "", ["Merge the rare levels"]
    if design.spec.config.mean.nonproportional:
        cause = "A nonproportional term does that where one of its groups, or an end of its range, lacks a level. "
        remedies.append("use fewer nonproportional terms")
    if design.model.structure.size and not in_mean_alone:
        remedies.append("use structure: independence")
    return f"{cause}{', or '.join(remedies)}."


def _remedy(fault: Fault, design: Design) -> str:
    mean = design.model.mean
    if fault is Fault.MEAN and mean.family.binary and mean.link.ratio:
        return "For risk ratios, use family: poisson with method: gee, which is the modified Poisson regression."
    if fault is Fault.COVARIANCE:
        return not_positive_definite_remedy(design)
    if design.spec.config.association.over_time and fault in (Fault.CELLS, Fault.ROUGH):  # it has no other link
        if design.model.penalized:
            return "Use odds ratios, with a simpler structure such as exchangeable."
        return "Use method: yan-fine, which needs no 2×2 table for each pair."
    serial = "over_time" if design.spec.config.association.over_time else "structure"
    other_correction = "curvature" if "curvature" in design.model.method.bias_corrections else "none"
    return {
        Fault.MEAN: f"Use mean.link: {'logit' if mean.family.proportion else 'log'}, which keeps every mean in range.",
        Fault.CELLS: "Use association.link: log-odds-ratio, which has no such bounds.",
        Fault.SCALE: "Use scale.link: log, which keeps it positive.",
        Fault.POWER: f"The data show no positive serial correlation. Use {serial}: ar1 or exchangeable.",
        Fault.MOMENTS: "Use higher_moments: gaussian, or method: orth.",
        Fault.CANCELLATION: "Use method: frailty, or structure: exchangeable.",
        Fault.CONSTRAINTS: "Use a simpler association model.",
        Fault.ROUGH: "Use association.link: log-odds-ratio with mean.link: logit, or method: gee.",
        Fault.LEVERAGE: f"Use bias_correction: {other_correction}, or merge the category that only that cluster has.",
    }.get(fault, "Check for an outcome that the mean fits exactly, or an extreme offset, and simplify the model.")
