"""Prentice's (1988) and Lipsitz's estimators: ORTH's equation with R = I, on plain products of the outcomes."""

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.caveats import Caveat
from orthcli.estimation.method import METHODS
from orthcli.estimation.methods.bounds import bounds_warnings
from orthcli.estimation.methods.orth.orth import PairResiduals
from orthcli.estimation.methods.orth.pair_scores import CentredProduct, RawProduct
from orthcli.execution.parts import Parts


class Products(PairResiduals):
    """A residual that needs no valid 2×2 table, so that a fitted correlation can pass its bounds."""

    def warnings(self, blocks: Parts[Block], theta: Array) -> list[Caveat]:
        """Warn of pairs whose fitted correlation is beyond what their means allow."""
        return bounds_warnings(self, blocks, theta)


@METHODS.add
class Prentice(Products):
    """Prentice's estimator, on centred products: Q = (y_j − a)(y_k − b) − cov."""

    name = "prentice"
    title = "Prentice's estimating equations"
    sources = ("prentice1988",)
    default_link = "correlation"
    takes_bias_correction = True
    binary_score = CentredProduct
    interpolates = True


@METHODS.add
class Lipsitz(Products):
    """Lipsitz's estimator, on raw products: Q = y_j·y_k − δ."""

    name = "lipsitz"
    title = "Lipsitz's estimating equations"
    sources = ("qaqish2012",)
    binary_score = RawProduct
