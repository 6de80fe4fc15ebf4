from typing import TYPE_CHECKING, Any

from orthcli.cli.run import ConfigPath, DataPath, Format, Run

if TYPE_CHECKING:
    from orthcli.result import Result


def fit(run: Run, config: ConfigPath, data: DataPath) -> None:
    """Fit the model, print its table, and write the output directory."""
    from orthcli.output import fit_tables as printed
    from orthcli.output.files import fit_tables

    result = fitted(run, config, data)
    record = recorded(run, result, "fit")
    run.save("fit", record, fit_tables(result))
    tell(run, result, record)
    run.show(
        lambda: printed.coefficient_tables(result) + printed.significance(result, everything=False),
        result.coefficients,
        {"fit": record, "coefficients": result.coefficients},
    )


def fitted(run: Run, config: str, data: str) -> "Result":
    from orthcli.design.specification import specify
    from orthcli.fitting import fit_specified

    with run.replacing(config, data):
        return fit_specified(specify(run.document(config)), data, run.resources)


def recorded(run: Run, result: "Result", command: str, **entries: Any) -> dict[str, Any]:
    from orthcli.output.record import fit_record, input_paths

    run.inputs += input_paths(result).values()
    return fit_record(result, run.out, command, **entries)


def tell(run: Run, result: "Result", record: dict[str, Any]) -> None:
    """The table's title says which value is modelled. Where there is no title, a note does."""
    untitled = run.format in (Format.csv, Format.json)
    run.tell([f"Modelling {result.design.outcome}."] * untitled + record["notes"], record["warnings"])
