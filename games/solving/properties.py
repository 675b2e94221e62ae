"""What can be proved of a game over all its actions: exactly if it is linear, else by intervals."""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from nashnet.games.actions import EPS, Array
from nashnet.games.effort import Effort, SpentError
from nashnet.games.linear import Linear, LowRank
from nashnet.games.proving.definiteness import Definiteness
from nashnet.games.quadratic import QuadraticCost
from nashnet.games.solving.active_set import empty_active_set
from nashnet.games.solving.existence import Enclosure, monotonicity, strong_monotonicity
from nashnet.games.solving.joint_game import JointGame

if TYPE_CHECKING:
    from nashnet.games.proving.program import Program

_EFFORT = 2_000_000


def linear_monotonicity(joint: JointGame, linear: Linear, *, own: bool = False) -> Definiteness:
    """With `own`, of each player's own block alone, which is its convexity.

    A direction is given in the entries of a point.
    """
    matrices = [linear.matrix, 4 * EPS * linear.sizes]
    if own and isinstance(linear.matrix, LowRank):
        matrices = [linear.matrix.own, 4 * EPS * linear.sizes.own]
    elif own:
        owners = np.repeat(joint.game.everyone, joint.game.sizes)
        for number, entries in enumerate(map(sparse.coo_array, matrices)):
            entries.data = entries.data * (owners[entries.row] == owners[entries.col])
            matrices[number] = sparse.csr_array(entries)
            matrices[number].eliminate_zeros()
    active_set = empty_active_set(joint)
    found = monotonicity(active_set, *matrices, patient=True)
    return (
        found
        if found.direction is None
        else found._replace(direction=active_set.basis @ found.direction)
    )


def jacobian_bounds(joint: JointGame) -> Enclosure | None:
    """Over all actions, if they are finite and can be had within the effort."""
    if (linear := joint.linear) is not None:
        return Enclosure(linear.offset, 0 * linear.offset, linear.matrix, 4 * EPS * linear.sizes)
    if joint.game.is_open or 3 * joint.interval_effort > _EFFORT:
        return None
    from nashnet.games.solving.interval_jacobian import Intervals  # mpmath is slow to import

    with np.errstate(all="ignore"), contextlib.suppress(SpentError, ArithmeticError):
        intervals = Intervals(joint, joint.allow(_EFFORT))
        found = intervals.over(joint.interior(), joint.lower, joint.upper, scaled=False)
        return found if np.isfinite(found.jacobian_error.data).all() else None
    return None


def has_one_equilibrium(joint: JointGame) -> bool:
    """A game that is strongly monotone, for some weighting of the costs, has exactly one."""
    if joint.game.pricers:  # and so it has under convex constraints
        game = joint.game
        return game.is_convex and has_one_equilibrium(JointGame(game.plain))  # type: ignore[attr-defined]
    bounds = jacobian_bounds(joint)
    with np.errstate(all="ignore"):
        return bool(bounds and strong_monotonicity(joint, empty_active_set(joint), *bounds[2:]))


def _holds_for_all(
    joint: JointGame, test: Callable[["Program", Array, Array, Effort], bool]
) -> bool:
    effort = joint.allow(_EFFORT)
    with np.errstate(all="ignore"), contextlib.suppress(SpentError, ArithmeticError):
        return joint.program_effort < _EFFORT and all(
            test(joint.program(player, effort), *joint.row_ranges(player), effort)
            for player in joint.players
        )
    return False


def is_convex_everywhere(joint: JointGame) -> bool:
    def test(program: "Program", lower: Array, upper: Array, effort: Effort) -> bool:
        from nashnet.games.proving.branch_and_bound import is_convex
        from nashnet.games.proving.program import Function

        own = program.own
        jet = Function(program, program.terms, own, (lower, upper), effort)(
            lower[own], upper[own], 2
        )
        return is_convex(jet, own, upper[own] > lower[own])

    return all(cost.convex for cost in joint.costs) or _holds_for_all(joint, test)


def is_finite_everywhere(joint: JointGame) -> bool:
    """Of the costs and their gradients, and as floats: no step on the way may overflow."""

    def test(program: "Program", lower: Array, upper: Array, effort: Effort) -> bool:
        from nashnet.games.proving.intervals import ONE
        from nashnet.games.proving.program import Function

        function = Function(program, [(ONE, program.result)], program.own, (lower, upper), effort)
        return (
            function(lower[program.own], upper[program.own], 1).regular and function.fits_floats()
        )

    built_in_linear = joint.linear is not None and all(
        isinstance(cost, QuadraticCost) for cost in joint.costs
    )
    return built_in_linear or _holds_for_all(joint, test)
