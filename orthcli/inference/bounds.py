"""What a quantity can be: the bounds of a correlation, a risk, a mean and a scale, and the parameters that are one."""

from collections.abc import Iterable

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.design.design import Design
from orthcli.inference.estimand import UNBOUNDED, Bounds
from orthcli.model.named_structures import Hierarchy
from orthcli.model.product import Product
from orthcli.model.structures import Linear, Structure


def predictor_bounds(design: Design, equation: str) -> Bounds:
    """Return the bounds of a pair's ζ, or of a row's linear predictor for the mean or for the scale."""
    link, mean = design.link_names.get(equation), design.model.mean
    if equation == "association":
        return design.model.link.bounds
    if equation == "mean" and design.outcome.is_proportion:
        return {"identity": (0.0, 1.0), "log": (-np.inf, 0.0)}.get(str(link), UNBOUNDED)
    is_positive = equation == "scale" or (equation == "mean" and mean.family.positive)
    return (0.0, np.inf) if is_positive and link == "identity" else UNBOUNDED


def combination_bounds(design: Design, combinations: Array, numbers: Array) -> Bounds:
    """Return the bounds of some combinations of the parameters, each as (k,).

    A combination that is some pair's ζ, or some row's linear predictor, has its bounds. A difference has none, and
    nor has an intercept beyond the data. Telling them apart takes a pass, which is made only where one of a
    combination's `numbers` would stray. Those are its estimate and any limits, as (1 or 3, k).
    """
    lowest, highest = np.full(len(combinations), -np.inf), np.full(len(combinations), np.inf)
    for equation, basis in design.bases.items():
        low, high = predictor_bounds(design, equation)
        span = design.equation_span(equation)
        strays = ((numbers < low) | (numbers > high)).any(axis=0)
        rows = np.flatnonzero(strays & ~np.delete(combinations, span, axis=1).any(axis=1))
        if len(rows):
            rows = rows[_are_predictors(design, equation, combinations[np.ix_(rows, span)] @ basis)]
            lowest[rows], highest[rows] = low, high
    return lowest, highest


def _are_predictors(design: Design, equation: str, wanted: Array) -> Array:
    """Whether each combination of the solver's parameters is the predictor of a pair or of a row."""
    structure = design.model.structure
    if equation == "association" and isinstance(structure, Hierarchy):
        return _among(wanted, [np.tri(structure.size).T])
    if equation == "association" and isinstance(structure, Product):
        return _among(wanted, [np.eye(structure.size)[:, design.blocks.total(_pairs_of_one_factor, structure) > 0]])
    if equation == "association" and not isinstance(structure, Linear):  # each parameter is a ζ one step apart
        return _among(wanted, [np.eye(structure.size), np.ones((structure.size, 1))])
    return np.any(design.blocks.map(_in_block, equation, structure, wanted), axis=0)


def _pairs_of_one_factor(block: Block, structure: Product) -> Array:
    """Count the pairs whose ζ each parameter gives alone. One that has none is a ratio of correlations."""
    counts = np.zeros(structure.size)
    for pairs in block.distinct_pairs():
        moves = structure.at(pairs, structure.start())[1] != 0
        counts += moves @ (pairs.frequencies() * (moves.sum(axis=0) == 1))
    return counts


def _in_block(block: Block, equation: str, structure: Structure, wanted: Array) -> Array:
    if equation == "association":
        assert isinstance(structure, Linear)
        return _among(wanted, map(structure.design, block.distinct_pairs()))
    if equation == "scale":
        assert block.scale_x is not None
        return _among(wanted, [block.scale_x])
    return _among(wanted, [block.x] if block.offset is None else [])


def _among(wanted: Array, matrices: Iterable[Array]) -> Array:
    """Whether each row of (k, p) is a column of one of some matrices, which are (p, n)."""
    mixture = np.sin(np.arange(1, wanted.shape[1] + 1))  # one number for each column finds the only candidate
    found = np.zeros(len(wanted), bool)
    for columns in matrices:
        if columns.size:
            keys = mixture @ columns
            nearest = [np.abs(keys - key).argmin() for key in wanted @ mixture]
            found |= np.isclose(wanted, columns[:, nearest].T, rtol=1e-8, atol=1e-8).all(axis=1)
    return found
