"""The clock's role.

In virtual time it keeps the one queue of timers for all the workers, and gives one order at a
time, so a run is the same as in one process. In real time it only gives wakes and faults.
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


class ClockRole(Follower):
    """What both kinds of time share."""

    def prepare(self) -> None:
        super().prepare()
        self._time = self._new_time()
        self._clock = self.layout.plan.clock(self._time, self._tick)
        self._in_force: set[int] = set()
        self._ready: set[str] = set()
        self._joined: set[str] = set()
        self._begun = False

    def _new_time(self) -> VirtualTime:
        raise NotImplementedError

    def _order(self, worker: str, order: Order) -> None:
        raise NotImplementedError

    def _admit(self, worker: str) -> None:
        raise NotImplementedError

    def _report(self, worker: str, report: Report) -> None:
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
        self._in_force ^= {change.fault}
        for worker in self.layout.workers:
            self._order(worker, Alter(change.time, change.fault, change.begins))

    def _join(self, worker: str, time: float) -> None:
        self._order(worker, Join(time, sorted(self._in_force)))


class RealClock(ClockRole):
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
                when = order.time + self.scenario.conditions.timeout + 1
                self._time.call_at(when, self._clock.done, order.exchange)
        else:
            self._clock.done(order.exchange)

    def _report(self, worker: str, report: Report) -> None:
        for step in report.steps:
            if type(step) is Done:
                self._time.call_in(0, self._clock.done, step.exchange)


class LockstepClock(ClockRole):
    """An order counts as a busy task until its report, so time stands still for a silent worker."""

    def prepare(self) -> None:
        super().prepare()
        self._orders: deque[tuple[str, Order]] = deque()
        self._given = False
        """Whether the first of the orders has been sent."""
        self._timers: dict[int, int] = {}
        self._last_wake = "", 0

    def _new_time(self) -> VirtualTime:
        return VirtualTime(self._fail)

    def _order(self, worker: str, order: Order) -> None:
        self._time.busy += 1
        self._orders.append((worker, order))
        self.mesh.after(LOGGER, self._give)

    def _admit(self, worker: str) -> None:
        self.mesh.after(LOGGER, self._give)

    def _give(self) -> None:
        if self._given or not self._orders:
            return
        worker, order = self._orders[0]
        if type(order) is WakeUp:
            self._last_wake = worker, order.exchange
        if (type(order) is Join) == (worker in self._joined):  # joined twice, or not yet
            self._finish()
        elif worker in self._ready:
            self._joined.add(worker)
            self._given = True
            self.mesh.send(worker, order)

    def _finish(self) -> None:
        self._orders.popleft()
        self._given = False
        self._time.release()
        self.mesh.after(LOGGER, self._give)

    def _report(self, worker: str, report: Report) -> None:
        if not self._given or self._orders[0][0] != worker:
            self.mesh.rejected["malformed"] += 1
            return
        for step in report.steps:
            if type(step) is Timer:
                self._timers[step.token] = self._time.call_at(step.when, self._fire, step)
            elif type(step) is Cancel and step.token in self._timers:
                self._time.cancel(self._timers.pop(step.token))
            elif type(step) is Done:
                self._clock.done(step.exchange)
        self._finish()

    def _fire(self, timer: Timer) -> None:
        del self._timers[timer.token]
        self._order(timer.worker, Fire(timer.when, timer.token))

    def restarted(self, peer: str) -> None:
        super().restarted(peer)
        if self.started and peer in self.layout.workers:
            # A timer, so that what its predecessor sent in this instant arrives first.
            self._time.call_at(self._time.now(), self._rejoin, peer)
            if self._given and self._orders[0][0] == peer:
                self._finish()

    def _rejoin(self, worker: str) -> None:
        if self._last_wake[0] == worker:
            self._clock.done(self._last_wake[1])
        self._join(worker, self._time.now())
