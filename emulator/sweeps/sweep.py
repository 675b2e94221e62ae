"""Plan a sweep, run what is left of it, and write its table and its figures.

`Sweep` is behind both `nashnet.sweep` and the command of that name. A choice is a variant with one
combination of the grid's values, and a point is the scenario with that choice. Each point is run
with each seed, and each run gives a row. A key is the pair (number of the point, seed).

A sweep recognises its folder by a fingerprint of its choices and scenarios. The seeds are no part
of it, so that more can be added later.
"""

import contextlib
import hashlib
import itertools
import os
import re
import uuid
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from nashnet.analysis.log.records import Json
from nashnet.analysis.summary import GIVEN_UP
from nashnet.engines.choice import job_for, obstacles
from nashnet.engines.standard_streams import fill_closed_streams
from nashnet.outcomes.folder import Place, StorageError
from nashnet.planning.checking import require_workable
from nashnet.planning.plan import make_plan
from nashnet.spec.errors import InputError
from nashnet.spec.loader import Source, load
from nashnet.spec.scenario_file import plain
from nashnet.spec.schema import MAX_EVENTS
from nashnet.spec.shipping import ship
from nashnet.spec.user_code.dependencies import Digests
from nashnet.sweeps import pools
from nashnet.sweeps.courses import MEASURED, SPENT
from nashnet.sweeps.grid import VARIANT, Variants, named, read_variants, seeds_of, settings_of
from nashnet.sweeps.journal import MANIFEST, Journal, Key
from nashnet.sweeps.metrics import Metric, checked_metrics
from nashnet.sweeps.outcome import QUICKER_COMPILED, Described, SweepResult, is_machine_failure
from nashnet.sweeps.resuming import Resumption, code_digests, require_same_experiment
from nashnet.sweeps.stored import compares_algorithms, write_files
from nashnet.sweeps.trial import Point, failure
from nashnet.version import __version__

_WORTH_COMPILING = 500_000
"""The number of events that takes the `tasks` engine about as long as compiling takes."""

_SHORT_RUN_EVENTS = 1000
"""A run of fewer events is mostly its set-up, which the compiled engine does not speed up."""

_FOLDER_NAME_LENGTH = 50
"""How much of the scenario's name goes into a folder's name, which a file system limits."""


def _is_long(mean_events: float, runs: int) -> bool:
    """Whether compiling would pay for so many runs of this mean length."""
    return mean_events >= _SHORT_RUN_EVENTS and mean_events * runs >= _WORTH_COMPILING


def _spacing(every: Any) -> int | None:
    """The events between the samples of a curve, as the user gave them."""
    every = plain(every)
    if type(every) is float and every.is_integer():
        every = int(every)
    if every is not None and not (type(every) is int and 1 <= every <= MAX_EVENTS):
        raise InputError(f"every = {every!r}: give a whole number of events, 1 or more.")
    return every


def _digest(*values: Any) -> str:
    return hashlib.sha256(msgspec.json.encode(values)).hexdigest()[:16]


@dataclass(frozen=True)
class _Planned:
    """A point of the grid that can be run, with what only the caller needs to know of it."""

    point: Point
    name: str
    fingerprint: str
    former: str
    """The fingerprint as earlier releases took it."""
    digests: Digests
    """Those of all the user's code and data that this point uses."""
    given: Digests
    """The digests of just the objects that the caller passed, which name the default folder."""
    real_time: bool
    could_compile: bool
    may_give_up: bool
    layout: int
    """A hash of the rows' lengths and of the own actions' places in them, which decide the
    draws."""


