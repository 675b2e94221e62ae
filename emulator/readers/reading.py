"""What the readers tell the user: how a file was read, or why it could be read in two ways.

A `Reading` holds the facts, such as the separator and the columns that were taken, which `check`
and the report show. An `AmbiguityError` is a question, with the settings that may answer it.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from nashnet.network.errors import NetworkError
from nashnet.readers.text import SHOWN_LINE, excerpt

Setting = tuple[str, object]
"""This is an option's key and a value for it, such as ("header", True)."""

SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "spaces"}
"""These are the separators that are recognised, each with its name in a note."""
_MARKS = {".": "point", ",": "comma", ".,": "point and comma"}

MAX_OFFERS = 4
"""A question offers this many of a file's columns, networks or relations, so as to stay short."""
_LISTED = 12
"""A message lists this many names, and shows dots for the others."""


class AmbiguityError(NetworkError):
    """A file can be read in more than one way, and the user has to say which.

    The settings that may settle it are kept as data, so that each can be tried before it is
    advised.
    """

    def __init__(self, cause: str, mend: str = "", **offers: Sequence[object]) -> None:
        """`mend` is what the user can do to the file. `offers` has the values to try, by option."""
        self.cause, self.mend = cause, mend
        self.settings = [(key, value) for key, values in offers.items() for value in values]
        super().__init__(self.advising(self.settings))

    def advising(self, settings: Sequence[Setting], section: str = "network") -> str:
        """The message that advises these settings, as keys of the scenario's `section`."""
        keys = ", or ".join(
            f"{section}.{key} = " + " or ".join(spelt(value) for _, value in group)
            for key, group in groupby(settings, key=lambda setting: setting[0])
        )
        if not keys:
            return f"{self.cause}. {self.mend or 'Save it as CSV headed source,target,weight'}."
        if self.mend:
            return f"{self.cause}. {self.mend}, or set {keys}."
        return f"{self.cause}. Set {keys}."


def spelt(value: object) -> str:
    """The value as a user would write it in a scenario."""
    return json.dumps(value, ensure_ascii=False)


def listing(names: Iterable[object]) -> str:
    """The first few of these names, in quotes, for a message."""
    shown = [spelt(str(name)[:SHOWN_LINE]) for name in names]
    return shortened(shown)


def shortened(items: list[str]) -> str:
    """The items with commas between them, and dots in place of any after the first few."""
    return ", ".join(items[:_LISTED]) + (", ..." if len(items) > _LISTED else "")


@dataclass
class Column:
    """A column of a table as the user sees it."""

    number: int
    """It is counted from 1."""
    heading: str | None

    @classmethod
    def under(cls, header: list[str], place: int) -> "Column":
        """The column at `place`, which is counted from 0, with its heading if it has one."""
        return cls(place + 1, header[place] if place < len(header) and header[place] else None)

    def __str__(self) -> str:
        return f"column {self.number}" + (f" ({excerpt(self.heading)})" if self.heading else "")


@dataclass
class Reading:
    """How one file was read. The readers fill it in, and what does not apply stays None.

    These fields are what `check --json` and a run's readings.json hold.
    """

    file: str = ""
    key: str = "network"
    """This is the part of the scenario that names the file."""
    form: str = ""
    """This is what the file was read as, such as "directed GraphML"."""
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
        """The reading in words, with `remark` as its last sentence."""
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
    """The facts behind those of a scenario's notes that say how a file was read."""
    return [note.reading for note in notes if isinstance(note, ReadingNote)]
