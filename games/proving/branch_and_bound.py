"""Prove that no action is better than a given one, or find one that is.

games/solving/gap.py calls this with a best response that a search has found, which is the *centre*
here. Near the centre the proof is by a Taylor bound, on a box that is called the *core*. Elsewhere
it is by interval branch and bound: a box is dropped once its lower bound is no better than the
centre, and is split otherwise. `Minimum` is the place to start reading.
"""

import contextlib
import heapq
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from nashnet.games.actions import Array, Mask
from nashnet.games.proving import intervals as iv
from nashnet.games.proving.autodiff import Jet
from nashnet.games.proving.bounds import Region, fall, least_curvature
from nashnet.games.proving.intervals import Interval
from nashnet.games.proving.program import Function

_NEAR = 1e-7
"""The centre is taken to be on a kink or a bound if it is within this share of its scale. The bound
is valid whatever this is, but is too loose to prove anything if a kink is misjudged."""

_SHARES_TOLERANCE = 1e-15
"""Where the least squares for the shares of kinks stop. It is near a double's precision, since any
slope that is left over loosens the bound."""

ROUNDING = iv.point(1e-14)
"""Below this share of a cost's terms, a difference may come from how its constants were rounded."""

_CORES, _CORE_SHRINKAGE = 14, 6
"""So many boxes around the centre are tried, each so many times narrower than the last. The first
has a radius of half the scale, and so the last has about 4e-11 of it."""

_BOX_EFFORT = 60
"""What the bookkeeping for one box counts as, in the units of games/effort.py."""

_WIDE_RATIO = 64
"""A side whose ends differ in size by more than this factor is split at their geometric mean, or at
zero if it holds that. Halving it would take a split for each factor of two."""

_NEIGHBOURING = 1e-13
"""Actions within this share of their scale are neighbours: some hundreds of floats apart."""


class BetterError(Exception):
    """The claim is false: `action` is proved to be better than the centre."""

    def __init__(self, action: Array) -> None:
        self.action = action


class UnprovedError(Exception):
    """A box whose bound is too low cannot be split any further."""


class _Core(NamedTuple):
    """A box around the centre, with a lower bound on the cost in it."""

    region: Region
    floor: Interval
    """Its lower end bounds the cost on the region."""
    rises_outwards: bool
    """Whether the cost rises towards every face of it that is not a bound."""


def _may_be_below(bound: Interval, target: Interval) -> bool:
    """Whether the lower end of a bound is below all of the target."""
    return iv.is_below((bound[0], bound[0]), target)


def _curvature(jet: Jet, entries: Sequence[int], moving: Mask, unit: int) -> Array:
    """A diagonal lower bound on the Hessian in the moving entries, in units of 2^unit."""
    place = {entry: k for k, entry in enumerate(entries) if moving[k]}
    pairs = [pair for pair in jet.curves if pair[0] in place and pair[1] in place]
    at = [place[pair[0]] for pair in pairs], [place[pair[1]] for pair in pairs]
    low, high = np.zeros((2, len(moving), len(moving)))
    low[at], high[at] = iv.ends([jet.curves[pair] for pair in pairs], unit)
    return least_curvature(low, high)


def is_convex(jet: Jet, entries: Sequence[int], moving: Mask) -> bool:
    """Whether a jet is proved convex, in those of the entries that are marked as moving."""
    if not jet.regular or jet.convex:
        return jet.regular
    return bool((_curvature(jet, entries, moving, iv.exponent(jet.curves.values())) >= 0).all())


