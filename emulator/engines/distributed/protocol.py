"""The messages between the roles of a distributed run: the logger, the clock and the workers.

A class's name is its tag on the wire, and its fields go in order. So changing any of that needs a
new `mesh.PROTOCOL`. What players send each other is `wire.Packed`. No message to or from the clock
has room for an estimate.

When all are present, the logger sends `Admit` to the workers and `Begin` to the clock. Each worker
tells the clock that it is `Ready`, and is ordered to `Join`. Orders, reports and records then flow
until the logger says `Bye`.
"""

from msgspec import Struct

from nashnet.analysis.log.records import Record
from nashnet.network.zeromq.wire import Packed

LOGGER, CLOCK = "logger", "clock"


class Body(Struct, tag=True, array_like=True):
    """The base of these messages. Each travels as the body of a `mesh.Envelope`."""


class Begin(Body):
    """Logger to clock: everyone is here."""


class Admit(Body):
    """Logger to worker: you may take part."""

    lives: dict[str, int] | None
    """None at the start. For a worker that has restarted, each player's restarts so far."""
    actions: list[float | list[float]] | None = None
    """For such a worker's world, if it has one: every player's present action."""


class Played(Body):
    """Worker to worker: this player of a user's class has moved, which the world must know.

    It goes to no player, and no link or fault touches it.
    """

    player: int
    action: float | list[float]
    time: float


class Bye(Body):
    """Logger to all: the run is over."""


class Records(Body):
    """Clock or worker to logger: records for the log."""

    records: list[Record]


class Failed(Body):
    """Clock or worker to logger: end the run with this error."""

    detail: str


class Tick(Body):
    """Clock to logger: the number of wakes so far, by which a stalled run is noticed."""

    wakes: int


class End(Body):
    """Clock to logger: the run's time is up."""

    time: float
    reason: str


class Ready(Body):
    """Worker to clock: the logger has admitted me."""


class Order(Body):
    """Clock to worker: something to do at `time`. In virtual time, one `Report` answers each."""

    time: float


class Join(Order):
    """The order to start the worker's players."""

    faults: list[int]
    """The numbers of the faults that are in force."""


class WakeUp(Order):
    """The order to wake a player. `exchange` and `draw` are those of `messages.Wake`."""

    player: str
    exchange: int
    draw: float


class Alter(Order):
    """The order to begin or end the fault with this number."""

    fault: int
    begins: bool


class Fire(Order):
    """The order to fire a timer that a worker has set, in virtual time."""

    token: int


class Timer(Body):
    """Part of a report: at the time `when`, order `worker` to fire `token`."""

    when: float
    worker: str
    token: int


class Cancel(Body):
    """Part of a report: that timer is no longer wanted."""

    token: int


class Done(Body):
    """Part of a report: this exchange is over, so a sequential clock may go on."""

    exchange: int


class Report(Body):
    """Worker to clock: what an order led to, in the order in which it did."""

    steps: list[Timer | Cancel | Done]


Kinds = (Begin | Admit | Bye | Records | Failed | Tick | End) | (
    Ready | Join | WakeUp | Alter | Fire | Report | Packed | Played
)
"""Everything that a role may receive."""
