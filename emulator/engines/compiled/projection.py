"""The projection onto a box with a budget, as `onto_budget` defines it, in plain loops."""

import numpy as np

from nashnet.engines.compiled.jit import allocating, inlined
from nashnet.engines.compiled.run_state import RunState
from nashnet.games.actions import Array


@inlined
def _at(
    price: float, point: Array, steps: Array, lower: Array, upper: Array, found: Array
) -> float:
    """Fill `found` in, and return its sum."""
    total = 0.0
    for k in range(len(found)):
        found[k] = min(max(point[k] - price * steps[k], lower[k]), upper[k])
        total += found[k]
    return total


@allocating
def project(context: tuple[RunState, int], point: Array, steps: Array) -> Array:
    """Of an action, with or without the prices that follow it."""
    run_state, number = context
    player, found = run_state.players[number], np.empty(len(point))
    lower, upper, size = (
        run_state.lower[player.offset :],
        run_state.upper[player.offset :],
        player.actions,
    )
    _at(0.0, point, steps, lower, upper, found)
    rich, budget = found[:size], player.budget
    if not player.has_budget or (not player.spends_all and rich.sum() <= budget):
        return found
    # The price lies between two knots, at each of which some slot meets a bound.
    cheap, dear, poor = -np.inf, np.inf, np.empty(size)
    for k in range(2 * size):
        slot = k % size
        knot = (point[slot] - (upper[slot] if k < size else lower[slot])) / steps[slot]
        if cheap < knot < dear:
            is_enough = _at(knot, point, steps, lower, upper, poor) >= budget
            cheap, dear = (knot, dear) if is_enough else (cheap, knot)
    most, least = (
        _at(cheap, point, steps, lower, upper, rich),
        _at(dear, point, steps, lower, upper, poor),
    )
    total, weight, size_of_free = 0.0, 0.0, 0.0
    for k in range(size):
        is_free = rich[k] != poor[k]
        total += point[k] if is_free else rich[k]
        weight, size_of_free = weight + is_free * steps[k], size_of_free + is_free * abs(point[k])
    if most - least > 100 * size_of_free:  # between wide bounds, interpolation would lose digits
        _at((total - budget) / weight, point, steps, lower, upper, rich)
        return found
    share = (budget - least) / (most - least) if most > least else 0.0
    for k in range(size):
        rich[k] = min(max(poor[k] + share * (rich[k] - poor[k]), lower[k]), upper[k])
    return found
