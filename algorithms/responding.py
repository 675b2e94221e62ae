"""A player's best response, again and again, to estimates that change little in between.

The algorithms `proximal` and `tracking` minimise a cost over the own actions at every update. A
full descent each time would be slow. So a `Responder` keeps the Hessian from its last descent, and
first tries one Newton step with that (the chord method). It descends only if the step fails.

A `ScalarResponder` does the same in floats, which are many times as quick as arrays of one, and
gives the same answers to the last bit. `plays_in_floats` says which of the two a player takes.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from nashnet.games.actions import ActionSet, Array, scale_of
from nashnet.games.cost import Cost, OwnProblem
from nashnet.games.curvature import rates_of_change, scalar_rates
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


def plays_in_floats(actions: ActionSet) -> bool:
    """Whether a player works out its responses in floats: it does if its set is an interval."""
    return not actions.vector and actions.is_box


class _Own(Cost):
    """A slope, and perhaps a value, as a cost whose row is the own action alone."""

    def __init__(
        self, slope: Callable[[Array], Any], value: Callable[[Array], float] | None
    ) -> None:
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


class ScalarResponder:
    """A `Responder` for an interval, whose actions and slopes are floats."""

    def __init__(self, actions: ActionSet) -> None:
        self._actions = actions
        # These are the bounds, with the sign that a projection gives to a bound of zero.
        self._low, self._high = self._projected(-math.inf), self._projected(math.inf)
        self._curvature = 0.0
        """The curvature at the end of the last descent. It is used only if it is positive."""

    def forget(self) -> None:
        """Drop the curvature, when the cost is known to have changed it."""
        self._curvature = 0.0

    def respond(
        self,
        slope: Callable[[float], float],
        start: float,
        value: Callable[[float], float] | None = None,
    ) -> float:
        """A local minimum near `start`, by the step and the test of `foretold`, or by descent."""
        curvature = self._curvature
        if curvature > 0 and math.isfinite(here := slope(start)):
            found = start - 1 / curvature * here
            if found < self._low:
                found = self._low
            elif found > self._high:
                found = self._high
            elif not found:  # numpy decides between 0 and −0, if a bound is the other
                found = self._projected(found)
            move = found - start
            change = curvature * move
            wrong = abs(slope(found) - here - change)
            allowed = _FORECAST_ERROR * abs(change) + _SLOPE_ROUNDING * abs(here)
            if wrong <= allowed or abs(move) <= _NO_MOVE * abs(start):
                return found
        return self._search(slope, start, value)

    def _projected(self, action: float) -> float:
        return self._actions.project(np.array([action])).item()

    def _search(
        self, slope: Callable[[float], float], start: float, value: Callable[[float], float] | None
    ) -> float:
        """Descend to a local minimum, and measure the curvature there."""
        actions, first = self._actions, np.array([start])
        cost = _Own(lambda at: slope(at.item()), value and (lambda at: value(at.item())))
        found = descend(OwnProblem(cost, actions, first, 0), first)
        spacing = _SPACING * scale_of(found, actions.lower, actions.upper)
        self._curvature = scalar_rates(cost.gradient, found, spacing=spacing).item()
        return found.item()
