"""Test what a stored certificate and reference claim, on the game itself, for `verification`.

The *certificate* bounds what any player could gain at the run's last actions, and the *reference*
lists the equilibria that a solver found. They are not compared with what today's solvers would
find, since two honest searches differ. A claim is refuted only by a witness: an action, and what a
player gains or fails to gain by it.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from nashnet.analysis.certificate import Certificate
from nashnet.analysis.log.records import Json
from nashnet.analysis.replay.agreement import ROUNDING, ROUNDING_OF_RANGE
from nashnet.games.actions import Array
from nashnet.games.constrained.lagrangian import Lagrangian
from nashnet.games.errors import CostError
from nashnet.games.solving.best_response import best_responses
from nashnet.games.solving.distance import is_indifferent
from nashnet.games.solving.joint_game import JointGame
from nashnet.outcomes.wording import figure

_MARGIN = 2.0
"""A figure is refuted only if it is wrong by this factor, and by more than rounding."""

_TESTED_EQUILIBRIA = 5
"""The most equilibria that are tested, as each takes a search for every best response."""

_ELSEWHERE = 1e-4
"""A best response is away from a stored equilibrium if it is this share of the scale from it."""

_NOT_A_CLAIM = CostError, LookupError, TypeError, ValueError, AttributeError
"""What a part raises that does not fit the game. The seal has then shown it to be edited."""


def refutations(today: Certificate, certificate: Json, reference: Json) -> list[str]:
    """The stored claims that are false, each as a clause. `today` is of the run's last actions."""
    found: list[str] = []
    with np.errstate(all="ignore"):
        for claims in (_gap(today, certificate), _deviation(today, certificate)):
            with contextlib.suppress(*_NOT_A_CLAIM):
                found += claims
        with contextlib.suppress(*_NOT_A_CLAIM):
            found += _equilibria(today, reference)
    return found


def is_distance_confirmed(today: Json, certificate: Json, size: float) -> bool:
    """Whether today's certificate bears out a stored proof of the distance to an equilibrium."""
    stored, found = certificate.get("distance"), today.get("distance")
    if certificate.get("distance_basis") != "proved" or not isinstance(stored, int | float):
        return True
    return found is not None and found <= _MARGIN * stored + ROUNDING * size


def _gain(joint: JointGame, player: int, point: Array, action: Any) -> tuple[float, float]:
    """What a player gains by an action, before any prices, and how much rounding may hide."""
    if isinstance(joint.game, Lagrangian):
        joint, point = JointGame(joint.game.plain), point[: joint.width]
    problem = joint.problem(player, point)
    now, then = problem.value(problem.start), problem.value(np.array(action, float, ndmin=1))
    return now - then, ROUNDING * (abs(now) + abs(then))


def _gap(today: Certificate, stored: Json) -> Iterator[str]:
    """Refute a proved bound on the gains, if today's best deviation gains more."""
    if stored["gap_basis"] != "proved":
        return
    found = today.as_json()["deviation"]
    if found is None:
        return
    joint = today.joint
    player = joint.game.names.index(found["player"])
    gain, rounding = _gain(joint, player, today.actions, found["action"])
    if gain > _MARGIN * stored["gap"] + rounding:
        yield (
            f"its certificate says that no player can gain over {figure(stored['gap'], 2)}, but "
            f"player {found['player']} gains {figure(gain, 3)} by playing "
            f"{figure(found['action'], 7)}"
        )


def _deviation(today: Certificate, stored: Json) -> Iterator[str]:
    """Refute a stored deviation, if it gains less than it is said to."""
    claimed = stored["deviation"]
    if claimed is None:
        return
    player = today.joint.game.names.index(claimed["player"])
    gain, rounding = _gain(today.joint, player, today.actions, claimed["action"])
    # A cost can be a small difference of large terms, whose rounding the cost does not show.
    if claimed["gain"] > _MARGIN * max(gain, 0) + rounding + _rounding_of_terms(today, player):
        yield (
            f"its certificate says that player {claimed['player']} would gain "
            f"{figure(claimed['gain'], 3)} by playing {figure(claimed['action'], 7)}, but the "
            f"gain is {figure(gain, 3)}"
        )


def _rounding_of_terms(today: Certificate, player: int) -> float:
    """The rounding of a cost's terms, whose size is judged by the cost at the range's ends."""
    joint, part = today.joint, today.joint.slices[player]
    ends = (joint.at_fractions(fraction)[part] for fraction in (0.0, 1.0))
    sizes = [_gain(joint, player, today.actions, end)[1] / ROUNDING for end in ends]
    return float(max(filter(np.isfinite, sizes), default=0.0) * ROUNDING_OF_RANGE)


def _equilibria(today: Certificate, reference: Json) -> Iterator[str]:
    """Refute each point of the reference at which some player can gain."""
    joint = today.joint
    if joint.game.pricers:  # a deviation must then meet the constraints, which this cannot see
        return
    for number, named in enumerate(reference["equilibria"][:_TESTED_EQUILIBRIA], 1):
        point = np.hstack([named[name] for name in joint.game.names]).astype(float)
        responses = best_responses(joint, point)
        for player in responses.unsettled(joint, point, _ELSEWHERE * joint.scale(point)):
            action = joint.action(player, responses.actions)
            gain, rounding = _gain(joint, player, point, action)
            is_real = gain > rounding + _rounding_of_terms(today, player)
            if is_real and not is_indifferent(joint, player, point, np.array(action, ndmin=1)):
                yield (
                    f"point {number} of its reference is no equilibrium: player "
                    f"{joint.game.names[player]} gains {figure(gain, 3)} there by playing "
                    f"{figure(action, 7)}"
                )
                break
