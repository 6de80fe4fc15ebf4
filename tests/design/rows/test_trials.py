"""Events out of trials are exactly the fit of a row for each trial."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.design.cases import assert_same_results, case, expanded, fit, fit_of, without
from tests.oracle.compare import assert_columns_close, assert_same_fit, assert_same_numbers
from tests.oracle.studies import name

METHODS = ["orth", "alr", "lipsitz", "prentice", "pairwise-likelihood", "gee", "yan-fine", "frailty", "frailty-ml"]
COVARIANCES = ["model", "kauermann-carroll", "mancl-derouen", "fay-graubard", "jackknife"]
VARIANTS = [
    *({"method": method} for method in METHODS),
    *({"lambda": mode} for mode in ("two-parameter", "beta-binomial", 0.1)),
    *({"method": "gee", "inference": {"covariance": kind}} for kind in COVARIANCES),
    {"method": "gee", "inference": {"covariance": "bootstrap", "replicates": 20}},
    {"inference": {"small_sample": True}},
    {"bias_correction": "maee"},
    {"association": {"formula": "~ same(time) + I(size > 10)"}},
    {"association": {"formula": "~ lag(time) + scale(average(x))", "link": "correlation"}},
    {"association": {"structure": "nested", "within": "ward"}, "method": "gee"},
    {"association": {"structure": "familial", "role": "ward"}, "method": "alr"},
    {"method": "yan-fine", "scale": {"formula": "~ x", "link": "log"}},
    {"method": "yan-fine", "scale": {"fixed": "initial"}},
    {"sampling_weights": "w", "strata": "stratum", "subset": "x < 0.8"},
    {"sampling_weights": "inverse-size", "association": {"structure": "independence"}},
    {"frequency_weights": "copies"},
]


def both(config, frame):
    plain = config | {"mean": without(config["mean"], "trials")}
    return fit(config, frame), fit(plain, expanded(frame))


@pytest.mark.parametrize("keys", VARIANTS, ids=lambda keys: name({"mean": {}} | keys))
def test_every_table_is_that_of_the_expanded_rows(keys):
    config, frame = case("trials", **keys)
    config["inference"] = config.get("inference", {}) | {"score_tests": False}
    counted, plain = both(config, frame)
    assert_same_results(counted, plain)
    assert counted.summary["n_rows"] == plain.summary["n_rows"]


@pytest.mark.parametrize("keys", [{}, {"method": "gee"}, {"sampling_weights": "w"}], ids=str)
def test_diagnostics_have_a_line_for_each_outcome_of_a_row(keys):
    config, frame = case("trials", **keys)
    counted, plain = both(config, frame)
    ours, theirs = counted.diagnose(exact=2), plain.diagnose(exact=2)
    assert_same_numbers(ours.clusters, theirs.clusters)
    assert_same_numbers(ours.exact, theirs.exact)
    each_trial = ours.observations.loc[ours.observations.index.repeat(ours.observations["count"])]
    assert each_trial[["row", "outcome"]].values.tolist() == expanded(frame)[["line", "s"]].values.tolist()
    assert_columns_close(*(table.filter(regex="^(df|cook|fitted)") for table in (each_trial, theirs.observations)))
    assert_allclose(counted.predict()["mean"].repeat(frame.n), plain.predict()["mean"])
    assert_same_numbers(counted.tests, plain.tests)


def test_imputed_events():
    assert_same_results(*both(*case("trials", "imputation")))


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), most=st.integers(2, 12))
def test_any_counts_with_transforms_that_learn_from_the_rows(seed, most):
    config, frame = case(mean={"formula": "s ~ arm + ns(x, df=3) + scale(base)", "trials": "n"})
    rng = np.random.default_rng(seed)
    frame["n"] = rng.integers(0, most + 1, len(frame))
    frame["s"] = rng.binomial(frame.n, rng.beta(4, 4, 51)[frame.id])
    assert_same_fit(*both(without(config, "tests", "contrasts") | {"method": "alr"}, frame))


def test_cbind_is_the_same():
    config, frame = case("trials")
    paired = config | {"mean": {"formula": "cbind(s, n - s) ~ x + arm * C(time)"}}
    assert_same_results(fit(paired, frame), fit_of("trials"))


@pytest.mark.parametrize("method", ["orth", "alr", "gee", "yan-fine"])
def test_a_row_of_a_million_trials_is_not_expanded(method):
    """With equal trials and no covariate, μ is the average share, and ρ nearly its variance over μ(1−μ)."""
    share = np.random.default_rng(1).beta(6, 14, 200).round(6)
    frame = pd.DataFrame({"id": range(200), "n": 10**6, "s": (share * 10**6).round()})
    config = {"cluster": "id", "mean": {"formula": "s ~ 1", "trials": "n"}, "method": method}
    assert fit(config, frame.assign(n=10, s=frame.s // 10**5)).intracluster_correlation is not None  # imports
    tracemalloc.start()
    try:
        result = fit(config, frame)
        lines, correlation = len(result.diagnose().observations), result.intracluster_correlation.estimate[0]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * 10**6  # half of one row's trials as floats
    assert (result.summary["n_rows"], lines) == (2 * 10**8, 400)
    assert result.predict()["mean"][0] == pytest.approx(share.mean())
    assert correlation == pytest.approx(share.var() / (share.mean() * (1 - share.mean())), abs=2e-6)
