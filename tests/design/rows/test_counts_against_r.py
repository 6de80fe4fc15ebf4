"""Counts, risk ratios and fixed scales against R's glm, MASS 7.3-58.2 and geepack 1.3.9.

counts_from_r.R prints every number.
A glm's standard errors are those of sandwich 3.0-2: vcovCL(fit, cluster, type = "HC0", cadjust = FALSE).
Those of geepack for a correlation are not ours: see docs/coming-from.md.
"""

import pytest

import orthcli
from tests import samples
from tests.oracle.compare import assert_block

INDEPENDENCE = {"method": "gee", "association": {"structure": "independence"}}
SEIZURES = {"formula": "seizures ~ progabide + age", "offset": "log(baseline)"}


def epilepsy(mean, **keys):
    return orthcli.fit({"cluster": "patient", "mean": SEIZURES | mean} | keys, samples.data("epilepsy"))


def six_cities(mean, frame=None, **keys):
    config = {"cluster": "child", "mean": {"formula": "wheeze ~ age + smoke"} | mean, "method": "yan-fine"}
    return orthcli.fit(config | keys, samples.data("six_cities") if frame is None else frame)


def test_a_negative_binomial_with_a_given_dispersion():
    """glm(family = negative.binomial(2))."""
    result = epilepsy({"family": "negative-binomial", "dispersion": 0.5}, **INDEPENDENCE)
    assert_block(
        result,
        "mean",
        estimate=[-1.54538877, -0.238147565, 0.0100058787],
        std_error=[0.29789501, 0.156375441, 0.00963019332],
    )
    assert (result.summary["scale"], result.summary["dispersion"]) == (pytest.approx(0.975035479), 0.5)


def test_an_estimated_dispersion():
    """glm.nb, whose θ is 1/k."""
    result = epilepsy({"family": "negative-binomial"}, **INDEPENDENCE)
    assert_block(
        result,
        "mean",
        estimate=[-1.55904025, -0.229832361, 0.0103532027],
        std_error=[0.29978378, 0.157023731, 0.00970447333],
    )
    assert result.summary["dispersion"] == pytest.approx(0.392072159)
    exchangeable = epilepsy({"family": "negative-binomial"}, method="gee")
    assert exchangeable.summary["dispersion"] == pytest.approx(0.392072159)


def test_a_dispersion_under_sampling_weights():
    """glm.nb(weights = age / mean(age))."""
    result = epilepsy({"family": "negative-binomial"}, sampling_weights="age", **INDEPENDENCE)
    assert_block(result, "mean", estimate=[-1.45004349, -0.247969612, 0.00699238717])
    assert result.summary["dispersion"] == pytest.approx(0.380536928)


def test_the_inverse_gaussian():
    """glm(weight ~ week + copper, inverse.gaussian("log"))."""
    config = {"cluster": "pig", "mean": {"formula": "weight ~ week + copper", "family": "inverse-gaussian"}}
    result = orthcli.fit(config | INDEPENDENCE, samples.data("pigs"))
    assert_block(
        result,
        "mean",
        estimate=[3.16538689, 0.131513872, -0.0124607371, 0.0374764325],
        std_error=[0.0236687115, 0.00130327322, 0.0303764246, 0.0353222414],
    )
    assert result.summary["scale"] == pytest.approx(0.000388089845)


def test_modified_poisson(orth, save):
    """geese(wheeze ~ age + smoke, family = poisson, corstr = "exchangeable")."""
    worded = samples.data("six_cities").replace({"wheeze": {0: "well", 1: "ill"}})
    result = six_cities({"family": "poisson", "event": "ill"}, worded)
    assert_block(
        result,
        "mean",
        estimate=[-1.15800318, -0.0959446902, 0.22097161],
        std_error=[0.320527038, 0.0372019895, 0.148496972],
    )
    assert_block(result, "association", estimate=[0.354164995])
    assert_block(result, "scale", estimate=[0.846865862])
    assert "Risk ratio" in orth("fit", save("model.yaml", result.config.as_dict()), save("data.csv", worded)).out


def test_a_scale_fixed_at_a_number():
    """geese(family = binomial, corstr = "exchangeable", scale.fix = TRUE, gm = 1)."""
    result = six_cities({}, scale={"fixed": 1})
    assert_block(
        result,
        "mean",
        estimate=[-0.859967536, -0.113385062, 0.265092445],
        std_error=[0.380501766, 0.0438553418, 0.17774654],
    )
    assert_block(result, "association", estimate=[0.353761418])


def test_a_scale_fixed_at_its_start():
    """geese(family = poisson, corstr = "exchangeable", scale.fix = TRUE), whose start ignores any offset."""
    mean = {"formula": "seizures ~ progabide + log(baseline)", "family": "poisson"}
    config = {"cluster": "patient", "mean": mean, "method": "yan-fine", "scale": {"fixed": "initial"}}
    result = orthcli.fit(config, samples.data("epilepsy"))
    assert_block(
        result,
        "mean",
        estimate=[-1.94217651, -0.105328553, 1.17671709],
        std_error=[0.562179572, 0.193934776, 0.148203529],
    )
    assert_block(result, "association", estimate=[0.405385351])
    assert result.summary["scale"] == pytest.approx(4.81166382)


@pytest.fixture(scope="module")
def totals():
    answers = samples.data("attitudes").groupby(["district", "year", "gender"]).allow
    return answers.agg(yes="sum", asked="size").reset_index()


def test_events_and_failures(totals):
    """geeglm(cbind(yes, no) ~ I(year - 1983) + gender, binomial), which is the same model under independence."""
    config = {"cluster": "district", "mean": {"formula": "cbind(yes, asked - yes) ~ I(year - 1983) + gender"}}
    assert_block(
        orthcli.fit(config | INDEPENDENCE, totals),
        "mean",
        estimate=[-1.05244885, 0.094728771, 0.338253461],
        std_error=[0.178575695, 0.050246345, 0.20755187],
    )


def test_events_out_of_trials(totals):
    """geese(allow ~ I(year - 1983) + gender, corstr = "exchangeable"), on a row for each answer."""
    mean = {"formula": "yes ~ I(year - 1983) + gender", "trials": "asked"}
    result = orthcli.fit({"cluster": "district", "mean": mean, "method": "yan-fine"}, totals)
    assert_block(
        result,
        "mean",
        estimate=[-1.08776052, 0.0947676626, 0.426598742],
        std_error=[0.188319954, 0.0503563821, 0.207349194],
    )
    assert_block(result, "association", estimate=[0.0885849594])
    assert result.summary["n_rows"] == 1056
