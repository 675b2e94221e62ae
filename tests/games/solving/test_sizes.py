"""The number of players does not change a verdict, even where only one of them is odd."""

from fractions import Fraction

import numpy as np
import pytest

import nashnet
from nashnet import thresholds
from nashnet.analysis.certificate import Certificate
from nashnet.games.solving.best_response import best_responses
from nashnet.games.solving.joint_sums import JointGameOfSums, joint_game_of
from nashnet.games.solving.properties import is_convex_everywhere
from nashnet.games.solving.reference import find_equilibria
from nashnet.spec.errors import InputError
from nashnet.spec.loader import load

FEW, ODD = 8, 6
"""The odd player is named 7."""
MEAN = "mean(x[j] for j in players)"
MARKET = f"x[i]^2 - x[i]*(10 - {MEAN})"
WELL = "9*exp(-((x[i] - 2.7183)/1e-5)^2)"


@pytest.fixture(params=["small", "large"])
def either_side(request, monkeypatch):
    if request.param == "large":
        request.getfixturevalue("large")


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(thresholds, "LARGE_GAME_PLAYERS", 0)
    monkeypatch.setattr(thresholds, "BATCH_PROOF_PLAYERS", 0)
    monkeypatch.setattr(thresholds, "BATCH_PLAYERS_PER_FORMULA", 2)


def scenario(cost, players=FEW, algorithm="tracking", **game):
    return {
        "game": {"cost": cost, "bounds": [0, 20], **game},
        "network": {"generator": "ring", "players": players},
        "algorithm": {"name": algorithm},
    }


def joint(*arguments, **game):
    return joint_game_of(load(scenario(*arguments, **game)).game)


def responses_at(whole, point):
    return Certificate(whole, point, np.full(len(point), 1e-6), 0, True).responses


def only_odd(usual, odd, players=FEW):
    return np.where(np.arange(players) == ODD, odd, usual).tolist()


@pytest.mark.usefixtures("either_side")
@pytest.mark.parametrize(
    "subsidy",
    [
        "(20*max(0, x[i] - 6) if i == 7 else 0)",
        "s[i]*max(0, x[i] - 6)",
        "20*max(0, x[i] - k[i])",
    ],
)
def test_one_subsidised_firm_refutes_the_plain_market(subsidy):
    parameters = {"s": only_odd(0, 20), "k": only_odd(100, 6)}
    whole = joint(f"{MARKET} - {subsidy}", parameters=parameters)
    stationary = 10 / (3 + 1 / FEW)
    found = responses_at(whole, np.full(FEW, stationary))
    # Past the kink its cost is bend·x² − pull·x + 120.
    bend, pull = 1 + 1 / FEW, 30 - stationary * (1 - 1 / FEW)
    gain = pull**2 / (4 * bend) - 120 - bend * stationary**2
    assert found.actions[ODD] == pytest.approx(pull / (2 * bend))
    assert gain * (1 - 1e-12) <= found.bounds[ODD] <= gain * 1.01
    assert np.delete(found.bounds, ODD).max() < 1e-20
    assert whole.linear is None
    assert not is_convex_everywhere(whole)


@pytest.mark.usefixtures("large")
@pytest.mark.parametrize(
    ("cost", "odd_is_linear", "all_are"),
    [
        (f"{MARKET} + x[i]^p[i]", False, False),
        (f"{MARKET} + (1e-20*x[i]^3 if i == 7 else x[i])", False, False),
        (f"{MARKET} + ((3 if x[i] > 19 else 0) if i == 7 else 0)", False, False),
        (f"{MARKET} + x[i]*sum(x[j]^(p[j] - 1) for j in others)", True, False),
        (f"{MARKET} + (5*x[i]^2 if i == 7 else x[i])", True, True),
    ],
)
def test_linearity_is_read_from_the_expression_of_each_player(cost, odd_is_linear, all_are):
    whole = joint(cost, parameters={"p": only_odd(2, 3)})
    assert whole.linear_players.is_linear.tolist() == only_odd(True, odd_is_linear)
    assert (whole.linear is not None) == all_are


