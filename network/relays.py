"""Let the players on a shortest path to each stranded holder hold the action as well."""

import numpy as np
from scipy.sparse import csgraph

from nashnet import thresholds
from nashnet.network.graph import Graph, Indices, spans
from nashnet.network.holdings import Entries, Holdings, Pairs, require_room, stranded_holders

_WORDS, _DEEPEST = 8, 60


def add_relays(graph: Graph, holdings: Holdings) -> tuple[Holdings, Pairs]:
    entries = (
        Entries.if_worthwhile(graph, holdings.held)
        if len(graph) > thresholds.PARALLEL_RELAY_PLAYERS
        else None
    )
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
    """Each relay as holder × players + owner."""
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
    """The same, with a bit for each owner's search. None if the graph is too deep for that."""
    lost, count = entries.stranded(), len(graph)
    is_reached = np.ones(len(entries.codes), bool)
    is_reached[lost] = False
    needy = np.random.Generator(np.random.PCG64(0)).permutation(np.unique(entries.owners[lost]))
    first_lost, relays, counts = lost.searchsorted(entries.first), [lost[:0]], np.zeros(count, int)
    for first in range(0, len(needy), 64 * _WORDS):
        owners = np.sort(needy[first : first + 64 * _WORDS])
        if (levels := _levels(graph, owners)) is None:
            return None
        mine = lost[spans(first_lost[owners], first_lost[owners + 1] - first_lost[owners])]
        waiting = np.searchsorted(owners, entries.owners[mine]), entries.holders[mine]
        walking = lost[:0]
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
    """The sum of all, but for a chance of next to nothing. Finding it might take minutes."""
    mean = sample.mean() - 6 * sample.std() / len(sample) ** 0.5
    return int(sample.sum() + max(mean, 0) * (size - len(sample)))


def _has(level: np.ndarray, searches: Indices, players: Indices) -> np.ndarray:
    words, bits = np.divmod(searches, 64)
    return np.asarray(level[players, words] >> bits.astype(np.uint64) & np.uint64(1), bool)


def _levels(graph: Graph, owners: Indices) -> list[np.ndarray] | None:
    """For each distance: [player, word], with the bits of the owners that are so far from it."""
    words, bits = np.divmod(np.arange(len(owners)), 64)
    front = np.zeros((len(graph), _WORDS), np.uint64)
    front[owners, words] = np.uint64(1) << bits.astype(np.uint64)
    unseen, levels = ~front, list[np.ndarray]()
    # Each player's k-th sender is heard at once, but for the few who have very many.
    few, hubs = (
        np.flatnonzero(test(graph.indegree, thresholds.HUB_INDEGREE))
        for test in (np.less_equal, np.greater)
    )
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
