"""What a link does to the numbers that it carries: Gaussian noise, and then rounding."""

from typing import Any

import numpy as np

from nashnet.network.graph import Array
from nashnet.network.links import Conditions
from nashnet.network.randomness import stream

_BLOCK = 64
GRAIN = 2.0**20


def normal(first: Any, second: Any) -> Any:
    """From two uniform numbers, by Box and Muller.

    The rounding hides the last bits of the logarithm and the cosine, which differ by processor.
    """
    return np.rint(np.sqrt(-2 * np.log(1 - first)) * np.cos(2 * np.pi * second) * GRAIN) / GRAIN


def rounded(values: Any, quantum: float) -> Any:
    return np.rint(values / quantum) * quantum


def noise_stream(name: str, life: int) -> str:
    return f"noise/{name}/{life}"


class LinkNoise:
    """Noise is drawn as a player takes a message in, from a stream of that player's own.

    So a replay needs only the order of that player's records, however many processes there are.
    """

    def __init__(self, conditions: Conditions, seed: int, name: str, life: int) -> None:
        self._conditions = conditions
        self._name = name
        self._random = stream(seed, noise_stream(name, life))
        self._drawn: Array = np.empty(0)
        self._used = 0

    def mark(self, count: int) -> int:
        """A place to `rewind` to, after hearing up to so many numbers."""
        if self._used + count > len(self._drawn):
            fresh = normal(*self._random.random((max(count, _BLOCK), 2)).T)
            self._drawn, self._used = np.concatenate([self._drawn[self._used :], fresh]), 0
        return self._used

    def rewind(self, mark: int) -> None:
        self._used = mark

    def hear(self, sender: str, values: Array) -> Array:
        link = self._conditions.link_on((sender, self._name))
        if link.noise:
            first = self.mark(values.size)
            self._used += values.size
            noise = self._drawn[first : self._used]
            values = values + link.noise * noise.reshape(values.shape)
        return rounded(values, link.quantum) if link.quantum else values