class Minimum:
    """The claim that `centre` minimises a function over a region.

    `scale` is the typical size of each entry. Its proofs raise BetterError or UnprovedError if they
    fail, and SpentError if the function's effort runs out.
    """

    def __init__(self, function: Function, region: Region, centre: Array, scale: Array) -> None:
        self._function = function
        self._region = region
        self._centre = centre
        self._scale = scale
        self._here = function(centre, centre, 1)
        self._size = function.size()

    def floor(self, slack: Interval, feasible: Callable[[Array], Array]) -> Interval:
        """A lower bound on the function, within `slack` and rounding of its value at the centre.

        The bound is the lower end of the interval returned. `feasible` moves a point onto the
        budget.
        """
        region, here = self._region, self._here.value
        slack = iv.add(slack, iv.add(iv.multiply(ROUNDING, self._size), self._resolution()))
        slack = iv.add(slack, iv.subtract(here, here))
        target = iv.subtract(here, (slack[1], slack[1]))
        target = target[1], target[1]
        whole = self._function(region.lower, region.upper, 2)
        convex = self._is_convex(whole)
        if convex and self._function.kinks():
            past_kinks = self._past_kinks(target)
            if past_kinks:
                return past_kinks
        core = None
        for trial in self._cores(whole, convex, self._here):
            if not _may_be_below(trial.floor, target):
                if trial.region is region or (convex and trial.rises_outwards):
                    return trial.floor
                core = trial
                break
        boxes = [region] if core is None else self._outside(core.region)
        found = self._branch(boxes, target, feasible, may_round=self._function.has_conditions)
        return found if core is None else iv.hull(core.floor, found)

    def has_no_rival(self, radius: Array, feasible: Callable[[Array], Array]) -> bool:
        """Whether any stationary point within `radius` of the centre is a global minimum."""
        needed, top = self._region.around(self._centre, radius), self._here.value[1]
        for box in self._boxes():
            if (box.lower > needed.lower).any() or (box.upper < needed.upper).any():
                break
            jet = self._function(box.lower, box.upper, 2)
            pinned = self._pinned(box, jet)
            # Only a slope that is never zero keeps a stationary point on the face.
            steep = [iv.is_below(iv.ZERO, iv.magnitude(slope)) for slope in self._slopes(jet)]
            held = (pinned.upper == pinned.lower) & steep
            if self._is_convex(jet, (box.upper > box.lower) & ~held):
                self._branch(self._outside(box), (top, top), feasible)
                return True
        return False

    def _boxes(self) -> Iterator[Region]:
        """The whole region, and then ever smaller boxes around the centre."""
        yield self._region
        for step in range(_CORES):
            yield self._region.around(self._centre, self._scale * 0.5 / _CORE_SHRINKAGE**step)

    def _slopes(self, jet: Jet) -> list[Interval]:
        return [jet.slopes.get(entry, iv.ZERO) for entry in self._function.entries]

    def _is_convex(self, jet: Jet, moving: Mask | None = None) -> bool:
        moving = self._region.upper > self._region.lower if moving is None else moving
        return is_convex(jet, self._function.entries, moving)

    def _resolution(self) -> Interval:
        """What the cost may fall by between the centre and the floats next to it."""
        box = self._region.around(self._centre, _NEIGHBOURING * self._scale)
        jet = self._function(box.lower, box.upper, 1)
        found = self._first_order(box, self._centre, jet)
        return found if jet.regular and iv.is_finite(found) else iv.ZERO

    def _is_resolved(self, box: Region, bound: Interval, target: Interval) -> bool:
        """Whether a box at a jump is too small to be worth splitting.

        That is so if it is as small as floats make useful, and its bound misses the target only by
        what the cost can fall within it. No split would close that last gap.
        """
        centre = _middle(box, self._scale)
        if (box.upper - box.lower > _NEIGHBOURING * np.maximum(self._scale, np.abs(centre))).any():
            return False
        self._function(box.lower, box.upper, 0)
        pieces = self._pieces(box, centre, self._function.undecided())
        most = reduce(iv.larger, (falls for _, falls in pieces if falls), iv.ZERO)
        lifted = iv.add(bound, iv.multiply(iv.TWO, most))
        return iv.is_finite(most) and not _may_be_below(lifted, target)

    def _pieces(
        self, box: Region, centre: Array, comparisons: list[int]
    ) -> list[tuple[Interval, Interval | None]]:
        """Two bounds for each piece of a cost that jumps in the box.

        They are a lower bound on the piece, and how far it can fall from the centre if it is
        regular.
        """
        function, found = self._function, list[tuple[Interval, Interval | None]]()
        with contextlib.closing(function.cases(comparisons)) as cases:
            for _ in cases:
                try:
                    jet = function(box.lower, box.upper, 1)
                except iv.UndefinedError:  # so no action of the box is in this piece
                    continue
                bound, falls = jet.value, None
                if jet.regular:
                    falls = self._first_order(box, centre, jet)
                    with contextlib.suppress(iv.UndefinedError):
                        bound = iv.larger(
                            bound, iv.subtract(function(centre, centre, 0).value, falls)
                        )
                found.append((bound, falls))
        return found

    def _first_order(self, box: Region, centre: Array, jet: Jet) -> Interval:
        """The most that the cost can fall from `centre` within a box, by the mean value theorem."""
        slopes = self._slopes(jet)
        unit = iv.exponent(slopes)
        most = fall(box, centre, iv.ends(slopes, unit), np.zeros(len(centre))).most
        return iv.shift(iv.span(most, most), unit)

    def _pinned(self, box: Region, jet: Jet) -> Region:
        """The face of the box that has its least values, where the slope has one sign."""
        slopes = self._slopes(jet)
        if box.budget is not None or not all(map(iv.is_finite, slopes)):
            return box
        up, down = ([test(s) for s in slopes] for test in (iv.never_negative, iv.never_positive))
        lower = np.where(np.logical_and(down, np.logical_not(up)), box.upper, box.lower)
        return box.box(lower, np.where(up, box.lower, box.upper))

    def _cores(self, whole: Jet, convex: bool, here: Jet) -> Iterator[_Core]:
        """Ever smaller boxes around the centre, each with a bound."""
        centre, region = self._centre, self._region
        for box in self._boxes():
            jet = whole if box is region else self._function(box.lower, box.upper, 2)
            if not jet.regular:
                continue
            pinned = box if convex else self._pinned(box, jet)
            if not ((pinned.lower <= centre) & (centre <= pinned.upper)).all():
                pinned = box
            slopes = self._slopes(here)
            unit = iv.exponent([*slopes, *filter(iv.is_finite, jet.curves.values())])
            curvature = _curvature(jet, self._function.entries, pinned.upper > pinned.lower, unit)
            if convex or jet.convex:
                curvature = np.maximum(curvature, 0)
            found = fall(pinned, centre, iv.ends(slopes, unit), curvature)
            inner = np.array([box.lower > region.lower, box.upper < region.upper])
            falls = iv.shift(iv.span(found.most, found.most), unit)
            plain = self._first_order(box, centre, jet)
            floor = iv.larger(*(iv.subtract(here.value, each) for each in (falls, plain)))
            yield _Core(box, floor, bool((found.rise[inner] > 0).all()))

    def _past_kinks(self, target: Interval) -> Interval | None:
        """A lower bound on a convex cost whose minimum is on kinks, or None if it misses the
        target.

        max(a, b) ≥ θa + (1 − θ)b, which is smooth, and has its minimum at the centre for the right
        θ.
        """
        function, region, centre = self._function, self._region, self._centre
        try:
            function.shares = balancing_shares(function, region, centre, self._scale)
            if not function.shares:
                return None
            here, whole = function(centre, centre, 1), function(region.lower, region.upper, 2)
            for core in self._cores(whole, True, here) if self._is_convex(whole) else ():
                closed = core.region is region or core.rises_outwards
                if closed and not _may_be_below(core.floor, target):
                    return core.floor
            return None
        finally:
            function.shares = {}

    def _outside(self, core: Region) -> list[Region]:
        """Boxes that together cover the region outside the core."""
        boxes, lower, upper = [], self._region.lower, self._region.upper
        for k in range(len(lower)):
            if lower[k] < core.lower[k]:
                boxes.append(core.box(lower, _with(upper, k, core.lower[k])))
            if core.upper[k] < upper[k]:
                boxes.append(core.box(_with(lower, k, core.upper[k]), upper))
            lower, upper = _with(lower, k, core.lower[k]), _with(upper, k, core.upper[k])
        return boxes

    def _branch(
        self,
        boxes: list[Region],
        target: Interval,
        feasible: Callable[[Array], Array],
        *,
        may_round: bool = False,
    ) -> Interval:
        """The least of the bounds of the boxes, once none is below the target.

        With `may_round`, a bound at a jump may stay below it by the last digits of the action.
        """
        floor, count = self._here.value, 0
        waiting: list[tuple[float, int, Region, Array]] = []
        while True:
            for box in filter(None, map(Region.narrowed, boxes)):
                with contextlib.suppress(iv.UndefinedError):
                    bound, box, spread = self._bound(box, target, feasible)
                    is_open = _may_be_below(bound, target)
                    if is_open and not (may_round and self._is_resolved(box, bound, target)):
                        count += 1
                        heapq.heappush(waiting, (iv.low(bound), count, box, spread))
                    else:
                        floor = iv.hull(floor, bound)
            if not waiting:
                return floor
            boxes = _halves(*heapq.heappop(waiting)[2:], self._scale)

    def _bound(
        self, box: Region, target: Interval, feasible: Callable[[Array], Array]
    ) -> tuple[Interval, Region, Array]:
        """A lower bound on a box, the part of it that matters, and the spread of each entry.

        The spread is how much a unit of that entry's width loosens the bound.
        """
        function = self._function
        function.effort.spend(_BOX_EFFORT)
        jet = function(box.lower, box.upper, 1)
        bound, slopes = jet.value, self._slopes(jet)
        if not _may_be_below(bound, target):
            return bound, box, box.lower
        if jet.regular:
            box = self._pinned(box, jet)
        centre = _middle(box, self._scale)
        comparisons = function.undecided()
        if comparisons:
            pieces = self._pieces(box, centre, comparisons)
            if not pieces:
                raise iv.UndefinedError
            bound = iv.larger(bound, reduce(iv.hull, (piece for piece, _ in pieces)))
        with contextlib.suppress(iv.UndefinedError):
            value = function(centre, centre, 0).value
            if jet.regular:
                bound = iv.larger(bound, iv.subtract(value, self._first_order(box, centre, jet)))
            if box.budget is not None:
                centre = feasible(centre)
                value = function(centre, centre, 0).value
            if iv.is_below(value, target):
                raise BetterError(centre)
        low, high = iv.ends(slopes, iv.exponent(slopes))
        spread = np.maximum(-low, high) if box.budget is None else high - low
        return bound, box, spread if jet.regular else np.full(len(low), np.inf)


