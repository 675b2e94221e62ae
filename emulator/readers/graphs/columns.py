"""Work out what each column of an edge list holds: sender, receiver, weight or relation.

`edge_lists` calls `choose_columns` once the header is known. The user's `fields` decide first, then
the headings, and then the cells. Columns are counted from 0 here, and from 1 in `fields` and in
messages.
"""

import re
from itertools import pairwise
from typing import NamedTuple

from nashnet.network.errors import NetworkError
from nashnet.readers.choices import MAX_RELATIONS, NO_RELATION, RELATIONS
from nashnet.readers.graphs.headers import ANY_END, RECEIVER, SENDER, find_column, paired_ends
from nashnet.readers.numbers import MISSING, is_number
from nashnet.readers.reading import MAX_OFFERS, AmbiguityError
from nashnet.readers.rows import (
    FileOptions,
    Row,
    cell,
    column_headed,
    counts_up,
    headings,
    width_of,
)
from nashnet.readers.text import excerpt

_WEIGHT = re.compile(r"(edge_?)?(weights?|value|count|strength|w|q|gewicht|poids)")
"""A column with such a heading is the weight."""
_NO_WEIGHT = re.compile(
    r".*(time|date|year).*|ts|t|(edge_?)?(u?id|key|index|name|label|type)|layer|unnamed:_\d+|_1|row|#|"
)
"""A column with such a heading is not the weight, though it may hold numbers."""
_PLAYER = re.compile(r"neighbou?r|contact|choice|nominee|via|cc")
"""A further column with such a heading may name players, as in an adjacency list."""
_END_COLUMNS = 6
"""The ends of an edge come early in its row, so only this many columns are tried for them."""

_RELATION_COLUMNS = 20
"""Only this many unused columns are tried for a relation, as each takes a pass over the rows."""
_SHOWN_HEADINGS = 10
"""The message about an unknown column lists this many headings."""


class Columns(NamedTuple):
    """An edge list's header, which may be empty, and the place of the column for each role."""

    header: list[str]
    sender: int
    receiver: int
    weight: int | None
    relation: int | None
    way: int | None
    """Gephi's column that says whether each edge is directed."""


def filled_columns(body: list[Row]) -> list[int]:
    """The columns that hold something in at least one row."""
    width = width_of(body)
    return [column for column in range(width) if any(cell(row, column) for row in body)]


def choose_columns(
    header: list[str], body: list[Row], options: FileOptions, delimiter: str | None
) -> Columns:
    """The role of each column. Where there are two readings, the user is asked."""
    width = width_of(body)
    if header and len(header) == width - 1 and _headed_past_numbers(header, body, options):
        header = ["", *header]  # R and pandas leave their row numbers without a heading
    if options.fields:
        sender, receiver, *more = (_column(field, header, width) for field in options.fields)
        weight = more[0] if more else None
    else:
        sender, receiver, weight = _guess(header, body, options, delimiter)
    labels = headings(header)
    unused = [column for column in range(width) if column not in (sender, receiver, weight)]
    way = labels.index("type") if "type" in labels else None
    relation = _relation_column(header, body, unused)
    return Columns(
        header, sender, receiver, weight, relation, way if options.undirected is None else None
    )


def _relation_column(header: list[str], body: list[Row], unused: list[int]) -> int | None:
    """The column that tells relations apart: by its heading, or by holding a few distinct words."""
    labels = headings(header)
    named = [labels.index(key) for key in (*RELATIONS, "edge_type", "label") if key in labels]
    for column in [*named, *unused[:_RELATION_COLUMNS]]:
        if column not in unused:
            continue
        kinds = {cell(row, column).lower() for row in body} - NO_RELATION
        worded = len(kinds) <= MAX_RELATIONS and not any(
            kind.upper() in MISSING or kind[0].isdigit() for kind in kinds
        )
        full = all(cell(row, column) for row in body)
        titled = column in named and labels[column] != "label"
        if kinds and (titled or (worded and (column in named or (not header and full)))):
            return column
    return None


