"""The table of estimates."""

import numpy as np
import pandas as pd

from orthcli.config.schema import Config
from orthcli.design.design import Design
from orthcli.inference.reference import Reference
from orthcli.inference.uncertainty import Uncertainty


def ratio_names(config: Config) -> dict[str, str]:
    """What exp(estimate) is, for the blocks where it is anything."""
    by_family = {"binomial": "risk ratio", "poisson": "rate ratio"}.get(config.mean.family, "ratio of means")
    names = {
        "mean": {"logit": "odds ratio", "cloglog": "hazard ratio", "log": by_family}.get(str(config.mean.link)),
        "association": "odds ratio" if config.association.link == "log-odds-ratio" else None,
        "scale": "ratio of scales" if config.scale and config.scale.link == "log" else None,
    }
    return {block: name for block, name in names.items() if name}


def coefficient_table(
    design: Design, uncertainty: Uncertainty, references: dict[str, Reference], model_based_association: bool
) -> pd.DataFrame:
    blocks, terms = (np.array(part) for part in zip(*design.labels, strict=True))
    estimate, free = uncertainty.values, ~uncertainty.on_boundary
    has_model = free & ((blocks == "mean") | model_based_association) & (np.diag(uncertainty.model) > 0)
    std_error = np.sqrt(np.where(free, np.diag(uncertainty.chosen), np.nan))
    df, p_value, low, high = np.empty((4, len(estimate)))
    for block, reference in references.items():
        own = blocks == block
        df[own], p_value[own] = reference.df, reference.p_value(estimate[own] / std_error[own])
        low[own], high[own] = reference.interval(estimate[own], std_error[own])
    with np.errstate(over="ignore"):
        ratios = np.exp(np.where(np.isin(blocks, list(ratio_names(design.spec.config))), [estimate, low, high], np.nan))
    return pd.DataFrame(
        {
            "block": blocks,
            "term": terms,
            "estimate": estimate,
            "std_error": std_error,
            "std_error_model": np.sqrt(np.where(has_model, np.diag(uncertainty.model), np.nan)),
            "statistic": estimate / std_error,
            "df": df,
            "p_value": p_value,
            "conf_low": low,
            "conf_high": high,
            **dict(zip(("ratio", "ratio_low", "ratio_high"), ratios, strict=True)),
        }
    )


def with_scales(table: pd.DataFrame, config: Config) -> pd.DataFrame:
    """The coefficients with the link, ratio and level that give them meaning beside another model's."""
    links = {
        "mean": config.mean.link,
        "association": config.association.link,
        "scale": config.scale and config.scale.link,
    }
    ratios = [ratio_names(config).get(block, "") for block in table.block]
    return table.assign(link=table.block.map(links), ratio_name=ratios, level=config.inference.level)
