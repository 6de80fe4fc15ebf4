"""Ordinal and nominal outcomes with every other feature: each gives the value that another route gives."""

import html
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import orthcli
from tests import grades, samples
from tests.grades import INDEPENDENCE, LEVELS, MODELS
from tests.oracle.compare import assert_columns_close, assert_covariance_close, assert_same_fit, block

each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
SAMPLE = samples.files("respiratory_grades")


def in_the_mean(result):
    return result.coefficients.block.isin(["cutpoint", "mean"]).to_numpy()


def chances(model, beta, active, visit):
    """The three levels' probabilities under one of MODELS, written out."""
    if model["mean"].get("family") == "nominal":
        return special.softmax([0, *beta.reshape(2, 3) @ [1, active, visit]])
    inverse = {"logit": special.expit, "probit": special.ndtr, "cloglog": lambda eta: 1 - np.exp(-np.exp(eta))}
    below = inverse[model["mean"].get("link", "logit")](beta[:2] - beta[2] * active - beta[3:] * visit)
    return np.diff([0, *below, 1])


def by_the_delta_method(result, function):
    own = in_the_mean(result)
    beta, covariance = result.coefficients.estimate.to_numpy()[own], result.covariance.to_numpy()[own][:, own]
    slopes = np.array([function(beta + step) - function(beta - step) for step in 1e-5 * np.eye(len(beta))]) / 2e-5
    return function(beta), np.sqrt(np.diag(slopes.T @ covariance @ slopes))


@each_model
def test_each_levels_probability_and_interval(model):
    result = grades.fit(**model)
    found = result.predict(pd.DataFrame({"active": [1], "visit": [3]}))
    pi, error = by_the_delta_method(result, lambda beta: chances(model, beta, 1, 3))
    reach = stats.norm.ppf(0.975) * error / (pi * (1 - pi))
    limits = special.expit(special.logit(pi) + np.outer([-1, 1], reach))
    assert found.level.tolist() == LEVELS
    assert_allclose(found[["mean", "std_error", "conf_low", "conf_high"]].T, [pi, error, *limits], rtol=1e-7)
    assert_allclose(result.predict().query("row == 3")["mean"], pi, rtol=1e-7)


@each_model
def test_averaged_differences(model):
    def difference(beta):
        return np.mean([chances(model, beta, 1, t) - chances(model, beta, 0, t) for t in (1, 2, 3, 4)], axis=0)

    result = grades.fit(**model)
    found = result.margins({"active": [0, 1]}).query("quantity == 'difference'")
    assert_allclose(found[["estimate", "std_error"]].T, by_the_delta_method(result, difference), rtol=1e-7)


def test_a_prediction_that_crosses_is_left_empty():
    result = grades.fit(**MODELS["orth"])
    found = result.predict(pd.DataFrame({"active": 0, "visit": [2, 40]}))
    assert found["mean"].isna().tolist() == [False] * 3 + [True] * 3
    assert "cumulative probabilities cross" in result.warnings[-1]
    assert result.margins({"visit": [40]}).estimate.isna().all()


@each_model
def test_shares_by_group_and_time(model):
    result = grades.fit(**model)
    found, frame = result.means_over_time, grades.data()
    observed = pd.crosstab([frame.active, frame.visit], frame.status, normalize="index")[LEVELS]
    beta = result.coefficients.estimate.to_numpy()[in_the_mean(result)]
    assert_allclose(found.observed, observed.to_numpy().ravel())
    assert_allclose(found.fitted, np.ravel([chances(model, beta, *cell) for cell in observed.index]))


@each_model
def test_deletion_against_refits(model):
    result, frame = grades.fit(**model), grades.data()
    found = result.diagnose(exact=1)
    own = result.coefficients.std_error.notna()  # local odds ratios have no diagnostics

    def change_without(rows):
        return (result.coefficients.estimate - grades.fit(frame[~rows], **model).coefficients.estimate)[own]

    cluster, row = found.exact.cluster[0], found.observations.cook_beta.idxmax()
    exact = change_without(frame.patient == int(cluster))
    assert_allclose(found.exact.filter(regex="^df").iloc[0], exact, atol=1e-7)
    one_step = found.clusters.set_index("cluster").loc[cluster], found.observations.loc[row]
    for line, expected in zip(one_step, (exact, change_without(frame.index == row)), strict=True):
        assert_allclose(line.filter(regex="^df").astype(float), expected, rtol=0, atol=0.2 * expected.abs().max())