def _column(field: str | int, header: list[str], width: int) -> int:
    """The place of the column that the user gave by its heading or its number."""
    place = column_headed(field, header) if isinstance(field, str) else None
    if place is not None:
        return place
    if isinstance(field, int) and 1 <= field <= width:
        return field - 1
    raise NetworkError(
        f"network.fields: there is no column {field!r}. Use a number from 1 to {width}"
        + (f", or one of: {', '.join(header[:_SHOWN_HEADINGS])}." if header else ".")
    )


def _headed_past_numbers(header: list[str], body: list[Row], options: FileOptions) -> bool:
    """Whether a header that is one cell short leaves out a first column of row numbers.

    A title of two words above a weighted ring has the same shape, so there must be another sign.
    """
    seconds, thirds = ({cell(row, column) for row in body} for column in (1, 2))
    known = any(find_column(pattern, header) is not None for pattern in (SENDER, ANY_END))
    known = known or bool(options.headings or paired_ends(header))
    ends = known or header[0] == "0" or seconds == thirds or not any(map(is_number, thirds))
    return ends and _numbered(body, len(header) + 1)


def _numbered(body: list[Row], width: int) -> bool:
    """Whether every row has `width` cells, and starts with its own row number."""
    is_full = all(len(row.cells) == width for row in body)
    return is_full and counts_up([row.cells[0] for row in body])


def _shared(body: list[Row], pair: tuple[int, int]) -> float:
    """The share of the names in two columns that are in both. It is 1 in a usable digraph."""
    first, second = ({cell(row, column) for row in body} - {""} for column in pair)
    return len(first & second) / max(len(first | second), 1)


def _ends(
    header: list[str], body: list[Row], filled: list[int], options: FileOptions
) -> tuple[int, int]:
    """The columns of the sender and the receiver: by their headings, or else the first two."""
    sender, receiver = find_column(SENDER, header), find_column(RECEIVER, header)
    if sender is not None and receiver is not None:
        return sender, receiver
    width, labels = width_of(body), headings(header)
    ends = [c for c in filled if labels[c : c + 1] not in (["weight"], ["weights"])]
    first, second = [*ends, width, width][:2]
    shared, paired = _shared(body, (first, second)), paired_ends(header)
    if paired and ({first, second} & set(paired) or _shared(body, paired) > shared == 0):
        return paired
    # A first column that never repeats may name the edges, if a later pair is more like two ends.
    if len(body) < 3 or options.format or len({cell(row, first) for row in body}) < len(body):
        return first, second
    later = [c for c in ends[1:_END_COLUMNS] if not shared or c != find_column(_WEIGHT, header)]
    for tail, head in [paired] if paired else pairwise(later):
        apart = all("" != cell(row, tail) != cell(row, head) != "" for row in body)
        if apart and _shared(body, (tail, head)) > shared:
            pairs = [tail + 1, head + 1], [first + 1, second + 1]
            weighted = [[*pair, max(pair) + 1] for pair in pairs if max(pair) < width]
            raise AmbiguityError(
                f"column {first + 1} may name the edges, and columns {tail + 1} and {head + 1} "
                "their ends",
                fields=[*pairs, *weighted],
            )
    return first, second


