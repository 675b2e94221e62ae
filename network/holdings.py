"""Who keeps an estimate of whose action, and whether the true action can reach them.

A player who keeps an estimate of an action is a *holder* of it, and the player whose action it is,
is its *owner*. A player's *row* is all that it holds, its own action included. An action travels
only from holder to holder, so a holder with no such path from the owner is *stranded*.

Planning makes the `Holdings` of a run. The engines and the replay lay out their rows by it.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nashnet import thresholds
from nashnet.games.batches import look_up
from nashnet.network.errors import NetworkError
from nashnet.network.graph import Array, Graph, Indices, spans

MAX_ESTIMATES = 5_000_000
"""The most estimates over all rows. More are refused before they can fill the memory."""

MAX_SHARED = 100_000_000
"""The most estimates that the edges may carry in all, as each `Overlap` lists its own."""

Pairs = list[tuple[int, int]]
"""Estimates, each as the numbers (holder, owner)."""

_SPARSE_SHARE = 0.25
"""`Entries` are used only if less than this share of the N² possible estimates is held. Where most
are held, owners tend to share their holders, and `Holdings.groups` takes those at once."""

_SEARCH_EFFORT = 50
"""One binary search by numpy is reckoned as dear as listing this many items. It chooses between two
ways to the same answer in `uncovered`."""

_LATEST_ENTRIES: "WeakKeyDictionary[Graph, tuple[Sequence[Indices], Entries]]" = WeakKeyDictionary()
"""The entries that were last built on each graph, with the `held` that they were built from.
Planning and the contraction constants ask for the same ones."""


class Overlap(NamedTuple):
    """The numbers that both ends of an edge hold, as their places in each one's row."""

    in_sender: Indices
    in_receiver: Indices


class Holdings:
    """The layout of every player's row: the actions that it holds, in the order of their owners.

    `held[i]` has the sorted owners whose actions player i holds, and `full[i]` says whether that is
    everyone. An action has `sizes[owner]` components, which begin at `offsets[owner]` in the joint
    action, whose length is `width`. `count` is the number of actions held, over all rows.
    """

    def __init__(self, held: Sequence[Indices], sizes: Indices) -> None:
        self.held = list(held)
        self.sizes = sizes
        self.offsets: Indices = np.cumsum(sizes) - sizes
        self.width = int(sizes.sum())
        self.full = [len(owners) == len(sizes) for owners in held]
        whole = np.arange(self.width)
        is_scalar = self.width == len(sizes)
        self.columns = [
            whole if full else owners if is_scalar else spans(self.offsets[owners], sizes[owners])
            for owners, full in zip(held, self.full, strict=True)
        ]
        """For each component of each row, its place in the joint action."""
        self.own = [
            int(columns.searchsorted(offset))
            for columns, offset in zip(self.columns, self.offsets, strict=True)
        ]
        """Where the own action begins in each row."""
        self.count = sum(map(len, held))
        self._overlaps: dict[tuple[int, int], Overlap] = {}

    def true_places(self) -> Indices:
        """Where the true actions are, if all the rows are laid end to end."""
        lengths = np.array([len(columns) for columns in self.columns])
        return spans(np.cumsum(lengths) - lengths + self.own, self.sizes)

    def table(self, rows: Sequence[Array]) -> Array:
        """Spread the rows out as a matrix [holder, component], with NaN where none is held."""
        table = np.full((len(rows), self.width), np.nan)
        for player, (row, columns) in enumerate(zip(rows, self.columns, strict=True)):
            table[player, columns] = row
        return table

    def overlap(self, sender: int, receiver: int) -> Overlap | None:
        """What a sender can tell a receiver about. It is None if both hold everything."""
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
        """Each distinct set of holders and the owners that have it, as (holders, owners)."""
        groups: dict[bytes, tuple[Indices, list[int]]] = {}
        for owner, holders in enumerate(_holders(self.held)):
            groups.setdefault(holders.tobytes(), (holders, []))[1].append(owner)
        return [(holders, np.array(owners)) for holders, owners in groups.values()]


def _holders(held: Sequence[Indices]) -> list[Indices]:
    """The sorted holders of each action."""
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


