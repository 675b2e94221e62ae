"""Split delimited text, such as CSV, into a `Table` of cells.

`split_rows` is the way in, for graphs and for parameters. It works out the separator, joins the
lines that a quoted cell runs over, and tells comments from data that start with # or %. The
separator " " stands for any run of white space, and "" for a file of one column.
"""

import csv
import re
from itertools import dropwhile

from nashnet.network.errors import NetworkError
from nashnet.network.graph import MAX_EDGES, MAX_PLAYERS, require_size
from nashnet.readers.numbers import UNGROUPED, is_amount
from nashnet.readers.reading import SEPARATORS, AmbiguityError, Reading, listing
from nashnet.readers.rows import (
    TITLE_ROWS,
    FileOptions,
    Row,
    Table,
    has_headings,
    width_below_titles,
)
from nashnet.readers.text import excerpt

_LINE_BREAK = "\0"
"""This stands for a line break within a cell. No text that has been decoded holds it."""

_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
"""A cell between spaces: a text in quotes, or a run of characters that are no spaces."""

_QUOTED_CELL = re.compile(
    r'^[#%] .*|(?<![^\n,;\t|]) *+"[^"]*+(?:""[^"]*+)*"(?= *(?:[,;\t|]|$))', re.MULTILINE
)
"""A whole cell in quotes, which may run over several lines and has "" for a quote. A comment line
is matched too, only so that a quote in it opens no cell."""

_DECIMAL_COMMA = re.compile(r"(?<!\S)[-+−]?[\d.]*,\d+(?:[eE][-+]?\d+)?(?!\S)")
_RULE = re.compile(r"\|?(?: *:?-{2,}:? *\|)+(?: *:?-{2,}:?)?")  # under a Markdown table's header

MAX_CELLS = 10_000_000
"""A text table may have this many cells. Each becomes a Python string, so this bounds memory."""
_MAX_CHARACTERS = 8 * MAX_CELLS
"""Cells between spaces cannot be counted before they are split, so the length is bounded too."""
SPARE_LINES = 1000
"""A file may have this many lines beyond the limit on edges, for titles and comments."""
_SPARE_NAMES = 100
"""The first two columns may hold this many words beyond the limit on players, for titles."""
_SAMPLE_LINES = 2000
"""The separator is guessed from this many lines, so that a long file takes no longer."""


def split_rows(
    text: str, options: FileOptions, reading: Reading, *, may_be_one_column: bool = False
) -> Table:
    """The text as a table. The separator that was used is recorded in `reading`.

    With `may_be_one_column`, a line such as `1,5` may be one number and not two cells.
    """
    if text.count("\n") > MAX_EDGES + SPARE_LINES:
        raise NetworkError(f"it has over {MAX_EDGES:,} lines, the limit. Use a smaller graph.")
    lines = _whole_rows(text)
    hint = re.match(r'"?sep=(.)', lines[0])  # Excel's way to state the separator
    if hint:
        lines[0] = ""
    delimiter = options.delimiter or (hint[1] if hint else _networkx_separator(lines))
    if not delimiter:
        sample = [_attributes(line)[0].strip() for line in lines[:_SAMPLE_LINES]]
        delimiter = _find_separator(sample, options.decimal, options.headings, may_be_one_column)
    reading.separator = delimiter
    if (delimiter.strip(" ") and text.count(delimiter) > MAX_CELLS) or len(text) > _MAX_CHARACTERS:
        raise NetworkError(f"it has over {MAX_CELLS:,} cells, the limit. Use an edge list.")

    rows: list[Row] = []
    marked: list[Row] = []  # those that start with # or %, and may yet be data
    comments: dict[int, str] = {}
    names: set[str] = set()  # the cells of the first two columns, to refuse a huge graph early
    unread: set[str] = set()  # the keys of networkx's attributes
    notes: list[str] = []
    from_networkx = False
    total, following = 0, 1
    for line in lines:
        number, following = following, following + 1 + line.count(_LINE_BREAK)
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
            if delimiter == " " and len(list(filter(None, _split_line(line, " ", number)))) > 2:
                raise NetworkError(
                    f"line {number}: the names have spaces in them, and cannot be told apart. "
                    "Export it as GraphML, or with tabs between the names."
                )
            line += weight[1] if weight else ""
            unread.update(re.findall(r"[{ ]'(\w+)': ", attributes))
        if cells := _split_line(line, delimiter, number):
            # After an empty corner cell, as in `,#a,#b`, the marks begin a matrix's labels.
            may_be_comment = may_be_comment and (bool(cells[0]) or len(cells) < 3)
            (marked if may_be_comment else rows).append(Row(number, cells))
            names.update(cells[:2])
            total += len(cells)
            # Below an empty corner, the first column holds row numbers and not names.
            is_numbered = bool(rows) and not rows[0].cells[0]
            if (len(names) > MAX_PLAYERS + _SPARE_NAMES and not is_numbered) or total > MAX_CELLS:
                require_size(len(names), total)
    if rows and options.comments is None:
        rows = sorted(rows + _commented_header(comments, rows, delimiter, options.headings))
    kept = {row.line for row in rows}
    data = _hashtags([row for row in marked if row.line not in kept], rows) if marked else []
    kept.update(row.line for row in data)
    remarks = [line for number, line in comments.items() if number not in kept]
    table = Table(sorted(rows + data), reading, remarks, notes, from_networkx)
    unread.discard("weight")
    if unread:
        table.notes.append(f"The attribute(s) {listing(sorted(unread))} were not read.")
    shapes = {len(row.cells) for row in rows}
    passed = [row.line for row in marked if row.line not in kept and len(row.cells) in shapes]
    if passed:
        table.notes.append(
            f"{len(passed):,} line(s) that start with # or %, from line {passed[0]}, were taken "
            "for comments."
        )
    return table


