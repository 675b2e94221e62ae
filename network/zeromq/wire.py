"""Messages as they travel between processes, and the checks made on arrival."""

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


class RejectedError(Exception):
    """A peer's fault. The message is the cause under which it is counted."""


class Packed(Struct, tag=True, array_like=True):
    sender: str
    receiver: str
    """The ends of the edge. A request goes to the sender."""
    exchange: int
    delay: float
    token: int
    """In virtual time, the number by which the clock will say that it has arrived."""
    kind: str = REQUEST
    version: int = 0
    body: bytes = b""


def pack(parcel: Parcel, encode: Callable[[Any], bytes], delay: float, token: int = 0) -> Packed:
    message = parcel.message
    packed = Packed(*edge_of(parcel), message.exchange, delay, token, KINDS[type(message)])
    if isinstance(message, Reply | Push):
        packed.version, packed.body = getattr(message, "version", 0), encode(message.body)
    return packed


class ArrivalChecks:
    def __init__(
        self,
        homes: Mapping[str, str],
        outgoing: Collection[Edge],
        incoming: Collection[Edge],
        decode: Callable[[Edge, bytes], Any],
    ) -> None:
        """`homes` has each player's process. `decode` may raise RejectedError."""
        self._homes = homes
        self._outgoing = outgoing
        self._incoming = incoming
        self._decode = decode

    def unpack(self, origin: str, packed: Packed) -> Parcel:
        sender, receiver = edge = packed.sender, packed.receiver
        in_range = 0 <= packed.delay <= 1e10 and 0 <= packed.exchange < 2**62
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
