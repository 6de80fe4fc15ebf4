"""Kinds of pair that never have two events, or never two non-events.

Their tetrachoric correlation is −1. But its equation flattens long before that, so that any covariate gives it a false
root, where the sandwich is tiny since the pairs that would vary are absent.
"""

import numpy as np

from orthcli.arrays import Array, inverse_root
from orthcli.blocks.block import Block
from orthcli.design.design import Design
from orthcli.design.explain import moving_parameters
from orthcli.design.explain_association import association_separated
from orthcli.model.structures import Structure


def check_concordant_cells(design: Design) -> None:
    """Refuse a model in which α can lower ζ for some pairs, and raise it for none, while it moves no concordant one."""
    structure = design.model.structure
    if design.model.penalized or not (design.model.link.flat_near_bounds and structure.size):
        return
    every, *by_outcome = design.blocks.total(_products, structure)
    white = inverse_root(every[1:, 1:]).T
    for own in by_outcome:
        shares, vectors = np.linalg.eigh(white.T @ own[1:, 1:] @ white)
        unseen = white @ vectors[:, shares < 1e-12]  # the directions in α that move none of those pairs
        direction = unseen @ (unseen.T @ every[1:, 0])  # the one that is nearest to moving every pair by 1
        moves = np.array(design.blocks.chain(lambda block, to=direction: _range(block, structure, to)))
        if moves.max() > 1e-6 and moves.min() > -1e-6:
            raise association_separated(design, moving_parameters(design, "association", direction))


def _products(block: Block, structure: Structure) -> Array:
    """Σ(1, z)(1, z)ᵀ over every pair, those with two events, and those with none, as (3, 1 + q, 1 + q)."""
    products = np.zeros((3, structure.size + 1, structure.size + 1))
    for pairs in block.distinct_pairs():
        z = np.vstack([np.ones(pairs.size), structure.at(pairs, structure.start())[1]])
        events, frequencies = np.add(*pairs.ends(block.y)), pairs.frequencies()
        products += [z * (frequencies * chosen) @ z.T for chosen in (1, events == 2, events == 0)]
    return products


def _range(block: Block, structure: Structure, direction: Array) -> list[tuple[float, float]]:
    """The least and the greatest change that a direction makes in ζ, in each strip of observed pairs."""
    moves = (
        (direction @ structure.at(pairs, structure.start())[1])[pairs.frequencies() > 0]
        for pairs in block.distinct_pairs()
    )
    return [(one.min(initial=0), one.max(initial=0)) for one in moves]
