"""orth compare."""

from functools import partial
from typing import Annotated

import typer

from orthcli.cli.run import ConfigPath, DataPath, Run


def compare(
    run: Run,
    config: ConfigPath,
    data: DataPath,
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=A,B", help="Such as lambda=0,moment. Repeat it to cross keys.")
    ],
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Draw nothing.")] = False,
) -> int:
    """Fit one model under several λ modes, methods or structures, side by side."""
    from orthcli.output.store.record import run_record
    from orthcli.output.tables import studies
    from orthcli.studies import compare as study

    with run.replacing(config, data):
        found = study.compare(run.document(config), data, vary, run.resources)
    table = found.table
    fitted = table[table.status == "ok"]
    plots = {}
    if not no_plots:
        from orthcli.output.plots.estimates import forest
        from orthcli.output.plots.rendering import render
        from orthcli.output.wording import percent

        interval = f"{percent(fitted.level.iloc[0])} interval" if fitted.level.nunique() == 1 else "intervals"
        is_baseline = fitted.term.str.match(r"Intercept($|\[)") & (fitted.block != "association")
        plots = render({"forest": partial(forest, fitted.assign(interval=interval, is_baseline=is_baseline))})
    record = run_record("compare", variants=list(table.variant.unique()), warnings=found.warnings)
    run.save("compare", record, {"compare": table} | found.asked, plots)
    run.tell(found.notes, found.warnings)
    run.show(lambda: studies.comparison(table), table, {"compare": record, "coefficients": table} | found.asked)
    return int(len(fitted) < len(table))
