"""A game's costs for many players at once, as expressions in one vector of inputs.

The inputs are the entries of a point. In a game of sums they go on, player by player, with the
others' part of each sum.

All the costs of a game of scalar actions at once, which spares a large game a loop by player.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nashnet.games.actions import Array, Indices, Mask
from nashnet.games.linear import Linear
from nashnet.games.tape import Tape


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


class VectorisedCosts(NamedTuple):
    """Each function takes the rows, and gives a number for each player.

    Where that is not finite, only the player's own `Cost` has the answer.
    """

    rows: Rows
    values: Callable[[Array], Array]
    slopes: Callable[[Array], Array]
    convex: bool
    """Whether every cost is known to be convex in the own action."""


class LinearPlayers(NamedTuple):
    """The players whose gradients are linear in the inputs, by the form of their expressions."""

    is_linear: Mask
    gradients: Linear
    """It has a row for each entry of a point. The rows of the other players mean nothing."""


class Batch(NamedTuple):
    """Some players' costs on one tape.

    The tape begins with the inputs, and then has a second copy of the point. A cost reads its own
    action from that copy, so every player can deviate alone at the same time.
    """

    players: Indices
    tape: Tape
    costs: Indices
    """The cell of each player's cost."""


class Batches(ABC):
    @abstractmethod
    def linear_players(self) -> LinearPlayers | None:
        """None if there is no such player, or if there are too many terms to write out."""

    @abstractmethod
    def of(self, players: Indices) -> Iterator[Batch]:
        """The costs of these players. One is left out if too few of them have its formula."""
