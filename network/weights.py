"""The weights with which a player may average over itself and its senders.

`algorithm.weights` chooses the rule. Each player's weights sum to 1, so the matrix of them all is
row-stochastic. With d_i the number of player i's senders:

- "uniform" gives 1 / (1 + d_i) to each.
- "metropolis" gives the sender j the weight 1 / (1 + max(d_i, d_j)), and the player the rest. If
  every edge goes both ways, the matrix is symmetric, and so doubly stochastic.
- "given" is in proportion to the edges' weights, with 1 for the player itself.
"""

import numpy as np

from nashnet.network.graph import Graph

UNIFORM = "uniform"
"""The default rule."""


def mixing_weights(graph: Graph, player: int, rule: str) -> dict[str, float] | None:
    """A player's weights by name, with its own first. None stands for the uniform ones."""
    if rule == UNIFORM:
        return None
    edges = slice(graph.first_edge[player], graph.first_edge[player + 1])
    senders = graph.senders[edges]
    if rule == "metropolis":
        weights = 1 / (1 + np.maximum(graph.indegree[senders], len(senders)))
        own = 1 - weights.sum()
    else:
        own = 1 / (1 + graph.weights[edges].sum())
        weights = own * graph.weights[edges]
    names = [graph.names[each] for each in (player, *senders.tolist())]
    return dict(zip(names, [float(own), *weights.tolist()], strict=True))
