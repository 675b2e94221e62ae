"""A player: one asyncio task that moves messages to and from its algorithm, and logs what it did.

The task knows nothing of the game or of what a message means, which is the algorithm's affair. It
sees the world only through its `Channels`. `BasePlayer` is the loop and the waiting for replies,
`Player` runs any algorithm on it, and `pulling.PullingPlayer` runs the paper's gossip.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any
from zlib import crc32

from nashnet.algorithms.codec import changed
from nashnet.algorithms.driver import NOTHING, Driver, Outcome, Recipe
from nashnet.algorithms.knowledge import Knowledge
from nashnet.analysis.log.records import (
    Begun,
    Discard,
    PhaseEntered,
    Receive,
    Record,
    Recorded,
    Send,
    TimedOut,
    Turn,
    Update,
)
from nashnet.network.channels import Channels
from nashnet.network.links import Conditions
from nashnet.network.messages import (
    LIFE,
    MAX_PENDING,
    PUSH,
    REPLY,
    REQUEST,
    Message,
    Push,
    Reply,
    Request,
    Wake,
)
from nashnet.network.noise import LinkNoise
from nashnet.network.weights import mixing_weights
from nashnet.network.world import Presence


@dataclass(frozen=True, slots=True)
class Brief:
    """What it takes to start one player: its knowledge, its algorithm, and what it must log."""

    knowledge: Knowledge
    recipe: Recipe
    timeout: float | None
    """The seconds that it waits for a reply. None if every reply is certain to come at once."""
    traced: bool
    """Whether to log its wakes and messages, as well as its updates."""
    shows_row: bool
    """Whether to hand the logger each new row, where no log is kept to rebuild it from."""
    logs_row: bool
    """Whether to write each row out, as a replay cannot repeat a user's function."""

    @property
    def name(self) -> str:
        return self.knowledge.name


class Perception:
    """What one player can perceive: numbers through noise, who is in reach, and its own cost."""

    def __init__(
        self, conditions: Conditions, seed: int, brief: Brief, life: int, presence: Presence | None
    ) -> None:
        """Only a user's class has a `presence` in the world, by which it learns its cost."""
        name = brief.name
        self._name, self._seed, self._rule = name, seed, brief.recipe.weights
        self.presence = presence
        self.is_real_time = conditions.real_time
        self._phases = conditions.phases
        self._link_noise = (
            LinkNoise(conditions, seed, name, life) if conditions.noise_level else None
        )
        self._turn = -1
        self.is_noisy = self._link_noise is not None
        self.is_changing = self._phases is not None

    def heard(self, sender: str, body: Any) -> Any:
        """A message's contents as they arrive, with the link's noise and rounding."""
        if self._link_noise is None:
            return body
        return changed(body, partial(self._link_noise.hear, sender))

    def look(self, now: float) -> tuple[PhaseEntered, tuple[Any, ...]] | None:
        """If the phase has changed, return its record, and the senders, receivers and weights."""
        phases = self._phases
        if phases is None or (turn := phases.turn_at(now)) == self._turn:
            return None
        self._turn = turn
        record = PhaseEntered(t=now, player=self._name, phase=phases.number(turn) + 1, turn=turn)
        weights = mixing_weights(
            phases.graph(turn, self._seed), phases.index[self._name], self._rule
        )
        return record, (*phases.neighbours(turn, self._seed, self._name), weights)


class BasePlayer:
    """A player's loop over its inbox, and its book of the replies that it is waiting for."""

    def __init__(
        self,
        brief: Brief,
        channels: Channels,
        log: Callable[[Record], None],
        done: Callable[[int], None],
        life: int,
        perception: Perception,
    ) -> None:
        """`log` leads to the logger, and `done` tells the clock that a wake has run its course.

        `life` counts its restarts, and is all that it knows of its past.
        """
        self._brief = brief
        self._name = brief.name
        self._channels = channels
        self._log = log
        self._done = done
        self._life = life
        self._perception = perception
        self._pending: dict[int, str] = {}
        """The sender whose reply it waits for, by the number of the exchange."""
        self._version = 0
        """Its updates so far in this life."""

    _meet: Callable[..., None]
    """It tells the algorithm its senders, receivers and weights."""

    async def run(self) -> None:
        self._begin()
        receive, is_changing = self._channels.receive, self._perception.is_changing
        while True:
            message = await receive()
            if is_changing and (seen := self._perception.look(self._channels.now())):
                self._log(seen[0])
                self._meet(*seen[1])
            if type(message) is Push:
                self._take(message)
            elif type(message) is Reply:
                self._hear(message)
            elif type(message) is Request:
                self._answer(message)
            elif type(message) is Wake:
                self._wake(message)
            elif (sender := self._pending.pop(message.exchange, None)) is not None:  # a timeout
                self._note(TimedOut, self._name, sender, message.exchange)
                self._close(message.exchange)

    def _begin(self) -> None:
        raise NotImplementedError

    def _wake(self, wake: Wake) -> None:
        raise NotImplementedError

    def _answer(self, request: Request) -> None:
        raise NotImplementedError

    def _hear(self, reply: Reply) -> None:
        raise NotImplementedError

    def _take(self, push: Push) -> None:
        """Only a peer that breaks the protocol pushes to an algorithm that only pulls."""

    def _close(self, exchange: int) -> None:
        """An exchange is over, with or without its reply."""
        self._done(exchange)

    def _note(
        self, kind: Callable[..., Record], player: str, sender: str, exchange: int, **more: object
    ) -> None:
        """Log a record about a message on the edge from `sender` to `player`."""
        now = self._channels.now()
        self._log(kind(t=now, player=player, sender=sender, exchange=exchange, **more))

    def _await(self, exchange: int, sender: str, timeout: float) -> None:
        self._pending[exchange] = sender
        self._channels.set_alarm(exchange, timeout)

    def _is_awaited(self, reply: Reply) -> bool:
        """Whether a reply is still wanted. If so, stop waiting for it, and if not, log that."""
        if self._pending.get(reply.exchange) != reply.sender:  # late, or a second copy
            self._note(Discard, self._name, reply.sender, reply.exchange)
            return False
        del self._pending[reply.exchange]
        self._channels.clear_alarm(reply.exchange)
        return True


