"""The columns that a model needs from its data, and whether each is a number, a category or an id."""

from __future__ import annotations

from dataclasses import replace

from orthcli.data.table import ColumnRequest
from orthcli.design.specification import Specification
from orthcli.errors import InputError
from orthcli.formula.node import PAIR_FUNCTIONS, Node, column


def columns_used(spec: Specification) -> ColumnRequest:
    """List every column that a model reads, each with the place in the config that names it."""
    if spec.mean.awaits_dot:
        raise InputError(f'{spec.mean.place} has ".", which cannot stand for the columns here. List the terms.')
    config, family, wanted = spec.config, spec.choices.family, ColumnRequest({}, {}, {})
    wanted.labels.update(dict.fromkeys(config.cluster, spec.place("cluster")))

    has_levels = family.binary or family.categorical or config.mean.event is not None
    note_columns(wanted, spec.response, spec.mean.place, as_category=has_levels and not spec.has_trials)
    for formula in filter(None, (spec.mean, spec.scale, spec.dropout)):
        for node in formula.factors:
            note_columns(wanted, node, formula.place, is_term=True)
        for node in filter(None, (*formula.offsets, formula.failures)):
            note_columns(wanted, node, formula.place)
    for node in spec.association.factors if spec.association else []:
        _note_pair_columns(wanted, node, spec)
    for key, value in (("mean.trials", spec.trials), ("subset", spec.subset)):
        if value:
            note_columns(wanted, value, spec.place(key))

    numbers = {"time": config.time, config.copies_key: config.copies, "sampling_weights": spec.sampling_column}
    for key, name in numbers.items():
        if name:
            note_columns(wanted, column(name), spec.place(key))
    ids = [("association.within", name) for name in config.association.within or []]
    for key, name in [*ids, ("strata", config.strata), ("imputation", config.imputation)]:
        if name:
            wanted.labels.setdefault(name, spec.place(key))
    if config.association.role:
        wanted.categories.setdefault(config.association.role, spec.place("association.role"))
    return without_overlap(wanted)


def note_columns(
    wanted: ColumnRequest, node: Node, place: str, as_category: bool = False, is_term: bool = False
) -> None:
    """Add an expression's columns to `wanted`. A column that `is_term` by itself may hold numbers or categories."""
    if node.op == "column":
        (wanted.categories if as_category else wanted.values).setdefault(node.value, place)
        if not (as_category or is_term):
            wanted.numbers.setdefault(node.value, place)
    elif node.op == "previous":
        note_columns(wanted, node.args[0], place, as_category, is_term)
    else:
        for arg in node.args:
            note_columns(wanted, arg, place, _takes_categories(node))


def without_overlap(wanted: ColumnRequest) -> ColumnRequest:
    """Read a column as a number if it is used as one anywhere."""
    return replace(wanted, categories={name: at for name, at in wanted.categories.items() if name not in wanted.values})


def _note_pair_columns(wanted: ColumnRequest, node: Node, spec: Specification, as_category: bool = False) -> None:
    place = spec.place("association.formula")
    if node.op == "same" and node.args[0].op == "column":
        wanted.labels.setdefault(node.args[0].value, place)
    elif node.op in PAIR_FUNCTIONS:
        note_columns(wanted, node.args[0], place, as_category=node.op == "pair")
    elif node.op != "column":
        for arg in node.args:
            _note_pair_columns(wanted, arg, spec, _takes_categories(node))
    elif node.value != "size" and not spec.in_pairs_file(node.value):
        assert spec.association is not None
        note_columns(wanted, node, place, as_category, is_term=node in spec.association.factors)


def _takes_categories(node: Node) -> bool:
    constants = node.value if node.op == "in" else [arg.value for arg in node.args if arg.op == "constant"]
    compares_text = node.op in ("==", "!=", "in") and any(isinstance(value, str) for value in constants)
    return compares_text or node.op in ("C", "as.character", "interaction")
