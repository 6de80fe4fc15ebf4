"""The score interval for an association."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import orthcli
from orthcli.inference.intervals.score_interval import _Side
from orthcli.inference.intervals.score_path import OnPath
from tests.oracle.compare import block
from tests.oracle.few_clusters import ScoreInterval
from tests.oracle.studies import SCORE, SMALL, configure, dozen, practices, visits


@pytest.mark.parametrize(
    ("config", "level"),
    [
        (configure("alr", weights=False), 0.95),
        (configure("orth", "nested", mean={"link": "probit"}), 0.9),
        (configure("gee", mean={"link": "cloglog"}), 0.8),
        (configure("alr", link="tetrachoric"), 0.8),
    ],
    ids=["alr", "nested", "gee", "tetrachoric"],
)
def test_the_score_interval_against_the_oracle(config, level):
    result = orthcli.fit(config | {"inference": SCORE | {"level": level}}, dozen())
    table, q = result.coefficients, len(block(result, "association"))
    config = config | {"association": config["association"] | {"link": result.config.association.link}}
    oracle, last = ScoreInterval(config, dozen(), q, q - 1, table.estimate.to_numpy()), table.iloc[-1]
    expected = [oracle.limit(1, level, last.conf_low), oracle.limit(-1, level, last.conf_high)]
    assert_allclose([last.conf_low, last.conf_high], expected, atol=2e-5)


def test_the_p_value_is_the_level_at_which_a_limit_reaches_zero():
    config = configure("orth", "nested", inference=SMALL)
    for place, row in orthcli.fit(config, practices()).coefficients.query("block == 'association'").iterrows():
        at_p = orthcli.fit(config | {"inference": SMALL | {"level": 1 - row.p_value}}, practices()).coefficients.loc[
            place
        ]
        assert min(abs(at_p.conf_low), abs(at_p.conf_high)) < 1e-5


def test_every_table_has_the_score_interval():
    result = orthcli.fit(configure("prentice", inference=SMALL, tests=["association:Intercept = 0"]), visits())
    row = result.coefficients.iloc[-1]
    assert row.df == 40 + result.summary["n_clusters_weighted"]
    for table in (result.associations, result.intracluster_correlation, result.written_tests):
        assert_allclose(table[["conf_low", "conf_high"]].iloc[0], [row.conf_low, row.conf_high], rtol=1e-9)
    assert result.written_tests.query("test == 'score'").p_value.item() == pytest.approx(row.p_value)


def test_an_estimate_outside_its_score_interval_is_explained():
    result = orthcli.fit(configure("prentice", inference=SMALL), practices())
    assert result.coefficients.estimate.iloc[-1] > result.coefficients.conf_high.iloc[-1]
    assert "lambda: beta-binomial" in result.warnings[-1]
    mended = orthcli.fit(configure("orth", link="correlation", lambda_="beta-binomial", inference=SMALL), practices())
    assert not mended.warnings
    assert mended.coefficients.conf_high.iloc[-1] == pytest.approx(result.coefficients.conf_high.iloc[-1], abs=1e-6)


def rare_events():
    rng = np.random.default_rng(3)
    n = rng.integers(3000, 30000, 12)
    return pd.DataFrame({"id": range(12), "arm": [0, 1] * 6, "n": n, "y": rng.binomial(n, rng.beta(6, 994, 12))})


RARE = {"cluster": "id", "mean": {"formula": "y ~ arm", "trials": "n"}, "method": "alr", "inference": SCORE}


def test_a_statistic_that_turns_back_gives_no_limit_and_a_p_value_that_never_rises():
    result = orthcli.fit(
        RARE | {"tests": [f"association:Intercept = {value}" for value in (0.3, 0.6, 1.5, 3)]}, rare_events()
    )
    row, p = result.coefficients.iloc[-1], result.written_tests.query("test == 'score'").p_value.to_numpy()
    assert 0 < row.conf_low < row.estimate
    assert np.isnan(row.conf_high)
    assert result.warnings[-1].endswith("set inference.association_interval: profile, or wald for a rough one.")
    assert (np.diff(p) < 1e-5).all()
    assert 0.05 < p[-1] == pytest.approx(p[-2], abs=1e-5)


def test_the_limit_is_the_nearest_crossing_even_just_below_the_peak():
    p = orthcli.fit(RARE | {"tests": "association:Intercept = 3"}, rare_events()).written_tests.p_value.iloc[-1]
    for level, has_limit in ((1 - 1.02 * p, True), (1 - 0.98 * p, False)):
        high = orthcli.fit(RARE | {"inference": SCORE | {"level": level}}, rare_events()).coefficients.conf_high.iloc[
            -1
        ]
        assert (0 < high < 1) == has_limit


def test_a_limit_on_the_wrong_side_of_the_root_is_left_empty():
    """The skewness puts t beside 0 at the root, and past the critical value of a 2% interval."""
    row = orthcli.fit(configure("alr", weights=False, inference=SCORE | {"level": 0.02}), dozen()).coefficients.iloc[-1]
    assert np.isnan([row.conf_low, row.conf_high]).sum() == 1


def test_the_edge_of_the_valid_region_is_a_limit():
    """Four rows with a risk of one half have a correlation of at least −1/3, which is an odds ratio of 1/4."""
    frame = pd.DataFrame({"id": range(10), "n": 4, "y": [2, 2, 2, 1, 3, 2, 2, 1, 3, 2]})
    result = orthcli.fit(RARE | {"mean": {"formula": "y ~ 1", "trials": "n"}}, frame)
    assert result.coefficients.conf_low.iloc[-1] == pytest.approx(np.log(1 / 4), abs=1e-4)


def test_a_path_that_folds_back_gives_no_limit():
    rng = np.random.default_rng(30)
    site = np.repeat(range(10), [rng.integers(low, high, 10) for low, high in ((20, 50), (12, 30), (2, 12))][1])
    ward, sd = rng.integers(0, 3, len(site)), rng.choice([0.3, 0.7, 1.5])
    frame = pd.DataFrame({"id": site, "ward": ward, "arm": site % 2, "x": rng.integers(0, 2, len(site))})
    effects = sd * rng.normal(size=10)[site] + 0.5 * rng.normal(size=30)[3 * site + ward]
    frame["y"] = rng.binomial(1, 1 / (1 + np.exp(0.7 - 0.4 * frame.arm - 0.3 * frame.x - effects)))
    added = orthcli.fit(configure("alr", "nested", weights=False, time=None, inference=SCORE), frame).coefficients.iloc[
        -1
    ]
    assert np.isnan(added.conf_low)
    assert added.conf_high > added.estimate


@pytest.mark.parametrize(("distance", "limit"), [(0.001, 1), (2, np.nan)])
def test_an_edge_is_a_limit_only_if_the_path_itself_reaches_it(distance, limit):
    """On a made-up path with t = −value, which ends at 1."""

    def at(value, other=0.0, is_edge=False):
        return OnPath(np.array([other, value]), value, -value, 1.0, np.array([0, 1]), np.zeros(2), is_edge)

    path = SimpleNamespace(c=np.ones(1), near_value=lambda _, value, __: at(value) if value < 1 else None)
    path.at_value = lambda *_: at(1.0, distance, is_edge=True)
    assert_allclose(_Side(path, at(0.0), 1, 2.0).limit(), limit)
