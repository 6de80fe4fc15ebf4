"""The output directory: one run's files replace the last run's as a whole, and other files are left alone."""

from __future__ import annotations

import ctypes
import hashlib
import json
import os
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path, PurePosixPath

from orthcli.errors import InputError, quoted, write_fault

Files = Mapping[str, bytes | Iterable[bytes]]

MANIFEST, LOCK, STAGING = ".orth-files", ".orth-lock", ".orth-staging"
PREVIOUS, FAILURE = "previous", "failure.json"
MOST_MIRRORED = 200  # of the user's own files; past this, the directory is updated in place


def write_directory(out: Path, files: Files, inputs: Iterable[Path] = ()) -> None:
    """`inputs` are never removed, even where an earlier run wrote them."""
    with _locked(out) as root:
        keep = {path.resolve() for path in inputs}
        old = [name for name in _owned(root) if root / name not in keep]
        if clashes := [name for name in files if name not in old and os.path.lexists(root / name)]:
            raise InputError(
                f"{out} holds {quoted(clashes)}, which orth must not overwrite: it is an input, or orth did not write "
                "it. Move it, or choose another directory with --out."
            )
        with _staging(root) as stage:
            for name, content in files.items():
                _write(stage / name, [content] if isinstance(content, bytes) else content)
            _commit(root, stage, old, list(files))


def write_file(path: Path, chunks: Iterable[bytes]) -> None:
    """One file outside the directory, whole or not at all."""
    direct = path.exists() and not path.is_file()  # a pipe, or standard output
    staged = path if direct else path.with_name(f".{path.name}.{os.getpid()}")
    try:
        _write(staged, chunks)
        if not direct:
            staged.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {write_fault(error)}, or name another file.") from None
    finally:
        if not direct:
            with suppress(OSError):
                staged.unlink()


def set_aside(out: Path, exit_code: int, inputs: Iterable[Path] = ()) -> bool:
    """After a failure, move the earlier results into `previous`, where nobody takes them for this run's."""
    if not (out.is_dir() and _owned(out)):
        return False
    with _locked(out) as root, _staging(root) as stage:
        keep = {path.resolve() for path in inputs}
        old = [name for name in _owned(root) if root / name not in keep]
        moved = {name if FAILURE in old else f"{PREVIOUS}/{name}": name for name in old if name != FAILURE}
        if not moved:
            return False
        for name, source in moved.items():
            if name not in old and os.path.lexists(root / name):
                raise InputError(f"{out} still holds the earlier results, since {name} is not orth's to overwrite.")
            _link(root / source, stage / name)
        _write(
            stage / FAILURE,
            [
                json.dumps({"converged": False, "exit_code": exit_code, "earlier_results": PREVIOUS}, indent=2).encode()
                + b"\n"
            ],
        )
        _commit(root, stage, old, [*moved, FAILURE])
    return True


def _owned(root: Path) -> list[str]:
    """The files that orth wrote. fit.json lists them too, for a copy that lost its hidden files."""
    names: list[str] = []
    with suppress(OSError, ValueError, KeyError, TypeError):
        if (root / MANIFEST).exists():
            names = (root / MANIFEST).read_text(encoding="utf-8").splitlines()
        else:
            names = [str(name) for name in json.loads((root / "fit.json").read_bytes())["files"]]
    inside = (name for name in names if name and not PurePosixPath(name).is_absolute() and ".." not in name)
    return [name for name in inside if (root / name).is_file()]


@contextmanager
def _locked(out: Path) -> Iterator[Path]:
    """The system releases the lock when its holder dies."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        with (out / LOCK).open("ab") as lock:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(lock.fileno(), msvcrt.LK_LOCK, 1)
            else:
                import fcntl

                fcntl.flock(lock, fcntl.LOCK_EX)
            yield out.resolve()
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {write_fault(error)}, or choose another directory with --out."
        ) from None


@contextmanager
def _staging(root: Path) -> Iterator[Path]:
    """Beside the directory where possible, so that a killed run leaves nothing in it."""
    beside = root.parent / f"{STAGING}-{hashlib.sha256(os.fsencode(root.name)).hexdigest()[:8]}"
    usable = root != root.parent and os.access(root.parent, os.W_OK) and not os.path.ismount(root)
    stage = beside if usable else root / STAGING
    shutil.rmtree(stage, ignore_errors=True)
    stage.mkdir()
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _write(path: Path, chunks: Iterable[bytes]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.writelines(chunks)


def _link(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:  # some file systems have no hard links
        shutil.copy2(source, target)


def _commit(root: Path, stage: Path, old: list[str], new: list[str]) -> None:
    """The staged directory stands in for the real one while that is updated, so each instant shows one whole run.

    The real one then returns, with its permissions and for any shell that is in it.
    """
    _write(stage / MANIFEST, ["".join(f"{name}\n" for name in new).encode()])
    with _uninterrupted():
        if _mirror(root, stage, old) and _exchange(root, stage):
            try:
                _update(stage, root, old, new)
            except OSError:  # the stand-in is whole, so it stays
                return
            for name in set(os.listdir(root)) - set(os.listdir(stage)):  # made by someone else just now
                (root / name).rename(stage / name)
            _exchange(root, stage)
        else:
            _update(root, stage, old, new)


def _update(target: Path, source: Path, old: list[str], new: list[str]) -> None:
    """All of the old files go before any new one comes, and the record of a run goes first and comes last."""
    _write(target / f"{MANIFEST}.new", ["".join(f"{name}\n" for name in dict.fromkeys(old + new)).encode()])
    (target / f"{MANIFEST}.new").replace(target / MANIFEST)
    for name in sorted(old, key=lambda name: not name.endswith(".json")):
        (target / name).unlink()
        for folder in PurePosixPath(name).parents[:-1]:
            with suppress(OSError):  # it holds other files
                (target / folder).rmdir()
    for name in sorted(new, key=lambda name: name.endswith(".json")):
        _link(source / name, target / name)
    _link(source / MANIFEST, target / f"{MANIFEST}.new")
    (target / f"{MANIFEST}.new").replace(target / MANIFEST)


def _mirror(root: Path, stage: Path, old: list[str]) -> bool:
    """Link the user's own files into the stand-in, if they are few."""
    paths = list(islice(root.rglob("*"), MOST_MIRRORED + len(old)))
    if stage.parent == root or len(paths) == MOST_MIRRORED + len(old):
        return False
    ours = {MANIFEST, *old, *(folder.as_posix() for name in old for folder in PurePosixPath(name).parents)}
    try:
        for path in paths:
            if (name := path.relative_to(root).as_posix()) not in ours:
                is_folder = path.is_dir() and not path.is_symlink()
                (stage / name if is_folder else (stage / name).parent).mkdir(parents=True, exist_ok=True)
                if not is_folder:
                    os.link(path, stage / name, follow_symlinks=False)
    except (OSError, NotImplementedError):
        return False
    return True


def _exchange(one: Path, other: Path) -> bool:
    """Swap two directories in one step, on Linux and macOS, where the file system can."""
    if sys.platform not in ("linux", "darwin"):
        return False
    system, paths, swap, here = ctypes.CDLL(None), (os.fsencode(one), os.fsencode(other)), 2, -100
    if hasattr(system, "renameat2"):
        return bool(system.renameat2(here, paths[0], here, paths[1], swap) == 0)
    return hasattr(system, "renamex_np") and system.renamex_np(*paths, swap) == 0


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C and a polite kill wait until the few renames are done."""
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, lambda which, _: caught.append(which)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for which in caught[:1]:
            signal.raise_signal(which)
