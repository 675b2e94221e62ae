"""Recognise and read an adjacency matrix, in which a row sends to a column.

The matrix may have labels above it, beside it, both or neither, and may come with titles and
totals. `edge_lists` tries `read_matrix` before it takes a table for an edge list. The hard case is
a small square of whole numbers, which can be either. An empty diagonal speaks for a matrix, and
where the evidence is divided the user is asked. Throughout, `certain` means that the user has said
that the file is a matrix.
"""

import math
import re
from collections.abc import Iterable

from nashnet.network.errors import NetworkError
from nashnet.readers.choices import choose_relation
from nashnet.readers.edges import EdgeList
from nashnet.readers.numbers import MISSING, NumberReader, is_number, is_zero, refuse_placeholders
from nashnet.readers.reading import AmbiguityError, Column
from nashnet.readers.rows import (
    TITLE_ROWS,
    TOTAL,
    FileOptions,
    Row,
    Table,
    counts_up,
    note_titles,
    width_of,
)
from nashnet.readers.text import excerpt

_NO_EDGE = {*MISSING, "-", "–", "—", "."}
"""A cell with one of these stands for no edge, as an empty cell or a 0 does."""

Layout = tuple[list[str], list[str], list[Row]]
"""The labels of the columns and of the rows, and the rows' values."""

_SMALL = 4
"""An edge list commonly has up to this many columns: sender, receiver, weight and one more. A
square of numbers that is no larger may be either, so more evidence is asked of it.
"""
_MARGINS = 2
"""Labels and totals can make the width and the height of a matrix differ by this much."""
_TOTAL_TOLERANCE = 0.01
"""A total may differ from the sum of its cells by this share, since cells are saved rounded."""


def read_matrix(table: Table, options: FileOptions, edges: EdgeList) -> bool:
    """Add the edges if the table is a matrix, and return whether it is."""
    found = _find(table.rows, options, edges.notes)
    if found is None:
        return False
    choose_relation((), options, edges.notes)
    columns, labels, body = found
    refuse_placeholders(columns + labels)
    number = table.number_reader((cell for row in body for cell in row.cells), options.decimal)
    _describe(table, columns, body)
    for name in columns:
        edges.add_player(name)
    if len(edges.numbers) < len(columns):
        raise NetworkError("two columns of the matrix have the same label. Rename one.")
    gaps = []
    for label, (line, cells) in zip(labels, body, strict=True):
        for name, cell in zip(columns, cells, strict=False):
            if cell in ("", "0") or (name == label and not is_number(cell)):
                continue
            if cell in _NO_EDGE:
                gaps.append(cell)
            elif weight := number(cell, line):
                edges.add(label, name, weight, bool(options.undirected))
    if gaps:
        edges.notes.append(f"{len(gaps):,} cell(s) such as {gaps[0]!r} were taken for no edge.")
    return True


def _describe(table: Table, columns: list[str], body: list[Row]) -> None:
    """Say in the reading whether the matrix had labels above it and beside it."""
    start = next(n for n, row in enumerate(table.rows) if row.line == body[0].line)
    above, first = table.rows[start - 1], table.rows[start].cells
    if start and len(above.cells) >= len(columns):
        table.reading.header_line = above.line
    if first != body[0].cells:
        table.reading.matched_on = Column(1, None)


def _find(rows: list[Row], options: FileOptions, notes: list[str]) -> Layout | None:
    """The matrix that starts below any titles, without its totals, or None if there is none."""
    certain = options.format == "matrix"
    for start, (_, cells) in enumerate(rows[: min(len(rows) - 1, TITLE_ROWS)]):
        trimmed, left_out = _without_totals(rows[start:], options.decimal)
        found = _labelled(trimmed, options, certain) if left_out else None
        if found is not None:
            notes += left_out
        else:
            found = _layout(rows[start:], options, certain)
        if found is not None:
            if any(_contradicts(row.cells, found[0]) for row in rows[:start]):
                return None
            note_titles(rows[:start], notes)
            return found
        # Only a title may be passed over.
        is_data = _numeric(cells) or (len(cells) > 2 and all(map(is_number, cells[1:])))
        if len(cells) > 1 and (is_data or (start and is_number(cells[-1]))):
            break
    return None


def _contradicts(title: list[str], columns: list[str]) -> bool:
    """Whether a row that was passed over is a header, and heads other columns than these."""
    if len(title) < len(columns):
        return False
    pairs = zip(title[-len(columns) :], columns, strict=True)
    known = set(columns)
    moved = any(label != column and label in known for label, column in pairs)
    return (moved and len(known.intersection(title)) > 1) or not title[-len(columns)]


