"""Everything that a player can receive."""

from typing import Any, NamedTuple

from msgspec import Struct

MAX_PENDING = 64
"""Replies that a player waits for at once. It skips any further wake."""
LIFE = 10**10
"""A stamp is life × LIFE + version, so a restarted player outranks all its earlier values."""


class Wake(Struct, gc=False):
    """From the clock: start an exchange."""

    exchange: int
    draw: float
    """Uniform in [0, 1); the player picks an in-neighbour with it."""


class Request(Struct, gc=False):
    """A pull. It goes against the edge, and carries no game data."""

    exchange: int
    player: str
    """Who asks, and will receive."""


class Reply(Struct, gc=False):
    """Those of the sender's estimates that the receiver holds too."""

    exchange: int
    sender: str
    version: int
    estimates: Any
    stamps: Any
    """Under `newest` mixing, the owner's stamp for each estimate; else None."""


class Timeout(Struct, gc=False):
    """From the player's own alarm: give up on a reply."""

    exchange: int


Message = Wake | Request | Reply | Timeout


class Parcel(NamedTuple):
    to: str
    message: Message


def edge_of(parcel: Parcel) -> tuple[str, str]:
    """(sender, receiver) of the edge that a request or a reply travels on."""
    to, message = parcel
    if type(message) is Request:
        return to, message.player
    assert type(message) is Reply
    return message.sender, to
