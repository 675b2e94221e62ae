"""Open a stored run's folder, and rebuild the run from its log.

`OpenedRun` reads the stored scenario, and `Playback` feeds the log's records to an `Audit`, the
same checker that watched the run live. The verdict on the folder as a whole is left to
`verification`. `nashnet log --at` needs only this file.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from nashnet.algorithms.interface import Algorithm
from nashnet.analysis.certificate import tolerances
from nashnet.analysis.log.file import LogError, LogReader, WrongRecordError
from nashnet.analysis.log.fingerprint import fingerprint
from nashnet.analysis.log.records import Record, Restart, Start, Stop
from nashnet.analysis.progress.course import Watch
from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.replay.rerun import Follower
from nashnet.analysis.replay.rows import same_units
from nashnet.analysis.replay.seed import SeedCheck
from nashnet.games.actions import TOLERANCE
from nashnet.games.callables import Game
from nashnet.games.constrained.priced_game import PricedGame
from nashnet.inspection import claims
from nashnet.inspection.sampling import Sampler
from nashnet.outcomes.folder import SCENARIO, Place, find_log
from nashnet.planning.plan import loose_tolerance, model_of
from nashnet.spec.errors import InputError
from nashnet.spec.loader import Stored, load_stored
from nashnet.spec.schema import PythonSpec

OnIdle = Callable[[Stop | None], None]
"""It is called with None while a growing log has no more to read, and at last with its stop."""


class _GrowingLog(LogReader):
    """A log that is followed as it is written, up to its stop record."""

    def __init__(self, path: Path, on_idle: OnIdle) -> None:
        super().__init__(path, partial(on_idle, None))
        self._on_stop = on_idle

    def __iter__(self) -> Iterator[Record]:
        for record in super().__iter__():
            if type(record) is Stop:
                self._on_stop(record)
                self._on_idle = None  # anything that follows it is still read, and refused
            yield record


class OpenedRun:
    """A run folder, opened so that its log can be replayed.

    `setting` is the stored scenario, and `model` is what the log is checked against. Python that is
    stored in the folder is run only with `allow_python`. The caller may pass its own `game` or
    `algorithm` in place of that.
    """

    def __init__(
        self,
        run: Place,
        allow_python: bool,
        game: Game | None,
        algorithm: type[Algorithm] | None = None,
    ) -> None:
        self.log = log = find_log(run)
        self.folder = log.parent
        with _readable():
            LogReader(log).require_known_format()
        self.setting = stored = load_stored(
            self.folder / SCENARIO, allow_python=allow_python, game=game, algorithm=algorithm
        )
        self.model = replace(model_of(stored, stored.game), is_stored=True)
        self.is_first_release = False
        start = None
        with _readable(), contextlib.suppress(WrongRecordError):
            start = next(iter(LogReader(log)), None)
        if type(start) is Start:
            self.is_first_release = start.digests is None
            runs_stored_code = allow_python and (
                (game is None and isinstance(stored.spec.game, PythonSpec))
                or (algorithm is None and stored.spec.algorithm.traits.is_users_own)
            )
            self.model = replace(
                self.model,
                may_differ=_why_it_may_differ(stored, start, runs_stored_code),
                checks_steps=start.arithmetic is None and not runs_stored_code,
            )
        # The first release wrote its default tolerance into the folder, whatever the ranges were.
        by_default = self.is_first_release and stored.spec.run.tolerance == TOLERANCE
        if by_default and stored.game is not None and loose_tolerance(stored.game, TOLERANCE):
            each = tolerances(stored.game, None)
            self.model = replace(self.model, tolerance=float(each.max()), tolerances=each)

    def require_updates(self) -> None:
        """Raise an InputError if the run logged only a summary, and not its updates."""
        if self.model.summary_only:
            raise InputError(
                f"{self.folder}: only a summary was logged, so there is no history. Run it "
                "again with --set run.log=full --set run.engine=tasks."
            )

    def count_events(self) -> int:
        with _readable():
            return LogReader(self.log).count_events()

    def checksum(self, records: int, *, rewritten: bool) -> int:
        """The checksum of the log's first so many records, as `LogReader.checksum` takes it."""
        with _readable():
            return LogReader(self.log).checksum(records, rewritten=rewritten)

    def replay(
        self, sampler: Sampler | None, until: int | None = None, on_idle: OnIdle | None = None
    ) -> "Playback":
        """Rebuild the run, to its end or to the event `until`, and show `sampler` each record.

        It goes on past a record that the replay does not give, and stops at one that does not
        belong in the log at all. With `on_idle`, it waits for a growing log's stop record.
        """
        playback = Playback(self)
        playback.play(sampler, until, on_idle)
        return playback