def heads_matrix(rows: list[Row]) -> bool:
    """Whether a header such as V1, V2, V3 may name players as well as an edge list's columns."""
    top, *grid = (row.cells for row in rows)
    if all(len(cells) < 3 for cells in grid):
        fractions = any(not cell.isdigit() for cells in grid for cell in cells)
        return len(grid) == 2 and _empty_diagonal(grid) and fractions
    stem = top[0].rstrip("0123456789")
    return counts_up([cell.removeprefix(stem) for cell in top])


def refuse_near_miss(rows: list[Row], options: FileOptions) -> None:
    """Refuse rows that failed as a matrix but look like one, or were said to be one.

    A matrix with a row missing would be nonsense as an edge list.
    """
    last, width = rows[-1].cells, width_of(rows)
    inner = [row.cells[1:] for row in rows[1:]]
    binary = len(last) > 3 and set(last[1:]) <= {"0", "1"} and "0" in last
    squarish = abs(width - len(rows)) <= _MARGINS and _numeric(c for cells in inner for c in cells)
    loopless = squarish and len(inner) > 2 and width == len(rows) and _empty_diagonal(inner)
    gappy = squarish and width > _SMALL and sum(map(_is_no_edge, last + rows[-2].cells)) > 2
    long = (row.cells for row in rows[1:] if len(row.cells) > 2)
    named = {cells[0] for cells in long if sum(map(is_number, cells)) > 2}
    crossed = len([c for c in named.intersection(rows[0].cells) if not is_number(c)]) > 2
    if options.format != "matrix" and not (binary or loopless or gappy or crossed):
        return
    top = set(rows[0].cells)
    odd = next((row for row in rows[1:] if row.cells[0] not in top), None)
    labelled = odd and not _numeric(top) and not is_number(odd.cells[0])
    pairs = [row.cells[:2] for row in rows[1:]]
    raise AmbiguityError(
        f"it looks like a matrix, but its {len(rows)} rows of up to {width} cells do not make a "
        "square with matching labels"
        + (
            f": {excerpt(odd.cells[0])} on line {odd.line} has no column"
            if odd and labelled
            else ""
        ),
        "Correct it",
        format=[]
        if labelled or sum(_is_no_edge(p[-1]) for p in pairs) > len(pairs) / 2
        else ["edges"],
    )


def _layout(rows: list[Row], options: FileOptions, certain: bool) -> Layout | None:
    """The matrix that fills these rows, with its labels wherever they are, or None."""
    top, below = rows[0].cells, rows[1:]
    size = len(below)
    if len(top) > size + _MARGINS or (len(top) < size and not certain):
        return None
    if options.header is not False and size > 1:
        if found := _labelled(rows, options, certain):
            return found
        headed = options.header or counts_up(top) or not _numeric(top)
        fits = len(top) == size and all(top)
        if fits and (headed or _numbers_head(top, below, certain)) and _is_matrix(below, certain):
            return top, top, below
    if options.header:
        return None
    if _is_matrix(rows, certain):
        names = [str(n + 1) for n in range(len(rows))]
        return names, names, rows
    names = [row.cells[0] for row in rows]
    values = [Row(line, cells[1:]) for line, cells in rows]
    whole = all(len(row.cells) == len(rows) for row in values)
    indexed = all(map(str.isdigit, names)) and len(set(names)) == len(names) > 2
    if (whole or certain) and (
        not any(map(is_number, names))
        or (indexed and (certain or _empty_diagonal([row.cells for row in values])))
        or (certain and len(set(names)) == len(names))
    ):
        return (names, names, values) if all(names) and _is_matrix(values, certain=True) else None
    return None


def _numbers_head(top: list[str], below: list[Row], certain: bool) -> bool:
    """Whether a row of numbers is the labels of the square below it."""
    size, grid = len(below), [row.cells for row in below]
    if len(set(top)) < size or not (certain or _empty_diagonal(grid)):
        return False
    if certain or size > _SMALL or not all(c.isdigit() for cells in grid for c in cells[:2]):
        return True
    if size > 2 and not _could_be_edges(below):
        raise _matrix_or_edges(size)
    return False


