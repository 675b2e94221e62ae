"""What can be proved of a game over all its actions: finiteness, convexity and monotonicity.

A linear game is decided from its matrix, and any other by interval arithmetic over the whole of the
action sets. False or None here means only that no proof was found. `assumptions` then samples for a
counterexample.
"""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from nashnet.games.actions import Array
from nashnet.games.effort import Effort, SpentError
from nashnet.games.linear import COEFFICIENT_ERROR, Linear, LowRank
from nashnet.games.proving.definiteness import Definiteness
from nashnet.games.quadratic import QuadraticCost
from nashnet.games.solving.active_set import empty_active_set
from nashnet.games.solving.existence import JacobianBounds, monotonicity, strong_monotonicity
from nashnet.games.solving.joint_game import JointGame

if TYPE_CHECKING:
    from nashnet.games.proving.program import Program

_EFFORT = 2_000_000
"""The most effort for the proof of one property, which is some seconds."""

_JACOBIAN_HEADROOM = 3
"""Bounds on the Jacobian are tried only if that effort covers their rough estimate this many times.
A try that runs out has spent it all for nothing."""

_KNOWN_BOUNDS: WeakKeyDictionary[JointGame, JacobianBounds | None] = WeakKeyDictionary()
"""What `jacobian_bounds` has found, for each game that is still in use."""


def linear_monotonicity(joint: JointGame, linear: Linear, *, own: bool = False) -> Definiteness:
    """Whether a linear game is monotone, or with `own`, whether each cost is convex.

    The latter is the same test on the players' own blocks alone. A direction in which the test
    fails is laid out as a point is.
    """
    matrices = [linear.matrix, COEFFICIENT_ERROR * linear.sizes]
    if own and isinstance(linear.matrix, LowRank):
        matrices = [linear.matrix.own, COEFFICIENT_ERROR * linear.sizes.own]
    elif own:
        owners = np.repeat(joint.game.everyone, joint.game.sizes)
        for number, entries in enumerate(map(sparse.coo_array, matrices)):
            entries.data = entries.data * (owners[entries.row] == owners[entries.col])
            matrices[number] = sparse.csr_array(entries)
            matrices[number].eliminate_zeros()
    active_set = empty_active_set(joint)
    found = monotonicity(active_set, *matrices, patient=True)
    if found.direction is None:
        return found
    return found._replace(direction=active_set.basis @ found.direction)


def jacobian_bounds(joint: JointGame) -> JacobianBounds | None:
    """Bounds on the Jacobian of the gradients over all actions, which make them Lipschitz.

    None if the bounds are not finite, or cannot be had within the effort. Three properties rest on
    them, so they are worked out once for a game.
    """
    if joint not in _KNOWN_BOUNDS:
        _KNOWN_BOUNDS[joint] = _work_out_bounds(joint)
    return _KNOWN_BOUNDS[joint]


def _work_out_bounds(joint: JointGame) -> JacobianBounds | None:
    if (linear := joint.linear) is not None:
        error = COEFFICIENT_ERROR * linear.sizes
        return JacobianBounds(linear.matrix, error)
    if joint.game.is_open or _JACOBIAN_HEADROOM * joint.interval_effort > _EFFORT:
        return None
    from nashnet.games.solving.interval_jacobian import IntervalJacobian  # mpmath is slow to import

    with np.errstate(all="ignore"), contextlib.suppress(SpentError, ArithmeticError):
        found = IntervalJacobian(joint, joint.allow(_EFFORT)).everywhere()
        return found if np.isfinite(found.jacobian_error.data).all() else None
    return None


def has_one_equilibrium(joint: JointGame) -> bool:
    """Whether the game is proved to have exactly one equilibrium.

    It has if it is strongly monotone for some weighting of the costs. With convex constraints, it
    then has exactly one variational equilibrium.
    """
    if joint.game.pricers:
        game = joint.game
        return game.is_convex and has_one_equilibrium(JointGame(game.plain))  # type: ignore[attr-defined]
    bounds = jacobian_bounds(joint)
    if bounds is None:
        return False
    with np.errstate(all="ignore"):
        whole = empty_active_set(joint)
        return strong_monotonicity(joint, whole, bounds.jacobian, bounds.jacobian_error) is not None


def _holds_for_all(
    joint: JointGame, test: Callable[["Program", Array, Array, Effort], bool]
) -> bool:
    """Whether a test passes, within the effort, for every player's cost over its row's bounds."""
    effort = joint.allow(_EFFORT)
    with np.errstate(all="ignore"), contextlib.suppress(SpentError, ArithmeticError):
        return joint.program_effort < _EFFORT and all(
            test(joint.program(player, effort), *joint.row_ranges(player), effort)
            for player in joint.players
        )
    return False


def is_convex_everywhere(joint: JointGame) -> bool:
    """Whether every cost is proved convex in its own action, whatever the others play."""

    def test(program: "Program", lower: Array, upper: Array, effort: Effort) -> bool:
        from nashnet.games.proving.branch_and_bound import is_convex
        from nashnet.games.proving.program import Function

        own = program.own
        function = Function(program, program.terms, own, (lower, upper), effort)
        jet = function(lower[own], upper[own], 2)
        return is_convex(jet, own, upper[own] > lower[own])

    if all(cost.convex for cost in joint.costs):
        return True
    # If each action is a number, the Jacobian's diagonal has the own curvatures.
    bounds = jacobian_bounds(joint) if len(joint.lower) == len(joint.players) else None
    if bounds is not None and (bounds.jacobian.diagonal() > bounds.jacobian_error.diagonal()).all():
        return True
    return _holds_for_all(joint, test)


def is_finite_everywhere(joint: JointGame) -> bool:
    """Whether all costs and gradients are proved finite, with no overflow of floats on the way."""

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
