"""Find a Python cost that is no function of the actions, since it gives two values at one point."""

import contextlib

import numpy as np

from nashnet.games.actions import Array
from nashnet.games.errors import CostError
from nashnet.games.solving.central import Central

_CALLS = 4
"""Calls at each point. Noise of only two values shows in all but one case in eight, at each."""

_ROUNDING = 1e-13
"""The share by which two calls may differ, as when threads add the same terms in another order."""


def random_player(central: Central, point: Array) -> int | None:
    """The first player whose cost, or given gradient, is seen to be random. A formula never is.

    It tries two more points, since noise that goes with the actions vanishes where they are zero.
    """
    if not central.game.opaque:
        return None
    with np.errstate(all="ignore"):
        for at in (point, central.interior(), central.at_fractions(0.3)):
            for player in central.movers:
                with contextlib.suppress(CostError):
                    if _is_random(central, player, at):
                        return player
    return None


def _is_random(central: Central, player: int, point: Array) -> bool:
    cost, (row, _) = central.costs[player], central.row(player, point)
    for function in (cost.value, cost.gradient) if cost.supplied_gradient else (cost.value,):
        found = np.array([function(row) for _ in range(_CALLS)])
        if (np.ptp(found, axis=0) > _ROUNDING * np.abs(found).max()).any():
            return True
    return False
