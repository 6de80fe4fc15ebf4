"""The constant arguments of a call, such as 3, "placebo", c(0, 30, Inf), 4:8 and seq(0, 100, 10)."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from orthcli import limits
from orthcli.formula.node import Quantile, as_list
from orthcli.formula.parse.syntax import RANGE, Syntax

LOGICAL = {"TRUE": True, "FALSE": False, "True": True, "False": False}
# In R, a column of the data hides a constant of the same name.
NAMED = {"T": True, "F": False, "pi": np.pi, "NA": np.nan, "NA_real_": np.nan, "NA_character_": np.nan}
_ARITHMETIC: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_FUNCTIONS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt}
_SHARES = {"min": [0.0], "median": [0.5], "max": [1.0], "range": [0.0, 1.0], "quantile": [0.0, 0.25, 0.5, 0.75, 1.0]}
_MOST_VALUES = limits.FORMULA_CHARACTERS  # more than could be written out


@dataclass(frozen=True)
class ConstantReader:
    """Reads a float, a text, a truth value or a flat list of them. NA is NaN."""

    syntax: Syntax
    variable: str | None = None  # the text of the expression whose quantiles may be used, if there is one

    def read(self, tree: ast.expr) -> Any:
        """Return the value of a constant, or refuse what is not one."""
        text = self.syntax.text(tree)
        match tree:
            case ast.Constant(value=str() as word):
                return word
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name() if text in (known := LOGICAL | NAMED | {"Inf": np.inf}):
                return known[text]
            case ast.Name() if re.fullmatch(RANGE, text):
                return self._sequence(tree, *map(float, text.split(":")))
            case ast.List(items) | ast.Tuple(items):
                return self._joined(tree, items)
            case ast.UnaryOp(ast.USub(), operand):
                return self._computed(tree, np.negative, operand)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return self._computed(tree, _ARITHMETIC[type(op)], left, right)
            case ast.Call(ast.Name()):
                return self._call(tree)
        raise self._not_constant(tree)

    def _call(self, tree: ast.Call) -> Any:
        name = self.syntax.text(tree.func)
        if name == "c" and not tree.keywords:
            return self._joined(tree, tree.args)
        if name in _FUNCTIONS and len(tree.args) == 1 and not tree.keywords:
            return self._computed(tree, _FUNCTIONS[name], *tree.args)
        if name == "seq":
            return self._seq(tree)
        if name in _SHARES and tree.args and self.syntax.text(tree.args[0]) == self.variable:
            return self._quantiles(tree, name)
        raise self._not_constant(tree)

    def _joined(self, tree: ast.expr, items: list[ast.expr]) -> list[Any]:
        values: list[Any] = []
        for item in items:
            values += as_list(self.read(item))
            self._check_length(tree, len(values))
        return values

    def _computed(self, tree: ast.expr, function: np.ufunc, *operands: ast.expr) -> Any:
        values = [self.read(operand) for operand in operands]
        numeric = all(isinstance(one, float) for value in values for one in as_list(value))
        if not numeric or len({len(value) for value in values if isinstance(value, list)}) > 1:
            raise self._not_constant(tree)
        with np.errstate(all="ignore"):
            result = function(*values)
        if np.isnan(result).any():
            raise self.syntax.refusal(tree, "which is undefined. Correct it.")
        return result.tolist()

    def _seq(self, tree: ast.Call) -> list[float]:
        given = [*zip(("from", "to", "by"), tree.args, strict=False), *self.syntax.keywords(tree)]
        values = {key.removesuffix(".out"): self.read(value) for key, value in given}
        finite = all(isinstance(value, float) and np.isfinite(value) for value in values.values())
        if finite and len(values) == len(tree.args) + len(tree.keywords):
            if set(values) - {"by"} == {"from", "to"}:
                return self._sequence(tree, values["from"], values["to"], values.get("by"))
            if set(values) == {"from", "to", "length"} and values["length"] >= 1:
                self._check_length(tree, values["length"])
                return list(np.linspace(values["from"], values["to"], int(np.ceil(values["length"]))).tolist())
        raise self.syntax.refusal(tree, "whose arguments do not fit. Write seq(from, to, by), with numbers.")

    def _sequence(self, tree: ast.expr, first: float, last: float, step: float | None = None) -> list[float]:
        if step is None:
            step = 1.0 if last >= first else -1.0
        if step == 0 or (last - first) / step < 0:
            raise self.syntax.refusal(tree, "which never reaches its end. Correct the step.")
        steps = np.floor((last - first) / step + 1e-10)  # R's allowance for rounding
        self._check_length(tree, steps + 1)
        return list(np.clip(first + np.arange(steps + 1) * step, min(first, last), max(first, last)).tolist())

    def _quantiles(self, tree: ast.Call, name: str) -> list[Quantile]:
        given = [*(("probs", arg) for arg in tree.args[1:]), *self.syntax.keywords(tree)]
        given = [(key, value) for key, value in given if key != "na.rm"]
        if not given:
            return [Quantile(share) for share in _SHARES[name]]
        if name == "quantile" and [key for key, _ in given] == ["probs"]:
            shares = as_list(self.read(given[0][1]))
            if all(isinstance(share, float) and 0 <= share <= 1 for share in shares):
                return [Quantile(share) for share in shares]
        raise self.syntax.refusal(tree, "whose arguments do not fit. Write quantile(x, c(0, 0.5, 1)).")

    def _check_length(self, tree: ast.expr, length: float) -> None:
        if not length <= _MOST_VALUES:
            raise self.syntax.refusal(tree, f"which has more than {_MOST_VALUES:,} values. Use a comparison.")

    def _not_constant(self, tree: ast.expr) -> Exception:
        return self.syntax.refusal(tree, "where it needs a number, text in quotes or a list of them.")
