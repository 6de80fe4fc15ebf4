"""The rows that a model uses from all the parts, with a record of what was read and left out."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from orthcli.arrays import Array, starts_of
from orthcli.data.table import Stacking, Table
from orthcli.design.dropout.visits import plan_rows, require_ordered_time
from orthcli.design.rows.rows import Rows
from orthcli.design.rows.survey import Survey, with_survey
from orthcli.design.rows.trials import with_trials
from orthcli.design.rows.usable import Losses, file_rows, usable_rows
from orthcli.design.specification import Specification
from orthcli.errors import InputError, counted, listing, with_warnings
from orthcli.execution.parts import Parts
from orthcli.formula.coding import learn_transforms
from orthcli.formula.evaluate.dates import check_dates
from orthcli.formula.evaluate.evaluator import Evaluator
from orthcli.formula.formula import columns_of, named_constants
from orthcli.formula.labels import Words
from orthcli.formula.node import column
from orthcli.formula.r_differences import learning_warning, name_warnings
from orthcli.formula.values import as_number, equality_key, label

MANY_DROPPED = 0.1
MOST_VISITS = 40  # with more times than this, a pattern of visits says little
MOSTLY_DROPOUT = 0.8  # the share of incomplete clusters that never return
IMPUTATION_COLUMNS = (".imp", "_imputation_", "_mi_m", "imputation_")  # of mice, SAS, Stata and SPSS


@dataclass(frozen=True)
class DataRecord:
    """What was read, and what became of it. These counts are of the file, without weights."""

    name: str
    sha256: str | None
    read: int
    excluded: int  # by `subset`
    dropped: int  # for a missing value, or a weight of 0
    missing: dict[str, int]  # by column
    cluster_sizes: dict[int, int]  # the number of clusters of each size
    notes: list[str]
    dates: list[str]  # the columns that hold dates

    @property
    def used(self) -> int:
        """The number of observations. Each trial is one."""
        return sum(size * clusters for size, clusters in self.cluster_sizes.items())

    @property
    def clusters(self) -> int:
        """The number of clusters that have any."""
        return sum(self.cluster_sizes.values())


@dataclass(frozen=True)
class Selected:
    """The rows to use, and what the file says about their columns."""

    rows: Parts[Rows]
    record: DataRecord
    warnings: list[str]
    times: Array  # every distinct time; for a text column, the places of its levels
    time_is_ordered: bool
    text_levels: dict[str, list[Any]]  # of each text column
    ordered: frozenset[str]  # the text columns whose levels have a meaningful order
    units: dict[str, str]  # of dates and durations
    words: Words
    wide: Stacking | None
    has_dropout: bool
    survey: Survey | None
    strata: int  # those that have rows

    def value_as_text(self, name: str, value: Any) -> str:
        """Spell a value of a column as the file would. A date is held as its days since 1970."""
        if name not in self.record.dates or np.isnan(days := as_number(value)):
            return label(value)
        return _as_date(days)

    def wide_time(self, rows: Rows) -> dict[str, Array]:
        """Return the time that tells apart the observations in one row of a wide file, as a column of a table."""
        if not self.wide:
            return {}
        times = (
            pd.to_numeric(np.array(self.wide.times, object)) if self.wide.numeric else np.array(self.wide.times, object)
        )
        return {"time": times[rows.lines % len(times)]}

    def only_seen(self) -> Selected:
        """Return the same observations, as a model without dropout would have them."""
        rows = self.rows.transform(lambda part: replace(part.only_seen(), following=None, everyone=None))
        return replace(self, rows=rows, has_dropout=False)


def _as_date(days: float) -> str:
    moment = np.datetime64(round(days * 86_400), "s")
    return str(moment).removesuffix("T00:00:00").replace("T", " ")


def select(spec: Specification, tables: Parts[Table]) -> Selected:
    """Choose the rows that a model uses, and sort them into clusters."""
    about = tables.map(lambda table: replace(table, values=table.values.iloc[:0], labels=None))[0]
    remarks = _Remarks(list(about.notes), list(about.warnings))
    with with_warnings(remarks.warnings):
        _check_formulas(spec, about, remarks)
        remarks.warnings += _unpooled_warnings(spec, about)
        sifted = tables.transform(usable_rows, spec, subset_evaluator(spec, tables))
        losses, rows = sifted.total(itemgetter(0)), sifted.split(itemgetter(1))
        _require_rows(rows, losses, spec, about.name)

        kinds, time = about.values.dtypes, spec.config.time
        text_levels = {name: list(kind.categories) for name, kind in kinds.items() if kind == "category"}
        time_is_ordered = bool(time) and (time not in text_levels or time in about.ordered)
        times = losses.times
        has_dropout = False
        if spec.dropout:
            require_ordered_time(spec, time_is_ordered)
            rows, has_dropout = _with_planned_visits(rows, spec, about, losses, remarks)
        if time in about.ordered:  # a listed visit that nobody attended is still a step
            times = np.arange(times[0], times[-1] + 1)
        if spec.has_trials:
            rows = rows.split(with_trials, spec)
            if not rows.map(lambda _: True):
                raise InputError(f"No row of {about.name} has any trial. Check the columns of {spec.mean.place}.")
        survey, strata = None, 1
        if spec.config.sampling_weights or spec.config.strata:
            rows, survey, strata = with_survey(rows, spec, losses.sampled)

    is_dropout = time_is_ordered and losses.incomplete > 0 and _looks_like_dropout(rows, spec, times)
    _describe_losses(losses, spec, is_dropout, remarks)
    _describe_copies(rows, spec, remarks)
    sizes = rows.total(lambda part: Counter(pd.Series(part.observed_sizes).value_counts().to_dict()))
    record = DataRecord(
        name=about.name,
        sha256=about.sha256,
        read=losses.read,
        excluded=losses.excluded,
        dropped=losses.incomplete + losses.weightless + remarks.unused,
        missing=dict(losses.missing),
        cluster_sizes=dict(sorted(sizes.items())),
        notes=remarks.notes,
        dates=[name for name, kind in kinds.items() if kind.kind == "M"],
    )
    return Selected(
        rows=_numbered(rows),
        record=record,
        warnings=remarks.warnings,
        times=times,
        time_is_ordered=time_is_ordered,
        text_levels=text_levels,
        ordered=about.ordered,
        units=about.units,
        words=Words(about.variable_labels, about.value_labels, _indicators(rows, about)),
        wide=spec.read_options.wide,
        has_dropout=has_dropout,
        survey=survey,
        strata=strata,
    )


def _indicators(rows: Parts[Rows], about: Table) -> frozenset[str]:
    """The columns with labels for 0 and 1, and no other value."""
    names = [name for name, labels in about.value_labels.items() if {"0", "1"} <= set(labels) and name in about.values]
    names = [name for name in names if about.values[name].dtype == float]

    def with_other_values(part: Rows) -> list[str]:
        return [name for name in names if not np.isin(np.nan_to_num(equality_key(part.columns[name])), (0, 1)).all()]

    return frozenset(names).difference(*rows.map(with_other_values)) if names else frozenset()


@dataclass
class _Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unused: int = 0  # rows of the file that dropout leaves unseen or discards


def _check_formulas(spec: Specification, about: Table, remarks: _Remarks) -> None:
    """Refuse a formula that does not suit the table's columns, and say where one may be misread."""
    kinds = about.values.dtypes
    expressions = {formula.place: formula.expressions for formula in spec.formulas}
    expressions |= {spec.place("subset"): [spec.subset]} if spec.subset else {}
    for place, nodes in expressions.items():
        check_dates(nodes, kinds, place)
        for name in named_constants(nodes):
            if name in about.columns:  # the specification has not been through `for_columns`
                raise InputError(
                    f"{place} has {name}, which is both R's constant and a column of {about.name}. "
                    f"For the column, write `{name}` in backticks."
                )
        remarks.warnings += name_warnings(nodes, about.columns, place)
    if spec.mean.dot:
        remarks.notes.append(f'In {spec.mean.place}, "." stands for {" + ".join(spec.mean.dot)}.')
    if "size" in about.columns and column("size") in spec.pair_leaves() and not spec.in_pairs_file("size"):
        remarks.warnings.append(
            f"In {spec.place('association.formula')}, size is the number of rows in the cluster, and not the column "
            '"size". For that column, write average(size).'
        )
    for name in columns_of(spec.mean, spec.scale):
        if kinds[name].kind == "M":
            remarks.notes.append(f'"{name}" is a date, and enters the model as days since 1 January 1970.')


