"""Everything that a player can receive."""

from typing import Any

from msgspec import Struct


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
    """Under `newest` mixing, the owner's version behind each estimate; else None."""


Message = Wake | Request | Reply
