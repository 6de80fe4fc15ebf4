"""orth fit."""

from typing import TYPE_CHECKING, Any

from orthcli.cli.run import ConfigPath, DataPath, Format, Run
from orthcli.output.tables.printed import PrintedTable

if TYPE_CHECKING:
    from orthcli.result import Result


def fit(run: Run, config: ConfigPath, data: DataPath) -> None:
    """Fit the model, print its table, and write the output directory."""
    from orthcli.output.store.record import fit_tables

    result = fitted(run, config, data)
    with run.replacing():
        tables = fit_tables(result)
    record = recorded(run, result, "fit")
    run.save("fit", record, tables)
    tell(run, result, record)
    run.show(lambda: fit_summary(result), result.coefficients, as_json(record, tables))


def fitted(run: Run, config: str, data: str) -> "Result":
    """Fit the model that a command line names."""
    from orthcli.design.specification import specify
    from orthcli.fitting import fit_specified

    with run.replacing(config, data):
        return fit_specified(specify(run.document(config)), data, run.resources)


def recorded(run: Run, result: "Result", command: str, **entries: Any) -> dict[str, Any]:
    """Return the content of fit.json, and protect the fit's inputs from being replaced."""
    from orthcli.output.store.record import fit_record, input_paths

    run.inputs += input_paths(result).values()
    return fit_record(result, run.out, command, **entries)


def tell(run: Run, result: "Result", record: dict[str, Any]) -> None:
    """Print a fit's notes and warnings. Where no table's title says which value is modelled, a note does."""
    modelled = [f"Modelling {result.design.outcome}."] if run.format in (Format.csv, Format.json) else []
    run.tell(modelled + record["notes"], record["warnings"])


def fit_summary(result: "Result") -> list[PrintedTable]:
    """Return the tables that are printed for a fit."""
    from orthcli.output.tables.coefficients import coefficient_tables, contrasts, hypothesis_estimates
    from orthcli.output.tables.predictions import intracluster_correlation
    from orthcli.output.tables.significance import significance_tests

    model, dropout = coefficient_tables(result)
    tests = significance_tests(result, everything=False) + hypothesis_estimates(result)
    return [*model, *dropout, *intracluster_correlation(result), *tests, *contrasts(result)]


def as_json(record: dict[str, Any], tables: dict[str, Any]) -> dict[str, Any]:
    """Return what --format json prints for a fit."""
    shown = ("coefficients", "tests", "contrasts", "intracluster_correlation")
    return {"fit": record} | {name: tables[name] for name in shown if name in tables}
