"""Split a delimited text file into rows of cells, and read its numbers."""

import csv
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from nashnet.network.errors import NetworkError
from nashnet.network.files.advice import DoubtError, listing
from nashnet.network.graph import MAX_EDGES, MAX_PLAYERS, require_size

MAX_CELLS = 10_000_000
RELATIONS = ("relation", "relationship", "interaction", "predicate", "kind", "layer", "type")
"""What the column or attribute that tells relations apart is called."""
MISSING = {"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None"}

_NUMBER = re.compile(r"[-+−]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+−]?[1-9][0-9]{0,2}(?:[., \u00a0\u202f'’][0-9]{3})+(?:[.,][0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_RULE = re.compile(r"\|?(?: *:?-{2,}:? *\|)+(?: *:?-{2,}:?)?")  # under a Markdown table's header
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


@dataclass(frozen=True)
class FileOptions:
    """The keys of `[network]` that say how to read a file. None means: work it out."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    comments: bool | None = None
    fields: list[str | int] | None = None
    undirected: bool | None = None
    reverse: bool | None = None
    labels: bool | None = None
    relation: str | int | None = None
    within: str = ""
    """No key: the part of `relation` that has been used to choose a network or a sheet."""


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Table:
    rows: list[Row]
    """Those that hold something. Cells are trimmed, and a row's empty last cells are left out."""
    delimiter: str = ","
    comments: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    from_networkx: bool = False
    """Whether its lines end in tables of attributes, which only edge lists have."""


class Exact(str):
    """A cell that a spreadsheet holds as a number, so that its point is a decimal point."""


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell)) or cell.lower() in _TRUTH


def is_zero(cell: str) -> bool:
    return not cell.lower().partition("e")[0].strip("0.,+-−")


def number_reader(cells: Iterable[str], decimal: str | None) -> Callable[[str, int], float]:
    """A function from (cell, line) to a number, with the decimal mark that `cells` show."""
    if decimal is None:
        marks = set()
        for cell in {cell for cell in cells if not isinstance(cell, Exact)}:
            found = re.findall("[.,]", cell)
            if found and is_number(cell) and not _MAYBE_THOUSANDS.fullmatch(cell):
                repeated = len(found) > 1 and len(set(found)) == 1
                marks.add(".,".replace(found[0], "") if repeated else found[-1])
        decimal = marks.pop() if len(marks) == 1 else None

    def read(cell: str, line: int) -> float:
        if (cell.isascii() and cell.isdigit()) or isinstance(cell, Exact):
            return float(cell)
        if cell.lower() in _TRUTH:
            return _TRUTH[cell.lower()]
        if not is_number(cell):
            raise NetworkError(f"line {line}: {cell[:40]!r} is not a number. Correct it.")
        if decimal is None and "," in cell and _GROUPED.fullmatch(cell):
            raise DoubtError(
                f"line {line}: the comma in {cell!r} may mark decimals or thousands",
                decimal=[",", "."],
            )
        mark = decimal or ("," if "," in cell else ".")
        text = cell.replace("−", "-")
        if _GROUPED.fullmatch(cell):
            whole, _, fraction = text.partition(mark)
            # Thousands come in threes, and before the decimal mark.
            grouped = re.fullmatch(r"[-+]?\d+(\D\d{3})*", whole) and not re.search(r"\D", fraction)
            text = re.sub(f"[^-0-9{mark}]", "", text) if grouped else ""
        elif ".,".replace(mark, "") in cell:
            text = ""
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            raise DoubtError(
                f"line {line}: {cell!r} is no number if {mark!r} marks decimals",
                "Correct it",
                decimal=[".,".replace(mark, "")],
            ) from None
        if value == 0 and not is_zero(cell):
            raise NetworkError(f"line {line}: {cell[:40]!r} is too small to hold. Scale it up.")
        return value

    return read


def words(line: str) -> list[str]:
    """Split at white space, outside quotes. A lone # starts a comment."""
    if '"' not in line and "#" not in line:
        return line.split()
    found = []
    for quoted, bare in _WORD.findall(line):
        if bare == "#":
            break
        found.append(bare or quoted.strip())
    return found


