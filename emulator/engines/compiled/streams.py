"""numpy's PCG64 over a table, since compiled code cannot hold a generator for each player."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from nashnet.engines.compiled.jit import inlined
from nashnet.network.streams import stream

_HIGH, _LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)
"""The halves of its multiplier."""
_MASK, _HALF, _SPARE, _TOP, _BITS = (np.uint64(n) for n in (2**32 - 1, 32, 11, 58, 63))


def states(seed: int, names: Iterable[str]) -> Any:
    """For each stream: the halves of its state, and of its increment."""
    found = (stream(seed, name).bit_generator.state["state"] for name in names)
    return np.array(
        [(*divmod(s["state"], 2**64), *divmod(s["inc"], 2**64)) for s in found], np.uint64
    )


@inlined
def _carry(first: Any, second: Any) -> Any:
    """The high half of their product."""
    a, b, c, d = first >> _HALF, first & _MASK, second >> _HALF, second & _MASK
    middle = a * d + (b * d >> _HALF)
    return a * c + (middle >> _HALF) + (b * c + (middle & _MASK) >> _HALF)


@inlined
def uniform(streams: Any, number: int) -> Any:
    """As `Generator.random` gives it."""
    high, low = streams[number, 0], streams[number, 1]
    high = high * _LOW + low * _HIGH + _carry(low, _LOW) + streams[number, 2]
    low = low * _LOW + streams[number, 3]
    high += np.uint64(low < streams[number, 3])
    streams[number, 0], streams[number, 1] = high, low
    mixed, turn = high ^ low, high >> _TOP
    return np.int64((mixed >> turn | mixed << (-turn & _BITS)) >> _SPARE) * 2.0**-53
