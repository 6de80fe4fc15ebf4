"""Refits without one cluster: those that the user asks for, and those that check the largest one-step changes."""

from dataclasses import dataclass, replace

import numpy as np

from orthcli.arrays import Array, inverse_root
from orthcli.covariance.resampling import Refits, without_clusters
from orthcli.covariance.sandwich import sandwich
from orthcli.diagnostics.deletion import Changes
from orthcli.inference.fit import Fit

# A change d in β and α is measured as √(dᵀΣ⁻¹d), which is in standard errors.
LARGE = 0.3  # a one-step change that is checked
AT_A_TIME, MOST_CHECKED = 10, 100  # the next ten are checked too, if one of the last was astray
ASTRAY = 0.25  # an error for which the refit takes its place
FAR_ASTRAY = 0.5  # an error for which a published step draws a warning
QUICK_WORK = 100_000  # rows and pairs, for which the refits take about a second


def refit_without(fit: Fit, one_step: Changes, places: Array) -> Refits:
    """Refit without each of these clusters, starting from its one-step estimate."""
    method = fit.solution.method
    starts = np.tile(fit.solution.theta, (len(places), 1))
    starts[:, method.beta] -= np.nan_to_num(one_step.beta[:, places].T)
    starts[:, method.alpha] -= np.nan_to_num(one_step.alpha[:, places].T)
    return without_clusters(fit, places.tolist(), list(starts), "Refitting")


@dataclass(frozen=True)
class Checked:
    """The clusters' changes, once the largest have been set beside refits. Each mark is (clusters,)."""

    changes: Changes
    refitted: Array  # its one step was astray, and the refit has taken its place
    doubted: Array  # its one step is astray, and was kept
    settled: Array  # its changes are the refit's, or near them


def checked(fit: Fit, one_step: Changes) -> Checked:
    """Check the largest one-step changes by refits.

    Near a correlation of 1, or with few clusters, β and α move each other too much for one step to have even the
    right sign, and the refit then takes its place. Where their equations are orthogonal, as ORTH's are with odds
    ratios, the step is the published one. It is always kept, and is checked only if that is quick.
    """
    solution, method = fit.solution, fit.solution.method
    is_published = not (method.model.structure.size and (method.has_final_terms or method.joint))
    is_published &= not method.model.penalized  # one step holds the penalty as it is
    none = np.zeros(len(one_step.ids), bool)
    if is_published and method.counts.work > QUICK_WORK:
        return Checked(one_step, none, none, none)
    both = solution.parameters.indices("mean", "association")
    standardize = inverse_root(sandwich(solution)[np.ix_(both, both)])
    change = np.vstack([one_step.beta, one_step.alpha])
    size = np.linalg.norm(standardize @ change, axis=0).round(6)  # rounded, so that like clusters are treated alike
    largest = np.unique(size[size > LARGE])[::-1]

    real, error = np.full_like(change, np.nan), np.full(len(size), np.nan)
    for first in range(0, min(len(largest), MOST_CHECKED), AT_A_TIME):
        places = np.flatnonzero(np.isin(size, largest[first : first + AT_A_TIME]))
        real[:, places] = (solution.theta - refit_without(fit, one_step, places).values).T[both]
        error[places] = np.linalg.norm(standardize @ (real - change)[:, places], axis=0)
        if is_published or not (error[places] > ASTRAY).any():
            break
    if is_published:
        return Checked(one_step, none, error > FAR_ASTRAY, error <= FAR_ASTRAY)
    beta, alpha = np.split(np.where(error > ASTRAY, real, change), [len(one_step.beta)])
    return Checked(replace(one_step, beta=beta, alpha=alpha), error > ASTRAY, none, ~np.isnan(error))
