"""A player's only view of the world, and its two forms."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, Protocol

from nashnet.network.messages import Message, Parcel, Timeout
from nashnet.network.time import VirtualTime


class Channels(Protocol):
    def receive(self) -> Awaitable[Message]: ...

    def send(self, to: str, message: Message) -> None: ...

    def set_alarm(self, exchange: int, delay: float) -> None:
        """Receive a Timeout after the delay, unless the alarm is cleared."""

    def clear_alarm(self, exchange: int) -> None: ...

    def now(self) -> float: ...


class Inbox:
    """One player's queue. It tells time when the player has work, and when it has none."""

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
        pass


class RoutedChannels:
    """Delivery by way of the links, to a player in this process or in another."""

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
