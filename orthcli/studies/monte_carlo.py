"""A Monte Carlo study: replicates, their fits, and the performance measures of Morris, White and Crowther (2019)."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.caveats import Caveat
from orthcli.config.document import dotted, open_document
from orthcli.config.rules import variant
from orthcli.design.design import Design
from orthcli.design.specification import Specification, specify
from orthcli.errors import InputError, OrthError
from orthcli.execution.jobs import Resources, run_chunk, run_jobs
from orthcli.fitting import fit_specified
from orthcli.inference.freedom import critical_values
from orthcli.model.mean_links import MEAN_LINKS
from orthcli.simulation.simulate import Sample, Simulator
from orthcli.simulation.truth import Undrawable

TRIAL = 5  # replicates tried first: an input error in all of them is the config's, and not bad luck
_KEPT = ["block", "term", "estimate", "std_error", "std_error_model", "conf_low", "conf_high", "p_value"]
_COLUMNS = ["scenario", "analysis", "replicate", "exit_code", *_KEPT, "truth", "covered_model", "message"]
Line = dict[str, Any]


@dataclass(frozen=True)
class _Scenario:
    simulator: Simulator
    analyses: dict[str, Specification]


@dataclass(frozen=True)
class Study:
    """The performance of each analysis in each scenario, and the estimates of every replicate."""

    summary: pd.DataFrame
    replicates: pd.DataFrame
    warnings: list[Caveat]


def run_study(simulators: dict[str, Simulator], resources: Resources) -> Study:
    """Draw every replicate of every scenario, fit each analysis to it, and summarize."""
    scenarios = {name: _Scenario(simulator, _analyses(simulator)) for name, simulator in simulators.items()}
    lines: list[Line] = []
    items: list[tuple[str, int]] = []
    for name, scenario in scenarios.items():
        own = [(name, number) for number in range(scenario.simulator.config.replicates or 0)]
        trial = [line for found in run_chunk(_replicate, scenarios, own[:TRIAL]) for line in found]
        for analysis in scenario.analyses:
            tried = [line for line in trial if line["analysis"] == analysis]
            if all(line["exit_code"] == InputError.exit_code for line in tried):
                raise InputError(tried[0]["message"])
        lines += trial
        items += own[TRIAL:]
    lines += [line for found in run_jobs(_replicate, scenarios, items, resources, "Simulating") for line in found]

    table = pd.DataFrame(lines, columns=_COLUMNS)
    parts = [
        table[(table.scenario == name) & (table.analysis == analysis)]
        for name, scenario in scenarios.items()
        for analysis in scenario.analyses
    ]
    summary = pd.DataFrame([line for part in parts for line in _summarize(part)])
    warnings = [_failure_warning(part) for part in parts if part.exit_code.any()]
    return Study(summary, pd.concat(parts).drop(columns="covered_model"), warnings)


def _failure_warning(part: pd.DataFrame) -> Caveat:
    causes = Counter(message.split(":")[0].split(". ")[0] for message in part.message if message)
    cause, times = causes.most_common(1)[0]
    where = ", ".join(filter(None, part[["scenario", "analysis"]].iloc[0]))
    sentence = (
        "{where}: {failed:,} of {fits:,} fits failed, and the measures describe the rest. "
        'The commonest cause, in {times:,}, is "{cause}". replicates.csv has each one.'
    )
    facts = {"where": where, "failed": causes.total(), "fits": part.replicate.nunique(), "times": times, "cause": cause}
    return Caveat("failed-replicates", sentence, **facts)


def _analyses(simulator: Simulator) -> dict[str, Specification]:
    """Each is a config's path, or some keys that replace the model's. With none, the model itself is fitted."""
    given, model = simulator.config.analyses, simulator.model
    if not given:
        return {str(model.content["method"]): _with_true_levels(specify(model), simulator.spec)}
    if isinstance(given, list):
        given = {Path(path).with_suffix("").as_posix(): path for path in given}
    specs = {
        name: specify(open_document(simulator.document.resolve(entry)))
        if isinstance(entry, str)
        else specify(variant(model, dotted(entry), f"analysis {name}")[0])
        for name, entry in given.items()
    }
    return {name: _with_true_levels(spec, simulator.spec) for name, spec in specs.items()}


def _with_true_levels(spec: Specification, true: Specification) -> Specification:
    """So a replicate that lacks a level counts as failed, and is not fitted with other cut-points than the rest."""
    if not spec.choices.family.categorical or spec.config.mean.levels or spec.response.text != true.response.text:
        return spec
    return replace(spec, config=spec.config.with_value("mean.levels", true.config.mean.levels))


def _replicate(scenarios: dict[str, _Scenario], item: tuple[str, int]) -> list[Line]:
    name, number = item
    scenario = scenarios[name]
    lines: list[Line] = []
    sample = None
    for analysis, spec in scenario.analyses.items():
        key = {"scenario": name, "analysis": analysis, "replicate": number + 1}
        try:
            sample = sample or scenario.simulator.draw(number)
            result = fit_specified(spec, sample.data, Resources(threads=1))
            table = result.coefficients
        except Undrawable as error:
            where = f"Replicate {number + 1} of scenario {name}" if name else f"Replicate {number + 1}"
            raise InputError(
                f"{where} cannot be drawn, and leaving it out would select the others on their covariates. {error}"
            ) from None
        except OrthError as error:
            lines.append(key | {"exit_code": error.exit_code, "block": "", "term": "", "message": str(error)})
            continue
        truth = _true_values(result.design, sample, scenario.simulator)
        reach = table.std_error_model * critical_values(table.df.to_numpy(), spec.config.inference.level)
        covered = np.where(np.isnan(reach + truth), np.nan, np.abs(table.estimate - truth) <= reach)
        table = table[_KEPT].assign(truth=truth, covered_model=covered, exit_code=0, message="")
        lines += [key | line for line in table.to_dict("records")]
    return lines


def _true_values(design: Design, sample: Sample, simulator: Simulator) -> Array:
    """A block has true values where the analysis has the true link and at least the true terms; its others are 0."""
    parameters, true = simulator.config.parameters, sample.design
    values = np.full(len(design.parameters), np.nan)

    def known(block: str) -> list[float] | None:
        given = dict(zip(map(_plain_name, sample.names[block]), getattr(parameters, block), strict=False))
        # A slope that is truly proportional has its one value at every cut-point.
        names = [
            _plain_name(name if _plain_name(name) in given else _without_cut(name, design))
            for name in design.names[block]
        ]
        has_all = all(name in names for name, value in given.items() if value)
        return [given.get(name, 0.0) for name in names] if has_all else None

    def target(one: Design) -> tuple[object, ...]:
        """What the mean's parameters are about."""
        outcome, mean = one.outcome, one.model.mean
        return (
            outcome.name,
            outcome.event or "1",
            outcome.levels,
            mean.family.ordered,
            mean.link_name,
            one.spec.mean.offsets,
        )

    if "dropout" in design.names and "dropout" in sample.names:
        values[design.span("dropout")] = known("dropout") or np.nan
    if target(design) != target(true) or (mean := known("mean")) is None:
        return values  # under a wrong mean, the association and the scale estimate something else too
    values[design.span("mean")] = mean
    values[design.span("cutpoint")] = parameters.cutpoint
    same_measure = design.measure.link == true.measure.link
    if same_measure and "association" not in simulator.generator.unused:
        values[design.span("association")] = known("association") or np.nan
    if design.names.get("scale") == ["Intercept"] and "scale" not in simulator.generator.unused:
        values[design.span("scale")] = MEAN_LINKS[design.link_names["scale"]].forward(np.array(parameters.scale or 1.0))
    return values


