"""Make the calls of one player's algorithm, and hold it to the rules. A replay does so too."""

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
    kind: type[Algorithm]
    parameters: Mapping[str, Any]
    pulls_once: bool = False
    """Whether it is the paper's algorithm, pulled."""

    def begin(self, knowledge: Knowledge, life: int) -> Algorithm:
        return self.kind._begin(knowledge, deepcopy(self.parameters), life)

    def is_well_formed(self, message: Any, knowledge: Knowledge, sender: str) -> bool:
        entries, share = knowledge.senders[sender], knowledge.share
        size = share.count if share else len(knowledge.row if entries is None else entries)
        return self.kind._is_well_formed(message, size, self.parameters)


class Move(NamedTuple):
    action: float | list[float]
    step: float | list[float]


class Outgoing(NamedTuple):
    kind: str
    to: str
    body: Any
    numbers: int
    checksum: int


class Driver:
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
        letters, last, numbers, checksum = [], self, 0, 0
        for kind, to, body in outlet.sends:
            if body is not last:
                last, numbers = body, count_numbers(body)
                checksum = crc32(algorithm._codec.encode(body)) if self._is_checked else 0
            letters.append(Outgoing(kind, to, body, numbers, checksum))
        outlet.sends.clear()
        return move, letters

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
