"""One player's cost."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from nashnet.games.actions import Array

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
