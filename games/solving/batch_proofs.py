"""Prove that many players' local minima are best responses, or find the better wells.

This does for a batch of players, in arrays, what `gap` does for one. `best_response` uses it in a
large formula game. A *well* is the basin of one local minimum of a player's own cost.

Each entry of each action is followed from its local minimum to both of its bounds, one interval at
a time and all entries at once. An interval is passed when interval arithmetic shows that the cost
on it is no lower than at that minimum. The next one is then longer, and after a failure it is
shorter. So the intervals cover the whole range, and no well is too narrow to stop the scan.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nashnet.games.actions import Array, Indices, Mask, scale_of
from nashnet.games.batches import Batch
from nashnet.games.proving import array_intervals as en
from nashnet.games.proving.array_intervals import Spans
from nashnet.games.proving.batch_program import BatchProgram, Enclosed
from nashnet.games.solving.joint_game import JointGame

_MOST_INTERVALS = 400
"""The most intervals on each side of a minimum. A smooth cost takes 10 to 50, and each halving of a
well's width about 4 more."""

_FIRST_LENGTH = 2.0**-26
"""The length of the first interval, as a share of the action's scale. It is the square root of EPS,
within which a smooth cost rises by no more than its rounding."""

_RESOLUTION = 1e-13
"""How exact a local minimum is, and the shortest interval, as a share of the action's scale."""

_TIGHT = 1e-3
"""Another well counts as no better if it adds less than this share to the gain, as in `gap`."""

_ROUNDING_WIDTHS = 4
"""Nor does it count if it is lower by less than this many widths of the cost's enclosure at the
local minimum, since rounding alone could then make it look lower."""

_LEAST_SLACK = 1e-280
"""Nothing is proved where the slack is below this. Doubles are then about to underflow, and cannot
tell a slope from a flat."""

_PARTS = 4
"""The gain is bounded by the slopes on this many parts of the move, which for a quadratic cost is
right to within a quarter."""

_FIRST_GROWTH = 4.0
"""The factor by which lengths grow starts at this, and doubles with each interval that is passed.
It starts high because the first interval is so much shorter than the range."""


class Scanned(NamedTuple):
    """What `scan` found for the players of one batch, in the batch's order."""

    gains: Array
    """What each gains by moving to its local minimum, rounded down."""
    bounds: Array
    """A proved bound on what each gains by any action. NaN where none was proved."""
    better: dict[int, Array]
    """For some players, an action that is better than the local minimum."""


def scan(joint: JointGame, batch: Batch, point: Array, minima: Array) -> Scanned:
    """Bound the gain of each player of a batch at a point, given their local minima.

    `minima` is laid out as a point is. None of the players may have a budget, or a cost that can
    jump. A bound is proved only if the cost is a sum of terms in one slot each.
    """
    inputs, entries = joint.inputs(point), joint.game.columns(batch.players)
    program = BatchProgram(batch.tape, inputs, len(inputs.low) + entries, batch.costs)
    owners = np.repeat(np.arange(len(batch.players)), joint.game.sizes[batch.players])
    walk = _Walk(joint, program, entries, point[entries], minima[entries])
    walk.to(joint.lower[entries])
    walk.to(joint.upper[entries])

    count = len(batch.players)
    most = en.subtract(walk.gain, en.exactly(walk.floor)).high
    gains, bounds = np.maximum(en.totals(Spans(walk.gain.low, most), owners, count), 0)
    is_proved = program.is_separable & (np.bincount(owners, ~walk.is_proved, count) == 0)
    found = minima.copy()
    found[entries] = walk.better
    finders = batch.players[np.unique(owners[walk.better != minima[entries]])].tolist()
    return Scanned(
        gains,
        np.where(is_proved & np.isfinite(bounds), bounds, np.nan),
        {player: found[joint.slices[player]] for player in finders},
    )


