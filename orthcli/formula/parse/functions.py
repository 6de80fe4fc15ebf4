"""The functions that a formula may call, and how a call's arguments are matched to them."""

from __future__ import annotations

import ast
from dataclasses import dataclass
from typing import Any

from orthcli.errors import InputError, listing
from orthcli.formula.arithmetic import ELEMENTWISE
from orthcli.formula.node import PAIR_FUNCTIONS
from orthcli.formula.parse.constants import ConstantReader
from orthcli.formula.parse.syntax import Syntax


@dataclass(frozen=True)
class Signature:
    """The arguments of a function: some expressions, and then constants."""

    expressions: int = 1
    options: tuple[str, ...] = ()  # constants that may be given by position, in this order
    named: tuple[str, ...] = ()  # constants that must be given by name
    any_more: bool = False  # it takes any number of further expressions

    def usage(self, name: str) -> str:
        """Show how the function is called."""
        expressions = [*"xyz"[: self.expressions], *(["…"] if self.any_more else [])]
        return f"{name}({', '.join([*expressions, *(f'{key}=' for key in (*self.options, *self.named))])})"


_BOUNDS = ("lower_bound", "upper_bound")
SIGNATURES: dict[str, Signature] = {
    **dict.fromkeys((*ELEMENTWISE, *PAIR_FUNCTIONS, "previous"), Signature()),
    **dict.fromkeys(("I", "offset", "center", "is.na"), Signature()),
    **dict.fromkeys(("as.numeric", "as.integer", "as.character", "as.Date"), Signature()),
    **dict.fromkeys(("mean", "sd", "median", "min", "max"), Signature(named=("na.rm",))),
    **dict.fromkeys(("pmin", "pmax"), Signature(2, any_more=True)),
    **dict.fromkeys(("xor", "cbind"), Signature(2)),
    "ifelse": Signature(3),
    "log": Signature(options=("base",)),
    "round": Signature(options=("digits",)),
    "quantile": Signature(options=("probs",), named=("na.rm",)),
    "scale": Signature(options=("center", "scale")),
    "C": Signature(options=("ref", "levels"), named=("labels",)),
    "cut": Signature(options=("breaks", "labels", "include.lowest", "right")),
    "interaction": Signature(named=("sep", "drop"), any_more=True),
    "poly": Signature(options=("degree", "raw")),
    "bs": Signature(options=("df", "knots", "degree", *_BOUNDS), named=("Boundary.knots",)),
    "ns": Signature(options=("df", "knots", *_BOUNDS), named=("Boundary.knots",)),
}
_SYNONYMS = {
    "factor": "C",
    "as.factor": "C",
    "relevel": "C",
    "as.double": "as.numeric",
    "ceil": "ceiling",
    "minimum": "pmin",
    "maximum": "pmax",
}
_UNORDERED = "Write factor(x), which fits the same model and compares each level with the first."
_INSTEAD = {
    "ordered": _UNORDERED,
    "as.ordered": _UNORDERED,
    "droplevels": "Remove it: levels that no row has are always dropped.",
    "addNA": 'Write ifelse(is.na(x), "missing", x).',
    "as.logical": "Write a comparison, such as x != 0.",
}
_MAY_BE_QUANTILES = ("breaks", "knots", "Boundary.knots")
_SWITCHES = ("na.rm", "right", "include.lowest", "drop")


@dataclass(frozen=True)
class Call:
    """A call whose arguments have been matched to a function's signature."""

    function: str
    expressions: list[ast.expr]
    options: dict[str, Any]


