"""Games, graphs and rules given as Python objects, and what `check` says of a game."""

import asyncio
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from support import cli, formula_game, records, strict_json, verdicts

import nashnet

COSTS = {
    "a": lambda x: (x["a"] - 1) ** 2 + x["a"] * x["b"],
    "b": lambda x: (x["b"] - 2) ** 2 - x["a"] * x["b"],
}
GRADIENTS = {"a": lambda x: 2 * (x["a"] - 1) + x["b"], "b": lambda x: 2 * (x["b"] - 2) - x["a"]}
ANSWER = np.linalg.solve([[2, 1], [-1, 2]], [2, 4])
PAIR = nx.Graph([("a", "b")])


def duel(gradients=None, **rules):
    return nashnet.Scenario(nashnet.Game(COSTS, (-5, 5), gradients=gradients), PAIR, **rules)


@pytest.mark.parametrize("gradients", [None, GRADIENTS])
def test_a_game_of_plain_functions_gives_arrays(gradients):
    result = nashnet.run(duel(gradients))
    assert result.ok
    assert result.x == pytest.approx(ANSWER, abs=1e-5)
    assert result.estimates == pytest.approx(np.array([ANSWER, ANSWER]), abs=1e-5)
    assert result.summary["reference"]["distance"] < 1e-5


def test_any_networkx_nodes_are_players():
    grid = nx.grid_2d_graph(2, 2)
    costs = {node: lambda x, node=node: (x[node] - sum(node)) ** 2 for node in grid}
    game = nashnet.Game(costs, (0, 5), depends_on=dict.fromkeys(grid, ()))
    result = nashnet.run(nashnet.Scenario(game, grid))
    assert result.actions == pytest.approx({str(node): sum(node) for node in grid}, abs=1e-5)
    assert np.isnan(result.estimates).sum() == 12


async def test_both_forms_work_where_a_loop_is_running():
    blocking = nashnet.run(duel())
    first, second = await asyncio.gather(nashnet.run_async(duel()), nashnet.run_async(duel()))
    assert blocking.ok
    assert blocking.actions == first.actions == second.actions


def test_the_users_own_step_and_mixing_are_used():
    scenario = duel(step=lambda count, x, g: 0.2 + 0.1 / count, mixing=lambda own, heard: heard)
    result = nashnet.run(scenario)
    assert result.x == pytest.approx(ANSWER, abs=1e-5)
    latest = {r["player"]: r["row"][n] for n, r in enumerate(records(result.folder, "init"))}
    for update in records(result.folder, "update"):
        assert update["step"] == 0.2 + 0.1 / update["version"]
        assert update["row"]["ab".index(update["sender"])] == latest[update["sender"]]
        latest[update["player"]] = update["action"]
    again = nashnet.verify(result.folder, game=scenario.game)
    assert again.ok
    assert verdicts(again)["contraction"] == "not-applicable"
    assert again.checks["replay"]["unchecked"] == ["the mixing, which is a custom rule"]


GAME_FILE = """
import pathlib, nashnet
pathlib.Path("imported").touch()
game = nashnet.Game({1: lambda x: (x[1] - 3) ** 2, 2: lambda x: (x[2] - x[1] / 2) ** 2}, (0, 9))
"""


def test_a_python_game_is_imported_by_verify_only_when_asked():
    Path("mine.py").write_text(GAME_FILE)
    Path("s.toml").write_text('game = {kind="python", file="mine.py"}\nnetwork.generator = "ring"')
    ran = strict_json(cli("run", "s.toml", "--out", "run", "--json").stdout)
    assert ran["actions"] == pytest.approx({"1": 3, "2": 1.5}, abs=1e-5)
    for name in ("imported", "mine.py"):
        Path(name).unlink()
    wary = cli("verify", "run")
    assert (wary.exit_code, Path("imported").exists()) == (0, False)
    assert "Not checked: the gradient steps" in wary.stdout
    assert "Not checked" not in cli("verify", "run", "--allow-python").stdout
    Path("run/game.py").write_text(GAME_FILE.replace("- 3", "- 4"))
    assert cli("verify", "run", "--allow-python").exit_code == 1


@pytest.mark.slow
def test_a_wrong_gradient_is_refused_with_a_witness():
    wrong = duel({**GRADIENTS, "b": lambda x: 2 * (x["b"] - 3) - x["a"]})
    found = nashnet.check(wrong)
    assert not found.ok
    assert "gradient of player b" in found.summary["assumptions"]["gradient"]["problem"]
    with pytest.raises(nashnet.InputError, match="gradient of player b"):
        nashnet.run(wrong)
    assert not nashnet.run(wrong, force=True, overrides={"run.max_events": 2000}).converged


def assumptions(costs, bounds=(-2, 2)):
    return nashnet.check(formula_game(costs, bounds)).summary["assumptions"]


def test_a_witness_really_breaks_its_assumption():
    p, q = assumptions(["x[1]^4 - 3*x[1]^2", "x[2]^2"])["convex"]["witness"]
    assert (4 * p["1"] ** 3 - 6 * p["1"] - 4 * q["1"] ** 3 + 6 * q["1"]) * (p["1"] - q["1"]) < 0

    found = assumptions(["x[1]^2 + 2.1*x[1]*x[2]", "x[2]^2 + 2.1*x[1]*x[2]"])
    assert found["convex"]["passed"]
    p, q = (np.array(list(point.values())) for point in found["monotone"]["witness"])
    assert (p - q) @ np.array([[2, 2.1], [2.1, 2]]) @ (p - q) < 0

    (point,) = assumptions(["x[1]^2 + log(x[2])", "x[2]^2"])["finite"]["witness"]
    assert point["2"] <= 0


def test_a_good_game_passes_and_sampling_is_not_called_proof():
    found = nashnet.check(duel(GRADIENTS))
    assert all(test["passed"] for test in found.summary["assumptions"].values())
    assert "Sampling is not proof" in str(found)
    (point,) = found.summary["reference"]["equilibria"]
    assert list(point.values()) == pytest.approx(ANSWER)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("costs", "status", "words"),
    [
        (["(x[1] - x[2])^2", "(x[2] - x[1])^2"], "several", "several equilibria"),
        (["(x[1] - x[2])^2", "-(x[2] - x[1])^2"], "none", "no equilibrium"),
    ],
)
def test_several_equilibria_or_none_are_called_that(costs, status, words):
    result = nashnet.run(formula_game(costs), overrides={"run.max_events": 2000})
    assert result.summary["reference"]["status"] == status
    assert result.summary["reference"]["distance"] is None
    assert result.converged == (status == "several")
    assert words in str(result)


def test_new_writes_a_starter_that_runs_and_overwrites_nothing():
    assert cli("new", "mine").exit_code == 0
    assert "\n# " in Path("mine.toml").read_text()
    actions = strict_json(cli("run", "mine.toml", "--json").stdout)["actions"]
    assert actions == pytest.approx({"north": 19.5, "east": 17, "south": 14.5}, abs=1e-4)
    Path("mine.toml").write_text("precious")
    assert cli("new", "mine").exit_code == 2
    assert Path("mine.toml").read_text() == "precious"
