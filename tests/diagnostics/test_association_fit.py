"""The observed against the fitted association."""

import numpy as np
import pandas as pd
import pytest

import orthcli


@pytest.mark.parametrize("seed", [1, 2])
def test_a_kind_of_pair_on_the_boundary_keeps_its_name(seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"id": np.repeat(range(60), 4), "sub": np.tile([0, 0, 1, 1], 60)})
    opposed = rng.normal(size=60)[rows.id] * (2 * rows["sub"] - 1)  # a frailty cannot be negatively correlated
    rows["y"] = 1 * (rng.logistic(size=len(rows)) + opposed > 0)
    association = {"structure": "nested", "within": "sub"}
    result = orthcli.fit(
        {"cluster": "id", "mean": {"formula": "y ~ 1"}, "association": association, "method": "frailty"}, rows
    )
    assert result.summary["boundary"] == ["Intercept"]
    assert result.association_fit.group.tolist() == ["different sub", "same sub"]
