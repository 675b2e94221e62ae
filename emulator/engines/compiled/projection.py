"""The projection of an action onto its bounds and its budget, for the compiled engine.

It is a second implementation of `games.actions.onto_budget`, in plain loops. The projection is
clip(point − price × steps), where the price is the Lagrange multiplier of the budget. The sum of
its entries falls piecewise linearly with the price, and bends at *knots*, the prices at which an
entry meets a bound. So we find the two knots between which the sum passes the budget, and
interpolate.
"""

import numpy as np

from nashnet.engines.compiled.jit import allocating, inlined
from nashnet.engines.compiled.run_state import RunState
from nashnet.games.actions import Array

_WIDE_SPAN = 100
"""If the sums at the two knots differ by over this many times the size of the entries that move,
interpolation would lose digits, and the price is solved for. `onto_budget` has the same figure."""


@allocating
def project(context: tuple[RunState, int], point: Array, steps: Array) -> Array:
    """Project `point` onto the action set of the player whose number is in `context`.

    Any prices that the player keeps may follow the action in `point`. They are only clipped.
    """
    run_state, number = context
    player, found = run_state.players[number], np.empty(len(point))
    lower, upper = run_state.lower[player.offset :], run_state.upper[player.offset :]
    size, budget = player.action_size, player.budget
    _clip_at(0.0, point, steps, lower, upper, found)
    action = found[:size]  # a view, through which the result is written
    if not player.has_budget or (not player.spends_all and action.sum() <= budget):
        return found

    low_price, high_price = -np.inf, np.inf
    at_low, at_high = action, np.empty(size)
    for k in range(2 * size):
        slot = k % size
        knot = (point[slot] - (upper[slot] if k < size else lower[slot])) / steps[slot]
        if low_price < knot < high_price:
            if _clip_at(knot, point, steps, lower, upper, at_high) >= budget:
                low_price = knot
            else:
                high_price = knot
    most = _clip_at(low_price, point, steps, lower, upper, at_low)
    least = _clip_at(high_price, point, steps, lower, upper, at_high)

    # Between these prices the sum is total − price × weight. A free entry is one that moves.
    total, weight, size_of_free = 0.0, 0.0, 0.0
    for k in range(size):
        is_free = at_low[k] != at_high[k]
        total += point[k] if is_free else at_low[k]
        weight += is_free * steps[k]
        size_of_free += is_free * abs(point[k])
    if most - least > _WIDE_SPAN * size_of_free:
        _clip_at((total - budget) / weight, point, steps, lower, upper, action)
        return found
    share = (budget - least) / (most - least) if most > least else 0.0
    for k in range(size):
        action[k] = min(max(at_high[k] + share * (at_low[k] - at_high[k]), lower[k]), upper[k])
    return found


@inlined
def _clip_at(
    price: float, point: Array, steps: Array, lower: Array, upper: Array, found: Array
) -> float:
    """Fill `found` with clip(point − price × steps), and return its sum."""
    total = 0.0
    for k in range(len(found)):
        found[k] = min(max(point[k] - price * steps[k], lower[k]), upper[k])
        total += found[k]
    return total
