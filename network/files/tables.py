"""Read rows of cells as an edge list, unless they are an adjacency matrix."""

import re
from collections import Counter

from nashnet.network.edges import EdgeList
from nashnet.network.errors import NetworkError
from nashnet.network.files.adjacency import read_matrix
from nashnet.network.files.rows import FileOptions, Row, is_number, number_reader, split_rows

_TITLE_ROWS = 20
_SENDER = re.compile(
    r"(source|src|from|sender|ego|tail|origin|start|von|quelle)_?(node)?_?(id|name)?"
)
_RECEIVER = re.compile(
    r"(target|tgt|dst|dest|destination|to|receiver|recipient|alter|head|end|nach|ziel)"
    r"_?(node)?_?(id|name)?"
)
_ANY_END = re.compile(
    r"(node|vertex|id|name|user|person|player|actor|agent|firm|v|col|column)_?(id)?_?[12ab]?"
    r"|[uij]|follower|followee|followed|follows|following|friend|author|reader|parent|child"
)
_WEIGHT = re.compile(r"(edge_?)?(weights?|value|count|strength|w|q|gewicht|poids)")
_NO_WEIGHT = re.compile(r".*(time|date|year).*|ts|t|(edge_?)?(id|key|index|label|type)|")


def read_table(text: str, options: FileOptions, edges: EdgeList) -> str:
    """Add the file's edges, and say how it was read."""
    rows, comments, delimiter = split_rows(text, options)
    if not rows:
        raise NetworkError("it has no edges. Give each a line, as: sender,receiver")
    preamble = "\n".join(comments[:5]).lower()
    konect = re.match(r"%\s*(sym|asym|bip)\b", preamble)
    if konect and konect[1] == "bip":
        raise NetworkError("a bipartite graph numbers its two sides apart. Give a one-mode graph.")
    stated = bool(konect and konect[1] == "sym") or bool(
        re.search(r"^#\s*undirected", preamble, re.M)
    )
    undirected = stated if options.undirected is None else options.undirected

    top = _named_header(rows, options)
    listed = options.format == "edges" or options.fields or konect or top is not None
    if (options.format == "matrix" or not listed) and read_matrix(rows, options, edges):
        return "an adjacency matrix, with a pair for each (row, column)"
    header, body = _split_header(rows, top, options)
    if not body:
        raise NetworkError("it has a header but no edges. Add some, or set network.header = false.")
    sender, receiver, weight = _columns(header, body, options, delimiter)
    labels = [cell.lower() for cell in header]
    kind = labels.index("type") if "type" in labels and options.undirected is None else None

    def cell(row: Row, column: int | None) -> str:
        return row.cells[column] if column is not None and column < len(row.cells) else ""

    number = number_reader((cell(row, weight) for row in body), options.decimal)
    spelt = {cell(row, column) for row in body for column in (sender, receiver)}
    whole = _whole_numbers(spelt)
    for row in body:
        ends = cell(row, sender), cell(row, receiver)
        if not all(ends):
            raise NetworkError(
                f"line {row.line}: {delimiter.join(row.cells)[:60]!r} lacks a sender or a "
                "receiver. Complete it, start it with '# ', or set network.delimiter."
            )
        value = number(cell(row, weight), row.line) if cell(row, weight) else 1
        both = undirected or cell(row, kind).lower() == "undirected"
        try:
            edges.add(whole.get(ends[0], ends[0]), whole.get(ends[1], ends[1]), value, both)
        except NetworkError as error:
            raise NetworkError(f"line {row.line}: {error}") from None
    if weight is not None and (blank := sum(not cell(row, weight) for row in body)):
        edges.notes.append(f"{blank:,} edge(s) have no weight, and count as 1.")
    weights = "no weights" if weight is None else f"weights in column {weight + 1}"
    return (
        f"{'an undirected' if undirected else 'a directed'} edge list from line {body[0].line}, "
        f"with pairs in columns {sender + 1} and {receiver + 1} and {weights}"
    )


def _labels(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s.-]+", "_", cell.lower()) for cell in cells]


def _find(pattern: re.Pattern[str], cells: list[str]) -> int | None:
    return next((n for n, label in enumerate(_labels(cells)) if pattern.fullmatch(label)), None)


def _named_header(rows: list[Row], options: FileOptions) -> int | None:
    """The row whose words say that it is an edge list's header, and name no player."""
    if options.header is False:
        return None
    wanted = [field for field in options.fields or () if isinstance(field, str)]
    for position, (_, cells) in enumerate(rows[:_TITLE_ROWS]):
        if wanted and set(wanted) <= set(cells):
            return position
        ends = _find(_SENDER, cells), _find(_RECEIVER, cells)
        if None in ends and len(cells) > 1 and all(map(_ANY_END.fullmatch, _labels(cells[:2]))):
            ends = 0, 1
        if ends[0] is not None and ends[1] is not None:
            names = {cells[ends[0]], cells[ends[1]]}
            if not any(names.intersection(row.cells) for row in rows if row.cells != cells):
                return position
    return None


