"""Costs that jump, as in an auction or past a threshold. No slope can see a jump; values can.

A *condition* is a comparison in a formula that involves an action. The conditions cut a player's
action set into *pieces*, on each of which its cost is continuous. The functions here find the
boundaries of those pieces, keep a descent from crossing one uphill, and tell a gain that comes from
a jump from one that comes from a slope. A Python cost shows no conditions, so its jumps are sought
by its values alone. The searches and proofs of best responses use all of this.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from nashnet.games.actions import Array
from nashnet.games.cost import OwnProblem
from nashnet.games.solving.local_minimum import descend, value_at, value_noise

_HALVINGS = 120
"""The most halvings of a segment. Sixty reach neighbouring floats, and the rest are for a boundary
at zero, or one that is very near an end."""

_JUMP_SHARE = 0.25
"""A cost jumps if this share of its change along a segment is made between neighbouring floats."""

_BEYOND_NOISE = 8
"""A change in a cost is real if it is this many times what rounding does to the cost there."""

_CLEARANCE = 1e-12
"""A share of the action's scale. Two ways of rounding a condition agree on which side of its
boundary an action is, if the action is this far from it."""

_NEXT_TO = 1e-9
"""A share of the action's scale. A solver's point is exact to this, so it may be on a boundary."""

_SHOWN_DIGITS = 7
"""The significant digits with which a deviation is printed."""

_KEPT_GAIN = 0.999
"""A deviation is moved to an action of that many digits if it keeps this share of its gain."""

_SEGMENT_POINTS = 33
"""`jumps_between` reads the conditions at this many points of a segment. It misses a piece that
lies between two of them, if both are in one other piece."""

_SEGMENT_BOUNDARIES = 8
"""It then looks for a jump at no more than this many boundaries, as each takes a bisection."""


def _middles(ends: list[Array]) -> Iterator[Array]:
    """Bisect a segment down to neighbouring floats.

    After each middle that this yields, the caller puts it in place of one of the two `ends`.
    """
    for _ in range(_HALVINGS):
        middle = ends[0] / 2 + ends[1] / 2
        if middle.tobytes() in (ends[0].tobytes(), ends[1].tobytes()):
            return
        yield middle


def _halved(
    inside: Array, outside: Array, is_inside: Callable[[Array], bool]
) -> tuple[Array, Array]:
    """The two neighbouring actions on a segment between which `is_inside` begins to fail."""
    ends = [inside, outside]
    for middle in _middles(ends):
        ends[0 if is_inside(middle) else 1] = middle
    return ends[0], ends[1]


def piece_of(problem: OwnProblem, action: Array) -> bytes:
    """A label that is the same for actions on the same side of every condition."""
    signs = problem.signs(action)
    return bytes((signs > 0).tobytes() + (signs == 0).tobytes())


def _is_real(problem: OwnProblem, change: float, first: Array, second: Array) -> bool:
    """Whether a rise in the cost between two actions is more than rounding explains."""
    return change > _BEYOND_NOISE * (value_noise(problem, first) + value_noise(problem, second))


def find_jump(problem: OwnProblem, start: Array, end: Array) -> tuple[Array, Array] | None:
    """The two sides of a jump that makes much of the cost's change from `start` to `end`.

    It follows the half in which the cost changes more. On a continuous cost that change soon
    shrinks, so it takes only a few values to find none.
    """
    values = [value_at(problem, start), value_at(problem, end)]
    change = abs(values[1] - values[0])
    if not 0 < change < math.inf:
        return None
    ends = [start, end]
    for middle in _middles(ends):
        if ((middle == ends[0]) | (middle == ends[1])).all():
            break  # going slot by slot could split a jump that several slots make at once
        value = value_at(problem, middle)
        if not math.isfinite(value):
            return None
        replaced = 1 if abs(value - values[0]) >= abs(values[1] - value) else 0
        ends[replaced], values[replaced] = middle, value
        if abs(values[1] - values[0]) < _JUMP_SHARE * change:
            return None
    start, end = ends
    return (start, end) if _is_real(problem, abs(values[1] - values[0]), start, end) else None


def gains_by_jump(problem: OwnProblem, better: Array) -> bool:
    """Whether an action is better than the present one, and much of that is by a jump."""
    if not problem.may_jump:
        return False
    with np.errstate(all="ignore"):
        if not value_at(problem, better) < value_at(problem, problem.start):
            return False
        return find_jump(problem, problem.start, better) is not None


def jumps_between(problem: OwnProblem, start: Array, end: Array) -> bool:
    """Whether the cost jumps anywhere on a segment, however little of its change that makes."""
    with np.errstate(all="ignore"):
        if problem.conditions is None:
            return problem.may_jump and find_jump(problem, start, end) is not None
        points = start + np.linspace(0, 1, _SEGMENT_POINTS)[:, None] * (end - start)
        points[-1] = end
        return any(
            _is_real(problem, abs(value_at(problem, one) - value_at(problem, other)), one, other)
            for one, other in boundaries(problem, points, start, most=_SEGMENT_BOUNDARIES)
        )


def _beside(problem: OwnProblem, action: Array) -> Iterator[Array]:
    """The actions right beside one, on both sides of each slot."""
    steps = np.diag(_NEXT_TO * problem.scale(action))
    return (problem.actions.project(action + sign * step) for step in steps for sign in (1, -1))


def is_at_boundary(problem: OwnProblem, action: Array) -> bool:
    """Whether a condition changes at an action or right beside it, with or without a jump."""
    here = piece_of(problem, action)
    return any(piece_of(problem, side) != here for side in _beside(problem, action))


def is_at_jump(problem: OwnProblem, action: Array) -> bool:
    """Whether the cost jumps at an action or right beside it."""
    with np.errstate(all="ignore"):
        return any(find_jump(problem, action, side) for side in _beside(problem, action))


def descend_within_piece(problem: OwnProblem, action: Array, *, kinks: bool = True) -> Array:
    """`descend`, but it stops before a jump that would leave the cost higher than it began."""
    found = descend(problem, action, kinks=kinks)
    if not problem.may_jump:
        return found
    with np.errstate(all="ignore"):
        level, there = value_at(problem, action), value_at(problem, found)
        if not level < there < math.inf:
            return found
        if not _is_real(problem, there - level, action, found):
            return found
        level += 2 * value_noise(problem, action)
        inside, outside = _halved(action, found, lambda at: value_at(problem, at) <= level)
        rise = value_at(problem, outside) - value_at(problem, inside)
        return inside if _is_real(problem, rise, inside, outside) else found


def boundaries(
    problem: OwnProblem, points: Array, near: Array, most: int
) -> Iterator[tuple[Array, Array]]:
    """Both sides of the boundaries that a path of points crosses, those nearest to `near` first.

    Each boundary that is found becomes a point of the path, so that several between two points are
    all found, and so are the two ends of a narrow window whose middle is marked.
    """

    def signs(action: Array) -> bytes:
        return piece_of(problem, action)

    marks = list(map(signs, points))
    waiting = [
        (points[k], marks[k], points[k + 1], marks[k + 1])
        for k in range(len(points) - 1)
        if marks[k] != marks[k + 1]
    ]
    waiting.sort(key=lambda part: -min(np.abs(end - near).max() for end in (part[0], part[2])))
    while waiting and most:
        start, first, end, last = waiting.pop()
        inside, outside = _halved(start, end, lambda at: signs(at) == first)  # noqa: B023
        most -= 1
        yield inside, outside
        beyond = signs(outside)
        if beyond != last:
            waiting.append((outside, beyond, end, last))


def beside_boundaries(problem: OwnProblem, points: Array, near: Array, most: int) -> list[Array]:
    """Actions on both sides of each of those boundaries: next to it, and clear of its rounding."""
    found = []
    for inside, outside in boundaries(problem, points, near, most):
        away = np.sign(outside - inside) * _CLEARANCE * problem.scale(inside)
        found += [inside, outside, *map(problem.actions.project, (inside - away, outside + away))]
    return found


def is_at_open_end(problem: OwnProblem) -> bool:
    """Whether the cost falls towards a boundary right beside the action, and is higher on it.

    Then no action is best, as no bid is the least that beats a rival's.
    """
    if problem.conditions is None:
        return False
    with np.errstate(all="ignore"):
        start = problem.start
        way = -np.sign(np.nan_to_num(problem.gradient(start)))
        beyond = problem.actions.project(start + _NEXT_TO * way * problem.scale(start))
        for inside, outside in boundaries(problem, np.array([start, beyond]), start, most=2):
            is_strict = (problem.signs(inside) == 1) & (problem.signs(outside) != 1)
            rise = value_at(problem, outside) - value_at(problem, inside)
            if is_strict.any() and _is_real(problem, rise, inside, outside):
                return True
    return False


def clear_of_boundary(problem: OwnProblem, action: Array) -> Array:
    """An action that is nearly as good as the given one, and still is once it has been printed.

    The best bid in an auction is the float above a rival's. Printed, it would be the rival's own.
    If no such action is found, the given one is returned.
    """
    now = value_at(problem, problem.start)
    wanted = now - _KEPT_GAIN * (now - value_at(problem, action))
    scale = problem.scale(action)
    grain = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(action), scale))) + 1 - _SHOWN_DIGITS)
    nearest, actions = _as_printed(action), problem.actions
    shifts = [sign * row for row in np.diag(grain) for sign in (1, -1)]
    for shift in (0 * grain, *shifts):
        rival = _as_printed(np.round(nearest / grain) * grain + shift)
        is_allowed = np.array_equal(actions.project(rival), rival) or (
            actions.budget is not None and actions.contains(rival)
        )
        if is_allowed and value_at(problem, rival) <= wanted:
            return rival
    return action


def _as_printed(action: Array) -> Array:
    return np.array([float(f"{each:.{_SHOWN_DIGITS}g}") for each in action.tolist()])
