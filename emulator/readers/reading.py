"""How a file was read, which `check` and the report tell the user.

A doubt about a file, with the settings that may settle it.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from nashnet.network.errors import NetworkError

Setting = tuple[str, object]


class AmbiguityError(NetworkError):
    """The settings are data, so that each can be tried before it is advised."""

    def __init__(self, cause: str, mend: str = "", **offers: Sequence[object]) -> None:
        """`mend` is what the user can do to the file itself."""
        self.cause, self.mend = cause, mend
        self.settings = [(key, value) for key, values in offers.items() for value in values]
        super().__init__(self.advising(self.settings))

    def advising(self, settings: Sequence[Setting], section: str = "network") -> str:
        keys = ", or ".join(
            f"{section}.{key} = " + " or ".join(spelt(value) for _, value in group)
            for key, group in groupby(settings, key=lambda setting: setting[0])
        )
        if not keys:
            return f"{self.cause}. {self.mend or 'Save it as CSV headed source,target,weight'}."
        return f"{self.cause}. {f'{self.mend}, or set' if self.mend else 'Set'} {keys}."


def spelt(value: object) -> str:
    """As it is written in a scenario."""
    return json.dumps(value, ensure_ascii=False)


def listing(names: Iterable[object]) -> str:
    shown = [spelt(str(name)[:60]) for name in names]
    return ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")


SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "spaces"}
_MARKS = {".": "point", ",": "comma", ".,": "point and comma"}


@dataclass
class Column:
    number: int
    """It is counted from 1."""
    heading: str | None

    @classmethod
    def under(cls, header: list[str], place: int) -> "Column":
        return cls(place + 1, "".join(header[place : place + 1]) or None)

    def __str__(self) -> str:
        return f"column {self.number}" + (f" ({self.heading[:40]!r})" if self.heading else "")


@dataclass
class Reading:
    """The readers fill this in as they go. What does not apply to a file stays None."""

    file: str = ""
    key: str = "network"
    """This is the part of the scenario that names the file."""
    form: str = ""
    sheet: str | None = None
    separator: str | None = None
    """It is empty for a text file of one column."""
    decimal: str | None = None
    header_line: int | None = None
    columns: dict[str, Column] = field(default_factory=dict)
    """These are the columns that were taken, by what each was taken for."""
    matched_on: Column | None = None
    """This is the column whose names say which player a row belongs to."""

    def note(self, remark: str = "") -> "ReadingNote":
        facts = [] if self.sheet is None else [f"sheet: {self.sheet!r}"]
        if self.separator is not None:
            facts.append(f"separator: {SEPARATORS.get(self.separator, self.separator or 'none')}")
        if self.decimal is not None:
            facts.append(f"decimal mark: {_MARKS[self.decimal]}")
        if self.sheet is not None or self.separator is not None:
            facts.append(f"header: {f'line {self.header_line}' if self.header_line else 'none'}")
        facts += [f"{role}: {column}" for role, column in self.columns.items()]
        if self.matched_on is not None:
            facts.append(f"rows matched to players on {self.matched_on}")
        listed = "; ".join(facts)
        sentences = [f"Read {self.file} as {self.form}", listed[:1].upper() + listed[1:], remark]
        return ReadingNote.of(self, ". ".join(filter(None, sentences)) + ".")


class ReadingNote(str):
    """A reading in words, which goes among a scenario's other notes and keeps its facts."""

    reading: Reading

    @classmethod
    def of(cls, reading: Reading, words: str) -> "ReadingNote":
        note = cls(words)
        note.reading = reading
        return note


def readings_in(notes: list[str]) -> list[Reading]:
    return [note.reading for note in notes if isinstance(note, ReadingNote)]
