"""D1 where k(M − 1) ≤ 4, for k parameters and M imputations. Its degrees of freedom then have a formula of their own.

R's mitml 0.4-4 gave the numbers, from fits by geepack 1.3.9. With stacked(M) as d:

    fits <- lapply(split(d, d$imputation), function(one) geeglm(y ~ a + b, id = person, data = one))
    qhat <- sapply(fits, coef)
    uhat <- sapply(fits, vcov, simplify = "array")
    testConstraints(qhat = qhat, uhat = uhat, constraints = c("a", "b"), method = "D1")$test
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import orthcli

CONFIG = {
    "cluster": "person",
    "imputation": "imputation",
    "mean": {"formula": "y ~ a + b", "family": "gaussian"},
    "method": "gee",
    "association": {"structure": "independence"},
    "tests": ["a = 0, b = 0"],
}


def stacked(imputations):
    """Twenty people with two rows each. Every third outcome differs between the imputations."""
    row = np.arange(40)
    data = pd.DataFrame({"person": row // 2, "a": row % 2, "b": row // 20})
    y = data.a + data.b + row * 7 % 5
    each = [data.assign(imputation=m, y=np.where(row % 3, y, row // m % 7)) for m in range(1, imputations + 1)]
    return pd.concat(each, ignore_index=True)


@pytest.mark.parametrize(
    ("imputations", "f_value", "df", "p_value"),
    [
        (2, 0.807980604, 17.2064341, 0.461968177),
        (3, 0.734205474, 90.2693101, 0.482729997),
        (4, 0.994347891, 37.4204934, 0.379528293),  # the first to take the usual formula
    ],
)
def test_d1_is_that_of_mitml(imputations, f_value, df, p_value):
    tests = orthcli.fit(CONFIG, stacked(imputations)).tests
    joint = tests[tests.df == 2]
    assert_allclose(joint[["f_value", "df_denominator", "p_value"]], [[f_value, df, p_value]], rtol=1e-6)


def test_d1_has_no_more_degrees_of_freedom_than_the_observed_data():
    tests = orthcli.fit(CONFIG | {"inference": {"df": 5}}, stacked(3)).tests
    # Barnard and Rubin's ν(ν + 1)/(ν + 3), for ν = 5.
    assert_allclose(tests.df_denominator[tests.df == 2], [5 * 6 / 8])
