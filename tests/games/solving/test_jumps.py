"""Costs that jump: auctions, price wars, shops on a line, and bonuses past a threshold."""

import itertools
import random

import numpy as np
import pytest
from support import OTHERS, ring

import nashnet
from nashnet.analysis.certificate import Certificate
from nashnet.games.solving.joint_sums import joint_game_of
from nashnet.games.solving.reference import find_equilibria
from nashnet.spec.loader import load

RIVAL = {"y": OTHERS}
PRICE_WAR = {
    "payoff": "(x[i] - 1) * (9 - x[i]) * (1 if x[i] < y else (0.5 if x[i] == y else 0))",
    "bounds": [0, 9],
    "definitions": RIVAL,
}
AUCTION = {
    "payoff": "value[i] - x[i] if x[i] > y else 0",
    "parameters": {"value": [7, 4]},
    "bounds": [0, 10],
    "definitions": RIVAL,
}
SHOPS = {
    "payoff": "(x[i] + y) / 2 if x[i] < y else (0.5 if x[i] == y else 1 - (x[i] + y) / 2)",
    "bounds": [0, 1],
    "definitions": RIVAL,
}
BONUS = {"cost": "(x[i] - 3)^2 - (5 if x[i] >= 5 else 0)", "bounds": [0, 10]}


def certificate(scenario, actions, allowed=None):
    joint = joint_game_of(load(scenario).game)
    actions = np.array(actions, dtype=float)
    found = Certificate(joint, actions, np.full(len(actions), 1e-6), 100, agreed=True)
    if allowed is not None:
        found._allowed = allowed
    return found


WORKED_BY_HAND = [
    # Sharing 16 at the price 5, or taking all of it a little below.
    (PRICE_WAR, [5, 5], 8, 5),
    # The first bidder wins its whole value with any bid above nothing.
    (AUCTION, [0, 0], 7, 0),
    # A shop just to the right of one at 0.2 gets 0.8 of the street, instead of half.
    (SHOPS, [0.2, 0.2], 0.3, 0.2),
    (BONUS, [3, 3], 1, 5),
    ({"cost": "(x[i] - 3)^2 - (2 if x[i] == 3.7 else 0)", "bounds": [0, 10]}, [3, 3], 1.51, 3.7),
    (
        {"cost": "(x[i] - 3)^2 - (9 if abs(x[i] - 4.321) < 1e-9 else 0)", "bounds": [-1e6, 1e6]},
        [3, 3],
        9 - 1.321**2,
        4.321,
    ),
    # The square root has no value on the better piece.
    ({"cost": "1 + (sqrt(x[i]) - 1)^2 if x[i] > 0 else -x[i]", "bounds": [-1, 4]}, [1, 1], 1, 0),
]


@pytest.mark.parametrize("effort", ["intervals", "samples"])
@pytest.mark.parametrize(("game", "actions", "gain", "place"), WORKED_BY_HAND)
def test_a_gain_beyond_a_jump_is_found(game, actions, gain, place, effort):
    found = certificate(ring(2, **game), actions, None if effort == "intervals" else 0)
    shown = found.as_json()
    assert (found.holds, found.crosses_jump) == (False, True)
    assert shown["deviation"]["gain"] == pytest.approx(gain, rel=2e-3)
    assert shown["deviation"]["action"] == pytest.approx(place, abs=1e-5)
    assert shown["gap"] == pytest.approx(gain, rel=2e-3)
    if shown["gap_basis"] == "proved":
        assert shown["gap"] >= gain * (1 - 1e-12)
    assert shown["gap_basis"] == ("proved" if effort == "intervals" else "sampled")


def test_a_deviation_still_gains_as_it_is_printed():
    action = certificate(ring(2, **PRICE_WAR), [5, 5]).as_json()["deviation"]["action"]
    assert float(f"{action:.7g}") < 5


@pytest.mark.parametrize(
    ("game", "actions"), [(PRICE_WAR, [1, 1]), (SHOPS, [0.5, 0.5]), (BONUS, [5, 5])]
)
def test_an_equilibrium_on_a_boundary_is_one(game, actions):
    found = certificate(ring(2, **game), actions)
    shown = found.as_json()
    assert found.holds
    assert (shown["gap_basis"], shown["deviation"]) == ("proved", None)
    assert shown["gap"] < 1e-10


