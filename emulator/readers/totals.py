"""Find the row and the column of totals that a spreadsheet adds to a table."""

import math
import re

from nashnet.network.errors import NetworkError
from nashnet.readers.numbers import NumberReader, is_number
from nashnet.readers.rows import Row

TOTAL = re.compile(
    r"((grand|row|col|column)[ _]?)?(totals?|sums?|all|totale|totaal|summe|somme|suma|gesamt\w*|σ)"
    r"[ :]*",
    re.IGNORECASE,
)


def without_totals(rows: list[Row], decimal: str | None) -> tuple[list[Row], list[str]]:
    """A labelled matrix without its totals, and a note for each that was left out.

    A label that both a row and a column have may be a player's, so then the sums must be right.
    """
    top, last = rows[0].cells, rows[-1].cells
    if len(rows) < 3 or abs(len(top) - len(rows)) > 2:
        return rows, []
    width = max(len(row.cells) for row in rows[1:])
    side = [row.cells[0] for row in rows[1:]]
    grid = [[*row.cells[1:], *[""] * (width - len(row.cells))] for row in rows[1:]]
    turned = [list(cells) for cells in zip(*grid, strict=True)]
    row = not is_number(last[0]) and _sums_up(grid, decimal)
    column = not is_number(top[-1]) and _sums_up(turned, decimal)
    if last[0] == top[-1]:
        row = column = row and column and len(rows) > 3 and grid[-1][-1] not in ("", "0", "0.0")
    else:
        row = (row or bool(TOTAL.fullmatch(last[0]))) and last[0] not in top[1:]
        column = (column or bool(TOTAL.fullmatch(top[-1]))) and top[-1] not in side
    notes = []
    if row:
        notes.append(f"Line {rows[-1].line} ({last[0][:40]!r}) holds totals, and was left out.")
        rows = rows[:-1]
    if column:
        notes.append(f"The last column ({top[-1][:40]!r}) holds totals, and was left out.")
        rows = [Row(rows[0].line, top[:-1]), *(Row(n, c[: width - 1]) for n, c in rows[1:])]
    return rows, notes


def _sums_up(grid: list[list[str]], decimal: str | None) -> bool:
    """Whether the last row is the sum of the others, but for rounding."""
    if len(grid) < 3 or not any(map(is_number, grid[-1])):
        return False
    number = NumberReader(grid[-1], decimal)
    try:
        for column in zip(*grid, strict=True):
            *parts, total = (number(cell, 0) if is_number(cell) else 0 for cell in column)
            if not math.isclose(sum(parts), total, rel_tol=0.01):
                return False
    except NetworkError:
        return False
    return True
