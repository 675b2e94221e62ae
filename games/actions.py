"""Action sets, and the projection onto them.

An `ActionSet` is an interval, a box, or a box with a *budget*, which is a limit on the sum of the
components. Every player projects onto its own set at each step. A side of a box is *open* if it has
no bound. The functions of `lower` and `upper` here work on one action or on a whole point.

The array types and the few constants that the whole package shares are also defined here.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from nashnet import thresholds
from nashnet.games.errors import GameError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPS = 2.0**-52
"""The gap between 1 and the next double. One rounding errs by at most half of this share."""

LARGEST_BOUND = 1e100
"""The largest size of a bound. Squares of actions are summed over all estimates, and must not
overflow."""

OPEN = math.nextafter(LARGEST_BOUND, 0)
"""The number that stands for an infinite bound, so that all arithmetic stays finite. It must never
be taken for the scale of an action."""

ESCAPED = 1e30
"""An action this far out on an open side is taken to be on its way to infinity."""

TOLERANCE = 1e-6
"""The default tolerance of convergence, for an action whose range is 1 or more."""

_TRIED = 2000
"""About how many numbers `onto_budget` handles in one round. Numpy takes little longer over so few
than over a handful, so several multipliers are tried at once."""

_SUM_ROUNDING = 16 * EPS
"""The share of an action's summed sizes by which `_by_pinning` may miss the budget by rounding."""

_CLEAR_OF_ROUNDING = 1000
"""`_by_pinning` is trusted only if its multiplier moves the sum by this many times that
rounding."""

_WIDE_PIECE = 100
"""Interpolating over a piece that is this many times the size of the point would lose two digits,
so the multiplier is then solved for directly."""

_BUDGET_ROUNDING = 1e-12
"""A budget within this share of the sum of the bounds counts as equal to it. So bounds of 0.1 and
0.2 meet a budget of 0.3, although their doubles do not."""

_INSIDE = 1e-9
"""An action counts as inside its set if projection moves it by no more than this share of the set's
size. That is far more than rounding, and far less than the default tolerance."""


@dataclass(frozen=True, slots=True, eq=False)
class ActionSet:
    """The actions Ω_i that one player may take: a box, with a budget if one is given.

    Infinite bounds are stored as ±OPEN. Making a set that is empty raises GameError.
    """

    lower: Array
    upper: Array
    vector: bool = False
    """Whether an action is shown as a list. A scalar has one component, and is shown as a
    number."""
    budget: float | None = None
    spend_all: bool = True
    """Whether the components sum to the budget exactly, or to at most that."""

    def __post_init__(self) -> None:
        if not (np.abs([self.lower, self.upper]) <= LARGEST_BOUND).all():
            for name, side, sign in (("lower", self.lower, -1), ("upper", self.upper, 1)):
                object.__setattr__(self, name, np.where(side == sign * np.inf, sign * OPEN, side))
        if not (np.abs([self.lower, self.upper]) <= LARGEST_BOUND).all():
            raise GameError(
                f"a bound must be within ±{LARGEST_BOUND:g}. For none, write [-inf, inf]."
            )
        for low, high in zip(self.lower.tolist(), self.upper.tolist(), strict=True):
            if low > high:
                raise GameError(
                    f"the lower bound {low:g} is above the upper bound {high:g}. "
                    f"Write them as [{high:g}, {low:g}]."
                )
        if self.budget is None:
            return
        least, most = float(self.lower.sum()), float(self.upper.sum())
        slack = _BUDGET_ROUNDING * float(np.abs(window(self.lower, self.upper)).sum(axis=1).max())
        if not least - slack <= self.budget <= (most + slack if self.spend_all else LARGEST_BOUND):
            raise GameError(
                f"no action meets the budget {self.budget:g}: within the bounds, the components "
                f"sum to between {least:g} and {most:g}. Change the budget or the bounds."
            )

    @staticmethod
    @lru_cache(maxsize=64)  # most players have the same one
    def interval(low: float, high: float) -> "ActionSet":
        """The set of a scalar action from `low` to `high`."""
        return ActionSet(np.array([low], dtype=float), np.array([high], dtype=float))

    @property
    def size(self) -> int:
        return len(self.lower)

    def project(self, point: Array, steps: Array | float = 1.0) -> Array:
        """The nearest action to `point`, in the norm that divides each square by its step.

        That norm keeps the fixed points of a step with one size per component where they are.
        """
        if self.budget is None or not self.spend_all:
            inside = np.minimum(np.maximum(point, self.lower), self.upper)
            if self.budget is None or inside.sum() <= self.budget:
                return inside
        steps = steps if type(steps) is np.ndarray and steps.ndim else np.full(self.size, steps)
        return onto_budget(point, steps, self.lower, self.upper, self.budget)

    @property
    def is_box(self) -> bool:
        return self.budget is None

    def ranges(self) -> Array:
        """How far each component can move, once the budget is met."""
        widths = self.upper - self.lower
        if self.budget is None:
            return widths
        room = self.budget - self.lower.sum()
        if self.spend_all:
            room = min(room, self.upper.sum() - self.budget) if np.count_nonzero(widths) > 1 else 0
        # What is left of a budget by rounding is no room.
        return np.minimum(widths, room if room > _BUDGET_ROUNDING * abs(self.budget) else 0)

    def interior(self) -> Array:
        """An action that is as far from the bounds as it can be."""
        widths, share = self.upper - self.lower, 0.5
        if open_entries(self.lower, self.upper).any():
            return self.project(np.mean(window(self.lower, self.upper), axis=0))
        if self.budget is not None and widths.any():
            share = (self.budget - self.lower.sum()) / widths.sum()
            share = share if self.spend_all else min(share, 1) / 2
        return self.project(self.lower + share * widths)

    def contains(self, action: Array) -> bool:
        """Whether an action is in the set, but for rounding."""
        slack = _INSIDE * np.abs([action, *window(self.lower, self.upper)]).max()
        return bool(np.abs(self.project(action) - action).max() <= slack)


