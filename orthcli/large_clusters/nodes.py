"""Chebyshev nodes over the range of η, and the pairs of nodes that stand for the pairs of rows in large groups."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
import scipy  # scipy.linalg loads on first use, which a fit of small clusters avoids
from numpy.polynomial import chebyshev

from orthcli.arrays import Array, times
from orthcli.blocks.block import Block, Pairs
from orthcli.blocks.layout import Layout, Strip
from orthcli.large_clusters.tree import Tree
from orthcli.lazy import lazy

ACCURACY = 1e-11  # of the last coefficients, against the function's largest value on the piece
DEGREES = (16, 24, 32, 48)  # nodes in a piece; past the last it is cut in two
WIDEST = 7.0  # in log odds. Over more, a pair's residual changes so much that its small values would lose digits


@dataclass(frozen=True)
class Piece:
    """Some rows of one class, whose η lie in one interval."""

    row_class: int
    rows: Array
    eta: Array
    log_odds: Array
    degree: int = DEGREES[0]

    @lazy
    def exact(self) -> bool:
        """Whether it has so few values that they can be the nodes themselves."""
        return len(np.unique(self.eta[: 4 * self.degree])) <= self.degree >= len(np.unique(self.eta))

    @lazy
    def nodes(self) -> Array:
        """The values of η at which functions are evaluated. They include both ends."""
        if self.exact:
            return np.unique(self.eta)
        low, high = self.eta.min(), self.eta.max()
        return np.clip(low + (high - low) * _on_unit_interval(self.degree), low, high)

    def to_coefficients(self) -> Array:
        """Return the matrix that turns values at the nodes into coefficients of `basis`."""
        return np.eye(len(self.nodes)) if self.exact else _to_chebyshev(self.degree)

    def basis(self) -> Array:
        """Return the polynomials at the rows, as (nodes, rows)."""
        if self.exact:
            return 1.0 * (self.eta == self.nodes[:, None])
        low, high = self.nodes[[0, -1]]
        return chebyshev.chebvander(2 * (self.eta - low) / (high - low) - 1, self.degree - 1).T

    def reproduces(self, values: Array) -> bool:
        """Say whether functions, given as (…, nodes, columns), are interpolated to full accuracy."""
        if self.exact:
            return True
        tails = np.abs(self.to_coefficients()[-2:] @ values).max(axis=-2)
        return bool((tails <= ACCURACY * np.abs(values).max(axis=-2)).all())

    def narrowed(self) -> list[Piece]:
        """Cut it until no piece is too wide, and give each about the nodes that its width needs."""
        width = np.ptp(self.log_odds)
        if width <= WIDEST or self.exact:
            return [replace(self, degree=DEGREES[int(np.searchsorted([1.5, 4], width))])]
        return [piece for half in self._halves() for piece in half.narrowed()]

    def refined(self) -> list[Piece]:
        """Give it more nodes, or cut it in two."""
        if self.degree < DEGREES[-1]:
            return [replace(self, degree=DEGREES[DEGREES.index(self.degree) + 1])]
        return [replace(half, degree=DEGREES[-2]) for half in self._halves()]

    def _halves(self) -> list[Piece]:
        below = self.eta <= (self.eta.min() + self.eta.max()) / 2
        return [Piece(self.row_class, self.rows[own], self.eta[own], self.log_odds[own]) for own in (below, ~below)]


@cache
def _on_unit_interval(degree: int) -> Array:
    return (chebyshev.chebpts2(degree) + 1) / 2


@cache
def _to_chebyshev(degree: int) -> Array:
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(degree), degree - 1))


@dataclass(frozen=True)
class Nodes:
    """The nodes of all the pieces, end to end. A function's values there give it at any row, as Tᵀ·M·values."""

    pieces: list[Piece]

    @classmethod
    def first_guess(cls, classes: Array, eta: Array, log_odds: Array, surprising: Array) -> Nodes:
        """Begin with as few pieces as the range allows. The `surprising` rows, being few, get nodes of their own."""
        sorts = 2 * classes + surprising
        members = [np.flatnonzero(sorts == sort) for sort in np.flatnonzero(np.bincount(sorts))]
        wholes = [Piece(int(classes[rows[0]]), rows, eta[rows], log_odds[rows]) for rows in members]
        return cls([piece for whole in wholes for piece in whole.narrowed()])

    @lazy
    def eta(self) -> Array:
        """Each node's η."""
        return np.concatenate([piece.nodes for piece in self.pieces])

    @lazy
    def classes(self) -> Array:
        """Each node's class."""
        return np.concatenate([np.full(len(piece.nodes), piece.row_class) for piece in self.pieces])

    @lazy
    def exact(self) -> Array:
        """Whether each node is the η of the very rows that it stands for."""
        return np.concatenate([np.full(len(piece.nodes), piece.exact) for piece in self.pieces])

    @lazy
    def spans(self) -> list[slice]:
        """Each piece's place among the nodes."""
        ends = np.cumsum([len(piece.nodes) for piece in self.pieces]).tolist()
        return [slice(start, stop) for start, stop in zip([0, *ends], ends, strict=False)]

    @lazy
    def to_coefficients(self) -> Array:
        """M, as (nodes, nodes)."""
        matrices = [piece.to_coefficients() for piece in self.pieces]
        return matrices[0] if len(matrices) == 1 else scipy.linalg.block_diag(*matrices)

    @lazy
    def basis(self) -> Array:
        """T, as (nodes, rows). A row has values in its own piece alone."""
        if len(self.pieces) == 1:
            return self.pieces[0].basis()
        basis = np.zeros((len(self.eta), sum(len(piece.rows) for piece in self.pieces)))
        for piece, span in zip(self.pieces, self.spans, strict=True):
            basis[span, piece.rows] = piece.basis()
        return basis

    def improved(self, values: Array) -> Nodes | None:
        """Return better nodes for some functions, given as (…, nodes, columns); or None if these are enough."""
        good = [piece.reproduces(values[..., span, :]) for piece, span in zip(self.pieces, self.spans, strict=True)]
        if all(good):
            return None
        return Nodes(
            [new for old, ok in zip(self.pieces, good, strict=True) for new in ([old] if ok else old.refined())]
        )


