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
from nashnet.games.solving.active_set import whole_face
from nashnet.games.solving.batch_search import Together
from nashnet.games.solving.differences import Differences
from nashnet.games.solving.existence import monotonicity
from nashnet.games.solving.joint_game import Central

_CALLS = 4
"""Calls at each point. Noise of only two values shows in all but one case in eight, at each."""

_ROUNDING = 1e-13
"""The share by which two calls may differ, as when threads add the same terms in another order."""


def random_player(central: Central, point: Array) -> int | None:
    """The first player whose cost, or given gradient, is seen to be random. A formula never is.

    It tries two more points, since noise that goes with the actions vanishes where they are zero.
    """
    if not central.game.opaque:
        return None
    with np.errstate(all="ignore"):
        for at in (point, central.interior(), central.at_fractions(0.3)):
            for player in central.movers:
                with contextlib.suppress(CostError):
                    if _is_random(central, player, at):
                        return player
    return None


def _is_random(central: Central, player: int, point: Array) -> bool:
    cost, (row, _) = central.costs[player], central.row(player, point)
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


def sample_count(central: Central) -> int:
    return int(np.clip(6000 / central.effort, 3, 200))


def _points(central: Central, count: int, seed: int) -> Iterator[Array]:
    """Points inside the action sets. Every other one crowds towards the lower bounds."""
    random = np.random.Generator(np.random.PCG64(seed))
    for number in range(count):
        fractions = 0.001 + 0.998 * random.random(len(central.lower))
        point = central.at_fractions(fractions ** (1 + 2 * (number % 2)))
        if central.game.is_open:  # outwards, to one of several scales
            near = np.clip(0, central.lower, central.upper)
            far = near + (point - near) * 10.0 ** (number // 2 % 3)
            point = central.project(
                np.where(open_entries(central.lower, central.upper), far, point)
            )
        yield point


def not_finite(central: Central, count: int) -> Witness | None:
    corners = [np.arange(len(central.lower)) % 2, 1 - np.arange(len(central.lower)) % 2]
    edge = [central.at_fractions(np.asarray(f, dtype=float)) for f in (0, 1, *corners)]
    for number, point in enumerate([*_points(central, count, 0), *edge]):
        suspects: Iterable[int] = central.players
        if central.crowd is not None:
            together = Together(central, point)
            suspects = np.flatnonzero(
                np.isnan(together.values(point) + together.slopes(point))
            ).tolist()
        for player in suspects:
            cost, (row, _) = central.costs[player], central.row(player, point)
            with central.blaming(player):
                value, gradient = cost.value(row), cost.gradient(row)
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                what = "gradient" if np.isfinite(value) else "cost"
                where = "inside" if number < count else "on the edge of"
                return Witness(
                    f"the {what} of player {central.game.names[player]} is not finite at a point "
                    f"{where} the action sets. Narrow the bounds to where it is defined",
                    [central.named(point)],
                    fatal=number < count,
                )
    return None


def _falls(first: Array, second: Array, move: Array) -> bool:
    """Whether (first − second)·move is negative beyond rounding."""
    return bool((first - second) @ move < -_NOISE * ((abs(first) + abs(second)) @ abs(move)))


def _pairs(central: Central, count: int, seed: int) -> Iterator[tuple[Array, Array]]:
    """Under wide bounds, every third pair is drawn in towards 0, to one of many scales."""
    origin, widest = central.project(0 * central.lower), np.ptp(central.game.window, axis=0).max()
    points = zip(_points(central, count, seed), _points(central, count, seed + 1), strict=True)
    for number, pair in enumerate(points):
        if number % 3 == 2 and widest > 100:
            share = min(10.0 ** (number // 3 % 8 - 1) / widest, 1)
            pair = origin + share * (pair[0] - origin), origin + share * (pair[1] - origin)
        yield pair


def _length(central: Central, point: Array, other: Array) -> float:
    return float(np.abs((other - point) / central.scale(point)).max(initial=1))


def bent(central: Central, player: int, first: Array, second: Array) -> Witness:
    return Witness(
        f"the cost of player {central.game.names[player]} is not convex in its own action: its "
        "slope falls between two points",
        [central.named(first), central.named(second)],
    )


def turned(central: Central, first: Array, second: Array) -> Witness:
    return Witness(
        "the game is not monotone: (F(x) − F(y))·(x − y) < 0 for two points",
        [central.named(first), central.named(second)],
    )


def along(central: Central, point: Array, direction: Array, share: float) -> Array:
    """From a point inside the action sets, this share of the way to their edge."""
    with np.errstate(all="ignore"):
        rooms = [np.where(direction > 0, central.upper - point, central.lower - point) / direction]
    for player in central.budgeted:
        part, actions = central.slices[player], central.game.sets[player]
        if not actions.spend_all and direction[part].sum() > 0:
            rooms.append((actions.budget - point[part].sum()) / direction[part].sum(keepdims=True))
    rooms[0] = rooms[0][direction != 0]
    if central.game.is_open:
        rooms.append(central.scale(point).max(keepdims=True) / np.abs(direction).max())
    return point + share * float(np.concatenate(rooms).min()) * direction


def not_convex(central: Central, count: int) -> Witness | None:
    for number, (point, far) in enumerate(_pairs(central, count, 1)):
        other = far if number % 4 < 2 else point + 0.05 * (far - point)
        suspects: Iterable[int] = central.players
        if central.crowd is not None:
            here, there = map(Together(central, point).slopes, (point, other))
            suspects = np.flatnonzero(~((here - there) * (point - other) >= 0)).tolist()
        for player in suspects:
            problem, part = central.problem(player, point), central.slices[player]
            slopes = problem.gradient(point[part]), problem.gradient(other[part])
            if _falls(*slopes, point[part] - other[part]):
                second = point.copy()
                second[part] = other[part]
                return bent(central, player, point, second)
    return None


def not_monotone(central: Central, count: int) -> Witness | None:
    for point, far in _pairs(central, count, 3):
        if _falls(central.gradients(point), central.gradients(far), point - far):
            return turned(central, point, far)
    return None


def least_monotone(central: Central, count: int) -> tuple[Witness | None, int]:
    """Follow the Jacobian's worst direction, which random pairs easily miss.

    Also returns the number of points at which that could be done.
    """
    face, middle, tried = whole_face(central), central.interior(), 0
    field = Differences(central, central.allow(3e6 + 20 * central.terms), explicit=True)
    if not central.has_rows:
        return None, 0
    with contextlib.suppress(SpentError):
        for point in [middle, *(pair[0] for pair in _pairs(central, count // 4, 5))]:
            # Off the bounds, so that there is room in every direction.
            point = point + (middle - point) * 1e-3 / _length(central, point, middle)
            local = field(point)
            found = monotonicity(face, local.jacobian, local.blur * abs(local.jacobian))
            tried += found.sign != "unknown"
            for share in (0.5, 0.01, 1e-4) if found.direction is not None else ():
                other = along(central, point, face.basis @ found.direction, share)
                if _falls(central.gradients(point), central.gradients(other), point - other):
                    return turned(central, point, other), tried
    return None, tried


def wrong_gradient(central: Central, count: int) -> Witness | None:
    for point in _points(central, min(count, 10), 5):
        for player, cost in enumerate(central.costs):
            if not cost.supplied_gradient:
                continue
            row, own = central.row(player, point)
            actions = central.game.sets[player]
            with central.blaming(player):
                given, measured = cost.gradient(row), differences(cost, actions, row, own)
                width = np.maximum(
                    widths_at(point[central.slices[player]], actions.lower, actions.upper), 1e-300
                )
                slack = 1e-4 * (abs(given) + abs(measured)) + 1e-7 * abs(cost.value(row)) / width
            if ((abs(given - measured) > slack) & (actions.upper > actions.lower)).any():
                shown = (np.array2string(np.squeeze(v), precision=5) for v in (given, measured))
                return Witness(
                    "the gradient of player {} gives {}, but its cost has the slope {}. Correct "
                    "it, or leave it out".format(central.game.names[player], *shown),
                    [central.named(point)],
                    fatal=True,
                )
    return None
