"""Read a parameter from a CSV or xlsx file: a column or a matrix, matched to players by name."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import msgspec

from nashnet.games.errors import suggest
from nashnet.network.errors import NetworkError
from nashnet.readers.columns import cell
from nashnet.readers.headers import note_titles
from nashnet.readers.numbers import MISSING, is_amount
from nashnet.readers.opening import read_rows
from nashnet.readers.reading import AmbiguityError, Column
from nashnet.readers.rows import FileOptions, Row, Table
from nashnet.readers.separators import TITLE_ROWS, has_headings, places_of
from nashnet.readers.totals import TOTAL
from nashnet.spec.errors import InputError
from nashnet.spec.matching import as_name, match_players, names_column
from nashnet.spec.roster import Roster
from nashnet.spec.schema import ParameterFileSpec
from nashnet.spec.validate import validate_section


def is_file(value: Any) -> bool:
    """A player called `file` would have a number."""
    return isinstance(value, dict) and isinstance(value.get("file"), str)


def read_parameter(
    given: dict[str, Any],
    name: str,
    axes: tuple[bool, ...],
    roster: Roster,
    base: Path,
    section: str = "game",
    sizes: Collection[int] = (),
) -> Any:
    """As it would be written in a scenario. Each of `axes` goes by player, or else by slot.

    `sizes` are those that the actions have. Values by slot may end early at any of them.
    """
    spec = validate_section(ParameterFileSpec, given, name)
    if not 0 < len(axes) <= 2 - (spec.column is not None):
        raise InputError("a column takes one subscript, and a matrix two. Match the formula to it.")
    keys = msgspec.structs.asdict(spec)
    if spec.comments is None and any(player[0] in "#%" for player in roster.listed):
        keys["comments"] = False
    options = FileOptions(
        **{key: keys[key] for key in keys.keys() & FileOptions.__dataclass_fields__},
        fields=[field for field in (spec.column, spec.names) if field is not None],
        relation=spec.sheet,
    )
    # With a decimal comma 1,5 is one number, even if that leaves no column for the players' names.
    may_be_one_column = axes == (False,) or spec.decimal == ","
    try:
        table = read_rows(base / spec.file, options, name, may_be_one_column=may_be_one_column)
        if not table.rows:
            raise InputError("it is empty. Fill it.")
        sheet = _Sheet(table, spec, options.headings, roster, sizes)
        values = sheet.column(axes[0]) if len(axes) == 1 else sheet.matrix(*axes)
    except (InputError, NetworkError) as error:
        words = error.advising(error.settings, name) if isinstance(error, AmbiguityError) else error
        raise InputError(
            f"{spec.file}: {words}".replace(f"{name}.relation", f"{name}.sheet")
        ) from None
    reading = table.reading
    by = " and ".join("player" if by_player else "slot" for by_player in axes)
    reading.key, reading.form = f"{section}.parameters.{name}", f"the parameter {name}, by {by}"
    for note in table.notes:
        note = note if reading.file in note else f"{spec.file}: {note}"
        roster.remarks.append(note.replace("network.relation", f"{name}.sheet"))
    roster.remarks.append(reading.note("" if all(axes) else "Slots go in the file's order"))
    return values


class _Sheet:
    """A table of parameters, which is a title, a header and a body. The first two may be absent."""

    def __init__(
        self,
        table: Table,
        spec: ParameterFileSpec,
        headings: list[str],
        roster: Roster,
        sizes: Collection[int],
    ) -> None:
        self._table, self._spec, self._roster = table, spec, roster
        self._short_sizes = set(sizes) - {max(sizes, default=0)}
        """These are the sizes of the actions that have fewer slots than the largest."""
        self._rows = rows = table.rows
        self._width = max(len(row.cells) for row in rows[len(rows) // 2 :])
        """A title can be wider than the table, so this is the width of the lower half."""
        self._header: list[str] = []
        self._named = self._row_with(headings) if headings else None
        """This is the row that has the headings that the user gave."""

    def _row_with(self, headings: list[str]) -> int:
        top = [row.cells for row in self._rows[:TITLE_ROWS]]
        found = [number for number, cells in enumerate(top) if has_headings(cells, headings)]
        if found:  # a title may repeat a heading
            return next((number for number in found if len(top[number]) >= self._width), found[0])
        header = max(
            top, key=lambda cells: (any(places_of(h, cells) for h in headings), len(cells))
        )
        absent = next(heading for heading in headings if not places_of(heading, header))
        raise InputError(f"no column is headed {absent!r}. {suggest(absent, header)}")

    def _place(self, field: str | int) -> int:
        """The column that the user gave, by its heading or counted from 1."""
        if isinstance(field, int):
            if not 0 < field <= self._width:
                raise InputError(f"there is no column {field}. Count from 1 to {self._width}.")
            return field - 1
        first, *others = places_of(field, self._header)
        if others:
            raise InputError(f"two columns are headed {field!r}. Give the number of one.")
        return first

    def _body_from(self, start: int, *, headed: bool) -> list[Row]:
        """The rows of a table that starts here, below its header if it has one."""
        note_titles(self._rows[:start], self._table.notes)
        if headed:
            self._table.reading.header_line, self._header = self._rows[start]
        if not (body := self._rows[start + headed :]):
            raise InputError("it has a header, but no rows of numbers below it. Add them.")
        return body

    def _names_player(self, row: Row) -> bool:
        """Whether this is the one row that starts with a certain player's name."""
        name = row.cells[0]
        return (
            as_name(name) in self._roster.index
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
        self._table.reading.matched_on = Column.under(self._header, place)
        labels = [cell(row, place) for row in body]
        found = match_players(labels, "row", self._roster, self._table.notes)
        return {name: body[number] for name, number in found.items()}

    def _reader(self, rows: Any, places: Any) -> Callable[[Row, int], float]:
        """The rows and the places are each a list by slot or a dictionary by player."""
        rows, places = (x.values() if isinstance(x, dict) else x for x in (rows, places))
        cells = (cell(row, place) for row in rows for place in places)
        read = self._table.number_reader(cells, self._spec.decimal)

        def value(row: Row, place: int) -> float:
            if not (text := cell(row, place)):
                raise InputError(f"line {row.line}: column {place + 1} is empty. Fill it.")
            if not abs(found := read(text, row.line)) < 1e308:
                raise InputError(f"line {row.line}: {text[:40]!r} is not finite. Correct it.")
            return found

        return value

    def column(self, by_player: bool) -> Any:
        column, names = self._spec.column, self._spec.names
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
            body = self._body_from(start - headed, headed=headed)
        width = len(self._header or body[0].cells)
        if column is None and (most := max(width, self._width)) > 2:
            raise InputError(f'it has {most} columns. Say which: column = "...".')
        if wide := [row for row in body if len(row.cells) > width]:
            raise InputError(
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
            rows = self._players(body, names_column(self._header, body, place, self._roster))
        else:
            rows = self._players(body, self._place(names))
        value = self._reader(rows, [place])
        return _over(rows, lambda row: value(row, place))

    def _is_data(self, row: Row, place: int) -> bool:
        """A number below an empty corner is a heading, as pandas writes it."""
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
        for number in range(first, -1, -1) if columns_by_player else ():
            if self._roster.index.keys() <= set(map(as_name, rows[number].cells)):
                return number
        for number, row in enumerate(rows[:first]):
            is_last = number == first - 1 and len(row.cells) >= max(2, self._width - 1)
            if is_last or self._names_player(row) or any(map(is_amount, row.cells[1:])):
                return number
        return first

    def matrix(self, rows_by_player: bool, columns_by_player: bool) -> Any:
        """Whichever goes by player has their names, in the first column or the first row."""
        top = self._matrix_start(columns_by_player) if self._named is None else self._named
        rows, first = self._rows[top:], self._rows[top].cells
        self._width = width = max(len(row.cells) for row in rows)
        if len(first) == width - 1 and len(rows) > 1:  # R leaves the corner out
            first = ["", *first]
        has_words = any(not is_amount(text) for text in first[1:])
        has_words = has_words and not (rows_by_player and self._names_player(Row(0, first)))
        has_corner = not is_amount(first[0]) and as_name(first[0]) not in self._roster.index
        is_bare = all(is_amount(text) for row in rows for text in row.cells) and not has_corner
        if is_bare and (columns_by_player or (rows_by_player and not top)):
            raise InputError(
                "it has only numbers, so the players' names cannot be told from values. Give it "
                "a first row and a first column of names, with a word in the corner."
            )
        body = self._body_from(top, headed=columns_by_player or has_words or has_corner)
        self._header = self._header and first
        names = 0 if self._spec.names is None else self._place(self._spec.names)
        start = names + 1 if rows_by_player or has_corner else 0
        places: Any = range(start, width)
        if columns_by_player:
            found = match_players(first[start:], "column", self._roster, self._table.notes)
            places = {name: start + place for name, place in found.items()}
        taken = sorted(places.values() if columns_by_player else places)
        if not taken:
            raise InputError("it has no column of values beside the names. Add them.")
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
