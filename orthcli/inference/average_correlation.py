"""From a kind of pair's ζ to its average correlation at the fitted means, and back. The kinds are a hierarchy's."""

from typing import Any

import numpy as np
import scipy  # scipy.interpolate loads on first use
from numpy.polynomial import chebyshev

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.blocks.validity import Invalid
from orthcli.estimation.estimate import Solution
from orthcli.inference.fit import Fit
from orthcli.lazy import lazy
from orthcli.model.links import Correlation

# The table of a link is made in pieces, each from a few passes over the pairs. Its error is about 1e-8.
PIECES = np.arange(-10.5, 12, 2)  # their ends, in ζ; or in 2·atanh ζ, where ζ is between −1 and 1
MIDDLE = 5  # the piece that holds 0
NODES = 10
LINES = 201
FLAT = 1e-11  # a rise in ρ from one line to the next that is lost in rounding


def average_correlations(fit: Fit, zeta: Array) -> Array:
    """Return each kind's average correlation at a ζ for each. Its pairs have the weights of α's equation."""
    if issubclass(link := fit.design.model.link, Correlation):
        return link.as_measure(zeta)
    try:
        totals, weights = fit.design.blocks.total(_correlation_sums, fit.solution, np.nan_to_num(zeta))
    except Invalid:  # a large cluster cannot be summed at so extreme a limit
        return np.full(len(zeta), np.nan)
    return np.where(np.isnan(zeta), np.nan, totals / weights)


@np.errstate(all="ignore")
def _correlation_sums(block: Block, solution: Solution, zeta: Array) -> Array:
    method, theta = solution.method, solution.theta.copy()
    theta[method.alpha] = np.diff(zeta, prepend=0)
    sums = np.zeros((2, len(zeta)))
    means = method.model.mean.at(block, theta[method.beta])
    for strip in method.pair_pass(means, theta, with_v=False, a=method.design_effect_weights(block)):
        weights = strip.pairs.weights()
        sums += np.array([weights * strip.correlation(), weights]) @ strip.z.T
    return -np.diff(sums, append=0)  # from the pairs that share a level to those that share no more


class ZetaOfCorrelation:
    """Each kind's ζ(ρ), which makes its average correlation ρ. Its table grows as far as it is asked to `reach`."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.link = fit.design.model.link
        self.kinds = fit.design.model.structure.size
        self.ends = [MIDDLE, MIDDLE]  # of the table, among PIECES
        self.zeta, self.rho = np.zeros(0), np.zeros((self.kinds, 0))
        self.splines: list[Any] = []

    @lazy
    def exists(self) -> bool:
        """Whether the table can be begun, as it must be before any use. A large cluster may not allow its first ζ."""
        return issubclass(self.link, Correlation) or self._add(above=True)

    def __call__(self, rho: Array) -> Array:
        """Return ζ for (…, kinds). Past the table, it stays at the table's end."""
        if issubclass(self.link, Correlation):
            return self.link.from_measure(rho)
        each = (spline(rho[..., kind].clip(*spline.x[[0, -1]])) for kind, spline in enumerate(self.splines))
        return np.stack(list(each), axis=-1)

    def correlation(self, kind: int, zeta: Array) -> Array:
        """Return one kind's ρ at some ζ, or NaN past the table."""
        if issubclass(self.link, Correlation):
            return self.link.as_measure(zeta)
        rho = np.interp(zeta, self.zeta, self.rho[kind], np.nan, np.nan)
        spline = self.splines[kind]
        return np.asarray(rho - (spline(rho) - zeta) / spline(rho, 1))  # a step of Newton's makes it smooth

    def overshoot(self, rho: Array) -> Array:
        """Return how far some correlations, (…, kinds), lie above the table, or below it. Within it, that is 0."""
        if issubclass(self.link, Correlation):
            return np.asarray(rho - rho.clip(-1, 1))
        return np.asarray(rho - rho.clip(self.rho[:, 0], self.rho[:, -1]))

    def exactly(self, rho: Array) -> Array:
        """Return ζ for (…, kinds). Where the means allow no such correlation, it is the link's bound."""
        self.reach(rho)
        if issubclass(self.link, Correlation):
            return self(rho)
        beyond = [rho < self.rho[:, 0], rho > self.rho[:, -1]]
        at_end = [self.ends[0] == 0, self.ends[1] == len(PIECES) - 1]
        return np.select(beyond, np.where(at_end, self.link.bounds, np.nan), self(rho))

    def reach(self, rho: Array) -> bool:
        """Extend the table to hold some correlations, (…, kinds), as far as it can. Say whether it grew."""
        if issubclass(self.link, Correlation):
            return False
        before = len(self.zeta)
        while (rho < self.rho[:, :1].T).any() and self._add(above=False):
            pass
        while (rho > self.rho[:, -1:].T).any() and self._add(above=True):
            pass
        return len(self.zeta) > before

    def _add(self, above: bool) -> bool:
        """Add a piece at one end, if there is one and its pairs can be summed."""
        piece = self.ends[1] if above else self.ends[0] - 1
        if not 0 <= piece < len(PIECES) - 1:
            return False

        def zeta(places: Array) -> Array:
            line = np.interp(places, [-1, 1], PIECES[piece : piece + 2])
            return line if self.link.unbounded else np.tanh(line / 2)

        nodes, lines = chebyshev.chebpts2(NODES), np.linspace(-1, 1, LINES)
        values = np.array([average_correlations(self.fit, np.full(self.kinds, one)) for one in zeta(nodes)])
        if np.isnan(values).any():
            return False
        rho = chebyshev.chebval(lines, chebyshev.chebfit(nodes, values, NODES - 1))
        order = slice(None, None, 1 if above else -1)
        self.zeta = np.concatenate([self.zeta, zeta(lines)][order])
        self.rho = np.maximum.accumulate(np.hstack([self.rho, rho][order]), axis=1)  # it is flat at the far ends
        self.ends[above] = piece + above
        rises = np.diff(self.rho, prepend=-np.inf) > FLAT
        self.splines = [
            scipy.interpolate.CubicSpline(own[up], self.zeta[up]) for own, up in zip(self.rho, rises, strict=True)
        ]
        return True
