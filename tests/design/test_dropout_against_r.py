"""Dropout weights against R's glm, on the Beat the Blues trial.

incomplete_from_r.R prints every number.
The sandwich and the association, which glm lacks, are checked against the oracle.
"""

import pytest
from numpy.testing import assert_allclose

from tests import samples
from tests.oracle.compare import assert_block


@pytest.mark.parametrize(
    ("weighting", "beta", "weights"),
    [
        ("observation", [-0.371159112, 1.18862086, -0.0831906786], [1, 4.07156109]),
        ("cluster", [-0.404304981, 0.786610225, -0.0679885709], [1.38635406, 12.7151799]),
    ],
)
def test_the_model_of_staying_and_the_weighted_mean(weighting, beta, weights):
    """glm(!is.na(bdi) ~ previous + treatment, binomial); then glm(bdi > 13 ~ treatment + month, weights = …)."""
    result = samples.fit(
        "depression",
        "I(bdi > 13) ~ treatment + month",
        association={"structure": "independence"},
        dropout={"formula": "~ previous(bdi) + treatment", "weighting": weighting},
    )
    assert_block(
        result,
        "dropout",
        estimate=[1.82025584, -0.0374463043, 0.422215245],
        std_error=[0.312632286, 0.014781676, 0.354598987],
    )
    assert_block(result, "mean", estimate=beta)
    assert_allclose([result.summary["weight_min"], result.summary["weight_max"]], weights, 1e-7)
