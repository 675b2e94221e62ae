"""Take the rebuilt state at chosen events, as a log is read."""

from collections.abc import Iterable

import numpy as np

from nashnet.analysis.log.records import Record
from nashnet.analysis.moments import moment
from nashnet.analysis.replay.audit import Audit, State
from nashnet.network.graph import Array


class Sampler:
    """Give `see` each record after the audit has had it. The first and last states are kept too."""

    def __init__(self, events: Iterable[int], *, estimates: bool = False) -> None:
        self.k: list[int] = []
        self.t: list[float] = []
        self.spent: list[tuple[int, float, int, int]] = []
        self.actions: list[Array] = []
        self.disagreement: list[float] = []
        self.estimate_error: list[float] = []
        self.estimates: list[Array] = []
        self._keep_estimates = estimates
        self._events = iter(events)
        self._due: float = 0

    def see(self, record: Record, audit: Audit) -> None:
        if audit.events >= self._due and audit.state is not None:
            self.take(audit, audit.state)
            while self._due <= audit.events:
                self._due = next(self._events, np.inf)

    def finish(self, audit: Audit) -> None:
        if audit.state is not None and self.k[-1] != audit.events:
            self.take(audit, audit.state)

    def take(self, audit: Audit, state: State) -> None:
        self.k.append(audit.events)
        self.t.append(audit.time)
        (spent, actions), known = moment(audit), audit.model.knows_estimates
        self.spent.append(spent)
        self.actions.append(actions)
        self.disagreement.append(state.gauge.disagreement(state.rows) if known else np.nan)
        self.estimate_error.append(state.gauge.estimate_error(state.rows) if known else np.nan)
        if self._keep_estimates:
            table = state.holdings.table(state.rows)
            self.estimates.append(table * np.nan if audit.model.is_blind else table)
