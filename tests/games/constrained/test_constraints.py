"""Shared and own constraints, and actions without bounds."""

import json
from pathlib import Path

import markets
import numpy as np
import pytest
from scipy.optimize import minimize
from support import cli, formula_game, records, ring, verdicts

import nashnet
from nashnet.spec.loader import load

INF = float("inf")
RIVER = [21.1448, 16.0279, 2.7260]
TOTAL = "sum(x[j] for j in players)"


def wishing(constraints, wish=(3, 2, 1), **keys):
    """Everyone wants its own wish, so the variational equilibrium is the nearest feasible point."""
    cost = "sum((x[i][t] - w[i][t])^2 for t in slots)" if "size" in keys else "(x[i] - w[i])^2"
    keys = {"bounds": [-INF, INF], "parameters": {"w": wish}, **keys}
    return ring(len(wish), cost=cost, constraints=constraints, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"algorithm.mixing": "newest", "clock.mode": "poisson", "links.loss": 0.2},
        {"algorithm.exchange": "push"},
        {"algorithm.name": "gradient-play", "clock.mode": "rounds"},
        {"faults": [{"kind": "crash", "players": [1], "at": 50, "until": 80}]},
    ],
    ids=["paper", "lossy", "push", "rounds", "keeper crashes"],
)
def test_the_river_basin(overrides):
    result = nashnet.run("river-basin", overrides=overrides)
    assert result.ok
    assert result.x == pytest.approx(RIVER, abs=1e-4)
    assert result.prices == pytest.approx({"station1": 0.57436, "station2": 0}, abs=1e-5)
    assert result.estimates == pytest.approx(np.tile(result.x, (3, 1)), abs=1e-5)
    assert nashnet.verify(result.folder).ok


def test_the_river_basins_other_equilibrium_does_not_pass():
    """Nobody can gain there alone, but the players face different prices."""
    initial = {"actions": [0, 6.47333, 22.2808], "estimates": "exact"}
    still = {"initial": initial, "algorithm.step": 1e-12, "run.max_events": 200}
    result = nashnet.run("river-basin", overrides=still)
    certificate = result.summary["certificate"]
    assert not result.converged
    assert certificate["distance"] == pytest.approx(RIVER[0], abs=1e-3)
    assert certificate["deviation"] is None


@pytest.mark.parametrize(
    ("text", "actions", "price"),
    [
        (f"{TOTAL} <= 3", [2, 1, 0], 2),
        (f"{TOTAL} ≥ 9", [4, 3, 2], 2),
        (f"{TOTAL} == 9", [4, 3, 2], -2),
        (f"{TOTAL} <= 7", [3, 2, 1], 0),
        ("2 * x[1] <= x[2]", [1.4, 2.8, 1], 1.6),
        ("sum(x[j]^2 for j in players) <= 3.5", [1.5, 1, 0.5], 1),
    ],
)
def test_closed_forms(text, actions, price):
    result = nashnet.run(wishing({"rule": text}))
    assert result.ok
    assert result.x == pytest.approx(actions, abs=1e-5)
    assert result.prices["rule"] == pytest.approx(price, abs=1e-4)
    assert result.summary["reference"]["prices"][0]["rule"] == pytest.approx(price, abs=1e-8)
    assert result.summary["certificate"]["violation"] < 1e-4


def test_one_constraint_for_each_slot_with_a_budget_and_its_report():
    line = {"line": "sum(x[j][t] for j in players) <= 3 for t in slots"}
    result = nashnet.run(wishing(line, [[3, 0], [2, 1]], size=2, bounds=[0, 9], budget=2.5))
    assert result.ok
    assert result.x == pytest.approx([2, 0.5, 1, 1.5], abs=1e-5)
    assert result.prices["line"] == pytest.approx([3, 0], abs=1e-4)
    history = nashnet.open_run(result.folder)
    assert history.actions[-1].tolist() == result.x.tolist()
    assert history.prices["line"][[0, -1]].tolist() == [[0, 0], result.prices["line"]]
    assert json.loads(cli("log", result.folder, "--at=0", "--format=jsonl").stdout)["actions"]


