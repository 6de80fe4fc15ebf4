"""The preset that chooses the corrections for few clusters."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import orthcli
from orthcli import InputError, limits
from tests.oracle.compare import block
from tests.oracle.studies import SCORE, SMALL, configure, dozen, simulate, visits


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
        (configure("gee", "ar1", family="poisson"), "association_interval", "profile", "exchangeable or nested"),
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


def totals(sizes, events):
    return pd.DataFrame({"id": range(len(sizes)), "n": sizes, "y": events})


EVENTS = [4, 12, 9, 15, 6, 14, 10, 8, 17, 5]  # 100 in all
TOTALS = {"cluster": "id", "mean": {"formula": "y ~ 1", "trials": "n"}, "inference": SMALL}


@pytest.mark.parametrize(
    ("frame", "interval", "why"),
    [
        (totals([100] * 10, EVENTS), "score", ""),
        (totals([101] + [50] * 9, EVENTS), "profile", "a cluster has over 100 observations"),
        (totals([100] * 10, [3, *EVENTS[1:]]), "profile", "under 10% of the observations have the rarer outcome"),
        (totals([100] * 10, [97, *(100 - y for y in EVENTS[1:])]), "profile", "the rarer outcome"),
    ],
)
def test_a_large_cluster_or_a_rare_outcome_gets_the_profile_interval_and_its_weights(frame, interval, why):
    result = orthcli.fit(TOTALS, frame)
    assert result.config.inference.association_interval == interval
    assert (result.config.pair_weights, result.config.lambda_) == (("design-effect", 0) if why else (None, "moment"))
    assert any(note.startswith("small_sample chose") and why in note for note in result.notes)


@pytest.mark.parametrize("keys", [{"lambda": 0}, {"lambda": "moment"}, {"pair_weights": "equal"}])
def test_a_written_lambda_turns_the_weights_off(keys):
    result = orthcli.fit(TOTALS | keys, totals([200] + [50] * 9, EVENTS))
    assert result.config.inference.association_interval == "profile"
    assert result.solution.method.model.cell_correlation is None
    assert result.config.lambda_ == keys.get("lambda", "moment")


@pytest.mark.parametrize(
    ("method", "correction", "weights"), [("yan-fine", "maee", "design-effect"), ("gee", None, None)]
)
def test_a_measurement_gets_the_profile_interval(method, correction, weights):
    config = orthcli.fit(configure(method, family="gaussian", inference=SMALL), dozen()).config
    assert (config.inference.association_interval, config.bias_correction, config.pair_weights) == (
        "profile",
        correction,
        weights,
    )


def test_a_hard_study_keeps_the_score_interval_where_there_is_no_profile():
    result = orthcli.fit(TOTALS | {"association": {"formula": "~ 1"}}, totals([200] + [50] * 9, EVENTS))
    assert result.config.inference.association_interval == "score"
    assert any("leaves out association_interval: profile" in note for note in result.notes)


def test_imputations_get_one_choice_in_any_order():
    rows = pd.DataFrame({"id": [row // 20 for row in range(200)], "t": list(range(20)) * 10})
    common, rare = (rows.assign(y=1 * (rows.t < rows.id % 4 + extra)) for extra in (1, 0))  # 11.5% and 6.5%
    config = {"cluster": "id", "time": "t", "mean": {"formula": "y ~ 1"}, "imputation": "m", "inference": SMALL}
    for first, second in ((common, rare), (rare, common)):
        assert (
            orthcli.fit(config, pd.concat([first.assign(m=1), second.assign(m=2)])).config.pair_weights
            == "design-effect"
        )
