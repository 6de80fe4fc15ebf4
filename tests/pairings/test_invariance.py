"""What must not change a result."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import orthcli
from orthcli.blocks.block import Block
from orthcli.design.layout import packing
from tests.oracle.compare import assert_same_fit, block
from tests.oracle.studies import configure, name, practices, visits

MODELS = [
    configure("orth", "~ lag(time) + same(ward)", lambda_="moment"),
    configure("orth", "nested", lambda_="two-parameter"),
    configure("alr", "unstructured"),
    configure("prentice", "toeplitz"),
    configure("pairwise-likelihood"),
    configure("gee2"),
    configure("gee", "ar1", "poisson"),
    configure("yan-fine", "markov", "gaussian"),
    configure("qls", "familial", "gaussian"),
    configure("frailty"),
    configure("frailty-ml"),
]


@cache
def as_it_is(number):
    return orthcli.fit(MODELS[number], visits())


@pytest.mark.parametrize("config", MODELS, ids=name)
def test_the_order_of_rows_and_the_names_of_clusters(config):
    frame = visits().sample(frac=1, random_state=1)
    frame["id"] = [f"site {number * 37 % 101:03}" for number in frame.id]
    assert_same_fit(orthcli.fit(config, frame), as_it_is(MODELS.index(config)), 1e-8)


@pytest.mark.parametrize("config", MODELS, ids=name)
def test_weights_are_copies(config):
    copies = pd.concat(visits()[visits().copies > copy].assign(copy=copy) for copy in range(3))
    copied = orthcli.fit(config | {"cluster": ["id", "copy"], "frequency_weights": None}, copies)
    assert_same_fit(copied, as_it_is(MODELS.index(config)), 1e-8)


@pytest.fixture
def every_block_on_threads(monkeypatch):
    """Blocks as light as these would stay on one."""
    monkeypatch.setattr(Block, "too_light_for_threads", False)


@pytest.mark.parametrize("config", [MODELS[1], MODELS[6]], ids=name)
def test_threads_do_not_change_one_bit(config, monkeypatch, every_block_on_threads):
    monkeypatch.setattr(packing, "CHAIN_WORK", 15)
    one, three = (orthcli.fit(config, practices(), threads=count) for count in (1, 3))
    assert len(one.design.blocks.items) > 5
    pd.testing.assert_frame_equal(one.coefficients, three.coefficients, check_exact=True)
    pd.testing.assert_frame_equal(one.diagnose().observations, three.diagnose().observations, check_exact=True)


@pytest.mark.parametrize("config", MODELS, ids=name)
def test_every_method_may_run_on_threads(config, every_block_on_threads):
    on_three = orthcli.fit(config, visits(), threads=3)
    assert len(on_three.design.blocks.items) > 1
    pd.testing.assert_frame_equal(on_three.coefficients, as_it_is(MODELS.index(config)).coefficients, check_exact=True)


@settings(max_examples=15)
@given(st.integers(-9, 9), st.integers(-6, 6), st.floats(-1e4, 1e4))
def test_the_units_of_covariates(power, time_power, shift):
    scaled = visits().assign(x=(visits().x + shift) * 10.0**power, time=visits().time * 10.0**time_power)
    found, expected = orthcli.fit(MODELS[0], scaled), as_it_is(0)
    assert_allclose(block(found, "mean")[1:] * [10.0**power, 1], block(expected, "mean")[1:], rtol=1e-6)
    assert_allclose(block(found, "association", "statistic"), block(expected, "association", "statistic"), rtol=1e-6)


def test_missing_values_are_dropped_once_for_all_columns():
    frame = visits().astype({"ward": float, "y": float})
    frame.loc[[3, 4], "x"], frame.loc[[4, 9], "ward"], frame.loc[11, "y"], frame.loc[12, "cost"] = (np.nan,) * 4
    found = orthcli.fit(MODELS[0], frame)
    assert_same_fit(found, orthcli.fit(MODELS[0], visits().drop(index=[3, 4, 9, 11])), 1e-9)
    assert found.summary["n_dropped"] == 4
    assert any("Dropped 4 of" in note for note in found.notes)


@pytest.mark.parametrize("method", dict.fromkeys(config["method"] for config in MODELS))
def test_under_independence_every_method_is_logistic_regression(method):
    import statsmodels.formula.api as smf

    result = orthcli.fit(configure(method, "independence", weights=False), visits())
    assert_allclose(block(result, "mean"), smf.logit("y ~ x + arm", visits()).fit(disp=False).params, rtol=1e-7)
    assert result.diagnose().clusters.cook_beta.notna().all()


def test_stored_types_give_the_model_of_the_text_file(save):
    frame = visits().assign(flag=visits().arm == 1, dose=visits().time / 10, y=visits().y == 1)
    config = configure("alr", mean={"formula": "y ~ flag / x + I(dose > 0.2) + I(flag * dose * (flag == 1))"})
    stored, text = orthcli.fit(config, frame.astype({"dose": "float32"})), orthcli.fit(config, save("data.csv", frame))
    assert len(block(stored, "mean")) == 6
    assert_same_fit(stored, text, 1e-12)
    assert_allclose(stored.predict(save("new.csv", frame))["mean"], text.predict(frame)["mean"])
