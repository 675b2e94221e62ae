"""Read a Pajek file. networkx drops edges from one that has both *Arcs and *Edges."""

from nashnet.network.edges import EdgeList
from nashnet.network.errors import NetworkError
from nashnet.network.files.rows import FileOptions, is_number, number_reader, words
from nashnet.network.graph import MAX_EDGES, require_size

_SECTIONS = ("*vertices", "*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


def read_pajek(text: str, options: FileOptions, edges: EdgeList) -> str:
    require_size(0, text.count("\n") - MAX_EDGES // 10)
    count, section, matrix_row = 0, "", 0
    labels: dict[int, str] = {}
    found: list[tuple[int, int, int, str, bool]] = []

    def vertex(cell: str) -> int:
        if not (cell.isdecimal() and len(cell) < 10 and 1 <= int(cell) <= count):
            raise NetworkError(f"line {line}: {cell[:40]!r} is no vertex. Use 1 to {count}.")
        return int(cell)

    for line, content in enumerate(text.split("\n"), 1):
        cells = words(content)
        if not cells or cells[0].startswith(("%", "#")):
            continue
        if cells[0].startswith("*"):
            section, matrix_row = cells[0].lower(), 0
            if section == "*vertices" and count:
                break  # a project file goes on to partitions and other networks
            if section == "*vertices":
                if len(cells) < 2 or not (cells[1].isdecimal() and len(cells[1]) < 18):
                    raise NetworkError(
                        f"line {line}: write the number of vertices after *Vertices."
                    )
                count = int(cells[1])
                require_size(count, 0)
            elif section not in (*_SECTIONS, "*network", "*partition", "*vector"):
                raise NetworkError(f"line {line}: unknown section. Use {', '.join(_SECTIONS)}.")
        elif section == "*vertices":
            labels[vertex(cells[0])] = cells[1] if len(cells) > 1 else ""
        elif section == "*matrix":
            matrix_row += 1
            if len(cells) != count or matrix_row > count:
                raise NetworkError(f"line {line}: give the matrix {count} rows of {count} numbers.")
            weights = ((column, cell) for column, cell in enumerate(cells, 1) if cell != "0")
            found += [(line, matrix_row, column, cell, False) for column, cell in weights]
        elif section.endswith("list"):
            both = section == "*edgeslist"
            found += [(line, vertex(cells[0]), vertex(cell), "1", both) for cell in cells[1:]]
        elif section in _SECTIONS:
            if len(cells) < 2:
                raise NetworkError(f"line {line}: an edge needs two vertices. Complete it.")
            weight = (
                cells[2] if len(cells) > 2 and (is_number(cells[2]) or len(cells) == 3) else "1"
            )
            found.append((line, vertex(cells[0]), vertex(cells[1]), weight, section == "*edges"))
        require_size(0, len(found))

    names = edges.add_labelled(
        {number: labels.get(number) or number for number in range(1, count + 1)}
    )
    number = number_reader((entry[3] for entry in found), options.decimal)
    for line, tail, head, weight, both in found:
        edges.add(names[tail], names[head], number(weight, line), both or bool(options.undirected))
    return "Pajek, with each of its *Edges as two arcs"
