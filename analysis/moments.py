"""Snapshots of a run, each with what has been spent so far, by which algorithms are compared.

A sweep takes them while a run goes on, and a report takes them from a stored log. Either then draws
the distance from the equilibrium against the events, the time or the traffic.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nashnet.algorithms.outlet import BITS_PER_NUMBER
from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.series import Series, Spent, spent_by
from nashnet.network.graph import Array

MEASURES = "events", "time", "messages", "numbers", "bits"
"""The ways to count what a run has spent. `numbers` are those that its messages carried, and `bits`
are their sizes: as declared, or else 64 for each number."""


class Moment(NamedTuple):
    """The true actions at one point of a run, and what it took to get there."""

    spent: Spent
    actions: Array


def moment(audit: Audit) -> Moment:
    assert audit.state is not None
    return Moment(spent_by(audit), audit.state.gauge.actions(audit.state.rows))


@dataclass
class Curve:
    """Moments of a run that keeps no log, and the audit that they were taken from."""

    moments: list[Moment] = field(default_factory=list)
    audit: Audit | None = None
    series: Series | None = None
    """Evenly spaced samples of the same run, if they are wanted too."""

    def note(self, audit: Audit) -> None:
        """Add the present moment, unless there has been no event since the last."""
        self.audit = audit
        if audit.state and (not self.moments or self.moments[-1].spent[0] < audit.events):
            self.moments.append(moment(audit))


def course_of(stored: Sequence[Sequence[float]]) -> Array:
    """Rows of MEASURES and then the distance, from a course as a sweep's journal has it.

    There the bits come after the distance. Releases 0.1 and 0.2 stored none, but no size could be
    declared then, so the numbers give them.
    """
    course, place = np.array(stored), MEASURES.index("bits")
    has_bits = course.shape[1] > len(MEASURES)
    bits = course[:, -1] if has_bits else BITS_PER_NUMBER * course[:, MEASURES.index("numbers")]
    return np.column_stack([course[:, :place], bits, course[:, place]])


def nearest_equilibrium(actions: Array, equilibria: Sequence[Array]) -> Array:
    """The equilibrium that is nearest to some actions, in the largest component."""
    return min(equilibria, key=lambda point: float(np.abs(point - actions).max()))


def distances(actions: Sequence[Array], equilibria: Sequence[Array]) -> Array:
    """The distance of each point from the nearest equilibrium, in the largest component."""
    return np.array([min(np.abs(each - e).max() for e in equilibria) for each in actions])
