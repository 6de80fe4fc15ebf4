"""A report as a value: what it says and in what order, in plain text that knows no file format."""

from dataclasses import dataclass
from typing import Literal

from orthcli.output.printed import PrintedTable


@dataclass(frozen=True)
class Code:
    """Text to be typed as it stands: a block of its own, or some words within `Prose`."""

    text: str


@dataclass(frozen=True)
class Prose:
    """A paragraph, in pieces that are joined with nothing between them."""

    pieces: list[str | Code]


@dataclass(frozen=True)
class SmallPrint:
    """A few lines that most readers may skip."""

    lines: list[str]


@dataclass(frozen=True)
class Bullets:
    """A list. Its `kind` decides how much it stands out."""

    items: list[str]
    kind: Literal["warnings", "references", "note"]
    title: str = ""


@dataclass(frozen=True)
class Picture:
    """A figure that has been drawn, with its caption."""

    png: bytes
    caption: str


Element = PrintedTable | Picture | Prose | SmallPrint | Bullets | Code


@dataclass(frozen=True)
class ReportSection:
    """A heading, and what stands under it."""

    anchor: str  # by which a link finds it
    title: str
    short_title: str  # in the list of contents, which leaves out a section without one
    elements: list[Element]


@dataclass(frozen=True)
class Report:
    """A whole document."""

    title: str
    subtitle: str
    sections: list[ReportSection]
