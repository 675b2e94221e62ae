"""Look for a better action than a local minimum, by sampling one player's own cost.

Best responses use this where no proof can be had, so finding nothing proves nothing. The samples
lie along each *slot* (component) of the action, both evenly and across many scales, and for a
vector also in a random cloud. Descents then start from the most promising ones. A cost that can
jump is also tried in its other *pieces*, the regions between its jumps (see `jumps.py`).

The random numbers have a fixed seed, so a search always gives the same answer.
"""

from itertools import pairwise, zip_longest

import numpy as np

from nashnet.games.actions import Array, open_entries
from nashnet.games.cost import OwnProblem
from nashnet.games.solving.jumps import beside_boundaries, descend_within_piece, piece_of
from nashnet.games.solving.local_minimum import value_at, value_noise

LIGHT, THOROUGH = 100, 3000
"""The numbers of samples in the briefest search, and in the fullest."""

_SAMPLES_PER_BOUNDARY = 8
"""One boundary is located for so many samples. Locating one takes about sixty evaluations."""

_PIECES_DESCENDED = 4
"""Of the actions beside boundaries, the best so many are starts for a descent in any case."""

_BOUNDARY_SAMPLES = 4 * LIGHT
"""The most samples among which boundaries are looked for."""

_SAMPLES_PER_DESCENT, _LEAST_DESCENTS = 100, 3
"""A line offers one valley to descend in for so many samples, but at least the second number."""

_DESCENT_EFFORT = 4
"""The descents may take this many times the samples' effort, and more if gradients are dear."""

_SAMPLES_PER_SLOT = 40
"""One slot is sampled for so many samples. Of a longer vector, a random choice of slots is."""

_FINEST, _COARSEST = 1e-10, 1e10
"""The distances between which people's games have their features. Most offsets lie there."""

_USUAL_PER_FAR = 4
"""For so many offsets at those distances, one more lies between there and the bounds."""

_LEAST_OFFSETS = 3
"""However few the samples, each anchor has a shortest offset, a longest, and one between."""

_OPEN_REACH = 100
"""On an open side, the even samples go this many times the action's scale away from it."""

_FARTHEST = 1e20
"""No sample on an open side is larger. It is well short of where an action counts as escaped."""

_RIM_ROUNDING = 1e-13
"""Two valleys are one, unless the ridge between them exceeds this share of the cost."""

_RIM_NOISES = 4
"""The ridge must also exceed this many times the rounding that is seen at the known minimum."""

_HELD_STEP = 1e-6
"""The sampled slot's step in a projection onto a budget. The others have 1, so they give way."""

_CORNER_EVERY, _BELOW_ONE = 4, 1 - 1e-9
"""One random sample in so many is a corner. The second number picks the last point of a line."""

_EXTRA_SLOTS = 4
"""Each kind of start gets 2 / (slots + this) of the descents, as a longer vector's are dearer."""

_LEAP_SHARES = 0, 0.25, 0.5, 1
"""Where `is_leap` looks at the cost on the way between two actions."""

_LEAP_NOISES = 8
"""A leap must gain this many times the rounding in the two values."""

_LEAP_PARTS = 8
"""A convex cost has made a quarter of its gain after a quarter of the way. One that has not made
one part in so many, there or half-way, has a ridge or a flat."""


def search(problem: OwnProblem, best: Array, samples: int) -> Array:
    """The best action found. It is `best` unless another is better by more than rounding."""
    with np.errstate(all="ignore"):
        least = value_at(problem, best)
        before = problem.meter.reading
        starts = _starts(problem, best, samples)
        if problem.may_jump:
            pieces = _in_other_pieces(problem, best, samples)
            starts = [
                start for pair in zip_longest(pieces, starts) for start in pair if start is not None
            ]
        value_effort, gradient_effort = problem.cost.efforts
        spent = problem.meter.reading - before
        limit = before + _DESCENT_EFFORT * spent * (gradient_effort / value_effort) ** 0.5
        assured = 2 + (_PIECES_DESCENDED if problem.may_jump else 0)
        for number, start in enumerate(starts):
            if number >= assured and problem.meter.reading > limit:
                break
            # The start is the better of the two if the gradient is not the cost's.
            for rival in (descend_within_piece(problem, start, kinks=False), start):
                best, least = _better_of(problem, best, least, rival)
    return best


