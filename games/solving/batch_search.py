"""Descents, samples and differences for all the players of a large game at once.

This does in arrays what `local_minimum.py`, `search.py` and `differences.py` do for one player, in
a game of scalar actions that has `VectorisedCosts`. It handles only the plain case. A player who
meets a number that is not finite, or a second valley, is marked, and the caller takes it alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nashnet import thresholds
from nashnet.games.actions import Array, Mask, open_entries
from nashnet.games.curvature import scalar_curvatures
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.local_minimum import BRACKET_GROWTH, FIRST_LOOK, LONG_MOVE, RESTARTS
from nashnet.games.solving.search import scale_offsets

_HALVINGS = 58
"""So many bisections take a bracket from x/8 to x down to neighbouring floats."""

_SHORTER_SPACINGS = 1e-4, 1e-5
"""Two more spacings for a curvature, as shares of the usual one. They see a well that is 10⁻⁷ of
its action wide, and still keep six digits of a slope's change."""

_AGREEMENT = 10
"""The curvatures at those spacings agree if they differ by less than one part in so many."""

_RIDGE = 1e-9
"""A descent that raises the cost by more than this share of it may have passed over a ridge."""

_LARGEST_GAIN = 1e308
"""A gain that overflows is given as this, which is still a finite float."""

_SAMPLES_PER_OFFSET = 8
"""Half of the samples are offsets, on four sides: of each bound inwards, and of the minimum."""

_VALUE_ROUNDING = 1e-14
"""A sample that goes the wrong way by less than this share of the cost shows no second valley."""


_RISES_EFFORT = 20
"""A Jacobian by `VectorisedCosts.rises` takes about as long as all the slopes, this many times."""


class Downhill(NamedTuple):
    """The result of every player's descent, with the others' actions fixed."""

    actions: Array
    """The local minimum that is downhill from each player's action."""
    gains: Array
    """How much lower each player's cost is there."""
    is_sure: Mask
    """Whose descent went well. The action and the gain of any other player mean nothing."""


