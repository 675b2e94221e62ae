"""Read a graph file, of whatever format it turns out to be.

`spec/` calls `read_graph`, which picks the reader. If a file is ambiguous, it reads it again under
each setting that might settle the question, and advises only those that give a graph.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from nashnet.network.errors import NetworkError
from nashnet.readers.delimited import split_rows
from nashnet.readers.edges import EdgeList
from nashnet.readers.foreign import OPENING, refuse_text
from nashnet.readers.graphs import formats
from nashnet.readers.graphs.adjacency_lists import NETWORKX_HEADER, read_written_lists
from nashnet.readers.graphs.arrows import has_arrows, read_arrows
from nashnet.readers.graphs.dot import read_dot, stated_charset
from nashnet.readers.graphs.edge_lists import read_table
from nashnet.readers.graphs.markup import read_xml
from nashnet.readers.graphs.pajek import read_pajek
from nashnet.readers.graphs.ucinet import read_dl
from nashnet.readers.opening import as_text, is_zip, unpacked
from nashnet.readers.reading import AmbiguityError, Reading, Setting
from nashnet.readers.rows import FileOptions
from nashnet.readers.text import folded
from nashnet.readers.workbook import read_workbook

_REMARKS = r"(?>(?:\s|//[^\n]*+|#[^\n]*+|/\*(?s:.*?)\*/)*)"
_READERS = {
    "gexf": (read_xml, r"\s*<gexf"),
    "graphml": (read_xml, r"\s*<(\?xml|!|graphml|html|(?s:([\w:]++)[\s>].*</\2>\s*\Z)|\w+\s+\w+=)"),
    "json": (formats.read_node_link, r"""\s*(\{\s*(["']|\d+:)|\[\s*([\[{("]|\d+,))"""),
    "matrix-market": (formats.read_matrix_market, r"\s*%+MatrixMarket"),
    "dot": (
        read_dot,
        rf'{_REMARKS}(strict\s+)?(di)?graph\b\s*("[^\n]*"|[\w.\xa1-\xff]+)?{_REMARKS}\{{(?!\')',
    ),
    "pajek": (read_pajek, r"(?:(?>(?:[ \t]*%[^\n]*\n)+)|[^\n]*\n){0,20}?[ \t]*\*vertices\s"),
    "gml": (
        formats.read_gml,
        r'(?:(?>(?:#[^\n]*\n)+)|[^\n]*\n){0,20}?(\w+ "[^"]*")?[ \t]*graph\s*\[',
    ),
    "dl": (read_dl, r"\s*dl[\s,]+(n[rcm]?\s*[=\s]\s*\d+(?s:.*)\bdata\s*:|(n[rcm]?|format)\s*=)"),
}
"""Each value of the option `format` here has its reader, and a pattern for how such a file starts.
The first that matches wins. A reader fills an `EdgeList` and returns what it read the text as.
"""
_SUFFIXES = {".adjlist": "adjlist", ".sif": "sif"}
"""These two formats have no mark of their own, and their lines can also be an edge list's."""
_TRIED_UP_TO = 2**20
"""Advice on a file of more bytes than this is given untried, so that the refusal is quick."""

_WORKBOOK_TRIED_UP_TO = _TRIED_UP_TO // 8
"""The same bound for a workbook, which is compressed and is slower to read."""
_FURTHER_QUESTIONS = 2
"""A setting is offered if it leads to a graph after at most this many more questions. Each level
multiplies the number of trial readings.
"""


def read_graph(path: Path, options: FileOptions) -> EdgeList:
    """The file's players and edges, with notes on how it was read.

    The format is told from the content, since extensions are often missing or wrong.
    """
    data = unpacked(path)
    try:
        return _read(data, path.name, options)
    except AmbiguityError as ambiguity:
        small = len(data) <= (_WORKBOOK_TRIED_UP_TO if is_zip(data) else _TRIED_UP_TO)
        good = [s for s in ambiguity.settings if not small or _helps(data, path.name, options, s)]
        raise NetworkError(ambiguity.advising(good)) from None


def _helps(
    data: bytes, name: str, options: FileOptions, setting: Setting, depth: int = _FURTHER_QUESTIONS
) -> bool:
    """Whether the setting leads to a graph with edges, perhaps after further questions."""
    change: dict[str, Any] = dict([setting])
    if getattr(options, setting[0]) == setting[1]:
        return False
    options = replace(options, **change)
    try:
        return _read(data, name, options).edge_count > 0
    except AmbiguityError as ambiguity:
        further = (s for s in ambiguity.settings if getattr(options, s[0]) is None)
        return depth > 0 and any(_helps(data, name, options, s, depth - 1) for s in further)
    except NetworkError:
        return False


def _read(data: bytes, name: str, options: FileOptions) -> EdgeList:
    """Read the bytes of the file called `name` once, under these options."""
    edges, reading = EdgeList(), Reading(name)
    if is_zip(data):
        table, inside = read_workbook(data, options, reading)
        reading.form = "a workbook with " + read_table(table, inside, edges)
    else:
        opening = data[:OPENING].decode("latin-1")
        is_dot = options.format == "dot" or re.match(_READERS["dot"][1], opening, re.IGNORECASE)
        text, notes = as_text(data, options.encoding or (stated_charset(data) if is_dot else None))
        edges.notes += [f"{name} {note}" for note in notes]
        reading.form = _read_text(text, reading, options, edges)
    if len(edges.numbers) < 2:
        raise NetworkError("it has fewer than two players. Give a file with at least one edge.")
    _note_lookalikes(edges)
    arrow = "from the second to the first (reversed)" if options.reverse else "from first to second"
    edges.notes.append(reading.note(f"In each pair, estimates go {arrow}"))
    return edges


def _note_lookalikes(edges: EdgeList) -> None:
    """Tell the user of the first two players whose names differ only in case or spacing."""
    firsts: dict[str, str] = {}
    for name in edges.numbers:
        first = firsts.setdefault(folded(name), name)
        if first != name:
            edges.notes.append(f"{first!r} and {name!r} are two players. If not, spell them alike.")
            return


def _read_text(text: str, reading: Reading, options: FileOptions, edges: EdgeList) -> str:
    """Hand the text to the reader of its format, and return what it was read as."""
    suffix = Path(reading.file.lower().removesuffix(".gz")).suffix
    kind = options.format
    for name, (_, opening) in _READERS.items():
        if kind is None and re.match(opening, text[:OPENING], re.IGNORECASE):
            kind = name
    if kind in _READERS:
        return _READERS[kind][0](text, options, edges)
    if kind is None:
        refuse_text(text, suffix)
        kind = "adjlist" if NETWORKX_HEADER.match(text) else None
    if kind == "arrows" or (kind is None and not options.fields and has_arrows(text)):
        return read_arrows(text, options, edges)
    if kind is None and not options.fields:
        options = replace(options, format=_SUFFIXES.get(suffix))
    if how := read_written_lists(text, options, edges):
        return how
    if options.format == "sif" and options.delimiter is None and "\t" in text:
        options = replace(options, delimiter="\t")  # the format's own rule
    return read_table(split_rows(text, options, reading), options, edges)
