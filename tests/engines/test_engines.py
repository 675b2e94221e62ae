"""The summary-only log and the compiled engine, held to the tasks with their full log."""

import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import simulate
from support import (
    CASES,
    ROOT,
    cli,
    formula_game,
    records,
    ring,
    strict_json,
    verdicts,
    write_records,
)

import nashnet

EVERY_FUNCTION = (
    "(x[i] - c[i])^2 + 0.1*x[i]*sum(weight[j,i]*tanh(x[j]) for j in in_neighbours)"
    " + 0.01*(exp(x[i]) + log(x[i]) + sqrt(x[i]) + sin(x[i]) + cos(x[i]*x[2]) + tan(x[i]/2))"
    " + 0.01*(asin(x[i]/3)^2 + acos(x[i]/3)^2 + atan(x[i])^2 + sinh(x[i]) + cosh(2*x[i]))"
    " + 0.02*(abs(x[i] - 3*x[1]) + max(x[i], 3) + min(x[i], 4) + x[i]^x[3] + 2^x[i])"
    " + 0.01*sum(x[i]*x[j]*x[k] for j in others for k in out_neighbours(j))"
)
ENGINES = "tasks", "compiled"
SCENARIOS = {
    "social-media": "social-media",
    "relays": "relays",
    "cournot": "cournot",
    "contest": CASES / "contest-10.toml",
    "sparse, unequal rates": {
        "game": {"kind": "quadratic", "coupling": "neighbours"},
        "network": {"generator": "random", "players": 60},
        "clock": {"rate": np.linspace(1, 3, 60)},
    },
    "every function": {
        "game": {"cost": EVERY_FUNCTION, "bounds": [0.2, 2], "parameters": {"c": [1, 1.5, 0.5, 1]}},
        "network": {"edges": [[1, 2, 0.5], [2, 3], [3, 4, 2], [4, 1], [1, 3]]},
    },
}


@pytest.mark.parametrize("mixing", ["average", "newest"])
@pytest.mark.parametrize("step", ["auto", "harmonic", 0.05])
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_compiled_engine_follows_the_tasks(name, step, mixing):
    for events in (23, 310):  # on the way, where a wrong step would still show
        rules = {"algorithm": {"step": step, "mixing": mixing}}
        rules["run"] = {"max_events": events, "tolerance": 0, "reference": False, "seed": 4}
        tasks = nashnet.run(SCENARIOS[name], overrides=rules)
        compiled = nashnet.run(SCENARIOS[name], overrides={**rules, "run.engine": "compiled"})
        # The automatic step divides by a difference of gradients, which magnifies rounding.
        slack = 1e-8 if step == "auto" else 1e-11
        np.testing.assert_allclose(compiled.estimates, tasks.estimates, rtol=slack, atol=slack)
        for key in ("events", "time", "messages"):
            assert compiled.summary[key] == tasks.summary[key]
        assert compiled.checks["schedule"] == tasks.checks["schedule"]


def follows(scenario, events, slack=1e-7, **overrides):
    """Run a scenario on both engines, assert that they agree, and return the tasks' summary."""
    run = {"run.max_events": events, "run.tolerance": 0, "run.reference": False, **overrides}
    tasks = nashnet.run(scenario, overrides=run)
    compiled = nashnet.run(scenario, overrides={**run, "run.engine": "compiled"})
    np.testing.assert_allclose(compiled.estimates, tasks.estimates, rtol=slack, atol=slack)
    for name, price in tasks.prices.items():
        assert compiled.prices[name] == pytest.approx(price, rel=slack, abs=slack)
    for key in ("events", "time", "messages", "reason"):
        assert compiled.summary[key] == tasks.summary[key]
    lies = [[lie["pushed"] for lie in r.summary["network"].pop("lies")] for r in (tasks, compiled)]
    assert lies[0] == pytest.approx(lies[1], abs=1e-5)
    if tasks.summary["messages"]["duplicated"] and tasks.summary["format"] == 1:
        for result in (tasks, compiled):  # a log does not tell which of two like replies came
            result.summary["network"]["staleness"].update(mean_seconds=None, max_seconds=None)
    assert compiled.summary["network"] == tasks.summary["network"]
    assert compiled.checks["schedule"] == tasks.checks["schedule"]
    assert nashnet.verify(compiled.folder).ok
    return tasks.summary


def simulated(first, algorithm, vectors):
    """Some of the fault simulation's scenarios, without their phases."""
    found = (simulate.draw(seed, algorithm)[0] for seed in range(first, first + 30))
    chosen = [each for each in found if ("size" in each["game"]) == vectors][: 3 if vectors else 8]
    return [{**each, "network": {**each["network"], "phases": None}} for each in chosen]


# Each kind of loop is compiled once, so its tests share a process.
@pytest.mark.slow
@pytest.mark.xdist_group("compiled scalars")
@pytest.mark.parametrize("algorithm", ["gossip", "push"])
def test_it_follows_them_through_links_faults_noise_and_lies(algorithm):
    seen = Counter()
    for scenario in simulated(500, algorithm, vectors=False):
        seen.update(follows(scenario, 1200)["network"]["faults"])
    assert set(+seen) == {"cut", "partition", "pause", "crash", "lie"}


