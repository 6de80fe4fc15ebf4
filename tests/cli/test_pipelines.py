"""The command as a process: pipes, signals, full disks and rivals."""

import errno
import io
import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from orthcli.cli import main, terminal
from orthcli.output.printed import PrintedTable
from tests.samples import ORTH, SIX_CITIES

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and limits")
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.startswith(".")}


def test_help_imports_no_heavy_library():
    ran = subprocess.run([sys.executable, "-X", "importtime", "-m", "orthcli", "fit", "--help"], text=True, **PIPES)
    imported = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "scipy", "matplotlib"}


def test_a_pipe_in_and_a_plain_result_out(tmp_path):
    command, environment = [*ORTH, "fit", SIX_CITIES[0], "-"], os.environ | {"FORCE_COLOR": "1"}
    ran = subprocess.run(command, input=SIX_CITIES[1].read_bytes(), cwd=tmp_path, env=environment, **PIPES)
    assert ran.returncode == 0
    assert b"0.2662" in ran.stdout
    assert b"Wrote" in ran.stderr
    assert b"\x1b" not in ran.stdout + ran.stderr


def test_a_closed_pipe_ends_quietly(tmp_path):
    with subprocess.Popen([*ORTH, "predict", *SIX_CITIES, "-q", "--format", "csv"], cwd=tmp_path, **PIPES) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.parametrize(("command", "number"), [("diagnose", signal.SIGINT), ("fit", signal.SIGTERM)])
def test_an_interruption_ends_quietly_and_keeps_the_earlier_results(orth, tmp_path, command, number):
    """Ctrl-C goes to the whole group. Any workers share the pipes, which end only when the last of them has."""
    orth("fit", *SIX_CITIES)
    before, endless = contents(tmp_path / "orth-out"), "inference={covariance: bootstrap, replicates: 100000}"
    line = [*ORTH, command, *SIX_CITIES, "-v", "--threads", "2", "--set", endless]
    with subprocess.Popen(line, cwd=tmp_path, start_new_session=True, **PIPES) as process:
        process.stderr.readline()
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (128 + number, b"")
    assert b"Traceback" not in err
    assert contents(tmp_path / "orth-out") == before


def test_a_full_disk_keeps_the_earlier_results(orth, tmp_path):
    import resource

    orth("fit", *SIX_CITIES)
    before, limits = contents(tmp_path / "orth-out"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        ran = orth("diagnose", *SIX_CITIES, "--no-plots", "--set", "lambda=0", expect=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "Cannot write to orth-out" in ran.err
    assert contents(tmp_path / "orth-out" / "previous") == before
    assert [path.name for path in tmp_path.iterdir()] == ["orth-out"]
    assert not (tmp_path / "orth-out" / ".orth-staging").exists()


# The rivals are forked once the imports are done, so that they reach the directory together.
RIVALS = """
import os, sys, orthcli.fitting
from orthcli.cli.main import execute
for link in ("logit", "probit", "log"):
    if not os.fork():
        os._exit(execute(["fit", *sys.argv[1:], "--format", "csv", "--set", f"mean.link={link}"]))
assert [os.wait()[1] for _ in range(3)] == [0, 0, 0]
"""


def test_runs_at_once_leave_one_whole_result(orth, tmp_path):
    subprocess.run([sys.executable, "-c", RIVALS, *SIX_CITIES], cwd=tmp_path, check=True, **PIPES)
    orth("verify")


def test_a_run_replaces_the_last_as_a_whole_and_leaves_other_files(orth, tmp_path):
    orth("diagnose", *SIX_CITIES, "--no-plots")
    (tmp_path / "orth-out" / "notes.txt").write_text("mine")
    orth("fit", *SIX_CITIES)
    assert set(contents(tmp_path / "orth-out")) == {
        "intracluster_correlation.csv",
        *("coefficients.csv", "covariance.csv", "tests.csv", "fit.json", "notes.txt"),
    }
    (tmp_path / "orth-out" / "clusters.csv").write_text("mine")
    assert "must not overwrite" in orth("diagnose", "--no-plots", expect=2).err


def test_a_failed_run_sets_the_earlier_results_aside(orth, tmp_path):
    orth("fit", *SIX_CITIES)
    out = tmp_path / "orth-out"
    before = contents(out)
    for _ in range(2):
        orth("fit", *SIX_CITIES, "--set", "solver.max_iterations=1", expect=3)
        assert contents(out / "previous") == before
        assert not (out / "coefficients.csv").exists()
        assert json.loads((out / "failure.json").read_text())["exit_code"] == 3
    orth("verify", expect=2)
    orth("fit", *SIX_CITIES)
    assert contents(out) == before


class WindowsPipe(io.StringIO):
    """A pipe whose reader has gone, as Windows reports it."""

    def write(self, text):
        raise OSError(errno.EINVAL, "Invalid argument")


@pytest.mark.parametrize(("platform", "code"), [("win32", 141), ("linux", 2)])
def test_an_invalid_argument_is_a_closed_pipe_on_windows_only(orth, monkeypatch, platform, code):
    monkeypatch.setattr(main, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(sys, "stdout", WindowsPipe())
    assert bool(orth("schema", expect=code).err) == (code == 2)


def test_a_pipe_gets_utf_8_and_bare_line_feeds_whatever_the_system_prefers():
    code = (
        "import sys; sys.stdout.reconfigure(encoding='cp1252', newline='\\r\\n')\n"
        "from orthcli.cli.main import run; run()"
    )
    out = subprocess.check_output([sys.executable, "-c", code, "compare", "--help"])
    assert "λ".encode() in out
    assert b"\r" not in out


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("older", [True, False])
def test_the_older_windows_console_gets_no_colour_codes(monkeypatch, older):
    screen = Terminal()
    monkeypatch.setattr("rich.console.detect_legacy_windows", lambda: older)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setattr(sys, "stdout", screen)
    monkeypatch.setattr(sys, "stderr", screen)
    terminal.say("It failed.", "Error:")
    table = terminal.drawn([PrintedTable("Title", ["Term", "SE"], [["age", "1"]], 1)])
    assert ["\x1b" in text for text in (screen.getvalue(), table)] == [not older, not older]
