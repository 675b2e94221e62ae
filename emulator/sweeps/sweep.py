"""Plan a sweep, run what is left of it, and write its table and its figure."""

import contextlib
import hashlib
import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from nashnet.analysis.records import Json
from nashnet.engines.choice import job_for, obstacles
from nashnet.engines.streams import fill_closed_streams
from nashnet.outcomes.folder import Place, StorageError, replace_file
from nashnet.outcomes.spreadsheet import csv_line
from nashnet.planning.checking import require_workable
from nashnet.planning.plan import make_plan
from nashnet.spec.errors import InputError
from nashnet.spec.files import plain
from nashnet.spec.loader import Source, load
from nashnet.sweeps import pools
from nashnet.sweeps.journal import Journal
from nashnet.sweeps.outcome import QUICKER_COMPILED, SweepResult, is_mishap, label
from nashnet.sweeps.trial import COLUMNS, Point, failure
from nashnet.version import __version__

MAX_RUNS, MAX_POINTS = 1_000_000, 2_000
_WORTH_COMPILING = 500_000
"""Events, which take the tasks about as long as compiling does."""


def _is_long(mean_events: float, runs: int) -> bool:
    """Whether compiling would pay. A short run is mostly its set-up, on either engine."""
    return mean_events >= 1000 and mean_events * runs >= _WORTH_COMPILING


def _seeds(seeds: int | Iterable[int]) -> list[int]:
    given = range(1, seeds + 1) if isinstance(seeds, int) else seeds
    found = list(itertools.islice(given, MAX_RUNS + 1))
    if isinstance(given, range) and len(found) > MAX_RUNS:
        return found  # to be refused with the grid
    found = plain(found)
    if not found or not all(type(seed) is int and 0 <= seed < 2**63 for seed in found):
        raise InputError("seeds: give at least one, each a whole number of 0 or more.")
    return list(dict.fromkeys(found))


def _choices(grid: Mapping[str, Iterable[Any]], seeds: int) -> list[Json]:
    axes = {}
    for key, values in grid.items():
        if key == "run.seed":
            raise InputError("grid: run.seed is swept by --seeds. Give it there.")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"grid: give {key} a list of values.")
        axes[key] = plain(list(itertools.islice(values, MAX_POINTS + 1)))
    points = math.prod(map(len, axes.values()))
    if not 0 < points <= MAX_POINTS or points * seeds > MAX_RUNS:
        raise InputError(
            f"a sweep has 1 to {MAX_POINTS:,} points in its grid, and up to {MAX_RUNS:,} runs. "
            "Give each key some values, and split a larger sweep."
        )
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _named(value: Any) -> Any:
    """With the name of each class in its place."""
    if isinstance(value, dict):
        return {key: _named(item) for key, item in value.items()}
    return value.__name__ if isinstance(value, type) else value


def _point(
    scenario: Source, overrides: Json, force: bool, compares: bool
) -> tuple[str, Point, bool]:
    """With its name, and whether it is on the tasks though it could be compiled."""
    loaded = load(scenario, overrides, seed=0)
    loaded.require_stored_whole()
    loaded.spec.run.reference = False
    plan = make_plan(loaded)
    if not force:
        require_workable(plan)
    job_for(plan)
    originals = tuple((name, str(file.resolve())) for name, file in loaded.code_files().items())
    path = str(loaded.base.resolve()) if loaded.runs_code else None
    files = tuple(loaded.to_files().items())
    point = Point(loaded.fingerprint(), files, originals, path, compares)
    return loaded.spec.name, point, loaded.spec.run.engine == "tasks" and not obstacles(plan)


