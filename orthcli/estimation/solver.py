"""Fisher scoring, made safe by step control and quick by Anderson's acceleration.

Scoring is the fixed-point map θ → θ + L⁻¹U. Its step is measured in each parameter's own unit, and
the design matrices are orthonormal, so the criterion does not depend on the units of the covariates.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from orthcli.arrays import Array, solve_scaled
from orthcli.blocks.block import Block
from orthcli.blocks.validity import Fault, Invalid
from orthcli.estimation.contributions import Totals
from orthcli.estimation.method import Method, study_totals
from orthcli.estimation.parameters import ThetaLayout
from orthcli.estimation.penalty import overreach
from orthcli.execution.parts import Parts
from orthcli.execution.progress import listener

HALVINGS = 30
VANISHED = 1e-10  # information below this share of what it was at the start: the estimate is infinite
SWOLLEN = 30  # information above this multiple of what it was at the start: the estimate may be on an edge
EDGE = 1e-5  # in units: an estimate this near the edge of the valid region is on it


@dataclass(frozen=True)
class Settings:
    """The config's `solver` section, with its starting values in the solver's own parameters."""

    tolerance: float = 1e-8
    max_iterations: int = 100
    beta: Array | None = None
    alpha: Array | None = None


@dataclass
class NoSolution(Exception):
    """The solver gave up. The engine knows indices only; `orthcli.design.explain` puts the names to them."""

    parameters: ThetaLayout
    theta: Array  # where it stopped
    direction: Array  # which way it was going, or along which the information vanished
    iterations: int
    diverged: bool = False  # the information vanished along `direction`
    obstacle: Invalid | None = None  # what stood in the way
    is_root: bool = False  # θ solves the equation of α, but the model does not exist there
    simpler_has_root: bool = False  # the fault lies in what `Method.simpler` leaves out


@dataclass(frozen=True)
class Point:
    """The equations, evaluated at one θ."""

    method: Method
    theta: Array
    totals: Totals
    step: Array  # the scoring step from here, in units

    @property
    def distance(self) -> float:
        """The length of the scoring step."""
        return float(np.linalg.norm(self.step))


@dataclass(frozen=True)
class Equations:
    """A method's estimating equations on some data, along the columns of `free`."""

    method: Method
    blocks: Parts[Block]
    units: Array
    free: Array  # (size, directions), orthonormal, each within one block of θ

    def at(self, theta: Array) -> Point:
        """Make one pass over the data. Raise Invalid where the model does not exist."""
        method = self.method.prepared(self.blocks, theta)
        totals = study_totals(self.blocks, method, theta)
        if not (np.isfinite(totals.score).all() and np.isfinite(totals.information).all()):
            raise Invalid(Fault.OVERFLOW)
        scaled = self.free * self.units[:, None]
        information = scaled.T @ totals.information @ scaled
        if method.likelihood:  # climb, even where the log-likelihood is not concave
            values, vectors = np.linalg.eigh(information)
            information = vectors * np.maximum(np.abs(values), 1e-12 * np.abs(values).max()) @ vectors.T
        try:
            with np.errstate(all="ignore"):
                step = self.free @ solve_scaled(information, scaled.T @ totals.score)
        except np.linalg.LinAlgError:
            raise Invalid(Fault.OVERFLOW) from None
        if not np.abs(step).max(initial=0) < 1e100:
            raise Invalid(Fault.OVERFLOW)
        return Point(method, theta, totals, (self.moved(theta, totals, step) - theta) / self.units)

    def first_valid(self, candidates: list[Array]) -> Point:
        """Evaluate at the first of some θ where the model exists."""
        obstacles = []
        for theta in candidates:
            try:
                return self.at(theta)
            except Invalid as invalid:
                obstacles.append(invalid.with_traceback(None))
        raise NoSolution(self.method.parameters, candidates[0], 0 * candidates[0], 0, obstacle=obstacles[0])

    def moved(self, theta: Array, totals: Totals, step: Array) -> Array:
        """Take a step, as far as the method's constraints allow."""
        return self.method.restrict(theta, theta + step * self.units, totals, self.free)

    def shortened(self, theta: Array, step: Array) -> Array:
        """Return as much of a step as may be taken at once. Only the penalty sets a limit."""
        if not self.method.model.penalized:
            return step
        beta = self.method.beta
        return step / max(self.blocks.largest(overreach, self.method.model.mean, theta[beta], step[beta]), 1)

    def change_in_information(self, now: Array, before: Array) -> tuple[float, Array | None]:
        """Compare two L, for β and for α. Return the largest growth, and any direction in which L has all but gone."""
        growth = 0.0
        for part in (self.method.beta, self.method.alpha):
            own = self.free[part][:, self.free[part].any(axis=0)]
            if own.size:
                earlier = own.T @ before[part, part] @ own
                try:
                    ratio = solve_scaled(earlier, own.T @ now[part, part] @ own)
                except np.linalg.LinAlgError:  # it was gone from the start, as when a refit loses a category
                    ratio = earlier / (np.abs(earlier).max() or 1)
                _, sizes, directions = np.linalg.svd(ratio)
                growth = max(growth, sizes[0])
                if sizes[-1] < VANISHED:
                    direction = np.zeros(len(self.free))
                    direction[part] = own @ directions[-1]
                    return growth, direction
        return growth, None


