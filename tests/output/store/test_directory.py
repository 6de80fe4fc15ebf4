"""Replacing a directory, under Windows' rules for files and with a kill between any two steps."""

import errno
import json
import os
import runpy
import shutil
import stat
import sys
import threading
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest

from orthcli import InputError
from orthcli.output.store import lock, staging
from orthcli.output.store.directory import LOCK, recover, set_aside, write_directory, write_file
from orthcli.output.store.staging import STAGING
from tests.samples import ROOT, SIX_CITIES

OLD = {"a.csv": b"old", "b.csv": b"old", "plots/a.png": b"old", "fit.json": b"old"}
NEW = {"fit.json": b"new", "b.csv": b"new", "c.csv": b"new", "maps/c.png": b"new"}
MINE = {"notes.txt": b"mine", "plots/mine.png": b"mine"}
FAILED = {f"previous/{name}": content for name, content in OLD.items()} | {
    "failure.json": b'{\n  "converged": false,\n  "exit_code": 3,\n  "earlier_results": "previous"\n}\n'
}
FAILED_AGAIN = FAILED | {"failure.json": FAILED["failure.json"].replace(b"3", b"2")}


def visible(out):
    files = {path.relative_to(out).as_posix(): path for path in out.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in files.items() if not name.startswith(".")}


class Windows:
    """Windows' rules for files, and a hook before each change to the disk."""

    def __init__(self, monkeypatch):
        self.forbidden = {}  # by inode, since a file stays open under every name that it has
        self.before_change = lambda: None
        for name in ("rename", "replace", "unlink", "rmdir", "mkdir"):
            monkeypatch.setattr(os, name, self._ruled(name, getattr(os, name)))

    def open(self, path, forbidding=("rename", "replace", "unlink")):
        self.forbidden[path.stat().st_ino] = forbidding

    def _ruled(self, name, function):
        def ruled(path, *others, **keys):
            self.before_change()
            if name == "rename" and os.path.lexists(others[0]):
                raise FileExistsError(errno.EEXIST, "Cannot create a file when that file already exists")
            if name == "unlink" and not os.lstat(path, **keys).st_mode & stat.S_IWRITE:
                raise PermissionError(errno.EACCES, "Access is denied")
            touched = {"rename": [path], "replace": [path, *others], "unlink": [path]}.get(name, [])
            for one in touched:
                if (keys or os.path.lexists(one)) and name in self.forbidden.get(os.lstat(one, **keys).st_ino, ()):
                    raise PermissionError(errno.EACCES, "The file is being used by another process")
            return function(path, *others, **keys)

        return ruled


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    monkeypatch.setattr(staging, "RETRY_SECONDS", (0, 0))
    return Windows(monkeypatch)


@pytest.fixture
def out(tmp_path):
    folder = tmp_path / "out"
    write_directory(folder, OLD)
    for name, content in MINE.items():
        (folder / name).write_bytes(content)
    return folder


def left_by_a_kill(windows, out, action):
    """A copy of the directory as it is before each step of an action, which is what a kill there would leave."""
    copies = []

    def copy():
        windows.before_change = lambda: None
        target = out.with_name(f"{out.name}-{len(copies)}")
        copies.append(shutil.copytree(out, target, ignore=shutil.ignore_patterns(LOCK)))
        windows.before_change = copy

    windows.before_change = copy
    action(out)
    windows.before_change = lambda: None
    return copies


def assert_one_run(out, *runs):
    """The user's files are there, the others are of one run, and a run with its record lacks nothing."""
    found = visible(out)
    assert {name: found.pop(name) for name in MINE} == MINE
    assert any(found.items() <= run.items() for run in runs)
    if "fit.json" in found or "failure.json" in found:
        assert found in runs


CHANGES = {
    "a run": (OLD, lambda out: write_directory(out, NEW), NEW),
    "a failure": (OLD, lambda out: set_aside(out, 3), FAILED),
    "a second failure": (FAILED, lambda out: set_aside(out, 2), FAILED_AGAIN),
    "a run after a failure": (FAILED, lambda out: write_directory(out, NEW), NEW),
}


@pytest.fixture(params=CHANGES)
def change(request, out):
    before, action, after = CHANGES[request.param]
    if before is FAILED:
        set_aside(out, 3)
    return before, action, after


