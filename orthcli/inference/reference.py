"""The normal or t distribution that estimates are referred to."""

from dataclasses import dataclass

import numpy as np
from scipy import special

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
        return float(-special.ndtri(tail) if np.isinf(self.df) else -special.stdtrit(self.df, tail))

    def p_value(self, statistic: Array) -> Array:
        """Two-sided."""
        return 2 * (
            special.ndtr(-np.abs(statistic)) if np.isinf(self.df) else special.stdtr(self.df, -np.abs(statistic))
        )

    def joint_p_value(self, chi_square: float, rank: int) -> float:
        """From χ², or from F = χ²/rank."""
        return float(
            special.chdtrc(rank, chi_square) if np.isinf(self.df) else special.fdtrc(rank, self.df, chi_square / rank)
        )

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
                f"{design.spec.place('inference.df')} is clusters, but {counted(design.census.clusters, 'cluster')} leave "
                f"no degrees of freedom for the {block}'s {counted(len(names), 'parameter')}. Use fewer terms, or give a number."
            )
        found[block] = Reference(df, inference.level)
    return found
