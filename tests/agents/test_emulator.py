"""How a run behaves: isolation, determinism, and how it ends."""

import gc
import signal
import types

import numpy as np
import pytest
from support import formula_game, has_logged, launch, records, strict_json, verdicts, wait_until

import nashnet
from nashnet.agents.player import BasePlayer
from nashnet.algorithms import update
from nashnet.games.cost import Cost
from nashnet.games.game import Game
from nashnet.network.graph import Graph
from nashnet.network.holdings import Holdings


def reachable(root, boundary):
    """Every object that `root` leads to, short of `boundary`, modules and classes."""
    seen, stack = {}, [root]
    while stack:
        item = stack.pop()
        skip = isinstance(item, type | types.ModuleType | np.ufunc)
        if skip or id(item) in seen or any(item is edge for edge in boundary):
            continue
        seen[id(item)] = item
        if isinstance(item, types.FunctionType):
            stack += [*(item.__closure__ or ()), item.__defaults__, item.__dict__]
        else:
            stack += [*gc.get_referents(item), item.base if isinstance(item, np.ndarray) else None]
    return list(seen.values())


@pytest.mark.parametrize(
    "scenario",
    ["social-media", "cournot", "star", formula_game(["(x[1] - 7.25*x[2])**2", "x[2]**2 + x[2]"])],
)
def test_a_player_reaches_only_its_own_cost_row_and_channels(scenario, monkeypatch):
    found, build = [], BasePlayer.__init__

    def spy(player, brief, *outlets):
        build(player, brief, *outlets)
        found.append((player, outlets))

    monkeypatch.setattr(BasePlayer, "__init__", spy)
    assert nashnet.run(scenario).ok
    worlds = [reachable(*pair) for pair in found]
    assert len(worlds) > 1
    arrays = []
    for world in worlds:
        assert sum(isinstance(item, BasePlayer) for item in world) == 1
        assert sum(isinstance(item, Cost) for item in world) == 1
        assert not any(isinstance(item, Game | Graph | Holdings) for item in world)
        homes = {type(item).__module__ for item in world}
        assert not any(home.startswith(("nashnet.analysis", "nashnet.scen")) for home in homes)
        # Its action set may be a common one; no other array of numbers is.
        sets = [item for item in world if type(item).__name__ == "ActionSet"]
        bounds = [side for actions in sets for side in (actions.lower, actions.upper)]
        floats = (item for item in world if isinstance(item, np.ndarray) and item.dtype == float)
        arrays.append([a for a in floats if not any(a is side for side in bounds)])
    for number, mine in enumerate(arrays):
        others = [array for theirs in arrays[:number] for array in theirs]
        assert mine
        assert not any(np.shares_memory(a, b) for a in mine for b in others)
    if isinstance(scenario, dict):
        constants = [{item for item in world if type(item) is float} for world in worlds]
        assert -7.25 in constants[0] - constants[1]


@pytest.mark.slow
def test_the_same_seed_gives_the_same_bytes_in_another_process():
    here = nashnet.run("social-media", seed=7).folder / "events.jsonl"
    launch("run", "social-media", "--seed", 7, "--out", "there").communicate()
    assert here.read_bytes() == (here.parent.parent.parent / "there/events.jsonl").read_bytes()
    other = nashnet.run("social-media", seed=8).folder
    assert records(other, "update")[:20] != records("there", "update")[:20]


def test_first_estimates_differ_between_players_unless_given():
    rows = [record["row"] for record in records(nashnet.run("cournot").folder, "init")]
    assert len({value for row in rows for value in row}) == 36
    given = {"initial": {"actions": {2: 5}, "estimates": {1: [1, 2, 3, 4, 5, 6], 3: {1: 9}}}}
    chosen = [r["row"] for r in records(nashnet.run("cournot", overrides=given).folder, "init")]
    rows[0], rows[1][1], rows[2][0] = [1, 2, 3, 4, 5, 6], 5, 9
    assert chosen == rows


@pytest.mark.parametrize("cost", ["x[2]*sqrt(x[1] - 3)", "x[2]**2 + log(x[1] - 3)"])
def test_a_cost_that_turns_nan_ends_the_run_and_names_the_player(cost):
    start = {"actions": {1: 9}, "estimates": {2: 9}}
    result = nashnet.run(formula_game(["x[1]**2", cost], initial=start))
    assert result.summary["reason"] == "error"
    assert result.summary["detail"].startswith("player 2: its cost is NaN")
    assert 0 < result.events < 50
    assert not result.ok
    assert records(result.folder)[-1]["detail"] == result.summary["detail"]
    assert nashnet.verify(result.folder).ok


def test_a_task_that_raises_ends_the_run_and_names_the_player(monkeypatch):
    honest, calls = update.average, iter(range(30))

    def failing(*arguments):
        if next(calls, None) is None:
            raise RuntimeError("out of luck")
        return honest(*arguments)

    victim = records(nashnet.run("social-media").folder, "update")[30]["player"]
    monkeypatch.setattr(update, "average", failing)
    result = nashnet.run("social-media")
    assert result.events == 30
    assert result.summary["detail"].startswith(f"player {victim}: RuntimeError: out of luck")
    assert verdicts(nashnet.verify(result.folder))["replay"] == "holds"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_a_valid_log_and_summary(number):
    endless = ["--set", "run.tolerance=0", "--set", "run.max_events=1e9"]
    process = launch("run", "social-media", "--out", "run", "--json", *endless)
    try:
        wait_until(lambda: has_logged("run", '"update"'))
        process.send_signal(number)
        out, err = process.communicate(timeout=60)
    finally:
        process.kill()
    assert (process.returncode, err) == (130, "")
    result = nashnet.verify("run")
    assert result.ok
    assert result.summary["reason"] == "interrupted"
    assert strict_json(out) == {**result.summary, "folder": "run"}


def test_a_forced_run_on_a_broken_graph_ends_and_verifies():
    scenario = {"game": {"kind": "cournot"}, "network": {"edges": [[1, 2], [2, 3], [3, 2]]}}
    result = nashnet.run(scenario, overrides={"run.max_events": 1000}, force=True)
    assert not result.converged
    assert nashnet.verify(result.folder).ok
