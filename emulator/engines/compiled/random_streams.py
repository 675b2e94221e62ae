"""numpy's default generator, PCG64, over a table of states, for the links of a compiled run.

Each player has random streams of its own, and compiled code cannot hold a `Generator` for each.
These functions give the very numbers that `network.randomness.stream` gives the tasks engine.

PCG64 is O'Neill's XSL-RR generator. A step takes its 128-bit state to state × multiplier +
increment. The output is the exclusive or of the state's halves, rotated by its top six bits. numba
has no 128-bit integer, so each such number is kept as a high and a low half.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from nashnet.engines.compiled.jit import inlined
from nashnet.network.randomness import stream

Streams = Any
"""A row of four uint64 for each stream: the halves of its state, and those of its increment."""

# All are uint64, as numba would not keep a mix of signed and unsigned integers unsigned.
_MULTIPLIER_HIGH = np.uint64(0x2360ED051FC65DA4)
_MULTIPLIER_LOW = np.uint64(0x4385DF649FCCF645)
_WORD_BITS, _WORD_MASK = np.uint64(32), np.uint64(2**32 - 1)
"""These split a half into two words, whose products do not overflow."""
_ROTATION_SHIFT, _ROTATION_MASK = np.uint64(58), np.uint64(63)
"""These take the top six bits of a half, and a count of bits modulo 64."""
_SURPLUS_BITS = np.uint64(11)
"""Of the output's 64 bits, a double takes 53."""


def new_streams(seed: int, names: Iterable[str]) -> Streams:
    """The named streams of a run's seed, each at its beginning."""
    found = (stream(seed, name).bit_generator.state["state"] for name in names)
    return np.array(
        [(*divmod(s["state"], 2**64), *divmod(s["inc"], 2**64)) for s in found], np.uint64
    )


@inlined
def uniform(streams: Streams, number: int) -> Any:
    """Draw a number in [0, 1) from stream `number`, as `Generator.random` does."""
    high, low = streams[number, 0], streams[number, 1]
    carry = _high_half_of_product(low, _MULTIPLIER_LOW)
    high = high * _MULTIPLIER_LOW + low * _MULTIPLIER_HIGH + carry + streams[number, 2]
    low = low * _MULTIPLIER_LOW + streams[number, 3]
    high += np.uint64(low < streams[number, 3])  # the carry of that addition
    streams[number, 0], streams[number, 1] = high, low
    mixed, turn = high ^ low, high >> _ROTATION_SHIFT
    output = mixed >> turn | mixed << (-turn & _ROTATION_MASK)
    return np.int64(output >> _SURPLUS_BITS) * 2.0**-53


@inlined
def _high_half_of_product(first: Any, second: Any) -> Any:
    a, b = first >> _WORD_BITS, first & _WORD_MASK
    c, d = second >> _WORD_BITS, second & _WORD_MASK
    middle = a * d + ((b * d) >> _WORD_BITS)
    return a * c + (middle >> _WORD_BITS) + ((b * c + (middle & _WORD_MASK)) >> _WORD_BITS)