@pytest.mark.slow
def test_the_report_draws_the_prices():
    folder = nashnet.run("river-basin").folder
    assert cli("report", folder, "--figures=f").exit_code == 0
    assert list(Path("f").glob("prices.*"))


@pytest.mark.slow
def test_charging_under_a_line_limit():
    result = nashnet.run("ev-line-limit")
    load, prices = np.sum(list(result.actions.values()), axis=0), np.array(result.prices["line"])
    assert result.ok
    assert load.max() == pytest.approx(12, abs=1e-5)
    assert (prices[load < 11.99] == 0).all()
    assert prices.max() > 0.01


@pytest.mark.slow
def test_processes_write_the_same_log():
    overrides = {"run.max_events": 150, "links.loss": 0.2}
    one, many = (nashnet.run("river-basin", overrides=overrides, processes=k) for k in (None, 2))
    assert records(one.folder) == records(many.folder)


@pytest.mark.parametrize("seed", range(4))
def test_random_games_agree_with_daqp(seed):
    assert markets.attempt(seed)


@pytest.mark.slow
def test_a_price_that_swings_slowly_is_damped():
    assert markets.attempt(146)


@pytest.mark.parametrize("units", [(1e6, 1), (1, 1e6), (1e-6, 1e6)])
@pytest.mark.slow
def test_scale_does_not_matter(units):
    assert 0.5 < markets.attempt(2, *units) / markets.attempt(2) < 2


@pytest.mark.slow
def test_a_built_in_game_and_a_python_game_take_constraints():
    market = nashnet.run("cournot", overrides={"game.constraints.cap": f"{TOTAL} <= 60"})
    assert market.x == pytest.approx([17, 15, 11, 9, 5, 3], abs=1e-5)
    costs = {1: lambda x: (x[1] - 3) ** 2, 2: lambda x: (x[2] - 2) ** 2}
    for rule in ("x[1] + x[2] <= 3", lambda x: x[1] + x[2] - 3):
        game = nashnet.Game(costs, (0, INF), constraints={"room": rule})
        result = nashnet.run({"game": game, "network": {"generator": "ring"}})
        assert result.ok
        assert [*result.x, result.prices["room"]] == pytest.approx([2, 1, 2], abs=1e-4)
        blind = nashnet.verify(result.folder)
        assert (blind.ok, blind.actions, blind.prices) == (True, result.actions, result.prices)


OWN = {
    "disc": "norm(x[i] - 0.5) <= 2",
    "wedge": "x[i][1] + 2 * x[i][2] <= 2",
    "ramp": "x[i][t] - x[i][t-1] <= 0.5 for t in slots if t > 1",
}


def nearest(point, steps):
    rules = [
        lambda x: 4 - np.square(x - 0.5).sum(),
        lambda x: 2 - x[0] - 2 * x[1],
        lambda x: 0.5 - np.diff(x),
    ]
    rules = [{"type": "ineq", "fun": rule} for rule in rules]
    options = {"bounds": [(-1, None)] * 3, "constraints": rules, "tol": 1e-13}
    return minimize(lambda x: (np.square(x - point) / steps).sum(), np.zeros(3), **options).x


def test_the_projection_onto_a_polytope_and_a_ball():
    actions = load(wishing(OWN, [[0] * 3] * 2, size=3, bounds=[-1, INF])).game.sets[0]
    random = np.random.default_rng(0)
    for _ in range(30):
        point, steps = random.normal(size=3) * 3, random.uniform(0.2, 5, 3)
        assert actions.project(point, steps) == pytest.approx(nearest(point, steps), abs=1e-5)


