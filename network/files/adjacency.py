"""Recognise and read an adjacency matrix, with or without labels. Row sends to column."""

from collections.abc import Iterable

from nashnet.network.edges import EdgeList
from nashnet.network.errors import NetworkError
from nashnet.network.files.rows import FileOptions, Row, is_number, number_reader


def read_matrix(rows: list[Row], options: FileOptions, edges: EdgeList) -> bool:
    """Add the edges, and say so, if the rows are a matrix."""
    certain = options.format == "matrix"
    for start in range(min(len(rows) - 1, 20)):
        if (found := _layout(rows[start:], options, certain)) is not None:
            break
        if len(rows[start].cells) > 1 and is_number(rows[start].cells[-1]) and start:
            break  # only a title may be passed over
        if len(rows[start].cells) > 1 and all(map(is_number, filter(None, rows[start].cells))):
            break
    else:
        found = None
    if found is None:
        last = rows[-1].cells
        if certain or (
            len(last) > 3 and all(cell in ("0", "1") for cell in last[1:]) and "0" in last
        ):
            raise NetworkError(
                f"it looks like a matrix, but its {len(rows)} rows of up to "
                f"{max(len(row.cells) for row in rows)} cells do not make a square with matching "
                'labels. Correct it, or set network.format = "edges".'
            )
        return False
    columns, labels, body = found
    number = number_reader((cell for row in body for cell in row.cells), options.decimal)
    for name in columns:
        edges.add_player(name)
    if len(edges.numbers) < len(columns):
        raise NetworkError("two columns of the matrix have the same label. Rename one.")
    for label, (line, cells) in zip(labels, body, strict=True):
        for name, cell in zip(columns, cells, strict=False):
            blank = cell in ("", "0") or (name == label and not is_number(cell))
            if not blank and (weight := number(cell, line)):
                edges.add(label, name, weight, bool(options.undirected))
    return True


def _layout(
    rows: list[Row], options: FileOptions, certain: bool
) -> tuple[list[str], list[str], list[Row]] | None:
    """The labels of the columns and of the rows, and the rows' values, if this is a square."""
    top, below = rows[0].cells, rows[1:]
    size = len(below)
    if len(top) > size + 2 or len(top) < size:
        return None
    side = [row.cells[0] for row in below]
    inner = [Row(line, cells[1:]) for line, cells in below]
    numbered = [[str(n + first) for n in range(size)] for first in (0, 1)]

    if options.header is not False and size > 1:
        labelled = len(top) <= size + 1 and sorted(top[-size:]) == sorted(side)
        if labelled and len(set(side)) == size and all(len(row.cells) <= size for row in inner):
            corner = len(top) > size and is_number(top[0])
            if corner and not options.header and side in numbered and size > 2:
                raise NetworkError(
                    f"line {rows[0].line} may hold labels or weights. "
                    "Set network.header = true or false."
                )
            wide = len(top) > size or all(len(row.cells) == size for row in inner)
            values = (c for r, row in enumerate(inner) for n, c in enumerate(row.cells) if n != r)
            if wide and (options.header or not corner) and (size > 3 or _numeric(values)):
                return top[-size:], side, inner
        headed = options.header or top in numbered or not all(map(is_number, top))
        if len(top) == size and headed and _is_matrix(below, certain):
            return top, top, below
    if options.header:
        return None
    if _is_matrix(rows, certain):
        names = [str(n + 1) for n in range(len(rows))]
        return names, names, rows
    names = [row.cells[0] for row in rows]
    values_only = [Row(line, cells[1:]) for line, cells in rows]
    if not any(map(is_number, names)) and _is_matrix(values_only, certain=True):
        return names, names, values_only
    return None


def _numeric(cells: Iterable[str]) -> bool:
    return all(not cell or is_number(cell) for cell in set(cells))


def _is_matrix(rows: list[Row], certain: bool) -> bool:
    """Whether these are a square of numbers that is not a short edge list instead."""
    size = len(rows)
    if any(len(row.cells) != size for row in rows):
        return False
    if not _numeric(cell for row in rows for cell in row.cells):
        return False
    if certain or size > 4:
        return True
    pairs = [tuple(row.cells[:2]) for row in rows]
    as_edges = (
        all(a != b and a.isdigit() and b.isdigit() for a, b in pairs)
        and len(set(pairs)) == size
        and not any(_is_zero(cell) for row in rows for cell in row.cells[2:3])
    )
    as_matrix = all(_is_zero(row.cells[n]) for n, row in enumerate(rows)) or all(
        cell in ("0", "1") for row in rows for cell in row.cells
    )
    if as_edges == as_matrix:
        raise NetworkError(
            f"these {size} rows of {size} numbers may be a matrix or an edge list. "
            'Set network.format = "matrix" or "edges".'
        )
    return as_matrix


def _is_zero(cell: str) -> bool:
    return not cell.lower().partition("e")[0].strip("0.,")
