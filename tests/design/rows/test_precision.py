"""Precision weights and shares. precision_from_r.R prints the numbers of geepack 1.3.9, emmeans, glm and glm.nb."""

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import orthcli
from orthcli import EstimationError, InputError
from orthcli.errors import KINDS_OF_WEIGHT, WEIGHT_LINES
from orthcli.output.report.methods_text import MethodsText
from tests import samples
from tests.oracle.compare import assert_block, assert_same_fit, block

TERMS = " ~ progabide + period"
SHARES = {"formula": "cbind(seizures, baseline)" + TERMS, "family": "quasibinomial"}
FRACTIONS = {"formula": "share" + TERMS, "family": "quasibinomial"}
COUNTS = {"formula": "seizures" + TERMS, "family": "poisson"}
BINARY = {"formula": "many" + TERMS}
GAUSSIAN = {"formula": "sqrt(seizures)" + TERMS, "family": "gaussian"}
W = {"precision_weights": "w"}


def epilepsy():
    data = samples.data("epilepsy")
    total = 1.0 * (data.seizures + data.baseline)
    weights = 1 + data.age % 4 + data.period / 2
    return data.assign(w=weights, total=total, share=data.seizures / total, many=1 * (data.seizures > 4))


def configure(mean, structure="exchangeable", method="gee", **keys):
    config = {"cluster": "patient", "time": "period", "mean": mean, "association": {"structure": structure}}
    return config | {"method": method, "solver": {"tolerance": 1e-11}} | keys


def fit(*arguments, data=None, **keys):
    return orthcli.fit(configure(*arguments, **keys), epilepsy() if data is None else data)


def refusal(*arguments, **keys):
    with pytest.raises(InputError) as error:
        fit(*arguments, **keys)
    return str(error.value)


def with_value(column, value, data=None):
    """The data with another value in row 6."""
    data = epilepsy() if data is None else data
    return data.assign(**{column: data[column].mask(data.index == 5, value)})


# β, its robust standard errors, α, the scale, and β's naive standard errors
GEEPACK = {
    "shares": (
        [-0.928920626, -0.194940005, -0.0561361997],
        [0.152641602, 0.230499585, 0.0313568035],
        [0.737362377],
        [0.0767681118],
        [0.0195543713, 0.022185577, 0.00494198731],
    ),
    "fractions": (
        [-0.738761445, -0.169895976, -0.0307040388],
        [0.0775130949, 0.0778425308, 0.0198480174],
        [0.357033661],
        [0.0816841287],
        [0.0728993617, 0.0781631152, 0.0194885474],
    ),
    "counts": (
        [2.4297773, -0.117098282, -0.070525388],
        [0.212768549, 0.371427787, 0.0342591676],
        [0.894483167],
        [19.4003636],
        [0.146466103, 0.188908372, 0.0153522618],
    ),
    "fixed": (
        [-1.20699095, -0.282799398, -0.0467040789],
        [0.110024181, 0.139409991, 0.0323126035],
        [0.506139035],
        [0.0800341846],
        [0.0788674216, 0.0714793151, 0.0223778349],
    ),
    "binary": (
        [0.241475029, -0.300812254, -0.0231676957],
        [0.365199063, 0.44849664, 0.0825832176],
        [0.530206479],
        [1.00075466],
        [0.20864293, 0.220391813, 0.0437331562],
    ),
}


@pytest.mark.parametrize(
    ("name", "mean", "structure", "keys"),
    [
        ("shares", SHARES, "ar1", {}),
        ("fractions", FRACTIONS | {"link": "probit"}, "exchangeable", {}),
        ("counts", COUNTS, "exchangeable", W),
        ("fixed", FRACTIONS, "ar1", W | {"scale": {"fixed": "initial"}}),
        ("binary", BINARY, "exchangeable", W),
    ],
)
def test_yan_fine_is_geepack(name, mean, structure, keys):
    beta, robust, alpha, scale, naive = GEEPACK[name]
    result = fit(mean, structure, "yan-fine", **keys)
    average = epilepsy().w.mean() if keys else epilepsy().total.mean() if mean is SHARES else 1
    assert_block(result, "mean", estimate=beta, std_error=robust, std_error_model=np.sqrt(average) * np.array(naive))
    assert_block(result, "association", estimate=alpha)
    assert_allclose(result.summary["scale"] / result.summary.get("precision_mean", 1), scale, rtol=1e-6)


