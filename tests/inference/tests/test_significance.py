"""Written hypotheses, with their Wald and score tests."""

from functools import cache

import numpy as np
import pytest

import orthcli
from orthcli import InputError
from tests import samples
from tests.oracle.compare import oracle_at
from tests.oracle.solution import Solution, root_of
from tests.oracle.studies import (
    EVERY_METHOD,
    name,
    visits,
)


@pytest.mark.parametrize("config", EVERY_METHOD, ids=name)
def test_a_score_test_against_the_oracle(config):
    first = orthcli.fit(config, visits())
    oracle = oracle_at(first, config, visits())
    value = float(first.coefficients.estimate[1] + 1.5 * first.coefficients.std_error[1])
    found = orthcli.fit(config | {"tests": [f"x = {value!r}"]}, visits()).written_tests
    assert found.test.tolist() == ["wald", "score"]
    assert found.statistic[0] == pytest.approx(1.5**2)

    model, theta = oracle.model, oracle.theta.copy()
    model.held, held = 1, [1, *getattr(model, "first_beta", [])[1:2]]  # both stages of qls
    theta[held] = value
    free = np.delete(np.arange(len(theta)), held)

    @cache
    def at(*values):
        point = theta.copy()
        point[free] = values
        return Solution(model, point)

    def step(values):
        return np.linalg.solve(at(*values).information[np.ix_(free, free)], at(*values).score[free])

    null = at(*root_of(step, theta[free], 1e-8))
    assert found.statistic[1] == pytest.approx(null.step[1] ** 2 / null.robust[1, 1], rel=1e-6)


def test_a_hypothesis_that_could_name_two_parameters():
    frame = samples.data("six_cities").assign(g=lambda rows: np.array(["a", "a b", "ab"])[rows.child % 3])
    with pytest.raises(InputError, match="cannot tell"):
        samples.fit("six_cities", "wheeze ~ g", frame, tests=["g[T.a b] = 0"])
