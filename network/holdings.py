"""Who holds an estimate of whom, and whether the true action can get there.

The holders of every action as one graph, which spares a large network a loop by owner.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nashnet import thresholds
from nashnet.network.errors import NetworkError
from nashnet.network.graph import Array, Graph, Indices, spans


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


MAX_ESTIMATES = 5_000_000
MAX_SHARED = 100_000_000

Pairs = list[tuple[int, int]]
"""(holder, owner)"""


def require_room(estimates: int) -> None:
    if estimates > MAX_ESTIMATES:
        raise NetworkError(
            f"the players would hold at least {estimates:,} estimates, and the limit is "
            f"{MAX_ESTIMATES:,}. Use fewer players, or costs that depend on neighbours only, "
            'without estimates = "all". For a market, try algorithm.name = "tracking".'
        )


def require_room_on_edges(graph: Graph, holdings: "Holdings") -> None:
    """An edge lists the entries that it carries, unless both its ends hold everything."""
    lengths, full = np.array(list(map(len, holdings.columns))), np.array(holdings.full)
    listed = ~(full[graph.senders] & full[graph.receivers])
    if np.minimum(lengths[graph.senders], lengths[graph.receivers])[listed].sum() > MAX_SHARED:
        raise NetworkError(
            f"the edges could carry over {MAX_SHARED:,} estimates in all, which is the limit. "
            'Use a sparser graph, or estimates = "all".'
        )


class Overlap(NamedTuple):
    """The entries that both ends of an edge hold: where they are in each one's row."""

    in_sender: Indices
    in_receiver: Indices


class Holdings:
    """The layout of every row: the actions held, in the order of their owners, each a slice."""

    def __init__(self, held: Sequence[Indices], sizes: Indices) -> None:
        self.held = list(held)
        self.sizes = sizes
        self.offsets: Indices = np.cumsum(sizes) - sizes
        self.width = int(sizes.sum())
        self.full = [len(owners) == len(sizes) for owners in held]
        whole, is_plain = np.arange(self.width), self.width == len(sizes)
        self.columns = [
            whole if full else owners if is_plain else spans(self.offsets[owners], sizes[owners])
            for owners, full in zip(held, self.full, strict=True)
        ]
        """For each entry of each row, its place among all the actions."""
        self.own = [
            int(columns.searchsorted(offset))
            for columns, offset in zip(self.columns, self.offsets, strict=True)
        ]
        """Where the own action begins in each row."""
        self.count = sum(map(len, held))
        self._overlaps: dict[tuple[int, int], Overlap] = {}

    def table(self, rows: Sequence[Array]) -> Array:
        """[holder, action], with NaN where the holder has no estimate."""
        table = np.full((len(rows), self.width), np.nan)
        for player, (row, columns) in enumerate(zip(rows, self.columns, strict=True)):
            table[player, columns] = row
        return table

    def overlap(self, sender: int, receiver: int) -> Overlap | None:
        """None when both hold everything."""
        if self.full[sender] and self.full[receiver]:
            return None
        found = self._overlaps.get((sender, receiver))
        if found is None:
            theirs, mine = self.columns[sender], self.columns[receiver]
            ranks = theirs.searchsorted(mine)
            (shared,) = (theirs.take(ranks, mode="clip") == mine).nonzero()
            found = self._overlaps[sender, receiver] = Overlap(ranks[shared], shared)
        return found

    @cached_property
    def groups(self) -> list[tuple[Indices, Indices]]:
        """(holders, owners): each distinct set of holders, and the owners that have it."""
        groups: dict[bytes, tuple[Indices, list[int]]] = {}
        for owner, holders in enumerate(_holders(self.held)):
            groups.setdefault(holders.tobytes(), (holders, []))[1].append(owner)
        return [(holders, np.array(owners)) for holders, owners in groups.values()]


def _holders(held: Sequence[Indices]) -> list[Indices]:
    count = len(held)
    if all(len(owners) == count for owners in held):
        return [np.arange(count)] * count
    starts = np.cumsum([0, *map(len, held)])
    table = sparse.csr_array(
        (np.ones(starts[-1], bool), np.concatenate(held), starts), (count, count)
    )
    table = table.tocsc()
    holders = table.indices.astype(np.intp)
    return [holders[start:end] for start, end in pairwise(table.indptr.tolist())]


def uncovered(graph: Graph, needs: Sequence[Indices]) -> Pairs:
    """Where the covering condition fails: no in-neighbour of the holder needs the owner too."""
    missing = []
    for player, wanted in enumerate(needs):
        senders = graph.in_neighbours(player).tolist()
        if any(len(needs[sender]) == len(graph) for sender in senders):
            continue
        left = set(wanted.tolist()).difference([player], senders)
        for sender in senders:
            if len(left) > len(needs[sender]) / 50:
                left.difference_update(needs[sender].tolist())
            elif left:  # a hub needs too many to list for each of its neighbours
                left = {
                    o
                    for o in left
                    if needs[sender].take(needs[sender].searchsorted(o), mode="clip") != o
                }
        missing += [(player, owner) for owner in sorted(left)]
    return missing


def stranded_holders(graph: Graph, holdings: Holdings) -> Iterator[tuple[int, Indices, Indices]]:
    """For each owner with holders that it cannot reach through holders: those, and all holders."""
    for holders, owners in holdings.groups:
        _, tails, heads = graph.edges_among(holders)
        ranks = np.searchsorted(holders, owners)
        if len(owners) == 1 and (tails == ranks[0]).sum() == len(holders) - 1:
            continue  # every holder hears the owner itself
        among = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(len(holders),) * 2)
        if csgraph.connected_components(among, connection="strong")[0] == 1:
            continue
        for owner, rank in zip(owners.tolist(), ranks, strict=True):
            reached = csgraph.breadth_first_order(among, rank, return_predecessors=False)
            if len(reached) < len(holders):
                yield owner, np.delete(holders, reached), holders


def unreachable(graph: Graph, holdings: Holdings) -> Pairs:
    """The estimates that the true action never gets to."""
    if (entries := Entries.if_worthwhile(graph, holdings.held)) is not None:
        lost = entries.stranded()
        return sorted(
            zip(entries.holders[lost].tolist(), entries.owners[lost].tolist(), strict=True)
        )
    return sorted(
        (holder, owner)
        for owner, stranded, _ in stranded_holders(graph, holdings)
        for holder in stranded.tolist()
    )
