"""What an algorithm is: a wake or a message comes in, and messages and an action go out.

`Algorithm` is the public base class. Its methods only note what the algorithm wants done, in an
`Outlet`. The `Driver` that made the call reads that, and the player's task does the sending.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from nashnet.algorithms.codec import Codec
from nashnet.algorithms.errors import AlgorithmError
from nashnet.algorithms.knowledge import Knowledge
from nashnet.algorithms.traits import Traits
from nashnet.games.actions import Array, Indices
from nashnet.network.messages import PUSH, REQUEST


class Outlet:
    """What the last call of an algorithm led to. Whoever made the call empties it."""

    __slots__ = ("draw", "guide", "moved", "sends", "step")

    def __init__(self) -> None:
        self.draw: float | None = None
        """The random number that came with a wake. The wake's first random choice uses it up."""
        self.sends: list[tuple[str, str, Any]] = []
        """The messages to send, each as its kind, its addressee and its contents."""
        self.moved = False
        self.step: Any = 0.0
        self.guide: Callable[[Any], Any] | None = None
        """In a replay on another machine: it turns each action into the one that was logged."""


class Algorithm:
    """One player's part in seeking an equilibrium. Subclass it, and keep any state on `self`.

    Override `start`, `wake` and `hear`; and `answer` if you `pull` something other than estimates.
    They must do no I/O, read no clock, and take no randomness but `pick` and `random`, because a
    run is checked by making the same calls again.

    Attributes:
        name: This player's name.
        players: The number of players in the game.
        senders: The names of the in-neighbours, whom this player can hear. If the graph changes,
            they are those of the moment, but in `start` they are all that there will ever be.
        receivers: The names of the out-neighbours, who can hear this player, in the same way.
        action: The own action, as a float, or as an array for a vector. Only `move` changes it.
        estimates: An array of the actions that this player holds estimates of, side by side. It is
            yours to change, except for the own action in it.
        own: The index or slice at which the own action is in `estimates`.
        life: How often this player has restarted. A restart loses all its state but this number.
        random: A numpy generator of this player's own, which the run's seed fixes.
        holds_estimates: A class attribute, True by default. A run then converges only once every
            player's `estimates` are right. If you set it to False, `estimates` holds only the own
            action, and the game must be one of sums: see `gradient` and `contribution`.
    """

    holds_estimates: ClassVar[bool] = True
    _is_built_in: ClassVar[bool] = False

    name: str
    players: int
    senders: tuple[str, ...]
    receivers: tuple[str, ...]
    action: Any
    estimates: Array
    own: int | slice
    life: int

    def start(self) -> None:
        """Set up your state. Its keyword arguments are the scenario's `algorithm.parameters`."""

    def wake(self) -> None:
        """The clock has woken this player."""

    def answer(self, receiver: str) -> Any:
        """Return the reply to an out-neighbour that pulls."""
        return self.estimates[self.shared(receiver)]

    def hear(self, sender: str, message: Any) -> None:
        """A reply or a push has come from an in-neighbour. A push may come twice, or late."""

    def pull(self, sender: str | None = None) -> None:
        """Ask an in-neighbour, by default a random one if there is any, for its `answer`."""
        outlet = self._outlet
        if sender is None and not self.senders:
            return
        if sender is None and (draw := outlet.draw) is not None:  # as `pick`, without the call
            sender, outlet.draw = self.senders[int(draw * len(self.senders))], None
        elif sender is None:
            sender = self.pick(self.senders)
        elif sender not in (self.senders if self._is_changing else self._knowledge.senders):
            raise AlgorithmError(f"it pulls from {sender!r}, along no edge. Use one of its senders")
        outlet.sends.append((REQUEST, sender, None))

    def push(self, message: Any, receiver: str | None = None) -> None:
        """Send to an out-neighbour, by default to all.

        A message is made of numbers, text, None, arrays, lists, tuples, dicts and dataclasses.
        """
        allowed = self.receivers if self._is_changing else self._knowledge.receivers
        if receiver is not None and receiver not in allowed:
            raise AlgorithmError(
                f"it pushes to {receiver!r}, along no edge. Use one of its receivers"
            )
        message = self._sealed(message)
        for name in self.receivers if receiver is None else (receiver,):
            self._outlet.sends.append((PUSH, name, message))

    def move(self, action: Any, step: Any = 0.0) -> None:
        """Play this action from now on, which is one event. `step` is only for the log."""
        if not self._is_built_in:
            action, step = self._allowed(action), np.asarray(step, dtype=float).tolist()
            self.estimates = np.array(self.estimates, dtype=float)
        outlet = self._outlet
        if outlet.guide is not None:
            action = outlet.guide(action)
        self.action = self.estimates[self.own] = action
        outlet.moved, outlet.step = True, step

    def pick(self, choices: Sequence[Any]) -> Any:
        """Return one of the choices at random, each with the same chance."""
        draw, self._outlet.draw = self._outlet.draw, None
        return choices[int((self.random.random() if draw is None else draw) * len(choices))]

    @cached_property
    def random(self) -> np.random.Generator:
        """This player's own random generator. It starts afresh after a restart."""
        return np.random.Generator(np.random.PCG64([self._knowledge.seed, self.life]))

    def shared(self, neighbour: str) -> Indices:
        """Return the entries of `estimates` that a neighbour holds too, in their common order."""
        knowledge = self._knowledge
        if neighbour not in knowledge.senders and neighbour not in knowledge.receivers:
            raise AlgorithmError(f"{neighbour!r} is no neighbour of this player")
        entries = knowledge.senders.get(neighbour, knowledge.receivers.get(neighbour))
        return np.arange(len(knowledge.row)) if entries is None else entries.copy()

    def gradient(self, at: Array | None = None) -> Any:
        """Return the own cost's gradient in the own action, at `estimates` or another such row.

        Without `holds_estimates`, give the own action followed by the others' part of each sum.
        """
        return self._knowledge.cost.gradient(self._row(at))

    def cost(self, at: Array | None = None) -> float:
        """Return the own cost, at `estimates` or at another such row."""
        return self._knowledge.cost.value(self._row(at))

    def project(self, action: Any) -> Any:
        """Return the allowed action that is nearest to the given one."""
        actions = self._knowledge.actions
        nearest = actions.project(np.array(action, dtype=float, ndmin=1))
        return nearest if actions.vector else nearest.item()

    def contribution(self, action: Any) -> Array:
        """Return what an own action adds to each of the game's sums, without `holds_estimates`."""
        if self._knowledge.share is None:
            raise AlgorithmError("`contribution` is for an algorithm with holds_estimates = False")
        return self._knowledge.share.contribution(np.array(action, dtype=float, ndmin=1))

    @classmethod
    def _begin(cls, knowledge: Knowledge, parameters: Mapping[str, Any], life: int) -> "Algorithm":
        """Make one player's instance and call its `start`. A user's class has no `__init__`."""
        self = cls()
        actions, own = knowledge.actions, knowledge.own
        self._knowledge, self._outlet = knowledge, Outlet()
        self.name, self.players, self.life = knowledge.name, knowledge.players, life
        self.senders, self.receivers = tuple(knowledge.senders), tuple(knowledge.receivers)
        self.own = slice(own, own + actions.size) if actions.vector else own
        self.estimates = knowledge.row.copy()
        self.action = knowledge.row[self.own].copy() if actions.vector else knowledge.row.item(own)
        self._originals = []
        self.start(**parameters)
        if self._outlet.moved or self._outlet.sends:
            raise AlgorithmError("it moves or sends in `start`. Do that when it first wakes")
        return self

    def _meet(self, senders: tuple[str, ...], receivers: tuple[str, ...]) -> None:
        """Tell the algorithm its neighbours in a new phase of a changing graph."""
        self.senders, self.receivers, self._is_changing = senders, receivers, True

    _is_changing = False
    _knowledge: Knowledge
    _outlet: Outlet
    _originals: list[tuple[Any, bytes]]

    @cached_property
    def _codec(self) -> Codec:
        return Codec(type(self))

    @classmethod
    def _is_well_formed(cls, message: Any, entries: int, parameters: Mapping[str, Any]) -> bool:
        """Whether a message from another process is fit for an edge that shares so many entries."""
        return True

    def _row(self, at: Array | None) -> Array:
        row, share = np.asarray(self.estimates if at is None else at, float), self._knowledge.share
        length = len(self._knowledge.row) + (0 if share is None else share.count)
        if row.shape != (length,):
            raise AlgorithmError(f"its cost takes a row of {length} numbers, not of {row.shape}")
        return row

    def _sealed(self, message: Any) -> Any:
        """Copy a user's message as it is sent, so that no two players ever share memory."""
        if self._is_built_in:
            return message
        packed = self._codec.encode(message, len(self._knowledge.row))
        self._originals.append((message, packed))
        return self._codec.decode(packed)

    def _allowed(self, action: Any) -> Any:
        """Return a user's action as nashnet stores it, or refuse one outside the action set."""
        actions = self._knowledge.actions
        found = np.array(action, dtype=float, ndmin=1)
        if found.shape != (actions.size,):
            raise AlgorithmError(f"it moves to {found.size} number(s). Give {actions.size}")
        if not np.isfinite(found).all() or not actions.contains(found):
            shown = found.tolist() if actions.vector else found.item()
            raise AlgorithmError(f"it moves to {shown}, outside its action set. Use self.project")
        found = np.clip(found, actions.lower, actions.upper)
        return found if actions.vector else found.item()


class BuiltIn(Algorithm):
    """An algorithm that comes with nashnet, and is listed in `registry.py`.

    It is trusted never to change a row or a message in place. So its messages are sent without a
    copy, and the checks that guard a user's class are skipped.
    """

    traits: ClassVar[Traits]
    _is_built_in = True
