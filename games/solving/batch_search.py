"""What `descent`, `search` and `fields` do for one player, for a whole crowd in each step.

Whoever meets a number that is not finite, or a second valley, is left to those.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nashnet.games.actions import Array, Mask, open_entries
from nashnet.games.solving.joint_game import JointGame

_HALVINGS = 58
"""Enough to take a bracket from x/8 to x down to neighbouring floats."""

_SHORTER_SPACINGS = 1e-4, 1e-5
"""As shares of the usual spacing. They see a well that is 10⁻⁷ of its action wide, and still keep
six digits of a slope's change."""


class Downhill(NamedTuple):
    actions: Array
    """The local minimum that is downhill from each player's action."""
    gains: Array
    is_sure: Mask
    """Elsewhere, the other two say nothing."""


class BatchSearch:
    """Each player's own problem at one point."""

    def __init__(self, joint: JointGame, point: Array) -> None:
        assert joint.vectorised is not None
        self._joint, self._vectorised, self._point = joint, joint.vectorised, point
        self._state = point[self._vectorised.rows.columns]

    def _at(self, function: Callable[[Array], Array], actions: Array) -> Array:
        """NaN where it is not finite."""
        self._state[self._vectorised.rows.own] = actions
        self._joint.meter.reading += self._joint.vectorised_effort
        found = function(self._state)
        return np.where(np.isfinite(found), found, np.nan)

    def slopes(self, actions: Array) -> Array:
        return self._at(self._vectorised.slopes, actions)

    def values(self, actions: Array) -> Array:
        return self._at(self._vectorised.values, actions)

    def curvatures(self, slopes: Array, reach: float) -> Array:
        """As `hessian_of` takes them."""
        lower, point = self._joint.lower, self._point
        width = self._joint.upper - lower
        nudge = np.maximum(1e-5 * np.abs(point), 1e-7 * np.minimum(width, reach))
        probe = point + np.minimum(nudge, width / 4) * np.where(point - lower < width / 2, 1, -1)
        found = (self.slopes(probe) - slopes) / (probe - point)
        return np.where(np.isfinite(found), found, 0)

    def rates(self, slopes: Array, sides: tuple[Array, Array], most: int) -> Array:
        """The change of each slope with each of the first `most` entries of its row."""
        rows, state = self._vectorised.rows, self._point[self._vectorised.rows.columns]
        found = np.zeros(len(state))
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
        found[rows.own] = self._in_narrow_wells(found[rows.own], sides)
        return found

    def _in_narrow_wells(self, curvatures: Array, sides: tuple[Array, Array]) -> Array:
        """A difference across a well that is narrower than its spacing misses the well's curvature.

        Two far shorter differences then agree on a larger one. On a kink they do not agree.
        """
        point, shorter = self._point, []
        for share in _SHORTER_SPACINGS:
            low, high = (point + share * (side - point) for side in sides)
            shorter.append((self.slopes(high) - self.slopes(low)) / (high - low))
        is_narrow = np.abs(shorter[0] - shorter[1]) < shorter[1] / 10
        return np.where(is_narrow & (shorter[1] > 2 * np.abs(curvatures)), shorter[1], curvatures)

    def downhill(self, halvings: int = _HALVINGS) -> Downhill:
        joint, start = self._joint, self._point
        action, is_sure = start, np.ones(len(start), bool)
        is_moving = is_sure.copy()
        for _ in range(20):
            slope = self.slopes(action)
            end = np.where(slope > 0, joint.lower, joint.upper)
            is_sure &= ~np.isnan(slope)
            is_moving &= is_sure & (slope * np.sign(end - action) < 0)
            if not is_moving.any():
                break
            before, end = action, np.where(is_moving, end, action)
            action = self._towards(before, end, is_sure, halvings)
            # A long move is only as exact as its start.
            is_moving &= np.abs(action - before) > 4 * np.abs(action)
        now, there = self.values(start), self.values(action)
        is_sure &= there <= now + 1e-9 * np.abs(now)  # else it may have passed over a ridge
        return Downhill(action, np.clip(now - there, 0, 1e308), is_sure)

    def _towards(self, start: Array, end: Array, is_sure: Mask, halvings: int) -> Array:
        """The first minimum on each segment. It clears `is_sure` where a slope is undefined."""
        way = end - start

        def point(share: Array) -> Array:
            return np.where(share == 1, end, start + share * way)

        def is_falling(share: Array) -> Mask:
            rise = np.sign(way) * self.slopes(point(share))
            is_sure[np.isnan(rise)] = False
            return rise < 0

        low, high = 0 * start, np.minimum(1, 2.0**-30 * self._joint.scale(start) / np.abs(way))
        while (goes_on := (falls := is_falling(high)) & (high < 1)).any():
            low, high = np.where(goes_on, (high, np.minimum(8 * high, 1)), (low, high))
        low = np.where(falls, high, low)
        for _ in range(halvings):
            if (point(low) == point(high)).all():
                break
            middle = (low + high) / 2
            low, high = np.where(is_falling(middle), (middle, high), (low, middle))
        return point(high)

    def has_one_valley(self, best: Array, samples: int) -> Mask:
        """Whether the cost falls to `best` and then rises, at points like those of `search`."""
        lower, upper = self._joint.lower, self._joint.upper
        width = np.where(upper > lower, upper - lower, 1)
        usual = np.geomspace(1e-10 * np.minimum(width, 1), np.minimum(width, 1e10), samples // 8)
        offsets = np.vstack([usual, np.geomspace(np.minimum(width, 1e10), width, samples // 32)])
        zero = np.clip(0, lower, upper)
        parts = [np.linspace(lower, upper, samples // 2 | 1), lower + offsets, upper - offsets]
        for anchor in (best, zero) if ((lower < zero) & (zero < upper)).any() else (best,):
            parts += [anchor, anchor - offsets, anchor + offsets]
        points = np.sort(np.clip(np.vstack(parts), lower, upper), axis=0)
        is_plain, last = ~open_entries(lower, upper), self.values(points[0])
        for point in points[1:]:
            value = self.values(point)
            rise = np.where(point > best, value - last, last - value)
            is_plain &= rise >= -1e-14 * np.abs(value)
            last = value
        return is_plain
