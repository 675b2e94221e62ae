"""What a link does to the numbers that it carries: it adds Gaussian noise, and then rounds them.

The players and the replay use `LinkNoise`. The compiled engine calls `normal` and `rounded` itself,
so those must stay within what numba can compile.
"""

from typing import Any

import numpy as np

from nashnet.network.graph import Array
from nashnet.network.links import Conditions
from nashnet.network.randomness import stream

_BLOCK = 64
"""The fewest normal numbers that are drawn in one call to numpy. It changes no draw."""

GRAIN = 2.0**20
"""Normal numbers are rounded to multiples of 1 / GRAIN, about a millionth. That is far above the
last bits in which processors differ, and far below the standard deviation of 1."""


def normal(first: Any, second: Any) -> Any:
    """A standard normal number from two uniform ones, by the Box–Muller transform.

    The rounding hides the last bits of the logarithm and the cosine, which differ by processor.
    """
    return np.rint(np.sqrt(-2 * np.log(1 - first)) * np.cos(2 * np.pi * second) * GRAIN) / GRAIN


def rounded(values: Any, quantum: float) -> Any:
    return np.rint(values / quantum) * quantum


def noise_stream(name: str, life: int) -> str:
    """The name of a player's stream of noise. Each restart begins a new `life`."""
    return f"noise/{name}/{life}"


class Normals:
    """The standard normal numbers of one random stream, in order."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._drawn: Array = np.empty(0)
        self._used = 0

    def mark(self, count: int) -> int:
        """Draw ahead for `count` numbers, and return the present place among them."""
        if self._used + count > len(self._drawn):
            fresh = normal(*self._random.random((max(count, _BLOCK), 2)).T)
            self._drawn, self._used = np.concatenate([self._drawn[self._used :], fresh]), 0
        return self._used

    def rewind(self, mark: int) -> None:
        """Go back to a `mark`, if no more than its `count` numbers were taken since."""
        self._used = mark

    def take(self, count: int) -> Array:
        """The next so many numbers."""
        first = self.mark(count)
        self._used += count
        return self._drawn[first : self._used]


class LinkNoise(Normals):
    """The noise and rounding on all that one player receives, in one of its lives.

    Noise is drawn as the player takes a message in, from a stream of that player's own. So a replay
    needs only the order of that player's records, however many processes there are.
    """

    def __init__(self, conditions: Conditions, seed: int, name: str, life: int) -> None:
        super().__init__(stream(seed, noise_stream(name, life)))
        self._conditions = conditions
        self._name = name

    def hear(self, sender: str, values: Array) -> Array:
        """The numbers that arrive when `sender` sends these values."""
        link = self._conditions.link_on((sender, self._name))
        if link.noise:
            values = values + link.noise * self.take(values.size).reshape(values.shape)
        return rounded(values, link.quantum) if link.quantum else values