@lru_cache(maxsize=4)
def _every_ordered_pair(size: int) -> Strip:
    j, k = np.divmod(np.arange(size**2), size)
    return Strip(Layout(np.array([size]), np.zeros(1, int)), j, k, np.zeros(1, int), np.array([size**2]))


class NodeRows:
    """The nodes as the rows of a block, each once with the outcome 0 and once with 1; and the way to real rows."""

    def __init__(self, block: Block, tree: Tree, nodes: Nodes) -> None:
        self.tree = tree
        self.nodes = nodes
        self.size = 2 * len(nodes.eta)
        self.strip = _every_ordered_pair(self.size)
        layout, places = self.strip.layout, np.arange(self.size)
        y = np.repeat([0.0, 1.0], len(nodes.eta))
        self.block = Block(
            layout, y, np.empty((0, self.size)), places, places, block.cluster_ids, weights=block.weights
        )
        self.outcomes = tree.y[tree.segment_rows].astype(int)

    def shares(self, x: Array) -> Array:
        """Spread (…, rows) to (segments, …, node rows), so that Σ f(η_k, y_k)·x_k is Σ f(node)·share."""
        x = (x * self.tree.count)[..., self.tree.order]
        moments = np.array([x[..., rows] @ self.nodes.basis[:, rows].T for rows in self.tree.segments])
        shares = np.zeros((*moments.shape[:-1], 2, moments.shape[-1]))
        shares[np.arange(len(moments)), ..., self.outcomes, :] = moments @ self.nodes.to_coefficients
        return shares.reshape(*moments.shape[:-1], self.size)

    @lazy
    def row_shares(self) -> Array:
        """The shares of the rows themselves."""
        return self.shares(np.ones(len(self.tree.y)))

    @lazy
    def lone(self) -> Array:
        """The node rows that are exactly one row.

        Such a row's pair with itself is never counted, rather than counted and taken out again. If its outcome
        had a chance p, that pair's squared residual is 1/p², and would swamp the digits of the others.
        """
        if not self.nodes.exact.any():
            return np.zeros(0, int)
        return np.flatnonzero(np.tile(self.nodes.exact, 2) & (self.row_shares.sum(axis=0) == 1))

    @lazy
    def lone_rows(self) -> Array:
        """Whether each row is one of those."""
        marks = np.zeros((len(self.outcomes), self.size))
        marks[:, self.lone] = 1
        return self.at_rows(marks) == 1

    def without_lone(self, square: Array) -> Array:
        """Return (…, node rows, node rows), with zeros for the lone rows' pairs with themselves."""
        if len(self.lone):
            square = square.copy()
            square[..., self.lone, self.lone] = 0
        return square

    def partners(self, shares: Array, depth: int) -> Array:
        """Sum, for each segment, the shares of the rows in its large group at this depth and not in its next."""
        total = np.zeros_like(shares)
        for sign, codes in zip((1, -1), self.tree.large[depth : depth + 2, self.tree.segment_rows], strict=False):
            sums = np.zeros((codes.max() + 2, *shares.shape[1:]))  # the last is for −1, and stays 0
            np.add.at(sums, codes[codes >= 0], shares[codes >= 0])
            total += sign * sums[codes]
        return total

    def at_rows(self, values: Array) -> Array:
        """Interpolate each segment's own function, (segments, …, node rows), at its rows, as (…, rows)."""
        own = values.reshape(*values.shape[:-1], 2, -1)[np.arange(len(values)), ..., self.outcomes, :]
        coefficients = own @ self.nodes.to_coefficients.T
        result = np.empty((*values.shape[1:-1], len(self.tree.y)))
        for rows, one in zip(self.tree.segments, coefficients, strict=True):
            result[..., self.tree.order[rows]] = one @ self.nodes.basis[:, rows]
        return result


