"""A player's message as it travels between two workers, and the checks made on its arrival.

Within a process, a message and the name of its addressee are a `Parcel`. A worker of
`engines/distributed/` turns that into a `Packed` for its mesh, and the other worker turns it back.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from msgspec import Struct

from nashnet.network.faults import Edge
from nashnet.network.messages import (
    KINDS,
    PUSH,
    REPLY,
    REQUEST,
    Parcel,
    Push,
    Reply,
    Request,
    edge_of,
)

_MAX_DELAY = 1e30
"""The longest delay that a peer may ask for, in seconds. It is enough for a full queue on the
slowest link, while it keeps infinities out of the queue of timers."""
_EXCHANGE_LIMIT = 2**62
"""An exchange's number must be below this, so that it fits in a signed 64-bit integer."""


class RejectedError(Exception):
    """A peer has sent what cannot be accepted. The text is the cause under which it is counted."""


class Packed(Struct, tag=True, array_like=True):
    """A request, a reply or a push on the wire. Its name and fields are part of the protocol."""

    sender: str
    receiver: str
    """The ends of the edge. A request goes to the sender."""
    exchange: int
    delay: float
    """The link's delay, which in real time the receiving worker waits out."""
    token: int
    """In virtual time, the number by which the clock will say that it has arrived."""
    kind: str = REQUEST
    version: int = 0
    """That of a `Reply`."""
    body: bytes = b""
    """What a reply or a push holds, as the algorithm's codec has encoded it."""


def pack(parcel: Parcel, encode: Callable[[Any], bytes], delay: float, token: int = 0) -> Packed:
    """Put a parcel in its form for the wire. `encode` turns a body into bytes."""
    message = parcel.message
    packed = Packed(*edge_of(parcel), message.exchange, delay, token, KINDS[type(message)])
    if isinstance(message, Reply | Push):
        packed.version, packed.body = getattr(message, "version", 0), encode(message.body)
    return packed


class ArrivalChecks:
    """It lets a message in only on an edge of the graph, and from the worker at the other end."""

    def __init__(
        self,
        homes: Mapping[str, str],
        outgoing: Collection[Edge],
        incoming: Collection[Edge],
        decode: Callable[[Edge, bytes], Any],
    ) -> None:
        """`homes` has each player's worker.

        `outgoing` and `incoming` are the edges from and to this worker's players. `decode` turns
        bytes into a body, and may raise RejectedError.
        """
        self._homes = homes
        self._outgoing = outgoing
        self._incoming = incoming
        self._decode = decode

    def unpack(self, origin: str, packed: Packed) -> Parcel:
        """Return the parcel that the worker `origin` has sent, or raise RejectedError."""
        sender, receiver = edge = packed.sender, packed.receiver
        in_range = 0 <= packed.delay <= _MAX_DELAY and 0 <= packed.exchange < _EXCHANGE_LIMIT
        if not in_range or packed.kind not in (REQUEST, REPLY, PUSH):
            raise RejectedError("malformed")
        if packed.kind == REQUEST:
            if edge not in self._outgoing or self._homes[receiver] != origin:
                raise RejectedError("stranger")
            return Parcel(sender, Request(packed.exchange, receiver))
        if edge not in self._incoming or self._homes[sender] != origin:
            raise RejectedError("stranger")
        body = self._decode(edge, packed.body)
        if packed.kind == PUSH:
            return Parcel(receiver, Push(packed.exchange, sender, body))
        return Parcel(receiver, Reply(packed.exchange, sender, packed.version, body))
