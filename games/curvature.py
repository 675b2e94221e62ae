"""The curvature of a cost, by finite differences of its gradient.

A cost gives only values and gradients, so whoever needs its second derivatives takes them here.
There are three stencils, for three needs:

- `hessian_of` nudges each component in turn, within the bounds, and takes one gradient for each.
  It serves Newton steps, the step sizes of vector actions, and the diagnosis.
  `scalar_curvatures` is the same stencil in arrays, for all the players of a large game at once.
- `directional_curvature` nudges all components at once, within the bounds. It takes one gradient
  in all, so a player who pays prices can afford it at every update.
- `rates_of_change` nudges each entry both ways and keeps the gentler side, so that a kink does not
  pass for a huge curvature. It needs no bounds, so it also serves for the others' actions.
  `scalar_rates` is the same stencil for the slope of a scalar action.

Players' steps depend on all three, so a change to any of them changes what a seed gives. The
Jacobian of a whole game, with an estimate of its error, is the job of `solving/differences.py`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from nashnet.games.actions import Array

_NUDGE_OF_ACTION = 1e-5
"""A Hessian's nudge, as a share of the component's size. A shorter one loses more digits to
rounding, and a longer one averages the curvature over more of the cost."""

_NUDGE_OF_RANGE = 1e-7
"""The least nudge, as a share of the component's range, for a component at or near zero."""

_NUDGES_IN_RANGE = 4
"""A nudge is at most one part in so many of the range. As it heads for the middle, it then stays
well clear of the far bound, where the gradient may be undefined."""

_OVERFLOWED = 1e300
"""A rate of this size stands for an infinite one, which `np.nan_to_num` has made finite."""


def hessian_of(
    slope: Any,
    context: Any,
    lower: Array,
    upper: Array,
    action: Array,
    gradient: Array,
    reach: float,
) -> Array:
    """The symmetric Hessian at an action, by one-sided differences of `slope(context, action)`.

    `gradient` is the slope at the action. Each component is nudged towards the middle of its range,
    by a spacing that goes by its size, and near zero by its range or by `reach` if that is less.
    An entry that is not finite is given as 0.

    The compiled engine runs this function too. It goes component by component because array
    operations take numba about twice as long, both to compile and to run.
    """
    result = np.zeros((len(action), len(action)))
    for k in range(len(action)):
        width = upper[k] - lower[k]
        probe = action.copy()
        nudge = max(_NUDGE_OF_ACTION * abs(action[k]), _NUDGE_OF_RANGE * min(width, reach))
        nudge = min(nudge, width / _NUDGES_IN_RANGE)
        probe[k] += nudge if action[k] - lower[k] < width / 2 else -nudge
        if probe[k] != action[k]:
            np.divide(slope(context, probe) - gradient, probe[k] - action[k], result[k])
    result = np.where(np.isfinite(result), result, 0.0)
    return (result + result.T) / 2


def scalar_curvatures(
    slope: Callable[[Array], Array],
    lower: Array,
    upper: Array,
    actions: Array,
    slopes: Array,
    *,
    reach: float,
) -> Array:
    """What `hessian_of` gives for each of many scalar actions, from one call of `slope` for all.

    Each entry of `slope(actions)` must depend on that entry's action alone.
    """
    width = upper - lower
    nudge = np.maximum(
        _NUDGE_OF_ACTION * np.abs(actions), _NUDGE_OF_RANGE * np.minimum(width, reach)
    )
    nudge = np.minimum(nudge, width / _NUDGES_IN_RANGE)
    probe = actions + np.where(actions - lower < width / 2, nudge, -nudge)
    found = (slope(probe) - slopes) / (probe - actions)
    return np.where(np.isfinite(found), found, 0)


def directional_curvature(
    slope: Callable[[Array], Any],
    lower: Array,
    upper: Array,
    action: Array,
    gradient: Any,
    *,
    spacing: Array,
) -> float:
    """The curvature along one move of all the components. It may be infinite or NaN.

    `gradient` is the slope at the action. Each component moves by its `spacing` towards its farther
    bound, or as far as that bound if there is less room.
    """
    up, down = upper - action, action - lower
    move = np.where(up >= down, np.minimum(spacing, up), -np.minimum(spacing, down))
    return float(np.dot(np.atleast_1d(slope(action + move) - gradient), move) / move.dot(move))


def rates_of_change(slope: Callable[[Array], Array], point: Array, *, spacing: Array) -> Array:
    """How each component of a slope (a row) changes with each entry of a point (a column).

    Each entry is moved both ways by its `spacing`, and the side with the smaller change counts. So
    a kink, or a region where the slope is undefined, on one side does no harm. A rate that is still
    not finite is given as 0.
    """
    here, columns = slope(point), []
    with np.errstate(all="ignore"):
        for entry, step in enumerate(spacing.tolist()):
            sides = []
            for shift in (step, -step):
                near = point.copy()
                near[entry] += shift
                sides.append(np.nan_to_num((slope(near) - here) / shift, nan=np.inf))
            columns.append(min(sides, key=lambda side: np.abs(side).max()))
    found = np.transpose(columns)
    return np.where(np.abs(found) < _OVERFLOWED, found, 0.0)


def scalar_rates(slope: Callable[[Array], float], point: Array, *, spacing: Array) -> Array:
    """How a slope changes with each entry of a point, on its gentler side, as a matrix's row.

    This is `rates_of_change` for a slope that is a float. It takes the same slopes in the same
    order, and gives the same rates to the last bit, but does its arithmetic once for them all.
    """
    here, slopes = slope(point), []
    with np.errstate(all="ignore"):
        for entry, step in enumerate(spacing.tolist()):
            for shift in (step, -step):
                near = point.copy()
                near[entry] = point.item(entry) + shift
                slopes.append(slope(near))
        changes = np.array(slopes, dtype=float) - here
        up, down = changes[::2] / spacing, changes[1::2] / -spacing
    found = np.where(np.isnan(up) | (np.abs(down) < np.abs(up)), down, up)
    return np.where(np.abs(found) < _OVERFLOWED, found, 0.0)[None]
