"""A run is judged by what was asked of it: a horizon, its actions alone, or a lie to withstand."""

import csv
import json
import re

import numpy as np
import pytest
from support import OTHERS, cli, formula_game, ring

import nashnet

# Each best response is 1 + 0.1 × the others' sum, so with three players the equilibrium is 1.25.
GAME = ring(3, cost=f"(x[i] - 1 - 0.1*{OTHERS})^2", bounds=[-10, 10])
GAME["network"] |= {"generator": "complete", "estimates": "all"}
ROUNDS = {"clock.mode": "rounds"}
LOSS = {"links.loss": 0.2}

# No other cost has the action of the liar, player 5. The others' equilibrium is 1/0.7.
LIED_TO = ring(5, cost=f"(x[i] - 1 - 0.1*({OTHERS} - x[5]))^2", bounds=[-10, 10])
LIED_TO["network"] |= {"generator": "complete", "estimates": "all"}
LIED_TO["faults"] = [{"kind": "lie", "players": [5], "value": 9}]

UNCOUPLED = ring(2, cost="(x[i] - 1)^2", bounds=[-10, 10])
UNCOUPLED["network"]["estimates"] = "all"
UNCOUPLED["faults"] = [{"kind": "lie", "players": [2], "bias": 3}]


class Direct(nashnet.Algorithm):
    """It hears each action from its player, and keeps it in `estimates`."""

    def start(self, step=0.2, power=0.0):
        self.size, self.power, self.wakes = step, power, 0
        self.view = self.estimates.copy()

    def wake(self):
        self.wakes += 1
        self.view[self.own] = self.action
        step = self.size / self.wakes**self.power
        self.move(float(np.clip(self.action - step * self.gradient(self.view), *self.bounds())))
        self.push(self.action, bits=8)

    def hear(self, sender, message):
        self.view[self.slot(sender)] = self.estimates[self.slot(sender)] = message


class Private(Direct):
    """It keeps what it hears to itself."""

    def hear(self, sender, message):
        self.view[self.slot(sender)] = message


class Idle(nashnet.Algorithm):
    """It never moves."""


class Trimmed(nashnet.Algorithm):
    """It averages the latest rows of its senders, less the `trim` highest and lowest entries."""

    def start(self, trim=1, step=0.3):
        self.trim, self.size, self.rows = trim, step, {}

    def wake(self):
        if len(self.rows) == len(self.senders):
            rows = np.sort(list(self.rows.values()), axis=0)
            mixed = rows[self.trim : len(rows) - self.trim].mean(axis=0)
            for name, row in self.rows.items():
                slot = self.slot(name)  # its player's own word has half the weight
                mixed[slot] = (mixed[slot] + row[slot]) / 2
            mixed[self.own] = self.action
            self.estimates = mixed
            self.move(float(np.clip(self.action - self.size * self.gradient(), -10, 10)))
        self.push(self.estimates)

    def hear(self, sender, message):
        self.rows[sender] = message


def run(scenario, algorithm=None, settings=None, processes=None, **parameters):
    overrides = {"run.reference": False, **(settings or {})}
    if algorithm:
        scenario = {**scenario, "algorithm": {"name": algorithm, "parameters": parameters}}
    return nashnet.run(scenario, overrides=overrides, processes=processes)


def replay(result, algorithm=None):
    return nashnet.verify(result.folder, algorithm=algorithm).checks["replay"]


def restate(result, **claims):
    """Edit the stop record of a stored run."""
    path = result.folder / "events.jsonl"
    *lines, stop = path.read_text("utf-8").splitlines()
    path.write_text("\n".join([*lines, json.dumps(json.loads(stop) | claims), ""]), "utf-8")


