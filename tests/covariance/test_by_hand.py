"""Covariances of plain averages, for which each has a closed form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import orthcli


def fit_averages(data, formula="y ~ 1", *, inference, **keys):
    mean = {"formula": formula, "family": "gaussian"}
    config = {"cluster": "site", "mean": mean, "method": "gee", "association": {"structure": "independence"}}
    return orthcli.fit(config | {"inference": inference} | keys, data)


def test_the_jackknife_counts_every_copy_of_a_cluster():
    data = pd.DataFrame({"site": [1, 1, 2, 2, 3, 3], "y": [0, 2, 1, 5, 6, 10], "copies": [5, 5, 3, 3, 2, 2]})
    result = fit_averages(data, inference={"covariance": "jackknife"}, frequency_weights="copies")
    # The jackknife variance of a mean is s²/K. The K = 10 site means are five of 1, three of 3 and two of 8.
    squares = 5 * (1 - 3) ** 2 + 3 * (3 - 3) ** 2 + 2 * (8 - 3) ** 2
    assert_allclose(result.covariance.loc["mean:Intercept", "mean:Intercept"], squares / 9 / 10, rtol=1e-7)


@pytest.mark.parametrize(("rows", "leverage_used"), [(7, 0.7), (9, 0.75), (27, 0.75)])
def test_fay_and_graubard_cap_a_leverage_at_three_quarters(rows, leverage_used):
    """Fay and Graubard (2001) divide a cluster's score by √(1 − min(0.75, H))."""
    # One large site and three of a single row. A site's leverage on the mean is its share of the rows.
    large = np.arange(rows) % 3
    small = np.array([4, 5, 9])
    data = pd.DataFrame({"site": [0] * rows + [1, 2, 3], "y": [*large, *small]})
    mean, total = data.y.mean(), rows + 3
    middle = (large - mean).sum() ** 2 / (1 - leverage_used) + ((small - mean) ** 2).sum() / (1 - 1 / total)

    result = fit_averages(data, inference={"covariance": "fay-graubard"})
    assert_allclose(result.covariance.loc["mean:Intercept", "mean:Intercept"], middle / total**2, rtol=1e-7)


def test_the_bootstrap_of_means_is_near_its_exact_value():
    sites, visits, replicates = 40, 20, 300
    y = np.random.default_rng(1).normal(size=(sites, visits))
    site, visit = np.indices(y.shape)
    data = pd.DataFrame({"site": site.ravel(), "visit": visit.ravel(), "y": y.ravel()})
    inference = {"covariance": "bootstrap", "replicates": replicates, "seed": 1}
    result = fit_averages(data, "y ~ 0 + C(visit)", inference=inference)

    # Over all possible resamples, the visits' means have the covariance Σ(y − ȳ)(y − ȳ)ᵀ/K².
    exact = np.cov(y.T, ddof=0) / sites
    found = result.covariance.filter(like="mean:", axis=0).filter(like="mean:", axis=1)
    # Averaging the ratio over twenty independent directions brings its Monte Carlo error down to 1.8%.
    ratio = np.trace(np.linalg.solve(exact, found)) / visits
    monte_carlo_error = np.sqrt(2 / (replicates * visits))
    assert ratio == pytest.approx(1, abs=3 * monte_carlo_error)
