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
    from orthcli.output import fit_tables as printed
    from orthcli.output.files import fit_tables

    parts = [setting.partition("=") for setting in at or []]
    values = {name.strip(): [value.strip() for value in text.split(",") if value.strip()] for name, _, text in parts}
    if len(values) < len(parts):
        raise InputError("--at names one column twice. List its values together, like --at age=7,10.")
    run.inputs += [Path(new)] if new else []
    result = fitted(run, config, data)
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
    record = recorded(run, result, "predict", predict={"new": new and Path(new).name, "at": values}, warnings=warnings)
    run.save("fit", record, fit_tables(result) | tables)
    tell(run, result, record)
    name, text = {
        Show.rows: ("predictions", lambda: printed.predictions(result, tables["predictions"])),
        Show.margins: ("margins", lambda: printed.margins(result, tables["margins"])),
        Show.pairs: ("associations", lambda: printed.associations(result)),
    }[show or (Show.margins if values else Show.rows)]
    run.show(text, tables[name], {"fit": record, **tables})
