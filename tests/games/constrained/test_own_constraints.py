"""Shared constraints under a user's own algorithm, which is judged at the prices that fit it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support import cli, ring, verdicts

import nashnet
from nashnet.games.solving.price_fit import PriceFit
from nashnet.inspection.replaying import OpenedRun
from nashnet.inspection.stored_summary import StoredSummary
from nashnet.spec.loader import load

INF = float("inf")
TOTAL = "sum(x[j] for j in players)"
CAP = {"cap": f"{TOTAL} <= 3"}


class PrimalDual(nashnet.Algorithm):
    """Each player has its own multipliers λ, and an auxiliary z that drives them to agree.

    On an exchange with j, and with c the constraints at the player's estimates:

        z ← z / 2 + ν (λ − λ_j)
        λ ← max(floor, (λ + λ_j) / 2 + β c − z)
        x ← Proj[x − α (∇J + ∇cᵀ max(floor, λ + β c))]

    z leaks, since a lost message would leave its sum over the players away from 0 for good. As
    every player sees the whole of c, the z of a solution is 0.
    """

    def start(self, alpha=0.2, beta=0.2, nu=0.05, floor=0.0):
        self.alpha, self.beta, self.nu, self.floor = alpha, beta, nu, floor
        self.price = self.z = np.zeros(len(self.constraints()))

    def wake(self):
        self.pull()

    def answer(self, receiver):
        return self.estimates[self.shared(receiver)], self.price

    def hear(self, sender, message):
        both, (theirs, price) = self.shared(sender), message
        self.estimates[both] = (self.estimates[both] + theirs) / 2
        self.estimates[self.own] = self.action
        self.z = self.z / 2 + self.nu * (self.price - price)
        mean, pull = (self.price + price) / 2, self.beta * self.constraints()
        self.price = np.maximum(self.floor, mean + pull - self.z)
        ahead = np.maximum(self.floor, self.price + pull)
        slope = self.gradient() + ahead @ self.constraint_jacobian()
        self.move(self.project(self.action - self.alpha * slope))


class Still(nashnet.Algorithm):
    """It stays where it starts, so that the verdict is on a point of the test's choosing."""

    def wake(self):
        self.move(self.action)


def wishing(constraints, wish=(3, 2, 1), **keys):
    """Everyone wants its own wish, so the variational equilibrium is the nearest feasible point."""
    cost = "sum((x[i][t] - w[i][t])^2 for t in slots)" if "size" in keys else "(x[i] - w[i])^2"
    keys = {"cost": cost, "bounds": [-INF, INF], "parameters": {"w": wish}, **keys}
    edges = [[i + 1, j + 1] for i in range(len(wish)) for j in range(len(wish)) if abs(i - j) == 1]
    return {"game": {"constraints": constraints, **keys}, "network": {"edges": edges}}


def solved(scenario, **overrides):
    return nashnet.run(
        scenario, overrides={"algorithm": PrimalDual, "run.max_events": 5000, **overrides}
    )


def judged(scenario, actions, **overrides):
    initial = {"actions": actions, "estimates": "exact"}
    still = {"algorithm": Still, "initial": initial, "run.max_events": 100}
    return nashnet.run(scenario, overrides=still | overrides)