def _unpooled_warnings(spec: Specification, about: Table) -> list[str]:
    """A stacked file that is fitted as it stands gives plausible numbers, which are wrong."""
    if spec.config.imputation:
        return []
    used = {name.casefold() for name in (*about.values, *spec.config.cluster)}
    return [
        f'{about.name} has the column "{name}", which numbers imputations. If it holds several, this fit takes them '
        f"for one data set, and is wrong. Add imputation: {name} to pool them."
        for name in about.columns
        if name.casefold() in IMPUTATION_COLUMNS and name.casefold() not in used
    ]


def subset_evaluator(spec: Specification, tables: Parts[Table]) -> Evaluator:
    """Prepare to evaluate the subset. As in R, a statistic in it, such as median(age), is that of the whole file."""
    place = spec.place("subset")
    nodes = [spec.subset] if spec.subset else []
    transforms = learn_transforms(
        nodes, lambda function: tables.map(lambda table: function(file_rows(table, spec).scope())), place
    )
    return Evaluator(place, transforms)


def _by_column(counts: dict[str, int]) -> str:
    return listing((f"{name} {count:,}" for name, count in counts.items()), most=8)


def _require_rows(rows: Parts[Rows], losses: Losses, spec: Specification, file: str) -> None:
    if rows.map(lambda _: True):
        return
    if spec.subset and losses.excluded + losses.missing["subset"] == losses.read:
        raise InputError(
            f"{spec.place('subset')} is {spec.subset.text}, which holds in none of the {counted(losses.read, 'row')} "
            f"of {file}. Check its values, and their spelling."
        )
    if losses.missing:
        raise InputError(
            f"No row of {file} can be used: each lacks a value (by column: {_by_column(losses.missing)}). Use fewer "
            "columns."
        )
    raise InputError(f"No row of {file} can be used: it has none of any weight. Check the file.")


