"""The pass over a large cluster's pairs that does not visit them."""

from collections.abc import Callable, Iterator

import numpy as np

from orthcli import limits
from orthcli.arrays import Array
from orthcli.blocks.block import Pairs
from orthcli.blocks.covariance import WorkingCovariance
from orthcli.blocks.validity import Fault, Invalid
from orthcli.large_clusters.low_rank import LowRankCovariance
from orthcli.large_clusters.nodes import NodePairs, NodeRows, Nodes
from orthcli.large_clusters.tree import Tree, triangle
from orthcli.lazy import lazy
from orthcli.model.links import PairDistribution
from orthcli.model.means import MeanModel, Means
from orthcli.model.pair_pass import DensePass, FittedPairs, PairPass
from orthcli.model.structures import Structure

MOST_NODES = 600
ROWS_FOR_EACH_NODE = 4  # with fewer, visiting the pairs is quicker
SURPRISING = 0.01  # over the cluster's size: the chance of an outcome whose residuals dwarf those of the other rows

Summands = Callable[[FittedPairs], Array]  # the functions that will be summed, as (functions, pairs)


def pass_for_large_cluster(
    mean: MeanModel,
    means: Means,
    structure: Structure,
    link: type[PairDistribution],
    alpha: Array,
    summands: Summands,
    with_v: bool,
    a: Array | None,
) -> PairPass:
    """Interpolate if that can be as exact as the dense pass, and otherwise return the dense pass."""
    rows = len(means.mu)
    interpolated = InterpolatedPass(means, structure, link, alpha, a)
    try:
        if interpolated.choose_nodes(mean, summands, min(MOST_NODES, max(int(rows / ROWS_FOR_EACH_NODE), 64))):
            return interpolated
    except Invalid:
        # Two nodes are no valid pair, but perhaps no two rows are like them. The farthest rows usually settle it.
        summands(interpolated.farthest_rows())
    if rows > limits.CLUSTER_ROWS:
        raise Invalid(Fault.ROUGH, int(means.block.cluster_ids[0]))
    return DensePass(means, structure, link, alpha, with_v, a)


class InterpolatedPass(PairPass):
    """It yields the pairs of nodes at each depth, and then the real pairs within leaves.

    Those come twice: with a negative count under the ζ around their leaf, which the nodes gave them, and then
    under their own ζ.
    """

    means: Means

    def __init__(
        self, means: Means, structure: Structure, link: type[PairDistribution], alpha: Array, a: Array | None = None
    ) -> None:
        assert isinstance(means.block.kinds, Tree)
        self.a = a
        self.means = means
        self.link = link
        self.tree = means.block.kinds
        zeta, z = structure.at(self.tree.representatives(means.block), alpha)
        # A kind that has no pair gets ζ = 0. Whatever the nodes give it is taken out again.
        self.zeta = np.append(zeta, 0)
        self.z = np.hstack([z, np.zeros((len(z), 1))])
        self.leaf_correlations: list[Array] = []

    def _fitted(self, pairs: Pairs, means: Means, kind: Array) -> FittedPairs:
        return FittedPairs(pairs, means, self.link, self.zeta.take(kind), self.z.take(kind, axis=1))

    @np.errstate(all="ignore")
    def choose_nodes(self, mean: MeanModel, summands: Summands, most: int) -> bool:
        """Add nodes until the last coefficients of every function are negligible. False if that takes too many."""
        tree, means = self.tree, self.means
        surprising = np.abs(means.signed_chance) < SURPRISING / len(means.mu)
        by_row = tree.classes, means.eta, np.log(means.mu / means.rest), surprising
        nodes: Nodes | None = Nodes.first_guess(*(values[tree.order] for values in by_row))
        while nodes is not None:
            if len(nodes.eta) > most:
                return False
            self.node_rows = NodeRows(means.block, tree, nodes)
            at_nodes = mean.from_predictor(self.node_rows.block, np.tile(nodes.eta, 2))
            self.node_pairs = [NodePairs(self.node_rows, depth, self.a) for depth in range(len(tree.large))]
            classes = np.tile(nodes.classes, 2)
            kinds = tree.kind.take(classes, axis=1).take(classes, axis=2)
            self.strips = [self._fitted(pairs, at_nodes, kinds[pairs.depth].ravel()) for pairs in self.node_pairs]
            values = np.array([np.vstack([summands(strip), strip.correlation()]) for strip in self.strips])
            nodes = nodes.improved(values.reshape(-1, len(nodes.eta), self.node_rows.size))
        for pairs in self.node_pairs:
            pairs.weigh()
        return True

    def farthest_rows(self) -> FittedPairs:
        """Return the pair with the least and the greatest η in each large group."""
        members = [self.tree.order[rows] for runs in self.tree.runs for rows in runs]
        j = np.array([rows[self.means.eta[rows].argmin()] for rows in members])
        k = np.array([rows[self.means.eta[rows].argmax()] for rows in members])
        j, k = j[j != k], k[j != k]
        pairs = Pairs.chosen(self.means.block, j, k, np.ones(len(j)))
        return self._fitted(pairs, self.means, self.tree.kind_of(j, k, self.tree.depth(j, k)))

    def __iter__(self) -> Iterator[FittedPairs]:
        yield from self.strips
        correlations = []
        block = self.means.block
        for j, k, count, kind in self.tree.kept_leaf_strips if block.keeps_pairs else self.tree.leaf_strips():
            counted = np.where((j == k) & self.node_rows.lone_rows[j], 0, count) if len(self.node_rows.lone) else count
            strip = self._fitted(Pairs.chosen(block, j, k, counted).counted_by(self.a), self.means, kind)
            if not self.leaf_correlations:
                correlations.append(strip.correlation())
            yield strip
        self.leaf_correlations = self.leaf_correlations or correlations

    def covariance(self) -> WorkingCovariance:
        return self._covariance

    @lazy
    def _covariance(self) -> WorkingCovariance:
        if not self.leaf_correlations:
            for _ in self:
                pass
        tree = self.tree
        values = np.concatenate(self.leaf_correlations)
        within = np.zeros(len(tree.y))
        leaves = []
        for some in tree.leaves:
            number, size = some.rows.shape
            around, own = np.zeros((2, number, size, size))
            for matrices, with_diagonal in ((around, True), (own, tree.collapsed)):
                j, k = triangle(size, with_diagonal)
                matrices[:, j, k] = matrices[:, k, j] = values[: number * len(j)].reshape(number, len(j))
                values = values[number * len(j) :]
            diagonal = np.arange(size)
            shared = within[some.rows] = own[:, diagonal, diagonal] * (tree.count[some.rows] > 1)
            own[:, diagonal, diagonal] = shared + (1 - shared) / tree.count[some.rows]
            leaves.append(own - around)
        half = self.node_rows.size // 2
        kernels = [strip.correlation().reshape(2 * half, -1)[:half, :half] for strip in self.strips]
        return LowRankCovariance(self.means, tree, self.node_rows.nodes, leaves, kernels, within)
