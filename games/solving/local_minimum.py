"""Go downhill to a local minimum of a player's own cost. Where that fails, it stops early.

The least point of a quadratic model of a cost, within an action set.

`descend` for a scalar action, in floats, which is ten times as quick as in arrays of one.
"""

import math
from collections.abc import Callable

import numpy as np

from nashnet.games.actions import ActionSet, Array
from nashnet.games.cost import OwnProblem
from nashnet.games.errors import CostError


def model_minimum(actions: ActionSet, action: Array, gradient: Array, hessian: Array) -> Array:
    """Minimise the quadratic model over the action set, by the primal active-set method."""
    size = actions.size
    lower, upper = actions.lower - action, actions.upper - action
    width = np.where(upper > lower, upper - lower, 1.0)
    # Scale to a unit diagonal, and lift flat or concave directions so that the model has a minimum.
    diagonal = np.maximum(np.diag(hessian), 1e-7 * np.abs(gradient) / width)
    diagonal[diagonal <= 0] = diagonal.max() if diagonal.max() > 0 else 1.0
    scale = 1 / np.sqrt(diagonal)
    model = hessian * np.outer(scale, scale)
    np.fill_diagonal(model, 1.0)
    spectrum = np.linalg.eigvalsh(model)
    model += np.eye(size) * max(0.0, 1e-12 * spectrum[-1] - spectrum[0])
    lower, upper, gradient = lower / scale, upper / scale, gradient * scale

    room = math.inf if actions.budget is None else max(actions.budget - action.sum(), 0.0)
    tight = actions.budget is not None and actions.spend_all
    move = np.zeros(size)
    pinned = (lower >= 0) | (upper <= 0)
    for _ in range(10 * size + 20):
        free = np.flatnonzero(~pinned)
        slope = gradient + model @ move
        direction, price = np.zeros(size), 0.0
        if len(free):
            sides = np.column_stack([-slope[free], scale[free]])
            descent, across = np.linalg.solve(model[np.ix_(free, free)], sides).T
            if tight:
                price = scale[free].dot(descent) / scale[free].dot(across)
            if len(free) > 1 or not tight:
                direction[free] = descent - price * across
        elif tight:  # at a vertex any price will do; take the one that frees a component
            rates = slope / scale
            price = -rates[move < upper].min(initial=rates.max())
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            limits = np.where(direction > 0, upper - move, lower - move) / direction
        limits[direction == 0] = math.inf
        spending = scale.dot(direction)
        to_budget = math.inf if tight or spending <= 0 else (room - scale.dot(move)) / spending
        share = max(0.0, min(1.0, limits.min(), to_budget))
        move += share * direction
        if share < 1:
            if to_budget <= limits.min():
                tight = True
            else:
                k = limits.argmin()
                pinned[k], move[k] = True, upper[k] if direction[k] > 0 else lower[k]
            continue
        if tight and not actions.spend_all and price < 0:
            tight = False
            continue
        force = gradient + model @ move + price * scale
        pull = np.where(move <= lower, -force, force) * (pinned & (upper > lower))
        pull -= 1e-14 * np.abs(gradient)
        if pull.max() <= 0:
            break
        pinned[pull.argmax()] = False
    return np.clip(action + move * scale, actions.lower, actions.upper)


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


_ONE_SIDED = 4
"""Rounding across an action is taken to be at most this many times what is seen on one side."""


def value_at(problem: OwnProblem, action: Array) -> float:
    """Infinite where the cost is undefined, so that no such action is ever preferred."""
    try:
        value = problem.value(action)
    except CostError:
        return math.inf
    return math.inf if math.isnan(value) else value


def value_noise(problem: OwnProblem, action: Array) -> float:
    """What rounding does to the value, as seen at the floats around an action.

    The action may be at a jump, which is no rounding. So where the cost may jump, the values are
    also taken on each side by itself, where they show rounding alone.
    """
    actions = problem.actions

    def values(*shifts: int) -> list[float]:
        near = (np.clip(action * (1 + n * 4e-16), actions.lower, actions.upper) for n in shifts)
        found = (value_at(problem, each) for each in near)
        return [value for value in found if math.isfinite(value)] or [0.0]

    around = values(0, -3, -1, 2, 5)
    spread = max(around) - min(around)
    if problem.may_jump and spread:
        sides = values(-20, -33, -58, -97), values(21, 35, 61, 103)
        spread = min(spread, _ONE_SIDED * max(max(side) - min(side) for side in sides))
    return 2 * spread + 2e-15 * abs(around[0])


def _gradient_at(problem: OwnProblem, action: Array) -> Array | None:
    try:
        gradient = problem.gradient(action)
    except CostError:
        return None
    return gradient if np.isfinite(gradient).all() else None


