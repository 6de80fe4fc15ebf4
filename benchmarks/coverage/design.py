"""What a study of coverage is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Target:
    """A true value, and the line of a result's table whose interval should hold it."""

    value: float
    line: str  # "mean:arm" or "association:Intercept"; or a kind of pair, for its intracluster correlation


@dataclass(frozen=True)
class Design:
    """A way to draw a study, and the analyses to try on it.

    The draws use no code of orth's, so that a fault in it cannot cancel itself.
    """

    name: str  # on the command line
    title: str  # in the plot
    draw: Callable[[np.random.Generator, int], pd.DataFrame]  # a study with this many clusters
    config: dict[str, Any]
    analyses: dict[str, dict[str, Any]]  # by label, the keys to change, such as {"inference.small_sample": True}
    targets: dict[str, Target]  # by label
    clusters: tuple[int, ...] = (10, 20, 40)
