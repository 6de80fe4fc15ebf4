"""The messages for a value that a function cannot take.

R turns such a value into NA and drops its row. Here it is an error, with advice on how to get R's model.
"""

import re
from collections.abc import Sequence

import numpy as np

from orthcli.arrays import Array
from orthcli.errors import InputError, nearest
from orthcli.formula.evaluate.transforms import learns
from orthcli.formula.node import PAIR_FUNCTIONS, Node
from orthcli.formula.values import Values, label, shown

_DOMAINS = {
    "log": "{x} > 0",
    "log2": "{x} > 0",
    "log10": "{x} > 0",
    "log1p": "{x} > -1",
    "sqrt": "{x} >= 0",
    "asin": "abs({x}) <= 1",
}


def not_finite(node: Node, place: str, where: str, result: Array, inputs: Sequence[Values], index: int) -> InputError:
    """Explain a result that is infinite or undefined, though its inputs are not missing."""
    fault = "infinite" if np.isinf(result[..., index]).any() else "undefined (NaN)"
    given = [
        f"{arg.text} is {shown(values, index)}"
        for arg, values in zip(node.args, inputs, strict=True)
        if arg.op != "constant"
    ]
    cause = f", where {' and '.join(given)}" if given else ""
    remedy = "Correct the value, or change the transform."
    if node.op in ("bs", "ns"):
        remedy = "That is outside the spline's range: widen it with Boundary.knots, or lower_bound and upper_bound."
    elif node.op in _DOMAINS:
        remedy += _leaving_out(node, _DOMAINS[node.op])
    return InputError(f"{place}: {node.text} is {fault} in {where}{cause}. {remedy}")


def in_no_interval(node: Node, place: str, where: str, value: float, breaks: Sequence[float]) -> InputError:
    """Explain a number that is outside the breaks of cut()."""
    right = node.options.get("right", True)
    closed = node.options.get("include.lowest", False)
    bounds = []
    if np.isfinite(breaks[0]):
        bounds.append(f"{{x}} {'>=' if closed or not right else '>'} {label(breaks[0])}")
    if np.isfinite(breaks[-1]):
        bounds.append(f"{{x}} {'<=' if closed or right else '<'} {label(breaks[-1])}")
    remedy = "Add include.lowest=TRUE." if value in (breaks[0], breaks[-1]) else "Widen the breaks."
    if not learns(node):
        remedy += _leaving_out(node, " & ".join(bounds))
    return InputError(
        f"{place}: {node.args[0].text} is {label(value)} in {where}, which is in no interval of {node.text}. {remedy}"
    )


def not_among_levels(node: Node, place: str, where: str, value: str, levels: Sequence[object]) -> InputError:
    """Explain a value that the levels of factor() leave out."""
    remedy = f"List them all. {nearest(value, map(label, levels))}".strip()
    if "levels" in node.options:
        choices = ", ".join(repr(level) if isinstance(level, str) else label(level) for level in levels)
        remedy = "List them all." + _leaving_out(node, f"{{x}} %in% c({choices})")
    return InputError(f'{place} has {node.text}, whose levels leave out "{value}", which is in {where}. {remedy}')


def _leaving_out(node: Node, condition: str) -> str:
    """Advise making the first argument NA where `condition`, with {x} standing for it, does not hold."""
    if node.uses(*PAIR_FUNCTIONS):
        return ""
    argument = node.args[0].text
    operand = argument if re.fullmatch(r"[\w.]+", argument) else f"({argument})"
    if node.args[0].op == "column" and operand != argument:
        argument = operand = f"`{argument}`"
    guarded = f"ifelse({condition.replace('{x}', operand)}, {argument}, NA)"
    rewritten = re.sub(rf"(?<=\(){re.escape(argument)}(?=[,)])", lambda _: guarded, node.text, count=1)
    return f" To leave out such rows, as R does, write {rewritten} for {node.text}."
