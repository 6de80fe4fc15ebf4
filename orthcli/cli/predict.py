import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from orthcli.cli.fit import fitted, recorded, tell
from orthcli.cli.run import ConfigPath, DataPath, Run
from orthcli.errors import InputError, counted


class Show(StrEnum):
    rows = "rows"
    margins = "margins"
    pairs = "pairs"


def predict(
    run: Run,
    config: ConfigPath,
    data: DataPath,
    new: Annotated[
        str | None, typer.Option(metavar="FILE", help="Predict these rows, and not the fitted ones.")
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=A,B", help="Average with a column set to each value. Repeatable."),
    ] = None,
    show: Annotated[
        Show | None, typer.Option(help="The table to print. Default: margins with --at, or else rows.")
    ] = None,
) -> None:
    """Predict means, population-averaged means with their contrasts, and each kind of pair's association."""
    import numpy as np

    from orthcli.output import fit_tables as printed
    from orthcli.output.files import fit_tables

    parts = [setting.partition("=") for setting in at or []]
    texts = {name.strip(): text for name, _, text in parts}
    if len(texts) < len(parts):
        raise InputError("--at names one column twice. List its values together, like --at age=7,10.")
    run.inputs += [Path(new)] if new else []
    result = fitted(run, config, data)
    categories = [level for levels in result.design.text_levels.values() for level in levels]
    values = {name: _split(text, categories) for name, text in texts.items()}
    with run.replacing():
        tables = {
            "predictions": result.predict(new),
            "margins": result.margins(values),
            "associations": result.associations,
        }
    warnings = list(result.warnings)
    if blank := int(tables["predictions"]["mean"].isna().sum()):
        warnings.append(
            f"There is no prediction for {counted(blank, 'new row')}, for lack of a value that the model needs."
        )
    margins, mean = tables["margins"], result.config.mean
    means = np.append(tables["predictions"]["mean"], margins.estimate[margins.quantity == "mean"])
    if mean.family != "gaussian" and ((means < 0) | (means > (1 if mean.family == "binomial" else np.inf))).any():
        warnings.append(
            f"The {mean.link} link gives a mean that family {mean.family} cannot have, at values beyond the data. "
            f"Predict nearer to the data, or use link: {'logit' if mean.family == 'binomial' else 'log'}."
        )
    record = recorded(run, result, "predict", predict={"new": new and Path(new).name, "at": values}, warnings=warnings)
    run.save("fit", record, fit_tables(result) | tables)
    tell(run, result, record)
    name, text = {
        Show.rows: ("predictions", lambda: printed.predictions(result, tables["predictions"])),
        Show.margins: ("margins", lambda: printed.margins(result, tables["margins"])),
        Show.pairs: ("associations", lambda: printed.associations(result)),
    }[show or (Show.margins if values else Show.rows)]
    run.show(text, tables[name], {"fit": record, **tables})


def _split(text: str, categories: list[str]) -> list[str]:
    """At each comma, but for those inside a category's name."""
    whole = sorted((name for name in categories if "," in name and name in text), key=len, reverse=True)
    values = re.findall(rf"\s*({'|'.join([*map(re.escape, whole), '[^,]*'])})\s*(?:,|$)", text)
    return [value.strip() for value in values if value.strip()]