@dataclass(frozen=True)
class Pace:
    """How boldly the solver moves."""

    memory: int  # earlier points that an accelerated step draws on
    radius: float  # the longest first step
    gain: Array | None = None  # from an earlier fit's `learned_gain`. It is trusted only while each step gains much


BOLD = Pace(4, 3.0)
CAUTIOUS = Pace(6, 0.3)


def solve(
    equations: Equations, start: Point, tolerance: float, most: int, task: str, gain: Array | None = None
) -> tuple[list[Point], int]:
    """Iterate until the step is below `tolerance`. Return the last few points, and the number of iterations.

    With a `gain` it is a short cut from a start near a root, which gives up as soon as it is not quick.
    """
    if gain is not None:
        return _iterate(equations, start, tolerance, most, task, replace(BOLD, gain=gain))
    try:
        return _iterate(equations, start, tolerance, most, task, BOLD)
    except NoSolution as failure:
        # Long steps can run into the edge of the valid region, past a root that short ones would find.
        if failure.obstacle:
            with suppress(NoSolution):
                return _iterate(equations, start, tolerance, most, f"{task} with shorter steps", CAUTIOUS)
        raise


def _iterate(
    equations: Equations, start: Point, tolerance: float, most: int, task: str, pace: Pace
) -> tuple[list[Point], int]:
    parameters = equations.method.parameters
    point = start
    history = [start]
    radius = pace.radius
    obstacle: Invalid | None = None
    for iteration in range(1, most + 1):
        _report(task, iteration, start, point, tolerance)
        growth, vanished = equations.change_in_information(point.totals.information, start.totals.information)
        if point.distance < tolerance:
            if tolerance < EDGE and (edge := _edge_ahead(equations, point, growth > SWOLLEN)):
                raise NoSolution(parameters, point.theta, point.step, iteration, obstacle=edge)
            return history, iteration
        if vanished is not None and not equations.method.model.penalized:  # whose root can lie where L is tiny
            raise NoSolution(parameters, point.theta, vanished, iteration, diverged=True)
        slow = obstacle or (len(history) > 2 and point.distance > history[-3].distance / 2)
        if iteration == most or (slow and pace.gain is not None):
            break
        step = _accelerated(history, equations, pace.gain)
        length = float(np.linalg.norm(step))
        following, met = _advance(
            equations, history, equations.shortened(point.theta, step * min(1, radius / max(length, 1e-300)))
        )
        if met:
            obstacle = met
        elif following is None or following.distance <= point.distance / 2:
            obstacle = None  # an earlier obstacle is to blame only while progress stays slow
        if following is None:
            break
        if length > radius and not met:
            radius *= 1.5
        point = following
        history = [*history[-pace.memory :], point]
    raise NoSolution(parameters, point.theta, point.step, iteration, obstacle=obstacle)


def _edge_ahead(equations: Equations, point: Point, swollen: bool) -> Invalid | None:
    """Near an edge L grows without limit, so the step shrinks though the score does not. That is no root."""
    method = equations.method
    if point.distance == 0 or (method.model.mean.always_valid and not swollen):
        return None
    step = point.step * min(1000, EDGE / point.distance)
    try:
        beyond = equations.moved(point.theta, point.totals, step)
        if swollen:
            equations.at(beyond)
        else:
            equations.blocks.map(_check_means, method, beyond)
    except Invalid as invalid:
        return invalid.with_traceback(None)
    return None


def _check_means(block: Block, method: Method, theta: Array) -> None:
    with np.errstate(all="ignore"):
        method.model.mean.at(block, theta[method.beta])


