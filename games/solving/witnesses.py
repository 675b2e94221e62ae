"""Sample a game for points at which it breaks one of the paper's assumptions.

Such points are a *witness*. One disproves the assumption, but finding none proves nothing, so
`assumptions` comes here only for what `properties` cannot prove. The samples have fixed seeds, and
the answer is the same every time. `count` is always the number of points, or pairs, to try.

`random_player` looks for a worse fault: a Python cost that gives two values at one point.
"""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashnet.games.actions import Array, open_entries, widths_at
from nashnet.games.callables import differences
from nashnet.games.effort import SpentError
from nashnet.games.errors import CostError
from nashnet.games.solving.active_set import empty_active_set
from nashnet.games.solving.batch_search import BatchSearch
from nashnet.games.solving.differences import Differences
from nashnet.games.solving.existence import monotonicity
from nashnet.games.solving.joint_game import JointGame

_CALLS = 4
"""How often `random_player` calls a function at each point. Noise that takes only two values then
shows in seven cases of eight, at each point."""

_ROUNDING = 1e-13
"""The share by which two calls may differ, as when threads add the same terms in another order."""

_OFF_CENTRE = 0.3
"""The fraction of each range at which `random_player` tries its last point. It is not a half, since
the middle of a range is often 0."""

_NOISE = 1e-7
"""The share by which a slope may be off, as when it comes from differences. With a smaller one, a
convex cost that is nearly flat could get a false witness."""

_SAMPLED_GRADIENTS = 6000
"""About how many small gradients the samples for one assumption may come to."""

_FEWEST_SAMPLES = 3
"""Even the largest game gets this many samples, which lets `_pairs` reach each kind of pair."""

_MOST_SAMPLES = 200
"""The smallest game gets no more than this, so that checking it stays quick."""

_EDGE = 0.001
"""The share by which samples are moved in from the bounds, where a cost may be undefined."""

_OUTWARD_SCALES = 3
"""On an open side, samples reach out to this many powers of ten: 1, 10 and 100 times the window."""

_WIDE = 100
"""Bounds that are wider than this may be far wider than the actions that matter."""

_INWARD_SCALES = 8
"""Pairs within such bounds are drawn in to this many powers of ten, from 0.1 upwards."""

_NEAR = 0.05
"""Half the pairs for convexity are shortened to this share, as a long pair averages a dent away."""

_JACOBIAN_EFFORT = 3e6
"""The effort that `least_monotone` may spend in any game, which is some seconds."""

_EFFORT_PER_TERM = 20
"""It may spend this much more for each entry that a cost reads, so that a large game is probed
too."""

_SAMPLES_PER_JACOBIAN = 4
"""It takes one Jacobian for each so many samples, as a Jacobian costs far more than a pair."""

_PROBE_SHARES = 0.5, 0.01, 1e-4
"""The lengths at which it tries the worst direction, as shares of the way to the edge. A long move
is the clearer witness, but the Jacobian speaks only for a short one."""

_GRADIENT_SAMPLES = 10
"""The most points at which a supplied gradient is tested. A wrong one is wrong nearly
everywhere."""

_GRADIENT_MISMATCH = 1e-4
"""The share by which it may differ from the slope by differences, which has errors of its own."""

_TINY = 1e-300
"""The floor under a width that is divided by."""


@dataclass(frozen=True)
class Witness:
    """The evidence that a game breaks an assumption."""

    problem: str
    """What is wrong, in words for the user."""
    points: list[dict[str, Any]]
    """The one or two points at which it shows, each with the actions by player."""
    fatal: bool = False
    """Whether a run would fail or mislead, rather than only lose its guarantee."""


def sample_count(joint: JointGame) -> int:
    """How many samples this game can afford for each assumption."""
    return int(np.clip(_SAMPLED_GRADIENTS / joint.effort, _FEWEST_SAMPLES, _MOST_SAMPLES))


