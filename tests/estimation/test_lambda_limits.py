"""An estimated λ stops where the working correlation of the pair residuals would cease to be one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import orthcli
from tests.oracle import pair_correlation
from tests.oracle.clusters import split
from tests.oracle.compare import assert_covariance_close, assert_same_numbers, oracle_at
from tests.oracle.studies import configure, simulate


def one_large_cluster_among_balanced_triples():
    """In a triple with one or two events, the three pair residuals pull against each other."""
    small = simulate([3] * 60, range(3), seed=6).assign(y=lambda rows: 1 * (rows.time <= rows.id % 2))
    small.loc[small.id <= 16, "y"] = small.id % 4 // 2
    large = simulate([7], range(7), seed=7).assign(id=100, y=[0, 1, 0, 1, 0, 1, 1])
    return pd.concat([small, large], ignore_index=True)


def test_a_moment_lambda_on_its_lower_limit():
    frame, config = one_large_cluster_among_balanced_triples().assign(arm=lambda rows: rows.id % 3), configure("orth")
    frame = frame[frame.id > 8].reset_index(drop=True)
    result = orthcli.fit(config, frame)
    limit = -0.8 / (21 - 1)
    assert result.summary["lambda"] == pytest.approx(limit, rel=1e-12)
    assert any("lambda ended on its limit" in warning for warning in result.warnings)
    assert oracle_at(result, config, frame).model.estimated_lambda < limit
    oracle = oracle_at(result, config | {"lambda": limit}, frame)
    assert_allclose(oracle.step, 0, atol=1e-8)
    assert_covariance_close(result.covariance, oracle.robust)


@pytest.mark.parametrize("mode", ["moment", "two-parameter", "madsen"])
def test_clusters_of_two_leave_lambda_nothing_to_do(mode):
    frame = simulate([2] * 50 + [1] * 5, range(2), seed=8)
    result = orthcli.fit(configure("orth", lambda_=mode), frame)
    assert_same_numbers(result.coefficients, orthcli.fit(configure("alr"), frame).coefficients)
    assert not np.any(result.summary.get("lambda", 0))


def test_the_oracles_two_ways_with_a_pair_correlation_agree():
    frame = simulate([9], range(9), seed=9)
    cluster, x = split(configure("orth"), frame)[0], np.random.default_rng(1).normal(size=(36, 2))
    solvers = pair_correlation.woodbury_solve, pair_correlation.dense_solve
    assert_allclose(*(solve(cluster, 0.3, 0.1, x) for solve in solvers), rtol=1e-10)
