"""Write and read the event log, which is strict JSON with exact floats, one record to a line.

The logger writes it, and `verify` and the other commands that open a stored run read it. The reader
takes the file as a stream, and allows for one that was gzipped, cut off or saved again.
"""

import codecs
import contextlib
import gzip
import itertools
import os
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from nashnet.analysis.log.records import FORMAT, Record

MAX_LINE = 256 * 2**20
"""The most bytes that are read as one line, so that a file with no line ends cannot fill memory."""

_BUFFER = 2**16
"""The bytes that the writer gathers before it hands them to the system."""

_POLL_SECONDS = 0.1
"""How long a reader that follows a growing file waits before it looks for more."""

_LAST_LINES = 10
"""How far from its end a log is searched for a readable record, to count the events."""

_MOST_EVENTS = 10**10
"""A cap on that count, which is taken from a record that nothing has checked yet."""

_GZIP_MAGIC = b"\x1f\x8b"
"""The first two bytes of a gzipped file."""


class LogError(ValueError):
    """The file cannot be opened as a log at all."""


class WrongRecordError(Exception):
    """A record that an honest run cannot have written."""


class LogWriter:
    """Writes records to a new file, and keeps the checksum of what it has written.

    An error of the disk is kept in `failure` and not raised. Nothing more is written after it, so
    that the log is cut off and has no hole.
    """

    def __init__(self, path: Path | None) -> None:
        """With no path, the log is thrown away."""
        self.path = Path(path or os.devnull)
        self.failure: OSError | None = None
        self.checksum = 0
        """The CRC-32 of all that was written."""
        self._file = self.path.open("xb" if path else "wb", buffering=_BUFFER)
        # structlog's JSONRenderer is slower, and writes bare NaN.
        self._encode = msgspec.json.Encoder().encode_lines

    def _attempt(self, action: Callable[..., object], *data: bytes) -> None:
        try:
            action(*data)
        except OSError as error:
            self.failure = self.failure or error

    def write(self, records: list[Record]) -> None:
        if self.failure is None:
            lines = self._encode(records)
            self.checksum = zlib.crc32(lines, self.checksum)
            self._attempt(self._file.write, lines)

    def flush(self) -> None:
        self._attempt(self._file.flush)

    def close(self) -> None:
        self._attempt(self._file.close)


class LogReader:
    """The records of a log, one at a time. `line` is the number of the last line read."""

    def __init__(self, path: Path, on_idle: Callable[[], None] | None = None) -> None:
        """With `on_idle`, it follows a growing file for ever, and calls that while it waits."""
        self.path = path
        self._on_idle = on_idle
        self.line = 0
        self.cut = False
        """Whether the file ends in the middle of a record."""
        self._decode = msgspec.json.Decoder(Record).decode

    def __iter__(self) -> Iterator[Record]:
        for line in self._lines():
            if (record := self.parse(line)) is not None:
                yield record

    def is_packed(self) -> bool:
        """Whether the file is gzipped."""
        with self.path.open("rb") as file:
            return file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC

    def _lines(self) -> Iterator[bytes]:
        """The lines as they stand, with their ends. The last one may be unfinished."""
        idle = False
        try:
            with self.path.open("rb") as raw:
                start = raw.peek(2)[:2]
                if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
                    raise LogError(f"{self.path} was saved again as UTF-16. Save it as UTF-8.")
                file = gzip.GzipFile(fileobj=raw) if start == _GZIP_MAGIC else raw
                line = b""
                while True:
                    line += file.readline(MAX_LINE - len(line))
                    unfinished = not line.endswith(b"\n") and len(line) < MAX_LINE
                    if unfinished and self._on_idle and file is raw:
                        idle = True
                        self._on_idle()
                        idle = False
                        time.sleep(_POLL_SECONDS)
                    elif not line:
                        return
                    else:
                        yield line
                        line = b""
        except EOFError:
            self.cut = True
        except (OSError, zlib.error) as error:
            if idle:  # the error came from the caller's `on_idle`, and not from the file
                raise
            raise LogError(f"{self.path} cannot be read: {error}.") from None

    def checksum(self, records: int, *, rewritten: bool) -> int:
        """The CRC-32 of the first so many records, as they stand or as nashnet would write them.

        The second is slower, and is the same however another tool has laid the JSON out.
        """
        lines = map(msgspec.json.encode, self) if rewritten else self._lines()
        found = 0
        for line in itertools.islice(lines, records):
            found = zlib.crc32(line + b"\n" if rewritten else line, found)
        return found

    def count_events(self) -> int:
        """The `k` of the last readable record, without decoding the others."""
        for line in reversed(deque(self._lines(), maxlen=_LAST_LINES)):
            with contextlib.suppress(ValueError, msgspec.DecodeError, RecursionError):
                return int(max(0, min(self._decode(line).k, _MOST_EVENTS)))
        return 0

    def parse(self, line: bytes) -> Record | None:
        """The record on a line. None for a blank line, and for a last line that is cut off."""
        self.line += 1
        if self.line == 1:
            line = line.removeprefix(codecs.BOM_UTF8)
        try:
            record: Record = self._decode(line)
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            if not line.strip():
                return None
            if b"}\r{" in line:
                raise LogError(f"{self.path} has CR line ends. Save it with LF or CRLF.") from None
            if line.endswith(b"\n") or isinstance(error, msgspec.ValidationError):
                raise WrongRecordError(f"it is not a valid record ({error})") from None
            self.cut = True
            return None
        return record

    def require_known_format(self) -> None:
        """Refuse a log that a newer release wrote. Any other fault is left for `parse` to name."""
        line = next(self._lines(), b"").removeprefix(codecs.BOM_UTF8)
        try:
            found = msgspec.json.decode(line).get("format")
        except (ValueError, msgspec.DecodeError, AttributeError, RecursionError):
            return
        if isinstance(found, int) and found > FORMAT:
            raise LogError(
                f"{self.path} is in log format {found}, and this nashnet reads up to format "
                f"{FORMAT}. Upgrade nashnet to open it."
            )
