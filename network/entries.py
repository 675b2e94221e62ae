"""The holders of every action as one graph, which spares a large network a loop by owner."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nashnet import thresholds
from nashnet.network.graph import Graph, Indices, spans


class Entries:
    """An entry is one holder of one action. They are in the order of owners, then of holders."""

    def __init__(self, graph: Graph, held: Sequence[Indices]) -> None:
        count = len(graph)
        holders = np.repeat(np.arange(count), list(map(len, held)))
        self.codes = np.sort(np.concatenate(held) * count + holders)
        self.owners, self.holders = np.divmod(self.codes, count)
        self.first = np.searchsorted(self.owners, np.arange(count + 1))
        self.anchors = np.searchsorted(self.codes, np.arange(count) * (count + 1))
        """Each owner's own entry."""
        degrees = graph.indegree[self.holders]
        edges = spans(graph.first_edge[self.holders], degrees)
        heads = np.repeat(np.arange(len(holders)), degrees)
        tails, is_held = self.find(self.owners[heads] * count + graph.senders[edges])
        self.edges, self.tails, self.heads = edges[is_held], tails[is_held], heads[is_held]
        """Each edge between two holders of an action, and their entries."""

    @staticmethod
    def if_worthwhile(graph: Graph, held: Sequence[Indices]) -> "Entries | None":
        lengths = np.array(list(map(len, held)))
        is_sparse = (
            lengths.sum() < len(graph) ** 2 / 4
            and lengths @ graph.indegree < thresholds.FLAT_HOLDINGS_STEPS
        )
        return (
            Entries(graph, held)
            if len(graph) > thresholds.LARGE_GRAPH_PLAYERS and is_sparse
            else None
        )

    def find(self, codes: Indices) -> tuple[Indices, np.ndarray]:
        """Of each owner × players + holder: its entry, and whether there is one."""
        places = np.minimum(np.searchsorted(self.codes, codes), len(self.codes) - 1)
        return places, self.codes[places] == codes

    def stranded(self) -> Indices:
        """The entries that the true action does not reach through holders."""
        source = len(self.codes)
        tails = np.append(self.tails, np.full(len(self.anchors), source))
        ends = tails, np.append(self.heads, self.anchors)
        links = sparse.csr_array((np.ones(len(tails)), ends), shape=(source + 1,) * 2)
        is_lost = np.ones(source + 1, bool)
        is_lost[csgraph.breadth_first_order(links, source, return_predecessors=False)] = False
        return np.flatnonzero(is_lost)
