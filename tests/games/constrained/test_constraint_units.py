"""Constraints are judged alike in any units, and however they repeat each other."""

from fractions import Fraction

import numpy as np
import pytest
from mixed_units import draw
from support import formula_game, ring

import nashnet
from nashnet.games.constrained.boxes import implied_box
from nashnet.games.constrained.lagrangian import multipliers
from nashnet.games.constrained.polytope import Polytope
from nashnet.games.solving.deviations import Deviations
from nashnet.games.solving.joint_game import JointGame
from nashnet.spec.loader import load

INF = float("inf")
NO_REFERENCE = {"run.reference": False}


def constrained(costs, bounds, **constraints):
    scenario = formula_game(costs, bounds)
    scenario["game"]["constraints"] = constraints
    return scenario


@pytest.mark.parametrize("seed", [13, 28, 31, 33, 97])
def test_only_a_true_conflict_is_refused_in_any_units(seed):
    load(draw(seed).scenario)
    with pytest.raises(nashnet.InputError, match="no actions within the bounds"):
        load(draw(seed, conflict=1e-5).scenario)


@pytest.mark.parametrize("weight", [1e-10, 1e-18])
def test_a_small_weight_on_a_large_action_counts(weight):
    def scenario(most):
        need = {"need": f"x[1] + {weight} * x[2] >= 3"}
        return ring(2, cost="x[i]^2", bounds=[0, [2, most / weight]], constraints=need)

    load(scenario(1.001))
    with pytest.raises(nashnet.InputError, match="meet need"):
        load(scenario(0.999))


def test_a_tiny_conflict_is_seen_beside_a_large_constraint():
    rules = {"a": "x[1] + x[2] <= 1e-9", "b": "x[1] + x[2] >= 2e-9", "c": "x[3] >= 1e9"}
    with pytest.raises(nashnet.InputError, match="meet a and b together"):
        load(ring(3, cost="x[i]^2", bounds=[0, INF], constraints=rules))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_of_two_parallel_constraints_only_the_binding_one_has_a_price(unit, order):
    """The force (−3, −6) is three times the normal (1, 2). The second slot has its own unit."""
    scale = np.array([1, unit])
    normals, slacks = (np.array([[1, 2], [2, 4]]) / scale)[order], np.array([0, 1e-6])[order]
    force, equal = np.array([-3, -6]) / scale, np.zeros(2, bool)
    found = multipliers(force, 1 / scale**2, normals, slacks, equal)
    assert found[order].tolist() == [pytest.approx(3), 0]


@pytest.mark.parametrize("seed", [3, 4, 5, 6, 7])
def test_an_exact_equilibrium_under_own_constraints_passes(seed):
    drawn = draw(seed, (-3, 5), own=True, flat=seed % 2)
    actions = drawn.answer.reshape(len(drawn.scenario["game"]["players"]), -1).tolist()
    initial = {"actions": actions, "estimates": "exact"}
    result = nashnet.run(drawn.scenario | {"initial": initial}, overrides={"run.max_events": 200})
    assert result.converged
    assert result.summary["certificate"]["slackness"] < 1e-9


@pytest.mark.parametrize(
    ("cost", "rules", "answer"),
    [
        (
            "(x[i][1] + x[i][2] - 9)^2 + (x[i][1] - x[i][2])^2 + (x[i][3] / 1e5 - 3)^2",
            {"a": "x[i][1] + x[i][2] <= 4", "b": "3 * x[i][1] + 3 * x[i][2] <= 13"},
            [2, 2, 3e5],
        ),
        (
            "(x[i][1] + 1)^2 + (x[i][2] + 1)^2 + x[i][3]^2",
            {"a": "x[i][1] + x[i][2] >= 0"},
            [0, 0, 0],
        ),
        (
            "-sum(x[i][t]^3 + 1000 * x[i][t] for t in slots)",
            {"a": "x[i][t] <= 2 for t in slots"},
            [2] * 3,
        ),
    ],
    ids=["slack beside a large slot", "binding at zero", "concave under a bound"],
)
def test_own_constraints_do_not_hide_an_equilibrium(cost, rules, answer):
    scenario = ring(2, cost=cost, size=3, bounds=[-1, [9, 9, 1e6]], constraints=rules)
    result = nashnet.run(scenario, overrides=NO_REFERENCE)
    assert result.converged
    assert result.x == pytest.approx(answer * 2, abs=1e-5)