@pytest.mark.parametrize("name", ["orth", "nominal"])
def test_the_jackknife(name):
    model = MODELS[name]
    frame = grades.data().query("patient % 5 == 3")
    result = grades.fit(frame, inference={"covariance": "jackknife"}, **model)
    own, patients = in_the_mean(result), frame.patient.unique()
    refits = [grades.fit(frame[frame.patient != one], **model).coefficients.estimate[own] for one in patients]
    assert_allclose(result.coefficients.std_error[own], np.sqrt((len(patients) - 1) * np.var(refits, axis=0)), 1e-5)


def test_contrasts_and_type_iii_tests_are_combinations_of_the_coefficients():
    mean = {"formula": "status ~ active * C(visit)", "nonproportional": ["active"]}
    result = grades.fit(mean=mean, contrasts=[{"compare": "active", "by": "visit"}])
    beta, covariance = result.coefficients.estimate.to_numpy(), result.covariance.to_numpy()
    unit = dict(zip(result.coefficients.term, np.eye(len(beta)), strict=True))
    rows = np.array(
        [
            [
                unit[f"active[{cut}]"] + unit.get(f"active:C(visit)[T.{visit}]", 0)
                for cut in ("poor|good", "good|excellent")
            ]
            for visit in (1, 2, 3, 4)
        ]
    )
    each, average = rows.reshape(8, -1), rows.mean(axis=0)
    assert result.contrasts.outcome_level.tolist() == ["above poor", "above good"] * 4
    assert_allclose(result.contrasts.estimate, each @ beta)
    assert_allclose(result.contrasts.std_error**2, np.diag(each @ covariance @ each.T))
    found = result.tests.query("test == 'type3' and hypothesis == 'active'").iloc[0]
    assert found.df == 2
    assert_allclose(found.statistic, average @ beta @ np.linalg.solve(average @ covariance @ average.T, average @ beta))


def test_a_nominal_contrast_is_against_the_reference_level():
    result = grades.fit(contrasts=[{"compare": "active"}], **MODELS["nominal"])
    assert result.contrasts.outcome_level.tolist() == ["good vs poor", "excellent vs poor"]
    assert_allclose(result.contrasts.estimate, block(result, "mean")[[1, 4]])
    assert result.tests.query("test == 'wald'").df.tolist() == [2, 2]


def test_a_written_hypothesis_names_the_slopes():
    written = "visit[poor|good] = visit[good|excellent]"
    tests = grades.fit(tests=[written], **MODELS["orth"]).tests.query("test == 'wald'").set_index("hypothesis")
    assert tests.statistic[written] == pytest.approx(tests.statistic["proportional odds: visit"])


def test_the_score_test_of_a_single_group():
    """With no other term, the score for `active` is a sum of centred mid-ranks: Wilcoxon's statistic, clustered."""
    frame = grades.data()
    found = grades.fit(mean={"formula": "status ~ active"}, **INDEPENDENCE).tests.query("test == 'score'")
    ranks = frame.grade.rank()
    scores = ((frame.active - frame.active.mean()) * (ranks - ranks.mean())).groupby(frame.patient).sum()
    assert_allclose(found.statistic, scores.sum() ** 2 / (scores**2).sum(), rtol=1e-7)


def test_small_sample_says_what_it_leaves_out():
    preset = grades.fit(inference={"small_sample": True})
    assert_same_fit(preset, grades.fit(inference={"covariance": "kauermann-carroll", "df": "satterthwaite"}))
    assert sum("leaves out" in note and "the family is ordinal" in note for note in preset.notes) == 3


@each_model
def test_frequency_weights_are_repeated_clusters(model):
    frame = grades.data().eval("copies = 1 + patient % 2")
    repeated = pd.concat([frame, frame.query("copies == 2").eval("patient = -patient")])
    assert_same_fit(grades.fit(frame, frequency_weights="copies", **model), grades.fit(repeated, **model))


@each_model
def test_sampling_weights_of_whole_clusters_give_the_estimates_of_repeated_ones(model):
    frame = grades.data().eval("weight = 1 + patient % 3")
    sampled, copied = (
        grades.fit(frame, **{key: "weight"}, **model) for key in ("sampling_weights", "frequency_weights")
    )
    assert_allclose(sampled.coefficients.estimate, copied.coefficients.estimate, atol=1e-7)


@each_model
def test_a_subset(model):
    condition = "patient > 5 & visit != 2"
    assert_same_fit(grades.fit(subset=condition, **model), grades.fit(grades.data().query(condition), **model))


