"""Add the relays through which each action reaches everyone who holds an estimate of it.

An action travels only between its holders, so a holder may be *stranded*: no path of holders leads
to it from the action's owner. A *relay* is a player on a shortest path to such a holder, who is
made to hold the action too, though its cost does not depend on it. Planning adds them for
`network.estimates = "relayed"`.
"""

import numpy as np
from scipy.sparse import csgraph

from nashnet import thresholds
from nashnet.network.graph import Graph, Indices, spans
from nashnet.network.holdings import Entries, Holdings, Pairs, require_room, stranded_holders

_WORDS = 8
"""The 64-bit words for each player in `_side_by_side`, which runs 64 searches to a word. More words
mean fewer batches, but more memory for each level of the search."""

_DEEPEST = 60
"""The most levels in such a search. Each takes a pass over the whole graph and stays in memory, so
a deeper graph is searched for one owner at a time."""

_STANDARD_ERRORS = 6
"""How far below a sample's mean the true mean is allowed to lie, in `_at_least`. With too few, a
network whose relays would just fit could be refused."""


def add_relays(graph: Graph, holdings: Holdings) -> tuple[Holdings, Pairs]:
    """Return the holdings with the relays in them, and the relays as (holder, owner)."""
    entries = None
    if len(graph) > thresholds.PARALLEL_RELAY_PLAYERS:
        entries = Entries.if_worthwhile(graph, holdings.held)
    codes = None if entries is None else _side_by_side(graph, entries, holdings.count)
    if codes is None:
        codes = _one_by_one(graph, holdings)
    if not len(codes):
        return holdings, []
    count = len(graph)
    holders = np.repeat(np.arange(count), list(map(len, holdings.held)))
    holders, owners = np.divmod(
        np.sort(np.append(holders * count + np.concatenate(holdings.held), codes)), count
    )
    held = np.split(owners, np.searchsorted(holders, np.arange(1, count)))
    kept = [
        old if len(old) == len(new) else new for old, new in zip(holdings.held, held, strict=True)
    ]
    relays = zip(*(side.tolist() for side in np.divmod(np.sort(codes), count)), strict=True)
    return Holdings(kept, holdings.sizes), list(relays)


def _one_by_one(graph: Graph, holdings: Holdings) -> Indices:
    """Find the relays by a breadth-first search from each owner in turn.

    Each relay is returned as holder × players + owner.
    """
    relays = []
    for owner, stranded, holders in stranded_holders(graph, holdings):
        _, parents = csgraph.breadth_first_order(graph.matrix, owner)
        holding = set(holders.tolist())
        reached = holding - set(stranded.tolist())
        for player in stranded.tolist():
            while player not in reached and parents[player] >= 0:
                reached.add(player)
                if player not in holding:
                    relays.append(player * len(graph) + owner)
                player = int(parents[player])
        require_room(holdings.count + len(relays))
    return np.array(relays, dtype=np.intp)


def _side_by_side(graph: Graph, entries: Entries, held: int) -> Indices | None:
    """Find the relays by many breadth-first searches at once, with one bit for each owner's.

    `held` counts the estimates without relays. The result is in the form of `_one_by_one`'s, or
    None if the graph is too deep.
    """
    lost, count = entries.stranded(), len(graph)
    is_reached = np.ones(len(entries.codes), bool)
    is_reached[lost] = False
    # In random order, so that the owners done so far are a fair sample for `_at_least`.
    needy = np.random.Generator(np.random.PCG64(0)).permutation(np.unique(entries.owners[lost]))
    first_lost = lost.searchsorted(entries.first)
    relays = [lost[:0]]
    counts = np.zeros(count, int)
    for first in range(0, len(needy), 64 * _WORDS):
        owners = np.sort(needy[first : first + 64 * _WORDS])
        if (levels := _levels(graph, owners)) is None:
            return None
        mine = lost[spans(first_lost[owners], first_lost[owners + 1] - first_lost[owners])]
        waiting = np.searchsorted(owners, entries.owners[mine]), entries.holders[mine]
        walking = lost[:0]
        # Walk back from the stranded holders, farthest first, until a reached holder is met.
        for level, nearer in zip(levels[:0:-1], levels[-2::-1], strict=True):
            joining = (waiting[0] * count + waiting[1])[_has(level, *waiting)]
            searches, players = np.divmod(np.union1d(walking, joining), count)
            degrees = graph.indegree[players]
            senders = graph.senders[spans(graph.first_edge[players], degrees)]
            walkers = np.repeat(np.arange(len(players)), degrees)
            options = np.flatnonzero(_has(nearer, searches[walkers], senders))
            parents = senders[options[np.searchsorted(walkers[options], np.arange(len(players)))]]
            searches, parents = np.divmod(np.unique(searches * count + parents), count)
            places, holds = entries.find(owners[searches] * count + parents)
            relays.append((parents * count + owners[searches])[~holds])
            np.add.at(counts, owners[searches[~holds]], 1)
            walking = (searches * count + parents)[~(holds & is_reached[places])]
        require_room(held + _at_least(counts[needy[: first + len(owners)]], len(needy)))
    return np.concatenate(relays)


def _at_least(sample: Indices, size: int) -> int:
    """An all but certain lower bound on the sum of `size` counts, from a random sample of them.

    It lets a network be refused early, where finding all its relays might take minutes.
    """
    mean = sample.mean() - _STANDARD_ERRORS * sample.std() / len(sample) ** 0.5
    return int(sample.sum() + max(mean, 0) * (size - len(sample)))


def _has(level: np.ndarray, searches: Indices, players: Indices) -> np.ndarray:
    """Whether each of these searches meets the player beside it at this level."""
    words, bits = np.divmod(searches, 64)
    return np.asarray(level[players, words] >> bits.astype(np.uint64) & np.uint64(1), bool)


def _levels(graph: Graph, owners: Indices) -> list[np.ndarray] | None:
    """The levels of the searches from these owners, or None if there are too many.

    Level d is an array [player, word], with a bit set for each owner that is d edges from the
    player.
    """
    words, bits = np.divmod(np.arange(len(owners)), 64)
    front = np.zeros((len(graph), _WORDS), np.uint64)
    front[owners, words] = np.uint64(1) << bits.astype(np.uint64)
    unseen, levels = ~front, list[np.ndarray]()
    # Each player's k-th sender is heard at once, but for the few who have very many.
    is_hub = graph.indegree > thresholds.HUB_INDEGREE
    few, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    few = few[np.argsort(-graph.indegree[few], kind="stable")]
    ranks = [
        graph.senders[graph.first_edge[few[graph.indegree[few] > k]] + k]
        for k in range(thresholds.HUB_INDEGREE)
    ]
    while front.any():
        if len(levels) == _DEEPEST:
            return None
        levels.append(front)
        heard, front = np.zeros((len(few), _WORDS), np.uint64), np.empty_like(front)
        for senders in ranks:
            heard[: len(senders)] |= levels[-1].take(senders, axis=0)
        front[few] = heard
        for hub in hubs.tolist():
            front[hub] = np.bitwise_or.reduce(levels[-1][graph.in_neighbours(hub)])
        front &= unseen
        unseen ^= front
    return levels
