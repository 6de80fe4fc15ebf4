"""The analysis of one data set: weights, the solution, and the estimates with their warnings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from orthcli.blocks.validity import Invalid
from orthcli.design.design import Design
from orthcli.design.explain import explain, explain_obstacle
from orthcli.design.layout.checks import check_separation
from orthcli.errors import EstimationError, InputError, counted, quoted
from orthcli.estimation.estimate import Solution, estimate
from orthcli.estimation.solver import NoSolution, Settings
from orthcli.execution.jobs import Resources
from orthcli.inference.contrasts import Comparisons, planned_contrasts
from orthcli.inference.covariances import df_by_parameter, estimates_of
from orthcli.inference.estimates import Estimates
from orthcli.inference.fit import Fit
from orthcli.inference.fit_warnings import fit_warnings
from orthcli.inference.grid import Grid
from orthcli.inference.tests.hypotheses import Hypothesis, written_hypotheses


@dataclass(frozen=True)
class Questions:
    """What the config asks of the estimates. It is worked out first, so that a slip in it costs no fit."""

    hypotheses: list[Hypothesis]
    contrasts: list[Comparisons]
    grid: Callable[[], Grid]


def plan_questions(designs: list[Design]) -> Questions:
    """Read the config's tests and contrasts, and refuse degrees of freedom that the clusters do not allow."""
    population = sum((design.population for design in designs[1:]), designs[0].population)
    grid = cache(partial(Grid, designs[0], population))
    df_by_parameter(designs[0])
    return Questions(written_hypotheses(designs[0]), planned_contrasts(designs[0], grid), grid)


@dataclass(frozen=True)
class Analysis:
    """A fit, with its estimates and all its warnings."""

    fit: Fit
    estimates: Estimates
    warnings: list[str]


@contextmanager
def in_the_users_terms(design: Design) -> Iterator[None]:
    """Turn the engine's own failures, which know only indices, into errors that name the cause."""
    try:
        yield
    except NoSolution as failure:
        raise explain(failure, design) from None
    except Invalid as invalid:
        raise explain_obstacle(invalid, design) from None
    except np.linalg.LinAlgError:
        raise EstimationError(
            "The information matrix is singular at the estimate, so the data do not determine every parameter. "
            "Simplify the model."
        ) from None


def analyse(design: Design, resources: Resources, near: Analysis | None = None) -> Analysis:
    """Solve a design, and give the solution its standard errors. `near` is another imputation's, to start from."""
    settings = _settings(design)
    check_separation(design.pair_counts, design.names["association"], design.spec)
    with in_the_users_terms(design):
        solution = _solve(design, settings, near)
        fit = Fit(design.settled(solution.theta[solution.method.alpha]), solution, settings, resources)
        estimates, about_errors = estimates_of(fit)
        return Analysis(fit, estimates, [*design.warnings, *fit_warnings(fit), *about_errors])


def _solve(design: Design, settings: Settings, near: Analysis | None) -> Solution:
    if near and not near.fit.solution.method.stops_early:
        beta, alpha = (
            np.linalg.solve(design.bases[name], near.estimates.values[design.equation_span(name)])
            for name in ("mean", "association")
        )
        with suppress(NoSolution):
            return estimate(design.model, design.blocks, replace(settings, beta=beta, alpha=alpha))
    return estimate(design.model, design.blocks, settings)


def _settings(design: Design) -> Settings:
    solver = design.spec.config.solver
    for equation, values in solver.start:
        names = [design.parameters[place].name for place in design.equation_span(equation)]
        if values and len(values) != len(names):
            raise InputError(
                f"{design.spec.place('solver.start.' + equation)} has {counted(len(values), 'value')}, and the "
                f"{equation} has {counted(len(names), 'parameter')}: {quoted(names, most=12)}. Give one for each."
            )
    beta = np.linalg.solve(design.bases["mean"], solver.start.mean) if solver.start.mean else None
    alpha = design.model.structure.internal(np.array(solver.start.association)) if solver.start.association else None
    return Settings(solver.tolerance, solver.max_iterations, beta, alpha)