@pytest.mark.parametrize("above", [1e-15, 5e-7])
def test_no_bid_is_the_least_that_wins(above):
    assert not certificate(ring(2, **AUCTION), [5 + above, 5]).holds


@pytest.mark.parametrize(("sign", "holds"), [(">", False), (">=", True)])
def test_only_a_boundary_that_belongs_to_the_better_piece_is_a_best_response(sign, holds):
    """No float is on this boundary, so only the formula can tell."""
    game = ring(2, cost=f"x[i]^2 - (5 if x[i]^2 {sign} 2 else 0)", bounds=[0, 3])
    assert certificate(game, [2**0.5] * 2).holds == holds


def test_a_hair_short_of_a_bonus_is_no_equilibrium():
    assert not certificate(ring(2, **BONUS), [5 - 1e-9, 5]).holds


def test_a_condition_without_a_jump_leaves_an_equilibrium_alone():
    huber = "(x[i] - 2)^2 / 2 if abs(x[i] - 2) < 1 else abs(x[i] - 2) - 0.5"
    result = nashnet.run(ring(3, cost=f"({huber}) + 0.1 * x[i] * {OTHERS}", bounds=[-9, 9]))
    assert result.ok
    assert result.x == pytest.approx([2 / 1.2] * 3, abs=1e-5)
    assert result.summary["certificate"]["gap_basis"] == "proved"


def test_a_boundary_across_slots_is_searched():
    cost = "sum((x[i][t] - 1)^2 for t in slots) - (3 if sum(x[i]) >= 4 else 0)"
    shown = certificate(ring(2, cost=cost, size=2, bounds=[0, 5]), [1] * 4).as_json()
    assert shown["deviation"]["gain"] == pytest.approx(1, rel=0.01)
    assert sum(shown["deviation"]["action"]) >= 4


def test_a_python_auction_is_not_certified_at_a_tie():
    costs = {i: lambda x, i=i: x[i] - 7 if x[i] > x[3 - i] else 0.0 for i in (1, 2)}
    scenario = nashnet.Scenario(nashnet.Game(costs, (0, 10)), {"generator": "ring", "players": 2})
    found = certificate(scenario, [2, 2])
    assert (found.holds, found.crosses_jump) == (False, True)
    assert found.as_json()["deviation"]["gain"] == pytest.approx(5, rel=2e-3)


def test_the_reference_finds_equilibria_on_a_boundary():
    """The bonus is worth its cost to one player, and then no longer to the other."""
    cost = f"(x[i] - 4)^2 + 0.5 * x[i] * {OTHERS} - (3.8 if x[i] >= 5 else 0)"
    found = find_equilibria(joint_game_of(load(ring(2, cost=cost, bounds=[0, 10])).game))
    expected = np.array([[2.75, 5], [5, 2.75]])
    assert np.array(sorted(p.tolist() for p in found.points)) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("game", [PRICE_WAR, AUCTION, SHOPS], ids=["prices", "auction", "shops"])
def test_a_run_is_not_converged_and_no_beaten_point_is_listed(game):
    start = {"actions": 0.25, "estimates": "exact"}
    result = nashnet.run(ring(2, start, **game), overrides={"run.max_events": 1000})
    assert not result.converged
    cost = load(ring(2, **game)).game
    for listed, player in itertools.product(result.summary["reference"]["equilibria"], (0, 1)):
        row, own = np.array(list(listed.values())), cost.cost(player, cost.everyone)
        now, rival = own.value(row), row[1 - player]
        for row[player] in (*np.linspace(*game["bounds"], 101), rival - 1e-9, rival + 1e-9):
            assert own.value(row) >= now - 1e-8


def test_a_random_cost_is_not_certified():
    noise = random.Random(0)
    costs = {1: lambda x: (x[1] - 1) ** 2, 2: lambda x: (x[2] - 1) ** 2 + 1e-9 * noise.random()}
    scenario = nashnet.Scenario(nashnet.Game(costs, (0, 3)), {"generator": "ring", "players": 2})
    found = certificate(scenario, [1, 1])
    assert (found.random_player, found.holds, found.as_json()["gap"]) == (1, False, None)
