"""The channels through which a player sends, receives and sets alarms, which is all it can do.

`Channels` is the interface that the player's task is written against. Its host gives it one of two
forms: `DirectChannels` on the paper's ideal network within one process, and `RoutedChannels` where
messages must cross links or processes.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, Protocol

from nashnet.network.messages import Message, Parcel, Timeout
from nashnet.network.time import VirtualTime


class Channels(Protocol):
    """What one player can do on the network. An exchange is known by its number."""

    def receive(self) -> Awaitable[Message]:
        """Wait for the player's next message."""

    def send(self, to: str, message: Message) -> None:
        """Send a message to the player of that name, without waiting for it to arrive."""

    def set_alarm(self, exchange: int, delay: float) -> None:
        """Receive a Timeout after the delay, unless the alarm is cleared."""

    def clear_alarm(self, exchange: int) -> None:
        """Cancel the alarm of an exchange, if it has not rung yet."""

    def now(self) -> float:
        """The run's time, in seconds."""


class Inbox:
    """One player's queue of messages.

    It keeps `VirtualTime.busy` up to date: the player counts as busy unless it is waiting on an
    empty queue. That is how time knows when it may move on.
    """

    def __init__(self, time: VirtualTime) -> None:
        self._time = time
        self._future: Callable[[], asyncio.Future[Message]]
        self._future = asyncio.get_running_loop().create_future
        self._queue: deque[Message] = deque()
        self._waiter: asyncio.Future[Message] | None = None
        time.busy += 1  # until the player first waits

    def put(self, message: Message) -> None:
        waiter = self._waiter
        if waiter is None:
            self._queue.append(message)
        else:
            self._waiter = None
            self._time.busy += 1
            waiter.set_result(message)

    def get(self) -> Awaitable[Message]:
        future = self._future()
        if self._queue:
            future.set_result(self._queue.popleft())
        else:
            self._waiter = future
            if (time := self._time).busy > 1:  # as `release` would do, without the call
                time.busy -= 1
            else:
                time.release()
        return future


class DirectChannels:
    """Instant and lossless delivery within one process."""

    def __init__(self, inbox: Inbox, inboxes: dict[str, Inbox], time: VirtualTime) -> None:
        self.receive = inbox.get
        self.now = time.now
        self._inboxes = inboxes

    def send(self, to: str, message: Message) -> None:
        self._inboxes[to].put(message)

    def set_alarm(self, exchange: int, delay: float) -> None:
        """No reply is ever late here."""

    def clear_alarm(self, exchange: int) -> None:
        """No alarm was set."""


class RoutedChannels:
    """Delivery by way of the links, to a player in this process or in another.

    The host supplies `send`, which applies the links and the faults, and `deliver`, through which
    the player's own timeouts come back to it.
    """

    def __init__(
        self,
        name: str,
        inbox: Inbox,
        time: VirtualTime,
        send: Callable[[str, Message], None],
        deliver: Callable[[Parcel], None],
    ) -> None:
        self.receive = inbox.get
        self.now = time.now
        self._name = name
        self._time = time
        self.send: Any = send
        self._deliver = deliver
        self._alarms: dict[int, int] = {}

    def set_alarm(self, exchange: int, delay: float) -> None:
        self._alarms[exchange] = self._time.call_at(self.now() + delay, self._ring, exchange)

    def clear_alarm(self, exchange: int) -> None:
        if exchange in self._alarms:
            self._time.cancel(self._alarms.pop(exchange))

    def _ring(self, exchange: int) -> None:
        del self._alarms[exchange]
        self._deliver(Parcel(self._name, Timeout(exchange)))
