"""The automatic step of a player who keeps prices.

λ ← max(0, λ + θ ρ c). θ is paced as an action's is, but may grow far past 1/2: ρ goes by the
keeper's curvature, and the others' may be much greater. It is also in proportion to the θ of the
keeper's own action. Else players slow down under a swinging price, which makes it swing more.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashnet.algorithms.steps import MAX_DAMPING, Pace, ScalarAuto, VectorAuto, review_pace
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


@dataclass(slots=True)
class _PricePace(Pace):
    """A price may swing so slowly that each epoch looks like a drift, so whole swings count too."""

    heading: float = 0.0
    peak: float = 0.0
    last_peak: float = math.inf

    def review(self) -> None:
        if abs(self.net) > 0.9 * self.path:
            if self.net * self.heading < 0:
                if self.peak > self.last_peak / 2:
                    self.damping /= 2
                    self.patience *= 1.5
                self.peak, self.last_peak = 0.0, self.peak
            self.heading, self.peak = self.net, max(self.peak, self.path / self.updates)
        review_pace(self, abs(self.net), _MOST)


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
        self._paces = [_PricePace(damping=_FIRST) for _ in range(actions.size - self._size)]

    def step(self, count: int, row: Array, gradient: Array) -> Array:
        steps = np.empty(len(gradient))
        steps[: self._size] = self._auto.step(count, row, self._part.cut(gradient))
        share = self._auto.pace.damping / MAX_DAMPING
        for entry, pace in enumerate(self._paces, self._size):
            price, steps[entry] = row.item(self._own + entry), pace.damping * share
            move = max(
                -gradient.item(entry), (self._floors.item(entry) - price) / steps.item(entry)
            )
            if math.fabs(move * steps.item(entry)) > 1e-14 * abs(
                price
            ):  # rounding noise is no swing
                pace.net += move
                pace.path += abs(move)
            pace.updates += 1
            pace.age += _FIRST * share
            if pace.age >= pace.patience:
                pace.review()
        return np.maximum(steps, 1e-300)