@pytest.mark.parametrize(
    ("rate", "horizon", "rounds"),
    [(1, 500, 500), (10, 30, 300), (3, 100, 300), (0.7, 100, 70), (3, 2 / 3, 2), (1, 9.999, 9)],
)
@pytest.mark.parametrize("algorithm", [None, Direct])
def test_a_horizon_gives_whole_rounds(rate, horizon, rounds, algorithm):
    result = run(GAME, algorithm, {**ROUNDS, "clock.rate": rate, "run.horizon": horizon})
    assert (result.summary["reason"], result.ok, result.events) == ("horizon", True, 3 * rounds)
    assert result.summary["time"] == pytest.approx(horizon)
    assert replay(result, algorithm)["verdict"] == "holds"


@pytest.mark.parametrize(("horizon", "converged"), [(10, False), (400, True)])
def test_a_horizon_is_ok_and_says_whether_it_converged(horizon, converged):
    result = run(GAME, None, {**LOSS, "run.horizon": horizon})
    assert (result.ok, result.converged, result.summary["time"]) == (True, converged, horizon)
    assert ("had not converged" in str(result)) != converged
    assert cli("run", result.folder).exit_code == 0
    assert replay(result)["verdict"] == "holds"


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"run.max_time": 5}, "max-time"),
        ({"run.max_time": 300}, "horizon"),
        ({"run.max_events": 7}, "max-events"),
        ({"links.quantum": 0.1}, "horizon"),
        ({"faults": [{"kind": "lie", "players": [1], "bias": 1}]}, "horizon"),
        ({"faults": [{"kind": "crash", "players": [1], "at": 1}]}, "horizon"),
    ],
)
def test_only_an_earlier_limit_cuts_a_horizon_short(settings, reason):
    result = run(GAME, None, {**ROUNDS, "run.horizon": 300, **settings})
    assert (result.summary["reason"], result.ok) == (reason, reason == "horizon")
    assert replay(result)["verdict"] == "holds"


def test_a_class_that_never_moves_is_not_ok_at_its_horizon():
    result = run(GAME, Idle, {"run.horizon": 20})
    assert (result.ok, result.summary["reason"]) == (False, "stalled")
    assert "no player moved" in str(result)


@pytest.mark.parametrize(
    ("settings", "claim", "words"),
    [
        ({"run.max_events": 20}, "horizon", "no run.horizon"),
        ({"run.max_events": 20, "run.horizon": 900}, "horizon", "run.horizon is 900"),
        ({"run.horizon": 5}, "converged", "asks for a horizon"),
        ({"run.max_events": 20}, "withstood", "no lie"),
    ],
)
def test_verify_refuses_a_false_reason(settings, claim, words):
    result = run(GAME, None, settings)
    restate(result, reason=claim)
    assert words in replay(result)["reason"]


@pytest.mark.slow
def test_the_compiled_engine_ends_at_the_same_horizon():
    settings = {**LOSS, "run.horizon": 300, "run.log": "summary"}
    tasks, compiled = (
        run(GAME, None, {**settings, "run.engine": e}) for e in ("tasks", "compiled")
    )
    assert (compiled.summary["reason"], compiled.events) == ("horizon", tasks.events)
    assert replay(compiled)["verdict"] != "violated"


def test_private_estimates_are_soon_noticed_and_the_advice_works():
    failed = run(GAME, Private, LOSS)
    diagnosis = failed.summary["diagnosis"]
    assert (failed.ok, diagnosis["cause"], failed.events < 5000) == (False, "estimates", True)
    assert "judged" not in failed.summary
    result = run(GAME, Private, LOSS | diagnosis["overrides"])
    assert result.converged
    assert result.x == pytest.approx([1.25] * 3, abs=1e-5)
    assert result.summary["judged"] == "actions"
    assert "only the actions were judged" in str(result)
    assert f"({8 * result.summary['messages']['sent']:,} bits)" in str(result)
    assert replay(result, Private)["verdict"] == "holds"


