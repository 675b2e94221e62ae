"""What one player faces, once the others' actions are given.

One player's cost.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from nashnet.games.actions import ActionSet, Array, scale_of
from nashnet.games.effort import Meter

Conditions = Callable[[Array], Array]
"""From a row to some signs. The cost can jump only where one of them changes.

A comparison a > b gives the sign of a − b, so its boundary belongs to the side that is not +1. Any
other sign that is worth following is given as ±2.
"""


class Cost(ABC):
    """One player's cost, as a function of its row of estimates. It knows no other cost."""

    partial = False
    """Whether the value can be undefined where the gradient is not, so that both need watching."""
    has_finite_slope = False
    """Whether its gradient is known to be finite everywhere."""
    convex = False
    """Whether it is known to be convex in the own action."""
    supplied_gradient = False
    """Whether the user wrote the gradient, so that it may not belong to the cost."""
    prices = 4.0, 4.0
    """About what a value and a gradient take, in units of effort."""

    @abstractmethod
    def value(self, row: Array) -> float: ...

    @abstractmethod
    def gradient(self, row: Array) -> Any:
        """∂J_i/∂x_i: a float for a scalar action, an array for a vector."""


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
