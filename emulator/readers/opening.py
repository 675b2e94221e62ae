"""Open a user's file as text or as a table, however it is packed or encoded.

`read_rows` goes all the way from a path to a `Table`, and is what parameter tables use. The graph
reader takes the same steps one by one, since most of its formats are not tables.
"""

import re
import zlib
from pathlib import Path

from nashnet.network.errors import NetworkError
from nashnet.readers.delimited import split_rows
from nashnet.readers.foreign import is_full_of_controls, refuse_binary, refuse_undecoded
from nashnet.readers.reading import AmbiguityError, Reading
from nashnet.readers.rows import FileOptions, Table
from nashnet.readers.text import MAX_BYTES, decode, has_mark, read_bytes
from nashnet.readers.workbook import read_workbook

_DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")

_GZIP_WBITS = 16 + zlib.MAX_WBITS
"""This tells zlib to expect gzip's header and trailer."""


def read_rows(
    path: Path,
    options: FileOptions | None = None,
    section: str = "network",
    *,
    may_be_one_column: bool = False,
) -> Table:
    """A delimited text file or an .xlsx workbook, as rows of cells.

    The option `relation` is the sheet. Messages name the options as keys of `section`.
    """
    options, reading = options or FileOptions(), Reading(path.name)
    data = unpacked(path)
    try:
        if is_zip(data):
            return read_workbook(data, options, reading)[0]
        text, notes = as_text(data, options.encoding, section)
        table = split_rows(text, options, reading, may_be_one_column=may_be_one_column)
    except AmbiguityError as ambiguity:
        raise NetworkError(ambiguity.advising(ambiguity.settings, section)) from None
    table.notes[:0] = [f"{path.name} {note}" for note in notes]
    return table


def unpacked(path: Path) -> bytes:
    """The file's bytes, decompressed if it is a gzip file."""
    data = read_bytes(path)
    if not data.startswith(b"\x1f\x8b"):
        return data
    unzipper = zlib.decompressobj(wbits=_GZIP_WBITS)
    try:
        data = unzipper.decompress(data, MAX_BYTES)
    except zlib.error as error:
        raise NetworkError(f"the gzip file is damaged ({error}). Fetch it again.") from None
    if not unzipper.eof or unzipper.unused_data.strip(b"\0"):
        raise NetworkError(
            f"the gzip file is cut short, in several parts, or over {MAX_BYTES >> 20} MB when "
            "unpacked. Unpack it yourself."
        )
    return data


def is_zip(data: bytes) -> bool:
    """Whether the bytes are a zip archive, as an .xlsx workbook is."""
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def as_text(data: bytes, encoding: str | None, section: str = "network") -> tuple[str, list[str]]:
    """The decoded text, and notes on it that are to follow the file's name. Binary data is refused.

    If the user gave no encoding, the one in an XML declaration is used.
    """
    refuse_binary(data)
    if encoding is None and (declared := _DECLARED.match(data)):
        # Editors save a file in a new encoding and leave "UTF-8" in its first line.
        encoding = None if declared[1].upper().startswith(b"UTF") else declared[1].decode()
    try:
        text, notes = decode(data, encoding, f"{section}.encoding")
    except NetworkError:
        if encoding is None and not has_mark(data):
            refuse_undecoded(data)
        raise
    if is_full_of_controls(text):
        refuse_undecoded(data)
    return text, notes
