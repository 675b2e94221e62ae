"""The communication graph G_C. An edge (j, i) means that j sends its estimates to i."""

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
MAX_EDGES = 2_000_000


def require_size(players: int, edges: int) -> None:
    for count, limit, what in ((players, MAX_PLAYERS, "players"), (edges, MAX_EDGES, "edges")):
        if count > limit:
            raise NetworkError(
                f"the graph has at least {count:,} {what}, and the limit is {limit:,}. "
                "Use a smaller graph."
            )


class Graph:
    """Players are numbered in the order of `names`. Edges are sorted by receiver, then sender."""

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
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The weight of edge (j, i) at [j, i]."""
        shape = (len(self), len(self))
        return sparse.csr_array((self.weights, (self.senders, self.receivers)), shape=shape)

    @cached_property
    def outdegree(self) -> Indices:
        return np.bincount(self.senders, minlength=len(self))

    @property
    def most_neighbours(self) -> int:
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
        tails = np.minimum(np.searchsorted(players, self.senders[edges]), len(players) - 1)
        inside = players[tails] == self.senders[edges]
        return edges[inside], tails[inside], heads[inside]

    def restricted_to(self, players: Indices) -> "Graph":
        edges, tails, heads = self.edges_among(players)
        return Graph([self.names[p] for p in players], tails, heads, self.weights[edges])

    def components(self) -> list[Indices]:
        """The strongly connected parts, largest first."""
        _, labels = csgraph.connected_components(self.matrix, connection="strong")
        order = np.argsort(labels, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        return sorted(parts, key=lambda part: (-len(part), part[0]))


def spans(starts: Indices, lengths: Indices) -> Indices:
    """range(start, start + length) for each pair, end to end."""
    ends = np.cumsum(lengths)
    steps: Indices = np.arange(ends[-1] if len(ends) else 0)
    steps += np.repeat(starts - ends + lengths, lengths)
    return steps
