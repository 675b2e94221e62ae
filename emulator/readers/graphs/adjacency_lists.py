"""Recognise and read adjacency lists and SIF, in which a line can name several receivers.

A line of an adjacency list is `sender receiver receiver ...`. A line of SIF, Cytoscape's Simple
Interaction Format, is `sender relation receiver ...`. `graph_file` tries `read_written_lists` on
the raw text. For a table, `edge_lists` asks `list_format` whether the third column holds players or
weights.
"""

import re
from collections import Counter
from dataclasses import replace

from nashnet.network.errors import NetworkError
from nashnet.network.graph import require_size
from nashnet.readers.choices import choose_relation
from nashnet.readers.delimited import SPARE_LINES, words
from nashnet.readers.edges import EdgeList
from nashnet.readers.foreign import OPENING
from nashnet.readers.numbers import MISSING, is_number, refuse_placeholders
from nashnet.readers.reading import AmbiguityError, Reading
from nashnet.readers.rows import FileOptions, Row, Table, note_titles
from nashnet.readers.text import SHOWN_LINE

NETWORKX_HEADER = re.compile(r"#.*\n# GMT \w{3} \w{3} .*\n#.*\n")
"""This matches the three comments with which networkx starts an adjacency list."""
_NETWORKX_LINES = 3
"""This is the number of lines that `NETWORKX_HEADER` matches."""
_COLON = re.compile(r"([^:,;\t{]+):(?!//)([^:]*)")
_INTERACTIONS = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp"}
"""These are SIF's customary relations, such as pp for protein to protein."""

_EDGE_CELLS = 3
"""A weighted edge has this many cells, so wider rows speak against a plain edge list."""


def read_written_lists(text: str, options: FileOptions, edges: EdgeList) -> str | None:
    """Read a list that its text gives away: one from networkx, or lines such as `a: b, c`.

    Return what it was read as, or None if it is neither.
    """
    if options.format not in (None, "adjlist") or options.fields:
        return None
    signed = NETWORKX_HEADER.match(text)
    if not signed and ":" not in text[:OPENING]:
        return None
    require_size(0, text.count("\n") - SPARE_LINES)
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    rows = _networkx_rows(lines[_NETWORKX_LINES:], options) if signed else _colon_rows(lines)
    options = replace(options, header=False)
    return read_lists(rows, "adjlist", options, edges, Reading()) if rows else None


def _networkx_rows(lines: list[tuple[int, str]], options: FileOptions) -> list[Row]:
    """Split networkx's lines at the separator under which every name starts one line."""
    for mark in [options.delimiter] if options.delimiter else " \t,;|":
        rows = [Row(n, line.split(mark)) for n, line in lines]
        heads = {row.cells[0] for row in rows}
        fits = len(heads) == len(rows) and all(heads.issuperset(row.cells) for row in rows)
        if fits and any(row.cells[1:] for row in rows):
            return rows
    raise AmbiguityError(
        "it is an adjacency list from networkx, but not every name in it starts one line, as when "
        "names have spaces",
        "Export it as GraphML",
    )


def _colon_rows(lines: list[tuple[int, str]]) -> list[Row] | None:
    """The lines `a: b, c` as rows of a sender and its receivers, or None if they are not such."""
    found = []
    for number, line in lines:
        if line[0] not in "#%":
            if not (match := _COLON.fullmatch(line)):
                return None
            found.append((number, match[1].strip(' "'), match[2].strip(" \t[]{}")))
    heads = {head for _, head, _ in found}
    rows = []
    for number, head, rest in found:
        whole = re.search("[,;]", rest) or rest in heads or any(" " in name for name in heads)
        cells = [c.strip(" \t\"'") for c in re.split("[,;]", rest)] if whole else words(rest)
        rows.append(Row(number, [head, *filter(None, cells)]))
    named = [cell in heads for row in rows for cell in row.cells[1:]]
    if sum(named) <= len(named) / 2:
        if all(re.search(r":(\s|$)", line) for _, line in lines if line[0] not in "#%") and rows:
            raise AmbiguityError(
                "its lines are like `sender: receivers`, but most receivers have no line",
                "Give each player a line, such as `b:`",
            )
        return None
    return rows


