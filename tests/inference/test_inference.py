from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import orthcli
from orthcli import EstimationError, InputError
from tests import samples
from tests.oracle.compare import assert_covariance_close, block, oracle_at
from tests.oracle.solution import Solution, root_of
from tests.oracle.studies import configure, name, practices, visits

EVERY_METHOD = [
    configure("orth", "nested", link="kappa"),
    *(configure(method) for method in ("alr", "prentice", "lipsitz", "pairwise-likelihood", "gee2")),
    configure("gee", "toeplitz", "poisson"),
    configure("yan-fine", "~ lag(time)", "gaussian", scale={"formula": "~ arm", "link": "log"}),
    configure("qls", "ar1", "gaussian"),
    configure("frailty"),
    configure("frailty-ml"),
]


@pytest.mark.parametrize("config", EVERY_METHOD, ids=name)
def test_small_sample_corrections_against_the_oracle(config):
    oracle = oracle_at(orthcli.fit(config, visits()), config, visits())
    for kind in ("model", "kauermann-carroll", "mancl-derouen", "fay-graubard"):
        result = orthcli.fit(config | {"inference": {"covariance": kind}}, visits())
        assert_covariance_close(result.covariance, oracle.covariance(kind))


@pytest.mark.parametrize("config", EVERY_METHOD[:1] + EVERY_METHOD[6:9], ids=name)
def test_the_jackknife_is_made_of_exact_deletions(config):
    config = config | {"frequency_weights": None, "inference": {"covariance": "jackknife"}}
    result, clusters = orthcli.fit(config, visits()), visits().id.nunique()
    exact = result.diagnose("cluster", exact=clusters).exact
    changes = exact.filter(regex="^df")
    size = changes.shape[1]
    assert_covariance_close(result.covariance.iloc[:size, :size], np.cov(changes.T, ddof=0) * (clusters - 1))
    without = orthcli.fit(config | {"inference": {}}, visits()[visits().id != int(exact.cluster[0])])
    assert_allclose(changes.iloc[0], (result.coefficients.estimate - without.coefficients.estimate)[:size], atol=1e-8)


def test_the_bootstrap_is_seeded_and_near_the_sandwich():
    def errors(seed, replicates=20):
        inference = {"covariance": "bootstrap", "seed": seed, "replicates": replicates}
        return samples.fit("six_cities", inference=inference).coefficients.std_error.tolist()

    assert errors(1) == errors(1) != errors(2)
    # 200 resamples estimate a standard error to about 5%.
    assert_allclose(errors(1, 200), samples.fit("six_cities").coefficients.std_error, rtol=0.15)


def test_a_cluster_with_leverage_one_is_named():
    frame = practices().assign(arm=1 * (practices().id == 20))
    config = configure("gee", family="gaussian", weights=False)
    assert any("Cluster 20 has leverage 1" in warning for warning in orthcli.fit(config, frame).warnings)
    for kind in ("mancl-derouen", "kauermann-carroll", "jackknife"):
        with pytest.raises(EstimationError, match=r"luster 20 "):
            orthcli.fit(config | {"inference": {"covariance": kind}}, frame)


def test_t_and_f_references_reach_every_table():
    inference = {"covariance": "mancl-derouen", "df": "clusters", "level": 0.9}
    result = samples.fit("respiratory", inference=inference, tests=["age - baseline = 0.5"])
    table, covariance = result.coefficients, result.covariance.to_numpy()
    assert set(table.df) == {105}
    critical = stats.t.ppf(0.95, 105)
    assert_allclose(table.p_value, 2 * stats.t.sf(abs(table.estimate / table.std_error), 105))
    assert_allclose(table.ratio_high, np.exp(table.estimate + critical * table.std_error))
    tests, alpha = result.tests.query("test == 'wald'").set_index("hypothesis"), block(result, "association")
    chi_square = alpha @ np.linalg.solve(covariance[6:, 6:], alpha)
    assert tests.p_value["unstructured"] == pytest.approx(stats.f.sf(chi_square / 6, 6, 105))
    h = np.eye(12)[4] - np.eye(12)[5]
    assert tests.statistic["age - baseline = 0.5"] == pytest.approx(
        (h @ table.estimate - 0.5) ** 2 / (h @ covariance @ h)
    )
    rows = result.predict()
    assert_allclose(rows.conf_low, special.expit(rows.linear_predictor - critical * rows.linear_std_error))
    assert_allclose(result.associations.conf_high, block(result, "association", "ratio_high"))


