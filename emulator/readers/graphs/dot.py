"""Read Graphviz DOT, with a tokeniser and a recursive-descent parser of our own.

pydot reads under 200 edges a second, prints its errors, and leaves defaults and subgraphs to the
caller, which is most of the work. `graph_file` calls `read_dot`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import NamedTuple

from nashnet.network.errors import NetworkError
from nashnet.network.graph import require_size
from nashnet.readers.choices import add_nodes, choose_network
from nashnet.readers.edges import EdgeList
from nashnet.readers.graphs.attributes import Link, add_links, direction
from nashnet.readers.rows import FileOptions
from nashnet.readers.text import excerpt

MAX_DEPTH = 50
"""Subgraphs may be nested this deep, which keeps the parser within Python's limit on recursion."""

# Before Python 3.11.5 a possessive repeat of a group matches wrongly, and an atomic group does not.
_TOKEN = re.compile(
    r"(?>(?:\s++|//[^\n]*|^[ \t]*#[^\n]*|(?<=\s)#[^\n]*|/\*.*?\*/)*)"
    r'(?:"(?P<quoted>(?>(?:[^"\\]++|\\.)*))"'
    r"|(?P<word>-?(?:\d++\.?\d*+|\.\d++)(?>(?:[eE][-+]?\d++)?)(?![\w.])"
    r"|[A-Za-z_\x80-\U0010ffff][\w\x80-\U0010ffff]*+)"
    r"|(?P<mark>->|--|.|\Z))",
    re.DOTALL | re.MULTILINE,
)
_CHARSET = re.compile(
    rb'(?:"charset"|\bcharset)\s*=\s*"?([\w-]+)|"(?:[^"\\\n]|\\.)*"|(?://|#).*|/\*(?s:.*?)(?:\*/|\Z)'
)
_ANGLE = re.compile("[<>]")
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")


class _Token(NamedTuple):
    """A word or a mark of the text, and the position at which it ends."""

    kind: str
    """This is "name", "end", or the keyword or mark itself."""
    text: str
    position: int


@dataclass
class _Graph:
    """One graph of a file, as it is parsed. Nodes and arcs are kept with their attributes."""

    title: str | None
    directed: bool
    strict: bool
    nodes: dict[str, dict[str, str]] = field(default_factory=dict)
    arcs: dict[object, tuple[str, str, dict[str, str]]] = field(default_factory=dict)
    subgraphs: dict[str, dict[str, None]] = field(default_factory=dict)
    stated: int = 0
    """This counts the edges as written, repeats included, for the limit on size."""


def stated_charset(data: bytes) -> str | None:
    """The encoding that a DOT file names for itself, unless it is UTF-8 all the same.

    Editors save a file in a new encoding and leave the attribute. Text in a code page is next to
    never valid UTF-8, so the bytes have the last word on that.
    """
    if b"charset" not in data or data.decode(errors="ignore").encode() == data:
        return None
    name = next(filter(None, _CHARSET.findall(data)), b"utf-8").decode().lower()
    if name.startswith("utf"):
        return None
    # These are the spellings that Graphviz takes. Windows-1252 is Latin-1 with some more signs.
    if re.fullmatch(r"l1|latin-?1|iso[-_]?8859-1|iso-ir-100", name):
        return "cp1252"
    return "cp950" if name in ("big5", "big-5") else name


def read_dot(text: str, options: FileOptions, edges: EdgeList) -> str:
    """Add the chosen graph's edges, pointing as they would be drawn, and say what was read."""
    require_size(0, text.count("->"))
    parser = _Parser(text)
    graphs = [parser.graph()]
    while parser.next.kind != "end":
        graphs.append(parser.graph())
    chosen, options = choose_network([graph.title for graph in graphs], options, edges.notes)
    graph = graphs[chosen]
    labels = {node: _label(node, found) for node, found in graph.nodes.items()}
    usual = "forward" if graph.directed else "none"
    links = []
    turned = hidden = 0
    for tail, head, found in graph.arcs.values():
        way = found.get("dir", usual)
        turned += way != usual
        hidden += "invis" in found.get("style", "")
        ends = (head, tail) if way == "back" else (tail, head)
        links.append(Link(*ends, found, way in ("both", "none")))
    add_links(links, add_nodes(labels, options, edges), options, edges)
    if turned:
        edges.notes.append(f"{turned:,} edge(s) have a dir attribute, and point as they are drawn.")
    if hidden:
        edges.notes.append(f"{hidden:,} invisible edge(s) were read like the others.")
    return f"{direction(graph.directed, options)} Graphviz DOT"


def _label(node: str, found: dict[str, str]) -> str:
    """A node's label with DOT's escapes resolved, given the attributes `found` for it."""
    escapes = {"N": node, "n": " ", "l": " ", "r": " ", "\\": "\\"}
    label = found.get("label", found.get("name", ""))  # igraph writes the second
    return re.sub(r"\\(.)", lambda escape: escapes.get(escape[1], escape[0]), label)


