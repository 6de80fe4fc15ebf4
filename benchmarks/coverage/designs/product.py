"""The product structure."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.coverage.design import Design, Target

PERIODS, VISITS = 6, 4
SAME_PERIOD, DECAY, TREATMENT = 0.04, 0.7, -0.3


def _ar1(size: int) -> np.ndarray:
    return DECAY ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


def wedge(rng: np.random.Generator, clusters: int) -> pd.DataFrame:
    """Totals of five sequences. A site has about 30 people in a period, and sites' sizes are log-normal.

    A period's risk is μ + z·√(A·μ(1 − μ)) with an AR(1) z, so two people have the correlation A·decay^lag.
    """
    frame = pd.MultiIndex.from_product([range(clusters), range(PERIODS)], names=["site", "period"]).to_frame(False)
    frame["treated"] = (frame.period > frame.site % (PERIODS - 1)).astype(int)
    frame["n"] = 1 + rng.poisson(30 * rng.lognormal(0, 0.5, clusters)[frame.site])
    mu = expit(-0.4 + 0.05 * frame.period + TREATMENT * frame.treated)
    z = rng.multivariate_normal(np.zeros(PERIODS), _ar1(PERIODS), clusters).ravel()
    return frame.assign(events=rng.binomial(frame.n, np.clip(mu + z * np.sqrt(SAME_PERIOD * mu * (1 - mu)), 0, 1)))


def eyes(rng: np.random.Generator, clusters: int) -> pd.DataFrame:
    """A measurement of both eyes at four visits, with a tenth of them missed. The eyes correlate by 0.5."""
    levels = [range(clusters), ["left", "right"], range(VISITS)]
    frame = pd.MultiIndex.from_product(levels, names=["patient", "eye", "visit"]).to_frame(False)
    frame["treated"] = frame.patient % 2
    noise = rng.multivariate_normal(np.zeros(2 * VISITS), np.kron([[1, 0.5], [0.5, 1]], _ar1(VISITS)), clusters)
    frame["y"] = 0.1 * frame.visit + TREATMENT * frame.treated + noise.ravel()
    return frame[rng.random(len(frame)) > 0.1]


DESIGNS = [
    Design(
        "decay",
        "Stepped wedge with decay",
        wedge,
        {
            "cluster": "site",
            "time": "period",
            "mean": {"formula": "events ~ C(period) + treated", "trials": "n"},
            "association": {"structure": "product"},
            "method": "prentice",
        },
        {"before": {}, "advised": {"inference.small_sample": True}},
        {"treatment": Target(TREATMENT, "mean:treated"), "same period": Target(SAME_PERIOD, "association:between")},
    ),
    Design(
        "eyes",
        "Two eyes × four visits",
        eyes,
        {
            "cluster": "patient",
            "time": "visit",
            "mean": {"formula": "y ~ visit + treated", "family": "gaussian"},
            "association": {"structure": "product", "within": "eye"},
            "method": "yan-fine",
        },
        {"before": {}, "advised": {"inference.small_sample": True}},
        {"treatment": Target(TREATMENT, "mean:treated")},
    ),
]
