"""The rules that choose a player's step size α. Each uses only what that player knows.

The paper's rule is the harmonic one, α = 1/ν at a player's ν-th update. A step may also be a
constant or a user's function. The default, `auto`, is ours, and no theorem covers it:

    α = θ / (the curvature of the own cost in the own action)

That is a Newton step with a damping θ. A player cannot see how strongly the others react to it, so
it adjusts θ by watching its own moves: see `review_pace`. The constants below are a tuning, whose
effect on a run's length is measured in docs/sweeps.md. Changing one changes every seeded run.

The compiled engine runs `auto_step` and `review_pace` too, so they must stay within what numba
takes. The rule for vector actions is in `vector_steps`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashnet.games.actions import OPEN, ActionSet, Array, window
from nashnet.games.cost import Cost
from nashnet.games.errors import CostError

StepRule = Callable[[int, Array, Any], Any]
"""It takes the count of updates ν, the player's row of estimates after it has been averaged with a
neighbour's, and the own gradient. It returns α, as one number or as one for each component."""

MAX_DAMPING = 0.5
"""The first and largest θ. Full Newton steps by players who react to each other overshoot."""

ONE_WAY = 0.9
"""An epoch's moves count as all one way if their sum is over this share of their total length."""

NO_SHRINKING = 0.67
"""A swing is not dying out if an epoch's mean move is over this share of the last epoch's."""

GROWTH, _CUT = 1.5, 0.6
"""The factors by which θ, or an epoch's length, grows; and by which θ is cut. Their product is
below 1, so a growth that has to be undone leaves θ smaller than it was."""

LONGEST_MOVE = 0.25
"""The longest undamped move, as a share of the action's range. It bounds the step where the cost is
flat or concave, and Newton's step is infinite or points the wrong way."""

ROUNDING = 1e-14
"""A change below this share of a number is taken for rounding. It is some fifty last digits."""

TINY = 1e-300
"""The floor of a step or a curvature that is divided by. Its inverse is still finite."""

_FIRST_REACH = 1e-3
"""What stands in for the last move before there is one, as a share of the action's range."""

_SECANT_OF_MOVE, _SECANT_OF_ACTION = 0.1, 1e-6
"""The curvature is a secant over this share of the last move, and over at least this share of the
action. A shorter secant would be mostly rounding."""

_OPEN_RANGE = 4
"""An action without a bound is given a range of so many times its size."""


@dataclass(slots=True)
class Pace:
    """What the automatic rule remembers: its damping θ, and the moves of the present epoch.

    All the fields are floats, because the compiled engine keeps them in one record of floats.
    """

    damping: float = MAX_DAMPING
    """θ, the share of the Newton step that is taken."""
    patience: float = 4.0
    """The length of an epoch, as a sum of θ over updates. In 4, an error falls by about e⁴."""
    age: float = 0.0
    """The sum of θ so far in this epoch."""
    net: float = 0.0
    """The sum of this epoch's moves, each divided by θ, with their signs."""
    path: float = 0.0
    """The sum of their lengths."""
    updates: float = 0.0
    """How many there have been."""
    last_mean: float = math.inf
    """The mean length of a move in the epoch before."""
    grew: float = 0.0
    """1 if the last change of θ was a growth, and otherwise 0."""
    reach: float = 0.0
    """The length of the last full Newton move. `vector_step` keeps a bound of its own here."""


def step_rule(step: str | float | Callable[..., Any], actions: ActionSet, own: int) -> StepRule:
    """The rule for a constant step, the harmonic one, or a user's function."""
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
    """The state at the start, for an action whose range has this width."""
    return Pace(reach=_FIRST_REACH * width)


def review_pace(pace: Any, net: float, most: float = MAX_DAMPING) -> None:
    """End an epoch, and adjust the damping θ by how the undamped moves in it added up.

    An epoch lasts until Σθ reaches the patience, the time in which a stable player would settle.
    Moves all one way call for a larger θ. Moves back and forth that do not shrink call for a
    smaller one. If that undoes a growth, the swing was longer than the epoch, so epochs lengthen.
    Since an epoch takes patience/θ updates, θ recovers about as fast as a disturbance wore it down.
    """
    if pace.path > 0:
        mean = pace.path / pace.updates
        if net > ONE_WAY * pace.path:
            if pace.damping < most:
                pace.damping = min(most, GROWTH * pace.damping)
                pace.grew = 1.0
        elif mean > NO_SHRINKING * pace.last_mean:
            pace.damping *= _CUT
            if pace.grew:
                pace.patience *= GROWTH
                pace.grew = 0.0
        pace.last_mean = mean
    pace.age = pace.net = pace.path = pace.updates = 0.0


def auto_step(
    slope: Any, context: Any, pace: Any, action: float, gradient: float, low: float, high: float
) -> float:
    """The automatic step size for a scalar action in [low, high]. It also updates the `pace`.

    `slope(context, a)` must give the own gradient at the action a. The context is passed apart
    because numba takes no closures.
    """
    width = _OPEN_RANGE * max(abs(action), 1.0) if low == -OPEN or high == OPEN else high - low
    step, move = 0.0, 0.0
    if (gradient > 0 and action > low) or (gradient < 0 and action < high):
        # A secant over part of the last move also copes with kinks, and with noisy gradients.
        nudge = max(_SECANT_OF_ACTION * abs(action), _SECANT_OF_MOVE * pace.reach, ROUNDING * width)
        probe = max(low, action - nudge) if gradient > 0 else min(high, action + nudge)
        curvature = (slope(context, probe) - gradient) / (probe - action)
        least = max(abs(gradient) / LONGEST_MOVE / width, TINY)
        newton = 1 / (curvature if least < curvature < math.inf else least)
        move = min(high, max(low, action - newton * gradient)) - action
        step = pace.damping * newton
        target = action - step * gradient
        if target <= low or target >= high:
            bound = low if gradient > 0 else high
            if not math.isfinite(slope(context, bound)):  # such as log(x) at 0: stop short of it
                step = 0.5 * (action - bound) / gradient
        pace.reach = abs(move)
        # The epoch counts another move: the one really made, divided by θ. The full Newton move
        # above is cut short by a near bound even when the damped one is not. Counting that would
        # shorten only the moves towards the bound, and a swing would look like a drift from it.
        room = (low - action if gradient > 0 else high - action) / pace.damping
        move = -newton * gradient if newton * abs(gradient) < abs(room) else room
    if abs(move) > ROUNDING * abs(action):  # rounding noise is no swing
        pace.net += move
        pace.path += abs(move)
    pace.updates += 1
    pace.age += pace.damping
    if pace.age >= pace.patience:
        review_pace(pace, abs(pace.net))
    return float(step)


def _width(low: float, high: float) -> float:
    """The width of an interval before there is an action, from which an open one later takes it."""
    is_open = low == -OPEN or high == OPEN
    return float(np.ptp(window(np.array([low]), np.array([high])))) if is_open else high - low


class ScalarAuto:
    """Binds `auto_step` to one player's cost and interval, and keeps its pace."""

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
