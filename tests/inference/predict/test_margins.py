"""Margins, and whom they describe: a survey's weighted population, and everyone who began a study with dropout."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import orthcli
from orthcli import InputError
from tests import samples
from tests.oracle.compare import block

INDEPENDENCE = {"method": "gee", "association": {"structure": "independence"}}


def households():
    """The old weigh four times what the young do, and are at more risk. So an unweighted average is far too low."""
    row = np.arange(60)
    old = (row % 3 == 0).astype(int)
    ill = np.where(old, row % 7 > 1, row % 7 > 4).astype(int)
    return pd.DataFrame({"home": row // 2, "old": old, "smokes": row % 5 // 3, "ill": ill, "weight": 1 + 3 * old})


SURVEY = {"cluster": "home", "sampling_weights": "weight", "mean": {"formula": "ill ~ smokes + old"}, **INDEPENDENCE}


def test_the_overall_margin_of_a_survey_is_its_weighted_share():
    data = households()
    margin = orthcli.fit(SURVEY, data).margins().estimate
    # The intercept's equation makes the weighted residuals add up to zero.
    assert_allclose(margin, np.average(data.ill, weights=data.weight), rtol=1e-7)


def test_the_margins_of_a_survey_are_those_of_r():
    """R's survey 4.1.1 gave the numbers, for households() as d:

    design <- svydesign(~home, weights = ~weight, data = d)
    margins <- svypredmeans(svyglm(ill ~ old, design, family = quasibinomial), ~factor(smokes))
    """
    margins = orthcli.fit(SURVEY, households()).margins({"smokes": [0, 1]})
    means = margins[margins.quantity == "mean"]
    assert_allclose(means.estimate, [0.43055556, 0.72916667], rtol=1e-6)


def test_inverse_size_weights_give_the_average_of_the_clusters_shares():
    teeth = pd.DataFrame(
        {
            "patient": [1, 1, 2, 2, 3, 3, 3, 3, 4, 4, 4, 4, 4],
            "decayed": [1, 1, 1, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0],
            "molar": [1, 1, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0, 1],
        }
    )
    config = {"cluster": "patient", "sampling_weights": "inverse-size", "mean": {"formula": "decayed ~ molar"}}
    margin = orthcli.fit(config | INDEPENDENCE, teeth).margins().estimate
    assert_allclose(margin, (1 + 1 / 2 + 1 / 4 + 0) / 4, rtol=1e-7)


def trial():
    """Forty people with two planned visits. Of the 20 frail, 5 come back; of the 20 others, 16 do."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"person": np.repeat(np.arange(40), 2), "visit": np.tile([0, 1], 40)})
    data["frail"] = (data.person < 20).astype(int)
    data["dose"] = rng.normal(data.visit, 1)  # it varies freely, so that of a missed visit cannot be filled in
    data["ill"] = rng.binomial(1, expit(2 * data.frail + data.visit - 1.5))
    returns = (data.person < 5) | (data.person >= 24)
    return data, (data.visit == 0) | returns


def fit_with_dropout(formula, weighting, data):
    dropout = {"formula": "~ frail", "weighting": weighting}
    config = {"cluster": "person", "time": "visit", "mean": {"formula": formula}, "dropout": dropout}
    result = orthcli.fit(config | INDEPENDENCE, data)
    return result, result.coefficients.query("block == 'mean'").set_index("term").estimate


@pytest.mark.parametrize("weighting", ["observation", "cluster"])
def test_under_dropout_a_margin_averages_over_every_planned_visit(weighting):
    planned, seen = trial()
    result, beta = fit_with_dropout("ill ~ frail + visit", weighting, planned[seen])
    risks = expit(beta["Intercept"] + beta["frail"] * planned.frail + beta["visit"] * planned.visit)
    assert_allclose(result.margins().estimate, risks.mean(), rtol=1e-7)


def test_where_missed_visits_are_unknown_those_who_stayed_stand_for_those_who_left():
    planned, seen = trial()
    data = planned[seen]
    result, beta = fit_with_dropout("ill ~ frail + dose", "cluster", data)
    risks = expit(beta["Intercept"] + beta["frail"] * data.frail + beta["dose"] * data.dose)
    # The dropout model is saturated, so its chances are the observed shares.
    chance_of_return = np.where(data.frail, 5 / 20, 16 / 20)
    weights = np.where(data.visit == 0, 1, 1 / chance_of_return)
    assert_allclose(result.margins().estimate, np.average(risks, weights=weights), rtol=1e-7)


def test_margins_by_the_delta_method():
    result, frame = samples.fit("six_cities"), samples.data("six_cities")
    beta, covariance = block(result, "mean"), result.covariance.to_numpy()[:3, :3]

    def quantities(b):
        low, high = (expit(b[0] + b[1] * frame.age + b[2] * smoke).mean() for smoke in (0, 1))
        return np.array([low, high, high - low, high / low])

    slopes = np.array([(quantities(beta + step) - quantities(beta - step)) / 2e-6 for step in 1e-6 * np.eye(3)])
    found = result.margins({"smoke": [0, 1]})
    assert found.quantity.tolist() == ["mean", "mean", "difference", "ratio"]
    assert_allclose(found.estimate, quantities(beta))
    assert_allclose(found.std_error, np.sqrt(np.diag(slopes.T @ covariance @ slopes)), rtol=1e-6)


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
