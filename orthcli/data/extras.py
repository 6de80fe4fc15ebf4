"""The optional libraries that read other formats, and their failures as our own."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from orthcli.data.column import shown
from orthcli.errors import InputError, OrthError


def library(module: str, extra: str, name: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'{name} is {kind}, which needs the "{extra}" extra. '
            f'Run pip install ".[{extra}]" in the orth source folder, or save the data as CSV.'
        ) from None


@contextmanager
def reading(name: str, kind: str, remedy: str = "Copy or export it again.") -> Iterator[None]:
    """Each library has exceptions of its own for a damaged file, and a Rust panic is not even an Exception."""
    try:
        yield
    except (OrthError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(
            f"{name} could not be read as {kind}: {shown(str(error), 160)}. It may be damaged or cut short. {remedy}"
        ) from None
