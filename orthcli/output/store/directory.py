"""The output directory: one run's files replace the last run's as a whole, and other files are left alone."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from orthcli.caveats import Caveat
from orthcli.errors import InputError, quoted, write_fault
from orthcli.output.store import staging
from orthcli.output.store.lock import locked
from orthcli.output.store.staging import STAGING, Content, FileInUseError

MANIFEST = ".orth-files"
LOCK = ".orth-lock"
PREVIOUS = "previous"
FAILURE = "failure.json"


def write_directory(out: Path, files: Mapping[str, Content], inputs: Iterable[Path] = ()) -> list[Caveat]:
    """Replace the last run's files by these, and return any warnings.

    `inputs` are never removed, even where an earlier run wrote them.
    """
    with _turn(out):
        old = _replaceable(out, inputs)
        if clashes := _clashes(out, files, old):
            raise InputError(
                f"{out} holds {quoted(clashes)}, which orth must not overwrite: it is an input, or orth did not write "
                "it. Move it, or choose another directory with --out."
            )
        _replace(out, old, files)
        if (out / STAGING).exists():
            sentence = "{folder} could not be deleted, since a file in it is in use. The next run will try again."
            return [Caveat("staging-in-use", sentence, folder=str(out / STAGING))]
    return []


def write_file(path: Path, chunks: Iterable[bytes]) -> None:
    """Write one file outside the directory, whole or not at all."""
    try:
        if path.exists() and not path.is_file():  # a pipe, or standard output
            staging.write_content(path, chunks)
        else:
            _write_by_rename(path, chunks)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {write_fault(error)}, or name another file.") from None


def set_aside(out: Path, exit_code: int, inputs: Iterable[Path] = ()) -> bool:
    """Move the earlier results into `previous` after a failure, and tell whether there were any."""
    recover(out)
    if not _owned(out):
        return False
    with _turn(out):
        old = _replaceable(out, inputs)
        results = [name for name in old if name != FAILURE]
        if not results:
            return False
        failure = {"converged": False, "exit_code": exit_code, "earlier_results": PREVIOUS}
        new: dict[str, Content | str] = {FAILURE: (json.dumps(failure, indent=2) + "\n").encode()}
        if FAILURE in old:  # the run before failed too, so they are there already
            _replace(out, [FAILURE], new, staying=results)
            return True
        new = {f"{PREVIOUS}/{name}": name for name in results} | new
        if clashes := _clashes(out, new, old):
            raise InputError(f"{out} holds {quoted(clashes)}, which orth did not write and must not overwrite.")
        _replace(out, old, new)
    return True


def recover(out: Path) -> None:
    """Make a directory whole before it is read: wait for a run that is replacing it, or undo one that was killed."""
    if os.path.isdir(out / STAGING) and staging.unfinished(out):
        with _turn(out):
            pass


@contextmanager
def _turn(out: Path) -> Iterator[None]:
    """Have the directory to oneself, in a whole state."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        with locked(out / LOCK):
            staging.undo_unfinished(out)
            yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {write_fault(error)}, or choose another directory with --out."
        ) from None


def _replace(out: Path, old: list[str], new: Mapping[str, Content | str], staying: Iterable[str] = ()) -> None:
    """A run's JSON record leaves first and arrives last, so a directory with a record is whole.

    The manifest leaves last and arrives first, so it names every file of orth's at each moment.
    """
    leaving = sorted(old, key=_arrival_order, reverse=True)
    if os.path.lexists(out / MANIFEST):
        leaving.append(MANIFEST)
    arriving: dict[str, Content | str] = {MANIFEST: "".join(f"{name}\n" for name in [*staying, *new]).encode()}
    arriving |= {name: new[name] for name in sorted(new, key=_arrival_order)}
    staging.replace_files(out, leaving, arriving)


def _arrival_order(name: str) -> tuple[bool, bool]:
    """Records come after the other files, and failure.json after the record in `previous`."""
    return name.endswith(".json"), name == FAILURE


def _owned(out: Path) -> list[str]:
    """The files that orth wrote. fit.json lists them too, for a copy that lost its hidden files."""
    names: list[str] = []
    with suppress(OSError, ValueError, KeyError, TypeError):
        if (out / MANIFEST).exists():
            names = (out / MANIFEST).read_text(encoding="utf-8").splitlines()
        else:
            names = [str(name) for name in json.loads((out / "fit.json").read_bytes())["files"]]
    return [name for name in dict.fromkeys(names) if staging.stays_inside(name) and (out / name).is_file()]


def _replaceable(out: Path, inputs: Iterable[Path]) -> list[str]:
    root = out.resolve()
    keep = {Path(os.path.realpath(path)) for path in inputs}
    return [name for name in _owned(out) if root / name not in keep]


def _clashes(out: Path, new: Iterable[str], old: list[str]) -> list[str]:
    return [name for name in new if name not in old and os.path.lexists(out / name)]


def _write_by_rename(path: Path, chunks: Iterable[bytes]) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        staging.write_content(draft, chunks)
        try:
            staging.patiently(lambda: draft.replace(path))
        except PermissionError as error:
            raise FileInUseError(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()
