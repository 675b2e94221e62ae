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
from nashnet.algorithms.driver import Driver, Move, Outgoing, Recipe
from nashnet.algorithms.knowledge import Knowledge
from nashnet.analysis.log.records import (
    Discard,
    PhaseEntered,
    Receive,
    Record,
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
    Push,
    Reply,
    Request,
    Wake,
)
from nashnet.network.noise import LinkNoise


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
    """What the network lets one player perceive: numbers through noise, and who is in reach now."""

    def __init__(self, conditions: Conditions, seed: int, name: str, life: int) -> None:
        self._name, self._seed = name, seed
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

    def look(self, now: float) -> tuple[PhaseEntered, tuple[tuple[str, ...], ...]] | None:
        """If the graph's phase has changed, return its record, and the senders and receivers."""
        phases = self._phases
        if phases is None or (turn := phases.turn_at(now)) == self._turn:
            return None
        self._turn = turn
        record = PhaseEntered(t=now, player=self._name, phase=phases.number(turn) + 1, turn=turn)
        return record, phases.neighbours(turn, self._seed, self._name)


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
    """It tells the algorithm its senders and receivers."""

    async def run(self) -> None:
        self._begin()
        receive, is_changing = self._channels.receive, self._perception.is_changing
        while True:
            message = await receive()
            if is_changing and (seen := self._perception.look(self._channels.now())):
                self._log(seen[0])
                self._meet(*seen[1])
            if type(message) is Reply:
                self._hear(message)
            elif type(message) is Request:
                self._answer(message)
            elif type(message) is Wake:
                self._wake(message)
            elif type(message) is Push:
                self._take(message)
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
        self._driver = Driver(self._brief.recipe, self._brief.knowledge, self._life)
        self._meet = self._driver.meet
        self._number = self._life * LIFE
        self._turn = 0
        self._open: set[int] = set()
        """The pulls of its latest wake that a sequential clock waits for."""

    def _wake(self, wake: Wake) -> None:
        self._open.clear()
        if len(self._pending) < MAX_PENDING:
            outcome, now = self._driver.wake(wake.draw), self._channels.now()
            self._log(Turn(t=now, player=self._name, exchange=wake.exchange, draw=wake.draw))
            self._turn, self._open = wake.exchange, self._act(*outcome, None)
        if not self._open:
            self._done(wake.exchange)

    def _answer(self, request: Request) -> None:
        outcome = self._driver.answer(request.player)
        self._note(Receive, request.player, self._name, request.exchange, message=REQUEST)
        self._act(*outcome, None, request.exchange)

    def _hear(self, reply: Reply) -> None:
        if self._is_awaited(reply):
            self._deliver(reply, REPLY)
            self._close(reply.exchange)

    def _take(self, push: Push) -> None:
        self._deliver(push, PUSH)

    def _deliver(self, message: Reply | Push, kind: str) -> None:
        outcome = self._driver.hear(
            message.sender, self._perception.heard(message.sender, message.body)
        )
        serial = message.version if type(message) is Reply else 0
        self._note(
            Receive, self._name, message.sender, message.exchange, message=kind, serial=serial
        )
        self._act(*outcome, message.sender)

    def _close(self, exchange: int) -> None:
        if exchange in self._open:
            self._open.remove(exchange)
            if not self._open:
                self._done(self._turn)

    def _act(
        self, move: Move | None, messages: list[Outgoing], cause: str | None, asked: int = 0
    ) -> set[int]:
        """Log a call's move and send its messages. Returns the exchange numbers of its pulls.

        `cause` is the sender whose message led to the call, and `asked` is the exchange of the
        request that it answers.
        """
        name, channels, pulls = self._name, self._channels, set()
        if move is not None:
            self._version += 1
            row, brief = self._driver.row, self._brief
            record = Update(
                t=channels.now(),
                player=name,
                sender=cause,
                version=self._version,
                sender_version=None,
                step=move.step,
                action=move.action,
                checksum=crc32(row.data),
            )
            if brief.shows_row or brief.logs_row:
                record.row = row if brief.shows_row else row.tolist()  # type: ignore[assignment]
            self._log(record)
        for kind, to, body, numbers, checksum in messages:
            self._number += 1
            number, serial = (asked, self._number) if kind == REPLY else (self._number, 0)
            ends = (name, to) if kind == REQUEST else (to, name)
            self._note(
                Send, *ends, number, message=kind, numbers=numbers, checksum=checksum, serial=serial
            )
            if kind == REQUEST:
                assert self._brief.timeout is not None
                pulls.add(number)
                self._await(number, to, self._brief.timeout)
                channels.send(to, Request(number, name))
            elif kind == REPLY:
                channels.send(to, Reply(number, name, serial, body))
            else:
                channels.send(to, Push(number, name, body))
        return pulls
