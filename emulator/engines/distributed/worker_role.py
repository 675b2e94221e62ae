"""A worker's role in a distributed run: the tasks engine's `Host`, for a block of the players.

It carries out the clock's orders, sends its players' records to the logger, and exchanges their
messages, as *parcels*, directly with other workers.

Nothing that a player does is seen elsewhere until the logger has its records. So the log is in
causal order, and a killed worker leaves no trace of an update that was not logged.
"""

import math
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import partial
from typing import Any

import numpy as np

from nashnet.agents.host import Host
from nashnet.algorithms.codec import Codec, NotFiniteError
from nashnet.analysis.log.records import Lag, Record
from nashnet.engines.distributed.layout import Layout
from nashnet.engines.distributed.protocol import (
    CLOCK,
    LOGGER,
    Admit,
    Alter,
    Cancel,
    Done,
    Fire,
    Join,
    Order,
    Played,
    Ready,
    Records,
    Report,
    Timer,
    WakeUp,
)
from nashnet.engines.distributed.role import Follower
from nashnet.engines.recording import describe
from nashnet.network.faults import Change, Edge
from nashnet.network.messages import Parcel, Wake
from nashnet.network.time import RealTime, VirtualTime
from nashnet.network.zeromq.wire import ArrivalChecks, Packed, RejectedError, pack
from nashnet.spec.loader import Loaded

_TOKEN_BITS = 33
"""A timer's token is a count in this many bits, below the 30 of its process's instance number. So
two processes use different tokens, and a token fits in 64 bits."""


def _codec_for(scenario: Loaded) -> Codec:
    """The codec for the algorithm's messages.

    It also knows the classes of messages that a factory made, or that another module has.
    """
    codec = Codec(scenario.recipe.kind)
    if scenario.objects.algorithm is not None:
        for kind in scenario.dependencies.classes:
            if is_dataclass(kind) or hasattr(kind, "_fields"):
                codec.allow(kind)
    return codec


def _audiences(layout: Layout, worker: str) -> dict[int, list[str]]:
    """For each of a worker's players, the other workers at which some cost depends on it."""
    game = layout.plan.scenario.game
    found: dict[int, list[str]] = {player: [] for player in layout.players[worker]}
    for other in layout.workers:
        is_needed = np.zeros(len(game.names), bool)
        for player in layout.players[other] if other != worker else ():
            is_needed[game.needs(player)] = True
        for player in filter(is_needed.item, found):
            found[player].append(other)
    return found


