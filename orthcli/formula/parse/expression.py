"""Reading one expression of a formula into a tree of allowed operators and functions."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from orthcli import limits
from orthcli.errors import InputError, listing
from orthcli.formula.arithmetic import ARITHMETIC, ELEMENTWISE
from orthcli.formula.node import COMPARISONS, PAIR_FUNCTIONS, Node, as_list, column
from orthcli.formula.parse.syntax import LOGICAL, NAME, NAMED, QUOTED, RANGE, Syntax, read_syntax


class Signature(NamedTuple):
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
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Mod: "%",
    ast.FloorDiv: "//",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.And: "and",
    ast.Or: "or",
    ast.Not: "not",
    ast.USub: "negative",
    ast.UAdd: "I",
}
_UNDECIDED = "column or constant"  # the op of T, F, pi and NA, until the whole expression has been read


def parse_expression(text: str, place: str, columns: Collection[str] = ()) -> Node:
    """Read an expression. `columns` are the data's names, which hide constants such as T and pi.

    Raises RecursionError if it is nested too deep.
    """
    syntax = read_syntax(text, place)
    try:
        node = _node(syntax.tree, syntax, 0)
    except OverflowError:
        raise InputError(f'{place} has "{text[:80]}", with a number that is too large. Correct it.') from None
    return _decided(node, constants=_likely_constants(node) - set(columns))


def rename_column(text: str, old: str, new: str) -> str:
    """Replace a column's name in the text of a formula, leaving functions and quoted text alone."""
    names = rf"{QUOTED}|{NAME}(?: *\()?"
    return re.sub(names, lambda match: f"`{new}`" if match[0].strip("`") == old else match[0], text)


def _node(tree: ast.expr, syntax: Syntax, depth: int) -> Node:
    """Convert part of the syntax tree, and refuse whatever a formula may not hold."""
    if depth > limits.FORMULA_DEPTH * 4:  # a long sum is deep as a tree, without any brackets
        raise RecursionError
    _check_precedence(tree, syntax)
    text = syntax.text(tree)

    def operation(op: ast.AST, *args: ast.expr) -> Node:
        return Node(_OPERATORS[type(op)], text, tuple(_node(arg, syntax, depth + 1) for arg in args))

    match tree:
        case ast.Name() if re.fullmatch(RANGE, text):
            raise syntax.refusal(tree, f"where it needs one value. To test for these, write x %in% {text}.")
        case ast.Name() if text in NAMED:
            return Node(_UNDECIDED, text)
        case ast.Name() if text not in LOGICAL:
            return column(text.strip("`"))
        case ast.Name() | ast.Constant(value=str() | int() | float()):
            return Node("constant", text, value=syntax.constant(tree))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return operation(op, left, right)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return operation(op, operand)
        case ast.BoolOp(op, values):
            return operation(op, *values)
        case ast.Compare(left, [ast.In()], [right]):
            return Node("in", text, (_node(left, syntax, depth + 1),), as_list(syntax.constant(right)))
        case ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
            return operation(op, left, right)
        case ast.Compare(ops=[_, _, *_]):
            raise syntax.refusal(tree, "a chain of comparisons. Join them with &, as in 1 < x & x < 5.")
        case ast.Call(ast.Name()):
            return _call(tree, syntax, depth)
    raise syntax.refusal(
        tree, "which is not allowed. A formula holds only columns, numbers, text, operators and listed functions."
    )


def _check_precedence(tree: ast.expr, syntax: Syntax) -> None:
    """Refuse a * b %% c and a + b %in% c, where R takes the % operator first and few readers expect it."""
    in_r: ast.expr
    match tree:
        case ast.BinOp(ast.BinOp(op=ast.Mult() | ast.Div()) as first, ast.Mod() | ast.FloorDiv() as op, right):
            in_r = ast.BinOp(first.right, op, right)
        case ast.Compare(ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div()) as first, [ast.In()], rest):
            in_r = ast.Compare(first.right, [ast.In()], rest)
        case ast.Compare(_, [ast.In()], [ast.BinOp() as last]) if last.end_col_offset == tree.end_col_offset:
            raise syntax.refusal(tree, "which can be read in two ways. Add brackets to show what comes first.")
        case _:
            return
    if first.col_offset == tree.col_offset:  # so it has no brackets of its own
        bracketed = syntax.text(ast.BinOp(first.left, first.op, in_r))
        raise syntax.refusal(
            tree,
            "which can be read in two ways. Add brackets to show what comes first: "
            f"for R's reading, write {bracketed} in its place.",
        )


