"""A sweep's folder, which lets an interrupted sweep resume.

The manifest, sweep.json, says which sweep the folder belongs to. The journal, runs.jsonl, gets one
line for each finished run, and the table and the figures are made from it. A lock keeps a second
process from running the same sweep at the same time.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import filelock
import msgspec

from nashnet.analysis.log.records import Json
from nashnet.network.errors import NetworkError
from nashnet.outcomes.folder import StorageError, replace_file, to_json, unwritable
from nashnet.readers.text import decode, read_bytes
from nashnet.spec.errors import InputError

FORMAT = 1
"""The version of the folder's layout. A folder with any other is refused."""

MANIFEST, JOURNAL, LOCK = "sweep.json", "runs.jsonl", "runs.lock"


Key = tuple[int, int]
"""(the number of a point of the sweep, a seed)"""


def read_manifest(path: Path) -> Json:
    """The content of a sweep.json of a format that this release knows."""
    try:
        stored = msgspec.json.decode(decode(read_bytes(path), None, "")[0], type=Json)
    except (ValueError, NetworkError, msgspec.DecodeError, RecursionError):
        raise InputError(f"{path}: it is damaged. Restore it, or choose another --out.") from None
    if stored.get("format") != FORMAT:
        raise InputError(f"{path}: it is of a newer format. Upgrade nashnet to open it.")
    return stored


def _parsed(line: bytes) -> Any:
    return msgspec.json.decode(line.decode("utf-8-sig").strip() or "null")


class Rows(dict[Key, Json]):
    """The results of the runs, by point and seed. A run that was made twice has its later row.

    A row's `samples` would fill the memory, so they stay in the file. It has their count,
    `sampled`.
    """

    def __init__(self) -> None:
        self._places: dict[Key, int] = {}
        """Where the line of each row with samples begins in the file."""

    def take(self, line: bytes, place: int) -> None:
        """Take in a line of the journal, which begins at that place in it."""
        if (row := _parsed(line)) is not None:
            key = msgspec.convert((row["point"], row["seed"]), Key)
            self._places.pop(key, None)
            if (samples := row.pop("samples", None)) is not None:
                self._places[key], row["sampled"] = place, len(samples["k"])
            self[key] = row

    def read(self, file: BinaryIO, path: Path) -> tuple[int, bool]:
        """Take in a whole journal. Returns where its last row ends, and whether with a line end.

        A last line that was cut off by a kill is left out, as that run never counted.
        """
        end, is_ended = 0, True
        lines = (line for chunk in file for line in chunk.splitlines(keepends=True))
        for number, line in enumerate(lines, 1):
            try:
                self.take(line, end)
            except (ValueError, msgspec.DecodeError, KeyError, TypeError, RecursionError):
                if line.endswith((b"\n", b"\r")):
                    raise InputError(
                        f"{path}, line {number}: it is damaged. Delete that line to run it again."
                    ) from None
            else:
                end, is_ended = end + len(line), line.endswith((b"\n", b"\r"))
        return end, is_ended

    def by_point(self, points: int) -> list[list[Json]]:
        """The rows of each point, in the order of their seeds."""
        groups: list[list[Json]] = [[] for _ in range(points)]
        for key in sorted(self):
            groups[key[0]].append(self[key])
        return groups

    def samples(self, path: Path) -> Iterator[tuple[Key, Json | None]]:
        """Yield the samples of each row in order, from the journal at that path."""
        try:
            with path.open("rb") as file:
                for key in sorted(self):
                    yield key, self._samples_of(key, file) if key in self._places else None
        except (OSError, ValueError, msgspec.DecodeError, LookupError, TypeError):
            raise InputError(
                f"{path}: it was moved or changed since the sweep was opened. Open it again with "
                "nashnet.open_sweep."
            ) from None

    def _samples_of(self, key: Key, file: BinaryIO) -> Json:
        file.seek(self._places[key])
        row = _parsed(file.readline().splitlines()[0])
        if (row["point"], row["seed"]) != key:
            raise ValueError(key)
        return row["samples"]  # type: ignore[no-any-return]


class Journal:
    """An open, locked sweep folder. `rows` has the results so far, by point and seed."""

    def __init__(
        self, folder: Path, stack: contextlib.ExitStack, manifest: Json, former: str | None = None
    ) -> None:
        """Create or open the folder. Closing `stack` closes the file and releases the lock.

        The manifest's `fingerprint` tells one sweep from another. `former` is the fingerprint that
        earlier releases gave the same sweep.
        """
        self._manifest_path = folder / MANIFEST
        self._manifest = {"format": FORMAT, **manifest}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.stored = self._claim(folder, self._manifest, former)
            """The manifest as it was found."""
            stack.enter_context(filelock.FileLock(folder / LOCK, timeout=0))
            self._path = folder / JOURNAL
            self._file = self._path.open("a+b")
            stack.callback(self._close)
        except filelock.Timeout:
            raise InputError(f"{folder}: this sweep is running already. Wait for it.") from None
        except StorageError as error:
            raise InputError(str(error)) from None
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}. Choose another --out.") from None
        self.rows = Rows()
        self._file.seek(0)
        self._end, is_ended = self.rows.read(self._file, self._path)
        self._file.truncate(self._end)
        if not is_ended:
            self._end += self._file.write(b"\n")

    def _close(self) -> None:
        with contextlib.suppress(OSError):  # only a row that `add` failed on is left to write
            self._file.close()

    @staticmethod
    def _claim(folder: Path, manifest: Json, former: str | None) -> Json:
        """Return the folder's manifest, writing it if there is none. Refuse another sweep's."""
        path = folder / MANIFEST
        if not path.exists():
            if any(entry.name != f"{MANIFEST}.part" for entry in folder.iterdir()):
                raise InputError(f"{folder}: it holds other files. Choose another --out.")
            replace_file(path, to_json(manifest))
            return manifest
        stored = read_manifest(path)
        if stored.get("fingerprint") not in (manifest["fingerprint"], former or ""):
            or_code = ", or of other code" if "code" in manifest else ""
            if any(stored.get(key) != manifest.get(key) for key in ("every", "metrics")):
                or_code = ", or with another `every` or other `metrics`"
            raise InputError(
                f"{folder}: it holds a sweep of another scenario or grid{or_code}. "
                "Choose another --out."
            )
        return stored

    def describe_code(self) -> None:
        """Store today's seeds and digests of code, once the rows are known to be that code's."""
        if any(self.stored.get(key) != self._manifest.get(key) for key in ("code", "seeds")):
            replace_file(self._manifest_path, to_json(self._manifest))

    def add(self, key: Key, row: Json) -> None:
        """Append a row, and flush it so that it survives if this process is killed."""
        line = msgspec.json.encode({"point": key[0], "seed": key[1], **row})
        try:
            self._file.write(line + b"\n")
            self._file.flush()
        except OSError as error:
            raise unwritable(self._path, error) from error
        self.rows.take(line, self._end)
        self._end += len(line) + 1
