"""The records of the event log: one class for each kind of line in events.jsonl.

The players, their hosts, the clock and the logger make them, and the audit reads them. A class's
`tag` is the `event` field of its line. docs/log.md describes each field.

A player's *row* is its estimates of the actions that it holds, with its own true action among them.
The row's *version* counts the player's updates since it started or restarted.

There are two formats. The paper's gossip, pulled, is in format 1, where an update names the row
that was mixed in. Everything else is in format 2, which records each wake and each message, so that
the algorithm can be run again. In neither does a record hold the contents of a message.
"""

from typing import Annotated, Any

from msgspec import Meta, Struct

from nashnet.network.faults import Change, Fault

FORMAT = 2
"""The newest format, and so the highest that this release can read."""

Count = Annotated[int, Meta(ge=0, le=2**62)]
"""A whole number in a record. The limit keeps that of an edited log within a 64-bit integer."""


class Base(Struct, tag_field="event", gc=False, kw_only=True):
    """The fields that every record has. It is never written itself."""

    n: int = -1
    """The record's line in the log. The logger fills it in, and `k` too."""
    k: int = -1
    """The number of updates so far, this one included."""
    t: float
    """The time, in emulated seconds."""


class Start(Base, tag="start", omit_defaults=True, kw_only=True):
    """The run began. This is the first line of every log."""

    format: int
    nashnet: str
    scenario: str
    seed: int
    players: Count
    engine: str
    traced: bool
    """Whether each exchange has wake and reply records. If not, no reply is ever stale."""
    digests: dict[str, str] | None = None
    """A digest of each part of the scenario. The first release wrote none."""
    arithmetic: str | None = None
    """A fingerprint of what decided the run's last digits. Releases 0.1 and 0.2 wrote none."""


class Kept(Struct):
    """The part of an `Init` that lists the prices, or Lagrange multipliers, which a player keeps.

    In the log, such a player's action is its true action followed by these prices.
    """

    size: Count | None
    """The size of the true action, or None if that is a number."""
    prices: list[
        tuple[str, Annotated[int, Meta(ge=0, le=10**6)] | None, Annotated[float, Meta(gt=0)]]
    ]
    """For each price: its constraint's name, its slot if it has one, and the unit of its errors."""


class Init(Base, tag="init", omit_defaults=True, kw_only=True):
    """A player was given its first row. One for each player follows the start record, in order."""

    player: str
    size: Count | None
    """The size of its action, or None if that is a number."""
    holds: list[str] | None
    """The players whose actions the row has entries for, or None for everyone."""
    row: list[float]
    checksum: int
    """The CRC-32 of the row."""
    kept: Kept | None = None


class Update(Base, tag="update", omit_defaults=True, kw_only=True):
    """A player took a step to a new action. These are the events that a run counts.

    In format 1 it first mixed that version of the sender's row into its own. In format 2 there is
    no sender, and the record follows the `Turn` or the `Receive` that led to it.
    """

    player: str
    sender: str | None
    version: Count
    sender_version: Count | None
    step: float | list[float]
    action: float | list[float]
    checksum: int
    """The CRC-32 of the new row, by which a replay confirms estimates that are not logged."""
    exchange: Count | None = None
    """The number of the exchange that this update ends. Only a traced log has it."""
    row: list[float] | None = None
    """The new row. It is logged only under a custom mixing rule, which a replay cannot repeat."""


class OnEdge(Base, kw_only=True):
    """The fields of a record about a message. It is never written itself.

    `sender` and `player` are the tail and the head of an edge, whichever way the message goes, so a
    request travels from `player` to `sender`. `exchange` is the number that a request and its reply
    share, or that of a push.
    """

    player: str
    sender: str
    exchange: Count


class Woke(OnEdge, tag="wake", kw_only=True):
    """A player woke, and asked the sender for its row. Only a traced log of format 1 has these."""


class Replied(OnEdge, tag="reply", kw_only=True):
    """The sender answered a request with that version of its row. It is traced as `Woke` is."""

    sender_version: Count


class Turn(Base, tag="turn", omit_defaults=True, kw_only=True):
    """The clock woke a player, in format 2. `draw` is the number for its first random choice."""

    player: str
    exchange: Count
    draw: Annotated[float, Meta(ge=0, lt=1)]
    realised: list[float] | None = None
    """Each realised cost that the algorithm asked for in this call, before any noise."""
    now: float | None = None
    """The time that it was told, if it asked and time is real, where `t` may have been moved."""