def test_each_share_counts_once_in_the_population():
    """The mean of geepack's predictions, and emmeans."""
    margins = fit(SHARES, "ar1", "yan-fine").margins({"progabide": [0, 1]})
    assert_allclose(margins.estimate[:2], [0.255726687, 0.220440681], rtol=1e-6)
    mean = SHARES | {"formula": "cbind(seizures, baseline) ~ progabide * age"}
    contrasts = fit(mean, "ar1", "yan-fine", contrasts={"compare": "progabide"}).contrasts
    assert_allclose(contrasts[["estimate", "std_error"]].iloc[0], [-0.145408114, 0.200691744], rtol=1e-6)


@pytest.mark.parametrize("method", ["gee", "qls"])
def test_independent_shares_are_a_quasibinomial_glm(method):
    result = fit(SHARES, "independence", method)
    naive = [0.118290905, 0.090351691, 0.0404944531]
    assert_block(result, "mean", estimate=[-1.12975299, -0.104157188, -0.0590649459], std_error_model=naive)
    assert result.summary["scale"] == pytest.approx(3.1414324)


def test_the_negative_binomial_is_that_of_glm_nb():
    result = fit(COUNTS | {"family": "negative-binomial"}, "independence", **W)
    assert_block(result, "mean", estimate=[2.43378108, -0.0756717618, -0.0786423951])
    assert result.summary["dispersion"] == pytest.approx(1.12814875)


def test_the_quasi_likelihood_of_shares_is_that_of_their_trials():
    shares = fit(SHARES, "independence", scale={"fixed": 1}).summary
    trials = fit(SHARES | {"family": "binomial"}, "independence").summary
    assert (shares["qic"], shares["cic"]) == pytest.approx((trials["qic"], trials["cic"]))
    assert (shares["n_rows"], trials["n_rows"]) == (len(epilepsy()), epilepsy().total.sum())


@pytest.mark.parametrize("method", ["gee", "yan-fine", "qls"])
@pytest.mark.parametrize("mean", [COUNTS, BINARY], ids=["counts", "binary"])
@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_unit_of_the_weights_changes_only_the_scale(method, mean, unit):
    one = fit(mean, method=method, **W)
    other = fit(mean, method=method, data=epilepsy().assign(w=lambda rows: unit * rows.w), **W)
    columns = ["estimate", "std_error", "std_error_model"]
    assert_allclose(*(own.coefficients[columns][:4] for own in (one, other)), rtol=1e-7)
    assert other.summary["qic"] == pytest.approx(one.summary["qic"])
    assert other.summary["scale"] == pytest.approx(
        one.summary["scale"] * (1 if mean is BINARY else unit), rel=1e-7, abs=0
    )


@pytest.mark.parametrize("offset", [{}, {"offset": "log(age)"}])
def test_modified_poisson_takes_trials_as_their_rows(offset):
    data = epilepsy().head(60)
    rows = data.loc[data.index.repeat(data.total)]
    rows = rows.assign(event=1 * (rows.groupby(level=0).cumcount() < rows.seizures))
    counted = fit(
        SHARES | {"family": "quasipoisson", "formula": "cbind(seizures, baseline) ~ period"} | offset, data=data
    )
    expanded = fit({"formula": "event ~ period", "family": "poisson"} | offset, data=rows)
    assert_same_fit(counted, expanded)
    assert counted.design.ratio_names == expanded.design.ratio_names
    assert ("modified Poisson" in MethodsText(counted).text) == (not offset)


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_row_without_a_weight_is_dropped_and_counted(value):
    result = fit(COUNTS, "ar1", data=with_value("w", value), **W)
    assert_same_fit(result, fit(COUNTS, "ar1", data=epilepsy().drop(5), **W))
    assert result.summary["n_dropped"] == 1


def test_a_share_of_no_trials_is_dropped_and_counted():
    result = fit(SHARES, "ar1", data=with_value("seizures", 0, with_value("baseline", 0)))
    assert_same_fit(result, fit(SHARES, "ar1", data=epilepsy().drop(5)))
    assert "Dropped 1 row with no trials." in result.design.notes
    assert "more events than trials" in refusal(
        COUNTS | {"family": "quasibinomial", "trials": "total"}, data=with_value("total", 0)
    )


