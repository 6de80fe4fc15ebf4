"""The score interval for the association. It is this project's own, and rests on simulation alone.

A Wald interval fails with few clusters because α̂'s variance grows with α, so a low estimate gets a small standard
error. This one inverts the score test, with the variance σ² and the skewness γ taken at each trial value. A limit
for cᵀα is its value at the solution of

    U_β = 0,    u = d·σ·√φ·y·(1 + γy/6 + γ²y²/108),    y = ±t − γ/6,

with t on K + 40 degrees of freedom. φ moves from 1 toward the sandwich's own variance as K grows.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np
import scipy  # scipy.optimize loads on first use

from orthcli.arrays import Array
from orthcli.blocks.validity import Invalid
from orthcli.caveats import Caveat
from orthcli.config.compatibility import why_not
from orthcli.covariance.leverage import KauermannCarroll
from orthcli.covariance.sandwich import sandwich
from orthcli.estimation.estimate import Solution, estimate
from orthcli.estimation.methods.orth.orth import Orth
from orthcli.estimation.solver import NoSolution, Settings
from orthcli.execution.progress import SILENT, listening
from orthcli.inference.fit import Fit
from orthcli.inference.intervals.inverted import PRIOR_CLUSTERS, InvertedTest, key_of
from orthcli.inference.intervals.score_moments import ScoreMoments
from orthcli.inference.intervals.score_path import OnPath, Path
from orthcli.lazy import lazy
from orthcli.model.mixtures import BetaBinomial

INFINITE = 10.0  # past this, a limit for a pair's ζ is infinite
GROWTH = 0.6  # a stride is at most this share of the way that has been gone
SHORTEST = 1e-3  # of a stride, in standard deviations
NEAR = 0.1  # in standard deviations: an edge that is so near the last stop is the path's own
MOST_STOPS = 60
ROUGHLY = 0.02  # in standard deviations: how near the path a stop must be, and how far |t| must fall to have turned


class ScoreIntervals(InvertedTest):
    """The interval and its test, for any combination of the association's parameters."""

    name = "score"
    test = "a score test"

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self.fit = fit
        options = {"lambda": BetaBinomial.name}
        self.model = replace(
            self.design.model, method=Orth, options=options, defaulted=frozenset(), bias_correction="curvature"
        )
        self.sides: dict[bytes, list[_Side]] = {}

    def find_limits(self, combination: Array) -> tuple[float, float]:
        low, high = [side.limit() for side in self._sides(combination)] or [np.nan, np.nan]
        return low, high

    def find_statistic(self, combination: Array, value: float) -> float:
        sides = self._sides(combination)
        return sides[bool(value > sides[0].root.value)].statistic(value) if sides else np.nan

    def _sides(self, combination: Array) -> list[_Side]:
        """The path below the root and above it. Without a root there is none."""
        if (key := key_of(combination)) not in self.sides:
            self.sides[key] = []
            with suppress(Invalid):
                if centre := self._at_root:
                    c = combination[self.span] @ self.design.bases["association"]
                    path = Path(self.design.blocks, self.model, c, self._phi(centre, c))
                    root = path.point(centre)
                    self.sides[key] = [_Side(path, root, sign, self.critical) for sign in (-1, 1)]
        return self.sides[key]

    @lazy
    def root(self) -> Solution | None:
        """Where U_β = u = 0, for curvature-corrected ORTH with the beta-binomial λ, if that can be found."""
        theta, method = self.fit.solution.theta, self.fit.solution.method
        for settings in (Settings(1e-6, beta=theta[method.beta], alpha=theta[method.alpha]), Settings(1e-6)):
            with suppress(NoSolution), listening(SILENT):
                return estimate(self.model, self.design.blocks, settings)
        return None

    @lazy
    def _at_root(self) -> ScoreMoments | None:
        if not (root := self.root):
            return None
        return ScoreMoments(self.design.blocks, self.model, root.theta[root.method.beta], root.theta[root.method.alpha])

    @lazy
    def _sandwich(self) -> Array | None:
        """The Kauermann–Carroll covariance of α at the root."""
        assert self.root is not None
        corrected = KauermannCarroll.middle(self.root, self.fit)
        alpha = self.root.method.alpha
        return None if corrected.dominant else sandwich(self.root, corrected.middle)[alpha, alpha]

    def _phi(self, centre: ScoreMoments, c: Array) -> float:
        """φ = (40 + K·R)/(40 + K), where R is the sandwich's variance over the model's."""
        if self._sandwich is None or not (expected := centre.squared_trace(c)) > 0:
            return 1.0
        return float(PRIOR_CLUSTERS + self.design.counts.clusters * (c @ self._sandwich @ c) / expected) / self.df

    def not_found(self, names: list[str]) -> Caveat:
        has_profile = not why_not(self.design.spec.config.given(), "inference.association_interval", "profile")
        why = "The score's equations have no root here, as happens when the association's model fits badly"
        if self.root:
            why = "That happens where the score statistic turns back, as it can with rare events or few small clusters"
        return Caveat(
            "score-limit-not-found",
            "A limit of the score interval for {names:quoted} was not found, and is left empty. {why}. In its place, "
            "set inference.association_interval: {other}wald for a rough one.",
            names=names,
            why=why,
            other="profile, or " if has_profile else "",
        )

    def estimate_outside(self, names: list[str]) -> Caveat:
        return Caveat(
            "estimate-outside-score-interval",
            "The estimate of {names:quoted} lies outside its score interval, which weighs the clusters in another "
            "way than this method does. For the estimate that goes with the interval, use method: orth with "
            "association.link: {link}, lambda: beta-binomial and bias_correction: curvature.",
            names=names,
            link=self.design.model.link.name,
        )