class WorkerRole(Follower):
    """What a worker does in both kinds of time. `RealWorker` and `LockstepWorker` complete it."""

    def prepare(self) -> None:
        super().prepare()
        layout, scenario = self.layout, self.scenario
        players = layout.players[self.mesh.name]
        rows = layout.plan.first_rows()
        briefs = list(layout.plan.briefs(players, rows, spread=True))
        self._world = layout.plan.world(rows)
        self._audiences = {} if self._world is None else _audiences(layout, self.mesh.name)
        self._known = known = {brief.name: brief.knowledge for brief in briefs}
        outgoing = {(name, receiver) for name in known for receiver in known[name].receivers}
        incoming = {(sender, name) for name in known for sender in known[name].senders}
        self._codec = _codec_for(scenario)
        self._arrival_checks = ArrivalChecks(layout.homes, outgoing, incoming, self._decode)
        self._time = self._new_time()
        outlets = self._log, self._done, self._fail_player, self._post
        seed, time = scenario.spec.run.seed, self._time
        self.host = Host(
            briefs,
            scenario.conditions,
            seed,
            time,
            *outlets,
            world=self._world,
            announce=self._announce,
        )
        self._lives: dict[str, int] | None = None
        """Each player's restarts so far, if this process replaces another."""
        self._in_force: set[int] = set()
        """The numbers of the faults that have begun and not ended."""
        self._is_closed = False

    def _decode(self, edge: Edge, packed: bytes) -> Any:
        """Decode a body that came along `edge`, or raise RejectedError if it is unfit for use."""
        try:
            message = self._codec.decode(packed)
        except NotFiniteError:
            raise RejectedError("non-finite") from None
        except ValueError:
            raise RejectedError("malformed") from None
        if not self.scenario.recipe.is_well_formed(message, self._known[edge[1]], edge[0]):
            raise RejectedError("malformed")
        return message

    def _announce(self, player: int, action: Any, time: float) -> None:
        """Make a move in this worker's world, and in those where some cost depends on it."""
        assert self._world is not None
        self._world.play(player, action, time)
        for worker in self._audiences[player]:
            self._tell(worker, Played(player, action, time))

    def _see(self, peer: str, played: Played) -> None:
        """Make another worker's move in this one's world, if that worker may have made it."""
        game, player = self.scenario.game, played.player
        if self._world is None or player not in self.layout.players.get(peer, ()):
            self.mesh.rejected["stranger"] += 1
        elif np.shape(played.action) != ((game.sizes[player],) if game.sets[player].vector else ()):
            self.mesh.rejected["malformed"] += 1
        elif not (math.isfinite(played.time) and np.isfinite(played.action).all()):
            self.mesh.rejected["non-finite"] += 1
        else:
            self._world.play(player, played.action, played.time)

    def _tell(self, worker: str, played: Played) -> None:
        """Send a move to another worker."""
        raise NotImplementedError

    def _new_time(self) -> VirtualTime:
        raise NotImplementedError

    def _done(self, exchange: int) -> None:
        """Let the clock know that an exchange is over."""
        raise NotImplementedError

    def _post(self, parcel: Parcel, delay: float) -> None:
        """Send a parcel to another worker's player, to arrive after the link's `delay`."""
        raise NotImplementedError

    def _take_parcel(self, parcel: Parcel, packed: Packed) -> None:
        """Arrange for a checked parcel from another worker to arrive at its time."""
        raise NotImplementedError

    def _take_order(self, order: Order) -> None:
        """Arrange for an order of the clock to be obeyed."""
        raise NotImplementedError

    async def close(self) -> None:
        self._is_closed = True
        self._time.stop()
        await self.host.close()

    def handle(self, peer: str, body: Any) -> None:
        if self._is_closed:  # the sockets outlast the players
            return
        if type(body) is Packed:
            try:
                self._take_parcel(self._arrival_checks.unpack(peer, body), body)
            except RejectedError as error:
                self.mesh.rejected[str(error)] += 1
        elif isinstance(body, Order) and peer == CLOCK:
            self._take_order(body)
        elif type(body) is Played:
            self._see(peer, body)
        elif type(body) is Admit and peer == LOGGER:
            if self._world is not None:
                for player, action in enumerate(body.actions or ()):
                    self._world.play(player, action, 0.0)
            self._lives, self.started = body.lives, True
            self.mesh.send(CLOCK, Ready())
        else:
            super().handle(peer, body)

    def _obey(self, order: Order) -> None:
        """Carry an order out. A wake is skipped while the logger is far behind."""
        if type(order) is WakeUp:
            if self.mesh.is_congested(LOGGER):
                self._done(order.exchange)
            else:
                self.host.wake(order.player, Wake(order.exchange, order.draw))
        elif type(order) is Alter and order.begins != (order.fault in self._in_force):
            self._in_force ^= {order.fault}
            self.host.apply(Change(order.time, order.begins, order.fault))
        elif type(order) is Join:
            self._in_force = set(order.faults)
            for fault in order.faults:
                self.host.apply(Change(order.time, True, fault), started=False)
            self.host.start(self._lives)

    def _log(self, record: Record) -> None:
        self.mesh.send(LOGGER, Records([record]), urgent=True)

    def _fail_player(self, name: str, error: BaseException) -> None:
        self.fail(f"player {name}: {describe(error)}")

    def _fail(self, error: Exception) -> None:
        self.fail(f"{self.mesh.name}: {describe(error)}")