@pytest.mark.slow
@pytest.mark.xdist_group("compiled scalars")
def test_it_follows_them_where_queues_fill_and_ends_where_they_do():
    pause = [{"kind": "pause", "players": [4], "at": 1, "until": 400}]
    assert follows("crash", 1500, faults=pause)["network"]["lost"]["overflow"]
    assert follows("crash", 300, **{"links.latency": 50})["network"]["skipped_wakes"]
    assert follows("crash", 9000, faults=[{"kind": "crash", "players": [4]}])["reason"] == "cut-off"
    for name in ("lossy-wireless", "partition", "noisy-links"):
        tasks, compiled = (nashnet.run(name, overrides={"run.engine": e}) for e in ENGINES)
        assert (compiled.events, compiled.summary["reason"]) == (
            tasks.events,
            tasks.summary["reason"],
        )
    dead = {"links.loss": 0.9999999, "run.engine": "compiled"}
    assert nashnet.run("social-media", overrides=dead).summary["reason"] == "stalled"


@pytest.mark.slow
@pytest.mark.xdist_group("compiled vectors")
def test_it_follows_them_with_vectors_and_prices():
    for scenario in simulated(500, "gossip", vectors=True):
        follows(scenario, 1000)
    follows("ev-charging", 200)
    follows("ev-charging", 100, **{"game.budget_rule": "at-most", "algorithm.step": "harmonic"})
    follows("ev-line-limit", 100, 1e-6)
    crash = [{"kind": "crash", "players": [1], "at": 10, "until": 15}]
    follows("river-basin", 150, 1e-6, faults=crash, **{"algorithm.exchange": "push"})
    curved = {"round": "sum(x[j]^2 for j in players) <= 600", "tie": "x[1] == 2 * x[2]"}
    follows("cournot", 150, 1e-6, **{"game.constraints": curved, "algorithm.mixing": "newest"})
    for name in ("ev-charging", "river-basin"):
        tasks, compiled = (nashnet.run(name, overrides={"run.engine": e}) for e in ENGINES)
        assert (compiled.converged, compiled.events) == (True, tasks.events)


@pytest.mark.slow
@pytest.mark.xdist_group("compiled tracking")
def test_it_follows_tracking():
    for scenario in simulated(500, "tracking", vectors=False):
        follows(scenario, 700, 1e-6)
    follows("ev-charging", 60, **{"algorithm.name": "tracking"})
    contest = ring(6, payoff="9 * x[i] / sum(x[j] for j in players) - x[i]", bounds=[0.1, 9])
    follows(contest, 200, 1e-6, **{"algorithm.name": "tracking"})
    assert nashnet.run("large-market", overrides={"run.engine": "compiled"}).converged


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("social-media", {}),
        ("social-media-harmonic", {"run.tolerance": 0.06}),
        ("star", {}),
        ("cournot", {"run.max_time": 30}),
        (
            formula_game(["x[1]^2", "x[2]^2 + log(x[1] - 3)"]),
            {"initial": {"actions": {1: 9}, "estimates": {2: 9}}},
        ),
    ],
)
def test_it_stops_where_the_tasks_do(scenario, settings):
    tasks = nashnet.run(scenario, overrides=settings)
    compiled = nashnet.run(scenario, overrides={**settings, "run.engine": "compiled"})
    for key in ("events", "time", "reason", "converged"):
        assert compiled.summary[key] == tasks.summary[key]
    assert compiled.summary["detail"][:25] == tasks.summary["detail"][:25]
    assert compiled.x == pytest.approx(tasks.x, abs=1e-8)
    assert (compiled.summary["engine"], tasks.summary["engine"]) == ("compiled", "tasks")
    assert nashnet.verify(compiled.folder).ok


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("changing-graph --set clock.mode=rounds", "phases, or rounds"),
        ("gradient-play", "the algorithm gradient-play"),
        ("ev-charging --set game.constraints.near=norm(x[i])<=20", "own constraints"),
        ("star --set clock.time=real", "real time"),
        ("star --set run.log=full", "a full log"),
        ("star --processes 2", "one process"),
    ],
)
def test_it_refuses_what_it_cannot_do(arguments, words):
    outcome = cli("run", *arguments.split(), "--engine=compiled")
    assert (outcome.exit_code, words in outcome.stderr) == (2, True)
    assert not Path("runs").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["social-media", "crash", "ev-charging"])
def test_a_summary_log_gives_the_same_run_and_claims_no_check_that_it_skipped(name):
    full, brief = (nashnet.run(name, overrides={"run.log": log}) for log in ("full", "summary"))
    for key in ("events", "actions", "residual", "messages", "network"):
        assert brief.summary[key] == full.summary[key]
    assert {r["event"] for r in records(brief.folder)} == {"start", "init", "final", "stop"}
    assert verdicts(brief)["replay"] == verdicts(brief)["contraction"] == "not-applicable"
    again = nashnet.verify(brief.folder)
    assert (again.ok, again.actions, verdicts(again)) == (True, full.actions, verdicts(brief))
    assert "Not checked: all but the last state" in str(again)
    assert "only a summary was logged" in cli("report", brief.folder).stderr


def test_a_false_last_state_in_a_summary_log_is_caught():
    assert strict_json(cli("run", "star", "--engine=compiled", "--out=run", "--json").stdout)[
        "converged"
    ]
    log = records("run")
    log[-2]["row"][0] += 0.01
    write_records("run", log)
    assert cli("verify", "run").exit_code == 1


@pytest.mark.slow
@pytest.mark.xdist_group("compiled vectors")
def test_the_benchmark_runs():
    command = [sys.executable, "-m", "benchmarks", "--events=200", "--rounds=1"]
    command += [f"--job={job}" for job in ("quadratic-5", "lossy-wireless", "ev-charging")]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert all(
        row in printed for row in ("baseline", "1.00×", "nashnet verify", "compiled", "same work")
    )


def test_a_stored_format_1_summary_log_still_verifies():
    result = nashnet.verify(ROOT / "tests/format-1-summary")
    assert (result.ok, result.converged) == (True, True)
    assert result.x == pytest.approx([19.5, 17, 14.5], abs=1e-4)