@pytest.mark.parametrize("ordered", [False, True])
def test_a_wide_file(ordered):
    wide = grades.data().pivot(index=["patient", "active"], columns="visit", values="status").add_prefix("status")
    layout = {"time": "visit", "columns": {"status": list(wide)}}
    if ordered:
        wide = wide.astype(pd.CategoricalDtype(LEVELS, ordered=True))
    result = grades.fit(wide.reset_index(), mean={"levels": None if ordered else LEVELS}, data={"wide": layout})
    assert_same_fit(result, grades.fit())


@each_model
def test_imputations_are_pooled_by_rubins_rules(model):
    frame, rng = grades.data(), np.random.default_rng(0)
    versions = [
        frame.assign(status=frame.status.mask(frame.index % 9 == 0, rng.choice(LEVELS, 444)), m=m) for m in (1, 2, 3)
    ]
    result, fits = (
        grades.fit(pd.concat(versions), imputation="m", **model),
        [grades.fit(one, **model) for one in versions],
    )
    own = in_the_mean(result)
    estimates = np.array([one.coefficients.estimate for one in fits])
    total = np.mean([one.covariance for one in fits], axis=0) + 4 / 3 * np.cov(estimates.T)
    assert_allclose(result.coefficients.estimate, estimates.mean(axis=0), atol=1e-7)
    assert_covariance_close(result.covariance.loc[own, own], total[own][:, own])
    logits = np.mean([special.logit(one.predict()["mean"]) for one in fits], axis=0)
    assert_allclose(result.predict()["mean"], special.expit(logits), rtol=1e-6)


def with_dropout():
    """Those who are worse are likelier to leave."""
    frame = grades.data()
    before = frame.groupby("patient").grade.shift()
    leaves = np.random.default_rng(1).random(444) < before.map({1: 0.4, 2: 0.2, 3: 0.1})
    left = leaves.groupby(frame.patient).cummax()
    return frame.assign(status=frame.status.mask(left), before=before.mask(left.shift(fill_value=False)), seen=~left)


@pytest.mark.parametrize("family", ["ordinal", "nominal"])
def test_dropout_under_independence_is_weighted_maximum_likelihood(family):
    """The model of staying is saturated, so its probabilities are the shares that stayed at each earlier level."""
    frame, model = with_dropout(), {"mean": {"family": family}}
    stays = frame.groupby("before").seen.transform("mean").fillna(1)
    seen = frame.assign(weight=1 / stays.groupby(frame.patient).cumprod())[frame.seen]
    totals = seen.groupby(["active", "visit", "grade"]).weight.sum()

    def loss(beta):
        return -sum(weight * np.log(chances(model, beta, *cell[:2])[cell[2] - 1]) for cell, weight in totals.items())

    result = grades.fit(frame, dropout={"formula": "~ previous(status)"}, **model, **INDEPENDENCE)
    beta = result.coefficients.estimate.to_numpy()[in_the_mean(result)]
    assert_allclose(optimize.approx_fprime(beta, loss), 0, atol=1e-3)


@pytest.mark.parametrize("weighting", ["observation", "cluster"])
@pytest.mark.parametrize("method", ["orth", "alr"])
def test_dropout_with_two_levels_gives_the_binary_result(method, weighting):
    frame = with_dropout().assign(y=lambda rows: (1 * (rows.grade > 2)).where(rows.seen))
    keys = {"method": method, "dropout": {"formula": "~ previous(y)", "weighting": weighting}}
    ordinal, binary = (
        grades.fit(frame, mean={"formula": "y ~ active + visit", "family": family, "levels": None}, **keys).coefficients
        for family in ("ordinal", "binomial")
    )
    assert_allclose(ordinal.estimate * np.where(ordinal.block == "cutpoint", -1, 1), binary.estimate, atol=1e-7)
    assert_columns_close(ordinal.std_error, binary.std_error)


def test_a_pairs_file(orth):
    orth("check", *SAMPLE, "--set", "association={formula: ~ lag(visit)}", "--pairs", "pairs.csv")
    by_file, by_formula = (grades.fit(association=one) for one in ({"pairs": "pairs.csv"}, {"formula": "~ lag(visit)"}))
    assert_same_fit(by_file, by_formula)


def test_compare_keeps_local_and_global_odds_ratios_apart(orth):
    printed = orth("compare", *SAMPLE, "--vary", "method=orth,gee", "--no-plots").out
    lines = [line for line in printed.splitlines() if line.startswith("association")]
    assert ["any pair" in line and "2.3600" in line for line in lines] == [True, False]
    assert ["adjacent levels" in line and "1.7738" in line for line in lines] == [False, True]