class RealWorker(WorkerRole):
    """A worker in real time, which keeps its own timers.

    A parcel for a worker that is absent or far behind is dropped, and logged as such.
    """

    _time: RealTime
    _joined = False

    def _new_time(self) -> VirtualTime:
        return RealTime(self._fail, lambda lag: self._log(Lag(t=self._time.now(), seconds=lag)))

    def _take_order(self, order: Order) -> None:
        if type(order) is Join and not self._joined:
            self._joined = True
            self._time.call_at(order.time, self._obey, order)
            self._time.start(order.time)
        elif type(order) is not Join and self._joined:
            self._time.call_in(0, self._obey, order)

    def _take_parcel(self, parcel: Parcel, packed: Packed) -> None:
        if self._joined:
            self.host.expect(parcel)
            self._time.call_in(packed.delay, self.host.arrive, parcel)

    def _done(self, exchange: int) -> None:
        if self.scenario.conditions.sequential:
            self.mesh.send(CLOCK, Report([Done(exchange)]))

    def _tell(self, worker: str, played: Played) -> None:
        if not self.mesh.is_congested(worker):
            self.mesh.after(LOGGER, partial(self.mesh.send, worker, played))

    def _post(self, parcel: Parcel, delay: float) -> None:
        mesh, home = self.mesh, self.layout.homes[parcel.to]
        gone = mesh.lines[home].met and not mesh.is_present(home)
        if gone or mesh.is_congested(home):
            self.host.drop(parcel, "absent")
        else:
            mesh.after(LOGGER, partial(mesh.send, home, pack(parcel, self._codec.encode, delay)))


class _RemoteTime(VirtualTime):
    """A worker's virtual time. Its timers are kept by the clock, which says when to fire each.

    Setting or cancelling a timer only adds a step to the next report. `on_idle` is called when all
    that an order has caused here is over.
    """

    def __init__(self, worker: str, instance: int, on_idle: Callable[[], None]) -> None:
        super().__init__(lambda error: None)
        self.busy = 0
        self.steps: list[Timer | Cancel | Done] = []
        """What the next report will say."""
        self.held: dict[int, Callable[[], None]] = {}
        """By token, what to do when the clock fires it."""
        self._worker = worker
        self._count = instance << _TOKEN_BITS
        self._on_idle = on_idle

    def book(self, when: float, worker: str) -> int:
        """Ask the clock for a timer that `worker` is to fire, and return its token."""
        self._count += 1
        self.steps.append(Timer(when, worker, self._count))
        return self._count

    def call_at(self, when: float, callback: Callable[[Any], None], argument: Any) -> int:
        token = self.book(when, self._worker)
        self.held[token] = partial(callback, argument)
        return token

    def cancel(self, number: int) -> None:
        del self.held[number]
        self.steps.append(Cancel(number))

    def act(self, now: float, action: Callable[[], None]) -> None:
        """Move to the time `now` of an order, and do what it asks."""
        self._now = now
        self.busy += 1
        action()
        self.release()

    def release(self) -> None:
        self.busy -= 1
        if not self.busy and self._running:
            self._on_idle()


class LockstepWorker(WorkerRole):
    """A worker in virtual time, which acts only on an order, and answers each with one report."""

    _time: _RemoteTime

    def _new_time(self) -> VirtualTime:
        self._told: list[str] = []
        """The workers to which the present order has sent a message."""
        return _RemoteTime(self.mesh.name, self.mesh.instance, self._report)

    def _take_order(self, order: Order) -> None:
        action: Callable[[], None] = partial(self._obey, order)
        if type(order) is Fire:  # an unknown token was meant for a predecessor
            action = self._time.held.pop(order.token, lambda: None)
        self._time.act(order.time, action)

    def _take_parcel(self, parcel: Parcel, packed: Packed) -> None:
        self.host.expect(parcel)
        self._time.held[packed.token] = partial(self.host.arrive, parcel)

    def _done(self, exchange: int) -> None:
        self._time.steps.append(Done(exchange))

    def _tell(self, worker: str, played: Played) -> None:
        self.mesh.send(worker, played, urgent=True)
        self._told.append(worker)

    def _post(self, parcel: Parcel, delay: float) -> None:
        home = self.layout.homes[parcel.to]
        token = self._time.book(self._time.now() + delay, home)
        self.mesh.send(home, pack(parcel, self._codec.encode, delay, token), urgent=True)
        self._told.append(home)

    def _report(self) -> None:
        """Tell the clock, once the logger and the other workers have all that this order made."""
        report, self._time.steps = Report(self._time.steps), []
        peers, self._told = {LOGGER, *self._told}, []

        def acknowledged(peer: str) -> None:
            peers.remove(peer)
            if not peers:
                self.mesh.send(CLOCK, report)

        for peer in list(peers):
            self.mesh.after(peer, partial(acknowledged, peer))