class Begun(Base, tag="begin", omit_defaults=True, kw_only=True):
    """A user's class was started. This is logged only if it recorded or asked for anything."""

    player: str
    realised: list[float] | None = None
    now: float | None = None
    """These two are as in `Turn`."""


class Recorded(Base, tag="record", kw_only=True):
    """A user's class recorded these values, in the call whose record comes next."""

    player: str
    values: dict[str, float | list[float]]


class Send(OnEdge, tag="send", omit_defaults=True, kw_only=True):
    """A request, a reply or a push left a player, in format 2."""

    message: str
    """Which of the three it is."""
    numbers: Count
    """How many numbers it carries."""
    checksum: int = 0
    """A checksum of its contents, if the algorithm is the user's own."""
    serial: Count = 0
    """It tells replies apart, since a request that was duplicated gets two."""
    bits: Count | None = None
    """Its size on the wire, if the sender declared one. Otherwise each number has 64 bits."""


class Receive(OnEdge, tag="receive", omit_defaults=True, kw_only=True):
    """A message arrived and was given to the algorithm, in format 2."""

    message: str
    serial: Count = 0
    realised: list[float] | None = None
    now: float | None = None
    """These two are as in `Turn`."""


class TimedOut(OnEdge, tag="timeout", kw_only=True):
    """A player gave up waiting for the reply to its request."""


class Discard(OnEdge, tag="discard", kw_only=True):
    """A player threw away a reply that it was not waiting for: a late one, or a second copy."""


class Duplicate(OnEdge, tag="duplicate", kw_only=True):
    """The link made a second copy of the message that was just sent."""

    message: str


class Drop(OnEdge, tag="drop", kw_only=True):
    """A message was lost. `cause` is loss, cut, crash, queue, overflow or absent."""

    message: str
    cause: str


class Lie(OnEdge, tag="lie", kw_only=True):
    """The reply or the push that was just sent was falsified, by the fault of that number."""

    message: str
    fault: Count


class PhaseEntered(Base, tag="phase", kw_only=True):
    """A player took up the neighbours that it has in the present phase of a changing graph."""

    player: str
    phase: Count
    """The number of the phase in the scenario, from 1."""
    turn: Count
    """How many phases have gone by, which counts on as the list of phases repeats."""


class FaultBase(Base, omit_defaults=True, kw_only=True):
    """The fields of a record about a fault. It is never written itself."""

    fault: Count
    """The number of the fault in the scenario, from 1."""
    kind: str
    players: tuple[str, ...] = ()
    edges: tuple[tuple[str, str], ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()


class FaultBegan(FaultBase, tag="fault", kw_only=True):
    """One of the scenario's faults began."""


class Healed(FaultBase, tag="heal", kw_only=True):
    """One of the scenario's faults ended."""


class Restart(Base, tag="restart", kw_only=True):
    """A player started again from its first row, after a crash or the loss of its process."""

    player: str
    life: Annotated[int, Meta(ge=1, le=10**8)]
    """How often it has restarted, this time included."""
    cause: str


class Lag(Base, tag="lag", kw_only=True):
    """A run in real time fell this many seconds behind the wall clock."""

    seconds: float


class Reject(Base, tag="reject", kw_only=True):
    """A process of a distributed run dropped `count` bad messages, for that cause."""

    role: str
    cause: str
    count: Count


class Final(Base, tag="final", kw_only=True):
    """The run ended with this as a player's row. Only a summary log, with no updates, has these."""

    player: str
    row: list[float]


class Stop(Base, tag="stop", omit_defaults=True, kw_only=True):
    """The run ended, for that reason and with these results. A whole log ends with this."""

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
    """The checksum of the whole log, this record included. Releases 0.1 and 0.2 wrote none."""


Record = (
    (Start | Init | Update | Final | Stop)
    | (Woke | Replied | TimedOut | Discard | Duplicate | Drop)
    | (Turn | Send | Receive | Begun | Recorded)
    | (FaultBegan | Healed | Restart | Lag | Reject)
    | (Lie | PhaseEntered)
)

Call = Begun | Turn | Receive
"""The records that each stand for one call of an algorithm."""

Json = dict[str, Any]


def kind_of(record: Base | type[Base]) -> str:
    """The name that a record has in the `event` field of its line."""
    return str(record.__struct_config__.tag)


def fault_record(fault: Fault, change: Change) -> FaultBegan | Healed:
    """The record that is written when a fault begins or ends."""
    form = FaultBegan if change.begins else Healed
    return form(
        t=change.time,
        fault=change.fault + 1,
        kind=fault.kind,
        players=fault.players,
        edges=fault.edges,
        groups=fault.groups,
    )
