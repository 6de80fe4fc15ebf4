"""One model solved on one data set."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.validity import Invalid
from orthcli.covariance.estimator import FitInArrays
from orthcli.covariance.units import Grouping
from orthcli.design.design import Design
from orthcli.design.empty_cells import check_concordant_cells
from orthcli.design.explain import check_mean_is_finite, explain, explain_obstacle
from orthcli.design.layout.checks import check_separation
from orthcli.errors import EstimationError, InputError, counted, quoted
from orthcli.estimation.estimate import Solution, estimate
from orthcli.estimation.solver import NoSolution, Settings
from orthcli.execution.jobs import Resources
from orthcli.lazy import lazy


@dataclass(frozen=True, eq=False)
class Fit(FitInArrays):
    """A design with the root of its equations."""

    design: Design

    def clusters(self) -> tuple[Array, Array]:
        return self.design.clusters.index.to_numpy(), self.design.clusters.weight.to_numpy()

    @property
    def grouping(self) -> Grouping:
        return self.design.grouping

    @lazy
    def to_user(self) -> Array:
        """The matrix that turns the solver's θ into the parameters that users see."""
        return self.design.to_user(self.solution.parameters)

    @lazy
    def on_boundary(self) -> Array:
        """Which of the user's parameters lie on the edge of the region where the model exists."""
        constraints = np.abs(self.solution.boundary() @ np.linalg.pinv(self.to_user))
        return (constraints > 1e-7 * constraints.max(axis=1, keepdims=True, initial=0)).any(axis=0)

    @lazy
    def values(self) -> Array:
        """θ in the user's parameters."""
        values = self.to_user @ self.solution.theta
        return np.where(self.on_boundary, values.round(14) + 0.0, values)  # 0, and not the 2e-16 of a projection


def fit_design(design: Design, resources: Resources, near: Fit | None = None) -> Fit:
    """Solve a design's equations. `near` is a fit of the same model to similar data, which is a good start."""
    settings = _settings(design)
    check_separation(design.pair_counts, design.names["association"], design.spec)
    check_concordant_cells(design)
    with in_the_users_terms(design):
        solution = _from_near(design, settings, near) or estimate(design.model, design.blocks, settings)
        check_mean_is_finite(design, solution)
    design = design.settled(solution.theta[solution.method.alpha])
    return Fit(solution, design.blocks, design.bases, settings, resources, design.spec.place, design)


def _from_near(design: Design, settings: Settings, near: Fit | None) -> Solution | None:
    if near and not near.solution.method.stops_early:
        beta, alpha = (
            np.linalg.solve(design.bases[name], near.values[design.equation_span(name)])
            for name in ("mean", "association")
        )
        with suppress(NoSolution):
            return estimate(design.model, design.blocks, replace(settings, beta=beta, alpha=alpha))
    return None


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
