"""What a link does to a message: lose it, delay it, or deliver it twice."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from nashnet.network.faults import Edge, Fault
from nashnet.network.phases import Phases
from nashnet.network.streams import stream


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

    @property
    def links(self) -> set[Link]:
        return {self.link, *self.overrides.values()}

    @property
    def ideal(self) -> bool:
        """Whether every exchange is over in the instant in which it begins."""
        is_instant = {replace(link, noise=0.0, quantum=0.0) for link in self.links} == {Link()}
        return is_instant and not (self.faults or self.rounds or self.phases)

    @cached_property
    def blur(self) -> float:
        """The largest noise and quantum on a link, together."""
        return max(link.noise + link.quantum for link in self.links)

    @cached_property
    def lasting_lies(self) -> list[int]:
        return [n for n, f in enumerate(self.faults) if f.kind == "lie" and f.until is None]

    @property
    def timeline_end(self) -> float:
        return max((fault.until or fault.at for fault in self.faults), default=0.0)


class Links:
    """Each player draws the fates of what it sends from a stream of its own."""

    def __init__(self, conditions: Conditions, seed: int) -> None:
        self._conditions = conditions
        self._seed = seed
        self._draws: dict[str, Iterator[list[float]]] = {}
        self._losing: dict[tuple[Edge, str], bool] = {}

    def _stream(self, origin: str) -> Iterator[list[float]]:
        random = stream(self._seed, f"links/{origin}")
        while True:
            yield from random.random((16, 4)).tolist()

    def delays(self, edge: Edge, origin: str) -> list[float]:
        """When each copy of a message from one end of an edge arrives. None does if it is lost."""
        link = self._conditions.overrides.get(edge, self._conditions.link)
        if origin not in self._draws:
            self._draws[origin] = self._stream(origin)
        loss, duplicate, *jitters = next(self._draws[origin])
        if self._is_lost(link, (edge, origin), loss):
            return []
        copies = jitters[: 1 + (duplicate < link.duplicate)]
        return [round(max(link.latency + link.jitter * (2 * u - 1), 0.0), 6) for u in copies]

    def _is_lost(self, link: Link, way: tuple[Edge, str], draw: float) -> bool:
        """Bursts follow Gilbert's two-state chain, which loses the share `loss` in the long run."""
        if link.burst is None or link.loss == 1:
            return draw < link.loss
        chance = link.loss
        if way in self._losing:
            recovery = 1 / link.burst
            chance = 1 - recovery if self._losing[way] else recovery * link.loss / (1 - link.loss)
        self._losing[way] = draw < chance
        return self._losing[way]
