"""From blocks to a solution: the independence fit, the method's own stages, and the restarts if those fail."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.blocks.validity import Invalid
from orthcli.caveats import Caveat
from orthcli.estimation.constraints import Restriction, along, binding
from orthcli.estimation.contributions import Totals
from orthcli.estimation.counts import count
from orthcli.estimation.design_effect import with_design_effect
from orthcli.estimation.independence import IndependenceFit, with_dispersion
from orthcli.estimation.method import Method, Model, block_totals, study_totals
from orthcli.estimation.parameters import Role, ThetaLayout
from orthcli.estimation.solver import EDGE, Equations, NoSolution, Settings, learned_gain, solve
from orthcli.execution.parts import Parts


@dataclass(frozen=True)
class Solution:
    """A root of a method's equations, with the sums that inference needs."""

    method: Method
    theta: Array
    totals: Totals
    units: Array
    iterations: int
    gain: Array  # what its last steps showed of the equations, which speeds a refit
    fallback: Caveat | None = None  # the warning, if a simpler model stands in for one that has no root

    @property
    def parameters(self) -> ThetaLayout:
        """The blocks of θ."""
        return self.method.parameters

    def boundary(self) -> Array:
        """Return one row for each constraint that the estimate lies on."""
        return binding(self.totals.limits, len(self.theta))

    def directions(self, *names: str) -> Array:
        """Return an orthonormal basis of the ways in which these blocks of θ can move, staying on any boundary."""
        identity = np.eye(len(self.theta))
        boundary = self.boundary()
        return np.hstack([along(identity[:, self.parameters[name]], boundary) for name in names])


def estimate(model: Model, blocks: Parts[Block], settings: Settings) -> Solution:
    """Fit a model. Raise NoSolution if no start leads to a root."""
    return _Problem(blocks, settings).with_restarts(model)


def refit(
    earlier: Solution,
    blocks: Parts[Block],
    settings: Settings,
    start: Array | None = None,
    restriction: Restriction | None = None,
) -> Solution:
    """Fit the same model to other copies of the clusters, or under a hypothesis about β.

    It begins at `start`, or under a hypothesis at the one-step solution. It then begins again at the earlier estimate,
    and then has every restart that the first fit had.
    """
    problem = _Problem(blocks, settings, restriction, earlier.method if restriction else None)
    starts: list[tuple[Array, Array | None]] = [] if start is None else [(start, None)]
    if restriction and len(earlier.method.stages()) == 1:
        beta, one_step = earlier.method.beta, earlier.theta.copy()
        one_step[beta] = restriction.nearest(one_step[beta], earlier.totals.information[beta, beta])
        starts.append((one_step, earlier.gain))
    solution = None
    for theta, gain in [*starts, (earlier.theta, None)]:
        with suppress(NoSolution):
            solution = solution or problem.near(earlier, theta, gain)
    solution = solution or problem.with_restarts(earlier.method.model)

    # Without some clusters a parameter may have no data left, and would stay wherever it started.
    estimated = [name for name in ("mean", "association") if solution.parameters.blocks[name].in_sandwich]
    kept = Equations(solution.method, blocks, solution.units, solution.directions(*estimated))
    _, vanished = kept.change_in_information(solution.totals.information, earlier.totals.information)
    if vanished is not None:
        raise NoSolution(solution.parameters, solution.theta, vanished, solution.iterations, diverged=True)
    return solution


