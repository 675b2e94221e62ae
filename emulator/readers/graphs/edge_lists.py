"""Read a table as a graph: as an edge list, unless it is a matrix or an adjacency list.

`graph_file` sends every workbook and all delimited text to `read_table`. The other two shapes are
tried first, since their rows would also pass for edges.
"""

import re
from dataclasses import replace

from nashnet.network.errors import NetworkError
from nashnet.readers.choices import choose_relation
from nashnet.readers.edges import EdgeList
from nashnet.readers.graphs.adjacency_lists import list_format, read_lists
from nashnet.readers.graphs.columns import Columns, choose_columns, filled_columns
from nashnet.readers.graphs.headers import SENDER, find_column, named_header, split_header
from nashnet.readers.graphs.matrices import heads_matrix, read_matrix, refuse_near_miss
from nashnet.readers.numbers import MISSING, is_amount, is_number, refuse_placeholders
from nashnet.readers.reading import SEPARATORS, AmbiguityError, Column, listing, shortened
from nashnet.readers.rows import (
    TITLE_ROWS,
    TOTAL,
    FileOptions,
    Row,
    Table,
    cell,
    headings,
    note_titles,
)
from nashnet.readers.text import SHOWN_LINE, excerpt

_ROLES = "sender", "receiver", "weight", "relation", "direction"
"""These are the user's words for the fields of `Columns` after the header, in their order."""

_PREAMBLE_LINES = 5
"""A statement that the graph is undirected counts only in this many first comments."""
_ROWS_ABOVE = TITLE_ROWS + 10
"""The rows above the first edge are sought among this many: the titles, the header and its units.
"""
_SHOWN_SIGNS = 3
"""The message about a column of signs quotes this many of them."""


def read_table(table: Table, options: FileOptions, edges: EdgeList) -> str:
    """Add the file's edges, and say how it was read."""
    how = _read(table, options, edges)
    if not edges.edge_count:
        raise AmbiguityError(f"read as {how}, it has no edge between two players")
    edges.notes += table.notes
    return how


def _read(table: Table, options: FileOptions, edges: EdgeList) -> str:
    """Decide which shape the table has, add its edges, and say what was read."""
    rows, reading = table.rows, table.reading
    if not rows:
        raise NetworkError("it has no edges. Give each a line, as: sender,receiver")
    preamble = "\n".join(table.comments[:_PREAMBLE_LINES]).lower()
    # The KONECT and SNAP collections say in their first comments whether a graph is directed.
    konect = re.match(r"%\s*(sym|asym|bip)\b", preamble)
    if konect and konect[1] == "bip":
        raise NetworkError("a bipartite graph numbers its two sides apart. Give a one-mode graph.")
    stated = bool(konect and konect[1] == "sym") or bool(
        re.search(r"^#\s*undirected", preamble, re.M)
    )
    resolved = replace(options, undirected=stated) if options.undirected is None else options

    nodes = headings(rows[0].cells[:2]) in (["id", "label"], ["id", "name"])
    if nodes and not (options.format or options.fields or find_column(SENDER, rows[0].cells)):
        raise NetworkError("it is a table of nodes, with no edges. Give the table of edges.")
    top = named_header(rows, options)
    if options.format in ("adjlist", "sif"):
        if top is not None:
            note_titles(rows[:top], edges.notes)
            rows, resolved = rows[top:], replace(resolved, header=True)
        return read_lists(rows, options.format, resolved, edges, reading)
    told = options.format or options.fields or konect or table.from_networkx
    unknown, matrix = not told and top is None, options.format == "matrix"
    square = top is not None and heads_matrix(rows[top:])
    if (matrix or unknown or (square and not told)) and read_matrix(table, options, edges):
        return "an adjacency matrix, with a pair for each (row, column)"
    if matrix or unknown:
        refuse_near_miss(rows, options)
    if unknown and (kind := list_format(table, options)):
        return read_lists(rows, kind, resolved, edges, reading)
    header, body = split_header(table, top, options)
    if header and body and _is_units(body[0]):
        body = body[1:]
    if not body:
        raise AmbiguityError(
            "it has no edges below its header", "Add some", header=[False] if top is None else []
        )
    above = [
        row for row in rows[:_ROWS_ABOVE] if row.line < body[0].line and row.cells is not header
    ]
    note_titles(above, edges.notes)
    if _is_total(body):
        edges.notes.append(f"Line {body[-1].line} holds totals, and was left out.")
        body = body[:-1]
    reading.header_line = next((row.line for row in rows if row.cells is header), None)
    columns = choose_columns(header, body, options, reading.separator)
    taken = dict(zip(_ROLES, columns[1:], strict=True))
    reading.columns = {
        r: Column.under(columns.header, c) for r, c in taken.items() if c is not None
    }
    _require_names(body, columns, options, reading.separator or ",")
    _add_edges(table, body, columns, resolved, edges)
    _note_unread(body, columns, options, edges.notes)
    weights = "with no weights" if columns.weight is None else "with weights"
    way = "an undirected" if resolved.undirected else "a directed"
    return f"{way} edge list from line {body[0].line}, {weights}"


