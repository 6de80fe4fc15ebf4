"""The corrections for few clusters, where rows or clusters are counted and not repeated."""

import pandas as pd
import pytest

import orthcli
from orthcli.design.layout import collapse
from tests.oracle.compare import assert_same_numbers
from tests.oracle.studies import SMALL, configure, dozen, villages


@pytest.mark.parametrize("correction", ["curvature", "maee"])
def test_identical_rows_may_collapse(monkeypatch, correction):
    config = configure("orth", "nested", time=None, inference=SMALL, bias_correction=correction)
    collapsed = orthcli.fit(config, villages())
    monkeypatch.setattr(collapse, "SMALLEST_CLUSTER", 10**9)
    whole = orthcli.fit(config, villages())
    assert collapsed.design.counts.work < whole.design.counts.work / 2
    assert_same_numbers(collapsed.coefficients, whole.coefficients, 1e-6)


def test_frequency_weights_are_copies():
    config = configure("orth", "nested", inference=SMALL)
    copies = pd.concat(dozen()[dozen().copies > copy].assign(copy=copy) for copy in range(3))
    copied = orthcli.fit(config | {"cluster": ["id", "copy"], "frequency_weights": None}, copies)
    assert_same_numbers(orthcli.fit(config, dozen()).coefficients, copied.coefficients, 1e-6)