def _better_of(problem: OwnProblem, best: Array, least: float, rival: Array) -> tuple[Array, float]:
    """The best action and its cost `least`, or the rival and its cost if that is clearly lower."""
    value = value_at(problem, rival)
    if not (
        value < least and value < least - value_noise(problem, best) - value_noise(problem, rival)
    ):
        return best, least
    if not problem.actions.vector:
        return rival, value
    # The quick descent that found it may have stopped on a kink.
    found = min(rival, descend_within_piece(problem, rival), key=lambda a: value_at(problem, a))
    return found, value_at(problem, found)


def is_leap(problem: OwnProblem, local: Array, best: Array) -> bool:
    """Whether the best action lies beyond a ridge or a flat from a local minimum."""
    if np.array_equal(local, best):
        return False
    with np.errstate(all="ignore"):
        values = [value_at(problem, local + share * (best - local)) for share in _LEAP_SHARES]
        gain = values[0] - values[-1]
        is_real = gain > _LEAP_NOISES * (value_noise(problem, local) + value_noise(problem, best))
        return is_real and max(values[1:-1]) > values[0] - gain / _LEAP_PARTS


def scale_offsets(width: Array | float, count: int) -> Array:
    """Distances that grow geometrically up to a width: `count` usual ones, and then a few far ones.

    For an array of widths, each has a column.
    """
    coarsest = np.minimum(width, _COARSEST)
    usual = np.geomspace(_FINEST * np.minimum(width, 1), coarsest, count)
    return np.concatenate([usual, np.geomspace(coarsest, width, count // _USUAL_PER_FAR)])


def _line(low: float, high: float, now: float, samples: int) -> Array:
    """Points of an interval: half evenly, and half ever nearer to its ends, to 0 and to `now`."""
    width = high - low
    if not width:
        return np.array([low])
    anchors = np.unique(np.clip([low, high, 0, now], low, high))
    sides = 2 * (len(anchors) - 1)  # each end has one side within the interval, and the others two
    offsets = scale_offsets(width, max(samples // 2 // sides, _LEAST_OFFSETS))
    scales = anchors[:, None] + np.concatenate([-offsets, offsets])
    even = np.linspace(low, high, samples // 2 | 1)
    return np.unique(np.clip(np.concatenate([even, scales.ravel(), anchors]), low, high))


def _dips(values: Array, noise: float, most: int) -> list[int]:
    """The lowest sample of each valley along a line, the lowest first."""
    padded = np.concatenate([[np.inf], values, [np.inf]])
    found = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
    kept: list[int] = []
    for dip in found[np.argsort(values[found], kind="stable")].tolist():
        rim = values[dip] + noise + _RIM_ROUNDING * abs(values[dip])
        if all(values[min(dip, other) : max(dip, other)].max() > rim for other in kept):
            kept.append(dip)
        if len(kept) == most:
            break
    return kept


def _lines(problem: OwnProblem, best: Array, samples: int) -> tuple[list[Array], Array, Array]:
    """For each slot, the values to try in it; and the box in which they are evenly spread."""
    actions, size = problem.actions, problem.actions.size
    each = samples if size == 1 else samples // (2 * size)
    is_open, reach = open_entries(actions.lower, actions.upper), _OPEN_REACH * problem.scale(best)
    lower = np.where(is_open, np.maximum(actions.lower, best - reach), actions.lower)
    upper = np.where(is_open, np.minimum(actions.upper, best + reach), actions.upper)
    lines = [_line(*ends, each) for ends in zip(lower, upper, best, strict=True)]
    for slot in np.flatnonzero(is_open):
        far = _line(actions.lower[slot], actions.upper[slot], best[slot], each)
        lines[slot] = np.union1d(lines[slot], far[np.abs(far) < _FARTHEST])
    return lines, lower, upper


def _along(problem: OwnProblem, best: Array, slot: int, line: Array) -> Array:
    """The actions that have those values in one slot. Under a budget the other slots give way."""
    actions, points = problem.actions, np.tile(best, (len(line), 1))
    points[:, slot] = line
    if actions.budget is None:
        return points
    steps = np.where(np.arange(actions.size) == slot, _HELD_STEP, 1.0)
    return np.array([actions.project(point, steps) for point in points])


def _in_other_pieces(problem: OwnProblem, best: Array, samples: int) -> list[Array]:
    """The most promising actions on either side of a boundary, and between two, the best first.

    A Python function does not show its conditions. Its likeliest boundaries are ties with the
    others' actions, so those are tried.
    """
    actions, found = problem.actions, list[Array]()
    most = max(samples // _SAMPLES_PER_BOUNDARY // actions.size, 2)
    for slot, line in enumerate(_lines(problem, best, min(samples, _BOUNDARY_SAMPLES))[0]):
        if problem.conditions is None:
            ties = np.unique(problem.others())
            ties = ties[np.argsort(np.abs(ties - best[slot]), kind="stable")[:most]]
            line = np.concatenate([ties, *(np.nextafter(ties, end) for end in (-np.inf, np.inf))])
            line = np.clip(line, actions.lower[slot], actions.upper[slot])
            found += list(_along(problem, best, slot, line))
            continue
        sides = beside_boundaries(problem, _along(problem, best, slot, line), best, most)
        sides.sort(key=lambda action: action.item(slot))
        found += [*sides, *((one + other) / 2 for one, other in pairwise(sides))]
    found.sort(key=lambda action: value_at(problem, action))
    if problem.conditions is None:
        return found[:1]
    by_piece = {piece_of(problem, action): action for action in reversed(found)}
    starts = sorted(by_piece.values(), key=lambda action: value_at(problem, action))
    return starts[: max(_PIECES_DESCENDED, most)]


def _starts(problem: OwnProblem, best: Array, samples: int) -> list[Array]:
    """Where to descend from: the valleys along the slots, and for a vector some random points."""
    actions, size = problem.actions, problem.actions.size
    descents = max(_LEAST_DESCENTS, samples // _SAMPLES_PER_DESCENT)
    lines, lower, upper = _lines(problem, best, samples)
    random = np.random.Generator(np.random.PCG64(0))
    noise = _RIM_NOISES * value_noise(problem, best)
    dips: list[tuple[float, Array]] = []
    for slot in np.argsort(random.random(size))[: max(samples // _SAMPLES_PER_SLOT, 1)]:
        points = _along(problem, best, slot, lines[slot])
        values = np.array([value_at(problem, point) for point in points])
        dips += [(values[k], points[k]) for k in _dips(values, noise, descents)]
    dips.sort(key=lambda pair: pair[0])
    starts = [point for _, point in dips if not np.array_equal(point, best)]
    if size == 1:
        return starts
    picks = random.random((samples // 2, size))
    picks[::_CORNER_EVERY] = picks[::_CORNER_EVERY].round() * _BELOW_ONE
    cloud = np.transpose(
        [line[(picks[:, k] * len(line)).astype(int)] for k, line in enumerate(lines)]
    )
    cloud[1::2] = lower + picks[1::2] * (upper - lower)
    cloud = np.array([actions.project(point) for point in cloud])
    order = np.argsort([value_at(problem, point) for point in cloud], kind="stable")
    share = max(1, descents * 2 // (size + _EXTRA_SLOTS))
    # The lowest samples may all lie in the well that is known, so some are taken blindly.
    kinds = zip_longest(starts[:share], cloud[order[:share]], cloud[1 : share + 1])
    return [start for turn in kinds for start in turn if start is not None]
