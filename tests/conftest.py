import compileall
import gc
import json
import os
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

# Before NumPy loads, and for every process that a test starts. On small matrices BLAS's other threads only spin.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import pandas as pd
import pytest
import yaml
from hypothesis import HealthCheck, settings

import orthcli
from orthcli.cli.main import execute
from orthcli.data.formats.chunked import EXACT_FLOATS
from orthcli.execution import jobs, threads

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


def pytest_sessionstart():
    """Compile the package once, and not in each process that a test starts, where PYTHONDONTWRITEBYTECODE is set."""
    compileall.compile_dir(Path(orthcli.__file__).parent, quiet=2)


def pytest_configure():
    """Give this process one core, so that only a test that names its `threads` starts threads or processes.

    Otherwise the machine and its load would decide, and a process takes longer to start than most tests to run.
    """
    threads.available_cores = jobs.available_cores = lambda: 1
    gc.set_threshold(100_000)  # as the command line does


def pytest_collection_finish():
    """What was imported is no garbage, and the collector need not walk it again."""
    gc.freeze()


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of a test's name. An archive's hold the time, and every worker must collect the same names."""
    return argname if isinstance(val, bytes) else None


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def table(self):
        return pd.read_csv(StringIO(self.out), **EXACT_FLOATS)

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def orth(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and requires the exit code `expect`."""
    monkeypatch.chdir(tmp_path)

    def orth(*arguments, expect=0):
        ran = Ran(execute([str(argument) for argument in arguments]), *capsys.readouterr())
        assert ran.code == expect, ran.err
        return ran

    return orth


@pytest.fixture
def save(tmp_path):
    """Writes text, a config or a DataFrame into the test's folder."""

    def save(name, content) -> Path:
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        elif isinstance(content, dict):
            content = yaml.safe_dump(content, sort_keys=False)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save
