"""Read a game's parameter from a CSV or .xlsx file, as a column or as a matrix.

Each axis of a parameter goes by player or by slot, a slot being one component of an action, such as
an hour of the day. Values by player are matched to the players by name, in any order. Values by
slot are taken in the file's order. `spec/sections/parameters.py` learns the axes from the formulas,
and calls `read_parameter_table`.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from nashnet.games.errors import suggest
from nashnet.network.errors import NetworkError
from nashnet.readers.numbers import MISSING, is_amount, refuse_placeholders
from nashnet.readers.opening import read_rows
from nashnet.readers.reading import AmbiguityError, Column
from nashnet.readers.rows import (
    TITLE_ROWS,
    TOTAL,
    FileOptions,
    Row,
    Table,
    cell,
    column_headed,
    has_headings,
    headings,
    note_titles,
    places_of,
    width_below_titles,
    width_of,
)
from nashnet.readers.text import excerpt, folded, player_name

_WHO = (
    "player|agent|node|vertex|bus|firm|company|shop|store|plant|generator|producer|supplier|seller"
    "|buyer|consumer|customer|household|user|person|actor|country|vehicle|car|ev"
)
_WHICH = "name|id|label|code|key|no|nr|num|number|index|i|#"
_NAMES_HEADING = re.compile(rf"({_WHO})(_?({_WHICH}))?_?|({_WHICH})_?|players|names")
"""A heading such as `firm`, `Bus ID` or `name` says that its column tells who a row is about."""

_TOO_LARGE = 1e308
"""A value this large is refused as not finite. The largest float is 1.8e308."""


@dataclass(frozen=True)
class ParameterRequest:
    """What a scenario wants from a table of parameters."""

    axes: tuple[bool, ...]
    """One entry for a column and two for a matrix: True goes by player, and False by slot."""
    players: Sequence[str]
    """The players who take part, in order. Each must be in the file if an axis goes by player."""
    listed: Sequence[str]
    """All the scenario's players, with those outside the largest component."""
    sizes: Collection[int]
    """The numbers of slots that the actions have. Values by slot may end early at any of them."""
    column: str | int | None
    """The heading or number of the column of values, if the user gave it."""
    names: str | int | None
    """The heading or number of the column of players' names, if the user gave it."""

    @cached_property
    def known(self) -> frozenset[str]:
        """The players who take part, as a set."""
        return frozenset(self.players)


def read_parameter_table(
    path: Path, request: ParameterRequest, options: FileOptions, section: str
) -> tuple[Any, Table]:
    """The values in a file, and the table they came from, which says how it was read.

    The values are as a user would write them in a scenario: a dictionary for an axis by player,
    and a list for an axis by slot. Messages name the options as keys of `section`.
    """
    fields = [field for field in (request.column, request.names) if field is not None]
    options = replace(options, fields=fields)
    if options.comments is None and any(player[0] in "#%" for player in request.listed):
        options = replace(options, comments=False)
    axes = request.axes
    # With a decimal comma 1,5 is one number, even if that leaves no column for the players' names.
    may_be_one_column = axes == (False,) or options.decimal == ","
    table = read_rows(path, options, section, may_be_one_column=may_be_one_column)
    if not table.rows:
        raise NetworkError("it is empty. Fill it.")
    try:
        sheet = _Sheet(table, request, options)
        values = sheet.column(axes[0]) if len(axes) == 1 else sheet.matrix(*axes)
    except AmbiguityError as ambiguity:
        raise NetworkError(ambiguity.advising(ambiguity.settings, section)) from None
    return values, table