# In each case 2 (x_i − w_i) + Σ λ ∂c/∂x_i = 0 for every slot that no bound holds.
SLOTS = {"size": 2, "wish": [[3, 1], [2, 0.5]]}
LINE = {"line": "sum(x[j][t] for j in players) <= 3 for t in slots"}
SOLVED = {
    "capacity": (wishing(CAP), [2, 1, 0], {"cap": 2}),
    "slack": (wishing({"cap": f"{TOTAL} <= 7"}), [3, 2, 1], {"cap": 0}),
    "bound": (wishing({"cap": f"{TOTAL} <= 2"}, bounds=[0, 9]), [1.5, 0.5, 0], {"cap": 3}),
    "equality": (wishing({"cap": f"{TOTAL} == 9"}), [4, 3, 2], {"cap": -2}),
    "per slot": (wishing(LINE, **SLOTS), [[2, 1], [1, 0.5]], {"line": [2, 0]}),
    "curved": (wishing({"disc": "x[1]^2 + x[2]^2 <= 1"}, (1.2, 1.6)), [0.6, 0.8], {"disc": 1}),
    "outsider": (wishing({"pair": "x[1] + x[2] <= 3"}), [2, 1, 1], {"pair": 2}),
    # Player 1 has 2 (3 − 1.8) = λ + μ and 2 (1 − 0.6) = μ, and player 2 has 2 (2 − 1.2) = λ.
    "own": (
        wishing({"own": "x[i][1] + x[i][2] <= 2.4", **LINE}, **SLOTS),
        [[1.8, 0.6], [1.2, 0.5]],
        {"line": [1.6, 0]},
    ),
    # With the budgets spent, the first slots have λ = 8.8 − 4 x₁ = 7.8 − 4 x₂, and x₁ + x₂ = 3.
    "budget": (
        wishing(LINE, **SLOTS, bounds=[0, 9], budget=2.4),
        [[1.625, 0.775], [1.375, 1.025]],
        {"line": [2.3, 0]},
    ),
}


def assert_prices(found, due, within):
    assert list(found) == list(due)
    for name, price in due.items():
        assert found[name] == pytest.approx(price, abs=within)


@pytest.mark.parametrize("case", SOLVED)
def test_a_primal_dual_class_finds_the_variational_equilibrium(case):
    scenario, actions, prices = SOLVED[case]
    floor = -1e9 if case == "equality" else 0.0
    result = solved(scenario, **{"algorithm.parameters": {"floor": floor}})
    assert result.ok
    assert result.x == pytest.approx(np.ravel(actions), abs=1e-5)
    assert_prices(result.prices, prices, 1e-4)
    assert result.summary["reference"]["distance"] < 1e-5


def test_a_class_sees_the_plain_game_and_every_shared_constraint():
    class Looks(Still):
        def start(self):
            at = np.array([1.0, 2.0, 4.0])
            assert self.constraints(at).tolist() == [0, -3]
            slopes = {"1": [[1], [0]], "2": [[1], [-2]], "3": [[0], [-1]]}
            assert self.constraint_jacobian(at).tolist() == slopes[self.name]
            assert self.gradient(at) == {"1": -4, "2": 0, "3": 6}[self.name]
            assert self.project(50.0) == 8

    rules = {"b": "x[1] + x[2] <= 3", "own": "x[i] <= 8", "a": "2 * x[2] + x[3] >= 5"}
    result = judged(wishing(rules), [1, 2, 4], algorithm=Looks)
    assert result.events == 100
    assert list(result.prices) == ["b", "a"]


@pytest.mark.parametrize(
    ("actions", "violation", "price"),
    [
        ([2.5, 0.5, 0], 0, 2),  # nobody can gain alone, but their multipliers are 1, 3 and 2
        ([2.001, 1.001, 0.001], 0.003, 1.998),
        ([3, 2, 1], 3, 0),
        ([1, 0, -1], 0, 0),  # the price 4 would explain it, but the constraint is slack
        ([1.9999, 0.9999, -0.0001], 0, 2.0002),
    ],
    ids=["not variational", "infeasible", "ignores it", "slack", "a little slack"],
)
def test_a_false_point_does_not_pass(actions, violation, price):
    result = judged(wishing(CAP), actions)
    assert not result.converged
    assert result.summary["certificate"]["violation"] == pytest.approx(violation, abs=1e-12)
    assert result.prices == pytest.approx({"cap": price})
    distance = np.abs(np.subtract(actions, [2, 1, 0])).max()
    assert result.summary["certificate"]["distance"] == pytest.approx(distance, rel=1e-3)
    assert result.summary["diagnosis"]


