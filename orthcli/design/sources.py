"""What a model reads from its data: which columns, as numbers, categories or ids, in parts of whole clusters."""

from __future__ import annotations

from pathlib import Path
from typing import TypeAlias

import pandas as pd

from orthcli.data.read import Source, open_part, open_source, parquet_files
from orthcli.data.table import ColumnRequest, Table
from orthcli.design.specification import Specification
from orthcli.errors import InputError
from orthcli.execution.parts import LocalParts, Parts
from orthcli.formula.node import PAIR_FUNCTIONS, Node, column

DataSource: TypeAlias = str | Path | pd.DataFrame | Source | Table


def open_tables(data: DataSource, spec: Specification, scheduler: str | None) -> tuple[Specification, Parts[Table]]:
    """Read the columns that a model needs. Return the specification too, since their names can settle a formula."""
    if not isinstance(data, DataSource):
        raise InputError(f"The data must be a path or a pandas DataFrame, not {type(data).__name__}.")
    if isinstance(data, Table):
        return spec.for_columns(data.columns), LocalParts([data])
    if scheduler and isinstance(data, str | Path) and Path(data).is_dir():
        return _open_on_workers(Path(data), spec, scheduler)
    source = data if isinstance(data, Source) else open_source(data, spec.read_options)
    spec = spec.for_columns(source.columns)
    return spec, LocalParts([source.table(columns_used(spec))])


def _open_on_workers(directory: Path, spec: Specification, scheduler: str) -> tuple[Specification, Parts[Table]]:
    from orthcli.data.partitions import partitioned_tables  # few fits need it

    options = spec.read_options
    if options.row_id:
        raise InputError(
            f"{spec.place('data.row_id')} does not work with --scheduler, where each file is read apart. "
            "Put an id in the files, or run without --scheduler."
        )
    if spec.needs_columns:
        spec = spec.for_columns(open_part(directory, parquet_files(directory)[0], options).columns)
    return spec, partitioned_tables(directory.resolve(), columns_used(spec), options, spec.config.cluster, scheduler)


def columns_used(spec: Specification) -> ColumnRequest:
    """List every column that a model reads, each with the place in the config that names it."""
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
    for key, name in numbers.items():
        if name:
            note_columns(request, column(name), spec.place(key))
    ids = [("association.within", name) for name in config.association.within or []]
    for key, name in [*ids, ("strata", config.strata), ("imputation", config.imputation)]:
        if name:
            request.labels.setdefault(name, spec.place(key))
    if config.association.role:
        request.categories.setdefault(config.association.role, spec.place("association.role"))
    return request


def note_columns(
    request: ColumnRequest, node: Node, place: str, as_category: bool = False, is_term: bool = False
) -> None:
    """Add an expression's columns to `request`. A column that `is_term` by itself may hold numbers or categories."""
    if node.op == "column":
        (request.categories if as_category else request.values).setdefault(node.value, place)
        if not (as_category or is_term):
            request.numbers.setdefault(node.value, place)
    elif node.op == "previous":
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