def _with(values: Array, entry: int, value: float) -> Array:
    changed = values.copy()
    changed[entry] = value
    return changed


def _middle(box: Region, scale: Array) -> Array:
    """Where to split a box: halfway, or halfway in orders of magnitude on a very wide side."""
    lower, upper = box.lower, box.upper
    near = np.maximum(np.minimum(np.abs(lower), np.abs(upper)), np.minimum(scale, 1))
    far = np.maximum(np.abs(lower), np.abs(upper))
    across = np.where((lower < 0) & (upper > 0), 0.0, np.sign(lower + upper) * np.sqrt(near * far))
    return np.where(far > _WIDE_RATIO * near, across, lower + (upper - lower) / 2)


def _halves(box: Region, spread: Array, scale: Array) -> list[Region]:
    """Split a box in two, across the entry that loosens its bound the most."""
    middle = _middle(box, scale)
    splits = (box.lower < middle) & (middle < box.upper)
    if not splits.any():
        raise UnprovedError
    widths = box.upper - box.lower
    looseness = widths * spread
    if not (np.isfinite(looseness[splits]).all() and looseness[splits].any()):
        looseness = widths / scale
    k = int(np.where(splits, looseness, -1).argmax())
    return [
        box.box(box.lower, _with(box.upper, k, middle[k])),
        box.box(_with(box.lower, k, middle[k]), box.upper),
    ]


