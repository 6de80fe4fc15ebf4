"""orth efficiency."""

from typing import Annotated

import typer

from orthcli.cli.run import ConfigPath, Run
from orthcli.errors import InputError


def efficiency(
    run: Run,
    config: ConfigPath,
    data: Annotated[
        str | None, typer.Argument(metavar="[DATA]", help="The design, for a working correlation's efficiency.")
    ] = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Draw nothing.")] = False,
) -> None:
    """Compute the asymptotic efficiency of the association estimators; or, with DATA, of working correlations."""
    from orthcli.execution.threads import using_threads
    from orthcli.output.store.record import run_record
    from orthcli.output.tables import studies
    from orthcli.studies.estimator_efficiency import estimator_efficiency
    from orthcli.studies.working_efficiency import working_efficiency

    with run.replacing(config, data), using_threads(run.threads):
        document = run.document(config)
        if ("model" in document.content) != bool(data):
            raise InputError(
                "A config with model, parameters and working needs DATA, and one with mean, sizes and correlations "
                f"takes none. {'Remove' if data else 'Add'} the data file, or change {document.name}."
            )
        table = working_efficiency(document, data) if data else estimator_efficiency(document)
    plots = {}
    if not (data or no_plots):
        from orthcli.output.plots.efficiency import efficiency_plots
        from orthcli.output.plots.rendering import render

        plots = render(efficiency_plots(table))
    run.save("efficiency", run_record("efficiency"), {"efficiency": table}, plots)
    printed = studies.working_efficiency if data else studies.estimator_efficiency
    run.show(lambda: printed(table), table, {"efficiency": table})
