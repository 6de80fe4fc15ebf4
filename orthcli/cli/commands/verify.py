"""orth verify."""

from pathlib import Path
from typing import Annotated

import typer

from orthcli.cli.run import Run
from orthcli.errors import InputError
from orthcli.output.tables.printed import PrintedTable


def verify(
    run: Run,
    directory: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="Default: the output directory.")] = None,
    data: Annotated[str | None, typer.Option(metavar="FILE", help="The fit's data, if it moved.")] = None,
    tolerance: Annotated[float, typer.Option(min=0, help="The relative difference that counts as none.")] = 1e-6,
) -> int:
    """Refit what a directory records, and fail if the data, the config or the numbers have changed."""
    import pandas as pd

    from orthcli.output.store import verify as verification
    from orthcli.output.store.record import StoredFit

    if run.settings:
        raise InputError("orth verify repeats the recorded model, so it takes no --set. Use `orth compare` to vary it.")
    findings = verification.verify(StoredFit.open(directory or run.out), data, tolerance, run.resources)
    table = pd.DataFrame(findings)
    holds = not (table.status == "changed").any()
    title = "The stored results hold" if holds else "The stored results no longer hold"
    run.show(
        lambda: [PrintedTable(title, ["Part", "Status", "Detail"], table.to_numpy().tolist(), 3)],
        table,
        {"holds": holds, "findings": table},
    )
    return int(not holds)
