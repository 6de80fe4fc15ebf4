"""The frailty model: its early stop, its boundary, and its full likelihood."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import orthcli
from tests.oracle.compare import assert_covariance_close, block, oracle_at
from tests.oracle.derivatives import differences
from tests.oracle.frailty_likelihood import exchangeable_log_likelihood
from tests.oracle.solution import Solution, model_for
from tests.oracle.studies import configure, name, simulate, visits

ROOT = 1e-7  # of a constraint: at or below this it is active


def patterns(counts):
    """One weighted cluster for each response pattern of three visits, from 000 to 111."""
    rows = [
        {"id": number, "time": time, "y": y, "copies": count}
        for number, (ys, count) in enumerate(zip(product([0, 1], repeat=3), counts, strict=True))
        for time, y in enumerate(ys)
    ]
    return pd.DataFrame(rows)


def constraints(model, theta):
    """Every distinct ζ and 1 − ζ, and the least eigenvalue of √ζ in any cluster. None may be negative."""
    zetas = np.concatenate([model.zeta(cluster, theta) for cluster in model.clusters])
    roots = [cluster.matrix(np.sqrt(np.abs(model.zeta(cluster, theta))), 1.0) for cluster in model.clusters]
    return zetas, min(np.linalg.eigvalsh(root)[0] for root in roots)


def assert_on_boundary(config, frame, limits):
    """Karush, Kuhn and Tucker: the score is a nonnegative combination of the active limits' outward normals."""
    result = orthcli.fit(config, frame)
    model = model_for(config, frame, len(block(result, "association")))
    theta = model.complete(result.coefficients.estimate.to_numpy())
    zetas, eigenvalue = constraints(model, theta)
    assert -1e-9 <= zetas.min() <= zetas.max() <= 1 + 1e-9
    assert eigenvalue > -1e-7
    assert_allclose(limits(theta[model.alpha]), 0, atol=ROOT)
    normals = differences(lambda point: np.array(limits(point[model.alpha])), theta, 1e-6)

    # The likelihood's slope in ζ is a limit at 0, so it is taken just inside.
    inside = theta + 1e-13 * (np.abs(theta) < 1e-13)
    score_of = getattr(model, "score", lambda cluster, point: model.terms(cluster, point)[0])
    multipliers, distance = optimize.nnls(-normals.T, model.total(lambda cluster: score_of(cluster, inside)))
    assert distance < 1e-6 * multipliers.max()
    assert multipliers.min() > 0

    held = np.abs(normals).max(axis=0) > 1e-6
    assert result.summary["boundary"] == result.coefficients.term[held].tolist()
    assert result.coefficients.loc[held, ["std_error", "p_value", "conf_low", "conf_high"]].isna().all(axis=None)
    assert any("on the boundary" in warning for warning in result.warnings)
    if config["method"] == "frailty":
        oracle, free = oracle_at(result, config, frame), np.ix_(~held, ~held)
        along = oracle.sandwich(oracle.scores, linalg.null_space(normals))
        assert_covariance_close(result.covariance.to_numpy()[free], along[free])


