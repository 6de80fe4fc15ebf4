"""Refits on other copies of the clusters: exact deletion, the jackknife and the bootstrap."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.errors import EstimationError, InputError, counted, listing
from orthcli.estimation.estimate import Solution, refit
from orthcli.estimation.parameters import Parameters
from orthcli.estimation.solver import NoSolution, Settings
from orthcli.execution.jobs import Resources, run_jobs
from orthcli.execution.parts import LocalParts, Parts
from orthcli.inference.fit import Fit

MOST_FAILED = 0.1  # past this share of failed resamples, the rest are a biased selection

Refit = tuple[Parameters, Array, bool] | None  # θ with its blocks, and whether a simpler model stood in


@dataclass(frozen=True)
class _Shared:
    solution: Solution
    blocks: Parts[Block]
    settings: Settings
    numbers: Array  # the engine's number for each cluster, in the order of the ids
    copies: Array  # in that order

    def refit(self, copies: Array, start: Array | None) -> Refit:
        by_number = np.empty(len(copies))
        by_number[self.numbers] = copies
        blocks = self.blocks.split(lambda block: block.with_copies(by_number[block.cluster_ids]))
        try:
            found = refit(self.solution, blocks, self.settings, start) if copies.any() else None
        except NoSolution:
            return None
        return (found.parameters, found.theta, found.fallback is not None) if found else None


def _without(shared: _Shared, item: tuple[int, Array | None]) -> Refit:
    place, start = item
    copies = shared.copies.copy()
    copies[place] = max(copies[place] - 1, 0)
    return shared.refit(copies, start)


def _resampled(shared: _Shared, item: tuple[int, int]) -> Refit:
    total = shared.copies.sum()
    return shared.refit(np.random.default_rng(item).multinomial(round(total), shared.copies / total), None)


@dataclass(frozen=True)
class Refits:
    """The estimates of some refits, as (refits, parameters), with NaN where one failed."""

    values: Array
    warnings: list[str]

    @property
    def failed(self) -> Array:
        """Which refits have no estimate."""
        return np.isnan(self.values.sum(axis=1))


def _run(fit: Fit, job: Callable[[_Shared, Any], Refit], items: Sequence[Any], task: str) -> Refits:
    design, clusters = fit.design, fit.design.clusters
    shared = _Shared(fit.solution, design.blocks, fit.settings, clusters.index.to_numpy(), clusters.weight.to_numpy())
    # Blocks that are on Dask already spread each refit over it.
    resources = fit.resources if isinstance(design.blocks, LocalParts) else Resources(threads=1)
    values = np.full((len(items), len(design.parameters)), np.nan)
    simpler = 0
    for row, found in enumerate(run_jobs(job, shared, items, resources, task)):
        if found:
            parameters, theta, fell_back = found
            values[row] = design.to_user(parameters) @ theta
            simpler += fell_back
    warning = f"In {simpler:,} of {counted(len(items), 'refit')} the default lambda gave no estimate, and 0 was used."
    return Refits(values, [warning] if simpler else [])


def without_clusters(fit: Fit, places: Sequence[int], starts: Sequence[Array | None], task: str) -> Refits:
    """Refit without one copy of each of these clusters, in turn."""
    return _run(fit, _without, list(zip(places, starts, strict=True)), task)


def _whole_copies(fit: Fit, kind: str) -> Array:
    copies: Array = fit.design.clusters.weight.to_numpy()
    if (copies % 1 != 0).any():
        place = fit.design.spec.place("inference.covariance")
        raise InputError(
            f"{place} is {kind}, which resamples whole clusters, and some weights are fractions. Use robust."
        )
    return copies


def jackknife(fit: Fit) -> tuple[Array, list[str]]:
    """Return the covariance (K − 1)/K·Σ(θ₍ᵢ₎ − θ̄)(θ₍ᵢ₎ − θ̄)ᵀ, and any warnings."""
    copies = _whole_copies(fit, "jackknife")
    refits = without_clusters(fit, range(len(copies)), [None] * len(copies), "Jackknife")
    if refits.failed.any():
        raise EstimationError(
            f"The jackknife fails: without cluster {listing(fit.design.clusters.cluster[refits.failed], last='or')} "
            "the model has no estimate, as when that cluster has leverage 1 and alone determines a parameter. "
            "Simplify the model, or use covariance: fay-graubard."
        )
    centred = refits.values - copies @ refits.values / copies.sum()
    return (centred.T * copies) @ centred * (1 - 1 / copies.sum()), refits.warnings


def bootstrap(fit: Fit, replicates: int, seed: int) -> tuple[Array, list[str]]:
    """Return the covariance of refits on resampled clusters, and any warnings.

    Each resample has a random stream of its own, so the number of workers does not matter.
    """
    _whole_copies(fit, "bootstrap")
    refits = _run(fit, _resampled, [(seed, number) for number in range(replicates)], "Bootstrap")
    message = f"{refits.failed.sum():,} of {counted(replicates, 'bootstrap resample')} had no estimate"
    if refits.failed.mean() > MOST_FAILED:
        raise EstimationError(
            f"{message}, too many to trust the rest. Simplify the model, or use covariance: mancl-derouen."
        )
    warnings = [f"{message} and are left out, so the standard errors may be too small."] if refits.failed.any() else []
    return np.atleast_2d(np.cov(refits.values[~refits.failed].T)), warnings + refits.warnings
