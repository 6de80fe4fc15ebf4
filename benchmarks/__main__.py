"""Measure every speed and memory target, and print a Markdown table. The exit code is 1 if one is missed."""

import argparse
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import yaml

from benchmarks.tasks import best_times
from benchmarks.workloads import write_if_missing, write_parquet
from orthcli.execution.threads import available_cores
from orthcli.output.tables.printed import PrintedTable, markdown

ROOT = Path(__file__).parent.parent
ORTH = str(Path(sys.executable).with_name("orth"))
R_SECONDS = 60


@dataclass(frozen=True)
class Line:
    what: str
    measured: str
    target: str = ""
    met: bool | None = None

    def cells(self) -> list[str]:
        return [self.what, self.measured, self.target, {True: "met", False: "MISSED", None: ""}[self.met]]


def ratio(what: str, ours: float, theirs: float) -> Line:
    return Line(what, f"{ours:.3g} s / {theirs:.3g} s = {ours / theirs:.2f}")


def at_most(what: str, ours: float, theirs: float, most: float) -> Line:
    return replace(ratio(what, ours, theirs), target=f"≤ {most:g}", met=ours / theirs <= most)


def faster(what: str, ours: float, theirs: float, least: float) -> Line:
    return replace(ratio(what, theirs, ours), target=f"≥ {least:g}", met=theirs / ours >= least)


def within(what: str, megabytes: float, most: float) -> Line:
    return Line(what, f"{megabytes:,.1f} MB", f"≤ {most:,g} MB", megabytes <= most)


def run(*command: str | Path, timeout: float | None = None) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True, cwd=ROOT, timeout=timeout).stdout


def measure(folder: Path, workload: str, *tasks: str) -> dict[str, float]:
    print(f"{workload}: {', '.join(tasks)}", file=sys.stderr, flush=True)
    write_if_missing(folder, workload)
    found: dict[str, float] = json.loads(run(sys.executable, "-m", "benchmarks.tasks", folder, workload, *tasks))
    return found


def practices(folder: Path) -> Iterator[Line]:
    t = measure(folder, "practices", "fit", "statsmodels", "gee", "cluster_diagnostics")
    yield at_most("practices: ALR / statsmodels", t["fit"], t["statsmodels"], 1.5)
    yield at_most("practices: cluster diagnostics / fit", t["cluster_diagnostics"], t["fit"], 1)
    yield from plain_gee(folder, "practices", t)


def cohort(folder: Path) -> Iterator[Line]:
    t = measure(folder, "cohort", "fit", "fit_two_threads", "statsmodels", "gee", "cluster_diagnostics")
    yield faster("cohort: statsmodels / ORTH", t["fit"], t["statsmodels"], 40)
    yield faster("cohort: one thread / two", t["fit_two_threads"], t["fit"], 1.5)
    yield at_most("cohort: cluster diagnostics / fit", t["cluster_diagnostics"], t["fit"], 1)
    yield within("cohort: memory, two threads", measure(folder, "cohort", "fit_two_threads")["megabytes"], 500)
    yield from plain_gee(folder, "cohort", t)
    yield against_r("cohort: R geepack / ORTH", folder, "cohort", "geepack", t["fit"], 20)


def cohort10(folder: Path) -> Iterator[Line]:
    large, small = (measure(folder, name, "fit_two_threads") for name in ("cohort10", "cohort"))
    yield at_most("cohort × 10 / cohort, two threads", large["fit_two_threads"], small["fit_two_threads"], 12)
    yield within("cohort × 10: memory, two threads", large["megabytes"], 3000)


def trial(folder: Path) -> Iterator[Line]:
    t = measure(folder, "trial", "fit", "statsmodels", "gee")
    yield at_most("trial: ALR / statsmodels", t["fit"], t["statsmodels"], 1)
    yield within("trial: memory, two threads", measure(folder, "trial", "fit_two_threads")["megabytes"], 400)
    yield from plain_gee(folder, "trial", t)


def villages(folder: Path) -> Iterator[Line]:
    t = measure(folder, "villages", "fit", "fit_two_threads", "cholesky", "cluster_diagnostics")
    yield at_most("villages: ALR / one Cholesky of each cluster", t["fit"], t["cholesky"], 0.6)
    yield faster("villages: one thread / two", t["fit_two_threads"], t["fit"], 1.5)
    yield at_most("villages: cluster diagnostics / fit", t["cluster_diagnostics"], t["fit"], 1)
    yield within("villages: memory, two threads", t["megabytes"], 500)
    yield from plain_gee(folder, "villages", measure(folder, "villages", "gee", "statsmodels"))


