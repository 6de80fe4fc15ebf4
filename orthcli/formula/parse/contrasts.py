"""Which levels of its categories each term keeps, so that the design has full rank.

A category's indicators span the constant and its contrasts, which are the indicators of all levels but the reference.
So a term spans one *part* for each subset of its categories: their contrasts times the term's numbers. For categories
a and b, a:b:x spans x, a:x, b:x and a:b:x. Each term adds the parts that no earlier term has.
"""

from collections.abc import Collection, Sequence
from itertools import product

from orthcli.formula.parse.expression import Node

Term = tuple[Node, ...]  # a product of factors; the intercept has none
Product = tuple[tuple[Node, bool], ...]  # each factor, and whether it loses its reference level
Part = frozenset[Node]


def full_rank_products(terms: Sequence[Term], categories: Collection[Node]) -> list[list[Product]]:
    """For each term, find the products of factors that add something to the terms before it."""
    spanned: set[Part] = set()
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
    """Write products as few as they can be: p, beside p times a's contrasts, is p times all of a's levels."""
    kept: list[Product] = []
    for new in sorted(products, key=len):
        for old in kept:
            extra = _extra_contrast(new, old)
            if extra is not None:
                joined = tuple((node, reduced and node != extra) for node, reduced in new)
                kept.remove(old)
                kept = _merged([*kept, joined])
                break
        else:
            kept.append(new)
    return kept


def _extra_contrast(larger: Product, smaller: Product) -> Node | None:
    """The category whose contrasts turn `smaller` into `larger`, if there is one."""
    if len(larger) != len(smaller) + 1:
        return None
    extra = [factor for factor in larger if factor not in smaller]
    if len(extra) != 1:
        return None
    node, reduced = extra[0]
    return node if reduced else None


def every_level_in_r(terms: Sequence[Term], categories: Sequence[Node]) -> list[set[Node]]:
    """For each term, find the categories that keep their reference level in R's `model.matrix`.

    R drops the reference if the rest of the term is within any earlier term. With no intercept, the first category
    that would lose its reference keeps it. `categories` are in the order in which the formula first names them.
    """
    earlier: list[set[Node]] = [set()]
    lacks_intercept = () not in terms
    found = []
    for term in terms:
        present = [node for node in categories if node in term]
        reduced = [node for node in present if any(set(term) - {node} <= other for other in earlier)]
        if lacks_intercept and present:
            reduced = [node for node in reduced if node != present[0]]
            lacks_intercept = False
        found.append(set(present) - set(reduced))
        earlier.append(set(term))
    return found