def _points(joint: JointGame, count: int, seed: int) -> Iterator[Array]:
    """Random points inside the action sets. Every second one is biased towards the lower bounds."""
    random = np.random.Generator(np.random.PCG64(seed))
    for number in range(count):
        fractions = _EDGE + (1 - 2 * _EDGE) * random.random(len(joint.lower))
        point = joint.at_fractions(fractions ** (1 + 2 * (number % 2)))
        if joint.game.is_open:  # outwards, to one of several scales
            near = np.clip(0, joint.lower, joint.upper)
            far = near + (point - near) * 10.0 ** (number // 2 % _OUTWARD_SCALES)
            point = joint.project(np.where(open_entries(joint.lower, joint.upper), far, point))
        yield point


def not_finite(joint: JointGame, count: int) -> Witness | None:
    """A witness that some cost or gradient is not finite, from inside the sets or four corners."""
    corners = [np.arange(len(joint.lower)) % 2, 1 - np.arange(len(joint.lower)) % 2]
    edge = [joint.at_fractions(np.asarray(f, dtype=float)) for f in (0, 1, *corners)]
    for number, point in enumerate([*_points(joint, count, 0), *edge]):
        suspects: Iterable[int] = joint.players
        if joint.vectorised is not None:
            batch = BatchSearch(joint, point)
            suspects = np.flatnonzero(np.isnan(batch.values(point) + batch.slopes(point))).tolist()
        for player in suspects:
            cost, (row, _) = joint.costs[player], joint.row(player, point)
            with joint.blaming(player):
                value, gradient = cost.value(row), cost.gradient(row)
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                what = "gradient" if np.isfinite(value) else "cost"
                where = "inside" if number < count else "on the edge of"
                return Witness(
                    f"the {what} of player {joint.game.names[player]} is not finite at a point "
                    f"{where} the action sets. Narrow the bounds to where it is defined",
                    [joint.named(point)],
                    fatal=number < count,
                )
    return None


def _falls(first: Array, second: Array, move: Array) -> bool:
    """Whether (first − second)·move is negative beyond rounding."""
    return bool((first - second) @ move < -_NOISE * ((abs(first) + abs(second)) @ abs(move)))


def _pairs(joint: JointGame, count: int, seed: int) -> Iterator[tuple[Array, Array]]:
    """Pairs of random points. Under wide bounds, every third is drawn in to a smaller scale."""
    origin, widest = joint.project(0 * joint.lower), np.ptp(joint.game.window, axis=0).max()
    points = zip(_points(joint, count, seed), _points(joint, count, seed + 1), strict=True)
    for number, pair in enumerate(points):
        if number % 3 == 2 and widest > _WIDE:
            share = min(10.0 ** (number // 3 % _INWARD_SCALES - 1) / widest, 1)
            pair = origin + share * (pair[0] - origin), origin + share * (pair[1] - origin)
        yield pair


def _length(joint: JointGame, point: Array, other: Array) -> float:
    """The longest move between two points, in units of the first one's scale, and at least 1."""
    return float(np.abs((other - point) / joint.scale(point)).max(initial=1))


def convexity_witness(joint: JointGame, player: int, first: Array, second: Array) -> Witness:
    """The witness that a player's cost is not convex, as its slope falls between two points."""
    return Witness(
        f"the cost of player {joint.game.names[player]} is not convex in its own action: its "
        "slope falls between two points",
        [joint.named(first), joint.named(second)],
    )


def monotonicity_witness(joint: JointGame, first: Array, second: Array) -> Witness:
    """The witness that a game is not monotone between two points."""
    return Witness(
        "the game is not monotone: (F(x) − F(y))·(x − y) < 0 for two points",
        [joint.named(first), joint.named(second)],
    )


def along(joint: JointGame, point: Array, direction: Array, share: float) -> Array:
    """The point that is this share of the way from an inner point to the edge of the action sets.

    In a game with an open side, the way is no longer than the point's largest scale.
    """
    with np.errstate(all="ignore"):
        rooms = [np.where(direction > 0, joint.upper - point, joint.lower - point) / direction]
    for player in joint.budgeted:
        part, actions = joint.slices[player], joint.game.sets[player]
        if not actions.spend_all and direction[part].sum() > 0:
            rooms.append((actions.budget - point[part].sum()) / direction[part].sum(keepdims=True))
    rooms[0] = rooms[0][direction != 0]
    if joint.game.is_open:
        rooms.append(joint.scale(point).max(keepdims=True) / np.abs(direction).max())
    return point + share * float(np.concatenate(rooms).min()) * direction


def not_convex(joint: JointGame, count: int) -> Witness | None:
    """A witness that some cost is not convex in its own action, from far pairs and near ones."""
    for number, (point, far) in enumerate(_pairs(joint, count, 1)):
        other = far if number % 4 < 2 else point + _NEAR * (far - point)
        suspects: Iterable[int] = joint.players
        if joint.vectorised is not None:
            here, there = map(BatchSearch(joint, point).slopes, (point, other))
            suspects = np.flatnonzero(~((here - there) * (point - other) >= 0)).tolist()
        for player in suspects:
            problem, part = joint.problem(player, point), joint.slices[player]
            slopes = problem.gradient(point[part]), problem.gradient(other[part])
            if _falls(*slopes, point[part] - other[part]):
                second = point.copy()
                second[part] = other[part]
                return convexity_witness(joint, player, point, second)
    return None


def not_monotone(joint: JointGame, count: int) -> Witness | None:
    """A witness that the game is not monotone, from random pairs of points."""
    for point, far in _pairs(joint, count, 3):
        if _falls(joint.gradients(point), joint.gradients(far), point - far):
            return monotonicity_witness(joint, point, far)
    return None


def least_monotone(joint: JointGame, count: int) -> tuple[Witness | None, int]:
    """A witness that the game is not monotone, from the Jacobian's worst direction.

    Random pairs easily miss that direction. This also returns the number of points at which the
    Jacobian could be judged.
    """
    active_set, middle, tried = empty_active_set(joint), joint.interior(), 0
    effort = joint.allow(_JACOBIAN_EFFORT + _EFFORT_PER_TERM * joint.terms)
    field = Differences(joint, effort, explicit=True)
    if not joint.has_rows:
        return None, 0
    with contextlib.suppress(SpentError):
        for point in [
            middle,
            *(pair[0] for pair in _pairs(joint, count // _SAMPLES_PER_JACOBIAN, 5)),
        ]:
            # Off the bounds, so that there is room in every direction.
            point = point + (middle - point) * _EDGE / _length(joint, point, middle)
            local = field(point)
            found = monotonicity(
                active_set, local.jacobian, local.relative_error * abs(local.jacobian)
            )
            tried += found.sign != "unknown"
            if found.direction is None:
                continue
            for share in _PROBE_SHARES:
                other = along(joint, point, active_set.basis @ found.direction, share)
                if _falls(joint.gradients(point), joint.gradients(other), point - other):
                    return monotonicity_witness(joint, point, other), tried
    return None, tried


def wrong_gradient(joint: JointGame, count: int) -> Witness | None:
    """A witness that a gradient which the user supplied differs from the slope of its cost."""
    for point in _points(joint, min(count, _GRADIENT_SAMPLES), 5):
        for player, cost in enumerate(joint.costs):
            if not cost.supplied_gradient:
                continue
            row, own = joint.row(player, point)
            actions = joint.game.sets[player]
            with joint.blaming(player):
                given, measured = cost.gradient(row), differences(cost, actions, row, own)
                width = widths_at(point[joint.slices[player]], actions.lower, actions.upper)
                noise = _NOISE * abs(cost.value(row)) / np.maximum(width, _TINY)
                slack = _GRADIENT_MISMATCH * (abs(given) + abs(measured)) + noise
            if ((abs(given - measured) > slack) & (actions.upper > actions.lower)).any():
                shown = [np.array2string(np.squeeze(v), precision=5) for v in (given, measured)]
                return Witness(
                    f"the gradient of player {joint.game.names[player]} gives {shown[0]}, but its "
                    f"cost has the slope {shown[1]}. Correct it, or leave it out",
                    [joint.named(point)],
                    fatal=True,
                )
    return None


def random_player(joint: JointGame, point: Array) -> int | None:
    """The first player whose cost, or given gradient, is seen to be random. A formula never is.

    It tries two more points, since noise that goes with the actions vanishes where they are zero.
    """
    if not joint.game.opaque:
        return None
    with np.errstate(all="ignore"):
        for at in (point, joint.interior(), joint.at_fractions(_OFF_CENTRE)):
            for player in joint.movers:
                with contextlib.suppress(CostError):
                    if _is_random(joint, player, at):
                        return player
    return None


def _is_random(joint: JointGame, player: int, point: Array) -> bool:
    cost, (row, _) = joint.costs[player], joint.row(player, point)
    for function in (cost.value, cost.gradient) if cost.supplied_gradient else (cost.value,):
        found = np.array([function(row) for _ in range(_CALLS)])
        if (np.ptp(found, axis=0) > _ROUNDING * np.abs(found).max()).any():
            return True
    return False
