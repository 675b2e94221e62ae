"""The state at a few moments of a run's later part, from which its course can be told."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from nashnet.analysis.audit import Audit
from nashnet.games.actions import EPS
from nashnet.network.graph import Array

_SPACING = 24
"""Each sample comes when the run is longer by one part in this many."""
# Updates by each player that show a state to be still for good, and to jitter for good.
STILL, _JITTER = 200, 3000


class Sample(NamedTuple):
    events: int
    actions: Array
    worst_error: float
    mean_error: float
    """Of the estimates: the root of the mean square."""
    updates: Array
    """By player."""
    time: float


class Watch:
    def __init__(self, players: int) -> None:
        self._players = players
        self._samples: deque[Sample] = deque(maxlen=2 * _SPACING)
        self.due = players

    def look(self, audit: Audit, *, settled: bool) -> None:
        """Only a run that is `settled`, with no fault to come, shows its course."""
        self.due = audit.events + max(self._players, audit.events // _SPACING)
        if settled and (state := audit.state) is not None:
            errors = state.gauge.errors(state.rows)
            worst = float(np.abs(errors).max())
            mean = worst and worst * float(np.sqrt(np.square(errors / worst).mean()))
            actions, updates = state.gauge.actions(state.rows), np.array(state.replay.versions)
            self._samples.append(Sample(audit.events, actions, worst, mean, updates, audit.time))

    def since(self, share: float) -> list[Sample]:
        """The samples from that share of the run on."""
        return [s for s in self._samples if s.events >= share * self._samples[-1].events]

    def is_frozen(self, tolerance: Any, *, stranded: bool) -> bool:
        """Whether nothing has moved in the later half of the run, beyond rounding or a millionth
        of the tolerance. If some estimates are `stranded`, those may be wrong for good."""
        samples = self.since(0.5)
        updates = (samples[-1].updates - samples[0].updates).min()
        if len(samples) < 6 or updates < STILL:
            return False
        size = np.abs(samples[-1].actions)
        grain = 16 * EPS * size if updates >= _JITTER else 0 * size
        still = np.maximum(grain, 1e-6 * tolerance)
        if (np.abs(samples[-1].actions - samples[0].actions) > still).any():
            return False
        actions, errors = np.array([s.actions for s in samples]), [s.worst_error for s in samples]
        early, late = (np.ptp(half, axis=0) for half in np.array_split(actions, 2))
        escaping = late > np.maximum(2 * early, grain)  # as from a summit, however slowly
        lag = np.ptp(errors) if stranded else max(errors)
        still_all = (np.ptp(actions, axis=0) <= still).all() and not escaping.any()
        return bool(still_all and lag <= max(still.max(), 4 * EPS * size.max()))
