"""Time what a user waits for, and print a Markdown table. The exit code is 1 if a target or a guard is missed.

A target is what orth aims at. A guard only keeps it from getting slower. A line with neither is a figure for the docs.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self
from unittest.mock import patch

import pandas as pd
import yaml

from benchmarks.tasks import best_times
from benchmarks.workloads import write_if_missing, write_parquet
from orthcli.data.read import read_table
from orthcli.data.table import ColumnRequest
from orthcli.execution.threads import available_cores
from orthcli.output.printed import PrintedTable, markdown

ROOT = Path(__file__).parent.parent
ORTH = (sys.executable, "-m", "orthcli")
SIX_CITIES = ROOT / "configs/six_cities.yaml", ROOT / "sample_data/six_cities.csv"
NOISE = 1.25  # a guard that is set at a measured figure allows this much more


@dataclass(frozen=True)
class Line:
    """One measurement, which is better the smaller it is."""

    what: str
    measured: str
    value: float | None = None  # None if it could not be measured
    limit: str = ""
    met: bool | None = None

    def target(self, most: float, kind: str = "target") -> Self:
        return replace(self, limit=f"{kind} ≤ {most:,.4g}", met=None if self.value is None else self.value <= most)

    def guard(self, most: float) -> Self:
        return self.target(most, "guard")

    def cells(self) -> list[str]:
        return [self.what, self.measured, self.limit, {True: "met", False: "MISSED", None: ""}[self.met]]


def ratio(what: str, ours: float, theirs: float | None, unit: str = "s") -> Line:
    if theirs is None:
        return Line(what, "not measured")
    return Line(what, f"{ours:.3g} {unit} / {theirs:.3g} {unit} = {ours / theirs:.3g}", ours / theirs)


def amount(what: str, value: float, unit: str = "s") -> Line:
    return Line(what, f"{value:,.4g} {unit}", value)


def run(*command: str | Path, timeout: float | None = None, exit_code: int = 0) -> str:
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=timeout, check=False)
    if done.returncode != exit_code:
        raise subprocess.CalledProcessError(done.returncode, command, stderr=done.stderr)
    return done.stdout


def files_of(folder: Path, workload: str) -> tuple[Path, Path]:
    write_if_missing(folder, workload)
    return folder / f"{workload}.yaml", folder / f"{workload}.csv"


def orth(folder: Path, name: str, *arguments: str | Path, exit_code: int = 0) -> Callable[[], str]:
    """A whole command. Each has a directory of its own, since a later fit would remove the report."""
    return partial(run, *ORTH, name, *arguments, "-o", folder / name, exit_code=exit_code)


def in_python(folder: Path, workload: str, *tasks: str) -> dict[str, float]:
    """The seconds of some of `Tasks`, and the peak `megabytes` of their process."""
    write_if_missing(folder, workload)
    found: dict[str, float] = json.loads(run(sys.executable, "-m", "benchmarks.tasks", folder, workload, *tasks))
    return found


class Race:
    """`orth fit`, against scripts that read the same file, fit a plain exchangeable GEE and print its table."""

    def __init__(self, folder: Path, name: str, files: tuple[Path, Path], patience: float = 10) -> None:
        self.name = name
        config = yaml.safe_load(files[0].read_text())
        model = files[1], config["mean"]["formula"], config["cluster"]
        scripts: dict[str, tuple[Any, ...]] = {"statsmodels": (sys.executable, "benchmarks/gee.py", *model)}
        self.lost: dict[str, str] = {}  # why a program has no time
        for package in ("geepack", "gee"):
            if shutil.which("Rscript"):
                scripts[f"R {package}"] = ("Rscript", "benchmarks/gee.R", package, *model)
            else:
                self.lost[f"R {package}"] = "R is not installed"
        self.printed: dict[str, str] = {}
        works = {other: partial(self._run, other, script, patience) for other, script in scripts.items()}
        times = best_times({"orth": orth(folder, "fit", *files), **works}, budget=5, least=1)
        self.seconds = {other: taken for other, taken in times.items() if other not in self.lost}

    def _run(self, other: str, script: tuple[Any, ...], patience: float) -> None:
        try:
            self.printed[other] = "" if other in self.lost else run(*script, timeout=patience)
        except subprocess.TimeoutExpired:
            self.lost[other] = f"not finished in {patience:g} s"
        except subprocess.CalledProcessError as error:
            self.lost[other] = "failed: " + error.stderr.strip().partition("\n")[0][:60]

    def lines(self, target: float | None = None) -> Iterator[Line]:
        """`target` is for the ratio to geepack."""
        for other in ("R geepack", "R gee", "statsmodels"):
            line = ratio(f"{self.name}: orth fit / {other}", self.seconds["orth"], self.seconds.get(other))
            if other in self.lost:
                line = replace(line, measured=f"{self.seconds['orth']:.3g} s / {self.lost[other]}")
            yield line.target(target) if target and other == "R geepack" else line

    def geepack_alone(self) -> float | None:
        """The seconds of geepack's fit, without the rest of its script."""
        return None if "R geepack" in self.lost else float(self.printed["R geepack"].split()[-1])


