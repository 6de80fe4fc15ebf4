"""The commands that help to write a config, and fit nothing: schema and check."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orthcli.caveats import Caveat
from orthcli.cli.run import ConfigPath, DataPath, Run
from orthcli.errors import EstimationError, InputError, counted, quoted

if TYPE_CHECKING:
    from orthcli.data.read import Source
    from orthcli.design.specification import Specification


def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    from orthcli.config.schema import json_schema

    print(json.dumps(json_schema(), indent=2), flush=True)


def check(
    run: Run,
    config: ConfigPath,
    data: DataPath,
    pairs: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the pair design here.")] = None,
    rows: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the prepared table here, as CSV.")] = None,
) -> None:
    """Fit nothing. Show how the file was read, the rows dropped, the visits missed and the pairs behind each term."""
    from orthcli.design.layout.checks import check_separation
    from orthcli.design.specification import specify
    from orthcli.execution.threads import using_threads
    from orthcli.fitting import lay_out
    from orthcli.inference.predict.over_time import visit_patterns
    from orthcli.output.store.csv_text import csv_chunks
    from orthcli.output.store.directory import write_file
    from orthcli.output.tables.design import check_tables, pair_counts, pair_design
    from orthcli.output.tables.flow import flow_of_rows

    spec = specify(run.document(config))
    _refuse_overwriting({"--pairs": pairs, "--rows": rows}, [Path(config), Path(data), *spec.other_files.values()])
    with using_threads(run.threads):
        source = _write_rows(run, spec, data, rows) if rows else data
        data_set = lay_out(spec, source, run.resources, collapses=pairs is None)
    design, record = data_set.design, data_set.design.data
    counts = pair_counts(design)
    notes = list(data_set.notes)
    warnings = list(design.warnings)
    try:
        data_set.questions()
        check_separation(design.pair_counts, design.names["association"], spec)
    except EstimationError as error:
        warnings.append(Caveat("fit-will-fail", "The fit will fail. {error}", error=str(error)))
    if pairs:
        write_file(pairs, csv_chunks(pair_design(design)))
        notes.append(f"Wrote the pair design to {pairs}.")
    run.tell(notes, warnings)
    summary = {
        "n_read": record.read,
        "n_rows": record.used,
        "n_dropped": record.dropped,
        "n_clusters": record.clusters,
        "missing": record.missing,
        "cluster_sizes": record.cluster_sizes,
        "event": design.outcome.event,
        "mean": design.names["mean"],
        "association": counts,
        "notes": record.notes,
        "warnings": warnings,
        "n_excluded": record.excluded,
        "patterns": visit_patterns(design),
        "warning_codes": [warning.code for warning in warnings],
        "flow": [step._asdict() for step in flow_of_rows(design)],
        "n_groups": design.group_counts,
    }
    run.show(lambda: check_tables(design), counts, summary)


def _refuse_overwriting(outputs: dict[str, Path | None], inputs: list[Path]) -> None:
    taken = [path.resolve() for path in inputs]
    for flag, path in outputs.items():
        if str(path) == "-" and flag == "--rows":
            raise InputError("--rows needs a file, since the check itself goes to standard output. Name one.")
        if path and path.resolve() in taken:
            raise InputError(f"{flag} {path} would overwrite an input, or the other output. Name another file.")
        taken += [path.resolve()] if path else []


def _write_rows(run: Run, spec: "Specification", data: str, path: Path) -> "Source":
    """Write the prepared table before the model is laid out, so that it is there to look at if that fails."""
    from orthcli.data.read import load
    from orthcli.design.prepared import prepared_rows
    from orthcli.output.store.csv_text import csv_chunks
    from orthcli.output.store.directory import write_file

    source = load(data, spec.read_options)
    table, unreadable = prepared_rows(spec, source)
    write_file(path, csv_chunks(table))
    but = f", without {quoted(unreadable)}, which cannot be read" if unreadable else ""
    run.tell([f"Wrote the prepared table to {path}: {counted(len(table), 'row')}{but}."], [])
    return source