def balancing_shares(
    function: Function, region: Region, centre: Array, scale: Array
) -> dict[int, float]:
    """For each kink max(a, b), the share θ of a that makes the slope vanish at the centre.

    They are found by bounded least squares, and any shares give a valid bound. The result is empty
    if no kink is near.
    """

    def slope(jet: Jet) -> Array:
        return iv.ends([jet.slopes.get(entry, iv.ZERO) for entry in function.entries])[0]

    function(centre, centre, 1)
    shares, jumps = {}, dict[int, Array]()
    for weight, cell in function.kinks():
        first, second = function.sides(cell)
        lead, jump = iv.low(iv.subtract(first.value, second.value)), slope(first) - slope(second)
        shares[cell] = float(lead > 0)
        if abs(lead) <= _NEAR * np.abs(jump) @ scale:
            shares[cell], jumps[cell] = 0.0, jumps.get(cell, 0) + iv.low(weight) * jump
    if not jumps:
        return {}
    function.shares = shares
    residual, unit = slope(function(centre, centre, 1)), np.eye(len(centre))
    # The bounds that the centre is at, and the budget, may push back with any force.
    forces = [*-unit[centre - region.lower <= _NEAR * scale]]
    forces += [*unit[region.upper - centre <= _NEAR * scale]]
    if region.budget is not None and region.budget - centre.sum() <= _NEAR * scale.sum():
        forces.append(np.ones(len(centre)))
        if region.spend_all:
            forces.append(-np.ones(len(centre)))
    columns, size = np.array([*jumps.values()]), np.abs([*jumps.values()]).max()
    if not (0 < size < np.inf and np.isfinite(residual).all()):
        return {}
    from scipy.optimize import lsq_linear  # slow to import

    most = np.append(np.ones(len(jumps)), np.full(len(forces), np.inf))
    matrix = np.array([*columns / size, *forces]).T
    found = lsq_linear(matrix, -residual / size, (0, most), method="bvls", tol=_SHARES_TOLERANCE).x
    return shares | dict(zip(jumps, np.clip(np.nan_to_num(found), 0, 1).tolist(), strict=False))