def _split_header(
    rows: list[Row], top: int | None, options: FileOptions
) -> tuple[list[str], list[Row]]:
    """Drop the rows above the data. The last of them is the header, if it fits the data."""
    if top is not None:
        return rows[top].cells, [row for row in rows[top:] if row.cells != rows[top].cells]
    seen = Counter(cell for row in rows for cell in set(row.cells[:2]))
    tail = rows[len(rows) // 2 :]
    width = max(len(row.cells) for row in tail)
    numeric = [
        all(is_number(row.cells[column]) for row in tail if column < len(row.cells))
        for column in range(min(width, 3))
    ]
    header: list[str] = []
    for position, (line, cells) in enumerate(rows):
        if len(cells) < 2 and position < _TITLE_ROWS:
            continue
        if options.header is not None:
            return (cells, rows[position + 1 :]) if options.header else ([], rows[position:])
        known = any(seen[cell] > 1 for cell in cells[:2])
        wordy = [n and not is_number(c) for n, c in zip(numeric, cells, strict=False)]
        if not known and (any(wordy) or len(cells) > width) and position < _TITLE_ROWS:
            header = cells if len(cells) <= width else []
            continue
        body = rows[position:]
        counts = [str(len({c for row in body[1:] for c in row.cells[:2]})), str(len(body) - 1)]
        unsure = not known and len(body) > 1 and not header and not any(map(is_number, cells[:3]))
        if unsure or (cells == counts and not header and (seen[cells[1]] == 1 or width > 2)):
            raise NetworkError(
                f"line {line} ({', '.join(cells)[:60]}) may be a header or an edge. "
                "Set network.header = true or false."
            )
        return header, body
    return header, []


def _columns(
    header: list[str], body: list[Row], options: FileOptions, delimiter: str
) -> tuple[int, int, int | None]:
    """The columns of the sender, the receiver and the weight."""
    width = max(len(row.cells) for row in body)
    if options.fields:
        chosen = []
        for field in options.fields:
            if field not in header and not (isinstance(field, int) and 1 <= field <= width):
                raise NetworkError(
                    f"network.fields: there is no column {field!r}. Use a number from 1 to {width}"
                    + (f", or one of: {', '.join(header[:10])}." if header else ".")
                )
            chosen.append(field - 1 if isinstance(field, int) else header.index(field))
        return chosen[0], chosen[1], chosen[2] if len(chosen) > 2 else None

    numbered = (len(row.cells) == width and row.cells[0] == str(n) for n, row in enumerate(body, 1))
    if header and len(header) == width - 1 and all(numbered):
        header = ["", *header]  # R leaves its row numbers without a heading
    filled = [c for c in range(width) if any(c < len(r.cells) and r.cells[c] for r in body)]
    filled = [c for c in filled if not header or c >= len(header) or header[c]]
    sender, receiver = _find(_SENDER, header), _find(_RECEIVER, header)
    if sender is None or receiver is None:
        sender, receiver = [*filled, width, width][:2]
    rest = [column for column in filled if column not in (sender, receiver)]

    def values(column: int) -> list[Row]:
        return [row for row in body if column < len(row.cells) and row.cells[column]]

    numeric = [c for c in rest if any(is_number(row.cells[c]) for row in values(c))]
    beyond = [column for column in rest if column >= len(header)]
    if beyond and (header or len(rest) > 2 or (delimiter == " " and rest[0] not in numeric)):
        row = values(beyond[-1])[0]
        raise NetworkError(
            f"line {row.line} has {len(row.cells)} cells, more than expected. Put quotes around "
            "names with spaces or commas and around decimal commas, or choose the columns with "
            'network.fields = [1, 2]. For a matrix, set network.format = "matrix".'
        )
    if not header:
        if delimiter == "," and len(rest) == 2 and len(values(rest[1])) < len(body):
            raise NetworkError(
                f"line {values(rest[1])[0].line} has an extra cell, perhaps from a decimal comma. "
                "Put quotes around such numbers, or set network.fields = [1, 2, 3]."
            )
        return sender, receiver, rest[0] if rest and rest[0] in numeric else None
    if (weight := _find(_WEIGHT, header)) in rest:
        return sender, receiver, weight
    numeric = [c for c in numeric if not _NO_WEIGHT.fullmatch(_labels(header)[c])]
    if len(numeric) > 1:
        raise NetworkError(
            f"{' or '.join(header[c] for c in numeric[:4])} may be the weight. Choose with "
            f"network.fields = [{sender + 1}, {receiver + 1}, {numeric[0] + 1}], or leave out the "
            "third for no weights."
        )
    return sender, receiver, numeric[0] if numeric else None


def _whole_numbers(names: set[str]) -> dict[str, str]:
    """Names that numpy or a spreadsheet wrote as 1.0 or 1.000e+00, if all are of that kind."""
    pattern = re.compile(r"[0-9]{1,15}([.,]0{1,2}|[.,]0{4,}|\.[0-9]+e\+0[0-9])?")
    if not all(map(pattern.fullmatch, names)):
        return {}
    values = {name: float(name.replace(",", ".")) for name in names if not name.isdigit()}
    whole = all(value.is_integer() for value in values.values())
    return {name: str(int(value)) for name, value in values.items()} if whole else {}