class Playback:
    """One pass over a stored log, and what came of it.

    `audit` has the rebuilt state, and the first wrong record if there is one. `unchecked` says in
    words what could not be checked. `watch` has samples for a diagnosis, but only of a run of the
    first release, which stored no diagnosis of its own.
    """

    def __init__(self, run: OpenedRun) -> None:
        self.audit = Audit(run.model)
        self.watch = Watch(len(run.model.graph))
        self.unchecked: list[str] = []
        self._run = run
        self._seed_check: SeedCheck | None = None

    def play(self, sampler: Sampler | None, until: int | None, on_idle: OnIdle | None) -> None:
        log, audit = self._run.log, self.audit
        reader = LogReader(log) if on_idle is None else _GrowingLog(log, on_idle)
        line = None
        with _readable():
            try:
                for line, record, upcoming in _with_next(reader):
                    is_opening = audit.state is None
                    self._feed(audit, line, record, upcoming)
                    line = None
                    if sampler is not None:
                        sampler.see(record, audit)
                    if audit.state is None:
                        continue
                    if is_opening and not self._open(audit, record):
                        break
                    if self._run.is_first_release and audit.events >= self.watch.due:
                        self.watch.look(audit, settled=audit.timeline.over)
                    if record.k == until:
                        break
                if reader.cut and audit.stop is not None:
                    raise WrongRecordError("it comes after the stop record")
            except WrongRecordError as error:
                audit.reject(line or reader.line, error)
        if sampler is not None:
            sampler.finish(audit)

    def _feed(self, audit: Audit, line: int, record: Record, upcoming: Record | None) -> None:
        """Check one record against the seed and the replay."""
        if self._seed_check is not None and record.n == audit.records + 1:
            self._hold_to_seed(self._seed_check, record)
        if audit.state is None:
            audit.feed(record)
            return
        replay, due = audit.state.replay, audit.events + 1
        if type(replay) is Follower:
            replay.present, replay.upcoming = record, upcoming
        audit.feed(record)
        if replay.agreement.wrong is not None and audit.wrong is None:
            audit.reject(line, WrongRecordError(replay.agreement.wrong.problem), due)
        if replay.agreement.has_lost_estimates and not audit.model.has_drifted:
            audit.forget_estimates()

    def _open(self, audit: Audit, record: Record) -> bool:
        """Check the first rows, of which `record` is the last. False if they are wrong."""
        assert audit.start is not None
        assert audit.state is not None
        if (player := claims.wrong_first_row(self._run.setting, audit)) is not None:
            problem = "the first row is not what the seed, the bounds and [initial] give"
            line = player + 2  # lines count from 1, and the start record is the first
            audit.reject(line, WrongRecordError(problem))
            return False
        model = self._run.model
        game = model.game
        if isinstance(game, PricedGame):
            due = [price for player in range(len(game.names)) for price in game.prices(player)]
            if not same_units(audit.kept, due):
                audit.state.replay.agreement.not_confirmed(record, "the prices have other units")
        if model.conditions.real_time:
            self.unchecked.append("the exact wakes, delays and losses, as time was real")
        elif not model.summary_only:
            self._seed_check = SeedCheck(model, audit.start.traced, audit.state.holdings)
        return True

    def _hold_to_seed(self, seed_check: SeedCheck, record: Record) -> None:
        """Require that a wake, delay or loss is the one that the seed draws.

        A run in which a worker process died need not follow the seed from then on, so there the
        first mismatch only ends this check.
        """
        try:
            seed_check.see(record)
        except WrongRecordError:
            if not self._lost_a_process():
                raise
            self._seed_check = None
            self.unchecked.append(
                f"the exact wakes, delays and losses from line {record.n:,} on, as a process died"
            )

    def _lost_a_process(self) -> bool:
        with contextlib.suppress(WrongRecordError):
            return any(
                type(r) is Restart and r.cause == "process" for r in LogReader(self._run.log)
            )
        return False


@contextmanager
def _readable() -> Iterator[None]:
    """Report a log that cannot be read as bad input."""
    try:
        yield
    except LogError as error:
        raise InputError(str(error)) from None


def _with_next(reader: LogReader) -> Iterator[tuple[int, Record, Record | None]]:
    """Yield (line number, record, next record). The next is None if it cannot be read."""
    records, line, present = iter(reader), 0, None
    while True:
        try:
            upcoming = next(records, None)
        except WrongRecordError:
            if present is not None:
                yield line, present, None
            raise
        if present is not None:
            yield line, present, upcoming
        if upcoming is None:
            return
        line, present = reader.line, upcoming


def _why_it_may_differ(stored: Stored, start: Start, runs_stored_code: bool) -> str | None:
    """Why an honest log may differ from its replay here. None if it must match bit for bit."""
    if start.arithmetic is None:
        return "it was stored with no fingerprint of its arithmetic, and this machine's may differ"
    if stored.game is not None and start.arithmetic != fingerprint(int(stored.game.sizes.sum())):
        return "it was made with another processor, library or version of nashnet"
    if runs_stored_code:
        return "its Python may use modules, data or settings that the folder does not hold"
    return None