def _tokens(text: str) -> Iterator[_Token]:
    """The tokens of the text, and then "end" for ever. An HTML label is a name without its tags."""
    position = 0
    while match := _TOKEN.match(text, position):
        position = match.end()
        if (quoted := match["quoted"]) is not None:
            yield _Token("name", quoted.replace("\\\n", "").replace('\\"', '"'), position)
        elif word := match["word"]:
            yield _Token(word.lower() if word.lower() in _KEYWORDS else "name", word, position)
        elif match["mark"] == "<":
            depth, start = 1, position
            while depth and (angle := _ANGLE.search(text, position)):
                depth, position = depth + (1 if angle[0] == "<" else -1), angle.end()
            shown = re.sub(r"<[^<>]*>", " ", text[start : position - 1])
            yield _Token("<" if depth else "name", " ".join(shown.split()), position)
        else:
            yield _Token(match["mark"] or "end", match["mark"], position)


class _Parser:
    """Parses DOT with a method for each rule of its grammar, and `next` as one token of look-ahead.

    `defaults` are the edge attributes in force. A dictionary of None is an ordered set of nodes.
    """

    def __init__(self, text: str) -> None:
        self._text, self._tokens = text, _tokens(text)
        self.next = next(self._tokens)

    def graph(self) -> _Graph:
        strict, directed = self._skip("strict"), self._skip("digraph")
        if not directed:
            self._take("graph")
        graph = _Graph(self._name() if self.next.kind == "name" else None, directed, strict)
        self._block(graph, {}, 0)
        self._skip(";")
        return graph

    def _block(self, graph: _Graph, defaults: dict[str, str], depth: int) -> dict[str, None]:
        """Read from { to }, and return the nodes in between."""
        if depth > MAX_DEPTH:
            raise NetworkError(f"its subgraphs are over {MAX_DEPTH} deep, the limit. Flatten them.")
        self._take("{")
        inside: dict[str, None] = {}
        while not self._skip("}"):
            if self._skip("edge"):
                defaults = defaults | self._attributes()
            elif self._skip("node") or self._skip("graph"):
                self._attributes()
            elif not self._skip(";"):
                inside |= self._statement(graph, defaults, depth)
        return inside

    def _statement(self, graph: _Graph, defaults: dict[str, str], depth: int) -> dict[str, None]:
        """Read a statement about nodes or a chain of edges, and return the nodes in it."""
        chain = [self._ends(graph, defaults, depth)]
        while self._skip("->" if graph.directed else "--"):
            chain.append(self._ends(graph, defaults, depth))
        found = self._attributes()
        if len(chain) == 1 and found:
            for node in chain[0]:
                graph.nodes[node] |= found
        for tails, heads in pairwise(chain):
            graph.stated += len(tails) * len(heads)
            require_size(len(graph.nodes), graph.stated)
            for pair in product(tails, heads):
                # In a strict graph, an edge that is stated again is the same edge.
                same = pair if graph.directed else frozenset(pair)
                key = same if graph.strict else len(graph.arcs)
                graph.arcs.setdefault(key, (*pair, dict(defaults)))[2].update(found)
        return {node: None for ends in chain for node in ends}

    def _ends(self, graph: _Graph, defaults: dict[str, str], depth: int) -> dict[str, None]:
        """Read one end of an edge, which is a subgraph or a list of nodes, and return its nodes."""
        if self._skip("subgraph") and self.next.kind == "name":
            members = graph.subgraphs.setdefault(self._name(), {})
            if self.next.kind == "{":
                members |= self._block(graph, defaults, depth + 1)
            return members
        if self.next.kind == "{":
            return self._block(graph, defaults, depth + 1)
        nodes: dict[str, None] = {}
        while not nodes or self._skip(","):
            name = self._name()
            if self._skip("="):  # an attribute of the graph
                self._name()
                self._skip(",")
                break
            while self._skip(":"):  # a port: where on the node the edge is drawn
                self._name()
            nodes[name] = None
            graph.nodes.setdefault(name, {})
        return nodes

    def _attributes(self) -> dict[str, str]:
        found = {}
        while self._skip("["):
            while not self._skip("]"):
                key = self._name()
                self._take("=")
                found[key] = self._name()
                if not self._skip(","):
                    self._skip(";")
        return found

    def _name(self) -> str:
        parts = [self._take("name")]
        while self._skip("+"):
            parts.append(self._take("name"))
        return "".join(parts)

    def _skip(self, kind: str) -> bool:
        """Pass over the next token if it is of this kind, and say whether it was."""
        found = self.next.kind == kind
        if found:
            self.next = next(self._tokens)
        return found

    def _take(self, kind: str) -> str:
        """Pass over the next token, which must be of this kind, and return its text."""
        token = self.next
        if not self._skip(kind):
            line = self._text.count("\n", 0, token.position) + 1
            what = "the end of the file" if token.kind == "end" else excerpt(token.text)
            raise NetworkError(
                f"line {line}: it is not valid Graphviz DOT, which cannot have {what} here. "
                "Correct it, and put quotes around names that are not plain words."
            )
        return token.text
