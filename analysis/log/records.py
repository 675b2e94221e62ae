"""The records of the event log. docs/log.md describes each field."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from nashnet.network.faults import Change, Fault

FORMAT = 2
"""The newest. The paper's algorithm, pulled, needs no more than format 1, and is written in it."""

Count = Annotated[int, Meta(ge=0, le=2**62)]


class Base(Struct, tag_field="event", gc=False, kw_only=True):
    n: int = -1
    """The record's line in the log. The logger fills it in, and `k`."""
    k: int = -1
    """Updates so far, this one included."""
    t: float


class Start(Base, tag="start", omit_defaults=True, kw_only=True):
    format: int
    nashnet: str
    scenario: str
    seed: int
    players: Count
    engine: str
    traced: bool
    """Whether each exchange has wake and reply records. If not, no reply is ever stale."""
    digests: dict[str, str] | None = None
    """Of each part of the scenario. The first release wrote none."""
    arithmetic: str | None = None
    """A fingerprint of what decided the run's last digits. Releases 0.1 and 0.2 wrote none."""


class Kept(Struct):
    """A keeper's action in the log is its true one, of this size, and then these prices."""

    size: Count | None
    prices: list[
        tuple[str, Annotated[int, Meta(ge=0, le=10**6)] | None, Annotated[float, Meta(gt=0)]]
    ]


class Init(Base, tag="init", omit_defaults=True, kw_only=True):
    player: str
    size: Count | None
    holds: list[str] | None
    row: list[float]
    checksum: int
    kept: Kept | None = None


class Update(Base, tag="update", omit_defaults=True, kw_only=True):
    player: str
    sender: str | None
    version: Count
    sender_version: Count | None
    step: float | list[float]
    action: float | list[float]
    checksum: int
    exchange: Count | None = None
    """Only in a traced log."""
    row: list[float] | None = None
    """Only under a custom mixing rule, which a replay cannot repeat."""


class OnEdge(Base, kw_only=True):
    """About a message on the edge from `sender` to `player`, whichever way it goes."""

    player: str
    sender: str
    exchange: Count


class Woke(OnEdge, tag="wake", kw_only=True):
    pass


class Replied(OnEdge, tag="reply", kw_only=True):
    sender_version: Count


class Turn(Base, tag="turn", kw_only=True):
    """In format 2: the clock woke a player."""

    player: str
    exchange: Count
    draw: Annotated[float, Meta(ge=0, lt=1)]


class Send(OnEdge, tag="send", omit_defaults=True, kw_only=True):
    """In format 2, where `exchange` is the number that the puller or the pusher gave a message."""

    message: str
    numbers: Count
    checksum: int = 0
    """Of a user's message."""
    serial: Count = 0
    """Of a reply, since one request may get two."""


class Receive(OnEdge, tag="receive", omit_defaults=True, kw_only=True):
    message: str
    serial: Count = 0


class TimedOut(OnEdge, tag="timeout", kw_only=True):
    pass


class Discard(OnEdge, tag="discard", kw_only=True):
    pass


class Duplicate(OnEdge, tag="duplicate", kw_only=True):
    message: str


class Drop(OnEdge, tag="drop", kw_only=True):
    message: str
    cause: str


class Lie(OnEdge, tag="lie", kw_only=True):
    """The reply or the push just sent was falsified."""

    message: str
    fault: Count


class Met(Base, tag="phase", kw_only=True):
    """From here on, the player has the neighbours of that turn of the phases."""

    player: str
    phase: Count
    turn: Count


class FaultBase(Base, omit_defaults=True, kw_only=True):
    fault: Count
    kind: str
    players: tuple[str, ...] = ()
    edges: tuple[tuple[str, str], ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()


class FaultBegan(FaultBase, tag="fault", kw_only=True):
    pass


class Healed(FaultBase, tag="heal", kw_only=True):
    pass


class Restart(Base, tag="restart", kw_only=True):
    player: str
    life: Annotated[int, Meta(ge=1, le=10**8)]
    cause: str


class Lag(Base, tag="lag", kw_only=True):
    seconds: float


class Reject(Base, tag="reject", kw_only=True):
    role: str
    cause: str
    count: Count


class Final(Base, tag="final", kw_only=True):
    """A player's last row, in a log that has no updates."""

    player: str
    row: list[float]


class Stop(Base, tag="stop", omit_defaults=True, kw_only=True):
    reason: str
    detail: str
    converged: bool
    residual: float | None
    estimate_error: float | None
    totals: dict[str, Any] | None = None
    """In a log that has no updates, the parts of the summary that count them."""
    tolerance: float | None = None
    diagnosis: dict[str, Any] | None = None
    seal: str | None = None
    """A digest of the summary that the run wrote. The first release wrote none."""
    checksum: int | None = None
    """Of the whole log, this record included. Releases 0.1 and 0.2 wrote none."""


Record = (
    (Start | Init | Update | Final | Stop)
    | (Woke | Replied | TimedOut | Discard | Duplicate | Drop)
    | (Turn | Send | Receive)
    | (FaultBegan | Healed | Restart | Lag | Reject)
    | (Lie | Met)
)

Json = dict[str, Any]


def kind_of(record: Base | type[Base]) -> str:
    return str(record.__struct_config__.tag)


def fault_record(fault: Fault, change: Change) -> FaultBegan | Healed:
    form = FaultBegan if change.begins else Healed
    return form(
        t=change.time,
        fault=change.fault + 1,
        kind=fault.kind,
        players=fault.players,
        edges=fault.edges,
        groups=fault.groups,
    )
