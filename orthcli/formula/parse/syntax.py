"""R's notation as a Python syntax tree, and the constants in it, such as "placebo", c(0, 30, Inf) and 4:8.

A formula is data, never code: Python's parser reads it, and nothing passes it to `eval`.
"""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from orthcli import limits
from orthcli.errors import InputError
from orthcli.formula.node import Quantile, as_list

NAME = r"(?<![\w.])[^\W\d][\w.]*"
QUOTED = r"""`[^`]*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
RANGE = r"(?:-|(?<![\w.]))\d+(?:\.\d+)? *: *-?\d+(?:\.\d+)?(?![\w.])"

# In these spellings the operators get R's precedence: `^` is a power, and `&` binds loosely.
_PYTHON_SPELLINGS = {
    "^": "**",
    "−": "-",
    "–": "-",
    "\n": " ",
    "%%": "%",
    "%/%": "//",
    "%in%": " in ",
    "!=": "!=",
    "!": " not ",
    "&": " and ",
    "&&": " and ",
    "|": " or ",
    "||": " or ",
    "base::": "",
    "splines::": "",
    "stats::": "",
}
_OPERATOR = "|".join(map(re.escape, sorted(_PYTHON_SPELLINGS, key=len, reverse=True)))
_PYTHON_WORDS = ("and", "or", "not", "in")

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
class Syntax:
    """A parsed expression, whose names and ranges have been replaced by aliases.

    Python would take `class` for a keyword and `a.b` for an attribute, and cannot read 4:8.
    """

    tree: ast.expr
    names: dict[str, str]  # what each alias stands for
    place: str
    quantiles_of: str | None = None  # the text of the expression whose quantiles count as constants, if any

    def text(self, tree: ast.expr) -> str:
        """Spell part of the tree, with the user's names and standard spacing."""
        return re.sub(QUOTED + r"|\b_\d+_\b", lambda match: self.names.get(match[0], match[0]), ast.unparse(tree))

    def keywords(self, call: ast.Call) -> list[tuple[str, ast.expr]]:
        """List a call's named arguments."""
        return [(self.names.get(named.arg or "", ""), named.value) for named in call.keywords]

    def refusal(self, tree: ast.expr, why: str) -> InputError:
        """Make the error for part of the tree."""
        return InputError(f'{self.place} has "{self.text(tree)[:80]}", {why}')

    def constant(self, tree: ast.expr) -> Any:
        """Read a float, a text, a truth value or a flat list of them, and refuse anything else. NA is NaN."""
        text = self.text(tree)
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
                return self._constant_call(tree)
        raise self._not_constant(tree)

    def _constant_call(self, tree: ast.Call) -> Any:
        name = self.text(tree.func)
        if name == "c" and not tree.keywords:
            return self._joined(tree, tree.args)
        if name in _FUNCTIONS and len(tree.args) == 1 and not tree.keywords:
            return self._computed(tree, _FUNCTIONS[name], *tree.args)
        if name == "seq":
            return self._seq(tree)
        if name in _SHARES and tree.args and self.text(tree.args[0]) == self.quantiles_of:
            return self._quantiles(tree, name)
        raise self._not_constant(tree)

    def _joined(self, tree: ast.expr, items: list[ast.expr]) -> list[Any]:
        values: list[Any] = []
        for item in items:
            values += as_list(self.constant(item))
            self._check_length(tree, len(values))
        return values

    def _computed(self, tree: ast.expr, function: np.ufunc, *operands: ast.expr) -> Any:
        values = [self.constant(operand) for operand in operands]
        numeric = all(isinstance(one, float) for value in values for one in as_list(value))
        if not numeric or len({len(value) for value in values if isinstance(value, list)}) > 1:
            raise self._not_constant(tree)
        with np.errstate(all="ignore"):
            result = function(*values)
        if np.isnan(result).any():
            raise self.refusal(tree, "which is undefined. Correct it.")
        return result.tolist()

    def _seq(self, tree: ast.Call) -> list[float]:
        given = [*zip(("from", "to", "by"), tree.args, strict=False), *self.keywords(tree)]
        values = {key.removesuffix(".out"): self.constant(value) for key, value in given}
        finite = all(isinstance(value, float) and np.isfinite(value) for value in values.values())
        if finite and len(values) == len(tree.args) + len(tree.keywords):
            if set(values) - {"by"} == {"from", "to"}:
                return self._sequence(tree, values["from"], values["to"], values.get("by"))
            if set(values) == {"from", "to", "length"} and values["length"] >= 1:
                self._check_length(tree, values["length"])
                return list(np.linspace(values["from"], values["to"], int(np.ceil(values["length"]))).tolist())
        raise self.refusal(tree, "whose arguments do not fit. Write seq(from, to, by), with numbers.")

    def _sequence(self, tree: ast.expr, first: float, last: float, step: float | None = None) -> list[float]:
        if step is None:
            step = 1.0 if last >= first else -1.0
        if step == 0 or (last - first) / step < 0:
            raise self.refusal(tree, "which never reaches its end. Correct the step.")
        steps = np.floor((last - first) / step + 1e-10)  # R's allowance for rounding
        self._check_length(tree, steps + 1)
        return list(np.clip(first + np.arange(steps + 1) * step, min(first, last), max(first, last)).tolist())

    def _quantiles(self, tree: ast.Call, name: str) -> list[Quantile]:
        given = [*(("probs", arg) for arg in tree.args[1:]), *self.keywords(tree)]
        given = [(key, value) for key, value in given if key != "na.rm"]
        if not given:
            return [Quantile(share) for share in _SHARES[name]]
        if name == "quantile" and [key for key, _ in given] == ["probs"]:
            shares = as_list(self.constant(given[0][1]))
            if all(isinstance(share, float) and 0 <= share <= 1 for share in shares):
                return [Quantile(share) for share in shares]
        raise self.refusal(tree, "whose arguments do not fit. Write quantile(x, c(0, 0.5, 1)).")

    def _check_length(self, tree: ast.expr, length: float) -> None:
        if not length <= _MOST_VALUES:
            raise self.refusal(tree, f"which has more than {_MOST_VALUES:,} values. Use a comparison.")

    def _not_constant(self, tree: ast.expr) -> InputError:
        return self.refusal(tree, "where it needs a number, text in quotes or a list of them.")


