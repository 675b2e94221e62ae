"""Split a delimited text file into rows of cells."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from nashnet.network.errors import NetworkError
from nashnet.network.graph import MAX_EDGES, MAX_PLAYERS, require_size
from nashnet.readers.numbers import NumberReader, is_amount, refuse_placeholders
from nashnet.readers.reading import AmbiguityError, Reading, listing
from nashnet.readers.separators import (
    LINE_BREAK,
    TITLE_ROWS,
    find_separator,
    has_headings,
    split_line,
    whole_rows,
)

MAX_CELLS = 10_000_000
RELATIONS = ("relation", "relationship", "interaction", "predicate", "kind", "layer", "type")
"""What the column or attribute that tells relations apart is called."""

_RULE = re.compile(r"\|?(?: *:?-{2,}:? *\|)+(?: *:?-{2,}:?)?")  # under a Markdown table's header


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
    trust_formulas: bool | None = None
    within: str = ""
    """No key: the part of `relation` that has been used to choose a network or a sheet."""

    @property
    def headings(self) -> list[str]:
        """These are the `fields` that are given by heading, and not by number."""
        return [field for field in self.fields or () if isinstance(field, str)]


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Table:
    rows: list[Row]
    """Those that hold something. Cells are trimmed, and a row's empty last cells are left out."""
    reading: Reading
    comments: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    from_networkx: bool = False
    """Whether its lines end in tables of attributes, which only edge lists have."""

    def number_reader(self, cells: Iterable[str], decimal: str | None) -> NumberReader:
        """The reader of those cells that hold the values. It notes their mark in the reading."""
        refuse_placeholders(cells := list(cells))
        around = (cell for row in self.rows for cell in row.cells)
        number = NumberReader(cells, decimal, around, self.reading.separator)
        self.reading.decimal = number.marks if any(cells) else None
        return number


def split_rows(
    text: str, options: FileOptions, reading: Reading, *, may_be_one_column: bool = False
) -> Table:
    if text.count("\n") > MAX_EDGES + 1000:
        raise NetworkError(f"it has over {MAX_EDGES:,} lines, the limit. Use a smaller graph.")
    lines = whole_rows(text)
    delimiter = options.delimiter
    if stated := re.match(r'"?sep=(.)', lines[0]):  # Excel's hint
        delimiter, lines[0] = delimiter or stated[1], ""
    sample = [_attributes(line)[0].strip() for line in lines[:2000]]
    before = next((start for start, found in map(_attributes, lines[:20]) if found), "")
    # What stands before networkx's attributes is the delimiter, whatever the names hold.
    if before.endswith(tuple(" ,;\t|")) and not before.endswith((", ", "; ")):
        delimiter = delimiter or before[-1]
    delimiter = reading.separator = delimiter or find_separator(
        sample, options.decimal, options.headings, may_be_one_column
    )
    if (delimiter.strip(" ") and text.count(delimiter) > MAX_CELLS) or len(text) > 8 * MAX_CELLS:
        raise NetworkError(f"it has over {MAX_CELLS:,} cells, the limit. Use an edge list.")

    rows, marked, comments, firsts, total = list[Row](), list[Row](), dict[int, str](), set(), 0
    unread, from_networkx, following, notes = set[str](), False, 1, list[str]()
    for line in lines:
        number, following = following, following + 1 + line.count(LINE_BREAK)
        if following > number + 1 and not notes:
            notes.append(f"A quoted cell runs from line {number} to line {following - 1}.")
        start = line.lstrip()[:2]
        if (
            not start
            or line.startswith("```")
            or (delimiter == "|" and _RULE.fullmatch(line.strip()))
        ):
            continue
        may_be_comment = start[0] in "#%" and options.comments is not False
        if may_be_comment:
            comments[number] = line.strip()
            if options.comments or start[1:] in ("", " ", "\t", "#", "%"):
                continue
        line, attributes = _attributes(line)
        if attributes:
            weight = re.search(r"'weight': (?:np\.\w+\()?([^,})]+)", attributes)
            from_networkx = True
            if delimiter == " " and len(list(filter(None, split_line(line, " ", number)))) > 2:
                raise NetworkError(
                    f"line {number}: the names have spaces in them, and cannot be told apart. "
                    "Export it as GraphML, or with tabs between the names."
                )
            line += weight[1] if weight else ""
            unread.update(re.findall(r"[{ ]'(\w+)': ", attributes))
        if cells := split_line(line, delimiter, number):
            may_be_comment = may_be_comment and (bool(cells[0]) or len(cells) < 3)
            (marked if may_be_comment else rows).append(Row(number, cells))
            firsts.update(cells[:2])
            total += len(cells)
            if (len(firsts) > MAX_PLAYERS + 100 and rows[0].cells[0]) or total > MAX_CELLS:
                require_size(len(firsts), total)
    if rows and options.comments is None:
        rows = sorted(rows + _commented_header(comments, rows, delimiter, options.headings))
    kept = {row.line for row in rows}
    data = _hashtags([row for row in marked if row.line not in kept], rows) if marked else []
    kept.update(row.line for row in data)
    remarks = [line for number, line in comments.items() if number not in kept]
    table = Table(sorted(rows + data), reading, remarks, notes, from_networkx)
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


def _commented_header(
    comments: dict[int, str], rows: list[Row], delimiter: str, headings: list[str]
) -> list[Row]:
    """The header, if it looks like a comment: it has the user's headings, or its first is #."""
    if not comments or any(has_headings(row.cells, headings) for row in rows[:TITLE_ROWS]):
        return []
    width = max(len(row.cells) for row in rows[len(rows) // 2 :])
    full = [row for row in rows if len(row.cells) >= width][:2]  # the first may be a title
    first = next((row for row in full if any(map(is_amount, row.cells))), full[0]).line
    above = [number for number in comments if number < first]
    for number in above[::-1][:TITLE_ROWS]:
        line = comments[number]
        for text in (line.lstrip("#% "), line) if line.count('"') % 2 == 0 else ():
            cells = split_line(text, delimiter, number)
            fits = len(cells) == width or (len(cells) > width and delimiter in (",", ";"))
            if fits and (has_headings(cells, headings) if headings else cells[0] == "#"):
                return [Row(number, cells)]
    return []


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
            raise AmbiguityError(
                f"line {row.line} may be a comment, or an edge from {first[:40]!r}",
                comments=[True, False],
            )
    return data
