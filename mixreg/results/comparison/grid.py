"""A table as cells, which each format then writes."""

from dataclasses import dataclass
from typing import NamedTuple


class Cell(NamedTuple):
    """Numbers or a word of mixreg's, never a user's text."""

    text: str = ""
    stars: str = ""
    value: float | None = None  # if the text shows one number
    span: int = 1


class Row(NamedTuple):
    name: str
    cells: list[Cell]


class Section(NamedTuple):
    title: str
    rows: list[Row]


@dataclass(frozen=True)
class Grid:
    title: str
    fits: list[tuple[str, int]]  # each one's name, and how many columns it has
    headings: list[str]  # of all columns
    sections: list[Section]
    notes: list[str]

    @property
    def header(self) -> list[list[tuple[str, int]]]:
        """The one or two lines of headings, with the columns that each spans."""
        lines = [self.fits, [(heading, 1) for heading in self.headings]]
        return [line for line in lines if any(text for text, _ in line)]
