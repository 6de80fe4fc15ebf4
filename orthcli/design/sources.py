"""What a model reads from its data: which columns, as numbers, categories or ids, in parts of whole clusters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from orthcli.data.prepare.derive import Entry, derive_columns
from orthcli.data.read import Source, open_part, open_source, parquet_files
from orthcli.data.table import ColumnRequest, Table
from orthcli.data.types.column import loose
from orthcli.design.derived import keys_of
from orthcli.design.specification import Specification
from orthcli.errors import InputError, nearest, quoted
from orthcli.execution.parts import LocalParts, Parts
from orthcli.formula.node import EARLIER, PAIR_FUNCTIONS, Node, column

DataSource: TypeAlias = str | Path | pd.DataFrame | Source | Table


def open_tables(
    data: DataSource, spec: Specification, scheduler: str | None, more: ColumnRequest | None = None
) -> tuple[Specification, Parts[Table]]:
    """Read the columns that a model needs, and any `more`, and add every column of `derive` to the values.

    Return the specification too, since the columns' names can settle a formula. A `Table` has had these steps already.
    """
    if not isinstance(data, DataSource):
        raise InputError(f"The data must be a path or a pandas DataFrame, not {type(data).__name__}.")
    if isinstance(data, Table):
        return spec.for_columns(data.columns), LocalParts([data])
    tables: Parts[Table]
    is_directory = isinstance(data, str | Path) and Path(data).is_dir()
    if scheduler and is_directory and spec.config.data.query is None:  # a query needs all the rows in one place
        spec, tables = _open_on_workers(Path(str(data)), spec, scheduler, more)
    else:
        source = data if isinstance(data, Source) else open_source(data, spec.read_options)
        spec = spec.for_columns(source.columns)
        tables = LocalParts([source.table(_to_read(spec, more, source.columns, source.name))])
    return spec, with_derived(tables, spec, more)


def _open_on_workers(
    directory: Path, spec: Specification, scheduler: str, more: ColumnRequest | None
) -> tuple[Specification, Parts[Table]]:
    from orthcli.data.partitions import partitioned_tables  # few fits need it

    options, columns = spec.read_options, []
    if options.row_id:
        raise InputError(
            f"{spec.place('data.row_id')} does not work with --scheduler, where each file is read apart. "
            "Put an id in the files, or run without --scheduler."
        )
    if any(map(spec.derives, spec.config.cluster)):
        raise InputError(
            f"{spec.place('cluster')} is derived, which does not work with --scheduler, where each cluster's rows "
            "are brought together first. Put the id in the files, or run without --scheduler."
        )
    if spec.needs_columns or spec.derived:
        columns = open_part(directory, parquet_files(directory)[0], options).columns
        spec = spec.for_columns(columns)
    request = _to_read(spec, more, columns, directory.name)
    return spec, partitioned_tables(directory.resolve(), request, options, spec.config.cluster, scheduler)


def with_derived(tables: Parts[Table], spec: Specification, more: ColumnRequest | None = None) -> Parts[Table]:
    """Take the step of `derive`, on tables that have all the rows, and the columns of `in_the_file`."""
    if not spec.derived:
        return tables
    request = columns_used(spec, more)
    tables = derive_columns(tables, spec.derived, keys_of(spec.config), request)
    # A model drops the rows that lack any of its table's ids, and one that only `by` reads is not the model's.
    subgroups = list(request.labels.keys() - _model_columns(spec, more).labels.keys())
    return tables.transform(lambda table: replace(table, labels=table.labels.drop(columns=subgroups)))


def _to_read(spec: Specification, more: ColumnRequest | None, columns: Sequence[str], file: str) -> ColumnRequest:
    """The columns to ask the reader for. A misspelling of a derived name is refused here, since it knows of none."""
    request, derived = in_the_file(spec, more), [entry.name for entry in spec.derived]
    if not derived:
        return request
    known = set(map(loose, columns))
    for name, place in request.places.items():
        advice = "" if loose(name) in known else nearest(name, [*columns, *derived])
        if any(f'"{other}"' in advice for other in derived):
            raise InputError(f'{place} uses "{name}", which is not a column of {file}, nor one of derive. {advice}')
    return request


def in_the_file(spec: Specification, more: ColumnRequest | None = None) -> ColumnRequest:
    """List those of the columns used that are not derived."""
    return only(columns_used(spec, more), lambda name: not spec.derives(name))


def only(request: ColumnRequest, chosen: Callable[[str], bool]) -> ColumnRequest:
    """Keep the chosen columns of a request."""
    kinds = vars(request).values()
    return ColumnRequest(*({name: place for name, place in kind.items() if chosen(name)} for kind in kinds))


def columns_used(spec: Specification, more: ColumnRequest | None = None) -> ColumnRequest:
    """List every column that a model or `derive` reads or makes, each with the place in the config that names it."""
    request = _model_columns(spec, more)
    for entry in reversed(spec.derived):  # so that every use of an entry is known before its own columns are added
        _note_entry(request, entry)
        if entry.name not in request.categories:
            request.values.setdefault(entry.name, entry.place)
    return request


def entries_used(spec: Specification) -> list[Entry]:
    """List the entries of `derive` that the model needs, directly or through others."""
    needed, used = set(map(loose, _model_columns(spec, None).places)), list[Entry]()
    for entry in reversed(spec.derived):
        if loose(entry.name) in needed:
            needed.update(map(loose, keys_of(spec.config).needed_by(entry.node)))
            used.insert(0, entry)
    return used


def entries_to_compute(spec: Specification, request: ColumnRequest, new: Source) -> list[Entry]:
    """List the entries that `request` needs and that the `new` rows lack, and add what they read to `request`."""
    present, imputation = set(map(loose, new.columns)), spec.config.imputation
    keys = replace(keys_of(spec.config), copies=None)  # the statistics are the fit's
    if imputation and loose(imputation) not in present:
        keys = replace(keys, imputation=None)
    lacking: list[Entry] = []
    for entry in reversed(spec.derived):
        if loose(entry.name) in present or not _uses(request, entry).places:
            continue
        start, needs = f'{new.name} has no column "{entry.name}", and {entry.place}', keys.needed_by(entry.node)
        if imputation and any(node.learns for node in entry.node.walk()):
            raise InputError(f"{start} takes another statistic in each imputation. Add that column.")
        if absent := [name for name in needs if loose(name) not in present and not spec.derives(name)]:
            raise InputError(f"{start} would need {quoted(absent)} to compute it. Add it, or what it needs.")
        _note_entry(request, entry)
        for name, key in needs.items():
            if key == "time":
                request.values.setdefault(name, entry.place)
            elif key:  # the cluster or the imputation
                request.labels.setdefault(name, entry.place)
        lacking.insert(0, entry)
    return lacking


def _uses(request: ColumnRequest, entry: Entry) -> ColumnRequest:
    """What a request asks of an entry's column."""
    return only(request, lambda name: loose(name) == loose(entry.name))


