"""A communication graph that changes with time, as `[[network.phases]]` describes it.

The phases follow one another in a cycle, for ever. A *turn* is one phase in one cycle, and the
turns of a run are counted from 0.
"""

from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from nashnet.network.generators import distinct_edges
from nashnet.network.graph import Graph, Indices
from nashnet.network.randomness import stream

_KEPT_GRAPHS = 4
"""How many of the graphs that were drawn last are kept, so that each player need not draw its
turn's graph again. One that was dropped comes out the same if it is asked for."""


class Phase(NamedTuple):
    """One graph of the cycle, and the seconds for which it lasts."""

    duration: float
    graph: Graph | None
    """None if it is drawn anew each time, with this mean in-degree and this seed."""
    degree: float = 0.0
    seed: int = 0


class Phases:
    """The cycle of phases, which tells the graph at any time. One cycle lasts `period` seconds."""

    def __init__(self, names: Sequence[str], phases: Sequence[Phase]) -> None:
        self.names = names
        self.index = {name: player for player, name in enumerate(names)}
        self.phases = tuple(phases)
        # In whole microseconds, so that no rounding puts a wake on the wrong side of a change.
        self._ends = list(accumulate(round(phase.duration * 1e6) for phase in phases))
        self.period = self._ends[-1] / 1e6
        self._drawn = lru_cache(maxsize=_KEPT_GRAPHS)(self._draw)

    def turn_at(self, time: float) -> int:
        cycles, within = divmod(round(time * 1e6), self._ends[-1])
        return cycles * len(self._ends) + bisect_right(self._ends, within)

    def number(self, turn: int) -> int:
        """The place in `phases` of a turn's phase."""
        return turn % len(self.phases)

    def graph(self, turn: int, seed: int) -> Graph:
        """The graph of a turn. The run's `seed` matters only if the phase is drawn anew."""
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
        """The names of a player's senders in that turn, and those of its receivers."""
        graph, names, player = self.graph(turn, seed), self.names, self.index[name]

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