@pytest.mark.parametrize(
    ("keys", "data", "words"),
    [
        (W, with_value("w", -1), "is -1 in row 6"),
        (W, with_value("w", 1e40), "in row 6"),
        (W, epilepsy().assign(w="heavy"), "holds text"),
        ({"weights": "w"}, None, "varies within cluster 1"),
        ({"sampling_weights": "w"}, None, "varies within cluster 1"),
        (W | {"method": "gee2"}, None, "cannot use precision_weights"),
    ],
)
def test_a_refusal_of_weights_explains_the_three_kinds(keys, data, words):
    message = refusal(COUNTS, data=data, **keys)
    assert words in message
    assert message.endswith(KINDS_OF_WEIGHT)


def test_each_kind_has_its_own_line_and_its_advice_works(orth, save):
    files = save("model.yaml", configure(COUNTS, weights="age")), save("data.csv", epilepsy())
    assert set(WEIGHT_LINES) <= {line.strip() for line in orth("fit", *files).err.splitlines()}
    fit(COUNTS, frequency_weights="age")
    fit(COUNTS, "independence", sampling_weights="w")


def test_the_advice_on_shares_works():
    expected = fit(SHARES, "ar1")
    assert "family: quasibinomial with method: gee" in refusal(SHARES | {"family": "binomial"}, "ar1", "orth")
    assert "family: quasibinomial with method: gee" in refusal(FRACTIONS | {"family": "binomial"}, method="orth")
    for family in ("binomial", "quasibinomial"):
        assert "total as precision_weights" in refusal(FRACTIONS | {"family": family, "trials": "total"})
    assert_same_fit(fit(FRACTIONS, "ar1", precision_weights="total"), expected)
    assert "divide a percentage by 100" in refusal(FRACTIONS, data=with_value("share", 38))


def test_a_share_may_be_of_amounts_that_are_not_whole():
    thirds = epilepsy().assign(seizures=lambda rows: rows.seizures / 3, baseline=lambda rows: rows.baseline / 3)
    assert_block(fit(SHARES, data=thirds), "mean", estimate=block(fit(SHARES), "mean"))


def test_shares_under_dropout_need_the_trials_of_missed_visits():
    data, keys = epilepsy(), {"dropout": {"formula": "~ age"}}
    missed = (data.patient % 5 == 0) & (data.period > 1 + data.patient % 3)
    left = data.assign(seizures=data.seizures.mask(missed), share=data.share.mask(missed))
    mean = COUNTS | {"family": "quasibinomial", "trials": "total"}
    assert "Give the total as mean.trials" in refusal(SHARES, data=left, **keys)
    assert 'needs "total"' in refusal(mean, data=left[~missed], **keys)
    assert "counts as absent" in refusal(mean, data=left.assign(total=left.total.mask(missed, 0)), **keys)
    assert "is -1 at a missed visit" in refusal(mean, data=left.assign(total=left.total.mask(missed, -1)), **keys)
    assert_same_fit(fit(mean, data=left, **keys), fit(FRACTIONS, data=left, precision_weights="total", **keys))
    fit(SHARES, data=left[~missed], dropout={"formula": "~ age", "weighting": "cluster"})


@pytest.mark.parametrize(
    ("mean", "keys", "codes"),
    [
        (SHARES, {}, set()),
        (COUNTS, W | {"method": "yan-fine"}, set()),
        (BINARY, {"precision_weights": "w", "data": epilepsy().assign(w=3)}, set()),
        (BINARY, W, {"precision-of-binary-outcome"}),
        (SHARES, {"precision_weights": "total"}, {"trials-weighted-twice", "dominant-precision"}),
        (SHARES, {"method": "yan-fine"}, {"correlation-distorted"}),
        (GAUSSIAN, W | {"method": "yan-fine", "association": {"formula": "~ progabide"}}, {"correlation-distorted"}),
        (COUNTS, W | {"method": "yan-fine", "scale": {"formula": "~ progabide", "link": "log"}}, {"scale-distorted"}),
        (COUNTS, {"method": "yan-fine", "scale": {"formula": "~ progabide", "link": "log"}}, set()),
        (COUNTS | {"trials": "total"}, {"structure": "independence"}, set()),
        (COUNTS | {"trials": "total", "offset": "log(total) / 9"}, {"structure": "independence"}, {"trials-in-offset"}),
        (FRACTIONS, W | {"data": with_value("w", 400)}, {"dominant-precision"}),
    ],
)
def test_warnings(mean, keys, codes):
    assert set(fit(mean, **keys).warning_codes) - {"few-clusters", "few-effective-clusters"} == codes


