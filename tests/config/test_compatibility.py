"""The refusals, `small_sample` and the keys that a variant drops all follow the one declaration."""

import pytest

from orthcli.config.compatibility import CROSSED, beyond_the_structure, exclusive_keys, unsupported_values
from orthcli.config.document import open_document
from orthcli.config.rules import resolve, variant
from orthcli.errors import InputError
from tests import samples

BASE = {"cluster": "id", "time": "t", "mean": {"formula": "y ~ x"}}
# A value for each key that clashes whatever it holds, and for each that clashes at all but a few.
EXAMPLES = {
    "dropout": {"formula": "~ 1"},
    "scale": {"fixed": 1},
    "scale.fixed": 1,
    "scale.formula": "~ 1",
    "scale.link": "log",
    "method": "gee2",
    "mean.family": "poisson",
    "inference.covariance": "jackknife",
    "association.structure": "ar1",
    "lambda": "moment",
}


@pytest.mark.parametrize(
    "clash",
    [*exclusive_keys(), *beyond_the_structure(), *unsupported_values()],
    ids=lambda one: f"{one.setting.key}, {one.obstacle.key}",
)
def test_each_declared_clash_is_refused_with_its_reason(clash):
    keys = {
        one.key: one.values[0] if one.values else EXAMPLES.get(one.key, "c") for one in (clash.setting, clash.obstacle)
    }
    if clash.obstacle == CROSSED:
        keys[CROSSED.key] = ["c", "d"]
    if any(key.startswith("scale.") for key in keys):
        keys["method"] = "yan-fine"
    if clash.obstacle.key in ("mean.family", "association.link"):  # a method that takes it
        keys["method"] = "frailty" if "association.link" in keys else "gee"
    if clash.setting.key != "method" and clash.obstacle.key == "precision_weights":
        keys["method"] = "gee"
    if clash.setting.key in ("bias_correction", "pair_weights") and "mean.family" in keys:
        keys |= {"method": "orth", "mean.family": "ordinal"}
    if clash.setting.key == "scale":
        keys["method"] = "gee"
    if clash.setting.key == "mean.penalty" and "mean.family" in keys and not clash.beside:
        keys["mean.family"] = "gaussian"
    if clash.beside:
        keys[clash.beside.key] = clash.beside.values[0]
    if clash.unless and clash.unless.other_than:
        keys[clash.unless.key] = clash.unless.other_than[0]
    with pytest.raises(InputError) as refusal:
        resolve(open_document(BASE).replaced(keys.items(), "--set"))
    assert str(refusal.value).startswith(clash.setting.key)
    assert clash.why.partition("{")[0] in str(refusal.value)


@pytest.mark.parametrize(
    ("written", "changes", "unused"),
    [
        ({"lambda": 0, "bias_correction": "maee"}, {"method": "gee"}, ["lambda", "bias_correction"]),
        ({"lambda": 0, "bias_correction": "maee"}, {"method": "alr"}, ["lambda"]),
        ({"bias_correction": "maee"}, {"method": "gee", "bias_correction": "curvature"}, []),
        ({"method": "alr"}, {"lambda": 0.1}, ["method"]),
        ({"pair_weights": "design-effect"}, {"lambda": 0.1}, ["pair_weights"]),
        ({"pair_weights": "design-effect"}, {"lambda": 0}, []),
        ({"pair_weights": "design-effect"}, {"association.formula": "~ 1"}, ["pair_weights"]),
        ({"pair_weights": "design-effect"}, {"method": "prentice"}, []),
        ({"pair_weights": "design-effect"}, {"method": "pairwise-likelihood"}, ["pair_weights"]),
        ({"pair_weights": "design-effect"}, {"association.structure": "ar1"}, ["pair_weights"]),
        ({"pair_weights": "le-cessie", "method": "pairwise-likelihood"}, {"method": "orth"}, ["pair_weights"]),
        (
            {"inference.association_interval": "score"},
            {"association.structure": "ar1"},
            ["inference.association_interval"],
        ),
        (
            {"association.structure": "nested", "association.within": "c"},
            {"association.formula": "~ 1"},
            ["association.structure", "association.within"],
        ),
        (
            {"inference.covariance": "bootstrap", "inference.seed": 2},
            {"inference.covariance": "model"},
            ["inference.seed"],
        ),
        ({"inference.association_interval": "score"}, {"method": "frailty"}, ["inference.association_interval"]),
        (
            {"inference.association_interval": "score", "association.link": "correlation"},
            {"method": "Frailty"},
            ["association.link", "inference.association_interval"],
        ),
        ({"mean.link": "logit"}, {"mean.family": "poisson"}, ["mean.link"]),
        ({"mean.link": "log"}, {"mean.family": "poisson"}, []),
        ({"inference.score_tests": True}, {"sampling_weights": "w"}, ["inference.score_tests"]),
        ({"solver.start": {"mean": [0, 1], "association": [2]}}, {"mean.formula": "y ~ 1"}, ["solver.start.mean"]),
        ({"solver.start": {"mean": [0, 1], "association": [2]}}, {"method": "qls"}, ["solver.start.association"]),
        ({"solver.start": {"mean": [0, 1]}}, {"mean.formula": "y ~ x"}, []),
        # These change what is estimated, or how surely, so the variant fails instead.
        ({"mean.trials": "n"}, {"mean.family": "poisson"}, []),
        ({"dropout": {"formula": "~ 1"}}, {"method": "qls"}, []),
        ({"inference.df": "satterthwaite"}, {"inference.covariance": "jackknife"}, []),
    ],
)
def test_a_variant_drops_only_what_it_cannot_use(written, changes, unused):
    assert variant(open_document(BASE).replaced(written.items(), "--set"), changes, "--vary")[1] == unused


@pytest.mark.parametrize("key", ["strata", "sampling_weights", "imputation"])
def test_a_key_that_names_no_column_is_no_obstacle(key):
    config = BASE | {"inference": {"small_sample": True, "score_tests": True}}
    assert resolve(open_document(config | {key: ""})).preset == resolve(open_document(config)).preset


def test_a_column_is_not_taken_for_a_keyword():
    assert resolve(open_document(BASE | {"sampling_weights": "Inverse-Size"})).config.weighting == "sampling_weights"


def test_compare_drops_a_bias_correction_and_says_so(orth, save):
    config = samples.config("respiratory", bias_correction="curvature")
    ran = orth(
        "compare",
        save("model.yaml", config),
        samples.files("respiratory")[1],
        "--vary",
        "method=orth,gee",
        "--no-plots",
        "--format",
        "csv",
    )
    assert "bias_correction, which it cannot use" in ran.err
    plain = samples.fit("respiratory", method="gee").coefficients
    assert ran.table.query("variant == 'method=gee'").estimate.tolist() == pytest.approx(plain.estimate.tolist())
