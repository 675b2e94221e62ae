"""The paper's claims, and ours about it, one by one."""

from zlib import crc32

import numpy as np
import pytest
from dense import Dense
from hypothesis import given
from hypothesis import strategies as st
from support import SOCIAL_MEDIA, distance, random_edges, records, verdicts

import nashnet
from nashnet.algorithms.update import average
from nashnet.network.holdings import Holdings


def on(network, **game):
    return {"game": {"kind": "quadratic", **game}, "network": network}


def hub_ring(count):
    ring = [(n, n % count + 1) for n in range(1, count + 1)]
    return ring + [(1, n) for n in range(3, count + 1)]


@pytest.mark.parametrize(
    ("scenario", "estimates", "gamma", "anchored"),
    [
        (on({"generator": "complete", "players": 5}), "all", 0.85, 0.975),
        (on({"generator": "ring", "players": 5}), "all", 0.9170820393, 0.975),
        (on({"generator": "star", "players": 8}), "all", 1.0, 0.9987244898),
        (on({"generator": "star", "players": 10}), "all", 1.05, 0.9993827160),
        (on({"generator": "path", "players": 10}), "all", 1.0007600250, 0.9994318182),
        (on({"edges": hub_ring(10)}), "all", 1.0059104288, 0.9999756098),
        ("social-media", "all", 0.9192820323, 0.99375),
        ("social-media", "interference", 0.9192820323, 0.99375),
    ],
)
def test_the_table_of_contraction_constants(scenario, estimates, gamma, anchored):
    found = nashnet.check(scenario, overrides={"network.estimates": estimates})
    assert (found.gamma, found.gamma_anchored) == pytest.approx((gamma, anchored), abs=1e-9)
    assert found.ok


def test_large_blocks_give_the_same_constants_as_small_ones(monkeypatch):
    scenarios = [
        on({"generator": "random", "players": 80}),
        on({"generator": "star", "players": 80}, coupling="neighbours"),
    ]
    small = [nashnet.check(scenario) for scenario in scenarios]
    monkeypatch.setattr("nashnet.thresholds.SMALL_MATRIX_ROWS", 10)
    monkeypatch.setattr("nashnet.thresholds.DENSE_MATRIX_ROWS", 10)
    for scenario, expected in zip(scenarios, small, strict=True):
        found = nashnet.check(scenario)
        assert found.gamma == pytest.approx(expected.gamma, abs=1e-8)
        assert found.gamma_anchored == pytest.approx(expected.gamma_anchored, abs=1e-12)


def test_a_constant_too_near_one_to_compute_promises_nothing():
    result = nashnet.run(on({"edges": hub_ring(80)}), overrides={"run.max_events": 500})
    assert verdicts(result)["anchored_contraction"] == "no-guarantee"


