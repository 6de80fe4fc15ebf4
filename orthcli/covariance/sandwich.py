"""The covariances that need only L and the clusters' scores: the sandwich, and the model-based one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from orthcli.arrays import Array, solve_scaled
from orthcli.caveats import Caveat
from orthcli.covariance.estimator import COVARIANCES, CovarianceEstimator, FitInArrays
from orthcli.estimation.estimate import Solution
from orthcli.estimation.parameters import Role

ROUNDING = 1e-10  # a negative eigenvalue that is this small beside the largest is 0


def inverse_along(solution: Solution, *names: str) -> Array:
    """Return L⁻¹ for these blocks of θ, padded with zeros. On a boundary, it is the inverse along the boundary."""
    estimated = [name for name in names if solution.parameters.blocks[name].in_sandwich]
    if not estimated:
        return np.zeros_like(solution.totals.information)
    directions = solution.directions(*estimated)
    return directions @ solve_scaled(directions.T @ solution.totals.information @ directions, directions.T)


def bread(solution: Solution) -> Array:
    """Return L⁻¹ for the whole stack of equations."""
    return inverse_along(solution, *solution.parameters.in_sandwich())


def sandwich(solution: Solution, middle: Array | None = None) -> Array:
    """Return L⁻¹·M·L⁻ᵀ, for a middle M that is by default the clusters' Σ uuᵀ. Every sandwich is made here.

    Where the weights were estimated, with score s, u gives way to u − (Σusᵀ)(Σssᵀ)⁻¹s. That is the stacked
    sandwich with outer products for its derivatives. The weights' own parameters get their inverse information.
    """
    matrix = (solution.totals.middle.matrix() if middle is None else middle) + solution.totals.penalty_middle
    if len(own := solution.parameters.indices(*solution.parameters.named(Role.WEIGHTS))):
        square = np.ix_(own, own)
        matrix = matrix - matrix[:, own] @ np.linalg.pinv(matrix[square], hermitian=True) @ matrix[own]
        matrix[square] = solution.totals.information[square]
    inverse = bread(solution)
    product = inverse @ matrix @ inverse.T
    return (product + product.T) / 2


def of_middles(solution: Solution, fit: FitInArrays, middles: list[Array]) -> tuple[Array, list[Caveat]]:
    """Return the sandwich, and any warning, from the middle of each kind of unit. Two ways have M₁ + M₂ − M_both.

    That difference can give a combination of the parameters a negative variance, and then M_both is left out. To
    clip the eigenvalues instead would make the result depend on the covariates' units.
    """
    if len(middles) == 1:
        return sandwich(solution, middles[0]), []
    first, second, both = middles
    if not _is_indefinite(solution, fit, first + second - both):
        return sandwich(solution, first + second - both), []
    sentence = (
        "The two-way sandwich gives some combination of the parameters a negative variance, as it may where groups "
        "are few or differ little. So the one-way sandwiches were added, without taking away what they share. That "
        "can only raise the standard errors, but it is no remedy for few groups or for a leverage of 1."
    )
    return sandwich(solution, first + second), [Caveat("two-way-conservative", sentence)]


def _is_indefinite(solution: Solution, fit: FitInArrays, middle: Array) -> bool:
    """Judge the parameters that users see, each in the solver's unit for it, so that no block outweighs another."""
    seen = solution.parameters.indices(*(name for name in fit.bases if name in solution.parameters))
    inverse = (bread(solution) / solution.units[:, None])[seen]
    values = np.linalg.eigvalsh(np.nan_to_num(inverse @ middle @ inverse.T))
    return bool(values[0] < -ROUNDING * values[-1])


def model_based(solution: Solution, robust: Array) -> Array:
    """Return L⁻¹, block by block. A block that has no model-based covariance keeps that of `robust`."""
    method = solution.method
    if method.joint:
        return bread(solution)
    modelled = ["mean", "association"] if method.model_based_association else ["mean"]
    covariance = np.sum([inverse_along(solution, name) for name in modelled], axis=0)
    rest = solution.parameters.indices(*(name for name in solution.parameters.in_sandwich() if name not in modelled))
    covariance[np.ix_(rest, rest)] = robust[np.ix_(rest, rest)]
    return covariance


@COVARIANCES.add
class Robust(CovarianceEstimator):
    """The sandwich L⁻¹·Σ uuᵀ·L⁻ᵀ."""

    name = "robust"
    title = "robust (sandwich)"
    sources = ("liang1986",)
    takes_weights = takes_strata = takes_groups = takes_penalty = True
    power_is_exact = True

    @classmethod
    def at(cls, solution: Solution, fit: FitInArrays) -> Array:
        middles = fit.middles if solution is fit.solution else [units.middle(solution) for units in fit.grouping.kinds]
        return of_middles(solution, fit, middles)[0]

    @classmethod
    def of(cls, fit: FitInArrays, keys: Mapping[str, Any]) -> tuple[Array, list[Caveat]]:
        return of_middles(fit.solution, fit, fit.middles)


@COVARIANCES.add
class ModelBased(CovarianceEstimator):
    """L⁻¹, which holds if the model of the association is right."""

    name = "model"
    title = "model-based"
    takes_penalty = True
    from_clusters = False

    @classmethod
    def at(cls, solution: Solution, fit: FitInArrays) -> Array:
        return model_based(solution, Robust.at(solution, fit))

    @classmethod
    def of(cls, fit: FitInArrays, keys: Mapping[str, Any]) -> tuple[Array, list[Caveat]]:
        method = fit.solution.method
        warning = method.model_covariance_warning()
        has_others = method.model.structure.size or method.model.scale_size
        if not warning and has_others and not method.model_based_association:
            warning = Caveat(
                "model-based-mean-only",
                "Method {method} has a model-based covariance for the mean only. The other standard errors are robust.",
                method=method.model.method.name,
            )
        return cls.at(fit.solution, fit), [warning] if warning else []