class _Sheet:
    """Finds the header and the values in a table, which `column` or `matrix` then returns."""

    def __init__(self, table: Table, request: ParameterRequest, options: FileOptions) -> None:
        self._table, self._request, self._decimal = table, request, options.decimal
        self._short_sizes = set(request.sizes) - {max(request.sizes, default=0)}
        """These are the sizes of the actions that have fewer slots than the largest."""
        self._rows = rows = table.rows
        self._width = width_below_titles(rows)
        self._header: list[str] = []
        self._named = self._row_with(options.headings) if options.headings else None
        """This is the row that has the headings that the user gave."""

    def _row_with(self, headings: list[str]) -> int:
        """The position of the row that has the user's headings. Their absence is refused."""
        top = [row.cells for row in self._rows[:TITLE_ROWS]]
        found = [number for number, cells in enumerate(top) if has_headings(cells, headings)]
        if found:  # a title may repeat a heading
            return next((number for number in found if len(top[number]) >= self._width), found[0])
        header = max(
            top, key=lambda cells: (any(places_of(h, cells) for h in headings), len(cells))
        )
        absent = next(heading for heading in headings if not places_of(heading, header))
        raise NetworkError(f"no column is headed {absent!r}. {suggest(absent, header)}")

    def _place(self, field: str | int) -> int:
        """The column that the user gave, by its heading or counted from 1."""
        if isinstance(field, int):
            if not 0 < field <= self._width:
                raise NetworkError(f"there is no column {field}. Count from 1 to {self._width}.")
            return field - 1
        place = column_headed(field, self._header)
        assert place is not None  # the header is the row that has the user's headings
        return place

    def _body_from(self, start: int, *, headed: bool) -> list[Row]:
        """The rows of a table that starts here, below its header if it has one."""
        note_titles(self._rows[:start], self._table.notes)
        if headed:
            self._table.reading.header_line, self._header = self._rows[start]
        body = self._rows[start + 1 if headed else start :]
        if not body:
            raise NetworkError("it has a header, but no rows of numbers below it. Add them.")
        return body

    def _names_player(self, row: Row) -> bool:
        """Whether this is the one row that starts with a certain player's name."""
        name = row.cells[0]
        return (
            _as_name(name) in self._request.known
            and [r.cells[0] for r in self._rows].count(name) == 1
        )

    def _slots(self, body: list[Row]) -> list[Row]:
        """The rows that stand for slots, which a row of units or of totals does not."""
        first, last = body[0], body[-1]
        units = not any(
            c in MISSING or is_amount(c) or set(c) & set("0123456789#") for c in first.cells
        )
        if units and self._header and len(body) > 1 and len(first.cells) >= min(2, self._width):
            self._table.notes.append(f"Line {first.line} has no number, and was left out.")
            body = body[1:]
        if len(body) > 1 and any(map(TOTAL.fullmatch, last.cells[:-1])):
            self._table.notes.append(f"Line {last.line} holds totals, and was left out.")
            body = body[:-1]
        return body

    def _length(self, cells: list[str]) -> int:
        """How many of these cells by slot count. Those after a short action's last may be empty."""
        filled = len(_without_empty_end(cells))
        return filled if filled in self._short_sizes else len(cells)

    def _players(self, body: list[Row], place: int) -> dict[str, Row]:
        """Each player's row, by the names in column `place`."""
        self._table.reading.matched_on = Column.under(self._header, place)
        labels = [cell(row, place) for row in body]
        found = _match_players(labels, "row", self._request, self._table.notes)
        return {name: body[number] for name, number in found.items()}

    def _reader(self, rows: Any, places: Any) -> Callable[[Row, int], float]:
        """A function from a row and a column's place to the number there.

        `rows` and `places` span the cells that will be read, which together show the decimal mark.
        Each is a list by slot or a dictionary by player.
        """
        rows, places = (x.values() if isinstance(x, dict) else x for x in (rows, places))
        cells = (cell(row, place) for row in rows for place in places)
        read = self._table.number_reader(cells, self._decimal)

        def value(row: Row, place: int) -> float:
            text = cell(row, place)
            if not text:
                raise NetworkError(f"line {row.line}: column {place + 1} is empty. Fill it.")
            found = read(text, row.line)
            if not abs(found) < _TOO_LARGE:
                raise NetworkError(f"line {row.line}: {excerpt(text)} is not finite. Correct it.")
            return found

        return value

    def column(self, by_player: bool) -> Any:
        """The values of one column, as a dictionary by player or a list by slot."""
        column, names = self._request.column, self._request.names
        if self._named is not None:
            body = self._body_from(self._named, headed=True)
        else:
            place = self._width - 1 if column is None else self._place(column)
            start = next(
                (n for n, row in enumerate(self._rows[:TITLE_ROWS]) if self._is_data(row, place)), 1
            )
            # One word above two columns is a title, unless a decimal comma may have made them two.
            is_title = (
                0 < start < len(self._rows) and len(self._rows[start - 1].cells) < self._width
            )
            if is_title and self._table.reading.separator == ",":
                is_title = not self._rows[start].cells[0][-1:].isdigit()
            headed = start > 0 and not is_title
            body = self._body_from(start - 1 if headed else start, headed=headed)
        width = len(self._header or body[0].cells)
        most = max(width, self._width)
        if column is None and most > 2:
            raise NetworkError(f'it has {most} columns. Say which: column = "...".')
        if wide := [row for row in body if len(row.cells) > width]:
            raise NetworkError(
                f"line {wide[0].line} has more cells than the header. Name every column, and "
                "quote numbers that have commas."
            )
        if column is not None:
            place = self._place(column)
        else:
            place = 0 if names is not None and self._place(names) == 1 else width - 1
        self._table.reading.columns = {"values": Column.under(self._header, place)}
        rows: Any
        if not by_player:
            rows = self._slots(body)
            rows = rows[: self._length([cell(row, place) for row in rows])]
        elif names is None:
            rows = self._players(body, _names_column(self._header, body, place, self._request))
        else:
            rows = self._players(body, self._place(names))
        value = self._reader(rows, [place])
        return _over(rows, lambda row: value(row, place))

    def _is_data(self, row: Row, place: int) -> bool:
        """Whether a row belongs to the body, given the place of the column of values.

        A number in a first row that starts with an empty cell is a heading, as pandas writes it.
        """
        text = cell(row, place)
        if place and not row.cells[0] and row is self._rows[0]:
            return False
        return is_amount(text) or text in MISSING or self._names_player(row)

    def _matrix_start(self, columns_by_player: bool) -> int:
        """The first row below any title. A title is short, or stands above a row of words."""
        rows = self._rows[:TITLE_ROWS]
        filled = [_without_empty_end(r.cells) if self._short_sizes else r.cells for r in rows]
        numeric = [len(cells) > 1 and all(map(is_amount, cells[1:])) for cells in filled]
        first = numeric.index(True) if any(numeric) and self._width > 1 else 0
        if columns_by_player:
            for number in range(first, -1, -1):
                if self._request.known <= set(map(_as_name, rows[number].cells)):
                    return number
        for number, row in enumerate(rows[:first]):
            is_last = number == first - 1 and len(row.cells) >= max(2, self._width - 1)
            if is_last or self._names_player(row) or any(map(is_amount, row.cells[1:])):
                return number
        return first

    def matrix(self, rows_by_player: bool, columns_by_player: bool) -> Any:
        """The values by row and then by column, each axis as a dictionary or a list.

        An axis by player needs the players' names, in the first column or the first row.
        """
        top = self._matrix_start(columns_by_player) if self._named is None else self._named
        rows, first = self._rows[top:], self._rows[top].cells
        self._width = width = width_of(rows)
        if len(first) == width - 1 and len(rows) > 1:  # R leaves the corner out
            first = ["", *first]
        has_words = any(not is_amount(text) for text in first[1:])
        has_words = has_words and not (rows_by_player and self._names_player(Row(0, first)))
        has_corner = not is_amount(first[0]) and _as_name(first[0]) not in self._request.known
        is_bare = all(is_amount(text) for row in rows for text in row.cells) and not has_corner
        if is_bare and (columns_by_player or (rows_by_player and not top)):
            raise NetworkError(
                "it has only numbers, so the players' names cannot be told from values. Give it "
                "a first row and a first column of names, with a word in the corner."
            )
        body = self._body_from(top, headed=columns_by_player or has_words or has_corner)
        if self._header:
            self._header = first  # with its corner
        names = 0 if self._request.names is None else self._place(self._request.names)
        start = names + 1 if rows_by_player or has_corner else 0
        places: Any = range(start, width)
        if columns_by_player:
            found = _match_players(first[start:], "column", self._request, self._table.notes)
            places = {name: start + place for name, place in found.items()}
        taken = sorted(places.values() if columns_by_player else places)
        if not taken:
            raise NetworkError("it has no column of values beside the names. Add them.")
        self._table.reading.columns = {
            "first values": Column.under(self._header, taken[0]),
            "last values": Column.under(self._header, taken[-1]),
        }
        lines = self._players(body, names) if rows_by_player else self._slots(body)
        value = self._reader(lines, places)
        if not columns_by_player:

            def by_slot(row: Row) -> list[float]:
                length = self._length([cell(row, place) for place in places])
                return [value(row, place) for place in places[:length]]

            return _over(lines, by_slot)
        if rows_by_player:
            return _over(lines, lambda row: _over(places, lambda place: value(row, place)))
        assert isinstance(lines, list)
        lengths = _over(places, lambda place: self._length([cell(row, place) for row in lines]))
        return [
            {name: value(row, place) for name, place in places.items() if slot < lengths[name]}
            for slot, row in enumerate(lines)
        ]