def test_compare_proportional_odds_with_partial_ones(orth):
    table = orth("compare", *SAMPLE, "--vary", "nonproportional=[],[visit]", "--no-plots", "--format", "csv").table
    expected = [grades.fit(**model).coefficients.estimate for model in ({}, MODELS["orth"])]
    assert_allclose(table.estimate, np.concatenate(expected), atol=1e-6)


def test_a_batch_by_group(orth, save):
    frame, keys = grades.data(), {"mean": {"formula": "status ~ visit"}}
    frame["site"] = np.where((frame.active == 1) & (frame.status != "poor"), 2, 1)
    save("model.yaml", grades.config(**keys))
    save("data.csv", frame)
    manifest = save("batch.yaml", {"configs": "model.yaml", "files": "data.csv", "by": "site"})
    table = orth("batch", manifest, "--format", "csv", expect=1).table.set_index("group")
    assert_allclose(table.estimate["site=1"], grades.fit(frame[frame.site == 1], **keys).coefficients.estimate)
    assert 'is never "poor"' in table.message["site=2"]  # a group is never fitted with fewer levels than the rest


@pytest.mark.parametrize(
    ("settings", "direction", "plots"),
    [
        ([], "An odds ratio above 1 means higher levels of status, which runs from poor up to excellent", {"dfalpha"}),
        (["mean.family=nominal", "method=gee"], "one level of status against the reference, poor", set()),
    ],
    ids=["ordinal", "nominal"],
)
def test_the_report_and_verify(orth, save, settings, direction, plots):
    config = save("model.yaml", SAMPLE[0].read_text(encoding="utf-8"))
    printed = orth("diagnose", config, SAMPLE[1], *(word for one in settings for word in ("--set", one))).out
    assert direction in printed
    assert direction in html.unescape(Path("orth-out/report.html").read_text(encoding="utf-8"))
    drawn = {path.stem for path in Path("orth-out/plots").iterdir()}
    assert drawn & {"means", "dfbeta", "dfalpha"} == {"means", "dfbeta", *plots}
    orth("verify")
    save("model.yaml", config.read_text(encoding="utf-8").replace("[poor, good,", "[good, poor,"))
    assert "levels" in orth("verify", expect=1).out


@pytest.mark.parametrize(
    ("link", "words"), [("probit", "A positive estimate"), ("cloglog", "An inverse hazard ratio above 1")]
)
def test_the_direction_under_the_other_links(orth, link, words):
    assert f"{words} means higher levels of status" in orth("fit", *SAMPLE, "--set", f"mean.link={link}").out


def small_study(rng):
    """A random config, with a few clusters of random data."""

    def pick(*options):
        return options[rng.integers(len(options))]

    clusters, size = pick(4, 12, 30, 30), pick(2, 3, 5)
    cluster, time = np.divmod(np.arange(clusters * size), size)
    x = rng.normal(size=len(time))
    latent = pick(0, 1) * x + pick(0, 1, 3) * rng.normal(size=clusters)[cluster] + rng.logistic(size=len(time))
    frame = pd.DataFrame(
        {"id": cluster, "t": time, "x": x, "arm": cluster % 2, "y": pd.qcut(latent, pick(2, 3, 5), False)}
    )
    family, method = pick(*(("ordinal", one) for one in ("orth", "orth", "alr", "gee", "frailty")), ("nominal", "gee"))
    mean = {"formula": "y ~ x + arm", "family": family}
    if family == "ordinal" and method != "frailty":
        mean |= {"link": pick("logit", "probit", "cloglog"), "nonproportional": pick([], [], ["arm"])}
    structures = ["exchangeable", "independence", *(["toeplitz", "unstructured", "ar1"] if method != "gee" else [])]
    inference = {"covariance": pick("robust", "model", "kauermann-carroll", "mancl-derouen", "fay-graubard")}
    config = {"cluster": "id", "time": "t", "mean": mean, "method": method, "inference": inference}
    return config | {"association": {"structure": pick(*structures)}}, frame[rng.random(len(frame)) > 0.1]


def test_a_small_study_ends_in_a_fit_or_a_clear_error():
    fitted = 0
    for seed in range(30):
        try:
            result = orthcli.fit(*small_study(np.random.default_rng(seed)))
        except orthcli.OrthError:
            continue
        fitted += 1
        assert np.isfinite(result.coefficients.estimate).all()
        assert_allclose(result.predict().groupby("row")["mean"].sum(), 1)
    assert fitted >= 20
