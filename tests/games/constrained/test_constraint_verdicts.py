"""Verdicts on constrained games whose costs are flat, or are not convex."""

import math

import pytest
from mixed_units import draw
from support import formula_game, ring

import nashnet

BRIEFLY = {"run.max_events": 2000, "run.reference": False}


@pytest.mark.slow
def test_a_delay_that_turns_negative_past_the_capacity_is_no_deviation():
    """With x on the link for each of two, (4 − x) / (4 − 2x)² = 1 gives x = (15 − √33) / 8."""
    cost = "x[i] / (4 - sum(x[j] for j in players)) - x[i]"
    rule = {"link": "sum(x[j] for j in players) <= 3.9"}
    result = nashnet.run(ring(2, {"actions": [1, 1]}, cost=cost, bounds=[0, 9], constraints=rule))
    assert result.converged
    assert result.x == pytest.approx([(15 - math.sqrt(33)) / 8] * 2, abs=1e-5)
    assert len(result.summary["reference"]["equilibria"]) == 1


@pytest.mark.parametrize(("room", "converged"), [(3, True), (5, False)])
def test_a_deeper_well_counts_only_if_the_constraint_allows_it(room, converged):
    costs = ["(x[1] - 1)^2 * (x[1] - 3)^2 - x[1] / 2", "(x[2] - 1)^2"]
    scenario = formula_game(costs, (0, 50), initial={"actions": [1, 1], "estimates": "exact"})
    scenario["game"]["constraints"] = {"room": f"x[1] + x[2] <= {room}"}
    result = nashnet.run(scenario, overrides=BRIEFLY)
    assert result.converged == converged
    assert (result.summary["certificate"]["deviation"] is None) == converged


def test_a_huge_price_on_its_way_is_not_taken_for_rounding_in_the_actions():
    """The equilibrium is (1, 1e10), and after 2,000 events the second action is still below 100."""
    need = {"need": "x[1] + 1e-10 * x[2] >= 2"}
    scenario = ring(2, cost="(x[i] - 1)^2", bounds=[0, [1, 1e12]], constraints=need)
    result = nashnet.run(scenario, overrides=BRIEFLY)
    assert result.x[1] < 100
    assert result.summary["diagnosis"]["cause"] == "slow"


def test_a_cost_that_is_flat_along_an_own_equality_is_stationary_at_zero():
    drawn = draw(1, (-3, 5), own=True, flat=True)
    initial = {"actions": drawn.answer.reshape(2, -1).tolist(), "estimates": "exact"}
    assert nashnet.run(drawn.scenario | {"initial": initial}, overrides=BRIEFLY).converged
