"""A survey's design: sampling weights, and strata of clusters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from orthcli.arrays import Array
from orthcli.config.rules import INVERSE_SIZE
from orthcli.data.table import Table
from orthcli.data.types.column import natural
from orthcli.design.rows.rows import Rows
from orthcli.design.specification import Specification
from orthcli.errors import InputError, counted, quoted
from orthcli.execution.parts import Parts
from orthcli.formula.values import Category, is_missing, label, shown

ROUNDING = 1e-10  # weights of one cluster that differ by less than this share are one weight


@dataclass(frozen=True)
class Survey:
    """What the sandwich needs to know of the design."""

    stratum_sizes: Array | None  # the clusters sampled in each stratum; None for the ordinary sandwich
    varies_within: bool  # the weights do, within some cluster


def sampled_clusters(everyone: Rows, spec: Specification) -> dict[str, int]:
    """Count each stratum's clusters before any row is left out, since a domain keeps the whole design."""
    name = spec.config.strata
    if not name:
        return {"": len(everyone.sizes)}
    strata, start = everyone.labels[name], f'{spec.place("strata")} is "{name}", which'
    if len(blank := np.flatnonzero(is_missing(strata))):
        raise InputError(
            f"{start} is missing in row {everyone.ids[blank[0]] + 1}. Every cluster needs its stratum: fill it in."
        )
    if (row := everyone.first_change(strata.codes)) is not None:
        raise InputError(
            f"{start} differs within {everyone.describe_pair(row - 1, row)}, and a cluster must lie in one stratum. If "
            f"the ids start again in each stratum, write cluster: [{name}, {', '.join(everyone.cluster_columns)}]."
        )
    codes, counts = np.unique(strata.codes[everyone.starts], return_counts=True)
    return {label(strata.levels[code]): count for code, count in zip(codes.tolist(), counts.tolist(), strict=True)}


@dataclass(frozen=True)
class Domain(Table):
    """Some of a survey's rows, which still know the clusters that the whole file has in each stratum."""

    sampled: Mapping[str, int] = field(default_factory=dict)


def check_sampling_weights(rows: Rows, usable: Array, spec: Specification) -> None:
    """Refuse a weight that is text or negative, or that is missing in a row that the model would use."""
    name = str(spec.sampling_column)
    weights, start = rows.columns[name], f'{spec.place("sampling_weights")} is "{name}", which'
    if isinstance(weights, Category):
        raise InputError(f"{start} holds text. Name a numeric column, or write {INVERSE_SIZE}.")
    if len(bad := np.flatnonzero(weights < 0)):
        raise InputError(f"{start} is negative, {label(weights[bad[0]])}, in row {rows.ids[bad[0]] + 1}. Correct it.")
    if len(bad := np.flatnonzero(np.isnan(weights) & usable)):
        raise InputError(
            f"{start} is missing in row {rows.ids[bad[0]] + 1} ({counted(len(bad), 'row')} in all). Fill it in; a "
            "weight of 0 leaves a row out and keeps its cluster in the design."
        )


def with_survey(rows: Parts[Rows], spec: Specification, sampled: Mapping[str, int]) -> tuple[Parts[Rows], Survey, int]:
    """Give the rows their weights, rescaled to average 1, and their strata. Also count the strata that have rows."""
    config = spec.config
    varies_within = False
    if config.sampling_weights:
        rows = _averaging_one(rows.transform(_with_raw_weights, spec.sampling_column))
        varying = next(filter(None, rows.map(_where_weights_vary)), None)
        if varying and config.association.structure != "independence":
            raise InputError(
                f'{spec.place("sampling_weights")} is "{config.sampling_weights}", which varies within {varying}. '
                "Then the chance of sampling a pair is unknown, and any association would bias the mean. Use "
                "association: {structure: independence}, or a weight that a cluster's rows share."
            )
        varies_within = varying is not None
    if not (config.strata or spec.sampling_column):
        return rows, Survey(None, varies_within), 1
    # A stratum with no rows adds nothing to the sandwich.
    with_rows = sorted(set().union(*rows.map(lambda part: set(_strata_of(part, config.strata)[0]))), key=natural)
    if lonely := [name for name in with_rows if sampled[name] == 1]:
        where = (
            f"{spec.place('strata')} has only one cluster in stratum {quoted(lonely)}"
            if config.strata
            else "There is only one cluster"
        )
        raise InputError(f"{where}, which gives no variance. Merge it with a similar stratum, or check cluster.")
    rows = rows.transform(_with_strata, config.strata, {name: number for number, name in enumerate(with_rows)})
    return rows, Survey(np.array([sampled[name] for name in with_rows], float), varies_within), len(with_rows)


def _with_raw_weights(rows: Rows, column: str | None) -> Rows:
    weights = rows.columns[column] if column else np.repeat(1 / rows.observed_sizes, rows.sizes)
    assert not isinstance(weights, Category)
    return replace(rows, sampling=weights)


def _averaging_one(rows: Parts[Rows]) -> Parts[Rows]:
    largest = max(rows.map(lambda part: part.sampling.max()))  # dividing by it first keeps the sum finite
    total = rows.total(lambda part: part.frequencies() @ (part.sampling / largest))
    average = total / rows.total(lambda part: part.frequencies().sum())
    return rows.transform(lambda part: replace(part, sampling=part.sampling / largest / average))


def _where_weights_vary(rows: Rows) -> str | None:
    assert rows.sampling is not None
    first = np.repeat(rows.sampling[rows.starts], rows.sizes)
    row = rows.first_change(np.abs(rows.sampling - first) > ROUNDING * first)
    return None if row is None else rows.describe_pair(row - 1, row)


def _strata_of(rows: Rows, name: str | None) -> tuple[list[str], Array]:
    """The strata that a part has, and each cluster's place among them."""
    if not name:
        return [""], np.zeros(len(rows.sizes), int)
    strata = rows.labels[name][rows.starts]
    _, firsts, which = np.unique(strata.codes, return_index=True, return_inverse=True)
    return [shown(strata, first) for first in firsts], which


def _with_strata(rows: Rows, name: str | None, numbers: dict[str, int]) -> Rows:
    strata, which = _strata_of(rows, name)
    return replace(rows, strata=np.array([numbers[stratum] for stratum in strata])[which])