class Sweep:
    def __init__(
        self,
        scenario: Source,
        seeds: int | Iterable[int],
        grid: Mapping[str, Iterable[Any]],
        overrides: Mapping[str, Any],
        force: bool,
    ) -> None:
        self._seeds = _seeds(seeds)
        choices = _choices(grid, len(self._seeds))
        self._choices = list(map(_named, choices))
        self._compares = any(key.partition(".")[0] == "algorithm" for key in grid)
        self._points: list[Point | str] = []
        """Each point of the grid, or why it cannot be run."""
        names, self._could_compile = [], True
        for choice in choices:
            try:
                name, point, could_compile = _point(
                    scenario, {**overrides, **choice}, force, self._compares
                )
            except InputError as error:
                self._points.append(str(error))
            else:
                names.append(name)
                self._could_compile &= could_compile
                self._points.append(point)
        if not names:
            raise InputError(self._points[0])
        self._name = names[0]
        contents = [None if isinstance(point, str) else point.fingerprint for point in self._points]
        identity = msgspec.json.encode([self._choices, contents])
        self._fingerprint = hashlib.sha256(identity).hexdigest()[:16]
        self.result: SweepResult | None = None
        """Set when it is over, even if it was interrupted or could not be stored."""

    def run(
        self,
        out: Place | None,
        workers: int | None,
        scheduler: str | None,
        progress: Callable[[int, int], None] | None = None,
        hint: Callable[[str], None] | None = None,
    ) -> SweepResult:
        if workers is not None and (scheduler is not None or workers < 1):
            raise InputError("workers: give 1 or more, or else a scheduler, which has its own.")
        stem = re.sub(r"[^\w-]+", "-", self._name)[:50]
        folder = Path("sweeps", f"{stem}-{self._fingerprint[:8]}") if out is None else Path(out)
        manifest = {"nashnet": __version__, "scenario": self._name, "points": self._choices}
        fill_closed_streams()
        with contextlib.ExitStack() as stack:
            journal = Journal(folder, stack, {**manifest, "fingerprint": self._fingerprint})
            keys = list(itertools.product(range(len(self._points)), self._seeds))
            trials = []
            for key in keys:
                if key in journal.rows and not is_mishap(journal.rows[key]):
                    continue
                if isinstance(point := self._points[key[0]], str):
                    journal.add(key, failure("refused", point))
                else:
                    trials.append((key, point))
            rows = (
                pools.on_cluster(trials, scheduler)
                if scheduler
                else pools.on_cores(trials, workers)
            )
            spent = 0
            try:
                with contextlib.closing(rows):
                    for done, (key, row) in enumerate(rows, len(keys) - len(trials) + 1):
                        journal.add(key, row)
                        spent += row.get("events") or 0
                        made = done - len(keys) + len(trials)
                        is_long = _is_long(spent / max(made, 1), len(keys) - done)
                        if hint and self._could_compile and is_long:
                            hint(QUICKER_COMPILED)
                            hint = None
                        if progress:
                            progress(done, len(keys))
            except BaseException:
                with contextlib.suppress(StorageError):  # the first failure is the one to tell
                    self._write(folder, journal, keys)
                raise
            return self._write(folder, journal, keys)

    def _write(self, folder: Path, journal: Journal, keys: Sequence[pools.Key]) -> SweepResult:
        from nashnet.inspection import bands, comparison, style  # matplotlib is slow to import

        groups: list[list[Json]] = [[] for _ in self._points]
        table = []
        for (point, seed), row in sorted(journal.rows.items()):
            groups[point].append(row)
            table.append({**self._choices[point], "seed": seed, **{c: row.get(c) for c in COLUMNS}})
        complete = all(key in journal.rows for key in keys)
        self.result = SweepResult(folder, self._name, table, self._choices, groups, complete)
        events = [row["events"] or 0 for row in table]
        is_long = _is_long(sum(events) / max(len(events), 1), len(events))
        self.result.summary["quicker_compiled"] = bool(self._could_compile and is_long)
        lines = [[*self._choices[0], "seed", *COLUMNS], *(row.values() for row in table)]
        replace_file(folder / "runs.csv", "".join(map(csv_line, lines)).encode())
        labels = [label(choice) or self._name for choice in self._choices]
        with style.drawing():
            drawn = {"figure": bands.sweep_figure(labels, groups)}
            if self._compares:
                courses = [[np.array(r["course"]) for r in g if r.get("course")] for g in groups]
                drawn["comparison"] = comparison.comparison_figure(labels, courses)
            for (name, figure), kind in itertools.product(drawn.items(), ("png", "pdf")):
                replace_file(folder / f"{name}.{kind}", style.render(figure, kind, dpi=200))
        return self.result
