"""Games whose costs see the other players only through some sums over them."""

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
    """One player's view of such a game."""

    cost: Cost
    """Over a row of the own action, and then the others' part of each sum."""
    contribution: Callable[[Array], Array]
    """What an own action adds to each sum."""
    count: int
    """How many sums there are, each slot counting as one."""


class Sums(ABC):
    count: int

    @abstractmethod
    def share(self, player: int) -> Share: ...

    def share_conditions(self, player: int) -> Conditions | None:
        """Where the cost of that share can jump, over its row. None if it cannot."""
        return None

    @abstractmethod
    def write_share(self, tape: Tape, player: int, start: int) -> None:
        """Add the programs of its gradient and its contribution, over a row from `start` on."""

    @abstractmethod
    def write_share_cost(self, tape: Tape, player: int, start: int) -> Indices:
        """Write its cost over such a row, and return the cell."""

    @abstractmethod
    def write_contributions(self, tape: Tape) -> Indices:
        """Over a point that begins the tape. Returns a cell for each player and sum."""

    @abstractmethod
    def linear_contributions(self) -> Linear | None:
        """The same as a matrix with a row for each player and sum, if all of them are linear."""

    @abstractmethod
    def linear_shares(self) -> LinearPlayers | None:
        """Over the inputs of `share_batches`. None if no player's gradient is linear in them."""

    def share_batches(self) -> Batches | None:
        """The costs over a point, and then each player's others' part of each sum."""
        return None
