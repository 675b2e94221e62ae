"""What `check` proves, samples and leaves untried, and what its reference lists."""

import networkx as nx
import numpy as np
import pytest
from support import OTHERS, formula_game, ring

import nashnet
from nashnet.games.solving.assumptions import examine
from nashnet.games.solving.joint_game import JointGame
from nashnet.spec.loader import load

NEIGHBOURS = "sum(x[j] for j in in_neighbours)"


def two_way(players, cost, bounds=(0, 1)):
    scenario = ring(players, cost=cost, bounds=bounds)
    scenario["network"]["undirected"] = True
    return scenario


@pytest.mark.slow
@pytest.mark.parametrize("players", [4, 120, 2600])
@pytest.mark.parametrize(
    ("coupling", "strict"), [(0.4999, True), (0.5, False), (0.5000001, None), (0.6, None)]
)
def test_linear_monotonicity_is_decided_at_any_size(players, coupling, strict):
    """On an even ring the least eigenvalue is 1 − 2·coupling."""
    game = load(two_way(players, f"x[i]^2/2 + {coupling}*x[i]*{NEIGHBOURS}")).game
    found = examine(JointGame(game))
    monotone = found.findings["monotone"]
    assert monotone.proved
    assert (monotone.witness is None, found.strict) == (strict is not None, bool(strict))
    if monotone.witness:
        p, q = (np.array(list(point.values())) for point in monotone.witness.points)
        assert ((q >= 0) & (q <= 1)).all()
        assert (p - q) @ (p - q + 2 * coupling * np.roll(p - q, 1)) < 0


def test_a_large_nonlinear_game_is_probed_in_its_worst_direction():
    found = nashnet.check(two_way(120, f"x[i]^2/2 + 0.001*x[i]^4 + 0.6*x[i]*{NEIGHBOURS}"))
    tests = found.summary["assumptions"]
    assert (tests["monotone"]["passed"], tests["monotone"]["basis"]) == (False, "sampled")
    assert (tests["convex"]["passed"], tests["convex"]["basis"]) == (True, "proved")


@pytest.mark.parametrize(("budget", "convex"), [(None, False), (1, True)])
def test_convexity_is_judged_within_a_budget(budget, convex):
    scenario = ring(2, cost="-x[i][1]*x[i][2]", size=2, bounds=[0, 1], budget=budget)
    test = nashnet.check(scenario).summary["assumptions"]["convex"]
    assert (test["passed"], test["basis"]) == (convex, "proved")


def test_uniqueness_is_claimed_only_with_a_proof():
    for name, unique in (("cournot", True), ("ev-charging", True), ("social-media", False)):
        found = nashnet.check(name)
        assert found.summary["reference"]["status"] == "one"
        assert found.summary["reference"]["unique"] == unique
        assert ("exactly one" if unique else "there may be others") in str(found)
    assert "lipschitz" in found.summary["not_tried"]


def test_a_game_with_three_equilibria_lists_them():
    found = nashnet.check(two_way(4, f"x[i]^2/2 - x[i] + 0.6*x[i]*{NEIGHBOURS}")).summary
    points = sorted(list(point.values()) for point in found["reference"]["equilibria"])
    assert np.array(points) == pytest.approx(np.array([[0, 1, 0, 1], [1 / 2.2] * 4, [1, 0, 1, 0]]))


def test_a_run_that_ends_certified_elsewhere_has_found_another_equilibrium():
    cost = f"(x[i] - 1)^2 - 99*exp(-1e6*((x[i] - 7.3)^2 + ({OTHERS} - 7.3)^2))"
    result = nashnet.run(ring(2, {"actions": 7.3, "estimates": "exact"}, cost=cost, bounds=[0, 9]))
    reference = result.summary["reference"]
    assert (result.converged, reference["status"], reference["found_by_run"]) == (
        True,
        "several",
        True,
    )
    assert "another than a central solver finds" in str(result)


@pytest.mark.slow
def test_a_flat_is_not_listed_as_an_equilibrium():
    payoff = "(x[i] - 1)*exp(2 - x[i])/(1 + sum(exp(2 - x[j]) for j in players))"
    (point,) = nashnet.check(ring(2, payoff=payoff, bounds=[0, 1e9])).summary["reference"][
        "equilibria"
    ]
    share = np.exp(2 - point["1"]) / (1 + 2 * np.exp(2 - point["1"]))
    assert point["1"] == pytest.approx(1 + 1 / (1 - share), abs=1e-8)


def duel(first, second, **keys):
    players = {1: {"payoff": first}, 2: {"payoff": second}}
    return {"game": {"players": players, **keys}, "network": {"generator": "ring"}}


def hands(me, you):
    return " + ".join(f"{me[a]}*({you[(a + 2) % 3]} - {you[(a + 1) % 3]})" for a in range(3))


FULL = [[f"x[{p}][{s}]" for s in (1, 2, 3)] for p in (1, 2)]
REDUCED = [[a, b, f"(1 - {a} - {b})"] for a, b, _ in FULL]
MATCH = "(x[1]*x[2] + (1 - x[1])*(1 - x[2]))"
SAME = "sum(x[1][t]*x[2][t] for t in slots)"
BEATS = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "mixed"),
    [
        (duel(MATCH, f"1 - {MATCH}", bounds=[0, 1]), 0.5),
        (duel(f"1e6*{MATCH}", f"-1e-3*{MATCH}", bounds=[0, 1]), 0.5),
        (duel("x[1]*(3*x[2] - 0.9)", "x[2]*(0.3 - x[1])", bounds=[0, 1]), 0.3),
        (formula_game(["x[1]*x[2]", "-x[1]*x[2]"], (-1, 3)), 0),
        (duel(SAME, f"-{SAME}", size=2, bounds=[0, 1], budget=1), 0.5),
        (duel(hands(*FULL), hands(*FULL[::-1]), size=3, bounds=[0, 1], budget=1), 1 / 3),
        (
            duel(
                hands(*REDUCED),
                f"7 + 5*({hands(*REDUCED[::-1])})",
                size=2,
                bounds=[0, 1],
                budget=1,
                budget_rule="at-most",
            ),
            1 / 3,
        ),
        (
            nashnet.Scenario(
                nashnet.Game(
                    {1: lambda x: 1 - x[1] @ BEATS @ x[2], 2: lambda x: x[1] @ BEATS @ x[2]},
                    ([0] * 3, [1] * 3),
                    budgets={1: 1, 2: 1},
                ),
                nx.path_graph([1, 2]),
            ),
            1 / 3,
        ),
        (
            nashnet.Scenario(
                nashnet.Game(
                    {1: lambda x: 5 + x[1] * (x[2] - 0.3), 2: lambda x: x[2] * (0.3 - x[1])}, (0, 1)
                ),
                nx.path_graph([1, 2]),
            ),
            0.3,
        ),
    ],
)
def test_mixed_equilibria_are_found_however_they_are_written(scenario, mixed):
    found = nashnet.check(scenario).summary
    (point,) = found["reference"]["equilibria"]
    assert np.hstack(list(point.values())) == pytest.approx(mixed, abs=1e-7)
    assert not found["assumptions"]["monotone"]["strict"]


def test_mere_monotonicity_is_told_from_strict():
    found = nashnet.check(duel(MATCH, f"-{MATCH}", bounds=[0, 1]))
    assert found.summary["assumptions"]["monotone"]["passed"]
    assert "Proved, but not strictly" in str(found)
