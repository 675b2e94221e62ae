"""Find where an edge list's titles and header end, and its edges begin.

A header such as `source,target` looks like an edge between two players. `named_header` knows one by
its words. Failing that, `split_header` goes by how the first rows differ from the others.
`edge_lists` calls both, and `columns` uses the same patterns to find the two ends of the edges.
"""

import re
from collections import Counter

from nashnet.readers.numbers import is_number
from nashnet.readers.reading import AmbiguityError
from nashnet.readers.rows import (
    TITLE_ROWS,
    FileOptions,
    Row,
    Table,
    has_headings,
    headings,
    width_of,
)
from nashnet.readers.text import SHOWN_CELL, SHOWN_LINE

_FROM = "source|src|from|sender|ego|tail|origin|start|subject|von|quelle"
_TO = "target|tgt|dst|destination|dest|to|receiver|recipient|alter|head|end|object|nach|ziel"
SENDER = re.compile(rf"({_FROM})_?(node)?_?(id|name)?|f_?bus")  # MATPOWER's fbus
"""This and `RECEIVER` match the heading of an edge's end, in the form that `headings` gives."""
RECEIVER = re.compile(rf"({_TO})_?(node)?_?(id|name)?|t_?bus")
_NUMBERED_END = re.compile(r"(node|vertex|bus)_?[0-9ab]?")
_TIME = re.compile("time|date|year|valid")
_PAIRED_COLUMNS = 50
"""A row that is wider than this is a matrix's, so the rest is not searched for a pair."""
ANY_END = re.compile(
    r"(node|vertex|id|name|user|person|player|actor|agent|firm|v|x|col|column)_?(id)?_?[12ab]?"
    r"|[uij]|follower|followee|followed|follows|following|friend|author|reader|parent|child"
)
"""This matches a heading that names an end of an edge, without settling which end."""


def find_column(pattern: re.Pattern[str], cells: list[str]) -> int | None:
    """The place of the first heading that the pattern matches, if any does."""
    return next((n for n, label in enumerate(headings(cells)) if pattern.fullmatch(label)), None)


def paired_ends(cells: list[str]) -> tuple[int, int] | None:
    """The places of two headings that are a pair, as From Bus and To Bus or bus0 and bus1 are."""

    def stems(directions: str) -> dict[str, int]:
        found = (
            re.fullmatch(rf"(?:{directions})_?(.+)|(.+?)_?(?:{directions})", h) for h in labels
        )
        return {each[1] or each[2]: place for place, each in enumerate(found) if each}

    labels = headings(cells[:_PAIRED_COLUMNS])
    numbered = [place for place, label in enumerate(labels) if _NUMBERED_END.fullmatch(label)]
    if len(numbered) == 2 and len({labels[place][:-1] for place in numbered}) == 1:
        return numbered[0], numbered[1]
    senders, receivers = stems(_FROM), stems(_TO)
    pairs = ((senders[s], receivers[s]) for s in senders if s in receivers and not _TIME.search(s))
    return next((pair for pair in pairs if pair[0] != pair[1]), None)


def named_header(rows: list[Row], options: FileOptions) -> int | None:
    """The position of the row whose words say that it is the header, if there is one.

    It has the user's headings, or else usual ones for the two ends that no other row repeats.
    """
    if options.header is False:
        return None
    for position, (_, cells) in enumerate(rows[:TITLE_ROWS]):
        if has_headings(cells, options.headings):
            return position
    for position, (_, cells) in enumerate(rows[:TITLE_ROWS]):
        ends = find_column(SENDER, cells), find_column(RECEIVER, cells)
        if None in ends and len(cells) > 1 and all(map(ANY_END.fullmatch, headings(cells[:2]))):
            ends = 0, 1
        if None in ends and position + 1 < len(rows):
            ends = paired_ends(cells) or ends
        if ends[0] is not None and ends[1] is not None:
            names = {cells[ends[0]], cells[ends[1]]}
            if not any(names.intersection(row.cells) for row in rows if row.cells != cells):
                return position
    return None


