"""Read a UCINET DL file that holds one square network, for `graph_file`.

The file has settings such as `n=5 format=edgelist1`, then perhaps `labels:`, and then `data:`.
Labels that are "embedded" stand in the data, in place of the nodes' numbers. Three layouts of the
data are read, and any other is refused by name.
"""

import re

from nashnet.network.errors import NetworkError
from nashnet.network.graph import require_size
from nashnet.readers.choices import add_nodes, choose_relation
from nashnet.readers.delimited import MAX_CELLS
from nashnet.readers.edges import EdgeList
from nashnet.readers.foreign import refusal
from nashnet.readers.numbers import NumberReader
from nashnet.readers.rows import FileOptions
from nashnet.readers.text import SHOWN_CELL

_LAYOUTS = {"fm": "fullmatrix", "el1": "edgelist1", "nl1": "nodelist1"}
"""These are the layouts that are read, by their abbreviations."""
_PART = re.compile(r"\b((?:(?:row|col|column|matrix|level)\s+)?labels|data)\s*:", re.IGNORECASE)
_SETTING = re.compile(
    r"\b(n|nr|nc|nm|format|diagonal)\b[\s=]*(\w+)|\b(?:(?:row|col|column)\s+)?labels[\s=]+embedded"
)

_MAX_CHARACTERS = 2 * MAX_CELLS
"""A cell takes two characters at least, so this keeps a file within the limit on cells."""


def read_dl(text: str, options: FileOptions, edges: EdgeList) -> str:
    """Add the file's edges, and say what was read."""
    choose_relation((), options, edges.notes)
    if len(text) > _MAX_CHARACTERS:
        raise _unsupported(f"over {_MAX_CHARACTERS:,} characters, the limit")
    opening, *rest = _PART.split(text)
    parts = {key.lower().split()[0]: part for key, part in zip(rest[::2], rest[1::2], strict=True)}
    if "data" not in parts:
        raise _unsupported("no line that says data:")
    above = text[: len(text) - len(parts["data"])].lower()
    embedded = bool(re.search(r"\bembedded\b", above))
    stated = {m[1]: m[2] for m in _SETTING.finditer(opening.lower())}
    size, layout = stated.get("n", stated.get("nr", "")), stated.get("format", "fm")
    layout = _LAYOUTS.get(layout, layout)
    if stated.get("nm", "1") != "1":
        raise _unsupported("several matrices")
    if not re.fullmatch("[0-9]{1,12}", size) or stated.get("nc", size) != size:
        raise _unsupported("no one number of rows and columns")
    if layout not in _LAYOUTS.values() or stated.get("diagonal", "present") != "present":
        raise _unsupported(f"the layout {layout[:SHOWN_CELL]}, or no diagonal")
    count = int(size)
    require_size(count, 0)
    listed = [
        _cells(re.sub(r"(?i)\b(labels\s+)?embedded\b:?", "", parts[key]))
        for key in ("labels", "row", "col", "column")
        if key in parts
    ]
    listed = [labels for labels in listed if labels]
    if any(len(labels) != count or labels != listed[0] for labels in listed):
        raise _unsupported(f"labels that are not the same {count} for rows and columns")

    first = above.count("\n") + 1
    lines = [(n, _cells(line)) for n, line in enumerate(parts["data"].split("\n"), first)]
    lines = [(n, cells) for n, cells in lines if cells]
    if layout == "fullmatrix":
        found, players = _matrix(lines, count, embedded)
    elif layout == "nodelist1":
        found = [(n, cells[0], other, "1") for n, cells in lines for other in cells[1:]]
        players = [cell for _, cells in lines for cell in cells]
    elif all(len(cells) <= 3 for _, cells in lines):
        found = [(n, c[0], c[1], c[2] if c[2:] else "1") for n, c in lines if len(c) > 1]
        players = [cell for _, cells in lines for cell in cells[:2]]
    else:
        raise _unsupported("over three cells in a line of its edge list")

    ids = [str(n) for n in range(1, count + 1)]
    if embedded:
        nodes = dict.fromkeys([*(listed[0] if listed else ()), *players])
    else:
        nodes = dict(zip(ids, listed[0], strict=True)) if listed else dict.fromkeys(ids)
    if len(nodes) > count or not nodes.keys() >= set(players):
        raise _unsupported(f"other nodes than the {count} that it declares")
    names = add_nodes(nodes, options, edges)
    number = NumberReader((), options.decimal or ".")
    for line, tail, head, weight in found:
        edges.add(names[tail], names[head], number(weight, line), bool(options.undirected))
    return f"UCINET DL ({layout})"


def _matrix(
    lines: list[tuple[int, list[str]]], count: int, embedded: bool
) -> tuple[list[tuple[int, str, str, str]], list[str]]:
    """The edges of a full matrix as (line, sender, receiver, weight), and the nodes it names.

    A row may be wrapped over several lines, so only the cells are counted.
    """
    cells = [(line, cell) for line, row in lines for cell in row]
    width = count + 1 if embedded else count  # with the row's label
    if len(cells) != count * width + (count if embedded else 0):
        raise _unsupported(f"{len(cells):,} cells, which is no {count} by {count} matrix")
    columns = [str(n) for n in range(1, count + 1)]
    if embedded:
        columns, cells = [cell for _, cell in cells[:count]], cells[count:]
    found, players = [], list(columns)
    for position in range(count):
        row = cells[position * width : (position + 1) * width]
        players.append(row.pop(0)[1] if embedded else columns[position])
        pairs = zip(columns, row, strict=True)
        found += [(line, players[-1], head, cell) for head, (line, cell) in pairs if cell != "0"]
    return found, players


def _cells(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in re.findall(r'"([^"\n]*)"|([^\s,]+)', text)]


def _unsupported(what: str) -> NetworkError:
    return refusal(f"UCINET DL with {what}", "Export one network from UCINET as Pajek or CSV")