AWKWARD = {
    "twice": (wishing(CAP | {"again": f"2 * {TOTAL} <= 6"}), [2, 1, 0]),
    "from both sides": (wishing(CAP | {"least": f"{TOTAL} >= 3"}), [2, 1, 0]),
    "a slack twin": (wishing({"twin": f"{TOTAL} <= 3.0001"} | CAP), [2, 1, 0]),
    "touching": (wishing({"cap": f"{TOTAL} <= 6"}), [3, 2, 1]),
    "all on bounds": (wishing({"cap": f"{TOTAL} <= 0"}, bounds=[0, 9]), [0, 0, 0]),
    "a huge cost": (wishing(CAP, cost="1e9 * (x[i] - w[i])^2"), [2, 1, 0]),
    "a tiny rule": (wishing({"cap": f"1e-9 * {TOTAL} <= 3e-9"}), [2, 1, 0]),
    "large actions": (wishing({"cap": f"{TOTAL} <= 3e5"}, (3e5, 2e5, 1e5)), [2e5, 1e5, 0]),
    "flat costs": (wishing(CAP, cost="-w[i] * x[i]", bounds=[0, 2]), [2, 1, 0]),
    "quartic costs": (wishing(CAP, cost="(x[i] - w[i])^4"), [2, 1, 0]),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_a_point_within_the_tolerance_passes_and_one_outside_does_not(case):
    scenario, actions = AWKWARD[case]
    bounds, away = scenario["game"]["bounds"], np.array([-1, 0.3, 0.2])
    for sign in (1, -1):
        assert judged(scenario, np.clip(actions + sign * 5e-7 * away, *bounds).tolist()).converged
    assert not judged(scenario, np.clip(actions + 1e-4 * away, *bounds).tolist()).converged


def test_many_small_errors_that_add_up_in_the_price_do_not_delay_the_verdict():
    """Each of 40 firms makes 1, and 41 − 50 + λ = 0. An error in them all is 41 times that in λ."""
    scenario = ring(
        40, cost=f"x[i] * ({TOTAL} - 50)", bounds=[0, 9], constraints={"cap": f"{TOTAL} <= 40"}
    )
    result = judged(scenario, [1 - 1.2e-7] * 40, **{"run.reference": False})
    assert result.converged
    assert result.prices == pytest.approx({"cap": 9 + 41 * 1.2e-7}, abs=1e-9)


def test_a_loose_tolerance_prices_a_constraint_that_is_slack_within_it():
    result = judged(wishing(CAP), [1.98, 0.98, -0.02], **{"run.tolerance": 0.1})
    assert result.converged
    assert result.prices == pytest.approx({"cap": 2.04})


def test_the_fit_is_the_least_squares_one_with_every_bound_as_a_row():
    rng = np.random.default_rng(0)
    for _ in range(6):
        rows, wish = rng.integers(-3, 4, (3, 10)), rng.normal(1, 3, 10)
        actions = rng.integers(0, 3, 10).astype(float)
        rules = {
            f"c{k}": " + ".join(f"({a}) * x[{j}]" for j, a in enumerate(row, 1))
            + f" {'<=' if k else '=='} {row @ actions}"
            for k, row in enumerate(rows)
        }
        game = load(wishing(rules, wish.tolist(), bounds=[0, 2])).game.lagrangian
        normals = np.vstack([rows, np.eye(10)[actions == 2], -np.eye(10)[actions == 0]])
        floors, force = np.append(-INF, np.zeros(len(normals) - 1)), 2 * (actions - wish)
        best = lsq_linear(normals.T, -force, (floors, INF), method="bvls")
        prices = PriceFit(game, np.full(10, 1e-6)).prices(actions)
        left = force + prices @ rows
        left = np.clip(left, np.where(actions == 2, 0, -INF), np.where(actions == 0, 0, INF))
        assert (prices[1:] >= 0).all()
        assert left @ left / 2 == pytest.approx(best.cost, abs=1e-9)


def test_a_lossy_run_verifies_with_the_class_and_without():
    result = solved(wishing(CAP), **{"clock.mode": "poisson", "links.loss": 0.2})
    assert result.ok
    assert verdicts(nashnet.verify(result.folder, algorithm=PrimalDual))["replay"] == "holds"
    blind = nashnet.verify(result.folder)
    assert blind.converged
    assert blind.prices == result.prices == pytest.approx({"cap": 2}, abs=1e-4)
    assert nashnet.open_run(result.folder, algorithm=PrimalDual).residual[-1] < 1e-6

    path = result.folder / "summary.json"
    path.write_text(json.dumps({**result.summary, "prices": {"cap": 2.5}}))
    assert not nashnet.verify(result.folder, algorithm=PrimalDual).ok


@pytest.mark.slow
def test_the_history_and_the_report_have_the_fitted_prices():
    result = solved(wishing(LINE, **SLOTS))
    history = nashnet.open_run(result.folder, algorithm=PrimalDual)
    assert history.prices["line"].shape == (len(history.k), 2)
    assert history.prices["line"][-1] == pytest.approx([2, 0], abs=1e-4)
    assert cli("report", result.folder, "--out", "report.html").exit_code == 0
    assert "<h2>Prices</h2>" in Path("report.html").read_text(encoding="utf-8")


def test_another_machine_may_fit_other_digits():
    result = judged(wishing(CAP), [2, 1, 0])
    run = OpenedRun(result.folder, False, None, Still)
    stop, path = run.replay(None).audit.stop, result.folder / "summary.json"
    refitted = {**json.loads(path.read_text()), "prices": {"cap": 2 + 1e-13}}
    assert "prices" in StoredSummary(path, run.model).mismatch(refitted, stop)
    elsewhere = replace(run.model, may_differ="it was made with another processor")
    assert StoredSummary(path, elsewhere).mismatch(refitted, stop) is None


def test_a_summary_log_and_the_check():
    result = solved(wishing(CAP), **{"run.log": "summary"})
    assert result.converged
    assert nashnet.verify(result.folder, algorithm=PrimalDual).prices == result.prices
    found = nashnet.check(wishing(CAP), overrides={"algorithm": PrimalDual})
    assert found.ok
    assert found.summary["reference"]["prices"] == [pytest.approx({"cap": 2})]


def test_a_class_without_estimates_is_refused_unless_it_goes_by_realised_costs():
    class BySums(Still):
        holds_estimates = False

    class ByPayoffs(BySums):
        def wake(self):
            self.realised_cost()
            self.move(self.action)

    scenario = ring(3, cost=f"x[i] * ({TOTAL} - 9)", bounds=[0, 9], constraints=CAP)
    with pytest.raises(nashnet.InputError, match="only with holds_estimates = True"):
        nashnet.run(scenario, overrides={"algorithm": BySums})
    # One that goes by its realised costs may play, and is judged as any other: 4 − 9 + λ = 0.
    result = judged(scenario, [1, 1, 1], algorithm=ByPayoffs)
    assert result.converged
    assert result.prices == pytest.approx({"cap": 5})
    assert not judged(scenario, [2.25] * 3, algorithm=ByPayoffs).converged


@pytest.mark.slow
def test_a_sweep_and_a_run_over_processes():
    overrides = {"algorithm": PrimalDual}
    swept = nashnet.sweep(wishing(CAP), seeds=2, overrides=overrides, out="swept")
    assert [row["prices"] for row in swept.rows] == [pytest.approx({"cap": 2}, abs=1e-4)] * 2
    result = nashnet.run(wishing(CAP), overrides=overrides, processes=2)
    assert result.ok
    assert result.prices == pytest.approx({"cap": 2}, abs=1e-4)