def _without_empty_end(cells: list[str]) -> list[str]:
    return cells[: max((place + 1 for place, text in enumerate(cells) if text), default=0)]


def _over(items: Any, change: Callable[[Any], Any]) -> Any:
    """Change each item of a dictionary by player, or of a list by slot."""
    if isinstance(items, dict):
        return {name: change(item) for name, item in items.items()}
    return list(map(change, items))


def _as_name(text: str) -> str:
    """The cell as a player's name, or nothing if it cannot be one."""
    try:
        return player_name(text)
    except NetworkError:
        return ""


def _loosely(text: str) -> str:
    """A key for a name that ignores case and spacing, and takes pandas' 3.0 for 3."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", folded(text))


def _spelt_as_players(labels: list[str], request: ParameterRequest) -> list[str]:
    """Each label as a name. One that loosely fits just one player who is absent becomes theirs."""
    names = list(map(_as_name, labels))
    absent = request.known - set(names)
    if not absent:
        return names
    alike = Counter(map(_loosely, request.listed))
    spellings = {_loosely(name): name for name in absent if alike[_loosely(name)] == 1}
    return [spellings.get(_loosely(name), name) for name in names]


def _match_players(
    labels: list[str], what: str, request: ParameterRequest, notes: list[str]
) -> dict[str, int]:
    """The place of each player among the labels. `what` is "row" or "column", for messages."""
    found: dict[str, int] = {}
    refuse_placeholders(labels)
    names = _spelt_as_players(labels, request)
    for place, name in enumerate(names):
        if name in found:
            raise NetworkError(f"player {name!r} has two {what}s. Remove one.")
        if name in request.known:
            found[name] = place
    others = [label for label, name in zip(labels, names, strict=True) if name not in found]
    for name in request.players:
        if name not in found:
            hint = suggest(name, others)
            if not hint.startswith("Did"):
                stranger = next(filter(None, others), None)
                hint = (
                    "Add one." if stranger is None else f"Add one, or rename {excerpt(stranger)}."
                )
            raise NetworkError(f"player {name!r} has no {what}. {hint}")
    if others:
        notes.append(f"{len(others):,} {what}(s) name no player, and were left out.")
    if loose := [name for name, place in found.items() if _as_name(labels[place]) != name]:
        notes.append(f"{labels[found[loose[0]]]!r} was taken for player {loose[0]!r}.")
    return found


def _names_column(
    header: list[str], body: list[Row], values: int, request: ParameterRequest
) -> int:
    """The column of the players' names, where the user has not said which it is.

    That a column holds the names is not enough, as a rank may hold 1, 2, 3 and a grade A, B, C.
    """
    width = width_of(body)
    cells = {n: [cell(row, n) for row in body] for n in range(width) if n != values}
    columns = {place: _spelt_as_players(texts, request) for place, texts in cells.items()}
    counts = {place: len(request.known.intersection(names)) for place, names in columns.items()}
    headed = {n for n, text in enumerate(headings(header)) if _NAMES_HEADING.fullmatch(text)}
    if not any(counts.values()):
        refuse_placeholders(text for texts in cells.values() for text in texts)
        raise NetworkError(
            f"no column has the players' names, such as {request.players[0]!r}. Add one, or name "
            "the players as the file does."
        )
    best = max(counts, key=lambda place: (counts[place], place in headed))
    if counts[best] < len(request.players):
        return best  # the matching will say who is missing
    by_number = all(map(is_amount, request.players))
    may_fit_by_chance = by_number or all(len(name) == 1 for name in request.players)
    is_index = best == 0 and header[:1] == [""]  # where pandas and R put the labels of the rows

    def is_rival(place: int) -> bool:
        """Whether this other column may just as well tell who a row is about."""
        texts = [text for text in cells[place] if text]
        is_wordy = not any(map(is_amount, texts))
        numbers = [re.sub(r"^\D+", "", text) for text in cells[place]]  # Firm 2 may be player 2
        if by_number and numbers != columns[best] and request.known <= set(numbers):
            return True
        if counts[place] == counts[best] or best in headed:
            return counts[place] == counts[best] or (place in headed and counts[place] > 0)
        if may_fit_by_chance:
            return place in headed or (is_wordy and len(set(texts)) == len(body) and not is_index)
        return is_wordy and (place in headed or (place < best and counts[place] > 0))

    rivals = [place for place in columns if columns[place] != columns[best] and is_rival(place)]
    in_order = [name for name in columns[best] if name in request.known] == list(request.players)
    column = Column.under(header, best)
    if rivals:
        ambiguity = f"{Column.under(header, rivals[0])} may be what names the rows"
    elif by_number and column.heading and best not in headed and not in_order:
        ambiguity = "its heading does not say that it holds them"
    else:
        return best
    fitting = [best, *(place for place in rivals if counts[place] == counts[best])]
    raise AmbiguityError(
        f"{column} fits the players' names, but {ambiguity}",
        "" if fitting[1:] else "Make the names in the file and in the scenario agree",
        names=[_field(header, place) for place in fitting],
    )


def _field(header: list[str], place: int) -> str | int:
    """What a user writes for this column: its heading, or its number if that does not tell."""
    heading = Column.under(header, place).heading
    return heading if heading and header.count(heading) == 1 else place + 1
