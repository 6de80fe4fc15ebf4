"""The table of estimates."""

import numpy as np
import pandas as pd

from orthcli.design.design import Design
from orthcli.inference.estimand import Estimand
from orthcli.inference.estimates import Estimates


def coefficient_table(estimates: Estimates) -> pd.DataFrame:
    """Return one line for each parameter, with the columns of coefficients.csv."""
    parameters = estimates.design.parameters
    lines = estimates.lines(Estimand.linear(np.eye(len(parameters)), estimates.display_scale), tested=True)
    model_variance = np.where(estimates.has_model_error & ~estimates.lacks_error, np.diag(estimates.model), np.nan)
    blocks = [parameter.block for parameter in parameters]
    columns = {
        "block": blocks,
        "term": [parameter.name for parameter in parameters],
        **lines.columns("estimate", "std_error"),
        "std_error_model": np.sqrt(model_variance) * estimates.shown_slopes,
        **lines.columns("statistic", "df", "p_value", "conf"),
        **lines.ratio_columns(np.isin(blocks, list(estimates.design.ratio_names))),
        "label": [parameter.label for parameter in parameters],
    }
    return pd.DataFrame(columns if lines.fmi is None else columns | lines.columns("fmi"))


def covariance_table(estimates: Estimates) -> pd.DataFrame:
    """Return the covariance of the parameters as they are shown, with NaN for one that has no standard error."""
    labels = [f"{parameter.block}:{parameter.name}" for parameter in estimates.design.parameters]
    slopes = np.where(estimates.lacks_error, np.nan, estimates.shown_slopes)
    return pd.DataFrame(estimates.covariance * np.outer(slopes, slopes), pd.Index(labels, name="parameter"), labels)


def with_scales(table: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Add the link, the ratio and the level that give coefficients their meaning beside another model's."""
    return table.assign(
        link=table.block.map(design.link_names),
        ratio_name=[design.ratio_names.get(block, "") for block in table.block],
        level=design.spec.config.inference.level,
    )
