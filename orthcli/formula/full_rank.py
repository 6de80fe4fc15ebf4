"""Which levels of its categories each term keeps, so that the design has full rank.

A category's indicators span the constant and its *reduced* indicators, those of all levels but the reference. So a
term spans one *part* for each subset of its categories: their reduced indicators times the term's numbers. For
categories a and b, a:b:x spans x, a:x, b:x and a:b:x. Each term adds the parts that no earlier term has.
"""

from collections.abc import Collection, Sequence
from itertools import product

from orthcli.formula.node import Node, Term

Product = tuple[tuple[Node, bool], ...]  # each factor, and whether it loses its reference level


def full_rank_products(terms: Sequence[Term], categories: Collection[Node]) -> list[list[Product]]:
    """For each term, find the products of factors that add something to the terms before it."""
    spanned: set[frozenset[Node]] = set()
    products = []
    for term in terms:
        new = [part for part in parts_of(term, categories) if frozenset(part) not in spanned]
        spanned.update(map(frozenset, new))
        products.append(_merged([tuple((node, node in categories) for node in part) for part in new]))
    return products


def parts_of(term: Term, with_every_level: Collection[Node]) -> list[Term]:
    """List the parts that a term spans, if the categories in `with_every_level` keep their reference."""
    choices = [(node, None) if node in with_every_level else (node,) for node in term]
    return [tuple(node for node in chosen if node is not None) for chosen in product(*choices)]


def _merged(products: list[Product]) -> list[Product]:
    """Make the products as few as they can be: p, beside p times a reduced, is p times all of a's levels."""
    kept: list[Product] = []
    for new in sorted(products, key=len):
        for old in kept:
            extra = [factor for factor in new if factor not in old]
            if len(new) == len(old) + 1 and len(extra) == 1 and extra[0][1]:  # new is old times a reduced category
                joined = tuple((node, reduced and node != extra[0][0]) for node, reduced in new)
                kept.remove(old)
                kept = _merged([*kept, joined])
                break
        else:
            kept.append(new)
    return kept
