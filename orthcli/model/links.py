"""Association links: from a pair's ζ and its two means to the joint distribution of its outcomes.

With means a and b, a pair's 2×2 table is the table of independence plus or minus the covariance δ − ab.
A link gives that covariance and its derivatives. To add one, write a subclass and decorate it with `LINKS.add`.

δ is the probability that both outcomes are 1. ā is 1 − a, which the code calls `not_a`. `by_x` is a derivative in x.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import scipy  # scipy.special loads on first use

from orthcli.arrays import Array
from orthcli.lazy import lazy
from orthcli.model.bivariate_normal import density_integral
from orthcli.model.registry import Registry

Cells = tuple[Array, Array, Array, Array]


class PairDistribution(ABC):
    """The joint distribution of the two binary outcomes of each pair. Every array is (pairs,)."""

    name: ClassVar[str]  # in the config
    title: ClassVar[str]  # what ζ is, in words
    measure: ClassVar[str]  # what `as_measure` makes of ζ
    ratio: ClassVar[str | None] = None  # what exp(α) is, if anything
    latent: ClassVar[str] = ""  # what ζ is a correlation of, where it could be taken for that of the outcomes
    bounds: ClassVar[tuple[float, float]] = (-np.inf, np.inf)  # of ζ, at which its limits are cut
    bounded_by_means: ClassVar[bool] = True  # some ζ give a negative cell
    unbounded: ClassVar[bool] = False  # ζ can run off to infinity
    flat_near_bounds: ClassVar[bool] = False  # a cell vanishes at ζ's own bounds, and all but does well within them
    orthogonal: ClassVar[bool] = False  # ∂δ/∂a and ∂δ/∂b are ORTH's own c_j and c_k, so that L₂₁ = 0
    has_region: ClassVar[bool] = False  # α must be held within limits, which only the frailty methods do
    for_levels: ClassVar[bool] = False  # it gives valid tables for ordinal outcomes too

    extreme = False  # some cell is so small that forming it from the covariance would lose its digits

    def __init__(self, zeta: Array, a: Array, b: Array, not_a: Array, not_b: Array) -> None:
        self.zeta = zeta
        self.a, self.not_a = a, not_a
        self.b, self.not_b = b, not_b
        self.independent = a * b, a * not_b, not_a * b, not_a * not_b  # p₁₁, p₁₀, p₀₁ and p₀₀ under independence
        self.cov = self.covariance()

    @staticmethod
    def as_measure(zeta: Array) -> Array:
        """Turn ζ into the measure that is reported for a kind of pair."""
        return zeta

    @abstractmethod
    def covariance(self) -> Array:
        """Return δ − ab."""

    @abstractmethod
    def by_zeta(self) -> Array:
        """Return ∂cov/∂ζ, which is also ∂δ/∂ζ."""

    @abstractmethod
    def by_means(self) -> tuple[Array, Array]:
        """Return ∂cov/∂a and ∂cov/∂b."""

    def curvature(self) -> tuple[Array, Array, Array]:
        """Return ∂²δ/∂a², ∂²δ/∂a∂b and ∂²δ/∂b². A link without its own formulas gets central differences."""
        step_a = 1e-4 * self.a * self.not_a
        step_b = 1e-4 * self.b * self.not_b

        def slopes(da: Array | float, db: Array | float) -> Array:
            return np.array(
                type(self)(self.zeta, self.a + da, self.b + db, self.not_a - da, self.not_b - db).by_means()
            )

        along_a = (slopes(step_a, 0) - slopes(-step_a, 0)) / (2 * step_a)
        along_b = (slopes(0, step_b) - slopes(0, -step_b)) / (2 * step_b)
        return along_a[0], along_a[1] + 1, along_b[1]

    def make_cells(self) -> Cells:
        """Form the four cells. A link overrides this where subtraction would lose a small cell."""
        p11, p10, p01, p00 = self.independent
        return p11 + self.cov, p10 - self.cov, p01 - self.cov, p00 + self.cov

    @lazy
    def cells(self) -> Cells:
        """p₁₁, p₁₀, p₀₁ and p₀₀."""
        return self.make_cells()

    def impossible(self) -> Array:
        """Mark the pairs with a cell that is not positive."""
        p11, p10, p01, p00 = self.cells
        return ~(np.minimum(np.minimum(p11, p10), np.minimum(p01, p00)) > 0)

    def product_variance(self) -> Array:
        """Return the variance of (y_j − a)(y_k − b)."""
        skewness = (self.not_a - self.a) * (self.not_b - self.b)
        return self.independent[0] * self.independent[3] + self.cov * (skewness - self.cov)

    @lazy
    def orthogonal_variance(self) -> Array:
        """v, the variance of what is left of y_j·y_k after its regression on y_j and y_k."""
        p11, p10, p01, p00 = self.cells
        return 1 / (1 / p11 + 1 / p10 + 1 / p01 + 1 / p00)

    def regression(self) -> tuple[Array, Array]:
        """Return the coefficients of that regression, less b and a: c_j − b and c_k − a."""
        _, p10, p01, p00 = self.cells
        v = self.orthogonal_variance
        return v * (1 / p10 + 1 / p00) - self.b, v * (1 / p01 + 1 / p00) - self.a


LINKS: Registry[type[PairDistribution]] = Registry()


@LINKS.add
class LogOddsRatio(PairDistribution):
    """ζ = log ψ. The covariance c solves the quadratic (ab + c)(āb̄ + c) = ψ(ab̄ − c)(āb − c)."""

    name = "log-odds-ratio"
    title = "log odds ratio"
    measure = "odds ratio"
    ratio = "odds ratio"
    bounded_by_means = False
    unbounded = True
    orthogonal = True
    for_levels = True

    MODERATE = 6  # below this |ζ|, plain subtraction costs at most three digits

    @staticmethod
    def as_measure(zeta: Array) -> Array:
        """Return the odds ratio ψ = exp(ζ)."""
        return np.exp(zeta)

    def covariance(self) -> Array:
        """Return the quadratic's root, in the form that has no cancellation at ψ = 1."""
        p11, p10, p01, p00 = self.independent
        self.extreme = self.zeta.size > 0 and max(self.zeta.max(), -self.zeta.min()) > self.MODERATE
        psi = np.exp(self.zeta)
        excess = psi - 1
        linear = 1 + excess * (p10 + p01)
        discriminant = 2 * linear - 1 + (excess * (p10 - p01)) ** 2
        if self.extreme:  # far below ψ = 1, these forms are the sums of positive terms
            linear = p11 + p00 + psi * (p10 + p01)
            below = psi**2 - 2 * psi * excess * (p11 + p00) + (excess * (p11 - p00)) ** 2
            discriminant = np.where(excess > 0, discriminant, below)
        self.root = np.sqrt(discriminant)
        return 2 * excess * p11 * p00 / (linear + self.root)

    def make_cells(self) -> Cells:
        """Form the four cells, keeping the digits of the small ones when |ζ| is large."""
        p11, p10, p01, p00 = super().make_cells()
        if not self.extreme:
            return p11, p10, p01, p00
        # The two cells that shrink are found from their product and their difference.
        psi = np.exp(self.zeta)
        above = self.zeta > 0
        q10, q01 = _from_product(p11 * p00 / psi, self.independent[1] - self.independent[2])
        q11, q00 = _from_product(p10 * p01 * psi, self.independent[0] - self.independent[3])
        return (
            np.where(above, p11, q11),
            np.where(above, q10, p10),
            np.where(above, q01, p01),
            np.where(above, p00, q00),
        )

    def impossible(self) -> Array:
        """Mark no pair: every odds ratio gives positive cells."""
        return np.zeros(1, bool)

    @lazy
    def orthogonal_variance(self) -> Array:
        """v, which here is p₁₁·p₀₀ over the root of the quadratic's discriminant."""
        if self.extreme:
            return self.cells[0] * self.cells[3] / self.root
        return (self.independent[0] + self.cov) * (self.independent[3] + self.cov) / self.root

    def by_zeta(self) -> Array:
        """Return ∂δ/∂ζ, which under this link is v."""
        return self.orthogonal_variance

    def by_means(self) -> tuple[Array, Array]:
        """Return c_j − b and c_k − a. Because these are ORTH's own coefficients, L₂₁ = 0."""
        return self.regression()

    def curvature(self) -> tuple[Array, Array, Array]:
        """Differentiate log p₁₁ − log p₁₀ − log p₀₁ + log p₀₀ = ζ twice."""
        v = self.orthogonal_variance
        r11, r10, r01, r00 = (1 / cell for cell in self.cells)
        by_a = v * (r10 + r00)
        by_b = v * (r01 + r00)
        # Each cell's slope over the cell itself.
        a11, a10, a01, a00 = by_a * r11, (1 - by_a) * r10, -by_a * r01, (by_a - 1) * r00
        b11, b10, b01, b00 = by_b * r11, -by_b * r10, (1 - by_b) * r01, (by_b - 1) * r00
        return (
            v * (a11 * a11 - a10 * a10 - a01 * a01 + a00 * a00),
            v * (a11 * b11 - a10 * b10 - a01 * b01 + a00 * b00),
            v * (b11 * b11 - b10 * b10 - b01 * b01 + b00 * b00),
        )


