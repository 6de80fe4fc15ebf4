"""The observed association, which is set beside the fitted one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests import samples


def test_the_observed_association_by_lag():
    result = samples.fit("six_cities")
    r = result.diagnose().observations.residual.to_numpy().reshape(-1, 4)
    expected = [(r[:, lag:] * r[:, :-lag]).mean() for lag in (1, 2, 3)]
    assert_allclose(result.association_fit.query("by == 'lag'").observed, expected)
    by_kind = samples.fit("respiratory").association_fit.query("by == 'kind'")
    assert [name[-4:-1] for name in by_kind.group] == ["1–2", "1–3", "1–4", "2–3", "2–4", "3–4"]


@pytest.mark.parametrize(("covariance", "power"), [("robust", 0), ("kauermann-carroll", 1), ("mancl-derouen", 2)])
def test_the_observed_associations_interval_follows_the_covariance(covariance, power):
    """With K equal clusters it is the textbook interval for a mean, whose variance is over (1 − 1/K) to a power."""
    result = samples.fit("respiratory", inference={"covariance": covariance}, association={"structure": "independence"})
    r = result.diagnose().observations.residual.to_numpy().reshape(-1, 4)
    each, line = r[:, 0] * r[:, 3], result.association_fit.query("by == 'lag'").iloc[-1]
    variance = each.var() / len(each) / (1 - 1 / len(each)) ** power
    assert_allclose(line.conf_high - line.observed, stats.norm.ppf(0.975) * np.sqrt(variance))
