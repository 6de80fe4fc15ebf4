"""The mean, under weights or two crossed sources."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.coverage.design import Design, Target

INDEPENDENCE = {"association": {"structure": "independence"}}
BEFORE_AND_AFTER: dict[str, dict[str, Any]] = {
    "before": {"inference.df": "clusters"},
    "advised": {"inference.small_sample": True},
}


def _events(log_odds: np.ndarray, latent: np.ndarray) -> np.ndarray:
    """Threshold a standard normal, so that the marginal model is exactly logistic."""
    return (special.ndtr(latent) < special.expit(log_odds)).astype(int)


def subjects_and_items(rng: np.random.Generator, items: int) -> pd.DataFrame:
    """Sixty subjects answer every item, half of which are hard. Subjects have 25% of the variance, and items 10%."""
    subject, item = np.repeat(np.arange(60), items), np.tile(np.arange(items), 60)
    latent = np.sqrt(0.25) * rng.normal(size=60)[subject] + np.sqrt(0.1) * rng.normal(size=items)[item]
    latent += np.sqrt(0.65) * rng.normal(size=len(item))
    hard = item % 2
    return pd.DataFrame({"subject": subject, "item": item, "hard": hard, "y": _events(0.3 - 0.5 * hard, latent)})


def informative_sizes(rng: np.random.Generator, clusters: int) -> pd.DataFrame:
    """A cluster's log-normal size, about 20, rises with its effect, which has 15% of the variance."""
    effect = rng.normal(size=clusters)
    sizes = 1 + np.exp(3 + 0.5 * effect + 0.5 * rng.normal(size=clusters)).astype(int)
    cluster = np.repeat(np.arange(clusters), sizes)
    latent = np.sqrt(0.15) * effect[cluster] + np.sqrt(0.85) * rng.normal(size=len(cluster))
    return pd.DataFrame({"id": cluster, "arm": cluster % 2, "y": _events(0.5 * (cluster % 2) - 0.5, latent)})


def dropout(rng: np.random.Generator, people: int) -> pd.DataFrame:
    """Five measurements with correlation 0.5. About 12% leave at each visit, and more after a high value."""
    person, visit = np.repeat(np.arange(people), 5), np.tile(np.arange(5), people)
    noise = np.sqrt(0.5) * (rng.normal(size=people)[person] + rng.normal(size=len(person)))
    y = 0.5 * (person % 2) + 0.2 * visit + noise
    leaves_next = (rng.random(len(y)) < special.expit(-2.4 + 0.5 * y)).reshape(people, 5)
    has_left = (leaves_next.cumsum(axis=1) > leaves_next).ravel()
    return pd.DataFrame({"id": person, "visit": visit, "arm": person % 2, "y": np.where(has_left, np.nan, y)})


DESIGNS = [
    Design(
        "subjects-items",
        "60 subjects × so many items",
        subjects_and_items,
        {"cluster": "subject", "mean": {"formula": "y ~ hard"}} | INDEPENDENCE,
        {"before": {}, "advised": {"inference.sandwich_by": ["subject", "item"], "inference.small_sample": True}},
        {"a covariate of the items": Target(-0.5, "mean:hard")},
    ),
    Design(
        "inverse-size",
        "Inverse-size weights",
        informative_sizes,
        {"cluster": "id", "mean": {"formula": "y ~ arm"}, "sampling_weights": "inverse-size"} | INDEPENDENCE,
        BEFORE_AND_AFTER,
        {"arm": Target(0.5, "mean:arm")},
    ),
    Design(
        "dropout",
        "Dropout weights",
        dropout,
        {
            "cluster": "id",
            "time": "visit",
            "method": "gee",
            "mean": {"formula": "y ~ arm + visit", "family": "gaussian"},
            "dropout": {"formula": "~ previous(y)"},
        },
        BEFORE_AND_AFTER,
        {"arm": Target(0.5, "mean:arm")},
    ),
]
