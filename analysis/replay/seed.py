"""Hold a stored log to its seed, which in virtual time fixes every wake and each message's fate.

The audit shows that the updates follow from the messages, but takes the wakes, delays and losses as
they are logged. So `verify` also draws those again here, from the same random streams that the
clock and the links used, and refuses a record that they do not give.
"""

import math
from collections import defaultdict
from typing import Any

from nashnet.algorithms.outlet import BITS_PER_NUMBER
from nashnet.analysis.log.file import WrongRecordError
from nashnet.analysis.log.model import Model
from nashnet.analysis.log.records import (
    Discard,
    Drop,
    Duplicate,
    FaultBase,
    FaultBegan,
    Lie,
    OnEdge,
    Receive,
    Record,
    Replied,
    Restart,
    Send,
    Stop,
    TimedOut,
    Turn,
    Update,
    Woke,
)
from nashnet.network.faults import Damage
from nashnet.network.holdings import Holdings
from nashnet.network.links import Links
from nashnet.network.messages import MAX_PENDING, REPLY, REQUEST
from nashnet.network.randomness import Draws

_NEARLY_FULL = MAX_PENDING - 8
"""A player with this many exchanges open may skip a wake. It is below the true limit, because
replies of the same instant may have closed some since the player was woken."""

_FATES = {"loss": "lost", "duplicate": "duplicated", "cut": "cut off", "queue": "crowded out"}
"""The words for what may become of a message as it is sent."""


