"""The clock's role in a distributed run: the tasks engine's `Clock`, in a process of its own.

It tells workers what to do by *orders* (`protocol.py`): wake a player, begin or end a fault, or
fire a timer. In virtual time it keeps the one queue of timers for all the workers, and gives one
order at a time, so a run is the same as in one process. In real time it gives only wakes and
faults, and each worker keeps its own timers.
"""

from collections import deque
from functools import partial
from typing import Any

from nashnet.analysis.log.records import Lag, Record
from nashnet.engines.distributed.protocol import (
    LOGGER,
    Alter,
    Begin,
    Cancel,
    Done,
    End,
    Fire,
    Join,
    Order,
    Ready,
    Records,
    Report,
    Tick,
    Timer,
    WakeUp,
)
from nashnet.engines.distributed.role import Follower
from nashnet.engines.recording import describe
from nashnet.network.faults import Change
from nashnet.network.messages import Wake
from nashnet.network.time import RealTime, VirtualTime

_GRACE_SECONDS = 1
"""How long past a player's timeout a sequential clock in real time waits to hear that an exchange
is over. With less, it may go on too soon; with more, a lost report holds the run up for longer."""


class ClockRole(Follower):
    """What the clock does in both kinds of time. `RealClock` and `LockstepClock` complete it.

    It starts once the logger has said `Begin` and every worker is `Ready`.
    """

    def prepare(self) -> None:
        super().prepare()
        self._time = self._new_time()
        self._clock = self.layout.plan.clock(self._time, self._tick)
        self._in_force: set[int] = set()
        """The numbers of the faults that have begun and not ended."""
        self._ready: set[str] = set()
        """The workers that the logger has admitted."""
        self._joined: set[str] = set()
        """The workers that have been sent their `Join`."""
        self._begun = False
        """Whether the logger has said that everyone is here."""

    def _new_time(self) -> VirtualTime:
        raise NotImplementedError

    def _order(self, worker: str, order: Order) -> None:
        """Have a worker carry out an order."""
        raise NotImplementedError

    def _admit(self, worker: str) -> None:
        """Take in a worker that has become ready after the start, as it has restarted."""
        raise NotImplementedError

    def _report(self, worker: str, report: Report) -> None:
        """Take a worker's report of what its orders led to."""
        raise NotImplementedError

    async def close(self) -> None:
        self._time.stop()

    def handle(self, peer: str, body: Any) -> None:
        if type(body) is Report:
            self._report(peer, body)
        elif type(body) is Ready:
            self._ready.add(peer)
            if self.started:
                self._admit(peer)
        elif type(body) is Begin:
            self._begun = True
        else:
            super().handle(peer, body)
        if self._begun and not self.started and self._ready.issuperset(self.layout.workers):
            self._start()

    def _start(self) -> None:
        self.started = True
        for worker in self.layout.workers:
            self._order(worker, Join(0.0, []))
        self._clock.start(self._wake, self._log, self._alter)
        if horizon := self.layout.plan.horizon():
            self._time.call_at(horizon[0], partial(self.mesh.send, LOGGER), End(*horizon))
        self._time.start()

    def restarted(self, peer: str) -> None:
        super().restarted(peer)
        if peer == LOGGER:
            self._begun = False
        self._ready.discard(peer)
        self._joined.discard(peer)

    def _fail(self, error: Exception) -> None:
        self.fail(f"the clock: {describe(error)}")

    def _log(self, record: Record) -> None:
        self.mesh.send(LOGGER, Records([record]), urgent=True)

    def _tick(self, wakes: int) -> None:
        self.mesh.send(LOGGER, Tick(wakes), urgent=True)

    def _wake(self, name: str, wake: Wake) -> None:
        self._order(
            self.layout.homes[name], WakeUp(self._time.now(), name, wake.exchange, wake.draw)
        )

    def _alter(self, change: Change) -> None:
        """Tell every worker that a fault begins or ends."""
        self._in_force ^= {change.fault}
        for worker in self.layout.workers:
            self._order(worker, Alter(change.time, change.fault, change.begins))

    def _join(self, worker: str, time: float) -> None:
        """Order a worker to start its players, under the faults that are in force."""
        self._order(worker, Join(time, sorted(self._in_force)))


