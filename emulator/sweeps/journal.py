"""A sweep's folder. Each finished run is appended to runs.jsonl, from which the rest is made."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

import msgspec

from nashnet.analysis.records import Json
from nashnet.folder import to_json
from nashnet.scenarios.errors import InputError
from nashnet.sweeps.pools import Key

FORMAT = 1
MANIFEST, JOURNAL = "sweep.json", "runs.jsonl"


class Journal:
    def __init__(self, folder: Path, stack: contextlib.ExitStack, manifest: Json) -> None:
        """`stack` closes the file. The manifest's `fingerprint` tells one sweep from another."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._claim(folder, {"format": FORMAT, **manifest})
            self._file = stack.enter_context((folder / JOURNAL).open("a+b"))
            if sys.platform != "win32":
                import fcntl

                fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: this sweep is running already. Wait for it.") from None
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}. Choose another --out.") from None
        self.rows: dict[Key, Json] = dict(self._read(folder / JOURNAL))

    @staticmethod
    def _claim(folder: Path, manifest: Json) -> None:
        path = folder / MANIFEST
        if not path.exists():
            if any(entry.name != f"{MANIFEST}.part" for entry in folder.iterdir()):
                raise InputError(f"{folder}: it holds other files. Choose another --out.")
            replace_file(path, to_json(manifest))
            return
        try:
            stored = msgspec.json.decode(path.read_text("utf-8-sig"), type=Json)
        except (ValueError, msgspec.DecodeError):
            raise InputError(
                f"{path}: it is damaged. Restore it, or choose another --out."
            ) from None
        if stored.get("format") != FORMAT:
            raise InputError(f"{path}: it is of a newer format. Upgrade nashnet to resume it.")
        if stored.get("fingerprint") != manifest["fingerprint"]:
            raise InputError(
                f"{folder}: it holds a sweep of another scenario or grid. Choose another --out."
            )

    def _read(self, path: Path) -> Iterator[tuple[Key, Json]]:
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
        line = msgspec.json.encode({"point": key[0], "seed": key[1], **row})
        self._file.write(line + b"\n")
        self._file.flush()
        self.rows[key] = msgspec.json.decode(line)


def replace_file(path: Path, content: bytes) -> None:
    draft = path.with_name(f"{path.name}.part")
    draft.write_bytes(content)
    draft.replace(path)
