"""In virtual time the seed fixes every wake, and the fate of every message. Hold a log to them."""

import math
from collections import defaultdict

from nashnet.analysis.logfile import WrongRecordError
from nashnet.analysis.model import Model
from nashnet.analysis.records import (
    Discard,
    Drop,
    Duplicate,
    FaultBase,
    FaultBegan,
    Record,
    Replied,
    Restart,
    Stop,
    TimedOut,
    Update,
    Woke,
)
from nashnet.network.draws import Draws
from nashnet.network.faults import Damage
from nashnet.network.links import Links
from nashnet.network.messages import MAX_PENDING


class Chance:
    """Give `see` each record that follows the first rows."""

    def __init__(self, model: Model, traced: bool) -> None:
        graph, self._conditions = model.graph, model.conditions
        self._names, self._traced = graph.names, traced
        self._senders, self._first_edge = graph.senders.tolist(), graph.first_edge.tolist()
        self._draws = iter(Draws(model.seed, model.rates))
        self._exchange = 0
        self._awaited: tuple[int, str] | None = None
        self._schedule(0.0)
        self._links = Links(model.conditions, model.seed)
        self._damage = Damage(model.conditions.faults)
        self._outages = defaultdict(list)
        for fault in model.conditions.faults:
            for name in fault.players:
                self._outages[name].append(fault)
        self._open: dict[str, dict[int, float]] = defaultdict(dict)
        """For each player, when it asked for each reply that it waits for."""
        self._travelling: dict[tuple[int, str], list[float]] = {}
        self._fate: tuple[str, int] | None = None
        """What the next record must say of the last message."""

    def see(self, record: Record) -> None:
        if not self._traced:
            if type(record) is Update:
                self._wake(record, self._exchange)
                self._schedule(record.t)
            return
        if type(record) is Stop:
            return
        if self._was_fated(record):
            return
        while self._due < record.t:
            self._skip()
        if type(record) is Woke or (type(record) is Update and record.sender is None):
            self._begin(record)
        elif type(record) is Replied:
            self._arrive(record.exchange, "request", record.sender, record.t)
            self._send(record, "reply", record.sender)
        elif type(record) is Update or type(record) is Discard:
            self._arrive(record.exchange or 0, "reply", record.player, record.t)
        elif type(record) is Drop:
            end = record.sender if record.message == "request" else record.player
            self._arrive(record.exchange, record.message, end, record.t)
        elif type(record) is TimedOut:
            due = (
                self._open[record.player].get(record.exchange, math.nan) + self._conditions.timeout
            )
            if not self._is_on_time(due, record.player, record.t):
                raise WrongRecordError(f"with this links.timeout, the player gives up at t = {due}")
        elif type(record) is Restart:
            self._open[record.player].clear()
        elif isinstance(record, FaultBase) and 0 < record.fault <= len(self._conditions.faults):
            self._change(record)
        if type(record) is Update or type(record) is TimedOut:
            self._open[record.player].pop(record.exchange or 0, None)
            if self._awaited == (record.exchange, record.player):
                self._schedule(record.t)

    def _schedule(self, now: float) -> None:
        self._player, gap, self._pick = next(self._draws)
        self._exchange += 1
        self._due, self._awaited = now + gap, None

    def _is_out(self, name: str, time: float, kinds: tuple[str, ...]) -> bool:
        return any(
            fault.kind in kinds and fault.at <= time < (fault.until or math.inf)
            for fault in self._outages.get(name, ())
        )

    def _skip(self) -> None:
        name = self._names[self._player]
        # Replies of the same instant may have come since it was woken.
        is_busy = len(self._open[name]) >= MAX_PENDING - 8
        if not (is_busy or self._is_out(name, self._due, ("pause", "crash"))):
            raise self._wrong_wake()
        self._schedule(self._due)

    def _wake(self, record: Woke | Update, exchange: int | None) -> None:
        if (record.t, record.player, record.sender, exchange) != self._next_wake():
            raise self._wrong_wake()

    def _next_wake(self) -> tuple[float, str, str | None, int]:
        first, end = self._first_edge[self._player : self._player + 2]
        choice = first + int(self._pick * (end - first))
        sender = self._names[self._senders[choice]] if end > first else None
        return self._due, self._names[self._player], sender, self._exchange

    def _wrong_wake(self) -> WrongRecordError:
        if self._awaited is not None:
            return WrongRecordError("a sequential clock wakes nobody while an exchange is open")
        time, player, sender, _ = self._next_wake()
        return WrongRecordError(
            f"by the seed and clock, player {player} wakes next, at t = {time}, and asks {sender}"
        )

    def _begin(self, record: Woke | Update) -> None:
        while self._due == record.t and self._exchange < (record.exchange or 0):
            self._skip()
        self._wake(record, record.exchange)
        if self._conditions.sequential:
            self._due, self._awaited = math.inf, (self._exchange, record.player)
        else:
            self._schedule(record.t)
        if type(record) is Woke:
            self._open[record.player][record.exchange] = record.t
            self._send(record, "request", record.player)

    def _change(self, record: FaultBase) -> None:
        if type(record) is FaultBegan or self._conditions.faults[record.fault - 1].at < record.t:
            self._damage.apply(record.fault - 1, type(record) is FaultBegan)
        if self._awaited is not None and self._damage.is_down(self._awaited[1]):
            self._schedule(record.t)

    def _send(self, record: Woke | Replied, message: str, origin: str) -> None:
        edge = record.sender, record.player
        if self._damage.is_cut(edge):
            self._fate = "cut", record.exchange
            return
        delays = self._links.delays(edge, origin)
        if len(delays) != 1:
            self._fate = "duplicate" if delays else "loss", record.exchange
        for delay in delays:
            self._travelling.setdefault((record.exchange, message), []).append(record.t + delay)

    def _was_fated(self, record: Record) -> bool:
        """Whether the record tells what became of the last message as it was sent."""
        fate, self._fate, told = self._fate, None, None
        if type(record) is Duplicate:
            told = "duplicate", record.exchange
        elif type(record) is Drop and (fate is not None or record.cause == "loss"):
            told = record.cause, record.exchange
        if told != fate:
            due = {"loss": "lost", "duplicate": "duplicated", "cut": "cut off"}.get(
                fate[0] if fate else ""
            )
            raise WrongRecordError(
                f"with this seed and these links, the message above is {due or 'sent once, whole'}"
            )
        return told is not None

    def _is_on_time(self, due: float, name: str, time: float) -> bool:
        return due == time or (due < time and self._is_out(name, due, ("pause",)))

    def _arrive(self, exchange: int, message: str, name: str, time: float) -> None:
        times = self._travelling.get((exchange, message), [])
        found = [due for due in times if self._is_on_time(due, name, time)]
        if not found:
            due = f"at t = {min(times)}" if times else "never"
            raise WrongRecordError(f"with this seed and these links, that {message} arrives {due}")
        times.remove(max(found))
        if not times:
            del self._travelling[exchange, message]
