"""Requests and replies as they travel between processes, and the checks made on arrival."""

from collections.abc import Collection, Mapping

import numpy as np
from msgspec import Struct

from nashnet.network.faults import Edge
from nashnet.network.messages import Parcel, Reply, Request, edge_of

_LARGEST = 1e100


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
    version: int | None = None
    """None in a request."""
    estimates: bytes = b""
    stamps: bytes = b""


def pack(parcel: Parcel, delay: float, token: int = 0) -> Packed:
    message = parcel.message
    packed = Packed(*edge_of(parcel), message.exchange, delay, token)
    if type(message) is Reply:
        packed.version, packed.estimates = (
            message.version,
            message.estimates.astype("<f8").tobytes(),
        )
        if message.stamps is not None:
            packed.stamps = message.stamps.astype("<i8").tobytes()
    return packed


class Customs:
    def __init__(
        self,
        homes: Mapping[str, str],
        outgoing: Collection[Edge],
        incoming: Mapping[Edge, int],
        stamped: bool,
    ) -> None:
        """`homes` has each player's process, and `incoming` each edge's number of estimates."""
        self._homes = homes
        self._outgoing = outgoing
        self._incoming = incoming
        self._stamped = stamped

    def unpack(self, origin: str, packed: Packed) -> Parcel:
        sender, receiver = edge = packed.sender, packed.receiver
        if not 0 <= packed.delay <= 1e10 or not 0 <= packed.exchange < 2**62:
            raise RejectedError("malformed")
        if packed.version is None:
            if edge not in self._outgoing or self._homes[receiver] != origin:
                raise RejectedError("stranger")
            return Parcel(sender, Request(packed.exchange, receiver))
        if edge not in self._incoming or self._homes[sender] != origin:
            raise RejectedError("stranger")
        size = 8 * self._incoming[edge]
        if (len(packed.estimates), len(packed.stamps)) != (size, size * self._stamped):
            raise RejectedError("malformed")
        estimates = np.frombuffer(packed.estimates, "<f8")
        if not (np.abs(estimates) <= _LARGEST).all():
            raise RejectedError("non-finite")
        stamps = np.frombuffer(packed.stamps, "<i8") if self._stamped else None
        return Parcel(receiver, Reply(packed.exchange, sender, packed.version, estimates, stamps))
