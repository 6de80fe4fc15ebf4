"""The tests of terms and hypotheses as printed tables."""

import numpy as np
import pandas as pd

from orthcli.inference.tests.hypotheses import PROPORTIONAL
from orthcli.output.tables.printed import PrintedTable, degrees_of_freedom, number, p_value
from orthcli.result import Result

TEST_NAMES = {"wald": "Wald", "score": "Score", "type3": "Type III"}


def significance_tests(result: Result, everything: bool) -> list[PrintedTable]:
    """Return the tests. Unless `everything` is asked for, those that the coefficients already show are left out."""
    tests = _tests_to_show(result)
    is_new = tests.is_written | _says_more(tests)
    if (tests.test == "type3").any():  # they are read beside the test of the interaction itself
        is_new |= (tests.block == "mean") & (tests.test == "wald")
    return _table(tests[everything | is_new])


def main_tests(result: Result) -> list[PrintedTable]:
    """Return one test of each of the mean's terms, and of each hypothesis, if any says more than the effects do."""
    tests = _tests_to_show(result)
    # A hypothesis of one row has its test beside its estimate.
    tests = tests[(tests.test != "score") & np.where(tests.is_written, tests.df > 1, tests.block == "mean")]
    return _table(tests) if _says_more(tests).any() else []


def _says_more(tests: pd.DataFrame) -> pd.Series:
    """Whether each test says more than one coefficient's p-value does."""
    return (tests.test == "type3") | (tests.df > 1) | tests.hypothesis.str.startswith(PROPORTIONAL)


def _tests_to_show(result: Result) -> pd.DataFrame:
    """A Type III test takes the place of its term's others. Parameters that are held have no test."""
    tests = result.tests.assign(is_written=result.tests.hypothesis.isin(result.config.tests))
    is_type3 = tests.test == "type3"
    superseded = (tests.block == "mean") & tests.hypothesis.isin(tests.hypothesis[is_type3]) & ~is_type3
    held = (tests.block == "association") & ~tests.is_written & (not result.design.model.structure.has_errors)
    order = np.argsort(tests.groupby(["block", "hypothesis"], sort=False).ngroup(), kind="stable")
    tests = tests.assign(is_shown=~superseded & ~(held & tests.statistic.isna())).iloc[order]
    is_plain = (tests.block == "mean") | tests.is_written
    return tests.assign(label=tests.label.where(is_plain, tests.label + " (" + tests.block + ")"))[tests.is_shown]


def _table(tests: pd.DataFrame) -> list[PrintedTable]:
    if tests.empty:
        return []
    rows = list(tests.itertuples())
    columns = {"Hypothesis": tests.label, "Test": [TEST_NAMES[row.test] for row in rows]}
    if tests.f_value.notna().any():
        columns["F"] = [number(value, 3) for value in tests.f_value.fillna(tests.statistic / tests.df)]
        columns["df"] = [f"{row.df}, {degrees_of_freedom(row.df_denominator)}" for row in rows]
    else:
        columns |= {"χ²": [number(row.statistic, 3) for row in rows], "df": list(map(str, tests.df))}
    columns["p"] = list(map(p_value, tests.p_value))
    notes = [f"{row.label}, {TEST_NAMES[row.test]} test: {row.note}." for row in rows if row.note]
    if (tests.test == "type3").any():
        notes.insert(0, "A Type III test averages over the terms that this one interacts with.")
    return [PrintedTable.of("Tests", columns, 2).with_notes(dict.fromkeys(notes))]
