"""Know the formats that are not read, so that none is taken for an edge list."""

import re

from nashnet.network.errors import NetworkError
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
_ZIPPED = (
    (r".*\.npy", "a NumPy or SciPy .npz archive", "Export it with scipy.io.mmwrite"),
    (r"content\.xml", "an OpenDocument file", _RESAVE),
    (r"xl/workbook\.bin", "an .xlsb workbook", _RESAVE),
    (r"Index/Document\.iwa", "an Apple Numbers file", _RESAVE),
    (r"word/document\.xml", "a Word document", _EXPORT),
    (r"Project_xml", "a Gephi project", "Export it from Gephi as GEXF"),
    (r".*", "a zip archive", _UNPACK),
)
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
_SUFFIXES = {".tgf": "TGF", ".lgl": "LGL", ".dimacs": "DIMACS", ".metis": "METIS"}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


def refusal(what: str, mend: str = _EXPORT) -> NetworkError:
    return NetworkError(f"it is {what}, which nashnet does not read. {mend}.")


def refuse_binary(data: bytes) -> None:
    for opening, what, mend in _BINARY:
        if re.match(opening, data[:300], re.DOTALL):
            raise refusal(what, mend)


def refuse_undecoded(data: bytes) -> None:
    """For bytes that are no good as text: a code page will not help if they are not text at all."""
    if _CONTROL.search(data[:4096]) or b"\0\0\0\0" in data[:4096]:
        raise refusal("not a text file but binary data of an unknown kind")


def zip_refusal(members: list[str]) -> NetworkError:
    for pattern, what, mend in _ZIPPED:
        if any(re.fullmatch(pattern, member) for member in members):
            return refusal(what, mend)
    return refusal("an empty zip archive")


def refuse_text(text: str, suffix: str) -> None:
    opening = "\n".join(line[:1000] for line in text[:20_000].split("\n"))
    for pattern, what in _TEXT:
        if re.search(pattern, opening, re.MULTILINE):
            raise refusal(what)
    if suffix in _SUFFIXES:
        raise refusal(_SUFFIXES[suffix])
    if "#" not in text:
        return
    lines = [cells for line in text.split("\n", 200_000)[:200_000] if (cells := line.split())]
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
    """Lines of `id label`, then a lone #, then lines of `id id`."""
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
    """Lines of `# sender`, each followed by lines of `receiver [weight]`."""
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
