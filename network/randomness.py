"""The randomness of a run: one root seed, and a named stream for each use.

A new use takes a new name, so it never reshuffles another. Only `Generator.random` is drawn from,
because numpy does not promise that its other distributions stay the same between releases.

`Draws` turns three such streams into the clock's wakes, for both engines and for the replay.
"""

import hashlib
from collections.abc import Iterator
from itertools import chain, repeat

import numpy as np

from nashnet.network.graph import Array, Indices

_BLOCK = 1024
"""The wakes that are drawn in one call to numpy, to spread its overhead. It changes no draw."""


def stream(seed: int, name: str) -> np.random.Generator:
    """A generator at the beginning of the stream of that name."""
    return np.random.Generator(np.random.PCG64(stream_seed(seed, name)))


def stream_seed(seed: int, name: str) -> int:
    """The seed of a named stream: a hash of the root seed and the name."""
    return int.from_bytes(hashlib.sha256(f"{seed}/{name}".encode()).digest(), "little")


class Draws:
    """The clock's endless sequence of wakes, each as (player, pause before it, uniform number).

    The player picks a neighbour with the uniform number. One exponential clock at the total rate,
    with each wake given to a player in proportion to its rate, is the same process as an
    independent Poisson clock for each player.
    """

    def __init__(self, seed: int, rates: Array, rounds: bool = False) -> None:
        """In `rounds`, everyone wakes at once, in order, at the common rate."""
        self._period = 1 / float(rates[0]) if rounds else None
        self._drawn = 0
        self._streams = [stream(seed, name) for name in ("wakes", "gaps", "senders")]
        self._total = float(rates.sum())
        self._count = len(rates)
        self._shares = None if (rates == rates[0]).all() else np.cumsum(rates)[:-1] / self._total

    def block(self, size: int) -> tuple[Indices, Array, Array]:
        """The next `size` wakes, as three arrays."""
        who, gaps, senders = (source.random(size) for source in self._streams)
        if self._period is not None:
            players = (self._drawn + np.arange(size)) % self._count
            self._drawn += size
            return players, np.where(players == 0, self._period, 0.0), senders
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
