"""A sweep's folder, which lets an interrupted sweep resume.

The manifest, sweep.json, says which sweep the folder belongs to. The journal, runs.jsonl, gets one
line for each finished run, and the table and the figures are made from it. A lock keeps a second
process from running the same sweep at the same time.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock
import msgspec

from nashnet.analysis.log.records import Json
from nashnet.outcomes.folder import StorageError, replace_file, to_json, unwritable
from nashnet.spec.errors import InputError
from nashnet.sweeps.pools import Key

FORMAT = 1
"""The version of the folder's layout. A folder with any other is refused."""

MANIFEST, JOURNAL, LOCK = "sweep.json", "runs.jsonl", "runs.lock"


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
        self.rows: dict[Key, Json] = dict(self._read(self._path))
        """A run that was made twice counts with its later row."""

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
        try:
            stored = msgspec.json.decode(path.read_text("utf-8-sig"), type=Json)
        except (ValueError, msgspec.DecodeError):
            raise InputError(
                f"{path}: it is damaged. Restore it, or choose another --out."
            ) from None
        if stored.get("format") != FORMAT:
            raise InputError(f"{path}: it is of a newer format. Upgrade nashnet to resume it.")
        if stored.get("fingerprint") not in (manifest["fingerprint"], former or ""):
            or_code = ", or of other code" if "code" in manifest else ""
            raise InputError(
                f"{folder}: it holds a sweep of another scenario or grid{or_code}. "
                "Choose another --out."
            )
        return stored

    def describe_code(self) -> None:
        """Store today's digests of the user's code, once the rows are known to be its own."""
        if self.stored.get("code") != self._manifest.get("code"):
            replace_file(self._manifest_path, to_json(self._manifest))

    def _read(self, path: Path) -> Iterator[tuple[Key, Json]]:
        """Yield the stored rows, and repair a last line that was cut off."""
        self._file.seek(0)
        end = 0
        for number, line in enumerate(self._file.read().splitlines(keepends=True), 1):
            try:
                row = msgspec.json.decode(line.decode("utf-8-sig").strip() or "null")
                if row is not None:
                    yield msgspec.convert((row["point"], row["seed"]), Key), row
            except (ValueError, msgspec.DecodeError, KeyError, TypeError):
                if line.endswith((b"\n", b"\r")):
                    raise InputError(
                        f"{path}, line {number}: it is damaged. Delete that line to run it again."
                    ) from None
                self._file.truncate(end)  # cut off by a kill, so that run never counted
            else:
                end += len(line)
                if not line.endswith((b"\n", b"\r")):
                    self._file.write(b"\n")

    def add(self, key: Key, row: Json) -> None:
        """Append a row, and flush it so that it survives if this process is killed."""
        line = msgspec.json.encode({"point": key[0], "seed": key[1], **row})
        try:
            self._file.write(line + b"\n")
            self._file.flush()
        except OSError as error:
            raise unwritable(self._path, error) from error
        self.rows[key] = msgspec.json.decode(line)
