"""The corrected sandwiches and Satterthwaite's degrees of freedom under sampling and dropout weights."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import orthcli
from orthcli.errors import InputError
from orthcli.output.report.methods_text import MethodsText
from tests import samples
from tests.oracle.compare import assert_block, assert_covariance_close, assert_same_fit, block
from tests.oracle.few_clusters import hotelling_df, satterthwaite_df
from tests.oracle.incomplete import survey, theta_of, trial, with_dropout
from tests.oracle.solution import Solution
from tests.oracle.studies import OUTCOMES, SMALL, configure, name
from tests.oracle.weighted import DropoutSolution, Staying, weighted_model

POWERS = {"kauermann-carroll": 0.5, "mancl-derouen": 1, "fay-graubard": None}


def eleven_patients(inference, **keys):
    frame = samples.data("epilepsy").query("patient % 5 == 0").eval("w = 1 + patient % 3 + period % 2")
    config = {
        "cluster": "patient",
        "method": "gee",
        "mean": {"formula": "seizures ~ progabide + period", "family": "poisson"},
        "association": {"structure": "independence"},
        "sampling_weights": "w",
        "tests": ["progabide = 0, period = 0"],
    }
    return orthcli.fit(config | keys | {"inference": inference}, frame)


@pytest.mark.parametrize(
    ("covariance", "std_error", "df", "joint_df", "tolerance"),
    [
        ("robust", [0.2957100281, 0.536376616, 0.09381718907], [7.3237987, 8.0787594, 8.3257238], 7.6766929, 1e-6),
        ("mancl-derouen", [0.38096833, 0.68371262, 0.1055215988], [6.5646965, 7.6686986, 7.735502], 7.1812726, 1e-6),
        ("kauermann-carroll", [0.336709, 0.603999, 0.098805], [6.944339, 7.885279, 8.036261], 7.438713, 0.01),
    ],
)
def test_against_club_sandwich(covariance, std_error, df, joint_df, tolerance):
    """clubSandwich 0.5.8's CR0, CR3 and CR2, by coef_test and Wald_test's HTZ, on the glm with these weights.

    The plain sandwich of a survey has the factor K/(K − 1). CR2 takes another root of I − H, so it is only near.
    """
    result = eleven_patients({"covariance": covariance, "df": "satterthwaite"})
    factor = np.sqrt(11 / 10) if covariance == "robust" else 1
    assert_block(result, "mean", tolerance, std_error=factor * np.array(std_error), df=df)
    assert result.written_tests.df_denominator.item() == pytest.approx(joint_df, rel=tolerance)


def assert_corrected(config, frame, oracle_of):
    oracle = None
    for covariance, power in POWERS.items():
        inference = {"covariance": covariance, "df": "satterthwaite" if power else "clusters"}
        result = orthcli.fit(config | {"inference": inference, "tests": ["x = 0, arm = 0"]}, frame)
        oracle = oracle or oracle_of(result)
        own = (result.coefficients.block != "dropout").to_numpy()
        assert_covariance_close(result.covariance.loc[own, own], oracle.corrected(covariance))
        if power:
            assert_allclose(block(result, "mean", "df"), [satterthwaite_df(oracle, c, power) for c in np.eye(3)], 1e-7)
            joint = hotelling_df(oracle, np.eye(3)[1:], power) - 1
            assert result.written_tests.df_denominator.item() == pytest.approx(joint, rel=1e-7)


@pytest.mark.parametrize(
    "config",
    [
        with_dropout("alr", weights=True),
        with_dropout("gee", "ar1", "gaussian"),
        with_dropout("gee", weighting="cluster"),
    ],
    ids=name,
)
def test_dropout_against_the_oracle(config):
    planned, weighting = trial(24), config["dropout"]["weighting"]
    staying = Staying(planned, OUTCOMES[config["mean"]["family"]], config.get("frequency_weights"))
    frame = planned.assign(omega=staying.omega(weighting)).fillna(1)
    model = weighted_model(config, frame[frame.omega > 0] if weighting == "cluster" else frame, 1)
    assert_corrected(config, planned, lambda result: DropoutSolution(model, theta_of(result), staying))


def test_a_far_from_symmetric_information_leaves_one_degree_of_freedom():
    """At a correlation of 0.97, the formula itself gives the slope in time almost none."""
    frame = trial(24)
    frame["level"] += 12 * np.sin(frame.id)
    config = with_dropout("gee", family="gaussian", mean={"formula": "level ~ time"}, inference=SMALL)
    assert block(orthcli.fit(config, frame), "mean", "df").min() == 1


@pytest.mark.parametrize(("structure", "column"), [("exchangeable", "w"), ("independence", "row_w")])
def test_sampling_weights_against_the_oracle(structure, column):
    frame = survey().query("id <= 14")
    config = configure("gee", structure, "poisson", weights=False, sampling_weights=column)
    model = weighted_model(config, frame.assign(omega=frame[column] / frame[column].mean()), int(column == "w"))
    assert_corrected(config, frame, lambda result: Solution(model, theta_of(result)))


def test_small_sample_under_equal_weights_is_the_unweighted_fit():
    frame = survey().query("id <= 14").assign(w=7.0)
    config = configure("gee", family="gaussian", weights=False, inference=SMALL | {"association_interval": "wald"})
    weighted, plain = orthcli.fit(config | {"sampling_weights": "w"}, frame), orthcli.fit(config, frame)
    columns = ["estimate", "std_error", "df"]
    assert_allclose(weighted.coefficients[columns], plain.coefficients[columns], rtol=1e-7)


def test_small_sample_chooses_the_corrections_and_says_what_they_are():
    result = eleven_patients(SMALL)
    assert_same_fit(result, eleven_patients({"covariance": "kauermann-carroll", "df": "satterthwaite"}))
    assert not result.warnings
    assert "survey's design" not in MethodsText(result).text
    under_dropout = orthcli.fit(with_dropout("gee", inference=SMALL), trial(24))
    assert "estimated weights is this program's own" in MethodsText(under_dropout).text


def test_a_directory_in_which_small_sample_kept_the_plain_sandwich_verifies(orth, save):
    config = configure("gee", weights=False, sampling_weights="w")
    file = save("model.yaml", config | {"inference": SMALL | {"covariance": "robust", "df": "clusters"}})
    orth("fit", file, save("data.csv", survey()), "--out", "fit")
    record = json.loads((file.parent / "fit/fit.json").read_text(encoding="utf-8"))
    save("fit/fit.json", json.dumps(record | {"defaults": [*record["defaults"], "inference.df"]}))
    save("model.yaml", config | {"inference": SMALL})
    orth("verify", "fit")
    save("model.yaml", config | {"inference": SMALL | {"df": "normal"}})
    assert "changes inference.df from clusters to normal" in orth("verify", "fit", expect=1).out


@pytest.mark.parametrize("inference", [{"covariance": "kauermann-carroll"}, {"df": "satterthwaite"}])
def test_strata_have_no_correction(inference):
    with pytest.raises(InputError, match="not derived for the weights of strata"):
        eleven_patients(inference, strata="progabide")
