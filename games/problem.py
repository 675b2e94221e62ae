"""What one player faces, once the others' actions are given."""

from typing import Any

import numpy as np

from nashnet.games.actions import ActionSet, Array, scale_of
from nashnet.games.cost import Conditions, Cost
from nashnet.games.effort import Meter


class OwnProblem:
    """A player's cost as a function of its own action, the rest of the row being fixed."""

    def __init__(
        self, cost: Cost, actions: ActionSet, row: Array, own: int, meter: Meter | None = None
    ) -> None:
        self.meter = meter or Meter()
        self._prices = [price + len(row) / 100 for price in cost.prices]
        self.actions = actions
        self.convex = cost.convex
        self.conditions: Conditions | None = None
        """Where the cost can jump, if it is a formula that can."""
        self.may_jump = False
        """Whether it has conditions, or is a function of which nothing is known."""
        self.cost = cost
        self._row = row.copy()
        self._own = slice(own, own + actions.size)
        self.start = row[self._own].copy()

    def value(self, action: Array) -> float:
        self._row[self._own] = action
        self.meter.reading += self._prices[0]
        return self.cost.value(self._row)

    def gradient(self, action: Array) -> Array:
        self._row[self._own] = action
        self.meter.reading += self._prices[1]
        return np.array(self.cost.gradient(self._row), dtype=float, ndmin=1)

    def slope(self, action: float) -> float:
        """The gradient of a scalar action."""
        self._row[self._own.start] = action
        self.meter.reading += self._prices[1]
        found = self.cost.gradient(self._row)
        return found if type(found) is float else float(np.asarray(found).item())

    def signs(self, action: Array) -> Array:
        """On which side of each of its conditions an action is, as `Conditions` gives that."""
        assert self.conditions is not None
        self._row[self._own] = action
        self.meter.reading += 2 * self._prices[0]
        return self.conditions(self._row)

    def others(self) -> Array:
        """The entries of the row that are not the player's own."""
        return np.delete(self._row, self._own)

    def scale(self, action: Array) -> Array:
        return scale_of(action, self.actions.lower, self.actions.upper)

    def hessian(self, action: Array, gradient: Array, reach: float = np.inf) -> Array:
        lower, upper = self.actions.lower, self.actions.upper
        return hessian_of(OwnProblem.gradient, self, lower, upper, action, gradient, reach)


def hessian_of(
    slope: Any,
    context: Any,
    lower: Array,
    upper: Array,
    action: Array,
    gradient: Array,
    reach: float,
) -> Array:
    """Differences of `slope(context, action)`, towards the inside of the box. Also compiled.

    Their spacing goes by the range of each component, or by `reach` if that is less.
    """
    result = np.zeros((len(action), len(action)))
    for k in range(len(action)):
        width = upper[k] - lower[k]
        probe = action.copy()
        nudge = min(max(1e-5 * abs(action[k]), 1e-7 * min(width, reach)), width / 4)
        probe[k] += nudge if action[k] - lower[k] < width / 2 else -nudge
        if probe[k] != action[k]:
            np.divide(slope(context, probe) - gradient, probe[k] - action[k], result[k])
    result = np.where(np.isfinite(result), result, 0.0)
    return (result + result.T) / 2
