"""What an algorithm is: a wake or a message comes in, and messages and an action go out.

`Algorithm` is the public base class. Its methods only note what the algorithm wants done, in an
`Outlet`. The `Driver` that made the call reads that, and the player's task does the sending.

A user's class may use any name that is new here for something of its own. So nashnet never calls a
`yielding` method itself, and keeps its own state in the outlet, and not in new attributes.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar
from zlib import crc32

import numpy as np

from nashnet.algorithms.codec import Codec, count_numbers, packed_row, snapshot
from nashnet.algorithms.errors import AlgorithmError
from nashnet.algorithms.guards import allowed_action, allowed_bits, allowed_values
from nashnet.algorithms.knowledge import Knowledge
from nashnet.algorithms.outlet import Outgoing, Outlet, Senses, Sized
from nashnet.algorithms.own_names import yielding
from nashnet.algorithms.sampling import SampledCost
from nashnet.algorithms.traits import Traits
from nashnet.games.actions import OPEN, Array, Indices
from nashnet.games.errors import suggest
from nashnet.network.messages import PUSH, REQUEST

_NUMBERS = float, np.float64
"""The types of a scalar action that are checked and projected without making an array."""


class Algorithm:
    """One player's part in seeking an equilibrium. Subclass it, and keep any state on `self`.

    Override `start`, `wake` and `hear`; and `answer` if you `pull` something other than estimates.
    They must do no I/O, read no clock but `now`, and take no randomness but `pick` and `random`,
    because a run is checked by making the same calls again.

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
            action, and the game must be one of sums: see `gradient` and `contribution`. A class
            that goes by `realised_cost` may play any game.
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

    if TYPE_CHECKING:  # A type checker then lets a subclass name any parameters.

        def start(self, *args: Any, **parameters: Any) -> None: ...

    else:

        def start(self) -> None:
            """Set up your state. The keyword arguments are those in `algorithm.parameters`."""

    def wake(self) -> None:
        """The clock has woken this player."""

    def answer(self, receiver: str) -> Any:
        """Return the reply to an out-neighbour that pulls. To give its size, see `reply`."""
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
        outlet.sends.append(Outgoing(REQUEST, sender))

    def push(self, message: Any, receiver: str | None = None, bits: float | None = None) -> None:
        """Send to an out-neighbour, by default to all.

        A message is made of numbers, text, None, arrays, lists, tuples, dicts and dataclasses.
        `bits` is its size on the wire, rounded up. By default that is 64 for each number.
        """
        if receiver is not None and receiver not in (
            self.receivers if self._is_changing else self._knowledge.receivers
        ):
            raise AlgorithmError(
                f"it pushes to {receiver!r}, along no edge. Use one of its receivers"
            )
        body, numbers, checksum = self._sealed(message)
        size, sends = None if bits is None else allowed_bits(bits), self._outlet.sends
        for name in self.receivers if receiver is None else (receiver,):
            sends.append(Outgoing(PUSH, name, body, numbers, checksum, size))

    @yielding
    def reply(self, message: Any, bits: float | None = None) -> Any:
        """Give a reply its size on the wire: in `answer`, return `self.reply(message, bits=8)`."""
        return Sized(message, None if bits is None else allowed_bits(bits))

    def move(self, action: Any, step: Any = 0.0) -> None:
        """Play this action from now on, which is one event. `step` is only for the log."""
        outlet = self._outlet
        if not self._is_built_in:
            interval = outlet.interval
            if interval and type(action) in _NUMBERS and interval[0] <= action <= interval[1]:
                action = float(action)
            else:
                action = allowed_action(action, self._knowledge.actions)
            if type(step) is not float:
                step = np.asarray(step, dtype=float).tolist()
            self.estimates = np.array(self.estimates, dtype=float)
        if outlet.guide is not None:
            action = outlet.guide(action)
        self.action = self.estimates[self.own] = action
        outlet.moved, outlet.step = True, step
        outlet.action = action if outlet.interval or self._is_built_in else action.copy()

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

    @yielding
    def slot(self, name: str) -> int | slice:
        """Return the index or slice at which a player's action is in `estimates`, as `own` is."""
        slots = self._knowledge.slots
        if (found := slots.get(str(name))) is None:
            raise AlgorithmError(
                f"it holds no estimate of {str(name)!r}. {suggest(str(name), slots)} To hold "
                'every action, set network.estimates = "all"'
            )
        return found

    @yielding
    def slots(self) -> dict[str, int | slice]:
        """Return the `slot` of every action that this player holds, by its player's name."""
        return dict(self._knowledge.slots)

    @yielding
    def bounds(self) -> tuple[Any, Any]:
        """Return the lowest and the highest own action, as numbers or as arrays for a vector."""
        actions = self._knowledge.actions
        sides = actions.lower, actions.upper
        low, high = (
            np.where(np.abs(side) == OPEN, np.copysign(np.inf, side), side) for side in sides
        )
        return (low, high) if actions.vector else (low.item(), high.item())

    @yielding
    def weights(self) -> dict[str, float]:
        """Return a mixing weight for this player and each of its `senders`, by name.

        They sum to 1. The scenario's `algorithm.weights` chooses the rule.
        """
        if (weights := self._outlet.weights) is not None:
            return dict(weights)
        return dict.fromkeys((self.name, *self.senders), 1 / (1 + len(self.senders)))

    @yielding
    def now(self) -> float:
        """Return the emulated seconds since the run began."""
        notes, senses = self._outlet.noted(), self._outlet.senses
        assert senses is not None
        notes.now = senses.now()
        return notes.now

    def gradient(self, at: Array | None = None) -> Any:
        """Return the own cost's gradient in the own action, at `estimates` or another such row.

        Without `holds_estimates`, give the own action followed by the others' part of each sum.
        Under `game.noise`, each call has new noise.
        """
        row = self._row(at)
        if (sampled := self._outlet.sampled) is None:
            return self._knowledge.cost.gradient(row)
        sampled.resample()
        return sampled.gradient(row)

    def cost(self, at: Array | None = None) -> float:
        """Return the own cost, at `estimates` or at another such row. It has no noise."""
        return self._knowledge.cost.value(self._row(at))

    @yielding
    def realised_cost(self) -> float:
        """Return the own cost at the true joint action, as the world reports it.

        It takes no message and no estimate. A move counts at once, even in the same call. But in
        `rounds` it is the cost of the actions with which the last round ended, the own included.
        Under `game.noise`, each call has new noise.
        """
        outlet = self._outlet
        assert outlet.senses is not None
        cost, notes = outlet.senses.realised_cost(self.action), outlet.noted()
        if not math.isfinite(cost):
            raise AlgorithmError(
                "its cost is NaN or infinite at the true actions. Narrow the bounds to where the "
                "cost is defined"
            )
        notes.realised = [*(notes.realised or ()), cost]
        return cost if outlet.sampled is None else cost + outlet.sampled.draw()

    @yielding
    def constraints(self, at: Array | None = None) -> Array:
        """Return the values c of the shared constraints, at `estimates` or another such row.

        They are in the scenario's order, slot by slot. One is met if c ≤ 0, or c = 0 for an
        equality. A constraint on this player alone is part of its action set, and is not here.
        """
        measure = self._knowledge.constraints
        return np.empty(0) if measure is None else measure(self._row(at))[0]

    @yielding
    def constraint_jacobian(self, at: Array | None = None) -> Array:
        """Return the slopes of `constraints` in the own action, as constraints × own slots."""
        knowledge = self._knowledge
        first, size = knowledge.own, knowledge.actions.size
        if knowledge.constraints is None:
            return np.empty((0, size))
        return knowledge.constraints(self._row(at))[1][:, first : first + size].copy()

    def project(self, action: Any) -> Any:
        """Return the allowed action that is nearest to the given one."""
        if (interval := self._outlet.interval) and type(action) in _NUMBERS:
            low, high = interval
            return low if action <= low else high if action >= high else float(action)
        actions = self._knowledge.actions
        nearest = actions.project(np.array(action, dtype=float, ndmin=1))
        return nearest if actions.vector else nearest.item()

    @yielding
    def record(self, /, **values: Any) -> None:
        """Log numbers or flat arrays by name, for `History.recorded` and the report.

        A name keeps its shape. A player may record 32 names, with 1,000 numbers in all.
        """
        outlet = self._outlet
        if found := allowed_values(values, outlet.lengths):
            notes = outlet.noted()
            notes.recorded = found if notes.recorded is None else notes.recorded | found

    def contribution(self, action: Any) -> Array:
        """Return what an own action adds to each of the game's sums, without `holds_estimates`."""
        if self._knowledge.share is None:
            raise AlgorithmError("`contribution` is for an algorithm with holds_estimates = False")
        return self._knowledge.share.contribution(np.array(action, dtype=float, ndmin=1))

    @classmethod
    def _begin(
        cls, knowledge: Knowledge, parameters: Mapping[str, Any], life: int, senses: Senses | None
    ) -> "Algorithm":
        """Make one player's instance and call its `start`. A user's class has no `__init__`."""
        self, outlet = cls(), Outlet(senses)
        actions, own, share = knowledge.actions, knowledge.own, knowledge.share
        if knowledge.noise:
            noise = knowledge.noise, knowledge.noise_seed, life
            outlet.sampled = sampled = SampledCost(knowledge.cost, actions, own, *noise)
            if cls._is_built_in:
                share = share and replace(share, cost=sampled)
                knowledge = replace(knowledge, cost=sampled, share=share)
        self._knowledge, self._outlet = knowledge, outlet
        self.name, self.players, self.life = knowledge.name, knowledge.players, life
        self.senders, self.receivers = tuple(knowledge.senders), tuple(knowledge.receivers)
        self.own = slice(own, own + actions.size) if actions.vector else own
        self.estimates = knowledge.row.copy()
        self.action = knowledge.row[self.own].copy() if actions.vector else knowledge.row.item(own)
        if not actions.vector:
            low, high = (actions.project(side).item() for side in (actions.lower, actions.upper))
            outlet.interval = low, high
        outlet.row_shape = (len(knowledge.row) + (0 if share is None else share.count),)
        outlet.weights = knowledge.weights
        self.start(**parameters)
        if outlet.moved or outlet.sends:
            raise AlgorithmError("it moves or sends in `start`. Do that when it first wakes")
        return self

    def _meet(
        self,
        senders: tuple[str, ...],
        receivers: tuple[str, ...],
        weights: dict[str, float] | None,
    ) -> None:
        """Tell the algorithm its neighbours in a new phase of a changing graph."""
        self.senders, self.receivers, self._is_changing = senders, receivers, True
        self._outlet.weights = weights

    _is_changing = False
    _knowledge: Knowledge
    _outlet: Outlet

    @cached_property
    def _codec(self) -> Codec:
        return Codec(type(self))

    @classmethod
    def _is_well_formed(cls, message: Any, entries: int, parameters: Mapping[str, Any]) -> bool:
        """Whether a message from another process is fit for an edge that shares so many entries."""
        return True

    def _row(self, at: Array | None) -> Array:
        row = np.asarray(self.estimates if at is None else at, float)
        if row.shape != self._outlet.row_shape:
            (length,) = self._outlet.row_shape
            raise AlgorithmError(f"its cost takes a row of {length} numbers, not of {row.shape}")
        return row

    def _sealed(self, message: Any) -> tuple[Any, int, int]:
        """A message as it is sent, with its count of numbers and its checksum.

        A user's message is copied, so that no two players ever share memory.
        """
        if self._is_built_in:
            return message, count_numbers(message), 0
        if (packed := packed_row(message)) is not None:
            self._outlet.originals.append((message, message.tobytes()))
            return message.copy(), len(message), crc32(packed)
        packed, body = self._codec.sealed(message, len(self._knowledge.row))
        self._outlet.originals.append((message, snapshot(message)))
        return body, count_numbers(body), crc32(packed)


class BuiltIn(Algorithm):
    """An algorithm that comes with nashnet, and is listed in `registry.py`.

    It is trusted never to change a row or a message in place. So its messages are sent without a
    copy, and the checks that guard a user's class are skipped.
    """

    traits: ClassVar[Traits]
    _is_built_in = True
