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
