"""The automatic step of a player who keeps prices.

λ ← max(0, λ + θ ρ c). θ is paced as an action's is, but may grow far past 1/2: ρ goes by the
keeper's curvature, and the others' may be much greater.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nashnet.algorithms.steps import Pace, StepRule, review_pace
from nashnet.games.actions import ActionSet, Array
from nashnet.games.constrained.sets import KeeperSet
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


class KeeperAuto:
    def __init__(
        self, cost: Cost, actions: KeeperSet, own: int, auto: Callable[[Cost, ActionSet], StepRule]
    ) -> None:
        self._part = _OwnPart(cost, actions.own)
        self._step = auto(self._part, actions.own)
        self._size, self._own, self._floors = actions.own.size, own, actions.lower
        self._paces = [Pace(damping=_FIRST) for _ in range(actions.size - self._size)]

    def step(self, count: int, row: Array, gradient: Array) -> Array:
        steps = np.empty(len(gradient))
        steps[: self._size] = self._step(count, row, self._part.cut(gradient))
        for entry, pace in enumerate(self._paces, self._size):
            price, steps[entry] = row.item(self._own + entry), pace.damping
            move = max(-gradient.item(entry), (self._floors.item(entry) - price) / pace.damping)
            if math.fabs(move * pace.damping) > 1e-14 * abs(price):  # rounding noise is no swing
                pace.net += move
                pace.path += abs(move)
            pace.updates += 1
            pace.age += _FIRST
            if pace.age >= pace.patience:
                review_pace(pace, abs(pace.net), _MOST)
        return np.maximum(steps, 1e-300)
