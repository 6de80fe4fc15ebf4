"""A formula's terms. formulaic expands the operators between terms; `expression` reads what is inside them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from orthcli import limits
from orthcli.design.expression import PAIR_FUNCTIONS, QUOTED, Node, as_python, column, parse_expression
from orthcli.errors import InputError

Terms = list[tuple[Node, ...]]
_SIMPLE_TERM = r" *(?:1|[A-Za-z][\w.]*(?:\([\w ,=\"'*/.-]+\))?) *"


@dataclass(frozen=True)
class Formula:
    place: str
    terms: tuple[tuple[Node, ...], ...]  # each a product of factors; the intercept has none
    response: Node | None = None
    offsets: tuple[Node, ...] = ()

    @property
    def factors(self) -> list[Node]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))


def columns_of(*formulas: Formula | None) -> list[str]:
    nodes = [node for formula in formulas if formula for node in (*formula.factors, *formula.offsets)]
    return list(dict.fromkeys(inner.value for node in nodes for inner in node.walk() if inner.op == "column"))


def parse_formula(text: str, place: str, kind: str) -> Formula:
    """`kind` is mean, association or scale."""
    outcome, predictors = split_sides(text)
    if kind == "mean" and not outcome:
        raise InputError(f"{place} needs one outcome before the ~. Write it like y ~ x1 + x2.")
    if kind != "mean" and outcome:
        raise InputError(f"{place} has something before the ~. The {kind} model has no outcome: write it like ~ 1 + x.")
    # As in R, operators on the left are arithmetic: after - before ~ x models the change.
    response = parse_value(outcome, place) if outcome else None
    with _refusing(text, place):
        source = as_python(predictors)
        right = _plain_sum(source, place) or _expanded(source, place)
    offsets = [term for term in right if kind == "mean" and len(term) == 1 and term[0].op == "offset"]
    formula = Formula(
        place,
        tuple(term for term in right if term not in offsets),
        response,
        tuple(term[0].args[0] for term in offsets),
    )
    if not formula.terms:
        remedy = "use structure: independence" if kind == "association" else "write ~ 1 for a constant"
        raise InputError(f"{place} has no terms. Add one, or {remedy}.")
    for node in (*formula.factors, *formula.offsets):
        _check_functions(node, place, pairs_allowed=kind == "association")
    return formula


def split_sides(text: str) -> tuple[str, str]:
    """What stands before the ~, if anything, and what after it."""
    tilde = next((match.start() for match in re.finditer(f"{QUOTED}|~", text) if match[0] == "~"), -1)
    return text[: max(tilde, 0)].strip(), text[tilde + 1 :]


def parse_value(text: str, place: str) -> Node:
    """One expression over a row's columns, such as an offset."""
    with _refusing(text, place):
        node = parse_expression(as_python(text, nested=True), place)
    node = node.args[0] if node.op == "offset" else node
    _check_functions(node, place, pairs_allowed=False)
    return node


@contextmanager
def _refusing(text: str, place: str) -> Iterator[None]:
    if len(text) > limits.FORMULA_CHARACTERS:
        raise InputError(f"{place} is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters. Shorten it.")
    try:
        yield
    except (RecursionError, MemoryError):
        raise InputError(
            f"{place} is nested deeper than the limit of {limits.FORMULA_DEPTH} brackets, or has too many terms. "
            "Compute the inner part as a column of the data."
        ) from None


def _plain_sum(source: str, place: str) -> Terms | None:
    """Most formulas have nothing to expand, and importing formulaic takes longer than a small fit."""
    pieces = source.split("+")
    if not all(re.fullmatch(_SIMPLE_TERM, piece, re.ASCII) for piece in pieces):
        return None
    nodes = [parse_expression(piece, place) if "(" in piece else column(piece.strip()) for piece in pieces]
    return [(), *((node,) for node in dict.fromkeys(nodes) if node.text != "1")]


def _expanded(source: str, place: str) -> Terms:
    from formulaic import Formula as Expanded
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    if "~" in (bare := re.sub(QUOTED, "", source)):
        raise InputError(f"{place} has more than one ~. Keep one, after the outcome.")
    if "|" in bare:  # inside a call, it has already become `or`
        raise InputError(f'{place} uses "|", but there are no random effects here. The cluster key names the clusters.')
    try:
        tree = DefaultFormulaParser(include_intercept=False).get_ast(source)
        if tree is None:
            raise InputError(f"{place} has no terms. Write ~ 1 for a constant.")
        _count_terms(tree, place)
        return [_factors(term, place) for term in Expanded(source)]
    # formulaic lets Python's own errors through on some malformed text.
    except (FormulaicError, SyntaxError, ValueError, TypeError, AttributeError, LookupError, StopIteration) as error:
        reason = str(error).split("\n")[0].rstrip(".")[:120] if isinstance(error, FormulaicError) else "invalid syntax"
        raise InputError(
            f"{place} is not a valid formula ({reason}). "
            "Put arithmetic and comparisons inside I(), and `backticks` around an awkward column name."
        ) from None


def _count_terms(tree: Any, place: str) -> float:
    """An upper bound on the terms that expansion makes, found before it makes them."""
    if not hasattr(tree, "operator"):
        return 1
    symbol, count = tree.operator.symbol, 0.0
    if symbol == ".":
        raise InputError(f'{place} uses ".", which orth does not have. List the columns.')
    if symbol in ("+", "-"):  # a long sum is a deep tree, so it is walked without recursion
        while hasattr(tree, "operator") and tree.operator.symbol in ("+", "-"):
            count, tree = count + sum(_count_terms(arg, place) for arg in tree.args[1:]), tree.args[0]
        count += _count_terms(tree, place)
    else:
        sizes = [_count_terms(arg, place) for arg in tree.args]
        if symbol in ("**", "^"):
            if sizes[0] == 1:  # R would silently leave the power out
                raise InputError(f"{place} raises one term to a power, which crosses terms here. Write it like I(x^2).")
            count = max(sizes[0], 2) ** min(float(getattr(tree.args[1], "token", "")), 20)
        else:
            count = sum(sizes) * (symbol != ":") + sizes[0] * sizes[-1]
    if count > limits.FORMULA_TERMS:
        raise InputError(f"{place} expands past the limit of {limits.FORMULA_TERMS:,} terms. Use fewer interactions.")
    return count


def _factors(term: Any, place: str) -> tuple[Node, ...]:
    factors = []
    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            factors.append(column(factor.expr))
        elif factor.eval_method.value == "python":
            factors.append(parse_expression(factor.expr, place))
        elif factor.expr != "1":
            raise InputError(f"{place} has the constant {factor.expr} as a term. Put arithmetic inside I().")
    return tuple(factors)


def _check_functions(node: Node, place: str, pairs_allowed: bool) -> None:
    if node.op == "offset":
        raise InputError(f"{place} has {node.text}, but an offset can only be a whole term of the mean. Move it there.")
    if node.op in PAIR_FUNCTIONS and not pairs_allowed:
        raise InputError(
            f"{place} has {node.text}, a function of two rows, where it needs a value for one row. "
            "Use it in association.formula, outside any other pair function."
        )
    for arg in node.args:
        _check_functions(arg, place, pairs_allowed and node.op not in PAIR_FUNCTIONS)
