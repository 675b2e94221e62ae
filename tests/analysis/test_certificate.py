"""What a result claims of its gap and its distance is true, on games that are built to mislead."""

import math

import hostile
import hostile_families
import networkx as nx
import numpy as np
import pytest
from support import OTHERS, cli, formula_game, ring

import nashnet

SHORT = {"run.max_events": 3000, "run.reference": False}


def at(scenario, actions, **overrides):
    """The result for these very actions, which a step of next to nothing leaves as they are."""
    start = {"initial": {"actions": actions, "estimates": "exact"}, "algorithm.step": 1e-300}
    return nashnet.run(scenario, overrides={**SHORT, **start, "run.max_events": 2, **overrides})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(36))
def test_a_hostile_game_passes_the_oracle(seed):
    assert hostile.judge(seed).summary["certificate"]["gap"] >= 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 3, 5, 6, 7, 8, 9, 11, 12, 14, 17, 38])
def test_a_game_with_jumps_an_odd_player_or_mixed_units_passes_the_oracle(seed):
    assert hostile_families.judge(seed).summary["certificate"]["gap_basis"] == "proved"


def test_the_oracle_catches_a_certificate_that_looks_no_further_than_downhill(monkeypatch):
    from nashnet.games.solving import best_response

    monkeypatch.setattr(
        best_response, "_respond", lambda _, player, problem, x, best, *__: (best, 0, 0)
    )
    with pytest.raises(AssertionError, match="a proved gap is wrong"):
        hostile.judge(10)


@pytest.mark.parametrize(
    "name", ["social-media", "cournot", "ev-charging", "lossy-wireless", "star", "starter"]
)
def test_a_shipped_scenario_is_proved_and_the_bound_is_tight(name):
    result = nashnet.run(name)
    certificate, distance = result.summary["certificate"], result.summary["reference"]["distance"]
    assert (certificate["gap_basis"], certificate["distance_basis"]) == ("proved", "proved")
    assert (certificate["deviation"], result.summary["diagnosis"]) == (None, None)
    assert certificate["gap"] < 1e-10
    assert distance <= certificate["distance"] <= distance + 1e-9
    assert "\n  proved: no player can gain over" in str(result)


def test_the_gap_and_the_distance_of_a_market_are_those_of_the_textbook():
    costs, x = np.array([2, 4, 8, 10, 14, 16]), np.array([5.0, 30, 0, 12, 8, 1])
    best = np.maximum((100 - costs - (x.sum() - x)) / 2, 0)
    certificate = at("cournot", x).summary["certificate"]
    assert certificate["gap"] == pytest.approx(((best - x) ** 2).max())
    assert certificate["deviation"] == {
        "player": "1",
        "action": pytest.approx(best[0]),
        "gain": pytest.approx((best[0] - x[0]) ** 2),
    }
    assert certificate["distance"] == pytest.approx(np.abs(22 - costs - x).max())


@pytest.mark.parametrize(
    ("cost", "bounds", "now", "best", "gain"),
    [
        ("x[i]^2 - 30*exp(-((x[i] - 4.321)/1e-7)^2)", [-10, 10], 0, 4.321, 30 - 4.321**2),
        ("-exp(-(x[i] - 700)^2)", [0, 1e9], 3, 700, 1),
        ("min((x[i] - 1)^2 + 1e-9, (x[i] + 5e8)^2)", [-1e9, 1e9], 1, -5e8, 1e-9),
        ("1e9 + 1e-9*(x[i] - 1)^2*(x[i] + 1)^2 + 1e-10*abs(x[i] + 1)", [-9, 9], 0.99, -1, 2e-10),
        ("min((1e9*x[i] - 3)^2 + 1, (1e9*x[i] + 3)^2)", [-1, 1], 3e-9, -3e-9, 1),
        ("-x[i]^2", [-1, 2], 0, 2, 4),
        ("x[i]*log(x[i])", [0, 5], 1, 1 / math.e, 1 / math.e),
    ],
    ids=["needle", "tail", "far", "offset", "within the tolerance", "summit", "entropy"],
)
def test_a_hidden_deviation_is_found_with_its_gain(cost, bounds, now, best, gain):
    result = at(ring(2, cost=cost, bounds=bounds), now)
    certificate = result.summary["certificate"]
    assert not result.converged
    assert certificate["deviation"]["action"] == pytest.approx(best, rel=1e-6)
    assert certificate["deviation"]["gain"] == pytest.approx(gain, rel=1e-2)
    assert certificate["gap_basis"] == "proved"
    assert certificate["gap"] == pytest.approx(gain, rel=1e-2)
    assert "would gain" in str(result)


