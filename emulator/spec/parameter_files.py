"""Read a parameter from a CSV or xlsx file: a column or a matrix, matched to players by name."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from nashnet.games.errors import suggest
from nashnet.network.errors import NetworkError
from nashnet.network.files.advice import DoubtError
from nashnet.network.files.opening import read_rows
from nashnet.network.files.rows import FileOptions, Row, is_number, number_reader
from nashnet.network.text import player_name
from nashnet.spec.errors import InputError
from nashnet.spec.roster import Roster

_KEYS = "file", "column", "names", "sheet", "encoding", "delimiter", "decimal"


def is_file(value: Any) -> bool:
    """A player called `file` would have a number."""
    return isinstance(value, dict) and isinstance(value.get("file"), str)


def read_parameter(
    given: dict[str, Any], name: str, axes: tuple[bool, ...], roster: Roster, base: Path
) -> Any:
    """As it would be written in a scenario. Each of `axes` goes by player, or else by slot."""
    for key, value in given.items():
        if key not in _KEYS:
            raise InputError(f"{key}: unknown key. {suggest(key, _KEYS)}")
        if not isinstance(value, str):
            raise InputError(f"{key}: give text in quotes.")
    if not 0 < len(axes) <= 2 - ("column" in given):
        raise InputError("a column takes one subscript, and a matrix two. Match the formula to it.")
    options = FileOptions(
        encoding=given.get("encoding"),
        delimiter=given.get("delimiter"),
        relation=given.get("sheet"),
    )
    try:
        table = read_rows(base / given["file"], options, name)
        roster.remarks += table.notes
        if not table.rows:
            raise InputError("it is empty. Fill it.")
        sheet = _Sheet(table.rows, given, roster)
        return sheet.column(axes[0]) if len(axes) == 1 else sheet.matrix(*axes)
    except DoubtError as doubt:
        words = doubt.advising(doubt.settings, name)
    except (InputError, NetworkError) as error:
        words = str(error)
    raise InputError(f"{given['file']}: {words.replace(f'{name}.relation', f'{name}.sheet')}")


def _name(cell: str) -> str:
    try:
        return player_name(cell)
    except NetworkError:
        return ""


def _cell(row: Row, place: int) -> str:
    return row.cells[place] if place < len(row.cells) else ""


class _Sheet:
    def __init__(self, rows: list[Row], given: dict[str, str], roster: Roster) -> None:
        self._given = given
        self._roster = roster
        self._rows = rows
        self._width = max(len(row.cells) for row in rows)

    def _place(self, key: str) -> int:
        """Of the column that a key names. Lines above its header are a title."""
        wanted = " ".join(self._given[key].split()).casefold()
        for number, row in enumerate(self._rows[:20]):
            found = [n for n, c in enumerate(row.cells) if " ".join(c.split()).casefold() == wanted]
            if len(found) > 1:
                raise InputError(f"two columns are headed {self._given[key]!r}. Rename one.")
            if found:
                self._rows = self._rows[number:]
                return found[0]
        header = max(self._rows[:20], key=lambda row: len(row.cells)).cells
        raise InputError(f"no column is headed {self._given[key]!r}. {suggest(wanted, header)}")

    def _reader(self, rows: list[Row], places: list[int]) -> Callable[[Row, int], float]:
        cells = [_cell(row, place) for row in rows for place in places]
        read = number_reader(cells, self._given.get("decimal"))

        def value(row: Row, place: int) -> float:
            if not (cell := _cell(row, place)):
                raise InputError(f"line {row.line}: column {place + 1} is empty. Fill it.")
            if not abs(found := read(cell, row.line)) < 1e308:
                raise InputError(f"line {row.line}: {cell[:40]!r} is not finite. Correct it.")
            return found

        return value

    def _matched(self, labels: list[str], what: str) -> dict[str, int]:
        """Where each player is among the labels."""
        found: dict[str, int] = {}
        for place, label in enumerate(map(_name, labels)):
            if label in found:
                raise InputError(f"player {label!r} has two {what}s. Remove one.")
            if label in self._roster.index:
                found[label] = place
        for name in self._roster.names:
            if name not in found:
                others = [label for label in labels if _name(label) not in found]
                hint = suggest(name, others)
                hint = hint if hint.startswith("Did") else "Add one, or correct its name."
                raise InputError(f"player {name!r} has no {what}. {hint}")
        if extra := len(labels) - len(found):
            self._roster.remarks.append(
                f"{self._given['file']}: {extra:,} {what}(s) name no player, and were left out."
            )
        return found

    def _names_column(self, body: list[Row], but: int) -> int:
        if "names" in self._given:
            return self._place("names")
        columns = {
            place: [_name(_cell(row, place)) for row in body]
            for place in range(self._width)
            if place != but
        }
        counts = {place: len(self._roster.index.keys() & c) for place, c in columns.items()}
        best = [place for place in counts if counts[place] == max(counts.values())]
        if not best:
            raise InputError("no column has the players' names. Add one.")
        is_whole = counts[best[0]] == len(self._roster.names)
        if is_whole and any(columns[place] != columns[best[0]] for place in best):
            raise InputError('two columns could be the players\' names. Say which: names = "...".')
        return best[0]

    def column(self, by_player: bool) -> Any:
        if "column" in self._given:
            place = self._place("column")
            body = self._rows[1:]
        elif self._width <= 2:
            place = self._width - 1
            is_label = self._width == 2 and not _cell(self._rows[0], 0)  # as pandas writes it
            body = self._rows[is_label or not is_number(_cell(self._rows[0], place)) :]
        else:
            raise InputError(f'it has {self._width} columns. Say which: column = "...".')
        if wide := [row for row in body if len(row.cells) > len(self._rows[0].cells)]:
            raise InputError(
                f"line {wide[0].line} has more cells than the header. Name every column, and "
                "quote numbers that have commas."
            )
        if not by_player:
            value = self._reader(body, [place])
            return [value(row, place) for row in body]
        names = self._names_column(body, place)
        found = self._matched([_cell(row, names) for row in body], "row")
        value = self._reader([body[number] for number in found.values()], [place])
        return {name: value(body[number], place) for name, number in found.items()}

    def matrix(self, rows_by_player: bool, columns_by_player: bool) -> Any:
        """Whichever goes by player has their names, in the first column or the first row."""
        rows, first = self._rows, self._rows[0].cells
        if len(first) == self._width - 1 and len(rows) > 1:  # R leaves the corner out
            rows = [Row(rows[0].line, first := ["", *first]), *rows[1:]]
        has_words = any(not is_number(cell) for cell in first[1:])
        has_corner = not is_number(first[0]) and _name(first[0]) not in self._roster.index
        if (rows_by_player or columns_by_player) and all(
            is_number(cell) for row in rows for cell in row.cells
        ):
            raise InputError(
                "it has only numbers, so the players' names cannot be told from values. Give it "
                "a first row and a first column of names, with a word in the corner."
            )
        body = rows[columns_by_player or has_words or has_corner :]
        start = int(rows_by_player or has_corner)
        places: Any = range(start, self._width)
        if columns_by_player:
            found = self._matched(first[start:], "column")
            places = {name: start + place for name, place in found.items()}
        lines: Any = range(len(body))
        if rows_by_player:
            lines = self._matched([row.cells[0] for row in body], "row")

        def over(keys: Any, item: Callable[[int], Any]) -> Any:
            if isinstance(keys, dict):
                return {name: item(place) for name, place in keys.items()}
            return list(map(item, keys))

        value = self._reader(body, list(range(start, self._width)))
        return over(lines, lambda line: over(places, lambda place: value(body[line], place)))
