"""Refits on other copies of the clusters: exact deletion, the jackknife and the bootstrap."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.caveats import Caveat
from orthcli.covariance.estimator import COVARIANCES, CovarianceEstimator, FitInArrays
from orthcli.covariance.leverage import ManclDeRouen
from orthcli.covariance.sandwich import Robust
from orthcli.errors import EstimationError, InputError, counted, listing
from orthcli.estimation.estimate import Solution, refit
from orthcli.estimation.parameters import ThetaLayout
from orthcli.estimation.solver import NoSolution, Settings
from orthcli.execution.jobs import Resources, run_jobs
from orthcli.execution.parts import Parts

MOST_FAILED = 0.1  # past this share of failed resamples, the rest are a biased selection

Refit = tuple[ThetaLayout, Array, bool] | None  # θ with its blocks, and whether a simpler model stood in


@dataclass(frozen=True)
class _Original:
    """The fit that each refit starts from, which travels to every process once."""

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


def _without(original: _Original, item: tuple[int, Array | None]) -> Refit:
    place, start = item
    copies = original.copies.copy()
    copies[place] = max(copies[place] - 1, 0)
    return original.refit(copies, start)


def _resampled(original: _Original, item: tuple[int, int]) -> Refit:
    total = original.copies.sum()
    return original.refit(np.random.default_rng(item).multinomial(round(total), original.copies / total), None)


@dataclass(frozen=True)
class Refits:
    """The θ of some refits, as (refits, size), with NaN where one failed. Only the blocks that users see are there."""

    values: Array
    warnings: list[Caveat]

    @property
    def failed(self) -> Array:
        """Which refits have no estimate."""
        return np.isnan(self.values.sum(axis=1))


def _run(fit: FitInArrays, job: Callable[[_Original, Any], Refit], items: Sequence[Any], task: str) -> Refits:
    original, layout = _Original(fit.solution, fit.blocks, fit.settings, *fit.clusters()), fit.solution.parameters
    # Blocks that are on Dask already spread each refit over it.
    resources = fit.resources if fit.blocks.is_local else Resources(threads=1)
    values = np.full((len(items), layout.size), np.nan)
    simpler = 0
    for row, found in enumerate(run_jobs(job, original, items, resources, task)):
        if found:
            own_layout, theta, fell_back = found
            values[row] = 0
            for name in fit.bases.keys() & layout.blocks.keys():
                values[row, layout[name]] = theta[own_layout[name]]
            simpler += fell_back
    sentence = "In {simpler:,} of {refits:count refit} the default lambda gave no estimate, and 0 was used."
    warning = Caveat("refits-without-lambda", sentence, simpler=simpler, refits=len(items))
    return Refits(values, [warning] if simpler else [])


def without_clusters(fit: FitInArrays, places: Sequence[int], starts: Sequence[Array | None], task: str) -> Refits:
    """Refit without one copy of each of these clusters, in turn."""
    return _run(fit, _without, list(zip(places, starts, strict=True)), task)


class Resampling(CovarianceEstimator):
    """The spread of refits. There is none under a hypothesis, so in a score test a sandwich stands in for it."""

    refits = True
    stand_in: ClassVar[type[CovarianceEstimator]]

    @classmethod
    def at(cls, solution: Solution, fit: FitInArrays) -> Array:
        return cls.stand_in.at(solution, fit)

    @classmethod
    def in_score_tests(cls) -> str:
        return cls.stand_in.name

    @classmethod
    def whole_clusters(cls, fit: FitInArrays) -> tuple[Array, Array]:
        """Return the clusters' numbers and copies, and refuse fractions of a cluster."""
        numbers, copies = fit.clusters()
        if (copies % 1 != 0).any():
            raise InputError(
                f"{fit.place('inference.covariance')} is {cls.name}, which resamples whole clusters, and some weights "
                "are fractions. Use robust."
            )
        return numbers, copies


@COVARIANCES.add
class Jackknife(Resampling):
    """(K − 1)/K·Σ(θ₍ᵢ₎ − θ̄)(θ₍ᵢ₎ − θ̄)ᵀ, over the fits without each of the K clusters."""

    name = title = "jackknife"
    sources = ("lipsitz1990",)
    stand_in = ManclDeRouen
    suits_few_clusters = True
    leverage_power = 1.0

    @classmethod
    def of(cls, fit: FitInArrays, keys: Mapping[str, Any]) -> tuple[Array, list[Caveat]]:
        numbers, copies = cls.whole_clusters(fit)
        refits = without_clusters(fit, range(len(copies)), [None] * len(copies), "Jackknife")
        if refits.failed.any():
            names = fit.grouping.fewest.names(numbers[refits.failed])
            raise EstimationError(
                f"The jackknife fails: without cluster {listing(names, last='or')} "
                "the model has no estimate. That cluster may alone determine a parameter, or keep a correlation valid: "
                "a fit with a subset that leaves it out says why. Use covariance: fay-graubard, which needs no refit."
            )
        centred = refits.values - copies @ refits.values / copies.sum()
        return (centred.T * copies) @ centred * (1 - 1 / copies.sum()), refits.warnings


@COVARIANCES.add
class Bootstrap(Resampling):
    """The covariance of refits on resampled clusters. Each has a random stream of its own, whatever the workers."""

    name = "bootstrap"
    title = "cluster bootstrap"
    sources = ("field2007",)
    keys: ClassVar[Mapping[str, Any]] = {"replicates": 1000, "seed": 1}
    stand_in = Robust

    @classmethod
    def of(cls, fit: FitInArrays, keys: Mapping[str, Any]) -> tuple[Array, list[Caveat]]:
        cls.whole_clusters(fit)
        refits = _run(fit, _resampled, [(keys["seed"], number) for number in range(keys["replicates"])], "Bootstrap")
        failed = int(refits.failed.sum())
        if refits.failed.mean() > MOST_FAILED:
            raise EstimationError(
                f"{failed:,} of {counted(keys['replicates'], 'bootstrap resample')} had no estimate, too many to trust "
                "the rest. Simplify the model, or use covariance: mancl-derouen."
            )
        sentence = (
            "{failed:,} of {resamples:count bootstrap resample} had no estimate and are left out, so the standard "
            "errors may be too small."
        )
        warning = Caveat("failed-resamples", sentence, failed=failed, resamples=keys["replicates"])
        covariance = np.atleast_2d(np.cov(refits.values[~refits.failed].T))
        return covariance, [warning, *refits.warnings] if failed else refits.warnings

    @classmethod
    def options_in_words(cls, keys: Mapping[str, Any]) -> str:
        return f"{keys['replicates']:,} resamples, seed {keys['seed']}"
