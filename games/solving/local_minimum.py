"""Go downhill to a local minimum of one player's own cost, the others' actions being fixed.

`descend` is the way in. The certificate finds best responses with it, and so do the players of the
algorithms that respond (`algorithms/responding.py`). Where it fails, it stops early with the action
that it has reached. Looking for other minima is the job of `search.py`.

- A scalar action needs no curvature. The first change in the slope's sign is bracketed, and then
  found by Brent's method, all in floats, which is ten times as quick as in arrays of one.
- A vector action takes Newton steps: to the least point of a quadratic model within the action set
  (`model_minimum`), with the same search along the way there.
- If those stall on a kink, the ellipsoid method finishes.

An action's *scale* is what counts as a long way from it (`actions.scale_of`).
"""

import math
from collections.abc import Callable

import numpy as np

from nashnet.games.actions import ActionSet, Array
from nashnet.games.cost import OwnProblem
from nashnet.games.errors import CostError

Slope = Callable[[float], float]
"""A cost's slope along a segment, as a function of the share of the way. It is NaN if undefined."""

# The search along a line. `batch_search.py` does the same for many players, with the public ones.

FIRST_LOOK = 2.0**-30
"""A scalar search first looks this share of the scale away, so as to pass over no near minimum."""

BRACKET_GROWTH = 8
"""Each further look is this many times as far. Faster growth passes over more narrow minima."""

LONG_MOVE = 4
"""A move is only as exact as its start. So after one of more than this many times the size of the
action that it ends at, the search starts again from there."""

RESTARTS = 20
"""The most such searches in one scalar descent."""

_RETREATS = 60
"""The most halvings that back away from an undefined slope. They exhaust a float's 53 bits."""

_ROOT_TOLERANCE, _ROOT_ITERATIONS = 1e-18, 200
"""Brent's method may stop within this share of its bracket's far end, which is less than rounding,
so that it goes on to the last digits; or else after so many iterations."""

# Newton's method.

_INSIDE = 1e-9
"""From an action with no gradient, a descent starts at most this share of the scale inwards."""

_NEWTON_STEPS = 50
"""The most Newton steps in a descent. A smooth cost needs far fewer."""

_SETTLED = 1e-13
"""A move below this share of the action is close to rounding, and ends the descent."""

_UNFINISHED = 1e-7
"""If the last Newton step aimed farther than this share of the scale, no minimum was reached."""

_CREEP, _CREEPING_STEPS = 1e-3, 3
"""A step creeps if it moves less than this share of the scale, while its aim has not even halved.
After more than so many, the descent is taken to be stuck on a kink."""

_LEVEL = 1e-12
"""A move keeps to a budget if it changes the sum by less than this share of the action's size."""

_FLAT_CURVATURE = 1e-7
"""The model's least curvature, as a share of the slope over the range. It is so slight that a flat
component still goes all the way to its bound."""

_LEAST_EIGENVALUE = 1e-12
"""The model's least eigenvalue is lifted to this share of its largest, so that it can be solved."""

_PIVOTS_PER_COMPONENT, _EXTRA_PIVOTS = 10, 20
"""They limit the changes of the active set, which rounding could otherwise send round a cycle."""

_PULL_ROUNDING = 1e-14
"""A pull off a bound of less than this share of the slope is rounding, and frees no component."""

# The ellipsoid method.

_FIRST_RADIUS = 4
"""The first ellipsoid holds a box of this many scales to each side, or of the ranges if less."""

_CUTS_PER_SQUARE, _MOST_CUTS = 80, 5000
"""In n dimensions, 2n(n + 1) cuts shrink the mean radius by e. So this many times n(n + 1) shrink
it by e⁴⁰, which is to rounding. The second number limits the time for a long vector."""

_CUTS_PER_VALUE = 4
"""The cuts need only gradients. The value is taken at one centre in so many, to keep the best."""

_THINNEST, _NEAR_ZERO = 1e-16, 1e-6
"""It stops when the ellipsoid is thinner than the first share of the action, which is rounding. An
action near zero counts as the second share of its scale."""

# Rounding in a value.

_VALUE_ROUNDING = 1e-15
"""The share of a value that a few roundings in its own arithmetic may change."""

_FLOAT_SPACING = 4e-16
"""A change of this share of a float is about two of its last places, so it gives another float."""

_AROUND = 0, -3, -1, 2, 5
"""Where rounding is sampled around an action, in those spacings. The action itself is first."""

_BELOW, _ABOVE = (-20, -33, -58, -97), (21, 35, 61, 103)
"""The same for each side alone, clear of a jump at the action's last digits."""

