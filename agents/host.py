"""A host runs some players as tasks, and is all that stands between them and the network.

Whatever the links and the faults do happens here: loss, delay, queues, duplicates, cuts, lies,
pauses and crashes. So a player's own code has none of it. A run in one process has one host, and a
run over several processes has one in each worker.
"""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from msgspec.structs import replace

from nashnet.agents.player import Brief, Perception, Player
from nashnet.agents.pulling import PullingPlayer
from nashnet.algorithms.codec import changed, count_numbers
from nashnet.algorithms.outlet import BITS_PER_NUMBER
from nashnet.analysis.log.records import Drop, Duplicate, Lie, Record, Restart
from nashnet.network.channels import Channels, DirectChannels, Inbox, RoutedChannels
from nashnet.network.faults import Change, Damage, Edge
from nashnet.network.links import Conditions, Links, Way
from nashnet.network.messages import (
    KINDS,
    Message,
    Parcel,
    Push,
    Reply,
    Request,
    Timeout,
    Wake,
    edge_of,
)
from nashnet.network.time import VirtualTime
from nashnet.network.world import Presence, World

MAX_BACKLOG = 256
"""The most messages that wait for a paused player. Any more are dropped, which bounds memory."""

Ways = tuple[dict[str, Way], dict[str, Way]]
"""The links from one player, by addressee: first for its requests, which travel against an edge,
and then for its replies and pushes."""


