"""Which rows a model uses: those in its subset that have every value it needs. The user is told of the rest."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from operator import itemgetter

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.caveats import Caveat
from orthcli.data.prepare import prepare_data_set
from orthcli.data.prepare.derive import DERIVED
from orthcli.data.prepare.subset import SUBSET
from orthcli.data.table import Flow, Table
from orthcli.design.derived_warnings import derived_warnings
from orthcli.design.dropout import with_missed_visits
from orthcli.design.rows.groups import check_groups_are_known, with_groups
from orthcli.design.rows.merged import merged_warnings
from orthcli.design.rows.outcome import with_trials
from orthcli.design.rows.precision import check_precision_weights, with_precision, without_trials
from orthcli.design.rows.rows import DataRecord, Rows, Selected
from orthcli.design.rows.survey import check_sampling_weights, with_census, with_survey
from orthcli.design.rows.time_order import ordered_columns, time_order_warnings
from orthcli.design.specification import Specification
from orthcli.errors import KINDS_OF_WEIGHT, InputError, counted, listing, with_warnings
from orthcli.execution.parts import Parts
from orthcli.formula.evaluate.dates import check_dates
from orthcli.formula.evaluate.missing import undefined_rows
from orthcli.formula.formula import columns_of, loosely, named_constants
from orthcli.formula.labels import Words
from orthcli.formula.node import column, columns_in
from orthcli.formula.r_differences import name_warnings
from orthcli.formula.values import Category, is_missing, label

MANY_DROPPED = 0.1
MOST_VISITS = 40  # with more times than this, a pattern of visits says little
MOSTLY_DROPOUT = 0.8  # the share of incomplete clusters that never return


def select(spec: Specification, tables: Parts[Table]) -> Selected:
    """Choose the rows that a model uses, and sort them into clusters."""
    about = tables.map(Table.without_rows)[0]
    warnings = list(about.warnings)
    with with_warnings(warnings):
        warnings.extend(_check_formulas(spec, about))
        warnings.extend(time_order_warnings(spec, about))
        tables = tables.transform(with_census, spec)
        tables = prepare_data_set(tables, spec.subset, spec.place("subset"), keeps_outside=bool(spec.dropout))
        warnings.extend(merged_warnings(tables, spec, about.name))
        sifted = tables.transform(_complete_rows, spec)
        losses, rows = sifted.total(itemgetter(0)), sifted.split(itemgetter(1))
        _require_rows(rows, losses, spec, about.name)
        selected = _described(rows, losses, spec, about, warnings)
        selected = with_missed_visits(selected, spec)
        selected = with_trials(selected, spec)
        selected = with_survey(selected, spec, tables)
        selected = with_precision(selected, spec)
        selected = with_groups(selected, spec)
    if spec.config.time in about.ordered:  # a listed visit that nobody attended is still a step
        selected = replace(selected, times=np.arange(selected.times[0], selected.times[-1] + 1))
    _tell_of_losses(selected, losses, spec)
    if spec.derived:
        selected = replace(selected, derived=tables.map(lambda table: table.census[DERIVED])[0])
    warnings.extend(derived_warnings(selected, spec))
    warnings.extend(_frequency_weight_warnings(selected.rows, spec))
    sizes = selected.rows.total(lambda part: Counter(pd.Series(part.observed_sizes).value_counts().to_dict()))
    return replace(
        selected,
        rows=_numbered(selected.rows),
        subset=tables.map(lambda table: table.census[SUBSET])[0] if spec.subset else None,
        record=replace(selected.record, cluster_sizes=dict(sorted(sizes.items()))),
        words=Words(about.variable_labels, about.value_labels, _indicators(selected.rows, about)),
    )


def _check_formulas(spec: Specification, about: Table) -> Iterator[Caveat]:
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
        yield from name_warnings(nodes, about.columns, place)
    if "size" in about.columns and column("size") in spec.pair_leaves() and not spec.in_pairs_file("size"):
        yield Caveat(
            "size-is-not-the-column",
            'In {place}, size is the number of rows in the cluster, and not the column "size". For that column, '
            "write average(size).",
            place=spec.place("association.formula"),
        )


@dataclass
class _Losses:
    """Why rows of one part were left out. The parts' losses add up."""

    flow: Flow
    missing: Counter[str] = field(default_factory=Counter)  # by column or term; one row may lack several
    unneeded: Counter[str] = field(default_factory=Counter)  # by column: rows kept, since no term needs it there
    times: Array = field(default_factory=lambda: np.empty(0))  # each time in the subset, in dropped rows too

    def __add__(self, other: _Losses) -> _Losses:
        added = {name: value + getattr(other, name) for name, value in vars(self).items() if name != "times"}
        return _Losses(**added, times=np.union1d(self.times, other.times))


