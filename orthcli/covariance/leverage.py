"""Sandwiches for few clusters, in which each unit's score is scaled up for its leverage H = L_i·L⁻¹."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # scipy.linalg loads on first use, which a fit of small clusters avoids

from orthcli.arrays import Array
from orthcli.caveats import Caveat
from orthcli.covariance.estimator import COVARIANCES, CovarianceEstimator, FitInArrays
from orthcli.covariance.sandwich import inverse_along, of_middles
from orthcli.covariance.units import Clusters, Units, UnitTerms
from orthcli.errors import EstimationError
from orthcli.estimation.estimate import Solution
from orthcli.estimation.moved_means import FULL_LEVERAGE
from orthcli.estimation.parameters import Role


@dataclass(frozen=True)
class Corrected:
    """A corrected middle, and the units with leverage 1."""

    middle: Array
    dominant: list[int]

    def __add__(self, other: Corrected) -> Corrected:
        return Corrected(self.middle + other.middle, self.dominant + other.dominant)


class LeverageCorrected(CovarianceEstimator):
    """L⁻¹·Σ ũũᵀ·L⁻ᵀ, with ũ = (I − H)^(−power)·u in each block of θ.

    Under weights, u and L_i are the weighted ones, and a survey's centring and K/(K − 1) give way to the correction.
    The score of a dropout model is left as it is, for `sandwich` to project ũ on.
    """

    takes_weights = takes_penalty = True
    suits_few_clusters = True
    power_is_exact = True

    @classmethod
    def corrected_scores(cls, hat: Array, u: Array, basis: Array) -> tuple[Array, Array]:
        """Return ũ, as (a, clusters), and which clusters have leverage 1. `basis` leads to the user's parameters."""
        return without_leverage(hat, u, cls.leverage_power)

    @classmethod
    def middle(cls, solution: Solution, fit: FitInArrays, units: Units | None = None) -> Corrected:
        """Form Σ ũũᵀ, in one pass over the fit's units, or over those of one kind."""
        layout = solution.parameters
        bases = fit.bases | {first: fit.bases[last] for last, first in solution.method.first_stage.items()}
        equations = [
            (layout[name], inverse[layout[name], layout[name]], bases.get(name, np.eye(layout.blocks[name].size)))
            for name in layout.in_sandwich()
            if name not in layout.named(Role.WEIGHTS) and (inverse := inverse_along(solution, name)).any()
        ]
        return (units or fit.grouping.fewest).total(cls._middle_of, solution, equations)

    @classmethod
    def _middle_of(cls, terms: UnitTerms, equations: list[tuple[slice, Array, Array]]) -> Corrected:
        """`equations` holds each block's place in θ, its L⁻¹ and its basis."""
        scores, dominant = terms.score.copy(), np.zeros(len(terms.numbers), bool)
        for part, inverse, basis in equations:
            hat = np.einsum("abu,bc->acu", terms.information[part, part], inverse, optimize=True)
            scores[part], at_one = cls.corrected_scores(hat, scores[part], basis)
            dominant |= at_one
        return Corrected(terms.products(scores), terms.numbers[dominant].tolist())

    @classmethod
    def at(cls, solution: Solution, fit: FitInArrays) -> Array:
        return of_middles(solution, fit, [cls.middle(solution, fit, units).middle for units in fit.grouping.kinds])[0]

    @classmethod
    def of(cls, fit: FitInArrays, keys: Mapping[str, Any]) -> tuple[Array, list[Caveat]]:
        middles = []
        for units in fit.grouping.kinds:
            corrected = cls.middle(fit.solution, fit, units)
            if corrected.dominant and cls.power_is_exact:
                can_be_capped = isinstance(units, Clusters) and not fit.solution.method.model.penalized
                otherwise = "use covariance: fay-graubard" if can_be_capped else "remove its term"
                raise EstimationError(
                    f"{with_leverage_one(units, corrected.dominant)}, so the {cls.name} correction divides by zero. "
                    f"Merge the category that only that {units.noun} has, or {otherwise}."
                )
            middles.append(corrected.middle)
        return of_middles(fit.solution, fit, middles)


@COVARIANCES.add
class KauermannCarroll(LeverageCorrected):
    """ũ = (I − H)^(−½)·u."""

    name = "kauermann-carroll"
    title = "Kauermann–Carroll"
    sources = (name,)
    takes_groups = True
    leverage_power = 0.5


@COVARIANCES.add
class ManclDeRouen(LeverageCorrected):
    """ũ = (I − H)⁻¹·u, which is the one-step jackknife."""

    name = "mancl-derouen"
    title = "Mancl–DeRouen"
    sources = (name,)
    takes_groups = True
    leverage_power = 1.0


@COVARIANCES.add
class FayGraubard(LeverageCorrected):
    """ũ = u/√(1 − min(0.75, diag H)), in the user's parameters. The cap keeps it finite at leverage 1."""

    name = "fay-graubard"
    title = "Fay–Graubard"
    sources = (name,)
    leverage_power = 0.5
    takes_penalty = False
    power_is_exact = False
    CAP = 0.75

    @classmethod
    def corrected_scores(cls, hat: Array, u: Array, basis: Array) -> tuple[Array, Array]:
        back = np.linalg.inv(basis)
        diagonal = np.einsum("ji,jku,ik->iu", back, hat, basis, optimize=True)
        return basis.T @ (back.T @ u / np.sqrt(1 - np.minimum(cls.CAP, diagonal))), without_leverage(hat, u, 0.0)[1]


def with_leverage_one(units: Units, numbers: list[int]) -> str:
    """Begin a sentence about some units that have leverage 1."""
    named = units.named(numbers)
    verb = "has leverage 1: it" if len(numbers) == 1 else "have leverage 1: each"
    return f"{named[0].upper()}{named[1:]} {verb} alone determines a parameter"


def _leverage_series(hat: Array, x: Array, power: float) -> Array:
    """Return (I − H)^(−power)·x by its binomial series, for H as (a, a, units) and x as (a, …, units).

    That is the principal root, and it is quick where H is small, as it is in any large study.
    """
    total, term, order = x.copy(), x, 0
    while np.abs(term).max(initial=0) > 1e-17 * np.abs(x).max(initial=0):
        order += 1
        term = np.einsum("abu,b...u->a...u", hat, term) * ((power + order - 1) / order)
        total += term
    return total


def without_leverage(hat: Array, x: Array, power: float) -> tuple[Array, Array]:
    """Return (I − H)^(−power)·x, and which units have leverage 1. For those it is NaN.

    H is (a, a, units), and x is (a, units) or (a, columns, units).
    """
    size = np.sqrt(np.einsum("abu,abu->u", hat, hat))
    large = np.flatnonzero(size > 0.1)
    small = size <= 0.1
    result = _leverage_series(hat, x * small if len(large) else x, power)
    dominant = np.zeros(len(size), bool)
    if len(large):
        rest = np.eye(len(hat)) - np.moveaxis(hat[..., large], -1, 0)
        dominant[large] = np.abs(np.linalg.eigvals(rest)).min(axis=1) < 1 - FULL_LEVERAGE
        rest[dominant[large]] = np.eye(len(hat))
        if power != 1:
            rest = np.array([scipy.linalg.sqrtm(matrix).real if power else np.eye(len(hat)) for matrix in rest])
        right = np.moveaxis(x[..., large], -1, 0)
        solved = np.linalg.solve(rest, right.reshape(len(large), len(hat), -1))
        result[..., large] = np.moveaxis(solved.reshape(right.shape), 0, -1)
        if power:
            result[..., dominant] = np.nan
    return result, dominant
