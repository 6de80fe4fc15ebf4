"""The normal or t distribution that estimates are referred to."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import scipy  # scipy.special loads on first use, which the commonest fit avoids

from orthcli.arrays import Array
from orthcli.design.design import Design
from orthcli.errors import InputError, counted


@dataclass(frozen=True)
class Reference:
    df: float  # infinite for the normal
    level: float

    @property
    def critical(self) -> float:
        tail = (1 - self.level) / 2
        return float(-NormalDist().inv_cdf(tail) if np.isinf(self.df) else -scipy.special.stdtrit(self.df, tail))

    def p_value(self, statistic: Array) -> Array:
        """Two-sided."""
        if np.isinf(self.df):
            return np.reshape([math.erfc(abs(z) / math.sqrt(2)) for z in np.ravel(statistic)], np.shape(statistic))[()]
        return 2 * scipy.special.stdtr(self.df, -np.abs(statistic))

    def joint_p_value(self, chi_square: float, rank: int) -> float:
        """From χ², or from F = χ²/rank."""
        if rank == 1:
            return float(self.p_value(np.sqrt(chi_square)))
        if np.isinf(self.df):
            return float(scipy.special.chdtrc(rank, chi_square))
        return float(scipy.special.fdtrc(rank, self.df, chi_square / rank))

    def interval(self, estimate: Array, std_error: Array) -> tuple[Array, Array]:
        return estimate - self.critical * std_error, estimate + self.critical * std_error


def references(design: Design) -> dict[str, Reference]:
    """One for each block of parameters."""
    inference, found = design.spec.config.inference, {}
    for block, names in design.names.items():
        df = {"normal": np.inf, "clusters": design.census.clusters - len(names)}.get(str(inference.df))
        df = float(inference.df) if df is None else df
        if df <= 0:
            raise InputError(
                f"{design.spec.place('inference.df')} is clusters, but {counted(design.census.clusters, 'cluster')} "
                f"leave no degrees of freedom for the {block}'s {counted(len(names), 'parameter')}. Use fewer terms, "
                "or give a number."
            )
        found[block] = Reference(df, inference.level)
    return found