def match_call(tree: ast.Call, syntax: Syntax) -> Call:
    """Find the function that is called, and read its constant arguments.

    Two options record what R would read otherwise. `position` is the place among the levels that R would take as the
    reference, and `unnamed_right` marks a third argument of cut() that R would take for `labels`.
    """
    written = syntax.text(tree.func).removeprefix("np.")
    name = _SYNONYMS.get(written, written)
    if name not in SIGNATURES:
        allowed = listing(sorted({*SIGNATURES, "factor", "relevel"}, key=str.casefold), most=99, last="or")
        remedy = _INSTEAD.get(name, f"Add a column, or use {allowed}.")
        raise syntax.refusal(tree, f'but "{name}" is not an allowed function. {remedy}')
    signature = SIGNATURES[name]
    count = len(tree.args) if signature.any_more else signature.expressions
    expressions, unnamed = tree.args[:count], tree.args[count:]
    order = _order_of_options(written, signature, unnamed, syntax)
    given = [*zip(order, unnamed, strict=False), *syntax.keywords(tree)]
    keys = ["ref" if name == "C" and key in ("reference", "base") else key for key, _ in given]
    unknown = set(keys) - {*signature.options, *signature.named}
    if len(expressions) < signature.expressions or len(unnamed) > len(order) or unknown or len(set(keys)) < len(keys):
        raise _misfit(tree, syntax, name, unknown)

    options: dict[str, Any] = {}
    for key, (spelling, value) in zip(keys, given, strict=True):
        if key == "ref":
            options |= _reference(value, syntax, by_position=written == "relevel" or spelling == "base")
            continue
        variable = syntax.text(expressions[0]) if key in _MAY_BE_QUANTILES else None
        options[key] = ConstantReader(syntax, variable).read(value)
        if key in _SWITCHES and not isinstance(options[key], bool):
            raise syntax.refusal(tree, f"whose {key} must be TRUE or FALSE.")
    if order == ("breaks", "right"):
        options["unnamed_right"] = True
    return Call(name, expressions, options)


def _order_of_options(written: str, signature: Signature, unnamed: list[ast.expr], syntax: Syntax) -> tuple[str, ...]:
    """What the unnamed constants are. In two functions that depends on their type."""
    constants = ConstantReader(syntax)
    takes_levels = written in ("factor", "C") and unnamed and not _sets_reference(unnamed[0], syntax)
    if takes_levels and isinstance(constants.read(unnamed[0]), list):
        return ("levels", "labels")
    if written == "cut" and len(unnamed) == 2 and isinstance(constants.read(unnamed[1]), bool):
        return ("breaks", "right")
    return signature.options


def _sets_reference(tree: ast.expr, syntax: Syntax) -> bool:
    return isinstance(tree, ast.Call) and syntax.text(tree.func) in ("Treatment", "contr.treatment")


def _reference(tree: ast.expr, syntax: Syntax, by_position: bool) -> dict[str, Any]:
    """The reference level, and the position that R would read it as."""
    counts_levels = False
    if isinstance(tree, ast.Call) and _sets_reference(tree, syntax) and len(tree.args) + len(tree.keywords) == 1:
        by_position = syntax.text(tree.func) == "contr.treatment"
        counts_levels = by_position and bool(tree.args)  # R's contr.treatment(3) is for three levels
        tree = tree.args[0] if tree.args else tree.keywords[0].value
    level = ConstantReader(syntax).read(tree)
    if isinstance(level, list):
        raise syntax.refusal(tree, "where it needs one reference level. To order the levels, name it levels=.")
    if not (by_position and isinstance(level, float)):
        return {"ref": level, "position": None}
    return {"ref": level, "position": 1.0 if counts_levels else level}


def _misfit(tree: ast.Call, syntax: Syntax, name: str, unknown: set[str]) -> InputError:
    remedy = f"Write {SIGNATURES[name].usage(name)}."
    if not tree.args and tree.keywords:
        remedy += " To test for equality, write == and not =."
    elif name in ("min", "max"):
        remedy += f" To compare values within each row, write p{name}(x, y)."
    elif name == "C" and "ordered" in unknown:
        remedy = _UNORDERED
    elif name == "C" and "exclude" in unknown:
        remedy = f"To make missing values a level: {_INSTEAD['addNA']}"
    return syntax.refusal(tree, f"whose arguments do not fit. {remedy}")