def test_own_constraints_hold_all_the_way_and_have_no_price():
    wish = [[4, 1, 3], [-3, 2, 2]]
    result = nashnet.run(wishing(OWN, wish, size=3, bounds=[-1, INF]))
    assert (result.ok, result.prices) == (True, {})
    assert result.x == pytest.approx(np.hstack([nearest(np.array(w), 1) for w in wish]), abs=1e-5)
    played = np.array([update["action"] for update in records(result.folder, "update")])
    assert np.linalg.norm(played - 0.5, axis=1).max() <= 2 + 1e-12
    assert verdicts(result)["replay"] == "holds"


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (
            {"a": "x[1] + x[2] <= 1", "b": "x[2] + x[3] <= 9", "c": "x[1] + x[2] >= 2"},
            "meet a and c ",
        ),
        ({"a": "x[1]^2 + x[2]^2 <= 1", "b": "x[1] + x[2] >= 1.5"}, "meet a and b together"),
        ({"a": "x[i] <= -20"}, "meet a of player"),
        ({"a": "x[1] * x[2] <= 1"}, r"not convex: at the actions \["),
        ({"a": "x[1]^2 + x[2]^2 >= 1"}, "not convex"),
        ({"a": "x[1]^2 + x[2] == 1"}, "must be linear"),
        ({"a": f"x[i] <= {TOTAL} / 2"}, "differs by player"),
        ({"a": "x[1] + x[2] = 1"}, "with <=, >= or =="),
        ({"a": "x[1] + x[2] < 1"}, "with <=, >= or =="),
        ({"a": "exp(x[i]) <= 2"}, "linear, or a ball"),
    ],
)
def test_refusals(constraints, words):
    with pytest.raises(nashnet.InputError, match=words):
        load(wishing(constraints, bounds=[-10, INF]))


@pytest.mark.parametrize(
    "overrides",
    [{"algorithm.name": "proximal"}, {"algorithm.name": "tracking"}],
)
def test_what_cannot_take_constraints_refuses(overrides):
    with pytest.raises(nashnet.InputError, match="constraints"):
        nashnet.run("river-basin", overrides=overrides)


def test_an_edited_price_is_caught():
    path = nashnet.run("river-basin").folder / "summary.json"
    summary = json.loads(path.read_text())
    summary["prices"]["station1"] += 1e-9
    path.write_text(json.dumps(summary))
    assert not nashnet.verify(path.parent).ok


@pytest.mark.parametrize("far", [1e-3, 1e7])
@pytest.mark.parametrize("algorithm", ["gossip", "proximal"])
def test_without_bounds_a_run_starts_near_zero_and_goes_where_it_must(far, algorithm):
    scenario = formula_game([f"(x[1] - {far})^2", "(x[2] + x[1] / 2)^2"], (-INF, INF))
    result = nashnet.run(scenario, overrides={"algorithm.name": algorithm})
    assert result.ok
    assert result.x == pytest.approx([far, -far / 2], abs=1e-5)
    assert np.abs([record["row"] for record in records(result.folder, "init")][1]).max() <= 1
    assert nashnet.verify(result.folder).ok


@pytest.mark.parametrize(
    ("costs", "overrides"),
    [
        (["-x[1]", "x[2]^2"], {}),
        (["-x[1]", "x[2]^2"], {"algorithm.name": "proximal"}),
        (["(x[1] - 3 * x[2] - 1)^2", "(x[2] - 3 * x[1])^2"], {}),
        (["x[1]^2 + x[1]", "x[2]^2"], {"algorithm.step": 5}),
    ],
)
def test_a_run_that_diverges_stops_and_says_so(costs, overrides):
    result = nashnet.run(formula_game(costs, (-INF, INF)), overrides=overrides)
    assert (result.summary["reason"], result.summary["diagnosis"]["cause"]) == (
        "diverged",
        "unstable",
    )
    assert result.events < 20_000
    assert nashnet.verify(result.folder).ok


def test_check_finds_no_equilibrium_at_infinity():
    found = nashnet.check(formula_game(["-x[1]", "x[2]^4"], (0, INF))).summary
    assert found["reference"]["status"] == "none"
    assert "lipschitz" in found["not_tried"]


def test_a_cost_that_falls_for_ever_has_no_equilibrium_where_its_slope_underflows():
    result = nashnet.run(formula_game(["exp(-x[1])", "x[2]^2"], (0, INF), run={"max_events": 4000}))
    assert (result.converged, verdicts(result)["replay"]) == (False, "holds")
    assert result.summary["reference"]["status"] == "none"
