"""The interface of a game of sums, which the literature calls an aggregative game.

Each cost in such a game sees the other players only through a few sums over them, as a Cournot firm
sees only the total quantity. A player can then track those sums, and needs no estimate of each
other action. `Game.sums` gives a game in this form. The Cournot market has it, and so do formulas
that are built from sums.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from nashnet.games.actions import Array, Indices
from nashnet.games.batches import Batches, LinearPlayers
from nashnet.games.cost import Conditions, Cost
from nashnet.games.linear import Linear
from nashnet.games.tape import Tape


@dataclass(frozen=True, slots=True)
class Share:
    """One player's view of a game of sums: its cost, and what it adds to the sums."""

    cost: Cost
    """The cost, over a row that has the own action and then the others' part of each sum."""
    contribution: Callable[[Array], Array]
    """What an own action adds to each sum."""
    count: int
    """How many sums there are. A sum of vectors counts once for each slot."""
    scalar_contribution: Callable[[float], list[float]]
    """The same as `contribution`, in floats. It is only for a scalar action."""


class Sums(ABC):
    """A game, written in terms of its sums.

    `share` is what a player needs. The other methods give the same costs on a tape (see `tape`), as
    matrices or in batches, for the compiled engine and for the proofs of large games.
    """

    count: int
    """How many sums there are, counted as in `Share`."""

    @abstractmethod
    def share(self, player: int) -> Share: ...

    def share_conditions(self, player: int) -> Conditions | None:
        """Where the cost of a player's share can jump, over its row. None if it cannot."""
        return None

    @abstractmethod
    def write_share(self, tape: Tape, player: int, start: int) -> None:
        """Add two programs to a tape: the share's gradient, and then its contribution.

        The share's row begins at the cell `start`.
        """

    @abstractmethod
    def write_share_cost(self, tape: Tape, player: int, start: int) -> Indices:
        """Write the share's cost over a row that begins at the cell `start`, and return its
        cell."""

    @abstractmethod
    def write_contributions(self, tape: Tape) -> Indices:
        """Write what every player adds to every sum, over a point that begins the tape.

        Returns the cells, with a row for each player and a column for each sum.
        """

    @abstractmethod
    def linear_contributions(self) -> Linear | None:
        """The contributions as a matrix with a row for each player and sum, if all are linear."""

    @abstractmethod
    def linear_shares(self) -> LinearPlayers | None:
        """The players whose gradients are linear in the inputs of `share_batches`, if any are."""

    def share_batches(self) -> Batches | None:
        """The costs for many players at once, if the game can write them so.

        Their inputs are a point and then, player by player, the others' part of each sum.
        """
        return None