def test_a_gain_too_small_for_a_float_still_counts():
    result = at(ring(2, payoff="exp(-x[i])", bounds=[800, 900]), 850)
    assert not result.converged
    assert result.summary["certificate"]["deviation"]["action"] < 850


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_python_game_is_searched_across_scales_and_only_called_sampled(unit, size):
    def cost(action):
        u = np.atleast_1d(action) / unit
        return (u[0] ** 2 - 1) ** 2 + 1e-4 * u[0] + (u[1:] ** 2).sum()

    bounds = (-1e9, 1e9) if size == 1 else ([-1e9] * size, [1e9] * size)
    game = nashnet.Game({1: lambda x: cost(x[1]), 2: lambda x: cost(x[2])}, bounds)
    start = dict.fromkeys((1, 2), unit if size == 1 else [unit, 0, 0])
    result = at(nashnet.Scenario(game, nx.path_graph([1, 2])), start)
    certificate = result.summary["certificate"]
    assert certificate["gap_basis"] == "sampled"
    assert certificate["deviation"]["gain"] == pytest.approx(2e-4, rel=1e-3)
    assert "only sampled" in str(result)


@pytest.mark.slow
def test_an_equilibrium_on_a_kink_between_slots_is_certified_and_a_point_beside_it_is_not():
    cost = "(x[i][1] - 1)^2 + (x[i][2] - 3)^2 + 10*abs(x[i][1] - x[i][2])"
    kink = ring(2, cost=f"{cost} + x[i][1]*sum(x[j][1] for j in others)", size=2, bounds=[0, 9])
    on = at(kink, [[1.6, 1.6]] * 2)  # 4u − 8 + u = 0
    assert (on.converged, on.summary["certificate"]["gap_basis"]) == (True, "proved")
    beside = at(kink, [[2, 2]] * 2, **{"run.reference": True})
    assert beside.summary["certificate"]["deviation"]["action"] == pytest.approx([1.5, 1.5])
    (listed,) = beside.summary["reference"]["equilibria"]
    assert listed["1"] == pytest.approx([1.6, 1.6])


@pytest.mark.parametrize(
    ("pull", "bounds", "now", "distance"),
    [
        ("1e-7*(x[i] - 5)^2", [0, 10], 4, 1),
        ("1e-11*cosh(x[i] - 5)", [0, 10], 4, 1),
        ("1e-10*x[i]", [0, 10], 4, 4),
        ("(x[i] - 5)^4", [0, 10], 4.999, 0.001),
        ("1e-10*sqrt(1 + x[i]^2)", [-1e9, 1e9], 1e8, 1e8),
    ],
)
def test_players_at_their_best_responses_may_be_far_from_the_equilibrium(
    pull, bounds, now, distance
):
    result = at(ring(3, cost=f"(x[i] - {OTHERS}/2)^2 + {pull}", bounds=bounds), now)
    assert result.residual < 1e-6
    assert not result.converged
    assert result.summary["certificate"]["distance"] == pytest.approx(distance, rel=0.05)


def test_a_run_goes_on_until_it_is_within_ten_tolerances():
    result = nashnet.run(ring(2, cost=f"(x[i] - {OTHERS})^2 + 0.02*(x[i] - 5)^2", bounds=[0, 10]))
    assert result.converged
    assert np.abs(result.x - 5).max() <= result.summary["certificate"]["distance"] <= 1e-5


@pytest.mark.parametrize("cost", ["(x[i] - {})^2", "cosh(x[i] - {})"])
def test_a_line_of_equilibria_has_no_distance(cost):
    result = nashnet.run(ring(4, cost=cost.format(f"{OTHERS}/3"), bounds=[0, 10]), overrides=SHORT)
    assert result.converged
    assert result.summary["certificate"]["distance"] is None
    assert "not isolated" in str(result)


def test_beside_a_mixed_equilibrium_the_certificate_decides():
    pennies = formula_game(["(2*x[1] - 1)*(2*x[2] - 1)", "-(2*x[1] - 1)*(2*x[2] - 1)"], (0, 1))
    near = at(pennies, 0.5 + 1e-7)
    assert (near.converged, near.residual > 0.4) == (True, True)
    assert near.summary["certificate"]["distance"] == pytest.approx(1e-7, rel=1e-3)
    assert not at(pennies, 0.5001).converged