def read_syntax(text: str, place: str) -> Syntax:
    """Parse one expression. Raises RecursionError if its brackets are nested too deep."""
    unquoted = re.sub(QUOTED, "_", text)
    steps = (1 if bracket in "([" else -1 for bracket in re.findall(r"[][()]", unquoted))
    if max(accumulate(steps), default=0) > limits.FORMULA_DEPTH:
        raise RecursionError
    names: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        if match[0][0] in "\"'" or match[0] in _PYTHON_WORDS:
            return match[0]
        alias = f"_{len(names)}_"
        names[alias] = match[0].replace(" ", "") if re.fullmatch(RANGE, match[0]) else match[0]
        return alias

    hidden = re.sub(f"{QUOTED}|{NAME}|{RANGE}", hide, _as_python(text))
    try:
        return Syntax(ast.parse(hidden.strip(), mode="eval").body, names, place)
    except (SyntaxError, ValueError, OverflowError):
        raise InputError(
            f'{place} has "{text[:80]}", which is not a valid expression. {_syntax_advice(unquoted)}'
        ) from None


def _as_python(text: str) -> str:
    text = re.sub(rf"({QUOTED})|(?<![\w.])(\d+)L\b", lambda match: match[1] or match[2], text)  # R's integer, 2L
    return re.sub(f"{QUOTED}|{_OPERATOR}", lambda match: _PYTHON_SPELLINGS.get(match[0], match[0]), text)


def _syntax_advice(unquoted: str) -> str:
    if date := re.search(r"\b\d{4}-\d\d?-\d\d?\b", unquoted):
        return f'Put a date in quotes: "{date[0]}".'
    if re.search("=>|=<|<>|~=", unquoted):
        return "The comparisons are ==, !=, <, <=, > and >=."
    without_options = re.sub(rf",\s*{NAME}\s*=(?!=)", ",", unquoted)
    if re.search("(?<![=<>!])=(?!=)", without_options):
        return "To test for equality, write == and not =."
    return "Check its brackets and quotes, and put `backticks` around an awkward column name."
