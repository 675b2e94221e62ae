"""Sample a game for the paper's assumptions. A witness disproves one; no witness proves nothing."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashnet.games.actions import Array
from nashnet.games.callables import differences
from nashnet.games.solving.central import Central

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
        yield central.at_fractions(fractions ** (1 + 2 * (number % 2)))


def not_finite(central: Central, count: int) -> Witness | None:
    corners = [np.arange(len(central.lower)) % 2, 1 - np.arange(len(central.lower)) % 2]
    edge = [central.at_fractions(np.asarray(f, dtype=float)) for f in (0, 1, *corners)]
    for number, point in enumerate([*_points(central, count, 0), *edge]):
        for player, cost in enumerate(central.costs):
            row, _ = central.row(player, point)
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


def not_convex(central: Central, count: int) -> Witness | None:
    pairs = zip(_points(central, count, 1), _points(central, count, 2), strict=True)
    for number, (point, far) in enumerate(pairs):
        other = far if number % 4 < 2 else point + 0.05 * (far - point)
        for player, part in enumerate(central.slices):
            problem = central.problem(player, point)
            slopes = problem.gradient(point[part]), problem.gradient(other[part])
            if _falls(*slopes, point[part] - other[part]):
                second = point.copy()
                second[part] = other[part]
                return Witness(
                    f"the cost of player {central.game.names[player]} is not convex in its own "
                    "action: its slope falls between two points",
                    [central.named(point), central.named(second)],
                )
    return None


def not_monotone(central: Central, count: int) -> Witness | None:
    pairs = zip(_points(central, count, 3), _points(central, count, 4), strict=True)
    for number, (point, far) in enumerate(pairs):
        here, others = central.gradients(point), [far]
        if number * len(point) < 2 * count >= len(point):
            others.append(_least_monotone(central, point, here))
        for other in others:
            if _falls(here, central.gradients(other), point - other):
                return Witness(
                    "the game is not monotone: (F(x) − F(y))·(x − y) < 0 for two points",
                    [central.named(point), central.named(other)],
                )
    return None


def _least_monotone(central: Central, point: Array, here: Array) -> Array:
    """A nearby point in the worst direction of the Jacobian, which random pairs easily miss."""
    width = central.upper - central.lower
    jacobian = np.array(
        [central.gradients(point + nudge) - here for nudge in np.diag(1e-4 * width)]
    )
    jacobian = np.nan_to_num(jacobian * width, posinf=0, neginf=0)
    direction = np.linalg.eigh(jacobian + jacobian.T)[1][:, 0]
    return central.project(point + 0.01 * width * direction)


def wrong_gradient(central: Central, count: int) -> Witness | None:
    for point in _points(central, min(count, 10), 5):
        for player, cost in enumerate(central.costs):
            if not cost.supplied_gradient:
                continue
            row, own = central.row(player, point)
            actions = central.game.sets[player]
            with central.blaming(player):
                given, measured = cost.gradient(row), differences(cost, actions, row, own)
                width = np.maximum(actions.upper - actions.lower, 1e-300)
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


def sample_assumptions(central: Central) -> dict[str, Witness | None]:
    count = sample_count(central)
    tests = {"finite": not_finite, "convex": not_convex, "monotone": not_monotone}
    if any(cost.supplied_gradient for cost in central.costs):
        tests["gradient"] = wrong_gradient
    with np.errstate(all="ignore"):
        return {name: test(central, count) for name, test in tests.items()}
