"""Bias corrections, Satterthwaite's degrees of freedom, the score interval, and the preset that chooses them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import orthcli
from orthcli import InputError, limits
from orthcli.design.layout import collapse
from tests.oracle.compare import assert_covariance_close, assert_same_numbers, block, oracle_at
from tests.oracle.few_clusters import BiasCorrected, ScoreInterval, hotelling_df, satterthwaite_df
from tests.oracle.solution import Solution
from tests.oracle.studies import configure, name, practices, simulate, villages, visits

SMALL = {"small_sample": True}
SCORE = {"association_interval": "score"}


def dozen():
    """Twelve clusters, two of them of one row."""
    return simulate([1, 1, 4, 5, 5, 6, 6, 7, 8, 9, 9, 10], range(12), seed=7)


@pytest.mark.parametrize("correction", ["curvature", "maee"])
@pytest.mark.parametrize(
    "config",
    [
        configure("orth", "nested"),
        configure("orth", lambda_="beta-binomial", link="kappa", mean={"link": "probit"}),
        configure("orth", "~ lag(time)", lambda_="two-parameter", link="fisher-z", weights=False),
        configure("alr", mean={"link": "cloglog"}),
        configure("prentice", "ar1"),
    ],
    ids=name,
)
def test_a_bias_correction_against_the_oracle(config, correction):
    config = config | {"bias_correction": correction}
    frame = visits() if config["method"] == "prentice" else practices()
    result = orthcli.fit(config, frame)
    oracle = Solution(
        BiasCorrected(config, frame, len(block(result, "association"))), result.coefficients.estimate.to_numpy()
    )
    assert_allclose(oracle.step, 0, atol=1e-7)
    assert_covariance_close(result.covariance, oracle.robust, 1e-6)
    plain = orthcli.fit(config | {"bias_correction": "none"}, frame)
    assert np.abs(block(result, "association") - block(plain, "association")).max() > 1e-3


@pytest.mark.parametrize("correction", ["curvature", "maee"])
def test_a_bias_correction_ignores_the_order_of_rows(correction):
    config = configure("prentice", bias_correction=correction, time=None)
    one, other = (orthcli.fit(config, frame).coefficients for frame in (practices(), practices()[::-1]))
    assert_same_numbers(one, other, 1e-9)


@pytest.mark.parametrize(("covariance", "power"), [("robust", 0), ("kauermann-carroll", 0.5), ("mancl-derouen", 1)])
@pytest.mark.parametrize(
    "config",
    [configure("orth"), configure("gee", family="poisson"), configure("yan-fine", "ar1", "gaussian", weights=False)],
    ids=name,
)
def test_satterthwaite_against_the_whole_matrix(config, covariance, power):
    oracle = oracle_at(orthcli.fit(config, practices()), config, practices())
    asked = {"tests": ["x + 2*arm = 0", "x = 0, arm = 0"], "contrasts": {"compare": "arm"}}
    result = orthcli.fit(config | asked | {"inference": {"covariance": covariance, "df": "satterthwaite"}}, practices())
    each = [satterthwaite_df(oracle, row, power) for row in np.eye(3)]
    assert_allclose(block(result, "mean", "df"), each, rtol=1e-7)
    assert_allclose(result.contrasts.df, each[2], rtol=1e-7)

    one, joint = result.written_tests.query("test == 'wald'").itertuples()
    assert one.df_denominator == pytest.approx(satterthwaite_df(oracle, np.array([0, 1, 2]), power))
    df = hotelling_df(oracle, np.eye(3)[1:], power)
    assert joint.p_value == pytest.approx(stats.f.sf(joint.statistic * (df - 1) / (2 * df), 2, df - 1))

    row = result.predict(pd.DataFrame({"x": [0.4], "arm": [1]})).iloc[0]
    critical = stats.t.ppf(0.975, satterthwaite_df(oracle, np.array([1, 0.4, 1]), power))
    inverse = {"binomial": special.expit, "poisson": np.exp, "gaussian": float}[config["mean"]["family"]]
    assert row.conf_high == pytest.approx(inverse(row.linear_predictor + critical * row.linear_std_error))


def test_satterthwaite_in_a_balanced_trial_is_the_t_test_on_cluster_means():
    frame = simulate([6] * 10, range(6), seed=1)
    config = configure("gee", family="gaussian", mean={"formula": "level ~ arm"}, weights=False, inference=SMALL)
    found = orthcli.fit(config, frame).coefficients.iloc[1]
    means = frame.groupby(["arm", "id"])["level"].mean()
    assert (found.df, found.p_value) == pytest.approx((8, stats.ttest_ind(means[1], means[0]).pvalue))


@pytest.mark.parametrize(
    ("config", "level"),
    [
        (configure("alr", weights=False), 0.95),
        (configure("orth", "nested", mean={"link": "probit"}), 0.9),
        (configure("gee", mean={"link": "cloglog"}), 0.8),
    ],
    ids=["alr", "nested", "gee"],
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
    assert ["lambda: beta-binomial" in warning for warning in result.warnings] == [True]
    mended = orthcli.fit(configure("orth", link="correlation", lambda_="beta-binomial", inference=SMALL), practices())
    assert not mended.warnings
    assert mended.coefficients.conf_high.iloc[-1] == pytest.approx(result.coefficients.conf_high.iloc[-1], abs=1e-6)


def test_the_intracluster_correlation_is_that_of_the_odds_ratio_at_one_mean():
    mean = {"formula": "y ~ 1"}
    odds, rho = (
        orthcli.fit(configure("alr", mean=mean, link=link), visits()) for link in ("log-odds-ratio", "correlation")
    )
    assert odds.intracluster_correlation.estimate.item() == pytest.approx(block(rho, "association")[0])
    assert (
        odds.intracluster_correlation.conf_low.item()
        < block(rho, "association")[0]
        < odds.intracluster_correlation.conf_high.item()
    )


@pytest.mark.parametrize("correction", ["curvature", "maee"])
def test_identical_rows_may_collapse(monkeypatch, correction):
    config = configure("orth", "nested", time=None, inference=SMALL, bias_correction=correction)
    collapsed = orthcli.fit(config, villages())
    monkeypatch.setattr(collapse, "SMALLEST_CLUSTER", 10**9)
    whole = orthcli.fit(config, villages())
    assert collapsed.design.counts.work < whole.design.counts.work / 2
    assert_same_numbers(collapsed.coefficients, whole.coefficients, 1e-6)


def test_frequency_weights_are_copies():
    config = configure("orth", "nested", inference=SMALL)
    copies = pd.concat(dozen()[dozen().copies > copy].assign(copy=copy) for copy in range(3))
    copied = orthcli.fit(config | {"cluster": ["id", "copy"], "frequency_weights": None}, copies)
    assert_same_numbers(orthcli.fit(config, dozen()).coefficients, copied.coefficients, 1e-6)


def test_the_preset_is_its_four_keys_and_a_written_key_wins():
    written = {"covariance": "kauermann-carroll", "df": "satterthwaite"} | SCORE
    preset = orthcli.fit(configure("orth", inference=SMALL), dozen())
    by_name = orthcli.fit(configure("orth", inference=written, bias_correction="curvature"), dozen())
    pd.testing.assert_frame_equal(preset.coefficients, by_name.coefficients)
    assert not preset.warnings
    own = orthcli.fit(configure("orth", inference=SMALL | {"df": 5}, bias_correction="none"), dozen())
    assert set(block(own, "mean", "df")) == {5}
    assert_allclose(own.coefficients.estimate, orthcli.fit(configure("orth"), dozen()).coefficients.estimate)


@pytest.mark.parametrize(
    ("config", "key", "value", "reason"),
    [
        (configure("gee", family="poisson"), "association_interval", "score", "family binomial"),
        (configure("prentice", "ar1"), "association_interval", "score", "linear in α"),
        (configure("frailty"), "association_interval", "score", "limits of the frailty link"),
        (configure("gee2"), "df", "satterthwaite", "usual GEE"),
        (configure("qls"), "bias_correction", "curvature", "not qls"),
    ],
    ids=["family", "structure", "link", "gee2", "qls"],
)
def test_a_part_that_does_not_apply_is_noted_or_refused(config, key, value, reason):
    notes = orthcli.fit(config | {"inference": SMALL}, visits()).notes
    assert any(f"leaves out {key}: {value}" in note and reason in note for note in notes)
    with pytest.raises(InputError, match=reason):
        orthcli.fit(config | ({key: value} if key == "bias_correction" else {"inference": {key: value}}), visits())


@pytest.mark.parametrize("limit", ["SMALL_SAMPLE_CLUSTER_ROWS", "SCORE_INTERVAL_WORK"])
def test_past_a_limit_the_preset_yields_and_the_key_is_refused(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 9)
    result = orthcli.fit(configure("orth", inference=SMALL), dozen())
    assert any("leaves out association_interval: score" in warning for warning in result.warnings)
    row = result.coefficients.iloc[-1]
    assert row.conf_high - row.estimate == pytest.approx(row.estimate - row.conf_low)
    with pytest.raises(InputError, match="Use wald"):
        orthcli.fit(configure("orth", inference=SCORE), dozen())


@pytest.mark.parametrize(("clusters", "warns"), [(30, True), (99, True), (100, False)])
def test_the_warning_names_the_one_line(clusters, warns):
    warnings = orthcli.fit(configure("alr", weights=False), simulate([3] * clusters, range(3), seed=1)).warnings
    assert ["inference: {small_sample: true}" in warning for warning in warnings] == [True] * warns