def _with_planned_visits(
    rows: Parts[Rows], spec: Specification, about: Table, losses: Losses, remarks: _Remarks
) -> tuple[Parts[Rows], bool]:
    """The rows under dropout, and whether anybody leaves."""
    time, place = spec.config.time, spec.place("dropout")
    kind = about.values.dtypes[time]

    def spell(value: float) -> str:
        if kind == "category":
            return label(kind.categories[int(value)])
        return _as_date(value) if kind.kind == "M" else label(value)

    planned = plan_rows(rows, spec, losses.times, spell)
    seen = planned.rows.total(lambda part: int(part.observed_sizes.sum()))
    remarks.unused = losses.read - losses.excluded - losses.incomplete - losses.weightless - seen
    if planned.truncated:
        remarks.warnings.append(
            f"Discarded {counted(planned.truncated, 'row')} that followed a missed visit, as gaps: truncate asks."
        )
    if planned.never_seen:
        remarks.warnings.append(
            f"Dropped {counted(planned.never_seen, 'cluster')} with no outcome at the first {time}, where the weights "
            "start."
        )
    if not planned.unseen:
        remarks.warnings.append(f"Nobody leaves, so {place} gives no weights, and the fit is unweighted.")
        return planned.rows.transform(lambda part: replace(part, seen=None, following=None)), False
    remarks.notes.append(
        f"Of {counted(seen + planned.unseen, 'planned visit')}, {planned.unseen:,} were missed through dropout."
    )
    return planned.rows, True


