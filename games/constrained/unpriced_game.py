"""A constrained game as a user's own algorithm plays it: nobody is given a price to keep.

The actions, the costs and the gradients are those of the plain game, and own constraints cut the
action sets as they do in `priced_game`. The players can evaluate the shared constraints, and have
to meet them by a method of their own. Whatever multipliers that method has are hidden in its state,
so a run is judged at the prices that fit its actions (`games/solving/price_fit.py`).
"""

from collections.abc import Callable

import numpy as np

from nashnet.games.actions import Array, Indices
from nashnet.games.constrained.constraints import Bundle, Constraint
from nashnet.games.constrained.priced_game import PricedGame
from nashnet.games.errors import GameError
from nashnet.games.game import Game
from nashnet.games.sums import Sums


class UnpricedGame(PricedGame):
    """A game with shared constraints, whose prices are in no action and in no gradient.

    Every player holds the actions of all the members of all the shared constraints. So all of them
    see the same list of constraints, and can average their multipliers entry by entry.
    """

    has_keepers = False

    def __init__(self, plain: Game, constraints: list[Constraint], feasible: Array) -> None:
        super().__init__(plain, constraints, feasible)
        self.shared = [each for each in constraints if not each.is_own]
        self._members = np.unique(np.concatenate([each.members for each in self.shared]))
        self._bundles: dict[bytes, Bundle] = {}
        """By the players that are held. Those who hold the same actions share one matrix."""

    def sums(self) -> Sums:
        raise GameError(
            "it has shared constraints, which a class reads from its estimates, and so only with "
            "holds_estimates = True"
        )

    def needs(self, player: int) -> Indices:
        return np.union1d(self.plain.needs(player), self._members)

    def shared_constraints(self, held: Indices) -> Callable[[Array], tuple[Array, Array]]:
        if (key := held.tobytes()) not in self._bundles:
            self._bundles[key] = Bundle(self.shared, self.plain, held)
        return self._bundles[key]
