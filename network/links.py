"""What a link does to a message: lose it, delay it, or deliver it twice.

`Link` and `Conditions` hold the scenario's settings. `Links` draws the fate of each message from
the seed, for the players' host and again for the replay that checks it. What a link does to the
numbers inside a message is in `noise`, and how messages wait for a slow link is in `bandwidth`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from nashnet.network.bandwidth import Transmitter
from nashnet.network.faults import Edge, Fault
from nashnet.network.holdings import Holdings
from nashnet.network.phases import Phases
from nashnet.network.randomness import stream

_BLOCK = 16
"""The messages whose fates a player draws in one call to numpy. It changes no draw. Every player
keeps a block, so a larger one costs memory in a large network."""

_CLEAR_OF_A_TIE = 0.499
"""A delay that is within this many microseconds of a whole number of them rounds to that number,
whatever error its conversion to microseconds has made."""

_EXACT_MICROSECONDS = 1e12
"""Below this many microseconds, that error is less than a thousandth of one."""


@dataclass(frozen=True)
class Link:
    """The settings of one edge's link. The defaults make it instant and lossless.

    A message takes `latency` ± `jitter` seconds, uniformly. `loss` is the share that is lost, and
    `duplicate` the chance of a second copy. `noise` is the standard deviation that is added to each
    number, which is then rounded to a multiple of `quantum`.
    """

    latency: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    duplicate: float = 0.0
    burst: float | None = None
    """The mean length of a run of losses, or None if losses are independent."""
    noise: float = 0.0
    quantum: float = 0.0
    bandwidth: float | None = None
    """The bits that it sends in a second, or None if sending takes no time."""
    queue: int | None = None
    """How many messages may wait to be sent, or None for `bandwidth.DEFAULT_QUEUE`."""

    @property
    def odds(self) -> tuple[float, float]:
        """The chance of a loss after a message that got through, and after one that was lost.

        Bursts follow Gilbert's two-state chain, which loses the share `loss` in the long run.
        """
        if self.burst is None or self.loss == 1:
            return self.loss, self.loss
        recovery = 1 / self.burst
        return recovery * self.loss / (1 - self.loss), 1 - recovery


@dataclass(frozen=True)
class Conditions:
    """How a scenario's network departs from the paper's: its clock, links, faults and phases.

    `link` is the link of every edge that is not in `overrides`, and `timeout` is how long a player
    waits for a reply. A `sequential` clock waits for each exchange to end before the next wake, and
    in `rounds` all the players wake at once.
    """

    sequential: bool
    real_time: bool
    link: Link
    overrides: Mapping[Edge, Link]
    timeout: float
    faults: tuple[Fault, ...]
    rounds: bool = False
    phases: Phases | None = None
    is_patient: bool = False
    """Whether a player waits beyond the timeout for a reply that a link with a bandwidth has taken
    and not lost. It does so if the scenario gives no timeout: no default could suit every size of
    message, and a user's algorithm chooses its sizes as it runs."""
    bits_per_estimate: int = 0
    """The bits in a reply for each estimate that both ends hold, or 0 if that is not known."""

    def link_on(self, edge: Edge) -> Link:
        return self.overrides.get(edge, self.link)

    @property
    def links(self) -> set[Link]:
        """The distinct links, the default one included."""
        return {self.link, *self.overrides.values()}

    def reply_bits(self, holdings: Holdings, sender: int, receiver: int) -> int:
        """The size of a reply on that edge, or 0 if it is known only when the reply is sent."""
        if not self.bits_per_estimate:
            return 0
        both = holdings.overlap(sender, receiver)
        return self.bits_per_estimate * (holdings.width if both is None else len(both.in_sender))

    @property
    def has_bandwidth(self) -> bool:
        return any(link.bandwidth for link in self.links)

    @property
    def is_instant(self) -> bool:
        """Whether every link delivers each message once, and at once."""
        return {replace(link, noise=0.0, quantum=0.0) for link in self.links} == {Link()}

    @property
    def ideal(self) -> bool:
        """Whether every exchange is over in the instant in which it begins."""
        return self.is_instant and not (self.faults or self.rounds or self.phases)

    @property
    def is_noisy(self) -> bool:
        return any(link.noise for link in self.links)

    @property
    def is_rounded(self) -> bool:
        return any(link.quantum for link in self.links)

    @cached_property
    def noise_level(self) -> float:
        """The largest sum of `noise` and `quantum` on any link."""
        return max(link.noise + link.quantum for link in self.links)

    @cached_property
    def lasting_lies(self) -> list[int]:
        """The numbers of the faults that are lies with no end."""
        return [n for n, f in enumerate(self.faults) if f.kind == "lie" and f.until is None]

    @property
    def timeline_end(self) -> float:
        """The time at which a fault last begins or ends."""
        return max((fault.until or fault.at for fault in self.faults), default=0.0)


