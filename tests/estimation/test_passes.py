"""What makes a fit quick, counted in passes over the data and never in seconds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import orthcli
from benchmarks.workloads import practices
from orthcli.estimation import solver
from orthcli.estimation.constraints import Restriction
from orthcli.estimation.estimate import refit
from orthcli.estimation.solver import Equations, Settings
from tests.estimation.test_hard_fits import SHORTEST, recovery


@pytest.fixture
def passes(monkeypatch):
    """The θ of every pass."""
    visited, at = [], Equations.at
    monkeypatch.setattr(Equations, "at", lambda self, theta: visited.append(theta) or at(self, theta))
    return visited


@pytest.fixture(scope="module")
def result():
    frame, config = practices(np.random.default_rng(1))
    return orthcli.fit(config, frame[frame.id < 45], threads=1)


def under(result, row):
    restriction = Restriction(np.eye(11)[[row]], np.zeros(1))
    return refit(result.solution, result.design.blocks, Settings(), restriction=restriction)


def test_a_refit_under_a_hypothesis_begins_at_its_one_step_solution(result, passes):
    under(result, 1)
    beta, covariance = result.solution.theta[:11], np.linalg.inv(result.solution.totals.information[:11, :11])
    assert_allclose(passes[0][:11], beta - covariance[1] * beta[1] / covariance[1, 1], atol=1e-12)


def test_what_a_fit_learned_saves_passes_and_changes_no_refit(result, passes):
    quick = [under(result, row).theta for row in range(1, 11)]
    with_gain = len(passes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(vars(result.solution), "gain", np.eye(14))
        plain = [under(result, row).theta for row in range(1, 11)]
    assert with_gain < 0.9 * (len(passes) - with_gain)
    assert_allclose(quick, plain, atol=1e-8)


def test_a_gain_that_misleads_is_soon_given_up(result, passes, monkeypatch):
    right = under(result, 1).theta
    passes.clear()
    monkeypatch.setitem(vars(result.solution), "gain", 0.01 * np.eye(14))
    assert_allclose(under(result, 1).theta, right, atol=1e-8)
    assert len(passes) < 20


def test_giving_up_takes_under_thirty_times_the_passes_of_a_fit(passes):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"id": np.arange(40).repeat(3), "x": rng.normal(size=120)})
    frame["y"] = (rng.random(120) < np.exp(-0.5 + 0.6 * frame.x)).astype(int)
    config = {"cluster": "id", "mean": {"formula": "y ~ x"}, "method": "alr"}
    orthcli.fit(config, frame)
    fit = len(passes)
    with pytest.raises(orthcli.EstimationError, match="risk reaches 1"):
        orthcli.fit(config | {"mean": {"formula": "y ~ x", "link": "log"}}, frame)
    assert len(passes) - fit < 30 * fit


def test_the_search_for_a_valid_step_ends_where_halving_from_the_top_would(monkeypatch):
    advance, deepest = solver._advance, [0]

    def checked(equations, history, step):
        found, obstacle = advance(equations, history, step)
        if obstacle and found:
            point = history[-1]
            # Without the earlier point there is no last move to begin from.
            as_far = solver.Point(point.method, point.theta + 1e9, point.totals, history[-2:][0].step)
            plain, _ = advance(equations, [*history[:-2], as_far, point], step)
            assert_allclose(found.theta, plain.theta, rtol=0, atol=0)
            deepest.append(np.linalg.norm(step) / np.linalg.norm(found.theta - point.theta))
        return found, obstacle

    monkeypatch.setattr(solver, "_advance", checked)
    orthcli.fit(SHORTEST | {"time": "month", "association": {"formula": "~ lag(month)"}}, recovery(0))
    assert max(deepest) > 2**20