def towns(folder: Path) -> Iterator[Line]:
    t = measure(folder, "towns", "fit", "statsmodels")
    yield at_most("towns: ALR / statsmodels", t["fit"], t["statsmodels"], 2)
    yield at_most("towns / towns a tenth the size", t["fit"], measure(folder, "small_towns", "fit")["fit"], 13)
    yield within("towns: memory, two threads", measure(folder, "towns", "fit_two_threads")["megabytes"], 1500)
    files = files_of(folder, "towns")
    t = best_times(
        {"fit": command(folder, "fit", *files), "diagnose": command(folder, "diagnose", *files, "--no-plots")}
    )
    yield at_most("towns: orth diagnose --no-plots / orth fit", t["diagnose"], t["fit"], 3)


def few_clusters(folder: Path) -> Iterator[Line]:
    for workload, q in (("clinics", 1), ("trial", 2)):
        t = measure(folder, workload, "small_sample", "fit")
        yield at_most(f"{workload}: small_sample / plain fit", t["small_sample"], t["fit"], 10 * q)


def incomplete(folder: Path) -> Iterator[Line]:
    t = measure(folder, "dropout", "fit", "unweighted")
    yield at_most("dropout: weighted / unweighted", t["fit"], t["unweighted"], 3)
    weighted, unweighted = (measure(folder, "dropout", task)["megabytes"] for task in ("fit", "unweighted"))
    memory = f"{weighted:,.0f} MB / {unweighted:,.0f} MB = {weighted / unweighted:.2f}"
    yield Line("dropout: memory, weighted / unweighted", memory, "≤ 1.5", weighted <= 1.5 * unweighted)
    t = measure(folder, "imputations", "fit", "one_imputation")
    yield at_most("imputations: all 20 / one", t["fit"], t["one_imputation"], 20)


def ratings(folder: Path) -> Iterator[Line]:
    t, large = measure(folder, "ratings", "fit", "statsmodels_ordinal"), measure(folder, "ratings10", "fit")
    yield faster("ratings: statsmodels' OrdinalGEE / ORTH", t["fit"], t["statsmodels_ordinal"], 8)
    yield at_most("ratings × 10 / ratings", large["fit"], t["fit"], 12)
    yield within("ratings × 10: memory", large["megabytes"], 1000)
    t = measure(folder, "long_ratings", "fit", "statsmodels_ordinal")
    yield faster("long_ratings: statsmodels' OrdinalGEE / ORTH", t["fit"], t["statsmodels_ordinal"], 1)


def plain_gee(folder: Path, workload: str, times: dict[str, float]) -> Iterator[Line]:
    """Our exchangeable GEE against the same model in other programs."""
    yield faster(f"{workload}: statsmodels / GEE", times["gee"], times["statsmodels"], 1)
    for package in ("gee", "geepack"):
        yield against_r(f"{workload}: R {package} / GEE", folder, workload, package, times["gee"], 1)


def against_r(what: str, folder: Path, workload: str, package: str, ours: float, least: float) -> Line:
    theirs = seconds_in_r(folder, workload, package)
    return Line(what, theirs) if isinstance(theirs, str) else faster(what, ours, theirs, least)


@cache
def seconds_in_r(folder: Path, workload: str, package: str) -> float | str:
    """The time of a package's exchangeable GEE, or else the reason why there is none."""
    if not shutil.which("Rscript"):
        return "not measured: R is not installed"
    config, data = files_of(folder, workload)
    formula = yaml.safe_load(config.read_text())["mean"]["formula"]
    try:
        return float(run("Rscript", "benchmarks/gee.R", package, data, formula, timeout=R_SECONDS))
    except subprocess.TimeoutExpired:
        return f"R did not finish in {R_SECONDS} s"
    except subprocess.CalledProcessError as error:
        return f"R failed: {error.stderr.strip().partition(chr(10))[0][:60]}"


def files_of(folder: Path, workload: str) -> tuple[Path, Path]:
    write_if_missing(folder, workload)
    return folder / f"{workload}.yaml", folder / f"{workload}.csv"


def command(folder: Path, name: str, *arguments: str | Path) -> Callable[[], str]:
    """Each command has a directory of its own, since a later fit would remove the report."""
    return partial(run, ORTH, name, *arguments, "-o", folder / name)


