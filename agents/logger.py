"""The logger sees only records. It stores them, checks them, and says when the run is over."""

from collections.abc import Callable, Iterable

from nashnet.analysis.log.file import LogWriter, WrongRecordError
from nashnet.analysis.log.records import Final, Json, Record, Stop, Update
from nashnet.analysis.moments import Curve
from nashnet.analysis.progress.course import Watch
from nashnet.analysis.progress.floor import WINDOW, floor_of, is_level, wanders
from nashnet.analysis.progress.giving_up import Patience
from nashnet.analysis.replay.audit import Audit, State
from nashnet.analysis.summary import GIVEN_UP, is_converged, seal, summarise, totals, whole_checksum
from nashnet.games.actions import has_escaped

# Wakes in a row without an update after which a run is given up, besides 100 for each player.
_STALLED, _STALLED_UNDER_FAULTS = 10_000, 500_000
_BATCH = 256

Listener = Callable[[list[Record]], None]


class Logger:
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
        """For an engine that makes no records to bring the audit's counts up to date."""
        self._writer = writer
        self._max_events = max_events
        self._patience = Patience(max_events) if may_give_up else None
        self._on_stop = on_stop
        # Looking at every estimate once per N events keeps the work per event at O(row).
        self.interval = max(50, len(audit.model.graph))
        self._queue: list[Record] = []
        self._curve = curve
        self._mark = self.interval
        self.watch = Watch(len(audit.model.graph))
        self._due = min(self.watch.due, max_events)
        self._lines = 0
        self._time = 0.0
        self._progress = 0, 0
        self._healing = False
        self.is_stopping = audit.model.tolerance > 0 and not audit.model.conditions.lasting_lies
        """Whether it stops when the actions are an equilibrium."""
        self._next_floor = 0
        self._ticked = 0
        graph = audit.model.graph
        self._flood = 200_000 + 50 * len(graph.senders) + 20_000 * graph.most_neighbours
        """More records than this between two ticks of the clock are a storm of messages."""

    def open(self, records: Iterable[Record]) -> None:
        for record in records:
            self.record(record)
            self.drain()

    def record(self, record: Record) -> None:
        """Records are taken in batches, which is quicker. Those after a stop are left out."""
        self._queue.append(record)
        if len(self._queue) >= _BATCH:
            self.drain()

    def drain(self) -> None:
        records, self._queue = self._queue, []
        if self.ending is not None:
            return
        audit, taken = self.audit, 0
        is_kept = not audit.model.summary_only or audit.state is None
        try:
            for record in records:
                taken += 1
                is_update = type(record) is Update
                record.n = audit.records + 1
                record.k = events = audit.events + is_update
                audit.feed(record)
                if is_update and (not events % self.interval or events >= self._due):
                    self.review()
                    if self.ending:
                        break
        except WrongRecordError as error:
            audit.reject(record.n, error)
            place = f"line {record.n} of the log is wrong, at event {audit.events + 1:,}"
            self.stop("check-failed", f"{place}: {error}")
        if audit.records > self._ticked + self._flood:
            self.stop("stalled", "messages lead to messages without end, with no time for a wake")
        if is_kept:
            self._write(records[:taken])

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
        """The clock's count of wakes, by which a run that makes no more updates still ends."""
        self.drain()
        audit, self._ticked = self.audit, self.audit.records
        healing = audit.time < audit.model.conditions.timeline_end
        patience = (_STALLED_UNDER_FAULTS if healing else _STALLED) + 100 * len(audit.model.graph)
        if audit.events > self._progress[0] or healing != self._healing:
            self._progress, self._healing = (audit.events, wakes), healing
        elif wakes - self._progress[1] >= patience:
            self.stop(
                "stalled",
                f"no reply got through in {patience:,} wakes. Lower links.loss, raise "
                "links.timeout, or shorten the faults"
                if audit.model.is_paper
                else f"no player moved in {patience:,} wakes",
            )

    def fail(self, detail: str) -> None:
        """A player's task has raised."""
        self.drain()
        self.stop("error", f"{detail.rstrip('.')} (at event {self.audit.events + 1:,})")

    def end_at(self, time: float, reason: str) -> None:
        self.drain()
        if self.ending is None:
            self._time = time
            self.stop(reason)

    def flush(self) -> None:
        self.drain()
        self._writer.flush()
        self._check_writer()

    def status(self) -> str:
        """One line on how far the run has come."""
        audit, text = self.audit, f"{self.audit.events:,} events"
        if audit.state is not None:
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
        audit, state = self.audit, self.audit.state
        assert state is not None
        if self._curve is not None and audit.events >= self._mark:
            self.before_moment()
            self._curve.note(audit)
            self._mark += self.interval * max(1, self._mark // self.interval // 3)
        settled = self.may_converge and audit.timeline.over
        is_tested = settled and self.is_stopping and not audit.events % self.interval
        if is_tested and state.gauge.converged(state.rows, audit.events):
            self.stop("converged")
        if audit.events >= self.watch.due:
            self._sample(state, settled)
        if audit.events >= self._max_events:
            early = audit.time < audit.model.conditions.timeline_end
            self.stop("max-events", "the timeline of faults had not ended" if early else "")

    def _sample(self, state: State, settled: bool) -> None:
        audit, model = self.audit, self.audit.model
        self.watch.look(audit, settled=settled)
        self._due = min(self.watch.due, self._max_events)
        if (
            model.game
            and model.game.is_open
            and has_escaped(state.gauge.actions(state.rows), *model.game.bounds)
        ):
            self.stop("diverged")
        # A tolerance of 0 asks for every event.
        if not (settled and model.tolerance):
            return
        if model.conditions.lasting_lies:
            if is_level(audit, self.watch.since(WINDOW), slack=0.02):
                self.stop("deceived")
        elif model.conditions.noise_level and self._is_at_floor():
            self.stop("converged" if is_converged(audit, "converged") else "noise-floor")
        elif model.has_no_hidden_state and self._is_frozen(state):
            self.stop("converged" if is_converged(audit, "converged") else "frozen")
        elif self._patience and self._patience.has_run_out(audit, self.watch):
            self.stop("converged" if is_converged(audit, "converged") else GIVEN_UP)

    def _is_at_floor(self) -> bool:
        """Never under a step that may shrink for ever, which averages the noise away."""
        audit, samples = self.audit, self.watch.since(WINDOW)
        shrinks = audit.model.step in ("harmonic", "custom")
        slack = 20 if wanders(audit.model) else 0.5
        if shrinks or audit.events < self._next_floor or not is_level(audit, samples, slack):
            return False
        self._next_floor = audit.events + audit.events // 2
        return floor_of(audit, samples) is not None

    def _is_frozen(self, state: State) -> bool:
        model = self.audit.model
        is_rounded = model.conditions.is_rounded
        stranded = bool(state.stranded) or (is_rounded and not model.conditions.phases)
        return self.watch.is_frozen(model.tolerances, stranded=stranded)

    def stop(self, reason: str, detail: str = "") -> None:
        """The first reason given stands."""
        if self._queue:
            self.drain()
        if self.ending is None:
            self.ending = reason, detail
            self._on_stop()

    def close(self, diagnose: Callable[[str, str], Json]) -> Json:
        """Write the stop record, and return the summary. `diagnose` gets the ending."""
        audit = self.audit
        reason, detail = self.ending or ("interrupted", "")
        audit.time = max(audit.time, self._time)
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