def learned_gain(history: list[Point], units: Array) -> Array:
    """Return G, as (size, size), such that G·step is nearer to Newton's step than the scoring step is.

    L is only the expected slope of the score, so scoring misses the root by about a tenth of each step. The last
    points of a fit show by how much, along the very directions in which it is slow: Δstep = −G⁻¹·Δθ.
    """
    moves, changes, _ = _differences(history, [point.step for point in history], units)
    return np.eye(len(units)) - (moves + changes) @ np.linalg.pinv(changes, rcond=0.01)


def _differences(history: list[Point], steps: list[Array], units: Array) -> tuple[Array, Array, Array]:
    """The moves from point to point, as columns of length 1; the changes in the step along them; and their lengths."""
    moves = np.diff([point.theta / units for point in history], axis=0).T[:, -len(units) :]
    changes = np.diff(steps, axis=0).T[:, -len(units) :]
    sizes = np.linalg.norm(moves, axis=0) + 1e-300
    return moves / sizes, changes / sizes, sizes


def _accelerated(history: list[Point], equations: Equations, gain: Array | None) -> Array:
    """Anderson's step: to where the scoring step would be smallest, if it were linear over the last points."""
    last, free = history[-1], equations.free
    steps = [point.step if gain is None else free @ (free.T @ (gain @ point.step)) for point in history]
    if len(history) == 1:
        return steps[-1]
    moves, changes, sizes = _differences(history, steps, equations.units)
    # Old points lie far off, where the map is not linear. A ridge that grows with distance keeps them quiet.
    ridge = np.diag(np.minimum(0.03 * sizes, 0.03) + 1e-7)
    mix = np.linalg.lstsq(np.vstack([changes, ridge]), np.concatenate([steps[-1], np.zeros(len(sizes))]), rcond=None)[0]
    step = steps[-1] - (moves + changes) @ mix
    # A step against the scoring direction heads for a root that scoring runs away from.
    return step if step @ last.step > 0 else last.step


def _advance(equations: Equations, history: list[Point], step: Array) -> tuple[Point | None, Invalid | None]:
    """Try `step`, and then ever shorter scoring steps. Return the first good point, and the first obstacle met."""
    point = history[-1]
    # Along a curved boundary the way back inside is downhill, so a likelihood is the judge only within it.
    climbing = equations.method.likelihood and max(earlier.totals.violation for earlier in history) < 1e-12
    if climbing:
        step = point.step * min(1, 3 / point.distance)
    scoring = equations.shortened(point.theta, point.step * min(1, float(np.linalg.norm(step)) / point.distance))
    recent_distance = max(earlier.distance for earlier in history[-3:])

    @cache
    def trial(halvings: int) -> Point | Invalid:
        """Evaluate after `step` itself, for 0, or after the scoring step halved so many times."""
        try:
            return equations.at(equations.moved(point.theta, point.totals, scoring / 2**halvings if halvings else step))
        except Invalid as invalid:
            return invalid.with_traceback(None)  # its frames would keep the pass's arrays alive

    # Against an edge each move is shorter than the last. So the search begins just below the last move, and works
    # back to a step that is still too long. It finds the point that halving from the top would, in far fewer passes.
    first = 1
    if isinstance(trial(0), Invalid) and len(history) > 1:
        last_move = float(np.linalg.norm((point.theta - history[-2].theta) / equations.units))
        first = int(np.clip(np.log2(np.linalg.norm(scoring) / max(last_move, 1e-30)) + 1.5, 1, HALVINGS - 1))
        while first > 1 and not isinstance(trial(first), Invalid):
            first -= 1

    obstacle = None
    last_resort = None
    for halvings in (0, *range(first, HALVINGS)):
        candidate = trial(halvings)
        if isinstance(candidate, Invalid):
            obstacle = obstacle or candidate
        elif climbing:
            if candidate.totals.log_likelihood >= point.totals.log_likelihood - 1e-9 * abs(point.totals.log_likelihood):
                return candidate, obstacle
        elif candidate.distance < 1.5 * recent_distance or last_resort:
            return candidate, obstacle
        elif halvings >= 2:
            # Estimating equations have no objective, so the way to a root can lead through longer steps.
            # After two halvings, the next valid point is taken whatever its step.
            last_resort = candidate
    return last_resort, obstacle


def _report(task: str, iteration: int, start: Point, point: Point, tolerance: float) -> None:
    listener().trace(f"{task}: iteration {iteration:3d}, step {point.distance:.3e}")
    if start.distance > tolerance:
        gained = np.log(start.distance / max(point.distance, tolerance)) / np.log(start.distance / tolerance)
        listener().advance(task, max(float(gained), 0.0))