def _networkx_separator(lines: list[str]) -> str | None:
    """The character before networkx's attributes. It is the separator, whatever the names hold."""
    before = next((start for start, found in map(_attributes, lines[:TITLE_ROWS]) if found), "")
    if before.endswith(tuple(SEPARATORS)) and not before.endswith((", ", "; ")):
        return before[-1]
    return None


def _attributes(line: str) -> tuple[str, str]:
    """The line, and the table of attributes that networkx.write_edgelist leaves at its end."""
    if "{" in line and line.rstrip().endswith("}"):
        opening = re.search(r"\{('|\}\s*$)", line)
        if opening:
            return line[: opening.start()], line[opening.start() :]
    return line, ""


def _commented_header(
    comments: dict[int, str], rows: list[Row], delimiter: str, headings: list[str]
) -> list[Row]:
    """The header, if it looks like a comment, as a list of one row or none.

    A comment is the header if it has the user's headings, or if its first heading is #.
    """
    if not comments or any(has_headings(row.cells, headings) for row in rows[:TITLE_ROWS]):
        return []
    width = width_below_titles(rows)
    full = [row for row in rows if len(row.cells) >= width][:2]  # the first may be a title
    first = next((row for row in full if any(map(is_amount, row.cells))), full[0]).line
    above = [number for number in comments if number < first]
    for number in above[::-1][:TITLE_ROWS]:
        line = comments[number]
        if line.count('"') % 2:
            continue
        for text in (line.lstrip("#% "), line):
            cells = _split_line(text, delimiter, number)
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
                f"line {row.line} may be a comment, or an edge from {excerpt(first)}",
                comments=[True, False],
            )
    return data


def words(line: str) -> list[str]:
    """Split a line at white space, outside quotes. A lone # starts a comment."""
    if '"' not in line and "#" not in line:
        return line.split()
    found = []
    for quoted, bare in _WORD.findall(line):
        if bare == "#":
            break
        found.append(bare or quoted.strip())
    return found


