"""The warning counts exactly the pairs whose fitted 2×2 table has a negative cell."""

import re

import numpy as np
import pytest

import orthcli
from tests.oracle.compare import block
from tests.oracle.solution import model_for
from tests.oracle.studies import configure, name, simulate

CONFIGS = [
    configure("gee"),
    configure("gee", "nested"),
    configure("gee", {"structure": "nested", "within": ["ward", "room"]}, weights=False),
    configure("gee", "ar1"),
    configure("yan-fine", "nested", link="fisher-z"),
    configure("yan-fine", "~ lag(time)"),
    configure("qls", "ar1"),
]


def study(sign):
    """A steep slope sets some pairs' means far apart. For a negative correlation, every other visit is mirrored."""
    frame = simulate([2] * 60 + [3] * 40 + [1, 4, 4], range(4), seed=11, shares=(0.3, 0.1, 0.4))
    frame["y"] = 1 * (frame.latent * sign**frame.time < 1.7 * frame.x + 0.2)
    return frame


def assert_count(config, frame):
    result = orthcli.fit(config, frame)
    theta, alpha = result.coefficients.estimate.to_numpy(), block(result, "association")
    model = model_for(config, frame, len(alpha))
    outside = model.total(lambda cluster: (model.cells(cluster, theta) < 0).any(axis=0).sum())
    pairs = model.total(lambda cluster: len(cluster.pairs[0]))
    counts = re.findall(r"outside the bounds .* in ([\d,]+) of ([\d,]+) pairs", "\n".join(result.warnings))
    assert counts == [(f"{outside:,.0f}", f"{pairs:,.0f}")] * int(outside > 0)
    return outside, model.total(lambda cluster: model.rho(cluster, theta).sum())


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("config", CONFIGS, ids=name)
def test_the_count(config, sign):
    outside, correlation = assert_count(config, study(sign))
    assert outside > 0
    assert np.sign(correlation) == sign


@pytest.mark.parametrize("association", ["exchangeable", "nested", "~ same(ward)"])
def test_the_count_where_rows_repeat(association):
    frame = simulate([20, 24, 30] * 5, range(30), seed=12, shares=(0.6, 0.2, 0)).assign(x=lambda rows: rows.x.round())
    frame["y"] = 1 * (frame.latent < 1.3 * frame.x)
    assert assert_count(configure("yan-fine", association, time=None), frame)[0] > 0


def test_no_warning_within_the_bounds():
    assert assert_count(configure("gee"), simulate([3] * 50, range(3), seed=13))[0] == 0