_ONE_SIDED = 4
"""Rounding across an action is taken to be at most this many times what is seen on one side."""


def descend(problem: OwnProblem, action: Array, *, kinks: bool = True) -> Array:
    """The local minimum that is downhill from an action.

    Without `kinks` it is quicker, but a vector action may stop on a kink, short of the minimum.
    """
    with np.errstate(all="ignore"):
        if _gradient_at(problem, action) is not None:
            return _from_inside(problem, action, kinks)
        towards, scale = problem.actions.interior() - action, problem.scale(action)
        inside = action + towards * _INSIDE / max(np.abs(towards / scale).max(), 1)
        found = _from_inside(problem, inside, kinks)
        return found if value_at(problem, found) < value_at(problem, action) else action


def _from_inside(problem: OwnProblem, action: Array, kinks: bool) -> Array:
    """`descend`, from an action at which there should be a gradient."""
    if not problem.actions.vector:
        return np.array([_scalar_descent(problem, action.item())])
    wanted, creeping = 0.0, 0  # `wanted` is how far the last step aimed, in scales
    for _ in range(_NEWTON_STEPS):
        if (gradient := _gradient_at(problem, action)) is None:
            break
        scale = problem.scale(action)
        target = _newton_point(problem, action, gradient, float(scale.max()))
        before, action = action, _line_minimum(problem, action, target)
        moved = np.abs(action - before).max()
        last_wanted, wanted = wanted, np.abs((target - before) / scale).max()
        # Along a kink the moves are ever shorter, though the slope stays.
        if moved < _CREEP * scale.min() and wanted > _UNFINISHED and wanted > last_wanted / 2:
            creeping += 1
        if creeping > _CREEPING_STEPS or moved <= _SETTLED * np.abs(action).max():
            break
    if kinks and wanted > _UNFINISHED:
        return _by_ellipsoids(problem, action)
    return action


def _newton_point(problem: OwnProblem, action: Array, gradient: Array, reach: float) -> Array:
    """Where a Newton step aims. If there is none, a gradient step of length `reach` stands in."""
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
    """The first minimum on a segment, by the slope, which shows it more sharply than the value."""
    direction = end - start
    if not direction.any():
        return start
    actions = problem.actions
    # Along a budget the gradient's common part cancels only to rounding, so take it out first.
    level = actions.budget is not None and abs(direction.sum()) <= _LEVEL * np.abs(start).sum()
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
    return point(_first_minimum(slope, min(1.0, 1 / length)))


def model_minimum(actions: ActionSet, action: Array, gradient: Array, hessian: Array) -> Array:
    """The least point, within the action set, of the quadratic model of a cost around an action.

    It is found by the primal active-set method. Components are `pinned` to a bound or freed one at
    a time, and `price` is the multiplier of the budget while that is `tight`.
    """
    size = actions.size
    lower, upper = actions.lower - action, actions.upper - action
    width = np.where(upper > lower, upper - lower, 1.0)
    # Scale to a unit diagonal, and lift flat or concave directions so that the model has a minimum.
    diagonal = np.maximum(np.diag(hessian), _FLAT_CURVATURE * np.abs(gradient) / width)
    diagonal[diagonal <= 0] = diagonal.max() if diagonal.max() > 0 else 1.0
    scale = 1 / np.sqrt(diagonal)
    model = hessian * np.outer(scale, scale)
    np.fill_diagonal(model, 1.0)
    spectrum = np.linalg.eigvalsh(model)
    model += np.eye(size) * max(0.0, _LEAST_EIGENVALUE * spectrum[-1] - spectrum[0])
    lower, upper, gradient = lower / scale, upper / scale, gradient * scale

    room = math.inf if actions.budget is None else max(actions.budget - action.sum(), 0.0)
    tight = actions.budget is not None and actions.spend_all
    move = np.zeros(size)
    pinned = (lower >= 0) | (upper <= 0)
    for _ in range(_PIVOTS_PER_COMPONENT * size + _EXTRA_PIVOTS):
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
        pull -= _PULL_ROUNDING * np.abs(gradient)
        if pull.max() <= 0:
            break
        pinned[pull.argmax()] = False
    return np.clip(action + move * scale, actions.lower, actions.upper)


