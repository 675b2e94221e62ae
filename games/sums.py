"""Games whose costs see the other players only through some sums over them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from nashnet.games.actions import Array
from nashnet.games.cost import Conditions, Cost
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
    is_linear: bool
    """Whether every gradient and every contribution is."""

    @abstractmethod
    def share(self, player: int) -> Share: ...

    def conditions(self, player: int) -> Conditions | None:
        """Where the cost of that share can jump, over its row. None if it cannot."""
        return None

    @abstractmethod
    def write_share(self, tape: Tape, player: int, start: int) -> None:
        """Add the programs of its gradient and its contribution, over a row from `start` on."""
