"""What the costs are like at a point: a kink, a curvature, a slope that leads away for ever."""

import contextlib

import numpy as np

from nashnet import thresholds
from nashnet.games.actions import OPEN, Array, Mask
from nashnet.games.errors import CostError
from nashnet.games.problem import OwnProblem
from nashnet.games.solving.central import Central
from nashnet.games.solving.descent import descend, value_at, value_noise
from nashnet.games.solving.jumps import is_at_jump

_ACROSS_KINK = 1e-5
"""A share of the action's scale. It is far more than the error of a solver's point."""

_KINK_SHARES = 0.05, 0.2
"""At a tenth of the spacing, a second difference is a hundredth as large on a smooth cost, a tenth
as large on a kink, and as large as before on a jump."""

_BEYOND_NOISE = 100
"""A second difference counts if it is this many times what rounding does to the cost."""

_DOUBLINGS = 60
"""A cost is followed towards an open end until the action has doubled so often."""


def _problems(central: Central, point: Array) -> list[OwnProblem]:
    return [central.problem(p, point) for p in central.movers[: thresholds.DIAGNOSED_ENTRIES]]


def is_on_kink(central: Central, point: Array) -> bool:
    """Whether the slope of some player's cost changes by a leap at its action."""
    return central.linear is None and any(map(_has_kink, _problems(central, point)))


def _has_kink(problem: OwnProblem) -> bool:
    start, actions = problem.start, problem.actions
    # Unequal shares, so that the way crosses a kink such as that of |x[1] - x[2]|.
    way = _ACROSS_KINK * problem.scale(start) * np.sin(np.arange(1, len(start) + 1))
    way *= (actions.lower < start - np.abs(way)) & (start + np.abs(way) < actions.upper)
    wide, narrow = (
        value_at(problem, start + move)
        + value_at(problem, start - move)
        - 2 * value_at(problem, start)
        for move in (way, way / 10)
    )
    least, most = _KINK_SHARES
    is_real = wide > _BEYOND_NOISE * value_noise(problem, start)
    return bool(is_real and least < narrow / wide < most)


def largest_curvature(central: Central, point: Array, free: Mask) -> float:
    """The largest of any player's own, among the free entries. NaN if there is none."""
    largest = 0.0
    for player in central.players[: thresholds.DIAGNOSED_ENTRIES]:
        problem, own = central.problem(player, point), free[central.slices[player]]
        if own.any() and problem.actions.budget is None:
            reach = float(problem.scale(problem.start).max())
            hessian = problem.hessian(problem.start, problem.gradient(problem.start), reach)
            largest = max(largest, np.linalg.eigvalsh(hessian[np.ix_(own, own)])[-1])
    return float(largest) or np.nan


def slopes_keep(central: Central, point: Array, tolerance: Array) -> bool:
    """Whether players who follow their slopes stay at an equilibrium.

    They leave one that only a jump holds them at. Beside a jump they must not move at all.
    """
    with contextlib.suppress(CostError):
        return all(
            _slope_keeps(problem, tolerance[part])
            for problem, part in zip(_problems(central, point), central.slices, strict=False)
        )
    return False


def _slope_keeps(problem: OwnProblem, tolerance: Array) -> bool:
    start = problem.start
    if not np.isfinite(gradient := problem.gradient(start)).all():
        return False
    if not problem.may_jump:
        return True
    if is_at_jump(problem, start):
        return np.array_equal(problem.actions.project(start - gradient), start)
    return not _slope_leads_away(problem, tolerance)


def slopes_lead_away(central: Central, point: Array, tolerance: Array) -> bool:
    """Whether only a jump holds some player at an equilibrium, and its slope leads far from it."""
    return any(
        problem.may_jump and _slope_leads_away(problem, tolerance[part])
        for problem, part in zip(_problems(central, point), central.slices, strict=False)
    )


def _slope_leads_away(problem: OwnProblem, tolerance: Array) -> bool:
    return bool((np.abs(descend(problem, problem.start) - problem.start) > tolerance).any())


def falls_without_end(central: Central, point: Array) -> int | None:
    """A player whose cost falls from the middle of its actions towards an end that has no bound.

    It is sampled at doublings of the action, and never rises there.
    """
    if not central.game.is_open or central.game.pricers:
        return None
    for player, problem in enumerate(_problems(central, point)):
        actions, inside = problem.actions, problem.actions.interior()
        for sign, is_open in ((1, actions.upper == OPEN), (-1, actions.lower == -OPEN)):
            way = sign * is_open * (sign * (problem.start - inside) > 0) * problem.scale(inside)
            if actions.budget is not None or not way.any():
                continue
            start = np.where(way, inside, problem.start)
            values = np.array([value_at(problem, start + 2.0**n * way) for n in range(_DOUBLINGS)])
            if (values[1:] <= values[:-1]).all() and values[-1] < values[0] < np.inf:
                return player
    return None
