"""What is said of separation without the penalty: that it is named only where it is, and that the advice works."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from scipy import special

import orthcli
from orthcli import EstimationError
from orthcli.design import explain

ADVICE = "add penalty: firth under mean"


def visits(seed, people=30, intercept=-1.0, slope=0.0, correlation=0.4):
    rng = np.random.default_rng(seed)
    person = np.arange(people).repeat(4)
    rows = pd.DataFrame({"id": person, "visit": np.tile(range(4), people), "arm": person % 2})
    latent = np.sqrt(correlation) * rng.normal(size=people)[person] + np.sqrt(1 - correlation) * rng.normal(
        size=len(rows)
    )
    rows["x"] = rng.normal(size=len(rows))
    return rows.assign(y=1 * (special.ndtr(latent) < special.expit(intercept + slope * rows.x)))


def model(formula="y ~ arm", mean=None, **keys):
    return {"cluster": "id", "time": "visit", "mean": {"formula": formula} | (mean or {})} | keys


def error_of(config, rows):
    with pytest.raises(EstimationError) as error:
        orthcli.fit(config, rows)
    return str(error.value)


def advised(config):
    config = deepcopy(config)
    config["mean"]["penalty"] = "firth"
    return config


NO_EVENTS_IN_AN_ARM = visits(1).eval("y = y * arm")
ONE_EVENT_EACH = visits(1).eval("y = 1 * (visit == id % 8)")
ALL_ALIKE = visits(1).eval("y = 1 * (id % 3 == 0)")


@pytest.mark.parametrize(
    ("config", "rows", "block"),
    [
        (model(), NO_EVENTS_IN_AN_ARM, "mean"),
        (model(inference={"small_sample": True}), NO_EVENTS_IN_AN_ARM, "mean"),
        (model(method="gee", mean={"family": "poisson"}), NO_EVENTS_IN_AN_ARM, "mean"),
        (model("y ~ x", method="alr"), visits(1).eval("y = 1 * (x > 0)"), "mean"),
        (model(), ONE_EVENT_EACH, "association"),
        (model(method="alr", association={"link": "tetrachoric"}), ONE_EVENT_EACH, "association"),
        (model(), ALL_ALIKE, "association"),
    ],
)
def test_following_the_advice_gives_an_estimate(config, rows, block):
    error = error_of(config, rows)
    assert error.startswith(f"Separation in the {block}")
    assert error.endswith(f"{ADVICE}.")
    assert np.isfinite(orthcli.fit(advised(config), rows).coefficients.std_error).all()


def test_the_advice_names_the_keys_that_must_go():
    assert error_of(model(bias_correction="maee"), NO_EVENTS_IN_AN_ARM).endswith(", with no bias_correction.")


@pytest.mark.parametrize(
    ("config", "rows"),
    [
        (model(method="yan-fine"), NO_EVENTS_IN_AN_ARM),
        (model(method="gee", mean={"family": "quasibinomial"}), NO_EVENTS_IN_AN_ARM),
        (model(sampling_weights="w"), NO_EVENTS_IN_AN_ARM.assign(w=2)),
        (model(inference={"covariance": "jackknife"}), NO_EVENTS_IN_AN_ARM),
        (model(method="gee"), ALL_ALIKE),  # its α has no penalty
    ],
)
def test_there_is_no_such_advice_where_it_could_not_be_followed(config, rows):
    error = error_of(config, rows)
    assert error.startswith("Separation")
    assert "penalty" not in error


@pytest.mark.parametrize("method", ["gee", "qls"])
def test_a_working_correlation_cannot_hide_a_visit_without_events(method, monkeypatch):
    config, rows = model("y ~ x + factor(visit)", method=method), visits(2, slope=1).eval("y = y * (visit < 3)")
    assert error_of(config, rows).startswith('Separation in the mean: "factor(visit)[T.3]"')
    monkeypatch.setattr(explain, "may_be_separated", lambda *_: False)
    assert orthcli.fit(config, rows).coefficients.p_value[4] < 1e-6  # the false root


def test_ordinary_data_cost_no_second_fit(monkeypatch):
    monkeypatch.setattr(explain, "independence_failure", None)
    orthcli.fit(model("y ~ x + factor(visit)", method="gee"), visits(1, people=100))


def test_a_diverging_gee_is_not_blamed_on_separation():
    rng = np.random.default_rng(220)
    site = np.arange(6).repeat([2, 3, 4, 6, 9, 20])
    x = np.exp(rng.normal(size=6)[site] + 0.5 * rng.normal(size=len(site)))
    rows = pd.DataFrame({"id": site, "x": x, "y": rng.poisson(np.exp(rng.normal(-1, 2, 6)[site]) * x)})
    config = {"cluster": "id", "method": "gee", "mean": {"formula": "y ~ x", "family": "poisson"}}
    assert "finite under independence" in error_of(config, rows)
    orthcli.fit(config | {"association": {"structure": "independence"}}, rows)


def test_an_odds_ratio_that_is_finite_without_two_events_in_a_pair_is_kept_with_a_warning():
    rows = visits(29, intercept=-3.5, slope=1.5, correlation=0)
    rows["y"] *= rows.groupby("id").y.cumsum() == 1
    config = model("y ~ x", method="alr")
    result = orthcli.fit(config, rows)
    assert result.warnings[result.warning_codes.index("empty-cell")].endswith(f"{ADVICE}.")
    assert "rests on the penalty" in orthcli.fit(advised(config), rows).warnings[-1]
