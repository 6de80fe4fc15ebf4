"""Second-order GEE: one equation Σ GᵀΣ⁻¹f = 0 for β and α together.

f stacks y − μ and the products (y_j − a)(y_k − b) less their covariances. The working models differ
in Σ, which needs third and fourth moments.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from orthcli import limits
from orthcli.arrays import Array
from orthcli.blocks.block import Block, Pairs
from orthcli.blocks.matrices import by_cluster, cluster_last, inverse_roots, inverses, symmetric
from orthcli.blocks.validity import Fault
from orthcli.errors import InputError
from orthcli.estimation.choices import Choices, Needs
from orthcli.estimation.contributions import Contributions
from orthcli.estimation.method import METHODS, Method
from orthcli.estimation.methods.gee2.zero_contrasts import joint_covariance
from orthcli.estimation.parameters import ParameterBlock, Role
from orthcli.model.families import Family
from orthcli.model.links import Correlation
from orthcli.model.means import Means
from orthcli.model.pair_pass import FittedPairs


@dataclass(frozen=True)
class Moments:
    """The columns (G, f), with the residual last, for the rows, the pairs and, if they count, the squares."""

    v: Array  # (clusters, n, n)
    rows: Array  # (size of θ + 1, rows)
    pairs: Array  # (size of θ + 1, pairs)
    pair_variance: Array  # (pairs,)
    squares: Array | None = None  # (size of θ + 1, rows)


@METHODS.add
class Gee2(Method):
    """GEE2, with the working Σ that `higher_moments` names."""

    name = "gee2"
    title = "second-order estimating equations (GEE2)"
    sources = ("prentice1991", "liang1992")
    keys: ClassVar[Mapping[str, Any]] = {"higher_moments": "zero-contrasts"}
    joint = True
    generalized_least_squares = False
    refit_cost = 30

    def parameter_blocks(self) -> list[ParameterBlock]:
        """Return β and α, and φ if the family has one."""
        dispersion = [ParameterBlock("dispersion", 1, Role.SCALE)] if self.model.mean.family.has_scale() else []
        return [*super().parameter_blocks(), *dispersion]

    def add_terms(self, block: Block, theta: Array, out: Contributions) -> None:
        """Write each cluster's score GᵀΣ⁻¹f, and L = GᵀΣ⁻¹G."""
        means = self.model.mean.means(block, theta[self.beta])
        pairs = block.all_pairs()
        strip = FittedPairs(pairs, means, self.model.link, *self.model.structure.at(pairs, theta[self.alpha]))
        moments = self._binary(strip, means) if means.family.binary else self._with_squares(strip, means, theta)
        rows = by_cluster(block, moments.rows)
        products = by_cluster(block, moments.pairs)
        precision = inverses(block, moments.v)
        working = self.model.options["higher_moments"]
        if working == "zero-contrasts":
            # Centring y_j·y_k is a linear change of f, which a full Σ undoes.
            sigma = joint_covariance(pairs, by_cluster(block, means.mu), moments.v)
            white = np.concatenate([rows, products], axis=-1) @ inverse_roots(block, sigma, Fault.MOMENTS).mT
            form = white @ white.mT
        elif working == "gaussian":
            form = rows @ precision @ rows.mT + _gaussian_form(pairs, moments, precision)
        else:
            form = rows @ precision @ rows.mT
            form += products / by_cluster(block, moments.pair_variance)[:, None] @ products.mT
            if moments.squares is not None:
                squares = by_cluster(block, moments.squares) / np.diagonal(moments.v, axis1=1, axis2=2)[:, None]
                form += squares @ squares.mT / 2
        out.score[:] = form[:, :-1, -1].T
        out.information[:] = out.of_clusters(cluster_last(form[:, :-1, :-1]))

    def _columns(self, by_mean: Array, residual: Array) -> Array:
        columns = np.zeros((self.parameters.size + 1, len(residual)))
        columns[self.beta] = by_mean
        columns[-1] = residual
        return columns

    def _binary(self, strip: FittedPairs, means: Means) -> Moments:
        pairs, distribution = strip.pairs, strip.distribution
        strip.require(~distribution.impossible())
        by_a, by_b = distribution.by_means()
        first, second = pairs.ends(means.gradient())
        residual = np.multiply(*pairs.ends(means.residual)) - distribution.cov
        products = self._columns(by_a * first + by_b * second, residual)
        products[self.alpha] = strip.z * distribution.by_zeta()
        rows = self._columns(means.gradient(), means.residual)
        v = symmetric(pairs, distribution.cov, means.variance)
        return Moments(v, rows, products, distribution.product_variance())

    def _with_squares(self, strip: FittedPairs, means: Means, theta: Array) -> Moments:
        """The moments of a count or a measurement, whose squares inform about φ."""
        pairs = strip.pairs
        link = self.model.link
        dispersion = self.parameters["dispersion"]
        assert issubclass(link, Correlation)
        phi = theta[dispersion]
        log_sd = means.log_sd_gradient()
        variance = phi * means.variance
        sd_product = phi * np.multiply(*pairs.ends(means.sd))
        cov = strip.correlation() * sd_product
        products = self._columns(cov * np.add(*pairs.ends(log_sd)), np.multiply(*pairs.ends(means.residual)) - cov)
        products[self.alpha] = strip.z * link.correlation_slope(strip.zeta) * sd_product
        products[dispersion] = cov / phi
        squares = self._columns(2 * variance * log_sd, means.residual**2 - variance)
        squares[dispersion] = means.variance
        rows = self._columns(means.gradient(), means.residual)
        return Moments(symmetric(pairs, cov, variance), rows, products, sd_product**2 + cov**2, squares)

    def options_in_words(self, summary: Mapping[str, Any]) -> str:
        """Name the working model of the higher moments."""
        return f"{self.model.options['higher_moments']} higher moments"

    @classmethod
    def takes_family(cls, family: type[Family]) -> bool:
        """Accept any outcome that is one number in each row."""
        return not family.categorical

    @classmethod
    def check_choices(cls, choices: Choices) -> None:
        """Also refuse, for counts and measurements, a link or moments that need a 2×2 table."""
        super().check_choices(choices)
        needs_tables = (
            not issubclass(choices.link, Correlation) or choices.options["higher_moments"] == "zero-contrasts"
        )
        if needs_tables and not choices.family.binary:
            raise InputError(
                f"{choices.place('method')} is gee2, whose odds ratios, kappa and zero-contrasts are for binary "
                f"outcomes. For family {choices.family.name}, set association.link: correlation and higher_moments: "
                "gaussian, or use method: gee."
            )

    @classmethod
    def needs(cls, choices: Choices, p: int, q: int) -> Needs:
        """Say that it holds an n×n matrix for each parameter, and under `zero-contrasts` an m×m one."""
        working = choices.options["higher_moments"]
        return Needs(
            matrices=p + q + 2,
            fourth_power=working == "zero-contrasts",
            collapses=False,
            most_rows=limits.GEE2_CLUSTER_ROWS[working],
            remedy="use method: orth or yan-fine",
        )


def _gaussian_form(pairs: Pairs, moments: Moments, precision: Array) -> Array:
    """xᵀcov(S)⁻¹y under normal fourth moments, which is ½·tr(PXPY) for P = V⁻¹: no m×m matrix is needed.

    Without the squares it is the least value of that over the diagonals of X and Y.
    """
    matrices = symmetric(pairs, moments.pairs, 0.0 if moments.squares is None else moments.squares)
    solved = precision[:, None] @ matrices @ precision[:, None]
    shape = (*matrices.shape[:2], -1)
    form = solved.reshape(shape) @ matrices.reshape(shape).mT
    if moments.squares is None:
        diagonals = np.diagonal(solved, axis1=2, axis2=3)
        form -= diagonals @ inverses(pairs.block, precision**2) @ diagonals.mT
    return form / 2
