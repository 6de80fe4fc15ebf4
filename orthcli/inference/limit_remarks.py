"""What a reader must be told of a table's limits: which are cut at a bound, and which were not found."""

import numpy as np
import pandas as pd

from orthcli.caveats import Caveat
from orthcli.errors import listing, quoted
from orthcli.inference.estimates import Estimates

EXPLAINED = {"score-limit-not-found", "profile-limit-not-found", "estimate-out-of-bounds"}
BOUNDS = (-1.0, 0.0, 1.0)  # of a correlation, a risk, a scale and the log of a risk. Only a cut puts a limit on one


def cut_note(table: pd.DataFrame, names: pd.Series | None = None) -> list[str]:
    """Say which intervals end on a bound, or never. Under its own table, it needs no `names` for the lines."""
    limits = table[["conf_low", "conf_high"]].to_numpy(float)
    is_cut = np.isin(limits, BOUNDS) & (limits[:, :1] != limits[:, 1:])
    endless = ["An infinite limit means that the data set no bound on that side."] if np.isinf(limits).any() else []
    if not is_cut.any():
        return endless
    whose = "" if names is None else f", as for {quoted(names[is_cut.any(axis=1)].unique())}"
    ends = listing((f"{end + 0.0:g}" for end in np.unique(limits[is_cut])), last="or")
    return [
        f"Where a limit is {ends}{whose}, the interval was cut at the bound of what is possible. Treat it as rough.",
        *endless,
    ]


def empty_limit_warnings(table: pd.DataFrame, names: pd.Series, estimates: Estimates) -> list[Caveat]:
    """Name the lines that lack a limit, unless the fit's own warnings or a missing standard error account for it."""
    lacking = table.estimate.notna() & (table.conf_low.isna() | table.conf_high.isna())
    told = {warning.code for warning in estimates.warnings} & EXPLAINED
    if told or estimates.lacks_error.any() or not lacking.any():
        return []
    sentence = "A limit of the interval for {names:quoted} was not found, and is left empty."
    return [Caveat("limit-not-found", sentence, names=names[lacking].unique().tolist())]
