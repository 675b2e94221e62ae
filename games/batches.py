"""A game's costs for many players at once, as expressions in one vector of inputs.

The inputs are the entries of a point. In a game of sums they go on, player by player, with the
others' part of each sum.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from nashnet.games.actions import Indices, Mask
from nashnet.games.linear import Linear
from nashnet.games.tape import Tape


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
