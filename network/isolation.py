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

    def is_dead(link: Link, sending: float = 0.0) -> bool:
        """Whether it loses everything, or no round trip on it can beat the timeout."""
        travel = 2 * max(link.latency - link.jitter, 0.0)
        return link.loss == 1 or travel + sending >= conditions.timeout

    def is_severed(tail: int, head: int) -> bool:
        edge = names[tail], names[head]
        link, sending = conditions.link_on(edge), 0.0
        if link.bandwidth and size_counts:
            sending = conditions.reply_bits(holdings, tail, head) / link.bandwidth
        return damage.is_cut(edge) or any(map(damage.is_down, edge)) or is_dead(link, sending)

    lasting = [number for number, fault in enumerate(conditions.faults) if fault.until is None]
    size_counts = conditions.has_bandwidth and not conditions.is_patient
    if not (lasting or size_counts or any(map(is_dead, conditions.links))):
        return []
    damage, names = Damage(conditions.faults), graph.names
    for number in lasting:
        damage.apply(number, True)
    ends = zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True)
    works = ~np.array([is_severed(tail, head) for tail, head in ends], dtype=bool)
    if not lasting and works.all():
        return []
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