def _is_units(row: Row) -> bool:
    """Whether the row below a header gives units: it has no number, and no room for two names."""
    return not any(row.cells[:2]) and not any(map(is_amount, row.cells)) and len(set(row.cells)) < 3


def _is_total(body: list[Row]) -> bool:
    """Whether the last row holds totals: a label such as Total, then only numbers."""
    label, *sums = filter(None, body[-1].cells)
    return (
        len(body) > 2
        and bool(TOTAL.fullmatch(label))
        and all(map(is_number, sums))
        and len(sums) + 1 < len(list(filter(None, body[-2].cells)))
        and not any(label in row.cells for row in body[:-1])
    )


def _require_names(body: list[Row], columns: Columns, options: FileOptions, delimiter: str) -> None:
    """Refuse rows whose two ends are not players' names, however well they split."""
    pairs = [(cell(row, columns.sender), cell(row, columns.receiver)) for row in body]
    refuse_placeholders(name for pair in pairs for name in pair)
    for row, pair in zip(body, pairs, strict=True):
        if not all(pair):
            text = delimiter.join(row.cells)
            raise AmbiguityError(
                f"line {row.line}: {text[:SHOWN_LINE]!r} lacks a sender or a receiver",
                "Complete it, or start it with '# '",
                delimiter=[mark for mark in SEPARATORS if mark != delimiter and mark in text],
                format=["adjlist"] if len(row.cells) == 1 and not columns.header else [],
            )
    if options.format or options.fields:
        return
    senders, receivers = ({pair[n] for pair in pairs if pair[0] != pair[1]} for n in (0, 1))
    for name in sorted(MISSING.intersection(name for pair in pairs for name in pair)):
        if name not in senders or name not in receivers:
            line = next(row.line for row, pair in zip(body, pairs, strict=True) if name in pair)
            raise AmbiguityError(
                f"line {line}: {name!r} may be a missing value or a player",
                "Delete the rows that lack a name",
                format=["edges"],
            )
    for names in (senders, receivers):
        signs = all(re.fullmatch(r"[-–—<>=:|*~]+", name) for name in names)
        torn = all(sum(map(name.count, "([{")) != sum(map(name.count, ")]}")) for name in names)
        if names and (signs or torn) and not senders & receivers:
            shown = listing(sorted(names)[:_SHOWN_SIGNS])
            raise AmbiguityError(
                f"it is no edge list: a column holds {shown}, and no names",
                "Write each edge as sender,receiver or as sender -> receiver",
            )


def _add_edges(
    table: Table, body: list[Row], columns: Columns, options: FileOptions, edges: EdgeList
) -> None:
    """Add an edge for each row. A row of another relation than the chosen adds only its players."""
    sender, receiver, weight = columns.sender, columns.receiver, columns.weight
    kinds = () if columns.relation is None else (cell(row, columns.relation) for row in body)
    wanted = choose_relation(kinds, options, edges.notes)
    number = table.number_reader((cell(row, weight) for row in body), options.decimal)
    whole = _whole_numbers({cell(row, column) for row in body for column in (sender, receiver)})
    blank = 0
    for row in body:
        tail, head, text = cell(row, sender), cell(row, receiver), cell(row, weight)
        tail, head = whole.get(tail, tail), whole.get(head, head)
        if wanted is not None and cell(row, columns.relation) != wanted:
            edges.add_player(tail)
            edges.add_player(head)
            continue
        if text and not text.isdigit() and not is_amount(text):
            what = "a missing weight" if text in MISSING else "not a number"
            raise AmbiguityError(
                f"line {row.line}: {excerpt(text)} is {what}",
                "Give it a number (0 for no edge)",
                fields=[[sender + 1, receiver + 1]],
            )
        value = number(text, row.line) if text else 1
        blank += not text
        both = options.undirected or cell(row, columns.way).lower() == "undirected"
        try:
            edges.add(tail, head, value, both)
        except NetworkError as error:
            raise NetworkError(f"line {row.line}: {error}") from None
    if weight is not None:
        edges.note_unweighted(blank)


def _note_unread(body: list[Row], columns: Columns, options: FileOptions, notes: list[str]) -> None:
    """Tell the user which columns were left out, unless the user chose the columns."""
    unread = [column for column in filled_columns(body) if column not in columns[1:]]
    if unread and not options.fields:
        shown = [
            str(Column.under(columns.header, place)).removeprefix("column ") for place in unread
        ]
        notes.append(f"Column(s) {shortened(shown)} were not read.")


def _whole_numbers(names: set[str]) -> dict[str, str]:
    """The plain form of each name that a tool wrote as 1.0 or 1.000e+00, if all names are whole."""
    pattern = re.compile(r"[0-9]{1,15}([.,]0{1,2}|[.,]0{4,}|\.[0-9]+e\+0[0-9])?")
    if not all(map(pattern.fullmatch, names)):
        return {}
    values = {name: float(name.replace(",", ".")) for name in names if not name.isdigit()}
    whole = all(value.is_integer() for value in values.values())
    return {name: str(int(value)) for name, value in values.items()} if whole else {}