def _looks_like_dropout(rows: Parts[Rows], spec: Specification, times: Array) -> bool:
    """Whether nearly all the clusters that miss a visit never return."""
    if spec.dropout or spec.has_trials or spec.config.imputation or not 1 < len(times) <= MOST_VISITS:
        return False
    patterns = rows.total(lambda part: part.visit_patterns(spec.config.time, times))
    incomplete = sum(count for pattern, count in patterns.items() if "." in pattern)
    leaving = sum(count for pattern, count in patterns.items() if re.fullmatch(r"X+\.+", pattern))
    return leaving > MOSTLY_DROPOUT * incomplete


def _describe_losses(losses: Losses, spec: Specification, is_dropout: bool, remarks: _Remarks) -> None:
    if losses.excluded:
        remarks.notes.append(f"The subset leaves out {losses.excluded:,} of {counted(losses.read, 'row')}.")
    if losses.incomplete:
        considered = losses.read - losses.excluded
        message = (
            f"Dropped {losses.incomplete:,} of {counted(considered, 'row')} ({losses.incomplete / considered:.0%}) "
            f"for missing values: {_by_column(losses.missing)}."
        )
        advice = " The pattern is one of dropout: the key dropout weights for it." if is_dropout else ""
        assumption = " The estimates assume that they are missing completely at random."
        if spec.dropout:
            assumption, advice = "", " Under dropout they count as missed visits."
        if losses.incomplete > MANY_DROPPED * considered:
            remarks.warnings.append(message + assumption + advice)
        else:
            remarks.notes.append(message + advice)
    if losses.unneeded:
        remarks.notes.append(f"Kept rows whose missing values no term needs, as R does: {_by_column(losses.unneeded)}.")
    if losses.unlearnt:
        remarks.warnings.append(learning_warning(losses.unlearnt, max(losses.unlearnt.values())))
    if losses.weightless:
        remarks.notes.append(f"Dropped {counted(losses.weightless, 'row')} of weight 0.")


def _describe_copies(rows: Parts[Rows], spec: Specification, remarks: _Remarks) -> None:
    config = spec.config
    if config.weights:
        remarks.warnings.append(
            f'{spec.place("weights")} counts identical clusters: a "{config.weights}" of 200 is 200 copies. If that is '
            "what you mean, rename the key frequency_weights. For a survey's weights these standard errors are "
            "wrong: use sampling_weights."
        )
    if config.copies and any(rows.map(lambda part: bool((part.copies % 1 != 0).any()))):
        remarks.warnings.append(
            f'"{config.copies}" is not a whole number in every cluster. Weights count identical clusters; '
            "if these are sampling or inverse-probability weights, the standard errors are wrong."
        )


def _numbered(rows: Parts[Rows]) -> Parts[Rows]:
    """Number the clusters, and the rows, across the parts. A part is known by its first cluster."""
    names, clusters, places = zip(
        *rows.map(lambda part: (_first_row(part), len(part.sizes), len(part.ids))), strict=True
    )
    if len(names) == 1:
        return rows
    first_cluster = dict(zip(names, starts_of(np.array(clusters)).tolist(), strict=True))
    first_place = dict(zip(names, starts_of(np.array(places)).tolist(), strict=True))
    return rows.transform(
        lambda part: replace(
            part, first_cluster=first_cluster[_first_row(part)], first_place=first_place[_first_row(part)]
        )
    )


def _first_row(rows: Rows) -> tuple[int, str]:
    return int(rows.ids[0]), rows.cluster_name(0)