class Entries:
    """Who holds what, as one graph in flat arrays, which spares a large network a loop by owner.

    Its nodes are the *entries*: one for each holder of each action, in the order of owners and then
    of holders. An entry's *code* is owner × players + holder, and the entries of an owner begin at
    `first[owner]`. Two entries of one action are joined where their holders are.
    """

    def __init__(self, graph: Graph, held: Sequence[Indices]) -> None:
        count = len(graph)
        holders = np.repeat(np.arange(count), list(map(len, held)))
        self.codes = np.sort(np.concatenate(held) * count + holders)
        self.owners, self.holders = np.divmod(self.codes, count)
        self.first = np.searchsorted(self.owners, np.arange(count + 1))
        self.anchors = np.searchsorted(self.codes, np.arange(count) * (count + 1))
        """The entry in which each owner holds its own action."""
        degrees = graph.indegree[self.holders]
        edges = spans(graph.first_edge[self.holders], degrees)
        """For each join: its edge in the graph, and the entries of its sender and receiver."""
        heads = np.repeat(np.arange(len(holders)), degrees)
        tails, is_held = self.find(self.owners[heads] * count + graph.senders[edges])
        self.edges, self.tails, self.heads = edges[is_held], tails[is_held], heads[is_held]
        """Each edge between two holders of an action, and their entries."""

    @staticmethod
    def if_worthwhile(graph: Graph, held: Sequence[Indices]) -> "Entries | None":
        """The entries, if the network is large and its rows are sparse, and otherwise None.

        They are built once for a graph and a `Holdings.held`, and shared, so do not change them.
        """
        lengths = np.array(list(map(len, held)))
        is_sparse = (
            lengths.sum() < _SPARSE_SHARE * len(graph) ** 2
            and lengths @ graph.indegree < thresholds.FLAT_HOLDINGS_STEPS
        )
        if len(graph) <= thresholds.LARGE_GRAPH_PLAYERS or not is_sparse:
            return None
        latest = _LATEST_ENTRIES.get(graph)
        if latest is None or latest[0] is not held:
            latest = _LATEST_ENTRIES[graph] = held, Entries(graph, held)
        return latest[1]

    def find(self, codes: Indices) -> tuple[Indices, np.ndarray]:
        """Look up codes. Returns the entry of each, and whether it has one at all."""
        places = look_up(self.codes, codes)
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


def stranded_holders(graph: Graph, holdings: Holdings) -> Iterator[tuple[int, Indices, Indices]]:
    """Yield (owner, its stranded holders, all its holders) for each owner that has any stranded."""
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


def uncovered(graph: Graph, needs: Sequence[Indices]) -> Pairs:
    """The estimates for which the covering condition fails.

    `needs[i]` has the owners whose actions are in player i's cost. The condition asks that each is
    an in-neighbour of i, or is needed by one.
    """
    missing = []
    for player, wanted in enumerate(needs):
        senders = graph.in_neighbours(player).tolist()
        if any(len(needs[sender]) == len(graph) for sender in senders):
            continue
        left = set(wanted.tolist()).difference([player], senders)
        for sender in senders:
            if len(left) > len(needs[sender]) / _SEARCH_EFFORT:
                left.difference_update(needs[sender].tolist())
            elif left:  # a hub needs too many to list for each of its neighbours
                theirs = needs[sender]
                left = {o for o in left if theirs.take(theirs.searchsorted(o), mode="clip") != o}
        missing += [(player, owner) for owner in sorted(left)]
    return missing


def require_room(estimates: int) -> None:
    """Raise a NetworkError if the players would hold too many estimates."""
    if estimates > MAX_ESTIMATES:
        raise NetworkError(
            f"the players would hold at least {estimates:,} estimates, and the limit is "
            f"{MAX_ESTIMATES:,}. Use fewer players, or costs that depend on neighbours only, "
            'without estimates = "all". For a market, try algorithm.name = "tracking".'
        )


def require_room_on_edges(graph: Graph, holdings: "Holdings") -> None:
    """Raise a NetworkError if the edges would carry too many estimates.

    An edge whose ends both hold everything does not count, as it needs no `Overlap`.
    """
    lengths, full = np.array(list(map(len, holdings.columns))), np.array(holdings.full)
    listed = ~(full[graph.senders] & full[graph.receivers])
    if np.minimum(lengths[graph.senders], lengths[graph.receivers])[listed].sum() > MAX_SHARED:
        raise NetworkError(
            f"the edges could carry over {MAX_SHARED:,} estimates in all, which is the limit. "
            'Use a sparser graph, or estimates = "all".'
        )
