"""Work out what separates a text table's cells, and split a line at it."""

import csv
import re
from itertools import dropwhile

from nashnet.network.errors import NetworkError
from nashnet.readers.numbers import UNGROUPED, is_amount
from nashnet.readers.reading import AmbiguityError
from nashnet.readers.text import folded

TITLE_ROWS = 20
"""A header is looked for only this far down, which is past any title that people write."""
LINE_BREAK = "\0"
"""This stands for a line break within a cell. No text that has been decoded holds it."""

_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_QUOTED_CELL = re.compile(
    r'^[#%] .*|(?<![^\n,;\t|]) *+"[^"]*+(?:""[^"]*+)*"(?= *(?:[,;\t|]|$))', re.MULTILINE
)
_DECIMAL_COMMA = re.compile(r"(?<!\S)[-+−]?[\d.]*,\d+(?:[eE][-+]?\d+)?(?!\S)")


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


def split_line(line: str, separator: str, number: int) -> list[str]:
    """The trimmed cells, without the empty ones at the end. One column has the separator ""."""
    line = line.replace(LINE_BREAK, " ")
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


def whole_rows(text: str) -> list[str]:
    """The lines of the text, with those joined that a quoted cell runs over."""
    lines = text.split("\n")
    if '"' not in text or not any(line.count('"') % 2 for line in lines):
        return lines

    def joined(cell: re.Match[str]) -> str:
        # A quote that follows a separator may as well open a cell, or be a ditto mark.
        is_closed = cell[0][:-1].rstrip(" ")[-1:] not in ",;\t|"
        return cell[0].replace("\n", LINE_BREAK) if is_closed else cell[0]

    return _QUOTED_CELL.sub(joined, text).split("\n")


def places_of(heading: str, cells: list[str]) -> list[int]:
    """Where a heading that the user gave stands, if need be in another case or spacing."""
    if heading in cells:
        return [place for place, cell in enumerate(cells) if cell == heading]
    return [place for place, cell in enumerate(cells) if folded(cell) == folded(heading)]


def has_headings(cells: list[str], headings: list[str]) -> bool:
    return bool(headings) and all(places_of(heading, cells) for heading in headings)


def find_separator(
    lines: list[str], decimal: str | None, headings: list[str], may_be_one_column: bool
) -> str:
    """The user's `decimal` and `headings` decide first, and only then the look of the lines."""
    lines = [line.replace(LINE_BREAK, " ") for line in lines if line.strip(",;\t")]
    plain = [line for line in lines if line[0] not in "#%" and not line.startswith("```")] or lines
    guess = _guess(plain, decimal)

    def rough(line: str, mark: str) -> list[str]:
        return words(line) if mark == " " else [c.strip().strip('"') for c in line.split(mark)]

    top = lines[:TITLE_ROWS] if headings else []
    for mark in (guess, *",;\t| "):
        for line in top:
            cells = rough(line, mark)
            fits = mark == guess or len(cells) == len(rough(plain[-1], mark))
            fits = fits and (mark != " " or not re.search("[,;]", line))
            if fits and len(cells) > 1 and has_headings(cells, headings):
                return mark
    if may_be_one_column and guess in ", ":
        alone = [cell for line in plain for cell in split_line(line, "", 0)]
        is_named = any(has_headings([cell], headings) for cell in alone[:TITLE_ROWS])
        if _is_one_column(alone, guess, decimal, is_named):
            return ""
    return guess


def _is_one_column(lines: list[str], mark: str, decimal: str | None, is_named: bool) -> bool:
    """A line such as 5,25 or 1 200 is one number or two. The header or the `decimal` tells."""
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
        f"a line such as {body[split.index(True)][:40]!r} may hold two numbers or one",
        "" if by_decimal else "Give each column a heading, and the one to read as its `column`",
        delimiter=[mark],
        decimal=[","] if by_decimal else [],
    )


def _guess(lines: list[str], decimal: str | None) -> str:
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
