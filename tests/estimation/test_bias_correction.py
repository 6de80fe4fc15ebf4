"""The corrections of α's bias in a few clusters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import orthcli
from orthcli.errors import EstimationError, InputError
from tests.oracle import compare
from tests.oracle.compare import assert_covariance_close, assert_same_numbers, block
from tests.oracle.few_clusters import BiasCorrected, CorrectedYanFine
from tests.oracle.solution import Solution
from tests.oracle.studies import configure, dozen, name, practices, simulate, villages, visits


@pytest.mark.parametrize("correction", ["curvature", "maee"])
@pytest.mark.parametrize(
    "config",
    [
        configure("orth", "nested"),
        configure("orth", lambda_="beta-binomial", link="kappa", mean={"link": "probit"}),
        configure("orth", "~ lag(time)", lambda_="two-parameter", link="fisher-z", weights=False),
        configure("alr", mean={"link": "cloglog"}),
        configure("alr", "nested", link="tetrachoric"),
        configure("prentice", "ar1"),
    ],
    ids=name,
)
def test_a_bias_correction_against_the_oracle(config, correction):
    config = config | {"bias_correction": correction}
    frame = visits() if config["method"] == "prentice" else practices()
    result = orthcli.fit(config, frame)
    oracle = Solution(
        BiasCorrected(config, frame, len(block(result, "association"))), result.coefficients.estimate.to_numpy()
    )
    assert_allclose(oracle.step, 0, atol=1e-7)
    assert_covariance_close(result.covariance, oracle.robust, 1e-6)
    plain = orthcli.fit(config | {"bias_correction": "none"}, frame)
    assert np.abs(block(result, "association") - block(plain, "association")).max() > 1e-3


@pytest.mark.parametrize("correction", ["curvature", "maee"])
def test_a_bias_correction_ignores_the_order_of_rows(correction):
    config = configure("prentice", bias_correction=correction, time=None)
    one, other = (orthcli.fit(config, frame).coefficients for frame in (practices(), practices()[::-1]))
    assert_same_numbers(one, other, 1e-9)


@pytest.mark.parametrize(
    ("config", "study"),
    [
        (configure("yan-fine", "nested", "gaussian", scale={"formula": "~ arm + x", "link": "log"}), dozen),
        (configure("yan-fine", "~ lag(time)", "poisson", link="fisher-z", weights=False), dozen),
        (configure("yan-fine", "nested", "quasibinomial", precision_weights="looks"), dozen),
        (configure("yan-fine", "toeplitz", "gamma", precision_weights="looks"), visits),
        (configure("yan-fine", "nested", time=None), villages),
    ],
    ids=lambda one: name(one) if isinstance(one, dict) else one.__name__,
)
def test_maee_under_yan_fine_against_the_oracle(config, study):
    result = orthcli.fit(config | {"bias_correction": "maee"}, study())
    model = CorrectedYanFine(config, study(), len(block(result, "association")))
    oracle, diagnostics = Solution(model, result.coefficients.estimate.to_numpy()), compare.by_one_step(result)
    compare.assert_fit(result, oracle)
    compare.assert_cluster_diagnostics(diagnostics.clusters, oracle, oracle.robust)
    compare.assert_row_diagnostics(diagnostics.observations, oracle, oracle.robust)


def balanced(clusters=8, size=5):
    rng = np.random.default_rng(3)
    ids = np.repeat(np.arange(clusters), size)
    return pd.DataFrame(
        {"id": ids, "arm": ids % 2, "level": rng.normal(size=clusters)[ids] + rng.normal(size=len(ids))}
    )


MEASURED = configure(
    "yan-fine", family="gaussian", mean={"formula": "level ~ arm"}, weights=False, time=None, bias_correction="maee"
)


@pytest.mark.parametrize("fixed", [None, 3, "initial"])
def test_maee_gives_a_balanced_trial_the_analysis_of_variance(fixed):
    frame = balanced()
    means = frame.groupby("id")["level"].transform("mean")
    within = ((frame.level - means) ** 2).sum() / (40 - 8)
    between = (((means - frame.groupby("arm")["level"].transform("mean")) ** 2).sum() / (8 - 2) - within) / 5
    initial = ((frame.level - frame.groupby("arm")["level"].transform("mean")) ** 2).mean()
    scale = {None: between + within, 3: 3, "initial": initial}[fixed]
    result = orthcli.fit(MEASURED | ({"scale": {"fixed": fixed}} if fixed else {}), frame)
    assert_allclose(block(result, "association"), between / scale)
    assert_allclose(result.summary["scale"] if fixed else block(result, "scale"), scale)


def test_the_advice_under_yan_fine_names_a_correction_that_it_takes():
    with pytest.raises(InputError, match=r"not yan-fine.*use maee"):
        orthcli.fit(MEASURED | {"bias_correction": "curvature"}, balanced())
    lone = balanced().assign(arm=lambda frame: (frame.id == 3).astype(int))
    with pytest.raises(EstimationError, match=r"in cluster 3\. Use bias_correction: none"):
        orthcli.fit(MEASURED, lone)
    orthcli.fit(MEASURED | {"bias_correction": "none"}, lone)


def test_maee_leaves_the_error_of_a_high_correlation_about_as_it_was():
    """The scale's variance cancels only if L has the corrected products too."""
    frame = simulate([3] * 8, range(3), seed=1, shares=(0.995, 0, 0))
    config = configure("yan-fine", family="gaussian", mean={"formula": "level ~ 1"}, weights=False)
    plain, corrected = (orthcli.fit(config | {"bias_correction": name}, frame) for name in ("none", "maee"))
    assert 0.8 < block(corrected, "association", "std_error") / block(plain, "association", "std_error") < 1