class _Side:
    """The path on one side of the root. |t| rises along it at first, but it may flatten or turn back.

    So the search steps outward, and a limit is the nearest crossing.
    """

    def __init__(self, path: Path, root: OnPath, sign: int, critical: float) -> None:
        self.path = path
        self.root = root
        self.sign = sign
        self.critical = critical
        self.stops = [root]
        self.stride = critical * root.sd
        # A combination moves a typical pair's ζ by 1/|c| for each of its own units, since z is orthonormal or 0/1.
        self.farthest = INFINITE * max(float(np.linalg.norm(path.c)), 1.0)

    def _height(self, point: OnPath) -> float:
        """|t|, but for a little way beside the root, where the skewness gives t the other sign."""
        return -self.sign * point.t

    def _outward(self) -> Iterator[OnPath]:
        """Yield ever farther stops, until the edge of the valid region or a failure. Each is found only once."""
        for number in count(1):
            if number == len(self.stops) and not self._add_stop():
                return
            yield self.stops[number]

    def _add_stop(self) -> bool:
        """Take one more stride, if the path goes on. A stride that meets an invalid model is shortened."""
        last = self.stops[-1]
        if last.is_edge or self.sign * last.value > self.farthest or len(self.stops) > MOST_STOPS:
            return False
        while self.stride > SHORTEST * self.root.sd:
            if stop := self.path.near_value(
                last, last.value + self.sign * self.stride, ROUGHLY * min(last.sd, self.stride)
            ):
                self.stops.append(stop)
                self.stride = min(2 * self.stride, GROWTH * abs(stop.value - self.root.value))
                return True
            self.stride /= 4
        beyond = last.value + self.sign * 8 * SHORTEST * self.root.sd
        edge = self.path.at_value(last, beyond)
        # Where the path folds back instead, the search wanders to some far edge.
        if edge and edge.is_edge and np.linalg.norm(edge.theta - last.theta) < NEAR * last.sd:
            self.stops.append(replace(edge, t=last.t))  # t is erratic on the edge itself
        return self.stops[-1].is_edge

    def limit(self) -> float:
        """Return the nearest value at which |t| is critical. It is NaN if |t| turns back before that."""
        passed = [self.root]
        for stop in self._outward() if self._height(self.root) < self.critical else ():
            if self._height(stop) >= self.critical:
                return self._crossing(passed[-1], stop)
            passed.append(stop)
            if self._height(stop) < max(map(self._height, passed)) - ROUGHLY:
                before, peak = self._peak(passed)
                return self._crossing(before, peak) if self._height(peak) >= self.critical else np.nan
        if self.sign * passed[-1].value > self.farthest:
            return self.sign * np.inf
        return passed[-1].value if passed[-1].is_edge else np.nan

    def _crossing(self, inner: OnPath, outer: OnPath) -> float:
        """The value between two stops at which |t| is critical."""
        low, high = sorted([inner.value, outer.value])
        slack = ROUGHLY * (high - low)
        found = self.path.at_t(self.root, -self.sign * self.critical)
        if found and not found.is_edge and low - slack < found.value < high + slack:
            value = found.value
        else:  # the secant search ended elsewhere
            try:
                value = scipy.optimize.brentq(lambda x: self._height_at(inner, x) - self.critical, low, high, xtol=1e-9)
            except ValueError:
                return np.nan
        return self.sign * np.inf if self.sign * value > self.farthest else float(value)

    def _height_at(self, near: OnPath, value: float) -> float:
        point = self.path.at_value(near, value)
        return self._height(point) if point and not point.is_edge else np.nan

    def _peak(self, stops: list[OnPath]) -> tuple[OnPath, OnPath]:
        """The stop before the highest of some, and the highest point beside that one."""
        place = int(np.argmax([self._height(stop) for stop in stops]))
        before, highest, after = stops[max(place - 1, 0)], stops[place], stops[min(place + 1, len(stops) - 1)]
        found = scipy.optimize.minimize_scalar(
            lambda value: -np.nan_to_num(self._height_at(highest, value)),
            bounds=sorted([before.value, after.value]),
            options={"xatol": 1e-3 * highest.sd},
        )
        return before, self.path.at_value(highest, found.x) or highest

    def statistic(self, value: float) -> float:
        """Return the t that is largest between the root and a value, so that a p-value never rises farther out."""
        passed = [self.root]
        for stop in self._outward():
            if self.sign * (stop.value - value) >= 0:
                break
            passed.append(stop)
        if passed[-1].is_edge:  # the value is impossible
            return -self.sign * np.inf
        end = self.path.at_value(self.root, value)
        if not end or end.is_edge:  # one long step can meet an edge that the path does not
            end = self.path.at_value(passed[-1], value)
        if not end or end.is_edge:  # the path is lost, but it may have rejected the value by then
            highest = max(passed, key=self._height)
            return highest.t if self._height(highest) >= self.critical else np.nan
        if self._height(end) >= max(map(self._height, passed)) - ROUGHLY:
            return end.t
        return self._peak([*passed, end])[1].t