class RealClock(ClockRole):
    """The clock in real time. A wake is skipped if its worker is absent or far behind."""

    _time: RealTime

    def _new_time(self) -> VirtualTime:
        return RealTime(self._fail, lambda lag: self._log(Lag(t=self._time.now(), seconds=lag)))

    def _admit(self, worker: str) -> None:
        self._join(worker, self._time.wall())

    def _order(self, worker: str, order: Order) -> None:
        mesh = self.mesh
        if type(order) is Join:
            self._joined.add(worker)
        if type(order) is not WakeUp:
            if worker in self._joined:  # a fault's record must come before what it causes
                mesh.after(LOGGER, partial(mesh.send, worker, order))
        elif worker in self._joined and mesh.is_present(worker) and not mesh.is_congested(worker):
            mesh.send(worker, order)
            if self.scenario.conditions.sequential:  # in case the worker never says it is done
                when = order.time + self.scenario.conditions.timeout + _GRACE_SECONDS
                self._time.call_at(when, self._clock.done, order.exchange)
        else:
            self._clock.done(order.exchange)

    def _report(self, worker: str, report: Report) -> None:
        for step in report.steps:
            if type(step) is Done:
                self._time.call_in(0, self._clock.done, step.exchange)


class LockstepClock(ClockRole):
    """The clock in virtual time, which sends each order only when the one before is reported done.

    An order counts as a busy task until its report, so time stands still for a silent worker. Each
    also waits until the logger has the clock's records, which keeps the log in order.
    """

    def prepare(self) -> None:
        super().prepare()
        self._orders: deque[tuple[str, Order]] = deque()
        """Those that are not yet done, each with its worker."""
        self._is_sent = False
        """Whether the first of the orders has been sent."""
        self._timers: dict[int, int] = {}
        """For the token of each worker's timer, its number in our queue."""
        self._last_wake = "", 0
        """The worker and the exchange of the latest wake."""

    def _new_time(self) -> VirtualTime:
        return VirtualTime(self._fail)

    def _order(self, worker: str, order: Order) -> None:
        self._time.busy += 1
        self._orders.append((worker, order))
        self.mesh.after(LOGGER, self._send_next_order)

    def _admit(self, worker: str) -> None:
        self.mesh.after(LOGGER, self._send_next_order)

    def _send_next_order(self) -> None:
        """Send the first order, unless it is out already or its worker is not ready."""
        if self._is_sent or not self._orders:
            return
        worker, order = self._orders[0]
        if type(order) is WakeUp:
            self._last_wake = worker, order.exchange
        if (type(order) is Join) == (worker in self._joined):  # joined twice, or not yet
            self._finish_order()
        elif worker in self._ready:
            self._joined.add(worker)
            self._is_sent = True
            self.mesh.send(worker, order)

    def _finish_order(self) -> None:
        """Drop the first order, let time move on, and go to the next."""
        self._orders.popleft()
        self._is_sent = False
        self._time.release()
        self.mesh.after(LOGGER, self._send_next_order)

    def _report(self, worker: str, report: Report) -> None:
        if not self._is_sent or self._orders[0][0] != worker:
            self.mesh.rejected["malformed"] += 1
            return
        for step in report.steps:
            if type(step) is Timer:
                self._timers[step.token] = self._time.call_at(step.when, self._fire, step)
            elif type(step) is Cancel and step.token in self._timers:
                self._time.cancel(self._timers.pop(step.token))
            elif type(step) is Done:
                self._clock.done(step.exchange)
        self._finish_order()

    def _fire(self, timer: Timer) -> None:
        del self._timers[timer.token]
        self._order(timer.worker, Fire(timer.when, timer.token))

    def restarted(self, peer: str) -> None:
        super().restarted(peer)
        if self.started and peer in self.layout.workers:
            # A timer, so that what its predecessor sent in this instant arrives first.
            self._time.call_at(self._time.now(), self._rejoin, peer)
            if self._is_sent and self._orders[0][0] == peer:
                self._finish_order()

    def _rejoin(self, worker: str) -> None:
        """Start a restarted worker's players, and stop waiting for a wake that died with it."""
        if self._last_wake[0] == worker:
            self._clock.done(self._last_wake[1])
        self._join(worker, self._time.now())
