"""Everything that a player can receive. What a `body` holds is the algorithm's affair."""

from typing import Any, NamedTuple

from msgspec import Struct

MAX_PENDING = 64
"""A player that waits for so many replies skips its wakes."""
LIFE = 10**10
"""A count that must outrank those from before a restart begins at life × LIFE."""
REQUEST, REPLY, PUSH = "request", "reply", "push"


class Wake(Struct, gc=False):
    """From the clock."""

    exchange: int
    draw: float
    """Uniform in [0, 1); the player picks a neighbour with it."""


class Request(Struct, gc=False):
    """A pull. It goes against the edge, and carries no game data."""

    exchange: int
    player: str
    """Who asks, and will receive."""


class Reply(Struct, gc=False):
    exchange: int
    sender: str
    version: int
    """It tells two replies to one request apart, as the sender may have changed between them."""
    body: Any


class Push(Struct, gc=False):
    exchange: int
    sender: str
    body: Any


class Timeout(Struct, gc=False):
    """From the player's own alarm: give up on a reply."""

    exchange: int


Message = Wake | Request | Reply | Push | Timeout
KINDS: dict[type, str] = {Request: REQUEST, Reply: REPLY, Push: PUSH}


class Parcel(NamedTuple):
    to: str
    message: Message


def edge_of(parcel: Parcel) -> tuple[str, str]:
    """(sender, receiver) of the edge that a message travels on."""
    to, message = parcel
    if type(message) is Request:
        return to, message.player
    assert type(message) is Reply or type(message) is Push
    return message.sender, to
