"""orth init and orth schema."""

import json

from orthcli.cli.run import DataPath, Run


def init(run: Run, data: DataPath) -> None:
    """Print a commented starting config, guessed from the columns."""
    from orthcli.starter.config import starter_config

    print(starter_config(data, run.settings or []), end="", flush=True)


def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    from orthcli.config.json_schema import json_schema

    print(json.dumps(json_schema(), indent=2), flush=True)
