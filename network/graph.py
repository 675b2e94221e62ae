"""The communication graph G_C. An edge (j, i) means that j sends its estimates to i.

The graph is kept in flat arrays, so that large ones need no loop by player. In the methods, an
edge's *tail* is its sender and its *head* is its receiver.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse import csgraph

from nashnet.network.errors import NetworkError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

MAX_PLAYERS = 100_000
"""The most players in a graph. A larger one is refused before it can fill the memory."""

MAX_EDGES = 2_000_000
"""The most edges in a graph, for the same reason."""


def require_size(players: int, edges: int) -> None:
    """Raise a NetworkError if a graph of that size would be over the limits."""
    for count, limit, what in ((players, MAX_PLAYERS, "players"), (edges, MAX_EDGES, "edges")):
        if count > limit:
            raise NetworkError(
                f"the graph has at least {count:,} {what}, and the limit is {limit:,}. "
                "Use a smaller graph."
            )


class Graph:
    """A weighted directed graph on named players, which is not changed once it is made.

    Players are numbered in the order of `names`. Edges are numbered in the order of their
    receivers, and then of their senders, and `senders`, `receivers` and `weights` have an item for
    each. So the edges into player i are those from `first_edge[i]` up to `first_edge[i + 1]`.
    """

    def __init__(
        self,
        names: Sequence[str],
        senders: ArrayLike,
        receivers: ArrayLike,
        weights: ArrayLike | None = None,
    ) -> None:
        """The edges must be distinct, and none a self-loop."""
        tails, heads = np.asarray(senders, dtype=np.intp), np.asarray(receivers, dtype=np.intp)
        order = np.argsort(heads * len(names) + tails)
        self.names = tuple(names)
        self.senders: Indices = tails[order]
        self.receivers: Indices = heads[order]
        self.weights: Array = (
            np.ones(len(order)) if weights is None else np.asarray(weights, dtype=float)[order]
        )
        self.first_edge: Indices = np.searchsorted(self.receivers, np.arange(len(names) + 1))
        self.indegree: Indices = np.diff(self.first_edge)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def index(self) -> dict[str, int]:
        """The number of each player, by name."""
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The adjacency matrix, with the weight of edge (j, i) at [j, i]."""
        shape = (len(self), len(self))
        return sparse.csr_array((self.weights, (self.senders, self.receivers)), shape=shape)

    @cached_property
    def outdegree(self) -> Indices:
        return np.bincount(self.senders, minlength=len(self))

    @property
    def most_neighbours(self) -> int:
        """The most edges, in and out, that any one player has."""
        return int((self.indegree + self.outdegree).max())

    def in_neighbours(self, player: int) -> Indices:
        return self.senders[self.first_edge[player] : self.first_edge[player + 1]]

    @cached_property
    def by_sender(self) -> tuple[Indices, Indices]:
        """The edges in the order of their senders, and where each sender's begin in that."""
        return np.argsort(self.senders, kind="stable"), np.append(0, np.cumsum(self.outdegree))

    def out_neighbours(self, player: int) -> Indices:
        edges, starts = self.by_sender
        return self.receivers[edges[starts[player] : starts[player + 1]]]

    def edge(self, sender: int, receiver: int) -> int | None:
        """The number of an edge, if it exists."""
        senders = self.in_neighbours(receiver)
        rank = int(np.searchsorted(senders, sender))
        found = rank < len(senders) and senders[rank] == sender
        return int(self.first_edge[receiver]) + rank if found else None

    def find(self, part: "Graph") -> Indices:
        """The number here of each edge of a graph that is part of this one."""
        codes, wanted = (graph.receivers * len(self) + graph.senders for graph in (self, part))
        return np.searchsorted(codes, wanted)

    def edges_among(self, players: Indices) -> tuple[Indices, Indices, Indices]:
        """The edges within a sorted set of players: their numbers, and their ends' ranks in it."""
        edges = spans(self.first_edge[players], self.indegree[players])
        heads = np.repeat(np.arange(len(players)), self.indegree[players])
        senders = self.senders[edges]
        if len(edges) > len(self):  # a table of everyone's rank then costs less than the searches
            ranks = np.zeros(len(self), np.intp)
            ranks[players] = np.arange(len(players))
            tails = ranks[senders]
        else:
            tails = np.minimum(np.searchsorted(players, senders), len(players) - 1)
        inside = players[tails] == senders
        return edges[inside], tails[inside], heads[inside]

    def restricted_to(self, players: Indices) -> "Graph":
        """The subgraph on a sorted set of players."""
        edges, tails, heads = self.edges_among(players)
        return Graph([self.names[p] for p in players], tails, heads, self.weights[edges])

    def components(self) -> list[Indices]:
        """The strongly connected parts, largest first."""
        _, labels = csgraph.connected_components(self.matrix, connection="strong")
        order = np.argsort(labels, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        return sorted(parts, key=lambda part: (-len(part), part[0]))


def spans(starts: Indices, lengths: Indices) -> Indices:
    """The concatenation of range(start, start + length) over all the pairs."""
    ends = np.cumsum(lengths)
    steps: Indices = np.arange(ends[-1] if len(ends) else 0)
    steps += np.repeat(starts - ends + lengths, lengths)
    return steps
