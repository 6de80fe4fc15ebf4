"""No result depends on a unit, or on an accident of the file, without a word."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import orthcli
from tests.oracle.compare import assert_same_fit, block
from tests.oracle.studies import configure, simulate, visits


def association(result):
    return result.coefficients[result.coefficients.block == "association"].iloc[0]


@pytest.mark.parametrize("method", ["qls", "yan-fine"])
@pytest.mark.parametrize("months", [12, 1 / 30])
def test_a_markov_correlation_is_the_same_in_any_unit_of_time(method, months):
    config = configure(method, "markov", "gaussian", weights=False)
    frame = simulate([6] * 60, range(8), seed=1)
    monthly, other = orthcli.fit(config, frame), orthcli.fit(config, frame.assign(time=frame.time / months))
    assert_allclose(block(other, "mean", "std_error"), block(monthly, "mean", "std_error"), rtol=1e-7)
    for column in ("estimate", "conf_low", "conf_high"):
        assert_allclose(association(other)[column], association(monthly)[column] ** months, rtol=1e-6)
    assert_allclose(association(other).p_value, association(monthly).p_value, rtol=1e-5)
    assert "1 unit of time apart" in association(other).label


def test_timestamps_a_minute_apart_give_the_same_mean():
    config = configure("qls", "markov", "gaussian", weights=False)
    stamped = visits().assign(time=pd.Timestamp("2024-05-01") + pd.to_timedelta(visits().time, "min"))
    for column in ("estimate", "std_error"):
        assert_allclose(*(block(orthcli.fit(config, data), "mean", column) for data in (stamped, visits())), rtol=1e-7)


def test_ar1_on_each_persons_own_dates_says_what_a_step_is():
    frame = simulate([4] * 56, range(4), seed=2)
    dated = frame.assign(time=pd.Timestamp("2022-03-01") + pd.to_timedelta(frame.id + 28 * frame.time, "D"))
    config = configure("yan-fine", "ar1", "gaussian", weights=False)
    by_day, by_visit = orthcli.fit(config, dated), orthcli.fit(config, frame)
    assert association(by_day).label == "1 step apart (1 day)"
    assert any("make time the visit's number" in warning for warning in by_day.warnings)
    assert not any("step" in warning for warning in by_visit.warnings)
    assert_allclose(association(by_day).estimate ** 28, association(by_visit).estimate, rtol=1e-7)


def test_text_visits_take_their_order_from_levels():
    names = ["Baseline", "Week 4", "Week 8", "Week 12"]
    frame = simulate([4] * 40, range(4), seed=3)
    config = configure("yan-fine", "ar1", "gaussian", weights=False)
    worded = frame.assign(time=np.array(names)[frame.time])
    with pytest.raises(orthcli.InputError, match=r"data: \{levels:"):
        orthcli.fit(config, worded)
    assert_same_fit(orthcli.fit(config | {"data": {"levels": {"time": names}}}, worded), orthcli.fit(config, frame))


@pytest.mark.parametrize("values", [("0", "1", "N"), ("no", "yes", "0"), ("F", "T", "yes")])
def test_a_third_value_of_a_binary_outcome_is_refused(values):
    frame = visits().assign(y=np.array(values)[np.where(visits().index % 9, visits().y, 2)])
    with pytest.raises(orthcli.InputError, match=r"must be binary.*data\.missing"):
        orthcli.fit(configure("alr"), frame)


def test_the_key_weights_says_what_it_counts():
    named = configure("alr")
    result = orthcli.fit(configure("alr", weights=False) | {"weights": "copies"}, visits())
    assert_same_fit(result, orthcli.fit(named, visits()))
    assert any("frequency_weights" in text and "sampling_weights" in text for text in result.warnings)
    assert not any("sampling_weights" in text for text in orthcli.fit(named, visits()).warnings)


@pytest.mark.parametrize(("shift", "warns"), [(0, False), (10, True)])
def test_compare_looks_at_which_rows_were_used_and_not_how_many(orth, save, shift, warns):
    place = visits().index
    frame = visits().assign(u=visits().x.mask(place < 10), v=visits()["shift"].mask((place - shift).isin(range(10))))
    files = save("model.yaml", {"cluster": "id", "mean": {"formula": "y ~ arm"}}), save("data.csv", frame)
    ran = orth("compare", *files, "--vary", "mean.formula=y ~ u,y ~ v", "--no-plots")
    assert ("cannot be compared" in ran.err) == warns


def test_a_truth_that_some_replicates_cannot_have_is_refused(orth, save):
    study = {
        "seed": 3,
        "replicates": 40,
        "design": {"clusters": 25, "size": 4, "covariates": {"x": {"normal": [0, 1]}}},
        "model": {"mean": {"formula": "y ~ x"}, "association": {"link": "correlation"}},
        "parameters": {"mean": [0, 0.6], "association": [0.3]},
    }
    assert "cannot be drawn" in orth("simulate", save("study.yaml", study), expect=2).err


def test_python_gives_the_warnings_of_the_command_line(orth, save):
    frame = visits().assign(x=visits().x.mask(visits().index < 30))
    config = configure("orth", weights=False) | {"weights": "copies"}
    files = save("model.yaml", config), save("data.csv", frame)
    printed = orth("fit", *files, "--format", "json").json["fit"]["warnings"]
    assert len(printed) >= 3
    assert orthcli.fit(*files).warnings == printed
