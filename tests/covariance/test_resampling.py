"""The jackknife and the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import orthcli
from orthcli.execution import jobs
from tests import samples
from tests.oracle.compare import assert_covariance_close
from tests.oracle.studies import EVERY_METHOD, configure, dozen, name, visits


@pytest.mark.parametrize("config", EVERY_METHOD[:1] + EVERY_METHOD[6:9], ids=name)
def test_the_jackknife_is_made_of_exact_deletions(config):
    config = config | {"frequency_weights": None, "inference": {"covariance": "jackknife"}}
    frame = visits().query("id > 16 and id not in (42, 43, 45, 47, 48, 51, 52)")  # each size, and enough to stack
    result, clusters = orthcli.fit(config, frame), frame.id.nunique()
    assert {one.layout.stacked > 1 for one in result.design.blocks.items} == {True, False}
    exact = result.diagnose("cluster", exact=clusters).exact
    changes = exact.filter(regex="^df")
    size = changes.shape[1]
    assert_covariance_close(result.covariance.iloc[:size, :size], np.cov(changes.T, ddof=0) * (clusters - 1))
    without = orthcli.fit(config | {"inference": {}}, frame[frame.id != int(exact.cluster[0])])
    assert_allclose(changes.iloc[0], (result.coefficients.estimate - without.coefficients.estimate)[:size], atol=1e-8)


def test_the_bootstrap_is_seeded_and_near_the_sandwich():
    def errors(seed, replicates=20):
        inference = {"covariance": "bootstrap", "seed": seed, "replicates": replicates}
        return samples.fit("six_cities", inference=inference).coefficients.std_error.tolist()

    assert errors(1) == errors(1) != errors(2)
    # 200 resamples estimate a standard error to about 5%.
    assert_allclose(errors(1, 200), samples.fit("six_cities").coefficients.std_error, rtol=0.15)


def test_refits_on_other_processes_give_the_same_bits(monkeypatch):
    monkeypatch.setattr(jobs, "STARTUP_SECONDS", 0)
    monkeypatch.setattr(jobs, "TRIAL_SECONDS", 0)
    config = configure("orth", inference={"covariance": "jackknife"})
    here, there = (orthcli.fit(config, dozen(), threads=count).covariance for count in (1, 2))
    pd.testing.assert_frame_equal(here, there, check_exact=True)
