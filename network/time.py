"""The time of a run: a queue of timers that moves on only when every player is waiting.

The clock's wakes, the links' delays and the players' alarms are all timers. Timers that are due at
the same instant fire in the order in which they were set, and everything that one of them causes at
that instant is over before the next fires. That is why a seed always gives one run.
"""

import asyncio
from collections.abc import Callable
from heapq import heappop, heappush
from time import monotonic
from typing import Any

_BURST = 256
"""The timers that fire in a row before the event loop gets a turn, so that Ctrl-C is heard. Fewer
would spend more of a run in the event loop."""

LATE = 0.1
"""A run in real time is reported to lag once it is this many seconds behind the wall clock."""

_LAG_GROWTH = 1.25
"""A lag is reported again only when it has grown by this factor, so that a run that falls steadily
behind does not fill its log with reports."""

_SHORTEST_SLEEP = 1e-3
"""The shortest wait for the wall clock, in seconds. uvloop's timers count whole milliseconds, so a
shorter wait would only spin."""


class VirtualTime:
    """Time that jumps to the next timer as soon as no task has work in hand.

    `on_error` is given any exception that a timer's callback raises.
    """

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self.busy = 1
        """The number of tasks with work in hand. Setting up counts as one, until `start`."""
        self._loop = asyncio.get_running_loop()
        self._on_error = on_error
        self._timers: list[tuple[float, int, Callable[[Any], None], Any]] = []
        self._cancelled: set[int] = set()
        self._count = 0
        self._fired = 0
        self._now = 0.0
        self._running = True
        self._gate: Callable[[float], bool] | None = None
        """If set, it is asked whether the next timer, which is due at that time, may fire yet."""

    def now(self) -> float:
        return self._now

    def call_at(self, when: float, callback: Callable[[Any], None], argument: Any) -> int:
        """Set a timer, and return a number by which it can be cancelled until it fires."""
        self._count = number = self._count + 1
        heappush(self._timers, (when, number, callback, argument))
        return number

    def cancel(self, number: int) -> None:
        self._cancelled.add(number)

    def start(self) -> None:
        self.release()

    def stop(self) -> None:
        self._running = False

    def release(self) -> None:
        """Note that a task has run out of work, and fire timers until some task has work again."""
        self.busy -= 1
        timers, gate = self._timers, self._gate
        while not self.busy and self._running and timers:
            if gate is not None and not gate(timers[0][0]):
                return
            when, number, callback, argument = heappop(timers)
            if number in self._cancelled:
                self._cancelled.remove(number)
                continue
            self._now = when
            self.busy += 1
            try:
                callback(argument)
            except Exception as error:  # this runs in some player's task, and is not its fault
                self._on_error(error)
            self._fired = fired = self._fired + 1
            if not fired % _BURST:
                self._loop.call_soon(self.release)
                return
            self.busy -= 1


class RealTime(VirtualTime):
    """Time that holds each timer back until the wall clock gets there.

    A timer that fires late keeps the time for which it was set. `on_lag` is told how many seconds
    the run has fallen behind.
    """

    def __init__(
        self, on_error: Callable[[Exception], None], on_lag: Callable[[float], None]
    ) -> None:
        super().__init__(on_error)
        self._gate = self._is_due
        self._on_lag = on_lag
        self._origin = monotonic()
        self._reported = 0.0
        self._alarm: asyncio.TimerHandle | None = None

    def start(self, at: float = 0.0) -> None:
        """Start the wall clock, as if the run were already `at` seconds old."""
        self._origin, self._now = monotonic() - at, at
        super().start()

    def wall(self) -> float:
        """The run's time by the wall clock."""
        return monotonic() - self._origin

    def call_in(self, delay: float, callback: Callable[[Any], None], argument: Any) -> None:
        """Set a timer from outside any timer, as for a message from another process."""
        self.call_at(max(round(self.wall() + delay, 6), self._now), callback, argument)
        self._look()

    def _look(self) -> None:
        """Fire the timers that are due, unless a task is busy."""
        self.busy += 1
        self.release()

    def _is_due(self, when: float) -> bool:
        lag = self.wall() - when
        if lag < 0:
            self._reported = 0.0
            if self._alarm is not None:
                self._alarm.cancel()
            self._alarm = self._loop.call_later(max(-lag, _SHORTEST_SLEEP), self._look)
            return False
        if lag > max(LATE, _LAG_GROWTH * self._reported):
            self._reported = lag
            self._on_lag(lag)
        return self._running
