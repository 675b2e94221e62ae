"""Best responses, which measure how far a point is from an equilibrium."""

import contextlib
import math

import numpy as np

from nashnet.games.actions import ActionSet, Array
from nashnet.games.errors import CostError
from nashnet.games.game import Cost
from nashnet.games.quadratic import QuadraticCost

_SCAN_POINTS = 64


class OwnProblem:
    """A player's cost as a function of its own action, the rest of the row being fixed."""

    def __init__(self, cost: Cost, actions: ActionSet, row: Array, own: int) -> None:
        self.actions = actions
        self.convex = cost.convex
        self.cost = cost
        self._row = row.copy()
        self._own = slice(own, own + actions.size)
        self.start = row[self._own].copy()

    def value(self, action: Array) -> float:
        self._row[self._own] = action
        return self.cost.value(self._row)

    def gradient(self, action: Array) -> Array:
        self._row[self._own] = action
        return np.array(self.cost.gradient(self._row), dtype=float, ndmin=1)

    def hessian(self, action: Array, gradient: Array) -> Array:
        """Differences of the gradient, taken towards the inside of the box."""
        lower, upper = self.actions.lower, self.actions.upper
        result = np.zeros((len(action), len(action)))
        for k in np.flatnonzero(upper > lower):
            width = upper[k] - lower[k]
            probe = action.copy()
            nudge = min(max(1e-5 * abs(action[k]), 1e-7 * width), width / 4)
            probe[k] += nudge if action[k] - lower[k] < width / 2 else -nudge
            if probe[k] != action[k]:
                result[k] = (self.gradient(probe) - gradient) / (probe[k] - action[k])
        result[~np.isfinite(result)] = 0
        return (result + result.T) / 2


def best_response(problem: OwnProblem, *, scan: bool = True) -> Array:
    """The action that minimises the cost; among equals, one near the present action.

    Descent finds it when the cost is convex. The scan of the whole action set is there so that a
    local minimum or a maximum of a cost that is not convex does not pass for an equilibrium.
    """
    if isinstance(cost := problem.cost, QuadraticCost) and cost.weights[cost.own] > 0:
        lowest = problem.start - problem.gradient(problem.start) / cost.weights[cost.own]
        return problem.actions.project(lowest)
    best = _descend(problem, problem.start)
    if not scan or problem.convex:
        return best
    size = problem.actions.size
    if size == 1:
        points = list(np.linspace(problem.actions.lower, problem.actions.upper, _SCAN_POINTS + 1))
        if problem.actions.budget is not None:
            points = [problem.actions.project(point) for point in points]
    else:
        fractions = np.random.Generator(np.random.PCG64(0)).random((_SCAN_POINTS, size))
        fractions[::2] = fractions[::2].round()
        points = [problem.actions.at_fractions(f) for f in fractions]
    values = np.array([problem.value(point) for point in points])
    finite = np.isfinite(values)
    if not finite.any():
        return best
    value = problem.value(best)
    noise = 1e-10 * max(abs(value), float(np.abs(values[finite]).min()))
    noise += 1e-14 * float(np.median(np.abs(values[finite])))
    values[~finite] = np.inf
    starts = [int(values.argmin())]
    if size == 1:  # a well can be the deepest although none of its samples is
        padded = np.concatenate([[np.inf], values, [np.inf]])
        starts += np.flatnonzero((values < padded[:-2]) & (values <= padded[2:])).tolist()
    for start in dict.fromkeys(starts):
        if size > 1 and values[start] >= value - noise:
            continue
        rivals = [points[start]]  # better than its descent if the gradient is not the cost's
        with contextlib.suppress(CostError):
            rivals.insert(0, _descend(problem, points[start]))
        for rival in rivals:
            if (lower := problem.value(rival)) < value - noise:
                best, value = rival, lower
    return best


def _descend(problem: OwnProblem, action: Array) -> Array:
    actions = problem.actions
    for _ in range(50):
        gradient = problem.gradient(action)
        if not np.isfinite(gradient).all():
            raise CostError("the gradient of its cost is not finite at the true actions")
        if not actions.vector:
            if gradient[0] == 0:
                return action
            return _line_minimum(
                problem, action, actions.lower if gradient[0] > 0 else actions.upper
            )
        target = _newton_point(actions, action, gradient, problem.hessian(action, gradient))
        moved = _line_minimum(problem, action, target) - action
        action = action + moved
        if np.abs(moved).max() <= 1e-13 * np.abs(action).max():
            break
    return action


def _line_minimum(problem: OwnProblem, start: Array, end: Array) -> Array:
    """The first minimum on a segment, from the sign of the slope, which outlasts the value's."""
    direction = end - start
    if not direction.any():
        return start
    actions = problem.actions
    # Along a budget the gradient's common part cancels only to rounding, so take it out first.
    level = actions.budget is not None and abs(direction.sum()) <= 1e-12 * np.abs(start).sum()
    moving = direction != 0

    def point(share: float) -> Array:
        return end if share == 1 else start + share * direction

    def slope(share: float) -> float:
        gradient = problem.gradient(point(share))[moving]
        if not np.isfinite(gradient).all():
            return math.nan
        return float((gradient - gradient.mean() if level else gradient).dot(direction[moving]))

    if not slope(0) < 0:
        return start
    low, high = 0.0, 1.0 if actions.vector else 2.0**-30
    while (rise := slope(high)) < 0 and high < 1:
        low, high = high, high * 8
    for _ in range(60):  # back away from where the gradient is undefined, such as √x at 0
        if not math.isnan(rise):
            break
        middle = (low + high) / 2
        if (there := slope(middle)) < 0:
            low = middle
        else:
            high, rise = middle, there
    if math.isnan(rise):
        return point(low)
    if rise <= 0:
        return point(high)
    from scipy.optimize import brentq  # slow to import, and many runs never come here

    return point(brentq(slope, low, high, xtol=1e-30, maxiter=200, disp=False))


def _newton_point(actions: ActionSet, action: Array, gradient: Array, hessian: Array) -> Array:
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
    model += np.eye(size) * max(0.0, 1e-9 - np.linalg.eigvalsh(model)[0])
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
