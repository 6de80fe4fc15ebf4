"""The reference distribution behind each limit and p-value."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from tests import samples
from tests.oracle.compare import block


def test_t_and_f_references_reach_every_table():
    inference = {"covariance": "mancl-derouen", "df": "clusters", "level": 0.9}
    result = samples.fit("respiratory", inference=inference, tests=["age - baseline = 0.5"])
    table, covariance = result.coefficients, result.covariance.to_numpy()
    assert set(table.df) == {105}
    critical = stats.t.ppf(0.95, 105)
    assert_allclose(table.p_value, 2 * stats.t.sf(abs(table.estimate / table.std_error), 105))
    assert_allclose(table.ratio_high, np.exp(table.estimate + critical * table.std_error))
    tests, alpha = result.tests.query("test == 'wald'").set_index("hypothesis"), block(result, "association")
    chi_square = alpha @ np.linalg.solve(covariance[6:, 6:], alpha)
    assert tests.p_value["unstructured"] == pytest.approx(stats.f.sf(chi_square / 6, 6, 105))
    h = np.eye(12)[4] - np.eye(12)[5]
    assert tests.statistic["age - baseline = 0.5"] == pytest.approx(
        (h @ table.estimate - 0.5) ** 2 / (h @ covariance @ h)
    )
    rows = result.predict()
    assert_allclose(rows.conf_low, special.expit(rows.linear_predictor - critical * rows.linear_std_error))
    assert_allclose(result.associations.conf_high, block(result, "association", "ratio_high"))


def test_normal_p_values_far_in_the_tail():
    table = samples.fit("six_cities").coefficients
    assert_allclose(table.p_value, 2 * stats.norm.sf(abs(table.statistic)), rtol=1e-12)
    assert_allclose(table.conf_high, table.estimate + stats.norm.ppf(0.975) * table.std_error, rtol=1e-12)
