"""The noise on what a player sees of its own cost, which the scenario sets by `game.noise`.

A player then sees the sample J(x) + ξ · x_i of its cost, with a Gaussian ξ, so its gradient is off
by ξ. A built-in algorithm draws one ξ for each update, and all that it evaluates in that update is
of the one sample. A user's class gets a new ξ for each gradient. A run is judged without the noise.
"""

from typing import Any

import numpy as np

from nashnet.games.actions import ActionSet, Array
from nashnet.games.constrained.priced_game import KeeperSet
from nashnet.games.cost import Cost
from nashnet.network.noise import Normals


def observations_stream(name: str) -> str:
    """The name of the random stream of a player's observations."""
    return f"observations/{name}"


class SampledCost(Cost):
    """A cost with the noise of the latest draw. Prices that a player keeps are left exact."""

    def __init__(
        self, cost: Cost, actions: ActionSet, own: int, level: float, seed: int, life: int
    ) -> None:
        """`level` is the standard deviation, and `seed` that of the player's stream.

        `own` is where the action begins in the cost's row. Each `life` has draws of its own.
        """
        self.partial, self.has_finite_slope = cost.partial, cost.has_finite_slope
        self._cost, self._level, self._actions = cost, level, actions
        self._normals = Normals(np.random.Generator(np.random.PCG64([seed, life])))
        self._slots = (actions.own if isinstance(actions, KeeperSet) else actions).size
        self._own = slice(own, own + actions.size) if actions.vector else own
        self._error: Any = np.zeros(actions.size) if actions.vector else 0.0

    def draw(self) -> float:
        """One number of the noise."""
        return self._level * self._normals.take(1).item()

    def resample(self) -> None:
        """Draw the next ξ."""
        if self._actions.vector:
            self._error[: self._slots] = self._level * self._normals.take(self._slots)
        else:
            self._error = self.draw()

    def value(self, row: Array) -> float:
        return self._cost.value(row) + float(np.dot(self._error, row[self._own]))

    def gradient(self, row: Array) -> Any:
        return self._cost.gradient(row) + self._error
