"""Virtual time: a queue of timers that moves on only when every player is waiting.

Timers that are due at the same instant fire in the order in which they were set, and everything
that one of them causes at that instant is over before the next fires.
"""

import asyncio
import heapq
from collections.abc import Callable
from typing import Any

# Timers fired in a row before the event loop gets a turn, so that Ctrl-C is always heard.
_BURST = 256


class VirtualTime:
    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self.busy = 1
        """Tasks with work in hand. Starting counts as one, until `start`."""
        self._loop = asyncio.get_running_loop()
        self._on_error = on_error
        self._timers: list[tuple[float, int, Callable[[Any], None], Any]] = []
        self._count = 0
        self._now = 0.0
        self._running = True

    def now(self) -> float:
        return self._now

    def call_at(self, when: float, callback: Callable[[Any], None], argument: Any) -> None:
        self._count += 1
        heapq.heappush(self._timers, (when, self._count, callback, argument))

    def start(self) -> None:
        self.release()

    def stop(self) -> None:
        self._running = False

    def release(self) -> None:
        """A task has run out of work."""
        self.busy -= 1
        while not self.busy and self._running and self._timers:
            self._now, number, callback, argument = heapq.heappop(self._timers)
            self.busy += 1
            try:
                callback(argument)
            except Exception as error:  # this runs in some player's task, and is not its fault
                self._on_error(error)
            if not number % _BURST:
                self._loop.call_soon(self.release)
                return
            self.busy -= 1
