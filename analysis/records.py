"""The records of the event log. docs/log.md describes each field."""

from typing import Annotated, Any

from msgspec import Meta, Struct

FORMAT = 1

Count = Annotated[int, Meta(ge=0, le=2**62)]


class Base(Struct, tag_field="event", gc=False):
    n: int
    """The record's line in the log. The logger fills it in, and `k`."""
    k: int
    """Updates so far, this one included."""
    t: float


class Start(Base, tag="start"):
    format: int
    nashnet: str
    scenario: str
    seed: int
    players: Count
    engine: str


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
    row: list[float] | None = None
    """Only under a custom mixing rule, which a replay cannot repeat."""


class Stop(Base, tag="stop"):
    reason: str
    detail: str
    converged: bool
    residual: float | None
    estimate_error: float | None


Record = Start | Init | Update | Stop

Json = dict[str, Any]
