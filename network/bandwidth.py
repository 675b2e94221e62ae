"""The sending end of a link that has a bandwidth: it sends one message at a time, and others wait.

Nothing here is random, and no timer is set. When a message is handed over, the time at which it
will have been sent is already known, since it depends only on the messages that are ahead of it.
"""

import math
from collections import deque

DEFAULT_QUEUE = 1000
"""How many messages may wait on an edge whose link gives no `queue`. It bounds a flood's memory."""

_INSTANT = 1e-9
"""Times that differ by less than this many seconds are the same. It absorbs the rounding of sums,
so that a link which is used at exactly its rate is free again for each message."""


class Transmitter:
    """The queue of one directed edge, in which messages wait their turn."""

    __slots__ = ("_bandwidth", "_bits", "_ends", "_queue", "_since")

    def __init__(self, bandwidth: float, queue: int | None) -> None:
        self._bandwidth, self._queue = bandwidth, DEFAULT_QUEUE if queue is None else queue
        self._since, self._bits = 0.0, 0
        """When it was last idle, and the bits that it has taken since. Each message's end is worked
        out from these two, so roundings do not add up to a drift in the rate."""
        self._ends: deque[float] = deque()
        """When each message that it holds will have been sent, in seconds after `_since`."""

    def take(self, now: float, bits: int) -> float | None:
        """Take a message, and return the seconds until its last bit has left.

        They are rounded up to a whole microsecond. None means that the queue is full.
        """
        ends, elapsed = self._ends, now - self._since
        while ends and ends[0] < elapsed + _INSTANT:
            ends.popleft()
        if len(ends) > self._queue:  # the first of them is being sent, and does not wait
            return None
        if elapsed >= self._bits / self._bandwidth:
            self._since, self._bits, elapsed = now, 0, 0.0
        self._bits += bits
        ends.append(self._bits / self._bandwidth)
        return math.ceil((ends[-1] - elapsed - _INSTANT) * 1e6) / 1e6