def _split_line(line: str, separator: str, number: int) -> list[str]:
    """The trimmed cells of line `number`, without the empty ones at its end."""
    line = line.replace(_LINE_BREAK, " ")
    if separator == " ":
        cells = words(line)
    elif not separator:
        cells = [line.strip().rstrip(",;").strip('"')]
    elif '"' not in line:
        cells = line.split(separator)
    else:
        try:
            cells = next(csv.reader([line + "\n"], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise NetworkError(f"line {number}: {error}. Correct the line.") from None
        if cells[-1].endswith("\n"):
            raise NetworkError(f"line {number}: a quote is not closed. Close it, or remove it.")
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _whole_rows(text: str) -> list[str]:
    """The lines of the text, with those joined that a quoted cell runs over."""
    lines = text.split("\n")
    if '"' not in text or not any(line.count('"') % 2 for line in lines):
        return lines

    def joined(cell: re.Match[str]) -> str:
        # A quote right after a separator is not trusted to close the cell. It may open the next
        # one, or be a lone " that means "the same as above".
        is_closed = cell[0][:-1].rstrip(" ")[-1:] not in ",;\t|"
        return cell[0].replace("\n", _LINE_BREAK) if is_closed else cell[0]

    return _QUOTED_CELL.sub(joined, text).split("\n")


def _find_separator(
    lines: list[str], decimal: str | None, headings: list[str], may_be_one_column: bool
) -> str:
    """The separator. The user's `decimal` and `headings` decide before the look of the lines."""
    lines = [line.replace(_LINE_BREAK, " ") for line in lines if line.strip(",;\t")]
    plain = [line for line in lines if line[0] not in "#%" and not line.startswith("```")] or lines
    guess = _guess(plain, decimal)

    def rough(line: str, mark: str) -> list[str]:
        return words(line) if mark == " " else [c.strip().strip('"') for c in line.split(mark)]

    top = lines[:TITLE_ROWS] if headings else []
    for mark in (guess, *SEPARATORS):
        for line in top:
            cells = rough(line, mark)
            fits = mark == guess or len(cells) == len(rough(plain[-1], mark))
            fits = fits and (mark != " " or not re.search("[,;]", line))
            if fits and len(cells) > 1 and has_headings(cells, headings):
                return mark
    if may_be_one_column and guess in ", ":
        alone = [cell for line in plain for cell in _split_line(line, "", 0)]
        is_named = any(has_headings([cell], headings) for cell in alone[:TITLE_ROWS])
        if _is_one_column(alone, guess, decimal, is_named):
            return ""
    return guess


def _is_one_column(lines: list[str], mark: str, decimal: str | None, is_named: bool) -> bool:
    """Whether lines that `mark` would split are single numbers instead, as 5,25 or 1 200 may be.

    The header or the user's `decimal` tells, and if neither does the user is asked. `is_named` says
    that a whole line is a heading that the user gave.
    """
    body = list(dropwhile(lambda line: not is_amount(line), lines))
    if not body or not all(map(is_amount, body)):
        return is_named and not all(mark in line for line in lines[-2:])
    split = [mark in line for line in body]
    if is_named or not any(split):
        return is_named or mark == " "
    has_two_headings = any(mark in line for line in lines[: -len(body)][-1:])
    if not has_two_headings and (mark == decimal or not all(split)):
        return True
    if has_two_headings and mark != decimal:
        return False
    by_decimal = mark == "," and decimal is None
    raise AmbiguityError(
        f"a line such as {excerpt(body[split.index(True)])} may hold two numbers or one",
        "" if by_decimal else "Give each column a heading, and the one to read as its `column`",
        delimiter=[mark],
        decimal=[","] if by_decimal else [],
    )


def _guess(lines: list[str], decimal: str | None) -> str:
    """The separator by look alone: a tab in every line, a ; or , or | in most, or else spaces.

    Tabs count as spaces if the lines hold only numbers, and spaces part some of those.
    """
    # A lone name, as an adjacency list has, shows nothing.
    lines = [line for line in lines if re.search(r"[\s,;|]", line)] or lines
    body = lines[min(len(lines) // 2, TITLE_ROWS) :]
    bare = [re.sub(r'"[^"]*"', "q", line) for line in body]
    if decimal == ",":
        bare = [_DECIMAL_COMMA.sub("0", line) if line.split()[1:] else line for line in bare]
    split = [line.split() for line in bare]
    if all("\t" in line for line in bare) and not any(re.search("[,;]\t", line) for line in bare):
        numeric = all(UNGROUPED.fullmatch(word) for row in split for word in row)
        return " " if numeric and any(re.search(r"\d +\d", line) for line in bare) else "\t"
    for mark in ";,|":
        if sum(mark in line for line in bare) > len(bare) / 2:
            # In "1 2 0,5" the comma is a decimal mark.
            decimals = mark == "," and all(
                len(row) > 1
                and all(map(UNGROUPED.fullmatch, row[2:] or row))
                and all("," not in w or re.fullmatch(r"-?\d+,\d+", w) for w in row[:2])
                for row in split
            )
            if not decimals:
                return mark
    return " "
