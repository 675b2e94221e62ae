"""The directions in which a joint action can move while some bounds and budgets stay met.

At an equilibrium the slopes vanish only in those directions. So Newton's method, the proofs of
existence and the checks of monotonicity all restrict the game's Jacobian to them.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nashnet.games.actions import Array, Indices, Mask
from nashnet.games.solving.joint_game import JointGame


@dataclass(frozen=True)
class ActiveSet:
    """The bounds and budgets that hold with equality, and a basis of the moves that keep them."""

    free: Mask
    """The entries of a point that no bound holds."""
    tight: dict[int, int | None]
    """The players who spend their whole budget, each with its pivot, or None if no entry is free.

    The pivot is the free entry that makes up the sum when the player's other entries move.
    """
    moving: Indices
    """The free entries that are not pivots."""
    basis: sparse.csr_array
    """A column for each moving entry: 1 there, and −1 at its player's pivot if there is one."""


def active_set_at(joint: JointGame, point: Array, free: Mask, tight: list[int]) -> ActiveSet:
    """The active set with these free entries and tight budgets. Pivots have the most room."""
    room = np.where(free, np.minimum(point - joint.lower, joint.upper - point), -np.inf)
    pivots: dict[int, int | None] = {}
    follows = np.full(len(point), -1)
    for player in tight:
        part = joint.slices[player]
        pivot = pivots[player] = int(part.start + room[part].argmax()) if free[part].any() else None
        if pivot is not None:
            follows[part] = pivot
    moving = np.flatnonzero(free & (follows != np.arange(len(point))))
    columns, paired = np.arange(len(moving)), np.flatnonzero(follows[moving] >= 0)
    signs = np.append(np.ones(len(moving)), -np.ones(len(paired)))
    places = np.append(moving, follows[moving[paired]]), np.append(columns, paired)
    return ActiveSet(
        free, pivots, moving, sparse.csr_array((signs, places), (len(point), len(moving)))
    )


def empty_active_set(joint: JointGame) -> ActiveSet:
    """The active set in the interior, which leaves every direction that the action sets have."""
    sets, free = joint.game.sets, joint.game.ranges > 0
    tight = [player for player in joint.budgeted if sets[player].spend_all]
    return active_set_at(joint, joint.interior(), free, tight)


def unspent(joint: JointGame, player: int, point: Array) -> float:
    """What is left of a budget. It is correctly rounded, so it is 0 only if it is so exactly."""
    budget = joint.game.sets[player].budget
    assert budget is not None
    return math.fsum([budget, *(-point[joint.slices[player]])])
