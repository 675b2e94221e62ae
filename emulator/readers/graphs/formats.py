"""Read the formats that a library parses: GML, node-link JSON and Matrix Market.

networkx, json and scipy do the parsing. The code here guards against what they would misread in
silence. Each `read_` function adds the file's edges and returns what it was read as, for
`graph_file`. `add_networkx` takes a graph that a user passes from Python.
"""

import io
import json
import re
from typing import Any

from scipy import sparse

from nashnet.network.errors import NetworkError
from nashnet.network.graph import require_size
from nashnet.readers.choices import add_nodes, choose_network, choose_relation
from nashnet.readers.edges import SAME_NAME, EdgeList
from nashnet.readers.foreign import refusal
from nashnet.readers.graphs.attributes import Link, add_links, direction, label_in
from nashnet.readers.reading import AmbiguityError
from nashnet.readers.rows import FileOptions
from nashnet.readers.text import excerpt

_GML_PART = re.compile(
    r'"[^"]*"|#[^\n]*|(?P<graph>\bgraph\s*\[)|\[|\]|(?P<multi>\bmultigraph\s+\d+)'
    r"|(?<![\w.])(?P<whole>\d++)(?P<power>[eE][-+]?\d+)\b"
    r"|(?<![\w.])(?P<glued>[\d.]++(?![eE][-+]?\d)[A-Za-z]\w*-?\d+)"
)

_SHOWN_ERROR = 200
"""A message quotes this many characters of what networkx says, which can hold a whole line."""


def add_networkx(graph: Any, edges: EdgeList) -> None:
    """Add the nodes and edges of a networkx graph."""
    require_size(len(graph), graph.number_of_edges())
    names = edges.add_labelled({node: node for node in graph})
    add_links(_links(graph), names, FileOptions(), edges)


def _links(graph: Any) -> list[Link]:
    both = not graph.is_directed()
    return [Link(tail, head, data, both) for tail, head, data in graph.edges(data=True)]


def read_gml(text: str, options: FileOptions, edges: EdgeList) -> str:
    import networkx  # slow to import, and needed only here

    require_size(len(re.findall(r"\bnode\s*\[", text)), len(re.findall(r"\bedge\s*\[", text)))
    text = _mended_gml(text)
    try:
        graphs = [networkx.parse_gml(part, label=None) for part in text.split("\0")[1:] or [text]]
    except Exception as error:  # networkx lets many kinds of error out
        raise NetworkError(
            f"it is not valid GML ({str(error)[:_SHOWN_ERROR]}). Export it again."
        ) from None
    titles = [str(label_in(graph.graph, "name", "label") or "") for graph in graphs]
    chosen, options = choose_network(titles, options, edges.notes)
    graph = graphs[chosen]
    labels = {node: data.get("label", data.get("name")) for node, data in graph.nodes.items()}
    add_links(_links(graph), add_nodes(labels, options, edges, usual=True), options, edges)
    return f"{direction(graph.is_directed(), options)} GML"


def _mended_gml(text: str) -> str:
    """The text as networkx needs it, with a NUL before each graph."""
    depth = 0

    def mend(part: re.Match[str]) -> str:
        nonlocal depth
        if part[0] == "[" or part["graph"]:
            depth += 1
        elif part[0] == "]":
            depth -= 1
        if part["graph"] and depth == 1:
            return "\0graph [ multigraph 1 "  # or it refuses a repeated edge
        if part["whole"]:  # it takes 1e-05 for the number 1, and then the key e with the value -5
            return f"{part['whole']}.0{part['power']}"
        if part["glued"]:
            raise NetworkError(f"{excerpt(part[0])} is not a number. Correct it.")
        return "" if part["multi"] else part[0]

    return _GML_PART.sub(mend, text)


def read_node_link(text: str, options: FileOptions, edges: EdgeList) -> str:
    """Read JSON with "nodes" and "links" or "edges", as networkx and D3 write it.

    networkx's own reader has to be told which of the two keys is used, and guesses the direction.
    """
    require_size(0, text.count('"source"'))
    try:
        document = json.loads(text)
        nodes, links = document["nodes"], document.get("links", document.get("edges"))
        nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
        by_id = all("id" in node for node in nodes)  # else by position, as in D3
        ids = [node["id"] if by_id else node.get("name", n) for n, node in enumerate(nodes)]
        found = [(str(link["source"]), str(link["target"]), link) for link in links]
    except (json.JSONDecodeError, RecursionError) as error:
        raise refusal(f"not valid JSON ({error}), or a program's printout") from None
    except (KeyError, TypeError, AttributeError, ValueError):
        raise NetworkError(
            'it is not node-link JSON. Give it "nodes", and "links" with "source" and "target", '
            "or export it as GraphML or a CSV edge list."
        ) from None
    directed = document.get("directed") if options.undirected is None else not options.undirected
    if not isinstance(directed, bool):
        raise AmbiguityError('it does not say whether it is "directed"', undirected=[True, False])
    keys = [str(node) for node in ids]
    if by_id and len(set(keys)) < len({repr(node) for node in ids}):
        raise NetworkError(SAME_NAME)
    known = set(keys)
    by_position = not all(tail in known and head in known for tail, head, _ in found) and not any(
        isinstance(node, int) for node in ids
    )
    labels = [label_in(node, "label", "name") for node in nodes]
    if by_position:
        shown = [label or key for label, key in zip(labels, keys, strict=True)]
        by_number = {str(n): name for n, name in enumerate(shown if options.labels else keys)}
        names = add_nodes(by_number, options, edges, usual=True)
    else:
        names = add_nodes(dict(zip(keys, labels, strict=True)), options, edges)
    add_links([Link(*link, not directed) for link in found], names, options, edges)
    return f"{direction(directed, options)} node-link JSON"


def read_matrix_market(text: str, options: FileOptions, edges: EdgeList) -> str:
    import scipy.io  # slow to import, and needed only here

    choose_relation((), options, edges.notes)
    banner, *lines = (line.strip() for line in text.strip().split("\n"))
    lines = [line.replace(options.decimal or ",", ".") for line in lines if line[:1] not in "%"]
    size = re.fullmatch(r"(\d{1,12})\s+\1(?:\s+(\d{1,12}))?", lines[0], re.ASCII) if lines else None
    if size is None or "complex" in banner.lower():
        raise NetworkError("it is not a square, real Matrix Market matrix. Give one that is.")
    count = int(size[1])
    require_size(count, int(size[2] or count * count))
    # scipy reads as much of a cell as looks like a number, and ignores the rest of the line.
    cell = r"[-+]?\d+" if "integer" in banner.lower() else r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
    entry = r"\d+\s+\d+" + ("" if "pattern" in banner.lower() else rf"\s+{cell}")
    shape = re.compile(entry if size[2] else cell, re.ASCII)
    if bad := next((line for line in lines[1:] if not shape.fullmatch(line)), None):
        raise NetworkError(f"the entry {excerpt(bad)} does not fit the first line. Correct one.")
    clean = "\n".join(["%%" + banner.lstrip("%"), *lines, ""]).encode()
    try:
        matrix = sparse.coo_array(scipy.io.mmread(io.BytesIO(clean)))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise NetworkError(f"it is not valid Matrix Market ({error}). Export it again.") from None
    for number in range(count):
        edges.add_player(number + 1)
    for tail, head, weight in zip(
        *(a.tolist() for a in (*matrix.coords, matrix.data)), strict=True
    ):
        edges.add(tail + 1, head + 1, weight, bool(options.undirected))
    return "Matrix Market, with a pair for each (row, column)"
