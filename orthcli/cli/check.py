from pathlib import Path
from typing import Annotated

import typer

from orthcli.cli.run import ConfigPath, DataPath, Run
from orthcli.errors import EstimationError, InputError


def check(
    run: Run,
    config: ConfigPath,
    data: DataPath,
    pairs: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the pair design here.")] = None,
) -> None:
    """Fit nothing. Show how the file was read, the rows dropped, the cluster sizes and the pairs behind each term."""
    from orthcli.design.checks import check_separation
    from orthcli.design.specification import specify
    from orthcli.fitting import lay_out
    from orthcli.output.csv_text import csv_chunks
    from orthcli.output.design_tables import check_tables, pair_counts, pair_design
    from orthcli.output.directory import write_file

    spec = specify(run.document(config))
    inputs = [
        Path(config),
        Path(data),
        *(spec.document.resolve(path) for path in [spec.config.association.pairs] if path),
    ]
    if pairs and pairs.resolve() in [path.resolve() for path in inputs]:
        raise InputError(f"--pairs {pairs} would overwrite an input. Name another file.")
    design = lay_out(spec, data, run.resources, collapses=pairs is None)
    warnings, record, counts = list(design.warnings), design.data, pair_counts(design)
    try:
        check_separation(design.pair_census, design.names["association"], spec)
    except EstimationError as error:
        warnings.append(f"The fit will fail. {error}")
    if pairs:
        write_file(pairs, csv_chunks(pair_design(design)))
    run.tell([f"Wrote the pair design to {pairs}."] * bool(pairs), warnings)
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
    }
    run.show(lambda: check_tables(design), counts, summary)
