"""Read a Pajek file. networkx drops edges from one that has both *Arcs and *Edges."""

import html
import re
from dataclasses import replace

from nashnet.network.errors import NetworkError
from nashnet.network.graph import MAX_EDGES, require_size
from nashnet.readers.choices import add_nodes, choose_network, choose_relation
from nashnet.readers.delimited import words
from nashnet.readers.edges import EdgeList
from nashnet.readers.numbers import MISSING, NumberReader
from nashnet.readers.rows import FileOptions

_SECTIONS = ("*vertices", "*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_NO_NETWORK = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_RELATION = re.compile(r'\s*\*\w+\s*:\s*(\d+)\s*(?:"([^"]*)"|(\S*))')
_LABEL = re.compile(r'\s*\S+\s+(?:"(.*?)"(?!\S)|(\S+))(.*)')

Lines = list[tuple[int, str]]


def read_pajek(text: str, options: FileOptions, edges: EdgeList) -> str:
    require_size(0, text.count("\n") - MAX_EDGES // 10)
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
    count, section, matrix_row, relation = 0, "", 0, ""
    labels: dict[int, str] = {}
    titles: dict[str, str] = {}
    found: list[tuple[int, int, int, str, bool, str]] = []

    def vertex(cell: str) -> int:
        if not (cell.isdecimal() and len(cell) < 10 and 1 <= int(cell) <= count):
            raise NetworkError(f"line {line}: {cell[:40]!r} is no vertex. Use 1 to {count}.")
        return int(cell)

    for line, content in lines:
        cells, kind = words(content), relation
        if len(cells) > 1 and re.fullmatch(r"\d+:", cells[0]):  # a line may state its own relation
            kind = cells.pop(0)[:-1]
        if cells[0].startswith("*"):
            section, matrix_row = cells[0].lower(), 0
            stated = _RELATION.match(content)
            relation = stated[1] if stated else ""
            if stated and (title := stated[2] or stated[3]):
                titles[relation] = title
            if section == "*vertices":
                if len(cells) < 2 or not (cells[1].isdecimal() and len(cells[1]) < 18):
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
            found += [(line, matrix_row, column, cell, False, kind) for column, cell in weights]
        elif section.endswith("list"):
            both = section == "*edgeslist"
            found += [(line, vertex(cells[0]), vertex(cell), "1", both, kind) for cell in cells[1:]]
        elif len(cells) < 2:
            raise NetworkError(f"line {line}: an edge needs two vertices. Complete it.")
        else:
            ends = vertex(cells[0]), vertex(cells[1])
            found.append((line, *ends, _weight(cells[2:]), section == "*edges", kind))
        require_size(0, len(found))

    names = add_nodes({n: labels.get(n) for n in range(1, count + 1)}, options, edges, usual=True)
    if str(options.relation) in titles and str(options.relation) not in titles.values():
        options = replace(options, relation=titles[str(options.relation)])
    wanted = choose_relation((titles.get(e[5], e[5]) for e in found), options, edges.notes)
    number = NumberReader((entry[3] for entry in found), options.decimal)
    for line, tail, head, weight, both, kind in found:
        if wanted in (None, titles.get(kind, kind)):
            both = both or bool(options.undirected)
            edges.add(names[tail], names[head], number(weight, line), both)


def _label(line: int, content: str) -> str:
    found = _LABEL.match(content)
    if found is None or (found[2] == "#" and not re.match(r"\s+[\d.]+\s+[\d.]+", found[3])):
        return ""
    if found[1] is not None and found[3].count('"') % 2:
        raise NetworkError(f"line {line}: the label's quotes do not pair up. Take them out of it.")
    # Pajek and igraph write a quote, or a letter beyond ASCII, by its number.
    return re.sub(r"&#\d{1,7};", lambda code: html.unescape(code[0]), found[2] or found[1])


def _weight(rest: list[str]) -> str:
    """The cell after an edge's ends, unless it starts a drawing option such as `c Blue`."""
    if not rest:
        return "1"
    option = re.fullmatch(r"[A-Za-z_]\w*", rest[0]) and len(rest) > 1
    no_option = rest[0] in MISSING or rest[0].lower() in ("inf", "true", "false", "yes", "no")
    return "1" if (option and not no_option) or rest[0].startswith("[") else rest[0]
