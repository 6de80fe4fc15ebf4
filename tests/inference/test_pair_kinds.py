"""Each kind of pair's association, and the intracluster correlations from each pair's own 2×2 table."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit

import orthcli
from tests import samples
from tests.oracle.compare import block
from tests.oracle.studies import configure, visits


def practices():
    """Forty practices, each with three doctors of two patients. Outcomes are most alike within a doctor."""
    rng = np.random.default_rng(1)
    row = np.arange(240)
    data = pd.DataFrame({"practice": row // 6, "doctor": row // 2, "old": rng.integers(2, size=240)})
    shared = rng.normal(size=40)[data.practice] + 1.5 * rng.normal(size=120)[data.doctor]
    return data.assign(y=rng.binomial(1, expit(1.5 * data.old - 1 + shared)))


def fit(formula, link="log-odds-ratio"):
    association = {"structure": "nested", "within": "doctor", "link": link}
    config = {"cluster": "practice", "mean": {"formula": formula}, "association": association, "method": "alr"}
    return orthcli.fit(config, practices())


def pairs_of(data):
    """The rows of every pair in a practice, and whether they share a doctor."""
    rows = [pair for own in data.groupby("practice").indices.values() for pair in combinations(own, 2)]
    first, second = np.transpose(rows)
    return first, second, data.doctor.to_numpy()[first] == data.doctor.to_numpy()[second]


def correlation(a, b, log_odds_ratio):
    """That of two binary outcomes with the means a and b."""

    def excess(both):
        return both * (1 - a - b + both) - np.exp(log_odds_ratio) * (a - both) * (b - both)

    both = brentq(excess, max(0, a + b - 1), min(a, b), xtol=1e-14)
    return (both - a * b) / np.sqrt(a * (1 - a) * b * (1 - b))


@pytest.mark.parametrize("link", ["log-odds-ratio", "correlation"])
def test_with_one_mean_they_are_the_observed_correlations(link):
    data = practices()
    first, second, same_doctor = pairs_of(data)
    z = ((data.y - data.y.mean()) / data.y.std(ddof=0)).to_numpy()
    products = z[first] * z[second]

    table = fit("y ~ 1", link).intracluster_correlation
    assert table.pairs.tolist() == [40 * 12, 40 * 3]
    # The design is balanced and the model saturated, so each fitted 2×2 table is the observed one.
    assert_allclose(table.estimate, [products[~same_doctor].mean(), products[same_doctor].mean()], rtol=1e-6)


def test_with_a_covariate_each_is_the_average_over_its_own_kind_of_pair():
    data, result = practices(), fit("y ~ old")
    first, second, same_doctor = pairs_of(data)
    intercept, old, any_pair, added = result.coefficients.estimate
    means = expit(intercept + old * data.old.to_numpy())
    covariance = result.covariance.to_numpy()[2:, 2:]

    for line, kind in enumerate([~same_doctor, same_doctor]):
        gradient = np.array([1, line])
        log_odds_ratio = gradient @ [any_pair, added]
        half_width = 1.959963985 * np.sqrt(gradient @ covariance @ gradient)
        expected = [
            np.mean([correlation(a, b, value) for a, b in zip(means[first[kind]], means[second[kind]], strict=True)])
            for value in (log_odds_ratio, log_odds_ratio - half_width, log_odds_ratio + half_width)
        ]
        found = result.intracluster_correlation[["estimate", "conf_low", "conf_high"]].iloc[line]
        assert_allclose(found, expected, rtol=1e-6)


def test_each_kind_of_pair():
    result = samples.fit("attitudes")
    alpha, found = block(result, "association"), result.associations
    assert_allclose(found.estimate, np.exp(np.cumsum(alpha)))
    assert found.pairs[1] == 264 * 6
    assert found.linear_std_error[1] == pytest.approx(np.sqrt(result.covariance.to_numpy()[-2:, -2:].sum()))


def test_the_intracluster_correlation_is_that_of_the_odds_ratio_at_one_mean():
    mean = {"formula": "y ~ 1"}
    odds, rho = (
        orthcli.fit(configure("alr", mean=mean, link=link), visits()) for link in ("log-odds-ratio", "correlation")
    )
    assert odds.intracluster_correlation.estimate.item() == pytest.approx(block(rho, "association")[0])
    assert (
        odds.intracluster_correlation.conf_low.item()
        < block(rho, "association")[0]
        < odds.intracluster_correlation.conf_high.item()
    )
