"""Follow the messages of a log of format 2, where each send and each arrival has a record.

No record holds a message's contents. So at a send they are taken from the replica that stands in
for the players (`rerun.py`), kept here while the message travels, and given back to the replica
when the log says that it arrived. The audit passes every record about a message to `Traffic`.
"""

from typing import Any

from msgspec import Struct

from nashnet.algorithms.outlet import BITS_PER_NUMBER
from nashnet.analysis.log.file import WrongRecordError
from nashnet.analysis.log.records import (
    Discard,
    Drop,
    Duplicate,
    Lie,
    OnEdge,
    Receive,
    Send,
    TimedOut,
)
from nashnet.analysis.replay.exchanges import Exchanges
from nashnet.analysis.replay.rerun import Replica
from nashnet.network.faults import Fault
from nashnet.network.messages import PUSH, REPLY, REQUEST

Key = tuple[int, int, int, str]
"""What identifies a message: its edge's receiver, its edge's sender, its number and its kind."""

_WITH_THE_EDGE = PUSH, REPLY
"""The kinds of message that go from an edge's sender to its receiver."""

_NOT_TRAVELLING = "no such message is on its way"


class _Travelling(Struct, gc=False):
    """A message on its way, with what was known of its sender as it was sent."""

    body: Any
    changes: int
    """How often the sender's row had changed."""
    time: float
    serial: int
    earlier: "_Travelling | None"
    """The reply to an earlier copy of the same request, which may have been answered otherwise."""
    copies: int
    """How many copies of this one and of the earlier ones are still on their way."""


class Traffic:
    """The messages that are on their way, and the counts of all that were sent."""

    def __init__(self, replica: Replica, exchanges: Exchanges) -> None:
        self._replica = replica
        self._exchanges = exchanges
        self._travelling: dict[Key, _Travelling] = {}
        self._awaited: dict[int, set[tuple[int, int]]] = {}
        """For each player, the replies that it waits for, as (sender, number)."""
        self.sent = 0
        """How many messages were sent, and how many of them were `requests`."""
        self.requests = 0
        self.received = 0
        self.numbers = 0
        """How many numbers they carried."""
        self.extra_bits = 0
        """By how much their declared sizes exceed those of their numbers. It is mostly negative."""

    def see(self, record: OnEdge, player: int, sender: int) -> None:
        """Take in a record of what befell a message on the edge from `sender` to `player`."""
        key = player, sender, record.exchange, getattr(record, "message", REPLY)
        if type(record) is TimedOut:
            self._end(key)
        elif type(record) is Duplicate:
            self._find(key).copies += 1
        elif type(record) is Drop or type(record) is Discard:
            self._arrive(key)
        else:
            raise WrongRecordError("a log of this format has no such record")

    def falsify(self, record: Lie, player: int, sender: int, lie: Fault) -> None:
        """Replace the contents of the message that was just sent with what the liar told."""
        message = self._find((player, sender, record.exchange, record.message))
        message.body = self._replica.falsified(message.body, lie)

    def forget(self, player: int) -> None:
        """Drop the open requests of a player who has restarted."""
        self._awaited.pop(player, None)

    def send(self, record: Send, player: int, sender: int) -> None:
        """Take in the sending of a message on the edge from `sender` to `player`."""
        kind, replica = record.message, self._replica
        if kind in _WITH_THE_EDGE:
            body = replica.sent(sender, record.player, record)
        elif kind == REQUEST:
            body = replica.sent(player, record.sender, record)
            self._awaited.setdefault(player, set()).add((sender, record.exchange))
            self.requests += 1
        else:
            raise WrongRecordError("there is no such kind of message")
        key = player, sender, record.exchange, kind
        earlier = self._travelling.get(key)
        copies = 1 if earlier is None else earlier.copies + 1
        self._travelling[key] = _Travelling(
            body, replica.changes[sender], record.t, record.serial, earlier, copies
        )
        self.sent += 1
        self.numbers += record.numbers
        if record.bits is not None:
            self.extra_bits += record.bits - BITS_PER_NUMBER * record.numbers

    def _find(self, key: Key) -> _Travelling:
        if key not in self._travelling:
            raise WrongRecordError(_NOT_TRAVELLING)
        return self._travelling[key]

    def _arrive(self, key: Key) -> _Travelling:
        """Take one copy of a message off its way."""
        message = self._travelling.pop(key, None)
        if message is None:
            raise WrongRecordError(_NOT_TRAVELLING)
        if message.copies > 1:
            message.copies -= 1
            self._travelling[key] = message
        return message

    def _end(self, key: Key) -> None:
        """End a player's wait for a reply."""
        awaited = self._awaited.get(key[0], set())
        if key[1:3] not in awaited:
            raise WrongRecordError("the player is not waiting for this reply")
        awaited.remove(key[1:3])

    def receive(self, record: Receive, player: int, sender: int) -> None:
        """Take in the arrival of a message on the edge from `sender` to `player`."""
        kind, replica = record.message, self._replica
        key = player, sender, record.exchange, kind
        if kind == REPLY:
            self._end(key)
        message: _Travelling | None = self._arrive(key)
        if kind == REQUEST:
            replica.asked(sender, record)
        else:
            while message is not None and message.serial != record.serial:
                message = message.earlier
            if message is None:
                raise WrongRecordError(_NOT_TRAVELLING)
            behind = replica.changes[sender] - message.changes
            self._exchanges.note_staleness(behind, record.t - message.time)
            replica.heard(player, sender, message.body, record)
        self.received += 1
