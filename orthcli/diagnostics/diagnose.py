"""The diagnostics of one fit, as tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from orthcli import limits
from orthcli.arrays import Array
from orthcli.design.collapse import Distinct
from orthcli.design.design import Design
from orthcli.diagnostics.deletion import Changes, delete_clusters, delete_rows, leaving_out_cost
from orthcli.errors import InputError, counted, listing
from orthcli.execution.progress import listener
from orthcli.inference.resampling import Resampler
from orthcli.inference.uncertainty import Uncertainty


@dataclass(frozen=True)
class Diagnostics:
    covariance: str  # the one in Cook's distances
    clusters: pd.DataFrame | None
    observations: pd.DataFrame | None
    exact: pd.DataFrame | None  # the changes found by refitting, for the most influential clusters
    warnings: list[str]

    def influential(self, count: int = 5) -> pd.DataFrame:
        """The clusters, or else the rows, with the largest Cook's distances. One with leverage 1 comes first."""
        table = self.clusters if self.clusters is not None else self.observations
        assert table is not None
        return table.iloc[_ranked(table)[:count]]


def _ranked(table: pd.DataFrame) -> Array:
    return np.argsort(-table.cook_overall.fillna(np.inf).to_numpy(), kind="stable")


@dataclass(frozen=True)
class _Influence:
    """Turns changes in β and α into the columns that users see."""

    design: Design
    covariance: Array

    @property
    def size(self) -> int:
        return self.design.model.p + self.design.model.structure.size

    def cook(self, change: Array) -> dict[str, Array]:
        """dᵀ·cov⁻¹·d/dim(d). A singular covariance is inverted where it has any variance."""
        p, columns = self.design.model.p, {}
        for name, part in (("beta", slice(p)), ("alpha", slice(p, self.size)), ("overall", slice(self.size))):
            root = self.inverse_root(part)
            white = root @ change[part]
            columns[f"cook_{name}"] = (
                np.einsum("au,au->u", white, white) / len(root) if len(root) else np.full(change.shape[1], np.nan)
            )
        return columns

    def inverse_root(self, part: slice) -> Array:
        covariance = self.covariance[part, part]
        sd = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.inf))
        values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
        kept = values > 1e-13
        return (vectors[:, kept] / np.sqrt(values[kept])).T / sd

    def columns(self, change: Array) -> dict[str, Array]:
        stems = {"mean": "dfbeta", "association": "dfalpha"}
        names = [f"{stems[block]}:{name}" for block, name in self.design.labels[: self.size]]
        return self.cook(change) | dict(zip(names, change, strict=True))


def diagnose(
    resampler: Resampler, uncertainty: Uncertainty, level: str, exact: int, covariance: str | None
) -> Diagnostics:
    design, estimate = resampler.design, resampler.estimate
    if level not in ("cluster", "observation", "both") or covariance not in (None, "robust", "model") or exact < 0:
        raise InputError("level is cluster, observation or both; covariance is robust or model; and exact is a count.")
    if level != "cluster":
        _check_row_cost(resampler)
    matrix = {None: uncertainty.chosen, "robust": uncertainty.robust, "model": uncertainty.model}[covariance]
    influence, warnings = _Influence(design, matrix), []
    jacobian = uncertainty.jacobian[: influence.size, : influence.size]
    clusters = observations = refitted = None

    if level != "observation" or exact:
        listener().advance("Deleting clusters", 0)
        found = Changes.joined(design.blocks.map(delete_clusters, estimate))
        order = np.argsort(found.ids)[design.clusters.index]
        change, leverages = (
            found.change[:, order],
            dict(zip(("leverage_beta", "leverage_alpha"), found.beside[:, order], strict=True)),
        )
        described = {name: design.clusters[name].to_numpy() for name in ("cluster", "size")}
        clusters = pd.DataFrame(
            described | leverages | influence.columns(_reported(jacobian, change, design)), copy=False
        )
        if (lost := np.isnan(change).any(axis=0)).any():
            warnings.append(
                f"Cluster {listing(clusters.cluster[lost])} has leverage 1: it alone determines a parameter, so some "
                "of its changes are empty."
            )
        if exact:
            refitted = _exact(resampler, uncertainty, influence, clusters, change, exact)
            if (failed := refitted.status != "ok").any():
                warnings.append(
                    f"The model has no estimate without cluster {listing(refitted.cluster[failed], last='or')}."
                )
    if level != "cluster":
        listener().advance("Deleting observations", 0)
        observations = _observations(
            design, Changes.joined(design.blocks.map(delete_rows, estimate)), influence, jacobian
        )
        if (lost := observations.filter(regex="^df").isna().any(axis=1)).any():
            warnings.append(
                f"Row {listing(observations.row[lost])} alone determines a parameter, so some of its changes are empty."
            )
    if len(influence.inverse_root(slice(influence.size))) < influence.size - uncertainty.on_boundary.sum():
        warnings.append(
            f"With {counted(design.census.clusters, 'cluster')} the covariance is singular, so Cook's distances cover "
            "only the directions in which it has variance. --covariance model covers them all."
        )
    kind = covariance or design.spec.config.inference.covariance
    return Diagnostics(kind, clusters if level != "observation" else None, observations, refitted, warnings)


