"""Graphs that take turns, for ever. A *turn* is one phase, one time round, counted from 0."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from nashnet.network.generators import distinct_edges
from nashnet.network.graph import Graph, Indices
from nashnet.network.randomness import stream


class Phase(NamedTuple):
    duration: float
    graph: Graph | None
    """None if it is drawn anew each time, with this mean in-degree and this seed."""
    degree: float = 0.0
    seed: int = 0


class Phases:
    def __init__(self, names: Sequence[str], phases: Sequence[Phase]) -> None:
        self.names = names
        self._index = {name: player for player, name in enumerate(names)}
        self.phases = tuple(phases)
        # In whole microseconds, so that no rounding puts a wake on the wrong side of a change.
        self._ends = list(accumulate(round(phase.duration * 1e6) for phase in phases))
        self.period = self._ends[-1] / 1e6
        self._drawn = lru_cache(maxsize=4)(self._draw)

    def turn_at(self, time: float) -> int:
        rounds, rest = divmod(round(time * 1e6), self._ends[-1])
        return rounds * len(self._ends) + bisect_right(self._ends, rest)

    def number(self, turn: int) -> int:
        return turn % len(self.phases)

    def graph(self, turn: int, seed: int) -> Graph:
        """`seed` is the run's."""
        graph = self.phases[turn % len(self.phases)].graph
        return self._drawn(turn, seed) if graph is None else graph

    def _draw(self, turn: int, seed: int) -> Graph:
        phase, count = self.phases[self.number(turn)], len(self.names)
        random = stream(seed, f"phases/{phase.seed}/{turn}")
        ends = distinct_edges(random, count, self.edge_count(phase), np.empty(0, np.intp))
        return Graph(self.names, *ends)

    def edge_count(self, phase: Phase) -> int:
        if phase.graph is not None:
            return len(phase.graph.senders)
        return max(1, round(len(self.names) * min(phase.degree, len(self.names) - 1)))

    def neighbours(self, turn: int, seed: int, name: str) -> tuple[tuple[str, ...], ...]:
        """The player's senders, and its receivers."""
        graph, names, player = self.graph(turn, seed), self.names, self._index[name]

        def named(players: Indices) -> tuple[str, ...]:
            return tuple(names[other] for other in players.tolist())

        return named(graph.in_neighbours(player)), named(graph.out_neighbours(player))

    def time_to_use_all(self, rate: float) -> float:
        """Roughly how long it takes until a player of that rate has met each phase and edge."""
        count = len(self.names)
        rarest = max(
            (1 if phase.graph else count**2 / self.edge_count(phase))
            / min(phase.duration * rate, 1)
            for phase in self.phases
        )
        return self.period * rarest
