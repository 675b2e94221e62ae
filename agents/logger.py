"""The logger sees only records. It stores them, checks them, and says when the run is over."""

from collections.abc import Callable, Iterable

from nashnet.analysis.audit import Audit
from nashnet.analysis.logfile import LogWriter, WrongRecordError
from nashnet.analysis.records import Json, Record, Stop, Update
from nashnet.analysis.summary import is_converged, summarise
from nashnet.games.errors import CostError


class Logger:
    def __init__(
        self, audit: Audit, writer: LogWriter, max_events: int, on_stop: Callable[[], None]
    ) -> None:
        self.audit = audit
        self.ending: tuple[str, str] | None = None
        """Why the run is over, once it is: a reason and its detail."""
        self._writer = writer
        self._max_events = max_events
        self._on_stop = on_stop
        # Looking at every estimate once per N events keeps the work per event at O(row).
        self._interval = max(50, len(audit.model.graph))
        self._lines = 0

    def open(self, records: Iterable[Record]) -> None:
        for record in records:
            self.record(record)

    def record(self, record: Record) -> None:
        if self.ending is not None:
            return
        audit = self.audit
        is_update = type(record) is Update
        record.n = self._lines = self._lines + 1
        record.k = events = audit.events + is_update
        try:
            self._writer.write(record)
            audit.feed(record)
        except WrongRecordError as error:
            audit.reject(record.n, error)
            self.stop("check-failed", f"line {record.n} of the log is wrong: {error}")
        except OSError as error:
            self.stop("error", f"the log cannot be written: {error.strerror}")
        else:
            if is_update and (events % self._interval == 0 or events >= self._max_events):
                self._review()

    def flush(self) -> None:
        try:
            self._writer.flush()
        except OSError as error:
            self.stop("error", f"the log cannot be written: {error.strerror}")

    def status(self) -> str:
        """One line on how far the run has come."""
        audit, text = self.audit, f"{self.audit.events:,} events"
        if audit.state is not None:
            error = audit.state.gauge.estimate_error(audit.state.rows)
            text += f", estimate error {error:.1e} (tolerance {audit.model.tolerance:g})"
        return text

    def _review(self) -> None:
        audit, state = self.audit, self.audit.state
        assert state is not None
        try:
            if audit.model.tolerance and state.gauge.converged(state.rows, audit.model.tolerance):
                self.stop("converged")
        except CostError as error:
            self.stop("error", str(error))
        if audit.events >= self._max_events:
            self.stop("max-events")

    def stop(self, reason: str, detail: str = "") -> None:
        """The first reason given stands."""
        if self.ending is None:
            self.ending = reason, detail
            self._on_stop()

    def close(self) -> Json:
        """Write the stop record, and return the summary."""
        audit = self.audit
        reason, detail = self.ending or ("interrupted", "")
        errors = audit.errors()
        converged = is_converged(audit, reason, *errors)
        stop = Stop(self._lines + 1, audit.events, audit.time, reason, detail, converged, *errors)
        audit.stop = stop
        try:
            self._writer.write(stop)
        finally:
            self._writer.close()
        return summarise(audit, *errors)
