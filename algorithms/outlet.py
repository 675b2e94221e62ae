"""What passes between an algorithm and whoever calls it.

An algorithm does no I/O. Its methods only note in an `Outlet` what it wants done, and the `Driver`
reads that after each call. What it may ask of the world, it asks through `Senses`.
"""

from collections.abc import Callable
from typing import Any, Protocol

from msgspec import Struct

from nashnet.algorithms.sampling import SampledCost

BITS_PER_NUMBER = 64
"""The size on the wire of each number in a message whose sender declares no size."""


class Move(Struct, gc=False):
    """A player's new action, and the step size that the log shows beside it."""

    action: float | list[float]
    step: float | list[float]


class Outgoing(Struct, gc=False):
    """A message that an algorithm wants sent."""

    kind: str
    """A request, a reply or a push."""
    to: str
    body: Any = None
    numbers: int = 0
    """How many numbers the body holds."""
    checksum: int = 0
    """The CRC-32 of the encoded body, or 0 for a built-in algorithm."""
    bits: int | None = None
    """Its size on the wire, if the sender has declared one."""


class Sized(Struct):
    """A reply together with its declared size, as `Algorithm.reply` hands it to the driver."""

    message: Any
    bits: int | None


class Notes(Struct):
    """What one call asked of the world, and what it recorded. The log keeps all of it."""

    now: float | None = None
    realised: list[float] | None = None
    """Each cost that the world reported, before any noise."""
    recorded: dict[str, float | list[float]] | None = None


class Senses(Protocol):
    """What a user's algorithm can ask of the world. A replay answers from the log."""

    def now(self) -> float:
        """The emulated seconds."""

    def realised_cost(self, action: Any) -> float:
        """The player's cost at the true joint action, given the action that it now plays."""


class Outlet:
    """What the last call of an algorithm led to. Whoever made the call empties it.

    It also keeps what nashnet needs to remember about the algorithm. That is not kept on the
    instance itself, whose attributes are the user's to name.
    """

    def __init__(self, senses: Senses | None) -> None:
        self.senses = senses
        self.draw: float | None = None
        """The random number that came with a wake. The wake's first random choice uses it up."""
        self.sends: list[Outgoing] = []
        self.moved = False
        self.action: Any = None
        """The action as `move` last stored it, or for a user's vector, a copy of that."""
        self.step: Any = 0.0
        self.notes: Notes | None = None
        self.originals: list[tuple[Any, Any]] = []
        """The user's messages of this call that could be changed, each with its `snapshot`."""
        self.guide: Callable[[Any], Any] | None = None
        """In a replay on another machine: it turns each action into the one that was logged."""
        self.interval: tuple[float, float] | None = None
        """The bounds of the own action, if that is one number."""
        self.row_shape: tuple[int, ...] = ()
        """The shape of a row that the own cost takes."""
        self.weights: dict[str, float] | None = None
        """The mixing weights of the moment. None stands for equal ones."""
        self.sampled: SampledCost | None = None
        """The own cost with its noise, if the game has any."""
        self.lengths: dict[str, int | None] = {}
        """The length of what has been recorded under each name, and None for a number."""

    def noted(self) -> Notes:
        """The notes of the present call, which are begun if there are none yet."""
        if self.notes is None:
            self.notes = Notes()
        return self.notes