@pytest.mark.usefixtures("large")
def test_the_rounding_bound_of_a_matrix_of_sums_covers_terms_that_cancel():
    cost = "x[i]^2 + x[i]*(sum(a[j]*x[j] + b[j] for j in others) - sum(1e9*x[j] for j in others))"
    random = np.random.default_rng(0)
    a, b, point = 1e9 + random.random(FEW), 1e9 * random.normal(size=FEW), random.random(FEW)
    slopes, errors = joint(cost, parameters={"a": a, "b": b}).linear.at(point)
    a, b, x = (np.array(list(map(Fraction, each))) for each in (a, b, point))
    parts = (a - 10**9) * x + b
    missed = np.abs(2 * x + parts.sum() - parts - np.array(list(map(Fraction, slopes))))
    assert (missed <= errors).all()
    assert errors.max() < 1e-2


@pytest.mark.usefixtures("large")
def test_the_others_totals_are_enclosed_where_one_player_dwarfs_them():
    whole = joint("x[i]*sum(x[j]^2 for j in others)", bounds=[0, 1e9])
    point = np.array(only_odd(0.1, 1e9))
    low, high = whole.row_bounds(ODD, point)
    assert whole.row(ODD, point)[0][1] == 0  # in floats they are lost
    assert low[1] <= (FEW - 1) * Fraction(0.1) ** 2 <= high[1]
    # Its slope is that total, so it gains this by playing 0.
    assert not responses_at(whole, point).bounds[ODD] < 1e9 * 0.07


@pytest.mark.parametrize(
    ("players", "algorithm"),
    [
        (301, "gossip"),
        (301, "tracking"),
        *(pytest.param(3000, name, marks=pytest.mark.slow) for name in ("gossip", "tracking")),
    ],
)
def test_one_narrow_well_among_many_players_is_found(players, algorithm):
    heard = MEAN if algorithm == "tracking" else "mean(x[j] for j in in_neighbours)"
    cost = f"cosh(x[i] - 0.5 - 0.5*{heard}) - ({WELL} if i == 7 else 0)"
    found = responses_at(joint(cost, players, algorithm, bounds=[-5, 5]), np.ones(players))
    shift = 1.7183 * (1 - 0.5 / players * (algorithm == "tracking"))
    assert np.flatnonzero(found.leaps).tolist() == [ODD]
    assert found.gains[ODD] == pytest.approx(10 - np.cosh(shift))
    assert np.delete(found.bounds, ODD).max() < 1e-15


@pytest.mark.slow
@pytest.mark.usefixtures("large")
@pytest.mark.parametrize(("algorithm", "bowl"), [("gossip", "({})^2"), ("tracking", "cosh({})")])
def test_the_reference_of_a_large_game_has_the_odd_player_in_its_well(algorithm, bowl):
    bowl = bowl.format("x[i] - 0.5 - 0.5*mean(x[j] for j in others)")
    cost = f"{bowl} - ({WELL} if i == 7 else 0)"
    (point,) = find_equilibria(joint(cost, 70, algorithm, bounds=[-5, 5])).points
    usual = (0.5 + 0.5 * 2.7183 / 69) / (1 - 0.5 * 68 / 69)
    assert point == pytest.approx(only_odd(usual, 2.7183, 70), abs=1e-7)


@pytest.mark.usefixtures("large")
@pytest.mark.parametrize("tie", ["0", "0.1*(x[i][1] - x[i][2])^2"])
def test_a_narrow_well_in_one_slot_of_a_vector_is_found(tie):
    own = "sum((x[i][t] - 0.5 - 0.5*mean(x[j][t] for j in others))^2 for t in slots)"
    cost = f"{own} + {tie} - ({WELL.replace('x[i]', 'x[i][2]')} if i == 7 else 0)"
    found = responses_at(joint(cost, size=2, bounds=[-5, 5]), np.ones(2 * FEW))
    assert np.flatnonzero(found.leaps).tolist() == [ODD]
    assert found.actions[2 * ODD + 1] == pytest.approx(2.7183)