def _note_entry(request: ColumnRequest, entry: Entry) -> None:
    """Add the columns that an entry names. With base: baseline(x), x is read as the model uses base."""
    uses, source = _uses(request, entry), entry.node
    while source.op in EARLIER:
        source = source.args[0]
    if uses.numbers or source.op != "column":
        note_columns(request, source, entry.place)
    elif uses.values:  # a term by itself, which may hold numbers or categories
        user = next(iter(uses.values.values())).rstrip(",")
        is_category = source.value in request.categories  # such as an outcome of 0, 1 and 2+
        note_columns(request, source, f"{user}, through {entry.place},", is_category, is_term=True)
    else:
        is_category = bool(uses.categories or uses.labels) or source.value in request.categories
        note_columns(request, source, entry.place, is_category, is_term=True)
    for node in entry.node.walk():
        if "by" in node.options:
            request.labels.setdefault(node.options["by"], entry.place)


def add_columns(request: ColumnRequest, more: ColumnRequest) -> None:
    """Add one request to another, in which each column keeps the place that it has."""
    for own, further in zip(vars(request).values(), vars(more).values(), strict=True):
        own.update({name: place for name, place in further.items() if name not in own})


def _model_columns(spec: Specification, more: ColumnRequest | None) -> ColumnRequest:
    if spec.mean.awaits_dot:
        raise InputError(f'{spec.mean.place} has ".", which cannot stand for the columns here. List the terms.')
    config, family, request = spec.config, spec.choices.family, ColumnRequest({}, {}, {})
    request.labels.update(dict.fromkeys(config.cluster, spec.place("cluster")))

    has_levels = family.binary or family.categorical or config.mean.event is not None
    note_columns(request, spec.response, spec.mean.place, as_category=has_levels and not spec.has_trials)
    for formula in filter(None, (spec.mean, spec.scale, spec.dropout)):
        for node in formula.factors:
            note_columns(request, node, formula.place, is_term=True)
        for node in filter(None, (*formula.offsets, formula.failures)):
            note_columns(request, node, formula.place)
    for node in spec.association.factors if spec.association else []:
        _note_pair_columns(request, node, spec)
    for key, value in (("mean.trials", spec.trials), ("subset", spec.subset)):
        if value:
            note_columns(request, value, spec.place(key))

    numbers = {"time": config.time, config.copies_key: config.copies, "sampling_weights": spec.sampling_column}
    for key, name in (numbers | {"precision_weights": config.precision_weights}).items():
        if name:
            note_columns(request, column(name), spec.place(key))
    ids = [("association.within", name) for name in config.association.within or []]
    ids += [("inference.sandwich_by", name) for name in config.inference.sandwich_by or []]
    for key, name in [*ids, ("strata", config.strata), ("imputation", config.imputation)]:
        if name:
            request.labels.setdefault(name, spec.place(key))
    if config.association.between == "unstructured":  # its members have names, in an order
        request.categories.setdefault(ids[0][1], spec.place("association.within"))
    if config.association.role:
        request.categories.setdefault(config.association.role, spec.place("association.role"))
    if more:
        add_columns(request, more)
    return request


