"""Who is cut off from whom for good, once the timeline of faults has ended.

What then remains are the faults with no end, and links on which nothing gets through in time. A run
on such a network may never converge, so its result and its diagnosis name those players.
"""

from collections import defaultdict

import numpy as np

from nashnet.network.faults import Damage
from nashnet.network.graph import Graph
from nashnet.network.holdings import Holdings, unreachable
from nashnet.network.links import Conditions, Link


def cut_off(graph: Graph, holdings: Holdings, conditions: Conditions) -> list[dict[str, list[str]]]:
    """The players who need news that they will never get, grouped by whose news that is.

    Each group is {"players": their names, "from": the names of those whom they miss}.
    """

    def is_dead(link: Link) -> bool:
        """Whether it loses everything, or no round trip on it can beat the timeout."""
        return link.loss == 1 or 2 * (link.latency - link.jitter) >= conditions.timeout

    lasting = [number for number, fault in enumerate(conditions.faults) if fault.until is None]
    if not lasting and not any(map(is_dead, conditions.links)):
        return []
    damage, names = Damage(conditions.faults), graph.names
    for number in lasting:
        damage.apply(number, True)
    ends = zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True)
    works = ~np.array(
        [
            damage.is_cut(edge)
            or any(map(damage.is_down, edge))
            or is_dead(conditions.link_on(edge))
            for edge in ((names[tail], names[head]) for tail, head in ends)
        ],
        dtype=bool,
    )
    left = Graph(names, graph.senders[works], graph.receivers[works])
    missed: dict[int, set[int]] = defaultdict(set)
    for holder, owner in unreachable(left, holdings):
        missed[holder].add(owner)
    for player in np.flatnonzero(left.indegree == 0).tolist():  # it steps only on a reply
        missed[player].update(graph.in_neighbours(player).tolist())
    groups: dict[tuple[int, ...], list[str]] = defaultdict(list)
    for holder in sorted(missed):
        groups[tuple(sorted(missed[holder]))].append(names[holder])
    return [
        {"players": players, "from": [names[owner] for owner in owners]}
        for owners, players in groups.items()
        if owners
    ]
