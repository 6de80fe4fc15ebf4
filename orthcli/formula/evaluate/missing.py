"""The rows in which an expression has no value.

As in R, a missing value matters only where it is needed. It is not needed in the branch that ifelse() does not take,
in is.na(x) or x %in% c(…), in TRUE | NA or FALSE & NA, or in a statistic with na.rm = TRUE.
"""

from collections.abc import Iterable

import numpy as np

from orthcli.arrays import Array
from orthcli.formula.evaluate.evaluator import Evaluator
from orthcli.formula.evaluate.scope import Scope
from orthcli.formula.node import LOOKED_UP, Node
from orthcli.formula.values import is_missing


def undefined_rows(nodes: Iterable[Node], scope: Scope, place: str = "The formula") -> Array:
    """Mark the rows in which any of these expressions is missing: (size,) booleans.

    Nothing need be learnt first. A value that a function cannot take, as in log(−1), is not missing: it is refused
    when the rows that remain are evaluated. `place` starts the message if a condition cannot be evaluated at all.
    """
    undefined = np.zeros(scope.size, bool)
    for node in nodes:
        undefined |= _undefined(node, scope, place)
    return undefined


def _undefined(node: Node, scope: Scope, place: str) -> Array:
    if node.op in LOOKED_UP:
        return is_missing(scope.lookup(node))
    if node.op == "constant":
        return np.full(scope.size, isinstance(node.value, float) and np.isnan(node.value))
    if node.op in ("is.na", "in") or node.options.get("na.rm"):
        return np.zeros(scope.size, bool)
    if node.op == "ifelse":
        undefined, if_true, if_false = (_undefined(arg, scope, place) for arg in node.args)
        if if_true.any() or if_false.any():
            flags = _known_flags(node.args[0], scope, place)
            undefined |= (if_true & (flags != 0)) | (if_false & (flags != 1))
        return undefined
    variables = [arg for arg in node.args if arg.op != "constant"]  # x == NA is refused when it is evaluated
    undefined = undefined_rows(variables, scope, place)
    if node.op in ("and", "or") and undefined.any():
        decisive = 1 if node.op == "or" else 0
        for arg in node.args:
            undefined &= _known_flags(arg, scope, place) != decisive
    return undefined


def _known_flags(condition: Node, scope: Scope, place: str) -> Array:
    """A condition as 1 or 0, and NaN where it is not known.

    One such as x > mean(x) is not known anywhere, since the mean depends on which rows are kept.
    """
    if any(node.learns for node in condition.walk()):
        return np.full(scope.size, np.nan)
    return Evaluator(place, {}, strict=False).flags(condition, scope)
