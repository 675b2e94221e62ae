"""Write and read the event log: JSON Lines, strict, with exact floats."""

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


class LogError(ValueError):
    """The file cannot be opened as a log at all."""


class WrongRecordError(Exception):
    """A record that an honest run cannot have written."""


class LogWriter:
    """After a failure it writes no more, so that the log is cut off and has no hole."""

    def __init__(self, path: Path | None) -> None:
        """With no path, the log is thrown away."""
        self.path = Path(path or os.devnull)
        self.failure: OSError | None = None
        self.checksum = 0
        """The CRC-32 of all that was written."""
        self._file = self.path.open("xb" if path else "wb", buffering=2**16)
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

    def _lines(self) -> Iterator[bytes]:
        idle = False
        try:
            with self.path.open("rb") as raw:
                start = raw.peek(2)[:2]
                if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
                    raise LogError(f"{self.path} was saved again as UTF-16. Save it as UTF-8.")
                file = gzip.GzipFile(fileobj=raw) if start == b"\x1f\x8b" else raw
                line = b""
                while True:
                    line += file.readline(MAX_LINE - len(line))
                    unfinished = not line.endswith(b"\n") and len(line) < MAX_LINE
                    if unfinished and self._on_idle and file is raw:
                        idle = True
                        self._on_idle()
                        idle = False
                        time.sleep(0.1)
                    elif not line:
                        return
                    else:
                        yield line
                        line = b""
        except EOFError:
            self.cut = True
        except (OSError, zlib.error) as error:
            if idle:  # the caller's own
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
        for line in reversed(deque(self._lines(), maxlen=10)):
            with contextlib.suppress(ValueError, msgspec.DecodeError, RecursionError):
                return int(max(0, min(self._decode(line).k, 10**10)))
        return 0

    def parse(self, line: bytes) -> Record | None:
        """None for a blank line, and for a last line that is cut off."""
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
