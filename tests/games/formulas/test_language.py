"""Folds, conditions, shifted slots and definitions, against the same costs in plain Python."""

import math

import numpy as np
import pytest
from support import ring

import nashnet
from nashnet.games.proving import intervals as iv
from nashnet.games.proving.program import Function, Program
from nashnet.games.solving.joint_game import JointGame
from nashnet.spec.loader import load

A = np.random.default_rng(0).normal(size=(3, 4, 4))
P = np.array([1.0, 3.0, 2.0, 5.0])


def others(x, i):
    return np.delete(x, i, axis=0)


COSTS = {
    "prod(1 + x[j][1] for j in players)": lambda x, i: np.prod(1 + x[:, 0]),
    "prod(x[i][t] - p[t] for t in slots if t != 2)": lambda x, i: np.delete(x[i] - P, 1).prod(),
    "prod(x[i][1] + x[j][t] for j in others for t in slots)": lambda x, i: np.prod(
        x[i, 0] + others(x, i)
    ),
    "mean(x[j][t]^2 for j in players for t in slots)": lambda x, i: np.mean(x**2),
    "norm(x[i] - p) + norm(x[i] - x[1] + 1)": lambda x, i: (
        np.linalg.norm(x[i] - P) + np.linalg.norm(x[i] - x[0] + 1)
    ),
    "sum(x[i]) * erf(x[i][2] - 1)": lambda x, i: x[i].sum() * math.erf(x[i, 1] - 1),
    "max(sum(x[j][t] for j in players) for t in slots)": lambda x, i: x.sum(axis=0).max(),
    "min(x[j][1] * x[i][2] for j in players)": lambda x, i: (x[:, 0] * x[i, 1]).min(),
    "sum(x[i][1] * x[j][1] for j in players if j != i)": lambda x, i: (
        x[i, 0] * others(x, i)[:, 0].sum()
    ),
    "sum((x[i][t] - x[i][t-1])^2 for t in slots if t > 1)": lambda x, i: (np.diff(x[i]) ** 2).sum(),
    "sum(0.9^t * x[i][t] * (p[t+1] if t < len(slots) else 7) for t in slots)": lambda x, i: (
        0.9 ** np.arange(1, 5) * x[i] * [*P[1:], 7]
    ).sum(),
    "sum(A[i][s][t] * x[i][s] * x[i][t] for s in slots for t in slots)": lambda x, i: (
        x[i] @ A[i] @ x[i]
    ),
    "x[i][1]^2 if i == 2 or not i < 3 else len(in_neighbours) * x[i][1]": lambda x, i: (
        x[i, 0] ** 2 if i else x[i, 0]
    ),
    "sum(x[i][t] * load for t in slots) + sum(load * x[j][t] for j in others for t in slots)": (
        lambda x, i: (x.sum(axis=0) ** 2).sum()
    ),
    "sum(log(x[i][t] - 1) if 1 < x[i][t] <= 2 else x[i][t]^2 for t in slots)": lambda x, i: sum(
        math.log(v - 1) if v > 1 else v**2 for v in x[i]
    ),
}


def game_of(cost, **more):
    keys = {"size": 4, "bounds": [0, 2], "parameters": {"A": A, "p": P}}
    keys["definitions"] = {"load": "sum(x[j][t] for j in players)"}
    return load(ring(3, cost=cost, **(keys | more))).game


@pytest.mark.parametrize("text", COSTS)
def test_the_value_the_gradient_and_the_enclosure(text):
    game, plain, x = game_of(text), COSTS[text], np.random.default_rng(1).uniform(0, 2, (3, 4))
    joint = JointGame(game)
    for i in range(3):
        cost = game.cost(i, game.everyone)
        assert cost.value(x.ravel()) == pytest.approx(plain(x, i))
        steps = 1e-6 * np.eye(12)[4 * i : 4 * i + 4].reshape(4, 3, 4)
        slopes = [(plain(x + step, i) - plain(x - step, i)) / 2e-6 for step in steps]
        assert cost.gradient(x.ravel()) == pytest.approx(slopes, rel=1e-5, abs=1e-6)
        assert joint.gradients(x.ravel())[4 * i : 4 * i + 4] == pytest.approx(slopes, 1e-5, 1e-6)
        if not game.formulas[i].has_jumps:
            effort, row = joint.allow(1e9), joint.row(i, x.ravel())[0]
            program = Program(game, i, effort)
            function = Function(program, program.terms, program.own, (row, row), effort)
            found = function(x[i], x[i], 1).slopes
            low = [iv.low(found.get(entry, iv.ZERO)) for entry in program.own]
            assert low == pytest.approx(slopes, rel=1e-5, abs=1e-6)


def test_the_interference_graph_follows_the_conditions():
    game = game_of("sum(x[j][1] * x[i][1] for j in players if j < i)")
    assert [game.needs(i).tolist() for i in range(3)] == [[0], [0, 1], [0, 1, 2]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sum(x[i][t-1] for t in slots)", "slot 0, which does not exist.*t > 1"),
        ("sum(p[t-1] * x[i][t] for t in slots)", "slot 0, which does not exist"),
        ("sum(x[i][t+1] for t in slots)", "slot 5, which does not exist"),
        ("sum(x[j+1][1] for j in players)", "only a slot can be shifted"),
        ("x[i][1] * (x[i][1] > 1)", "1 if"),
        ("max(x[j][1] for j in players if x[j][1] > 1)", "no action may be"),
        ("load", r"definitions\.load.*no sum has this variable"),
    ],
)
def test_mistakes_are_named(text, words):
    with pytest.raises(nashnet.InputError, match=words):
        game_of(text)


def test_definitions_can_neither_circle_nor_explode():
    with pytest.raises(nashnet.InputError, match="defined by itself"):
        game_of("a", definitions={"a": "b + 1", "b": "a * x[i][1]"})
    doubling = {f"d{n}": "+".join([f"d{n + 1}"] * 9) for n in range(9)} | {"d9": "x[i][1]"}
    with pytest.raises(nashnet.InputError, match="20,000 characters"):
        game_of("d0", definitions=doubling)


def test_a_parameter_may_have_the_name_of_a_newer_function():
    scenario = ring(2, cost="(x[i] - mean)^2", bounds=[0, 5], parameters={"mean": 3})
    assert nashnet.run(scenario).x == pytest.approx([3, 3], abs=1e-5)


def test_a_jump_in_a_cost_is_not_hidden_by_its_linear_gradient():
    cost = "(x[i] - 1)^2 - (9 if x[i] > 3 else 0)"
    result = nashnet.run(ring(2, {"actions": 0}, cost=cost, bounds=[0, 5]))
    assert not result.converged
    assert result.summary["certificate"]["gap_basis"] == "proved"
    assert 5 <= result.summary["certificate"]["gap"] <= 5.05
    assert result.summary["certificate"]["deviation"]["gain"] == pytest.approx(5, abs=0.05)


def test_the_compiled_engine_knows_them():
    cost = (
        "x[i]^2 * prod(1 + x[j] / 9 for j in others) + erf(x[i]) - 2 * x[i]"
        " + max(x[j] * x[i] / 9 for j in players) + (x[i]^3 if x[i] > 1 else 3 * x[i] - 2)"
    )
    scenario = ring(3, cost=cost, bounds=[-2, 2]) | {"algorithm": {"step": 0.05}}
    tasks, compiled = (
        nashnet.run(
            scenario, overrides={"run": {"engine": e, "max_events": 60, "reference": False}}
        )
        for e in ("tasks", "compiled")
    )
    assert compiled.x == pytest.approx(tasks.x, abs=1e-12)
