"""Read GraphML and GEXF, the two XML formats, for `graph_file`.

They are read with ElementTree, because networkx refuses a mix of directed and undirected edges in
either, and ignores a default weight.
"""

import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from nashnet.network.errors import NetworkError
from nashnet.network.graph import require_size
from nashnet.readers.choices import add_nodes, choose_network
from nashnet.readers.edges import EdgeList
from nashnet.readers.foreign import refusal
from nashnet.readers.graphs.attributes import Link, add_links, direction, label_in
from nashnet.readers.rows import FileOptions
from nashnet.readers.text import SHOWN_CELL

_OTHERS = {
    "html": "a web page",
    "table": "a web page",
    "svg": "an SVG picture",
    "graph": "XGMML",
    "gxl": "GXL",
    "workbook": "an Excel 2003 XML workbook",
}
"""These are the root tags of other XML files, with the name under which each is refused."""

_HTML_OPENING = 2000
"""A web page is known by a tag within this many characters, since it is seldom valid XML."""


def read_xml(text: str, options: FileOptions, edges: EdgeList) -> str:
    """Add the edges of the chosen graph, and say what was read. The root tag tells the format."""
    if "<!ENTITY" in text:
        raise NetworkError("it defines XML entities, which are not read. Export it without them.")
    require_size(text.count("<node "), text.count("<edge "))
    if re.search(r"<(!doctype\s+)?html\b", text[:_HTML_OPENING], re.IGNORECASE):
        raise refusal(_OTHERS["html"])
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise NetworkError(f"it is not valid XML ({error}). Export it again.") from None
    tag = root.tag.rpartition("}")[2]
    if tag not in ("graphml", "gexf"):
        raise refusal(_OTHERS.get(tag.lower(), f"XML of the kind <{tag[:SHOWN_CELL]}>"))
    graphs = root.findall("{*}graph")
    if not graphs or root.find(".//{*}hyperedge") is not None:
        raise NetworkError("it has no plain graph, whose edges each join two nodes. Export one.")
    titles = [graph.get("id") or graph.get("name") for graph in graphs]
    chosen, options = choose_network(titles, options, edges.notes)
    if tag == "gexf":
        return _read_gexf(graphs[chosen], options, edges)
    return _read_graphml(graphs[chosen], root.findall("{*}key"), options, edges)


def _read_graphml(
    graph: Element, declared: list[Element], options: FileOptions, edges: EdgeList
) -> str:
    """`declared` are the file's <key> elements, which give attributes their names and defaults."""
    keys = {key.get("id"): key.get("attr.name") or key.get("id") for key in declared}
    defaults = {
        keys[key.get("id")]: key.findtext("{*}default")
        for key in declared
        if key.get("for") not in ("node", "graph") and key.findtext("{*}default")
    }

    def data(element: Element, drawn: str) -> dict[Any, Any]:
        items = element.findall("{*}data")
        found = {keys.get(item.get("key"), item.get("key")): item.text for item in items}
        # yEd keeps a label inside its drawing of the node or edge.
        texts = (label.text or "" for item in items for label in item.iterfind(f".//{{*}}{drawn}"))
        if text := next(filter(str.strip, texts), None):
            found[drawn] = text
        return found

    nodes = {node.get("id", ""): data(node, "NodeLabel") for node in graph.findall(".//{*}node")}
    # igraph numbers the nodes n0, n1, ... and keeps the names as data.
    plain = {node: found.get("name") or found.get("label") for node, found in nodes.items()}
    usual = any(plain.values()) and all(re.fullmatch(r"n\d+", node) for node in nodes)
    order = ("name", "label", "nodelabel") if usual else ("label", "name", "nodelabel")
    labels = {node: label_in(found, *order) for node, found in nodes.items()}
    names = add_nodes(
        plain if usual and not options.labels else labels, options, edges, usual=usual
    )
    directed = graph.get("edgedefault") != "undirected"
    links = []
    for edge in graph.findall(".//{*}edge"):
        one_way = edge.get("directed", str(directed)).lower() in ("true", "1")
        found = {**edge.attrib, **defaults, **data(edge, "EdgeLabel")}
        if "EdgeLabel" in found:
            found.setdefault("label", found.pop("EdgeLabel"))
        links.append(Link(edge.get("source"), edge.get("target"), found, not one_way))
    add_links(links, names, options, edges)
    return f"{direction(directed, options)} GraphML"


def _read_gexf(graph: Element, options: FileOptions, edges: EdgeList) -> str:
    declared = graph.findall("{*}attributes[@class='edge']/{*}attribute")
    titles = {
        item.get("id"): (item.get("title") or item.get("id", "")).lower() for item in declared
    }
    defaults = {titles[item.get("id")]: item.findtext("{*}default") for item in declared}
    labels = {node.get("id", ""): node.get("label") for node in graph.findall(".//{*}node")}
    names = add_nodes(labels, options, edges)
    usual = graph.get("defaultedgetype", "undirected").lower()
    links = []
    for edge in graph.findall(".//{*}edge"):
        found = {**defaults, **{key: v for key, v in edge.attrib.items() if key != "type"}}
        values = []
        for item in edge.findall("{*}attvalues/{*}attvalue"):
            key = item.get("for", item.get("id", ""))
            values.append((titles.get(key, key), item.get("value")))
        if len({value for key, value in values if key == "weight"}) > 1:
            raise NetworkError("an edge's weight changes over time. Export one moment of it.")
        found.update(values)
        both = edge.get("type", usual).lower() != "directed"
        links.append(Link(edge.get("source"), edge.get("target"), found, both))
    add_links(links, names, options, edges)
    if graph.get("mode") == "dynamic":
        edges.notes.append("The graph changes over time. Every edge that it ever has was read.")
    directed = any(not link.both for link in links)
    return f"{direction(directed, options)} GEXF"
