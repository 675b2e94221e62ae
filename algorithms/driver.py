"""Make the calls of one player's algorithm, and hold it to the rules of the interface.

A live player (`agents/player.py`) and the replay of a log (`analysis/replay/rerun.py`) both go
through a `Driver`, so the replay makes just the calls that the run made. Nothing here does any I/O:
each call returns the move and the messages that it led to, and the caller delivers or checks them.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashnet.algorithms.codec import DOUBLE, copied, is_within, snapshot
from nashnet.algorithms.errors import AlgorithmError
from nashnet.algorithms.guards import allowed_action
from nashnet.algorithms.interface import Algorithm
from nashnet.algorithms.knowledge import Knowledge, knowledge_of
from nashnet.algorithms.outlet import Move, Outgoing, Senses, Sized
from nashnet.algorithms.own_names import mentions
from nashnet.games.actions import LARGEST_BOUND, Array
from nashnet.games.game import Game
from nashnet.network.graph import Graph
from nashnet.network.holdings import Holdings
from nashnet.network.messages import REPLY
from nashnet.network.weights import UNIFORM

Outcome = tuple[Move | None, Sequence[Outgoing]]
"""What one call led to: a move if there was one, and the messages to send."""

NOTHING: Outcome = None, ()
"""The outcome of a call that neither moved nor sent, as most calls of `hear` do."""


class ByPlayer(dict[str, float]):
    """A parameter with a value for each player, by name. A player is given only its own."""


@dataclass(frozen=True)
class Recipe:
    """An algorithm's class with its parameters, from which each player makes its own instance."""

    kind: type[Algorithm]
    parameters: Mapping[str, Any]
    pulls_once: bool = False
    """Whether it is the paper's gossip, in which a wake is one pull and one update."""
    weights: str = UNIFORM
    """The rule of the mixing weights."""

    @property
    def is_users_own(self) -> bool:
        return not self.kind._is_built_in

    @property
    def goes_by_payoffs(self) -> bool:
        """Whether the class's own methods call `realised_cost`, so that it may need no messages."""
        return mentions(self.kind, Algorithm.realised_cost.__name__)

    def knowledge(
        self, player: int, graph: Graph, game: Game, holdings: Holdings, row: Array, seed: int
    ) -> Knowledge:
        """What one player of this algorithm is told, given its first row and the run's seed."""
        whole = graph, game, holdings
        return knowledge_of(
            player, *whole, row, seed, weights=self.weights, with_slots=self.is_users_own
        )

    def begin(self, knowledge: Knowledge, life: int, senses: Senses | None = None) -> Algorithm:
        """Start an instance for one player, who has restarted `life` times."""
        own = {
            key: value[knowledge.name] if type(value) is ByPlayer else value
            for key, value in self.parameters.items()
        }
        return self.kind._begin(knowledge, deepcopy(own), life, senses)

    def is_well_formed(self, message: Any, knowledge: Knowledge, sender: str) -> bool:
        """Whether a message from another process has the shape that this algorithm sends."""
        entries, share = knowledge.senders[sender], knowledge.share
        size = share.count if share else len(knowledge.row if entries is None else entries)
        return self.kind._is_well_formed(message, size, self.parameters)


class Driver:
    """Holds one player's algorithm. Each call returns its move, if any, and its messages.

    After each call of a user's class, it checks that the class has kept to the rules: that it has
    not changed a sent message or its action in place, and that its estimates are still finite.
    These checks run several times an event, so each first asks whether anything has changed at all.
    """

    def __init__(
        self, recipe: Recipe, knowledge: Knowledge, life: int, senses: Senses | None
    ) -> None:
        self._algorithm = algorithm = recipe.begin(knowledge, life, senses)
        self.outlet = algorithm._outlet
        """Its `notes` are those of the last call, and the caller takes them out."""
        self.meet = algorithm._meet
        self._is_checked = recipe.is_users_own
        self._actions = knowledge.actions
        self.outlet.action = deepcopy(algorithm.action)
        self._sent: list[tuple[Any, Any]] = []
        """The `originals` of the last call that sent anything."""
        self.row: Array = knowledge.row
        """Its estimates after the last call. They are never changed in place."""
        self._row_bytes = b""

    def wake(self, draw: float) -> Outcome:
        """The clock has woken the player. `draw`, from [0, 1), decides its first random choice."""
        self.outlet.draw = draw
        self._algorithm.wake()
        self.outlet.draw = None
        return self._outcome()

    def answer(self, receiver: str) -> Outcome:
        reply, bits = self._algorithm.answer(receiver), None
        if type(reply) is Sized:
            reply, bits = reply.message, reply.bits
        self.outlet.sends.append(Outgoing(REPLY, receiver, *self._algorithm._sealed(reply), bits))
        return self._outcome()

    def hear(self, sender: str, message: Any) -> Outcome:
        if self._is_checked:  # the other receivers of a push, and a second copy, have it too
            message = message.copy() if type(message) is np.ndarray else copied(message)
        self._algorithm.hear(sender, message)
        return self._outcome()

    def _outcome(self) -> Outcome:
        outlet = self.outlet
        if self._is_checked:
            self._check()
        else:
            self.row = self._algorithm.estimates
        if not (outlet.moved or outlet.sends):
            return NOTHING
        move, messages, outlet.sends = None, outlet.sends, []
        if outlet.moved:
            outlet.moved, action = False, outlet.action
            move = Move(action if outlet.interval else action.tolist(), outlet.step)
        return move, messages

    def _check(self) -> None:
        algorithm, outlet = self._algorithm, self.outlet
        watched = self._sent
        if outlet.originals:
            watched, self._sent, outlet.originals = watched + outlet.originals, outlet.originals, []
        for message, before in watched:
            if (message.tobytes() if type(before) is bytes else snapshot(message)) != before:
                raise AlgorithmError("it changed a message after sending it. Send a copy")
        if algorithm.action is not outlet.action:  # which a vector never is
            self._check_action()
        row = algorithm.estimates
        is_plain = type(row) is np.ndarray and row.dtype is DOUBLE and row.ndim == 1
        if outlet.moved or not is_plain or row.tobytes() != self._row_bytes:
            self._take_row(row if is_plain else np.asarray(row, dtype=float))

    def _check_action(self) -> None:
        """An action may be changed only in a call that moves, and must then be allowed."""
        algorithm, outlet = self._algorithm, self.outlet
        action = algorithm.action
        if (
            type(action) is np.ndarray
            and snapshot(action) == snapshot(outlet.action)
            and action.ndim == 1
        ):
            return
        if outlet.moved:
            algorithm.action = allowed_action(action, self._actions)
            outlet.action = deepcopy(algorithm.action)
        elif not np.array_equal(action, outlet.action):
            raise AlgorithmError("it changed its action in place. Give a new one to self.move")

    def _take_row(self, row: Array) -> None:
        """Check estimates that have changed, put the own action back among them, and copy them."""
        algorithm, outlet = self._algorithm, self.outlet
        if row.shape != self.row.shape or not is_within(row, LARGEST_BOUND):
            raise AlgorithmError(f"its estimates must stay {len(self.row)} finite numbers")
        own, action = algorithm.own, outlet.action
        if row.item(own) != action if type(own) is int else row[own].tolist() != action.tolist():
            row = row.copy()
            row[own] = action
        algorithm.estimates, self.row, self._row_bytes = row, row.copy(), row.tobytes()
