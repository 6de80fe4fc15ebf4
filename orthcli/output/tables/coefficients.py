"""The coefficients, their tests, and the hypotheses that combine them, as printed tables."""

import numpy as np
import pandas as pd

from orthcli.inference.coefficients import with_scales
from orthcli.inference.tests.hypotheses import PROPORTIONAL, baselines, written_hypotheses
from orthcli.output import wording
from orthcli.output.printed import (
    PrintedTable,
    capitalized,
    degrees_of_freedom,
    is_a_scale,
    number,
    p_value,
)
from orthcli.output.tables.contrasts import contrasts
from orthcli.output.tables.estimates import effects_title, estimates_table, ratios_table
from orthcli.output.tables.predictions import intracluster_correlation
from orthcli.output.wording import confidence_interval, unit_notes
from orthcli.result import Result

TEST_NAMES = {"wald": "Wald", "score": "Score", "profile": "Profile", "type3": "Type III"}


def fit_summary(result: Result) -> list[PrintedTable]:
    """Return the tables that are printed for a fit."""
    model, dropout = coefficient_tables(result)
    tests = significance_tests(result, everything=False) + hypothesis_estimates(result)
    return [*model, *dropout, *intracluster_correlation(result), *tests, *contrasts(result)]


def _title(result: Result, block: str) -> str:
    link = result.design.link_names[block]
    if block == "association":
        return f"Association: {result.design.measure.title}, {wording.association_model(result)}"
    return {
        "cutpoint": f"Cut-points: the {link} of each level or lower",
        "mean": f"Mean: {wording.outcome(result)}, {link} link",
        "scale": f"Scale: {link} link",
        "dropout": "Dropout: the probability of being seen at the next time, logit link",
    }[block]


def _are_scales(result: Result) -> pd.Series:
    return is_a_scale(with_scales(result.coefficients, result.design).assign(is_baseline=baselines(result.design)))


def _by_block(result: Result) -> dict[str, pd.DataFrame]:
    """Each block's coefficients, with `is_baseline` marking those whose exponential is no ratio."""
    table = result.coefficients.assign(is_baseline=baselines(result.design), no_error=result.estimates.why_no_std_error)
    table["p_value"] = table.p_value.mask(_are_scales(result))
    return dict(list(table.groupby("block", sort=False)))


def _block_notes(result: Result, block: str) -> list[str]:
    design = result.design
    notes = (wording.direction(result) if block == "mean" else []) + unit_notes(design, block)
    if block != "association":
        return notes
    first, *others = design.names[block]
    if first == "Intercept" and others and (ratio := design.ratio_names.get(block)):
        notes.append(f"Each ratio after the first multiplies the {ratio}.")
    if "stage_one" in result.summary:
        notes.append("Stage one: " + ", ".join(map(number, result.summary["stage_one"][block].values())) + ".")
    return notes


def coefficient_tables(result: Result) -> tuple[list[PrintedTable], list[PrintedTable]]:
    """Return a table for each block of the model, with notes on the whole fit; and apart, any dropout model's."""
    blocks, tables = _by_block(result), {}
    errors = [wording.inference_note(result, block) for block in blocks]
    for (block, part), about_errors in zip(blocks.items(), errors, strict=True):
        ratio_name, limits = result.design.ratio_names.get(block), confidence_interval(result, block)
        table = estimates_table(_title(result, block), {"Term": part.label}, part, ratio_name, limits)
        tables[block] = table.with_notes(_block_notes(result, block) + ([about_errors] if len(set(errors)) > 1 else []))
    notes = errors[:1] if len(set(errors)) == 1 else []
    notes.append(f"{capitalized(result.design.model.method.title)}: {wording.size_of(result)}.")
    if statistics := wording.statistics(result):
        notes.append(", ".join(statistics) + ".")
    dropout = [tables.pop("dropout")] if "dropout" in tables else []
    *others, last = tables.values()
    return [*others, last.with_notes(notes)], dropout


def effects(result: Result) -> list[PrintedTable]:
    """Return the mean's effects as a journal prints them. An intercept is shown only if there is nothing else."""
    lines, design = _by_block(result).get("mean"), result.design
    if lines is None:
        return []
    limits, errors = confidence_interval(result), wording.inference_note(result, "mean")
    if lines.is_baseline.all():
        link = result.config.mean.link
        title = capitalized(wording.outcome(result)) + ("" if link == "identity" else f", on the {link} scale")
        return [ratios_table(title, {"Term": lines.label}, lines, None, limits).with_notes([errors])]

    lines, ratio_name = lines[~lines.is_baseline], design.ratio_names.get("mean")
    what, notes = ratio_name or "difference", wording.direction(result)
    notes += wording.increase_notes(design, what) + unit_notes(design, "mean")
    if (result.tests.test == "type3").any():
        notes.append(
            f"A line with × says how the {what} for one term changes with the other. A term's own line then holds "
            "only where the other is at its reference level, or is 0."
        )
    table = ratios_table(effects_title(result), {"Term": lines.label}, lines, ratio_name, limits)
    return [table.with_notes([*notes, errors])]


