"""The schedule check: were players woken, and senders chosen, as often as their chances say?

The contraction check alone cannot tell: a run in which one player never wakes can pass it. The
audit keeps the counts in a `Schedule`. Each count is then put to a likelihood ratio test that is
valid at any stopping time, and all the tests share one false-alarm rate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from nashnet.analysis.contraction.statistics import FALSE_ALARM
from nashnet.analysis.log.file import WrongRecordError
from nashnet.analysis.log.records import Json
from nashnet.network.graph import Array, Graph
from nashnet.network.phases import Phases


def _surprise(hits: Array, trials: Array, chance: Array) -> Array:
    """The log likelihood ratio of any chance (under Jeffreys' prior) to the stated one.

    The ratio is a martingale, so it ever reaches 1/δ with probability δ at most.
    """
    misses = trials - hits
    any_chance = special.betaln(hits + 0.5, misses + 0.5) - np.log(np.pi)
    return np.asarray(any_chance - special.xlogy(hits, chance) - special.xlog1py(misses, -chance))


class _Choices(NamedTuple):
    """How often each neighbour was chosen, out of how many choices, and with what chance."""

    hits: Array
    trials: Array
    chances: Array
    tests: int
    """How many such counts there could have been, which share the false-alarm rate."""
    describe: Callable[[int], str]
    """It gives the words for the count at a position."""


class Schedule:
    """The counts of a run's wakes and of the neighbours that were chosen, and their test."""

    def __init__(
        self, graph: Graph, rates: Array, pushes: bool = False, phases: Phases | None = None
    ) -> None:
        """An edge is chosen by its receiver, or by its sender if the algorithm `pushes`."""
        self._pushes = pushes
        self._graph = graph
        self._chances = rates / rates.sum()
        self.wakes = [0] * len(graph)
        """How often each player woke."""
        self.pulls = [0] * len(graph.senders)
        """How often each edge was chosen."""
        self.last_exchange = 0
        """The highest of the clock's numbers for a wake that the log has shown."""
        self._phases = phases
        self._choices: dict[tuple[int, int, int], list[int]] = {}
        """By (player, phase, how many it had to choose from): how often it took each, by rank."""

    def chose(self, player: int, other: int, graph: Graph, turn: int) -> None:
        """Count a player's choice of a neighbour under phases. `graph` is that of the turn."""
        assert self._phases is not None
        choices = (graph.out_neighbours if self._pushes else graph.in_neighbours)(player).tolist()
        if other not in choices:
            raise WrongRecordError("this edge is not there in this phase")
        key = player, self._phases.number(turn), len(choices)
        self._choices.setdefault(key, [0] * len(choices))[choices.index(other)] += 1

    def _by_edge(self) -> _Choices:
        """The choices on a graph that stays the same."""
        graph, names, pulls = self._graph, self._graph.names, np.array(self.pulls, dtype=float)
        ends, degree = (graph.receivers, graph.senders), graph.indegree
        if self._pushes:
            ends, degree = ends[::-1], graph.outdegree
        return _Choices(
            pulls,
            np.bincount(ends[0], pulls, len(graph))[ends[0]].astype(float),
            1 / degree[ends[0]],
            len(pulls),
            lambda edge: f"player {names[ends[0][edge]]} chose {names[ends[1][edge]]}",
        )

    def _by_phase(self, phases: Phases) -> _Choices:
        """The choices on a graph that changes, where a neighbour is known by its rank."""
        places = [(key, rank) for key in self._choices for rank in range(key[2])]
        asked = {key: sum(counts) for key, counts in self._choices.items()}
        names, whole = self._graph.names, len(self._graph) ** 3

        def describe(place: int) -> str:
            (player, phase, count), rank = places[place]
            graph, whom = phases.phases[phase].graph, f"number {rank + 1} of {count} neighbours"
            if graph is not None:
                choices = (graph.out_neighbours if self._pushes else graph.in_neighbours)(player)
                whom = names[choices[rank]]
            return f"in phase {phase + 1}, player {names[player]} chose {whom}"

        return _Choices(
            np.array([self._choices[key][rank] for key, rank in places], dtype=float),
            np.array([asked[key] for key, _ in places], dtype=float),
            np.array([1 / key[2] for key, _ in places]),
            sum(len(phase.graph.senders) if phase.graph else whole for phase in phases.phases),
            describe,
        )

    @property
    def skipped(self) -> int:
        """Wakes that the clock numbered and no player logged, as when it was down."""
        return max(self.last_exchange - sum(self.wakes), 0)

    def verdict(self) -> Json:
        """The check's result. It holds only if a player who never woke would have been noticed."""
        graph, names = self._graph, self._graph.names
        choices = self._by_edge() if self._phases is None else self._by_phase(self._phases)
        wakes, pulls = np.array(self.wakes, dtype=float), choices.hits
        # Anyone may have had the skipped wakes, so each player gets the share that suits it best.
        total = wakes.sum() + self.skipped
        expected_wakes = total * self._chances
        hits = np.concatenate([np.clip(expected_wakes, wakes, wakes + self.skipped), pulls])
        trials = np.concatenate([np.full(len(wakes), total), choices.trials])
        chances = np.concatenate([self._chances, choices.chances])
        surprise = _surprise(hits, trials, chances)
        worst = int(surprise.argmax())
        threshold = float(np.log((len(wakes) + choices.tests) / FALSE_ALARM))
        starved = _surprise(
            np.minimum(expected_wakes, self.skipped), trials[: len(wakes)], self._chances
        )
        if surprise[worst] > threshold:
            edge = worst - len(graph)
            what = f"player {names[worst]} woke" if edge < 0 else choices.describe(edge)
            expected = trials[worst] * chances[worst]
            verdict = "violated"
            reason = f"{what} {hits[worst]:,.0f} times, where about {expected:,.0f} were expected"
        elif starved.min() <= threshold:
            verdict, reason = "inconclusive", "too few wakes were logged to notice a starved player"
        else:
            chosen = "receivers" if self._pushes else "senders"
            what = f"wakes and chosen {chosen}" if pulls.any() else "wakes"
            verdict, reason = "holds", f"{what} fit their chances"
        return {
            "verdict": verdict,
            "reason": reason,
            "wakes": int(wakes.sum()),
            "surprise": float(surprise[worst]),
            "threshold": threshold,
        }