def test_a_kill_at_any_step_leaves_one_run(windows, out, change):
    before, action, after = change
    copies = left_by_a_kill(windows, out, action)
    assert visible(out) == after | MINE
    assert any(staging.unfinished(copy) for copy in copies)
    for copy in copies:
        assert_one_run(copy, before, after)
        final = any(copy.glob(f"{STAGING}/*/done.json"))
        undone = bool(staging.unfinished(copy))
        recover(copy)
        assert visible(copy) in (before | MINE, after | MINE)
        if final or undone:
            assert visible(copy) == (after if final else before) | MINE
        write_directory(copy, {"z.json": b"next"})
        assert visible(copy) == {"z.json": b"next"} | MINE
        assert not (copy / STAGING).exists()


def test_a_kill_at_any_step_of_the_recovery_loses_nothing(windows, out, change):
    before, action, after = change
    unfinished = [copy for copy in left_by_a_kill(windows, out, action) if staging.unfinished(copy)]
    for killed in (unfinished[len(unfinished) // 2], unfinished[-1]):
        for copy in left_by_a_kill(windows, killed, recover):
            assert_one_run(copy, before, after)
            recover(copy)
            assert visible(copy) == before | MINE


def test_ctrl_c_at_any_step_needs_no_recovery(windows, out):
    def interrupt_at(step):
        steps = count()

        def hook():
            if next(steps) == step:
                raise KeyboardInterrupt

        return hook

    for step in count():
        windows.before_change = interrupt_at(step)
        with pytest.raises(KeyboardInterrupt):
            write_directory(out, NEW)
        if visible(out) == NEW | MINE:
            break
        assert visible(out) == OLD | MINE
        assert not (out / STAGING).exists()
        assert not (out / "maps").exists()
    assert step > len(OLD) + len(NEW)


@pytest.mark.parametrize("name", OLD)
@pytest.mark.parametrize("action", ["a run", "a failure"])
def test_an_open_file_is_named_and_nothing_changes(windows, out, name, action):
    windows.open(out / name)
    with pytest.raises(InputError, match="open in Excel") as raised:
        CHANGES[action][1](out)
    assert str(out / name) in str(raised.value)
    assert visible(out) == OLD | MINE
    assert not (out / STAGING).exists()
    assert not (out / "previous").exists()


def test_a_second_failure_does_not_touch_an_open_earlier_result(windows, out):
    set_aside(out, 3)
    windows.open(out / "previous/a.csv")
    assert set_aside(out, 2)
    assert visible(out) == FAILED_AGAIN | MINE


def test_the_lock_and_the_users_own_files_may_be_open(windows, out):
    for name in (LOCK, *MINE):
        windows.open(out / name)
    assert write_directory(out, NEW) == []
    assert visible(out) == NEW | MINE
    assert os.listdir(out.parent) == ["out"]


def test_a_file_that_can_move_but_not_be_deleted_stops_no_run(windows, out):
    windows.open(out / "b.csv", forbidding=["unlink"])
    for files in (NEW, OLD):
        [warning] = write_directory(out, files)
        assert (warning.code, STAGING in str(warning)) == ("staging-in-use", True)
        assert visible(out) == files | MINE
    windows.forbidden.clear()
    assert write_directory(out, NEW) == []
    assert not (out / STAGING).exists()


def test_a_file_that_a_virus_scanner_holds_for_a_moment_is_waited_for(windows, out, monkeypatch):
    windows.open(out / "b.csv")
    monkeypatch.setattr(staging, "time", SimpleNamespace(sleep=lambda _: windows.forbidden.clear()))
    write_directory(out, NEW)
    assert visible(out) == NEW | MINE


def test_a_read_only_result_is_replaced(out):
    (out / "b.csv").chmod(stat.S_IREAD)
    assert write_directory(out, NEW) == []
    assert visible(out) == NEW | MINE


def test_a_shell_in_the_directory_sees_the_new_results(out, monkeypatch):
    monkeypatch.chdir(out)
    write_directory(Path(), NEW)
    assert visible(Path()) == NEW | MINE


def test_an_input_that_orth_wrote_stays(out):
    write_directory(out, NEW, inputs=[out / "a.csv"])
    assert visible(out) == NEW | MINE | {"a.csv": b"old"}
    with pytest.raises(InputError, match=r'"b\.csv", which orth must not overwrite'):
        write_directory(out, NEW, inputs=[out / "b.csv"])


def test_recovery_overwrites_no_file_made_since_the_kill(windows, out):
    copies = left_by_a_kill(windows, out, CHANGES["a run"][1])
    killed = next(copy for copy in copies if not (copy / "a.csv").exists())
    (killed / "a.csv").write_bytes(b"mine")
    with pytest.raises(InputError, match=r"a\.csv, since a file of that name is there"):
        recover(killed)
    (killed / "a.csv").rename(killed / "moved.csv")
    recover(killed)
    assert visible(killed) == OLD | MINE | {"moved.csv": b"mine"}


@pytest.mark.parametrize("name", ["../x", "..\\x", "/x", "\\x", "C:/x", "C:x", "", "."])
def test_a_stored_name_may_not_lead_outside(out, name):
    staging.write_content(out / STAGING / "0/plan.json", json.dumps({"leaving": [name], "arriving": {}}).encode())
    with pytest.raises(InputError, match="is damaged"):
        recover(out)


def test_a_single_open_file_is_named_and_kept(windows, tmp_path):
    path = tmp_path / "pairs.csv"
    write_file(path, [b"old"])
    windows.open(path)
    with pytest.raises(InputError, match=r"pairs\.csv.*open in Excel"):
        write_file(path, [b"new"])
    assert os.listdir(tmp_path) == ["pairs.csv"]
    assert path.read_bytes() == b"old"


def test_a_run_waits_for_the_lock(out):
    run = threading.Thread(target=write_directory, args=(out, NEW))
    with lock.locked(out / LOCK):
        run.start()
        run.join(0.1)
        assert visible(out) == OLD | MINE
    run.join()
    assert visible(out) == NEW | MINE


def test_the_windows_lock_never_gives_up(tmp_path, monkeypatch):
    modes = []

    def locking(descriptor, mode, size):
        modes.append(mode)
        if len(modes) <= 1000:
            raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK="try", LK_UNLCK="unlock"))
        patch.setattr(sys, "platform", "win32")
        patch.setattr("time.sleep", lambda _: None)
        with runpy.run_path(lock.__file__)["locked"](tmp_path / LOCK):
            assert modes == ["try"] * 1001
    assert modes[-1] == "unlock"