def test_normal_p_values_far_in_the_tail():
    table = samples.fit("six_cities").coefficients
    assert_allclose(table.p_value, 2 * stats.norm.sf(abs(table.statistic)), rtol=1e-12)
    assert_allclose(table.conf_high, table.estimate + stats.norm.ppf(0.975) * table.std_error, rtol=1e-12)


@pytest.mark.parametrize("config", EVERY_METHOD, ids=name)
def test_a_score_test_against_the_oracle(config):
    first = orthcli.fit(config, visits())
    oracle = oracle_at(first, config, visits())
    value = float(first.coefficients.estimate[1] + 1.5 * first.coefficients.std_error[1])
    found = orthcli.fit(config | {"tests": [f"x = {value!r}"]}, visits()).written_tests
    assert found.test.tolist() == ["wald", "score"]
    assert found.statistic[0] == pytest.approx(1.5**2)

    model, theta = oracle.model, oracle.theta.copy()
    model.held, held = 1, [1, *getattr(model, "first_beta", [])[1:2]]  # both stages of qls
    theta[held] = value
    free = np.delete(np.arange(len(theta)), held)

    @cache
    def at(*values):
        point = theta.copy()
        point[free] = values
        return Solution(model, point)

    def step(values):
        return np.linalg.solve(at(*values).information[np.ix_(free, free)], at(*values).score[free])

    null = at(*root_of(step, theta[free], 1e-8))
    assert found.statistic[1] == pytest.approx(null.step[1] ** 2 / null.robust[1, 1], rel=1e-6)


def test_margins_by_the_delta_method():
    result, frame = samples.fit("six_cities"), samples.data("six_cities")
    beta, covariance = block(result, "mean"), result.covariance.to_numpy()[:3, :3]

    def quantities(b):
        low, high = (special.expit(b[0] + b[1] * frame.age + b[2] * smoke).mean() for smoke in (0, 1))
        return np.array([low, high, high - low, high / low])

    slopes = np.array([(quantities(beta + step) - quantities(beta - step)) / 2e-6 for step in 1e-6 * np.eye(3)])
    found = result.margins({"smoke": [0, 1]})
    assert found.quantity.tolist() == ["mean", "mean", "difference", "ratio"]
    assert_allclose(found.estimate, quantities(beta))
    assert_allclose(found.std_error, np.sqrt(np.diag(slopes.T @ covariance @ slopes)), rtol=1e-6)


def test_new_rows_use_the_fits_coding_and_offset():
    frame = samples.data("epilepsy").assign(arm=lambda rows: rows.progabide.map({0: "placebo", 1: "drug"}))
    result = samples.fit("epilepsy", "seizures ~ ns(age, df=3) + arm + poly(period, 2)", frame, tests=[])
    some = [200, 3]
    assert_allclose(result.predict(frame.iloc[some])["mean"], result.diagnose().observations.fitted[some])
    with pytest.raises(InputError, match=r'"Drug" in row 1 .* never saw. Did you mean "drug"'):
        result.predict(frame.assign(arm="Drug"))


def test_new_rows_need_only_the_columns_of_the_mean():
    result = samples.fit("respiratory", "outcome ~ age", data={"categorical": ["center"]})
    assert len(result.predict(samples.data("respiratory")[["age"]])) == 444
    alone = samples.fit("six_cities", "wheeze ~ 1")
    assert_allclose(alone.predict(samples.data("pigs"))["mean"], special.expit(block(alone, "mean")[0]))


