"""orth simulate."""

from orthcli.cli.run import ConfigPath, Run
from orthcli.errors import counted


def simulate(run: Run, config: ConfigPath) -> None:
    """Write correlated data; or, with replicates in the config, run a Monte Carlo study."""
    from orthcli.execution.threads import using_threads
    from orthcli.output.store.record import run_record
    from orthcli.output.tables import studies
    from orthcli.simulation.simulate import scenarios
    from orthcli.studies.monte_carlo import run_study

    with run.replacing(config), using_threads(run.threads):
        simulators = scenarios(run.document(config))
        first = next(iter(simulators.values()))
        run.inputs += [
            one.document.resolve(one.config.design.file) for one in simulators.values() if one.config.design.file
        ]
        study = run_study(simulators, run.resources) if first.config.replicates else None
        table = study.summary if study else first.data()
    warnings = list(dict.fromkeys(warning for one in simulators.values() for warning in one.warnings))
    warnings += study.warnings if study else []
    record = run_record("simulate", seed=first.config.seed, generator=first.generator.name, warnings=warnings)
    run.tell([], warnings)
    if study:
        run.save("simulate", record, {"study": table, "replicates": study.replicates})
        run.show(lambda: studies.study(table), table, {"simulate": record, "study": table})
    else:
        run.save("simulate", record, {"data": table})
        title = f"Simulated by the {first.generator.name} generator: {counted(len(table), 'row')}"
        run.show(lambda: studies.first_rows(title, table), table, {"simulate": record, "data": table})