def _from_product(product: Array, difference: Array) -> tuple[Array, Array]:
    """The two positive numbers that have this product and this difference."""
    larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * np.abs(product))) / 2
    smaller = product / larger
    return np.where(difference > 0, larger, smaller), np.where(difference > 0, smaller, larger)


@LINKS.add
class Correlation(PairDistribution):
    """ζ is the correlation ρ. It and its subclasses need no 2×2 table, so they serve counts and measurements too."""

    name = "correlation"
    title = "correlation"
    measure = "correlation"
    bounds = (-1.0, 1.0)

    @staticmethod
    def from_measure(rho: Array) -> Array:
        """Return the ζ of a correlation."""
        return rho

    @staticmethod
    def correlation_slope(zeta: Array) -> Array | float:
        """Return ∂ρ/∂ζ, where ρ is `as_measure`."""
        return 1.0

    def covariance(self) -> Array:
        """Return ρ·s, with s = √(a(1 − a)b(1 − b))."""
        self.s = np.sqrt(self.independent[0] * self.independent[3])
        return self.as_measure(self.zeta) * self.s

    def by_zeta(self) -> Array:
        """Return s·∂ρ/∂ζ."""
        return self.correlation_slope(self.zeta) * self.s

    def by_means(self) -> tuple[Array, Array]:
        """Return cov·(1 − 2a)/(2a(1 − a)), and the same in b."""
        return self.cov * (1 / self.a - 1 / self.not_a) / 2, self.cov * (1 / self.b - 1 / self.not_b) / 2

    def curvature(self) -> tuple[Array, Array, Array]:
        """Return the second derivatives of δ = ab + ρ·s in the two means."""
        mixed = 1 + self.cov * (1 / self.a - 1 / self.not_a) * (1 / self.b - 1 / self.not_b) / 4
        return -self.cov / (2 * self.a * self.not_a) ** 2, mixed, -self.cov / (2 * self.b * self.not_b) ** 2


