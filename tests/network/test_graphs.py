"""Generators and relays, against networkx."""

import networkx as nx
import numpy as np
import pytest
from support import random_edges

from nashnet.network.generators import generate
from nashnet.network.graph import Graph
from nashnet.network.holdings import Holdings, add_relays, uncovered, unreachable


def as_networkx(graph):
    return nx.DiGraph(zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True))


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("ring", nx.cycle_graph(12, nx.DiGraph)),
        ("path", nx.path_graph(12)),
        ("star", nx.star_graph(11)),
        ("complete", nx.complete_graph(12)),
        ("grid", nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))),
    ],
)
def test_generators(kind, expected):
    assert set(as_networkx(generate(kind, 12)).edges) == set(expected.to_directed().edges)


@pytest.mark.parametrize("players", [2, 3, 7, 40])
def test_random_graphs_are_seeded_and_strongly_connected(players):
    graphs = [as_networkx(generate("random", players, seed=seed)) for seed in (1, 1, 2)]
    assert all(nx.is_strongly_connected(g) and not nx.number_of_selfloops(g) for g in graphs)
    assert len(graphs[0].edges) == players * min(3, players - 1)
    assert graphs[0].edges == graphs[1].edges
    assert (graphs[0].edges != graphs[2].edges) == (players > 4)


@pytest.mark.parametrize("seed", range(30))
def test_relays_reach_exactly_the_estimates_that_were_stranded(seed):
    rng = np.random.default_rng(seed)
    graph = Graph(list("abcdefgh"), *(np.array(random_edges(rng, 8, 4)).T - 1))
    held = [np.union1d(np.flatnonzero(rng.random(8) < 0.3), [i]) for i in range(8)]
    digraph = as_networkx(graph)

    def stranded(held):
        holders = [[i for i in range(8) if owner in held[i]] for owner in range(8)]
        return sorted(
            (i, owner)
            for owner in range(8)
            for i in holders[owner]
            if not nx.has_path(digraph.subgraph(holders[owner]), owner, i)
        )

    holdings = Holdings(held, np.ones(8, dtype=int))
    assert unreachable(graph, holdings) == stranded(held) != []
    assert uncovered(graph, held) == [
        (i, owner)
        for i in range(8)
        for owner in held[i]
        if owner != i and not any(owner in held[j] for j in digraph.predecessors(i))
    ]
    mended, relays = add_relays(graph, holdings)
    assert stranded(mended.held) == []
    assert mended.count == holdings.count + len(relays)
    assert {owner for _, owner in relays} == {owner for _, owner in stranded(held)}