class Player(BasePlayer):
    """A player for any algorithm.

    It logs each call of the algorithm once that has returned, and then the move and the messages
    that came of it. That is enough for a replay to make the same calls.
    """

    def _begin(self) -> None:
        brief, self._presence = self._brief, self._perception.presence
        self._now = self._channels.now
        self._driver = Driver(brief.recipe, brief.knowledge, self._life, self._presence)
        self._meet, self._outlet = self._driver.meet, self._driver.outlet
        self._is_noisy = self._perception.is_noisy
        self._number = self._life * LIFE
        self._turn = 0
        self._open: set[int] = set()
        """The pulls of its latest wake that a sequential clock waits for."""
        if self._outlet.notes is not None:
            self._log_call(Begun(t=self._now(), player=self._name))

    def _log_call(self, record: Begun | Turn | Receive) -> None:
        """Log the record of a call, with whatever the algorithm asked or recorded in it."""
        if (notes := self._outlet.notes) is not None:
            self._outlet.notes, record.realised = None, notes.realised
            record.now = notes.now if self._perception.is_real_time else None
            if notes.recorded is not None:
                self._log(Recorded(t=record.t, player=self._name, values=notes.recorded))
        self._log(record)

    def _wake(self, wake: Wake) -> None:
        self._open.clear()
        if len(self._pending) < MAX_PENDING:
            outcome, now = self._driver.wake(wake.draw), self._now()
            self._log_call(Turn(t=now, player=self._name, exchange=wake.exchange, draw=wake.draw))
            self._turn = wake.exchange
            self._act(outcome, now, None, self._open)
        if not self._open:
            self._done(wake.exchange)

    def _answer(self, request: Request) -> None:
        to, exchange = request.player, request.exchange
        outcome, now = self._driver.answer(to), self._now()
        self._log_call(
            Receive(t=now, player=to, sender=self._name, exchange=exchange, message=REQUEST)
        )
        self._act(outcome, now, None, None, exchange)

    def _hear(self, reply: Reply) -> None:
        if self._is_awaited(reply):
            self._take(reply, REPLY, reply.version)
            self._close(reply.exchange)

    def _take(self, push: Push | Reply, kind: str = PUSH, serial: int = 0) -> None:
        """Give the algorithm a push, or a reply that it was waiting for."""
        sender, body = push.sender, push.body
        if self._is_noisy:
            body = self._perception.heard(sender, body)
        outcome, now = self._driver.hear(sender, body), self._now()
        record = Receive(
            t=now,
            player=self._name,
            sender=sender,
            exchange=push.exchange,
            message=kind,
            serial=serial,
        )
        (self._log if self._outlet.notes is None else self._log_call)(record)
        if outcome is not NOTHING:
            self._act(outcome, now, sender, None)

    def _close(self, exchange: int) -> None:
        if exchange in self._open:
            self._open.remove(exchange)
            if not self._open:
                self._done(self._turn)

    def _act(
        self,
        outcome: Outcome,
        now: float,
        cause: str | None,
        pulls: set[int] | None,
        asked: int = 0,
    ) -> None:
        """Log a call's move and send its messages. The numbers of its pulls are added to `pulls`.

        `cause` is the sender whose message led to the call, and `asked` is the exchange of the
        request that it answers.
        """
        name, send, (move, messages) = self._name, self._channels.send, outcome
        if move is not None:
            self._version += 1
            row, brief = self._driver.row, self._brief
            record = Update(
                t=now,
                player=name,
                sender=cause,
                version=self._version,
                sender_version=None,
                step=move.step,
                action=move.action,
                checksum=0 if brief.shows_row else crc32(row),  # type: ignore[arg-type,unused-ignore]
            )
            if brief.shows_row or brief.logs_row:
                record.row = row if brief.shows_row else row.tolist()  # type: ignore[assignment]
            self._log(record)
            if self._presence is not None:
                self._presence.play(move.action, now)
        for each in messages:
            self._number = number = self._number + 1
            kind, to = each.kind, each.to
            sent = Send(
                t=now,
                player=to,
                sender=name,
                exchange=number,
                message=kind,
                numbers=each.numbers,
                checksum=each.checksum,
                bits=each.bits,
            )
            message: Message
            if kind == PUSH:
                message = Push(number, name, each.body, each.bits)
            elif kind == REPLY:
                sent.exchange, sent.serial = asked, number
                message = Reply(asked, name, number, each.body, each.bits)
            else:
                assert self._brief.timeout is not None
                sent.player, sent.sender, message = name, to, Request(number, name)
                self._await(number, to, self._brief.timeout)
                if pulls is not None:
                    pulls.add(number)
            self._log(sent)
            send(to, message)
