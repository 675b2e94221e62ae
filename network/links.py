"""What a link does to a message: lose it, delay it, or deliver it twice.

`Link` and `Conditions` hold the scenario's settings. `Links` draws the fate of each message from
the seed, for the players' host and again for the replay that checks it. What a link does to the
numbers inside a message is in `noise`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from nashnet.network.faults import Edge, Fault
from nashnet.network.phases import Phases
from nashnet.network.randomness import stream

_BLOCK = 16
"""The messages whose fates a player draws in one call to numpy. It changes no draw. Every player
keeps a block, so a larger one costs memory in a large network."""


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

    def link_on(self, edge: Edge) -> Link:
        return self.overrides.get(edge, self.link)

    @property
    def links(self) -> set[Link]:
        """The distinct links, the default one included."""
        return {self.link, *self.overrides.values()}

    @property
    def ideal(self) -> bool:
        """Whether every exchange is over in the instant in which it begins."""
        is_instant = {replace(link, noise=0.0, quantum=0.0) for link in self.links} == {Link()}
        return is_instant and not (self.faults or self.rounds or self.phases)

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

    It remembers whether its last message was lost, since losses may come in bursts.
    """

    __slots__ = ("_draws", "_link", "_next_loss", "_odds", "edge")

    def __init__(self, edge: Edge, link: Link, draws: Iterator[list[float]]) -> None:
        self.edge, self._link, self._draws = edge, link, draws
        self._next_loss, self._odds = link.loss, link.odds

    def delays(self) -> tuple[float, ...]:
        """Draw the next message's fate: the delay of each copy that arrives, in whole microseconds.

        A lost message has no copies. Every message uses four draws, whatever becomes of it.
        """
        loss, duplicate, first, second = next(self._draws)
        link, is_lost = self._link, loss < self._next_loss
        self._next_loss = self._odds[is_lost]
        if is_lost:
            return ()
        delay = link.latency + link.jitter * (2 * first - 1)
        delay = round(delay, 6) if delay > 0 else 0.0
        if duplicate >= link.duplicate:
            return (delay,)
        return delay, round(max(link.latency + link.jitter * (2 * second - 1), 0.0), 6)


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
            self._ways[edge, origin] = Way(
                edge, self._conditions.link_on(edge), self._draws[origin]
            )
        return self._ways[edge, origin]