def test_an_early_player_gets_the_effort_that_the_later_ones_leave():
    cost = f"(x[i] - x[1]/2 - 0.5)^2 - ({WELL} if i == 2 else 0)"
    whole = joint(cost, 40, "gossip", bounds=[-5, 5])
    found = best_responses(whole, np.ones(40), whole.allow(40 * 2000))
    assert found.bounds[1] == pytest.approx(9 - 1.7183**2, rel=1e-3)


@pytest.mark.usefixtures("large")
def test_a_large_game_of_sums_is_proved_convex_by_intervals():
    whole = joint("exp(x[i]/9) - x[i]*log(1 + sum(x[j]^2 for j in others))")
    assert isinstance(whole, JointGameOfSums)
    assert is_convex_everywhere(whole)
    # This one bends down only where the others' total is over 100, of 140 at most.
    assert not is_convex_everywhere(joint("x[i]^2*(100 - sum(x[j] for j in others))"))


@pytest.mark.usefixtures("large")
def test_a_count_of_the_others_past_a_threshold_is_enclosed():
    count = "sum((log(x[j] - 3) if x[j] > 3 else -0.25*x[j]) for j in others)"
    whole = joint(f"exp(x[i]) - x[i]*(9 + {count})")
    point = np.array(only_odd(2.0, 3 + np.e))
    found = responses_at(whole, point)
    pulls = np.array(only_odd(9 + 1 - 6 * 0.5, 9 - 7 * 0.5))
    gains = np.exp(point) - point * pulls - pulls * (1 - np.log(pulls))
    assert found.bounds == pytest.approx(gains, rel=1e-9)


def test_a_condition_on_the_others_total_counts_in_the_gradient_of_a_share():
    cost = "x[i]^2 - (4*x[i] if sum(x[j] for j in others) > 5 else 0)"
    share = load(scenario(cost, 3)).game.sums().share(0).cost
    assert [share.gradient(np.array([1.0, total])) for total in (4, 6)] == [2, -2]


LAGGED = "sum((x[i][t] - t)^2 + ({} else 0) for t in slots)"


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        # 2(a − 1) + b/2 = 0,  2(b − 2) + a + c/2 = 0,  2(c − 3) + b = 0
        ("0.5*x[i][t]*sum(x[j][t-1] for j in players) if t > 1", [0.75, 1, 2.5]),
        # c = 3,  b = 2 − c/4,  a = 1 − b/4
        pytest.param(
            "0.5*x[i][t]*sum(x[j][t+1] for j in others) if t < 3",
            [0.6875, 1.25, 3],
            marks=pytest.mark.slow,
        ),
        # a = 1,  b = 2 − a/4,  c = 3 − b/4
        pytest.param(
            "0.5*x[i][t]*sum(x[j][t-1] for j in others) if t > 1 and x[i][t] > -9",
            [1, 1.75, 2.5625],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_tracking_takes_a_lag_behind_its_own_condition(term, expected):
    game = scenario(LAGGED.format(term), 2, size=3, bounds=[-5, 5])
    result = nashnet.run(game, overrides={"run.reference": False})
    assert result.converged
    assert result.actions["2"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("test", ["t < 3", "t > 1 or i == 2"])
def test_a_lag_that_its_condition_does_not_cover_is_refused(test):
    cost = LAGGED.format(f"x[i][t]*sum(x[j][t-1] for j in others) if {test}")
    with pytest.raises(InputError, match="it reads slot 0, which does not exist") as refusal:
        load(scenario(cost, 2, size=3))
    assert "gossip" not in str(refusal.value)


@pytest.mark.usefixtures("either_side")
def test_the_built_in_market_has_its_closed_form():
    game = {"kind": "cournot", "intercept": 100, "slope": 1, "unit_cost": 10}
    whole = joint_game_of(load({**scenario(""), "game": game}).game)
    found = responses_at(whole, np.full(FEW, 2.0))
    best = (90 - 2 * (FEW - 1)) / 2
    assert found.actions == pytest.approx(best)
    assert found.bounds == pytest.approx((best - 2) ** 2)