def linear_game(seed, estimates):
    """A random linear game on a random graph: its scenario, its matrix, offsets and edges."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 7))
    edges = random_edges(rng, count, int(rng.integers(0, 2 * count)))
    coupling = rng.uniform(-0.3, 0.3, (count, count)) * (rng.random((count, count)) < 0.4)
    for sender, receiver in edges:
        coupling[receiver - 1, sender - 1] = 0.2
    np.fill_diagonal(coupling, 0)
    offsets = rng.uniform(-4, 4, count)
    players = {}
    for i in range(count):
        terms = "".join(f" + {c!r}*x[{j + 1}]" for j, c in enumerate(coupling[i].tolist()) if c)
        cost = f"x[{i + 1}]**2 + x[{i + 1}]*({offsets.item(i)!r}{terms})"
        players[i + 1] = {"cost": cost, "bounds": [-1, 1]}
    scenario = {
        "game": {"players": players},
        "network": {"edges": edges, "estimates": estimates},
        "clock": {"rate": rng.uniform(0.5, 2, count) if seed % 2 else 1},
    }
    return scenario, coupling + 2 * np.eye(count), offsets, [(j - 1, i - 1) for j, i in edges]


def replica(scenario, matrix, edges):
    found = nashnet.check(scenario)
    everyone = scenario["network"]["estimates"] == "all"
    holds = [set(np.flatnonzero((row != 0) | everyone).tolist()) for row in matrix]
    for holder, owner in found.summary["relays"]:
        holds[int(holder) - 1].add(int(owner) - 1)
    return found, Dense(edges, holds, np.ones(len(matrix)) * scenario["clock"]["rate"])


@pytest.mark.parametrize("estimates", ["all", "interference", "relayed"])
@pytest.mark.parametrize("seed", range(8))
def test_the_tasks_follow_the_matrix_form_event_by_event(seed, estimates):
    scenario, matrix, offsets, edges = linear_game(seed, estimates)
    step = "harmonic" if seed % 4 < 2 else 0.05
    overrides = {"algorithm.step": step, "run.max_events": 700, "run.tolerance": 0}
    result = nashnet.run(scenario, seed=seed, overrides=overrides, force=True)
    found, dense = replica(scenario, matrix, edges)
    weights = None if found.summary["unreachable"] else dense.weights()
    state = np.concatenate([record["row"] for record in records(result.folder, "init")])
    counts, steps = np.zeros(len(matrix)), np.zeros(len(matrix))
    ratios, anchored, sums = [], [], np.zeros(2)
    for record in records(result.folder, "update"):
        i, j = int(record["player"]) - 1, int(record["sender"]) - 1
        assert (j, i) in edges
        counts[i] += 1
        steps[i] = 1 / counts[i] if step == "harmonic" else step
        mixed, after = dense.event(
            state, i, j, steps[i], lambda i, x: matrix[i] @ x + offsets[i], (-1, 1)
        )
        assert record["action"] == pytest.approx(dense.actions(after)[i], abs=1e-13)
        after[dense.at[i, i]] = record["action"]
        assert crc32(dense.row(after, i).tobytes()) == record["checksum"]

        level = np.sum((dense.P @ state) ** 2)
        ratios.append(np.sum((dense.P @ mixed) ** 2) / level)
        sums += level, steps.max() * level**0.5
        if weights is not None:
            truth = dense.H @ dense.actions(state)
            anchored.append(weights @ (mixed - truth) ** 2 / (weights @ (state - truth) ** 2))
        state = after

    assert list(result.summary["consensus_sums"].values()) == pytest.approx(sums, rel=1e-4)
    assert result.events == len(ratios) == 700
    # The ratios agree too, over a stretch short enough that none is at rounding level.
    overrides["run.max_events"] = 60
    checks = nashnet.run(scenario, seed=seed, overrides=overrides, force=True).checks
    assert checks["contraction"]["mean_ratio"] == pytest.approx(np.mean(ratios[:60]), abs=1e-7)
    if weights is not None:
        measured = checks["anchored_contraction"]["mean_ratio"]
        assert measured == pytest.approx(np.mean(anchored[:60]), abs=1e-7)


@pytest.mark.parametrize("estimates", ["all", "relayed"])
@pytest.mark.parametrize("seed", range(100, 115))
def test_the_constants_are_those_of_the_full_matrices_and_the_anchored_one_is_below_one(
    seed, estimates
):
    scenario, matrix, _, edges = linear_game(seed, estimates)
    found, dense = replica(scenario, matrix, edges)
    assert found.gamma == pytest.approx(dense.gamma(), abs=1e-12)
    weights = dense.weights()
    assert found.gamma_anchored == pytest.approx(1 - 1 / weights.max(), abs=1e-10)
    assert found.gamma_anchored < 1
    state = np.random.default_rng(seed).normal(size=len(weights))
    truth = dense.H @ dense.actions(state)
    expected = sum(
        p * weights @ (dense.W(i, j) @ state - truth) ** 2 for (i, j), p in dense.chance.items()
    )
    assert expected <= found.gamma_anchored * weights @ (state - truth) ** 2


@given(st.lists(st.sets(st.integers(0, 4)), min_size=5, max_size=5), st.permutations(range(5)))
def test_the_players_mixing_is_w_and_w_h_equals_h(extra, order):
    i, j = order[:2]
    holds = [sorted(owners | {player}) for player, owners in enumerate(extra)]
    dense = Dense([(j, i)], holds)
    overlap = Holdings([np.array(h) for h in holds], np.ones(5, dtype=int)).overlap(j, i)
    source, target = overlap or (slice(None), None)
    W = np.eye(len(dense.entries))
    for column in W.T:
        mixed = average(dense.row(column, i), dense.row(column, j)[source], target)
        column[[dense.at[i, owner] for owner in holds[i]]] = mixed
    assert np.array_equal(W, dense.W(i, j))
    assert np.array_equal(W @ dense.H, dense.H)


@pytest.mark.parametrize("seed", range(1, 21))
def test_the_social_media_example_reaches_the_published_equilibrium(seed):
    result = nashnet.run("social-media", seed=seed)
    assert result.ok
    assert result.events < 5000
    assert distance(result.actions, SOCIAL_MEDIA) < 1e-4
    assert verdicts(result)["replay"] == verdicts(result)["contraction"] == "holds"


@pytest.mark.slow
def test_the_papers_step_gets_there_slowly():
    overrides = {"run.max_events": 100_000, "run.tolerance": 0}
    result = nashnet.run("social-media-harmonic", overrides=overrides)
    assert result.events == 100_000
    assert 1e-3 < distance(result.actions, SOCIAL_MEDIA) < 0.03


def test_the_star_converges_although_the_lemma_fails_on_it():
    result = nashnet.run("star")
    assert result.ok
    assert verdicts(result)["contraction"] == "no-guarantee"


def test_algorithm_2_settles_on_a_wrong_point_and_a_relay_mends_it():
    plain = {"network.estimates": "interference"}
    found = nashnet.check("relays", overrides=plain)
    assert not found.ok
    assert found.summary["unreachable"] == [["4", "2"]]
    assert not found.summary["covering_condition"]
    wrong = nashnet.run("relays", overrides={**plain, "run.max_events": 5000}, force=True)
    assert not wrong.converged
    assert distance(wrong.actions, SOCIAL_MEDIA) > 0.01

    assert nashnet.check("relays").summary["relays"] == [["5", "2"]]
    assert distance(nashnet.run("relays").actions, SOCIAL_MEDIA) < 1e-4
