"""The association.

Binary outcomes are beta-binomial unless a design says otherwise, so their correlation is known exactly.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.coverage.design import Design, Target
from orthcli.arrays import Array

Sizes = Callable[[np.random.Generator, int], Array]
Risks = Callable[[np.random.Generator, Array, float], Array]  # from the means and a correlation

SMALL = {"inference.small_sample": True}
EITHER = {
    "before": {},
    "score": SMALL | {"inference.association_interval": "score", "pair_weights": "equal"},
    "profile": SMALL | {"inference.association_interval": "profile", "pair_weights": "design-effect"},
}
PROFILE = {"before": {}, "profile": SMALL}
QUICK = {"inference": {"score_tests": False}}
TOTALS: dict[str, Any] = QUICK | {"cluster": "site", "mean": {"formula": "events ~ arm", "trials": "n"}}


def between(low: int, high: int) -> Sizes:
    """Sizes that are uniform over a range."""
    return lambda rng, clusters: rng.integers(low, high + 1, clusters)


def log_normal(rng: np.random.Generator, clusters: int) -> Array:
    """Sizes with a median of 100, whose logs have a standard deviation of 1."""
    return np.maximum(rng.lognormal(np.log(100), 1, clusters).round().astype(int), 2)


def beta(rng: np.random.Generator, mean: Array, rho: float) -> Array:
    """Risks from a beta distribution."""
    return rng.beta(mean * (1 / rho - 1), (1 - mean) * (1 / rho - 1))


def all_or_nothing(rng: np.random.Generator, mean: Array, rho: float) -> Array:
    """Madsen's model: a few clusters are all 0 or all 1, and the rest are independent."""
    return np.where(rng.random(len(mean)) < rho, rng.random(len(mean)) < mean, mean)


def binary(name: str, title: str, sizes: Sizes, risk: float, rho: float, risks: Risks = beta) -> Design:
    """Make a two-arm trial with no effect, and one total for each cluster."""

    def draw(rng: np.random.Generator, clusters: int) -> pd.DataFrame:
        site, n = np.arange(clusters), sizes(rng, clusters)
        events = rng.binomial(n, risks(rng, np.full(clusters, risk), rho))
        return pd.DataFrame({"site": site, "arm": site % 2, "n": n, "events": events})

    return Design(name, title, draw, TOTALS, EITHER, {"": Target(rho, "any pair")})


def giant(rng: np.random.Generator, clusters: int) -> pd.DataFrame:
    """Four periods of 20 to 150 trials, but of 4,000 in one site. The risk is 0.4."""
    site = np.repeat(np.arange(clusters), 4)
    n = np.where(site == 0, 4000, rng.integers(20, 151, len(site)))
    # 0.05 between periods, and 0.05 + 0.95 × 0.03 = 0.0785 within one.
    risks = beta(rng, beta(rng, np.full(clusters, 0.4), 0.05)[site], 0.03)
    rows = {"site": site, "period": np.tile(np.arange(4), clusters), "arm": site % 2}
    return pd.DataFrame(rows | {"n": n, "events": rng.binomial(n, risks)})


def one_number(kind: str, rng: np.random.Generator, clusters: int) -> pd.DataFrame:
    """Clusters of 10 to 40 measurements or counts, with a covariate. Their correlation is 0.1 or 1/6."""
    site = np.repeat(np.arange(clusters), between(10, 40)(rng, clusters))
    x = rng.normal(size=len(site))
    if kind == "counts":  # with a mean of 2 and a frailty of variance 0.1, it is 0.4/2.4
        y = rng.poisson(2 * rng.gamma(10, 0.1, clusters)[site])
    else:
        effects = rng.normal(size=clusters) if kind == "normal" else rng.exponential(size=clusters) - 1
        y = 0.3 * x + np.sqrt(0.1) * effects[site] + np.sqrt(0.9) * rng.normal(size=len(site))
    return pd.DataFrame({"site": site, "arm": site % 2, "x": x, "y": y})


def by_yan_fine(kind: str, title: str, family: str, rho: float) -> Design:
    """Make the design of a measurement or a count."""
    config = QUICK | {"cluster": "site", "mean": {"formula": "y ~ arm + x", "family": family}, "method": "yan-fine"}
    return Design(kind, title, partial(one_number, kind), config, PROFILE, {"": Target(rho, "any pair")})


DESIGNS = [
    binary("four", "4 rows, risk 40%", between(4, 4), 0.4, 0.25),
    binary("trial", "20 to 50 rows, risk 30%", between(20, 50), 0.3, 0.05),
    binary("tenth", "20 to 50 rows, risk 10%", between(20, 50), 0.1, 0.05),
    binary("hundred", "80 to 120 rows, risk 30%", between(80, 120), 0.3, 0.05),
    binary("log-normal", "Log-normal sizes, risk 30%", log_normal, 0.3, 0.05),
    binary("rare", "3,000 to 30,000 rows, risk 0.6%", between(3000, 30000), 0.006, 0.001),
    binary("all-or-nothing", "20 to 50 rows, a few all 0 or all 1", between(20, 50), 0.3, 0.05, all_or_nothing),
    Design(
        "giant",
        "One giant site",
        giant,
        TOTALS | {"association": {"structure": "nested", "within": "period"}},
        PROFILE,
        {"different periods": Target(0.05, "different period"), "same period": Target(0.0785, "same period")},
    ),
    by_yan_fine("normal", "Measurements", "gaussian", 0.1),
    by_yan_fine("skewed", "Measurements, exponential effects", "gaussian", 0.1),
    by_yan_fine("counts", "Counts", "poisson", 1 / 6),
]
