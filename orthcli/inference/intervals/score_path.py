"""The path of the score interval: the solutions of the other equations as one combination cᵀα varies."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.blocks.validity import Invalid
from orthcli.estimation.method import Model
from orthcli.execution.parts import Parts
from orthcli.inference.intervals.score_moments import ScoreMoments

TOLERANCE = 1e-5  # of the last step, in the solver's units; a limit is then good to about its square
MOST_STEPS = 80


@dataclass(frozen=True)
class OnPath:
    """The equations at one θ, for one combination cᵀα."""

    theta: Array
    value: float  # cᵀα
    t: float  # the statistic for that value
    sd: float  # σ√φ
    direction: Array  # in θ: d, which changes cᵀα by 1
    others: Array  # in θ: the step that solves the other equations and leaves cᵀα as it is
    is_edge: bool = False  # the valid region ends here, short of where the search was going


@dataclass(frozen=True)
class Path:
    """The way from one point of the path to another. A search that fails gives None."""

    blocks: Parts[Block]
    model: Model
    c: Array
    phi: float

    def point(self, moments: ScoreMoments) -> OnPath:
        """Evaluate the statistic from the score's moments at some θ."""
        sigma, d, skewness = moments.along(self.c)
        u = float(self.c @ moments.u)
        sd = sigma * np.sqrt(self.phi)
        # The cubic in y is (2/γ)·((1 + γy/6)³ − 1), so it has a plain inverse.
        root = np.cbrt(1 + skewness * u / sd / 2)
        y = 3 * u / sd / (root**2 + root + 1)
        return OnPath(
            theta=np.concatenate([moments.beta, moments.alpha]),
            value=float(self.c @ moments.alpha),
            t=y + skewness / 6,
            sd=sd,
            direction=np.concatenate([0 * moments.beta, d]),
            others=np.concatenate([moments.beta_step, moments.u - u * d]),
        )

    def _after(self, point: OnPath, step: Array, most: int) -> tuple[OnPath, bool]:
        """The point after a step, halved until the model exists; and whether it had to be."""
        for halvings in range(most):
            beta, alpha = np.split(point.theta + step / 2**halvings, [self.model.mean.size])
            with suppress(Invalid):
                moments = ScoreMoments(self.blocks, self.model, beta, alpha)
                return self.point(moments), halvings > 0
        return point, True

    def at_value(self, start: OnPath, value: float) -> OnPath | None:
        """Follow the path to a value of cᵀα."""
        return self._follow(_Search(start, None, value), TOLERANCE)

    def near_value(self, start: OnPath, value: float, tolerance: float) -> OnPath | None:
        """Follow it roughly to a value, and give up at the first model that is not valid."""
        return self._follow(_Search(start, None, value), tolerance, halvings=1)

    def at_t(self, start: OnPath, t: float) -> OnPath | None:
        """Follow the path to a value of the statistic."""
        return self._follow(_Search(start, t, None), TOLERANCE)

    def _follow(self, search: _Search, tolerance: float, halvings: int = 40) -> OnPath | None:
        for _ in range(MOST_STEPS):
            point, step = search.point, search.step()
            if np.linalg.norm(step) < tolerance:
                last = float(self.c @ step[-len(self.c) :])
                return point if search.t is None else replace(point, value=point.value + last)
            following, shortened = self._after(point, step, halvings)
            if shortened and halvings == 1:
                return None
            if shortened and np.linalg.norm(following.theta - point.theta) < TOLERANCE / 10:
                return replace(point, is_edge=True)
            search.move_to(following, shortened)
        return None


class _Search:
    """Broyden's method on the equations `others` = 0 and t or cᵀα = its target, from a Jacobian of scoring steps."""

    LONGEST = 1.5  # in the solver's units

    def __init__(self, start: OnPath, t: float | None, value: float | None) -> None:
        self.point = start
        self.t = t
        self.value = value
        self.scale = start.sd
        self.inverse = np.eye(len(start.theta))

    def _scoring_step(self, point: OnPath) -> Array:
        gap = self.value - point.value if self.value is not None else (point.t - (self.t or 0)) * self.scale
        return point.others + gap * point.direction

    def step(self) -> Array:
        plain = self._scoring_step(self.point)
        step = self.inverse @ plain
        if not step @ plain > 0:  # the secant points backwards, as it does where t is flat or turns
            self.inverse = np.eye(len(plain))
            step = plain
        return step * min(1, self.LONGEST / max(float(np.linalg.norm(step)), 1e-300))

    def move_to(self, following: OnPath, shortened: bool) -> None:
        moved = following.theta - self.point.theta
        predicted = self.inverse @ (self._scoring_step(self.point) - self._scoring_step(following))
        if moved @ predicted > 1e-3 * (moved @ moved):
            self.inverse = self.inverse + np.outer(moved - predicted, moved @ self.inverse) / (moved @ predicted)
        elif not shortened:  # t hardly changed, so the limit is much further on
            self.inverse = 2 * self.inverse
        self.point = following
