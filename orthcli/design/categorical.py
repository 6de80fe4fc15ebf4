"""The parameters of an ordinal or nominal mean: cut-points, shared slopes, and slopes for each level."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from orthcli import limits
from orthcli.arrays import Array
from orthcli.design.parameters import Parameter
from orthcli.design.rows.outcome import Outcome
from orthcli.design.specification import Specification
from orthcli.errors import InputError, nearest
from orthcli.formula.formula import parse_formula
from orthcli.model.levels import LevelsModel
from orthcli.model.means import MeanModel

# A parameter, the column of x that it multiplies, and its factor in each level's linear predictor.
Loading = tuple[Parameter, int, Array]


def categorical_mean(
    spec: Specification, mean: MeanModel, columns: list[Parameter], outcome: Outcome
) -> tuple[LevelsModel, list[Parameter]]:
    """Expand the formula's columns into parameters. Return the mean model in those, and the parameters."""
    loadings = _ordinal(spec, columns, outcome) if mean.family.ordered else _nominal(columns, outcome)
    size, cuts = len(loadings), len(outcome.levels) - 1
    if size > limits.PARAMETERS:
        raise InputError(
            f"{spec.mean.place} has {size:,} parameters over the outcome's {cuts + 1} levels, and the limit is "
            f"{limits.PARAMETERS}. Merge levels, or use fewer terms."
        )
    user = np.zeros((cuts, len(columns), size))
    for index, (_, column, factors) in enumerate(loadings):
        user[:, column, index] = factors
    return LevelsModel(mean.family, mean.link_name, size, user), [parameter for parameter, _, _ in loadings]


def orthonormal_mean(mean: LevelsModel, x_basis: Array) -> tuple[LevelsModel, Array]:
    """Return the model on the columns X·x_basis, and T: the user's parameters are T @ its orthonormal ones."""
    orthonormal, root = np.linalg.qr(np.linalg.solve(x_basis, mean.loadings).reshape(-1, mean.size))
    scale = np.sqrt(mean.indicators)
    return replace(mean, loadings=orthonormal.reshape(mean.loadings.shape) * scale), np.linalg.inv(root) * scale


def _nominal(columns: list[Parameter], outcome: Outcome) -> list[Loading]:
    """Level by level, and then column by column."""
    reference, *others = outcome.level_labels
    loadings = []
    for level, words, factors in zip(outcome.levels[1:], others, np.eye(len(others)), strict=True):
        for index, one in enumerate(columns):
            own = replace(one, name=f"{one.name}[{level}]", label=f"{one.label} ({words} vs {reference})")
            loadings.append((own, index, factors))
    return loadings


def _ordinal(spec: Specification, columns: list[Parameter], outcome: Outcome) -> list[Loading]:
    """Cut-points replace the intercept. A column that is not proportional has its slopes in its own place."""
    if columns[0].name != "Intercept":
        raise InputError(
            f"{spec.mean.place} has no intercept, and an ordinal outcome's cut-points replace it. Keep it."
        )
    cuts = [f"{low}|{high}" for low, high in pairwise(outcome.levels)]
    lower = outcome.level_labels[:-1]
    each = np.eye(len(cuts))
    loadings: list[Loading] = [
        (Parameter("cutpoint", cut, f"{words} or lower", "Intercept", "cut-points"), 0, factors)
        for cut, words, factors in zip(cuts, lower, each, strict=True)
    ]
    free = nonproportional_terms(spec, [one.term for one in columns[1:]])
    for index, one in enumerate(columns[1:], 1):
        if one.term not in free:
            loadings.append((one, index, -np.ones(len(cuts))))
            continue
        for cut, words, factors in zip(cuts, lower, each, strict=True):
            own = replace(one, name=f"{one.name}[{cut}]", label=f"{one.label} (above {words})")
            loadings.append((own, index, -factors))
    return loadings


def nonproportional_terms(spec: Specification, terms: list[str]) -> list[str]:
    """Match `mean.nonproportional` to the formula's terms. A category's column may be named without its C()."""
    place, found = spec.place("mean.nonproportional"), []
    known = {_columns_or_text(term): ":".join(node.title for node in term) for term in spec.mean.terms if term}
    for text in spec.config.mean.nonproportional or []:
        named = [_columns_or_text(term) for term in parse_formula(f"~ {text}", place, "scale").terms if term]
        if not named or any(term not in known for term in named):
            advice = nearest(text, terms) or "Remove it."
            raise InputError(f'{place} has "{text}", which is not a term of the mean. {advice}')
        found += [known[term] for term in named]
    return list(dict.fromkeys(found))


def _columns_or_text(term: tuple) -> frozenset[str]:
    return frozenset((node.args[0] if node.op == "C" else node).text for node in term)