def commands(folder: Path) -> Iterator[Line]:
    six_cities = ("configs/six_cities.yaml", "sample_data/six_cities.csv")
    works: dict[str, Callable[[], Any]] = {
        "imports": partial(run, sys.executable, "-c", "import pandas, scipy.linalg, formulaic"),
        "fit": command(folder, "fit", *six_cities),
        "interaction": command(folder, "fit", *six_cities, "--set", "mean.formula=wheeze ~ C(age) * smoke"),
        "diagnose": command(folder, "diagnose", *six_cities),
    }
    t = best_times(works, budget=10)
    yield at_most("Six Cities: orth fit with an interaction / three libraries", t["interaction"], t["imports"], 1.3)
    yield at_most("Six Cities: orth diagnose / orth fit", t["diagnose"], t["fit"], 2)

    config, clean = files_of(folder, "cohort")
    noted = folder / "cohort_with_a_note.csv"
    noted.write_bytes(clean.read_bytes() + b"\nSource: the registry's yearly extract\n")
    works = {
        "fit": command(folder, "fit", config, clean),
        "noted": command(folder, "fit", config, noted),
        "diagnose": command(folder, "diagnose", config, clean),
    }
    t = best_times(works, budget=10)
    yield at_most("cohort: orth fit with a note below the data / on the clean file", t["noted"], t["fit"], 1.2)
    yield at_most("cohort: orth diagnose / orth fit", t["diagnose"], t["fit"], 3)
    yield within("cohort: report.html", (folder / "diagnose" / "report.html").stat().st_size / 1e6, 5)


def timed(*command: str | Path) -> float:
    return best_times({"": partial(run, *command)}, budget=2)[""]


def studies(folder: Path) -> Iterator[Line]:
    out = ("-o", folder / "out")
    seconds = timed(ORTH, "simulate", "configs/papers/two_level.yaml", "--set", "scenarios=", *out)
    yield Line("1,000 replicates of the frailty study, every core", f"{seconds:.3g} s", "≤ 60 s", seconds <= 60)
    seconds = measure(folder, "patients", "fit")["fit"]
    yield Line("frailty-ml, AR(1), 86 patients of 12 visits", f"{seconds:.3g} s", "≤ 5 s", seconds <= 5)
    write_if_missing(folder, "practices")
    manifest = {"configs": "practices.yaml", "files": "practices.csv", "by": "id"}
    (folder / "batch.yaml").write_text(yaml.safe_dump(manifest))
    simple = ("--set", "association={structure: independence}", "--set", "inference.covariance=model")
    batch = timed(ORTH, "batch", folder / "batch.yaml", *simple, "--set", "mean.formula=y ~ 1", *out)
    one = timed(ORTH, "fit", "configs/six_cities.yaml", "sample_data/six_cities.csv", *out)
    yield ratio("orth batch of 57 small fits / one orth fit", batch, one)


def dask(folder: Path) -> Iterator[Line]:
    from distributed import LocalCluster

    write_parquet(folder, "cohort10")
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        os.environ["BENCHMARK_SCHEDULER"] = cluster.scheduler_address
        t = measure(folder, "cohort10", "fit_on_dask")
    yield Line("cohort × 10 from 20 Parquet files, two Dask workers", f"{t['fit_on_dask']:.3g} s")
    yield Line("cohort × 10 on Dask: the client's memory", f"{t['megabytes']:,.1f} MB")


GROUPS: list[Callable[[Path], Iterator[Line]]] = [
    *(practices, cohort, cohort10, trial, villages, towns),
    *(few_clusters, incomplete, ratings, commands, studies, dask),
]


def main() -> int:
    groups = {group.__name__: group for group in GROUPS}
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(groups)}; by default all")
    parser.add_argument(
        "--folder", type=Path, default=ROOT / "build" / "workloads", help="where the workloads are kept"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(groups):
        parser.error(f"there is no group {unknown.pop()}")
    folder = arguments.folder.resolve()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for every program alike
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled
    lines = [line for name in arguments.groups or groups for line in groups[name](folder)]
    title = f"Best of several runs, on one thread unless it says otherwise; {available_cores()} cores"
    print(markdown(PrintedTable(title, ["What", "Measured", "Target", ""], [line.cells() for line in lines], 4)))
    return int(any(line.met is False for line in lines))


if __name__ == "__main__":
    sys.exit(main())
