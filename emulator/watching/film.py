"""What the page keeps of a run's replay: frames of the state, and the verdicts on the way.

A `Film` is shown each record, as any sampler is. It keeps a frame at every event for as long as
they fit in a fixed amount of memory, and then at every second one, every fourth, and so on.
"""

import bisect
import math
import threading
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from nashnet.analysis.checks import checks_so_far
from nashnet.analysis.log.records import Drop, Json, Record, Restart, Turn, Update, Woke
from nashnet.analysis.replay.audit import Audit, State
from nashnet.inspection.sampling import Sampler
from nashnet.network.graph import Array
from nashnet.network.messages import REQUEST
from nashnet.outcomes.wording import check_rows, terminal_checks

_BYTES = 60_000_000
"""About the most memory that the frames take."""

_FRAME_BYTES, _ARRAY_BYTES = 200, 120
"""What Python takes for a frame, and for an array, beside their contents."""

_FEWEST_FRAMES = 4
"""So many frames are kept, however large they are."""

_ROWS_PER_EVENT = 3
"""About how many rows an event replaces: its player's, and those of the receivers who mix it in."""

_MOST_POINTS = 400
"""The most points in a chart's line. It has from half as many to so many."""

_POINTS_PER_ROUND = 4
"""The most points in as many events as there are players."""

_VERDICT_GROWTH = 16
"""The checks are judged again when the run is longer by one part in so many."""

_MOST_ABSENCES = 1000
"""The most times that a player's going out of touch is noted."""

_RECORDS_PER_TURN = 64
"""The replay gives way to a waiting request after so many records."""


class Frame(NamedTuple):
    """Every player's row at one event. A row is never changed in place, so frames share them."""

    k: int
    t: float
    rows: tuple[Array, ...] | None
    """None if the estimates are not known."""
    actions: Array | None
    """The true actions, which are given only where there are no rows to read them from."""


class Point(NamedTuple):
    """One point of the charts."""

    k: int
    t: float
    actions: Array
    disagreement: float | None


class Absence(NamedTuple):
    """A stretch of time in which a player's process was out of touch."""

    player: str
    at: float
    until: float | None


class Film(Sampler):
    """The frames of one run. Whoever reads it holds `turn`, and the replay waits meanwhile."""

    def __init__(self, turn: threading.Lock) -> None:
        super().__init__(())
        self.audit: Audit | None = None
        """It is set once every player's first row is known."""
        self.frames: list[Frame] = []
        self.points: list[Point] = []
        self.verdicts: list[tuple[int, list[tuple[str, str, str]]]] = []
        """The table of checks as it stood at some events."""
        self.absences: list[Absence] = []
        self._turn = turn
        self._absent: dict[str, int] = {}
        """For each player who is out of touch, the place of that in `absences`."""
        self._frame_spacing = self._point_spacing = 1

    def see(self, record: Record, audit: Audit) -> None:
        if not audit.records % _RECORDS_PER_TURN:
            with self._turn:
                pass
        if (state := audit.state) is None:
            return
        if self._absent or type(record) is Drop:
            self._follow_absences(record)
        if type(record) is Update or self.audit is None:
            self._keep(audit, state)
            self.audit = audit

    def finish(self, audit: Audit) -> None:
        if (state := audit.state) is not None and self.frames[-1].k < audit.events:
            self.frames.append(_frame(audit, state))
        if state is not None and self.points[-1].k < audit.events:
            self.points.append(_point(audit, state))

    def _keep(self, audit: Audit, state: State) -> None:
        """Take whatever is due at this event. A list is replaced, and never thinned in place."""
        k = audit.events
        if not self.points:  # A point costs a look at every estimate.
            self._point_spacing = max(1, len(state.rows) // _POINTS_PER_ROUND)
        if not k % self._frame_spacing:
            self.frames.append(_frame(audit, state))
            if len(self.frames) > self._most_frames(state):
                self._frame_spacing *= 2
                self.frames = [each for each in self.frames if not each.k % self._frame_spacing]
        if not k % self._point_spacing:
            self.points.append(_point(audit, state))
            if len(self.points) > min(_MOST_POINTS, _BYTES // self.points[0].actions.nbytes + 2):
                self._point_spacing *= 2
                self.points = [each for each in self.points if not each.k % self._point_spacing]
        last = self.verdicts[-1][0] if self.verdicts else 0
        if k >= last + max(len(state.rows), last // _VERDICT_GROWTH):
            self.verdicts.append((k, verdict_rows({"checks": checks_so_far(audit)})))

    def _most_frames(self, state: State) -> int:
        players = len(state.rows)
        row = _ARRAY_BYTES + 8 * len(state.gauge.columns) // players
        changed = min(players, _ROWS_PER_EVENT * self._frame_spacing)
        return max(_FEWEST_FRAMES, _BYTES // (_FRAME_BYTES + 8 * players + changed * row))

    def _follow_absences(self, record: Record) -> None:
        """A process that is gone has no record of its own. The messages for it are dropped."""
        if type(record) is Drop and record.cause == "absent":
            name = record.sender if record.message == REQUEST else record.player
            if name not in self._absent and len(self.absences) < _MOST_ABSENCES:
                self._absent[name] = len(self.absences)
                self.absences.append(Absence(name, record.t, None))
        elif isinstance(record, Restart | Update | Woke | Turn) and record.player in self._absent:
            place = self._absent.pop(record.player)
            self.absences[place] = self.absences[place]._replace(until=record.t)

    def frame_at(self, k: int) -> Frame:
        """The latest frame that is not after this event."""
        frames = self.frames
        return frames[bisect.bisect_right(frames, k, key=attrgetter("k")) - 1]

    def actions_of(self, frame: Frame) -> Array:
        """The true actions in a frame, with any prices that the players keep."""
        assert self.audit is not None
        assert self.audit.state is not None
        if frame.rows is None:
            return np.array(frame.actions)
        return self.audit.state.gauge.actions(list(frame.rows))


def verdict_rows(summary: Json) -> list[tuple[str, str, str]]:
    """The checks that the terminal shows, each with its verdict and its explanation."""
    return check_rows(summary, terminal_checks(summary["checks"]))


def _frame(audit: Audit, state: State) -> Frame:
    if audit.model.knows_estimates:
        return Frame(audit.events, audit.time, tuple(state.rows), None)
    return Frame(audit.events, audit.time, None, state.gauge.actions(state.rows))


def _point(audit: Audit, state: State) -> Point:
    """The disagreement is the one that the run's lemma is about, and so may be weighted."""
    weighting = state.contraction and state.contraction.weighting
    disagreement = math.nan
    if audit.model.knows_estimates:
        with np.errstate(all="ignore"):
            weights = weighting.by_entry if weighting else None
            disagreement = state.gauge.disagreement(state.rows, weights)
    known = disagreement if math.isfinite(disagreement) else None
    return Point(audit.events, audit.time, state.gauge.actions(state.rows), known)
