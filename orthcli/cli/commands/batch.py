"""orth batch."""

from typing import Annotated

import typer

from orthcli.cli.run import Run
from orthcli.errors import counted

JOURNAL = ".orth-batch"


def batch(
    run: Run,
    manifest: Annotated[str, typer.Argument(metavar="MANIFEST", help="Lists configs, files, outcomes and groups.")],
) -> int:
    """Run many fits into one table. --set applies to every config. A batch that was killed resumes."""
    from orthcli.config.document import open_document
    from orthcli.output.store.record import run_record
    from orthcli.output.tables import studies
    from orthcli.studies.batch import run_batch

    with run.replacing(manifest):
        done = run_batch(open_document(manifest), run.settings or [], run.out / JOURNAL, run.resources)
    record = run_record("batch", fits=done.fits, failed=done.failed, warnings=done.warnings)
    run.inputs += done.inputs
    run.save("batch", record, {"batch": done.table} | done.asked)
    (run.out / JOURNAL).unlink(missing_ok=True)
    resumed = f" Resumed: {done.resumed:,} were already done." if done.resumed else ""
    run.tell([f"{counted(done.fits, 'fit')}, of which {done.failed:,} failed.{resumed}"], done.warnings)
    run.show(lambda: studies.batch(done.table), done.table, {"batch": record, "coefficients": done.table})
    return int(done.failed > 0)
