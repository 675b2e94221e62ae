"""Recognise the formats that nashnet does not read, and refuse each by name.

Almost any text can be split into rows and taken for an edge list, which would give a wrong graph
with no warning. So files are held against the signatures here first, and the message says what to
export instead. To refuse another format, add a row to one of the tables.
"""

import re

from nashnet.network.errors import NetworkError
from nashnet.network.graph import MAX_PLAYERS
from nashnet.readers.numbers import is_number
from nashnet.readers.reading import AmbiguityError

_EXPORT = "Export it as GraphML, or as CSV headed source,target,weight"
_UNPACK = "Unpack it, and give the file inside"
_RESAVE = "Save it as .xlsx or CSV"

_BINARY = (
    (rb"MATLAB \d", "a MATLAB file", "Export the matrix as CSV, with writematrix"),
    (rb"\x93NUMPY", "a NumPy .npy array", "Export it as text, with numpy.savetxt"),
    (rb"\x89HDF", "an HDF5 file", _EXPORT),
    (rb"\x80[\x02-\x05]|ccopy_?reg\n|\(dp\d+\n", "a Python pickle", _EXPORT),
    (rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]", "an R data file", "Export it with write.csv"),
    (rb"PAR1[\x00-\x1f]", "a Parquet file", _EXPORT),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", _EXPORT),
    (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0", "a Stata file", _EXPORT),
    (rb"\$FL[23]@", "an SPSS file", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb"\xd0\xcf\x11\xe0", "an old .xls workbook, or an Office file with a password", _RESAVE),
    (rb"BZh\d1AY", "a bzip2 archive", _UNPACK),
    (rb"\xfd7zXZ", "an xz archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x1f\x8b", "a gzip archive inside another", _UNPACK),
    (rb".{257}ustar[\0 ]", "a tar archive", _UNPACK),
    (rb"%PDF-|%!PS", "a PDF or PostScript document", _EXPORT),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", _EXPORT),
    (rb"\{\\rtf", "an RTF document", "Save it as plain text"),
)
"""Each row has a pattern for a file's first bytes, what the file then is, and the mend."""
_ZIPPED = (
    (r".*\.npy", "a NumPy or SciPy .npz archive", "Export it with scipy.io.mmwrite"),
    (r"content\.xml", "an OpenDocument file", _RESAVE),
    (r"xl/workbook\.bin", "an .xlsb workbook", _RESAVE),
    (r"Index/Document\.iwa", "an Apple Numbers file", _RESAVE),
    (r"word/document\.xml", "a Word document", _EXPORT),
    (r"Project_xml", "a Gephi project", "Export it from Gephi as GEXF"),
    (r".*", "a zip archive", _UNPACK),
)
"""The same for a zip archive that is no .xlsx workbook, by the name of a member."""
_TEXT = (
    (r"\A(?>(?:c(?:[ \t].*)?\n|\n)*)p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s*$", "DIMACS"),
    (r"^LEDA\.GRAPH", "LEDA"),
    (r"\A\s*(?:>>(?:di)?(?:graph|sparse)6<<|[:&]?[?-~]+\n*\Z)", "graph6, sparse6 or a lone word"),
    (r"\A\s*\(tlp\b", "Tulip's TLP"),
    (r"\A\s*(?:node|edge)def>", "GDF"),
    (r"(?i)^\*(?:node|tie) (?:data|properties)", "NetDraw's VNA"),
    (r"^(?:graph|flowchart)[ \t]+(?:TD|TB|BT|LR|RL)\b", "a Mermaid diagram"),
    (r"^@start(?:uml|dot)", "a PlantUML diagram"),
    (r"^\\begin\{(?:tabular|table|longtable|figure|tikzpicture)|^\\documentclass", "LaTeX"),
    (r"^ *\\begin\{tikzpicture", "LaTeX"),
    (r"\A(?:╙|╟|\+)(?:──|--) ", "a graph drawn in text"),
    (r"^# type: (?:sparse )?matrix$", "an Octave or MATLAB text file"),
    (r"\A\s*\w+ *= *(?:\[|sparse\()", "MATLAB, Python or TOML source"),
    (r"\A.*\n[ \d]+\n[RCPI][SUHZR][AE] [ \d]+\n\(", "Harwell-Boeing"),
    (r"\A\s*\[,1\]", "a matrix as R prints it"),
    (r"^@prefix |\A(?:<\w+:[^>\s]*>\s+){2}\S.* \.$", "RDF"),
    (r"\A(?:---\n|%YAML|!!python)|^\w+:[ \t]*\n[ \t]*- ", "YAML"),
    (r"\Aversion \S+git-lfs", "a Git LFS pointer to a file that was not fetched"),
    (
        r"\A(?>(?:#.*\n)*)(?>(?:[^{\n]+[ ,;\t]0\n)*)[^{\n]+[ ,;\t]\d+\n[^{\n]+\{(?:'.*)?\}$",
        "networkx's multiline adjacency list",
    ),
)
"""Each row has a pattern to search for near the start of a text, and what the text then is."""
_SUFFIXES = {".tgf": "TGF", ".lgl": "LGL", ".dimacs": "DIMACS", ".metis": "METIS"}
_CONTROL = r"[\x01-\x08\x0e-\x19]"

OPENING = 20_000
"""A text format shows itself within this many characters, even below a licence."""
_SIGNATURE_BYTES = 300
"""Every signature in `_BINARY` ends within this many bytes. The last is tar's, from byte 257."""
_BINARY_SAMPLE = 4096
"""Control characters are looked for in this many bytes or characters at the start of a file."""
_CHARACTERS_PER_CONTROL = 20
"""More than one control character in so many means binary data. Text may have a stray one."""
_LINE_START = 1000
"""Lines are cut to this length, so that the patterns in `_TEXT` cannot take long on one."""
_SHAPE_LINES = 2 * MAX_PLAYERS
"""TGF and LGL are told from this many lines. That reaches the edges of any TGF file that is within
the limit on players, whose nodes come first.
"""


def refusal(what: str, mend: str = _EXPORT) -> NetworkError:
    """The error for a file of the format `what`. `mend` says what the user can do about it."""
    return NetworkError(f"it is {what}, which nashnet does not read. {mend}.")


def refuse_binary(data: bytes) -> None:
    """Refuse a file that starts with the signature of a known binary format."""
    for opening, what, mend in _BINARY:
        if re.match(opening, data[:_SIGNATURE_BYTES], re.DOTALL):
            raise refusal(what, mend)


def refuse_undecoded(data: bytes) -> None:
    """Refuse bytes that are not text at all, for which advice on encodings would not help."""
    sample = data[:_BINARY_SAMPLE]
    if re.search(_CONTROL.encode(), sample) or b"\0\0\0\0" in sample:
        raise refusal("not a text file but binary data of an unknown kind")


def is_full_of_controls(text: str) -> bool:
    """Whether decoded text has so many control characters that it may be binary data."""
    sample = text[:_BINARY_SAMPLE]
    return len(re.findall(_CONTROL, sample)) > len(sample) / _CHARACTERS_PER_CONTROL


def zip_refusal(members: list[str]) -> NetworkError:
    """The error for a zip archive that is no workbook, named from its members where possible."""
    for pattern, what, mend in _ZIPPED:
        if any(re.fullmatch(pattern, member) for member in members):
            return refusal(what, mend)
    return refusal("an empty zip archive")


def refuse_text(text: str, suffix: str) -> None:
    """Refuse text in a known format that is not read, by its content or its file's suffix."""
    opening = "\n".join(line[:_LINE_START] for line in text[:OPENING].split("\n"))
    for pattern, what in _TEXT:
        if re.search(pattern, opening, re.MULTILINE):
            raise refusal(what)
    if suffix in _SUFFIXES:
        raise refusal(_SUFFIXES[suffix])
    if "#" not in text:
        return
    first_lines = text.split("\n", _SHAPE_LINES)[:_SHAPE_LINES]
    lines = [line.split() for line in first_lines if line.strip()]
    for what, fits in (("TGF", _is_tgf), ("LGL", _is_lgl)):
        if fits(lines):
            # An edge list with comments in the same places can look the same.
            pairs = all(len(cells) == 2 for cells in lines if cells[0] != "#")
            raise AmbiguityError(
                f"it looks like {what}, which nashnet does not read",
                _EXPORT,
                format=["edges"] if pairs and what == "LGL" else [],
            )


def _is_tgf(lines: list[list[str]]) -> bool:
    """Whether this is Trivial Graph Format: lines of `id label`, a lone #, and lines of `id id`."""
    if lines.count(["#"]) != 1:
        return False
    cut = lines.index(["#"])
    nodes, ids = lines[:cut], {cells[0] for cells in lines[:cut]}
    return (
        1 < len(ids) == len(nodes)
        and cut + 1 < len(lines)
        and all(len(cells) > 1 and ids.issuperset(cells[:2]) for cells in lines[cut + 1 :])
        and not all(len(cells) > 1 and cells[0] != cells[1] and cells[1] in ids for cells in nodes)
    )


def _is_lgl(lines: list[list[str]]) -> bool:
    """Whether this is LGL: lines of `# sender`, each followed by lines of `receiver [weight]`."""
    if not lines or lines[0][0] != "#":
        return False
    heads = [cells for cells in lines if cells[0] == "#"]
    rest = [cells for cells in lines if cells[0] != "#"]
    if not rest or any(len(cells) != 2 for cells in heads) or any(len(cells) > 2 for cells in rest):
        return False
    weights = [cells[1] for cells in rest if len(cells) == 2]
    receivers = {cells[0] for cells in rest}
    if not all(map(is_number, weights)):
        return False
    if len(heads) > 1 and any(cells[1] in receivers for cells in heads):
        return True
    return not any(re.search("[,;|>]", name) for name in receivers) and (
        not weights
        or not any(map(is_number, receivers))
        or (all(map(str.isdigit, receivers)) and not all(map(str.isdigit, weights)))
    )
