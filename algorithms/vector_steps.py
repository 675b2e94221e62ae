"""The automatic step of a vector action: the scalar one's pace, with a step for each component.

The compiled engine runs the functions here too. They call `slope(context, action)` for the
gradient, and `project(context, point, steps)`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nashnet.algorithms.steps import new_pace, review_pace
from nashnet.games.actions import ActionSet, Array, open_entries, widths_at
from nashnet.games.cost import Cost, hessian_of


class Box(NamedTuple):
    lower: Array
    upper: Array
    width: Array
    net: Array
    curvature: Array
    newton: Array
    """1 / curvature, while the pace has a `reach`: the largest of these over its width squared."""
    is_safe: bool
    """Whether the gradient is known to be finite on the bounds."""
    has_budget: bool
    is_open: bool


def new_box(actions: ActionSet, cost: Cost) -> Box:
    lower, upper = actions.lower, actions.upper
    width, is_open = np.where(upper > lower, upper - lower, 1.0), open_entries(lower, upper).any()
    net, curvature, newton = np.zeros((3, actions.size))
    flags = cost.has_finite_slope, actions.budget is not None, bool(is_open)
    return Box(lower, upper, width, net, curvature, newton, *flags)


def _measure(slope: Any, context: Any, box: Box, action: Array, gradient: Array) -> None:
    """Set a diagonal that is at least the Hessian, and in proportion to the Hessian's own."""
    reach = box.width.max() if box.is_open else math.inf
    hessian = hessian_of(slope, context, box.lower, box.upper, action, gradient, reach)
    scale = np.zeros(len(action))
    for k in range(len(action)):
        is_curved = hessian[k, k] > 1e-6 * abs(gradient[k]) / box.width[k]
        box.curvature[k] = hessian[k, k] if is_curved else 0.0
        scale[k] = 1 / math.sqrt(hessian[k, k]) if is_curved else 0.0
    if scale.max() > 0:
        largest = np.linalg.eigvalsh(hessian * np.outer(scale, scale))[-1]
        np.multiply(box.curvature, largest, box.curvature)


def _set_newton(box: Box, gradient: Array) -> None:
    steepness = np.abs(gradient)
    if box.has_budget:  # the budget's price puts the steepest slope on them all
        steepness[:] = steepness.max()
    flat = np.maximum(4 * steepness / box.width, 1e-100)
    np.divide(1.0, np.where(box.curvature > 0, box.curvature, flat), box.newton)


def vector_step(
    slope: Any,
    project: Any,
    context: Any,
    pace: Any,
    box: Box,
    count: int,
    action: Array,
    gradient: Array,
) -> tuple[Array, Array]:
    """The steps, and the action that they lead to."""
    width = box.width
    if box.is_open:
        widths = widths_at(action, box.lower, box.upper)
        for k in range(len(action)):
            width[k] = widths[k] if widths[k] > 0 else 1.0
    # A Hessian costs a gradient per component, so this averages one per update.
    if count <= 4 or count % len(action) == 0:
        _measure(slope, context, box, action, gradient)
        pace.reach = 0.0
    newton, reach = box.newton, pace.reach
    if not reach:
        _set_newton(box, gradient)
        reach = (newton / width / width).max()
        pace.reach = 0.0 if box.is_open or box.curvature.min() <= 0 else reach
    steps = pace.damping * newton
    target = project(context, action - steps * gradient, steps)
    move = target - action
    # The undamped move is at most 1/θ times this one in the steps' norm, so it is mostly short.
    if move.dot(move / newton) * reach > (0.25 * pace.damping) ** 2:
        far = project(context, action - newton * gradient, newton)
        longest = np.abs((far - action) / width).max()
        if longest > 0.25:
            steps = pace.damping * (newton * (0.25 / longest))
            target = project(context, action - steps * gradient, steps)
    # Stop short of a bound where the gradient is undefined.
    for _ in range(0 if box.is_safe else 60):
        lands = ((target <= box.lower) | (target >= box.upper)) & (target != action)
        if not lands.any() or np.isfinite(slope(context, target)).all():
            break
        steps = steps / (1 + lands)
        target = project(context, action - steps * gradient, steps)
    move = (target - action) / pace.damping
    move = move * (np.abs(move) > 1e-13 * np.abs(action)) / width
    np.add(box.net, move, box.net)
    pace.path += math.sqrt(move.dot(move))
    pace.updates += 1
    pace.age += pace.damping
    if pace.age >= pace.patience:
        review_pace(pace, math.sqrt(box.net.dot(box.net)))
        box.net[:] = 0
    return steps, target


COMPILED = _measure, _set_newton, vector_step


class VectorAuto:
    def __init__(self, cost: Cost, actions: ActionSet, own: int) -> None:
        self._cost, self._actions = cost, actions
        self._own = slice(own, own + actions.size)
        self._box = new_box(actions, cost)
        self.pace = new_pace(0.0)

    def _slope(self, row: Array, action: Array) -> Any:
        row[self._own] = action
        return self._cost.gradient(row)

    def _project(self, _: Array, point: Array, steps: Array) -> Array:
        return self._actions.project(point, steps)

    def move(self, count: int, row: Array, gradient: Array) -> tuple[Array, Array]:
        action = row[self._own].copy()
        found = vector_step(
            self._slope, self._project, row, self.pace, self._box, count, action, gradient
        )
        row[self._own] = action
        return found

    def step(self, count: int, row: Array, gradient: Array) -> Array:
        return self.move(count, row, gradient)[0]
