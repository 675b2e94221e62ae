"""The records of the event log. docs/log.md describes each field."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from nashnet.network.faults import Change, Fault

FORMAT = 1

Count = Annotated[int, Meta(ge=0, le=2**62)]


class Base(Struct, tag_field="event", gc=False):
    n: int
    """The record's line in the log. The logger fills it in, and `k`."""
    k: int
    """Updates so far, this one included."""
    t: float


class Start(Base, tag="start", omit_defaults=True):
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


class Init(Base, tag="init"):
    player: str
    size: Count | None
    holds: list[str] | None
    row: list[float]
    checksum: int


class Update(Base, tag="update", omit_defaults=True):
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


class OnEdge(Base):
    """Part of an exchange in which `player` pulls from `sender`."""

    player: str
    sender: str
    exchange: Count


class Woke(OnEdge, tag="wake"):
    pass


class Replied(OnEdge, tag="reply"):
    sender_version: Count


class TimedOut(OnEdge, tag="timeout"):
    pass


class Discard(OnEdge, tag="discard"):
    pass


class Duplicate(OnEdge, tag="duplicate"):
    message: str


class Drop(OnEdge, tag="drop"):
    message: str
    cause: str


class FaultBase(Base, omit_defaults=True):
    fault: Count
    kind: str
    players: tuple[str, ...] = ()
    edges: tuple[tuple[str, str], ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()


class FaultBegan(FaultBase, tag="fault"):
    pass


class Healed(FaultBase, tag="heal"):
    pass


class Restart(Base, tag="restart"):
    player: str
    life: Annotated[int, Meta(ge=1, le=10**8)]
    cause: str


class Lag(Base, tag="lag"):
    seconds: float


class Reject(Base, tag="reject"):
    role: str
    cause: str
    count: Count


class Final(Base, tag="final"):
    """A player's last row, in a log that has no updates."""

    player: str
    row: list[float]


class Stop(Base, tag="stop", omit_defaults=True):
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


Record = (
    (Start | Init | Update | Final | Stop)
    | (Woke | Replied | TimedOut | Discard | Duplicate | Drop)
    | (FaultBegan | Healed | Restart | Lag | Reject)
)

Json = dict[str, Any]


def kind_of(record: Base | type[Base]) -> str:
    return str(record.__struct_config__.tag)


def fault_record(fault: Fault, change: Change) -> FaultBegan | Healed:
    form = FaultBegan if change.begins else Healed
    targets = fault.players, fault.edges, fault.groups
    return form(0, 0, change.time, change.fault + 1, fault.kind, *targets)