def _without_cut(name: str, design: Design) -> str:
    for cut in design.names.get("cutpoint", []):
        name = name.removesuffix(f"[{cut}]")
    return name


def _plain_name(name: str) -> tuple[str, ...]:
    """The same for a:b and b:a, and for x[T.b], C(x)[T.b] and factor(x)[T.b]."""
    return tuple(sorted(re.sub(r"^(?:C|factor|as\.factor)\((.*)\)\[", r"\1[", part) for part in name.split(":")))


def _mean_and_error(name: str, values: pd.Series) -> Line:
    values = values.astype(float)
    return {name: values.mean(), f"{name}_mcse": values.sem()}


def _summarize(part: pd.DataFrame) -> list[Line]:
    """A line for each parameter of one analysis in one scenario."""
    total, failed = part.replicate.nunique(), int((part.exit_code > 0).sum())
    fitted = part[part.exit_code == 0]
    lines = []
    for (block, term), own in (fitted if len(fitted) else part).groupby(["block", "term"], sort=False):
        line = {"scenario": own.scenario.iloc[0], "analysis": own.analysis.iloc[0], "block": block, "term": term}
        line |= {"truth": own.truth.iloc[0], "replicates": total, "failed": failed}
        line["failed_mcse"] = np.sqrt(failed * (1 - failed / total))
        lines.append(line | _performance(own, total))
    return lines


def _performance(own: pd.DataFrame, total: int) -> Line:
    error = own.estimate - own.truth
    spread = own.estimate.std()
    bounded = own[own.conf_low.notna() & own.conf_high.notna()]
    has_truth = bounded.truth.notna()
    covered = bounded.truth.between(bounded.conf_low, bounded.conf_high).where(has_truth).astype(float)
    coverage_all = covered.sum(min_count=1) / total
    return {
        "no_interval": int(own.estimate.notna().sum()) - len(bounded),
        **_mean_and_error("average", own.estimate),
        **_mean_and_error("bias", error),
        "empirical_se": spread,
        "empirical_se_mcse": spread / np.sqrt(2 * max(len(own) - 1, 1)),
        **_mean_and_error("average_se", own.std_error),
        **_mean_and_error("mse", error**2),
        **_mean_and_error("coverage", covered),
        **_mean_and_error("power", (bounded.conf_low > 0) | (bounded.conf_high < 0)),
        **_mean_and_error("average_se_model", own.std_error_model),
        **_mean_and_error("coverage_model", own.covered_model),
        "coverage_all": coverage_all,  # a failed fit, or one without an interval, is a miss
        "coverage_all_mcse": np.sqrt(coverage_all * (1 - coverage_all) / total),
        "interval_too_low": (bounded.conf_high < bounded.truth).where(has_truth).astype(float).mean(),
        "interval_too_high": (bounded.conf_low > bounded.truth).where(has_truth).astype(float).mean(),
        "median_width": (bounded.conf_high - bounded.conf_low).median(),
    }
