"""All the costs of a game of scalar actions at once, which spares a large game a loop by player."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nashnet.games.actions import Array, Indices


class Rows:
    """The actions that each cost reads, end to end."""

    def __init__(self, needs: Sequence[Indices]) -> None:
        self._count = count = len(needs)
        self.lengths: Indices = np.fromiter(map(len, needs), np.intp, count)
        self.starts: Indices = np.cumsum(self.lengths) - self.lengths
        self.columns: Indices = np.concatenate(needs)
        everyone = np.arange(count)
        self._codes = np.repeat(everyone, self.lengths) * count + self.columns
        self.own = self.find(everyone, everyone)

    def find(self, players: Indices, owners: Indices) -> Indices:
        """Where each player's row has that owner's action. Anywhere, if it has none."""
        places = np.searchsorted(self._codes, players * self._count + owners)
        return np.minimum(places, len(self._codes) - 1)


class Crowd(NamedTuple):
    """Each function takes the rows, and gives a number for each player.

    Where that is not finite, only the player's own `Cost` has the answer.
    """

    rows: Rows
    values: Callable[[Array], Array]
    slopes: Callable[[Array], Array]
    convex: bool
    """Whether every cost is known to be convex in the own action."""
