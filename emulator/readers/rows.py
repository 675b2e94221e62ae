"""Split a delimited text file into rows of cells."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from nashnet.readers.numbers import NumberReader, refuse_placeholders
from nashnet.readers.reading import Reading
from nashnet.readers.text import folded

TITLE_ROWS = 20
"""A header is looked for only this far down, which is past any title that people write."""
TOTAL = re.compile(
    r"((grand|row|col|column)[ _]?)?(totals?|sums?|all|totale|totaal|summe|somme|suma|gesamt\w*|σ)"
    r"[ :]*",
    re.IGNORECASE,
)
RELATIONS = ("relation", "relationship", "interaction", "predicate", "kind", "layer", "type")
"""What the column or attribute that tells relations apart is called."""


@dataclass(frozen=True)
class FileOptions:
    """The keys of `[network]` that say how to read a file. None means: work it out."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    comments: bool | None = None
    fields: list[str | int] | None = None
    undirected: bool | None = None
    reverse: bool | None = None
    labels: bool | None = None
    relation: str | int | None = None
    trust_formulas: bool | None = None
    within: str = ""
    """No key: the part of `relation` that has been used to choose a network or a sheet."""

    @property
    def headings(self) -> list[str]:
        """These are the `fields` that are given by heading, and not by number."""
        return [field for field in self.fields or () if isinstance(field, str)]


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Table:
    rows: list[Row]
    """Those that hold something. Cells are trimmed, and a row's empty last cells are left out."""
    reading: Reading
    comments: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    from_networkx: bool = False
    """Whether its lines end in tables of attributes, which only edge lists have."""

    def number_reader(self, cells: Iterable[str], decimal: str | None) -> NumberReader:
        """The reader of those cells that hold the values. It notes their mark in the reading."""
        refuse_placeholders(cells := list(cells))
        around = (cell for row in self.rows for cell in row.cells)
        number = NumberReader(cells, decimal, around, self.reading.separator)
        self.reading.decimal = number.marks if any(cells) else None
        return number


def cell(row: Row, column: int | None) -> str:
    return row.cells[column] if column is not None and column < len(row.cells) else ""


def headings(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s.-]+", "_", cell.lower()) for cell in cells]


def places_of(heading: str, cells: list[str]) -> list[int]:
    """Where a heading that the user gave stands, if need be in another case or spacing."""
    if heading in cells:
        return [place for place, cell in enumerate(cells) if cell == heading]
    return [place for place, cell in enumerate(cells) if folded(cell) == folded(heading)]


def has_headings(cells: list[str], headings: list[str]) -> bool:
    return bool(headings) and all(places_of(heading, cells) for heading in headings)


def note_titles(rows: list[Row], notes: list[str]) -> None:
    if rows:
        notes.append(
            f"{len(rows):,} line(s) above the table, from line {rows[0].line} "
            f"({' '.join(rows[0].cells)[:40]!r}), were taken for a title."
        )
