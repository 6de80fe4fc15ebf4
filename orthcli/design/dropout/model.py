"""The columns of the dropout model, coded on the rows that are at risk."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from orthcli.design.rows.rows import Rows
from orthcli.design.specification import Specification
from orthcli.errors import EstimationError, listing
from orthcli.execution.parts import Parts
from orthcli.formula.coding import Coding, formula_warnings, learn_coding, learn_transforms
from orthcli.formula.evaluate.evaluator import Evaluator
from orthcli.formula.evaluate.scope import Scan
from orthcli.formula.formula import Formula, columns_in
from orthcli.formula.node import Node
from orthcli.formula.values import label


def code_staying(rows: Parts[Rows], spec: Specification, text: set[str]) -> tuple[Parts[Rows], Coding, list[str]]:
    """Return the rows, the coding and any warnings.

    Where nobody leaves in a level of a category, the chance of staying is 1, and those rows are no longer at risk.
    """
    formula, warnings = spec.dropout, []
    assert formula is not None
    assert spec.config.dropout is not None
    evaluator = Evaluator(formula.place, learn_transforms(formula.factors, _scan_at_risk(rows), formula.place))
    for node in [term[0] for term in formula.terms if len(term) == 1 and _is_category(term[0].inner, text)]:
        at_risk, leaving = map(set, zip(*rows.map(_levels_and_leavers, node, evaluator), strict=True))
        at_risk_levels, left_levels = set().union(*at_risk), set().union(*leaving)
        if full := sorted(at_risk_levels - left_levels):
            where = f"Nobody leaves where {node.text} is {listing(full, last='or')}"
            if spec.config.dropout.weighting == "cluster" and columns_in([node]) != [spec.config.time]:
                raise EstimationError(
                    f"{where}, so weights by cluster would count those clusters once and the others once for each "
                    f"time of leaving. Use weighting: observation, or remove the term from {formula.place}."
                )
            warnings.append(
                f"{where}, so the chance of staying is 1 there, and the dropout model is fitted to the rest."
            )
            rows = rows.transform(_not_at_risk, node, evaluator, full)
        if len(left_levels) == 1:
            formula = _without_factor(formula, node)
    coding = learn_coding(formula, _scan_at_risk(rows), text)
    return rows, coding, warnings + formula_warnings(formula, coding)


def _is_category(node: Node, text: set[str]) -> bool:
    source = node.args[0] if node.op == "previous" else node
    return node.makes_category or (source.op == "column" and source.value in text)


def _scan_at_risk(rows: Parts[Rows]) -> Scan:
    def scopes(part: Rows) -> list:
        assert part.following is not None
        at_risk = np.flatnonzero(part.following.at_risk)
        return [part.following.scope(at_risk, part.frequencies()[at_risk])] if len(at_risk) else []

    return lambda function: [found for own in rows.map(lambda part: list(map(function, scopes(part)))) for found in own]


def _levels_at_risk(rows: Rows, node: Node, evaluator: Evaluator) -> tuple[np.ndarray, np.ndarray]:
    assert rows.following is not None
    at_risk = np.flatnonzero(rows.following.at_risk)
    if not len(at_risk):
        return at_risk, np.array([], object)
    values = evaluator.category(node, rows.following.scope(at_risk))
    return at_risk, np.array([label(level) for level in values.levels], object)[values.codes]


def _levels_and_leavers(rows: Rows, node: Node, evaluator: Evaluator) -> tuple[frozenset[str], frozenset[str]]:
    assert rows.following is not None
    at_risk, levels = _levels_at_risk(rows, node, evaluator)
    return frozenset(levels), frozenset(levels[~rows.following.seen[at_risk]])


def _not_at_risk(rows: Rows, node: Node, evaluator: Evaluator, full: list[str]) -> Rows:
    assert rows.following is not None
    places, levels = _levels_at_risk(rows, node, evaluator)
    at_risk = rows.following.at_risk.copy()
    at_risk[places[np.isin(levels, full)]] = False
    return replace(rows, following=replace(rows.following, at_risk=at_risk))


def _without_factor(formula: Formula, node: Node) -> Formula:
    """A category with one level left is a constant, so each term that has it becomes the rest of that term."""
    terms = (tuple(factor for factor in term if factor != node) for term in formula.terms)
    return replace(formula, terms=tuple(dict.fromkeys(terms)), expansion=None)
