"""Wald and score tests, as the table of tests."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.config.compatibility import why_not
from orthcli.covariance.sandwich import bread
from orthcli.design.design import Design
from orthcli.estimation.constraints import Restriction
from orthcli.estimation.estimate import refit
from orthcli.estimation.solver import NoSolution
from orthcli.execution.progress import SILENT, listening, track
from orthcli.inference.estimand import Estimand, IntervalScale
from orthcli.inference.estimates import BOUNDARY, Estimates
from orthcli.inference.freedom import JointTest, chi_square
from orthcli.inference.tests.hypotheses import TERM, TYPE3, WRITTEN, Hypothesis

COLUMNS = [
    *("block", "hypothesis", "test", "statistic", "df", "f_value", "df_denominator", "p_value", "covariance", "note"),
    *("label", "estimate", "std_error", "conf_low", "conf_high", "ratio", "ratio_low", "ratio_high"),
]
QUICK_WORK = 3_000_000  # rows and pairs, times the number of refits


def has_score_tests(design: Design) -> bool:
    """Say whether the mean can have score tests at all. Where nobody leaves, `dropout` is no obstacle."""
    config = design.spec.config if design.model.weighted else design.spec.config.with_value("dropout", None)
    return not why_not(config.given(), "inference.score_tests", "True")


def scores_each_term(design: Design) -> bool:
    """Say whether each term gets a score test. It costs a refit, so by default only where that is quick."""
    wanted = design.spec.config.inference.score_tests
    refits = len(set(design.codings["mean"].terms) - {"Intercept"})
    cost = design.model.method.refit_cost * design.model.mean.indicators**2 * (design.counts.work + 20_000)
    return has_score_tests(design) and (refits * cost <= QUICK_WORK if wanted is None else wanted)


def significance_table(hypotheses: list[Hypothesis], estimates: Estimates) -> pd.DataFrame:
    """Return one line for each test of each hypothesis, with the columns of tests.csv."""
    design, lines = estimates.design, []
    kind = design.spec.config.inference.covariance
    scores, scores_terms = has_score_tests(design), scores_each_term(design)
    for written in track(hypotheses, "Testing", len(hypotheses)):
        hypothesis = _on_the_scale_of_tests(written, estimates)
        test, note = _wald(hypothesis, estimates)
        name = "type3" if hypothesis.origin == TYPE3 else "wald"
        found: list[tuple[str, JointTest, str, str]] = [(name, test, kind, note)]
        if hypothesis.blocks == ("mean",) and scores:
            if hypothesis.origin == WRITTEN or (hypothesis.origin == TERM and scores_terms):
                found.append(("score", *_score(hypothesis, estimates)))
        elif (rule := estimates.intervals) and len(hypothesis.matrix) == 1 and rule.covers(hypothesis.matrix[0]):
            t = rule.statistic(hypothesis.matrix[0], float(hypothesis.target[0]))
            found.append((rule.name, JointTest(t**2, 1, t**2, rule.df), rule.name, ""))
        estimate = _estimate(written, estimates) if written.origin == WRITTEN else {}
        lines += [_line(written, *one) | estimate for one in found]
    return pd.DataFrame(lines, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[-7:], float))


def _line(hypothesis: Hypothesis, name: str, test: JointTest, covariance: str, note: str) -> dict[str, Any]:
    return {
        "block": "+".join(hypothesis.blocks),
        "hypothesis": hypothesis.text,
        "test": name,
        "statistic": test.chi_square,
        "df": test.rank,
        "f_value": test.f_value if np.isfinite(test.df) else np.nan,
        "df_denominator": test.df,
        "p_value": test.p_value,
        "covariance": covariance,
        "note": note or hypothesis.note,
        "label": hypothesis.label,
    }


def _on_the_scale_of_tests(hypothesis: Hypothesis, estimates: Estimates) -> Hypothesis:
    """A user writes about a Markov parameter as it is shown, and it is tested at the typical gap."""
    matrix = hypothesis.matrix
    if not matrix[:, estimates.is_power].any():
        return hypothesis
    slopes = estimates.shown_slopes
    linearized = matrix * slopes
    target = hypothesis.target - matrix @ (estimates.display_scale.back(estimates.values) - slopes * estimates.values)
    for row in np.flatnonzero(np.count_nonzero(matrix, axis=1) == 1):
        place = np.flatnonzero(matrix[row])[0]
        if (value := hypothesis.target[row] / matrix[row, place]) >= 0:
            linearized[row] = matrix[row] != 0
            target[row] = value ** (1 / estimates.design.parameters[place].power)
    return replace(hypothesis, matrix=linearized, target=target)


def _wald(hypothesis: Hypothesis, estimates: Estimates) -> tuple[JointTest, str]:
    h = hypothesis.matrix
    if np.isnan(h).any():
        return JointTest(np.nan, len(h), np.nan, np.nan), ""
    if reasons := set(compress(estimates.why_no_std_error, np.abs(h).sum(axis=0))) - {""}:
        note = "a parameter is on its boundary" if BOUNDARY in reasons else "a parameter has no standard error"
        return JointTest(np.nan, len(h), np.nan, float(estimates.freedom.of(h).min())), note
    test = estimates.freedom.wald_test(h, h @ estimates.values - hypothesis.target, h @ estimates.covariance @ h.T)
    return test, _singular(estimates) if np.isnan(test.f_value) else ""


def _singular(estimates: Estimates) -> str:
    units = estimates.design.grouping.fewest
    return f"its covariance is singular: there are too few {units.noun}s for this many parameters"


def _estimate(hypothesis: Hypothesis, estimates: Estimates) -> dict[str, float]:
    """The left side of a one-row hypothesis, with its interval, and its ratio if all its parameters have one."""
    if len(hypothesis.matrix) > 1:
        return {}
    line = estimates.lines(_left_side(hypothesis.matrix, estimates))
    is_ratio = len(hypothesis.blocks) == 1 and hypothesis.blocks[0] in estimates.design.ratio_names
    columns = line.columns("estimate", "std_error", "conf") | line.ratio_columns(is_ratio)
    return {name: float(values[0]) for name, values in columns.items()}


def _left_side(row: Array, estimates: Estimates) -> Estimand:
    """A combination of the parameters as they are shown. A Markov parameter alone keeps its own interval."""
    shown = estimates.display_scale
    if not row[:, estimates.is_power].any():
        return Estimand.linear(row)
    if np.count_nonzero(row) > 1:
        return Estimand.tangent(estimates.values, row @ shown.back(estimates.values), row * estimates.shown_slopes)

    def back(alpha: Array) -> Array:
        estimate, *limits = shown.back(alpha * (row != 0)) @ row.T
        return np.array([estimate, *sorted(limits)])

    return Estimand.linear(1.0 * (row != 0), IntervalScale(back, lambda _: row @ estimates.shown_slopes))


def _score(hypothesis: Hypothesis, estimates: Estimates) -> tuple[JointTest, str, str]:
    """(HAU)ᵀ(HBHᵀ)⁻¹(HAU), with A = L⁻¹ and the covariance B at the fit under the hypothesis."""
    fit, design, solution = estimates.fit, estimates.design, estimates.fit.solution
    estimator = design.spec.config.inference.estimator
    kind = estimator.in_score_tests()
    # The same hypothesis in orthonormal rows, which rounding cannot make singular.
    rows, triangle = np.linalg.qr((hypothesis.matrix @ fit.to_user)[:, solution.method.beta].T)
    restriction = Restriction(rows.T, np.linalg.solve(triangle.T, hypothesis.target))
    try:
        with listening(SILENT):
            null = refit(solution, design.blocks, fit.settings, restriction=restriction)
        covariance = estimator.at(null, fit)
    except (NoSolution, np.linalg.LinAlgError):
        return estimates.freedom.test(hypothesis.matrix, np.nan), kind, "the model has no estimate under the hypothesis"
    beta = null.method.beta
    statistic = chi_square(rows.T @ (bread(null) @ null.totals.score)[beta], rows.T @ covariance[beta, beta] @ rows)
    test = estimates.freedom.test(hypothesis.matrix, statistic)
    note = "under the hypothesis, the default lambda gave no estimate, and 0 was used" if null.fallback else ""
    return test, kind, _singular(estimates) if np.isnan(test.f_value) else note