def _labelled(rows: list[Row], options: FileOptions, certain: bool) -> Layout | None:
    """The matrix, if it has labels both above and beside it."""
    top, size = rows[0].cells, len(rows) - 1
    if options.header is False or size < 2 or not size <= len(top) <= size + 1:
        return None
    columns, side = top[-size:], [row.cells[0] for row in rows[1:]]
    inner = [Row(line, cells[1:]) for line, cells in rows[1:]]
    if len(set(side)) < size or not all(side) or any(len(row.cells) > size for row in inner):
        return None
    wide = len(top) > size or all(len(row.cells) == size for row in inner)
    corner = len(top) > size and is_number(top[0])
    spellings = {name.casefold(): name for name in side}
    if sorted(spellings) == sorted(map(str.casefold, columns)):
        columns = [spellings[label.casefold()] for label in columns]
    values = (c for r, row in enumerate(inner) for n, c in enumerate(row.cells) if n != r)
    if sorted(columns) == sorted(side):
        if corner and not options.header and counts_up(side) and size > 2:
            raise AmbiguityError(
                f"line {rows[0].line} may hold labels or weights", header=[True, False]
            )
        if not (wide and (options.header or not corner) and (size >= _SMALL or _numeric(values))):
            return None
    elif not wide or corner or not _numeric(values):
        return None
    elif counts_up([re.sub("^[VXvx]", "", label) for label in columns]) or columns == _as_r(side):
        whole = [name.removesuffix(".0") for name in side]  # the tool made up the columns' labels
        columns = side = whole if counts_up(whole) else side
    elif counts_up(side) and not _numeric(columns) and _bare_corner(top, inner):
        side = columns  # or the rows'
    else:
        return None
    # pandas and R number the rows of an edge list in just this way.
    numbered = counts_up([row.cells[0] for row in rows[1:]]) and size < _SMALL and not certain
    if numbered and _could_be_edges(inner) and not _empty_diagonal([row.cells for row in inner]):
        raise _matrix_or_edges(size)
    return columns, side, inner


def _bare_corner(top: list[str], inner: list[Row]) -> bool:
    """Whether the first row leaves room for row numbers, and is not just a title of that length."""
    return not top[0] if len(top) > len(inner) else _empty_diagonal([row.cells for row in inner])


def _as_r(names: list[str]) -> list[str]:
    """The names as R rewrites them when it makes them a table's headings."""
    return [re.sub(r"[^\w.]", ".", name if name[:1].isalpha() else f"X{name}") for name in names]


def _numeric(cells: Iterable[str]) -> bool:
    """Whether every cell is a number, is empty, or stands for no edge."""
    return all(not cell or cell in _NO_EDGE or is_number(cell) for cell in set(cells))


def _is_no_edge(cell: str) -> bool:
    return is_zero(cell) or cell in _NO_EDGE


def _empty_diagonal(grid: list[list[str]]) -> bool:
    """Whether the diagonal has no edge."""
    return all(_is_no_edge(cell) for n, cells in enumerate(grid) for cell in cells[n : n + 1])


def _could_be_edges(rows: list[Row]) -> bool:
    """Whether the rows also make an edge list with no self-loop, repeat or zero weight."""
    pairs = [tuple(row.cells[:2]) for row in rows]
    return (
        all(len(set(pair)) == 2 and all(map(str.isdigit, pair)) for pair in pairs)
        and len(set(pairs)) == len(rows)
        and not any(is_zero(cell) for row in rows for cell in row.cells[2:3])
    )


def _is_matrix(rows: list[Row], certain: bool) -> bool:
    """Whether these are a square of numbers that is not a short edge list instead."""
    size, widths = len(rows), {len(row.cells) for row in rows}
    loopless = _empty_diagonal([row.cells for row in rows])
    if widths != {size} and not ((certain or loopless) and max(widths) <= size and _gaps(rows)):
        return False
    if not _numeric(cell for row in rows for cell in row.cells):
        return False
    if certain or size > _SMALL:
        return True
    as_matrix = loopless or all(cell in ("0", "1") for row in rows for cell in row.cells)
    if _could_be_edges(rows) == as_matrix:
        raise _matrix_or_edges(size)
    return as_matrix


def _gaps(rows: list[Row]) -> bool:
    """Whether empty cells stand for no edge, so that a short row has lost nothing."""
    return any("" in row.cells for row in rows)


def _matrix_or_edges(size: int) -> AmbiguityError:
    return AmbiguityError(
        f"these {size} rows of {size} numbers may be a matrix or an edge list",
        format=["matrix", "edges"],
    )


def _without_totals(rows: list[Row], decimal: str | None) -> tuple[list[Row], list[str]]:
    """A labelled matrix without its totals, and a note for each that was left out.

    A label that both a row and a column have may be a player's, so then the sums must be right.
    """
    top, last = rows[0].cells, rows[-1].cells
    if len(rows) < 3 or abs(len(top) - len(rows)) > _MARGINS:
        return rows, []
    width = width_of(rows[1:])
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
        notes.append(f"Line {rows[-1].line} ({excerpt(last[0])}) holds totals, and was left out.")
        rows = rows[:-1]
    if column:
        notes.append(f"The last column ({excerpt(top[-1])}) holds totals, and was left out.")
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
            if not math.isclose(sum(parts), total, rel_tol=_TOTAL_TOLERANCE):
                return False
    except NetworkError:
        return False
    return True
