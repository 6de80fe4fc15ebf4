"""Margins where a quantity does not exist."""

import numpy as np
import pandas as pd
import pytest

import orthcli


@pytest.mark.filterwarnings("error")
def test_a_ratio_with_a_probability_of_zero_is_left_out_quietly():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"id": np.repeat(range(40), 3), "t": np.tile(range(3), 40), "x": rng.normal(size=120)})
    rows["y"] = np.digitize(rows.x + rng.logistic(size=120), [-1, 1])
    mean = {"formula": "y ~ x", "family": "ordinal", "nonproportional": "x"}
    result = orthcli.fit(
        {"cluster": "id", "time": "t", "method": "gee", "mean": mean, "inference": {"small_sample": True}}, rows
    )
    margins = result.margins({"x": [0, -900, 900]})
    at_zero = set(margins["at"][(margins.quantity == "mean") & (margins.estimate == 0)])
    assert at_zero
    assert not at_zero & set(margins["at"][margins.quantity == "ratio"])
