"""Go downhill to a local minimum of a player's own cost. Where that fails, it stops early."""

import math

import numpy as np

from nashnet.games.actions import Array
from nashnet.games.errors import CostError
from nashnet.games.problem import OwnProblem
from nashnet.games.solving.model import model_minimum
from nashnet.games.solving.scalars import first_minimum, scalar_descent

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