def _complete_rows(table: Table, spec: Specification) -> tuple[_Losses, list[Rows]]:
    """What is left out of a table; and, if it has any, its rows that have every value and a weight, in clusters."""
    config = spec.config
    losses = _Losses(table.flow, +Counter(subset=table.flow.removed("subset known")))
    if not len(table):
        return replace(losses, flow=table.flow.then("complete", 0).then("weight above 0", 0)), []
    rows = Rows.of(table, config.cluster, spec.place("cluster"))
    if config.copies:
        _check_copies(rows, spec)
    dropped = _mark_dropped(rows, spec, losses)
    if config.time:
        losses.times = np.sort(pd.unique(rows.numbers(config.time)[~is_missing(rows.columns[config.time])]))
    if dropped.all():
        return losses, []
    rows = replace(rows.in_clusters(config.time, dropped), outside=table.outside)
    return losses, [replace(rows, copies=rows.numbers(config.copies)[rows.starts]) if config.copies else rows]


def _check_copies(rows: Rows, spec: Specification) -> None:
    name = str(spec.config.copies)
    copies, start = rows.columns[name], f'{spec.place(spec.config.copies_key)} is "{name}", which'
    if isinstance(copies, Category):
        raise InputError(f"{start} holds text. Name a numeric column.{KINDS_OF_WEIGHT}")
    if len(bad := np.flatnonzero(copies < 0)):
        raise InputError(
            f"{start} is negative, {label(copies[bad[0]])}, in row {rows.ids[bad[0]] + 1}. Correct it.{KINDS_OF_WEIGHT}"
        )
    if np.isnan(copies).all():
        return
    known = replace(rows, columns={name: copies}).in_clusters(dropped=np.isnan(copies))
    if where := known.first_change(known.numbers(name)):
        raise InputError(
            f"{start} varies within {where}. Give all of a cluster's rows the same one, or use the key for the kind of "
            f"weight that you mean. To leave rows out, use subset.{KINDS_OF_WEIGHT}"
        )


def _mark_dropped(rows: Rows, spec: Specification, losses: _Losses) -> Array:
    """Mark the rows that lack a value or have no weight, and count them in `losses`."""
    scope = rows.scope()
    gaps = {name: gap for name, values in rows.columns.items() if (gap := is_missing(values)).any()}
    causes = _causes(rows, gaps, spec)
    incomplete = np.zeros(scope.size, bool)
    for marked in causes.values():
        incomplete |= marked
    if spec.sampling_column:
        check_sampling_weights(rows, ~incomplete, spec)
    if spec.config.precision_weights:
        check_precision_weights(rows, spec)
    dropped = incomplete | without_trials(rows, spec)
    for weight in filter(None, (spec.config.copies, spec.sampling_column, spec.config.precision_weights)):
        dropped |= rows.numbers(weight) == 0
    check_groups_are_known(rows, ~dropped, spec)

    losses.flow = losses.flow.then("complete", scope.size - np.count_nonzero(incomplete))
    losses.flow = losses.flow.then("weight above 0", scope.size - np.count_nonzero(dropped))
    losses.missing += _counts(causes)
    if not spec.dropout:
        in_formulas = columns_in(node for node, _ in spec.row_expressions())
        losses.unneeded += _counts({name: gap & ~dropped for name, gap in gaps.items() if name in in_formulas})
    return dropped