class _Walk:
    """The scan of every entry, from its local minimum `best` outwards. `now` is its present value.

    Every array here has one number for each variable of the program.
    """

    def __init__(
        self, joint: JointGame, program: BatchProgram, entries: Indices, now: Array, best: Array
    ) -> None:
        self._meter, self._program, self._best = joint.meter, program, best
        self._bounds = joint.lower[entries], joint.upper[entries]
        here, start = self._at(best), self._at(now)
        self._least = here.value
        self.gain = self._gain(now, en.subtract(start.value, here.value))
        """The cost now, less the cost at the local minimum."""
        self._slack = (
            _TIGHT * np.maximum(self.gain.low, 0)
            + _ROUNDING_WIDTHS * (here.value.high - here.value.low)
            + self._unresolved()
        )
        """How far below the local minimum the cost may be on an interval that is passed."""
        self._is_sound = here.is_regular & start.is_regular & np.isfinite(self._slack)
        self.is_proved = self._is_sound & (self._slack > _LEAST_SLACK)
        """Whether every interval so far was passed."""
        self.floor = np.zeros(len(best))
        """On those intervals, the cost less that at the local minimum is at least this."""
        self.better = best.copy()
        """A value at which the cost is proved lower by more than that, or else the minimum."""

    def _at(self, actions: Array) -> Enclosed:
        self._meter.reading += self._program.effort
        return self._program.over(en.exactly(actions), slopes=False)

    def _between(self, start: Array, end: Array) -> tuple[Spans, Spans]:
        """The cost on a segment, and its slope there times the segment."""
        self._meter.reading += 2 * self._program.effort
        found = self._program.over(en.hull(en.exactly(start), en.exactly(end)))
        slope = en.choose(found.is_regular, found.slope, en.EVERYTHING)
        return found.value, en.multiply(slope, en.subtract(en.exactly(end), en.exactly(start)))

    def _gain(self, now: Array, by_values: Spans) -> Spans:
        """Narrow the bounds on the gain that the values give, by adding up slopes along the move.

        Over a short move the values differ by little more than rounding, but slopes can tell.
        """
        points = np.linspace(self._best, now, _PARTS + 1)
        by_slopes = en.exactly(np.zeros(len(now)))
        for start, end in pairwise(points):
            by_slopes = en.add(by_slopes, self._between(start, end)[1])
        return Spans(
            np.maximum(by_values.low, by_slopes.low), np.minimum(by_values.high, by_slopes.high)
        )

    def _unresolved(self) -> Array:
        """What the cost may change by between the local minimum and the floats near it."""
        reach = _RESOLUTION * scale_of(self._best, *self._bounds)
        ends = (np.clip(self._best + side, *self._bounds) for side in (-reach, reach))
        change = en.magnitude(self._between(*ends)[1]).high
        return np.where(np.isfinite(change), change, 0)

    def to(self, end: Array) -> None:
        """Cover the stretch from the local minimum to one bound."""
        position, count = self._best, len(end)
        stretch = en.hull(en.exactly(position), en.exactly(end))
        length = _FIRST_LENGTH * scale_of(position, *self._bounds)
        factor = np.full(count, _FIRST_GROWTH)  # by which the length last changed
        rise = np.zeros(count)  # a lower bound on the cost at the position, less the least
        for _ in range(_MOST_INTERVALS):
            is_active = self._is_sound & (position != end) & (self.better == self._best)
            if not is_active.any():
                break
            ahead = np.clip(position + np.sign(end - position) * length, *stretch)
            lowest, rise_ahead = self._try(position, ahead, rise, is_active)
            is_passed = is_active & (lowest >= -self._slack)
            self.floor = np.where(is_passed, np.minimum(self.floor, lowest), self.floor)
            # What cannot be passed, such as a pole, is stepped over: a well may lie beyond it.
            shortest = _RESOLUTION * scale_of(position, *self._bounds)
            is_skipped = is_active & ~is_passed & (length <= shortest)
            self.is_proved &= ~is_skipped
            moves = is_passed | is_skipped
            factor = np.where(moves, np.maximum(2 * factor, 2), np.minimum(factor / 2, 0.5))
            length = np.maximum(np.abs(ahead - position) * factor, shortest)
            position, rise = np.where(moves, (ahead, rise_ahead), (position, rise))
        self.is_proved &= (position == end) & (self.better == self._best)

    def _try(self, start: Array, end: Array, rise: Array, is_active: Mask) -> tuple[Array, Array]:
        """Lower bounds on the cost less the least: over a segment, and at its end.

        `rise` is such a bound at its start. An end that is better than the least is kept.
        """
        value, change = self._between(start, end)
        there = self._at(end)
        lead = en.choose(there.is_regular, en.subtract(there.value, self._least), en.EVERYTHING)
        self.better = np.where(is_active & (lead.high < -self._slack), end, self.better)
        partway, before = en.hull(change, en.exactly(0.0)), en.exactly(rise)
        bounds = (
            en.subtract(value, self._least),
            en.add(before, partway),
            en.subtract(lead, partway),
        )
        lowest = np.maximum.reduce([each.low for each in bounds])
        return lowest, np.maximum(lead.low, en.add(before, change).low)
