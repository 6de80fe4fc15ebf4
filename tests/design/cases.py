"""One study with each kind of incomplete data, under a model that asks for every table."""

from functools import cache

import numpy as np
import pandas as pd

import orthcli
from tests.oracle.compare import assert_same_fit, assert_same_numbers
from tests.oracle.incomplete import imputations, stacked, trial

STAYING = "~ previous(y) + arm"
MODEL = {
    "cluster": "id",
    "time": "time",
    "mean": {"formula": "y ~ x + arm * C(time)"},
    "tests": ["x = 0, arm = 0", "x = 0.1"],
    "contrasts": [{"compare": "arm", "by": "time"}],
    "solver": {"tolerance": 1e-11},
}
KEYS = {
    "by observation": {"dropout": {"formula": STAYING}},
    "by cluster": {"dropout": {"formula": STAYING, "weighting": "cluster"}},
    "weights": {"sampling_weights": "w"},
    "strata": {"sampling_weights": "w", "strata": "stratum"},
    "inverse size": {
        "sampling_weights": "inverse-size",
        "subset": "x > -0.7",  # so that the sizes differ
        "association": {"structure": "independence"},
    },
    "imputation": {"imputation": "imp"},
    "subset": {"subset": "id %% 7 != 0"},
    "trials": {"mean": {"formula": "s ~ x + arm * C(time)", "trials": "n"}},
    "copies": {"frequency_weights": "copies"},
}
DROPOUT = ["by observation", "by cluster"]
SURVEYS = ["weights", "strata", "inverse size"]
FEATURES = [name for name in KEYS if name != "copies"]


@cache
def _study(imputed, with_dropout):
    if imputed:
        frame = stacked(imputations())
    elif with_dropout:
        frame = trial().sort_values(["id", "time"], ignore_index=True)
    else:
        frame = imputations()[0]
    rng = np.random.default_rng(0)
    n = rng.integers(1, 5, (100, 6))[frame.id, frame.time]
    return frame.assign(
        stratum=frame.id % 5,
        site=frame.id // 2 % 2,
        w=rng.uniform(20, 200, 100)[frame.id].round(1),
        n=n,
        s=np.minimum(n, frame.events // 3),
    )


def case(*features, **keys):
    """The config and the data for some features together. Four visits, in order, with `s` events of `n` trials."""
    config = dict(MODEL)
    for feature in features:
        config |= KEYS[feature]
    return without(config | keys), _study("imputation" in features, bool(set(features) & set(DROPOUT))).copy()


def without(config, *keys):
    return {key: value for key, value in config.items() if key not in keys and value is not None}


def fit(config, data):
    """On one thread, since data this small gain nothing from more."""
    return orthcli.fit(config, data, threads=1)


@cache
def fit_of(*features):
    """One result for all the tests that compare with it, so that each of its tables is computed once."""
    return fit(*case(*features))


def expanded(frame):
    """A row for each trial, whose `s` is 0 or 1."""
    rows = frame.loc[frame.index.repeat(frame.n)]
    return rows.assign(s=(rows.groupby(level=0).cumcount() < rows.s) + 0, line=rows.index + 1).reset_index(drop=True)


def replicated(frame):
    """Each cluster as many times as `copies` says."""
    return pd.concat([frame[frame.copies > copy].assign(id=frame.id + 100 * copy) for copy in range(3)])


def assert_same_results(actual, expected, but=()):
    """Every table that does not list rows or clusters."""
    assert_same_fit(actual, expected)
    tables = ["tests", "contrasts", "associations", "intracluster_correlation", "means_over_time", "attendance"]
    for name in [*tables, "association_fit", "residual_correlations", "unweighted"]:
        ours, theirs = getattr(actual, name), getattr(expected, name)
        if name not in but and not (ours is None and theirs is None):
            assert_same_numbers(ours, theirs)
    assert_same_numbers(*(result.margins({"arm": [0, 1]}) for result in (actual, expected)))
