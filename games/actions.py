"""Action sets: an interval, a box, or a box with a budget."""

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
# Squares of actions are summed over all estimates, and must not overflow.
LARGEST_BOUND = 1e100
OPEN = math.nextafter(LARGEST_BOUND, 0)
"""It stands for an infinite bound, so that all arithmetic stays finite. No scale comes from it."""
ESCAPED = 1e30
"""An action this far out on an open side is on its way to infinity."""
TOLERANCE = 1e-6
"""The default, for an action whose range is 1 or more."""
_TRIED = 2000


def scale_of(point: Array, lower: Array, upper: Array) -> Array:
    """What counts as a long way from a point: its own size, or else 1, or a narrower range."""
    return np.maximum(np.abs(point), np.where(upper > lower, np.minimum(upper - lower, 1), 1))


def open_entries(lower: Array, upper: Array) -> Mask:
    return (lower == -OPEN) | (upper == OPEN)  # type: ignore[no-any-return]


def window(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Where to guess and to sample: the bounds, or if a side is open, a stretch nearest to 0."""
    is_open, near = open_entries(lower, upper), np.clip(0, lower, upper)
    reach = np.maximum(np.abs(near), 1)
    sides = np.maximum(lower, near - reach), np.minimum(upper, near + reach)
    return np.where(is_open, sides[0], lower), np.where(is_open, sides[1], upper)


def widths_at(point: Array, lower: Array, upper: Array) -> Array:
    """Of the bounds. Where a side is open, a quarter of it is the point's own size."""
    return np.where(open_entries(lower, upper), 4 * np.maximum(np.abs(point), 1), upper - lower)


def has_escaped(point: Array, lower: Array, upper: Array) -> bool:
    up, down = point > np.maximum(2 * lower, ESCAPED), point < np.minimum(2 * upper, -ESCAPED)
    return bool(((up & (upper == OPEN)) | (down & (lower == -OPEN))).any())


def _by_pinning(
    point: Array, steps: Array, lower: Array, upper: Array, budget: float
) -> list[float] | None:
    """Price the budget as if no bound held, pin the side that is broken more, and repeat.

    It is quicker than numpy for a few slots. None if rounding leaves the budget unmet, or if the
    price is so near 0 that rounding may have lifted a slot off its bound.
    """
    found, weights, left = point.tolist(), steps.tolist(), budget
    free = list(zip(range(len(found)), found, weights, lower.tolist(), upper.tolist(), strict=True))
    total, weight = sum(found), sum(weights)
    while weight > 0:
        price, excess, below, above = (total - left) / weight, 0.0, [], []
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
            grain = 16 * EPS * sum(map(abs, found))
            is_clear = abs(sum(found) - budget) <= grain < abs(price) * weight / 1000
            return found if is_clear else None
        pinned = {entry[0] for entry in (below if excess > 0 else above)}
        left -= sum([found[k] for k in pinned])
        free = [entry for entry in free if entry[0] not in pinned]
        total = weight = 0.0
        for entry in free:
            total, weight = total + entry[1], weight + entry[2]
        if not pinned:  # as where a number is NaN
            break
    return None


def onto_budget(point: Array, steps: Array, lower: Array, upper: Array, budget: float) -> Array:
    """clip(point − price · steps), at the price that meets the budget.

    The sum falls piecewise linearly with the price, so find the piece and interpolate within it.
    """
    if len(point) <= thresholds.PINNING_SLOTS and (
        quick := _by_pinning(point, steps, lower, upper, budget)
    ):
        return np.array(quick)
    knots = np.concatenate(((point - upper) / steps, (point - lower) / steps))
    knots.sort()
    rich, poor, most, least = upper, lower, math.nan, math.nan
    inner = knots[1:-1]
    while len(inner):  # as many knots at a time as numpy tries in about the time of one
        stride = 1 + len(inner) * len(point) // _TRIED if len(inner) > 3 else 1
        stride = min(stride, (len(inner) + 1) // 2)
        trials = point - inner[stride - 1 :: stride, None] * steps
        sums = np.minimum(np.maximum(trials, lower, out=trials), upper, out=trials).sum(axis=1)
        if enough := int(np.count_nonzero(sums >= budget)):
            rich, most = trials[enough - 1], sums.item(enough - 1)
        if enough < len(sums):
            poor, least = trials[enough], sums.item(enough)
        inner = inner[enough * stride : (enough + 1) * stride - 1]
    least = float(poor.sum()) if math.isnan(least) else least
    span, free = (rich.sum() if math.isnan(most) else most) - least, rich != poor
    if span > 100 * np.abs(point).dot(free):  # between wide bounds, that would lose digits
        price = (np.where(free, point, rich).sum() - budget) / steps[free].sum()
        found: Array = point - price * steps
    else:
        found = poor + ((budget - least) / span if span > 0 else 0.0) * (rich - poor)
    return np.minimum(np.maximum(found, lower), upper)


@dataclass(frozen=True, slots=True, eq=False)
class ActionSet:
    """Ω_i. A scalar action has one component, and is shown as a number rather than a list."""

    lower: Array
    upper: Array
    vector: bool = False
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
        slack = 1e-12 * float(np.abs(window(self.lower, self.upper)).sum(axis=1).max())
        if not least - slack <= self.budget <= (most + slack if self.spend_all else LARGEST_BOUND):
            raise GameError(
                f"no action meets the budget {self.budget:g}: within the bounds, the components "
                f"sum to between {least:g} and {most:g}. Change the budget or the bounds."
            )

    @staticmethod
    @lru_cache(maxsize=64)  # most players have the same one
    def interval(low: float, high: float) -> "ActionSet":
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
        return np.minimum(widths, room if room > 1e-12 * abs(self.budget) else 0)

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
        slack = 1e-9 * np.abs([action, *window(self.lower, self.upper)]).max()
        return bool(np.abs(self.project(action) - action).max() <= slack)
