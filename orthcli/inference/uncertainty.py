"""The covariance that the config chose, in the reported parameters, and whether it can be trusted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from orthcli.arrays import Array
from orthcli.design.design import Design
from orthcli.errors import EstimationError, counted, listing, quoted
from orthcli.estimation.estimate import Estimate
from orthcli.inference.resampling import Resampler
from orthcli.inference.sandwich import CORRECTIONS, corrected_meat, inverse_along, model_based, sandwich

FEW_CLUSTERS = 40  # docs/few-clusters.md has the coverage that this rests on
NEGLIGIBLE = 1e-10  # a variance this far below the model-based one is zero but for rounding


@dataclass(frozen=True)
class Uncertainty:
    values: Array
    jacobian: Array  # of the reported parameters in θ
    chosen: Array
    robust: Array
    model: Array
    on_boundary: Array  # the parameters that have no Wald interval
    warnings: list[str]


def uncertainty(resampler: Resampler) -> Uncertainty:
    design, estimate = resampler.design, resampler.estimate
    inference, (values, jacobian) = design.spec.config.inference, design.report(estimate.theta)
    kind = inference.covariance
    warnings: list[str] = []
    constraints = estimate.boundary()[:, : len(values)] @ np.linalg.inv(jacobian[:, : len(values)])
    on_boundary = (np.abs(constraints) > 1e-7 * np.abs(constraints).max(axis=1, keepdims=True, initial=0)).any(axis=0)
    values = np.where(on_boundary, values.round(14) + 0.0, values)  # 0, and not the 2e-16 that a projection leaves
    robust, model = (jacobian @ form(estimate) @ jacobian.T for form in (sandwich, model_based))

    if kind in CORRECTIONS:
        corrected = corrected_meat(estimate, design.blocks, kind, jacobian)
        if corrected.dominant and kind != "fay-graubard":
            raise EstimationError(
                f"{_leverage_one(design, corrected.dominant)}, so the {kind} correction divides by zero. "
                "Merge the category that only that cluster has, or use covariance: fay-graubard."
            )
        chosen = jacobian @ sandwich(estimate, corrected.meat) @ jacobian.T
    elif kind == "jackknife":
        chosen = resampler.jackknife()
    elif kind == "bootstrap":
        assert inference.replicates is not None
        assert inference.seed is not None
        chosen, warnings = resampler.bootstrap(inference.replicates, inference.seed)
    else:
        chosen = model if kind == "model" else robust

    warnings += (
        _model_based_warnings(design, estimate) if kind == "model" else _sandwich_warnings(design, estimate, jacobian)
    )
    yardstick = np.diag(jacobian @ inverse_along(estimate, "mean", "association") @ jacobian.T)
    if len(bad := np.flatnonzero(~(np.diag(chosen) > NEGLIGIBLE * np.abs(yardstick)) & ~on_boundary)):
        raise EstimationError(
            f"There is no valid covariance: the {kind} variance of {quoted(design.labels[index][1] for index in bad)} "
            f"is not positive, with {counted(design.census.clusters, 'cluster')}. A sandwich needs several clusters "
            "behind every parameter. Use fewer terms, or inference.covariance: model."
        )
    return Uncertainty(values, jacobian, (chosen + chosen.T) / 2, robust, model, on_boundary, warnings)


def _leverage_one(design: Design, clusters: list[int]) -> str:
    names = listing(design.clusters.cluster[design.clusters.index.isin(clusters)])
    return (
        f"Cluster {names} has leverage 1: it alone determines a parameter"
        if len(clusters) == 1
        else f"Clusters {names} have leverage 1: each alone determines a parameter"
    )


def _sandwich_warnings(design: Design, estimate: Estimate, jacobian: Array) -> list[str]:
    inference, clusters, warnings = design.spec.config.inference, design.census.clusters, []
    if clusters < FEW_CLUSTERS and (inference.covariance in ("robust", "bootstrap") or inference.df == "normal"):
        warnings.append(
            f"There are only {counted(clusters, 'cluster')}. With fewer than {FEW_CLUSTERS}, the plain sandwich and "
            "normal quantiles give intervals that are too narrow. Set inference.covariance: mancl-derouen and "
            "inference.df: clusters."
        )
    if clusters < FEW_CLUSTERS and design.names["association"]:
        warnings.append(
            f"With only {counted(clusters, 'cluster')}, intervals for the association are too narrow under every "
            "correction. Treat them as rough, or measure their coverage with orth simulate."
        )
    # A cluster with leverage 1 leaves a direction in which every score is zero. Only then is it looked for.
    spreads = []
    for part in ("mean", "association"):
        directions = estimate.directions(part)
        spreads += np.abs(
            np.linalg.eigvals(directions.T @ inverse_along(estimate, part) @ estimate.totals.meat @ directions)
        ).tolist()
    if min(spreads) < NEGLIGIBLE and (
        dominant := corrected_meat(estimate, design.blocks, "fay-graubard", jacobian).dominant
    ):
        warnings.append(f"{_leverage_one(design, dominant)}, whose standard error is therefore too small.")
    return warnings


def _model_based_warnings(design: Design, estimate: Estimate) -> list[str]:
    method = design.model.method
    if method == "pairwise-likelihood":
        return [
            "The model-based covariance treats a cluster's pairs as independent, which they are not. Prefer robust."
        ]
    if not estimate.method.model_based_association and len(design.labels) > design.model.p:
        return [
            f"Method {method} has a model-based covariance for the mean only. The other standard errors are robust."
        ]
    return []
