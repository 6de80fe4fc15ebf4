"""The terms on the right of a ~, with the operators between them expanded.

From the loosest to the tightest, the operators are + and -, then * and /, then %in%, then :, and then ^.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from typing import NamedTuple

from orthcli import limits
from orthcli.errors import InputError
from orthcli.formula.node import Node, Term, column
from orthcli.formula.parse.expression import NAME, QUOTED, parse_expression

Token = Node | str  # a factor; or an operator, a bracket, a number or the dot

_TOKEN = re.compile(rf"{QUOTED}|%in%|\*\*|(?:base::|splines::|stats::)?{NAME}(?: *\()?|[0-9]+|.", re.DOTALL)
_SPELLINGS = {"**": "^", "−": "-", "–": "-"}
_SYMBOLS = ("+", "-", "*", "/", ":", "^", "%in%", "(", ")", ".")
_MOST_WORK = 10 * limits.FORMULA_TERMS  # terms made in all the steps of an expansion together


class Expansion(NamedTuple):
    """The terms of a formula, and what was seen in expanding them."""

    terms: list[Term]  # main effects first, and otherwise as written
    written: list[Node]  # every factor, in the order of its first mention, even if it was then removed
    doubled_signs: list[str]  # such as "+ -" before a term, which R ignores


def tokenize(text: str, place: str, columns: Collection[str] = ()) -> list[Token]:
    """Split the right side of a formula into its factors and what stands between them."""
    tokens: list[Token] = []
    call = ""
    depth = 0
    for piece in _TOKEN.findall(text):
        if depth or piece == "{" or (len(piece) > 1 and piece[-1] == "("):
            call += "I(" if piece == "{" and not depth else piece
            if piece[-1] in "({":
                depth += 1
            elif piece in (")", "}"):
                depth -= 1
            if not depth:
                tokens.append(parse_expression(call[:-1] + ")", place, columns))
                call = ""
        elif (len(piece) > 1 and piece[0] == "`") or re.fullmatch(NAME, piece):
            tokens.append(column(piece.strip("`")))
        elif not piece.isspace():
            tokens.append(_symbol(piece, place))
    if depth:
        raise InputError(f'{place} has "{call[:80]}", whose bracket is never closed. Close it.')
    return tokens


def _symbol(piece: str, place: str) -> str:
    symbol = _SPELLINGS.get(piece, piece)
    if symbol == "|":
        raise InputError(f'{place} uses "|", but there are no random effects here. The cluster key names the clusters.')
    if symbol not in _SYMBOLS and not re.fullmatch("[0-9]+", symbol):
        raise InputError(
            f'{place} has "{piece[0]}" between its terms. List the columns, with arithmetic and comparisons inside '
            "I(), and `backticks` around an awkward name."
        )
    return symbol


def expand(tokens: list[Token], place: str, dot: Sequence[Node] = ()) -> Expansion:
    """Expand the operators between factors. `dot` holds the columns that a . stands for."""
    parser = _TermParser(tokens, place, dot)
    terms = parser.whole() if tokens else []
    mentioned = (dot if token == "." else [token] for token in tokens)
    written = [factor for factor in chain(*mentioned) if isinstance(factor, Node)]
    return Expansion(sorted(terms, key=len), list(dict.fromkeys(written)), parser.doubled_signs)


class _TermParser:
    """A recursive descent, with one method for each level of precedence. Each returns distinct terms."""

    def __init__(self, tokens: list[Token], place: str, dot: Sequence[Node]) -> None:
        self.tokens = tokens
        self.place = place
        self.dot = dot
        self.position = 0
        self.work = 0
        self.doubled_signs: list[str] = []

    def whole(self) -> list[Term]:
        terms = self._sum(outermost=True)
        if self._peek() is not None:
            raise self._unexpected()
        return terms

    def _sum(self, outermost: bool) -> list[Term]:
        terms: dict[frozenset[Node], Term] = {frozenset(): ()} if outermost else {}
        start = self.position
        while self.position == start or self._peek() in ("+", "-"):
            signs = []
            while sign := self._take("+", "-"):
                signs.append(sign)
            removes = signs.count("-") % 2 == 1
            if outermost and self._peek() in ("0", "1") and self._peek(1) in ("+", "-", None):
                if self._take("0", "1") == "0":
                    removes = not removes
                named: list[Term] = [()]
            else:
                if "-" in signs[1:]:
                    self.doubled_signs.append(" ".join(signs))
                named = self._product()
            for term in named:
                if removes:
                    terms.pop(frozenset(term), None)
                else:
                    terms.setdefault(frozenset(term), term)
        return list(terms.values())

    def _product(self) -> list[Term]:
        terms = self._nesting()
        while operator := self._take("*", "/"):
            right = self._nesting()
            if operator == "*":
                terms = _distinct([*terms, *right, *self._crossed(terms, right)])
            else:
                terms = _distinct([*terms, *self._crossed([_all_factors(terms)], right)])
        return terms

    def _nesting(self) -> list[Term]:
        terms = self._interaction()
        while self._take("%in%"):
            right = self._interaction()
            terms = self._crossed(terms, [_all_factors(right)])
        return terms

    def _interaction(self) -> list[Term]:
        terms = self._power()
        while self._take(":"):
            terms = self._crossed(terms, self._power())
        return terms

    def _power(self) -> list[Term]:
        start = self.position
        base = self._atom()
        lists_terms = any(token in ("+", "-", "*", "/", ".") for token in self.tokens[start : self.position])
        if not self._take("^"):
            return base
        power = self._peek()
        if not (isinstance(power, str) and re.fullmatch("[1-9][0-9]{0,5}", power)):
            raise self._invalid("a power of terms must be a whole number, such as 2")
        self.position += 1
        if not lists_terms:  # R would silently leave the power out
            text = ":".join(factor.text for factor in base[0])
            raise InputError(
                f"{self.place} raises one term to a power, which crosses terms here. Write it like I(x^2). "
                f"For R's model, which has no power, write {text} for {text}^{power}."
            )
        terms = base
        for _ in range(min(int(power), len(base) + 1) - 1):
            terms = self._crossed(terms, base)
        return terms

    def _atom(self) -> list[Term]:
        token = self._peek()
        if isinstance(token, Node):
            self.position += 1
            return [(token,)]
        if self._take("."):
            return [(factor,) for factor in self.dot]
        if self._take("("):
            terms = self._sum(outermost=False)
            if self._take(")"):
                return terms
        raise self._unexpected()

    def _crossed(self, left: list[Term], right: list[Term]) -> list[Term]:
        self.work += len(left) * len(right)
        if len(left) * len(right) > limits.FORMULA_TERMS or self.work > _MOST_WORK:
            raise InputError(
                f"{self.place} expands past the limit of {limits.FORMULA_TERMS:,} terms. Use fewer interactions."
            )
        return _distinct(_all_factors([one, other]) for one in left for other in right)

    def _peek(self, ahead: int = 0) -> Token | None:
        index = self.position + ahead
        return self.tokens[index] if index < len(self.tokens) else None

    def _take(self, *symbols: str) -> str | None:
        """Move past the next token and return it, if it is one of these."""
        token = self._peek()
        if not isinstance(token, str) or token not in symbols:
            return None
        self.position += 1
        return token

    def _unexpected(self) -> InputError:
        token = self._peek()
        if token is None:
            return self._invalid("it ends too soon")
        if token in ("0", "1"):
            return InputError(
                f"{self.place} has the number {token} inside brackets or an interaction. Put numbers and arithmetic "
                "inside I(), as in I(x - 1). To drop the intercept, end the formula with - 1."
            )
        return self._invalid(f'"{token.text if isinstance(token, Node) else token}" is out of place')

    def _invalid(self, reason: str) -> InputError:
        return InputError(
            f"{self.place} is not a valid formula: {reason}. "
            "Put numbers and arithmetic inside I(), and `backticks` around an awkward column name."
        )


def _all_factors(terms: Iterable[Term]) -> Term:
    return tuple(dict.fromkeys(chain(*terms)))


def _distinct(terms: Iterable[Term]) -> list[Term]:
    """The first of each set of factors: a:b and b:a are one term."""
    first: dict[frozenset[Node], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    return list(first.values())
