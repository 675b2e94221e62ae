"""What a link does to a message: lose it, delay it, or deliver it twice."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from nashnet.network.faults import Edge, Fault
from nashnet.network.phases import Phases
from nashnet.network.randomness import stream


@dataclass(frozen=True)
class Link:
    latency: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    duplicate: float = 0.0
    burst: float | None = None
    """The mean length of a run of losses. None: they are independent."""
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
    """How a scenario's network departs from the paper's."""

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
        """The largest noise and quantum on a link, together."""
        return max(link.noise + link.quantum for link in self.links)

    @cached_property
    def lasting_lies(self) -> list[int]:
        return [n for n, f in enumerate(self.faults) if f.kind == "lie" and f.until is None]

    @property
    def timeline_end(self) -> float:
        return max((fault.until or fault.at for fault in self.faults), default=0.0)


class Way:
    """One direction across one edge's link."""

    __slots__ = ("_draws", "_link", "_next_loss", "_odds", "edge")

    def __init__(self, edge: Edge, link: Link, draws: Iterator[list[float]]) -> None:
        self.edge, self._link, self._draws = edge, link, draws
        self._next_loss, self._odds = link.loss, link.odds

    def delays(self) -> tuple[float, ...]:
        """When each copy of a message arrives. None does if it is lost."""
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
    return f"links/{origin}"


class Links:
    """Each player draws the fates of what it sends from a stream of its own."""

    def __init__(self, conditions: Conditions, seed: int) -> None:
        self._conditions = conditions
        self._seed = seed
        self._draws: dict[str, Iterator[list[float]]] = {}
        self._ways: dict[tuple[Edge, str], Way] = {}

    def _blocks(self, origin: str) -> Iterator[list[list[float]]]:
        random = stream(self._seed, links_stream(origin))
        while True:
            yield random.random((16, 4)).tolist()

    def way(self, edge: Edge, origin: str) -> Way:
        """From one end of an edge."""
        if (edge, origin) not in self._ways:
            if origin not in self._draws:
                self._draws[origin] = chain.from_iterable(self._blocks(origin))
            self._ways[edge, origin] = Way(
                edge, self._conditions.link_on(edge), self._draws[origin]
            )
        return self._ways[edge, origin]
