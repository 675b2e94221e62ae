"""Formula games: what they mean, and that a formula is never more than a formula."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from support import cli, distance, formula_game, records, strict_json

import nashnet
from nashnet.games.formulas import codegen, expression
from nashnet.spec.loader import load
from nashnet.spec.scenario_file import parse_setting


def costs_of(scenario):
    game = load(scenario).game
    return game, [game.cost(player, game.everyone) for player in range(len(game.names))]


def market(count):
    return {
        "game": {
            "payoff": "x[i] * (a - sum(x[j] for j in players)) - c[i]*x[i]",
            "bounds": [0, 100],
            "parameters": {"a": 100, "c": np.linspace(1, 2, count)},
        },
        "network": {"generator": "ring", "players": count},
    }


def test_one_formula_serves_a_market_and_a_payoff_is_maximised():
    unit_costs = np.linspace(1, 2, 4)
    result = nashnet.run(market(4))
    assert result.x == pytest.approx((100 + unit_costs.sum()) / 5 - unit_costs, abs=1e-4)


def test_a_shared_formula_is_differentiated_once(monkeypatch):
    calls, honest = [], expression.own_gradient
    monkeypatch.setattr(expression, "own_gradient", lambda *a: calls.append(a) or honest(*a))
    _, costs = costs_of(market(1000))
    assert len(calls) == 1
    assert costs[999].gradient(np.full(1000, 0.05)) == pytest.approx(-100 + 50 + 0.05 + 2)


def test_sums_follow_the_edges_and_their_weights():
    formula = (
        "x[i] * (sum(weight[j, i]*x[j] for j in in_neighbours)"
        " + 100*sum(x[j] for j in out_neighbours) + 1e4*sum(k[j] for j in others))"
    )
    game, costs = costs_of(
        {
            "game": {"cost": formula, "bounds": [0, 9], "parameters": {"k": [1, 2, 3, 4]}},
            "network": {"edges": [[1, 2, 0.5], [2, 3], [3, 4], [4, 1], [4, 2, 3]]},
        }
    )
    row = np.array([2.0, 3, 5, 7])
    assert costs[1].gradient(row) == 0.5 * 2 + 3 * 7 + 100 * 5 + 1e4 * (1 + 3 + 4)
    assert costs[3].gradient(row) == 5 + 100 * (2 + 3) + 1e4 * (1 + 2 + 3)
    assert game.needs(0).tolist() == [0, 1, 3]


@pytest.mark.slow
def test_facchinei_and_kanzow_a15():
    c, d = [0.04, 0.035, 0.125, 0.0166, 0.05, 0.05], [2, 1.75, 1, 3.25, 3, 3]
    upper = [80, 80, 50, 55, 30, 40]
    total = "sum(x[j][s] for j in players for s in slots(j))"
    players = {}
    for name, owned in {1: [0], 2: [1, 2], 3: [3, 4, 5]}.items():
        terms = (
            f"(2*{total} - 378.4 + {d[k]})*x[i][{t}] + {c[k]}*x[i][{t}]^2/2"
            for t, k in enumerate(owned, 1)
        )
        players[name] = {"cost": " + ".join(terms), "bounds": [0, [upper[k] for k in owned]]}
    result = nashnet.run({"game": {"players": players}, "network": {"generator": "ring"}})
    assert result.ok
    published = [46.66162, 32.15403, 15.00313, 22.10719, 12.33959, 12.33959]
    assert result.x == pytest.approx(published, abs=1e-4)
    assert nashnet.verify(result.folder).ok


def test_charging_meets_each_budget_at_the_minimum_of_the_games_potential():
    result = nashnet.run("ev-charging")
    spec = load("ev-charging").spec.game
    p, budgets = spec.parameters, np.array(spec.budget)

    def potential(flat):
        x = flat.reshape(6, 24)
        load_, unit = x.sum(axis=0), p["tariff"] + p["slope"] * np.array(p["base"])
        value = load_ @ unit + p["slope"] / 2 * (load_ @ load_ + flat @ flat)
        slope = unit + p["slope"] * (load_ + x) + 2 * p["wear"] * x
        return value + p["wear"] * flat @ flat, slope.ravel()

    sums = optimize.LinearConstraint(np.kron(np.eye(6), np.ones(24)), budgets, budgets)
    best = optimize.minimize(
        potential,
        np.repeat(budgets / 24, 24),
        jac=True,
        method="SLSQP",
        bounds=[(0, 7)] * 144,
        constraints=sums,
        options={"ftol": 1e-15, "maxiter": 500},
    )
    assert result.ok
    assert result.x == pytest.approx(best.x, abs=1e-4)
    for update in records(result.folder, "update"):
        assert sum(update["action"]) == pytest.approx(budgets[int(update["player"]) - 1])


@pytest.mark.parametrize(
    ("rule", "budget", "expected"),
    [("equal", 10, [4, 6]), ("at-most", 10, [1, 3]), ("at-most", 3, [0.5, 2.5])],
)
def test_a_budget_is_spent_exactly_or_at_most(rule, budget, expected):
    game = {
        "cost": "sum((x[i][t] - goal[t])^2 for t in slots)",
        "size": 2,
        "bounds": [0, 9],
        "budget": budget,
        "budget_rule": rule,
        "parameters": {"goal": [1, 3]},
    }
    result = nashnet.run({"game": game, "network": {"generator": "ring", "players": 2}})
    assert distance(result.actions, {"1": expected, "2": expected}) < 1e-5


def _extend(inner):
    """Each formula comes with the same thing as a Python function of the row."""
    unary = {
        "sqrt(1 + ({})^2)": lambda v: math.sqrt(1 + v * v),
        "exp(sin({}))": lambda v: math.exp(math.sin(v)),
        "log(2 + cos({}))": lambda v: math.log(2 + math.cos(v)),
        "tanh({})": math.tanh,
        "-({})**2": lambda v: -(v**2),
        "2^atan({})": lambda v: 2 ** math.atan(v),
    }
    binary = {
        "({}) + ({})": lambda a, b: a + b,
        "({}) - ({})": lambda a, b: a - b,
        "({}) * ({})": lambda a, b: a * b,
        "({}) / (1 + ({})^2)": lambda a, b: a / (1 + b * b),
    }

    def combine(operation, *parts):
        text, function = operation
        return text.format(*(p[0] for p in parts)), lambda x: function(*(p[1](x) for p in parts))

    return st.builds(combine, st.sampled_from(list(unary.items())), inner) | st.builds(
        combine, st.sampled_from(list(binary.items())), inner, inner
    )


LEAVES = [
    ("x[i]", lambda x: x[1]),
    ("x[2]", lambda x: x[1]),
    ('x["3"]', lambda x: x[2]),
    ("1.5", lambda x: 1.5),
    ("c[i]", lambda x: 0.5),
    ("sum(x[j]^2 for j in players)", lambda x: x @ x),
    ("sum(c[j]*x[j] for j in others)", lambda x: 0.25 * x[0] + 2 * x[2]),
    ("sum(x[j]*x[i] for j in in_neighbours)", lambda x: x[0] * x[1]),
    ("sum(x[j]*x[k] for j in players for k in out_neighbours(j))", lambda x: x @ np.roll(x, 1)),
]


def three_players(formula):
    game = {"cost": formula, "bounds": [0, 1], "parameters": {"c": [0.25, 0.5, 2]}}
    return {"game": game, "network": {"generator": "ring", "players": 3}}


@settings(max_examples=100)
@given(st.recursive(st.sampled_from(LEAVES), _extend, max_leaves=6))
def test_a_random_formula_has_its_value_and_its_slope(pair):
    text, function = pair
    cost = costs_of(three_players(text))[1][1]
    row, nudge = np.array([0.3, 0.7, 0.2]), np.array([0, 1e-6, 0])
    assert cost.value(row) == pytest.approx(function(row), rel=1e-9, abs=1e-9)
    slope = (function(row + nudge) - function(row - nudge)) / 2e-6
    assert cost.gradient(row) == pytest.approx(slope, rel=1e-5, abs=1e-6)


WORDS = (
    "x [ ] ( ) i j 1 2 0 9e300 + - * / ^ ** , . : ' \" = c N sum for in players others "
    "slots sqrt log max lambda if __import__ open weight x[i] x[j] x[1] \\ # { } @ é \0"
)
TOKENS = WORDS.split()


@pytest.mark.slow
@settings(max_examples=400)
@given(st.lists(st.sampled_from(TOKENS), max_size=12).map(" ".join) | st.text(max_size=20))
def test_any_text_is_a_formula_or_gets_a_message(text):
    try:
        outcome = costs_of(three_players(text))[1][0].value(np.ones(3))
    except nashnet.InputError as error:
        outcome = str(error)
    assert isinstance(outcome, float) or outcome.startswith("scenario: game.cost: ")


@pytest.mark.parametrize(
    "text",
    [
        "open('ran', 'w')",
        "x[i] + __import__('pathlib').Path('ran').touch()",
        "x[open('ran', 'w')]",
        "sum(x[j] for j in open('ran', 'w'))",
        "(lambda: open('ran', 'w'))()",
        'f\'{open("ran", "w")}\'',
        "x.__class__",
        "sqrt(x[i], key=open('ran', 'w'))",
    ],
)
def test_no_formula_runs_code(text):
    with pytest.raises(nashnet.InputError, match=r"game\.cost"):
        load(three_players(text))
    assert not Path("ran").exists()


def test_no_name_or_number_of_the_users_gets_into_generated_code(monkeypatch):
    sources = []
    monkeypatch.setattr(codegen, "exec", lambda *a: sources.append(a[0]) or exec(*a), raising=False)
    codegen._maker.cache_clear()
    scenario = three_players("secret * x[i]^3 + 7.125 * sum(x[who] for who in others)^2")
    scenario["game"]["parameters"] = {"secret": 4.75}
    cost = costs_of(scenario)[1][1]
    assert cost.gradient(np.array([1.0, 2, 3])) == 57
    assert sources
    assert not [word for word in ("secret", "who", "7.125", "4.75") if word in "".join(sources)]


@pytest.mark.parametrize(
    "text",
    [
        "x[i]^2 + 1 / exp(800 * x[i]^2)",
        "x[i] * sum(sqrt(x[j] - 1.5) if x[j] > 1.5 else x[i] for j in players)",
        "prod(x[j] + x[i] for j in players) + max(x[j] * x[i] for j in in_neighbours)",
        "log(x[i] - 1) + abs(x[i] - mean(x[j] for j in others))",
    ],
)
def test_generated_code_agrees_with_numpy(text, monkeypatch):
    rows = np.random.default_rng(0).uniform(0, 3, (30, 3))

    def values():
        costs = costs_of(three_players(text))[1]
        found = np.array([(c.value(row), c.gradient(row)) for c in costs for row in rows])
        return type(costs[0]), found

    kind, quick = values()
    monkeypatch.setattr("nashnet.thresholds.GENERATED_CODE_ARGUMENTS", 0)
    other, plain = values()
    assert kind is not other
    known = np.isfinite(plain)
    assert known.mean() > 0.2
    np.testing.assert_allclose(quick[known], plain[known], rtol=1e-12, atol=1e-12)
    assert np.isnan(quick[:, 0]).any() == text.startswith("log")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("9**9**9 * x[1]", "beyond 1e308"),
        ("x[1] + " * 4000 + "1", "limit is 20,000"),
        ("sqrt(" * 60 + "x[1]" + ")" * 60, "more than 40 deep"),
        ("(" * 5000 + "x[1]" + ")" * 5000, "brackets"),
        ("*".join(f"(x[1] + {n})" for n in range(60)), "40 factors"),
    ],
    ids=["constant", "length", "depth", "brackets", "factors"],
)
def test_a_formula_past_a_limit_is_refused(text, words):
    with pytest.raises(nashnet.InputError, match=words):
        load(formula_game([text, "x[2]^2"]))


def test_sums_past_the_limit_are_refused():
    scenario = market(1000)
    scenario["game"]["payoff"] = (
        "sum(x[j]*x[k]*x[m] for j in players for k in players for m in others)"
    )
    with pytest.raises(nashnet.InputError, match="limit of 50,000,000"):
        load(scenario)


def test_setting_a_parameter_that_no_formula_uses_is_refused():
    for arguments in (["run", "--set"], ["check", "--set"], ["sweep", "--grid"]):
        outcome = cli(arguments[0], "starter", arguments[1], "game.parameters.prize=90")
        assert (outcome.exit_code, "Did you mean 'price'?" in outcome.stderr) == (2, True)
    with pytest.raises(nashnet.InputError, match="no formula uses"):
        load("starter", {"game.players.east.parameters.cc": 3})
    assert "No formula uses the parameter(s) c." in load(three_players("x[i]^2")).notes
    assert load(three_players("x[i]^2 + 0*c[i]"), {"game.parameters.c": 1}).notes == []


@pytest.mark.parametrize(
    ("setting", "key", "value"),
    [
        ("algorithm.step=.1", "step", 0.1),
        ("algorithm.step=.25e0", "step", 0.25),
        ("game.bounds=[-.5, 3.]", "bounds", [-0.5, 3]),
        ("name=v1.", "name", "v1."),
        ("name=.hidden", "name", ".hidden"),
        ('game.parameters={"a.1"=.1}', "parameters", {"a.1": 0.1}),
    ],
)
def test_a_number_on_the_command_line_needs_no_zero(setting, key, value):
    found = parse_setting(setting)
    assert (found[0].rpartition(".")[2], found[1]) == (key, value)


@pytest.mark.parametrize(
    ("defined", "written"),
    [("\u00b5",) * 2, ("\u00b5", "\u03bc"), ("\u03d5",) * 2, ("lambda",) * 2, ("yield",) * 2],
)
def test_a_parameter_may_have_the_name_that_it_has_on_paper(defined, written):
    game = f'cost = "(x[i] - {written})^2"\nbounds = [0, 9]\nparameters."{defined}" = 2'
    text = f'network = {{generator = "ring", players = 2}}\n[game]\n{game}'
    Path("s.toml").write_text(text, "utf-8")
    found = strict_json(cli("run", "s.toml", "--json", f"--set=game.parameters.{written}=3").stdout)
    assert found["actions"] == pytest.approx({"1": 3, "2": 3}, abs=1e-5)
    assert nashnet.verify(found["folder"]).ok


def test_two_parameters_that_look_alike_stay_two():
    scenario = three_players("\u03d5*x[i] + 10*\u03c6*x[i]")
    scenario["game"]["parameters"] = {"\u03d5": 1, "\u03c6": 2}
    assert costs_of(scenario)[1][0].gradient(np.ones(3)) == 21


@pytest.mark.parametrize(
    ("wrong", "words", "mended"),
    [
        ("np.exp(x[i])", "Write plain exp", "exp(x[i])"),
        ("math.pi*x[i]", "Write plain pi", "pi*x[i]"),
        ("np.maximum(x[i], 0)", "Write max", "max(x[i], 0)"),
        ("sum(x[j] for j in range(N))", "for j in players", "sum(x[j] for j in players)"),
        ("sum(x[j] for j in range(1, N + 1))", "for j in others", "sum(x[j] for j in others)"),
        ("x[i]/np.average(x[j] for j in players)", "Write mean", "x[i]/len(players)"),
        ("(x[i] - 1)(x[i] + 1)", "a * is missing", "(x[i] - 1)*(x[i] + 1)"),
        ("2(x[i] + 1)", "a * is missing", "2*(x[i] + 1)"),
        ("c[i](x[i] + 1)", "a * is missing", "c[i]*(x[i] + 1)"),
        ("lambda*x[i]", "'lambda' is not defined", "c[i]*x[i]"),
    ],
)
def test_a_habit_from_python_or_from_paper_gets_the_right_hint(wrong, words, mended):
    with pytest.raises(nashnet.InputError) as caught:
        load(three_players(wrong))
    assert words in str(caught.value)
    assert math.isfinite(costs_of(three_players(mended))[1][0].value(np.ones(3)))
