"""Which of the built-in algorithms suits a game, for `nashnet check` and for the diagnosis.

It is a rule of thumb, from the game's shape alone. It runs nothing, and promises nothing.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from nashnet.games.effort import SpentError
from nashnet.games.errors import CostError, GameError
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.properties import has_one_equilibrium, linear_monotonicity

_MANY_PLAYERS = 30
"""From this many players on, a game of sums is advised `tracking`, whose messages do not grow with
the players as rows of estimates do."""

_STIFF = 100
"""A cost is stiff if its Hessian, scaled to a unit diagonal, has a condition number over this. A
gradient step must suit the steepest direction, and then crawls in the flattest."""

_SAMPLED = 20
"""Only the first so many players are examined, so that a large game is quick too."""

_KINK_EFFORT = 100_000
"""The operations allowed for looking for kinks. If they run out, gossip is advised."""


class Recommendation(NamedTuple):
    """An algorithm's name, and the reason for it as a clause."""

    name: str
    why: str


def recommend(joint: JointGame, *, kinks: bool = True) -> Recommendation:
    """The algorithm that suits the game.

    Pass `kinks=False` if any kinks that the costs have are known to lie out of a run's way.
    """
    game = joint.game
    if game.pricers:
        return Recommendation("gossip", "it takes constraints")
    if len(game.names) >= _MANY_PLAYERS:
        with contextlib.suppress(GameError):
            game.sums()
            return Recommendation("tracking", "many players see each other only through sums")
    with np.errstate(all="ignore"), contextlib.suppress(CostError, SpentError, ArithmeticError):
        if _only_turns(joint):
            return Recommendation(
                "proximal", "the game is monotone but not strictly, so gradients circle"
            )
        if kinks and _has_kinks(joint):
            return Recommendation("proximal", "a cost has kinks, on which a gradient step chatters")
        if _is_stiff(joint):
            return Recommendation("proximal", "a cost is stiff in a direction across its slots")
    return Recommendation("gossip", "nothing speaks against the paper's algorithm")


def _only_turns(joint: JointGame) -> bool:
    """Whether the game is linear, and so weakly monotone that gradient steps circle.

    Either some player's cost has no curvature to hold it, or the matrix as a whole has none.
    """
    linear = joint.linear
    if linear is None or has_one_equilibrium(joint):
        return False
    own = linear_monotonicity(joint, linear, own=True).sign
    return own == "semi" or (
        own == "positive" and linear_monotonicity(joint, linear).sign == "semi"
    )


def _has_kinks(joint: JointGame) -> bool:
    if joint.linear is not None or joint.interval_effort == np.inf:
        return False
    effort = joint.allow(_KINK_EFFORT)
    return any(joint.program(player, effort).kinked for player in joint.players[:_SAMPLED])


def _is_stiff(joint: JointGame) -> bool:
    """Whether some player with a vector action has a stiff cost, at one interior point."""
    point = joint.interior()
    for player in joint.players[:_SAMPLED]:
        if joint.game.sets[player].vector:
            problem = joint.problem(player, point)
            hessian = problem.hessian(problem.start, problem.gradient(problem.start))
            if (hessian.diagonal() > 0).all():
                scale = hessian.diagonal() ** -0.5
                roots = np.linalg.eigvalsh(hessian * np.outer(scale, scale))
                if roots[0] > 0 and roots[-1] > _STIFF * roots[0]:
                    return True
    return False
