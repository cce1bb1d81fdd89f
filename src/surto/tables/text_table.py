"""A table of text, ready for the terminal or for HTML."""

from dataclasses import dataclass
from typing import NamedTuple

from surto.locale import _


class Cell(NamedTuple):
    """A value, and the interval or standard deviation that is printed under it."""

    value: str = ""
    spread: str = ""

    def so_far(self) -> "Cell":
        """Return the cell, marked as a value that the end of the time span cut short."""
        return Cell(_("{value} so far", value=self.value), self.spread)


@dataclass(frozen=True)
class TextTable:
    """A title, some labelled facts, a grid of cells with a label for each row, and notes, in that order."""

    title: str
    facts: list[tuple[str, str]]
    columns: list[str]
    rows: list[tuple[str, list[Cell]]]
    notes: list[str]
    corner: str = ""
    """The heading of the rows' labels."""
    sketch: str = ""
    """A plot in characters, which takes the place of the rows."""
    lead: str = ""
    """The answer in a sentence or two, which comes straight after the title."""
