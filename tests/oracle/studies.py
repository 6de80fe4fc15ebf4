"""Seeded data. One correlated Gaussian vector gives each cluster an outcome of every family."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special

OUTCOMES = {"binomial": "y", "gaussian": "level", "poisson": "events", "gamma": "cost", "quasibinomial": "share"}


def simulate(sizes, times, seed, shares=(0.2, 0.15, 0.3), decay=0.6, slope=0.3):
    """The latent variance is split among the cluster, the ward, an AR(1) series, and noise. Rows come shuffled."""
    rng, parts = np.random.default_rng(seed), []
    for number, n in enumerate(sizes):
        steps, ward = np.sort(rng.choice(len(times), n, replace=False)), rng.integers(2, size=n)
        lags = np.abs(steps - steps[:, None])
        correlation = shares[0] + shares[1] * (ward == ward[:, None]) + shares[2] * decay**lags
        np.fill_diagonal(correlation, 1)
        parts.append(
            {
                "id": np.full(n, number + 1),
                "time": np.asarray(times)[steps],
                "ward": ward,
                "room": rng.integers(2, size=n),
                "role": rng.permutation(["father", "mother", *["child"] * n][: max(n, 3)])[:n],
                "arm": np.full(n, number % 2),
                "copies": np.full(n, rng.integers(1, 4)),
                "latent": np.linalg.cholesky(correlation) @ rng.normal(size=n),
            }
        )
    frame = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    return _with_outcomes(frame, rng, slope)


def _with_outcomes(frame, rng, slope):
    frame["x"], frame["shift"] = rng.uniform(-1, 1, len(frame)), rng.uniform(-0.05, 0.05, len(frame))
    eta, tail = slope * (frame.x + frame.arm) - 0.3, special.ndtr(-frame.latent)
    frame["y"] = (tail < special.expit(eta)).astype(int)
    frame["level"] = 5 + eta + frame.latent * (1.3 + 0.3 * frame.arm)
    frame["events"] = np.floor(np.exp(1.3 + eta / 2 + 0.5 * frame.latent)).astype(int)
    frame["cost"] = np.exp(eta / 2) * special.gammainccinv(5, tail) / 5
    frame["share"] = np.clip(special.expit(eta) + 0.25 * frame.latent, 0, 1)
    frame["looks"] = 2.0 + 3 * frame.room + frame.arm  # a precision weight
    return frame.iloc[rng.permutation(len(frame))].reset_index(drop=True)


@cache
def visits():
    """Many clusters of one size, and a few of others. Five unequally spaced visits, some of them missed."""
    return simulate([4] * 40 + [1, 1, 1, 2, 2, 3, 3, 3, 5, 5, 5, 5], [1, 2, 4, 5, 7], seed=1)


@cache
def practices():
    """A few clusters of mixed sizes."""
    return simulate([1, 1, 2, 2, 3, 3, 4, 5, 5, 6, 6, 7, 8, 8, 9, 10, 11, 12, 14, 17, 26], range(30), seed=2)


@cache
def dozen():
    """Twelve clusters, two of them of one row."""
    return simulate([1, 1, 4, 5, 5, 6, 6, 7, 8, 9, 9, 10], range(12), seed=7)


@cache
def villages():
    """Clusters whose rows repeat, since x takes two values. Small clusters stand beside them."""
    frame = simulate([1, 2, 3, 5, 7, 9, 16, 16, 17, 18, 18, 19, 20, 22, 24, 27], range(30), 3, (0.2, 0.2, 0))
    return frame.assign(x=np.sign(frame.x), level=frame.level.round(), cost=np.ceil(frame.cost * 1.5))


@cache
def city():
    """One cluster of 460 rows among small ones."""
    return simulate([460] + [1, 2, 5, 9, 12, 15] * 4, range(480), seed=4, shares=(0.1, 0.1, 0.2))


@cache
def households():
    """Up to three members of a household, each at up to three unequally spaced times."""
    rng, times, roles = np.random.default_rng(5), np.array([1, 3, 4]), ["child", "father", "mother"]
    members = np.array([[1, 0.3, 0.5], [0.3, 1, 0.2], [0.5, 0.2, 1]])
    correlation = np.kron(members, 0.75 ** np.abs(times - times[:, None]))
    frame = pd.MultiIndex.from_product([range(1, 41), roles, times], names=["id", "role", "time"]).to_frame(False)
    frame["latent"] = (rng.normal(size=(40, 9)) @ np.linalg.cholesky(correlation).T).ravel()
    frame = frame.assign(arm=frame.id % 2, copies=1 + frame.id % 3, room=rng.integers(2, size=len(frame)))
    return _with_outcomes(frame[(frame.id <= 3) | (rng.random(len(frame)) < 0.75)].copy(), rng, 0.3)


def configure(method, association="exchangeable", family="binomial", link=None, mean=None, weights=True, **keys):
    """A config for these studies. `association` is a structure, a formula or a whole section."""
    if isinstance(association, str):
        needs = {"nested": {"within": "ward"}, "nested-ar1": {"within": "ward"}, "familial": {"role": "role"}}
        association = {"formula" if "~" in association else "structure": association} | needs.get(association, {})
    config = {
        "cluster": "id",
        "time": "time",
        "frequency_weights": "copies" if weights else None,
        "mean": {"formula": f"{OUTCOMES[family]} ~ x + arm", "family": family} | (mean or {}),
        "association": association | ({"link": link} if link else {}),
        "method": method,
        "solver": {"tolerance": 1e-11},
    } | {key.rstrip("_"): value for key, value in keys.items()}
    return {key: value for key, value in config.items() if value is not None}


def name(config):
    """A test id."""
    shown = [value for key, value in config.items() if key not in ("cluster", "time", "solver", "mean")]
    shown += [value for key, value in config["mean"].items() if key != "formula" and value != "binomial"]
    words = [word for value in shown for word in (value.values() if isinstance(value, dict) else [value])]
    return ",".join(str(word).replace(" ", "") for word in words)


EVERY_METHOD = [
    configure("orth", "nested", link="kappa"),
    *(configure(method) for method in ("alr", "prentice", "lipsitz", "pairwise-likelihood", "gee2")),
    configure("gee", "toeplitz", "poisson"),
    configure("yan-fine", "~ lag(time)", "gaussian", scale={"formula": "~ arm", "link": "log"}),
    configure("qls", "ar1", "gaussian"),
    configure("frailty"),
    configure("frailty-ml"),
    configure("yan-fine", "exchangeable", "quasibinomial", precision_weights="looks"),
]
SMALL = {"small_sample": True}
SCORE = {"association_interval": "score"}