def split_rows(text: str, options: FileOptions) -> Table:
    if text.count("\n") > MAX_EDGES + 1000:
        raise NetworkError(f"it has over {MAX_EDGES:,} lines, the limit. Use a smaller graph.")
    lines = text.split("\n")
    delimiter = options.delimiter
    if stated := re.match(r'"?sep=(.)', lines[0]):  # Excel's hint
        delimiter, lines[0] = delimiter or stated[1], ""
    sample = [_attributes(line)[0].strip() for line in lines[:2000]]
    plain = [line for line in sample if line.strip(",;\t") and line[0] not in "#%"]
    before = next((start for start, found in map(_attributes, lines[:20]) if found), "")
    # What stands before networkx's attributes is the delimiter, whatever the names hold.
    if before.endswith(tuple(" ,;\t|")) and not before.endswith((", ", "; ")):
        delimiter = delimiter or before[-1]
    delimiter = delimiter or _delimiter(plain or [line for line in sample if line])
    if (text.count(delimiter) > MAX_CELLS and delimiter != " ") or len(text) > 8 * MAX_CELLS:
        raise NetworkError(f"it has over {MAX_CELLS:,} cells, the limit. Use an edge list.")

    rows, marked, comments, firsts, total = list[Row](), list[Row](), [], set(), 0
    unread, from_networkx = set[str](), False
    for number, line in enumerate(lines, 1):
        start = line.lstrip()[:2]
        if (
            not start
            or line.startswith("```")
            or (delimiter == "|" and _RULE.fullmatch(line.strip()))
        ):
            continue
        may_be_comment = start[0] in "#%" and options.comments is not False
        if may_be_comment and (options.comments or start[1:] in ("", " ", "\t", "#", "%")):
            comments.append(line.strip())
            continue
        line, attributes = _attributes(line)
        if attributes:
            weight = re.search(r"'weight': (?:np\.\w+\()?([^,})]+)", attributes)
            from_networkx = True
            if len(list(filter(None, _cells(line, delimiter, number)))) > 2 and delimiter == " ":
                raise NetworkError(
                    f"line {number}: the names have spaces in them, and cannot be told apart. "
                    "Export it as GraphML, or with tabs between the names."
                )
            line += weight[1] if weight else ""
            unread.update(re.findall(r"[{ ]'(\w+)': ", attributes))
        cells = _cells(line, delimiter, number)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            may_be_comment = may_be_comment and (bool(cells[0]) or len(cells) < 3)
            (marked if may_be_comment else rows).append(Row(number, cells))
            firsts.update(cells[:2])
            total += len(cells)
            if (len(firsts) > MAX_PLAYERS + 100 and rows[0].cells[0]) or total > MAX_CELLS:
                require_size(len(firsts), total)
    data = _hashtags(marked, rows) if marked else []
    kept = {row.line for row in data}
    comments += [lines[row.line - 1].strip() for row in marked if row.line not in kept]
    table = Table(sorted(rows + data), delimiter, comments, from_networkx=from_networkx)
    if unread := unread - {"weight"}:
        table.notes.append(f"The attribute(s) {listing(sorted(unread))} were not read.")
    shapes = {len(row.cells) for row in rows}
    if passed := [row.line for row in marked if row.line not in kept and len(row.cells) in shapes]:
        table.notes.append(
            f"{len(passed):,} line(s) that start with # or %, from line {passed[0]}, were taken "
            "for comments."
        )
    return table


def _attributes(line: str) -> tuple[str, str]:
    """The line, and the table of attributes that networkx.write_edgelist leaves at its end."""
    if "{" in line and line.rstrip().endswith("}") and (at := re.search(r"\{('|\}\s*$)", line)):
        return line[: at.start()], line[at.start() :]
    return line, ""


def _cells(line: str, delimiter: str, number: int) -> list[str]:
    if delimiter == " ":
        return words(line)
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise NetworkError(f"line {number}: {error}. Correct the line.") from None
    if cells[-1].endswith("\n"):
        raise NetworkError(f"line {number}: a quote is not closed. Keep each cell on one line.")
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str]) -> str:
    # A lone name, as an adjacency list has, shows nothing.
    lines = [line for line in lines if re.search(r"[\s,;|]", line)] or lines
    body = lines[min(len(lines) // 2, 20) :]  # past any title
    bare = [re.sub(r'"[^"]*"', "q", line) for line in body]
    split = [line.split() for line in bare]
    if all("\t" in line for line in bare) and not any(re.search("[,;]\t", line) for line in bare):
        numeric = all(_NUMBER.fullmatch(word) for row in split for word in row)
        return " " if numeric and any(re.search(r"\d +\d", line) for line in bare) else "\t"
    for mark in ";,|":
        if sum(mark in line for line in bare) > len(bare) / 2:
            # In "1 2 0,5" the comma is a decimal mark.
            decimals = mark == "," and all(
                len(row) > 2
                and all(map(_NUMBER.fullmatch, row[2:]))
                and all("," not in w or re.fullmatch(r"-?\d+,\d+", w) for w in row[:2])
                for row in split
            )
            if not decimals:
                return mark
    return " "


def _hashtags(marked: list[Row], rows: list[Row]) -> list[Row]:
    """Of the lines such as `#topic,alice`, those that are edges and not comments."""
    names = {cell for row in rows for cell in row.cells[:2]}
    tagged = {row.cells[1][0] for row in rows + marked if len(row.cells) > 1 and row.cells[1]}
    shapes = {len(row.cells) for row in rows}
    data = []
    for row in marked:
        first = row.cells[0]
        if len(row.cells) < 2 or (shapes and len(row.cells) not in shapes):
            continue
        if first in names or (first[:1] in tagged and first[1:] not in names):
            data.append(row)
        elif row.cells[1] in names and first[1:] not in names:
            raise DoubtError(
                f"line {row.line} may be a comment, or an edge from {first[:40]!r}",
                comments=[True, False],
            )
    return data
