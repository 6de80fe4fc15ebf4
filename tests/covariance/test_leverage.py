"""The sandwiches that correct for each cluster's leverage."""

import pytest

import orthcli
from orthcli import EstimationError
from tests.oracle.compare import assert_covariance_close, oracle_at
from tests.oracle.studies import EVERY_METHOD, configure, name, practices, visits


@pytest.mark.parametrize("config", EVERY_METHOD, ids=name)
def test_small_sample_corrections_against_the_oracle(config):
    oracle = oracle_at(orthcli.fit(config, visits()), config, visits())
    for kind in ("model", "kauermann-carroll", "mancl-derouen", "fay-graubard"):
        result = orthcli.fit(config | {"inference": {"covariance": kind}}, visits())
        assert_covariance_close(result.covariance, oracle.covariance(kind))


def test_a_cluster_with_leverage_one_is_named():
    frame = practices().assign(arm=1 * (practices().id == 20))
    config = configure("gee", family="gaussian", weights=False)
    assert any("Cluster 20 has leverage 1" in warning for warning in orthcli.fit(config, frame).warnings)
    for kind in ("mancl-derouen", "kauermann-carroll", "jackknife"):
        with pytest.raises(EstimationError, match=r"luster 20 "):
            orthcli.fit(config | {"inference": {"covariance": kind}}, frame)
