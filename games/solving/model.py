"""The least point of a quadratic model of a cost, within an action set."""

import math

import numpy as np

from nashnet.games.actions import ActionSet, Array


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