class BatchSearch:
    """Every player's own problem at one point.

    The methods take an action for each player, and each player deviates to its action alone: it
    still sees the others as they are in the point.
    """

    def __init__(self, joint: JointGame, point: Array) -> None:
        assert joint.vectorised is not None
        self._joint, self._vectorised, self._point = joint, joint.vectorised, point
        self._state = point[self._vectorised.rows.columns]

    def _at(self, function: Callable[[Array], Array], actions: Array) -> Array:
        self._state[self._vectorised.rows.own] = actions
        return self._joint.evaluate_vectorised(function, self._state)

    def slopes(self, actions: Array) -> Array:
        """Each player's slope at its action, or NaN where that is not finite."""
        return self._at(self._vectorised.slopes, actions)

    def values(self, actions: Array) -> Array:
        """Each player's cost at its action, or NaN where that is not finite."""
        return self._at(self._vectorised.values, actions)

    def curvatures(self, slopes: Array, reach: float) -> Array:
        """Each player's own curvature, given its slope. See `curvature.hessian_of` for `reach`."""
        lower, upper = self._joint.lower, self._joint.upper
        return scalar_curvatures(self.slopes, lower, upper, self._point, slopes, reach=reach)

    def rates(self, slopes: Array, sides: tuple[Array, Array]) -> tuple[Array, int]:
        """The change of each slope with the first entries of its row, and how many those are.

        These are the Jacobian's entries, laid out as the rows are. `sides` are the points below and
        above to take differences between. Where a side has no slope, the point stands in for it.
        """
        rows, state = self._vectorised.rows, self._point[self._vectorised.rows.columns]
        if (rises := self._vectorised.rises) is None:
            most = thresholds.BATCH_ROW_LENGTH
            found = self._rates_by_rank(state, slopes, sides, most)
        else:
            most, (low, high) = int(rows.lengths.max()), (side[rows.columns] for side in sides)
            found = np.where(high > low, (rises(state, high) - rises(state, low)) / (high - low), 0)
            self._joint.meter.reading += _RISES_EFFORT * self._joint.vectorised_effort
        found[rows.own] = self._in_narrow_wells(found[rows.own], sides)
        return found, most

    def _rates_by_rank(
        self, state: Array, slopes: Array, sides: tuple[Array, Array], most: int
    ) -> Array:
        """Move the first entry of every row at once, then the second, and so on up to `most`."""
        rows, found = self._vectorised.rows, np.zeros(len(state))
        for rank in range(min(most, rows.lengths.max())):
            players = np.flatnonzero(rows.lengths > rank)
            entries, ends = rows.starts[players] + rank, []
            now = state[entries]
            for side in sides:
                state[entries] = there = side[rows.columns[entries]]
                slope = self._vectorised.slopes(state)[players]
                ends.append(np.where(np.isfinite(slope), (there, slope), (now, slopes[players])))
            state[entries] = now
            run, rise = ends[1] - ends[0]
            found[entries] = np.where(run > 0, rise / run, 0)
            self._joint.meter.reading += 2 * self._joint.vectorised_effort
        return found

    def _in_narrow_wells(self, curvatures: Array, sides: tuple[Array, Array]) -> Array:
        """The own curvatures, corrected for players in a well that is narrower than the spacing.

        A difference across such a well misses its curvature. Two far shorter differences then agree
        on a larger one. On a kink they do not agree.
        """
        point, shorter = self._point, []
        for share in _SHORTER_SPACINGS:
            low, high = (point + share * (side - point) for side in sides)
            shorter.append((self.slopes(high) - self.slopes(low)) / (high - low))
        is_narrow = np.abs(shorter[0] - shorter[1]) < shorter[1] / _AGREEMENT
        return np.where(is_narrow & (shorter[1] > 2 * np.abs(curvatures)), shorter[1], curvatures)

    def downhill(self, halvings: int = _HALVINGS) -> Downhill:
        """Descend from the point. With fewer `halvings`, the minima are found only roughly."""
        joint, start = self._joint, self._point
        action, is_sure = start, np.ones(len(start), bool)
        is_moving = is_sure.copy()
        for _ in range(RESTARTS):
            slope = self.slopes(action)
            end = np.where(slope > 0, joint.lower, joint.upper)
            is_sure &= ~np.isnan(slope)
            is_moving &= is_sure & (slope * np.sign(end - action) < 0)
            if not is_moving.any():
                break
            before, end = action, np.where(is_moving, end, action)
            action = self._towards(before, end, is_sure, halvings)
            is_moving &= np.abs(action - before) > LONG_MOVE * np.abs(action)
        now, there = self.values(start), self.values(action)
        is_sure &= there <= now + _RIDGE * np.abs(now)
        return Downhill(action, np.clip(now - there, 0, _LARGEST_GAIN), is_sure)

    def _towards(self, start: Array, end: Array, is_sure: Mask, halvings: int) -> Array:
        """The first minimum on each segment. It clears `is_sure` where a slope is undefined."""
        way = end - start

        def point(share: Array) -> Array:
            return np.where(share == 1, end, start + share * way)

        def is_falling(share: Array) -> Mask:
            rise = np.sign(way) * self.slopes(point(share))
            is_sure[np.isnan(rise)] = False
            return rise < 0

        low, high = 0 * start, np.minimum(1, FIRST_LOOK * self._joint.scale(start) / np.abs(way))
        while True:
            falls = is_falling(high)
            goes_on = falls & (high < 1)
            if not goes_on.any():
                break
            low, high = np.where(goes_on, (high, np.minimum(BRACKET_GROWTH * high, 1)), (low, high))
        low = np.where(falls, high, low)
        for _ in range(halvings):
            if (point(low) == point(high)).all():
                break
            middle = (low + high) / 2
            low, high = np.where(is_falling(middle), (middle, high), (low, middle))
        return point(high)

    def has_one_valley(self, best: Array, samples: int) -> Mask:
        """For each player, whether its cost falls to `best` and then rises.

        It is sampled at points like those of `search`. A player with an open side never passes.
        """
        lower, upper = self._joint.lower, self._joint.upper
        width = np.where(upper > lower, upper - lower, 1)
        offsets = scale_offsets(width, samples // _SAMPLES_PER_OFFSET)
        zero = np.clip(0, lower, upper)
        parts = [np.linspace(lower, upper, samples // 2 | 1), lower + offsets, upper - offsets]
        for anchor in (best, zero) if ((lower < zero) & (zero < upper)).any() else (best,):
            parts += [anchor, anchor - offsets, anchor + offsets]
        points = np.sort(np.clip(np.vstack(parts), lower, upper), axis=0)
        is_plain, last = ~open_entries(lower, upper), self.values(points[0])
        for point in points[1:]:
            value = self.values(point)
            rise = np.where(point > best, value - last, last - value)
            is_plain &= rise >= -_VALUE_ROUNDING * np.abs(value)
            last = value
        return is_plain
