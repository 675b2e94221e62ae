"""The built-in algorithms solve what they are for, refuse the rest, and can be compared."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq, linprog
from simulate import simulate
from support import CASES, OTHERS, ROOT, cli, formula_game, random_edges, records, ring, verdicts

import nashnet

COURNOT = [20, 18, 14, 12, 8, 6]
KINDS = {
    "push": {"exchange": "push"},
    "gradient-play": {"name": "gradient-play"},
    "proximal": {"name": "proximal"},
    "tracking": {"name": "tracking"},
}
ROUGH = {
    "clock.mode": "poisson",
    "links": {"loss": 0.2, "duplicate": 0.1, "latency": 0.3, "jitter": 0.3},
}
PENNIES = formula_game(["x[1] * x[2]", "-x[1] * x[2]"], (-1, 1))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_works_untuned_on_a_rough_unbalanced_network(kind):
    network = {"edges": random_edges(np.random.default_rng(1), 6, 8)}
    result = nashnet.run(
        "cournot", overrides={"algorithm": KINDS[kind], "network": network} | ROUGH
    )
    assert result.ok
    assert result.x == pytest.approx(COURNOT, abs=1e-5)
    assert nashnet.verify(result.folder).ok
    assert (result.summary["messages"]["against_edges"] > 0) == (kind == "proximal")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_one_process_and_several_write_the_same_log(kind):
    overrides = {"algorithm": KINDS[kind], "run.max_events": 150, **ROUGH}
    one, many = (nashnet.run("cournot", overrides=overrides, processes=k) for k in (None, 2))
    assert records(one.folder) == records(many.folder)


@pytest.mark.parametrize("kind", KINDS)
def test_an_edited_action_is_caught(kind):
    folder = nashnet.run(
        "cournot", overrides={"algorithm": KINDS[kind], "run.max_events": 60}
    ).folder
    log = records(folder)
    update = [record for record in log if record["event"] == "update"][30]
    update["action"] += 1e-3
    (folder / "events.jsonl").write_text("".join(json.dumps(record) + "\n" for record in log))
    replay = nashnet.verify(folder).checks["replay"]
    assert replay["verdict"] == "violated"
    assert str(update["n"]) in str(replay)


def test_numbers_are_counted():
    pulled, pushed = (
        nashnet.run("cournot", overrides={"algorithm.exchange": way, "run.max_events": 100})
        for way in ("pull", "push")
    )
    expected = {"numbers": 600, "against_edges": 100, "sent": 200}
    assert expected.items() <= pulled.summary["messages"].items()
    assert {"numbers": 600, "against_edges": 0, "sent": 100}.items() <= pushed.summary[
        "messages"
    ].items()


def test_the_papers_checks_say_when_they_do_not_apply():
    found = verdicts(nashnet.run("gradient-play"))
    assert found["replay"] == "holds"
    assert found["contraction"] == found["anchored_contraction"] == "not-applicable"


def matrix_game(loss):
    cost = "sum(x[1][s] * loss[s][t] * x[2][t] for s in slots for t in slots)"
    game = {"size": len(loss), "bounds": [0, 1], "budget": 1, "parameters": {"loss": loss}}
    game["players"] = {1: {"cost": cost}, 2: {"cost": f"-{cost}"}}
    return {"game": game, "network": {"generator": "ring"}, "algorithm": {"name": "proximal"}}


def minimax(loss):
    size = len(loss)
    worst, whole = np.column_stack([loss.T, -np.ones(size)]), [[1] * size + [0]]
    bounds = [(0, 1)] * size + [(None, None)]
    return linprog([0] * size + [1], worst, np.zeros(size), whole, [1], bounds).x[:size]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_proximal_solves_zero_sum_games_as_a_linear_programme_does(seed):
    loss = np.random.default_rng(seed).normal(size=(2 + seed, 2 + seed))
    result = nashnet.run(matrix_game(loss), overrides=ROUGH if seed % 2 else {})
    assert result.ok
    assert result.x == pytest.approx([*minimax(loss), *minimax(-loss.T)], abs=1e-5)


def test_a_mixed_equilibrium_counts_as_converged():
    result = nashnet.run("rock-paper-scissors")
    assert result.ok
    assert result.x == pytest.approx([1 / 3] * 6, abs=1e-5)


def test_the_diagnosis_of_matching_pennies_leads_to_its_solution():
    assert nashnet.check(PENNIES).summary["suited"]["name"] == "proximal"
    failed = nashnet.run(PENNIES, overrides={"run.max_events": 5000})
    overrides = failed.summary["diagnosis"]["overrides"]
    assert overrides["algorithm.name"] == "proximal"
    assert nashnet.run(PENNIES, overrides=overrides).x == pytest.approx([0, 0], abs=1e-5)


@pytest.mark.slow
def test_proximal_rests_on_a_kink():
    costs = ["3 * abs(x[1] - 1) + x[1] * x[2]", "(x[2] - 2 * x[1])^2"]
    result = nashnet.run(formula_game(costs, algorithm={"name": "proximal"}))
    assert result.ok
    assert result.x == pytest.approx([1, 2], abs=1e-5)


@pytest.mark.slow
def test_tracking_solves_200_firms_under_loss():
    result = nashnet.run("large-market")
    assert result.ok
    assert result.events < 100_000
    text = (ROOT / "scenarios" / "large-market.toml").read_text("utf-8")
    costs = np.array(tomllib.loads(text)["game"]["unit_cost"])
    price = brentq(lambda p: 100 - np.maximum(p - costs, 0).sum() - p, 0, 100, xtol=1e-14)
    assert result.x == pytest.approx(np.maximum(price - costs, 0), abs=1e-6)


@pytest.mark.slow
def test_tracking_takes_vector_actions():
    result = nashnet.run("ev-charging", overrides={"algorithm": {"name": "tracking"}})
    assert result.ok
    assert result.x == pytest.approx(nashnet.run("ev-charging").x, abs=1e-4)


@pytest.mark.slow
def test_tracking_of_several_sums_settles_under_long_delays():
    assert simulate(18, algorithm="tracking").events < 20_000


def test_tracking_recovers_from_a_crash():
    crash = {"kind": "crash", "players": [2, 3], "at": 20, "until": 40}
    result = nashnet.run("cournot", overrides={"algorithm.name": "tracking", "faults": [crash]})
    assert result.ok
    assert result.x == pytest.approx(COURNOT, abs=1e-5)


@pytest.mark.parametrize(
    "scenario",
    ["social-media", ring(3, cost=f"x[i]^2 + x[i] * x[1] + {OTHERS}", bounds=[0, 1])],
    ids=["neighbours", "one player by name"],
)
def test_tracking_refuses_other_games(scenario):
    with pytest.raises(nashnet.InputError, match="only through sums"):
        nashnet.run(scenario, overrides={"algorithm.name": "tracking"})


@pytest.mark.slow
def test_a_sweep_compares_algorithms():
    done = cli("sweep", "cournot", "--seeds=2", "--grid=algorithm.name=gossip,tracking", "--out=s")
    assert done.exit_code == 0
    assert Path("s/comparison.png").read_bytes()[:4] == b"\x89PNG"
    for line in Path("s/runs.jsonl").read_text().splitlines():
        row = json.loads(line)
        course = np.array(row["course"])
        assert course[-1, :4].tolist() == [row[k] for k in ("events", "time", "sent", "numbers")]
        missed = np.abs(np.subtract(list(row["actions"].values()), COURNOT)).max()
        assert course[-1, 4] == pytest.approx(missed, abs=1e-10)


@pytest.mark.slow
def test_a_report_compares_algorithms():
    for name in ("gossip", "tracking"):
        nashnet.run("cournot", overrides={"algorithm.name": name}, out=name)
    assert cli("report", "gossip", "tracking", "--out=r.html", "--figures=f").exit_code == 0
    assert list(Path("f").glob("distance.*"))


@pytest.mark.parametrize("case", json.loads((CASES / "first-release.json").read_text()))
def test_the_same_seed_gives_the_actions_of_the_first_release(case):
    result = nashnet.run(case["scenario"], overrides=case["overrides"])
    assert result.x == pytest.approx(case["x"], abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_each_goes_through_the_fault_simulation(kind, seed):
    assert simulate(seed, algorithm=kind).converged


@pytest.mark.slow
def test_auto_sees_swings_beside_a_bound():
    """With many firms each sells little, so that a step down is cut short and a step up is not."""
    market = {"game": {"kind": "cournot"}, "network": {"generator": "random", "players": 200}}
    overrides = {"algorithm.mixing": "newest", "run.engine": "compiled", "run.max_events": 10**7}
    result = nashnet.run(market, overrides=overrides)
    assert result.ok
    assert result.x == pytest.approx([90 / 201] * 200, abs=1e-5)


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests/format-2").iterdir()), ids=lambda f: f.name
)
def test_a_run_of_release_0_2_opens_whole(folder):
    result = nashnet.verify(folder)
    assert verdicts(result)["replay"] == "holds"
    assert result.checks["replay"]["unchecked"] == []
    assert result.events == 120
