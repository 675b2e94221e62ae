"""Were players woken, and senders chosen, as often as their chances say?

The contraction check alone cannot tell: a run in which one player never wakes can pass it.
"""

import numpy as np
from scipy import special

from nashnet.analysis.ratios import FALSE_ALARM
from nashnet.analysis.records import Json
from nashnet.network.graph import Array, Graph


def _surprise(hits: Array, trials: Array, chance: Array) -> Array:
    """The log likelihood ratio of any chance (under Jeffreys' prior) to the stated one.

    The ratio is a martingale, so it ever reaches 1/δ with probability δ at most.
    """
    misses = trials - hits
    any_chance = special.betaln(hits + 0.5, misses + 0.5) - np.log(np.pi)
    return np.asarray(any_chance - special.xlogy(hits, chance) - special.xlog1py(misses, -chance))


class Schedule:
    def __init__(self, graph: Graph, rates: Array, pushes: bool = False) -> None:
        """If it `pushes`, an edge is chosen by its sender."""
        self._pushes = pushes
        self._graph = graph
        self._chances = rates / rates.sum()
        self.wakes = [0] * len(graph)
        self.pulls = [0] * len(graph.senders)
        self.last_exchange = 0

    @property
    def skipped(self) -> int:
        """Wakes that the clock numbered and no player logged, as when it was down."""
        return max(self.last_exchange - sum(self.wakes), 0)

    def verdict(self) -> Json:
        graph, names = self._graph, self._graph.names
        wakes, pulls = np.array(self.wakes, dtype=float), np.array(self.pulls, dtype=float)
        ends, degree = (graph.receivers, graph.senders), graph.indegree
        if self._pushes:
            ends, degree = ends[::-1], graph.outdegree
        asked = np.bincount(ends[0], pulls, len(graph))
        # Anyone may have had the skipped wakes, so each player gets the benefit of the doubt.
        total = wakes.sum() + self.skipped
        expected_wakes = total * self._chances
        hits = np.concatenate([np.clip(expected_wakes, wakes, wakes + self.skipped), pulls])
        trials = np.concatenate([np.full(len(wakes), total), asked[ends[0]]])
        chances = np.concatenate([self._chances, 1 / degree[ends[0]]])
        surprise = _surprise(hits, trials, chances)
        worst = int(surprise.argmax())
        threshold = float(np.log(len(hits) / FALSE_ALARM))
        starved = _surprise(
            np.minimum(expected_wakes, self.skipped), trials[: len(wakes)], self._chances
        )
        if surprise[worst] > threshold:
            edge = worst - len(graph)
            what = (
                f"player {names[worst]} woke"
                if edge < 0
                else f"player {names[ends[0][edge]]} chose {names[ends[1][edge]]}"
            )
            expected = trials[worst] * chances[worst]
            verdict = "violated"
            reason = f"{what} {hits[worst]:,.0f} times, where about {expected:,.0f} were expected"
        elif starved.min() <= threshold:
            verdict, reason = "inconclusive", "too few wakes were logged to notice a starved player"
        else:
            chosen = " and chosen receivers" if self._pushes else " and chosen senders"
            verdict, reason = "holds", f"wakes{chosen * bool(pulls.any())} fit their chances"
        return {
            "verdict": verdict,
            "reason": reason,
            "wakes": int(wakes.sum()),
            "surprise": float(surprise[worst]),
            "threshold": threshold,
        }
