"""A sweep's curves in long form, with one line for each sample of each run.

The samples are in the journal, and are read from it one run at a time. So writing curves.csv takes
no more memory for a thousand seeds than for one.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from nashnet.analysis.log.records import Json
from nashnet.analysis.moments import course_of
from nashnet.games.actions import Array
from nashnet.readers.text import csv_line
from nashnet.spec.errors import InputError
from nashnet.sweeps.courses import MEASURED, SPENT
from nashnet.sweeps.grid import VARIANT
from nashnet.sweeps.journal import Key, Rows

_COUNTS = "k", "messages", "numbers", "bits"
"""The columns that hold whole numbers."""

_EXACT = 2.0**53
"""Below this a float holds every whole number."""

Run = dict[str, Array]
"""The samples of one run, by column. NaN stands for a value that is not known."""


class Curves:
    """The samples of all the runs of a sweep."""

    def __init__(
        self, journal: Path, rows: Rows, choices: Sequence[Json], metrics: Sequence[str]
    ) -> None:
        self._journal, self._rows, self._choices = journal, rows, choices
        self.measures = *SPENT, *MEASURED, *metrics
        """The columns that change from sample to sample."""
        self._kept: list[tuple[Key, Run]] | None = None
        self._keys = VARIANT, *(key for key in choices[0] if key != VARIANT)

    @property
    def count(self) -> int:
        """About how many samples there are."""
        return sum(row.get("sampled") or len(row.get("curve") or ()) for row in self._rows.values())

    def runs(self) -> Iterator[tuple[Key, Run]]:
        """Yield each run that has samples, in the order of points and then of seeds."""
        return self._read() if self._kept is None else iter(self._kept)

    def keep(self) -> None:
        """Read all the samples now, and keep them in memory."""
        self._kept = list(self._read())

    def _read(self) -> Iterator[tuple[Key, Run]]:
        for key, samples in self._rows.samples(self._journal):
            try:
                given = samples or _stored_earlier(self._rows[key])
                if given:
                    unknown = np.full(len(given["k"]), np.nan)
                    table = np.array([given.get(name, unknown) for name in self.measures], float)
                    yield key, dict(zip(self.measures, table, strict=True))
            except (ValueError, TypeError, LookupError, AttributeError):
                raise InputError(
                    f"{self._journal}: the samples of point {key[0]} with seed {key[1]} are "
                    "damaged. Delete that line, and resume the sweep to run it again."
                ) from None

    def _fixed(self, key: Key) -> list[Any]:
        """What all the lines of one run begin with."""
        return [*(self._choices[key[0]].get(name, "") for name in self._keys), key[1]]

    def columns(self) -> dict[str, np.ndarray]:
        """The whole table, as an array for each column."""
        runs = list(self.runs())
        lengths = [len(run["k"]) for _, run in runs]
        fixed = [self._fixed(key) for key, _ in runs]
        found = {
            name: np.repeat(_column([each[place] for each in fixed]), lengths)
            for place, name in enumerate((*self._keys, "seed"))
        }
        for name in self.measures:
            values = np.concatenate([np.empty(0), *(run[name] for _, run in runs)])
            is_whole = name in _COUNTS and (values < _EXACT).all()
            found[name] = values.astype(np.int64) if is_whole else values
        return found

    def csv(self) -> Iterator[bytes]:
        """The text of curves.csv, a run at a time. A value that is not known is left empty."""
        yield csv_line([*self._keys, "seed", *self.measures]).encode()
        for key, run in self.runs():
            start = csv_line(self._fixed(key)).removesuffix("\n")
            cells = [_cells(run[name], is_count=name in _COUNTS) for name in self.measures]
            lines = map(",".join, zip(itertools.repeat(start), *cells))
            yield ("\n".join(lines) + "\n").encode()


def _cells(values: Array, *, is_count: bool) -> list[str]:
    return [
        "" if math.isnan(value) else f"{value:.0f}" if is_count else repr(value)
        for value in values.tolist()
    ]


def _column(values: list[Any]) -> np.ndarray:
    """Values of the grid as an array. A list or a table becomes JSON, to be grouped by."""
    kinds = set(map(type, values))
    if kinds <= {int, float} or kinds == {bool}:
        return np.array(values)
    texts = [msgspec.json.encode(v).decode() if isinstance(v, list | dict) else v for v in values]
    return np.array(texts, dtype=object)


def _stored_earlier(row: Mapping[str, Any]) -> Json | None:
    """What there is of the samples of a run that release 0.1 or 0.2 stored.

    Those kept the residual against the events, from the first test of convergence on. In a sweep
    over algorithms, 0.2 also kept what was spent and the distance.
    """
    residuals = {int(k): value for k, value in row.get("curve") or ()}
    if not row.get("course"):
        return {"k": list(residuals), "residual": list(residuals.values())} if residuals else None
    columns = dict(zip((*SPENT, "distance"), course_of(row["course"]).T, strict=True))
    return {**columns, "residual": [residuals.get(int(k), math.nan) for k in columns["k"]]}