def list_format(table: Table, options: FileOptions) -> str | None:
    """Return "adjlist" or "sif" if the rows are in that format, or None for an edge list.

    The evidence is whether the cells from the third column on are names that the first two columns
    also have. Where that leaves two readings, the user is asked.
    """
    rows = table.rows
    if not next((row.cells[0] for row in rows if row.cells[1:]), True):
        return None  # the empty corner of a header above row numbers
    rows = rows[1:] if options.header else rows
    long = [row.cells for row in rows if len(row.cells) > 2]
    if not long:
        return _with_lone_players(rows)
    heads = {row.cells[0] for row in rows}
    seconds = {row.cells[1] for row in rows if len(row.cells) > 1}
    later = {cell for cells in long for cell in cells[2:]} - {"", *MISSING}
    line = next(row.line for row in rows if len(row.cells) > 2)
    named = f"line {line}: the third column names players"
    numeric = all(map(is_number, later))
    if not later:
        return None

    thirds, width = [cells[2] for cells in long], max(map(len, long))
    indexed = all(cells[0] == str(n) for n, cells in enumerate(long))
    if len(long) == len(rows) and indexed and (len(rows) > 2 or width > _EDGE_CELLS):
        repeated = (
            width > _EDGE_CELLS and len(seconds) < len(rows) and all(map(str.isdigit, thirds))
        )
        shared = seconds & set(thirds) and (repeated or not any(map(is_number, thirds)))
        if all(c[1] != c[2] for c in long) and (seconds == set(thirds) or shared):
            raise AmbiguityError(
                f"{named}, and the first may number the rows",
                fields=[[2, 3, 4][: width - 1], [1, 2, 3] if numeric else [1, 2]],
                format=["adjlist"] if len(seconds - heads) == 0 else [],
            )
    if later & heads and not seconds & (heads | later) and all(len(r.cells) != 2 for r in rows):
        if any(map(is_number, seconds)):
            if numeric:
                return None
            raise AmbiguityError(f"{named}, and the second does not", fields=[[1, 3, 2], [1, 3]])
        if not numeric or len(seconds) == 1 or seconds <= _INTERACTIONS:
            return "sif"
        if all(cell.isdigit() for cell in later) and len(later & heads) > len(later) / 2:
            raise AmbiguityError(f"{named}, or holds weights", format=["sif", "edges"])
        return None

    one_each = len(heads) == len(rows)
    ragged = len({len(row.cells) for row in rows}) > 1
    if not numeric:
        if not any(not is_number(cell) for cell in later & (heads | seconds)):
            # Players who send nothing need no line of their own.
            namelike = not any(" " in cell or is_number(cell) for cell in later)
            short = any(len(row.cells) == 2 for row in rows)
            if (
                one_each
                and short
                and namelike
                and seconds & heads
                and table.reading.separator != " "
            ):
                raise AmbiguityError(
                    f"line {line}: the third column may name players",
                    format=["adjlist"],
                    fields=[[1, 2]],
                )
            return None
        if not heads & (seconds | later):  # nobody who sends would receive
            raise AmbiguityError(
                f"{named}, and the first may name the edges",
                fields=[[2, 3], [2, 3, 4]][: width - 2],
                format=["adjlist"],
            )
        # Between spaces, a name with no line of its own may be the second half of another.
        strays = (later | seconds) - heads if table.reading.separator == " " else set()
        if one_each and not strays and not any(map(is_number, later - heads - seconds)):
            return "adjlist"
        raise AmbiguityError(
            f"{named}, so it is no weight",
            "Put quotes around names with spaces" if strays else "",
            format=["adjlist"],
            fields=[] if strays else [[1, 2]],
        )
    # With numbers for names, only the shape tells: a line for each player, and no name twice in it.
    filled = [[cell for cell in cells if cell and cell not in MISSING] for cells in long]
    distinct = all(len(set(cells)) == len(cells) for cells in filled)
    wide = ragged and width > _EDGE_CELLS
    closed = later <= heads | seconds if ragged else later | seconds <= heads
    if not (one_each and (distinct or wide) and closed):
        return None
    if ragged or width > _EDGE_CELLS or seconds != heads or later == heads:
        raise AmbiguityError(f"{named}, or holds weights", format=["adjlist", "edges"])
    table.notes.append(  # a ring with small weights, most likely
        'The third column was read as weights. If it names players, set network.format = "adjlist".'
    )
    return None


def _with_lone_players(rows: list[Row]) -> str | None:
    """Return "adjlist" if rows of at most two cells are an adjacency list, or else None.

    The only sign is that players who send nothing have a line to themselves.
    """
    lone = {row.cells[0] for row in rows if len(row.cells) == 1}
    receivers = {row.cells[1] for row in rows if len(row.cells) > 1}
    if lone and lone <= receivers and len({row.cells[0] for row in rows}) == len(rows):
        return None if len(rows[0].cells) == 1 and len(lone) == 1 else "adjlist"
    return None


def read_lists(
    rows: list[Row], kind: str, options: FileOptions, edges: EdgeList, reading: Reading
) -> str:
    """Add the edges of rows in the format `kind`, "adjlist" or "sif", and say what was read."""
    refuse_placeholders(cell for row in rows for cell in row.cells)
    sif = kind == "sif"
    seen = Counter(cell for row in rows for cell in set(row.cells))
    (line, first), headed = rows[0], bool(options.header)
    if options.header is None and len(rows) > 2 and all(seen[c] == 1 for c in first if c):
        headed = not is_number(first[0]) and all(row.cells[0].isdigit() for row in rows[1:])
        if not headed:
            raise AmbiguityError(
                f"line {line} ({', '.join(first)[:SHOWN_LINE]}) may be a header, or name players",
                header=[True, False],
            )
        note_titles(rows[:1], edges.notes)
    reading.header_line = line if headed else None
    rows = rows[1:] if headed else rows
    kinds = (row.cells[1] for row in rows if sif and len(row.cells) > 2)
    wanted = choose_relation(kinds, options, edges.notes)
    heads, gaps = {row.cells[0] for row in rows}, 0
    for line, cells in rows:
        if not cells[0] or (sif and len(cells) == 2):
            shape = "sender relation receiver" if sif else "sender receiver receiver"
            raise NetworkError(f"line {line} lacks a name. Write it as: {shape} ...")
        edges.add_player(cells[0])
        for cell in filter(None, cells[2:] if sif else cells[1:]):
            if cell in MISSING and cell not in heads:
                gaps += 1
            elif not sif or wanted in (None, cells[1]):
                edges.add(cells[0], cell, both=bool(options.undirected))
            else:
                edges.add_player(cell)
    if gaps:
        edges.notes.append(f"{gaps:,} cell(s) such as NA name nobody.")
    way = "undirected" if options.undirected else "directed"
    return f"{way} SIF" if sif else f"{'an' if options.undirected else 'a'} {way} adjacency list"