def descend(problem: OwnProblem, action: Array, *, kinks: bool = True) -> Array:
    """Without `kinks` it is quicker, but a vector action may stop on one short of the minimum."""
    with np.errstate(all="ignore"):
        if _gradient_at(problem, action) is not None:
            return _from_inside(problem, action, kinks)
        towards, scale = problem.actions.interior() - action, problem.scale(action)
        inside = action + towards * 1e-9 / max(np.abs(towards / scale).max(), 1)
        found = _from_inside(problem, inside, kinks)
        return found if value_at(problem, found) < value_at(problem, action) else action


def _from_inside(problem: OwnProblem, action: Array, kinks: bool) -> Array:
    actions, wanted, creeping = problem.actions, 0.0, 0
    if not actions.vector:
        return np.array([scalar_descent(problem, action.item())])
    for _ in range(50):
        if (gradient := _gradient_at(problem, action)) is None:
            break
        scale = problem.scale(action)
        target = _newton_point(problem, action, gradient, float(scale.max()))
        before, action = action, _line_minimum(problem, action, target)
        moved = np.abs(action - before).max()
        last_wanted, wanted = wanted, np.abs((target - before) / scale).max()
        # Along a kink the moves are ever shorter, though the slope stays.
        creeping += moved < 1e-3 * scale.min() and 1e-7 < wanted > last_wanted / 2
        if creeping > 3 or moved <= 1e-13 * np.abs(action).max():
            break
    if kinks and wanted > 1e-7:
        return _by_ellipsoids(problem, action)
    return action


def _newton_point(problem: OwnProblem, action: Array, gradient: Array, reach: float) -> Array:
    actions = problem.actions
    try:
        target = model_minimum(actions, action, gradient, problem.hessian(action, gradient, reach))
        if np.isfinite(target).all():
            return target
    except (np.linalg.LinAlgError, CostError):
        pass
    steepest = np.abs(gradient).max()
    return actions.project(action - gradient / steepest * reach) if steepest else action


def _line_minimum(problem: OwnProblem, start: Array, end: Array) -> Array:
    """The first minimum on a segment, from the sign of the slope, which outlasts the value's."""
    direction = end - start
    if not direction.any():
        return start
    actions = problem.actions
    # Along a budget the gradient's common part cancels only to rounding, so take it out first.
    level = actions.budget is not None and abs(direction.sum()) <= 1e-12 * np.abs(start).sum()
    moving = direction != 0
    heading = direction[moving] / np.abs(direction).max()

    def point(share: float) -> Array:
        return end if share == 1 else start + share * direction

    def slope(share: float) -> float:
        if (gradient := _gradient_at(problem, point(share))) is None:
            return math.nan
        gradient = gradient[moving]
        return float((gradient - gradient.mean() if level else gradient).dot(heading))

    if not slope(0) < 0:
        return start
    length = float(np.abs(direction / problem.scale(start)).max())
    return point(first_minimum(slope, min(1.0, 1 / length)))


def _by_ellipsoids(problem: OwnProblem, action: Array) -> Array:
    """The ellipsoid method needs only the side that a slope points to, so kinks do not stop it."""
    actions, scale = problem.actions, problem.scale(action)
    radii = np.minimum(actions.ranges(), 4 * scale.max())
    axes = np.diag(radii)[:, radii > 0]
    if actions.budget is not None and actions.spend_all and axes.size:
        axes = axes @ np.linalg.svd(axes.sum(axis=0)[None])[2][1:].T
    size = axes.shape[1]
    axes *= math.sqrt(len(action))
    stretch = size / math.sqrt(size**2 - 1) if size > 1 else 1.0
    centre, best, least = action, action, value_at(problem, action)
    for count in range(min(80 * size * (size + 1), 5000)):
        outside = (centre - np.clip(centre, actions.lower, actions.upper)) / scale
        if outside.any():
            cut = outside / scale
        elif actions.budget is not None and not actions.spend_all and centre.sum() > actions.budget:
            cut = np.ones(len(centre))
        elif (gradient := _gradient_at(problem, centre)) is None:
            cut = (centre - best) / scale**2
        else:
            cut = gradient
            if not count % 4 and (value := value_at(problem, centre)) < least:
                best, least = centre, value
        normal = cut / np.abs(cut).max() @ axes
        thickness = math.sqrt(normal.dot(normal))
        if not thickness > 1e-16 * max(np.abs(centre).max(), 1e-6 * scale.min()):
            break
        normal /= thickness
        move = axes @ normal
        centre = centre - move / (size + 1)
        axes = stretch * axes + (size / (size + 1) - stretch) * np.outer(move, normal)
    last, best = actions.project(centre), actions.project(best)
    if np.isfinite(last).all() and value_at(problem, last) <= least + 1e-15 * abs(least):
        best = last
    # On a flat floor, every point is as good as the first.
    return best if value_at(problem, best) < value_at(problem, action) else action
