"""R's notation as a Python syntax tree.

A formula is data, never code: Python's parser reads it, and nothing passes it to `eval`.
"""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from itertools import accumulate

from orthcli import limits
from orthcli.errors import InputError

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


@dataclass(frozen=True)
class Syntax:
    """A parsed expression, whose names and ranges have been replaced by aliases.

    Python would take `class` for a keyword and `a.b` for an attribute, and cannot read 4:8.
    """

    tree: ast.expr
    names: dict[str, str]  # what each alias stands for
    place: str

    def text(self, tree: ast.expr) -> str:
        """Spell part of the tree, with the user's names and standard spacing."""
        return re.sub(QUOTED + r"|\b_\d+_\b", lambda match: self.names.get(match[0], match[0]), ast.unparse(tree))

    def keywords(self, call: ast.Call) -> list[tuple[str, ast.expr]]:
        """List a call's named arguments."""
        return [(self.names.get(named.arg or "", ""), named.value) for named in call.keywords]

    def refusal(self, tree: ast.expr, why: str) -> InputError:
        """Make the error for part of the tree."""
        return InputError(f'{self.place} has "{self.text(tree)[:80]}", {why}')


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


def rename_column(text: str, old: str, new: str) -> str:
    """Replace a column's name in the text of a formula, leaving functions and quoted text alone."""
    names = rf"{QUOTED}|{NAME}(?: *\()?"
    return re.sub(names, lambda match: f"`{new}`" if match[0].strip("`") == old else match[0], text)
