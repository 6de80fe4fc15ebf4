"""A product structure's members, and whether the data determine each of its parameters."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from orthcli import limits
from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.design.rows.rows import Rows, Selected, scan_rows
from orthcli.design.specification import Specification
from orthcli.errors import InputError, quoted
from orthcli.execution.parts import Parts
from orthcli.formula.evaluate.evaluator import Evaluator
from orthcli.formula.factor import Factor, learn_levels
from orthcli.formula.labels import pair_in_words
from orthcli.formula.node import column
from orthcli.model.product import Product
from orthcli.model.structures import Facts

SHARED_NAMES = (
    "Its values must mean the same in every cluster, as left and right do. For ids, use between: exchangeable."
)


def with_members(rows: Parts[Rows], facts: Facts, spec: Specification, selected: Selected) -> tuple[Parts[Rows], Facts]:
    """Return the rows with each one's time and the place of its member's name; and the facts with the two factors."""
    association, name = spec.config.association, "".join(facts.within)
    rows = rows.transform(lambda part: part.with_variables(occasion=part.numbers(facts.time)))
    members = Facts(coded_by=name)
    if association.between == "unstructured":
        evaluator = Evaluator(spec.place("association.within"), {})
        factor = Factor(column(name), levels := learn_levels(column(name), evaluator, scan_rows(rows), least=1))
        if len(levels) * (len(levels) - 1) // 2 > limits.PARAMETERS:
            raise InputError(
                f"{spec.place('association.between')} is unstructured, which has a parameter for each pair of the "
                f'{len(levels):,} values of "{name}"; the limit is {limits.PARAMETERS}. {SHARED_NAMES}'
            )
        rows = rows.transform(lambda part: _named(part, factor.codes(evaluator, part.scope()), len(levels)))
        codes = [selected.value_as_text(name, level) for level in levels]
        pairs = list(combinations(range(len(codes)), 2))
        words = [pair_in_words(name, codes[one], codes[other], selected.words) for one, other in pairs]
        members = replace(members, codes=codes, code_pairs=pairs, code_pairs_in_words=words)
    return rows, replace(facts, between=str(association.between), over_time=str(association.over_time), members=members)


def _named(rows: Rows, member: Array, names: int) -> Rows:
    """Two spellings of one value, such as 1 and 01, are then one member."""
    return rows.with_variables(member=member, group1=rows.cluster * names + member)


def check_determined(blocks: Parts[Block], structure: Product, pairs: Array, spec: Specification) -> None:
    """Refuse a parameter that moves no pair's correlation, or that moves them only as others do.

    log ζ is linear in the logs of α, so the rank of its derivatives is the same at every α. `pairs` counts those behind
    each parameter.
    """
    place, time, member = spec.place("association.structure"), structure.facts.time, "".join(structure.facts.within)
    names, first = np.array(structure.names, object), structure.between.size
    for factor, own, what, remedy in (
        (structure.between, slice(first), member or "row", f"structure: {structure.over_time.name}, without within"),
        (structure.over_time, slice(first, None), time, "structure: exchangeable"),
    ):
        if not pairs[own].any():
            raise InputError(
                f"{place} is product, and the data do not determine {quoted(names[own]) or factor.facts.factor}: no "
                f'cluster has two values of "{what}". Use {remedy}.'
            )
        if len(empty := names[own][pairs[own] == 0]):
            advice = SHARED_NAMES if factor is structure.between else "Use over_time: ar1 or exchangeable."
            raise InputError(
                f"{place} is product, and the data do not determine {quoted(empty)}: no cluster has two rows with "
                f'such values of "{what}". {advice}'
            )
    products = blocks.total(_products_of_log_slopes, structure)
    scale = np.sqrt(np.diag(products))
    values, vectors = np.linalg.eigh(products / np.outer(scale, scale))
    if len(aliased := names[np.linalg.norm(vectors[:, values < 1e-12], axis=1) > 1e-6]):
        of_one_member = f', or of one "{member}"' if member else ""
        raise InputError(
            f"{place} is product, and the data determine only products of {quoted(aliased)}, and not each. To tell "
            f'them apart takes pairs of rows at one "{time}"{of_one_member}. Check time and within, or use a '
            "structure with one factor, such as exchangeable."
        )


def _products_of_log_slopes(block: Block, structure: Product) -> Array:
    """Σggᵀ over the observed pairs, as (q, q), where g is the direction of ∂ζ/∂log α."""
    alpha, products = structure.start(), np.zeros((structure.size, structure.size))
    for pairs in block.distinct_pairs():
        slopes = structure.at(pairs, alpha)[1] * alpha[:, None]
        slopes /= np.maximum(np.abs(slopes).max(axis=0), 1e-300)
        products += slopes * (pairs.frequencies() > 0) @ slopes.T
    return products
