"""Take samples of a run's rebuilt state, as its log is replayed.

`History` makes its arrays of them, and the report's `Trace` builds on them.
"""

from collections.abc import Iterable

import numpy as np

from nashnet.analysis.log.records import Record, Recorded
from nashnet.analysis.moments import moment
from nashnet.analysis.replay.audit import Audit, State
from nashnet.analysis.series import Spent
from nashnet.network.graph import Array


class Sampler:
    """Samples of the state at the start, at the given `events` in rising order, and at the end.

    Each list has an item for each sample. `k` is the event and `t` the time, and `spent` has the
    events, time, messages, numbers and bits so far. `lines` has how many records had been read. The
    table of all `estimates` is kept only on request.
    """

    def __init__(self, events: Iterable[int], *, estimates: bool = False) -> None:
        self.k: list[int] = []
        self.t: list[float] = []
        self.spent: list[Spent] = []
        self.lines: list[int] = []
        self.actions: list[Array] = []
        self.disagreement: list[float] = []
        self.estimate_error: list[float] = []
        self.estimates: list[Array] = []
        self.lengths: dict[str, int | None] = {}
        """For each recorded name: the length of its longest array, or None if it has only
        numbers."""
        self._last_recorded = 0
        self._keep_estimates = estimates
        self._events = iter(events)
        self._due: float = 0

    def see(self, record: Record, audit: Audit) -> None:
        """Take a sample if one is due. It is called after the audit has had each record."""
        if type(record) is Recorded:
            self._last_recorded = audit.records
            for name, value in record.values.items():
                longest = self.lengths.setdefault(name, None)
                if isinstance(value, list):
                    self.lengths[name] = max(longest or 1, len(value))
        if audit.events >= self._due and audit.state is not None:
            self.take(audit, audit.state)
            while self._due <= audit.events:
                self._due = next(self._events, np.inf)

    def finish(self, audit: Audit) -> None:
        """Take the last state, unless it has been taken.

        If anything was recorded after the sample of the last event, that sample moves to the end.
        """
        if audit.state is None:
            return
        if self.k[-1] == audit.events > 0 and self._last_recorded > self.lines[-1]:
            measured = self.actions, self.disagreement, self.estimate_error, self.estimates
            for series in (self.k, self.t, self.spent, self.lines, *measured):
                del series[-1:]
        if self.k[-1] != audit.events:
            self.take(audit, audit.state)

    def take(self, audit: Audit, state: State) -> None:
        """Take a sample of the present state."""
        self.k.append(audit.events)
        self.t.append(audit.time)
        self.lines.append(audit.records)
        spent, actions = moment(audit)
        known = audit.model.knows_estimates
        self.spent.append(spent)
        self.actions.append(actions)
        self.disagreement.append(state.gauge.disagreement(state.rows) if known else np.nan)
        self.estimate_error.append(state.gauge.estimate_error(state.rows) if known else np.nan)
        if self._keep_estimates:
            table = state.holdings.table(state.rows)
            self.estimates.append(table * np.nan if audit.model.is_blind else table)