@pytest.mark.parametrize("interval", ["score", "profile"])
def test_a_binary_outcomes_intervals_know_no_precision(interval):
    assert "precision_weights" in refusal(BINARY, inference={"association_interval": interval}, **W)
    assert fit(BINARY, inference={"small_sample": True}, **W).estimates.intervals is None


def test_a_weight_that_stops_the_fit_is_named_beside_the_error():
    with pytest.raises(EstimationError) as error:
        fit(FRACTIONS, data=with_value("w", 1e28), **W)
    assert "Cluster 2 has 100% of all the precision weight" in " ".join(error.value.warnings)


def test_drawn_data_give_back_their_scale_and_the_distortion_that_is_warned_of(orth, save):
    rng = np.random.default_rng(1)
    design = pd.DataFrame({"id": np.repeat(np.arange(4000), 4), "w": np.repeat(rng.choice([1, 9], 4000), 4)})
    model = {"cluster": "id", "mean": {"formula": "y ~ 1", "family": "gaussian"}} | W
    parameters = {"mean": [1], "association": [0.5], "scale": 2}
    config = {"seed": 1, "design": {"file": save("design.csv", design).name}, "model": model, "parameters": parameters}
    orth("simulate", save("simulate.yaml", config), "-o", "out")
    factor = design.w.mean() ** 2 / (design.w**2).mean()
    for method, correlation in {"gee": 0.5, "qls": 0.5, "yan-fine": 0.5 * factor}.items():
        result = orthcli.fit(model | {"method": method}, "out/data.csv")
        assert result.summary["scale"] == pytest.approx(2, rel=0.05)
        assert block(result, "association") == pytest.approx(
            [correlation], abs=4 * block(result, "association", "std_error")[0]
        )
        assert_allclose(block(result, "mean", "std_error_model"), block(result, "mean", "std_error"), rtol=0.2)
    assert f"about {factor:.2g} times" in result.warnings[0]


def test_efficiency_counts_precision(orth, save):
    data = epilepsy()

    def efficiency(mean, expect=0, **keys):
        model = {"cluster": "patient", "time": "period", "association": {"structure": "ar1"}, "mean": mean} | keys
        config = {"model": model, "parameters": {"mean": [0, 0, 0], "association": [0.5]}, "working": ["independence"]}
        ran = orth("efficiency", save("e.yaml", config), save("d.csv", data), "--format", "csv", expect=expect)
        return ran.err if expect else ran.table.efficiency

    d = (data.assign(one=1)[["one", "progabide", "period"]].to_numpy() * np.sqrt(data[["total"]].to_numpy())).reshape(
        -1, 4, 3
    )
    r = 0.5 ** np.abs(np.subtract.outer(range(4), range(4)))
    plain, middle, best = (np.einsum("cja,jk,ckb->ab", d, m, d) for m in (np.eye(4), r, np.linalg.inv(r)))
    expected = np.diag(np.linalg.inv(best)) / np.diag(np.linalg.solve(plain, np.linalg.solve(plain, middle).T))
    assert_allclose(efficiency(FRACTIONS, precision_weights="total"), expected)
    assert_allclose(efficiency(FRACTIONS | {"trials": "total"}), expected)
    assert "total as mean.trials" in efficiency(SHARES, expect=2)
    assert "cannot be true of a binary outcome" in efficiency(BINARY, expect=2, method="gee", **W)


def test_qic_is_not_compared_across_weights(orth, save):
    files = save("model.yaml", configure(COUNTS, **W)), save("data.csv", epilepsy())
    ran = orth("compare", *files, "--vary", "precision_weights=w,age", "--no-plots")
    assert "have different precision weights" in ran.out + ran.err


def test_the_words_for_a_share():
    result = fit(COUNTS | {"family": "quasibinomial", "trials": "total", "link": "log"})
    text = MethodsText(result).text
    assert "the mean share of seizures out of total, with a marginal quasi-binomial regression" in text
    assert "one share" in text
    assert "236 rows" in text
    assert result.design.ratio_names["mean"] == "ratio of shares"
    assert fit(BINARY | {"family": "quasibinomial", "link": "log"}).design.ratio_names["mean"] == "risk ratio"


