"""A table of text cells, the user's options for reading it, and helpers for its rows and headings.

`delimited` and `workbook` make a `Table`, and the readers of graphs and of parameters take it
apart. From the top, a table has titles, which are rows of free text, then a header, which is the
row of column headings, and then its body. The first two may be absent.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from nashnet.network.errors import NetworkError
from nashnet.readers.numbers import NumberReader, refuse_placeholders
from nashnet.readers.reading import Reading
from nashnet.readers.text import excerpt, folded

TITLE_ROWS = 20
"""A header is looked for only this far down, which is past any title that people write."""
TOTAL = re.compile(
    r"((grand|row|col|column)[ _]?)?(totals?|sums?|all|totale|totaal|summe|somme|suma|gesamt\w*|σ)"
    r"[ :]*",
    re.IGNORECASE,
)
"""This matches the label of a row or a column of totals, in several languages."""


@dataclass(frozen=True)
class FileOptions:
    """The scenario's keys that say how to read a file. One that is None is worked out.

    They are named as in `[network]`, and docs/graphs.md describes them.
    """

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
    """This is no key, but the part of `relation` that has already chosen a network or a sheet."""

    @property
    def headings(self) -> list[str]:
        """These are the `fields` that are given by heading, and not by number."""
        return [field for field in self.fields or () if isinstance(field, str)]


class Row(NamedTuple):
    """The cells of one row, and its line in the file or the sheet, counted from 1."""

    line: int
    cells: list[str]


@dataclass
class Table:
    """A file split into rows of cells, with notes for the user on what was assumed or left out."""

    rows: list[Row]
    """Empty rows are left out. Cells are trimmed, and a row ends at its last filled cell."""
    reading: Reading
    comments: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    from_networkx: bool = False
    """Whether its lines end in tables of attributes, which only edge lists have."""

    def number_reader(self, cells: Iterable[str], decimal: str | None) -> NumberReader:
        """A reader for the cells that hold the values. Their decimal mark goes into the reading."""
        refuse_placeholders(cells := list(cells))
        around = (cell for row in self.rows for cell in row.cells)
        number = NumberReader(cells, decimal, around, self.reading.separator)
        self.reading.decimal = number.marks if any(cells) else None
        return number


def cell(row: Row, column: int | None) -> str:
    """The text in a column, or "" if the row is too short or the column is None."""
    return row.cells[column] if column is not None and column < len(row.cells) else ""


def headings(cells: list[str]) -> list[str]:
    """The cells in a form for matching known headings, so that `From Bus` becomes `from_bus`."""
    return [re.sub(r"[\s.-]+", "_", cell.lower()) for cell in cells]


def places_of(heading: str, cells: list[str]) -> list[int]:
    """Where a heading that the user gave stands, if need be in another case or spacing."""
    if heading in cells:
        return [place for place, cell in enumerate(cells) if cell == heading]
    return [place for place, cell in enumerate(cells) if folded(cell) == folded(heading)]


def has_headings(cells: list[str], headings: list[str]) -> bool:
    """Whether the user gave headings, and every one is among these cells."""
    return bool(headings) and all(places_of(heading, cells) for heading in headings)


def note_titles(rows: list[Row], notes: list[str]) -> None:
    """Tell the user that these rows, if there are any, were passed over as titles."""
    if rows:
        notes.append(
            f"{len(rows):,} line(s) above the table, from line {rows[0].line} "
            f"({excerpt(' '.join(rows[0].cells))}), were taken for a title."
        )


def column_headed(heading: str, header: list[str]) -> int | None:
    """The one column with a heading that the user gave, or None. Two such columns are refused."""
    places = places_of(heading, header)
    if len(places) > 1:
        raise NetworkError(f"two columns are headed {heading!r}. Give the number of one.")
    return places[0] if places else None


def width_of(rows: list[Row]) -> int:
    """The number of cells in the longest row."""
    return max(len(row.cells) for row in rows)


def width_below_titles(rows: list[Row]) -> int:
    """The width of a table's lower half, since a title can be wider than the table."""
    return width_of(rows[len(rows) // 2 :])


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., as pandas and R number rows."""
    return any(cells == [str(n + first) for n in range(len(cells))] for first in (0, 1))
