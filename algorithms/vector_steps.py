"""The automatic step size of a vector action. Read `steps` first, which has the scalar rule.

The damping θ is adjusted in the same way, but each component has a step of its own: θ over a
diagonal matrix that bounds the Hessian of the own cost. So components may be in different units.

The compiled engine runs the functions here too, and numba takes no closures. So they call
`slope(context, action)` for the gradient, and `project(context, point, steps)` for the nearest
allowed action in the norm that the steps define.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nashnet.algorithms.steps import LONGEST_MOVE, new_pace, review_pace
from nashnet.games.actions import ActionSet, Array, open_entries, widths_at
from nashnet.games.cost import Cost
from nashnet.games.curvature import hessian_of

_FLAT = 1e-6
"""A component counts as flat if, across its whole range, its slope changes by less than this share
of itself. A Hessian by differences is mostly rounding there."""

_LEAST_CURVATURE = 1e-100
"""The floor of a flat component's curvature, so that its step, and that squared, stay finite."""

_FIRST_UPDATES = 4
"""The Hessian is measured at each of the first so many updates, when the action moves most."""

_HALVINGS = 60
"""How often a step may be halved to stay off a bound. By then it is below a float's last digit."""

_ROUNDING = 1e-13
"""A move below this share of a component is taken for rounding. It is wider than for a scalar,
because a projection onto a budget adds up the rounding of all the components."""


class Box(NamedTuple):
    """An action's bounds, and what the rule remembers of each component. Its arrays are updated."""

    lower: Array
    upper: Array
    width: Array
    """Each component's range, or what stands in for it where a bound is missing."""
    net: Array
    """The sum of this epoch's undamped moves, as shares of the widths."""
    curvature: Array
    """The diagonal bound on the Hessian. It is 0 for a flat component."""
    newton: Array
    """The undamped step sizes. They are up to date whenever `Pace.reach` is not 0, and that is then
    the largest of them over its width squared."""
    is_safe: bool
    """Whether the gradient is known to be finite on the bounds."""
    has_budget: bool
    is_open: bool
    """Whether some component lacks a bound."""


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
        is_curved = hessian[k, k] > _FLAT * abs(gradient[k]) / box.width[k]
        box.curvature[k] = hessian[k, k] if is_curved else 0.0
        scale[k] = 1 / math.sqrt(hessian[k, k]) if is_curved else 0.0
    if scale.max() > 0:
        largest = np.linalg.eigvalsh(hessian * np.outer(scale, scale))[-1]
        np.multiply(box.curvature, largest, box.curvature)


def _set_newton(box: Box, gradient: Array) -> None:
    """Set the undamped step sizes. A flat component gets the one that makes its longest move."""
    steepness = np.abs(gradient)
    if box.has_budget:  # the budget's price puts the steepest slope on them all
        steepness[:] = steepness.max()
    flat = np.maximum(steepness / LONGEST_MOVE / box.width, _LEAST_CURVATURE)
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
    """Return each component's step size and the new action, and update the `pace` and the `box`."""
    width = box.width
    if box.is_open:
        widths = widths_at(action, box.lower, box.upper)
        for k in range(len(action)):
            width[k] = widths[k] if widths[k] > 0 else 1.0
    # A Hessian costs a gradient per component, so this averages one per update.
    if count <= _FIRST_UPDATES or count % len(action) == 0:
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
    if move.dot(move / newton) * reach > (LONGEST_MOVE * pace.damping) ** 2:
        far = project(context, action - newton * gradient, newton)
        longest = np.abs((far - action) / width).max()
        if longest > LONGEST_MOVE:
            steps = pace.damping * (newton * (LONGEST_MOVE / longest))
            target = project(context, action - steps * gradient, steps)
    # Stop short of a bound where the gradient is undefined.
    for _ in range(0 if box.is_safe else _HALVINGS):
        lands = ((target <= box.lower) | (target >= box.upper)) & (target != action)
        if not lands.any() or np.isfinite(slope(context, target)).all():
            break
        steps = steps / (1 + lands)
        target = project(context, action - steps * gradient, steps)
    move = (target - action) / pace.damping
    move = move * (np.abs(move) > _ROUNDING * np.abs(action)) / width
    np.add(box.net, move, box.net)
    pace.path += math.sqrt(move.dot(move))
    pace.updates += 1
    pace.age += pace.damping
    if pace.age >= pace.patience:
        review_pace(pace, math.sqrt(box.net.dot(box.net)))
        box.net[:] = 0
    return steps, target


COMPILED = _measure, _set_newton, vector_step
"""The functions that the compiled engine hands to numba."""


class VectorAuto:
    """Binds `vector_step` to one player's cost and action set, and keeps its state."""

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
        """Return the step sizes and the action that they lead to."""
        action = row[self._own].copy()
        found = vector_step(
            self._slope, self._project, row, self.pace, self._box, count, action, gradient
        )
        row[self._own] = action
        return found

    def step(self, count: int, row: Array, gradient: Array) -> Array:
        return self.move(count, row, gradient)[0]