def split_header(
    table: Table, top: int | None, options: FileOptions
) -> tuple[list[str], list[Row]]:
    """The header, which is empty if there is none, and the rows of edges.

    `top` is what `named_header` found. Without it, a first row is passed over if its names do not
    recur, and it is too wide or has words above numbers. The last such row is the header, if it is
    no wider than the edges.
    """
    rows = table.rows
    start = next((n for n, row in enumerate(rows[:TITLE_ROWS]) if row.cells[1:]), 0)
    if top is None and options.header is None and _is_numbered_header(rows[start:], table):
        return rows[start].cells, rows[start + 1 :]
    if top is not None:
        return rows[top].cells, [row for row in rows[top:] if row.cells != rows[top].cells]
    seen = Counter(cell for row in rows for cell in set(row.cells[:2]))
    tail = rows[len(rows) // 2 :]
    width = width_of(tail)
    numeric = [
        all(is_number(row.cells[column]) for row in tail if column < len(row.cells))
        for column in range(min(width, 3))
    ]
    header: list[str] = []
    for position, (_, cells) in enumerate(rows):
        if len(cells) < 2 and position < TITLE_ROWS:
            continue
        if options.header is not None:
            return (cells, rows[position + 1 :]) if options.header else ([], rows[position:])
        known = any(seen[cell] > 1 for cell in cells[:2])
        wordy = [n and not is_number(c) for n, c in zip(numeric, cells, strict=False)]
        if not known and (any(wordy) or len(cells) > width) and position < TITLE_ROWS:
            header = cells if len(cells) <= width else []
            continue
        body = rows[position:]
        counts = [str(len({c for row in body[1:] for c in row.cells[:2]})), str(len(body) - 1)]
        unsure = not known and len(body) > 1 and not header and not any(map(is_number, cells[:3]))
        if unsure or (cells == counts and not header and (seen[cells[1]] == 1 or width > 2)):
            raise _header_or_edge(rows[position])
        return header, body
    return header, []


def _is_numbered_header(rows: list[Row], table: Table) -> bool:
    """Whether the first row is the 0,1 or 0,1,2 that pandas writes for columns with no names."""
    first, body = rows[0].cells, [row.cells for row in rows[1:]]
    indexed = not first[0]  # an empty corner stands above row numbers
    numbers = first[1:] if indexed else first
    counted = numbers == [str(n) for n in range(len(numbers))]
    if not counted or len(numbers) < 2 or not body or table.from_networkx:
        return False
    if indexed:
        return all(cells[0] for cells in body)
    if max(map(len, body)) != len(first):
        return False
    senders, receivers = ({cell for cells in body for cell in cells[n : n + 1]} for n in (0, 1))
    players = senders | receivers
    if not players & {"0", "1"} and not all(map(str.isdigit, players)):
        return True
    # With numbers for names, it is an edge unless the rest of the file is at odds with that.
    closed, typed = senders == receivers, table.reading.separator == " "
    if senders | {"0"} == receivers | {"1"} and "0" not in senders and "0" in receivers:
        closed, typed = False, True  # only with this edge does player 0 send
    weights = [cell for cells in body for cell in cells[2:3]]
    if (
        (len(body) > 1 and not players & {"0", "1"})
        or (closed and "0" not in players and not typed)
        or (weights and any(cells[:2] == ["0", "1"] and cells != first for cells in body))
        or (weights and not any(map(str.isdigit, weights)) and (closed or not typed))
    ):
        raise _header_or_edge(rows[0])
    if table.reading.separator == "," and first not in body:
        table.notes.append(
            f"Line {rows[0].line} ({','.join(first)[:SHOWN_CELL]}) was read as an edge. If it is "
            "the header that pandas writes, set network.header = true."
        )
    return False


def _header_or_edge(row: Row) -> AmbiguityError:
    return AmbiguityError(
        f"line {row.line} ({', '.join(row.cells)[:SHOWN_LINE]}) may be a header or an edge",
        header=[True, False],
    )