def _causes(rows: Rows, gaps: dict[str, Array], spec: Specification) -> dict[str, Array]:
    """The rows that each column's gaps leave incomplete. A formula's column counts only where its term is missing."""
    config = spec.config
    causes = {name: gaps[name] for name in (config.time, config.copies) if name and name in gaps}
    if spec.dropout:  # a row without an outcome is a missed visit, and `with_missed_visits` sees to the rest
        return causes
    groups = config.inference.sandwich_by or ()
    causes |= {name: gap for name, ids in rows.labels.items() if name not in groups and (gap := is_missing(ids)).any()}
    if config.association.role in gaps:
        causes[config.association.role] = gaps[config.association.role]
    for node, place in spec.row_expressions():
        undefined = undefined_rows([node], rows.scope(), place)
        if not undefined.any():
            continue
        unexplained = undefined
        for name in gaps.keys() & columns_in([node]):
            causes[name] = causes.get(name, False) | (undefined & gaps[name])
            unexplained = unexplained & ~gaps[name]
        causes[node.text] = causes.get(node.text, False) | unexplained
    in_file_order = [name for name in (*rows.labels, *rows.columns) if name in causes]
    return {name: causes[name] for name in (*in_file_order, *causes)}


def _counts(marked: dict[str, Array]) -> dict[str, int]:
    return {name: int(np.count_nonzero(rows)) for name, rows in marked.items()}


def _by_column(counts: dict[str, int]) -> str:
    return listing((f"{name} {count:,}" for name, count in counts.items()), most=8)


def _require_rows(rows: Parts[Rows], losses: _Losses, spec: Specification, file: str) -> None:
    if not rows.is_empty():
        return
    if spec.subset and not losses.flow.rows["subset known"]:
        read = counted(losses.flow.before("subset"), spec.row_noun)
        raise InputError(
            f"{spec.place('subset')} is {spec.subset.text}, which holds in none of the {read} of {file}. "
            "Check its values, and their spelling."
        )
    if losses.missing:
        raise InputError(
            f"No row of {file} can be used: each lacks a value (by column: {_by_column(losses.missing)}). Use fewer "
            "columns."
        )
    what = "of any weight" if spec.weightless == "of weight 0" else f"but those {spec.weightless}"
    raise InputError(f"No row of {file} can be used: it has none {what}. Check the file.")


def _described(
    rows: Parts[Rows], losses: _Losses, spec: Specification, about: Table, warnings: list[Caveat]
) -> Selected:
    """The rows, with what the file says of their columns. What depends on the final rows is added later."""
    kinds, time = about.values.dtypes, spec.config.time
    text_levels = {name: list(kind.categories) for name, kind in kinds.items() if kind == "category"}
    dates = [name for name, kind in kinds.items() if kind.kind == "M"]
    notes, ordered = list(about.notes), ordered_columns(spec, about)
    if spec.mean.dot:
        notes.append(f'In {spec.mean.place}, "." stands for {" + ".join(spec.mean.dot)}.')
    for name in columns_of(spec.mean, spec.scale):
        if name in dates:
            notes.append(f'"{name}" is a date, and enters the model as days since 1 January 1970.')
    return Selected(
        rows=rows,
        record=DataRecord(about.name, about.sha256, losses.flow, dict(losses.missing), {}, notes, dates, about.queried),
        warnings=warnings,
        times=losses.times,
        time_is_ordered=bool(time) and (time not in text_levels or time in ordered),
        text_levels=text_levels,
        ordered=ordered,
        units=about.units,
        words=Words(),
        wide=spec.read_options.wide,
    )