@pytest.mark.parametrize("lost", [(), (".orth-files",)], ids=["whole", "without its hidden files"])
def test_a_directory_of_the_first_release_is_replaced(tmp_path, lost):
    out = shutil.copytree(
        ROOT / "tests/stored/0.1.0-mancl-derouen/out", tmp_path / "out", ignore=shutil.ignore_patterns(*lost)
    )
    write_directory(out, NEW)
    assert visible(out) == NEW
    assert os.listdir(tmp_path) == ["out"]


@pytest.mark.parametrize(("setting", "code"), [("mean.link=probit", 2), ("solver.max_iterations=1", 3)])
def test_the_command_names_the_open_file(orth, windows, setting, code):
    orth("fit", *SIX_CITIES)
    before = visible(Path("orth-out"))
    windows.open(Path("orth-out/tests.csv"))
    message = orth("fit", *SIX_CITIES, "--set", setting, expect=code).err
    assert message.count("tests.csv") == 1
    assert "from an earlier run" in message
    assert visible(Path("orth-out")) == before


@pytest.mark.parametrize("command", [("verify",), ("diagnose", "--no-plots")], ids=lambda command: command[0])
def test_a_command_that_reads_the_directory_undoes_a_killed_run(orth, windows, tmp_path, command):
    orth("fit", *SIX_CITIES)
    before = visible(tmp_path / "orth-out")
    copies = left_by_a_kill(windows, tmp_path / "orth-out", CHANGES["a run"][1])
    killed = next(copy for copy in copies if (copy / "b.csv").exists())
    orth(*command, "--out", killed)
    assert visible(killed)["coefficients.csv"] == before["coefficients.csv"]
    assert not (killed / STAGING).exists()
