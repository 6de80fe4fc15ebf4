import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import orthcli
from orthcli.data.read import read_table
from orthcli.design.build import build_design
from orthcli.design.sources import columns_used
from orthcli.design.specification import specify
from orthcli.execution.jobs import Resources
from orthcli.execution.parts import LocalParts
from orthcli.fitting import fit_specified
from orthcli.formula.coding import formula_warnings
from orthcli.formula.evaluate.evaluator import round_as_r
from orthcli.formula.formula import parse_formula
from orthcli.formula.values import as_days, from_series
from tests.formula.small import coded, linear

RNG = np.random.default_rng(4)
DATA = pd.DataFrame(
    {
        "id": np.arange(80) // 4,
        "t": np.arange(80) % 4 + 1,
        "x": RNG.normal(size=80),
        "treated": RNG.random(80) < 0.5,
        "smoker": RNG.integers(0, 2, 80),
        "arm": RNG.choice(["control", "drug"], 80),
        "day": np.datetime64("2020-01-01") + RNG.integers(0, 200, 80),
        "y": RNG.normal(size=80),
    }
)


def fit(formula, data=DATA, **keys):
    return fit_specified(specify(linear(formula, **keys)).for_columns(list(data)), data, Resources(threads=1))


def estimates(formula, data=DATA):
    return fit(formula, data).coefficients.estimate.to_numpy()


def warnings_of(right):
    coding, _ = coded(f"y ~ {right}", DATA.drop(columns="treated"))
    return "\n".join(map(str, formula_warnings(coding.formula, coding)))


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ('ifelse(x > 0, "older", "younger")', ["ifelse(x > 0, 'older', 'younger')[T.younger]"]),
        ('factor(arm, c("drug", "control"))', ["C(arm)[T.control]"]),
        ('factor(smoker, labels = c("no", "yes"))', ["C(smoker)[T.yes]"]),
        ('relevel(factor(smoker, 0:1, c("no", "yes")), "yes")', ["C(smoker)[T.no]"]),
        ("cut(t, 2)", ["cut(t)[T.(2.5,4]]"]),
        ("cut(t, c(1, 2, 4), include.lowest = TRUE, right = FALSE)", ["cut(t)[T.[2,4]]"]),
        ("cut(t / 10, seq(0.1, 0.5, 0.2), right = FALSE)", ["cut(t / 10)[T.[0.3,0.5)]"]),
        ("as.character(t * 4)", [f"as.character(t * 4)[T.{level}]" for level in (16, 4, 8)]),
        ("interaction(smoker, arm)", [f"interaction(smoker, arm)[T.{x}]" for x in ("1.control", "0.drug", "1.drug")]),
    ],
)
def test_categories_have_the_levels_and_reference_of_r(right, names):
    assert coded(f"y ~ {right}", DATA)[0].names[1:] == names


@pytest.mark.parametrize(
    ("right", "warning"),
    [
        ("I(x > 0) / t", r"For R's, write C(I(x > 0))"),
        ("0 + I(x > 0)", "fit another model"),
        ("t + I(t > 1):arm", "fit another model"),
        ("0 + ifelse(x > 0, TRUE, FALSE)", "fit another model"),
        ("I(x > 0) * t", None),
        ("as.numeric(x > 0):t", None),
        ("x:arm + arm:C(t)", "leave out the columns for arm"),
        ("arm + x:arm + arm:C(t)", None),
        ("relevel(factor(smoker), ref = 1)", 'as a position, and take "0"'),
        ("C(t + 1, contr.treatment(base = 2))", 'as a position, and take "3"'),
        ("relevel(factor(arm), ref = 2)", 'as in R: the reference is "drug"'),
        ("relevel(factor(t), ref = 2)", None),
        ('relevel(factor(smoker), ref = "1")', None),
        ("C(smoker, ref = 1)", None),
        ("factor(t, levels = 0:4)", 'no row used is "0", so the reference is "1"'),
        ("cut(t, c(0, 2, 5), FALSE)", "R would take it for labels"),
        ("t - x", 'no term in "x"'),
        ("t * x - x", None),
        ("t - -x", 'reads "- -" before a term as "+"'),
        ("t + -1", None),
    ],
)
def test_a_reading_that_differs_from_r_draws_a_warning(right, warning):
    assert warning in warnings_of(right) if warning else warnings_of(right) == ""