def test_no_player_is_cut_off_on_a_graph_with_no_edges():
    scenario = {**GAME, "network": {"players": 3, "edges": []}}
    result = run(scenario, Private, {"links.loss": 1, "run.max_events": 300})
    network, diagnosis = result.summary["network"], result.summary["diagnosis"]
    assert (network["cut_off"], network["unreachable"]) == ([], [])
    assert not re.search("estimate|reaches|links", diagnosis["advice"]), diagnosis
    assert "Try" not in str(nashnet.check({**scenario, "algorithm": Private}))


@pytest.mark.parametrize("settings", [ROUNDS, LOSS, {"run.log": "summary"}], ids=str)
def test_a_trimmed_mean_withstands_a_liar(settings):
    result = run(LIED_TO, Trimmed, settings)
    assert (result.summary["reason"], result.ok, result.converged) == ("withstood", True, False)
    assert result.x[:4] == pytest.approx([1 / 0.7] * 4, abs=1e-6)
    assert nashnet.verify(result.folder, algorithm=Trimmed).ok


@pytest.mark.parametrize("judge", ["all", "actions"])
def test_a_plain_mean_is_deceived_and_cannot_be_passed_off(judge):
    result = run(LIED_TO, Trimmed, {"run.judge": judge}, trim=0)
    assert (result.summary["reason"], result.ok) == ("deceived", False)
    restate(result, reason="withstood")
    assert "not at an equilibrium" in replay(result, Trimmed)["reason"]


@pytest.mark.parametrize("clock", ["rounds", pytest.param("poisson", marks=pytest.mark.slow)])
def test_a_run_that_is_pushed_away_slowly_has_not_withstood(clock):
    start = {"actions": [1 / 0.7] * 4 + [(1 + 0.4 / 0.7) / 1.1], "estimates": "exact"}
    settings = {"initial": start, "run.judge": "actions", "clock.mode": clock}
    result = run(LIED_TO, Trimmed, settings, trim=0, step=1e-11)
    assert result.x[:4] == pytest.approx([1 / 0.7] * 4, abs=1e-6)
    assert result.summary["reason"] == "deceived"
    restate(result, reason="withstood")
    assert "drifting" in replay(result, Trimmed)["reason"]


@pytest.mark.parametrize(
    ("parameters", "cause", "words"),
    [
        ({"step": 0}, "stuck", "are still"),
        # The slowest mode shrinks by 1 − 2 × 0.8 × step in a round, which is three events.
        ({"step": 0.01}, "slow", "halves in about 1[23]0 events"),
        ({"step": 0.2, "power": 1}, "slow", r"power of −0\.3"),
        ({"step": -0.002}, "unstable", "growing"),
        ({"step": 3}, "cycling", "swing.*At a bound"),
    ],
)
def test_the_diagnosis_of_a_class_says_what_was_seen(parameters, cause, words):
    start = {"actions": 1.5, "estimates": "exact"}
    settings = {**ROUNDS, "run.max_events": 900, "initial": start}
    diagnosis = run(GAME, Direct, settings, **parameters).summary["diagnosis"]
    assert diagnosis["cause"] == cause, diagnosis
    assert re.search(words, diagnosis["advice"]), diagnosis
    assert "is farthest" in diagnosis["advice"]
    assert not re.search("step|slope|gossip|proximal|mixing", diagnosis["advice"])
    assert all(key.startswith("run.") for key in diagnosis["overrides"])


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        (None, {"algorithm.step": 0.05}),
        (None, {"algorithm.step": [0.05, 0.02, 0.1], "run.judge": "actions"}),
        pytest.param(None, {}, marks=pytest.mark.slow),
        pytest.param(None, {"algorithm.step": "harmonic"}, marks=pytest.mark.slow),
        pytest.param(Direct, {}, marks=pytest.mark.slow),
    ],
)
def test_the_games_noise_is_named_soon_and_the_advice_works(algorithm, settings):
    settings = {"game.noise": 0.1, **settings}
    result = run(GAME, algorithm, settings)
    diagnosis = result.summary["diagnosis"]
    assert (diagnosis["cause"], result.events < 50_000) == ("noise", True), diagnosis
    assert "game.noise = 0.1" in diagnosis["advice"]
    assert run(GAME, algorithm, settings | diagnosis["overrides"]).ok


