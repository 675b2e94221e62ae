"""Write and read the event log: structlog JSON Lines, strict, with exact floats."""

import codecs
import contextlib
import gzip
import os
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import msgspec
import structlog

from nashnet.analysis.records import FORMAT, Record

MAX_LINE = 256 * 2**20


class LogError(ValueError):
    """The file cannot be opened as a log at all."""


class WrongRecordError(Exception):
    """A record that an honest run cannot have written."""


class _Sink:
    """The end of the structlog chain. Its own BytesLogger would flush and lock on every line."""

    def __init__(self, file: IO[bytes]) -> None:
        self.msg = file.write


class LogWriter:
    def __init__(self, path: Path | None) -> None:
        """With no path, the log is thrown away."""
        self._file = Path(path or os.devnull).open("xb" if path else "wb", buffering=2**16)  # noqa: SIM115
        encode = msgspec.json.Encoder().encode_lines

        # structlog's JSONRenderer writes bare NaN, and shortens numpy values into strings.
        def render(logger: Any, method: str, entry: Any) -> bytes:
            return encode(entry["event"])

        chain = structlog.wrap_logger(_Sink(self._file), [render], structlog.BoundLogger, dict)
        self.write: Callable[[list[Record]], None] = chain.bind().msg

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()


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
                        self._on_idle()
                        time.sleep(0.1)
                    elif not line:
                        return
                    else:
                        yield line
                        line = b""
        except EOFError:
            self.cut = True
        except BrokenPipeError:  # the caller's, from `on_idle`
            raise
        except (OSError, zlib.error) as error:
            raise LogError(f"{self.path} cannot be read: {error}.") from None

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
