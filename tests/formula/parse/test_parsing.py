import pytest
from numpy.testing import assert_allclose

from orthcli import InputError
from orthcli.design.specification import specify
from orthcli.formula.evaluate.missing import undefined_rows
from orthcli.formula.formula import parse_formula
from tests.formula.small import NA, coded, scope_of


def test_cbind_gives_events_and_failures():
    formula = parse_formula("cbind(s, n - s) ~ x", "here", "mean")
    assert (formula.response.text, formula.failures.text) == ("s", "n - s")
    assert parse_formula("s ~ x", "here", "mean").failures is None
    with pytest.raises(InputError, match="arguments do not fit"):
        parse_formula("cbind(a, b, c) ~ x", "here", "mean")


def test_a_config_takes_counts_out_of_a_total_for_the_binomial_only():
    assert specify({"cluster": "id", "mean": {"formula": "cbind(s, n - s) ~ x"}}).has_trials
    with pytest.raises(InputError, match="Use family: binomial"):
        specify({"cluster": "id", "method": "gee", "mean": {"formula": "cbind(s, n - s) ~ x", "family": "poisson"}})


def test_previous_is_looked_up_and_combines_like_a_column():
    columns = {"previous(y)": [1, 5, 5, 2], "previous(mood)": ["ok", "low", "ok", "low"], "mood": ["ok"] * 4}
    coding, matrix = coded("~ previous(mood) * I(previous(y) > 3) + C(previous(y))", columns, "dropout")
    assert coding.names[1:] == [
        "previous(mood)[T.ok]",
        "I(previous(y) > 3)",
        "C(previous(y))[T.2]",
        "C(previous(y))[T.5]",
        "previous(mood)[T.ok]:I(previous(y) > 3)",
    ]
    assert_allclose(matrix[-1], [0, 0, 1, 0])
    first_visit = scope_of({"previous(y)": [NA, 1], "previous(mood)": ["ok", "ok"]})
    assert undefined_rows(coding.factors, first_visit).tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("~ previous(log(y))", "dropout", "takes one column"),
        ("y ~ previous(y)", "dropout", "has no outcome"),
        ("~ lag(y)", "dropout", "a function of two rows"),
        ("~ same(previous(y))", "association", "only the dropout formula"),
    ],
)
def test_previous_has_one_place(text, kind, message):
    with pytest.raises(InputError, match=message):
        parse_formula(text, "here", kind)