class Host:
    """Starts, crashes and restarts its players' tasks, and carries their messages."""

    def __init__(
        self,
        briefs: Iterable[Brief],
        conditions: Conditions,
        seed: int,
        time: VirtualTime,
        log: Callable[[Record], None],
        done: Callable[[int], None],
        fail: Callable[[str, BaseException], None],
        post: Callable[[Parcel, float], None] | None = None,
        *,
        world: World | None = None,
        announce: Callable[[int, Any, float], None] | None = None,
    ) -> None:
        """Each callback leads out of the host.

        `log` leads to the logger, `done` tells the clock that a wake is over, and `fail` reports a
        player whose task has raised. `post(parcel, delay)` reaches the players of other hosts.

        A user's class plays in a `world`. Each move is made there, or else is given to `announce`,
        which must make it there and in the other hosts' worlds.
        """
        self._briefs = {brief.name: brief for brief in briefs}
        self._conditions, self._faults, self._seed = conditions, conditions.faults, seed
        self._time, self._world, self._announce = time, world, announce
        self._log, self._done, self._fail, self._post = log, done, fail, post
        self._pulls_once = all(brief.recipe.pulls_once for brief in self._briefs.values())
        self._direct = conditions.ideal and post is None and self._pulls_once
        """Whether nothing can happen to a message, so that it goes straight to an inbox."""
        self._is_instant = conditions.is_instant and post is None and not conditions.faults
        """Whether nothing can happen to a message, though it waits for the timers that are due."""
        self._is_patient = conditions.is_patient
        self._watches_arrivals = bool(conditions.faults) or conditions.is_patient
        self._coming: dict[tuple[str, int], int] = {}
        """By player and exchange, the copies of a reply for which it waits beyond its timeout."""
        self._overdue: set[tuple[str, int]] = set()
        """Those of them whose alarms have rung."""
        self._links = Links(conditions, seed)
        self._damage = Damage(conditions.faults)
        self._lives = dict.fromkeys(self._briefs, 0)
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._inboxes: dict[str, Inbox] = {}
        self._backlogs: dict[str, list[Message]] = {}
        self._latest: dict[str, int] = {}
        """The number of each player's latest wake."""

    def start(self, lives: Mapping[str, int] | None = None) -> None:
        """Start the players. If `lives` is given, they have run before in a process that died."""
        self._lives.update(lives or {})
        for name in self._briefs:
            if lives is None:
                self._spawn(name)
            elif not self._damage.crashed[name]:
                self._restart(name, "process")

    async def close(self) -> None:
        tasks, self._tasks = list(self._tasks.values()), {}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _spawn(self, name: str) -> None:
        time = self._time
        inbox = self._inboxes[name] = Inbox(time)
        channels: Channels
        if self._direct:
            channels = DirectChannels(inbox, self._inboxes, time)
        else:
            send = self._send_at_once if self._is_instant else partial(self._send, name, ({}, {}))
            channels = RoutedChannels(name, inbox, time, send, self._ring)
        kind = PullingPlayer if self._pulls_once else Player
        life = self._lives[name]
        presence = None
        if (world := self._world) is not None:
            number = world.index[name]
            presence = Presence(world, number, time.now, self._announce or world.play)
            if life:
                presence.play(world.first[number], time.now())
        perception = Perception(self._conditions, self._seed, self._briefs[name], life, presence)
        player = kind(self._briefs[name], channels, self._log, self._done, life, perception)
        self._tasks[name] = task = asyncio.create_task(player.run())
        task.add_done_callback(partial(self._ended, name))

    def _ended(self, name: str, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self._fail(name, error)

    def _restart(self, name: str, cause: str) -> None:
        self._lives[name] += 1
        self._log(Restart(t=self._time.now(), player=name, life=self._lives[name], cause=cause))
        self._spawn(name)

    def wake(self, name: str, wake: Wake) -> None:
        """Hand a wake to a player. If the player is down, the wake is over at once."""
        if self._direct:
            self._inboxes[name].put(wake)
        elif name not in self._inboxes or (self._faults and self._damage.is_down(name)):
            self._done(wake.exchange)
        else:
            self._latest[name] = wake.exchange
            self._inboxes[name].put(wake)

    def apply(self, change: Change, *, started: bool = True) -> None:
        """Begin or end a fault. Unless the players have `started`, it is only noted."""
        damage = self._damage
        damage.apply(change.fault, change.begins)
        for name in self._faults[change.fault].players if started else ():
            if name not in self._briefs:
                continue
            if damage.crashed[name] and name in self._inboxes:
                self._tasks.pop(name).cancel()
                del self._inboxes[name]
            elif not damage.crashed[name] and name not in self._inboxes:
                self._restart(name, "crash")
            if damage.crashed[name] or not damage.paused[name]:
                for message in self._backlogs.pop(name, ()):
                    self._deliver(Parcel(name, message))
            if damage.is_down(name) and name in self._latest:
                self._done(self._latest.pop(name))  # a sequential clock must not wait for it

    def _falsified(self, origin: str, parcel: Parcel) -> Message:
        """The message as its origin sends it, which differs if that player is lying now."""
        message = parcel.message
        if not isinstance(message, Reply | Push) or (lie := self._damage.lie_of(origin)) is None:
            return message
        self._log(Lie(t=self._time.now(), fault=lie + 1, **_about(parcel)))
        return replace(message, body=changed(message.body, self._faults[lie].falsify))

    def _send_at_once(self, to: str, message: Message) -> None:
        """What `_send` comes to where every link is instant and nothing fails. It draws nothing."""
        time = self._time
        time.call_at(time.now(), self._inboxes[to].put, message)

    def _send(self, origin: str, ways: Ways, to: str, message: Message) -> None:
        """Put a message on its link, which may lose it, delay it or deliver it twice."""
        known = ways[type(message) is not Request]
        if (way := known.get(to)) is None:
            way = known[to] = self._links.way(edge_of(Parcel(to, message)), origin)
        if self._faults:
            if self._damage.lies:
                message = self._falsified(origin, Parcel(to, message))
            if self._damage.is_cut(way.edge):
                self._drop(way.edge, message, "cut")
                return
        time = self._time
        now = time.now()
        delays = (
            way.delays() if way.transmitter is None else way.delays_in_turn(now, _bits(message))
        )
        if not delays:
            self._drop(way.edge, message, "queue" if delays is None else "loss")
            return
        if len(delays) > 1:
            self._log(Duplicate(t=now, **_about(Parcel(to, message))))
        for delay in delays:
            if self._post is not None and to not in self._briefs:
                self._post(Parcel(to, message), delay)
            elif self._watches_arrivals:
                parcel = Parcel(to, message)
                if self._is_patient:
                    self.expect(parcel)
                time.call_at(now + delay, self.arrive, parcel)
            else:  # nothing can happen to it on the way, or to its receiver
                time.call_at(now + delay, self._inboxes[to].put, message)

    def _is_waited_for(self, parcel: Parcel) -> bool:
        """Whether this is a reply that its player does not give up on while it travels."""
        is_reply = self._is_patient and type(parcel.message) is Reply
        return is_reply and self._conditions.link_on(edge_of(parcel)).bandwidth is not None

    def expect(self, parcel: Parcel) -> None:
        """Note that a message is on its way to one of these players, and will `arrive`."""
        if self._is_waited_for(parcel):
            key = parcel.to, parcel.message.exchange
            self._coming[key] = self._coming.get(key, 0) + 1

    def arrive(self, parcel: Parcel) -> None:
        """A message has come to the end of its link. It is lost if that has been cut meanwhile."""
        if self._damage.is_cut(edge_of(parcel)):
            self.drop(parcel, "cut")
        else:
            self._deliver(parcel)
        if self._coming and self._is_waited_for(parcel):
            name, exchange = key = parcel.to, parcel.message.exchange
            if others := self._coming.pop(key) - 1:
                self._coming[key] = others
            elif key in self._overdue:  # the player ignores this alarm if it has had its reply
                self._overdue.remove(key)
                self._deliver(Parcel(name, Timeout(exchange)))

    def _ring(self, alarm: Parcel) -> None:
        """Deliver a player's timeout, or hold it back while a reply that it waits for is coming."""
        if self._coming and (key := (alarm.to, alarm.message.exchange)) in self._coming:
            self._overdue.add(key)
        else:
            self._deliver(alarm)

    def _deliver(self, parcel: Parcel) -> None:
        """Put a message in its player's inbox, unless that player has crashed or is paused."""
        name, message = parcel
        is_alarm = type(message) is Timeout
        if name not in self._inboxes:
            if not is_alarm:
                self.drop(parcel, "crash")
        elif not self._damage.paused.get(name):
            self._inboxes[name].put(message)
        elif len(backlog := self._backlogs.setdefault(name, [])) < MAX_BACKLOG or is_alarm:
            backlog.append(message)
        else:
            self.drop(parcel, "overflow")

    def drop(self, parcel: Parcel, cause: str) -> None:
        self._drop(edge_of(parcel), parcel.message, cause)

    def _drop(self, edge: Edge, message: Message, cause: str) -> None:
        record = Drop(
            t=self._time.now(),
            player=edge[1],
            sender=edge[0],
            exchange=message.exchange,
            message=KINDS[type(message)],
            cause=cause,
        )
        self._log(record)


def _bits(message: Message) -> int:
    """The size of a reply or a push on the wire."""
    assert type(message) is Reply or type(message) is Push
    return BITS_PER_NUMBER * count_numbers(message.body) if message.bits is None else message.bits


def _about(parcel: Parcel) -> dict[str, Any]:
    """The fields by which a record names a message."""
    (sender, player), message = edge_of(parcel), parcel.message
    kind = KINDS[type(message)]
    return {"player": player, "sender": sender, "exchange": message.exchange, "message": kind}
