"""A large game is worked out for all its players at once, and gives what each would alone."""

import numpy as np
import pytest
from support import distance

import nashnet
from nashnet.games.errors import CostError
from nashnet.games.solving.batch_search import BatchSearch
from nashnet.games.solving.best_response import best_responses
from nashnet.games.solving.differences import Differences
from nashnet.games.solving.joint_game import JointGame
from nashnet.spec.loader import load

COUNT = 80
HEARD = "sum(x[j] for j in in_neighbours)"
RADIOS = {"payoff": f"log(1 + x[i] / (0.2 + 0.1 * {HEARD})) - x[i] / 2", "bounds": [0, 4]}
RAMP = np.linspace(-1, 1, COUNT)
GAMES = {
    "radios": RADIOS,
    "social-media": {"kind": "social-media", "h": 2 + RAMP / 2},
    "kinks": {"cost": f"abs(x[i] - {HEARD} / 9) + max(x[i], 0)^2 / 4", "bounds": [-3, 3]},
    "nested": {
        "cost": "exp(x[i]) + sum(weight[j][i] * (x[i] - mean(x[k] for k in in_neighbours(j)))^2"
        " for j in in_neighbours) + x[i] * max(x[j] for j in out_neighbours) + x[1] * x[i]",
        "bounds": [-3, 3],
    },
    "pole": {"cost": f"x[i] * (1 + {HEARD}) - log(x[i])", "bounds": [0, 2]},
    "open": {"cost": f"cosh(x[i] - {HEARD} / 9)", "bounds": [-np.inf, np.inf]},
    "wide": {"cost": f"(x[i] - {HEARD} / 9)^4 + x[i]^2", "bounds": [-1e12, 1e12]},
}


@pytest.fixture(autouse=True)
def _every_game_is_large(monkeypatch):
    monkeypatch.setattr("nashnet.thresholds.LARGE_GAME_PLAYERS", 0)
    monkeypatch.setattr("nashnet.thresholds.BATCH_ROW_LENGTH", 20)


def scenario(game, generator="random"):
    return {"game": game, "network": {"generator": generator, "players": COUNT}}


def joint_game_of(game, generator="random"):
    joint = JointGame(load(scenario(game, generator)).game)
    assert joint.vectorised is not None
    return joint


def some_point(joint):
    return joint.project(np.random.default_rng(0).uniform(0.1, 2, COUNT))


@pytest.mark.parametrize(
    ("name", "generator"), [*((name, "random") for name in GAMES), ("radios", "star")]
)
def test_a_batch_gives_what_each_player_would(name, generator):
    vectorised = joint_game_of(GAMES[name], generator)
    alone, point = JointGame(vectorised.game), some_point(vectorised)
    alone.vectorised = None
    assert vectorised.gradients(point) == pytest.approx(
        alone.gradients(point), rel=1e-11, abs=1e-12
    )
    ours, theirs = (best_responses(each, point) for each in (vectorised, alone))
    assert ours.actions == pytest.approx(theirs.actions, abs=1e-9)
    assert ours.gains == pytest.approx(theirs.gains, rel=1e-9, abs=1e-11)
    ours, theirs = (
        Differences(each, each.allow(1e9))(point).jacobian for each in (vectorised, alone)
    )
    assert ours.toarray() == pytest.approx(theirs.toarray(), rel=1e-6, abs=1e-7)


def test_a_batch_takes_each_own_curvature_from_inside_the_bounds():
    cost = f"(x[i] * (2 - x[i]))^2.5 + x[i]^2 * (1 + {HEARD})"  # undefined outside them
    joint, point = joint_game_of({"cost": cost, "bounds": [0, 2]}), 1 + RAMP
    batch, problems = BatchSearch(joint, point), [joint.problem(p, point) for p in joint.players]
    found = batch.curvatures(batch.slopes(point), 1.0)
    alone = [each.hessian(each.start, each.gradient(each.start), 1.0).item() for each in problems]
    assert found == pytest.approx(alone, rel=1e-6, abs=1e-6)
    heard = joint.game.neighbours["in_neighbours"] @ point
    assert found[[0, -1]] == pytest.approx(2 * (1 + heard[[0, -1]]), abs=0.1)


def test_the_radios_fill_water():
    joint = joint_game_of(RADIOS)
    point, senders = some_point(joint), joint.game.neighbours["in_neighbours"]
    expected = np.clip(2 - 0.2 - 0.1 * (senders @ point), 0, 4)
    assert best_responses(joint, point).actions == pytest.approx(expected, abs=1e-14)
    checked = nashnet.check(scenario(RADIOS)).summary
    (found,) = checked["reference"]["equilibria"]
    point = np.array(list(found.values()))
    expected = np.clip(2 - 0.2 - 0.1 * (senders @ point), 0, 4)
    assert distance(found, dict(zip(found, expected, strict=True))) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("vectorised", [0, COUNT])
def test_every_user_who_posts_in_the_reference_gains_what_it_costs(vectorised, monkeypatch):
    joint = joint_game_of(GAMES["social-media"])
    monkeypatch.setattr("nashnet.thresholds.LARGE_GAME_PLAYERS", vectorised)
    (found,) = nashnet.check(scenario(GAMES["social-media"])).summary["reference"]["equilibria"]
    point = np.array(list(found.values()))
    slopes = np.array([cost.gradient(joint.row(p, point)[0]) for p, cost in enumerate(joint.costs)])
    assert np.clip(point - slopes, joint.lower, joint.upper) == pytest.approx(point, abs=1e-9)


def test_one_deeper_well_in_a_batch_is_found():
    depth = np.where(np.arange(COUNT) == 20, 9.0, 0.0)
    cost = f"(x[i] - {HEARD} / 9)^2 - d[i] * exp(-25 * (x[i] - 2)^2)"
    joint = joint_game_of({"cost": cost, "bounds": [-3, 3], "parameters": {"d": depth}})
    found = best_responses(joint, np.zeros(COUNT), most=5)
    assert np.flatnonzero(found.leaps).tolist() == [20]
    assert found.actions == pytest.approx(2 * (depth > 0), abs=0.02)
    assert found.gains[20] == pytest.approx(5, abs=0.05)


def test_one_player_whose_cost_is_undefined_is_named():
    shift = np.where(np.arange(COUNT) == 76, -1.0, 1.0)
    cost = f"x[i]^2 - log(x[i] + s[i] + {HEARD} / 99)"
    game = {"cost": cost, "bounds": [0, 3], "parameters": {"s": shift}}
    with pytest.raises(CostError, match="player 77: its cost is not finite"):
        best_responses(joint_game_of(game), np.zeros(COUNT))
    finite = nashnet.check(scenario(game)).summary["assumptions"]["finite"]
    assert "player 77" in finite["problem"]