@LINKS.add
class FisherZ(Correlation):
    """ζ = atanh ρ."""

    name = "fisher-z"
    title = "Fisher's z of the correlation"
    bounds = (-np.inf, np.inf)
    unbounded = True

    @staticmethod
    def as_measure(zeta: Array) -> Array:
        """Return ρ = tanh ζ."""
        return np.tanh(zeta)

    @staticmethod
    def from_measure(rho: Array) -> Array:
        """Return ζ = atanh ρ."""
        return np.arctanh(rho)

    @staticmethod
    def correlation_slope(zeta: Array) -> Array | float:
        """Return ∂ρ/∂ζ = 1/cosh² ζ."""
        return 1 / np.cosh(zeta) ** 2


@LINKS.add
class Kappa(PairDistribution):
    """ζ is Cohen's kappa: cov = ζ·(ab̄ + āb)/2."""

    name = "kappa"
    title = "kappa"
    measure = "kappa"
    bounds = (-1.0, 1.0)

    def covariance(self) -> Array:
        """Return ζ times half the probability of disagreeing under independence."""
        return self.zeta * self.by_zeta()

    def by_zeta(self) -> Array:
        """Return (a(1 − b) + b(1 − a))/2."""
        return (self.independent[1] + self.independent[2]) / 2

    def by_means(self) -> tuple[Array, Array]:
        """Return ζ(1 − 2b)/2 and ζ(1 − 2a)/2."""
        return self.zeta * (self.not_b - self.b) / 2, self.zeta * (self.not_a - self.a) / 2

    def curvature(self) -> tuple[Array, Array, Array]:
        """Return 0, 1 − ζ and 0, since δ is linear in each mean."""
        return np.zeros_like(self.cov), 1 - self.zeta, np.zeros_like(self.cov)