@pytest.mark.parametrize("method", ["frailty", "frailty-ml"])
class TestBoundary:
    def test_no_association(self, method):
        frame = patterns([5, 12, 14, 11, 13, 10, 12, 6])
        config = configure(method, mean={"formula": "y ~ time"})
        assert_on_boundary(config, frame, lambda alpha: [alpha[0]])

    def test_more_association_than_frailties_can_give(self, method):
        frame = patterns([50, 3, 2, 4, 3, 2, 4, 45])
        config = configure(method, mean={"formula": "y ~ time"})
        assert_on_boundary(config, frame, lambda alpha: [1 - alpha[0]])

    def test_nested_parts_that_sum_to_one(self, method):
        frame = patterns([40, 25, 3, 4, 4, 2, 25, 38]).assign(ward=lambda rows: rows.time // 2)
        config = configure(method, "nested", mean={"formula": "y ~ time"})
        assert_on_boundary(config, frame, lambda alpha: [1 - alpha.sum()])

    def test_toeplitz_roots_must_form_a_correlation_matrix(self, method):
        frame = patterns([50, 40, 12, 40, 40, 12, 40, 50])
        config = configure(method, "toeplitz", mean={"formula": "y ~ time"})
        assert_on_boundary(config, frame, lambda alpha: [np.linalg.det(linalg.toeplitz(np.sqrt([1, *alpha])))])

    def test_unstructured_roots_must_form_a_correlation_matrix(self, method):
        def determinant(alpha):
            return [1 + 2 * np.sqrt(alpha.prod()) - alpha.sum()]

        config = configure(method, "unstructured", mean={"formula": "y ~ time"})
        assert_on_boundary(config, patterns([52, 43, 15, 36, 35, 14, 42, 50]), determinant)


def test_four_steps_are_beta_alpha_beta_alpha():
    config = configure("frailty", steps="four", solver={"tolerance": 1e-11, "start": {"association": [0.2]}})
    frame = simulate([2, 3, 4, 5, 6] * 3, range(6), seed=16, shares=(0.3, 0, 0))
    model, theta = model_for(config, frame, 1), np.array([0, 0, 0, 0.2])
    for part in [model.beta, model.alpha] * 2:
        step = 1
        while np.abs(step).max() > 1e-10:
            oracle = Solution(model, theta)
            step = np.linalg.solve(oracle.information[np.ix_(part, part)], oracle.score[part])
            theta[part] += step
    result = orthcli.fit(config, frame)
    assert_allclose(result.coefficients.estimate, theta, atol=1e-8)
    assert_covariance_close(result.covariance, oracle.robust)
    assert np.abs(oracle.step).max() > 1e-6  # so a full solution would not have passed


@pytest.mark.parametrize(
    "config", [configure("frailty-ml", structure) for structure in ("exchangeable", "markov", "independence")], ids=name
)
def test_the_log_likelihood_is_that_of_the_determinants(config):
    result = orthcli.fit(config, visits())
    model, theta = model_for(config, visits(), len(block(result, "association"))), result.coefficients.estimate
    expected = model.total(lambda cluster: model.log_likelihood(cluster, theta.to_numpy()))
    assert result.summary["log_likelihood"] == pytest.approx(expected, rel=1e-10)


def test_nested_likelihood_with_up_to_nine_rows():
    frame, config = simulate([5, 6, 7, 8, 9] * 3, range(9), 19, (0.12, 0.15, 0)), configure("frailty-ml", "nested")
    result = orthcli.fit(config, frame)
    model, theta = model_for(config, frame, 2), result.coefficients.estimate.to_numpy()
    assert result.summary["boundary"] == []
    assert_allclose(model.total(lambda cluster: model.score(cluster, theta)), 0, atol=1e-6)


@pytest.mark.parametrize(("share", "slope"), [(0.05, 0.3), (0.25, 2.0)])
def test_the_exchangeable_integral_in_large_clusters(share, slope):
    frame = simulate([3, 30, 60, 120, 250, 400, 900], range(900), seed=16, shares=(share, 0, 0), slope=slope)
    config = configure("frailty-ml", mean={"formula": "y ~ x"})
    result = orthcli.fit(config, frame)
    model, theta = model_for(config, frame, 1), result.coefficients.estimate.to_numpy()

    def log_likelihood(point):
        return model.total(lambda one: exchangeable_log_likelihood(one["y"], one["design"] @ point[:-1], point[-1]))

    assert result.summary["boundary"] == []
    assert result.summary["log_likelihood"] == pytest.approx(log_likelihood(theta), rel=1e-10)
    std_error = result.coefficients.std_error_model.to_numpy()
    assert_allclose(differences(log_likelihood, theta) * std_error, 0, atol=1e-6)
    # Along a column of the covariance, scaled by its standard error, the curvature is −1.
    model_based = orthcli.fit(config | {"inference": {"covariance": "model"}}, frame).covariance.to_numpy()
    for direction in model_based / std_error[:, None]:
        values = [log_likelihood(theta + 0.01 * steps * direction) for steps in range(-2, 3)]
        assert np.dot([-1, 16, -30, 16, -1], values) / 12e-4 == pytest.approx(-1, rel=1e-6)