class NodePairs(Pairs):
    """Every ordered pair of node rows, weighted to stand for the pairs whose innermost large group is at one depth.

    That takes in the pairs within leaves, and each row with itself. Other strips take those out again.
    """

    def __init__(self, node_rows: NodeRows, depth: int, a: Array | None) -> None:
        """With `a`, a pair of rows counts a_j·a_k times."""
        super().__init__(node_rows.block, node_rows.strip)
        self.a = a
        self.node_rows = node_rows
        self.depth = depth

    def weigh(self) -> None:
        """Find how many pairs each pair of nodes stands for, once the nodes are settled. Some numbers are negative."""
        shares = self.shares = self.node_rows.row_shares if self.a is None else self.node_rows.shares(self.a)
        self.count = self.node_rows.without_lone(shares.T @ self.node_rows.partners(shares, self.depth)).ravel() / 2

    def to_rows(self, at_first: Array, at_second: Array | None = None) -> Array:
        return self._partner_sums(self.shares, at_first)

    def partner_sums(self, x: Array, at_first: Array, at_second: Array | None = None) -> Array:
        return self._partner_sums(self.node_rows.shares(times(x, self.a)), at_first)

    def _partner_sums(self, shares: Array, at_first: Array) -> Array:
        """The node rows have each pair in both orders, so the values at the first rows say it all."""
        size = self.node_rows.size
        square = self.node_rows.without_lone(at_first.reshape(*at_first.shape[:-1], size, size))
        partners = np.moveaxis(self.node_rows.partners(shares, self.depth), 0, -1)
        return times(self.node_rows.at_rows(np.moveaxis(square @ partners, -1, 0)), self.a)
