"""One player's cost, and the problem of choosing its own action when the others' are given.

Every kind of game cuts itself into one `Cost` for each player, which is all that the player knows
of the game. A cost reads a *row*: the actions that the player holds, its own included, end to end.
In a run these are its estimates, and in the certificate they are the true actions.

`OwnProblem` fixes the others' part of a row. It is what the searches in `solving/` work on.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from nashnet.games.actions import ActionSet, Array, scale_of
from nashnet.games.curvature import hessian_of
from nashnet.games.effort import Meter

Conditions = Callable[[Array], Array]
"""A function from a row to the signs of a cost's conditions. It can jump only where one changes.

A comparison a > b gives the sign of a − b, so its boundary belongs to the side that is not +1. Any
other sign that is worth following is given as ±2.
"""

ENTRIES_PER_EFFORT = 100
"""Reading so many entries of a row counts as one unit of effort, on top of the arithmetic."""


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
    efforts = 4.0, 4.0
    """About how much effort (see `effort.py`) one value takes, and one gradient."""

    @abstractmethod
    def value(self, row: Array) -> float: ...

    @abstractmethod
    def gradient(self, row: Array) -> Any:
        """∂J_i/∂x_i: a float for a scalar action, an array for a vector."""


class OwnProblem:
    """A player's cost as a function of its own action, the rest of the row being fixed.

    The own action begins at the index `own` of the row, and `start` is its value there. Every
    evaluation adds its effort to the `meter`.
    """

    def __init__(
        self, cost: Cost, actions: ActionSet, row: Array, own: int, meter: Meter | None = None
    ) -> None:
        self.meter = meter or Meter()
        reading = len(row) / ENTRIES_PER_EFFORT
        self._value_effort = cost.efforts[0] + reading
        self._gradient_effort = cost.efforts[1] + reading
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
        self.meter.reading += self._value_effort
        return self.cost.value(self._row)

    def gradient(self, action: Array) -> Array:
        self._row[self._own] = action
        self.meter.reading += self._gradient_effort
        return np.array(self.cost.gradient(self._row), dtype=float, ndmin=1)

    def slope(self, action: float) -> float:
        """The gradient of a scalar action, in floats, which are quicker than arrays of one."""
        self._row[self._own.start] = action
        self.meter.reading += self._gradient_effort
        found = self.cost.gradient(self._row)
        return found if type(found) is float else float(np.asarray(found).item())

    def signs(self, action: Array) -> Array:
        """On which side of each of its conditions an action is, as `Conditions` gives that."""
        assert self.conditions is not None
        self._row[self._own] = action
        self.meter.reading += 2 * self._value_effort
        return self.conditions(self._row)

    def others(self) -> Array:
        """The entries of the row that are not the player's own."""
        return np.delete(self._row, self._own)

    def scale(self, action: Array) -> Array:
        """For each component, what counts as a long way from an action."""
        return scale_of(action, self.actions.lower, self.actions.upper)

    def hessian(self, action: Array, gradient: Array, reach: float = np.inf) -> Array:
        """The Hessian by differences, given the gradient there. See `hessian_of` for `reach`."""
        lower, upper = self.actions.lower, self.actions.upper
        return hessian_of(OwnProblem.gradient, self, lower, upper, action, gradient, reach)