class SeedCheck:
    """The run's clock and links, drawn again. Give `see` each record after the first rows."""

    def __init__(self, model: Model, traced: bool, holdings: Holdings) -> None:
        """The `holdings` give the size of a reply in format 1, where no record has it."""
        self._holdings, self._index = holdings, model.graph.index
        graph, self._conditions = model.graph, model.conditions
        self._names, self._traced = graph.names, traced
        self._senders, self._first_edge = graph.senders.tolist(), graph.first_edge.tolist()
        self._seed = model.seed
        self._lie: int | None = None
        """The fault by which the last message is to be falsified."""
        self._draws = iter(Draws(model.seed, model.rates, model.conditions.rounds))
        self._exchange = 0
        self._is_format_1 = model.pulls_once
        self._waker: str | None = None
        """The player whose wake led to the last records."""
        self._schedule(0.0)
        self._links = Links(model.conditions, model.seed)
        self._damage = Damage(model.conditions.faults)
        self._outages = defaultdict(list)
        """For each player, the faults that name it."""
        for fault in model.conditions.faults:
            for name in fault.players:
                self._outages[name].append(fault)
        self._open: dict[str, dict[int, float]] = defaultdict(dict)
        """For each player, when it will give up on each reply that it waits for."""
        self._travelling: dict[tuple[str, str, int, str], list[float]] = {}
        """By (sender, player, exchange, kind of message): when each copy is due to arrive."""
        self._fate: tuple[str, int] | None = None
        """What the next record must say of the last message."""

    def see(self, record: Record) -> None:
        """Take in the next record, or raise WrongRecordError if the seed does not give it."""
        if not self._traced:
            if type(record) is Update:
                self._wake(record, self._exchange)
                self._schedule(record.t)
            return
        if type(record) is Stop:
            return
        if self._tells_lie(record) or self._tells_fate(record):
            return
        while self._due < record.t:
            self._skip()
        if not self._is_format_1:
            self._see_format_2(record)
        elif type(record) is Woke or (type(record) is Update and record.sender is None):
            self._begin(record)
            if type(record) is Woke:
                self._send(record, REQUEST)
        elif type(record) is Replied:
            self._arrive(record, REQUEST)
            self._send(record, REPLY)
        elif type(record) is Update:
            self._arrive(record, REPLY)
            self._close(record)
        if type(record) is Discard or type(record) is Drop:
            self._arrive(record, getattr(record, "message", REPLY))
        elif type(record) is TimedOut:
            due = self._open[record.player].get(record.exchange, math.nan)
            if not self._is_on_time(due, record.player, record.t):
                raise WrongRecordError(f"with this links.timeout, the player gives up at t = {due}")
            self._close(record)
        elif type(record) is Restart:
            self._open[record.player].clear()
        elif isinstance(record, FaultBase) and 0 < record.fault <= len(self._conditions.faults):
            self._change(record)

    def _see_format_2(self, record: Record) -> None:
        if type(record) is Turn:
            self._begin(record)
        elif type(record) is Send:
            self._send(record, record.message)
        elif type(record) is Receive:
            self._waker = None
            self._arrive(record, record.message)
            if record.message == REPLY:
                self._close(record)

    def _schedule(self, now: float) -> None:
        """Draw the next wake: its player, its time after `now`, and the number for its choice."""
        self._player, self._gap, self._pick = next(self._draws)
        self._exchange += 1
        self._due = now + self._gap
        self._awaited: set[tuple[str, int | None]] = set()
        """The exchanges that a sequential clock waits for before it wakes anyone else."""

    def _close(self, record: Update | OnEdge) -> None:
        """End an exchange. A sequential clock goes on once the last that it waits for has ended."""
        self._open[record.player].pop(record.exchange or 0, None)
        if (record.player, record.exchange) in self._awaited:
            self._awaited.remove((record.player, record.exchange))
            if not self._awaited:
                self._due = record.t + self._gap

    def _is_out(self, name: str, time: float, kinds: tuple[str, ...]) -> bool:
        """Whether a fault of one of these kinds is on the player at that time."""
        return any(
            fault.kind in kinds and fault.at <= time < (fault.until or math.inf)
            for fault in self._outages.get(name, ())
        )

    def _skip(self) -> None:
        """Pass over a wake that has no record, whose player must be down or busy."""
        name = self._names[self._player]
        is_busy = len(self._open[name]) >= _NEARLY_FULL
        if not (is_busy or self._is_out(name, self._due, ("pause", "crash"))):
            raise self._wrong_wake()
        self._schedule(self._due)

    def _wake(self, record: Woke | Update | Turn, exchange: int | None) -> None:
        """Refuse a wake that is not the one that was drawn."""
        choice = record.draw if type(record) is Turn else record.sender  # type: ignore[union-attr]
        if (record.t, record.player, choice, exchange) != self._next_wake():
            raise self._wrong_wake()

    def _next_wake(self) -> tuple[float, str, str | float | None, int]:
        """The wake that is due: its time, its player, its sender (or its draw) and its number."""
        if not self._is_format_1:
            return self._due, self._names[self._player], self._pick, self._exchange
        if phases := self._conditions.phases:
            name, turn = self._names[self._player], phases.turn_at(self._due)
            senders = phases.neighbours(turn, self._seed, name)[0] or (None,)
            return self._due, name, senders[int(self._pick * len(senders))], self._exchange
        first, end = self._first_edge[self._player : self._player + 2]
        choice = first + int(self._pick * (end - first))
        sender = self._names[self._senders[choice]] if end > first else None
        return self._due, self._names[self._player], sender, self._exchange

    def _wrong_wake(self) -> WrongRecordError:
        if self._awaited:
            return WrongRecordError("a sequential clock wakes nobody while an exchange is open")
        time, player, sender, _ = self._next_wake()
        return WrongRecordError(
            f"by the seed and clock, player {player} wakes next, at t = {time}, and picks {sender}"
        )

    def _begin(self, record: Woke | Update | Turn) -> None:
        """Take in a wake of a traced log, and draw the next."""
        while self._due == record.t and self._exchange < (record.exchange or 0):
            self._skip()
        self._wake(record, record.exchange)
        self._schedule(record.t)
        self._waker = record.player

    def _change(self, record: FaultBase) -> None:
        """Take in the beginning or the end of a fault."""
        if type(record) is FaultBegan or self._conditions.faults[record.fault - 1].at < record.t:
            self._damage.apply(record.fault - 1, type(record) is FaultBegan)
        if any(self._damage.is_down(name) for name, _ in self._awaited):
            self._awaited.clear()
            self._due = record.t + self._gap

    def _send(self, record: OnEdge, message: str) -> None:
        """Draw the fate of a message that is sent: whether it is lost or copied, and its delay."""
        edge, origin = (record.sender, record.player), record.sender
        if message == REQUEST:
            origin = record.player
            self._open[origin][record.exchange] = record.t + self._conditions.timeout
            if self._conditions.sequential and origin == self._waker:
                self._awaited.add((origin, record.exchange))
                self._due = math.inf
        elif self._damage.lies:
            self._lie = self._damage.lie_of(origin)
        if self._damage.is_cut(edge):
            self._fate = "cut", record.exchange
            return
        way = self._links.way(edge, origin)
        is_queued = way.transmitter is not None
        delays = way.delays_in_turn(record.t, self._bits(record)) if is_queued else way.delays()
        if delays is None:
            self._fate = "queue", record.exchange
            return
        if is_queued and delays and message == REPLY and self._conditions.is_patient:
            self._wait_for(record, record.t + max(delays))
        if len(delays) != 1:
            self._fate = "duplicate" if delays else "loss", record.exchange
        for delay in delays:
            self._travelling.setdefault((*edge, record.exchange, message), []).append(
                record.t + delay
            )

    def _bits(self, record: OnEdge) -> int:
        """The size of the reply or the push that is sent."""
        if type(record) is Send:
            return BITS_PER_NUMBER * record.numbers if record.bits is None else record.bits
        ends = self._index[record.sender], self._index[record.player]
        return self._conditions.reply_bits(self._holdings, *ends)

    def _wait_for(self, reply: OnEdge, arrival: float) -> None:
        """Put a player's timeout off until a reply arrives, unless its time was already up."""
        deadlines = self._open[reply.player]
        if reply.t <= deadlines.get(reply.exchange, -math.inf) < arrival:
            deadlines[reply.exchange] = arrival

    def _tells_lie(self, record: Record) -> bool:
        """Whether the record marks the last message as a lie, which must agree with the faults."""
        lie, self._lie = self._lie, None
        if lie != (record.fault - 1 if type(record) is Lie else None):
            raise WrongRecordError(
                f"by the faults, the message above is {'honest' if lie is None else 'a lie'}"
            )
        return lie is not None

    def _tells_fate(self, record: Record) -> bool:
        """Whether the record tells what became of the last message as it was sent."""
        fate, self._fate = self._fate, None
        told = None
        if type(record) is Duplicate:
            told = "duplicate", record.exchange
        elif type(record) is Drop and (fate is not None or record.cause in ("loss", "queue")):
            told = record.cause, record.exchange
        if told != fate:
            due = _FATES[fate[0]] if fate else "sent once, whole"
            raise WrongRecordError(f"with this seed and these links, the message above is {due}")
        return told is not None

    def _is_on_time(self, due: float, name: str, time: float) -> bool:
        """Whether something happens when it is due, or later because its player was paused then."""
        return due == time or (due < time and self._is_out(name, due, ("pause",)))

    def _arrive(self, record: Any, message: str) -> None:
        """Refuse an arrival that is not at a time that was drawn for that message."""
        key, time = (record.sender, record.player, record.exchange, message), record.t
        name = record.sender if message == REQUEST else record.player
        times = self._travelling.get(key, [])
        found = [due for due in times if self._is_on_time(due, name, time)]
        if not found:
            due = f"at t = {min(times)}" if times else "never"
            raise WrongRecordError(f"with this seed and these links, that {message} arrives {due}")
        times.remove(max(found))
        if not times:
            del self._travelling[key]
