"""A table of text, ready for the terminal or for HTML."""

from dataclasses import dataclass
from typing import NamedTuple


class Cell(NamedTuple):
    value: str = ""
    spread: str = ""

    def so_far(self) -> "Cell":
        """Return the cell, marked as a value that the end of the time span cut short."""
        return Cell(f"{self.value} so far", self.spread)


@dataclass(frozen=True)
class TextTable:
    title: str
    facts: list[tuple[str, str]]
    columns: list[str]
    rows: list[tuple[str, list[Cell]]]
    notes: list[str]
    corner: str = ""
    """The heading of the rows' labels."""
    sketch: str = ""
    """A plot in characters, which takes the place of the rows."""