def _guess(
    header: list[str], body: list[Row], options: FileOptions, delimiter: str | None
) -> tuple[int, int, int | None]:
    """The columns of the sender, the receiver and the weight."""
    width, labels = width_of(body), headings(header)
    filled = [c for c in filled_columns(body) if c >= len(header) or header[c]]
    sender, receiver = _ends(header, body, filled, options)
    unused = [column for column in filled if column not in (sender, receiver)]
    pair = [sender + 1, receiver + 1]

    def values(column: int) -> list[Row]:
        return [row for row in body if cell(row, column)]

    numeric = [c for c in unused if any(is_number(row.cells[c]) for row in values(c))]
    beyond = [column for column in unused if column >= len(header)]
    if beyond and (header or len(unused) > 2 or (delimiter == " " and unused[0] not in numeric)):
        row = values(beyond[-1])[0]
        ragged = len({len(row.cells) for row in body}) > 1
        one_each = len({row.cells[0] for row in body}) == len(body)
        fields = [[*pair, unused[0] + 1], pair] if unused[0] in numeric else [pair]
        raise AmbiguityError(
            f"line {row.line} has {len(row.cells)} cells, more than expected",
            "Put quotes around names with spaces or commas and around decimal commas",
            fields=[*fields, [2, 3, 4]] if width > 3 and _numbered(body, width) else fields,
            format=["adjlist", "matrix"] if ragged and one_each else ["matrix"],
        )
    if not header:
        if delimiter == " " and unused and not options.format:
            _refuse_torn_names(body, values(unused[-1]), [*pair, unused[0] + 1])
        extra = values(unused[1]) if delimiter == "," and len(unused) == 2 else []
        if extra and (len(extra) < len(body) or options.decimal == ","):
            raise AmbiguityError(
                f"line {extra[0].line} has an extra cell, perhaps from a decimal comma",
                "Put quotes around such numbers",
                fields=[[*pair, unused[0] + 1]],
            )
        return sender, receiver, unused[0] if unused and unused[0] in numeric else None
    weight = find_column(_WEIGHT, header)
    if weight in unused:
        return sender, receiver, weight
    for column in unused:
        if not options.format and _names_players(body, labels, sender, receiver, column):
            raise AmbiguityError(
                f"the column {excerpt(header[column])} names players, so it may be no weight",
                fields=[pair, [*pair, column + 1]],
                format=["adjlist"] if pair == [1, 2] else [],
            )
    numeric = [c for c in numeric if not _NO_WEIGHT.fullmatch(labels[c])]
    if (
        numeric
        and numeric[0] < min(sender, receiver)
        and (paired_ends(header) or _numbered(body, width))
    ):
        raise AmbiguityError(
            f"the column {excerpt(header[numeric[0]])} may number the edges or weigh them",
            fields=[pair, *([*pair, column + 1] for column in numeric[:MAX_OFFERS])],
        )
    numeric = [c for c in numeric if options.relation is None or labels[c] not in RELATIONS]
    if len(numeric) > 1:
        offered = numeric[:MAX_OFFERS]
        raise AmbiguityError(
            f"{' or '.join(header[c] for c in offered)} may be the weight, or none of them",
            fields=[*([*pair, column + 1] for column in offered), pair],
        )
    return sender, receiver, numeric[0] if numeric else None


def _refuse_torn_names(body: list[Row], longest: list[Row], fields: list[int]) -> None:
    """Ask if a name with a space may have been split, where spaces separate the cells.

    `Firm 2` passes for a player and a weight, but it makes its lines longer than the others.
    """
    kinds = {is_number(name) for row in body for name in row.cells[:2]}
    if len(longest) < len(body) and len(kinds) > 1:
        raise AmbiguityError(
            f"line {longest[0].line} has more cells than others",
            "Put quotes around names with spaces",
            fields=[fields],
        )


def _names_players(
    body: list[Row], labels: list[str], sender: int, receiver: int, column: int
) -> bool:
    """Whether a column holds further players, and not weights.

    Small weights are often players' numbers too, so the heading must also point that way.
    """
    stem, other = (
        labels[c].rstrip("0123456789_") if labels[c:] else "" for c in (column, receiver)
    )
    made_up = stem in ("", "v", "x", "col", "column")
    personal = stem == other or any(p.fullmatch(stem) for p in (ANY_END, RECEIVER, _PLAYER))
    if not personal and not made_up:
        return False
    players = {cell(row, end) for row in body for end in (sender, receiver)}
    found = [row for row in body if cell(row, column) not in ("", *MISSING)]
    named = [row for row in found if row.cells[column] in players]
    if made_up and all(is_number(row.cells[column]) for row in found):
        one_each = len({cell(row, sender) for row in body}) == len(body)
        distinct = all(len(set(row.cells[sender:])) == len(row.cells[sender:]) for row in found)
        return one_each and distinct and {row.cells[column] for row in found} == players
    return len(named) > len(found) / 2