class Way:
    """One direction across one edge's link: that of the requests, or that of the replies and
    pushes.

    It remembers whether its last message was lost, since losses may come in bursts. Only the way of
    replies and pushes can have a `transmitter`: a request has no bits, and waits for nothing.
    """

    __slots__ = ("_draws", "_link", "_next_loss", "_odds", "edge", "transmitter")

    def __init__(
        self, edge: Edge, link: Link, draws: Iterator[list[float]], transmitter: Transmitter | None
    ) -> None:
        self.edge, self._link, self._draws, self.transmitter = edge, link, draws, transmitter
        self._next_loss, self._odds = link.loss, link.odds

    def delays(self) -> tuple[float, ...]:
        """Draw the next message's fate: the delay of each copy that arrives, in whole microseconds.

        A lost message has no copies. Every message uses four draws, whatever becomes of it.
        """
        loss, duplicate, first, second = next(self._draws)
        if loss < self._next_loss:
            self._next_loss = self._odds[1]
            return ()
        link, self._next_loss = self._link, self._odds[0]
        delay = rounded_delay(link.latency + link.jitter * (2 * first - 1))
        if duplicate >= link.duplicate:
            return (delay,)
        return delay, rounded_delay(link.latency + link.jitter * (2 * second - 1))

    def delays_in_turn(self, now: float, bits: int) -> tuple[float, ...] | None:
        """The same, for a message that must first pass the transmitter. None if its queue is full.

        A message is lost or copied after it has been sent, so it takes the link's time just once.
        """
        assert self.transmitter is not None
        if (wait := self.transmitter.take(now, bits)) is None:
            return None
        return tuple(rounded_delay(wait + delay) for delay in self.delays())


def rounded_delay(seconds: float) -> float:
    """Exactly `round(max(seconds, 0.0), 6)`, which is slow because it goes by way of decimals."""
    if seconds <= 0:
        return 0.0
    micro = seconds * 1e6
    whole = (micro + 0.5) // 1
    if -_CLEAR_OF_A_TIE < micro - whole < _CLEAR_OF_A_TIE and micro < _EXACT_MICROSECONDS:
        return whole / 1e6
    return round(seconds, 6)


def links_stream(origin: str) -> str:
    """The name of the random stream that decides the fates of what a player sends."""
    return f"links/{origin}"


class Links:
    """All the links of a run, with their random streams.

    Each player draws the fates of what it sends from a stream of its own, so they do not depend on
    which process the other players are in.
    """

    def __init__(self, conditions: Conditions, seed: int) -> None:
        self._conditions = conditions
        self._seed = seed
        self._draws: dict[str, Iterator[list[float]]] = {}
        self._ways: dict[tuple[Edge, str], Way] = {}

    def _blocks(self, origin: str) -> Iterator[list[list[float]]]:
        random = stream(self._seed, links_stream(origin))
        while True:
            yield random.random((_BLOCK, 4)).tolist()

    def way(self, edge: Edge, origin: str) -> Way:
        """The direction of an edge that leads away from `origin`, which is one of its two ends."""
        if (edge, origin) not in self._ways:
            if origin not in self._draws:
                self._draws[origin] = chain.from_iterable(self._blocks(origin))
            link, transmitter = self._conditions.link_on(edge), None
            if link.bandwidth and origin == edge[0]:
                transmitter = Transmitter(link.bandwidth, link.queue)
            self._ways[edge, origin] = Way(edge, link, self._draws[origin], transmitter)
        return self._ways[edge, origin]
