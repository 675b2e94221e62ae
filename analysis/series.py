"""Evenly spaced samples of a run that keeps no log, from which a sweep's curves are made.

The logger takes a sample at event 0, after every so many events, and at the end. A run's length is
not known beforehand. So when there are too many samples, every second one is dropped and the
spacing is doubled. The samples of a shorter run then lie on those of a longer one, or between them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from nashnet.analysis.replay.audit import Audit
from nashnet.network.graph import Array

USUAL_SAMPLES = 80
"""The most samples of a run, after its first, if no spacing is asked for. Each costs a best
response of every player, and half as many still make a smooth line."""

MOST_SAMPLES = 10_000
"""The most, whatever spacing is asked for."""

_MOST_NUMBERS = 20_000_000
"""The most components of actions that are kept, over all the samples of a run."""

Spent = tuple[int, float, int, int, int]
"""The events, the time, the messages, the numbers in them and their bits, that a run has spent."""


def spent_by(audit: Audit) -> Spent:
    """What a run has spent so far."""
    messages = audit.messages()
    return audit.events, audit.time, messages["sent"], messages["numbers"], messages["bits"]


class MetricError(Exception):
    """A user's metric has failed. The message says which, and how."""


class Sample(NamedTuple):
    """A run at one event."""

    spent: Spent
    actions: Array
    """The true actions, with any prices that the players keep."""
    disagreement: float
    """NaN if the players hold no estimates."""
    metrics: list[float]


class Series:
    """The samples of one run. `due` is the event at which the next is to be taken."""

    def __init__(self, every: int | None, measure: Callable[[Audit], list[float]]) -> None:
        """With no `every`, the spacing starts at one event for each player.

        `measure` gives the user's own quantities, or raises a MetricError.
        """
        self.every = every
        """The present spacing, once the first sample has been taken."""
        self.is_asked_for = every is not None
        self.samples: list[Sample] = []
        self.due = 0
        self._most = USUAL_SAMPLES if every is None else MOST_SAMPLES
        self._measure = measure

    def take(self, audit: Audit) -> None:
        """Take the sample that is due."""
        self._add(audit)
        every, width = self.every or len(audit.model.graph), len(self.samples[0].actions)
        if len(self.samples) > 1 + min(self._most, max(USUAL_SAMPLES, _MOST_NUMBERS // width)):
            every *= 2
            self.samples = [each for each in self.samples if not each.spent[0] % every]
        self.every, self.due = every, (audit.events // every + 1) * every

    def _add(self, audit: Audit) -> None:
        """Add a sample of this moment, in place of any earlier one of this event."""
        state = audit.state
        assert state is not None
        known = audit.model.knows_estimates
        sample = Sample(
            spent_by(audit),
            state.gauge.actions(state.rows),
            state.gauge.disagreement(state.rows) if known else math.nan,
            self._measure(audit),
        )
        if len(self.samples) > 1 and self.samples[-1].spent[0] == audit.events:
            self.samples.pop()
        self.samples.append(sample)

    def finish(self, audit: Audit) -> None:
        """Take the last sample, so that a curve ends at the totals of the run's summary."""
        if self.samples and self.samples[-1].spent != spent_by(audit) and audit.events:
            self._add(audit)
