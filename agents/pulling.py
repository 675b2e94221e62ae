"""The player's task for the paper's gossip, in which a wake is one pull and a move on the reply.

`player.Player` can run any algorithm, and logs every call and message for that. Here an update says
all that happened in an exchange, so on perfect links the log needs one record an event, and a run
is quicker. The records are those of log format 1 (docs/log.md).
"""

from zlib import crc32

from nashnet.agents.player import BasePlayer
from nashnet.analysis.log.records import Replied, Update, Woke
from nashnet.network.messages import MAX_PENDING, Reply, Request, Wake


class PullingPlayer(BasePlayer):
    """A player that asks one sender at each wake, and updates when the reply comes."""

    def _begin(self) -> None:
        brief = self._brief
        self._algorithm = brief.recipe.begin(brief.knowledge, self._life)
        self._outlet, self._meet = self._algorithm._outlet, self._algorithm._meet
        self._is_noisy = self._perception.is_noisy
        self._timeout, self._traced = brief.timeout, brief.traced
        self._is_vector = brief.knowledge.actions.vector

    def _wake(self, wake: Wake) -> None:
        if len(self._pending) >= MAX_PENDING:
            self._done(wake.exchange)
            return
        outlet = self._outlet
        outlet.draw = wake.draw
        self._algorithm.wake()
        if not outlet.sends:  # it has nobody to ask
            self._moved(wake.exchange, None, None)
            return
        sender = outlet.sends.pop().to
        channels, name, exchange = self._channels, self._name, wake.exchange
        if self._timeout is not None:
            self._await(exchange, sender, self._timeout)
            if self._traced:
                self._log(Woke(t=channels.now(), player=name, sender=sender, exchange=exchange))
        channels.send(sender, Request(exchange, name))

    def _answer(self, request: Request) -> None:
        to, name, exchange, version = request.player, self._name, request.exchange, self._version
        body, channels = self._algorithm.answer(to), self._channels
        if self._traced:
            now = channels.now()
            self._log(
                Replied(t=now, player=to, sender=name, exchange=exchange, sender_version=version)
            )
        channels.send(to, Reply(exchange, name, version, body))

    def _hear(self, reply: Reply) -> None:
        if self._timeout is None or self._is_awaited(reply):
            body = reply.body
            if self._is_noisy:
                body = self._perception.heard(reply.sender, body)
            self._algorithm.hear(reply.sender, body)
            self._moved(reply.exchange, reply.sender, reply.version)

    def _moved(self, exchange: int, sender: str | None, version: int | None) -> None:
        """Log the update that was just made, and tell the clock that the wake is over."""
        algorithm, brief = self._algorithm, self._brief
        self._version += 1
        row = algorithm.estimates
        record = Update(
            t=self._channels.now(),
            player=self._name,
            sender=sender,
            version=self._version,
            sender_version=version,
            step=self._outlet.step,
            action=algorithm.action.tolist() if self._is_vector else algorithm.action,
            checksum=0 if brief.shows_row else crc32(row),  # type: ignore[arg-type,unused-ignore]
        )
        if self._traced:
            record.exchange = exchange
        if brief.shows_row:
            record.row = row  # type: ignore[assignment]
        elif brief.logs_row:
            record.row = row.tolist()
        self._log(record)
        self._done(exchange)
