"""What the roles say to each other. Changing any of it needs a new `mesh.PROTOCOL`.

No message to or from the clock has room for an estimate.
"""

from msgspec import Struct

from nashnet.analysis.log.records import Record
from nashnet.network.zeromq.wire import Packed

LOGGER, CLOCK = "logger", "clock"


class Body(Struct, tag=True, array_like=True):
    pass


class Begin(Body):
    """Logger to clock: everyone is here."""


class Admit(Body):
    """Logger to worker. `lives` is None at the start, and each player's restarts on a return."""

    lives: dict[str, int] | None


class Bye(Body):
    """Logger to all."""


class Records(Body):
    records: list[Record]


class Failed(Body):
    detail: str


class Tick(Body):
    wakes: int


class End(Body):
    time: float
    reason: str


class Ready(Body):
    """Worker to clock: admitted."""


class Order(Body):
    """Clock to worker. In virtual time each is answered by one Report."""

    time: float


class Join(Order):
    faults: list[int]
    """Those in force."""


class WakeUp(Order):
    player: str
    exchange: int
    draw: float


class Alter(Order):
    fault: int
    begins: bool


class Fire(Order):
    token: int


class Timer(Body):
    when: float
    worker: str
    token: int


class Cancel(Body):
    token: int


class Done(Body):
    exchange: int


class Report(Body):
    """Worker to clock: what an order led to, in the order in which it did."""

    steps: list[Timer | Cancel | Done]


Kinds = (Begin | Admit | Bye | Records | Failed | Tick | End) | (
    Ready | Join | WakeUp | Alter | Fire | Report | Packed
)
