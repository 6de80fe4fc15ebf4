"""The rows of a simulated study: those that are planned, and those of them that are lost to dropout."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from orthcli import limits
from orthcli.arrays import Array, ranges
from orthcli.config.document import Document
from orthcli.config.studies import Covariate, StudyDesign, TrueParameters
from orthcli.data.table import Table
from orthcli.design.declared import with_declarations
from orthcli.design.dropout import dropout_columns, require_ordered_time
from orthcli.design.rows.rows import Rows
from orthcli.design.selection import select
from orthcli.design.sources import with_derived
from orthcli.design.specification import Specification
from orthcli.errors import InputError
from orthcli.execution.parts import LocalParts
from orthcli.formula.coding import learn_coding
from orthcli.formula.evaluate.scope import RowScope
from orthcli.simulation.truth import given_values

_DISTRIBUTIONS = ("normal", "uniform", "bernoulli", "choice", "balanced")


def check_study_design(study: StudyDesign, document: Document) -> None:
    """Refuse a `design` section that does not describe a study."""

    def refuse(key: str, why: str) -> InputError:
        return InputError(f"{document.place(('design', *key.split('/')))} {why}")

    if study.file:
        if others := sorted(study.model_fields_set - {"file"}):
            raise refuse(others[0], "would be ignored, since the file gives the rows. Remove one of them.")
        return
    if not (study.clusters and (study.size or study.times)):
        raise InputError(f"{document.place('design')} needs clusters, with size or times; or a file whose rows to use.")
    largest = max(study.size or [len(study.times or [])])
    if study.times and largest > len(study.times):
        raise refuse("times", f"has {len(study.times)} values, and a size is {largest}. Give a time for each row.")
    if study.clusters * largest * max(study.subgroups or [1]) > limits.SIMULATED_ROWS:
        raise refuse("clusters", f"could make more than the limit of {limits.SIMULATED_ROWS:,} rows. Use fewer.")
    for name, covariate in study.covariates.items():
        if sum(getattr(covariate, kind) is not None for kind in _DISTRIBUTIONS) != 1:
            raise refuse(f"covariates/{name}", f"needs exactly one of {', '.join(_DISTRIBUTIONS)}.")
        if name in ("cluster", "subgroup", "time"):
            raise refuse(f"covariates/{name}", "has the name of a column that every design makes. Rename it.")
        if covariate.level == "subgroup" and not study.subgroups:
            raise refuse(
                f"covariates/{name}/level", "is subgroup, and the design has none. Add subgroups, or change the level."
            )


def largest_cluster(study: StudyDesign, file: Table | None, spec: Specification) -> int:
    """Return the most rows that a cluster can have."""
    if file is None:
        return max(study.size or [len(study.times or [])]) * max(study.subgroups or [1])
    labels = with_derived(LocalParts([file]), spec).gathered()[0].labels
    return int(labels.groupby(spec.config.cluster, observed=True).size().max())


def draw_rows(study: StudyDesign, rng: np.random.Generator, as_members: bool) -> pd.DataFrame:
    """Draw the clusters' sizes, their covariates, and the rows that are missed at random.

    `as_members` numbers the subgroups from 1 in each cluster, so that a number means the same in all.
    """
    assert study.clusters is not None
    subgroups = _draw(study.subgroups or {1: 1.0}, study.clusters, rng)
    sizes = _draw(study.size or {len(study.times or []): 1.0}, subgroups.sum(), rng)
    subgroup = np.repeat(np.arange(len(sizes)), sizes)
    units = {
        "cluster": np.repeat(np.arange(study.clusters), subgroups)[subgroup],
        "subgroup": subgroup,
        "row": np.arange(len(subgroup)),
    }
    visit = ranges(np.zeros_like(sizes), sizes)
    numbers = ranges(np.zeros_like(subgroups), subgroups)[subgroup] if as_members else subgroup
    columns = {"cluster": units["cluster"] + 1} | ({"subgroup": numbers + 1} if study.subgroups else {})
    columns["time"] = np.array(study.times)[visit] if study.times else visit + 1
    for name, covariate in study.covariates.items():
        columns[name] = _covariate(covariate, units[covariate.level][-1] + 1, rng)[units[covariate.level]]
    frame = pd.DataFrame(columns)
    return frame[rng.random(len(frame)) >= study.missed].reset_index(drop=True) if study.missed else frame


def _draw(shares: dict[int, float] | dict[str, float], count: int, rng: np.random.Generator) -> Array:
    chances = np.array(list(shares.values()))
    return np.array(list(shares))[rng.choice(len(shares), count, p=chances / chances.sum())]


def _covariate(covariate: Covariate, count: int, rng: np.random.Generator) -> Array:
    if covariate.normal:
        return rng.normal(*covariate.normal, count)
    if covariate.uniform:
        return rng.uniform(min(covariate.uniform), max(covariate.uniform), count)
    if covariate.bernoulli:
        return (rng.random(count) < covariate.bernoulli).astype(int)
    texts = _draw(covariate.choice, count, rng) if covariate.choice else np.resize(covariate.balanced or [], count)
    try:
        return texts.astype(float)
    except ValueError:
        return texts


def draw_dropout(
    table: Table, spec: Specification, parameters: TrueParameters, document: Document, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the rows that were missed; and for each row, the log odds of being seen at the visit after it.

    Each visit after a cluster's first is attended with probability expit(zᵀγ), until one is missed.
    """
    spec, tables = with_declarations(spec, LocalParts([table]))
    formula = spec.dropout
    assert formula is not None
    complete = replace(spec, config=spec.config.with_value("dropout", None), dropout=None)
    selected = select(complete, tables)
    rows = selected.rows.gathered()[0]
    require_ordered_time(spec, selected.time_is_ordered)
    _require_every_visit(rows, spec)
    later = np.setdiff1d(np.arange(len(rows.ids)), rows.starts)
    scope = RowScope(dropout_columns(rows, formula, later - 1, later), rows.ids[later])

    coding = learn_coding(formula, lambda function: [function(scope)], selected.text_levels)
    gamma = np.array(given_values(parameters, "dropout", coding.names, document))
    log_odds = np.full(len(table), np.nan)
    log_odds[rows.ids[later - 1]] = gamma @ coding.matrix(scope)
    leaves = np.zeros(len(rows.ids), bool)
    leaves[later] = rng.random(len(later)) >= special.expit(log_odds[rows.ids[later - 1]])
    has_left = pd.Series(leaves).groupby(rows.cluster).cummax().to_numpy()
    return rows.ids[has_left], log_odds


def _require_every_visit(rows: Rows, spec: Specification) -> None:
    """A visit that the design leaves out would pass for dropout, of which γ would not be the truth."""
    time = rows.numbers(str(spec.config.time))
    times = np.unique(time)
    if len(times) < 2 or not np.array_equal(time, np.tile(times, len(rows.sizes))):
        raise InputError(
            f"{spec.place('dropout')} is drawn on complete data, in which every cluster has one row at each of two or "
            "more times. Under design, give times or one size, and remove missed and subgroups; or complete the file."
        )