def test_a_tolerance_that_is_not_given_goes_by_each_range():
    tiny = ring(5, payoff="x[i]*(9e-7 - sum(x[j] for j in players))", bounds=[0, 1e-6])
    result = nashnet.run(tiny)
    assert result.summary["tolerance"] == pytest.approx(1e-12)
    assert result.x == pytest.approx([1.5e-7] * 5, abs=1e-11)
    assert nashnet.verify(result.folder).ok
    mixed = formula_game(["(x[1] - 3e-10 - 1e-14*x[2])^2", "(x[2] - 5000)^2"], (0, 1e4))
    mixed["game"]["players"][1]["bounds"] = (0, 1e-9)
    result = nashnet.run(mixed)
    assert (result.converged, result.x[0]) == (True, pytest.approx(3.5e-10, abs=1e-14))
    with pytest.warns(UserWarning, match="large beside"):
        nashnet.run(tiny, overrides={"run.tolerance": 1e-6})
    assert "large beside" in cli("run", "social-media", "--set", "run.tolerance=1").stderr


@pytest.mark.slow
def test_a_production_game_that_is_singular_at_its_bounds_is_solved():
    payoff = "x[i][1]^0.3*x[i][2]^0.4*(5 - 0.1*sum(x[j][1] for j in others)) - x[i][1] - x[i][2]"
    result = nashnet.run(ring(2, payoff=payoff, size=2, bounds=[0, 100]))
    first, second = result.actions["1"]
    revenue = first**0.3 * second**0.4 * (5 - 0.1 * first)
    assert result.ok
    assert (first, second) == pytest.approx((0.3 * revenue, 0.4 * revenue), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "game",
    [
        {"payoff": "3*min(x[i][1], x[i][2]) - x[i][1]^2 - x[i][2]^2", "size": 2, "bounds": [0, 5]},
        {"cost": "-exp(-(x[i] - 30)^2) - 2*exp(-(x[i] + 38)^2)", "bounds": [-40, 40]},
        {"cost": "exp(exp(x[i])) - x[i]", "bounds": [-1e9, 2]},
        {"cost": "x[i]^2 + 1/x[i]", "bounds": [-3, 3]},
        {"cost": "sqrt(abs(x[i]))", "bounds": [-1e100, 1e100]},
    ],
    ids=["min of slots", "tails", "tower", "poles", "cusp"],
)
def test_no_numerical_failure_loses_the_result(game):
    result = nashnet.run(ring(2, **game), overrides={"run.max_events": 300})
    assert (result.summary["diagnosis"] is None) == result.converged
    assert nashnet.verify(result.folder).summary["certificate"] == result.summary["certificate"]


def test_a_budget_between_wide_bounds_is_met_to_the_last_digits():
    cost = "(x[i][1] - 1)^2 + (x[i][2] - 2)^2"
    result = nashnet.run(ring(2, cost=cost, size=2, bounds=[-1e13, 1e13], budget=0.1))
    assert result.converged
    assert result.actions["1"] == pytest.approx([-0.45, 0.55], abs=1e-5)


@pytest.mark.parametrize(
    ("least", "unit", "bound"),
    [(-1.071, 1, 1e6), (7.5, 1, 1e6), (-40, 1, 1e6), (300, 1, 1e8), (2, 1e-6, 1e6), (-9, 1e5, 1e6)],
)
def test_a_valley_whose_pull_is_lost_in_rounding_far_out_is_no_line_of_equilibria(
    least, unit, bound
):
    cost = f"(x[i] - {OTHERS} / 2)^2 / {unit}^2 + 3e-9 * sqrt(1 + (x[i] / {unit} - {least})^2)"
    start = {"actions": 0.713573376 * bound * unit, "estimates": "exact"}
    scenario = ring(3, start, cost=cost, bounds=[-bound * unit, 2 * bound * unit])
    result = nashnet.run(scenario, overrides={"run.max_events": 200, "run.reference": False})
    assert not result.converged
    assert result.summary["certificate"]["distance"] == pytest.approx(
        start["actions"] - least * unit, rel=1e-3
    )


@pytest.mark.slow
def test_the_reference_lists_no_point_that_the_run_itself_refutes():
    assert hostile.judge(392).summary["certificate"]["gap_basis"] == "sampled"
