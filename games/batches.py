"""The forms in which a large game offers many players' costs at once, to spare a loop by player.

A game fills these in, and the certificate and `check` use them through `JointGame`. There are two:

- `VectorisedCosts` gives every player's value or slope in floats, in one call. It is for games of
  scalar actions, and `solving/batch_search.py` searches with it.
- `Batches` gives the costs as expressions, from which best responses are proved. They read one
  vector of *inputs*: the entries of a point (a joint action), and in a game of sums also, player by
  player, the others' part of each sum.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nashnet.games.actions import Array, Indices, Mask
from nashnet.games.linear import Linear
from nashnet.games.tape import Tape


def look_up(codes: Indices, wanted: Indices) -> Indices:
    """Where each wanted code is among sorted `codes`, or some valid place if it is not there."""
    return np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)


class Rows:
    """The layout of all the players' rows, end to end in one array.

    A player's row has the actions that its cost reads. For a point, that array is `point[columns]`.
    """

    def __init__(self, needs: Sequence[Indices]) -> None:
        self._count = count = len(needs)
        self.lengths: Indices = np.fromiter(map(len, needs), np.intp, count)
        self.starts: Indices = np.cumsum(self.lengths) - self.lengths
        """Where each player's row begins."""
        self.columns: Indices = np.concatenate(needs)
        """For each place, whose action is there."""
        everyone = np.arange(count)
        self._codes = np.repeat(everyone, self.lengths) * count + self.columns
        self.own = self.find(everyone, everyone)
        """Where each player's row has its own action."""

    def find(self, players: Indices, owners: Indices) -> Indices:
        """Where each player's row has that owner's action. If it has none, some valid place."""
        return look_up(self._codes, players * self._count + owners)


class VectorisedCosts(NamedTuple):
    """All the costs of a game of scalar actions, as two functions of an array laid out by `rows`.

    Each gives a number for each player: its cost, or that cost's slope in its own action. Where the
    number is not finite, the player's own `Cost` must be asked, for the answer or for the error.
    """

    rows: Rows
    values: Callable[[Array], Array]
    slopes: Callable[[Array], Array]
    convex: bool
    """Whether every cost is known to be convex in the own action."""
    rises: Callable[[Array, Array], Array] | None = None
    """Given two such arrays, for each entry: how much its player's slope grows if that entry alone
    moves from the first to the second. Without it, the entries are moved one rank at a time."""


class LinearPlayers(NamedTuple):
    """The players whose gradients are linear in the inputs, by the form of their expressions."""

    is_linear: Mask
    gradients: Linear
    """Their gradients, with a row for each entry of a point. Other players' rows mean nothing."""


class Batch(NamedTuple):
    """Some players' costs on one tape, which is a list of arithmetic steps (see `tape.py`).

    The tape begins with the inputs, and then has a second copy of the point. A cost reads its own
    action from that copy, so every player can deviate alone at the same time.
    """

    players: Indices
    tape: Tape
    costs: Indices
    """The cell of each player's cost."""


class Batches(ABC):
    """A game's costs as expressions in the inputs, for proofs about many players at once."""

    @abstractmethod
    def linear_players(self) -> LinearPlayers | None:
        """The linear players. None if there are none, or too many terms to write out."""

    @abstractmethod
    def of(self, players: Indices) -> Iterator[Batch]:
        """The costs of these players. One is left out if too few of them have its formula."""
