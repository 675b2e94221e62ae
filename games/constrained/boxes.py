"""The bounds that constraints imply for each slot (component) of one player's action.

Searches and interval proofs work over boxes. So `lagrangian` and `solving.deviations` replace a
constrained action set by a box that is sure to hold it. Every bound is therefore rounded outwards.
"""

from fractions import Fraction

import numpy as np

from nashnet.games.actions import EPS, OPEN, ActionSet, Array
from nashnet.games.constrained.constraints import Affine, Ball, Constraint
from nashnet.games.game import Game

_PASSES = 3
"""How often `implied_box` goes through the rows, as a bound that one gives may tighten another's.
Too few passes only leave the box larger than it need be."""


def is_bound(constraint: Constraint) -> bool:
    """Whether it is an own constraint on a single slot, such as 2·x[i][1] ≤ 15."""
    return constraint.is_own and isinstance(constraint, Affine) and len(constraint.columns) == 1


def implied_box(lower: Array, upper: Array, rows: Array, limits: Array) -> tuple[Array, Array]:
    """A smaller box that still has every point of the given one with rows · x ≤ limits.

    This is bound propagation: each term of a row is at most the limit, less the least that the
    other terms can be.
    """
    lower, upper = lower.copy(), upper.copy()
    for _ in range(_PASSES):
        for row, limit in zip(rows, limits, strict=True):
            corner = np.where(row > 0, lower, upper)
            is_open = (np.abs(corner) >= OPEN) & (row != 0)
            least = np.where(is_open, 0, row * corner)
            # One rounding for each term of the sum, and a few for the steps after it.
            rounding = (len(row) + 4) * EPS * (abs(limit) + np.abs(least).sum())
            bounded = (row != 0) & (is_open.sum() == is_open)  # no other term is without bound
            ends = (limit + rounding - (least.sum() - least)) / np.where(bounded, row, 1)
            upper = np.where(bounded & (row > 0), np.clip(ends, lower, upper), upper)
            lower = np.where(bounded & (row < 0), np.clip(ends, lower, upper), lower)
    return lower, upper


def budget_rows(actions: ActionSet) -> list[tuple[Array, float]]:
    """The budget as pairs of a row and a limit, with row · x ≤ limit."""
    if actions.budget is None:
        return []
    ones = np.ones(actions.size)
    at_most, at_least = (ones, actions.budget), (-ones, -actions.budget)
    return [at_most, at_least] if actions.spend_all else [at_most]


def enclosing_set(game: Game, player: int, own: list[Constraint]) -> ActionSet:
    """A box, with the player's budget, that has every action that meets its own constraints.

    A constraint on one slot is a side of it. The others only close the sides that are open, and
    well clear of themselves, so that no side takes over the force of a constraint's price.
    """
    actions, alone = game.sets[player], np.array([player])
    if not own:
        return actions
    lower, upper, sides = actions.lower.copy(), actions.upper.copy(), budget_rows(actions)
    for each in own:
        if isinstance(each, Ball):
            for sign in (1, -1):
                limits = sign * each.centre + each.radius
                sides += zip(sign * np.eye(actions.size), limits, strict=True)
            continue
        assert isinstance(each, Affine)
        for sign in (1, -1) if each.equal else (1,):
            row, limit = sign * each.row(game, alone), -sign * each.constant
            sides.append((row, limit))
            if is_bound(each):
                at = int(np.flatnonzero(row)[0])
                end = _quotient_outwards(limit, row.item(at))
                side = upper if row[at] > 0 else lower
                side[at] = np.clip(end, lower[at], upper[at])
    low, high = implied_box(lower, upper, *map(np.array, zip(*sides, strict=True)))
    # The larger end is as far from 0 as any action, and so has the slot's own scale.
    ends = np.where(np.abs([low, high]) < OPEN, np.abs([low, high]), 0).max(axis=0)
    margin = np.maximum(ends, 1)
    lower = np.where(lower == -OPEN, np.maximum(low - margin, -OPEN), lower)
    upper = np.where(upper == OPEN, np.minimum(high + margin, OPEN), upper)
    return ActionSet(lower, upper, actions.vector, actions.budget, actions.spend_all)


def _quotient_outwards(limit: float, weight: float) -> float:
    """The end of the x with weight · x ≤ limit, rounded so that none of them is left out."""
    end = limit / weight
    if abs(end) < OPEN and Fraction(end) * Fraction(weight) < Fraction(limit):
        return float(np.nextafter(end, np.copysign(np.inf, weight)))
    return end