@pytest.mark.parametrize(("column", "is_the_total"), [("total", True), ("age", False)])
def test_init_finds_a_share_and_its_total(orth, save, column, is_the_total):
    data = epilepsy().assign(n=lambda rows: rows[column] if is_the_total else rows[column] // 4)
    data = data[["patient", "period", "n", "progabide", "share"]].round(3)
    text = orth("init", save("data.csv", data)).out
    assert "family: quasibinomial" in text
    assert ("precision_weights: n" in text) == is_the_total


def test_an_analysis_without_the_true_weights_has_no_true_scale(orth, save):
    design = {"clusters": 60, "times": [1, 2, 3], "covariates": {"w": {"uniform": [1, 3]}}}
    model = {"mean": {"formula": "y ~ time", "family": "gaussian"}} | W
    config = {"seed": 1, "replicates": 3, "design": design, "model": model}
    config["parameters"] = {"mean": [0, 1], "association": [0.3], "scale": 2}
    config["analyses"] = {"weighted": {}, "plain": {"precision_weights": ""}}
    table = orth("simulate", save("study.yaml", config), "--format", "csv").table
    assert_allclose(table.query("block == 'scale'").truth, [2, np.nan])


def test_overdispersion_is_judged_with_the_weights():
    """The many steady counts weigh little, and the few that vary weigh much."""
    data = pd.DataFrame({"patient": range(44), "period": 1, "y": [4, 5] * 20 + [0, 9] * 2, "w": [1] * 40 + [30] * 4})
    mean = {"formula": "y ~ 1", "family": "negative-binomial"}
    weighted, copied = (fit(mean, "independence", data=data, **keys) for keys in (W, {"frequency_weights": "w"}))
    assert weighted.summary["dispersion"] == pytest.approx(copied.summary["dispersion"])
    assert weighted.summary["dispersion"] > 0 == fit(mean, "independence", data=data).summary["dispersion"]


def test_a_binary_outcome_s_residual_correlations_leave_out_the_weights():
    data = epilepsy().query("period <= 2")
    found = fit({"formula": "many ~ 1"}, "independence", data=data, **W).residual_correlations
    mu, y = np.average(data.many, weights=data.w), data.many.to_numpy().reshape(-1, 2)
    pair = (y.prod(axis=1, keepdims=True) - mu**2) / np.sqrt(mu**2 * (1 - mu**2))
    assert found.average_product[0] == pytest.approx((pair * (y - mu)).mean() / np.sqrt(mu * (1 - mu)))


def test_a_share_s_limit_is_cut_at_one():
    data = pd.DataFrame({"patient": range(5), "period": 1, "share": [1, 1, 1, 1, 0.5]})
    mean = {"formula": "share ~ 1", "family": "quasibinomial", "link": "identity"}
    assert fit(mean, "independence", data=data).coefficients.conf_high[0] == 1


def test_a_formula_learns_from_each_share_once():
    mean = SHARES | {"formula": "cbind(seizures, baseline) ~ scale(age)"}
    result = fit(mean, subset="patient > 20")
    assert f"would take the centre {epilepsy().age.mean():.7g}" in " ".join(result.warnings)


def test_the_tables_say_what_a_share_s_odds_and_predictions_are(orth, save):
    files = save("model.yaml", configure(SHARES)), save("data.csv", epilepsy())
    assert "The odds are those of the mean share" in orth("fit", *files).out
    assert "Each is a share, and not the row's count" in orth("predict", *files, "-o", "predicted").out


@pytest.mark.parametrize("key", ["precision_weights", "sampling_weights"])
def test_a_study_may_analyse_without_the_weights(orth, save, key):
    epilepsy().assign(w=lambda rows: 1 + 20 * (rows.patient % 2)).drop(columns="seizures").to_csv("design.csv")
    model = configure({"formula": "y ~ age", "family": "gaussian"}, **{key: "w"})
    parameters = {"mean": [1, 0.1], "association": [0.3], "scale": 1}
    study = {"design": {"file": "design.csv"}, "model": model, "parameters": parameters, "replicates": 3, "seed": 1}
    text = yaml.safe_dump(study | {"analyses": {"with": {}, "without": {key: None}}})
    lines = orth("simulate", save("study.yaml", text), "--threads", 1, "--format", "csv").table.query("term == 'age'")
    assert lines.truth.tolist() == pytest.approx([0.1, 0.1])
    assert lines.bias.nunique() == 2
