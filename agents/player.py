"""A player: one task, with its own cost, action set and row of estimates, and nothing else."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any
from zlib import crc32

import numpy as np

from nashnet.algorithms import update
from nashnet.algorithms.steps import step_rule
from nashnet.analysis.records import Discard, Record, Replied, TimedOut, Update, Woke
from nashnet.games.actions import ActionSet, Array, Indices
from nashnet.games.game import Cost
from nashnet.network.channels import Channels
from nashnet.network.messages import LIFE, MAX_PENDING, Reply, Request, Wake


@dataclass(frozen=True, slots=True)
class Brief:
    """All that a player is told."""

    name: str
    cost: Cost
    actions: ActionSet
    row: Array
    own: int
    """Where its own action begins in the row."""
    senders: dict[str, Indices | None]
    """Each in-neighbour, and the entries that its replies fill (None: all)."""
    receivers: dict[str, Indices | None]
    """Each out-neighbour, and the entries to send it (None: all)."""
    step: str | float | Callable[..., Any]
    mixing: str | Callable[..., Any]
    timeout: float | None
    """None if every reply is certain to come at once."""
    traced: bool
    """Whether to log its wakes and replies, as well as its updates."""
    shows_row: bool
    """Whether to hand the logger each new row, where no log is kept to rebuild it from."""


class Player:
    def __init__(
        self,
        brief: Brief,
        channels: Channels,
        log: Callable[[Record], None],
        done: Callable[[int], None],
        life: int = 0,
    ) -> None:
        """`log` leads to the logger, and `done` tells the clock that an exchange is over.

        `life` counts its restarts, and is all that it knows of its past.
        """
        self._name = brief.name
        self._senders = brief.senders
        self._choices = tuple(brief.senders)
        self._receivers = brief.receivers
        self._channels = channels
        self._log = log
        self._done = done
        self._timeout = brief.timeout
        self._traced = brief.traced
        self._shows_row = brief.shows_row
        self._pending: dict[int, str] = {}
        self._first_stamp = life * LIFE
        rule = step_rule(deepcopy(brief.step), brief.cost, brief.actions, brief.own)
        self._descend = update.descent(brief.cost, brief.actions, brief.own, rule)
        self._own = slice(brief.own, brief.own + brief.actions.size)
        self._row = brief.row
        self._version = 0
        self._custom_mixing = callable(brief.mixing)
        self._mix = (
            partial(update.custom, deepcopy(brief.mixing))
            if callable(brief.mixing)
            else update.average
        )
        self._stamps: Indices | None = None
        if brief.mixing == "newest":
            self._stamps = np.full(len(brief.row), -1)  # a first guess is older than any action
            self._stamps[self._own] = self._first_stamp

    async def run(self) -> None:
        receive = self._channels.receive
        while True:
            message = await receive()
            if type(message) is Reply:
                self._hear(message)
            elif type(message) is Request:
                self._answer(message)
            elif type(message) is Wake:
                self._ask(message)
            else:
                self._give_up(message.exchange)

    def _ask(self, wake: Wake) -> None:
        if not self._choices:  # only in a forced run
            self._step(wake.exchange, self._row.copy(), None, None)
            return
        sender = self._choices[int(wake.draw * len(self._choices))]
        if self._timeout is not None:
            if len(self._pending) >= MAX_PENDING:
                self._done(wake.exchange)
                return
            self._pending[wake.exchange] = sender
            self._channels.set_alarm(wake.exchange, self._timeout)
            if self._traced:
                self._log(Woke(0, 0, self._channels.now(), self._name, sender, wake.exchange))
        self._channels.request(sender, Request(wake.exchange, self._name))

    def _give_up(self, exchange: int) -> None:
        if (sender := self._pending.pop(exchange, None)) is not None:
            self._log(TimedOut(0, 0, self._channels.now(), self._name, sender, exchange))
            self._done(exchange)

    def _answer(self, request: Request) -> None:
        row, stamps = self._row, self._stamps
        entries = self._receivers[request.player]
        if entries is not None:
            row, stamps = row[entries], None if stamps is None else stamps[entries]
        if self._traced:
            about = request.player, self._name, request.exchange
            self._log(Replied(0, 0, self._channels.now(), *about, self._version))
        reply = Reply(request.exchange, self._name, self._version, row, stamps)
        self._channels.reply(request.player, reply)

    def _hear(self, reply: Reply) -> None:
        if self._timeout is not None:
            if self._pending.get(reply.exchange) != reply.sender:  # late, or a second copy
                about = self._name, reply.sender, reply.exchange
                self._log(Discard(0, 0, self._channels.now(), *about))
                return
            del self._pending[reply.exchange]
            self._channels.clear_alarm(reply.exchange)
        at = self._senders[reply.sender]
        if self._stamps is None:
            mixed = self._mix(self._row, reply.estimates, at)
        else:
            mixed, self._stamps = update.newest(
                self._row, self._stamps, reply.estimates, reply.stamps, at
            )
        self._step(reply.exchange, mixed, reply.sender, reply.version)

    def _step(self, exchange: int, row: Array, sender: str | None, version: int | None) -> None:
        self._version += 1
        step, action = self._descend(self._row, row, self._version)
        if self._stamps is not None:
            self._stamps = self._stamps.copy()
            self._stamps[self._own] = self._first_stamp + self._version
        self._row = row
        t, checksum = self._channels.now(), 0 if self._shows_row else crc32(row.data)
        record = Update(0, 0, t, self._name, sender, self._version, version, step, action, checksum)
        if self._traced:
            record.exchange = exchange
        if self._shows_row:
            record.row = row  # type: ignore[assignment]
        elif self._custom_mixing:
            record.row = row.tolist()
        self._log(record)
        self._done(exchange)