def six_cities(folder: Path) -> Iterator[Line]:
    yield from Race(folder, "Six Cities", SIX_CITIES).lines(target=1.25)
    works: dict[str, Callable[[], Any]] = {
        "imports": partial(run, sys.executable, "-c", "import pandas, scipy.linalg, formulaic"),
        "fit": orth(folder, "fit", *SIX_CITIES),
        "interaction": orth(folder, "fit", *SIX_CITIES, "--set", "mean.formula=wheeze ~ C(age) * smoke"),
        "diagnose": orth(folder, "diagnose", *SIX_CITIES),
    }
    t = best_times(works, budget=4)
    start_up = ratio("Six Cities: orth fit with an interaction / three imports", t["interaction"], t["imports"])
    yield start_up.guard(1.6 * NOISE)
    yield ratio("Six Cities: orth diagnose / orth fit", t["diagnose"], t["fit"]).guard(3.0 * NOISE)


def practices(folder: Path) -> Iterator[Line]:
    yield from Race(folder, "practices", files_of(folder, "practices")).lines(target=0.9)
    t = in_python(folder, "practices", "fit", "tables", "statsmodels", "cluster_diagnostics")
    yield ratio("practices: fit / statsmodels' fit", t["fit"], t["statsmodels"]).guard(2.5 * NOISE)
    yield ratio("practices: fit with its tests / fit", t["tables"], t["fit"])
    yield ratio("practices: cluster diagnostics / fit", t["cluster_diagnostics"], t["fit"]).guard(1)


def cohort(folder: Path) -> Iterator[Line]:
    config, data = files_of(folder, "cohort")
    race = Race(folder, "cohort", (config, data), patience=60)
    yield from race.lines(target=1 / 6)
    t = in_python(folder, "cohort", "fit", "fit_two_threads", "cluster_diagnostics")
    yield ratio("cohort: fit / geepack's fit", t["fit"], race.geepack_alone()).guard(NOISE / 13)
    yield ratio("cohort: fit on two threads / on one", t["fit_two_threads"], t["fit"]).guard(0.8 * NOISE)
    yield ratio("cohort: cluster diagnostics / fit", t["cluster_diagnostics"], t["fit"]).guard(1)

    noted = folder / "cohort_with_a_note.csv"
    noted.write_bytes(data.read_bytes() + b"\nSource: the registry's yearly extract\n")
    works = {
        "fit": orth(folder, "fit", config, data),
        "noted": orth(folder, "fit", config, noted),
        "diagnose": orth(folder, "diagnose", config, data),
    }
    t = best_times(works, budget=4)
    yield ratio("cohort: orth fit with a note below the data / without", t["noted"], t["fit"]).guard(1.2)
    yield ratio("cohort: orth diagnose / orth fit", t["diagnose"], t["fit"]).guard(3.2 * NOISE)
    yield amount("cohort: report.html", (folder / "diagnose" / "report.html").stat().st_size / 1e6, "MB").guard(5)


def villages(folder: Path) -> Iterator[Line]:
    yield from Race(folder, "villages", files_of(folder, "villages")).lines()
    t = in_python(folder, "villages", "fit", "cholesky", "tables", "tables_two_threads", "cluster_diagnostics")
    threads = ratio("villages: fit with its tests, on two threads / on one", t["tables_two_threads"], t["tables"])
    yield threads.target(1.05)
    yield ratio("villages: fit / a Cholesky factorization of each cluster", t["fit"], t["cholesky"]).target(0.6)
    yield ratio("villages: cluster diagnostics / fit", t["cluster_diagnostics"], t["fit"]).guard(1)
    yield amount("villages: memory", t["megabytes"], "MB").guard(500)


def no_root(folder: Path) -> Iterator[Line]:
    files = files_of(folder, "regions")
    works = {
        "no root": orth(folder, "fit", *files, exit_code=3),
        "fit": orth(folder, "fit", *files, "--set", "lambda=0"),
        "at edge": orth(folder, "fit", *files_of(folder, "practices_at_edge")),
        "practices": orth(folder, "fit", *files_of(folder, "practices")),
    }
    t = best_times(works, least=1)
    yield ratio("regions: orth fit with no root / with lambda: 0", t["no root"], t["fit"]).target(30)
    yield ratio("practices: orth fit where one score test has no root / usually", t["at edge"], t["practices"])


