"""Linear hypotheses H·θ = h on the reported parameters: one for each term, and those that the config writes."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from orthcli.arrays import Array
from orthcli.design.design import Design
from orthcli.errors import InputError, nearest, quoted

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class Hypothesis:
    text: str
    blocks: tuple[str, ...]  # of the parameters that it involves
    matrix: Array
    target: Array
    written: bool  # by the user


def hypotheses(design: Design) -> list[Hypothesis]:
    identity, found = np.eye(len(design.labels)), []
    for block, terms in design.terms.items():
        for term in dict.fromkeys(terms):
            if term != "Intercept" or block == "association":
                rows = identity[design.span(block)[np.array(terms) == term]]
                found.append(Hypothesis(term, (block,), rows, np.zeros(len(rows)), written=False))
    names = _names(design)
    for number, text in enumerate(design.spec.config.tests):
        found.append(_parse(text, names, design, design.spec.document.place(("tests", number))))
    return found


def _squeeze(text: str) -> str:
    return re.sub(r"[\s`]", "", text).replace("^", "**").replace("–", "-").replace("−", "-").replace('"', "'")


def _spellings(block: str, name: str) -> list[str]:
    return [_squeeze(spelling) for spelling in (name, f"{block}:{name}", f"{block}.{name}")]


def _names(design: Design) -> dict[str, Array]:
    """Each way to name a parameter or a whole term, with its rows of H. A bare name is the mean's, if that has it."""
    identity = np.eye(len(design.labels))
    names: dict[str, Array] = {}
    for block in reversed(design.names):
        for labels in (design.terms[block], design.names[block]):
            for name in labels:
                rows = identity[design.span(block)[np.array(labels) == name]]
                names |= dict.fromkeys(_spellings(block, name), rows)
    return names


def _parse(text: str, names: dict[str, Array], design: Design, place: str) -> Hypothesis:
    size, rest = len(design.labels), _squeeze(text)
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    # A sign, then a multiple of a name or a plain number, and then the next operator.
    piece = re.compile(rf"([-+]?)(?:(?:({_NUMBER})\*)?({known})(?:([*/])({_NUMBER}))?|({_NUMBER}))(?=[-+=,]|$)")

    def refuse(why: str) -> InputError:
        return InputError(f'{place} is "{text[:120]}", {why}')

    equations: list[Array] = []
    sides = [np.zeros((1, size + 1))]  # coefficients, and then the constant
    while True:
        if not (match := piece.match(rest)):
            word = re.sub(rf"^[-+]?({_NUMBER}\*)?|[-+=,].*", "", rest)
            advice = (
                nearest(word, [name for _, name in design.labels])
                if word
                else "Write it like a = 0, b = 0 or a - 2*b = 0."
            )
            raise refuse(
                f'but "{word}" is not a parameter of the model. {advice}' if word else f"which is incomplete. {advice}"
            )
        sign, before, name, operator, after, constant = match.groups()
        alike = {other for block, other in design.labels if name in _spellings(block, other)}
        if len(alike) > 1:
            raise refuse(f"which cannot tell {quoted(sorted(alike))} apart. Rename one of the categories.")
        with np.errstate(all="ignore"):
            factor = float(sign + (before or constant or "1")) * np.float64(after or 1) ** (
                -1 if operator == "/" else 1
            )
        if not abs(factor) < 1e100:
            raise refuse("which has a number that is too large, or a division by zero. Correct it.")
        added = np.pad(names[name], ((0, 0), (0, 1))) if name else np.eye(size + 1)[-1:]
        if len({len(added), *map(len, sides)} - {1}) > 1:
            raise refuse("whose terms have different numbers of parameters. Name single parameters.")
        sides[-1], rest = sides[-1] + factor * added, rest[match.end() :]
        if rest[:1] == "=":
            sides, rest = [*sides, np.zeros((1, size + 1))], rest[2:] if rest[:2] == "==" else rest[1:]
        elif rest[:1] in (",", ""):
            if len(sides) < 2:
                raise refuse("which needs an = in each part. Write it like a = 0, b = 0.")
            equations += [left - right for left, right in pairwise(sides)]
            if not rest:
                break
            sides, rest = [np.zeros((1, size + 1))], rest[1:]
    system = np.vstack(equations)
    matrix, target = system[:, :-1], -system[:, -1]
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise refuse("in which one equation repeats or contradicts the others, or names no parameter. Remove it.")
    blocks = tuple(block for block in design.names if matrix[:, design.span(block)].any())
    return Hypothesis(text, blocks, matrix, target, written=True)
