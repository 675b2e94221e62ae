"""Follow the messages of a log of format 2, where each send and each arrival has a record.

No record holds a message's contents. So at a send they are taken from the replica that stands in
for the players (`rerun.py`), kept here while the message travels, and given back to the replica
when the log says that it arrived. The audit passes every record about a message to `Traffic.see`.
"""

from collections import Counter
from typing import Any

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


class Traffic:
    """The messages that are on their way, and the counts of all that were sent."""

    def __init__(self, replica: Replica, exchanges: Exchanges) -> None:
        self._replica = replica
        self._exchanges = exchanges
        self._travelling: dict[Key, list[Any]] = {}
        """For each message, a pair: how many copies are on their way, and a list of its sendings.
        Each of those is (the contents, how often the sender's row had changed, the time, the
        serial)."""
        self._awaited: dict[int, set[tuple[int, int]]] = {}
        """For each player, the replies that it waits for, as (sender, number)."""
        self.sent: Counter[str] = Counter()
        """How many messages were sent, by kind."""
        self.numbers = 0
        """How many numbers they carried."""

    def see(self, record: OnEdge, player: int, sender: int) -> None:
        """Take in a record about a message on the edge from `sender` to `player`."""
        kind = getattr(record, "message", REPLY)
        key = player, sender, record.exchange, kind
        if type(record) is Send:
            self._send(record, key)
        elif type(record) is Receive:
            self._receive(record, key)
        elif type(record) is TimedOut:
            self._end(key)
        elif type(record) is Duplicate:
            self._find(key)[0] += 1
        elif type(record) is Drop or type(record) is Discard:
            self._arrive(key)
        else:
            raise WrongRecordError("a log of this format has no such record")

    def falsify(self, record: Lie, player: int, sender: int, lie: Fault) -> None:
        """Replace the contents of the message that was just sent with what the liar told."""
        copies = self._find((player, sender, record.exchange, record.message))[1]
        copies[-1] = self._replica.falsified(copies[-1][0], lie), *copies[-1][1:]

    def forget(self, player: int) -> None:
        """Drop the open requests of a player who has restarted."""
        self._awaited.pop(player, None)

    def _send(self, record: Send, key: Key) -> None:
        player, sender, number, kind = key
        if kind not in (REQUEST, REPLY, PUSH):
            raise WrongRecordError("there is no such kind of message")
        origin, to = (player, record.sender) if kind == REQUEST else (sender, record.player)
        body = self._replica.sent(origin, to, record)
        if kind == REQUEST:
            self._awaited.setdefault(player, set()).add((sender, number))
        # A request that came twice is answered twice, perhaps differently.
        entry = self._travelling.setdefault(key, [0, []])
        entry[0] += 1
        entry[1].append((body, self._replica.changes[sender], record.t, record.serial))
        self.sent[kind] += 1
        self.numbers += record.numbers

    def _find(self, key: Key) -> list[Any]:
        if key not in self._travelling:
            raise WrongRecordError("no such message is on its way")
        return self._travelling[key]

    def _arrive(self, key: Key) -> list[Any]:
        """Take one copy of a message off its way, and return the message's sendings."""
        entry = self._find(key)
        entry[0] -= 1
        if not entry[0]:
            del self._travelling[key]
        return list(entry[1])

    def _end(self, key: Key) -> None:
        """End a player's wait for a reply."""
        awaited = self._awaited.get(key[0], set())
        if key[1:3] not in awaited:
            raise WrongRecordError("the player is not waiting for this reply")
        awaited.remove(key[1:3])

    def _receive(self, record: Receive, key: Key) -> None:
        player, sender, _, kind = key
        if kind == REPLY:
            self._end(key)
        copies = self._arrive(key)
        if kind == REQUEST:
            self._replica.asked(sender, record.player)
            return
        found = [copy for copy in copies if copy[3] == record.serial]
        if not found:
            raise WrongRecordError("no such message is on its way")
        body, changes, time, _ = found[0]
        self._exchanges.note_staleness(self._replica.changes[sender] - changes, record.t - time)
        self._replica.heard(player, sender, body)