def test_the_bounds_that_rows_imply():
    """x + 2y ≤ 4 bounds both from above, z ≤ x passes that on, and nothing bounds z from below."""
    lower, upper = np.array([0, 1, -1e100]), np.full(3, 1e100)
    rows, limits = np.array([[-1.0, 0, 1], [1, 2, 0]]), np.array([0.0, 4])
    low, high = implied_box(lower, upper, rows, limits)
    assert low.tolist() == lower.tolist()
    assert high == pytest.approx([2, 2, 2])
    assert (high >= 2).all()


def test_own_constraints_bound_the_gap_of_a_flat_cost_without_bounds():
    """Only the sum of the two slots matters, and it is best at 3."""
    rule = {"plant": "x[i][1] + 2 * x[i][2] <= 7"}
    cost = "0.3 * (x[i][1] + x[i][2] - 3)^2"
    scenario = ring(2, cost=cost, size=2, bounds=[0, INF], constraints=rule)
    result = nashnet.run(scenario, overrides=NO_REFERENCE)
    certificate = result.summary["certificate"]
    gain = max(0.3 * (sum(action) - 3) ** 2 for action in result.actions.values())
    assert (result.converged, certificate["gap_basis"]) == (True, "proved")
    assert gain <= certificate["gap"] < 1e-9


def test_a_gap_counts_only_what_the_constraints_allow():
    """Without the constraint the first player could gain without end. With it, it gains 2."""
    scenario = constrained(["-x[1]", "(x[2] - 1)^2"], (0, INF), room="x[1] + x[2] <= 4")
    initial = {"actions": [1, 1], "estimates": "exact"}
    still = {"initial": initial, "algorithm.step": 1e-12, "run.max_events": 50, **NO_REFERENCE}
    certificate = nashnet.run(scenario, overrides=still).summary["certificate"]
    assert certificate["gap"] == pytest.approx(2)


@pytest.mark.parametrize("room", [0.7, 1.1])
def test_a_proved_gap_covers_the_rounding_of_a_constraint(room):
    """Each player could take up the slack that is left, which floats may show as 0."""
    rule = f"x[1] + x[2] <= {room}"
    scenario = constrained(["(x[1] - 50)^2", "(x[2] - 50.1)^2"], (0, 1), room=rule)
    result = nashnet.run(scenario, overrides={"run.tolerance": 1e-12, **NO_REFERENCE})
    first, second = map(Fraction, result.x.tolist())
    gain = (first - 50) ** 2 - (Fraction(room) - second - 50) ** 2
    assert result.summary["certificate"]["gap_basis"] == "proved"
    assert gain <= result.summary["certificate"]["gap"] < 1e-8


def test_steps_as_unequal_as_the_slots_units_keep_their_norm():
    """In its own units this is the projection of (1, 1) onto x + y ≤ 1."""
    units = np.array([1e-6, 1e6])
    polytope = Polytope(0 * units, 2 * units, 1 / units[None], np.ones(1), np.zeros(1, bool))
    assert polytope.project(units, units**2) / units == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    ("room", "action"), [(3, 1), (5, 3)], ids=["well beyond it", "well within it"]
)
def test_a_deviation_is_sought_only_within_the_constraints(room, action):
    """The first cost has wells near 1 and 3, of which the second is deeper."""
    costs = ["(x[1] - 1)^2 * (x[1] - 3)^2 - x[1] / 100", "(x[2] - 1)^2"]
    game = load(constrained(costs, (0, 50), room=f"x[1] + x[2] <= {room}")).game
    allowed = Deviations(JointGame(game.lagrangian), 0, np.array([1.0, 1, 0]))
    assert allowed.best(100, np.array([3.0])) == pytest.approx([action], abs=0.01)
