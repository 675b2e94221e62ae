"""Make sure that the rows which a sweep has stored are those of the user's code as it is now.

`Sweep.run` calls `require_same_experiment` before it adds to a folder. A row is the results of one
run, and a point is one combination of the grid's values. Only points that use the user's own Python
are tested here, since the folder's fingerprint covers the scenario's keys.

Each point's code is described by digests of its parts. These miss a file whose name is worked out
on the way, and a library that has changed. They also differ for reasons that do not matter, such as
a cache that has filled. So they only decide how many stored rows are run again and compared: one if
the digests are the same, and every one if not.
"""

import contextlib
import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nashnet.analysis.log.records import Json
from nashnet.analysis.summary import GIVEN_UP
from nashnet.outcomes.wording import listing
from nashnet.spec.errors import InputError
from nashnet.spec.loader import Loaded
from nashnet.spec.user_code.dependencies import Digests, changed_parts
from nashnet.sweeps.grid import label
from nashnet.sweeps.journal import Key
from nashnet.sweeps.outcome import is_machine_failure
from nashnet.sweeps.pools import Rows, Trial
from nashnet.sweeps.trial import Point

_COUNTED = "reason", "events", "sent", "lost"
"""The fields of a row that a repeated run must give exactly."""

_ROUNDING = 1e-8
"""How far a repeated number may stray, as a share of the row's largest. Finite differences keep
only half the digits, so another processor's rounding shows at about this size."""
_ROWS_IF_UNDESCRIBED = 3
"""How many rows of a point are repeated if an earlier release stored them, without digests. More
would catch more changes, and make each such resumption slower."""

_PARTS_LISTED = 3
"""How many changed parts a message names."""

_MEND = "Undo the change to resume it, or choose another --out."


def code_digests(loaded: Loaded, known: dict[Path, str]) -> Digests:
    """The digests of a scenario's Python objects, and of the data files that they name.

    `known` caches the digests of files, so that each is read once for the whole grid.
    """
    if not loaded.objects.by_key():
        return {}
    parts = dict(loaded.dependencies.digests)
    texts = (item for item in _leaves(loaded.spec.algorithm.parameters) if isinstance(item, str))
    for name, paths in loaded.dependencies.files(texts).items():
        for path in set(paths) - known.keys():
            known[path] = "unreadable"
            with contextlib.suppress(OSError), path.open("rb") as file:
                known[path] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        parts[name] = " ".join(sorted({known[path] for path in paths}))
    return parts


def _leaves(value: Any) -> Iterator[Any]:
    """The values inside nested lists and dictionaries, other than None."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _leaves(item)
    elif value is not None:
        yield value


def _listed(parts: list[str]) -> str:
    return listing((f"`{name}`" for name in parts), _PARTS_LISTED)


def _agree(first: Json, second: Json) -> bool:
    """Whether two rows are of one run, but for rounding.

    The verdicts are not compared, since another release may judge the same run differently.
    """
    if any(first.get(key) != second.get(key) for key in _COUNTED):
        return False
    for then, now in zip(*(row.get("metrics") or () for row in (first, second)), strict=False):
        if not math.isclose(then or 0, now or 0, rel_tol=_ROUNDING):
            return False
    numbers = []
    for row in (first, second):
        residuals = [residual for _, residual in row.get("curve") or ()]
        found = _leaves([row.get("actions"), row.get("prices"), residuals])
        numbers.append(np.array(list(found), dtype=float))
    if numbers[0].shape != numbers[1].shape:
        return False
    slack = _ROUNDING * np.abs(numbers[0]).max(initial=0)
    return bool((np.abs(numbers[0] - numbers[1]) <= slack).all())


@dataclass(frozen=True)
class Resumption:
    """One point of the grid that uses the user's code, with the rows that are stored for it."""

    point: Point
    choice: Json
    rows: Mapping[Key, Json]
    """The stored rows of this point."""
    before: Digests | None
    """The digests that were stored with them. None if an earlier release stored them."""
    now: Digests
    real_time: bool

    @property
    def changed(self) -> list[str]:
        """The names of the parts whose digests have changed."""
        return [] if self.before is None else changed_parts(self.before, self.now)

    def to_repeat(self) -> list[Key]:
        """The rows to run again. One that ended in an error says little, so it is last, if used."""
        kept = [key for key, row in sorted(self.rows.items()) if not is_machine_failure(row)]
        sound = [key for key in kept if self.rows[key].get("reason") != "error"]
        if self.changed:
            return sound + sorted(set(kept) - set(sound))
        if self.before is None:
            return (sound or kept)[:_ROWS_IF_UNDESCRIBED]
        return sound[:1]

    def point_for(self, key: Key) -> Point:
        """The point with which to repeat a row.

        A row that was not given up early is repeated in full, because the release that stored it
        may never have given a run up.
        """
        return replace(self.point, in_full=self.rows[key].get("reason") != GIVEN_UP)

    def refusal(self, folder: Path, evidence: str) -> InputError:
        """The error that says the stored rows are another experiment's, on this `evidence`."""
        where = f" at {label(self.choice)}" if self.choice else ""
        if changed := self.changed:
            cause = f"Your code or its data has changed since, in {_listed(changed)}"
        else:
            cause = "A module that your code imports, or a data file that it reads, has changed"
            if self.before is None:
                cause += ", or a value in it"
        return InputError(
            f"{folder}: it holds the rows of another experiment{where}: {evidence}. {cause}. "
            f"{_MEND} (If you changed nothing, this machine may round differently, or have "
            "another version of nashnet or of a library.)"
        )


