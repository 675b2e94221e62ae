"""Follow each exchange from its wake to its end, so that a stale reply can be rebuilt exactly.

An *exchange* is one request for a sender's row, and its reply. A reply is *stale* if that row has
changed by the time it is used. The audit follows the exchanges of a traced log of format 1 here,
and keeps its counts of messages and of staleness here in either format.

A reply record pins the sender's row as it then was. It is let go when the exchange ends, and a
player has only so many open, so the memory is bounded.
"""

from collections import Counter
from typing import Any

from msgspec import Struct

from nashnet.analysis.log.file import WrongRecordError
from nashnet.analysis.log.records import Json
from nashnet.network.faults import Fault
from nashnet.network.graph import Array, Indices
from nashnet.network.messages import MAX_PENDING

_MAX_REPLIES = 2
"""The most replies to one request, since a link may duplicate the request once."""


class Sent(Struct, gc=False):
    """A sender's row, and what is known of it, at the moment when it was sent."""

    version: int
    row: Array
    stamps: Indices | None
    """Under `newest` mixing: how recent each entry is."""
    changes: int
    """How often its row had changed, over all its lives."""
    time: float
    lie: Fault | None = None
    """The fault that falsified the message, if one did."""
    rival: "Sent | None" = None
    """A second reply to the same request, which its version does not tell from this one."""


class Exchanges:
    """The exchanges that each player has open, and the totals of those that have ended."""

    def __init__(self, players: int) -> None:
        self.counts: Counter[str] = Counter()
        """How many records about messages there have been, by kind."""
        self.lost: Counter[str] = Counter()
        """How many messages were lost, by cause."""
        self._open: list[dict[int, tuple[int, list[Sent]]]] = [{} for _ in range(players)]
        """For each player, by the number of an exchange: whom it asked, and the replies so far."""
        self._latest = [0] * players
        self.applied = 0
        """How many messages have been used, of which `stale` were stale."""
        self.stale = 0
        self.latest_staleness = 0, 0.0
        """How many versions the last of them was behind its sender, and its age in seconds."""
        self.behind: list[Any] = [0, 0]
        """The sum, and the largest, of the versions that they were behind."""
        self.age = [0.0, 0.0]
        """The sum, and the largest, of their ages."""

    def wake(self, player: int, sender: int, exchange: int) -> None:
        """Open an exchange."""
        if exchange <= self._latest[player]:
            raise WrongRecordError("the player has been woken for this or a later exchange")
        if len(self._open[player]) >= MAX_PENDING:
            raise WrongRecordError(f"the player has more than {MAX_PENDING} exchanges open")
        self._latest[player] = exchange
        self._open[player][exchange] = sender, []

    def reply(self, player: int, sender: int, exchange: int, sent: Sent) -> None:
        """Keep a reply until its exchange ends."""
        if exchange > self._latest[player]:
            raise WrongRecordError("it answers a request that was never made")
        if exchange in self._open[player]:  # else the player has given up on it
            replies = self._replies(player, sender, exchange)
            if len(replies) >= _MAX_REPLIES:
                raise WrongRecordError("the request has been answered twice already")
            if replies and replies[0].version == sent.version:
                replies[0].rival = sent
            replies.append(sent)

    def falsify(self, player: int, sender: int, exchange: int, lie: Fault) -> None:
        """Mark the reply that was just sent as a lie."""
        if exchange in self._open[player]:
            if not (replies := self._replies(player, sender, exchange)):
                raise WrongRecordError("no such message is on its way")
            replies[-1].lie = lie

    def _replies(self, player: int, sender: int, exchange: int | None) -> list[Sent]:
        """The replies so far in an exchange, which must be open."""
        asked, replies = self._open[player].get(exchange or 0, (None, []))
        if asked != sender:
            raise WrongRecordError(
                "the player is not waiting for this reply: it was never asked for, or was "
                "applied or given up already"
            )
        return replies

    def heard(self, player: int, sender: int, exchange: int | None, version: int | None) -> Sent:
        """End an exchange with an update, and return the reply that was used."""
        for sent in self._replies(player, sender, exchange):
            if sent.version == version:
                del self._open[player][exchange or 0]
                return sent
        raise WrongRecordError(f"the sender did not reply with version {version} of its row")

    def end(self, player: int, sender: int, exchange: int) -> None:
        """End an exchange with a timeout."""
        self._replies(player, sender, exchange)
        del self._open[player][exchange]

    def forget(self, player: int) -> None:
        """Drop the open exchanges of a player who has restarted."""
        self._open[player].clear()

    def note_staleness(self, behind: int, age: float) -> None:
        """Count a message that was used so many versions and seconds after it was sent."""
        self.latest_staleness = behind, age
        self.applied += 1
        if behind:
            self.stale += behind > 0
            self.behind = [self.behind[0] + behind, max(self.behind[1], behind)]
        if age:
            self.age = [self.age[0] + age, max(self.age[1], age)]

    def staleness(self) -> Json:
        return {
            "stale_updates": self.stale,
            "mean_versions": self.behind[0] / max(self.applied, 1),
            "max_versions": self.behind[1],
            "mean_seconds": self.age[0] / max(self.applied, 1),
            "max_seconds": self.age[1],
        }