def _call(tree: ast.Call, syntax: Syntax, depth: int) -> Node:
    function, expressions, options = _matched(tree, syntax)
    args = tuple(_node(arg, syntax, depth + 1) for arg in expressions)
    first = args[0]
    if function in ("as.numeric", "as.integer") and first.inner.op in ("C", "cut") and first.inner.makes_category:
        remedy = "Write the scores out with ifelse(), or put them in a column."
        if first.inner.op == "cut":
            remedy = "For the number of each interval, give cut() labels=FALSE."
        raise syntax.refusal(tree, f"which in R would number the levels. {remedy}")
    if function == "previous" and first.op not in ("column", _UNDECIDED):
        raise syntax.refusal(tree, "but previous() takes one column. Write it like log(previous(x)).")
    if function == "C" and first.op == "C" and _can_combine(first.options, options):
        return Node("C", syntax.text(tree), first.args, options=first.options | options)
    return Node(function, syntax.text(tree), args, options=options)


def _matched(tree: ast.Call, syntax: Syntax) -> tuple[str, list[ast.expr], dict[str, Any]]:
    """Match a call to a signature, and give the function's name, its expressions and its constant options.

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
        options[key] = replace(syntax, quantiles_of=variable).constant(value)
        if key in _SWITCHES and not isinstance(options[key], bool):
            raise syntax.refusal(tree, f"whose {key} must be TRUE or FALSE.")
    if order == ("breaks", "right"):
        options["unnamed_right"] = True
    return name, expressions, options


def _order_of_options(written: str, signature: Signature, unnamed: list[ast.expr], syntax: Syntax) -> tuple[str, ...]:
    """The options that the unnamed constants stand for. In factor() and cut() that depends on their type."""
    takes_levels = written in ("factor", "C") and unnamed and not _sets_reference(unnamed[0], syntax)
    if takes_levels and isinstance(syntax.constant(unnamed[0]), list):
        return ("levels", "labels")
    if written == "cut" and len(unnamed) == 2 and isinstance(syntax.constant(unnamed[1]), bool):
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
    level = syntax.constant(tree)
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


def _can_combine(inner: Collection[str], outer: Collection[str]) -> bool:
    """Whether two nested factor() calls with these options can be one, as relevel(factor(x), ref = "a") can."""
    if "labels" in outer:
        return not inner
    return "labels" not in inner or "levels" not in outer


def _likely_constants(root: Node) -> set[str]:
    """Find which of T, F, pi and NA stand only where a constant makes sense.

    Elsewhere, as in log(T) or I(pi > 3), they must mean a column, whose name in the file may be in another case.
    """
    uses = list(_undecided_names(root))
    as_columns = {name for name, could_be_constant in uses if not could_be_constant}
    if not as_columns and not root.uses("column"):
        return set()
    return {name for name, _ in uses} - as_columns


def _undecided_names(root: Node) -> Iterator[tuple[str, bool]]:
    """Each use of T, F, pi or NA, and whether a constant would make sense there."""
    for parent in root.walk():
        for index, arg in enumerate(parent.args):
            if arg.op != _UNDECIDED:
                continue
            is_branch = parent.op == "ifelse" and index > 0
            is_compared = parent.op in COMPARISONS and parent.args[1 - index].op != "constant"
            if arg.text == "pi":
                yield arg.text, is_branch or is_compared or parent.op in (*ARITHMETIC, "log")
            else:
                yield arg.text, is_branch or (is_compared and parent.op in ("==", "!="))


def _decided(node: Node, constants: set[str]) -> Node:
    if node.op == _UNDECIDED:
        return Node("constant", node.text, value=NAMED[node.text]) if node.text in constants else column(node.text)
    return replace(node, args=tuple(_decided(arg, constants) for arg in node.args))
