"""Decode users' text files, and make their text safe to use as names and to show.

`read_bytes` and `decode` serve scenario files and stored runs as well as tables and graphs.
`player_name` is the one rule for what a name may be. `printable` and `csv_line` are for output:
they keep a user's text from steering a terminal, or from running as a spreadsheet's formula.
"""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from nashnet.network.errors import NetworkError

MAX_BYTES = 100 * 2**20
"""A file may be this large, also when unpacked. It is read whole, so this bounds memory."""
MAX_NAME = 200
"""A player's name may have this many characters. A longer one is likely a misread line."""
SHOWN_CELL = 40
"""A message quotes this many characters of a cell: enough to find it, and within a line."""
SHOWN_LINE = 60
"""A message quotes this many characters of a whole row, or of a name in a list."""

_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Western European text has lone accents, and no symbols within words.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}|([¡-ÿ])(?!\1)[¡-ÿ]{3}|[¨¯¸][¡-ÿ]|[£¥³][a-z]"
    r"|[A-Za-z][ƒ„†‡ˆ‰‹›˜¡-©«¬®¯±¶¸¹¼-¿÷][A-Za-z]"
)
_UTF8_ACCENT = re.compile(rb"[\xc3-\xc5][\x80-\xbf]")  # then the file mixes two encodings
_UNSAFE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
"""This matches control characters but for the line feed, marks that break a line or turn the
direction of text, and surrogates.
"""

_UTF16_SAMPLE = 1000
"""UTF-16 with no byte-order mark is recognised from this many bytes at the start of a file."""
_UTF16_ZEROS = 0.25
"""A larger share of zero bytes means UTF-16. ASCII in UTF-16 is half zeros, and UTF-8 has none."""


def read_bytes(path: Path) -> bytes:
    """The file's content. A file that cannot be read, or is over `MAX_BYTES`, is refused."""
    try:
        if path.stat().st_size <= MAX_BYTES:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
            if len(data) <= MAX_BYTES:
                return data
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise NetworkError(f"the file cannot be read ({cause}). Check its path.") from None
    raise NetworkError(f"the file is over the limit of {MAX_BYTES >> 20} MB. Use a smaller one.")


def has_mark(data: bytes) -> bool:
    """Whether a byte-order mark says that this is text."""
    return data.startswith(tuple(mark for mark, _ in _MARKS))


def decode(data: bytes, encoding: str | None, key: str) -> tuple[str, list[str]]:
    """The text, with plain line ends, and a note if its encoding had to be assumed.

    `key` is the scenario key with which the user can state the encoding.
    """
    notes = []
    mend = f'Save it as UTF-8, or name its encoding, as in {key} = "cp1251".'
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    sample = data[:_UTF16_SAMPLE]
    if encoding is None and sample.count(0) > len(sample) * _UTF16_ZEROS:
        encoding = "utf-16-be" if sample[::2].count(0) > sample[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding is not None:
            raise NetworkError(f"the file is not valid {encoding}. {mend}") from None
        text = data.decode("cp1252", errors="replace")
        if "\ufffd" in text or _NOT_WESTERN.search(text) or _UTF8_ACCENT.search(data):
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise NetworkError(
                f"line {line} is not UTF-8, and the file does not say its code page. {mend}"
            ) from None
        notes.append(f"is not UTF-8, and was read as Windows-1252. If names look wrong, set {key}.")
    except (LookupError, ValueError):
        raise NetworkError(f"{encoding!r} is not a known text encoding. {mend}") from None
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise NetworkError(
            f"line {line} holds a NUL byte, so the file is damaged or is not a text file. "
            "Export it as CSV or plain text."
        )
    text = text.replace("\ufeff", "")  # files that were joined can have a byte-order mark inside
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return unicodedata.normalize("NFC", text), notes


def player_name(value: object) -> str:
    """The value as a player's name. A value that is empty, too long or unsafe to show is refused.

    The player 1 and the player "1" get the same name, and so do two spellings of one accent.
    """
    name = unicodedata.normalize("NFC", str(value)).replace("\u00a0", " ").strip()
    if not name or len(name) > MAX_NAME or "\n" in name or _UNSAFE.search(name):
        raise NetworkError(
            f"{excerpt(name)} cannot be a player's name. Use 1 to {MAX_NAME} characters, "
            "with no control characters."
        )
    return name


def folded(text: str) -> str:
    """A key that is equal for texts that differ only in case, spacing or the width of letters."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def printable(text: str) -> str:
    """The text with control characters written as escapes, so that it cannot steer a terminal."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def excerpt(text: str) -> str:
    """The start of a cell or a name, in quotes, for a message."""
    return repr(text[:SHOWN_CELL])


def csv_line(values: Iterable[Any]) -> str:
    """One line of CSV, in which no text can be taken for a formula. A list is written as JSON."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(map(_csv_cell, values))
    return buffer.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, list | tuple | dict | bool):
        value = msgspec.json.encode(value).decode()
    if not isinstance(value, str):
        return value
    # A spreadsheet would take these for a formula, unless an apostrophe comes first.
    risky = value.lstrip()[:1] in ("=", "+", "-", "@") and not _NEGATIVE_NUMBER.fullmatch(value)
    return "'" + printable(value) if risky else printable(value)
