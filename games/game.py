"""The interface of a game: each player's action set, whom it depends on, and its own cost.

A new kind of game subclasses `Game` and defines `needs` and `cost`. The other methods that it may
override offer the same costs in a form that is quicker, or of which more can be proved.

Players are numbered from 0. A *point* is all their actions, end to end. A *row* has the actions of
only some players, who are listed in ascending order in an array called `held`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from nashnet.games.actions import ActionSet, Array, Indices, open_entries, window
from nashnet.games.batches import Batches, Rows, VectorisedCosts
from nashnet.games.cost import Conditions, Cost
from nashnet.games.errors import GameError
from nashnet.games.linear import Linear
from nashnet.games.sums import Sums
from nashnet.games.tape import Tape

C = TypeVar("C", bound=Cost)


class Game(ABC):
    """A whole game. The emulator cuts it into one cost for each player, and no player holds it.

    `names` and `sets` have each player's name and action set. `sizes` has the number of components
    in each action, and `offsets` the place where each begins in a point.
    """

    opaque = False
    """Whether its costs can only be called, so that nothing can be proved of them."""
    by_sums = False
    """Whether the players hold no estimates of each other, and know it by its `sums`."""

    noise = 0.0
    """The standard deviation of the noise on each gradient and realised cost that a player sees."""

    pricers = 0
    """How many of the last players stand for the prices (Lagrange multipliers) of constraints. Only
    a `Lagrangian` has any."""

    def __init__(self, names: Sequence[str], sets: Sequence[ActionSet]) -> None:
        self.names = tuple(names)
        self.sets = tuple(sets)
        self.sizes = np.array([s.size for s in sets], dtype=np.intp)
        self.offsets: Indices = np.cumsum(self.sizes) - self.sizes
        self.everyone = np.arange(len(names), dtype=np.intp)
        self._costs_kept: dict[int, tuple[Indices, Any]] = {}

    @abstractmethod
    def needs(self, player: int) -> Indices:
        """The players whose actions are in this one's cost, itself included, in order."""

    @abstractmethod
    def cost(self, player: int, held: Indices) -> Cost:
        """The player's cost over a row with the actions of `held`, which covers its needs."""

    def shared_constraints(self, held: Indices) -> Callable[[Array], tuple[Array, Array]] | None:
        """A function from such a row to the shared constraints' values and their Jacobian.

        It is None unless there are some, and the players have to meet them by themselves.
        """
        return None

    def conditions(self, player: int, held: Indices) -> Conditions | None:
        """Where that cost can jump, over the same row. None if it cannot, or if it is `opaque`."""
        return None

    def _reused(self, player: int, held: Indices, build: Callable[[int, Indices], C]) -> C:
        """The cost that `build` makes, which is kept until it is asked for over another row.

        A cost has no state, so the player, the replay and the certificate can share one.
        """
        kept = self._costs_kept.get(player)
        if kept is None or not (kept[0] is held or np.array_equal(kept[0], held)):
            kept = self._costs_kept[player] = held, build(player, held)
        return kept[1]

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest value of every component, in the order of the players."""
        return (
            np.concatenate([actions.lower for actions in self.sets]),
            np.concatenate([actions.upper for actions in self.sets]),
        )

    @cached_property
    def window(self) -> tuple[Array, Array]:
        """A finite box within the bounds, in which first estimates and samples are drawn."""
        return window(*self.bounds)

    @cached_property
    def is_open(self) -> bool:
        """Whether some action lacks a bound on some side."""
        return bool(open_entries(*self.bounds).any())

    @property
    def plain(self) -> "Game":
        """This game without its constraints."""
        return self

    @cached_property
    def ranges(self) -> Array:
        """How far each entry of a point can move, within the bounds and budgets."""
        lower, upper = self.bounds
        if all(actions.budget is None for actions in self.sets):
            return upper - lower
        return np.concatenate([actions.ranges() for actions in self.sets])

    @cached_property
    def linear(self) -> Linear | None:
        """The gradients as a matrix, if they are known to be linear."""
        return self._linear_form()

    def _linear_form(self) -> Linear | None:
        """Work out `linear`. A game that may be linear overrides this."""
        return None

    def gradients(self, point: Array) -> Array | None:
        """Every player's own gradient at a point, or None if there is no quicker way than
        singly."""
        return None

    def vectorised(self, rows: Rows) -> VectorisedCosts | None:
        """All the costs of a game of scalar actions as array functions, if it has that form."""
        return None

    def batches(self) -> Batches | None:
        """Its costs over the entries of a point, if it can write them for many players at once."""
        return None

    def sums(self) -> Sums:
        """This game as a game of sums. If it is none, this raises GameError with the reason."""
        raise GameError("its costs depend on the other players one by one")

    def write_gradient(self, tape: Tape, player: int, held: Indices, start: int) -> Indices:
        """Write a player's gradient on a tape (see `tape`), and return its cells.

        The row, with the actions of `held`, begins at the cell `start`.
        """
        raise NotImplementedError

    def write_cost(self, tape: Tape, player: int, held: Indices, start: int) -> Indices:
        """Write a player's cost on a tape, over the same row as `write_gradient`.

        Terms that the player cannot change may be left out.
        """
        raise NotImplementedError

    def columns(self, held: Indices) -> Indices:
        """The entries of a point that are in a row with the actions of `held`."""
        if self.offsets[-1] + self.sizes[-1] == len(self.names):
            return held
        sizes = self.sizes[held]
        shifts = self.offsets[held] - (np.cumsum(sizes) - sizes)
        return np.asarray(np.arange(sizes.sum()) + np.repeat(shifts, sizes))

    def positions(self, held: Indices, owners: Indices) -> Indices:
        """Where each owner's action begins in a row with the actions of `held`."""
        sizes = self.sizes[held]
        starts: Indices = np.cumsum(sizes) - sizes
        return starts[np.searchsorted(held, owners)]
