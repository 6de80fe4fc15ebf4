"""Replace some of a directory's files by others, all or none, with nothing but renames.

1. The new files are written to a staging folder inside the directory.
2. A plan is saved there, with the names of the files that will leave and arrive.
3. The old files move into the staging folder, and then the new ones move out of it.
4. The plan is marked as done. This one rename is what makes the replacement final.
5. The staging folder is deleted.

So nothing is deleted or overwritten before step 5, and until step 4 the plan says how to move everything back. An
error, Ctrl-C and a kill are all mended by `undo_unfinished`. The caller holds the directory's lock.
"""

import json
import os
import shutil
import stat
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path, PurePosixPath, PureWindowsPath

from orthcli.errors import InputError

Content = bytes | Iterable[bytes]

STAGING = ".orth-staging"
PLAN = "plan.json"
RETRY_SECONDS = (0.01, 0.05, 0.2, 0.5)  # a virus scanner or a sync client holds a new file for a moment


class FileInUseError(InputError):
    """A file cannot be moved, which on Windows means that another program has it open."""

    def __init__(self, path: Path, error: OSError) -> None:
        reason = (error.strerror or "Permission denied").rstrip(".")
        super().__init__(
            f"Cannot replace {path}: {reason}. If it is open in Excel or another program, close it and run again. "
            "Otherwise check its permissions."
        )


@dataclass(frozen=True)
class _Plan:
    leaving: list[str]  # in order; each goes to old/NAME in the staging folder
    arriving: dict[str, str]  # in order; each name with its place in the staging folder


def replace_files(out: Path, leaving: list[str], arriving: Mapping[str, Content | str]) -> None:
    """Take the files `leaving` out of a directory and then put `arriving` in, each in the order given.

    A file arrives with new content, or is one that left under another name, which is then given in its place.
    """
    # An earlier staging folder is still there if some program held one of its files.
    stage = next(folder for number in count() if not (folder := out / STAGING / str(number)).exists())
    try:
        sources = {}
        for name, content in arriving.items():
            if isinstance(content, str):
                sources[name] = f"old/{content}"
            else:
                sources[name] = f"new/{name}"
                write_content(stage / sources[name], content)
        write_content(stage / "draft.json", json.dumps(asdict(_Plan(leaving, sources))).encode())
        _move(stage / "draft.json", stage / PLAN)
        for name in leaving:
            _move(out / name, stage / "old" / name)
        for name, source in sources.items():
            _move(stage / source, out / name)
        _move(stage / PLAN, stage / "done.json")
    finally:
        undo_unfinished(out)
    _remove_empty_folders(out, leaving)


def unfinished(out: Path) -> list[Path]:
    """List the staging folders of replacements that have begun and are not final."""
    return [plan.parent for plan in (out / STAGING).glob(f"*/{PLAN}")]


def undo_unfinished(out: Path) -> None:
    """Move back the files of any replacement that is not final, and delete the staging folder.

    This may itself be killed and begun again, since it reads from the disk which moves have been made.
    """
    for stage in unfinished(out):
        plan = _read_plan(stage)
        for name, source in reversed(plan.arriving.items()):
            if os.path.lexists(out / name) and not os.path.lexists(stage / source):
                _move(out / name, stage / source)
        for name in reversed(plan.leaving):
            if os.path.lexists(stage / "old" / name):
                _move(stage / "old" / name, out / name)
        _move(stage / PLAN, stage / "undone.json")
        _remove_empty_folders(out, plan.arriving)
    shutil.rmtree(out / STAGING, onerror=_remove_read_only)


def write_content(path: Path, content: Content) -> None:
    """Write a file, and make its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.writelines([content] if isinstance(content, bytes) else content)


def stays_inside(name: str) -> bool:
    """Tell whether a stored name leads to a place inside its directory, on every system."""
    path = PureWindowsPath(name)  # it splits at both kinds of slash, and knows drives
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def patiently(action: Callable[[], object]) -> None:
    """Do something to a file, and try again for a moment while the system denies it."""
    for pause in RETRY_SECONDS:
        try:
            action()
            return
        except PermissionError:
            time.sleep(pause)
    action()


def _move(source: Path, target: Path) -> None:
    if os.path.lexists(target):  # Windows would refuse, and other systems would overwrite it
        raise InputError(f"Cannot move {source} to {target}, since a file of that name is there. Move that file away.")
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        patiently(lambda: source.rename(target))
    except PermissionError as error:
        raise FileInUseError(source, error) from None


def _read_plan(stage: Path) -> _Plan:
    with suppress(ValueError, TypeError, AttributeError):
        plan = _Plan(**json.loads((stage / PLAN).read_bytes()))
        if all(map(stays_inside, [*plan.leaving, *plan.arriving, *plan.arriving.values()])):
            return plan
    raise InputError(
        f"{stage / PLAN} is damaged, so a run that was killed cannot be undone. Take any earlier results that you "
        f"need from {stage / 'old'}, and delete {stage.parent}."
    )


def _remove_empty_folders(out: Path, names: Iterable[str]) -> None:
    for name in names:
        for folder in PurePosixPath(name).parents[:-1]:
            with suppress(OSError):  # it holds other files
                (out / folder).rmdir()


def _remove_read_only(remove: Callable[..., object], path: str, _: object) -> None:
    """Windows deletes no read-only file. A file that resists even so is in use, and is left for a later run."""
    if remove is os.unlink and not os.path.islink(path):
        with suppress(OSError):
            os.chmod(path, stat.S_IREAD | stat.S_IWRITE)
            patiently(lambda: os.unlink(path))
