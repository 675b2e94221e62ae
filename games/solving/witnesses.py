"""Sample a game for the paper's assumptions. A witness disproves one; no witness proves nothing.

Find a Python cost that is no function of the actions, since it gives two values at one point.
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
"""Calls at each point. Noise of only two values shows in all but one case in eight, at each."""

_ROUNDING = 1e-13
"""The share by which two calls may differ, as when threads add the same terms in another order."""


def random_player(joint: JointGame, point: Array) -> int | None:
    """The first player whose cost, or given gradient, is seen to be random. A formula never is.

    It tries two more points, since noise that goes with the actions vanishes where they are zero.
    """
    if not joint.game.opaque:
        return None
    with np.errstate(all="ignore"):
        for at in (point, joint.interior(), joint.at_fractions(0.3)):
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


_NOISE = 1e-7


@dataclass(frozen=True)
class Witness:
    problem: str
    points: list[dict[str, Any]]
    fatal: bool = False
    """Whether a run would fail or mislead, rather than only lose its guarantee."""


def sample_count(joint: JointGame) -> int:
    return int(np.clip(6000 / joint.effort, 3, 200))


def _points(joint: JointGame, count: int, seed: int) -> Iterator[Array]:
    """Points inside the action sets. Every other one crowds towards the lower bounds."""
    random = np.random.Generator(np.random.PCG64(seed))
    for number in range(count):
        fractions = 0.001 + 0.998 * random.random(len(joint.lower))
        point = joint.at_fractions(fractions ** (1 + 2 * (number % 2)))
        if joint.game.is_open:  # outwards, to one of several scales
            near = np.clip(0, joint.lower, joint.upper)
            far = near + (point - near) * 10.0 ** (number // 2 % 3)
            point = joint.project(np.where(open_entries(joint.lower, joint.upper), far, point))
        yield point


def not_finite(joint: JointGame, count: int) -> Witness | None:
    corners = [np.arange(len(joint.lower)) % 2, 1 - np.arange(len(joint.lower)) % 2]
    edge = [joint.at_fractions(np.asarray(f, dtype=float)) for f in (0, 1, *corners)]
    for number, point in enumerate([*_points(joint, count, 0), *edge]):
        suspects: Iterable[int] = joint.players
        if joint.vectorised is not None:
            together = BatchSearch(joint, point)
            suspects = np.flatnonzero(
                np.isnan(together.values(point) + together.slopes(point))
            ).tolist()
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
    """Under wide bounds, every third pair is drawn in towards 0, to one of many scales."""
    origin, widest = joint.project(0 * joint.lower), np.ptp(joint.game.window, axis=0).max()
    points = zip(_points(joint, count, seed), _points(joint, count, seed + 1), strict=True)
    for number, pair in enumerate(points):
        if number % 3 == 2 and widest > 100:
            share = min(10.0 ** (number // 3 % 8 - 1) / widest, 1)
            pair = origin + share * (pair[0] - origin), origin + share * (pair[1] - origin)
        yield pair


def _length(joint: JointGame, point: Array, other: Array) -> float:
    return float(np.abs((other - point) / joint.scale(point)).max(initial=1))


def bent(joint: JointGame, player: int, first: Array, second: Array) -> Witness:
    return Witness(
        f"the cost of player {joint.game.names[player]} is not convex in its own action: its "
        "slope falls between two points",
        [joint.named(first), joint.named(second)],
    )


def turned(joint: JointGame, first: Array, second: Array) -> Witness:
    return Witness(
        "the game is not monotone: (F(x) − F(y))·(x − y) < 0 for two points",
        [joint.named(first), joint.named(second)],
    )


def along(joint: JointGame, point: Array, direction: Array, share: float) -> Array:
    """From a point inside the action sets, this share of the way to their edge."""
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
    for number, (point, far) in enumerate(_pairs(joint, count, 1)):
        other = far if number % 4 < 2 else point + 0.05 * (far - point)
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
                return bent(joint, player, point, second)
    return None


def not_monotone(joint: JointGame, count: int) -> Witness | None:
    for point, far in _pairs(joint, count, 3):
        if _falls(joint.gradients(point), joint.gradients(far), point - far):
            return turned(joint, point, far)
    return None


def least_monotone(joint: JointGame, count: int) -> tuple[Witness | None, int]:
    """Follow the Jacobian's worst direction, which random pairs easily miss.

    Also returns the number of points at which that could be done.
    """
    active_set, middle, tried = empty_active_set(joint), joint.interior(), 0
    field = Differences(joint, joint.allow(3e6 + 20 * joint.terms), explicit=True)
    if not joint.has_rows:
        return None, 0
    with contextlib.suppress(SpentError):
        for point in [middle, *(pair[0] for pair in _pairs(joint, count // 4, 5))]:
            # Off the bounds, so that there is room in every direction.
            point = point + (middle - point) * 1e-3 / _length(joint, point, middle)
            local = field(point)
            found = monotonicity(
                active_set, local.jacobian, local.relative_error * abs(local.jacobian)
            )
            tried += found.sign != "unknown"
            for share in (0.5, 0.01, 1e-4) if found.direction is not None else ():
                other = along(joint, point, active_set.basis @ found.direction, share)
                if _falls(joint.gradients(point), joint.gradients(other), point - other):
                    return turned(joint, point, other), tried
    return None, tried


def wrong_gradient(joint: JointGame, count: int) -> Witness | None:
    for point in _points(joint, min(count, 10), 5):
        for player, cost in enumerate(joint.costs):
            if not cost.supplied_gradient:
                continue
            row, own = joint.row(player, point)
            actions = joint.game.sets[player]
            with joint.blaming(player):
                given, measured = cost.gradient(row), differences(cost, actions, row, own)
                width = np.maximum(
                    widths_at(point[joint.slices[player]], actions.lower, actions.upper), 1e-300
                )
                slack = 1e-4 * (abs(given) + abs(measured)) + 1e-7 * abs(cost.value(row)) / width
            if ((abs(given - measured) > slack) & (actions.upper > actions.lower)).any():
                shown = (np.array2string(np.squeeze(v), precision=5) for v in (given, measured))
                return Witness(
                    "the gradient of player {} gives {}, but its cost has the slope {}. Correct "
                    "it, or leave it out".format(joint.game.names[player], *shown),
                    [joint.named(point)],
                    fatal=True,
                )
    return None