def trial(folder: Path) -> Iterator[Line]:
    yield from Race(folder, "trial", files_of(folder, "trial")).lines()
    yield amount("trial: memory", in_python(folder, "trial", "fit_two_threads")["megabytes"], "MB").guard(400)


def decay(folder: Path) -> Iterator[Line]:
    t = in_python(folder, "decay", "fit", "small_sample")
    yield amount("decay: fit of four million trials, from their totals", t["fit"]).target(2)
    yield ratio("decay: small_sample / plain fit", t["small_sample"], t["fit"]).target(10)
    t = in_python(folder, "wedge", "fit", "small_sample")
    yield ratio("wedge: small_sample, with the profile interval / plain fit", t["small_sample"], t["fit"]).target(10)


def towns(folder: Path) -> Iterator[Line]:
    large, small = (in_python(folder, name, "fit") for name in ("towns", "small_towns"))
    yield ratio("towns: fit / on towns a tenth the size", large["fit"], small["fit"]).guard(13)
    yield amount("towns: memory", large["megabytes"], "MB").guard(1500)
    files = files_of(folder, "towns")
    works = {"fit": orth(folder, "fit", *files), "diagnose": orth(folder, "diagnose", *files, "--no-plots")}
    t = best_times(works, least=1)
    yield ratio("towns: orth diagnose --no-plots / orth fit", t["diagnose"], t["fit"]).guard(3)


def cohort10(folder: Path) -> Iterator[Line]:
    large, small = (in_python(folder, name, "fit_two_threads") for name in ("cohort10", "cohort"))
    yield ratio("cohort × 10 / cohort, two threads", large["fit_two_threads"], small["fit_two_threads"]).guard(12)
    yield amount("cohort: memory", small["megabytes"], "MB").guard(500)
    yield amount("cohort × 10: memory", large["megabytes"], "MB").guard(3000)


def dask(folder: Path) -> Iterator[Line]:
    from distributed import LocalCluster

    write_parquet(folder, "cohort10")
    # Dask leaves its settings of the allocator in this process's environment, and they would slow every later group.
    with (
        patch.dict(os.environ),
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
    ):
        os.environ["BENCHMARK_SCHEDULER"] = cluster.scheduler_address
        t = in_python(folder, "cohort10", "fit_on_dask")
    yield amount("cohort × 10 from 20 Parquet files, two Dask workers", t["fit_on_dask"])
    yield amount("cohort × 10 on Dask: the client's memory", t["megabytes"], "MB")


def options(folder: Path) -> Iterator[Line]:
    for workload, q in (("clinics", 1), ("trial", 2)):
        t = in_python(folder, workload, "small_sample", "fit")
        yield ratio(f"{workload}: small_sample / plain fit", t["small_sample"], t["fit"]).guard(10 * q)
    weighted, plain = (in_python(folder, "dropout", task) for task in ("fit", "unweighted"))
    yield ratio("dropout: weighted / unweighted", weighted["fit"], plain["unweighted"]).guard(3)
    yield ratio("dropout: memory, weighted / unweighted", weighted["megabytes"], plain["megabytes"], "MB").guard(1.5)
    t = in_python(folder, "imputations", "fit", "one_imputation")
    yield ratio("imputations: all 20 / one", t["fit"], t["one_imputation"]).guard(20 * NOISE)


def ratings(folder: Path) -> Iterator[Line]:
    t, large = in_python(folder, "ratings", "fit", "statsmodels_ordinal"), in_python(folder, "ratings10", "fit")
    yield ratio("ratings: fit / statsmodels' OrdinalGEE", t["fit"], t["statsmodels_ordinal"]).guard(1 / 8)
    yield ratio("ratings × 10 / ratings", large["fit"], t["fit"]).guard(12)
    yield amount("ratings × 10: memory", large["megabytes"], "MB").guard(1000)
    t = in_python(folder, "long_ratings", "fit", "statsmodels_ordinal")
    yield ratio("long_ratings: fit / statsmodels' OrdinalGEE", t["fit"], t["statsmodels_ordinal"]).guard(NOISE)


def studies(folder: Path) -> Iterator[Line]:
    write_if_missing(folder, "practices")
    manifest = {"configs": "practices.yaml", "files": "practices.csv", "by": "id"}
    (folder / "batch.yaml").write_text(yaml.safe_dump(manifest))
    simple = ("association={structure: independence}", "inference.covariance=model", "mean.formula=y ~ 1")
    works = {
        "simulate": orth(folder, "simulate", "configs/papers/two_level.yaml", "--set", "scenarios="),
        "batch": orth(folder, "batch", folder / "batch.yaml", *(f"--set={setting}" for setting in simple)),
    }
    t = best_times(works, least=1)
    yield amount("orth simulate, 1,000 replicates of the frailty study", t["simulate"]).guard(60)
    yield amount("orth batch of 57 small fits", t["batch"])
    yield amount("frailty-ml, AR(1), 86 patients of 12 visits", in_python(folder, "patients", "fit")["fit"]).guard(5)


