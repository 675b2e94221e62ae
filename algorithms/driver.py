"""Make the calls of one player's algorithm, and hold it to the rules of the interface.

A live player (`agents/player.py`) and the replay of a log (`analysis/replay/rerun.py`) both go
through a `Driver`, so the replay makes just the calls that the run made. Nothing here does any I/O:
each call returns the move and the messages that it led to, and the caller delivers or checks them.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from nashnet.algorithms.codec import count_numbers
from nashnet.algorithms.errors import AlgorithmError
from nashnet.algorithms.interface import Algorithm
from nashnet.algorithms.knowledge import Knowledge
from nashnet.games.actions import LARGEST_BOUND, Array
from nashnet.network.messages import REPLY


@dataclass(frozen=True)
class Recipe:
    """An algorithm's class with its parameters, from which each player makes its own instance."""

    kind: type[Algorithm]
    parameters: Mapping[str, Any]
    pulls_once: bool = False
    """Whether it is the paper's gossip, in which a wake is one pull and one update."""

    def begin(self, knowledge: Knowledge, life: int) -> Algorithm:
        """Start an instance for one player, who has restarted `life` times."""
        return self.kind._begin(knowledge, deepcopy(self.parameters), life)

    def is_well_formed(self, message: Any, knowledge: Knowledge, sender: str) -> bool:
        """Whether a message from another process has the shape that this algorithm sends."""
        entries, share = knowledge.senders[sender], knowledge.share
        size = share.count if share else len(knowledge.row if entries is None else entries)
        return self.kind._is_well_formed(message, size, self.parameters)


class Move(NamedTuple):
    """A player's new action, and the step size that the log shows beside it."""

    action: float | list[float]
    step: float | list[float]


class Outgoing(NamedTuple):
    """A message that an algorithm wants sent."""

    kind: str
    """A request, a reply or a push."""
    to: str
    body: Any
    numbers: int
    """How many numbers the body holds."""
    checksum: int
    """The CRC-32 of the encoded body, or 0 for a built-in algorithm."""


class Driver:
    """Holds one player's algorithm. Each call returns its move, if any, and its messages.

    After each call of a user's class, it checks that the class has kept to the rules: that it has
    not changed a sent message or its action in place, and that its estimates are still finite.
    """

    def __init__(self, recipe: Recipe, knowledge: Knowledge, life: int) -> None:
        self._algorithm = algorithm = recipe.begin(knowledge, life)
        self._outlet = algorithm._outlet
        self.meet = algorithm._meet
        self._is_checked = not algorithm._is_built_in
        self._action = deepcopy(algorithm.action)
        self._sent: list[tuple[Any, bytes]] = []
        self.row: Array = knowledge.row
        """Its estimates after the last call. They are never changed in place."""

    def wake(self, draw: float) -> tuple[Move | None, list[Outgoing]]:
        """The clock has woken the player. `draw`, from [0, 1), decides its first random choice."""
        self._outlet.draw = draw
        self._algorithm.wake()
        return self._outcome()

    def answer(self, receiver: str) -> tuple[Move | None, list[Outgoing]]:
        reply = self._algorithm._sealed(self._algorithm.answer(receiver))
        self._outlet.sends.append((REPLY, receiver, reply))
        return self._outcome()

    def hear(self, sender: str, message: Any) -> tuple[Move | None, list[Outgoing]]:
        if self._is_checked:  # the other receivers of a push, and a second copy, have it too
            message = deepcopy(message)
        self._algorithm.hear(sender, message)
        return self._outcome()

    def _outcome(self) -> tuple[Move | None, list[Outgoing]]:
        algorithm, outlet, move = self._algorithm, self._outlet, None
        if self._is_checked:
            self._check()
        self.row, outlet.draw = algorithm.estimates, None
        if self._is_checked:
            self.row = self.row.copy()
        if outlet.moved:
            outlet.moved, action = False, algorithm.action
            move = Move(action.tolist() if type(action) is np.ndarray else action, outlet.step)
        messages, last, numbers, checksum = [], self, 0, 0
        for kind, to, body in outlet.sends:
            if body is not last:
                last, numbers = body, count_numbers(body)
                checksum = crc32(algorithm._codec.encode(body)) if self._is_checked else 0
            messages.append(Outgoing(kind, to, body, numbers, checksum))
        outlet.sends.clear()
        return move, messages

    def _check(self) -> None:
        algorithm = self._algorithm
        for message, packed in (*self._sent, *algorithm._originals):
            if algorithm._codec.encode(message) != packed:
                raise AlgorithmError("it changed a message after sending it. Send a copy")
        if algorithm._originals:
            self._sent, algorithm._originals = algorithm._originals, []
        if self._outlet.moved:
            algorithm.action = self._action = algorithm._allowed(algorithm.action)
        elif not np.array_equal(algorithm.action, self._action):
            raise AlgorithmError("it changed its action in place. Give a new one to self.move")
        self._action = deepcopy(self._action)
        row = np.asarray(algorithm.estimates, dtype=float)
        if row.shape != self.row.shape or not (np.abs(row) <= LARGEST_BOUND).all():
            raise AlgorithmError(f"its estimates must stay {len(self.row)} finite numbers")
        if not np.array_equal(row[algorithm.own], algorithm.action):
            row = row.copy()
            row[algorithm.own] = algorithm.action
        algorithm.estimates = row
