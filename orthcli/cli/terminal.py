"""Standard output carries the result alone. Notes, warnings, errors and progress go to standard error."""

from __future__ import annotations

import os
import shutil
import sys
import textwrap
import time
from typing import TYPE_CHECKING, Any, TextIO

from orthcli.execution.progress import Listener
from orthcli.output.table import Table, printable

if TYPE_CHECKING:
    from rich.console import Console

_ANSI = {"red": 31, "yellow": 33}
PATIENCE = 0.7  # seconds before a progress bar is worth showing


def _console(stream: TextIO) -> Console:
    from rich.console import Console

    # A pipe has no width, so nothing is wrapped or cut there.
    width = None if stream.isatty() else 100_000
    return Console(file=stream, width=width, force_terminal=stream.isatty(), markup=False, emoji=False, highlight=False)


def say(text: str, label: str = "", colour: str = "") -> None:
    line = f"{label} " * bool(label) + printable(text)
    if sys.stderr.isatty():
        line = textwrap.fill(line, shutil.get_terminal_size().columns, break_long_words=False, break_on_hyphens=False)
        if label and not os.environ.get("NO_COLOR"):
            line = line.replace(label, f"\x1b[1;{_ANSI[colour]}m{label}\x1b[0m", 1)
    print(line, file=sys.stderr, flush=True)


def drawn(tables: list[Table]) -> str:
    console = _console(sys.stdout)
    with console.capture() as capture:
        for index, table in enumerate(tables):
            if index:
                console.print()
            console.print(table.title, style="bold")
            for part in _fitted(table, console.width):
                console.print(_rich(part))
            for note in table.notes:
                console.print(note, style="dim")
    return "".join(line.rstrip(" ") + "\n" for line in capture.get().splitlines())


def _fitted(table: Table, width: int) -> list[Table]:
    """A table that is too wide loses its optional column, and then continues below. No number is ever cut."""
    from rich.cells import cell_len

    needs = [max(map(cell_len, column)) + 3 for column in zip(table.header, *table.rows, strict=True)]
    texts, numbers = list(range(table.text_columns)), list(range(table.text_columns, len(needs)))
    if sum(needs) > width + 3 and table.optional is not None:
        numbers.remove(table.optional)
    room, groups = width + 3 - min(sum(needs[: table.text_columns]), width // 2), [texts.copy()]
    for column in numbers:
        if len(groups[-1]) > len(texts) and sum(needs[other] for other in [*groups[-1][len(texts) :], column]) > room:
            groups.append(texts.copy())
        groups[-1].append(column)
    return [
        Table("", [table.header[at] for at in group], [[row[at] for at in group] for row in table.rows], len(texts))
        for group in groups
    ]


def _rich(table: Table) -> Any:
    from rich import box
    from rich.table import Table as RichTable

    rich = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(table.header):
        is_text = index < table.text_columns
        rich.add_column(name, justify="left" if is_text else "right", no_wrap=not is_text, overflow="fold")
    for row in table.rows:
        rich.add_row(*row)
    return rich


class Progress(Listener):
    """A bar on a terminal, once the work has proved long; and the solver's trace, if asked for."""

    def __init__(self, quiet: bool, verbose: bool) -> None:
        self.shown, self.verbose = sys.stderr.isatty() and not (quiet or verbose), verbose
        self.began, self.task = time.monotonic(), ""
        self.bar: Any = None

    def trace(self, line: str) -> None:
        if self.verbose:
            say(line)

    def advance(self, task: str, fraction: float) -> None:
        if not self.shown or time.monotonic() - self.began < PATIENCE:
            return
        if self.bar is None:
            from rich import progress

            columns = (
                progress.SpinnerColumn(),
                "{task.description}",
                progress.BarColumn(),
                progress.TaskProgressColumn(),
            )
            self.bar = progress.Progress(*columns, console=_console(sys.stderr), transient=True, redirect_stdout=False)
            self.bar.add_task(task, total=1)
            self.bar.start()
        self.bar.update(0, description=task, completed=min(fraction, 0.999))

    def close(self) -> None:
        if self.bar is not None:
            self.bar.stop()
        self.bar, self.shown = None, False