def _by_ellipsoids(problem: OwnProblem, action: Array) -> Array:
    """A minimum near an action by the ellipsoid method, which kinks do not stop.

    Each cut keeps the half of the ellipsoid that is downhill from its centre, or, if the centre is
    outside the action set, the half towards that set.
    """
    actions, scale = problem.actions, problem.scale(action)
    radii = np.minimum(actions.ranges(), _FIRST_RADIUS * scale.max())
    axes = np.diag(radii)[:, radii > 0]
    if actions.budget is not None and actions.spend_all and axes.size:
        axes = axes @ np.linalg.svd(axes.sum(axis=0)[None])[2][1:].T
    size = axes.shape[1]
    axes *= math.sqrt(len(action))
    stretch = size / math.sqrt(size**2 - 1) if size > 1 else 1.0
    centre, best, least = action, action, value_at(problem, action)
    for count in range(min(_CUTS_PER_SQUARE * size * (size + 1), _MOST_CUTS)):
        outside = (centre - np.clip(centre, actions.lower, actions.upper)) / scale
        if outside.any():
            cut = outside / scale
        elif actions.budget is not None and not actions.spend_all and centre.sum() > actions.budget:
            cut = np.ones(len(centre))
        elif (gradient := _gradient_at(problem, centre)) is None:
            cut = (centre - best) / scale**2
        else:
            cut = gradient
            value = math.inf if count % _CUTS_PER_VALUE else value_at(problem, centre)
            if value < least:
                best, least = centre, value
        normal = cut / np.abs(cut).max() @ axes
        thickness = math.sqrt(normal.dot(normal))
        if not thickness > _THINNEST * max(np.abs(centre).max(), _NEAR_ZERO * scale.min()):
            break
        normal /= thickness
        move = axes @ normal
        centre = centre - move / (size + 1)
        axes = stretch * axes + (size / (size + 1) - stretch) * np.outer(move, normal)
    last, best = actions.project(centre), actions.project(best)
    if np.isfinite(last).all() and value_at(problem, last) <= least + _VALUE_ROUNDING * abs(least):
        best = last
    # On a flat floor, every point is as good as the first.
    return best if value_at(problem, best) < value_at(problem, action) else action


def _first_minimum(slope: Slope, high: float) -> float:
    """The share of a segment at which its slope, which is negative at 0, first ceases to be.

    `high` is the share to look at first.
    """
    low = 0.0
    while (rise := slope(high)) < 0 and high < 1:
        low, high = high, min(high * BRACKET_GROWTH, 1.0)
    for _ in range(_RETREATS):  # back away from where the slope is undefined, as of √x at 0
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
        within = _ROOT_TOLERANCE * high
        return float(brentq(signed, low, high, xtol=within, maxiter=_ROOT_ITERATIONS, disp=False))
    except ValueError:  # the slope has changed its sign at an end, as a random one can
        return low


def _slope_at(problem: OwnProblem, action: float) -> float:
    """The slope at a scalar action, or NaN where it is undefined or infinite."""
    try:
        found = problem.slope(action)
    except CostError:
        return math.nan
    return found if math.isfinite(found) else math.nan


def _towards(problem: OwnProblem, start: float, end: float, scale: float) -> float:
    """The first minimum on the way from one scalar action to another."""
    way = end - start
    sign = math.copysign(1, way)

    def point(share: float) -> float:
        return end if share == 1 else start + share * way

    first = min(1.0, FIRST_LOOK * scale / abs(way))
    return point(_first_minimum(lambda share: sign * _slope_at(problem, point(share)), first))


def _scalar_descent(problem: OwnProblem, action: float) -> float:
    low, high = problem.actions.lower.item(), problem.actions.upper.item()
    for _ in range(RESTARTS):
        slope = _slope_at(problem, action)
        end = low if slope > 0 else high
        if not slope * math.copysign(1, end - action) < 0 or end == action:
            break
        scale = max(abs(action), min(high - low, 1) or 1)
        before, action = action, _towards(problem, action, end, scale)
        if abs(action - before) <= LONG_MOVE * abs(action):
            break
    return action


def value_at(problem: OwnProblem, action: Array) -> float:
    """The cost of an action. It is infinite where undefined, so that no search prefers that."""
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

    def values(shifts: tuple[int, ...]) -> list[float]:
        near = (action * (1 + n * _FLOAT_SPACING) for n in shifts)
        found = (value_at(problem, np.clip(each, actions.lower, actions.upper)) for each in near)
        return [value for value in found if math.isfinite(value)] or [0.0]

    around = values(_AROUND)
    spread = max(around) - min(around)
    if problem.may_jump and spread:
        sides = values(_BELOW), values(_ABOVE)
        spread = min(spread, _ONE_SIDED * max(max(side) - min(side) for side in sides))
    return 2 * spread + 2 * _VALUE_ROUNDING * abs(around[0])


def _gradient_at(problem: OwnProblem, action: Array) -> Array | None:
    """The gradient, or None where it is undefined or infinite."""
    try:
        gradient = problem.gradient(action)
    except CostError:
        return None
    return gradient if np.isfinite(gradient).all() else None
