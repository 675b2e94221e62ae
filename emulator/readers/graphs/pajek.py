"""Read a Pajek network or project file, for `graph_file`.

The file is made of sections that start with *. `*Vertices` numbers and labels the nodes, `*Arcs`
are directed and `*Edges` undirected. networkx is not used, because it drops edges from a file that
has both.
"""

import html
import re
from dataclasses import replace
from typing import NamedTuple

from nashnet.network.errors import NetworkError
from nashnet.network.graph import MAX_PLAYERS, require_size
from nashnet.readers.choices import add_nodes, choose_network, choose_relation
from nashnet.readers.delimited import words
from nashnet.readers.edges import EdgeList
from nashnet.readers.numbers import MISSING, NumberReader
from nashnet.readers.rows import FileOptions
from nashnet.readers.text import excerpt

_SECTIONS = ("*vertices", "*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_NO_NETWORK = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
"""These parts of a project hold other data. They are passed over, with their own *Vertices."""
_RELATION = re.compile(r'\s*\*\w+\s*:\s*(\d+)\s*(?:"([^"]*)"|(\S*))')
_LABEL = re.compile(r'\s*\S+\s+(?:"(.*?)"(?!\S)|(\S+))(.*)')

Lines = list[tuple[int, str]]
"""These are lines of the file, each after its number."""

_OTHER_LINES = 2 * MAX_PLAYERS
"""A file may have this many lines beyond the limit on edges, for its vertices and sections."""
_VERTEX_DIGITS = 9
"""A longer number is no vertex. It is refused unconverted, as `int` fails on very long ones."""
_COUNT_DIGITS = 17
"""The same for the number of vertices. Up to this, too large a number is told the limit."""


class _Edge(NamedTuple):
    """An edge as a line states it, between vertices that are counted from 1."""

    line: int
    tail: int
    head: int
    weight: str
    both: bool
    relation: str


def read_pajek(text: str, options: FileOptions, edges: EdgeList) -> str:
    """Add the edges of the chosen network, or else of the first, and say what was read."""
    require_size(0, text.count("\n") - _OTHER_LINES)
    networks = _networks(text)
    titles = [title for title, _ in networks]
    chosen, options = choose_network(titles, options, edges.notes, usual=0)
    _read_network(networks[chosen][1], options, edges)
    return "Pajek, with each of its *Edges as two arcs"


def _networks(text: str) -> list[tuple[str, Lines]]:
    """Each network's title and lines. A project file also has partitions and vectors."""
    networks: list[tuple[str, Lines]] = []
    title, lines, other = "", Lines(), False
    for line, content in enumerate(text.split("\n"), 1):
        start = content.lstrip()[:1]
        section = content.split()[0].lower() if start == "*" else ""
        if section == "*network":
            title, other = content.strip()[len(section) :].strip(' \t"'), False
        elif section in _NO_NETWORK:
            other = True
        elif section == "*vertices" and not other:
            lines = [(line, content)]
            networks.append((title, lines))
            title = ""
        elif section and section not in _SECTIONS:
            raise NetworkError(f"line {line}: unknown section. Use {', '.join(_SECTIONS)}.")
        elif start not in ("", "%", "#"):
            other = other and section in ("", "*vertices")
            if not other:
                lines.append((line, content))
    if not networks:
        raise NetworkError("it has no Pajek network. Start one with *Vertices and their number.")
    return networks


def _read_network(lines: Lines, options: FileOptions, edges: EdgeList) -> None:
    count = matrix_row = 0
    section = relation = ""
    labels: dict[int, str] = {}
    titles: dict[str, str] = {}
    found: list[_Edge] = []

    def vertex(cell: str) -> int:
        if not (cell.isdecimal() and len(cell) <= _VERTEX_DIGITS and 1 <= int(cell) <= count):
            raise NetworkError(f"line {line}: {excerpt(cell)} is no vertex. Use 1 to {count}.")
        return int(cell)

    for line, content in lines:
        cells, kind = words(content), relation
        if len(cells) > 1 and re.fullmatch(r"\d+:", cells[0]):  # a line may state its own relation
            kind = cells.pop(0)[:-1]
        if cells[0].startswith("*"):
            section, matrix_row = cells[0].lower(), 0
            stated = _RELATION.match(content)
            relation = stated[1] if stated else ""
            if stated and (stated[2] or stated[3]):
                titles[relation] = stated[2] or stated[3]
            if section == "*vertices":
                if len(cells) < 2 or not (cells[1].isdecimal() and len(cells[1]) <= _COUNT_DIGITS):
                    raise NetworkError(
                        f"line {line}: write the number of vertices after *Vertices."
                    )
                count = int(cells[1])
                require_size(count, 0)
        elif section == "*vertices":
            labels[vertex(cells[0])] = _label(line, content)
        elif section == "*matrix":
            matrix_row += 1
            if len(cells) != count or matrix_row > count:
                raise NetworkError(f"line {line}: give the matrix {count} rows of {count} numbers.")
            weights = ((column, cell) for column, cell in enumerate(cells, 1) if cell != "0")
            found += [_Edge(line, matrix_row, head, cell, False, kind) for head, cell in weights]
        elif section.endswith("list"):
            both = section == "*edgeslist"
            found += [
                _Edge(line, vertex(cells[0]), vertex(cell), "1", both, kind) for cell in cells[1:]
            ]
        elif len(cells) < 2:
            raise NetworkError(f"line {line}: an edge needs two vertices. Complete it.")
        else:
            ends = vertex(cells[0]), vertex(cells[1])
            found.append(_Edge(line, *ends, _weight(cells[2:]), section == "*edges", kind))
        require_size(0, len(found))

    names = add_nodes({n: labels.get(n) for n in range(1, count + 1)}, options, edges, usual=True)
    if str(options.relation) in titles and str(options.relation) not in titles.values():
        options = replace(options, relation=titles[str(options.relation)])
    kinds = (titles.get(edge.relation, edge.relation) for edge in found)
    wanted = choose_relation(kinds, options, edges.notes)
    number = NumberReader((edge.weight for edge in found), options.decimal)
    for line, tail, head, weight, both, kind in found:
        if wanted in (None, titles.get(kind, kind)):
            both = both or bool(options.undirected)
            edges.add(names[tail], names[head], number(weight, line), both)


def _label(line: int, content: str) -> str:
    """The label in a vertex's line, or "" if it has none."""
    found = _LABEL.match(content)
    if found is None or (found[2] == "#" and not re.match(r"\s+[\d.]+\s+[\d.]+", found[3])):
        return ""
    if found[1] is not None and found[3].count('"') % 2:
        raise NetworkError(f"line {line}: the label's quotes do not pair up. Take them out of it.")
    # Pajek and igraph write a quote, or a letter beyond ASCII, by its number.
    return re.sub(r"&#\d{1,7};", lambda code: html.unescape(code[0]), found[2] or found[1])


def _weight(rest: list[str]) -> str:
    """The weight among the cells after an edge's ends. It is 1 if they start with an option, such
    as `c Blue`.
    """
    if not rest:
        return "1"
    option = re.fullmatch(r"[A-Za-z_]\w*", rest[0]) and len(rest) > 1
    no_option = rest[0] in MISSING or rest[0].lower() in ("inf", "true", "false", "yes", "no")
    return "1" if (option and not no_option) or rest[0].startswith("[") else rest[0]
