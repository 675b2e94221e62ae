"""Which of the built-in algorithms suits a game."""

import contextlib
from typing import NamedTuple

import numpy as np

from nashnet.games.effort import SpentError
from nashnet.games.errors import CostError, GameError
from nashnet.games.solving.joint_game import JointGame
from nashnet.games.solving.properties import has_one_equilibrium, linear_monotonicity

_MANY_PLAYERS = 30
_STIFF = 100
_SAMPLED = 20


class Recommendation(NamedTuple):
    name: str
    why: str


def recommend(joint: JointGame, *, kinks: bool = True) -> Recommendation:
    """Without `kinks`, any that the costs have are known to lie out of a run's way."""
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
    """Some player's cost has no curvature to hold it, or the matrix as a whole has none."""
    if (linear := joint.linear) is None or has_one_equilibrium(joint):
        return False
    own = linear_monotonicity(joint, linear, own=True).sign
    return own == "semi" or (
        own == "positive" and linear_monotonicity(joint, linear).sign == "semi"
    )


def _has_kinks(joint: JointGame) -> bool:
    if joint.linear is not None or joint.interval_effort == np.inf:
        return False
    effort = joint.allow(100_000)
    return any(joint.program(player, effort).kinked for player in joint.players[:_SAMPLED])


def _is_stiff(joint: JointGame) -> bool:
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
