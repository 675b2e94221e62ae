"""Each algorithm against its equations, written naively with dense matrices.

The game's gradients are A x − b, and the digraph is unbalanced.
"""

import numpy as np
import pytest
from dense import Dense
from support import random_edges, records

import nashnet

N, EVENTS = 5, 200


@pytest.fixture(params=range(3))
def world(request):
    rng = np.random.default_rng(request.param)
    A, b = rng.uniform(-1, 1, (N, N)), rng.uniform(-4, 4, N)
    np.fill_diagonal(A, rng.uniform(1, 3, N))
    return A, b, [(j - 1, i - 1) for j, i in random_edges(rng, N, 4)]


def run(world, algorithm, bound=1.5, cost=None, **sections):
    A, b, edges = world
    cost = cost or "x[i] * (A[i][i] * x[i] / 2 + sum(A[i][j] * x[j] for j in others) - b[i])"
    scenario = {
        "game": {"cost": cost, "bounds": [-bound, bound], "parameters": {"A": A, "b": b}},
        "network": {"edges": np.add(edges, 1), "estimates": "all"},
        "algorithm": algorithm,
        "run": {"max_events": EVENTS, "tolerance": 0, "reference": False},
    }
    folder = nashnet.run(scenario | sections).folder
    first = np.array([record["row"] for record in records(folder, "init")])
    updates = records(folder, "update")
    assert len(updates) == EVENTS
    return folder, first, updates


def place(name):
    return int(name) - 1


def test_pushed_gossip(world):
    A, b, edges = world
    folder, first, updates = run(world, {"exchange": "push", "step": 0.1})
    dense, state = Dense(edges, [range(N)] * N), first.ravel()
    for update, heard in zip(updates, records(folder, "receive"), strict=False):
        i, j = place(update["player"]), place(heard["sender"])
        assert (j, i) in edges
        _, state = dense.event(state, i, j, 0.1, lambda i, x: A[i] @ x - b[i], (-1.5, 1.5))
        assert update["action"] == pytest.approx(dense.actions(state)[i], abs=1e-12)


def test_gamma_is_for_the_chances_of_pushes(world):
    edges = world[2]
    dense, fans = Dense(edges, [range(N)] * N), np.bincount([j for j, _ in edges])
    pulled = dense.gamma()
    dense.chance = {(i, j): 1 / N / fans[j] for j, i in edges}
    result = nashnet.verify(run(world, {"exchange": "push"})[0])
    assert result.checks["contraction"]["gamma"] == pytest.approx(dense.gamma(), abs=1e-9)
    assert pulled != pytest.approx(dense.gamma(), abs=1e-4)


def test_gradient_play_in_rounds(world):
    A, b, edges = world
    _, X, updates = run(world, {"name": "gradient-play", "step": 0.1}, clock={"mode": "rounds"})
    W = np.eye(N)
    for j, i in edges:
        W[i, j] = 1
    W /= W.sum(axis=1, keepdims=True)
    for number, actions in enumerate(np.reshape([u["action"] for u in updates], (-1, N))):
        X = W @ X if number else X
        np.fill_diagonal(X, np.clip(X.diagonal() - 0.1 * ((A * X).sum(axis=1) - b), -1.5, 1.5))
        assert actions == pytest.approx(X.diagonal(), abs=1e-12)


def test_proximal_play(world):
    A, b, _ = world
    folder, X, updates = run(world, {"name": "proximal"})
    own, others = A.diagonal(), A - np.diag(A.diagonal())
    kappa = np.maximum(1.2 * np.abs(others).sum(axis=1) - own, 0)
    centre, anchor, count = X.diagonal().copy(), X.diagonal().copy(), np.zeros(N)
    replies = [r for r in records(folder, "receive") if r["message"] == "reply"]
    for update, reply in zip(updates, replies, strict=False):
        i, eta = place(update["player"]), update["step"]
        X[i] = (X[i] + X[place(reply["sender"])]) / 2
        best = (b[i] - others[i] @ X[i] + kappa[i] * centre[i]) / (own[i] + kappa[i])
        X[i, i] = np.clip(best, -1.5, 1.5)
        count[i] += 1
        drift = min(6 / count[i], eta / 2) * (anchor[i] - centre[i])
        centre[i] += eta * (X[i, i] - centre[i]) + drift
        anchor[i] -= drift
        assert update["action"] == pytest.approx(X[i, i], abs=1e-6)


def test_tracking(world):
    """As push-sum with masses, where the product keeps totals. Here x_i(q) = b_i − q, so k = 1."""
    _, b, edges = world
    cost = "x[i] * (sum(x[j] for j in players) - b[i] - 0 * A[i][i])"
    _, _, updates = run(world, {"name": "tracking"}, 1000, cost)
    masses, means, begun = np.zeros((N, 2)), np.zeros((N, 2)), set()
    for update in updates:
        i = place(update["player"])
        if i in begun:
            total, weight = means[i, 0] / means[i, 1], 0.1
        else:
            total, weight = N * b[i] / (N + 1), 0.5
            masses[i] += b[i], 1 + 1 / N
            begun.add(i)
        assert update["action"] == pytest.approx(b[i] - total, abs=1e-5)
        means[i] += weight * (masses[i] - means[i])
        receivers = [head for tail, head in edges if tail == i]
        masses[i] /= len(receivers) + 1
        masses[receivers] += masses[i]
        means[receivers] = (means[receivers] + means[i]) / 2
