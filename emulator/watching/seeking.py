"""Read the records about any event of a log, without reading those before them.

A record's `k` never falls from one line to the next, so an event is found by bisection of the file.
That is what lets a log of a million events be shown at once, while its replay is still under way.
Nothing here is checked: a line that is no record is passed over, and the replay names it.
"""

import contextlib
import gzip
import os
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from nashnet.analysis.log.file import MAX_LINE, LogError, LogReader, WrongRecordError
from nashnet.analysis.log.records import Record

_NEAR = 4096
"""Bisection ends within this many bytes, which are quicker to read through."""

_MOST_LINES = 100_000
"""The most lines that one request reads, however many messages an event leads to."""

_MOST_UNPACKED, _CHUNK = 2**33, 2**20
"""The most bytes of a gzipped log that are unpacked, and how many are unpacked at a time."""


class Seeker:
    """An open log. It may be growing, and its last line may be half written."""

    def __init__(self, path: Path) -> None:
        self._reader = LogReader(path)
        self._file: BinaryIO = path.open("rb")
        self._status, self._is_copy = os.fstat(self._file.fileno()), self._reader.is_packed()
        if self._is_copy:
            with self._file as packed:
                self._file = _unpacked(packed)

    def close(self) -> None:
        self._file.close()

    @property
    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    @property
    def changed(self) -> float:
        """When the log last grew, by the wall clock."""
        return 0.0 if self._is_copy else os.fstat(self._file.fileno()).st_mtime

    def is_of(self, status: os.stat_result) -> bool:
        """Whether a file is still the one that was opened, and has not been begun anew."""
        is_same = os.path.samestat(status, self._status) and status.st_size >= self._status.st_size
        self._status = status if is_same else self._status
        return is_same

    def _from(self, place: int) -> Iterator[Record]:
        """The records on the lines that begin after a place in the file, or at 0."""
        self._file.seek(place)
        if place:
            self._file.readline(MAX_LINE)
        self._reader.line = int(place > 0)  # only the first line may have a byte order mark
        for _ in range(_MOST_LINES):
            if not (line := self._file.readline(MAX_LINE)):
                return
            with contextlib.suppress(WrongRecordError, LogError):
                if (record := self._reader.parse(line)) is not None:
                    yield record

    def _near(self, is_early: Callable[[Record], bool]) -> Iterator[Record]:
        """The records from a little before the first that is not early."""
        low, high = 0, self.size
        while high - low > _NEAR:
            middle = (low + high) // 2
            record = next(self._from(middle), None)
            low, high = (middle, high) if record and is_early(record) else (low, middle)
        return self._from(low)

    def event_at(self, time: float) -> int:
        """How many events there had been by that time."""
        events = 0
        for record in self._near(lambda record: record.t <= time):
            if record.t > time:
                break
            events = record.k
        return events

    def between(self, first: int, last: int) -> list[Record]:
        """The records after the update `first`, up to the update `last`."""
        found = []
        for record in self._near(lambda record: record.k < first):
            if record.k > last:
                break
            if record.k >= first:
                found.append(record)
            if record.k == last > 0:
                break
        return found[1:] if first else found

    def last(self) -> Record | None:
        """The last whole record."""
        size, reach = self.size, _NEAR
        while True:
            records = list(self._from(max(size - reach, 0)))
            if records or reach >= min(size, MAX_LINE):
                return records[-1] if records else None
            reach *= 16


def _unpacked(packed: BinaryIO) -> BinaryIO:
    """A nameless file with what can be unpacked of a gzipped one."""
    plain = tempfile.TemporaryFile()  # noqa: SIM115, as the Seeker closes it
    with contextlib.suppress(EOFError, gzip.BadGzipFile, zlib.error), gzip.open(packed) as source:
        while plain.tell() < _MOST_UNPACKED and (chunk := source.read1(_CHUNK)):
            plain.write(chunk)
    plain.flush()
    return plain