def test_halves_round_as_in_r():
    assert_array_equal(round_as_r(np.array([0.15, 0.25, 0.35, 0.45, 0.55, -0.65]), 1), [0.1, 0.2, 0.3, 0.4, 0.6, -0.7])
    assert_array_equal(round_as_r(np.array([15.0, 25.0, 1e300]), -1), [20, 20, 1e300])


def test_long_whole_numbers_stay_distinct_levels():
    assert len(coded("y ~ factor(as.numeric(code))", {"code": [12345678901, 12345678902, 12345678903]})[0].names) == 3


def test_truth_values_are_equal_however_they_are_spelt():
    _, matrix = coded("y ~ I(a == b)", {"a": ["True", "False", "True"], "b": ["TRUE", "FALSE", "FALSE"]})
    assert_array_equal(matrix[1], [1, 1, 0])


def test_t_is_true_unless_a_column_has_exactly_that_name():
    result = fit("y ~ I(treated == T)")
    assert_allclose(result.coefficients.estimate, estimates("y ~ I(treated == TRUE)"))
    assert any('T is R\'s constant, and not the column "t"' in warning for warning in result.warnings)
    hidden = DATA.rename(columns={"smoker": "T", "x": "pi"})
    assert_allclose(estimates("y ~ I(t == T) + I(t * pi)", hidden), estimates("y ~ I(t == smoker) + I(t * x)"))


def test_a_constant_that_a_column_hides_is_never_taken_as_the_constant():
    spec = specify(linear("y ~ I(t * pi)"))
    with pytest.raises(orthcli.InputError, match="both R's constant and a column"):
        build_design(spec, LocalParts([read_table(DATA.assign(pi=DATA.x), columns_used(spec))]))


@pytest.mark.parametrize("right", ["T + I(T^2)", "log(T)", "ifelse(T > 2, T, 0)"])
def test_t_is_a_column_where_true_would_make_no_sense(right):
    assert_allclose(estimates(f"y ~ {right}"), estimates(f"y ~ {right.replace('T', 't')}"))


def test_a_dot_stands_for_the_other_columns():
    data = DATA[["id", "x", "y", "arm", "t"]].assign(Copies=2)
    result = fit("exp(y) ~ .^2 - T - .:T", data, weights="copies")
    assert result.design.names["mean"] == ["Intercept", "x", "arm[T.drug]", "x:arm[T.drug]"]
    assert 'In mean.formula, "." stands for x + arm + T.' in result.design.data.notes
    with pytest.raises(orthcli.InputError, match=r'"amr", which is not a column.*"arm"'):
        fit("y ~ . - amr", data)
    with pytest.raises(orthcli.InputError, match="only in the mean"):
        parse_formula("~ .", "here", "association")


def test_dates_of_any_century_are_days():
    texts = ["0202-01-01", "1970-01-02", "9999-12-31"]
    days = np.array(texts, "datetime64[D]").astype(float)
    assert [as_days(text) for text in texts] == days.tolist()
    assert_array_equal(from_series(pd.Series(np.array(texts, "datetime64[us]"))), days)
    assert np.isnan(as_days("today"))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ('I(x - "2020-04-01")', "is a date and x is not"),
        ('I("2020-04-01" - 7 < x + t)', r"is a date and x \+ t is not"),
        ('I(x %in% c("2020-04-01"))', "is a date and x is not"),
        ('pmin(x, as.Date("2020-04-01"))', "is a date and x is not"),
        ('I(day - min(day) > "2020-04-01")', "is not"),
        ("as.Date(x)", "x is not a date"),
        ('I(day > "2020")', "would be read as a number of days"),
        ("I(day > 2020-10-15)", "would be read as a number of days"),
    ],
)
def test_a_date_meets_only_a_date(right, message):
    with pytest.raises(orthcli.InputError, match=message):
        fit(f"y ~ {right}")


def test_arithmetic_that_gives_a_date_may_meet_one():
    assert_allclose(estimates('y ~ I((day + day) / 2 + 1 > "2020-04-02")'), estimates('y ~ I(day > "2020-04-01")'))