def r_files(folder: Path) -> Iterator[Line]:
    _, csv = files_of(folder, "coded")
    if not shutil.which("Rscript"):
        yield Line("coded: reading R's files / the CSV file", "R is not installed")
        return
    forms = {"gzip": "TRUE", "plain": "FALSE", "xz": '"xz"', "bzip2": '"bzip2"'}
    files = {form: folder / f"coded_{form}.rds" for form in forms} | {"workspace": folder / "coded.RData"}
    if not files["workspace"].exists():
        saves = [f'saveRDS(d, "{files[form]}", compress = {how})' for form, how in forms.items()]
        run("Rscript", "-e", "; ".join([f'd <- read.csv("{csv}")', *saves, f'save(d, file = "{files["workspace"]}")']))
    for texts in (0, 10):
        columns = dict.fromkeys(["y", "x", *(f"text{number}" for number in range(texts))], "")
        request = ColumnRequest(columns, {}, {"id": ""})
        works = {form: partial(read_table, file, request) for form, file in (files | {"csv": csv}).items()}
        t = best_times(works, least=1, clock=time.process_time)
        for form in files:
            line = ratio(f"coded, with {texts} text columns used: reading R's {form} file / the CSV", t[form], t["csv"])
            yield line if form in ("xz", "bzip2") else line.target(3)  # those two are mostly unpacking


def preparing(folder: Path) -> Iterator[Line]:
    write_if_missing(folder, "cohort10")
    rows, once = pd.read_csv(folder / "cohort10.csv", nrows=1_000_000), ["x5", "x6"]
    rows[once] = rows.groupby("id")[once].transform("first")  # so that they describe the person
    rows.to_csv(folder / "joined.csv", index=False)
    rows.drop(columns=once).to_csv(folder / "visits.csv", index=False)
    rows[["id", *once]].drop_duplicates().sample(frac=1, random_state=1).to_csv(folder / "people.csv", index=False)
    join = ["--set=data.files.people=people.csv", "--set=data.query=select * from data left join people using (id)"]
    simplest = ["--set=method=gee", "--set=association={structure: independence}"]
    for model, settings in (("ORTH", []), ("independence GEE", simplest)):
        fit = partial(orth, folder, "fit", folder / "cohort10.yaml", *settings)
        t = best_times({"before": fit(folder / "joined.csv"), "query": fit(folder / "visits.csv", *join)}, budget=10)
        yield ratio(f"a million rows, {model}: with a join / joined before", t["query"], t["before"]).target(2)


def contrasts(folder: Path) -> Iterator[Line]:
    t = in_python(folder, "cohort", "contrasts", "fit")
    yield ratio("cohort: 24 contrasts over the rows / the fit", t["contrasts"] - t["fit"], t["fit"]).target(2)


def two_way(folder: Path) -> Iterator[Line]:
    t = in_python(folder, "cohort", "two_way", "fit", "two_way_by_rows", "independence")
    yield ratio("cohort: two-way sandwich / plain fit", t["two_way"], t["fit"]).target(3)
    yield ratio("cohort: the same by rows, under independence", t["two_way_by_rows"], t["independence"]).target(3)


def penalty(folder: Path) -> Iterator[Line]:
    t = in_python(folder, "cohort", "penalty", "fit")
    yield ratio("cohort: Firth's penalty / plain fit", t["penalty"], t["fit"]).target(3)


GROUPS = [six_cities, practices, cohort, villages, no_root, trial, towns, cohort10, dask, options, ratings, studies]
GROUPS += [r_files, preparing, contrasts, two_way, penalty, decay]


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
    folder.mkdir(parents=True, exist_ok=True)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for every program alike
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled
    lines: list[Line] = []
    for name in arguments.groups or groups:
        began = time.perf_counter()
        lines += groups[name](folder)
        print(f"{name} took {time.perf_counter() - began:.0f} s", file=sys.stderr, flush=True)
    title = f"Best of several runs. A command has all {available_cores()} cores, and a fit one unless it says otherwise"
    print(markdown(PrintedTable(title, ["What", "Measured", "Limit", ""], [line.cells() for line in lines], 4)))
    return int(any(line.met is False for line in lines))


if __name__ == "__main__":
    sys.exit(main())
