"""A run that does not converge says why, and its advice works."""

import math
import random
import re
import shlex

import pytest
from support import OTHERS, cli, formula_game, ring

import nashnet

MARKET = ring(5, payoff="x[i]*(90 - sum(x[j] for j in players))", bounds=[0, 100])
MARKET["network"]["generator"] = "complete"
WELLS = ring(2, {"actions": 2}, cost=f"(x[i]^2 - 1)^2 + x[i]*(0.5 + 0.05*{OTHERS})", bounds=[-9, 9])
CHOKED = ring(2, payoff=f"(x[i] - 10)*max(0, 100 - 2*x[i] + {OTHERS}/2)", bounds=[0, 100])
HUGE = ring(3, cost=f"(x[i] - 1.1e13 - 0.3*{OTHERS})^2/3", bounds=[0, 1e14])
VALLEY = ring(2, cost=f"(x[i] - {OTHERS})^2 + 0.02*(x[i] - 5)^2", bounds=[0, 10])
CONTEST = ring(2, payoff="x[i]^1.5/sum(x[j]^1.5 for j in players) - x[i]", bounds=[0, 10])


def crash(at, until=None):
    return [{"kind": "crash", "players": [2], "at": at, "until": until}]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "settings", "cause", "words"),
    [
        ("social-media", {"run.max_events": 10}, "slow", "too short"),
        ("social-media", {"run.max_events": 600}, "slow", "would need about"),
        ("social-media", {"run.max_time": 50}, "slow", "would need about"),
        ("social-media", {"algorithm.step": "harmonic"}, "slow", "1/ν"),
        ("social-media", {"algorithm.step": 1e-5}, "slow", "step is small"),
        (
            "social-media",
            {"algorithm.step": 1e-30, "run.max_events": 30_000},
            "slow",
            "too small to count",
        ),
        ("star", {"run.max_events": 1000}, "slow", "estimates lag"),
        (VALLEY, {"run.max_events": 1000}, "slow", "would need about"),
        (MARKET, {"algorithm.step": 1.2}, "unstable", "too large"),
        (MARKET, {"algorithm.step": 1.2, "run.max_events": 60}, "unstable", "too large"),
        (MARKET, {"algorithm": {"step": 1.2, "mixing": "newest"}}, "unstable", "too large"),
        (WELLS, {}, "stuck", "local minimum"),
        (CHOKED, {}, "stuck", "on a flat"),
        (CONTEST, {}, "stuck", "no value"),
        ("relays", {"network.estimates": "interference"}, "stuck", "never reaches"),
        (HUGE, {}, "rounding", "rounding level"),
        ("cournot", {"run.tolerance": 1e-18}, "rounding", "rounding level"),
        ("social-media", {"run.tolerance": 0}, "rounding", "tolerance of 0"),
        ("cournot", {"faults": crash(900), "run.max_time": 100}, "faults", "never began"),
        ("cournot", {"faults": crash(1e9, None)}, "faults", "never began"),
        ("cournot", {"faults": crash(9, 5000)}, "faults", "never healed"),
        ("cournot", {"faults": crash(9)}, "faults", "has no end"),
        ("cournot", {"links.loss": 1}, "faults", "next to nothing"),
        ("cournot", {"links": {"latency": 2, "timeout": 3}}, "faults", "next to nothing"),
    ],
)
def test_the_cause_is_named_and_the_advice_works(scenario, settings, cause, words):
    settings = {"run.max_events": 4000, "run.reference": False, **settings}
    failed = nashnet.run(scenario, overrides=settings, force=True)
    diagnosis = failed.summary["diagnosis"]
    assert (diagnosis["cause"], words in diagnosis["advice"]) == (cause, True), diagnosis
    assert nashnet.verify(failed.folder).summary["diagnosis"] == diagnosis
    flags = shlex.split(re.search("^Try: (.*)", str(failed), re.MULTILINE)[1])
    assert [flag.partition("=")[0] for flag in flags[1::2]] == list(diagnosis["overrides"])
    followed = cli("run", failed.folder, *flags)
    assert followed.exit_code == 0, followed.output


@pytest.mark.parametrize(("scenario", "events"), [("social-media", 600), (VALLEY, 1500)])
def test_the_events_that_a_slow_run_would_need_are_right_within_a_factor_of_two(scenario, events):
    advice = nashnet.run(scenario, overrides={"run.max_events": events}).summary["diagnosis"][
        "advice"
    ]
    told = int(re.search(r"about ([\d,]+) events", advice)[1].replace(",", ""))
    assert 0.5 < told / nashnet.run(scenario).events < 2


@pytest.mark.parametrize("step", ["auto", "harmonic", 0.1])
def test_matching_pennies_cycles_under_any_step(step):
    pennies = formula_game(["x[1]*x[2]", "-x[1]*x[2]"], (-1, 1), algorithm={"step": step})
    diagnosis = nashnet.run(pennies, overrides={"run.max_events": 4000}).summary["diagnosis"]
    assert diagnosis["cause"] == "cycling"
    assert not {"algorithm.step", "algorithm.mixing"} & diagnosis["overrides"].keys()