def require_same_experiment(
    folder: Path, points: Iterable[Resumption], run: Callable[[list[Trial]], Rows]
) -> list[str]:
    """Repeat stored rows by `run`, and refuse if they differ. Returns warnings for the user.

    If a row differs although its digests are the same, it is run once more. Two new rows that agree
    show a change that the digests missed. Two that disagree show code that is random by itself,
    which only gets a warning.
    """
    by_key: dict[Key, Resumption] = {}
    unrepeatable = set()
    for each in points:
        keys = each.to_repeat()
        if not keys:
            continue
        if not each.real_time:
            by_key |= dict.fromkeys(keys, each)
        elif each.changed:
            raise each.refusal(folder, "they ran in real time, and cannot be repeated to compare")
        else:
            unrepeatable.add("they ran in real time")

    def repeat(keys: Iterable[Key]) -> Iterator[tuple[Key, Json]]:
        if trials := [(key, by_key[key].point_for(key)) for key in keys]:
            with contextlib.closing(run(trials)) as rows:
                for key, row in rows:
                    if is_machine_failure(row):
                        raise InputError(
                            f"{folder}: seed {key[1]} was run again, to see that nothing has "
                            f"changed, and failed: {row['detail']}. Mend that, and the same "
                            "command resumes the sweep."
                        )
                    yield key, row

    def refuse(key: Key, row: Json) -> InputError:
        then, now = (each.get("events") for each in (by_key[key].rows[key], row))
        how = (
            f"{now:,} events, and not {then:,}" if then and now and then != now else "other results"
        )
        return by_key[key].refusal(folder, f"seed {key[1]}, run again, gives {how}")

    differing = {}
    for key, row in repeat(by_key):
        if not _agree(by_key[key].rows[key], row):
            if by_key[key].changed:
                raise refuse(key, row)
            differing[key] = row
    for key, row in repeat(differing):
        if _agree(differing[key], row):
            raise refuse(key, row)
        unrepeatable.add("your code gives other results each time for one seed")
    notes = []
    if changed := sorted({name for each in by_key.values() for name in each.changed}):
        notes.append(
            f"Your code or its data has changed, in {_listed(changed)}. But every stored row was "
            "run again and is the same, so the sweep goes on."
        )
    if unrepeatable:
        notes.append(
            f"The stored rows cannot be repeated, as {' and '.join(sorted(unrepeatable))}. So a "
            "change in your code or its data may have gone unnoticed. If you made one, choose "
            "another --out."
        )
    return notes
