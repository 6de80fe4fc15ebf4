"""orth predict."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from orthcli.cli.commands.fit import fitted, recorded, tell
from orthcli.cli.run import ConfigPath, DataPath, Run
from orthcli.errors import InputError


class Show(StrEnum):
    """The tables that can be printed."""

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
    from orthcli.output.store.record import fit_tables
    from orthcli.output.tables.predictions import associations, margins, predictions

    parts = [setting.partition("=") for setting in at or []]
    texts = {name.strip(): text for name, _, text in parts}
    if len(texts) < len(parts):
        raise InputError("--at names one column twice. List its values together, like --at age=7,10.")
    run.inputs += [Path(new)] if new else []
    result = fitted(run, config, data)
    categories = [level for levels in result.design.selected.text_levels.values() for level in levels]
    values = {name: _split(text, categories) for name, text in texts.items()}
    with run.replacing():
        tables = {
            "predictions": result.predict(new),
            "margins": result.margins(values),
            "associations": result.associations,
        }
        of_fit = fit_tables(result)
    record = recorded(run, result, "predict", predict={"new": new and Path(new).name, "at": values})
    run.save("fit", record, of_fit | tables)
    tell(run, result, record)
    name, text = {
        Show.rows: ("predictions", lambda: predictions(result, tables["predictions"])),
        Show.margins: ("margins", lambda: margins(result, tables["margins"])),
        Show.pairs: ("associations", lambda: associations(result)),
    }[show or (Show.margins if values else Show.rows)]
    run.show(text, tables[name], {"fit": record, **tables})


def _split(text: str, categories: list[str]) -> list[str]:
    """At each comma, but for those inside a category's name."""
    whole = sorted((name for name in categories if "," in name and name in text), key=len, reverse=True)
    values = re.findall(rf"\s*({'|'.join([*map(re.escape, whole), '[^,]*'])})\s*(?:,|$)", text)
    return [value.strip() for value in values if value.strip()]