def test_a_hopeless_pace_is_given_and_no_key_is_advised():
    valley = ring(3, cost=f"(x[i] - {OTHERS}/2)^2 + 1e-8*(x[i] - 5)^2", bounds=[0, 10])
    diagnosis = nashnet.run(valley, overrides={"run.max_events": 3000}).summary["diagnosis"]
    assert (diagnosis["cause"], diagnosis["overrides"]) == ("slow", {})
    assert re.search(r"about \d+,\d{3},\d{3},\d{3} events", diagnosis["advice"])


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [WELLS, CHOKED])
def test_a_frozen_run_stops_early_and_at_the_same_event_on_both_engines(scenario):
    tasks, compiled = (
        nashnet.run(scenario, overrides={"run.engine": e}) for e in ("tasks", "compiled")
    )
    assert (tasks.summary["reason"], tasks.events < 3000) == ("frozen", True)
    assert (compiled.summary["reason"], compiled.events) == ("frozen", tasks.events)


def test_a_run_that_leaves_a_summit_slowly_or_waits_for_a_rare_player_is_not_frozen():
    summit = ring(2, {"actions": 1e-40}, cost="(x[i]^2 - 1)^2", bounds=[-2, 2])
    assert nashnet.run(summit, overrides={"algorithm.step": 0.01}).converged
    rare = formula_game(["(x[1] - 1)^2", "(x[2] - 2)^2"], clock={"rate": [1, 0.002]})
    assert nashnet.run(rare).converged


def advice_of(scenario, **settings):
    result = nashnet.run(scenario, overrides={"run.reference": False, **settings})
    return result, result.summary["diagnosis"]


def test_a_jump_is_named_with_its_deviation_and_no_start_that_a_step_would_leave():
    # At 2 the cost is 0, and at 7 it is 25 - 40. From 7 the slope leads back below the threshold.
    bonus = ring(2, {"actions": 1}, cost="(x[i] - 2)^2 - (40 if x[i] >= 7 else 0)", bounds=[0, 10])
    result, diagnosis = advice_of(bonus)
    for words in ("Player 1 would gain 15 by playing 7.", "cannot see a jump", "no pure equilib"):
        assert words in diagnosis["advice"]
    assert str(result).count("would gain") == 1
    assert (diagnosis["cause"], diagnosis["overrides"]) == ("stuck", {})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cost", "best"),
    [
        ("(x[i] - 8)^2 - 5 if x[i] > 6 else (x[i] - 2)^2", 8),
        ("-x[i] if x[i] > 6 else (x[i] - 2)^2", 10),
        ("abs(x[i] - 8.1) + x[i]/3 - 9 if x[i] > 6 else (x[i] - 2)^2", 8.1),
    ],
)
def test_a_start_beyond_a_jump_is_advised_where_a_run_stays_there(cost, best):
    game = ring(2, {"actions": 1.5}, cost=cost, bounds=[0, 10])
    overrides = advice_of(game)[1]["overrides"]
    followed = advice_of(game, **overrides, **{"run.max_events": 2000})[0]
    assert followed.converged
    assert followed.x == pytest.approx([best, best], abs=1e-5)


@pytest.mark.slow
def test_a_cost_with_no_least_value_is_not_called_slow_or_kinked():
    result, diagnosis = advice_of(
        ring(2, cost="exp(-x[i])", bounds=[0, math.inf]), **{"run.max_events": 1000}
    )
    assert "has no bound" in diagnosis["advice"]
    assert not re.search("steady|kink|rounding level|ill-cond|e-3[12]", str(result))


@pytest.mark.slow
def test_a_kink_or_ill_conditioning_is_named_only_where_there_is_one():
    def advice(cost):
        game = ring(2, {"actions": 3}, cost=cost, bounds=[0, 10])
        return advice_of(game, **{"run.max_events": 1500})[1]["advice"]

    # The Jacobian's eigenvalues are 4 and 2e-8, and the kink at 9 is out of the way.
    valley = advice(f"(x[i] - {OTHERS})^2 + 1e-8*(x[i] - 5)^2 + max(x[i] - 9, 0)")
    assert ("condition number is 2e+08" in valley, "kink" in valley) == (True, False)
    kinked = advice(f"abs(x[i] - 5.1) + x[i]*{OTHERS}/20")
    assert ("ill-conditioned" in kinked, "kink" in kinked) == (False, True)


@pytest.mark.parametrize("log", ["full", "summary"])
def test_a_random_cost_is_named_and_not_certified(log):
    noise = random.Random(1)
    costs = {
        "a": lambda x: (x["a"] - 1) ** 2,
        "b": lambda x: (x["b"] - 1) ** 2 + 1e-3 * noise.random(),
    }
    game = nashnet.Game(costs, bounds=(0, 2))
    scenario = {"game": game, "network": {"generator": "ring"}}
    result = nashnet.run(scenario, overrides={"run.log": log, "run.max_events": 200})
    assert (result.converged, result.summary["diagnosis"]["cause"]) == (False, "random")
    assert result.summary["certificate"]["gap"] is None
    checked = nashnet.check(scenario)
    assert (checked.ok, checked.summary["reference"]["equilibria"]) == (False, [])
    for text in map(str, (result, checked, nashnet.verify(result.folder, game=game))):
        assert "Player b's cost is random" in text
    assert "Do not trust" not in str(result)
