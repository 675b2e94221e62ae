"""Which players the page shows, and where they stand in the square from −1 to 1."""

import numpy as np

from nashnet.network.graph import Graph, Indices

WHOLE_NETWORK = 36
"""A network of up to this many players is shown whole."""

_NEIGHBOURS = 16
"""Of a larger one, the chosen player is shown with at most so many of its neighbours."""

_RING_PLAYERS = 8
"""Up to this many players stand in a circle. More are laid out by springs."""


def shown_players(graph: Graph, chosen: int) -> Indices:
    """Everyone; or the chosen player, with senders and receivers in like numbers."""
    if len(graph) <= WHOLE_NETWORK:
        return np.arange(len(graph))
    senders = graph.in_neighbours(chosen)
    receivers = np.setdiff1d(graph.out_neighbours(chosen), senders)
    senders = senders[: max(_NEIGHBOURS // 2, _NEIGHBOURS - len(receivers))]
    return np.sort(np.r_[chosen, senders, receivers[: _NEIGHBOURS - len(senders)]])


def circle(count: int) -> list[list[float]]:
    """Places around a circle, clockwise from the top."""
    angles = 2 * np.pi * np.arange(count) / max(count, 1)
    return np.column_stack([np.sin(angles), -np.cos(angles)]).tolist()  # type: ignore[no-any-return]


def whole_layout(graph: Graph) -> list[list[float]]:
    """A circle; or for a larger graph that is sparse and connected, places by its distances."""
    import networkx as nx  # slow to import

    plain = nx.Graph(zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True))
    is_dense = 4 * plain.number_of_edges() > len(graph) ** 2
    if (
        len(graph) <= _RING_PLAYERS
        or is_dense
        or len(plain) < len(graph)
        or not nx.is_connected(plain)
    ):
        return circle(len(graph))
    places = nx.kamada_kawai_layout(plain)
    return [places[player].tolist() for player in range(len(graph))]
