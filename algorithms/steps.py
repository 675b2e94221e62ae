"""Step rules. Each belongs to one player, and uses only what that player knows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashnet.games.actions import OPEN, ActionSet, Array, window
from nashnet.games.cost import Cost
from nashnet.games.errors import CostError

StepRule = Callable[[int, Array, Any], Any]
"""(ν, the mixed row, the own gradient) → α: a number, or one for each component."""

MAX_DAMPING = 0.5


@dataclass(slots=True)
class Pace:
    """The state of the automatic rule. Compiled code has a record with the same fields."""

    damping: float = MAX_DAMPING
    patience: float = 4.0
    age: float = 0.0
    net: float = 0.0
    path: float = 0.0
    updates: float = 0.0
    last_mean: float = math.inf
    grew: float = 0.0
    reach: float = 0.0


def step_rule(step: str | float | Callable[..., Any], actions: ActionSet, own: int) -> StepRule:
    """Any but the automatic one."""
    if callable(step):
        return _custom(step, actions, own)
    if step == "harmonic":
        return lambda count, row, gradient: 1 / count
    constant = float(step)
    return lambda count, row, gradient: constant


def _custom(rule: Callable[..., Any], actions: ActionSet, own: int) -> StepRule:
    def step(count: int, row: Array, gradient: Any) -> Any:
        action = row[own : own + actions.size].copy() if actions.vector else row.item(own)
        answer = rule(count, action, gradient.copy() if actions.vector else gradient)
        size = np.array(answer, dtype=float)
        if size.shape not in ((), np.shape(action)) or not ((size > 0) & (size < math.inf)).all():
            raise CostError(f"the step rule returned {answer!r}. Return a finite step above 0.")
        return size if size.ndim else size.item()

    return step


def new_pace(width: float) -> Pace:
    return Pace(reach=1e-3 * width)


def review_pace(pace: Any, net: float, most: float = MAX_DAMPING) -> None:
    """End an epoch, and adjust the damping θ by how the undamped moves in it added up.

    An epoch lasts until Σθ reaches the patience, the time in which a stable player would settle.
    Moves all one way call for a larger θ. Moves back and forth that do not shrink call for a
    smaller one. If that undoes a growth, the swing was longer than the epoch, so epochs lengthen.
    Since an epoch takes 1/θ updates, θ recovers about as fast as a disturbance wore it down.
    """
    if pace.path > 0:
        mean = pace.path / pace.updates
        if net > 0.9 * pace.path:
            if pace.damping < most:
                pace.damping = min(most, 1.5 * pace.damping)
                pace.grew = 1.0
        elif mean > 0.67 * pace.last_mean:
            pace.damping *= 0.6
            if pace.grew:
                pace.patience *= 1.5
                pace.grew = 0.0
        pace.last_mean = mean
    pace.age = pace.net = pace.path = pace.updates = 0.0


def auto_step(
    slope: Any, context: Any, pace: Any, action: float, gradient: float, low: float, high: float
) -> float:
    """θ times the Newton step on a scalar action. `slope(context, a)` is the gradient at a."""
    width = 4 * max(abs(action), 1.0) if low == -OPEN or high == OPEN else high - low
    step, move = 0.0, 0.0
    if (gradient > 0 and action > low) or (gradient < 0 and action < high):
        # A secant over part of the last move also copes with kinks, and with noisy gradients.
        nudge = max(1e-6 * abs(action), 0.1 * pace.reach, 1e-14 * width)
        probe = max(low, action - nudge) if gradient > 0 else min(high, action + nudge)
        curvature = (slope(context, probe) - gradient) / (probe - action)
        # No move is longer than a quarter of the interval, and no step is infinite.
        least = max(4 * abs(gradient) / width, 1e-300)
        newton = 1 / (curvature if least < curvature < math.inf else least)
        move = min(high, max(low, action - newton * gradient)) - action
        step = pace.damping * newton
        target = action - step * gradient
        if target <= low or target >= high:
            bound = low if gradient > 0 else high
            if not math.isfinite(slope(context, bound)):  # such as log(x) at 0: stop short of it
                step = 0.5 * (action - bound) / gradient
        pace.reach = abs(move)
        # Beside a bound, a damped move towards it is cut short later than an undamped one. To
        # count it as undamped would make every swing look like a drift away from the bound.
        room = (low - action if gradient > 0 else high - action) / pace.damping
        move = -newton * gradient if newton * abs(gradient) < abs(room) else room
    if abs(move) > 1e-14 * abs(action):  # rounding noise is no swing
        pace.net += move
        pace.path += abs(move)
    pace.updates += 1
    pace.age += pace.damping
    if pace.age >= pace.patience:
        review_pace(pace, abs(pace.net))
    return float(step)


def _width(low: float, high: float) -> float:
    is_open = low == -OPEN or high == OPEN
    return float(np.ptp(window(np.array([low]), np.array([high])))) if is_open else high - low


class ScalarAuto:
    def __init__(self, cost: Cost, actions: ActionSet, own: int) -> None:
        self._cost = cost
        self._own = own
        self._low, self._high = actions.lower.item(), actions.upper.item()
        self.pace = new_pace(_width(self._low, self._high))

    def _slope(self, row: Array, action: float) -> Any:
        row[self._own] = action
        return self._cost.gradient(row)

    def step(self, count: int, row: Array, gradient: float) -> float:
        action = row.item(self._own)
        step = auto_step(self._slope, row, self.pace, action, gradient, self._low, self._high)
        row[self._own] = action
        return step
