"""One wanted column: what typing it needs to know about its file, and where its remarks go."""

from dataclasses import dataclass, field

from orthcli.data.table import ReadOptions
from orthcli.errors import InputError


@dataclass(frozen=True)
class Habits:
    """What a file as a whole suggests about a number such as 1,234 or 1.234."""

    separator: str | None = None
    decimals: frozenset[str] = frozenset()  # the decimal marks that its first rows plainly use
    continental: bool = False  # it is of a kind that often has decimal commas


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def copy(self) -> "Remarks":
        return Remarks(list(self.notes), list(self.warnings))


@dataclass(frozen=True)
class Column:
    name: str
    place: str  # where the config names it
    file: str
    options: ReadOptions
    habits: Habits
    remarks: Remarks

    def error(self, problem: str) -> InputError:
        return InputError(f'Column "{self.name}" of {self.file}, which {self.place} uses, {problem}')

    def note(self, fact: str) -> None:
        self.remarks.notes.append(f'Column "{self.name}" {fact}')

    def warn(self, doubt: str) -> None:
        self.remarks.warnings.append(f'Column "{self.name}" {doubt}')


def shown(text: str, most: int = 60) -> str:
    """Text from a file, quoted, short and without characters that a terminal would act on."""
    safe = "".join(char if char.isprintable() else repr(char)[1:-1] for char in text[:most])
    return f'"{safe}{"..." if len(text) > most else ""}"'
