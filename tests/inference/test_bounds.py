"""No line of a table holds an impossible number: limits are in order, within their bounds, or empty."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import orthcli
from orthcli.inference.estimand import Estimand, IntervalScale, Lines, ValuesAndVariances
from orthcli.inference.intervals.score_interval import ScoreIntervals
from orthcli.output.tables.coefficients import fit_summary
from orthcli.output.tables.predictions import associations
from tests import samples

LEVEL = 0.999999
Z = norm.ppf((1 + LEVEL) / 2)
LIMITS = ["conf_low", "conf_high"]
INDEPENDENCE = {"structure": "independence"}


def calves():
    """Nine calves, whose four weights are much alike."""
    rng = np.random.default_rng(3)
    rows = pd.DataFrame({"calf": np.repeat(range(9), 4), "week": np.tile([0, 1, 2, 3], 9)})
    own = rng.normal(size=36) * np.where(rows.calf == 0, 1, 0.5)
    weight = rng.normal(size=9)[rows.calf] + own
    heavy = (rows.calf % 2 == 0) ^ rows.index.isin([1, 2, 14, 15, 22, 29])
    return rows.assign(weight=weight, heavy=1 * heavy, early=1 * (rows.week < 2), fed=1 * (rows.calf % 3 == 0))


def fit(formula="weight ~ 1", rows=None, mean=None, **keys):
    family = "gaussian" if formula.startswith("weight") else "binomial"
    config = {"cluster": "calf", "time": "week", "mean": {"formula": formula, "family": family} | (mean or {})}
    keys["inference"] = {"level": LEVEL} | keys.get("inference", {})
    return orthcli.fit(config | {"method": "yan-fine"} | keys, calves() if rows is None else rows)


def wald_limits(lines):
    return lines.estimate.to_numpy()[:, None] + Z * np.outer(lines.std_error, [-1, 1])


@pytest.mark.parametrize(
    ("formula", "keys", "least"),
    [
        ("weight ~ 1", {"method": "gee"}, -1),
        ("weight ~ 1", {"association": {"structure": "ar1"}}, -1),
        ("weight ~ 1", {"association": {"structure": "markov"}}, 0),
        ("weight ~ 1", {"association": {"structure": "toeplitz"}}, -1),
        ("weight ~ 1", {"association": {"formula": "~ 0 + C(same(early))"}}, -1),
        ("weight ~ 1", {"inference": {"covariance": "bootstrap", "replicates": 20}}, -1),
        ("heavy ~ 1", {"method": "alr", "association": {"link": "kappa"}}, -1),
    ],
)
def test_a_correlation_keeps_its_wald_limits_but_for_those_past_its_bounds(formula, keys, least):
    result = fit(formula, **keys)
    lines = result.coefficients.query("block == 'association'")
    assert wald_limits(lines).max() > 1
    assert_allclose(lines[LIMITS], wald_limits(lines).clip(least, 1))
    for table in (result.associations, result.intracluster_correlation, result.association_fit):
        assert table is None or table[LIMITS].abs().max(axis=None) <= 1
    assert any("was cut at" in note for note in result.notes)
    assert any("was cut at" in note for table in fit_summary(result) for note in table.notes)
    assert any("was cut at" in note for note in associations(result)[0].notes)


def test_a_frailty_correlation_is_between_zero_and_one():
    children = samples.data("six_cities").query("child % 9 == 0")
    result = samples.fit("six_cities", "wheeze ~ 1", children, method="frailty", inference={"level": LEVEL, "df": 2})
    assert result.coefficients[LIMITS].to_numpy()[1].tolist() == result.associations[LIMITS].to_numpy()[0].tolist()
    assert result.associations[LIMITS].to_numpy().tolist() == [[0, 1]]


def test_a_sum_that_is_a_correlation_is_cut_and_a_difference_is_not():
    association = {"structure": "nested", "within": "early"}
    tests = ["association:Intercept + association:same(early) = 0"]
    result = fit(association=association, tests=tests, inference={"level": 1 - 1e-15, "df": 3})
    assert result.coefficients.query("block == 'association'").conf_high.gt(1).tolist() == [False, True]
    assert result.written_tests.conf_high.item() == result.intracluster_correlation.conf_high[1] == 1


def test_pooled_limits_are_cut_after_pooling():
    rows = pd.concat([calves().assign(m=1), calves().assign(m=2, weight=lambda rows: rows.weight + rows.week / 20)])
    assert fit(rows=rows, imputation="m").intracluster_correlation.conf_high.item() == 1


def test_a_scale_is_not_negative_though_a_difference_of_two_may_be():
    result = fit(association=INDEPENDENCE, scale={"formula": "~ fed"})
    assert np.sign(result.coefficients.query("block == 'scale'").conf_low).tolist() == [0, -1]


@pytest.mark.parametrize(("link", "greatest"), [("identity", 1), ("log", 0)])
def test_an_intercept_that_is_a_risk_is_at_most_one(link, greatest):
    def intercept(formula):
        keys = {"method": "gee", "association": INDEPENDENCE, "inference": {"level": 0.9999999}}
        return fit(formula, mean={"link": link}, **keys).coefficients.conf_high[0]

    assert intercept("heavy ~ fed") == greatest
    assert intercept("heavy ~ I(fed + 1)") > greatest  # no row has 0


def test_an_estimate_past_its_bound_keeps_only_a_limit_that_is_possible():
    dose = np.tile([0, 1, 1, 2, 2, 3, 3, 3], 6)
    rows = pd.DataFrame({"calf": np.arange(48) // 2, "week": np.arange(48) % 2, "dose": dose})
    rows["well"] = 1 * ((dose < 2) | (np.arange(48) % 11 == 3))
    result = fit("well ~ dose", rows, {"family": "poisson"}, method="gee", association=INDEPENDENCE)
    line = result.coefficients.iloc[0]
    assert line.estimate > 0
    assert np.isnan(line.conf_high)
    assert "estimate-out-of-bounds" in result.warning_codes


@pytest.mark.parametrize("has_root", [True, False])
def test_score_limits_that_leave_out_the_estimate_are_shown_only_if_their_equations_have_a_root(monkeypatch, has_root):
    if has_root:
        monkeypatch.setattr(ScoreIntervals, "find_limits", lambda *_: (-9.0, -8.0))
    else:
        monkeypatch.setattr(ScoreIntervals, "root", None)
    result = fit("heavy ~ 1", method="alr", inference={"association_interval": "score"})
    for table in (result.coefficients[1:], result.associations, result.intracluster_correlation):
        assert table[LIMITS].notna().any(axis=None) == has_root
    assert np.isfinite(result.coefficients.p_value[1]) == has_root
    assert result.warning_codes[-1] == ("estimate-outside-score-interval" if has_root else "score-limit-not-found")


def test_a_limit_that_only_a_sum_of_parameters_lacks_is_named(monkeypatch):
    monkeypatch.setattr(ScoreIntervals, "find_limits", lambda _, c: (-9.0, np.nan if c[1:].all() else 9.0))
    association = {"structure": "nested", "within": "early"}
    result = fit("heavy ~ 1", method="alr", association=association, inference={"association_interval": "score"})
    assert result.intracluster_correlation.conf_high.isna().tolist() == [False, True]
    assert result.warnings[-1] == 'A limit of the interval for "same early" was not found, and is left empty.'


def test_a_ratio_that_no_float_holds_is_empty_and_the_advice_works():
    def fitted(term):
        return samples.fit("six_cities", f"wheeze ~ {term}", samples.data("six_cities").eval("x = smoke / 10000"))

    assert fitted("x").coefficients.loc[1, ["ratio", "ratio_low", "ratio_high"]].isna().all()
    assert fitted("x").warning_codes == ["ratio-out-of-range"]
    assert fitted("I(1000 * x)").warning_codes == []


def test_a_falling_scale_keeps_the_limits_in_order():
    falling = Estimand.linear(np.eye(3)[:1], IntervalScale(np.negative))
    line = fit().estimates.lines(falling)
    assert line.low < line.estimate < line.high


def test_limits_at_and_past_their_bounds():
    found = ValuesAndVariances(np.array([0.9, 1.1, 1.5, -0.9]), np.full(4, (0.2 / Z) ** 2), np.full(4, np.inf))
    lines = Lines.wald(found, LEVEL).within((-1, 1))
    assert_array_equal(np.round([lines.low, lines.high], 9), [[0.7, 0.9, np.nan, -1], [1, np.nan, np.nan, -0.7]])


def test_ordinary_intervals_have_no_note():
    result = samples.fit("six_cities", method="gee")
    assert not any("cut at" in note for note in result.notes)
