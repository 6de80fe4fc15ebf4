"""What is timed inside Python, without the start of a command. Each list of tasks runs in a process of its own.

python -m benchmarks.tasks FOLDER WORKLOAD TASK…
"""

import json
import os
import resource
import sys
import time
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import orthcli

BUDGET = 2.0  # seconds of repeats for each task
MOST_REPEATS = 15


class Tasks:
    """Each public method returns the work to time, with its set-up done."""

    def __init__(self, folder: Path, workload: str) -> None:
        self.file, self.config = folder / f"{workload}.csv", yaml.safe_load((folder / f"{workload}.yaml").read_text())

    @cached_property
    def frame(self) -> pd.DataFrame:
        return pd.read_csv(self.file)

    def _fit(self, config: dict[str, Any], threads: int, rows: pd.DataFrame | None = None) -> Callable[[], Any]:
        frame, fit = self.frame if rows is None else rows, orthcli.fit
        return lambda: fit(config, frame, threads=threads).coefficients

    def fit(self) -> Callable[[], Any]:
        return self._fit(self.config, 1)

    def fit_two_threads(self) -> Callable[[], Any]:
        return self._fit(self.config, 2)

    def tables(self, threads: int = 1) -> Callable[[], Any]:
        """The fit with its tests, which are most of the work where each term has a score test."""
        frame, fit = self.frame, orthcli.fit
        return lambda: fit(self.config, frame, threads=threads).tests

    def tables_two_threads(self) -> Callable[[], Any]:
        return self.tables(2)

    def fit_on_dask(self) -> Callable[[], Any]:
        fit, address = orthcli.fit, os.environ["BENCHMARK_SCHEDULER"]
        return lambda: fit(self.config, self.file.with_suffix(".parquet"), scheduler=address).coefficients

    def small_sample(self) -> Callable[[], Any]:
        return self._fit(self.config | {"inference": {"small_sample": True}}, 1)

    def penalty(self) -> Callable[[], Any]:
        return self._fit(self.config | {"mean": self.config["mean"] | {"penalty": "firth"}}, 1)

    def two_way(self) -> Callable[[], Any]:
        """The model as it is, with its clusters in 300 schools × 211 areas."""
        rows = self.frame.assign(school=self.frame.id % 300, area=self.frame.id // 7 % 211)
        return self._fit(self.config | {"inference": {"sandwich_by": ["school", "area"]}}, 1, rows)

    def independence(self, **inference: Any) -> Callable[[], Any]:
        return self._fit(self.config | {"association": {"structure": "independence"}, "inference": inference}, 1)

    def two_way_by_rows(self) -> Callable[[], Any]:
        """Each row is then a group of its own in the third middle."""
        return self.independence(sandwich_by=["id", "visit"])

    def contrasts(self) -> Callable[[], Any]:
        """The fit, with four average slopes at each of six visits. No two of these contrasts share a mean."""
        entries = [{"compare": f"x{number}", "by": "visit", "scale": "difference", "over": "rows"} for number in "1234"]
        frame, fit = self.frame, orthcli.fit
        return lambda: fit(self.config | {"contrasts": entries}, frame, threads=1).contrasts

    def unweighted(self) -> Callable[[], Any]:
        return self._fit(self._without("dropout"), 1)

    def one_imputation(self) -> Callable[[], Any]:
        first = self.frame[self.frame[self.config["imputation"]] == 1]
        return self._fit(self._without("imputation"), 1, first)

    def _without(self, key: str) -> dict[str, Any]:
        return {name: value for name, value in self.config.items() if name != key}

    def cluster_diagnostics(self) -> Callable[[], Any]:
        result = orthcli.fit(self.config, self.frame, threads=1)
        return lambda: result.diagnose(level="cluster")

    def statsmodels(self) -> Callable[[], Any]:
        from statsmodels.genmod import cov_struct, families
        from statsmodels.genmod.generalized_estimating_equations import GEE

        frame, formula = self.frame, self.config["mean"]["formula"]
        return lambda: GEE.from_formula(
            formula, "id", frame, family=families.Binomial(), cov_struct=cov_struct.Exchangeable()
        ).fit()

    def statsmodels_ordinal(self) -> Callable[[], Any]:
        from statsmodels.genmod.cov_struct import GlobalOddsRatio
        from statsmodels.genmod.generalized_estimating_equations import OrdinalGEE

        frame, formula = self.frame, self.config["mean"]["formula"] + " - 1"  # it adds the cut-points itself
        return lambda: OrdinalGEE.from_formula(formula, "id", frame, cov_struct=GlobalOddsRatio("ordinal")).fit()

    def cholesky(self) -> Callable[[], Any]:
        """One factorization for each cluster, of a matrix that is already filled."""
        from scipy.linalg import lapack

        sizes = self.frame.groupby("id").size().tolist()
        matrices = {n: np.asfortranarray(0.9 * np.eye(n) + 0.1) for n in set(sizes)}
        return lambda: [lapack.dpotrf(matrices[n], clean=False)[1] for n in sizes]


def best_times(
    works: Mapping[str, Callable[[], Any]],
    budget: float = BUDGET,
    least: int = 3,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Repeat each task for `budget` seconds, and `least` times unless it is very slow.

    The tasks take turns, so that a busy moment on the machine falls on all of them alike.
    """
    times: dict[str, list[float]] = {name: [] for name in works}
    for turn in range(MOST_REPEATS):
        for name, work in works.items():
            if sum(times[name]) < budget or (turn < least and sum(times[name]) < 5 * budget):
                began = clock()
                work()
                times[name].append(clock() - began)
    return {name: min(taken) for name, taken in times.items()}


def peak_megabytes() -> float:
    # Linux's ru_maxrss starts from the parent's peak, so the kernel's own record is better where there is one.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    tasks = Tasks(Path(sys.argv[1]), sys.argv[2])
    seconds = best_times({name: getattr(tasks, name)() for name in sys.argv[3:]})
    print(json.dumps(seconds | {"megabytes": peak_megabytes()}))
