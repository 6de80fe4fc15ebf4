"""Warnings that must agree with one another, and whose advice must work."""

import re

import numpy as np
import pandas as pd
import pytest

import orthcli
from tests.pairings.features import FEATURES, FEW


def warnings(feature, keys=None):
    result = orthcli.fit(*FEATURES[feature](FEW).where(keys).as_given())
    return dict(zip(result.warning_codes, result.warnings, strict=True))


@pytest.mark.parametrize(
    ("feature", "keys"),
    [
        ("plain", {}),
        ("bootstrap", {}),
        ("inverse-size", {"inference.df": "clusters"}),
        ("plain", {"inference.df": "normal", "inference.covariance": "robust"}),
        ("mancl-derouen", {"inference.association_interval": "wald"}),
    ],
)
def test_the_advice_for_few_clusters_ends_the_warning(feature, keys):
    remedy = warnings(feature, keys)["few-clusters"].partition("small_sample: true}")[2]
    removed = {f"inference.{key}": None for key in re.findall("covariance|df|association_interval", remedy)}
    assert not warnings(feature, keys | removed | {"inference.small_sample": True, "inference.replicates": None})


@pytest.mark.parametrize("keys", [{}, {"inference.small_sample": True}, {"inference.df": "clusters"}])
@pytest.mark.parametrize("structure", ["independence", "exchangeable"])
def test_strata_keep_the_warning_of_few_clusters(keys, structure):
    warning = warnings("strata", keys | {"association.structure": structure})["few-clusters"]
    assert "No corrected sandwich is derived for strata" in warning
    assert ("small_sample" in warning) == (not keys)
    assert ("association" in warning) == (structure == "exchangeable")


def test_an_association_with_no_interval_is_not_said_to_have_a_narrow_one():
    found = warnings("frailty-ml")
    assert "on-boundary" in found
    assert "association" not in found["few-clusters"]


def test_a_model_based_covariance_is_warned_of_only_where_the_sandwich_stands_in():
    assert "few-clusters" not in warnings("model")
    assert "for the association are too narrow" in warnings("gee", {"inference.covariance": "model"})["few-clusters"]


def counts_fit(spread, **keys):
    """Counts whose variance is about 1 + 4·spread² times their mean."""
    rng = np.random.default_rng(1)
    rate = 4 * rng.gamma(1 / spread**2, spread**2, 600) * np.repeat(rng.uniform(0.8, 1.2, 200), 3)
    rows = pd.DataFrame({"id": np.repeat(range(200), 3), "y": rng.poisson(rate)})
    return orthcli.fit(
        {"cluster": "id", "mean": {"formula": "y ~ 1", "family": "poisson"}, "method": "yan-fine"} | keys, rows
    )


@pytest.mark.parametrize(("spread", "fixed"), [(0.7, 1), (0.01, 3)])
def test_a_fixed_scale_that_the_residuals_belie_multiplies_the_correlation(spread, fixed):
    held, free = counts_fit(spread, scale={"fixed": fixed}), counts_fit(spread)
    assert (held.warning_codes, free.warning_codes) == (["fixed-scale-is-off"], [])
    times = held.intracluster_correlation.estimate.item() / free.intracluster_correlation.estimate.item()
    assert f"about {times:.3g} times" in held.warnings[0]


@pytest.mark.parametrize(
    ("spread", "keys"),
    [
        (0.01, {"scale": {"fixed": 1}}),
        (0.7, {"scale": {"fixed": "initial"}}),
        (0.7, {"scale": {"fixed": 1}, "association": {"structure": "independence"}}),
    ],
)
def test_a_fixed_scale_that_is_right_or_harmless_has_no_warning(spread, keys):
    assert counts_fit(spread, **keys).warnings == []
