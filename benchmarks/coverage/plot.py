"""The figure of coverage: a line for each design and target, and a panel for each number of clusters."""

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.coverage.design import Design


def draw(table: pd.DataFrame, parts: dict[str, list[Design]]) -> Figure:
    """Draw the lines of coverage.csv."""
    return Figure()
