"""`descend` for a scalar action, in floats, which is ten times as quick as in arrays of one."""

import math
from collections.abc import Callable

from nashnet.games.errors import CostError
from nashnet.games.problem import OwnProblem

Slope = Callable[[float], float]


def first_minimum(slope: Slope, high: float) -> float:
    """The share of a segment at which its slope, which is negative at 0, first ceases to be.

    `high` is where to look first. The slope is NaN where it is undefined.
    """
    low = 0.0
    while (rise := slope(high)) < 0 and high < 1:
        low, high = high, min(high * 8, 1.0)
    for _ in range(60):  # back away from where the gradient is undefined, such as √x at 0
        if not math.isnan(rise):
            break
        middle = (low + high) / 2
        if (there := slope(middle)) < 0:
            low = middle
        else:
            high, rise = middle, there
    if math.isnan(rise):
        return low
    if rise <= 0:
        return high
    from scipy.optimize import brentq  # slow to import, and many runs never come here

    def signed(share: float) -> float:
        return rise if math.isnan(found := slope(share)) else found

    try:
        return float(brentq(signed, low, high, xtol=1e-18 * high, maxiter=200, disp=False))
    except ValueError:  # the slope has changed its sign at an end, as a random one can
        return low


def slope_at(problem: OwnProblem, action: float) -> float:
    """NaN where it is not finite."""
    try:
        found = problem.slope(action)
    except CostError:
        return math.nan
    return found if math.isfinite(found) else math.nan


def _towards(problem: OwnProblem, start: float, end: float, scale: float) -> float:
    way = end - start
    sign = math.copysign(1, way)

    def point(share: float) -> float:
        return end if share == 1 else start + share * way

    first = min(1.0, 2.0**-30 * scale / abs(way))
    return point(first_minimum(lambda share: sign * slope_at(problem, point(share)), first))


def scalar_descent(problem: OwnProblem, action: float) -> float:
    low, high = problem.actions.lower.item(), problem.actions.upper.item()
    for _ in range(20):
        slope = slope_at(problem, action)
        end = low if slope > 0 else high
        if not slope * math.copysign(1, end - action) < 0 or end == action:
            break
        before, action = (
            action,
            _towards(problem, action, end, max(abs(action), min(high - low, 1) or 1)),
        )
        if abs(action - before) <= 4 * abs(action):  # a long move is only as exact as its start
            break
    return action
