"""Counting the pairs of binary rows whose fitted association no 2×2 table can have.

With logits l_j and l_k, a correlation ρ > 0 is out of bounds when |l_j − l_k| > −2·log ρ, and
ρ < 0 when |l_j + l_k| > −2·log|ρ|. That lets the O(n) structures be counted without their pairs.
"""

import numpy as np

from orthcli import limits
from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.caveats import Caveat
from orthcli.estimation.method import Method
from orthcli.execution.parts import Parts
from orthcli.model.links import Correlation
from orthcli.model.named_structures import Ar1, Hierarchy
from orthcli.model.pair_pass import DensePass


class IgnoresBounds(Method):
    """A method that needs no valid 2×2 table, so that a fitted correlation can pass its bounds."""

    def warnings(self, blocks: Parts[Block], theta: Array) -> list[Caveat]:
        """Warn if the fitted association of a binary outcome is beyond what some pair's means allow."""
        model = self.model
        if not (model.mean.family.binary and model.structure.size and model.link.bounded_by_means):
            return []
        count = blocks.total(_pairs_out_of_bounds, self, theta)
        if count == 0:
            return []
        return [
            Caveat(
                "correlation-out-of-bounds",
                "The fitted correlation is outside the bounds that the two means allow in {example} of "
                "{pairs:count pair}, so no binary distribution has this model. Odds ratios (method: orth) "
                "have no such bounds.",
                example="some" if np.isnan(count) else f"{count:,.0f}",
                pairs=self.counts.pairs,
            )
        ]


@np.errstate(all="ignore")
def _pairs_out_of_bounds(block: Block, method: Method, theta: Array) -> float:
    """NaN where there are some, and too many pairs to count them."""
    model, alpha = method.model, theta[method.alpha]
    means = model.mean.means(block, theta[method.beta])
    logit = np.log(means.mu / means.rest)
    if block.weights.rows is None:
        if isinstance(model.structure, Hierarchy) and issubclass(model.link, Correlation):
            return _in_hierarchy(block, logit, model.link.as_measure(np.cumsum(alpha)))
        if isinstance(model.structure, Ar1) and model.link is Correlation:
            return _by_steps(block, logit, alpha[0])
    if block.kinds is not None:
        # The nodes of an interpolation span every pair, so if they are all within bounds, so are the pairs.
        if not any(strip.distribution.impossible().any() for strip in method.pair_pass(means, theta)):
            return 0.0
        if block.layout.pairs > limits.SUMMARY_PAIRS / 10:
            return np.nan
    strips = DensePass(means, model.structure, model.link, alpha, with_v=False)
    return float(sum(strip.distribution.impossible() @ strip.pairs.frequencies() for strip in strips))


def _in_hierarchy(block: Block, logit: Array, correlations: Array) -> float:
    """The pairs of one kind are those that share a level, less those that share the next one too."""
    groups = [block.layout.spread(np.arange(block.layout.clusters))]
    groups += [block.variables[f"group{level}"] for level in range(1, len(correlations))]
    total = 0.0
    for level, rho in enumerate(correlations):
        outer, *inner = (_within(block, codes, logit, rho) for codes in groups[level : level + 2])
        total += outer - sum(inner)
    return total


def _within(block: Block, group: Array, logit: Array, rho: float) -> float:
    """Among the pairs that share a group, all with correlation ρ."""
    reach = -2 * np.log(abs(rho))
    largest = np.abs(logit).max()
    if reach >= 2 * largest:
        return 0.0
    base = group * (8 * largest)  # sorts the groups apart, by more than any search reaches
    order = np.argsort(base + logit)
    keys = (base + logit)[order]
    below = np.concatenate([[0], np.cumsum(block.counted(np.ones(len(logit)))[order])])

    def rows_before(value: Array | float) -> Array:
        return below[np.searchsorted(keys, base + value)]

    centre = logit if rho > 0 else -logit
    near = rows_before(centre + reach) - rows_before(centre - reach)
    far = rows_before(4 * largest) - rows_before(-4 * largest) - near - (np.abs(logit - centre) > reach)
    return float(block.row_frequencies() @ far) / 2


def _by_steps(block: Block, logit: Array, alpha: float) -> float:
    """AR(1): only the first few lags have a correlation large enough to be out of bounds."""
    reach = -2 * np.log(abs(alpha))
    step = block.variables["step"]
    position = block.layout.positions()
    total = 0.0
    for shift in range(1, int(min(2 * np.abs(logit).max() / reach, position.max())) + 1):
        steps = step - np.roll(step, shift * block.layout.stacked)
        other = np.roll(logit, shift * block.layout.stacked)
        distance = np.abs(logit - np.where((alpha < 0) & (steps % 2 == 1), -other, other))
        total += block.row_frequencies() @ ((position >= shift) & (distance > steps * reach))
    return float(total)