class _Problem:
    """Some data to solve on, perhaps under a hypothesis."""

    def __init__(
        self,
        blocks: Parts[Block],
        settings: Settings,
        restriction: Restriction | None = None,
        tested: Method | None = None,
    ) -> None:
        """`tested` is the estimator whose hypothesis this is. What it took from the data beforehand stays as it is."""
        self.blocks = blocks
        self.settings = settings
        self.restriction = restriction
        self.tested = tested
        self.counts = blocks.total(count)

    def with_restarts(self, model: Model) -> Solution:
        try:
            return self._from_independence(model, self.settings)
        except NoSolution as failure:
            simpler = model.method.simpler(model)
            if simpler is None or self._is_the_users_doing(failure):
                raise
        easier = self._from_independence(simpler.model, self.settings)
        beta, alpha = easier.theta[easier.method.beta], easier.theta[easier.method.alpha]
        try:
            return self._from_independence(model, replace(self.settings, beta=beta, alpha=alpha))
        except NoSolution as failure:
            if simpler.warning:
                return replace(easier, fallback=simpler.warning)
            raise replace(failure, simpler_has_root=True) from None

    def _is_the_users_doing(self, failure: NoSolution) -> bool:
        """Whether the start was invalid, or the config allowed too few iterations. No restart should hide that."""
        return failure.iterations == 0 or failure.iterations == self.settings.max_iterations < Settings.max_iterations

    def _method(self, model: Model, settings: Settings) -> tuple[Method, IndependenceFit]:
        independence = IndependenceFit(model, self.blocks, self.counts, settings, self.restriction)
        if self.tested and self.restriction:
            return replace(self.tested, model=model, final=False, held=len(self.restriction.rows)), independence
        independence = replace(independence, model=with_dispersion(independence))
        independence = replace(independence, model=with_design_effect(independence))
        return model.method.build(independence), independence

    def _from_independence(self, model: Model, settings: Settings) -> Solution:
        method, independence = self._method(model, settings)
        theta, units = method.start(independence)
        if settings.alpha is not None:
            theta[method.alpha] = settings.alpha
        try:
            solution = self._solve(method, theta, units)
        except NoSolution as failure:
            solution = self._across_the_edge(method, theta, units, failure)
        if model.structure.size:
            return solution
        return replace(solution, iterations=solution.iterations + independence.iterations)

    def _across_the_edge(self, method: Method, start: Array, units: Array, failure: NoSolution) -> Solution:
        """Solve again, by a way that may lead through invalid models. Only the root itself must be valid."""
        unbounded = method.across_the_edge()
        if unbounded is None or self._is_the_users_doing(failure):
            raise failure
        try:
            root = self._solve(unbounded, start, units, tolerance=EDGE)
        except NoSolution:
            raise failure from None
        try:
            self.blocks.total(block_totals, method, root.theta)
        except Invalid as invalid:
            raise replace(failure, theta=root.theta, obstacle=invalid, is_root=True) from None
        solution = self._solve(method, root.theta, units)
        return replace(solution, iterations=root.iterations + solution.iterations)

    def near(self, earlier: Solution, start: Array, gain: Array | None) -> Solution:
        """Solve from a θ that is laid out as the earlier solution's is."""
        method, _ = self._method(earlier.method.model, self.settings)
        theta = np.zeros(method.parameters.size)
        units = np.ones(method.parameters.size)
        for block in method.parameters:  # λ has fewer elements if the only large cluster is gone
            old, new = earlier.parameters[block.name], method.parameters[block.name]
            theta[new], units[new] = start[old][: block.size], earlier.units[old][: block.size]
        if method.stops_early:
            given = self.settings.alpha
            theta[method.alpha] = method.model.structure.start() if given is None else given
        elif len(theta) == len(start):
            try:
                theta = method.restrict(earlier.theta, theta, earlier.totals, np.eye(len(theta)))
            except Invalid as invalid:
                raise NoSolution(method.parameters, theta, 0 * theta, 0, obstacle=invalid) from None
        return self._solve(method, theta, units, gain)

    def _solve(
        self, method: Method, theta: Array, units: Array, gain: Array | None = None, tolerance: float | None = None
    ) -> Solution:
        parameters = method.parameters
        for block in parameters:
            own = parameters[block.name]
            if block.known is not None:
                theta[own] = block.known
            elif self.restriction and block.role is Role.MEAN:
                theta[own] = self.restriction.nearest(theta[own])

        tolerance, most = tolerance or self.settings.tolerance, self.settings.max_iterations
        iterations = 0
        for stage in method.stages():
            equations = Equations(method, self.blocks, units, self._free(parameters, stage))
            start = equations.first_valid(_toward_independence(parameters, theta, stage))
            path, taken = solve(equations, start, tolerance, most, "Fitting", gain)
            point = path[-1]
            theta = point.theta + point.step * units
            iterations += taken

        method, totals = point.method, point.totals
        try:
            if method.has_final_terms or method.model.stacked:
                method = replace(method, final=True)
                totals = study_totals(self.blocks, method, theta)
            elif tolerance > Settings.tolerance and (method.model.structure.size or not method.model.mean.always_valid):
                self.blocks.total(block_totals, method, theta)  # a long last step may have left the valid region
        except Invalid as invalid:
            raise NoSolution(parameters, theta, point.step, iterations, obstacle=invalid) from None
        return Solution(method, theta, totals, units, iterations, learned_gain(path, units))

    def _free(self, parameters: ThetaLayout, stage: list[str]) -> Array:
        """The directions in which a stage may move θ."""
        identity = np.eye(parameters.size)
        columns = []
        for name in stage:
            own = identity[:, parameters[name]]
            if self.restriction and parameters.blocks[name].role is Role.MEAN:
                own = own @ self.restriction.free()
            columns.append(own)
        return np.hstack(columns)


def _toward_independence(parameters: ThetaLayout, theta: Array, stage: list[str]) -> list[Array]:
    """θ, and then θ with ever weaker association, for when the first is not a valid model."""
    weakened = parameters.indices(*(name for name in parameters.named(Role.ASSOCIATION) if name in stage))
    candidates = [theta]
    for share in (0.5, 0.1, 1e-3) if len(weakened) else ():
        candidates.append(theta.copy())
        candidates[-1][weakened] *= share
    return candidates