def _reported(jacobian: Array, change: Array, design: Design) -> Array:
    """Block by block, so that an empty change in α does not spread to β."""
    p = design.model.p
    return np.vstack([jacobian[:p, :p] @ change[:p], jacobian[p:, p:] @ change[p:]])


def _check_row_cost(resampler: Resampler) -> None:
    design = resampler.design
    if not resampler.estimate.method.deletes_rows and design.blocks.total(leaving_out_cost) > limits.ROW_REFIT_PAIRS:
        raise InputError(
            f"Method {design.model.method} finds a row's influence by leaving it out, which for clusters this large "
            f"is past the limit of {limits.ROW_REFIT_PAIRS:,} pair evaluations. Use --level cluster."
        )


def _members(distinct: Distinct) -> tuple[Array, Array, Array]:
    """Each row, the row that stands for it, and its cluster's name."""
    rows = distinct.rows
    return (
        rows.ids,
        rows.ids if distinct.stand_in is None else rows.ids[distinct.stand_in],
        rows.cluster_names()[rows.cluster],
    )


def _observations(design: Design, found: Changes, influence: _Influence, jacobian: Array) -> pd.DataFrame:
    ids, stand_ins, names = (np.concatenate(part) for part in zip(*design.distinct.map(_members), strict=True))
    order, place = np.argsort(ids, kind="stable"), np.empty(ids.max() + 1, int)
    place[found.ids] = np.arange(len(found.ids))
    source = place[stand_ins[order]]
    fitted, residual = found.beside.take(source, axis=1)
    columns = {"row": ids[order] + 1, "cluster": names[order], "fitted": fitted, "residual": residual}
    return pd.DataFrame(
        columns | influence.columns(_reported(jacobian, found.change, design).take(source, axis=1)), copy=False
    )


def _exact(
    resampler: Resampler,
    uncertainty: Uncertainty,
    influence: _Influence,
    clusters: pd.DataFrame,
    change: Array,
    count: int,
) -> pd.DataFrame:
    places, theta = _ranked(clusters)[:count], resampler.estimate.theta
    starts = theta - np.pad(np.nan_to_num(change[:, places].T), ((0, 0), (0, len(theta) - influence.size)))
    exact = (uncertainty.values - resampler.without(places.tolist(), list(starts), "Refitting")).T[: influence.size]
    columns = {
        "cluster": clusters.cluster.to_numpy()[places],
        "status": np.where(np.isnan(exact).any(axis=0), "failed", "ok"),
    }
    return pd.DataFrame(
        columns | {"cook_overall_one_step": clusters.cook_overall.to_numpy()[places]} | influence.columns(exact)
    )
