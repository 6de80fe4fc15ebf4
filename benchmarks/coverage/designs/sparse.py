"""Few events.

`python -m benchmarks.coverage.designs.sparse` gives the coverage in the samples where an arm has none.
"""

import zlib

import numpy as np
import pandas as pd
from scipy import special, stats

import orthcli
from benchmarks.coverage.design import Design, Target
from orthcli.config.document import Document

VISITS = 4
ADVISED = {"mean.penalty": "firth", "inference.small_sample": True}
BEFORE_AND_AFTER = {"before": {}, "advised": ADVISED}


def _visits(rng: np.random.Generator, people: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Four visits of each person, and a uniform variable whose normal scores have correlation 0.4."""
    person, visit = np.repeat(np.arange(people), VISITS), np.tile(np.arange(VISITS), people)
    latent = np.sqrt(0.4) * rng.normal(size=people)[person] + np.sqrt(0.6) * rng.normal(size=len(person))
    return pd.DataFrame({"id": person, "visit": visit, "arm": person % 2}), special.ndtr(latent)


def few_events(rng: np.random.Generator, people: int) -> pd.DataFrame:
    """The risk at a visit is about 18% in one arm, and 5% in the other."""
    rows, uniform = _visits(rng, people)
    return rows.assign(y=(uniform < special.expit(-1.65 - 1.5 * rows.arm + 0.1 * rows.visit)).astype(int))


def few_counts(rng: np.random.Generator, people: int) -> pd.DataFrame:
    """Poisson counts that average about 0.3 a visit in one arm, and 0.05 in the other."""
    rows, uniform = _visits(rng, people)
    return rows.assign(y=stats.poisson.ppf(uniform, np.exp(-1.35 - 1.8 * rows.arm + 0.1 * rows.visit)))


def few_pairs(rng: np.random.Generator, people: int) -> pd.DataFrame:
    """The risk is 10% throughout, so that every pair has one odds ratio."""
    rows, uniform = _visits(rng, people)
    return rows.assign(y=(uniform < 0.1).astype(int))


BOTH = stats.multivariate_normal(cov=[[1, 0.4], [0.4, 1]], seed=1).cdf([special.ndtri(0.1)] * 2)

DESIGNS = [
    Design(
        "few-events",
        "Risks of 18% and 5%",
        few_events,
        {"cluster": "id", "mean": {"formula": "y ~ arm + visit"}},
        BEFORE_AND_AFTER,
        {"arm": Target(-1.5, "mean:arm")},
    ),
    Design(
        "few-counts",
        "Counts of 0.3 and 0.05",
        few_counts,
        {"cluster": "id", "mean": {"formula": "y ~ arm + visit", "family": "poisson"}, "method": "gee"},
        BEFORE_AND_AFTER,
        {"arm": Target(-1.8, "mean:arm")},
    ),
    Design(
        "few-pairs",
        "A risk of 10%",
        few_pairs,
        {"cluster": "id", "mean": {"formula": "y ~ arm"}},
        {"advised": ADVISED},
        {"log odds ratio": Target(float(np.log(BOTH * (0.8 + BOTH) / (0.1 - BOTH) ** 2)), "association:Intercept")},
    ),
]


def separated_samples(design: Design, people: int, replicates: int = 1000) -> pd.DataFrame:
    """Fit the harness's own samples in which just one arm has events, and return each one's line for the arm."""
    config, lines = Document(design.config).replaced(ADVISED.items(), "the analysis").content, []
    for number in range(replicates):
        rows = design.draw(np.random.default_rng([zlib.crc32(design.name.encode()), people, number]), people)
        if rows.groupby("arm").y.any().sum() == 1:
            try:
                lines.append(orthcli.fit(config, rows, threads=1).coefficients.set_index("term").loc["arm"])
            except orthcli.EstimationError:
                lines.append(pd.Series())
    return pd.DataFrame(lines)


if __name__ == "__main__":
    for one in DESIGNS[:2]:
        for clusters in one.clusters:
            found, truth = separated_samples(one, clusters), one.targets["arm"].value
            fitted = found.dropna(subset="estimate")
            covered = (fitted.conf_low <= truth) & (truth <= fitted.conf_high)
            print(
                f"{one.name}, {clusters} people: {len(found)} separated, {len(fitted)} fitted, {covered.mean():.1%} "
                f"covered, mean estimate {fitted.estimate.mean():.2f}, median width "
                f"{(fitted.conf_high - fitted.conf_low).median():.1f}"
            )