@LINKS.add
class Tetrachoric(PairDistribution):
    """ζ is the correlation of two normal liabilities: δ = Φ₂(h, k; ζ), at the thresholds h = Φ⁻¹(a) and k = Φ⁻¹(b)."""

    name = "tetrachoric"
    title = measure = "tetrachoric correlation"
    latent = "normal liabilities"
    bounds = (-1.0, 1.0)
    flat_near_bounds = True

    extreme = True

    def covariance(self) -> Array:
        """Return the integral of the density φ₂ from 0 to ζ. It is NaN past ±1."""
        self.h, self.k = _threshold(self.a, self.not_a), _threshold(self.b, self.not_b)
        self.sign = np.where(self.zeta < 0, -1.0, 1.0)  # a negative ζ is a positive one with the second row reversed
        return self.sign * density_integral(self.h, self.sign * self.k, 0.0, np.abs(self.zeta))

    def make_cells(self) -> Cells:
        """Form the four cells. One that subtraction would lose is its value at ζ = ±1, plus the integral from there."""
        cells = np.array(super().make_cells())
        independent = np.array(self.independent)
        lost = (cells < independent / 100).any(axis=0)
        h, k, sign, zeta = (np.broadcast_to(x, lost.shape)[lost] for x in (self.h, self.k, self.sign, self.zeta))
        p11, p10, p01, p00 = independent[:, lost]
        at_the_end = np.maximum([p11 - p00, p10 - p01, p01 - p10, p00 - p11], 0)
        shrinks = np.array([sign < 0, sign > 0, sign > 0, sign < 0])
        small = at_the_end + density_integral(h, sign * k, np.abs(zeta), 1.0)
        cells[:, lost] = np.where(shrinks, small, cells[:, lost])
        return cells[0], cells[1], cells[2], cells[3]

    @lazy
    def _given(self) -> tuple[Array, Array, Array]:
        """√(1 − ζ²), and each threshold in standard units when the other liability is at its own: k's, then h's."""
        s = np.sqrt((1 - self.zeta) * (1 + self.zeta))
        return s, (self.k - self.zeta * self.h) / s, (self.h - self.zeta * self.k) / s

    def by_zeta(self) -> Array:
        """Return the density φ₂(h, k; ζ)."""
        s, k_given_h, _ = self._given
        return np.exp(-(self.h**2 + k_given_h**2) / 2) / (2 * np.pi * s)

    def by_means(self) -> tuple[Array, Array]:
        """Return Φ((k − ζh)/√(1 − ζ²)) − b, and the same in a."""
        _, k_given_h, h_given_k = self._given
        return scipy.special.ndtr(k_given_h) - self.b, scipy.special.ndtr(h_given_k) - self.a

    def regression(self) -> tuple[Array, Array]:
        """Return c_j − b and c_k − a. Where a cell all but vanishes, each c is exactly the 0 or 1 of `by_means`."""
        r11, r10, r01, r00 = (1 / cell for cell in self.cells)
        return 1 / (1 + (r11 + r01) / (r10 + r00)) - self.b, 1 / (1 + (r11 + r10) / (r01 + r00)) - self.a

    def curvature(self) -> tuple[Array, Array, Array]:
        """Return φ₂ times −ζ/φ(h)², 1/(φ(h)φ(k)) and −ζ/φ(k)²."""
        at_h, at_k = (np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) for x in (self.h, self.k))
        density = self.by_zeta()
        return -self.zeta * density / at_h**2, density / (at_h * at_k), -self.zeta * density / at_k**2


def _threshold(mean: Array, rest: Array) -> Array:
    """Φ⁻¹(mean), from the smaller tail."""
    return np.copysign(scipy.special.ndtri(np.minimum(mean, rest)), mean - rest)


@LINKS.add
class FrailtyCorrelation(PairDistribution):
    """ζ is the correlation of two exponential frailties: δ = ab/(1 − ζāb̄)."""

    name = "frailty"
    title = "correlation of the frailties"
    measure = "frailty correlation"
    bounds = (0.0, 1.0)
    has_region = True
    for_levels = True

    extreme = True  # near ζ = 1, with small means

    def covariance(self) -> Array:
        """Return ζ·ab·āb̄/d, with d = 1 − ζāb̄."""
        self.divisor = 1 - self.zeta + self.zeta * (self.a + self.independent[2])
        return self.zeta * self.independent[0] * self.independent[3] / self.divisor

    def _one_less(self, mean: Array) -> Array:
        """1 − ζ(1 − mean), without cancellation at ζ = 1."""
        return 1 - self.zeta + self.zeta * mean

    def make_cells(self) -> Cells:
        """Form the cells without subtraction: p₁₁ = ab/d, and p₁₀ = ab̄(1 − ζā)/d."""
        p11, p10, p01, p00 = self.independent
        p10 = p10 * self._one_less(self.a) / self.divisor
        p01 = p01 * self._one_less(self.b) / self.divisor
        return p11 / self.divisor, p10, p01, p00 + self.cov

    def by_zeta(self) -> Array:
        """Return ab·āb̄/d²."""
        return self.independent[0] * self.independent[3] / self.divisor**2

    def by_means(self) -> tuple[Array, Array]:
        """Return b·((1 − ζb̄)/d² − 1), and the same in a."""
        square = self.divisor**2
        return self.b * (self._one_less(self.b) / square - 1), self.a * (self._one_less(self.a) / square - 1)
