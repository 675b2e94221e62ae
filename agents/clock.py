"""The clock wakes players at random. It never sees an estimate."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, repeat

import numpy as np

from nashnet.analysis.records import Record, fault_record
from nashnet.network.faults import Change, timeline
from nashnet.network.graph import Array, Indices
from nashnet.network.links import Conditions
from nashnet.network.messages import Wake
from nashnet.network.streams import stream
from nashnet.network.time import VirtualTime

_BLOCK = 1024
_TICK = 1000


class Draws:
    """Who wakes, after what pause, and the number with which it picks a sender.

    One exponential clock at the total rate, with each wake given to a player in proportion to
    its rate, is the same process as an independent Poisson clock for each player.
    """

    def __init__(self, seed: int, rates: Array) -> None:
        self._streams = [stream(seed, name) for name in ("wakes", "gaps", "senders")]
        self._total = float(rates.sum())
        self._count = len(rates)
        self._shares = None if (rates == rates[0]).all() else np.cumsum(rates)[:-1] / self._total

    def block(self, size: int) -> tuple[Indices, Array, Array]:
        who, gaps, senders = (source.random(size) for source in self._streams)
        if self._shares is None:
            players = (who * self._count).astype(np.intp)
        else:
            players = np.searchsorted(self._shares, who, side="right")
        # Whole microseconds keep times short in the log, and hide the last bit of the logarithm,
        # which differs between processors.
        return players, np.ceil(np.log(1 - gaps) * (-1e6 / self._total)) / 1e6, senders

    def __iter__(self) -> Iterator[tuple[int, float, float]]:
        blocks = map(self.block, repeat(_BLOCK))
        return chain.from_iterable(zip(*(c.tolist() for c in b), strict=True) for b in blocks)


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
        draw = next(self._draws)
        self._time.call_at(self._time.now() + draw[1], self._fire, draw)

    def _fire(self, draw: tuple[int, float, float]) -> None:
        self.exchange = exchange = self.exchange + 1
        if not exchange % _TICK:
            self._tick(exchange)
        if self._sequential:
            self._awaited = exchange
        else:
            self._set_next()
        self._wake(self._names[draw[0]], Wake(exchange, draw[2]))
