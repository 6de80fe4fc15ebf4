"""The sandwich by groups above the clusters, and by two crossed columns."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import orthcli
from orthcli.covariance import groups
from orthcli.design.layout import collapse, packing
from orthcli.errors import EstimationError, InputError
from orthcli.output.report.methods_text import MethodsText
from tests import samples
from tests.oracle.compare import assert_block, assert_covariance_close, assert_same_fit, assert_same_numbers, block
from tests.oracle.few_clusters import satterthwaite_df
from tests.oracle.groups import grouped_covariance, grouped_solutions, readings
from tests.oracle.studies import SMALL, configure, name, villages

POWERS = {"robust": 0, "kauermann-carroll": 0.5, "mancl-derouen": 1}
LOG_SCALE = {"formula": "~ arm", "link": "log"}


def model(method="gee", association="independence", family="binomial", **keys):
    return configure(method, association, family, weights=False, **keys)


def fit(config, columns, frame=None, **inference):
    inference = {"sandwich_by": columns} | inference if columns else inference
    return orthcli.fit(config | {"inference": inference}, readings() if frame is None else frame)


def warnings(result):
    return dict(zip(result.warning_codes, result.warnings, strict=True))


@pytest.mark.parametrize(
    ("columns", "inference", "std_error", "df"),
    [
        (["patient", "nurse"], {}, [0.504988062, 0.193870967, 0.028585230, 0.140132034], [np.inf] * 4),
        (["patient", "nurse"], SMALL, [0.869916374, 0.266556310, 0.032629307, 0.238597276], [16] * 4),
        (
            "clinic",
            {"covariance": "mancl-derouen", "df": "satterthwaite"},
            [0.939114665, 0.355502369, 0.033677739, 0.270395130],
            [5.61630005, 6.23699776, 8.04652445, 4.29948966],
        ),
    ],
)
def test_against_r(columns, inference, std_error, df):
    """On the quasi-Poisson glm: sandwich 3.0.2's vcovCL with HC0 and no cadjust, and clubSandwich 0.5.8's CR3.

    The two-way CR3 is that by patient, plus that by nurse, less that by both.
    """
    frame = samples.data("epilepsy").eval("nurse = (patient * 3 + period) % 17").eval("clinic = patient // 5")
    mean = {"formula": "seizures ~ progabide + period + log(baseline)", "family": "poisson"}
    config = {"cluster": "patient", "method": "gee", "mean": mean, "association": {"structure": "independence"}}
    assert_block(fit(config, columns, frame, **inference), "mean", std_error=std_error, df=df)


@pytest.mark.parametrize(
    ("config", "columns"),
    [
        (model("orth", "nested"), ["clinic"]),
        (model("qls", "ar1", "gaussian"), ["clinic"]),
        (model("yan-fine", {"structure": "product", "within": "ward"}, "gaussian"), ["clinic"]),
        (model("yan-fine", "exchangeable", "gaussian", scale=LOG_SCALE), ["clinic", "district"]),
        (model("alr", "exchangeable"), ["clinic", "district"]),
        (model("gee", family="poisson", precision_weights="looks"), ["reader"]),
        (model("yan-fine", family="gaussian", scale=LOG_SCALE), ["id", "reader"]),
        (model("alr", mean={"formula": "y ~ arm"}), ["reader", "id"]),
    ],
    ids=lambda value: name(value) if isinstance(value, dict) else "×".join(value),
)
def test_against_the_oracle(config, columns):
    plain = fit(config, None)
    solutions = grouped_solutions(plain, config, readings(), columns)
    for covariance, power in POWERS.items():
        result = fit(config, columns, covariance=covariance, df="clusters" if columns[1:] else "satterthwaite")
        expected, is_conservative = grouped_covariance(solutions, covariance, len(result.coefficients))
        assert_covariance_close(result.covariance, expected)
        assert ("two-way-conservative" in result.warning_codes) == is_conservative
        assert result.coefficients.estimate.equals(plain.coefficients.estimate)
        if columns[1:]:
            assert set(result.coefficients.df) == {min(readings()[columns].nunique()) - 1}
        else:
            df = [satterthwaite_df(solutions[0], c, power) for c in np.eye(3)]
            assert_allclose(block(result, "mean", "df"), df, rtol=1e-7)


def assert_same_inference(one, other):
    assert_same_fit(one, other, 1e-6)
    assert_same_numbers(one.tests, other.tests, 1e-6)


@pytest.mark.parametrize(
    "config",
    [
        *(model(method) for method in ("orth", "prentice", "lipsitz", "pairwise-likelihood", "gee2", "qls")),
        model("gee", family="gamma"),
        model("yan-fine", family="poisson", scale={"fixed": "initial"}),
        model("gee", mean={"formula": "round(2 * share) ~ x + arm", "family": "ordinal"}),
        model("gee", mean={"formula": "events ~ x + arm", "family": "negative-binomial"}),
        model("gee", mean={"penalty": "firth"}),
    ],
    ids=name,
)
def test_under_independence_groups_are_as_good_as_clusters(config):
    """Even in the score tests and QIC, and whether the clusters are patients or single rows."""
    inference = {"covariance": "kauermann-carroll", "df": "clusters"}
    expected = fit(config | {"cluster": "reader", "time": None}, None, **inference)
    for cluster in ("id", "row"):
        assert_same_inference(fit(config | {"cluster": cluster}, "reader", **inference), expected)


@pytest.mark.parametrize("config", [model("orth", "nested"), model("gee", "ar1", "gaussian")], ids=name)
def test_groups_that_are_the_clusters_change_nothing(config):
    inference = SMALL | {"association_interval": "wald"}
    grouped, plain = fit(config, "id", **inference), fit(config, None, **inference)
    assert_same_inference(grouped, plain)
    assert_same_numbers(grouped.association_fit, plain.association_fit, 1e-6)
    assert_same_numbers(grouped.diagnose("cluster").clusters, plain.diagnose("cluster").clusters, 1e-6)


def test_copies_of_a_cluster_in_one_group_add_no_information():
    config, frame = model("yan-fine", "exchangeable", "gaussian"), readings()
    copies = pd.concat(frame.assign(id=frame.id + 100 * copy, twin=frame.id) for copy in range(3))
    grouped, plain = (
        fit(config, "twin", copies, covariance="mancl-derouen"),
        fit(config, None, covariance="mancl-derouen"),
    )
    assert_covariance_close(grouped.covariance, plain.covariance)
    limits = [result.association_fit[["conf_low", "conf_high"]] for result in (grouped, plain)]
    assert_same_numbers(*limits)


@pytest.mark.parametrize("config", [model("alr", "exchangeable"), model("yan-fine", "nested", "gaussian")], ids=name)
def test_small_sample_gives_the_same_estimates_with_groups(config):
    frame = readings().assign(y=lambda rows: rows.y * (rows.x > 0.6))  # so rare that it weights the pairs
    config = config | {"mean": config["mean"] | {"formula": config["mean"]["formula"].replace("x + ", "")}}
    estimates = [
        fit(config, columns, frame, **SMALL).coefficients.estimate for columns in (None, ["clinic", "district"])
    ]
    assert_allclose(*estimates, rtol=1e-9)


def test_a_column_within_the_other_adds_nothing():
    config = model("alr", "exchangeable")
    both, outer = (fit(config, columns, covariance="mancl-derouen") for columns in (["id", "clinic"], "clinic"))
    assert_covariance_close(both.covariance, outer.covariance)
    assert_same_numbers(both.association_fit, outer.association_fit)
    assert "the sandwich is that of clinic alone" in " ".join(both.notes)
    assert "two-way-conservative" not in both.warning_codes


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_small_sample_and_the_methods_take_nested_columns_as_the_outer_one(family):
    both, outer = (fit(model(family=family), columns, **SMALL) for columns in (["id", "clinic"], "clinic"))
    assert_same_numbers(both.coefficients, outer.coefficients)
    assert MethodsText(both).text == MethodsText(outer).text


def test_no_correction_is_advised_for_groups_that_have_fixed_effects():
    result = fit(model(mean={"formula": "y ~ x + factor(reader)"}), ["id", "reader"])
    assert {"leverage-one", "few-clusters"} <= set(result.warning_codes)
    assert not any(advice in " ".join(result.warnings) for advice in ("small_sample", "kauermann", "conservative"))


@pytest.mark.parametrize(
    ("method", "structure", "columns"),
    [
        ("alr", "independence", ["id", "room"]),
        ("yan-fine", "independence", ["id", "room"]),
        ("pairwise-likelihood", "independence", ["id", "room"]),
        ("alr", "exchangeable", "county"),
    ],
)
def test_the_layout_of_the_rows_changes_nothing(monkeypatch, method, structure, columns):
    """Identical rows collapse, but only within a group; and a group may lie in any number of blocks."""
    frame = villages().assign(county=lambda rows: rows.id % 6, room=lambda rows: rows.time // 10)
    config = model(method, structure, time=None, mean={"formula": "y ~ arm"})
    collapsed = fit(config, columns, frame, **SMALL)
    monkeypatch.setattr(collapse, "SMALLEST_CLUSTER", 10**9)
    monkeypatch.setattr(packing, "CHAIN_WORK", 10)
    monkeypatch.setattr(groups, "AT_ONCE", 10)
    scattered = fit(config, columns, frame, **SMALL)
    assert collapsed.design.counts.work < scattered.design.counts.work / 2
    assert len(scattered.design.blocks.gathered()) > 10
    assert_same_inference(collapsed, scattered)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_negative_variance_is_found_in_any_unit(unit):
    config, frame = model("yan-fine", family="gaussian"), readings()
    first = fit(config, ["district", "reader"])
    second = fit(config, ["district", "reader"], frame.assign(level=frame.level * unit))
    assert_allclose(block(second, "mean", "std_error"), unit * block(first, "mean", "std_error"), rtol=1e-6)
    assert "two-way-conservative" in second.warning_codes
    assert "added without taking away their overlap" in MethodsText(second).text


def test_the_warnings_count_and_name_groups():
    frame = readings(120).assign(lone=lambda rows: (rows.clinic == 3) * rows.x)
    assert not fit(model(), None, frame).warnings
    assert warnings(fit(model(), ["id", "clinic"], frame))["few-clusters"].startswith(
        "There are only 8 groups of clinic."
    )
    assert "few-clusters" not in fit(model(), "clinic", frame, **SMALL).warning_codes
    lone = model(mean={"formula": "y ~ lone"})
    assert warnings(fit(lone, "clinic", frame))["leverage-one"].startswith("Group 3 of clinic has leverage 1")
    with pytest.raises(EstimationError, match=r"Group 3 of clinic has leverage 1.* or remove its term"):
        fit(lone, ["reader", "clinic"], frame, **SMALL)


def test_groups_that_leave_the_clusters_out_draw_a_warning():
    assert "sandwich_by: [id, reader]" in warnings(fit(model(), "reader"))["groups-split-clusters"]
    crossed = fit(model(), ["id", "reader"])
    assert "groups-split-clusters" not in crossed.warning_codes
    assert crossed.association_fit.conf_low.isna().all()


def test_a_file_that_is_sorted_by_item_is_not_taken_for_ids_that_start_again():
    item, subject = np.divmod(np.arange(600), 30)
    frame = pd.DataFrame({"subject": subject, "item": item, "hard": item // 10})
    risk = np.random.default_rng(1).uniform(size=(30, 2))[subject, frame.hard]  # a subject's halves are unalike
    frame["y"] = np.random.default_rng(2).binomial(1, risk)
    config = model(cluster="subject", time=None, mean={"formula": "y ~ hard"})
    assert "ids-restart" in fit(config, None, frame).warning_codes
    assert "ids-restart" not in fit(config, ["subject", "item"], frame).warning_codes


@pytest.mark.parametrize(
    ("config", "columns", "message"),
    [
        (model("alr", "exchangeable"), "reader", r'"reader", which differs within cluster 1 \(rows'),
        (model(), "holes", r'"holes", which is missing in row 4 \(1 row in all\)'),
        (model(subset="clinic == 2"), ["id", "clinic"], "one group gives no variance"),
        (model(), ["id", "reader", "clinic"], "has 3 columns, and takes one or two"),
        (model(), ["reader", "Reader"], "twice"),
        (model(), ["clinic", ""], "at least 1 character"),
        (model(), "clinik", 'Did you mean "clinic"'),
    ],
)
def test_refusals(config, columns, message):
    frame = readings().assign(holes=lambda rows: rows.clinic.mask(rows.row == 4))
    with pytest.raises(InputError, match=message):
        fit(config, columns, frame)


def test_a_row_that_is_dropped_needs_no_group_and_counts_for_none():
    frame = readings()
    frame = frame.assign(y=frame.y.mask(frame.clinic < 2), clinic=frame.clinic.mask(frame.clinic == 0))
    assert fit(model(), "clinic", frame).summary["n_groups"] == {"clinic": 6}


def test_the_commands_tell_of_the_groups(orth, save):
    config = save("model.yaml", model() | {"inference": {"sandwich_by": ["id", "reader"]} | SMALL})
    data = save("data.csv", readings())
    assert "Groups of reader" in orth("check", config, data).out
    printed = orth("fit", config, data, "--out", "fit").out
    assert "Mancl–DeRouen, by 24 groups of id and 7 groups of reader. t quantiles on 6 df." in " ".join(printed.split())
    assert json.loads((data.parent / "fit/fit.json").read_text(encoding="utf-8"))["n_groups"] == {"id": 24, "reader": 7}
    orth("verify", "fit")
    orth("predict", config, data, "--new", save("new.csv", pd.DataFrame({"x": [0.5], "arm": [1]})), "--out", "new")
