"""Look for a better action by sampling: evenly, across scales, and downhill from several starts."""

from itertools import pairwise, zip_longest

import numpy as np

from nashnet.games.actions import Array, open_entries
from nashnet.games.cost import OwnProblem
from nashnet.games.solving.jumps import beside_boundaries, descend_within_piece, piece_of
from nashnet.games.solving.local_minimum import value_at, value_noise

LIGHT, THOROUGH = 100, 3000
"""Numbers of samples."""

_SAMPLES_PER_BOUNDARY = 8
"""One boundary is located for so many samples. Locating one takes about sixty evaluations."""

_PIECES_DESCENDED = 4
"""Of the actions beside boundaries, the best so many are starts for a descent in any case."""


def search(problem: OwnProblem, best: Array, samples: int) -> Array:
    """The best action found. It is `best` unless another is better beyond rounding."""
    with np.errstate(all="ignore"):
        least = value_at(problem, best)
        before = problem.meter.reading
        starts = _starts(problem, best, samples)
        if problem.may_jump:
            pieces = _in_other_pieces(problem, best, samples)
            starts = [
                start for pair in zip_longest(pieces, starts) for start in pair if start is not None
            ]
        # The descents may take a few times as long as the samples did.
        value, gradient = problem.cost.prices
        limit = before + 4 * (problem.meter.reading - before) * (gradient / value) ** 0.5
        for number, start in enumerate(starts):
            if number > 1 + _PIECES_DESCENDED * problem.may_jump and problem.meter.reading > limit:
                break
            # The start is the better of the two if the gradient is not the cost's.
            for rival in (descend_within_piece(problem, start, kinks=False), start):
                value = value_at(problem, rival)
                if value < least and value < least - value_noise(problem, best) - value_noise(
                    problem, rival
                ):
                    best, least = rival, value
                    if problem.actions.vector:
                        best = min(
                            best,
                            descend_within_piece(problem, best),
                            key=lambda a: value_at(problem, a),
                        )
                        least = value_at(problem, best)
    return best


def is_leap(problem: OwnProblem, local: Array, best: Array) -> bool:
    """Whether the best action lies beyond a ridge or a flat from a local minimum."""
    if np.array_equal(local, best):
        return False
    with np.errstate(all="ignore"):
        values = [value_at(problem, local + share * (best - local)) for share in (0, 0.25, 0.5, 1)]
        gain = values[0] - values[-1]
        is_real = gain > 8 * (value_noise(problem, local) + value_noise(problem, best))
        return is_real and max(values[1:3]) > values[0] - gain / 8


def _line(low: float, high: float, now: float, samples: int) -> Array:
    """Points of an interval: half evenly, and half ever nearer to its ends, to 0 and to `now`."""
    width = high - low
    if not width:
        return np.array([low])
    anchors = np.unique(np.clip([low, high, 0, now], low, high))
    count = max(samples // 4 // (len(anchors) - 1), 3)
    # Most of them at the scales that people use, and the rest up to the bounds.
    usual = np.geomspace(1e-10 * min(width, 1), min(width, 1e10), count)
    offsets = np.append(usual, np.geomspace(min(width, 1e10), width, count // 4))
    scales = anchors[:, None] + np.concatenate([-offsets, offsets])
    even = np.linspace(low, high, samples // 2 | 1)
    return np.unique(np.clip(np.concatenate([even, scales.ravel(), anchors]), low, high))


def _dips(values: Array, noise: float, most: int) -> list[int]:
    """The lowest sample of each valley along a line, the lowest first."""
    padded = np.concatenate([[np.inf], values, [np.inf]])
    found = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
    kept: list[int] = []
    for dip in found[np.argsort(values[found], kind="stable")].tolist():
        rim = values[dip] + noise + 1e-13 * abs(values[dip])
        if all(values[min(dip, other) : max(dip, other)].max() > rim for other in kept):
            kept.append(dip)
        if len(kept) == most:
            break
    return kept


def _lines(problem: OwnProblem, best: Array, samples: int) -> tuple[list[Array], Array, Array]:
    """For each slot, the values to try in it; and the box in which they are evenly spread."""
    actions, size = problem.actions, problem.actions.size
    each = samples if size == 1 else samples // (2 * size)
    # On an open side, the even samples go a hundred times as far out as the action is.
    is_open, reach = open_entries(actions.lower, actions.upper), 100 * problem.scale(best)
    lower = np.where(is_open, np.maximum(actions.lower, best - reach), actions.lower)
    upper = np.where(is_open, np.minimum(actions.upper, best + reach), actions.upper)
    lines = [_line(*ends, each) for ends in zip(lower, upper, best, strict=True)]
    for slot in np.flatnonzero(is_open):
        far = _line(actions.lower[slot], actions.upper[slot], best[slot], each)
        lines[slot] = np.union1d(lines[slot], far[np.abs(far) < 1e20])
    return lines, lower, upper


def _along(problem: OwnProblem, best: Array, slot: int, line: Array) -> Array:
    """The actions that have those values in one slot. Under a budget the other slots give way."""
    actions, points = problem.actions, np.tile(best, (len(line), 1))
    points[:, slot] = line
    if actions.budget is None:
        return points
    steps = np.where(np.arange(actions.size) == slot, 1e-6, 1.0)
    return np.array([actions.project(point, steps) for point in points])


def _in_other_pieces(problem: OwnProblem, best: Array, samples: int) -> list[Array]:
    """The most promising actions on either side of a boundary, and between two, the best first.

    A Python function does not show its conditions. Its likeliest boundaries are ties with the
    others' actions, so those are tried.
    """
    actions, found = problem.actions, list[Array]()
    most = max(samples // _SAMPLES_PER_BOUNDARY // actions.size, 2)
    for slot, line in enumerate(_lines(problem, best, min(samples, 4 * LIGHT))[0]):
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
    actions, size = problem.actions, problem.actions.size
    descents = max(3, samples // 100)
    lines, lower, upper = _lines(problem, best, samples)
    random = np.random.Generator(np.random.PCG64(0))
    noise = 4 * value_noise(problem, best)
    dips: list[tuple[float, Array]] = []
    for slot in np.argsort(random.random(size))[: max(samples // 40, 1)]:
        points = _along(problem, best, slot, lines[slot])
        values = np.array([value_at(problem, point) for point in points])
        dips += [(values[k], points[k]) for k in _dips(values, noise, descents)]
    dips.sort(key=lambda pair: pair[0])
    starts = [point for _, point in dips if not np.array_equal(point, best)]
    if size == 1:
        return starts
    picks = random.random((samples // 2, size))
    picks[::4] = picks[::4].round() * (1 - 1e-9)  # corners
    cloud = np.transpose(
        [line[(picks[:, k] * len(line)).astype(int)] for k, line in enumerate(lines)]
    )
    cloud[1::2] = lower + picks[1::2] * (upper - lower)
    cloud = np.array([actions.project(point) for point in cloud])
    order = np.argsort([value_at(problem, point) for point in cloud], kind="stable")
    share = max(1, descents * 2 // (size + 4))
    # The lowest samples may all lie in the well that is known, so some are taken blindly.
    kinds = zip_longest(starts[:share], cloud[order[:share]], cloud[1 : share + 1])
    return [start for turn in kinds for start in turn if start is not None]
