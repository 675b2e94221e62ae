"""Read a graph file, of whatever format it turns out to be."""

import re
import zlib
from pathlib import Path

from nashnet.network import formats
from nashnet.network.edges import EdgeList
from nashnet.network.errors import NetworkError
from nashnet.network.files.pajek import read_pajek
from nashnet.network.files.rows import FileOptions
from nashnet.network.files.tables import read_table
from nashnet.network.text import MAX_BYTES, decode, read_bytes

_READERS = {
    "graphml": (formats.read_graphml, r"\s*<(\?xml|!|graphml)"),
    "json": (formats.read_node_link, r"\s*\{\s*\""),
    "matrix-market": (formats.read_matrix_market, r"\s*%+MatrixMarket"),
    "pajek": (read_pajek, r"(?:[^\n]*\n){0,20}?[ \t]*\*vertices\s"),
    "gml": (formats.read_gml, r"(?:[^\n]*\n){0,20}?[ \t]*graph\s*\["),
}
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")


def read_graph(path: Path, options: FileOptions) -> EdgeList:
    """The format is told from the content, since extensions are often missing or wrong."""
    data = read_bytes(path)
    if data.startswith(b"\x1f\x8b"):
        data = _unzip(data)
    encoding = options.encoding
    if encoding is None and (declared := _DECLARED.match(data)):
        # Editors save a file in a new encoding and leave "UTF-8" in its first line.
        encoding = None if declared[1].upper().startswith(b"UTF") else declared[1].decode()
    text, notes = decode(data, encoding, "network.encoding")
    kind = options.format
    for name, (_, opening) in _READERS.items():
        if kind is None and re.match(opening, text[:20_000], re.IGNORECASE):
            kind = name
    edges = EdgeList()
    edges.notes += [f"{path.name} {note}" for note in notes]
    reader = _READERS[kind][0] if kind in _READERS else read_table
    how = reader(text, options, edges)
    if len(edges.numbers) < 2:
        raise NetworkError("it has fewer than two players. Give a file with at least one edge.")
    arrow = "from the second to the first (reversed)" if options.reverse else "from first to second"
    edges.notes.append(f"Read {path.name} as {how}. In each pair, estimates go {arrow}.")
    return edges


def _unzip(data: bytes) -> bytes:
    unzipper = zlib.decompressobj(wbits=31)
    try:
        data = unzipper.decompress(data, MAX_BYTES)
    except zlib.error as error:
        raise NetworkError(f"the gzip file is damaged ({error}). Fetch it again.") from None
    if not unzipper.eof or unzipper.unused_data.strip(b"\0"):
        raise NetworkError(
            f"the gzip file is cut short, in several parts, or over {MAX_BYTES >> 20} MB when "
            "unpacked. Unpack it yourself."
        )
    return data
