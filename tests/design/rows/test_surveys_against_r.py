"""Sampling weights against R's survey 4.1-1.

../incomplete_from_r.R prints every number.
The data are the Six Cities children, with made-up strata and weights.
"""

import pytest
from numpy.testing import assert_allclose

from tests import samples
from tests.oracle.compare import assert_block

SIX = samples.data("six_cities").assign(
    stratum=lambda rows: rows.child % 7,
    w=lambda rows: 10 + rows.child * 37 % 90,
    row_w=lambda rows: rows.w * (1 + (rows.child + rows.age) % 3),
)
STRATIFIED = {"sampling_weights": "row_w", "strata": "stratum"}
every_method = pytest.mark.parametrize("method", ["orth", "alr", "gee", "yan-fine"])


def fit(formula="wheeze ~ age + smoke", frame=SIX, method="gee", **keys):
    return samples.fit("six_cities", formula, frame, method=method, association={"structure": "independence"}, **keys)


@every_method
def test_weights(method):
    """svyglm(wheeze ~ age + smoke, svydesign(~child, weights = ~w), quasibinomial)."""
    assert_block(
        fit(method=method, sampling_weights="w"),
        "mean",
        estimate=[-0.937677675, -0.105358299, 0.30352244],
        std_error=[0.422685173, 0.0484790778, 0.197886103],
    )


@every_method
def test_strata_and_weights_that_vary_within_clusters(method):
    """The same on svydesign(~child, strata = ~stratum, weights = ~row_w)."""
    assert_block(
        fit(method=method, **STRATIFIED),
        "mean",
        estimate=[-1.0862418, -0.0850428064, 0.327901891],
        std_error=[0.458874018, 0.0525269139, 0.205964733],
    )


def test_a_domain_that_loses_rows_clusters_and_a_stratum():
    """The same on subset(design, child %% 4 != 0 & age > 7 & stratum != 3), with its df.residual."""
    assert_block(
        fit(subset="child %% 4 != 0 & age > 7 & stratum != 3", inference={"df": "clusters"}, **STRATIFIED),
        "mean",
        estimate=[0.681037958, -0.274473476, 0.296710805],
        std_error=[0.961190483, 0.10587908, 0.27296152],
        df=337,
        p_value=[0.479102342, 0.00994792704, 0.277811018],
    )


def test_a_weight_of_zero_is_a_domain():
    """The numbers of the test above."""
    inside = (SIX.child % 4 != 0) & (SIX.age > 7) & (SIX.stratum != 3)
    result = fit(frame=SIX.assign(row_w=SIX.row_w * inside), **STRATIFIED)
    assert_block(result, "mean", std_error=[0.961190483, 0.10587908, 0.27296152])


def test_joint_tests_and_contrasts():
    """regTermTest(fit, ~factor(age):smoke, df = Inf), and emmeans 1.8.4's contrasts of ~ smoke | age."""
    result = fit("wheeze ~ C(age) * smoke", contrasts=[{"compare": "smoke", "by": "age"}], **STRATIFIED)
    assert result.tests.query("hypothesis == 'C(age):smoke'").statistic.item() == pytest.approx(1.88359306)
    assert_allclose(result.contrasts.estimate, [0.0622429753, 0.365305988, 0.389869835, 0.524012653], 1e-6)
    assert_allclose(result.contrasts.std_error, [0.293609719, 0.283077603, 0.292847087, 0.329304073], 1e-6)


@every_method
def test_inverse_size(method):
    """geepack 1.3.9: geeglm(wheeze ~ age + smoke, binomial, weights = 1/n, id = child)."""
    assert_block(
        fit(method=method, sampling_weights="inverse-size", subset="age <= 7 + child %% 4"),
        "mean",
        estimate=[-1.15518081, -0.0744941869, 0.220824415],
        std_error=[0.656729048, 0.0806869278, 0.201773668],
    )