def _tell_of_losses(selected: Selected, losses: _Losses, spec: Specification) -> None:
    flow, record, notes = losses.flow, selected.record, selected.record.notes
    if record.excluded:
        notes.append(f"The subset leaves out {record.excluded:,} of {counted(record.read, spec.row_noun)}.")
    considered = flow.rows["subset"]
    if incomplete := considered - flow.rows["complete"]:
        are_many, remark = incomplete > MANY_DROPPED * considered, ""
        has_outcomes = not _lacks_outcomes(losses, spec)
        if spec.dropout:
            remark = " Under dropout they count as missed visits."
        elif are_many and has_outcomes:
            remark = " The estimates assume that being dropped is unrelated to the outcome, given the covariates."
        elif are_many:
            remark = " The estimates assume that they are missing completely at random."
        if not has_outcomes and _looks_like_dropout(selected, spec):
            remark += " The pattern is one of dropout: the key dropout weights for it."
        dropped = Caveat(
            "many-rows-dropped",
            "Dropped {rows:,} of {considered:count {noun}} ({share:percentage}) for missing values: {example}.{remark}",
            rows=incomplete,
            considered=considered,
            noun=spec.row_noun,
            share=incomplete / considered,
            example=_by_column(losses.missing),
            remark=remark,
        )
        if are_many:
            selected.warnings.append(dropped)
        else:
            notes.append(str(dropped))
    if losses.unneeded:
        notes.append(
            f"Kept {spec.row_noun}s whose missing values no term needs, as R does: {_by_column(losses.unneeded)}."
        )
    if weightless := flow.removed("weight above 0"):
        notes.append(f"Dropped {counted(weightless, spec.row_noun)} {spec.weightless}.")


def _lacks_outcomes(losses: _Losses, spec: Specification) -> bool:
    """Whether any row was dropped for its outcome. The losses name a column, an expression or the subset."""
    names = [*losses.missing, *columns_in([spec.subset] if spec.subset and "subset" in losses.missing else [])]
    texts = {node.text for node in (spec.response, spec.mean.failures, spec.trials) if node and node.op != "column"}
    return any(loosely(name) in spec.outcome_columns or name in texts for name in names)


def _looks_like_dropout(selected: Selected, spec: Specification) -> bool:
    """Whether nearly all the clusters that miss a visit never return."""
    times, is_plain = selected.times, not (spec.dropout or spec.has_trials or spec.config.imputation)
    if not (is_plain and selected.time_is_ordered and 1 < len(times) <= MOST_VISITS):
        return False
    patterns = selected.rows.total(lambda part: part.visit_patterns(spec.config.time, times))
    incomplete = sum(count for pattern, count in patterns.items() if "." in pattern)
    leaving = sum(count for pattern, count in patterns.items() if re.fullmatch(r"X+\.+", pattern))
    return leaving > MOSTLY_DROPOUT * incomplete


def _frequency_weight_warnings(rows: Parts[Rows], spec: Specification) -> Iterator[Caveat]:
    config = spec.config
    if config.weights:
        yield Caveat(
            "weights-count-clusters",
            '{place} counts identical clusters: a "{column}" of 200 is 200 copies. If that is what you mean, '
            "rename the key frequency_weights. For any other kind of weight these standard errors are wrong."
            + KINDS_OF_WEIGHT,
            place=spec.place("weights"),
            column=config.weights,
        )
    if config.copies and rows.any(lambda part: (part.copies % 1 != 0).any()):
        yield Caveat(
            "fractional-frequency-weights",
            '"{column}" is not a whole number in every cluster. Weights count identical clusters; '
            "if these are of another kind, the standard errors are wrong." + KINDS_OF_WEIGHT,
            column=config.copies,
        )


def _indicators(rows: Parts[Rows], about: Table) -> frozenset[str]:
    """The columns with labels for 0 and 1, and no other value."""
    names = [name for name, labels in about.value_labels.items() if {"0", "1"} <= set(labels) and name in about.values]
    names = [name for name in names if about.values[name].dtype == float]

    def with_other_values(part: Rows) -> list[str]:
        return [name for name in names if not np.isin(np.nan_to_num(part.numbers(name)), (0, 1)).all()]

    return frozenset(names) - rows.union(with_other_values) if names else frozenset()


def _numbered(rows: Parts[Rows]) -> Parts[Rows]:
    """Number the clusters, and the rows, across the parts. A part is known by its first cluster."""
    sizes = rows.map(lambda part: (_first_row(part), len(part.sizes), len(part.ids)))
    if len(sizes) == 1:
        return rows
    firsts, cluster, place = {}, 0, 0
    for name, clusters, places in sizes:
        firsts[name] = {"first_cluster": cluster, "first_place": place}
        cluster, place = cluster + clusters, place + places
    return rows.transform(lambda part: replace(part, **firsts[_first_row(part)]))


def _first_row(rows: Rows) -> tuple[int, str]:
    return int(rows.ids[0]), rows.cluster_name(0)