def scale_of(point: Array, lower: Array, upper: Array) -> Array:
    """The scale of each entry of a point, against which a move counts as long or short.

    It is the entry's own size, but at least 1, or at least the entry's range if that is narrower.
    """
    return np.maximum(np.abs(point), np.where(upper > lower, np.minimum(upper - lower, 1), 1))


def open_entries(lower: Array, upper: Array) -> Mask:
    """Which entries lack a lower bound, an upper bound, or both."""
    return (lower == -OPEN) | (upper == OPEN)  # type: ignore[no-any-return]


def window(lower: Array, upper: Array) -> tuple[Array, Array]:
    """A finite box in which to guess and to sample.

    It has the bounds themselves, or where a side is open, a stretch around the value nearest to 0.
    """
    is_open, near = open_entries(lower, upper), np.clip(0, lower, upper)
    reach = np.maximum(np.abs(near), 1)
    sides = np.maximum(lower, near - reach), np.minimum(upper, near + reach)
    return np.where(is_open, sides[0], lower), np.where(is_open, sides[1], upper)


def widths_at(point: Array, lower: Array, upper: Array) -> Array:
    """The width of each entry's bounds. With an open side, it is 4 × max(|entry|, 1) instead."""
    return np.where(open_entries(lower, upper), 4 * np.maximum(np.abs(point), 1), upper - lower)


def has_escaped(point: Array, lower: Array, upper: Array) -> bool:
    """Whether some entry is so far out on an open side that it counts as infinite."""
    up, down = point > np.maximum(2 * lower, ESCAPED), point < np.minimum(2 * upper, -ESCAPED)
    return bool(((up & (upper == OPEN)) | (down & (lower == -OPEN))).any())


def onto_budget(point: Array, steps: Array, lower: Array, upper: Array, budget: float) -> Array:
    """Project onto the points of a box whose components sum to `budget`.

    The answer is clip(point − price · steps), where the price is the budget's Lagrange multiplier.
    The sum falls piecewise linearly with the price, with a knot wherever a slot meets a bound. So
    this searches the knots for the right piece, and interpolates within it.
    """
    if len(point) <= thresholds.PINNING_SLOTS:
        quick = _by_pinning(point, steps, lower, upper, budget)
        if quick:
            return np.array(quick)
    knots = np.concatenate(((point - upper) / steps, (point - lower) / steps))
    knots.sort()
    # The actions at the nearest knots that spend enough and too little, and their sums once known.
    rich, poor = upper, lower
    most = least = math.nan
    inner = knots[1:-1]
    while len(inner):
        stride = 1 + len(inner) * len(point) // _TRIED if len(inner) > 3 else 1
        stride = min(stride, (len(inner) + 1) // 2)
        trials = point - inner[stride - 1 :: stride, None] * steps
        sums = np.minimum(np.maximum(trials, lower, out=trials), upper, out=trials).sum(axis=1)
        enough = int(np.count_nonzero(sums >= budget))
        if enough:
            rich, most = trials[enough - 1], sums.item(enough - 1)
        if enough < len(sums):
            poor, least = trials[enough], sums.item(enough)
        inner = inner[enough * stride : (enough + 1) * stride - 1]
    least = float(poor.sum()) if math.isnan(least) else least
    span = (rich.sum() if math.isnan(most) else most) - least
    free = rich != poor
    if span > _WIDE_PIECE * np.abs(point).dot(free):
        price = (np.where(free, point, rich).sum() - budget) / steps[free].sum()
        found: Array = point - price * steps
    else:
        found = poor + ((budget - least) / span if span > 0 else 0.0) * (rich - poor)
    return np.minimum(np.maximum(found, lower), upper)


def _by_pinning(
    point: Array, steps: Array, lower: Array, upper: Array, budget: float
) -> list[float] | None:
    """`onto_budget` by variable fixing, which is quicker than numpy for a few slots.

    It finds the multiplier as if no bound held, pins the slots on the side whose bounds are broken
    more, and repeats with the others. It returns None if rounding leaves the budget unmet, or if
    the multiplier is so near 0 that rounding may have lifted a slot off its bound.
    """
    found, weights, unspent = point.tolist(), steps.tolist(), budget
    free = list(zip(range(len(found)), found, weights, lower.tolist(), upper.tolist(), strict=True))
    total, weight = sum(found), sum(weights)
    while weight > 0:
        price, excess = (total - unspent) / weight, 0.0
        below, above = [], []
        for entry in free:
            k, value, step, low, high = entry
            found[k] = value = value - price * step
            if value < low:
                found[k], excess = low, excess + (low - value)
                below.append(entry)
            elif value > high:
                found[k], excess = high, excess - (value - high)
                above.append(entry)
        if not excess:
            grain = _SUM_ROUNDING * sum(map(abs, found))
            is_clear = abs(sum(found) - budget) <= grain < abs(price) * weight / _CLEAR_OF_ROUNDING
            return found if is_clear else None
        pinned = {entry[0] for entry in (below if excess > 0 else above)}
        unspent -= sum([found[k] for k in pinned])
        free = [entry for entry in free if entry[0] not in pinned]
        total = weight = 0.0
        for entry in free:
            total, weight = total + entry[1], weight + entry[2]
        if not pinned:  # as where a number is NaN
            break
    return None
