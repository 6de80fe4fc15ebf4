"""The product structure: against the oracle, against the structures that it holds, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import orthcli
from orthcli.config.document import open_document
from orthcli.errors import EstimationError, InputError
from orthcli.large_clusters import tree
from orthcli.output.report.methods_text import MethodsText
from orthcli.output.tables.design import check_tables
from orthcli.simulation.simulate import Simulator
from tests.oracle.compare import assert_everything, assert_same_fit, assert_same_numbers, block
from tests.oracle.few_clusters import BiasCorrected
from tests.oracle.solution import Solution
from tests.oracle.studies import configure, households, name

ROLES = {"within": "role"}
NAMED = ROLES | {"between": "unstructured"}


def product(method="yan-fine", family="gaussian", association=None, **keys):
    return configure(method, {"structure": "product"} | (association or {}), family, **keys)


def wedge(seed, sites=12, trials=200, sd=0.5, decay=0.7):
    """The totals of a stepped wedge of four periods."""
    rng, lags = np.random.default_rng(seed), np.abs(np.arange(4) - np.arange(4)[:, None])
    effects = sd * rng.multivariate_normal(np.zeros(4), decay**lags, sites).ravel()
    frame = pd.DataFrame({"id": np.repeat(np.arange(sites), 4), "time": np.tile(np.arange(4), sites)})
    frame = frame.assign(arm=1 * (frame.time > frame.id % 3), n=rng.poisson(trials, len(frame)))
    return frame.assign(y=rng.binomial(frame.n, expit(effects + 0.3 * frame.arm - 1)))


def of_totals(method="prentice", association=None):
    return product(method, "binomial", association, mean={"formula": "y ~ arm", "trials": "n"}, weights=False)


@pytest.mark.parametrize(
    "config",
    [
        product("yan-fine", "gaussian", NAMED | {"over_time": "markov"}, scale={"formula": "~ arm"}),
        product("yan-fine", "poisson", {"over_time": "toeplitz"}, precision_weights="looks"),
        product("yan-fine", "gamma", ROLES | {"over_time": "exchangeable"}),
        product("prentice", "binomial"),
        product("alr", "binomial", ROLES | {"over_time": "unstructured"}),
        product("orth", "binomial", NAMED),
    ],
    ids=name,
)
def test_against_the_oracle(config):
    assert_everything(orthcli.fit(config, households()), config, households(), rows=[(0, 0), (3, 2), (7, 1)])


def test_against_geepack():
    """geepack 1.3.9's geeglm at a fixed correlation, alternated with R's nls on the products of its residuals."""
    result = orthcli.fit(product(association=ROLES | {"over_time": "markov"}, weights=False), households())
    estimates = [4.5755858915, 0.3809293874, 0.3320514745, 0.2711496216, 0.7318019258, 1.9989321580]
    assert_allclose(result.coefficients.estimate, estimates, rtol=1e-6)
    assert_allclose(block(result, "mean", "std_error"), [0.1842480785, 0.0941718834, 0.2688252828], rtol=1e-6)


def test_under_precision_weights_the_advice_names_a_method_that_takes_it():
    config = product(precision_weights="looks")
    assert any(str(one).endswith("use method: qls.") for one in orthcli.fit(config, households()).warnings)
    orthcli.fit(config | {"method": "qls"}, households())


def test_a_warning_says_where_lambda_takes_the_estimate_far_from_the_pairs():
    def is_warned(config, frame):
        return any("Use lambda: 0" in str(one) for one in orthcli.fit(config, frame).warnings)

    large = wedge(1, sites=40, trials=2000, sd=0.6)
    assert is_warned(of_totals("orth"), large)
    assert not is_warned(of_totals("orth") | {"lambda": 0}, large)
    assert not is_warned(product("orth", "binomial", NAMED), households())


@pytest.mark.parametrize("method", ["gee", "yan-fine", "orth"])
def test_penalized_counts_are_not_sent_to_another_method(method):
    with pytest.raises(InputError, match=r"no method has both .* Use another structure with method: gee, or remove"):
        orthcli.fit(product(method, "poisson", mean={"penalty": "firth"}), households())


def test_bands_are_refused_for_the_factor_over_time():
    with pytest.raises(InputError, match="over_time: toeplitz has every band"):
        orthcli.fit(product(association={"over_time": "toeplitz", "bands": 1}), households())


def test_check_names_the_pairs_that_it_counts():
    rows = households()
    pairs = rows.merge(rows, on="id")
    table = check_tables(orthcli.fit(product(association=ROLES, weights=False), rows).design)[-1]
    assert [list(row) for row in table.rows] == [
        ["different role, any time", f"{(pairs.role_x != pairs.role_y).sum() // 2:,}"],
        ["any role, different time", f"{(pairs.time_x != pairs.time_y).sum() // 2:,}"],
    ]


def test_simulated_subgroups_can_be_named_members():
    association = {"structure": "product", "within": "subgroup", "between": "unstructured"}
    model = {"mean": {"formula": "y ~ 1", "family": "gaussian"}, "association": association}
    parameters = {"mean": [0], "association": [0.1, 0.3, 0.5, 0.6]}
    design = {"clusters": 600, "subgroups": 3, "size": 2}
    rows = Simulator(open_document({"seed": 1, "design": design, "model": model, "parameters": parameters})).data()
    result = orthcli.fit(model | {"cluster": "cluster", "time": "time", "method": "yan-fine"}, rows)
    assert_allclose(block(result, "association"), parameters["association"], atol=0.08)


def test_qls_against_the_oracle():
    config, frame = product("qls", "gaussian", ROLES), households().query("id <= 15")
    assert_everything(orthcli.fit(config, frame), config, frame, rows=[(0, 0)])


@pytest.mark.parametrize("correction", ["curvature", "maee"])
def test_a_bias_correction_against_the_oracle(correction):
    config = product("orth", "binomial", ROLES, bias_correction=correction)
    estimates = orthcli.fit(config, households()).coefficients.estimate.to_numpy()
    assert_allclose(Solution(BiasCorrected(config, households(), 2), estimates).step, 0, atol=1e-7)


@pytest.mark.parametrize("method", ["orth", "prentice", "yan-fine"])
def test_totals_with_one_factor_for_any_lag_are_a_nested_model(method):
    crossed = orthcli.fit(of_totals(method, {"over_time": "exchangeable"}), wedge(1))
    nested = {"association": {"structure": "nested", "within": "time", "link": "correlation"}}
    other = orthcli.fit(of_totals(method) | nested, wedge(1))
    columns = ["pairs", "estimate", "conf_low", "conf_high"]
    assert crossed.associations.label.tolist() == ["same time", "different time"]
    assert_allclose(crossed.associations[columns], other.associations[columns][::-1], rtol=1e-6)
    assert_allclose(block(crossed, "mean", "std_error"), block(other, "mean", "std_error"), rtol=1e-7)


@pytest.mark.parametrize("over_time", ["ar1", "markov"])
def test_members_seen_once_are_the_rows_themselves(over_time):
    frame = households().assign(person=np.arange(len(households())), time=lambda own: 1000 * own.time)
    one, other = (
        orthcli.fit(product(association={"over_time": over_time} | within), frame)
        for within in ({}, {"within": "person"})
    )
    assert_same_fit(one, other)
    assert_same_numbers(one.associations, other.associations)


def test_the_parameters_and_the_kinds_of_pair_are_named():
    frame = households().assign(role=lambda own: pd.Categorical(own.role, ["mother", "child", "father"]))
    result = orthcli.fit(product(association=NAMED | {"over_time": "toeplitz"}), frame)
    terms = ["between[mother–child]", "between[mother–father]", "between[child–father]", "steps[1]", "steps[2]"]
    assert block(result, "association", "term").tolist() == terms
    assert block(result, "association", "label")[0] == "roles mother and child, same time"
    assert result.tests.query("block == 'association'").df.tolist() == [3, 2]
    kinds, alpha = result.associations.set_index("label").estimate, block(result, "association")
    assert kinds["same role, 2 steps apart"] == pytest.approx(alpha[4])
    assert kinds["roles mother and father, same time"] == pytest.approx(alpha[1])
    assert kinds["roles child and father, 1 step apart"] == pytest.approx(alpha[2] * alpha[3])
    assert result.associations.pairs.sum() == result.design.counts.pairs


def test_a_markov_factor_has_the_unit_of_time_and_no_other_parameter_does():
    config = product(association=ROLES | {"over_time": "markov"})
    years, months = (orthcli.fit(config, households().assign(time=households().time * unit)) for unit in (1, 12))
    for column in ("estimate", "conf_low", "conf_high"):
        assert_allclose(block(months, "association", column) ** [1, 12], block(years, "association", column))
    assert_same_numbers(years.associations, months.associations)
    kinds = years.associations.set_index("label")
    assert kinds.conf_low["same role, 2 apart in time"] == pytest.approx(
        block(years, "association", "conf_low")[1] ** 2
    )
    other = kinds.loc["different role, 2 apart in time"]
    assert other.conf_high - other.estimate == pytest.approx(other.estimate - other.conf_low)
    started = config | {"solver": {"start": {"association": block(months, "association").tolist()}}}
    assert_same_fit(orthcli.fit(started, households().assign(time=households().time * 12)), months, 1e-6)


def test_a_factor_is_cut_at_1_only_where_it_is_a_correlation():
    wide = {"inference": {"df": 0.5}}
    of_members = orthcli.fit(product(association=ROLES) | wide, households())
    assert block(of_members, "association", "conf_high").tolist() == [1, 1]
    assert of_members.associations.set_index("label").conf_low["same role, 2 steps apart"] == 0
    between, decay = block(orthcli.fit(product() | wide, households()), "association", "conf_high")
    assert between == 1
    assert decay > 1


def test_a_large_cluster_is_interpolated_exactly(monkeypatch):
    rng, totals = np.random.default_rng(1), wedge(2, trials=15, sd=1).query("time < 2")
    totals = totals.assign(**{key: totals[key] * np.where(totals.id == 0, 25, 1) for key in ("n", "y")})
    frame = totals.loc[totals.index.repeat(totals.n)]
    frame = frame.assign(y=1 * (frame.groupby(level=0).cumcount() < frame.y), x=rng.uniform(size=len(frame)))
    config = product("prentice", "binomial", mean={"formula": "y ~ x"}, weights=False)
    fast = orthcli.fit(config, frame)
    monkeypatch.setattr(tree, "SMALLEST_CLUSTER", 10**6)
    dense = orthcli.fit(config, frame)
    assert [one.design.blocks.any(lambda own: own.kinds is not None) for one in (fast, dense)] == [True, False]
    assert_same_fit(fast, dense)
    assert_same_numbers(fast.association_fit, dense.association_fit)


@pytest.mark.parametrize(("seed", "decay", "side"), [(0, 0.7, None), (2, 1.0, "above 1"), (0, -0.6, "below 0")])
def test_a_decay_outside_0_to_1_draws_a_warning(seed, decay, side):
    result = orthcli.fit(of_totals(), wedge(seed, trials=8, sd=1, decay=decay))
    found = [str(warning) for warning in result.warnings if "fading" in str(warning)]
    assert [side in text for text in found] == [True] * bool(side)
    assert (0 <= block(result, "association")[1] <= 1) == (side is None)


@pytest.mark.parametrize(
    ("frame", "over_time", "cause", "advice"),
    [
        (wedge(1, trials=5000, decay=1.0), "ar1", "no decay", {"structure": "product", "over_time": "exchangeable"}),
        (wedge(1, trials=20, sd=0), "toeplitz", "is near 0", {"structure": "nested", "within": "time"}),
        (wedge(0, decay=-0.6), "markov", "no positive serial", {"structure": "product", "over_time": "ar1"}),
    ],
    ids=["no decay", "no correlation", "negative markov"],
)
def test_a_failure_names_its_cause_and_the_advice_works(frame, over_time, cause, advice):
    with pytest.raises(EstimationError, match=cause) as failure:
        orthcli.fit(of_totals(association={"over_time": over_time}), frame)
    assert ": ".join([*advice.items()][-1]) in str(failure.value)
    orthcli.fit(of_totals() | {"association": advice}, frame)


@pytest.mark.parametrize(
    ("association", "rows", "message"),
    [
        (ROLES, "time == 1", 'do not determine "ar1": no cluster has two values of "time"'),
        ({"over_time": "toeplitz"}, "time == 1", "do not determine over_time"),
        (ROLES, "role == 'child'", 'do not determine "between": no cluster has two values of "role"'),
        (NAMED, "role == 'child'", "do not determine between"),
        (
            NAMED,
            "role == 'mother' or (role == 'child') == (arm == 0)",
            r'determine "between\[child–father\]"',
        ),
        (
            ROLES | {"over_time": "toeplitz"},
            "time == 3 or (time == 1) == (arm == 0)",
            r'determine "steps\[2\]"',
        ),
        ({"over_time": "exchangeable"}, "role == 'child'", 'only products of "between" and "over_time"'),
        ({}, "role == 'child' and time < 4", 'only products of "between" and "ar1"'),
    ],
)
def test_a_parameter_that_the_data_do_not_determine_is_named(association, rows, message):
    with pytest.raises(InputError, match=message):
        orthcli.fit(product(association=association), households().query(rows))


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (product("gee"), "method gee has no estimator for that. Use method: yan-fine or qls"),
        (product("orth", "binomial", link="log-odds-ratio"), "takes only correlation"),
        (product("orth", "binomial", inference={"association_interval": "score"}), "which product is not"),
        (product(association={"between": "unstructured"}), "Add within"),
        (product(time=None), "Add time"),
        (product(association={"within": "arm"}), 'needs each time once for each "arm"'),
        (product(association={"within": "x", "between": "unstructured"}), "must mean the same in every cluster"),
        (configure("yan-fine", {"structure": "ar1", "over_time": "ar1"}), "is for structure product"),
    ],
)
def test_what_it_cannot_fit_is_refused(config, message):
    with pytest.raises(InputError, match=message):
        orthcli.fit(config, households())


@pytest.mark.parametrize(
    ("association", "cited"),
    [({}, ["Galecki", "Kasza"]), (ROLES, ["Galecki", "Li F"]), (NAMED, ["Galecki"])],
    ids=["exponential", "proportional", "named"],
)
def test_the_methods_paragraph_cites_the_model_that_was_fitted(association, cited):
    references = MethodsText(orthcli.fit(product(association=association), households())).references
    assert [one for one in ("Galecki", "Kasza", "Li F") if any(text.startswith(one) for text in references)] == cited


MEAN = {"formula": "y ~ time", "family": "gaussian"}


def test_a_study_recovers_a_product_and_knows_which_analyses_have_its_truth(orth, save):
    rows = {"cluster": "cluster", "time": "time", "method": "yan-fine", "association": {"structure": "product"}}
    study = {
        "seed": 1,
        "design": {"clusters": 1500, "subgroups": 2, "times": [0, 1, 2]},
        "model": {"mean": MEAN, "association": {"structure": "product", "within": "subgroup"}},
        "parameters": {"mean": [0, 1], "association": [0.4, 0.7]},
        "replicates": 2,
        "analyses": {"true": {}, "no members": save("rows.yaml", rows | {"mean": MEAN}).name},
    }
    orth("simulate", save("study.yaml", study), "-o", "out")
    lines = pd.read_csv("out/study.csv", dtype={"analysis": str}).query("block == 'association'").set_index("analysis")
    assert lines.truth["true"].tolist() == [0.4, 0.7]
    assert_allclose(lines.average["true"], [0.4, 0.7], atol=0.03)
    assert lines.truth["no members"].isna().all()


def test_a_working_product_that_is_true_loses_no_efficiency(orth, save):
    markov = NAMED | {"structure": "product", "over_time": "markov"}
    config = {
        "model": {"mean": MEAN, "cluster": "id", "time": "time", "association": markov},
        "parameters": {"association": [0.3, 0.4, 0.1, 0.9]},
        "working": [markov, {"structure": "product"}],
    }
    frame = households().assign(time=households().time * 3)
    table = orth("efficiency", save("config.yaml", config), save("data.csv", frame), "--format", "csv").table
    assert table.limit[0] == "0.30000, 0.40000, 0.10000, 0.90000"
    assert_allclose(table.efficiency[:2], 1)
    assert (table.efficiency[2:] < 0.999).all()
