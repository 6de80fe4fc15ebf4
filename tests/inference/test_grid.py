"""The grid holds a number at its mean in the population, which is also what the margins average over."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import orthcli

MODEL = {
    "cluster": "id",
    "time": "visit",
    "mean": {"formula": "y ~ arm * x", "family": "gaussian"},
    "method": "gee",
    "association": {"structure": "independence"},
    "contrasts": [{"compare": "arm"}],
}


def study():
    """x follows the visit, as 0, 1, 4 and 9. The chance of leaving rises with the last outcome."""
    rng = np.random.default_rng(5)
    rows = pd.DataFrame({"id": np.repeat(range(80), 4), "visit": np.tile(range(4), 80)})
    rows = rows.assign(arm=rows.id % 2, x=rows.visit**2, weight=1.0 + rows.visit)
    rows["y"] = 0.3 * rows.arm * rows.x + rng.normal(size=80)[rows.id] + rng.normal(size=len(rows))
    leaves = (rng.logistic(size=len(rows)) < 0.4 * rows.y - 1.5).groupby(rows.id).shift(fill_value=False)
    return rows.assign(seen=~leaves.groupby(rows.id).cummax())


ROWS = study()


@pytest.mark.parametrize(
    ("keys", "rows", "mean_of_x"),
    [
        ({}, ROWS[ROWS.seen], ROWS.x[ROWS.seen].mean()),
        ({"dropout": {"formula": "~ previous(y)"}}, ROWS[ROWS.seen], (0 + 1 + 4 + 9) / 4),
        ({"dropout": {"formula": "~ previous(y)", "weighting": "cluster"}}, ROWS[ROWS.seen], (0 + 1 + 4 + 9) / 4),
        ({"sampling_weights": "weight"}, ROWS, (0 + 2 + 12 + 36) / 10),
    ],
    ids=["unweighted", "dropout", "dropout by cluster", "sampling weights"],
)
def test_a_contrast_is_taken_at_the_populations_mean(keys, rows, mean_of_x):
    result = orthcli.fit(MODEL | keys, rows)
    beta = result.coefficients.query("block == 'mean'").set_index("term").estimate
    contrast = result.contrasts.iloc[0]
    assert_allclose(contrast.estimate, beta["arm"] + mean_of_x * beta["arm:x"])

    # Under the identity link, the average of the differences is the difference at the average.
    difference = result.margins({"arm": [0, 1]}).query("quantity == 'difference'").iloc[0]
    assert_allclose([contrast.estimate, contrast.std_error], [difference.estimate, difference.std_error])
    type3 = result.tests.query("test == 'type3' and hypothesis == 'arm'")
    assert_allclose(type3.statistic, contrast.statistic**2)
