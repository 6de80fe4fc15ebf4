"""How far each cluster moves its own fitted means, which is what the `maee` correction undoes."""

import numpy as np

from orthcli.arrays import Array, times
from orthcli.blocks.covariance import WorkingCovariance
from orthcli.blocks.validity import Fault, Invalid
from orthcli.estimation.contributions import Contributions
from orthcli.estimation.parameters import ParameterBlock, Role, ThetaLayout
from orthcli.model.means import Means

FULL_LEVERAGE = 1 - 1e-7


def mean_terms(columns: Array, V: WorkingCovariance, each: bool) -> Contributions:
    """Evaluate the equation for β alone. `columns` is D with y − μ under it, and may be overwritten."""
    parameters = ThetaLayout([ParameterBlock("mean", len(columns) - 1, Role.MEAN)])
    out = Contributions(V.block, parameters, each)
    out.add_generalized_least_squares(parameters["mean"], columns, V)
    return out


def moved_means(means: Means, own: Contributions, information: Array) -> Array:
    """Return f = D(L₁₁ − L_i)⁻¹u_i, how far its own cluster moved each row's mean. `own` has each u_i and L_i."""
    block = means.block
    shares = np.moveaxis(times(own.information, block.weights.of_one_copy), -1, 0)
    try:
        leverage = np.linalg.solve(information, shares)
        dominant = np.trace(leverage, axis1=1, axis2=2) > FULL_LEVERAGE  # no eigenvalue exceeds their sum
        dominant[dominant] = np.linalg.eigvals(leverage[dominant]).real.max(axis=1) > FULL_LEVERAGE
    except np.linalg.LinAlgError:
        raise Invalid(Fault.OVERFLOW) from None
    if dominant.any():
        raise Invalid(Fault.LEVERAGE, int(block.cluster_ids[dominant][0]))
    change = np.linalg.solve(information - shares, times(own.score, block.weights.of_one_copy).T[..., None])[..., 0]
    return (means.gradient() * block.layout.spread(change.T)).sum(axis=0)
