"""Corrections for the bias of α with few clusters.

Fitted means follow the data, so the products of residuals come out too small. Each correction adds a shift to
every pair's Q in U_α, and leaves L and λ's equation alone. Neither depends on the order of the rows.
"""

from collections.abc import Callable

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.validity import Fault, Invalid
from orthcli.estimation.moved_means import mean_terms, moved_means
from orthcli.model.means import Means
from orthcli.model.pair_pass import FittedPairs, PairPass

Shift = Callable[[FittedPairs], Array]


def curvature_shift(strip: FittedPairs, root: Array) -> Array:
    """Return δ_ab·Ω_jk + (δ_aa·Ω_jj + δ_bb·Ω_kk)/2, where Ω = rootᵀ·root is the covariance of the fitted means."""
    by_aa, by_ab, by_bb = strip.distribution.curvature()
    first, second = strip.pairs.ends((root**2).sum(axis=0))
    return by_ab * np.einsum("cp,cp->p", *strip.pairs.ends(root)) + (by_aa * first + by_bb * second) / 2


def root_of_mean_covariance(means: Means, information: Array) -> Array:
    """Return G, as (p, rows), with GᵀG = Ω = D·L₁₁⁻¹·Dᵀ."""
    try:
        return np.linalg.inv(np.linalg.cholesky(information)) @ means.gradient()
    except np.linalg.LinAlgError:
        raise Invalid(Fault.OVERFLOW) from None


def curvature(pairs: PairPass, information: Array) -> Shift:
    """Shift Q by the second-order bias of δ at the fitted means. `information` is L₁₁."""
    assert isinstance(pairs.means, Means)
    root = root_of_mean_covariance(pairs.means, information)
    return lambda strip: curvature_shift(strip, root)


def maee(pairs: PairPass, information: Array) -> Shift:
    """Shift Q by (f_j·r_k + r_j·f_k)/2, where f is how far its own cluster moved a row's mean.

    These are the matrix-adjusted estimating equations of Preisser, Lu and Qaqish (2008), made symmetric.
    """
    means = pairs.means
    assert isinstance(means, Means)
    moved = moved_means(means, mean_terms(means.columns(), pairs.covariance(), each=True), information)

    def shift(strip: FittedPairs) -> Array:
        f_j, f_k = strip.pairs.ends(moved)
        r_j, r_k = strip.pairs.ends(means.residual)
        return (f_j * r_k + r_j * f_k) / 2

    return shift


BIAS_CORRECTIONS: dict[str, Callable[[PairPass, Array], Shift]] = {"curvature": curvature, "maee": maee}
