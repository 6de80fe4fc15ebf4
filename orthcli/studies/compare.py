"""One model under several settings, side by side."""

from __future__ import annotations

import re
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from orthcli import limits
from orthcli.config.document import Document, parse_setting
from orthcli.config.rules import MEAN_LINKS, variant
from orthcli.config.schema import Association, Config, Inference, Mean
from orthcli.data.read import Source, load
from orthcli.design.specification import Specification, specify
from orthcli.errors import EstimationError, InputError, OrthError
from orthcli.execution.jobs import Resources
from orthcli.execution.progress import track
from orthcli.studies.attempt import Attempt, attempt, long_table


def parse_vary(text: str) -> tuple[str, str, list[str]]:
    """`KEY=A,B` as the key typed, the key in full, and the values. Commas inside brackets do not separate."""
    typed, _, rest = (part.strip() for part in text.partition("="))
    values, depth = [""], 0
    for token in re.findall(r"""`[^`]*`|"[^"]*"|'[^']*'|.""", rest, re.DOTALL):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    values = list(dict.fromkeys(value.strip() for value in values))
    if not typed or not all(values):
        raise InputError(f'--vary "{text}" is not KEY=A,B. Write it like --vary lambda=0,moment.')
    sections: dict[str, Any] = {"mean": Mean, "association": Association, "inference": Inference}
    homes = [
        name for name, section in sections.items() if typed in section.model_fields and typed not in Config.model_fields
    ]
    if typed == "link":
        homes = ["mean" if any(values[0] in links for links in MEAN_LINKS.values()) else "association"]
    if len(homes) > 1:
        raise InputError(f"--vary {typed} could be either {homes[0]}.{typed} or {homes[1]}.{typed}. Write it in full.")
    return typed, f"{homes[0]}.{typed}" if homes else typed, values


def compare(
    document: Document, data: str, vary: list[str], resources: Resources
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The long table, the notes and the warnings."""
    axes = [parse_vary(text) for text in vary]
    combinations = list(product(*([(typed, key, value) for value in values] for typed, key, values in axes)))
    if len(combinations) > limits.VARIANTS:
        raise InputError(
            f"--vary makes {len(combinations):,} variants, and the limit is {limits.VARIANTS}. Use `orth batch`."
        )
    sources: dict[Any, Source] = {}

    def source(spec: Specification) -> Source:
        if spec.read_options not in sources:
            sources[spec.read_options] = load(data, spec.read_options)
        return sources[spec.read_options]

    names, attempts, outcomes = [], [], set()
    for settings in track(combinations, "Comparing", len(combinations)):
        names.append(", ".join(f"{typed}={value}" for typed, _, value in settings))
        try:
            changes = dict(parse_setting(f"{key}={value}", "--vary") for _, key, value in settings)
            spec = specify(variant(document, changes, "--vary"))
            attempts.append(attempt(spec, source(spec), resources))
            if not attempts[-1].exit_code:
                outcomes.add((spec.response.text, spec.config.mean.family))
        except OrthError as error:
            attempts.append(Attempt.failed(error))
    if all(one.exit_code for one in attempts):
        raise (InputError if attempts[0].exit_code == 2 else EstimationError)(
            f"Every variant failed. {names[0]}: {attempts[0].message}"
        )

    table = long_table([{"variant": name} for name in names], attempts)
    warnings = []
    for message in dict.fromkeys(one.message for one in attempts if one.message):
        own = [
            name + " failed" * bool(one.exit_code)
            for name, one in zip(names, attempts, strict=True)
            if one.message == message
        ]
        warnings.append(message if len(own) == len(names) else f"{'; '.join(own)}: {message}")
    table.insert(table.columns.get_loc("qic") + 1, "qic_common", _on_a_common_scale(table))
    fitted = table[table.status == "ok"]
    obstacles = {
        "use different rows, because of missing values": table.n_rows.nunique() > 1,
        "have different outcomes or families": len(outcomes) > 1,
        "have no single scale to share": fitted.qic_common.isna().any(),
    }
    if obstacle := next((why for why, holds in obstacles.items() if holds), None):
        table["qic_common"] = np.nan
        warnings.append(f"The variants {obstacle}, so their QIC cannot be compared.")
    return table, list(dict.fromkeys(note for one in attempts for note in one.notes)), warnings


def _on_a_common_scale(table: pd.DataFrame) -> pd.Series:
    """Each fit's QIC is over its own φ, which absorbs its lack of fit. All share the least φ, as in Mallows' Cp."""
    binary = table.event != ""
    return table.qic.where(binary, table.qic * table.scale / table.scale.min())
