"""A player's only view of the world, and the in-process back end behind it."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Protocol

from nashnet.network.messages import Message, Reply, Request
from nashnet.network.time import VirtualTime


class Channels(Protocol):
    def receive(self) -> Awaitable[Message]: ...

    def request(self, sender: str, message: Request) -> None:
        """Pull from an in-neighbour."""

    def reply(self, receiver: str, message: Reply) -> None:
        """Answer an out-neighbour."""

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
            self._time.release()
        return future


class LocalChannels:
    """Instant and lossless delivery within one process."""

    def __init__(self, inbox: Inbox, inboxes: dict[str, Inbox], time: VirtualTime) -> None:
        self.receive = inbox.get
        self.now = time.now
        self._inboxes = inboxes

    def request(self, sender: str, message: Request) -> None:
        self._inboxes[sender].put(message)

    def reply(self, receiver: str, message: Reply) -> None:
        self._inboxes[receiver].put(message)
