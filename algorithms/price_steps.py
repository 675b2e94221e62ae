"""The automatic step size of a player who keeps the price of a shared constraint.

The price λ is the constraint's Lagrange multiplier. One of the constraint's players, its *keeper*,
plays it as a further component of its action, and raises it while the constraint c ≤ 0 is broken:

    λ ← max(0, λ + θ ρ c)

An equality's price has no floor at 0. The factor ρ = (the keeper's curvature) / ‖∂c/∂x‖² is already
in the gradient that the keeper is given (`games/constrained/priced_cost.py`), so this file chooses
only the damping θ, and `update.descent` makes the move.

θ is adjusted as an action's is: after each *epoch*, a stretch of updates, by whether the moves in
it went one way or swung (see `steps.Pace`). But it may grow far past 1/2, because the other
players' curvatures may be much greater than the keeper's. θ is also in proportion to the damping of
the keeper's own action. Otherwise the players would slow down under a swinging price, which makes
it swing more. The rule is ours, and no theorem covers it.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashnet.algorithms.steps import (
    GROWTH,
    MAX_DAMPING,
    ONE_WAY,
    ROUNDING,
    TINY,
    Pace,
    ScalarAuto,
    review_pace,
)
from nashnet.algorithms.vector_steps import VectorAuto
from nashnet.games.actions import ActionSet, Array
from nashnet.games.constrained.priced_game import KeeperSet
from nashnet.games.cost import Cost

_FIRST = 0.1
"""The first θ. It is below an action's, so that the players have time to follow the price. An
epoch keeps the length in updates that it has at this θ, however θ then grows."""

_MOST = 1e9
"""The largest θ. It only keeps θ finite where a constraint stays broken whatever its price."""


class _OwnPart(Cost):
    """A keeper's cost, with the prices left out of its gradient."""

    def __init__(self, cost: Cost, actions: ActionSet) -> None:
        self._cost = cost
        self._actions = actions

    def value(self, row: Array) -> float:
        return self._cost.value(row)

    def cut(self, gradient: Array) -> Any:
        return gradient[: self._actions.size] if self._actions.vector else gradient.item(0)

    def gradient(self, row: Array) -> Any:
        return self.cut(self._cost.gradient(row))


@dataclass(slots=True)
class PricePace(Pace):
    """The state of one price's step. It also follows swings that last for several epochs."""

    damping: float = _FIRST
    heading: float = 0.0
    """The net move of the last epoch that went all one way. A change of its sign ends a swing."""
    peak: float = 0.0
    """The largest mean move of an epoch in this swing."""
    last_peak: float = math.inf
    """The same for the swing before."""


def price_step(pace: Any, own_damping: float, room: float, price: float, gradient: float) -> float:
    """The step size for one price. It also updates the `pace`.

    `room` is the most by which the price can fall, and `gradient` is −ρ c. The compiled engine runs
    this too.
    """
    share = own_damping / MAX_DAMPING
    step = max(pace.damping * share, TINY)
    move = max(-gradient, -room / step)
    if abs(move * step) > ROUNDING * abs(price):  # rounding noise is no swing
        pace.net += move
        pace.path += abs(move)
    pace.updates += 1
    pace.age += _FIRST * share
    if pace.age < pace.patience:
        return float(step)
    # A price may swing so slowly that each epoch looks like a drift, so whole swings count too.
    if abs(pace.net) > ONE_WAY * pace.path:
        if pace.net * pace.heading < 0:
            if pace.peak > pace.last_peak / 2:
                pace.damping /= 2
                pace.patience *= GROWTH
            pace.peak, pace.last_peak = 0.0, pace.peak
        pace.heading, pace.peak = pace.net, max(pace.peak, pace.path / pace.updates)
    review_pace(pace, abs(pace.net), _MOST)
    return float(step)


class KeeperAuto:
    """A keeper's step sizes: the usual rule for its action, and `price_step` for each price."""

    def __init__(self, cost: Cost, actions: KeeperSet, own: int) -> None:
        """`own` is where the keeper's action begins in its row, which is its array of estimates.

        `actions.own` is the set of that action without its prices.
        """
        self._part = _OwnPart(cost, actions.own)
        rule = VectorAuto if actions.own.vector else ScalarAuto
        self._auto = rule(self._part, actions.own, own)
        self._size, self._own, self._floors = actions.own.size, own, actions.lower
        self._paces = [PricePace() for _ in range(actions.size - self._size)]

    def step(self, count: int, row: Array, gradient: Array) -> Array:
        steps = np.empty(len(gradient))
        steps[: self._size] = self._auto.step(count, row, self._part.cut(gradient))
        for entry, pace in enumerate(self._paces, self._size):
            price, damping = row.item(self._own + entry), self._auto.pace.damping
            room = price - self._floors.item(entry)
            steps[entry] = price_step(pace, damping, room, price, gradient.item(entry))
        return np.maximum(steps, TINY)
