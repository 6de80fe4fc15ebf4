"""The numbers in fit.json."""

from typing import Any

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.covariance.sandwich import Robust
from orthcli.estimation.estimate import Solution
from orthcli.inference.estimates import BOUNDARY, Estimates
from orthcli.inference.fit import Fit
from orthcli.inference.fit_warnings import weight_summary
from orthcli.inference.r_squared import r_squared
from orthcli.model.families import NegativeBinomial
from orthcli.model.mean_links import MEAN_LINKS


def summary_of(estimates: Estimates) -> dict[str, Any]:
    """Summarize a fit."""
    return estimates.averaged(_summary) | estimates.summary()


def _summary(estimates: Estimates) -> dict[str, Any]:
    design, solution = estimates.design, estimates.fit.solution
    config, method = design.spec.config, solution.method
    summary: dict[str, Any] = {
        "method": config.method,
        "converged": True,
        "iterations": solution.iterations,
        "outcome": design.outcome.name,
        "event": design.outcome.event,
        "n_rows": design.data.used,
        "n_clusters": design.data.clusters,
        "n_dropped": design.data.dropped,
    }
    if config.copies:
        summary |= {"n_rows_weighted": design.counts.rows, "n_clusters_weighted": design.counts.clusters}
    summary |= method.summary(solution.theta)
    if design.names.get("scale") == ["Intercept"]:
        gamma = estimates.values[design.span("scale")]
        summary["scale"] = float(MEAN_LINKS[design.link_names["scale"]].inverse(gamma)[0][0])
    if method.first_stage:
        theta = solution.theta.copy()
        for last, first in method.first_stage.items():
            theta[solution.parameters[last]] = solution.theta[solution.parameters[first]]
        values = estimates.display_scale.back(estimates.fit.to_user @ theta)
        summary["stage_one"] = {
            block: dict(zip(names, values[design.span(block)].tolist(), strict=True))
            for block, names in design.names.items()
        }
    if method.likelihood:
        summary["log_likelihood"] = solution.totals.log_likelihood
    if design.model.link.has_region:
        reasons = zip(design.parameters, estimates.why_no_std_error, strict=True)
        summary["boundary"] = [one.name for one, why in reasons if why == BOUNDARY]
    if not design.model.weighted:
        summary |= criteria(estimates.fit)
    if isinstance(family := method.model.mean.family, NegativeBinomial):
        summary["dispersion"] = family.dispersion
    if config.subset:
        summary["n_excluded"] = design.data.excluded
    if design.outcome.levels:
        summary["levels"] = list(design.outcome.levels)
    if weights := weight_summary(design):
        summary |= {"weight_min": weights.low, "weight_mean": weights.mean, "weight_max": weights.high}
    if design.spec.has_precision:
        summary["precision_mean"] = design.counts.mean_precision
    if design.group_counts:
        summary["n_groups"] = design.group_counts
    return summary | {"r_squared": r_squared(estimates.fit)}


def criteria(fit: Fit) -> dict[str, float]:
    """Return Pan's QIC and QICu, and Hin and Wang's CIC, as SAS GENMOD computes them.

    With the independence information Ω, CIC = tr(Ω·cov β̂), QIC = −2Q + 2·CIC and QICu = −2Q + 2p.
    """
    solution, beta = fit.solution, fit.solution.method.beta
    quasi, cic = fit.blocks.total(_sums, solution, Robust.at(solution, fit)[beta, beta]).tolist()
    return {"qic": -2 * quasi + 2 * cic, "qicu": -2 * quasi + 2 * solution.method.model.mean.size, "cic": cic}


def _sums(block: Block, solution: Solution, covariance: Array) -> Array:
    """The quasi-likelihood Q, and CIC. A binary or categorical outcome has φ = 1."""
    method, theta = solution.method, solution.theta
    means = method.model.mean.at(block, theta[method.beta])
    phi = method.dispersion_in_v(block, theta) if method.model.mean.family.has_scale() else 1.0
    weights = block.row_weights() / phi
    white = means.standardized_columns()[:-1]
    information = (white * weights).reshape(len(white), -1) @ white.reshape(len(white), -1).T
    return np.array([weights @ means.quasi_likelihood(), (information * covariance).sum()])
