"""Games with known equilibria, all untuned."""

import numpy as np
import pytest
from support import CASES, EXPECTED, distance, formula_game, verdicts

import nashnet
from nashnet.spec.loader import load


@pytest.mark.parametrize("name", EXPECTED)
def test_each_case_reaches_its_point(name):
    result = nashnet.run(CASES / f"{name}.toml")
    assert result.ok
    assert distance(result.actions, EXPECTED[name]["actions"]) < EXPECTED[name]["within"]
    assert nashnet.verify(result.folder).checks == result.checks


def test_the_cournot_market_reaches_the_textbook_quantities():
    costs = np.array([2, 4, 8, 10, 14, 16])
    quantities = (100 + costs.sum()) / 7 - costs
    assert list(nashnet.run("cournot").actions.values()) == pytest.approx(quantities, abs=1e-4)


@pytest.mark.parametrize("coupling", ["all", "neighbours"])
@pytest.mark.parametrize("generator", ["ring", "path", "star", "complete", "grid", "random"])
def test_the_quadratic_game_reaches_its_drawn_point_on_every_generator(generator, coupling):
    scenario = {
        "game": {"kind": "quadratic", "coupling": coupling},
        "network": {"generator": generator, "players": 7},
    }
    result = nashnet.run(scenario)
    assert result.ok
    assert list(result.actions.values()) == pytest.approx(load(scenario).game.equilibrium, abs=1e-5)


@pytest.mark.parametrize(("first", "second"), [(1e-12, 1e-12), (1e12, 1e12), (1e-9, 1e9)])
def test_the_scale_of_the_costs_changes_nothing(first, second):
    costs = [
        f"{first} * (0.5*x[1]**2 + 3*x[1]*x[2] - 7*x[1])",
        f"{second} * (0.5*x[2]**2 - 3*x[1]*x[2] + x[2])",
    ]
    result = nashnet.run(formula_game(costs))
    assert result.ok
    assert distance(result.actions, {"1": 1, "2": 2}) < 1e-5


CONTEST = ["x[1] - 4*x[1]/(x[1] + x[2])", "x[2] - 4*x[2]/(x[1] + x[2])"]


@pytest.mark.parametrize(
    ("costs", "bounds", "expected"),
    [
        (CONTEST, [1e-6, 1e9], [1, 1]),
        (["(x[1] - 1e6*x[2])**2", "(x[2] - 2 + 1e-7*x[1])**2"], [0, 1e7], [2e6 / 1.1, 2 / 1.1]),
        (["x[1]*(1 + x[2]) - 2*log(x[1])", "x[2] - 2*sqrt(x[2])"], [0, 50], [1, 1]),
        (["(x[1] - x[2])**4", "(x[2] - 3)**2"], [-10, 10], [3, 3]),
        (["abs(x[1] - 0.5*x[2])", "(x[2] - 3)**2"], [-10, 10], [1.5, 3]),
        (["x[1]*(x[2] - 1)", "(x[2] - 3)**2"], [-10, 10], [-10, 3]),
        (["exp(x[1]) - x[1]*x[2]", "(x[2] - 1)**2"], [-30, 30], [0, 1]),
        (["x[1]**2/2 + 10*x[1]*x[2]", "x[2]**2/2 - 10*x[1]*x[2]"], [-1, 1], [0, 0]),
    ],
    ids=["wide", "units", "steep", "flat", "kink", "linear", "exponential", "rotating"],
)
def test_awkward_games(costs, bounds, expected):
    result = nashnet.run(formula_game(costs, bounds))
    assert result.ok
    assert list(result.actions.values()) == pytest.approx(expected, abs=1e-4, rel=1e-5)


def test_a_local_minimum_is_not_called_an_equilibrium():
    wells = formula_game(
        ["(x[1]**2 - 1)**2 + 0.01*x[1]", "(x[2] - x[1])**2"],
        [-2, 2],
        initial={"actions": {1: 1.1}},
        run={"max_events": 2000},
    )
    result = nashnet.run(wells)
    assert result.actions["1"] == pytest.approx(1, abs=0.01)
    assert not result.converged
    assert result.residual == pytest.approx(2, abs=0.01)


def test_a_tiny_step_is_not_taken_for_convergence():
    overrides = {"algorithm.step": 1e-14, "run.max_events": 2000}
    result = nashnet.run("social-media", overrides=overrides)
    assert result.estimate_error < 1e-6
    assert not result.converged
    assert verdicts(result)["replay"] == "holds"


def test_the_social_media_gradient_is_the_slope_of_the_papers_cost():
    game = load("social-media").game
    q = np.zeros((5, 5))
    q[3, [0, 2, 4]], q[2, [1, 4]], q[0, 4], q[1, 4], q[4, 3] = (1.75, 2, 1.75), (2, 1), 1, 1, 1

    def paper(i, x):
        feeds = x @ q
        attention = sum(
            feeds[f] ** 0.5 - max(feeds[f] - q[i, f] * x[i], 0) ** 0.5 for f in range(5)
        )
        return 2 * x[i] - 1.5 * feeds[i] ** 0.5 - 1.5 * attention

    x = np.array([0.3, 1.1, 0.7, 2.0, 0.4])
    for i, nudge in enumerate(np.eye(5) * 1e-3):
        held = game.needs(i)
        cost = game.cost(i, held)
        assert cost.value(x[held]) == pytest.approx(paper(i, x))
        slope = (paper(i, x + nudge) - paper(i, x - nudge)) / 2e-3
        assert cost.gradient(x[held]) == pytest.approx(slope, abs=1e-4)
