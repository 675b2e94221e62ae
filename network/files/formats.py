"""Read GraphML, GML, Matrix Market and node-link JSON, and take graphs from networkx."""

import io
import json
import re
from typing import Any
from xml.etree import ElementTree

import scipy.io
from scipy import sparse

from nashnet.network.edges import EdgeList
from nashnet.network.errors import NetworkError
from nashnet.network.files.rows import FileOptions, number_reader
from nashnet.network.graph import require_size

_decimal = number_reader((), None)


def _weight(attributes: Any) -> float:
    found = {str(key).lower(): value for key, value in attributes.items()}
    value = found.get("weight", found.get("value"))
    try:
        if isinstance(value, str):
            return _decimal(value.strip(), 0)
        return 1.0 if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise NetworkError(
            f"an edge has the weight {str(value)[:40]!r}. Give it a number, with a decimal point."
        ) from None


def _direction(directed: bool) -> str:
    return "directed" if directed else "undirected"


def add_networkx(graph: Any, edges: EdgeList, labels: dict[Any, Any], both: bool) -> None:
    require_size(len(graph), graph.number_of_edges())
    names = edges.add_labelled(labels)
    for tail, head, attributes in graph.edges(data=True):
        edges.add(names[tail], names[head], _weight(attributes), both)


def read_gml(text: str, options: FileOptions, edges: EdgeList) -> str:
    import networkx  # slow to import, and needed only here

    require_size(len(re.findall(r"\bnode\s*\[", text)), len(re.findall(r"\bedge\s*\[", text)))
    if not re.search(r"\bmultigraph\s+1", text):  # or networkx refuses a repeated edge
        text = re.sub(r"\bmultigraph\s+0", "", text)
        text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    try:
        graph = networkx.parse_gml(text, label=None)
    except Exception as error:  # networkx lets many kinds of error out
        raise NetworkError(f"it is not valid GML ({str(error)[:200]}). Export it again.") from None
    labels = {node: data.get("label", data.get("name", node)) for node, data in graph.nodes.items()}
    both = not graph.is_directed() or bool(options.undirected)
    add_networkx(graph, edges, labels, both)
    return f"{_direction(not both)} GML"


def read_graphml(text: str, options: FileOptions, edges: EdgeList) -> str:
    """networkx refuses a mix of directed and undirected edges, and ignores a default weight."""
    if "<!ENTITY" in text:
        raise NetworkError("it defines XML entities, which are not read. Export it without them.")
    require_size(text.count("<node "), text.count("<edge "))
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise NetworkError(f"it is not valid XML ({error}). Export it again.") from None
    graphs = root.findall("{*}graph")
    if len(graphs) != 1 or root.find(".//{*}hyperedge") is not None:
        raise NetworkError("it is not GraphML with one plain graph. Export it as such.")
    keys = {key.get("id"): key.get("attr.name") or key.get("id") for key in root.findall("{*}key")}
    defaults = {
        keys[key.get("id")]: key.findtext("{*}default")
        for key in root.findall("{*}key")
        if key.get("for") != "node" and key.findtext("{*}default")
    }

    def data(element: ElementTree.Element) -> dict[Any, Any]:
        found = element.findall("{*}data")
        return {keys.get(item.get("key"), item.get("key")): item.text for item in found}

    nodes = {node.get("id", ""): data(node) for node in root.findall(".//{*}node")}
    # igraph and yEd number the nodes n0, n1, ... and keep the names as data.
    numbered = all(re.fullmatch(r"n\d+", node) for node in nodes)
    names = edges.add_labelled(
        {n: (numbered and (d.get("name") or d.get("label"))) or n for n, d in nodes.items()}
    )
    directed = graphs[0].get("edgedefault") != "undirected"
    for edge in root.findall(".//{*}edge"):
        ends = [_known(names, edge.get(end)) for end in ("source", "target")]
        one_way = edge.get("directed", str(directed)).lower() in ("true", "1")
        weight = _weight({**defaults, **data(edge)})
        edges.add(ends[0], ends[1], weight, not one_way or bool(options.undirected))
    return f"{_direction(directed and not options.undirected)} GraphML"


def _known(names: dict[Any, str], node: Any) -> str:
    if node not in names:
        raise NetworkError(f"an edge ends at {str(node)[:40]!r}, which is no node. Add the node.")
    return names[node]


def read_node_link(text: str, options: FileOptions, edges: EdgeList) -> str:
    """networkx wants to be told whether the edges are `links`, and guesses at the direction."""
    require_size(0, text.count('"source"'))
    try:
        document = json.loads(text)
        nodes, links = document["nodes"], document.get("links", document.get("edges"))
        nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
        by_id = all("id" in node for node in nodes)  # else by position, as in D3
        labels = [node["id"] if by_id else node.get("name", n) for n, node in enumerate(nodes)]
        found = [(str(link["source"]), str(link["target"]), link) for link in links]
    except (json.JSONDecodeError, RecursionError) as error:
        raise NetworkError(f"it is not valid JSON ({error}). Export it again.") from None
    except (KeyError, TypeError, AttributeError, ValueError):
        raise NetworkError(
            'it is not node-link JSON. Give it "nodes", and "links" with "source" and "target".'
        ) from None
    directed = document.get("directed") if options.undirected is None else not options.undirected
    if not isinstance(directed, bool):
        raise NetworkError(
            'it does not say whether it is "directed". Set network.undirected = true or false.'
        )
    ids = {str(label): label for label in labels}
    if not all(tail in ids and head in ids for tail, head, _ in found) and not any(
        isinstance(label, int) for label in labels
    ):
        ids = {str(position): label for position, label in enumerate(labels)}
    names = edges.add_labelled(ids)
    for tail, head, link in found:
        edges.add(_known(names, tail), _known(names, head), _weight(link), not directed)
    return f"{_direction(directed)} node-link JSON"


def read_matrix_market(text: str, options: FileOptions, edges: EdgeList) -> str:
    banner, *lines = (line.strip() for line in text.strip().split("\n"))
    lines = [line.replace(",", ".") for line in lines if line and not line.startswith("%")]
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
        raise NetworkError(f"the entry {bad[:40]!r} does not fit the first line. Correct one.")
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
