"""Find, again and again, the own action at which a slope vanishes, mostly in one Newton step."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from nashnet.games.actions import ActionSet, Array, scale_of
from nashnet.games.cost import Cost, OwnProblem
from nashnet.games.solving.local_minimum import descend, model_minimum

Slope = Callable[[Array], Array]


def rates_of_change(slope: Slope, point: Array, spacing: Array) -> Array:
    """[component, entry], by differences. Of two sides the gentler counts, as at a kink."""
    here, columns = slope(point), []
    with np.errstate(all="ignore"):
        for entry, step in enumerate(spacing.tolist()):
            sides = []
            for shift in (step, -step):
                near = point.copy()
                near[entry] += shift
                sides.append(np.nan_to_num((slope(near) - here) / shift, nan=np.inf))
            columns.append(min(sides, key=lambda side: np.abs(side).max()))
    found = np.transpose(columns)
    return np.where(np.abs(found) < 1e300, found, 0.0)


class _Own(Cost):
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
    """A Newton step, and whether the curvature foretold the slope at its end.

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
    if wrong <= 0.02 * np.abs(change).max() + 1e-13 * steepness:
        return found, True
    return found, bool((np.abs(move) <= 1e-12 * np.abs(start)).all())


class Responder:
    def __init__(self, actions: ActionSet) -> None:
        self._actions = actions
        self.hessian: Array | None = None
        self.is_diagonal = False

    def forget(self) -> None:
        self.hessian = None

    def respond(
        self, slope: Slope, start: Array, value: Callable[[Array], float] | None = None
    ) -> Array:
        """The last curvature is used for as long as it foretells the slope at its answer."""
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
        hessian = rates_of_change(slope, point, 1e-4 * scale)
        hessian, diagonal = (hessian + hessian.T) / 2, hessian.diagonal()
        self.hessian = hessian if np.linalg.eigvalsh(hessian)[0] > 0 else None
        self.is_diagonal = np.abs(hessian - np.diag(diagonal)).max() <= 1e-6 * diagonal.min()