class Sweep:
    """One call of a sweep. Creating it loads and checks every point, and `run` makes the runs.

    A point that is refused gets a failed row for each seed, and does not stop the others. Only if
    every point is refused is the first reason raised.
    """

    def __init__(
        self,
        scenario: Source,
        seeds: int | Iterable[int],
        grid: Mapping[str, Iterable[Any]],
        overrides: Mapping[str, Any],
        force: bool,
        *,
        variants: Variants | Place | None = None,
        every: int | None = None,
        metrics: Mapping[str, Metric] | None = None,
    ) -> None:
        self._seeds = seeds_of(seeds)
        if isinstance(variants, str | os.PathLike):
            variants = read_variants(Path(variants))
        settings = settings_of(overrides, variants, grid, len(self._seeds))
        choices = [setting.choice for setting in settings]
        namesakes: dict[str, list[int]] = {}
        self._choices = [named(choice, namesakes) for choice in choices]
        self._every = _spacing(every)
        self._metrics = checked_metrics(metrics or {}, [VARIANT, "seed", *grid, *SPENT, *MEASURED])
        self._call = uuid.uuid4().hex
        self._files: dict[Path, str] = {}
        self._pickles: dict[bytes, bytes] = {}
        """The distinct pickles, so that points with the same objects share one copy."""
        self._points = [self._attempt(scenario, each.overrides, force) for each in settings]
        """Each point of the sweep, or why it cannot be run."""
        self._is_paired = variants is not None and self._start_apart()
        if self._is_paired:
            paired = [each.overrides | {"initial.paired": True} for each in settings]
            self._points = [self._attempt(scenario, keys, force) for keys in paired]
        points = [None if isinstance(point, str) else point for point in self._points]
        planned = [point for point in points if point]
        if not planned:
            raise InputError(self._points[0])
        if variants is not None:
            self._require_every_variant()
        self._name = planned[0].name
        self._could_compile = all(point.could_compile for point in planned)
        sampling = [self._every, list(self._metrics)] if self._every or self._metrics else []
        self._fingerprint = _digest(self._choices, [p and p.fingerprint for p in points], *sampling)
        self._former = _digest(named(choices, None), [p and p.former for p in points], *sampling)
        self._given = [point.given for point in planned if point.given]
        self.result: SweepResult | None = None
        """Set when the sweep is over, even if it was interrupted or could not be stored."""

    def _start_apart(self) -> bool:
        """Whether the variants lay their rows out differently, and so would draw other actions."""
        layouts: dict[str, set[int]] = {}
        for choice, point in zip(self._choices, self._points, strict=True):
            if not isinstance(point, str):
                in_grid = _digest([value for key, value in choice.items() if key != VARIANT])
                layouts.setdefault(in_grid, set()).add(point.layout)
        return any(len(found) > 1 for found in layouts.values())

    def _require_every_variant(self) -> None:
        """Refuse a variant that can run nowhere on the grid, before the others have taken hours."""
        pairs = zip(self._choices, self._points, strict=True)
        for variant, group in itertools.groupby(pairs, lambda pair: pair[0][VARIANT]):
            points = [point for _, point in group]
            if all(isinstance(point, str) for point in points):
                raise InputError(f"variant {variant!r}: {points[0]}")

    def _attempt(self, scenario: Source, overrides: Json, force: bool) -> _Planned | str:
        try:
            return self._plan(scenario, overrides, force)
        except InputError as error:
            return str(error)

    def _plan(self, scenario: Source, overrides: Json, force: bool) -> _Planned:
        """Load, pack and check one point, or raise InputError."""
        loaded = load(scenario, overrides, seed=0)
        loaded.spec.run.reference = False
        if self._metrics:
            objects, passed = (
                replace(o, metrics=self._metrics) for o in (loaded.objects, loaded.given)
            )
            loaded = replace(loaded, objects=objects, given=passed)
        digests = code_digests(loaded, self._files)
        shipment = ship(loaded, many_runs=True)
        given = loaded.given.dependencies().digests
        plan = make_plan(loaded)
        if not force:
            require_workable(plan)
        job_for(plan)  # refuses a scenario that its engine cannot run
        pickled = self._pickles.setdefault(shipment.pickled, shipment.pickled)
        compares, holdings = compares_algorithms(self._choices[0]), plan.holdings
        layout = [len(columns) for columns in holdings.columns], holdings.own
        return _Planned(
            Point(self._call, replace(shipment, pickled=pickled), compares, every=self._every),
            loaded.spec.name,
            loaded.fingerprint(with_source=False),
            loaded.fingerprint(),
            digests,
            given,
            loaded.conditions.real_time,
            loaded.spec.run.engine == "tasks" and not obstacles(plan),
            loaded.spec.run.may_give_up,
            hash(tuple(map(tuple, layout))),
        )

    def _default_folder(self) -> Path:
        """A folder named by the scenario and a digest, so that the same call finds it again.

        The digest covers the objects that were passed, unless an earlier release, whose digest did
        not, began this sweep.
        """
        stem = re.sub(r"[^\w-]+", "-", self._name)[:_FOLDER_NAME_LENGTH]
        former = Path("sweeps", f"{stem}-{self._former[:8]}")
        if not self._given or former.exists():
            return former
        return Path("sweeps", f"{stem}-{_digest(self._fingerprint, self._given)[:8]}")

    def _manifest(self) -> Json:
        """The content of sweep.json, which says what sweep a folder holds."""
        manifest: Json = {"nashnet": __version__, "scenario": self._name, "points": self._choices}
        manifest |= {"fingerprint": self._fingerprint, "seeds": len(self._seeds)}
        given = {"every": self._every, "metrics": list(self._metrics), "paired": self._is_paired}
        manifest |= {key: value for key, value in given.items() if value}
        digests = [{} if isinstance(point, str) else point.digests for point in self._points]
        if any(digests):  # most points have the same, so each table of digests is stored once
            names = list(map(_digest, digests))
            manifest["code"] = {"points": names, "parts": dict(zip(names, digests, strict=True))}
        return manifest

    def _forget_short_runs(self, journal: Journal) -> None:
        """Runs that were given up are made again, if the scenario now asks for their length.

        The default length has one fingerprint whether it is given or not, so they share a folder.
        """
        for key, row in list(journal.rows.items()):
            point = self._points[key[0]]
            if row.get("reason") == GIVEN_UP and not (isinstance(point, str) or point.may_give_up):
                del journal.rows[key]

    def _resumptions(self, folder: Path, journal: Journal) -> list[Resumption]:
        """Each point that uses the user's code, with its stored rows and digests."""
        before: list[Digests | None] = [None] * len(self._points)
        try:
            if (code := journal.stored.get("code")) is not None:
                tables = msgspec.convert(code["parts"], dict[str, Digests])
                before = [tables[code["points"][number]] for number in range(len(before))]
        except (msgspec.ValidationError, LookupError, TypeError):
            raise InputError(
                f"{folder / MANIFEST}: it is damaged. Restore it, or choose another --out."
            ) from None
        rows: list[dict[Key, Json]] = [{} for _ in self._points]
        for key, row in journal.rows.items():
            rows[key[0]][key] = row
        return [
            Resumption(
                each.point, self._choices[n], rows[n], before[n], each.digests, each.real_time
            )
            for n, each in enumerate(self._points)
            if not isinstance(each, str) and each.digests
        ]

    def run(
        self,
        out: Place | None,
        workers: int | None,
        scheduler: str | None,
        progress: Callable[[int, int], None] | None = None,
        hint: Callable[[str], None] | None = None,
    ) -> SweepResult:
        """Make the runs that the folder lacks, and write the table and the figures.

        `progress` is called with the runs done and their total. `hint` is given notes for the user.
        Without it, those on resuming become warnings. An interrupted sweep still writes what it
        has.
        """
        if workers is not None and (scheduler is not None or workers < 1):
            raise InputError("workers: give 1 or more, or else a scheduler, which has its own.")
        folder = self._default_folder() if out is None else Path(out)
        on_workers: Callable[[list[pools.Trial]], pools.Rows] = (
            partial(pools.on_cluster, scheduler=scheduler)
            if scheduler
            else partial(pools.on_cores, workers=workers)
        )
        fill_closed_streams()
        with contextlib.ExitStack() as stack:
            journal = Journal(folder, stack, self._manifest(), self._former)
            self._forget_short_runs(journal)
            stored = self._resumptions(folder, journal)
            for note in require_same_experiment(folder, stored, on_workers):
                (hint or partial(warnings.warn, stacklevel=3))(note)
            journal.describe_code()
            keys = list(itertools.product(range(len(self._points)), self._seeds))
            trials = self._trials_left(journal, keys)
            rows = on_workers(trials)
            spent = 0
            try:
                with contextlib.closing(rows):
                    for made, (key, row) in enumerate(rows, 1):
                        journal.add(key, row)
                        spent += row.get("events") or 0
                        left = len(trials) - made
                        is_long = _is_long(spent / made, left)
                        if hint and self._could_compile and is_long:
                            hint(QUICKER_COMPILED)
                            hint = None
                        if progress:
                            progress(len(keys) - left, len(keys))
            except BaseException:
                with contextlib.suppress(StorageError):  # the first failure is the one to tell
                    self._write(folder, journal, keys)
                raise
            return self._write(folder, journal, keys)

    def _trials_left(self, journal: Journal, keys: Sequence[Key]) -> list[pools.Trial]:
        """The runs that are still to make. Those of a refused point get their rows at once."""
        trials = []
        for key in keys:
            if key in journal.rows and not is_machine_failure(journal.rows[key]):
                continue
            planned = self._points[key[0]]
            if isinstance(planned, str):
                journal.add(key, failure("refused", planned))
            else:
                trials.append((key, planned.point))
        return trials

    def _write(self, folder: Path, journal: Journal, keys: Sequence[Key]) -> SweepResult:
        """Set `result`, and write the tables and the figures, from all the rows in the journal."""
        described = msgspec.convert(self._manifest(), Described)
        complete = all(key in journal.rows for key in keys)
        self.result = result = SweepResult(folder, described, journal.rows, complete)
        events = [row["events"] or 0 for row in result.rows]
        is_long = _is_long(sum(events) / max(len(events), 1), len(events))
        result.summary["quicker_compiled"] = bool(self._could_compile and is_long)
        write_files(result, described, journal.rows)
        return result
