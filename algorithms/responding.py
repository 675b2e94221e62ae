"""A player's best response, again and again, to estimates that change little in between.

The algorithms `proximal` and `tracking` minimise a cost over the own actions at every update. A
full descent each time would be slow. So a `Responder` keeps the Hessian from its last descent, and
first tries one Newton step with that (the chord method). It descends only if the step fails.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from nashnet.games.actions import ActionSet, Array, scale_of
from nashnet.games.cost import Cost, OwnProblem
from nashnet.games.curvature import rates_of_change
from nashnet.games.solving.local_minimum import descend, model_minimum

Slope = Callable[[Array], Array]
"""The gradient of what is minimised, as a function of the own action alone."""

_FORECAST_ERROR = 0.02
"""A kept Hessian is right if it foretells the slope's change to within this share of that change.
A smaller share gives more exact responses, for more descents."""

_SLOPE_ROUNDING = 1e-13
"""An error below this share of the slope is rounding, and does not count against the Hessian."""

_NO_MOVE = 1e-12
"""A step below this share of the action is accepted, as it is too short to test a Hessian by."""

_SPACING = 1e-4
"""The spacing of the Hessian's differences, as a share of the action's scale."""

_OFF_DIAGONAL = 1e-6
"""A Hessian counts as diagonal if no other entry exceeds this share of the least diagonal one.
The Newton step is then a projection, which is far quicker than the active-set method."""


class _Own(Cost):
    """A slope, and perhaps a value, as a cost whose row is the own action alone."""

    def __init__(self, slope: Slope, value: Callable[[Array], float] | None) -> None:
        self._slope = slope
        self._value = value

    def value(self, row: Array) -> float:
        return 0.0 if self._value is None else self._value(row)

    def gradient(self, row: Array) -> Any:
        return self._slope(row)


def foretold(
    slope: Any, newton: Any, context: Any, hessian: Array, start: Array
) -> tuple[Array, bool]:
    """The end of a Newton step, and whether the Hessian foretold the slope there.

    Compiled code runs this too. It calls `slope(context, action)` and
    `newton(context, start, its slope)`.
    """
    here = slope(context, start)
    steepness = np.abs(here).max()
    if not np.isfinite(steepness):
        return start, False
    found = newton(context, start, here)
    move = found - start
    change = hessian @ move
    wrong = np.abs(slope(context, found) - here - change).max()
    if wrong <= _FORECAST_ERROR * np.abs(change).max() + _SLOPE_ROUNDING * steepness:
        return found, True
    return found, bool((np.abs(move) <= _NO_MOVE * np.abs(start)).all())


class Responder:
    """Minimises a series of like costs over one action set, keeping a Hessian between them."""

    def __init__(self, actions: ActionSet) -> None:
        self._actions = actions
        self.hessian: Array | None = None
        """The Hessian at the end of the last descent, if it was positive definite."""
        self.is_diagonal = False

    def forget(self) -> None:
        """Drop the Hessian, when the cost is known to have changed its curvature."""
        self.hessian = None

    def respond(
        self, slope: Slope, start: Array, value: Callable[[Array], float] | None = None
    ) -> Array:
        """A local minimum near `start`: by one Newton step if that proves right, or by descent."""
        if self.hessian is not None:
            found, is_right = foretold(operator.call, self._newton, slope, self.hessian, start)
            if is_right:
                return found
        found = self.search(slope, start, value)
        self._measure(slope, found)
        return found

    def search(
        self, slope: Slope, start: Array, value: Callable[[Array], float] | None = None
    ) -> Array:
        """A local minimum by descent. Without a `value`, a vector may stop short on a kink."""
        problem = OwnProblem(_Own(slope, value), self._actions, start, 0)
        return descend(problem, start, kinks=value is not None)

    def _newton(self, _: Slope, start: Array, slope: Array) -> Array:
        assert self.hessian is not None
        if self.is_diagonal:
            steps = 1 / self.hessian.diagonal()
            return self._actions.project(start - steps * slope, steps)
        return model_minimum(self._actions, start, slope, self.hessian)

    def _measure(self, slope: Slope, point: Array) -> None:
        scale = scale_of(point, self._actions.lower, self._actions.upper)
        hessian = rates_of_change(slope, point, spacing=_SPACING * scale)
        hessian, diagonal = (hessian + hessian.T) / 2, hessian.diagonal()
        self.hessian = hessian if np.linalg.eigvalsh(hessian)[0] > 0 else None
        off_diagonal = np.abs(hessian - np.diag(diagonal)).max()
        self.is_diagonal = off_diagonal <= _OFF_DIAGONAL * diagonal.min()