def hypothesis_estimates(result: Result) -> list[PrintedTable]:
    """Return the estimate of each one-row hypothesis in the config. Each kind of interval has its own table."""
    lines, design = result.tests[result.tests.estimate.notna()], result.design
    # The line to show is the test that agrees with the interval.
    lines = lines.assign(is_inverted=lines.covariance == result.config.inference.association_interval)
    lines = lines[(lines.test == "wald") | lines.is_inverted].drop_duplicates("hypothesis", keep="last")
    if lines.empty:
        return []
    # With an intercept left in it, the exponential is an odds or a rate, and not a ratio of two.
    is_baseline = baselines(design)
    levels = [one.text for one in written_hypotheses(design) if abs(one.matrix[0, is_baseline].sum()) > 1e-9]
    tables = []
    for is_inverted, part in lines.drop(columns="df").groupby("is_inverted"):
        with_ratio = part[part.ratio.notna()]
        names = {design.ratio_names[block] for block in with_ratio.block}
        ratio_name = names.pop() if len(names) == 1 else "ratio"
        if with_ratio.hypothesis.isin(levels).any():
            ratio_name = "exp(estimate)"
        limits = confidence_interval(result, "association" if is_inverted else "mean")
        table = estimates_table("Estimates of the hypotheses", {"Hypothesis": part.label}, part, ratio_name, limits)
        tables.append(table.with_notes(["Each estimate is of the left side, and p is for the equation."]))
    return tables


def significance_tests(result: Result, everything: bool) -> list[PrintedTable]:
    """Return the tests. Unless `everything` is asked for, those that the coefficients already show are left out."""
    tests = _tests_to_show(result)
    is_new = tests.is_written | _says_more(tests)
    if (tests.test == "type3").any():  # they are read beside the test of the interaction itself
        is_new |= (tests.block == "mean") & (tests.test == "wald")
    return _tests_table(tests[everything | is_new])


def main_tests(result: Result) -> list[PrintedTable]:
    """Return one test of each of the mean's terms, and of each hypothesis, if any says more than the effects do."""
    tests = _tests_to_show(result)
    # A hypothesis of one row has its test beside its estimate.
    tests = tests[(tests.test != "score") & np.where(tests.is_written, tests.df > 1, tests.block == "mean")]
    return _tests_table(tests) if _says_more(tests).any() else []


def _says_more(tests: pd.DataFrame) -> pd.Series:
    """Whether each test says more than one coefficient's p-value does."""
    return (tests.test == "type3") | (tests.df > 1) | tests.hypothesis.str.startswith(PROPORTIONAL)


def _tests_to_show(result: Result) -> pd.DataFrame:
    """A Type III test takes the place of its term's others. Parameters that are held have no test, nor has a scale."""
    tests = result.tests.assign(is_written=result.tests.hypothesis.isin(result.config.tests))
    is_type3 = tests.test == "type3"
    superseded = (tests.block == "mean") & tests.hypothesis.isin(tests.hypothesis[is_type3]) & ~is_type3
    held = (tests.block == "association") & ~tests.is_written & (not result.design.model.structure.has_errors)
    scales = {one.term for one, is_one in zip(result.design.parameters, _are_scales(result), strict=True) if is_one}
    of_a_scale = (tests.block == "scale") & tests.hypothesis.isin(scales) & ~tests.is_written
    order = np.argsort(tests.groupby(["block", "hypothesis"], sort=False).ngroup(), kind="stable")
    tests = tests.assign(is_shown=~superseded & ~of_a_scale & ~(held & tests.statistic.isna())).iloc[order]
    is_plain = (tests.block == "mean") | tests.is_written
    return tests.assign(label=tests.label.where(is_plain, tests.label + " (" + tests.block + ")"))[tests.is_shown]


def _tests_table(tests: pd.DataFrame) -> list[PrintedTable]:
    if tests.empty:
        return []
    rows = list(tests.itertuples())
    texts = {"Hypothesis": tests.label, "Test": tests.test.map(TEST_NAMES)}
    if tests.f_value.notna().any():
        columns = {"F": [number(value, 3) for value in tests.f_value.fillna(tests.statistic / tests.df)]}
        columns["df"] = [f"{row.df}, {degrees_of_freedom(row.df_denominator)}" for row in rows]
    else:
        columns = {"χ²": [number(row.statistic, 3) for row in rows], "df": list(map(str, tests.df))}
    columns["p"] = list(map(p_value, tests.p_value))
    notes = [f"{row.label}, {TEST_NAMES[row.test]} test: {row.note}." for row in rows if row.note]
    if (tests.test == "type3").any():
        notes.insert(0, "A Type III test averages over the terms that this one interacts with.")
    return [PrintedTable.of("Tests", texts, columns, dict.fromkeys(notes))]
