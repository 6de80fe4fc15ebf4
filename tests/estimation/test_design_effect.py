"""`pair_weights: design-effect`."""

import numpy as np
import pandas as pd
import pytest

import orthcli
from orthcli import InputError
from orthcli.estimation import design_effect
from orthcli.large_clusters import tree
from tests.oracle.compare import (
    assert_cluster_diagnostics,
    assert_fit,
    assert_row_diagnostics,
    assert_same_fit,
    assert_same_numbers,
    block,
    by_one_step,
)
from tests.oracle.restricted import Restricted, WeightedPairResiduals, WeightedYanFine
from tests.oracle.solution import Solution
from tests.oracle.studies import configure, dozen, name, simulate

WEIGHTS = {"pair_weights": "design-effect"}


@pytest.mark.parametrize(
    "config",
    [
        configure("orth", "nested", **WEIGHTS),
        configure("alr", link="kappa", **WEIGHTS),
        configure("prentice", "nested", weights=False, **WEIGHTS),
        configure("yan-fine", "nested", "poisson", **WEIGHTS),
        configure("yan-fine", family="gaussian", precision_weights="looks", **WEIGHTS),
    ],
    ids=name,
)
def test_against_the_oracle(config):
    result = orthcli.fit(config, dozen())
    q, theta = len(block(result, "association")), result.coefficients.estimate.to_numpy()
    kind = WeightedYanFine if config["method"] == "yan-fine" else WeightedPairResiduals
    model = kind(config | {"lambda": 0}, dozen(), q, result.solution.method.model.cell_correlation)
    assert model.rho_within == pytest.approx(Restricted(config, dozen(), q, block(result, "mean")).rho[-1], abs=1e-6)
    assert model.rho_within > 0.05
    oracle = Solution(model, theta)
    assert_fit(result, oracle)
    diagnostics = by_one_step(result)
    assert_cluster_diagnostics(diagnostics.clusters, oracle, oracle.robust)
    assert_row_diagnostics(diagnostics.observations, oracle, oracle.robust, [(2, 1), (11, 4)])
    if config["method"] == "alr":
        weights = [cluster.weight * model.pair_weights(cluster) for cluster in model.clusters]
        each = [model.rho(cluster, theta) for cluster in model.clusters]
        expected = np.average(np.concatenate(each), weights=np.concatenate(weights))
        assert result.intracluster_correlation.estimate[0] == pytest.approx(expected, rel=1e-9)
        assert result.association_fit.query("by == 'lag'").pairs.sum() == result.intracluster_correlation.pairs[0]


@pytest.mark.parametrize(
    "config", [configure("alr", "nested", link="kappa", **WEIGHTS), configure("orth", **WEIGHTS)], ids=name
)
def test_an_interpolated_cluster_has_the_same_weights(config, monkeypatch):
    frame = simulate([460] + [12, 15, 20] * 8, range(480), seed=4, shares=(0.1, 0.3, 0))
    config, frame["ward"] = config | {"time": None}, frame.ward + 2 * (frame.time < 40)  # two large wards, two small
    quick = orthcli.fit(config, frame)
    assert any(quick.design.blocks.map(lambda one: one.kinds is not None))
    monkeypatch.setattr(tree, "SMALLEST_CLUSTER", 10**6)
    dense = orthcli.fit(config, frame)
    assert_same_fit(quick, dense)
    assert_same_numbers(quick.intracluster_correlation, dense.intracluster_correlation)
    assert_same_numbers(quick.association_fit, dense.association_fit)
    assert_same_numbers(*(by_one_step(one).observations for one in (quick, dense)), 1e-6)


def giant():
    """One site of 8,000 trials with a risk of 0.8, among 30 of 100 whose correlation is 0.03."""
    rng = np.random.default_rng(5)
    n = np.array([8000] + [100] * 30)
    return pd.DataFrame({"site": range(31), "n": n, "y": rng.binomial(n, np.append(0.8, rng.beta(13, 19, 30)))})


TOTALS = {"cluster": "site", "mean": {"formula": "y ~ 1", "trials": "n"}, "method": "prentice"}


def test_a_giant_no_longer_sets_the_correlation_or_the_observed_one():
    plain, weighted = orthcli.fit(TOTALS, giant()), orthcli.fit(TOTALS | WEIGHTS, giant())
    assert block(plain, "association") > 0.4
    assert 0.03 < block(weighted, "association") < 0.06
    line = weighted.association_fit.iloc[0]
    assert line.observed == pytest.approx(line.fitted, rel=1e-6)
    assert line.conf_low < line.observed < line.conf_high < 0.12


def test_a_negative_correlation_leaves_the_pairs_equal():
    frame = pd.DataFrame({"site": range(12), "n": [20, 22] * 6, "y": [9, 11, 10, 12, 11, 10, 8, 13, 12, 9, 10, 11]})
    assert_same_numbers(
        *(orthcli.fit(TOTALS | keys, frame).covariance for keys in (WEIGHTS, {"pair_weights": "equal"}))
    )


def test_lambda_gives_way_unless_it_is_written():
    config = TOTALS | WEIGHTS | {"method": "orth"}
    assert orthcli.fit(config, giant()).summary["lambda"] == 0
    assert_same_fit(orthcli.fit(config | {"lambda": 0}, giant()), orthcli.fit(config | {"method": "alr"}, giant()))
    with pytest.raises(InputError, match="takes the place of λ"):
        orthcli.fit(config | {"lambda": "moment"}, giant())


def test_without_a_joint_solution_the_weights_come_from_the_independence_fit(monkeypatch):
    monkeypatch.setattr(design_effect, "restricted_fit", lambda *_: None)
    result = orthcli.fit(TOTALS | WEIGHTS, giant())
    assert "design-effect-fallback" in result.warning_codes
    assert 0.03 < block(result, "association") < 0.06
