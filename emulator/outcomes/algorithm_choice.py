"""Which of the built-in algorithms suits a game."""

import contextlib
from typing import NamedTuple

import numpy as np

from nashnet.games.effort import SpentError
from nashnet.games.errors import CostError, GameError
from nashnet.games.solving.joint_game import Central
from nashnet.games.solving.properties import has_one_equilibrium, linear_monotonicity

_CROWD = 30
_STIFF = 100
_SAMPLED = 20


class Suited(NamedTuple):
    name: str
    why: str


def suited(central: Central, *, kinks: bool = True) -> Suited:
    """Without `kinks`, any that the costs have are known to lie out of a run's way."""
    game = central.game
    if game.pricers:
        return Suited("gossip", "it takes constraints")
    if len(game.names) >= _CROWD:
        with contextlib.suppress(GameError):
            game.sums()
            return Suited("tracking", "many players see each other only through sums")
    with np.errstate(all="ignore"), contextlib.suppress(CostError, SpentError, ArithmeticError):
        if _only_turns(central):
            return Suited("proximal", "the game is monotone but not strictly, so gradients circle")
        if kinks and _has_kinks(central):
            return Suited("proximal", "a cost has kinks, on which a gradient step chatters")
        if _is_stiff(central):
            return Suited("proximal", "a cost is stiff in a direction across its slots")
    return Suited("gossip", "nothing speaks against the paper's algorithm")


def _only_turns(central: Central) -> bool:
    """Some player's cost has no curvature to hold it, or the matrix as a whole has none."""
    if (linear := central.linear) is None or has_one_equilibrium(central):
        return False
    own = linear_monotonicity(central, linear, own=True).sign
    return own == "semi" or (
        own == "positive" and linear_monotonicity(central, linear).sign == "semi"
    )


def _has_kinks(central: Central) -> bool:
    if central.linear is not None or central.interval_price == np.inf:
        return False
    effort = central.allow(100_000)
    return any(central.program(player, effort).kinked for player in central.players[:_SAMPLED])


def _is_stiff(central: Central) -> bool:
    point = central.interior()
    for player in central.players[:_SAMPLED]:
        if central.game.sets[player].vector:
            problem = central.problem(player, point)
            hessian = problem.hessian(problem.start, problem.gradient(problem.start))
            if (hessian.diagonal() > 0).all():
                scale = hessian.diagonal() ** -0.5
                roots = np.linalg.eigvalsh(hessian * np.outer(scale, scale))
                if roots[0] > 0 and roots[-1] > _STIFF * roots[0]:
                    return True
    return False
