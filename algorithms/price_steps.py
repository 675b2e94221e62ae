"""The automatic step of a player who keeps prices.

λ ← max(0, λ + θ ρ c). θ is paced as an action's is, but may grow far past 1/2: ρ goes by the
keeper's curvature, and the others' may be much greater. It is also in proportion to the θ of the
keeper's own action. Else players slow down under a swinging price, which makes it swing more.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashnet.algorithms.steps import MAX_DAMPING, Pace, ScalarAuto, review_pace
from nashnet.algorithms.vector_steps import VectorAuto
from nashnet.games.actions import ActionSet, Array
from nashnet.games.constrained.priced_game import KeeperSet
from nashnet.games.cost import Cost

_FIRST, _MOST = 0.1, 1e9


class _OwnPart(Cost):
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
    damping: float = _FIRST
    heading: float = 0.0
    peak: float = 0.0
    last_peak: float = math.inf


def price_step(pace: Any, own_damping: float, room: float, price: float, gradient: float) -> float:
    """`room` is the most by which the price can fall. The compiled engine runs this too."""
    share = own_damping / MAX_DAMPING
    step = max(pace.damping * share, 1e-300)
    move = max(-gradient, -room / step)
    if abs(move * step) > 1e-14 * abs(price):  # rounding noise is no swing
        pace.net += move
        pace.path += abs(move)
    pace.updates += 1
    pace.age += _FIRST * share
    if pace.age < pace.patience:
        return float(step)
    # A price may swing so slowly that each epoch looks like a drift, so whole swings count too.
    if abs(pace.net) > 0.9 * pace.path:
        if pace.net * pace.heading < 0:
            if pace.peak > pace.last_peak / 2:
                pace.damping /= 2
                pace.patience *= 1.5
            pace.peak, pace.last_peak = 0.0, pace.peak
        pace.heading, pace.peak = pace.net, max(pace.peak, pace.path / pace.updates)
    review_pace(pace, abs(pace.net), _MOST)
    return float(step)


class KeeperAuto:
    def __init__(
        self,
        cost: Cost,
        actions: KeeperSet,
        own: int,
    ) -> None:
        self._part = _OwnPart(cost, actions.own)
        self._auto = (VectorAuto if actions.own.vector else ScalarAuto)(
            self._part, actions.own, own
        )
        self._size, self._own, self._floors = actions.own.size, own, actions.lower
        self._paces = [PricePace() for _ in range(actions.size - self._size)]

    def step(self, count: int, row: Array, gradient: Array) -> Array:
        steps = np.empty(len(gradient))
        steps[: self._size] = self._auto.step(count, row, self._part.cut(gradient))
        for entry, pace in enumerate(self._paces, self._size):
            price, damping = row.item(self._own + entry), self._auto.pace.damping
            room = price - self._floors.item(entry)
            steps[entry] = price_step(pace, damping, room, price, gradient.item(entry))
        return np.maximum(steps, 1e-300)
