"""The clock, which wakes players at random and begins and ends the faults.

It never sees an estimate or an action. Who wakes, and when, comes from the run's seed. It has three
modes. In `sequential`, the paper's, the next wake waits until the last one's exchange is over. In
`poisson` it does not wait, so exchanges overlap. In `rounds`, everyone wakes at once.
"""

from collections.abc import Callable, Sequence

from nashnet.analysis.log.records import Record, fault_record
from nashnet.network.faults import Change, timeline
from nashnet.network.links import Conditions
from nashnet.network.messages import Wake
from nashnet.network.randomness import Draws
from nashnet.network.time import VirtualTime

_TICK = 1000
"""The wakes between two reports to the logger, by which it ends a run in which nobody moves."""


class Clock:
    """Sets a timer for each wake, and one for each beginning and end of a fault."""

    def __init__(
        self,
        draws: Draws,
        time: VirtualTime,
        conditions: Conditions,
        names: Sequence[str],
        tick: Callable[[int], None],
    ) -> None:
        """`tick` is told the number of wakes now and then, even if they lead to nothing."""
        self._draws = iter(draws)
        self._time = time
        self._faults = conditions.faults
        self._sequential = conditions.sequential
        self._names = names
        self._at_once = len(names) if conditions.rounds else 1
        self._tick = tick
        self.exchange = 0
        """The number of the latest wake. The messages that follow from a wake carry its number."""
        self._awaited: int | None = None

    def start(
        self,
        wake: Callable[[str, Wake], None],
        log: Callable[[Record], None],
        apply: Callable[[Change], None],
    ) -> None:
        """Set the first timers. `wake` wakes a player, and `apply` makes a fault begin or end."""

        def announce(change: Change) -> None:
            log(fault_record(self._faults[change.fault], change))
            apply(change)

        self._wake = wake
        for change in timeline(self._faults):
            self._time.call_at(change.time, announce, change)
        self._set_next()

    def done(self, exchange: int) -> None:
        """A wake's exchange is over. The sequential clock sets the next wake only now."""
        if exchange == self._awaited:
            self._awaited = None
            self._set_next()

    def _set_next(self) -> None:
        """A whole round is set at once, so that it is over before any of its messages arrive."""
        time, draw = self._time, next(self._draws)
        when = time.now() + draw[1]
        time.call_at(when, self._fire, draw)
        if self._at_once > 1:
            for _ in range(self._at_once - 1):
                time.call_at(when, self._fire, next(self._draws))

    def _fire(self, draw: tuple[int, float, float]) -> None:
        """Wake a player. A draw is who wakes, the wait before it, and its own random number."""
        self.exchange = exchange = self.exchange + 1
        if not exchange % _TICK:
            self._tick(exchange)
        if self._sequential:
            self._awaited = exchange
        elif not exchange % self._at_once:
            self._set_next()
        self._wake(self._names[draw[0]], Wake(exchange, draw[2]))
