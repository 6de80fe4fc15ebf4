"""Reading one expression of a formula into a tree of allowed operations."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from orthcli import limits
from orthcli.errors import InputError
from orthcli.formula.arithmetic import ARITHMETIC
from orthcli.formula.node import COMPARISONS, PAIR_FUNCTIONS, Node, as_list, column
from orthcli.formula.parse.constants import LOGICAL, NAMED, ConstantReader
from orthcli.formula.parse.functions import SIGNATURES, match_call
from orthcli.formula.parse.syntax import RANGE, Syntax, read_syntax, rename_column

__all__ = ["PAIR_FUNCTIONS", "SIGNATURES", "Node", "column", "parse_expression", "rename_column"]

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
        node = _Reader(syntax).node(syntax.tree, 0)
    except OverflowError:
        raise InputError(f'{place} has "{text[:80]}", with a number that is too large. Correct it.') from None
    return _decided(node, constants=_named_constants(node) - set(columns))


@dataclass(frozen=True)
class _Reader:
    syntax: Syntax

    def node(self, tree: ast.expr, depth: int) -> Node:
        if depth > limits.FORMULA_DEPTH * 4:  # a long sum is deep as a tree, without any brackets
            raise RecursionError
        self._check_precedence(tree)
        text = self.syntax.text(tree)
        constants = ConstantReader(self.syntax)

        def operation(op: ast.AST, *args: ast.expr) -> Node:
            return Node(_OPERATORS[type(op)], text, tuple(self.node(arg, depth + 1) for arg in args))

        match tree:
            case ast.Name() if re.fullmatch(RANGE, text):
                raise self.syntax.refusal(tree, f"where it needs one value. To test for these, write x %in% {text}.")
            case ast.Name() if text in NAMED:
                return Node(_UNDECIDED, text)
            case ast.Name() if text not in LOGICAL:
                return column(text.strip("`"))
            case ast.Name() | ast.Constant(value=str() | int() | float()):
                return Node("constant", text, value=constants.read(tree))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return operation(op, left, right)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return operation(op, operand)
            case ast.BoolOp(op, values):
                return operation(op, *values)
            case ast.Compare(left, [ast.In()], [right]):
                return Node("in", text, (self.node(left, depth + 1),), as_list(constants.read(right)))
            case ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                return operation(op, left, right)
            case ast.Compare(ops=[_, _, *_]):
                raise self.syntax.refusal(tree, "a chain of comparisons. Join them with &, as in 1 < x & x < 5.")
            case ast.Call(ast.Name()):
                return self._call(tree, text, depth)
        raise self.syntax.refusal(
            tree, "which is not allowed. A formula holds only columns, numbers, text, operators and listed functions."
        )

    def _check_precedence(self, tree: ast.expr) -> None:
        """Refuse a * b %% c and a + b %in% c, where R takes the % operator first and few readers expect it."""
        in_r: ast.expr
        match tree:
            case ast.BinOp(ast.BinOp(op=ast.Mult() | ast.Div()) as first, ast.Mod() | ast.FloorDiv() as op, right):
                in_r = ast.BinOp(first.right, op, right)
            case ast.Compare(ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div()) as first, [ast.In()], rest):
                in_r = ast.Compare(first.right, [ast.In()], rest)
            case ast.Compare(_, [ast.In()], [ast.BinOp() as last]) if last.end_col_offset == tree.end_col_offset:
                raise self.syntax.refusal(tree, "which can be read in two ways. Add brackets to show what comes first.")
            case _:
                return
        if first.col_offset == tree.col_offset:  # so it has no brackets of its own
            bracketed = self.syntax.text(ast.BinOp(first.left, first.op, in_r))
            raise self.syntax.refusal(
                tree,
                "which can be read in two ways. Add brackets to show what comes first: "
                f"for R's reading, write {bracketed} in its place.",
            )

    def _call(self, tree: ast.Call, text: str, depth: int) -> Node:
        call = match_call(tree, self.syntax)
        args = tuple(self.node(arg, depth + 1) for arg in call.expressions)
        first = args[0]
        if (
            call.function in ("as.numeric", "as.integer")
            and first.inner.op in ("C", "cut")
            and first.inner.makes_category
        ):
            remedy = "Write the scores out with ifelse(), or put them in a column."
            if first.inner.op == "cut":
                remedy = "For the number of each interval, give cut() labels=FALSE."
            raise self.syntax.refusal(tree, f"which in R would number the levels. {remedy}")
        if call.function == "previous" and first.op not in ("column", _UNDECIDED):
            raise self.syntax.refusal(tree, "but previous() takes one column. Write it like log(previous(x)).")
        if call.function == "C" and first.op == "C" and _combine(first.options, call.options):
            return Node("C", text, first.args, options=first.options | call.options)
        return Node(call.function, text, args, options=call.options)


def _combine(inner: Collection[str], outer: Collection[str]) -> bool:
    """Whether two nested factor() calls with these options can be one, as relevel(factor(x), ref = "a") can."""
    if "labels" in outer:
        return not inner
    return "labels" not in inner or "levels" not in outer


def _named_constants(root: Node) -> set[str]:
    """Find which of T, F, pi and NA stand only where a constant makes sense.

    Elsewhere, as in log(T) or I(pi > 3), they must mean a column, whose name in the file may be in another case.
    """
    uses = list(_undecided_names(root))
    as_columns = {name for name, could_be_constant in uses if not could_be_constant}
    if not as_columns and not root.uses("column"):
        return set()
    return {name for name, _ in uses} - as_columns


def _undecided_names(root: Node) -> Iterator[tuple[str, bool]]:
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
