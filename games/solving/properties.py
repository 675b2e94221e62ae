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
from nashnet.games.solving.active_set import whole_face
from nashnet.games.solving.existence import Enclosure, monotonicity, strong_monotonicity
from nashnet.games.solving.joint_game import Central

if TYPE_CHECKING:
    from nashnet.games.proving.program import Program

_EFFORT = 2_000_000


def linear_monotonicity(central: Central, linear: Linear, *, own: bool = False) -> Definiteness:
    """With `own`, of each player's own block alone, which is its convexity.

    A direction is given in the entries of a point.
    """
    matrices = [linear.matrix, 4 * EPS * linear.sizes]
    if own and isinstance(linear.matrix, LowRank):
        matrices = [linear.matrix.own, 4 * EPS * linear.sizes.own]
    elif own:
        owners = np.repeat(central.game.everyone, central.game.sizes)
        for number, entries in enumerate(map(sparse.coo_array, matrices)):
            entries.data = entries.data * (owners[entries.row] == owners[entries.col])
            matrices[number] = sparse.csr_array(entries)
            matrices[number].eliminate_zeros()
    face = whole_face(central)
    found = monotonicity(face, *matrices, patient=True)
    return (
        found if found.direction is None else found._replace(direction=face.basis @ found.direction)
    )


def jacobian_bounds(central: Central) -> Enclosure | None:
    """Over all actions, if they are finite and can be had within the effort."""
    if (linear := central.linear) is not None:
        return Enclosure(linear.offset, 0 * linear.offset, linear.matrix, 4 * EPS * linear.sizes)
    if central.game.is_open or 3 * central.interval_price > _EFFORT:
        return None
    from nashnet.games.solving.interval_jacobian import Intervals  # mpmath is slow to import

    with np.errstate(all="ignore"), contextlib.suppress(SpentError, ArithmeticError):
        intervals = Intervals(central, central.allow(_EFFORT))
        found = intervals.over(central.interior(), central.lower, central.upper, scaled=False)
        return found if np.isfinite(found.jacobian_error.data).all() else None
    return None


def has_one_equilibrium(central: Central) -> bool:
    """A game that is strongly monotone, for some weighting of the costs, has exactly one."""
    if central.game.pricers:  # and so it has under convex constraints
        game = central.game
        return game.is_convex and has_one_equilibrium(Central(game.plain))  # type: ignore[attr-defined]
    bounds = jacobian_bounds(central)
    with np.errstate(all="ignore"):
        return bool(bounds and strong_monotonicity(central, whole_face(central), *bounds[2:]))


def _holds_for_all(
    central: Central, test: Callable[["Program", Array, Array, Effort], bool]
) -> bool:
    effort = central.allow(_EFFORT)
    with np.errstate(all="ignore"), contextlib.suppress(SpentError, ArithmeticError):
        return central.program_price < _EFFORT and all(
            test(central.program(player, effort), *central.row_ranges(player), effort)
            for player in central.players
        )
    return False


def is_convex_everywhere(central: Central) -> bool:
    def test(program: "Program", lower: Array, upper: Array, effort: Effort) -> bool:
        from nashnet.games.proving.branch_and_bound import is_convex
        from nashnet.games.proving.program import Function

        own = program.own
        jet = Function(program, program.terms, own, (lower, upper), effort)(
            lower[own], upper[own], 2
        )
        return is_convex(jet, own, upper[own] > lower[own])

    return all(cost.convex for cost in central.costs) or _holds_for_all(central, test)


def is_finite_everywhere(central: Central) -> bool:
    """Of the costs and their gradients, and as floats: no step on the way may overflow."""

    def test(program: "Program", lower: Array, upper: Array, effort: Effort) -> bool:
        from nashnet.games.proving.intervals import ONE
        from nashnet.games.proving.program import Function

        function = Function(program, [(ONE, program.result)], program.own, (lower, upper), effort)
        return (
            function(lower[program.own], upper[program.own], 1).regular and function.fits_floats()
        )

    built_in_linear = central.linear is not None and all(
        isinstance(cost, QuadraticCost) for cost in central.costs
    )
    return built_in_linear or _holds_for_all(central, test)