def test_each_players_step_is_measured_against_its_own_cost():
    game = formula_game(["(x[1] - 1 - 0.1*x[2])^2", "1000*(x[2] - 1 - 0.1*x[1])^2"], (-10, 10))

    def advice(steps):
        settings = {"algorithm.step": steps, "run.max_events": 600}
        return run(game, None, settings).summary["diagnosis"]["advice"]

    assert "step is small" in advice([0.005, 0.0004])
    assert "too large" in advice([0.005, 0.002])


@pytest.mark.parametrize(
    ("algorithm", "links", "words"),
    [
        (Direct, {"bandwidth": 0.5, "queue": 2}, "Full queues dropped"),
        (Direct, {"bandwidth": 0.5}, "more than it can send"),
        (None, {"bandwidth": 10, "timeout": 2}, "links.timeout"),
    ],
)
def test_saturated_links_are_named_and_the_advice_works(algorithm, links, words):
    settings = {**ROUNDS, "run.max_time": 150, **{f"links.{k}": v for k, v in links.items()}}
    result = run(GAME, algorithm, settings)
    diagnosis = result.summary["diagnosis"]
    assert (diagnosis["cause"], words in diagnosis["advice"]) == ("saturated", True), diagnosis
    assert " bits)" in str(result)
    assert replay(result, algorithm)["verdict"] == "holds"
    assert run(GAME, algorithm, settings | diagnosis["overrides"]).converged


@pytest.mark.slow
def test_a_sweep_counts_a_horizon_as_ok_and_gives_the_bits():
    settings = {**LOSS, "run.judge": "actions", "algorithm": Private}
    grid = {"run.horizon": [5, 200]}
    done = nashnet.sweep(GAME, grid=grid, seeds=1, workers=1, overrides=settings)
    assert done.ok
    assert [(row["reason"], row["converged"]) for row in done.rows] == [
        ("horizon", False),
        ("horizon", True),
    ]
    assert "1 horizon (ok)" in str(done)
    header, *rows = csv.reader((done.folder / "runs.csv").read_text("utf-8-sig").splitlines())
    assert header[-1] == "bits"
    assert [int(row[-1]) for row in rows] == [8 * row["sent"] for row in done.rows]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "algorithm", "settings", "reason"),
    [
        (GAME, Private, {**ROUNDS, "run.horizon": 50, "run.judge": "actions"}, "horizon"),
        (UNCOUPLED, Direct, {"run.tolerance": 1e-3}, "withstood"),
    ],
)
def test_a_run_over_processes_ends_alike(scenario, algorithm, settings, reason):
    alone, spread = (run(scenario, algorithm, settings | LOSS, count) for count in (None, 2))
    assert (spread.summary["reason"], spread.ok, spread.events) == (reason, True, alone.events)
    assert replay(spread, algorithm)["verdict"] == "holds"


@pytest.mark.parametrize("links", [{}, {"bandwidth": 700, "queue": 0}], ids=["wide", "saturated"])
@pytest.mark.parametrize("algorithm", ["gossip", "tracking"])
def test_noise_is_named_where_the_players_have_budgets(algorithm, links):
    cost = "sum(x[i][t] * (b[t] + sum(x[j][t] for j in players)) for t in slots)"
    game = {"size": 2, "bounds": [0, 5], "budget": 3, "parameters": {"b": [1, 2]}, "noise": 1e-3}
    settings = {"algorithm.name": algorithm, "run.max_events": 1500, "links": links}
    found = run(ring(2, cost=cost, **game), settings=settings).summary["diagnosis"]
    assert found["cause"] == "noise"
    assert 0 < found["level"]["actions"] < 1e-2
