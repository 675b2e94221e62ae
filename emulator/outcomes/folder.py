"""The files of a run folder: their names, and how they are created, replaced and found.

A folder holds the resolved scenario (scenario.toml), the log (events.jsonl) and the result
(summary.json). It may also hold readings.json, and copies of the user's code. The engines and the
sweeps write through this file, and `inspection` finds a log by it.
"""

import contextlib
import itertools
import os
import re
import time
from collections.abc import Iterable
from pathlib import Path

import msgspec

from nashnet.analysis.log.records import Json
from nashnet.network.errors import NetworkError
from nashnet.readers.reading import readings_in
from nashnet.readers.text import decode, read_bytes
from nashnet.spec.errors import InputError
from nashnet.spec.loader import Loaded

SCENARIO, EVENTS, SUMMARY = "scenario.toml", "events.jsonl", "summary.json"

READINGS = "readings.json"
"""This says how the user's files were read, since the stored scenario has only their values."""

Place = str | os.PathLike[str]

_NAME_LENGTH = 50
"""The most characters of a scenario's name in a folder's, as file systems limit those."""


class StorageError(OSError):
    """A result cannot be stored, as on a full disk. The message names the file."""


def unwritable(path: Path, error: OSError) -> StorageError:
    """The error to raise when writing this file has failed."""
    return StorageError(
        f"{path} cannot be written ({error.strerror}). Make room, or choose another --out."
    )


def fresh_folder(parent: Path, name: str) -> Path:
    """A new folder in `parent`, named by `name` and the time."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:_NAME_LENGTH] or "run"
    stem += time.strftime("-%Y%m%d-%H%M%S")
    parent.mkdir(parents=True, exist_ok=True)
    for attempt in itertools.count(1):
        folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def _create(files: dict[Path, bytes]) -> None:
    """Write new files, all or none, so that half a file does not stand in the way of a second
    try."""
    with contextlib.ExitStack() as undo:
        for path, content in files.items():
            with path.open("xb") as file:
                undo.callback(path.unlink)
                file.write(content)
        undo.pop_all()


def create_folder(scenario: Loaded, out: Place | None) -> Path:
    """Claim a folder and store the scenario in it. Another run's folder is never written to."""
    contents = scenario.to_files()
    if readings := readings_in(scenario.notes):
        contents[READINGS] = to_json({"files": readings, "notes": list(map(str, scenario.notes))})
    try:
        folder = fresh_folder(Path("runs"), scenario.spec.name) if out is None else Path(out)
        folder.mkdir(parents=True, exist_ok=True)
        taken = EVENTS, f"{EVENTS}.gz", SUMMARY, READINGS, *contents
        if any((folder / name).exists() for name in taken):
            raise FileExistsError
        _create({folder / name: content for name, content in contents.items()})
    except FileExistsError:
        raise InputError(
            f"{out or 'runs'}: this already holds a run or a scenario, or is a file. "
            "Choose another folder with --out."
        ) from None
    except OSError as error:
        raise InputError(
            f"{out or 'runs'}: a run cannot be stored here ({error.strerror}). "
            "Choose another folder with --out."
        ) from None
    return folder


class _Readings(msgspec.Struct):
    """The part of readings.json that is read back."""

    notes: list[str]


def stored_readings(folder: Path) -> list[str]:
    """The notes on how a run's files were read. Old folders lack them."""
    if not os.path.isfile(folder / READINGS):
        return []
    try:
        text = decode(read_bytes(folder / READINGS), None, "encoding")[0]
        return msgspec.json.decode(text, type=_Readings).notes
    except (NetworkError, msgspec.DecodeError, RecursionError):
        return [f"{READINGS} is damaged, so it is not known how the files were read."]


def write_new(path: Path, content: bytes) -> None:
    """Write a file that does not exist yet. If it does, or cannot be written, raise InputError."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _create({path: content})
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose another name.") from None


def to_json(data: Json) -> bytes:
    """Indented JSON, as in summary.json."""
    return msgspec.json.format(msgspec.json.encode(data), indent=2) + b"\n"


def replace_file(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Write a file by way of a draft, so that a reader finds either the old one or the new."""
    draft = path.with_name(f"{path.name}.part")
    try:
        with draft.open("wb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
        draft.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise unwritable(path, error) from error


def find_log(run: Place) -> Path:
    """The log of a run, given its folder or a file in it."""
    path = Path(run)
    if os.path.isfile(path):
        if ".jsonl" in path.suffixes:
            return path
        path = path.parent
    for name in (EVENTS, f"{EVENTS}.gz"):
        if os.path.isfile(path / name):
            return path / name
    raise InputError(f"{run}: there is no {EVENTS} here. Give the folder that `nashnet run` named.")
