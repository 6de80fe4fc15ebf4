"""Synthetic studies, each hard in its own way: `python -m benchmarks.workloads DIR` writes them."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

Rng = np.random.Generator
Study = tuple[pd.DataFrame, dict[str, Any]]


def _measurements(frame: pd.DataFrame, count: int, rng: Rng) -> tuple[str, pd.Series]:
    """Adds continuous covariates to the frame. Returns their terms, and their share of the log odds."""
    names = [f"x{number}" for number in range(1, count + 1)]
    frame[names] = np.round(rng.standard_normal((len(frame), count)), 3)
    return " + ".join(names), frame[names].dot(0.3 * np.cos(np.pi * np.arange(count) / (count - 1)))


def _outcome(frame: pd.DataFrame, log_odds: pd.Series, spreads: dict[tuple[str, ...], float], rng: Rng) -> None:
    """Adds y, with a normal random effect for each grouping in `spreads`."""
    for columns, spread in spreads.items():
        group = frame.groupby(list(columns)).ngroup()
        log_odds = log_odds + rng.normal(0, spread, group.max() + 1)[group]
    frame["y"] = (rng.logistic(size=len(frame)) < log_odds).astype(int)


def _config(terms: str, association: dict[str, str], **keys: str) -> dict[str, Any]:
    return {"cluster": "id", "mean": {"formula": f"y ~ {terms}"}, "association": association, **keys}


def practices(rng: Rng) -> Study:
    """57 practices of 19 to 197 patients, mostly small, with a doctor for every 40 or so."""
    sizes = 19 + np.rint(178 * (np.arange(57) / 56) ** 2.65).astype(int)
    frame = pd.DataFrame({"id": np.arange(len(sizes)).repeat(sizes)})
    frame["doctor"] = rng.integers(1 + sizes.repeat(sizes) // 40)
    terms, log_odds = _measurements(frame, 10, rng)
    _outcome(frame, log_odds - 0.2, {("id",): 0.6, ("id", "doctor"): 0.5}, rng)
    return frame, _config(terms, {"formula": "~ same(doctor) + I((size - 68) / 50)"}, method="alr")


def cohort(rng: Rng, scale: int) -> Study:
    """100,000 people with six visits planned, who keep five in six."""
    planned = pd.MultiIndex.from_product([range(100_000 * scale), range(6)], names=["id", "visit"]).to_frame(False)
    return _followed_up(planned[rng.integers(6, size=len(planned)) > 0].reset_index(drop=True), rng)


def _followed_up(frame: pd.DataFrame, rng: Rng) -> Study:
    """Gives some visits the cohort's covariates, outcome and model."""
    terms, log_odds = _measurements(frame, 6, rng)
    _outcome(frame, log_odds + frame.visit / 10 - 0.8, {("id",): 1.2}, rng)
    return frame, _config(f"visit + {terms}", {"formula": "~ lag(visit)"}, time="visit", method="orth")


def coded(rng: Rng) -> Study:
    """300,000 rows with ten columns of text, which the model does not use."""
    frame = pd.DataFrame({"id": np.arange(75_000).repeat(4), "x": rng.standard_normal(300_000)})
    _outcome(frame, frame.x, {("id",): 1.0}, rng)
    for number in range(10):
        frame[f"text{number}"] = rng.choice(["never", "former", "current"], len(frame))
    return frame, _config("x", {"structure": "independence"}, method="gee")


def trial(rng: Rng) -> Study:
    """A stepped wedge of 30 sites, with 1,000 patients in each of five periods. Every covariate is discrete."""
    cells = pd.MultiIndex.from_product([range(30), range(5)], names=["id", "period"])
    frame = cells.repeat(1000).to_frame(False)
    frame["treated"], frame["female"] = (frame.period > frame.id % 4).astype(int), rng.integers(2, size=len(frame))
    log_odds = frame.period / 20 - 0.3 * frame.treated + frame.female / 5 - 1
    _outcome(frame, log_odds, {("id",): 0.3, ("id", "period"): 0.2}, rng)
    return frame, _config("treated + female + C(period)", {"structure": "nested", "within": "period"}, method="alr")


def decay(rng: Rng) -> Study:
    """The totals of a stepped wedge of 200 sites and 11 periods, with four million trials. The sites' effects fade."""
    frame = pd.MultiIndex.from_product([range(200), range(11)], names=["id", "period"]).to_frame(False)
    frame["treated"] = (frame.period > frame.id % 10).astype(int)
    frame["n"] = rng.poisson(1600 * rng.lognormal(0, 0.5, 200)[frame.id])
    lags = np.abs(np.subtract.outer(np.arange(11), np.arange(11)))
    log_odds = rng.multivariate_normal(np.zeros(11), 0.25 * 0.8**lags, 200).ravel() - 0.3 * frame.treated - 1
    frame["y"] = rng.binomial(frame.n, 1 / (1 + np.exp(-log_odds)))
    config = _config("treated + C(period)", {"structure": "product"}, time="period", method="prentice")
    config["mean"]["trials"] = "n"
    return frame, config


def wedge(rng: Rng) -> Study:
    """The same totals under a nested model, with the default method."""
    frame, config = decay(rng)
    return frame, config | {"association": {"structure": "nested", "within": "period"}, "method": "orth"}


def villages(rng: Rng) -> Study:
    """20 villages of 300 households of five. The covariates are continuous, so no rows collapse."""
    homes = pd.MultiIndex.from_product([range(20), range(300)], names=["id", "household"])
    frame = homes.repeat(5).to_frame(False)
    terms, log_odds = _measurements(frame, 4, rng)
    _outcome(frame, log_odds - 0.5, {("id",): 0.3, ("id", "household"): 0.8}, rng)
    return frame, _config(terms, {"structure": "nested", "within": "household"}, method="alr")


