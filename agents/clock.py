"""The clock wakes players at random. It never sees an estimate."""

from collections.abc import Callable, Sequence

from nashnet.analysis.log.records import Record, fault_record
from nashnet.network.faults import Change, timeline
from nashnet.network.links import Conditions
from nashnet.network.messages import Wake
from nashnet.network.randomness import Draws
from nashnet.network.time import VirtualTime

_TICK = 1000


class Clock:
    """It wakes the players, and begins and ends the faults."""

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
        self._awaited: int | None = None

    def start(
        self,
        wake: Callable[[str, Wake], None],
        log: Callable[[Record], None],
        apply: Callable[[Change], None],
    ) -> None:
        def announce(change: Change) -> None:
            log(fault_record(self._faults[change.fault], change))
            apply(change)

        self._wake = wake
        for change in timeline(self._faults):
            self._time.call_at(change.time, announce, change)
        self._set_next()

    def done(self, exchange: int) -> None:
        """The paper's clock, the sequential one, holds the next wake back until this."""
        if exchange == self._awaited:
            self._awaited = None
            self._set_next()

    def _set_next(self) -> None:
        """A whole round is set at once, so that it is over before any of its messages arrive."""
        time, draw = self._time, next(self._draws)
        time.call_at(when := time.now() + draw[1], self._fire, draw)
        if self._at_once > 1:
            for _ in range(self._at_once - 1):
                time.call_at(when, self._fire, next(self._draws))

    def _fire(self, draw: tuple[int, float, float]) -> None:
        self.exchange = exchange = self.exchange + 1
        if not exchange % _TICK:
            self._tick(exchange)
        if self._sequential:
            self._awaited = exchange
        elif not exchange % self._at_once:
            self._set_next()
        self._wake(self._names[draw[0]], Wake(exchange, draw[2]))
