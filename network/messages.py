"""The messages that a player can receive.

An *exchange* begins when the clock wakes a player, and its number is on each message that belongs
to it. The player either pulls, by a `Request` that gets a `Reply`, or sends a `Push`. Only the
algorithm knows what the `body` of those holds.
"""

from typing import Any, NamedTuple

from msgspec import Struct

MAX_PENDING = 64
"""A player that waits for this many replies skips its wakes. That bounds what is kept for it when
replies are much slower than wakes."""

LIFE = 10**10
"""A player that crashes restarts with no state, in a new *life*. The numbers with which it stamps
its messages and its estimates jump by this much from one life to the next.

Counting from life × LIFE makes what it sends after a restart newer than all that it sent before, as
long as no life counts this far.
"""

REQUEST, REPLY, PUSH = "request", "reply", "push"
"""The names that the log gives to the messages that cross a link."""


class Wake(Struct, gc=False):
    """The clock's signal to a player that it is to begin an exchange."""

    exchange: int
    draw: float
    """Uniform in [0, 1); the player picks a neighbour with it."""


class Request(Struct, gc=False):
    """A pull. It goes against the edge, and carries no game data."""

    exchange: int
    player: str
    """Who asks, and will receive."""


class Reply(Struct, gc=False):
    """The sender's answer to a `Request`."""

    exchange: int
    sender: str
    version: int
    """It tells the replies apart if a link duplicates a request, as the sender may update between
    them. Under the paper's gossip it counts the sender's updates, and otherwise its messages."""
    body: Any
    bits: int | None = None
    """Its size on the wire, if the sender has declared one."""


class Push(Struct, gc=False):
    """A message that a player sends along an edge unasked. Nobody waits for it."""

    exchange: int
    sender: str
    body: Any
    bits: int | None = None
    """Its size on the wire, if the sender has declared one."""


class Timeout(Struct, gc=False):
    """A player's own alarm, which tells it to give up on the reply of an exchange."""

    exchange: int


Message = Wake | Request | Reply | Push | Timeout
KINDS: dict[type, str] = {Request: REQUEST, Reply: REPLY, Push: PUSH}


class Parcel(NamedTuple):
    """A message, with the name of the player to whom it goes."""

    to: str
    message: Message


def edge_of(parcel: Parcel) -> tuple[str, str]:
    """The (sender, receiver) of the edge that a request, a reply or a push travels on.

    Those two are named for the way that estimates go. So it is the receiver who sends a request.
    """
    to, message = parcel
    if type(message) is Request:
        return to, message.player
    assert type(message) is Reply or type(message) is Push
    return message.sender, to
