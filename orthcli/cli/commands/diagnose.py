"""orth diagnose."""

from collections.abc import Iterator
from contextlib import nullcontext
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orthcli.cli.commands.fit import as_json, fit_summary, fitted, recorded, tell
from orthcli.cli.run import Run
from orthcli.errors import InputError, listing

if TYPE_CHECKING:
    from orthcli.output.plots.rendering import Painters
    from orthcli.result import Result


class Level(StrEnum):
    """What is deleted."""

    cluster = "cluster"
    observation = "observation"
    both = "both"


class CookCovariance(StrEnum):
    """The covariances that Cook's distances can use in place of the fit's own."""

    robust = "robust"
    model = "model"


def diagnose(
    run: Run,
    config: Annotated[
        str | None, typer.Argument(metavar="[CONFIG]", help="Without it, the output directory's fit.")
    ] = None,
    data: Annotated[str | None, typer.Argument(metavar="[DATA]", help="The data file.")] = None,
    level: Annotated[
        Level | None, typer.Option(help="What to delete. Default: both, or cluster for data on Dask.")
    ] = None,
    exact: Annotated[
        int, typer.Option(min=0, metavar="N", help="Refit without each of the N most influential clusters.")
    ] = 0,
    covariance: Annotated[
        CookCovariance | None, typer.Option(help="For Cook's distances. Default: the fit's own.")
    ] = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Draw nothing.")] = False,
    moved: Annotated[
        str | None, typer.Option("--data", metavar="FILE", help="The stored fit's data, if it moved.")
    ] = None,
) -> None:
    """Fit, and add deletion diagnostics, plots and report.html."""
    from orthcli.execution.threads import available_cores
    from orthcli.output.plots.rendering import Painters

    if (config is None) != (data is None) or (config and moved):
        raise InputError(
            "orth diagnose takes both CONFIG and DATA, or neither to diagnose the fit in the output directory."
        )
    options = {"level": level and level.value, "exact": exact, "covariance": covariance and covariance.value}
    with nullcontext() if no_plots else Painters(run.threads or available_cores()) as painters:
        result, inputs = (fitted(run, config, data), {}) if config and data else _stored(run, moved)
        _diagnose(run, result, inputs, options, painters)


def _diagnose(
    run: Run, result: "Result", inputs: dict[str, Any], options: dict[str, Any], painters: "Painters | None"
) -> None:
    from orthcli.output.plots.of_fit import drawings_of
    from orthcli.output.report.html import as_html
    from orthcli.output.report.of_fit import report_of
    from orthcli.output.store.record import diagnostic_tables, fit_tables
    from orthcli.output.tables.diagnostics import influence

    options["level"] = options["level"] or ("both" if result.design.blocks.is_local else "cluster")
    with run.replacing():
        diagnostics = result.diagnose(**options)
        tables = fit_tables(result) | diagnostic_tables(result, diagnostics)
    plots = painters.begin(drawings_of(result, diagnostics)) if painters else {}
    record = recorded(run, result, "diagnose", diagnose=options)
    record["warnings"] = result.warnings + diagnostics.warnings
    record["warning_codes"] = result.warning_codes + diagnostics.warning_codes
    record["inputs"] |= inputs

    def report() -> Iterator[bytes]:
        """Made when its turn comes to be written, so that the tables are written while the plots are drawn."""
        yield as_html(report_of(result, diagnostics, painters.pngs() if painters else {}, record))

    run.save("fit", record, tables, plots | {"report.html": report()})
    tell(run, result, record)
    run.show(lambda: fit_summary(result) + influence(diagnostics), result.coefficients, as_json(record, tables))


def _stored(run: Run, moved: str | None) -> "tuple[Result, dict[str, Any]]":
    """The directory's fit, repeated; and its record of the config file, which `verify` will want."""
    from orthcli.design.specification import specify
    from orthcli.fitting import fit_specified
    from orthcli.output.store.record import StoredFit
    from orthcli.output.store.verify import changed_inputs

    stored = StoredFit.open(run.out)
    result = fit_specified(specify(stored.document().overridden(run.settings or [])), stored.data(moved), run.resources)
    if changed := changed_inputs(stored, result):
        raise InputError(
            f"{listing(changed)} has changed since the fit in {run.out}, so these would not be that fit's diagnostics. "
            "Run `orth diagnose CONFIG DATA` to fit again."
        )
    if config := stored.record["inputs"].get("config"):
        config["overridden"] = sorted({*config.get("overridden", []), *result.design.spec.document.overridden_keys})
    return result, {"config": config} if config else {}