def note_columns(
    request: ColumnRequest, node: Node, place: str, as_category: bool = False, is_term: bool = False
) -> None:
    """Add an expression's columns to `request`. A column that `is_term` by itself may hold numbers or categories."""
    if node.op == "column":
        (request.categories if as_category else request.values).setdefault(node.value, place)
        if not (as_category or is_term):
            request.numbers.setdefault(node.value, place)
    elif node.op in EARLIER:
        note_columns(request, node.args[0], place, as_category, is_term)
    else:
        for arg in node.args:
            note_columns(request, arg, place, _takes_categories(node))


def _note_pair_columns(request: ColumnRequest, node: Node, spec: Specification, as_category: bool = False) -> None:
    place = spec.place("association.formula")
    if node.op == "same" and node.args[0].op == "column":
        request.labels.setdefault(node.args[0].value, place)
    elif node.op in PAIR_FUNCTIONS:
        note_columns(request, node.args[0], place, as_category=node.op == "pair")
    elif node.op != "column":
        for arg in node.args:
            _note_pair_columns(request, arg, spec, _takes_categories(node))
    elif node.value != "size" and not spec.in_pairs_file(node.value):
        assert spec.association is not None
        note_columns(request, node, place, as_category, is_term=node in spec.association.factors)


def _takes_categories(node: Node) -> bool:
    constants = node.value if node.op == "in" else [arg.value for arg in node.args if arg.op == "constant"]
    compares_text = node.op in ("==", "!=", "in") and any(isinstance(value, str) for value in constants)
    return compares_text or node.op in ("C", "as.character", "interaction")
