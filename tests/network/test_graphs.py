"""Generators and relays, against networkx."""

from unittest.mock import Mock

import networkx as nx
import numpy as np
import pytest
from support import random_edges

from nashnet.analysis.contraction.constants import constants_of, edge_chances
from nashnet.network.errors import NetworkError
from nashnet.network.generators import generate
from nashnet.network.graph import Graph
from nashnet.network.holdings import Entries, Holdings, uncovered, unreachable
from nashnet.network.relays import _levels, add_relays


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


@pytest.mark.parametrize("seed", range(3))
def test_the_ways_for_large_networks_agree_with_those_for_small_ones(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    graph, rates = generate("random", 90, degree=2, seed=seed), rng.uniform(1, 3, 90)
    held = [np.union1d(rng.integers(90, size=2), [i]) for i in range(90)]
    holdings, digraph = Holdings(held, np.ones(90, dtype=int)), as_networkx(graph)
    lost = unreachable(graph, holdings)
    monkeypatch.setattr("nashnet.thresholds.LARGE_GRAPH_PLAYERS", 0)
    monkeypatch.setattr("nashnet.thresholds.PARALLEL_RELAY_PLAYERS", 0)
    monkeypatch.setattr("nashnet.thresholds.HUB_INDEGREE", 3)
    monkeypatch.setattr("nashnet.network.relays._WORDS", 1)
    monkeypatch.setattr("nashnet.network.relays._one_by_one", None)
    assert unreachable(graph, holdings) == lost != []
    assert constants_of(graph, holdings, edge_chances(graph, rates, False)).weights is None
    mended, relays = add_relays(graph, holdings)
    stacked = constants_of(graph, mended, edge_chances(graph, rates, False))
    monkeypatch.undo()
    assert unreachable(graph, mended) == []
    assert mended.count == holdings.count + len(relays)
    far = dict(nx.all_pairs_shortest_path_length(digraph))
    for relay, owner in relays:
        targets = (holder for holder, whose in lost if whose == owner)
        assert any(far[owner][relay] + far[relay][h] == far[owner][h] for h in targets)
    plain = constants_of(graph, mended, edge_chances(graph, rates, False))
    assert stacked.gamma == pytest.approx(plain.gamma, abs=1e-12)
    assert 1 - stacked.gamma_anchored == pytest.approx(1 - plain.gamma_anchored, rel=1e-6)
    assert stacked.weights == pytest.approx(plain.weights, rel=1e-8)


def test_entries_are_built_once_for_a_graph_and_its_holdings(monkeypatch):
    monkeypatch.setattr("nashnet.thresholds.LARGE_GRAPH_PLAYERS", 0)
    build = Mock(wraps=Entries)
    build.if_worthwhile = Entries.if_worthwhile
    monkeypatch.setattr("nashnet.network.holdings.Entries", build)
    graph, sizes = generate("ring", 20), np.ones(20, dtype=int)
    near, far = (Holdings([np.sort([i, (i - k) % 20]) for i in range(20)], sizes) for k in (1, 2))
    assert unreachable(graph, near) == []
    constants_of(graph, near, edge_chances(graph, np.ones(20), False))
    assert build.call_count == 1
    assert len(unreachable(graph, far)) == 20
    assert unreachable(generate("complete", 20), far) == []
    assert build.call_count == 3


@pytest.mark.parametrize("share", [0.6, 1.0])
def test_far_too_many_relays_are_refused_from_a_sample_and_just_enough_are_not(share, monkeypatch):
    graph, rng = generate("random", 2100), np.random.default_rng(0)
    held = [np.union1d(rng.integers(2100, size=3), [i]) for i in range(2100)]
    holdings = Holdings(held, np.ones(2100, dtype=int))
    needed = add_relays(graph, holdings)[0].count
    monkeypatch.setattr("nashnet.network.holdings.MAX_ESTIMATES", int(share * needed))
    if share == 1:
        assert add_relays(graph, holdings)[0].count == needed
        return
    search = Mock(wraps=_levels)
    monkeypatch.setattr("nashnet.network.relays._levels", search)
    with pytest.raises(NetworkError, match="estimates, and the limit"):
        add_relays(graph, holdings)
    assert search.call_count == 1
