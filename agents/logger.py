"""The logger, which stores a run's records, checks them, and says when the run is over.

It sees only records, and never a player's memory. It feeds them to an `Audit`, which rebuilds every
player's estimates from them, just as `nashnet verify` later does from the file. Every so often it
looks at that rebuilt state, and stops the run if it has converged or never will. A run with a
horizon is stopped early only by an error, by divergence, or by its limit on events.
"""

from collections.abc import Callable, Iterable

from nashnet.analysis.log.file import LogWriter, WrongRecordError
from nashnet.analysis.log.records import Final, Json, Record, Stop
from nashnet.analysis.moments import Curve
from nashnet.analysis.progress.course import LATER_PART, Watch
from nashnet.analysis.progress.floor import (
    WINDOW,
    floor_of,
    has_constant_step,
    is_level,
    jitter_of,
    wanders,
)
from nashnet.analysis.progress.giving_up import Patience
from nashnet.analysis.progress.lying import LieJudge
from nashnet.analysis.replay.audit import Audit, State
from nashnet.analysis.series import MetricError
from nashnet.analysis.summary import (
    GIVEN_UP,
    HORIZON,
    is_converged,
    seal,
    summarise,
    totals,
    whole_checksum,
)
from nashnet.games.actions import has_escaped

_STALLED, _STALLED_UNDER_FAULTS, _STALLED_PER_PLAYER = 10_000, 500_000, 100
"""A run has stalled after so many wakes in a row without an update, and so many more for each
player. The second number holds while faults are still to end, since a long cut may yet heal."""

_BATCH = 256
"""Records are checked and written so many at a time, which spreads the cost of a call."""

_LEAST_INTERVAL = 50
"""The fewest events between two tests of convergence. A larger game has one in N events, which
keeps the work per event at O(row), since a test looks at every estimate."""

_FLOOD, _FLOOD_PER_EDGE, _FLOOD_PER_NEIGHBOUR = 200_000, 50, 20_000
"""With more records than these add up to between two ticks of the clock, messages are leading to
messages without end. The last is for each neighbour of the best-connected player."""

_LEVEL_UNDER_NOISE, _LEVEL_IF_WANDERING = 0.5, 20
"""The slack with which `is_level` finds that a run has levelled off. It is most where noise makes
the actions themselves wander."""

Listener = Callable[[list[Record]], None]