def patients(rng: Rng) -> Study:
    """86 patients who recover over 12 months, so that most have many zeros."""
    frame = pd.MultiIndex.from_product([range(86), range(12)], names=["id", "month"]).to_frame(False)
    terms, log_odds = _measurements(frame, 2, rng)
    _outcome(frame, log_odds + 0.8 - frame.month / 3, {("id",): 1.2}, rng)
    return frame, _config(f"month + {terms}", {"structure": "ar1"}, time="month", method="frailty-ml")


def towns(rng: Rng, people: int) -> Study:
    """20 towns, each of five districts. The covariates are continuous."""
    districts = pd.MultiIndex.from_product([range(20), range(5)], names=["id", "district"])
    frame = districts.repeat(people // 5).to_frame(False)
    terms, log_odds = _measurements(frame, 4, rng)
    _outcome(frame, log_odds - 0.5, {("id",): 0.3, ("id", "district"): 0.3}, rng)
    return frame, _config(terms, {"structure": "nested", "within": "district"}, method="alr")


def regions(rng: Rng) -> Study:
    """Six regions of 5,000. The mean leaves out the sex that the pairs depend on, and two λ then find no root."""
    frame = pd.DataFrame({"id": np.arange(6).repeat(5000)})
    frame["sex"] = rng.choice(["f", "m"], len(frame))
    terms, log_odds = _measurements(frame, 2, rng)
    _outcome(frame, log_odds + 0.3 * (frame.sex == "f") - 0.5, {("id",): 0.5}, rng)
    return frame, _config(terms, {"formula": "~ pair(sex)"}) | {"lambda": "two-parameter"}


def clinics(rng: Rng) -> Study:
    """20 clinics of 40 patients, no two of whom are alike."""
    frame = pd.DataFrame({"id": np.arange(20).repeat(40)})
    frame["arm"] = frame.id % 2
    terms, log_odds = _measurements(frame, 2, rng)
    _outcome(frame, log_odds + frame.arm / 2 - 0.8, {("id",): 0.6}, rng)
    return frame, _config(f"arm + {terms}", {"structure": "exchangeable"})


def ratings(rng: Rng, people: int, visits: int) -> Study:
    """People who are rated on five levels at each visit."""
    frame = pd.MultiIndex.from_product([range(people), range(visits)], names=["id", "visit"]).to_frame(False)
    terms, log_odds = _measurements(frame, 3, rng)
    latent = log_odds + rng.normal(0, 1.5, people)[frame.id] + rng.logistic(size=len(frame))
    frame["y"] = np.digitize(latent, [-2, -0.5, 0.8, 2.3])
    config = _config(terms, {"structure": "exchangeable"}, time="visit")
    config["mean"]["family"] = "ordinal"
    return frame, config


def dropout(rng: Rng) -> Study:
    """The cohort with all six visits planned. People leave for good, and more often after an event."""
    planned = pd.MultiIndex.from_product([range(100_000), range(6)], names=["id", "visit"]).to_frame(False)
    frame, config = _followed_up(planned, rng)
    previous = frame.groupby("id").y.shift()
    leaves = rng.random(len(frame)) < 0.04 + 0.09 * previous
    frame["y"] = frame.y.astype("Int64").mask(leaves.groupby(frame.id).cummax())
    return frame, config | {"dropout": {"formula": "~ previous(y) + x1"}}


def imputations(rng: Rng) -> Study:
    """A tenth of the cohort, stacked 20 times. A fifth of one covariate is drawn afresh each time."""
    frame, config = cohort(rng, 1)
    frame = frame[frame.id < 10_000]
    missing = rng.random(len(frame)) < 0.2
    completed = [
        frame.assign(imputation=number, x1=frame.x1.mask(missing, rng.standard_normal(len(frame)).round(3)))
        for number in range(1, 21)
    ]
    return pd.concat(completed), config | {"imputation": "imputation"}


WORKLOADS: dict[str, Callable[[Rng], Study]] = {
    "practices": practices,
    "practices_at_edge": practices,
    "cohort": partial(cohort, scale=1),
    "cohort10": partial(cohort, scale=10),
    "coded": coded,
    "trial": trial,
    "decay": decay,
    "wedge": wedge,
    "villages": villages,
    "towns": partial(towns, people=50_000),
    "small_towns": partial(towns, people=5_000),
    "regions": regions,
    "clinics": clinics,
    "ratings": partial(ratings, people=2_000, visits=6),
    "ratings10": partial(ratings, people=20_000, visits=6),
    "long_ratings": partial(ratings, people=40, visits=40),
    "dropout": dropout,
    "imputations": imputations,
    "patients": patients,
}
# In the usual draw of `practices`, one score test's refit has no root. That draw is `practices_at_edge`.
SEEDS = {"practices": 1}


def write_if_missing(folder: Path, name: str) -> None:
    """NAME.csv and NAME.yaml. Files that are there already are kept, so other data can take a workload's name."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / f"{name}.yaml").exists():
        frame, config = WORKLOADS[name](np.random.default_rng(SEEDS.get(name, 2026)))
        frame.to_csv(folder / f"{name}.csv", index=False)
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(config, sort_keys=False))


def write_parquet(folder: Path, name: str) -> None:
    """The workload as a directory of 20 files, with each cluster's rows dealt among them."""
    write_if_missing(folder, name)
    if not (directory := folder / f"{name}.parquet").exists():
        frame = pd.read_csv(folder / f"{name}.csv")
        directory.mkdir()
        for number in range(20):
            frame.iloc[number::20].to_parquet(directory / f"part-{number:02}.parquet", index=False)


if __name__ == "__main__":
    for workload in WORKLOADS:
        write_if_missing(Path(sys.argv[1]), workload)