def test_each_kind_of_pair():
    result = samples.fit("attitudes")
    alpha, found = block(result, "association"), result.associations
    assert_allclose(found.estimate, np.exp(np.cumsum(alpha)))
    assert found.pairs[1] == 264 * 6
    assert found.linear_std_error[1] == pytest.approx(np.sqrt(result.covariance.to_numpy()[-2:, -2:].sum()))


def test_the_observed_association_by_lag():
    result = samples.fit("six_cities")
    r = result.diagnose().observations.residual.to_numpy().reshape(-1, 4)
    expected = [(r[:, lag:] * r[:, :-lag]).mean() for lag in (1, 2, 3)]
    assert_allclose(result.association_fit.query("by == 'lag'").observed, expected)
    by_kind = samples.fit("respiratory").association_fit.query("by == 'kind'")
    assert [name[-4:-1] for name in by_kind.group] == ["1–2", "1–3", "1–4", "2–3", "2–4", "3–4"]


def test_margins_at_a_date():
    frame = samples.data("six_cities")
    frame["seen"] = np.datetime64("2020-01-01") + frame.age.to_numpy().astype("timedelta64[D]")
    by_date = samples.fit("six_cities", "wheeze ~ seen", frame).margins({"seen": ["2020-01-08", "2020-01-11"]})
    assert_allclose(by_date.estimate, samples.fit("six_cities", "wheeze ~ age").margins({"age": [7, 10]}).estimate)
    late = samples.fit("six_cities", 'wheeze ~ I(seen > "2020-01-09")', frame)
    assert_allclose(block(late, "mean"), block(samples.fit("six_cities", "wheeze ~ I(age > 8)"), "mean"))
    assert len(late.margins({"SEEN": "2020-01-08"})) == 1
    with pytest.raises(InputError, match="was a date in the fit"):
        late.predict(frame.assign(seen=43843))


def test_a_hypothesis_that_could_name_two_parameters():
    frame = samples.data("six_cities").assign(g=lambda rows: np.array(["a", "a b", "ab"])[rows.child % 3])
    with pytest.raises(InputError, match="cannot tell"):
        samples.fit("six_cities", "wheeze ~ g", frame, tests=["g[T.a b] = 0"])


@pytest.mark.parametrize(("covariance", "power"), [("robust", 0), ("kauermann-carroll", 1), ("mancl-derouen", 2)])
def test_the_observed_associations_interval_follows_the_covariance(covariance, power):
    """With K equal clusters it is the textbook interval for a mean, whose variance is over (1 − 1/K) to a power."""
    result = samples.fit("respiratory", inference={"covariance": covariance}, association={"structure": "independence"})
    r = result.diagnose().observations.residual.to_numpy().reshape(-1, 4)
    each, line = r[:, 0] * r[:, 3], result.association_fit.query("by == 'lag'").iloc[-1]
    variance = each.var() / len(each) / (1 - 1 / len(each)) ** power
    assert_allclose(line.conf_high - line.observed, stats.norm.ppf(0.975) * np.sqrt(variance))


def test_a_new_rows_category_keeps_its_spelling():
    frame = samples.data("six_cities")
    frame["code"] = np.array(["250.1", "250.10", "02", "V10"])[frame.child % 4]
    result = samples.fit("six_cities", "wheeze ~ C(code)", frame)
    for code, mean in result.predict()["mean"].groupby(frame.code).first().items():
        assert_allclose(result.predict(pd.DataFrame({"code": [code]}))["mean"], mean)
    with pytest.raises(InputError, match="never saw"):
        result.predict(pd.DataFrame({"code": ["250.100"]}))


def test_declared_categories_that_are_numbers_match_by_value():
    result = samples.fit("six_cities", "wheeze ~ age", data={"categorical": "age"})
    assert_allclose(result.predict(pd.DataFrame({"age": ["7.0"]}))["mean"], result.predict()["mean"][0])