class Logger:
    """Takes the records of one run in order, and calls `on_stop` once when the run should end.

    An *event* is one update of one player's action.
    """

    def __init__(
        self,
        audit: Audit,
        writer: LogWriter,
        max_events: int,
        on_stop: Callable[[], None],
        curve: Curve | None = None,
        *,
        may_give_up: bool = False,
    ) -> None:
        """A `curve` is filled with moments, at events that grow by a third or so.

        If it `may_give_up`, a run that cycles or has stalled is stopped before `max_events`.
        """
        self.audit = audit
        self.ending: tuple[str, str] | None = None
        """Why the run is over, once it is: a reason and its detail."""
        self.may_converge = True
        """False while some player is out of touch, as its state may be gone."""
        self.listener: Listener | None = None
        """It is given each batch of the records that are stored."""
        self.before_moment: Callable[[], None] = lambda: None
        """The compiled engine makes no records, and brings the audit's counts up to date here."""
        self._writer = writer
        self._max_events = max_events
        self._patience = Patience(max_events) if may_give_up else None
        self._on_stop = on_stop
        self.interval = max(_LEAST_INTERVAL, len(audit.model.graph))
        """The events between two tests of convergence."""
        self._queue: list[Record] = []
        self._curve, self._series = curve, curve.series if curve else None
        self._mark = self.interval
        """The event at which the curve gets its next moment."""
        self.watch = Watch(len(audit.model.graph))
        self._set_due()
        self._lines = 0
        self._time = 0.0
        self._progress = 0, 0
        """The counts of events and of wakes when the run was last seen to go on."""
        self._healing = False
        self._idle_wakes = 0
        """The wakes since the last update, if they were enough to stall a run with no horizon."""
        self._may_end_early = audit.model.tolerance > 0 and audit.model.horizon is None
        """False if every event is asked for, as it is by a tolerance of 0 too."""
        self._lie_judge = LieJudge() if audit.model.conditions.lasting_lies else None
        self.is_stopping = self._may_end_early and self._lie_judge is None
        """Whether it stops when the actions are an equilibrium."""
        self._next_floor = 0
        self._ticked = 0
        graph = audit.model.graph
        self._flood = _FLOOD + _FLOOD_PER_EDGE * len(graph.senders)
        self._flood += _FLOOD_PER_NEIGHBOUR * graph.most_neighbours

    def open(self, records: Iterable[Record]) -> None:
        """Take the records that come before the first wake: the start, and each first row."""
        for record in records:
            self.record(record)
            self.drain()
        if self._series is not None and self.audit.state is not None:
            self._take_sample(self._series.take)

    def record(self, record: Record) -> None:
        """Take a record. It waits for its batch, and is left out if the run stops before it."""
        self._queue.append(record)
        if len(self._queue) >= _BATCH:
            self.drain()

    def drain(self) -> None:
        """Number, check and write the records that are waiting."""
        records, self._queue = self._queue, []
        if self.ending is not None:
            return
        audit, waiting, before = self.audit, iter(records), self.audit.records
        is_kept = not audit.model.summary_only or audit.state is None
        try:
            while not self.ending and audit.feed_new(waiting, self._next_review()):
                self.review()
            last = audit.records
        except WrongRecordError as error:
            last = audit.records + 1
            audit.reject(last, error)
            place = f"line {last} of the log is wrong, at event {audit.events + 1:,}"
            self.stop("check-failed", f"{place}: {error}")
        if audit.records > self._ticked + self._flood:
            self.stop("stalled", "messages lead to messages without end, with no time for a wake")
        if is_kept:
            self._write(records[: last - before])

    def _next_review(self) -> int:
        """The event after which the state is looked at next."""
        return min(self._due, (self.audit.events // self.interval + 1) * self.interval)

    def _write(self, records: list[Record]) -> None:
        self._lines += len(records)
        self._writer.write(records)
        self._check_writer()
        if self.listener:
            self.listener(records)

    def _check_writer(self) -> None:
        if failure := self._writer.failure:
            self.stop("error", f"the log cannot be written: {failure.strerror}")

    def tick(self, wakes: int) -> None:
        """Take the clock's count of wakes, and end a run that makes no more updates."""
        self.drain()
        audit, self._ticked = self.audit, self.audit.records
        healing = audit.time < audit.model.conditions.timeline_end
        patience = _STALLED_UNDER_FAULTS if healing else _STALLED
        patience += _STALLED_PER_PLAYER * len(audit.model.graph)
        if audit.events > self._progress[0] or healing != self._healing:
            self._progress, self._healing = (audit.events, wakes), healing
            self._idle_wakes = 0
        elif wakes - self._progress[1] < patience:
            return
        elif audit.model.horizon is not None and audit.events:
            self._idle_wakes = wakes - self._progress[1]
        else:
            self.stop(
                "stalled",
                f"no reply got through in {patience:,} wakes. Lower links.loss, raise "
                "links.timeout, or shorten the faults"
                if audit.model.is_paper
                else f"no player moved in {patience:,} wakes",
            )

    def fail(self, detail: str) -> None:
        """Stop the run, because a player's task has raised."""
        self.drain()
        self.stop("error", f"{detail.rstrip('.')} (at event {self.audit.events + 1:,})")

    def end_at(self, time: float, reason: str) -> None:
        """Stop the run at an emulated time, unless it has stopped before."""
        self.drain()
        if self.ending is not None:
            return
        horizon = self.audit.model.horizon
        if reason != HORIZON or horizon is None:
            self._time = time
            self.stop(reason)
            return
        self._time = horizon  # the timer is set a little later, to let that instant finish
        if not self.audit.events:
            self.stop("stalled", f"no player moved before the horizon, at {horizon:g} s")
        elif self._idle_wakes:
            self.stop(reason, f"no player moved in the last {self._idle_wakes:,} wakes or more")
        else:
            self.stop(reason)

    def flush(self) -> None:
        self.drain()
        self._writer.flush()
        self._check_writer()

    def status(self) -> str:
        """One line on how far the run has come."""
        audit, text = self.audit, f"{self.audit.events:,} events"
        if audit.model.horizon is not None:
            text += f", {audit.time:,.0f} of {audit.model.horizon:,g} s"
        if audit.state is not None and audit.model.judges_estimates:
            error = audit.state.gauge.estimate_error(audit.state.rows)
            text += f", estimate error {error:.1e} (tolerance {audit.model.tolerance:g})"
        return text + (f", up to {audit.lag:.1f} s behind the wall clock" if audit.lag else "")

    def next_stop(self) -> int:
        """The next event that needs a review, however far the run is from converging."""
        assert self.audit.state is not None
        retry = self.audit.state.gauge.next_try
        marks = [self._due, self._mark if self._curve is not None else self._due]
        return min(*marks, retry - 1 if retry - 1 > self.audit.events else self._due)

    def review(self) -> None:
        """Look at the state, and stop the run if it has converged or is out of events."""
        audit, state = self.audit, self.audit.state
        assert state is not None
        if self._curve is not None and audit.events >= self._mark:
            self.before_moment()
            self._curve.note(audit)
            self._mark += self.interval * max(1, self._mark // self.interval // 3)
        if self._series is not None and audit.events >= self._series.due:
            self.before_moment()
            self._take_sample(self._series.take)
        settled = self.may_converge and audit.timeline.over
        is_tested = settled and self.is_stopping and not audit.events % self.interval
        if is_tested and state.gauge.converged(state.rows, audit.events):
            self.stop("converged")
        if audit.events >= self.watch.due:
            self._sample(state, settled)
        if audit.events >= self._max_events:
            early = audit.time < audit.model.conditions.timeline_end
            self.stop("max-events", "the timeline of faults had not ended" if early else "")

    def _set_due(self) -> None:
        """Work out the next event that needs a review for a sample, or for the end of the run."""
        self._due = min(self.watch.due, self._max_events)
        if self._series is not None:
            self._due = min(self._due, self._series.due)

    def _take_sample(self, take: Callable[[Audit], None]) -> None:
        """Add to the series. If a metric fails, that ends both the series and the run."""
        try:
            take(self.audit)
        except MetricError as error:
            self._series, self.ending = None, None
            self.stop("error", f"{error} (at event {self.audit.events:,})")
        self._set_due()

    def _sample(self, state: State, settled: bool) -> None:
        """Take a sample of the run's course, and stop the run if it will come no closer."""
        audit, model = self.audit, self.audit.model
        self.watch.look(audit, settled=settled)
        self._set_due()
        if (
            model.game
            and model.game.is_open
            and has_escaped(state.gauge.actions(state.rows), *model.game.bounds)
        ):
            self.stop("diverged")
        if settled and self._may_end_early and (reason := self._early_ending(state)):
            self.stop("converged" if is_converged(audit, "converged") else reason)

    def _early_ending(self, state: State) -> str | None:
        """The reason why the run will come no closer than it is, if there is one."""
        audit, model, patience = self.audit, self.audit.model, self._patience
        if self._lie_judge:
            return self._lie_judge.reason(audit, self.watch)
        if (model.conditions.noise_level or model.game_noise) and self._is_at_floor():
            return "noise-floor"
        if model.has_no_hidden_state and self._is_frozen(state):
            return "frozen"
        if patience is None:
            return None
        if reason := patience.noise_ending(audit, self.watch):
            return reason
        is_hopeless = patience.waits_for_estimates(audit, self.watch)
        return GIVEN_UP if is_hopeless or patience.has_run_out(audit, self.watch) else None

    def _is_at_floor(self) -> bool:
        """Whether noise keeps the run where it is. An ever smaller step averages noise away."""
        audit, samples = self.audit, self.watch.since(WINDOW)
        model = audit.model
        shrinks = model.has_harmonic_step or model.step == "custom"
        if not (model.conditions.noise_level or has_constant_step(model)):
            return False  # of the game's noise under any other rule, `Patience` is the judge
        slack = _LEVEL_IF_WANDERING if wanders(audit.model) else _LEVEL_UNDER_NOISE
        if shrinks or audit.events < self._next_floor or not is_level(audit, samples, slack):
            return False
        self._next_floor = audit.events + audit.events // 2
        if model.conditions.noise_level and floor_of(audit, samples) is not None:
            return True
        # Jitter that is near the tolerance may yet meet it by chance.
        jitter = has_constant_step(model) and jitter_of(audit, self.watch.since(LATER_PART))
        return bool(jitter and jitter.actions > model.tolerance)

    def _is_frozen(self, state: State) -> bool:
        """Whether no estimate changes any more, so that further events would be wasted."""
        model = self.audit.model
        is_rounded = model.conditions.is_rounded
        stranded = bool(state.stranded) or (is_rounded and not model.conditions.phases)
        return self.watch.is_frozen(model.tolerances, stranded=stranded)

    def stop(self, reason: str, detail: str = "") -> None:
        """End the run. If it is told to do so twice, the first reason stands."""
        if self._queue:
            self.drain()
        if self.ending is None:
            self.ending = reason, detail
            self._on_stop()

    def close(self, diagnose: Callable[[str, str], Json]) -> Json:
        """Write the stop record, and return the summary. `diagnose` gets the ending."""
        audit = self.audit
        audit.time = max(audit.time, self._time)
        if self._series is not None:
            self._take_sample(self._series.finish)
        reason, detail = self.ending or ("interrupted", "")
        converged, errors = is_converged(audit, reason), audit.errors()
        stop = Stop(
            n=self._lines + 1,
            k=audit.events,
            t=audit.time,
            reason=reason,
            detail=detail,
            converged=converged,
            residual=errors[0],
            estimate_error=errors[1],
        )
        if self._curve is not None:
            self._curve.note(audit)
        stop.diagnosis = None if converged else diagnose(reason, detail)
        audit.stop, last = stop, list[Record]()
        summary = summarise(audit)
        stop.tolerance, stop.seal = audit.model.tolerance, seal(summary)
        if audit.model.summary_only and audit.state is not None:
            stop.totals = totals(summary)
            for name, row in zip(audit.model.graph.names, audit.state.rows, strict=True):
                last.append(Final(n=stop.n, k=stop.k, t=stop.t, player=name, row=row.tolist()))
                stop.n += 1
        self._writer.write(last)
        stop.checksum = whole_checksum(self._writer.checksum, stop)
        self._writer.write([stop])
        self._writer.close()
        if self.listener:
            self.listener([*last, stop])
        return summary
