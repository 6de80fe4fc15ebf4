"""Firth's penalty: against brglm2, against the dense oracle, and in the cases that it is for."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import orthcli
from orthcli.estimation import solver
from orthcli.estimation.methods.orth import orth as orth_module
from orthcli.output import wording
from orthcli.output.report.methods_text import MethodsText
from tests.large_clusters.test_interpolation import always_interpolated, towns  # noqa: F401
from tests.oracle.compare import (
    assert_block,
    assert_cluster_diagnostics,
    assert_covariance_close,
    assert_fit,
    assert_same_fit,
    block,
    by_one_step,
)
from tests.oracle.penalty import of_rows, penalized_at
from tests.oracle.studies import configure, name, simulate, villages


def penalized(method, association="exchangeable", family="binomial", mean=None, **keys):
    return configure(method, association, family, mean={"penalty": "firth"} | (mean or {}), **keys)


def trial():
    """Twelve people at four times. The six of arm 1 have no events."""
    n = np.arange(48)
    rows = pd.DataFrame({"id": n // 4, "time": n % 4, "arm": n // 4 % 2, "x": (n * 7 % 11 - 5) / 4, "copies": 1})
    y = np.isin(n, [0, 1, 3, 10, 16, 17, 27, 33, 34, 42]).astype(int)
    return rows.assign(y=y, events=y * (1 + n % 2), shift=np.log(1 + n % 3))


@cache
def one_arm_empty():
    rows = simulate([4] * 14 + [1, 2, 3, 3, 5, 5], [1, 2, 4, 5, 7], seed=1)
    return rows.assign(y=rows.y * (1 - rows.arm), events=rows.events**2 // 2 * (1 - rows.arm))


# From brglm2 0.9: glm(method = "brglmFit", type = "MPL_Jeffreys").
@pytest.mark.parametrize(
    ("mean", "estimate", "std_error"),
    [
        ({"link": "logit"}, [-0.254170845, 0.378924254, -3.681499934], [0.424521278, 0.514177073, 1.500815726]),
        ({"link": "probit"}, [-0.164048822, 0.228168209, -2.032834047], [0.263909771, 0.30962721, 0.709024243]),
        ({"link": "cloglog"}, [-0.508113026, 0.336217845, -3.427350895], [0.314300008, 0.385642814, 1.4452222]),
        ({"formula": "x > 0 ~ x + arm"}, [-1.730222048, 11.703766067, 0.443404411], [1.53143103, 5.322521, 1.8177604]),
    ],
)
@pytest.mark.parametrize("method", ["gee", "orth"])
def test_independence_is_brglm2s_fit(method, mean, estimate, std_error):
    result = orthcli.fit(penalized(method, "independence", mean=mean), trial())
    assert_block(result, "mean", estimate=estimate, std_error_model=std_error)


@pytest.mark.parametrize(
    "config",
    [
        penalized("orth", "~ same(ward) + lag(time)"),
        penalized("orth", "nested", lambda_="two-parameter", mean={"link": "probit"}),
        penalized("orth", "ar1", link="correlation", lambda_="beta-binomial"),
        penalized("orth", lambda_=0.6, mean={"link": "cloglog"}),  # some pairs have a negative leverage
        penalized("alr", link="tetrachoric"),
        penalized("alr", "independence"),
        penalized("alr", {"structure": "product"}, link="correlation"),
        penalized("gee", "ar1", mean={"link": "cloglog"}),
        penalized("gee", "nested", "poisson", mean={"offset": "shift"}),
        penalized("gee", "~ lag(time)", "poisson", mean={"formula": "y ~ x + arm"}),  # φ̂ is below 1
    ],
    ids=name,
)
def test_the_fit_and_its_sandwiches_are_the_oracles(config):
    rows = one_arm_empty()
    result = orthcli.fit(config, rows)
    oracle = penalized_at(result, config, rows)
    assert_fit(result, oracle)
    if config["method"] == "gee":
        assert_allclose(result.summary["scale"], oracle.model.phi(oracle.theta))
        assert (result.summary["scale"] > 1) == config["mean"]["formula"].startswith("events")
    corrected = orthcli.fit(config | {"inference": {"covariance": "kauermann-carroll"}}, rows)
    assert_covariance_close(corrected.covariance, oracle.covariance("kauermann-carroll"))


@pytest.mark.parametrize(
    "config",
    [penalized("orth", lambda_="two-parameter"), penalized("gee", "nested"), penalized("alr", "independence")],
    ids=name,
)
def test_collapsed_rows_are_the_oracles(config, monkeypatch):
    monkeypatch.setattr(orth_module, "KEPT_PAIRS", 0)
    rows, config = villages(), {key: value for key, value in config.items() if key != "time"}
    result = orthcli.fit(config, rows)
    assert result.design.blocks.any(lambda one: one.count is not None)
    assert_fit(result, penalized_at(result, config, rows))


def test_a_row_of_negative_leverage_takes_nothing_from_the_sandwich():
    rows = simulate([4] * 16, range(4), seed=1, shares=(0.9, 0, 0)).eval("shift = x")
    config = penalized("gee", family="poisson", mean={"formula": "events ~ arm", "offset": "shift"})
    rows["events"] = (rows.events * np.exp(rows["shift"])).round()
    result = orthcli.fit(config, rows)
    oracle = penalized_at(result, config, rows)
    leverages = [of_rows(oracle.model, one, oracle.theta, oracle.information)[0] for one in oracle.model.clusters]
    assert np.min(leverages) < 0
    assert_fit(result, oracle)


@pytest.mark.usefixtures("always_interpolated")
@pytest.mark.parametrize(("method", "is_interpolated"), [("alr", True), ("orth", False)])
def test_a_large_cluster_is_interpolated_where_that_is_exact(method, is_interpolated, monkeypatch):
    rows = towns([130, 120, 110, 30], intercept=-2).eval("y = y * (1 - arm)")
    config = penalized(method, "nested", time=None)
    result = orthcli.fit(config, rows)
    assert result.design.blocks.any(lambda one: one.kinds is not None) == is_interpolated
    if is_interpolated:
        monkeypatch.undo()
        assert_same_fit(result, orthcli.fit(config, rows))


@settings(max_examples=10)
@given(st.integers(2, 400), st.integers(2, 400), st.floats(0, 1))
def test_two_groups_each_gain_half_an_event(first, second, share):
    events = round(share * second)
    counts = {"arm": [0, 0, 1, 1], "y": [0, 1, 0, 1], "copies": [first, 0, second - events, events]}
    rows = pd.DataFrame(counts).query("copies > 0").reset_index(names="id")
    if events:
        config = penalized("gee", "independence", mean={"formula": "y ~ arm"}, time=None)
        log_odds = np.log([0.5 / (first + 0.5), (events + 0.5) / (second - events + 0.5)])
        assert_block(orthcli.fit(config, rows), "mean", estimate=[log_odds[0], np.diff(log_odds)[0]])


@pytest.mark.parametrize("method", ["orth", "gee"])
def test_an_arm_of_only_events_mirrors_one_of_none(method):
    none, only = (orthcli.fit(penalized(method), trial().assign(y=y)) for y in (trial().y, 1 - trial().y))
    assert_block(only, "mean", estimate=-block(none, "mean"), std_error=block(none, "mean", "std_error"))
    assert_block(only, "association", estimate=block(none, "association"))
    assert only.warnings == none.warnings


def test_no_step_moves_a_moderate_linear_predictor_by_more_than_1(monkeypatch):
    moves, advance = [], solver._advance

    def watched(equations, history, step):
        following, obstacle = advance(equations, history, step)
        (rows,), beta = equations.blocks.gathered(), equations.method.beta
        before, after = (point.theta[beta] @ rows.x for point in (history[-1], following))
        moves.extend(np.abs(after - before)[np.abs(before) < 8])
        return following, obstacle

    monkeypatch.setattr(solver, "_advance", watched)
    orthcli.fit(penalized("alr", mean={"formula": "x > 0 ~ x + arm"}), trial())
    assert max(moves) == pytest.approx(1)


@pytest.mark.parametrize("config", [penalized("alr", "ar1"), penalized("gee", "exchangeable", "poisson")], ids=name)
def test_one_step_deletion_is_the_oracles(config):
    result = orthcli.fit(config, trial())
    oracle = penalized_at(result, config, trial())
    assert_cluster_diagnostics(by_one_step(result, level="cluster").clusters, oracle, oracle.robust)


@pytest.mark.parametrize("formula", ["y ~ x + arm", "x > 0 ~ x + arm"])
def test_deletion_is_near_a_penalized_refit(formula):
    config, rows = penalized("alr", mean={"formula": formula}), trial()
    result = orthcli.fit(config, rows)
    found = result.diagnose(level="cluster", exact=12)
    exact = found.exact.set_index("cluster").filter(regex="^df")
    errors = (found.clusters.set_index("cluster").filter(regex="^df") - exact) / result.coefficients.std_error.values
    assert errors.abs().max(axis=None) < 0.3
    without = orthcli.fit(config, rows[rows.id != int(exact.index[0])])
    assert_allclose(exact.iloc[0], result.coefficients.estimate - without.coefficients.estimate, atol=1e-7)


def test_small_sample_corrects_the_sandwich_and_the_df_alone_and_there_is_no_score_test():
    result = orthcli.fit(penalized("orth", inference={"small_sample": True}, tests=["x = 0"]), trial())
    chosen = {"inference.covariance": "kauermann-carroll", "inference.df": "satterthwaite"}
    assert result.design.spec.preset.values == chosen
    assert "score" not in set(result.tests.test)
    assert not any("score_tests" in note for note in result.notes)


def about_the_penalty(result):
    pairs = zip(result.warning_codes, result.warnings, strict=True)
    return [sentence for code, sentence in pairs if code in ("rests-on-penalty", "empty-cell")]


def test_only_what_rests_on_the_penalty_is_named():
    result = orthcli.fit(penalized("alr", contrasts=[{"compare": "arm"}, {"compare": "x"}]), trial())
    assert len(result.contrasts) == 2
    result.margins({"arm": [0, 1]})
    result.predict(pd.DataFrame({"arm": [0, 1, None], "x": 0}))
    named = [sentence.partition("variance of ")[2].partition(" comes")[0] for sentence in about_the_penalty(result)]
    assert named == ['"arm"', '"arm: 1 vs 0"', '"mean, arm: 1" and "ratio, arm: 1 vs 0"', "row 2"]


def test_ordinary_data_draw_no_warning():
    result = orthcli.fit(penalized("orth", "nested", contrasts=[{"compare": "arm"}], time=None), villages())
    assert len(result.contrasts) + len(result.means) + len(result.predict())
    assert about_the_penalty(result) == []


@pytest.mark.parametrize(
    ("method", "y", "sentence"),
    [
        (
            "orth",
            "y * (time < 3)",
            'behind "pair(time)[0–3]", "pair(time)[1–3]" or "pair(time)[2–3]" has two events, so',
        ),
        ("alr", "1 - y * (time < 3)", '"pair(time)[2–3]" has two non-events, so the estimate rests on the penalty'),
        ("gee", "y * (time < 3)", '"pair(time)[2–3]" has two events, and under gee α has no penalty'),
    ],
)
def test_each_association_without_two_events_is_named(method, y, sentence):
    rows = simulate([4] * 40, range(4), seed=3)
    config = penalized(method, "unstructured", mean={"formula": "y ~ factor(time)"})
    assert sentence in about_the_penalty(orthcli.fit(config, rows.eval(f"y = {y}")))[-1]


@pytest.mark.parametrize("link", ["log-odds-ratio", "tetrachoric"])
@pytest.mark.parametrize("events", [[0, 5, 10, 15, 17, 30], [0, 1, 2, 3, 4, 5, 6, 7]], ids=["apart", "together"])
def test_no_check_refuses_an_empty_cell(link, events):
    rows = trial().assign(y=np.isin(range(48), events).astype(int))
    result = orthcli.fit(penalized("alr", link=link, mean={"formula": "y ~ 1"}), rows)
    assert '"Intercept"' in about_the_penalty(result)[0]


def sites(events, empty, trials=400):
    """The totals of some sites with events, and of `empty` more in another arm that has none."""
    arms = [0] * len(events) + [1] * empty
    return pd.DataFrame({"id": range(len(arms)), "arm": arms, "y": [*events, *[0] * empty], "n": trials})


def of_sites(method, association="exchangeable"):
    return penalized(method, association, mean={"formula": "y ~ arm", "trials": "n"}, time=None, weights=False)


@pytest.mark.parametrize("y", ["y", "n - y"])
@pytest.mark.parametrize(
    ("method", "rows", "said"),
    [
        ("orth", sites([1, 0, 3, 90, 2], 4, trials=700), 'That [a-z ]+ "arm"'),
        ("gee", sites([1, 0, 3, 75, 2, 0], 6), 'to 2,400 trials that have 0, .* That distorts "arm"'),
        ("gee", sites([1, 0, 3, 40, 2] * 4, 1, trials=1500), 'That reverses the sign of "arm"'),
    ],
)
def test_a_penalty_that_swamps_an_arm_is_refused_and_independence_adds_half_an_event(method, rows, said, y):
    rows = rows.eval(f"y = {y}")
    with pytest.raises(orthcli.EstimationError, match=said + ". Use structure: independence"):
        orthcli.fit(of_sites(method), rows)
    result = orthcli.fit(of_sites(method, "independence"), rows)
    totals = rows.groupby("arm").sum()
    assert_allclose(block(result, "mean")[1], np.diff(np.log((totals.y + 0.5) / (totals.n - totals.y + 0.5)))[0])
    assert "penalty-adds-events" not in result.warning_codes


def test_a_few_added_events_draw_a_warning_that_counts_them():
    result = orthcli.fit(of_sites("gee"), sites([1, 0, 3, 25, 2], 5))
    added = (1 + 399 * block(result, "association")[0]) / 2  # half of the design effect
    warning = result.warnings[result.warning_codes.index("penalty-adds-events")]
    assert f"fits {added:.1f} events to 2,000 trials that have 0" in warning


@pytest.mark.parametrize(("small", "is_refused"), [(1, True), (400, False)])
def test_a_large_scale_is_refused_only_where_its_events_matter(small, is_refused):
    counts = np.array([2, 900, 15, 40, 0, 310] * 4 + [small, 3 * small, 0, 2 * small] * 2)
    rows = pd.DataFrame({"id": np.arange(32) // 2, "arm": 1 * (np.arange(32) >= 24), "y": counts})
    config = penalized("gee", "independence", "poisson", {"formula": "y ~ arm"}, time=None, weights=False)
    if is_refused:
        with pytest.raises(orthcli.EstimationError, match=r"to 8 rows that have 12, .* scale of .* Remove the penalty"):
            orthcli.fit(config, rows)
        config = config | {"mean": config["mean"] | {"penalty": "none"}}
    assert "penalty-adds-events" not in orthcli.fit(config, rows).warning_codes


def test_a_reversal_is_refused_though_most_of_the_events_were_seen():
    counts = np.array([2, 900, 15, 40, 0, 310] * 4 + [170, 180, 190])  # the means are 211 and 180
    rows = pd.DataFrame({"id": range(27), "arm": 1 * (np.arange(27) >= 24), "y": counts})
    config = penalized("gee", "independence", "poisson", {"formula": "y ~ arm"}, time=None, weights=False)
    with pytest.raises(orthcli.EstimationError, match=r'that have 540, .* reverses the sign of "arm"'):
        orthcli.fit(config, rows)


def test_the_mean_is_not_said_to_be_safe_from_an_association_without_pairs():
    rows = trial().assign(y=np.isin(range(48), [5]).astype(int))
    said = " ".join(orthcli.fit(penalized("alr", inference={"small_sample": True}), rows).warnings)
    assert "The mean's estimates and standard errors rest on it too" in said
    assert "not affected" not in said


@pytest.mark.parametrize(("method", "is_diluted"), [("gee", True), ("alr", False)])
def test_an_empty_arm_is_said_to_dilute_a_moment(method, is_diluted):
    result = orthcli.fit(penalized(method), one_arm_empty())
    assert ("pulls the correlation toward 0" in " ".join(result.warnings)) == is_diluted


def test_counts_that_are_all_zero_are_refused():
    with pytest.raises(orthcli.InputError, match="events"):
        orthcli.fit(penalized("gee", family="poisson"), trial().assign(events=0))


def test_a_covariate_that_separates_hundreds_of_rows_has_its_far_root():
    rows = pd.DataFrame({"id": np.arange(400) // 2, "x": np.linspace(-1, 1, 400)}).eval("y = 1 * (x > 0)")
    config = penalized("gee", "independence", mean={"formula": "y ~ x", "link": "cloglog"}, time=None, weights=False)
    assert block(orthcli.fit(config, rows), "mean")[1] > 100  # which steps of 1 could not reach


def test_a_cluster_that_alone_determines_a_parameter_is_named_and_cannot_be_deleted():
    result = orthcli.fit(penalized("alr", mean={"formula": "y ~ x + I(id == 2)"}), trial())
    assert "leverage-one" in result.warning_codes
    assert result.diagnose(level="cluster", exact=1).exact.status.tolist() == ["failed"]


@pytest.mark.parametrize("groups", ["clinic", ["clinic", "time"]])
def test_a_sandwich_over_groups_counts_the_half_event_too(groups):
    config = penalized("gee", "independence", mean={"formula": "y ~ arm"}, weights=False)
    rows = trial().eval("clinic = id // 2")
    result = orthcli.fit(config | {"inference": {"sandwich_by": groups}}, rows)
    variance = np.ones(2) @ result.covariance.to_numpy() @ np.ones(2)  # of the log odds in the arm without events
    assert 1 / 0.5 < variance < 3


@pytest.mark.parametrize(
    ("config", "said", "unsaid"),
    [
        (penalized("orth"), "of the association and a term for the penalty's variance", "correlations too"),
        (penalized("gee"), "held at 1, for the correlations too, whereas Mondol and Rahman's", "like penalty"),
        (penalized("gee", family="poisson"), "the larger of 1 and its estimate", "was estimated as"),
        (penalized("alr", inference={"covariance": "model"}), "association. That is this program's own", "middle"),
        (penalized("alr", "independence", inference={"covariance": "model"}), "Firth's penalty", "unpublished"),
    ],
    ids=["orth", "gee", "counts", "model", "independence"],
)
def test_the_methods_paragraph_says_what_to_cite_and_what_is_our_own(config, said, unsaid):
    result = orthcli.fit(config, trial())
    text = MethodsText(result).text
    assert "(Firth, 1993; Mondol and Rahman, 2019)" in text
    assert said in text
    assert unsaid not in text
    assert "Mondol and Rahman's program" in text  # which estimates the scale
    assert ("penalty's variance" in wording.inference_note(result, "mean")) == ("inference" not in config)
