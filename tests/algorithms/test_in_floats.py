"""A scalar action is worked out in floats. That must give what arrays of one give, bit for bit."""

import math
from pathlib import Path

import numpy as np
import pytest

import nashnet
from nashnet.algorithms import proximal, tracking
from nashnet.algorithms.responding import Responder, ScalarResponder, plays_in_floats
from nashnet.games.actions import ActionSet
from nashnet.games.curvature import rates_of_change, scalar_rates
from nashnet.outcomes.findings import Findings

ODD = 0.0, -0.0, math.nan, math.inf, -math.inf, 1e308, -1e308, 5e-324, 1.0, -1.0
TOTAL = "sum(x[j] for j in players)"
SMOOTH = f"a[i] * x[i]**2 + exp(x[i] / 2) + x[i] * ({TOTAL} / 2 - b[i])"
GAMES = {
    "smooth": (SMOOTH, [-5, 5]),
    "open": (SMOOTH, [-math.inf, math.inf]),
    "at bounds": (SMOOTH, [0, 0.4]),
    "kinked": (f"{SMOOTH} + 2 * abs(x[i] - 0.3)", [-2, 2]),
    "two sums": (f"{SMOOTH} + x[i] * sum(x[j]**2 for j in others) / 9", [-2, 2]),
    "no slope at a bound": (f"{SMOOTH} - sqrt(x[i]) / 9", [0, 2]),
    "undefined in part": (f"{SMOOTH} + sqrt({TOTAL} + x[i] - 2)", [-1, 3]),
}


def bits(numbers):
    """Text that tells any two floats apart, even 0 and −0."""
    return [float(number).hex() for number in np.ravel(numbers)]


def test_only_an_interval_is_played_in_floats():
    low, high = np.zeros(1), np.ones(1)
    assert plays_in_floats(ActionSet(low, high))
    assert not plays_in_floats(ActionSet(low, high, vector=True))
    assert not plays_in_floats(ActionSet(low, high, budget=0.5))


def test_rates_of_change():
    rng = np.random.default_rng(0)
    for _ in range(300):
        point, spacing = rng.normal(size=3), rng.choice([1e-4, 1.0, 0.0], 3)
        slopes = np.where(rng.random(7) < 0.5, rng.choice(ODD, 7), rng.normal(size=7)).tolist()
        seen = [], []

        def slope(at, calls, slopes=slopes):
            calls.append(bits(at))
            return slopes[len(calls) - 1]

        direct = scalar_rates(lambda x, s=seen: slope(x, s[0]), point, spacing=spacing)
        plain = rates_of_change(
            lambda x, s=seen: np.array([slope(x, s[1])]), point, spacing=spacing
        )
        assert (bits(direct), direct.shape, seen[0]) == (bits(plain), plain.shape, seen[1])


def responses(seed, in_floats):
    """Every action that is tried or chosen in a series of responses to a slope that drifts."""
    rng = np.random.default_rng(seed)
    bounds = [(-2, 2), (0.0, 1), (-0.0, 1), (-1, 0.0), (-1, -0.0), (-0.0, 0.0), (-np.inf, np.inf)]
    actions = ActionSet(*np.array(bounds[seed % len(bounds)], dtype=float)[:, None])
    responder = (ScalarResponder if in_floats else Responder)(actions)
    steepness = rng.choice([1, 1, 3, -1, 1e-310, 1e200]).item()
    bend, kink = (rng.random(2) * (rng.random(2) < 0.4)).tolist()
    edge, beyond = rng.uniform(0, 3), rng.choice(ODD).item()
    tried, action = [], 0.0

    def slope(x):
        tried.append(x.hex())
        smooth = steepness * (x - aim) + bend * x * x * x
        return beyond if x > edge else smooth + kink * (x > 0.5)

    for _ in range(12):
        aim = rng.choice([rng.normal(), rng.normal(), action, 0.0]).item()
        start = rng.choice([action, action, 0.0, -0.0]).item()
        if rng.random() < 0.1:
            responder.forget()
        if in_floats:
            action = responder.respond(slope, start)
        else:
            action = responder.respond(lambda x: np.array([slope(x.item())]), np.array([start]))
            action = action.item()
        tried.append(f"chose {action.hex()}")
    return tried


def test_responses():
    with np.errstate(all="ignore"):
        for seed in range(70):
            assert responses(seed, True) == responses(seed, False), seed


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("game", GAMES)
@pytest.mark.parametrize("algorithm", [proximal, tracking], ids=["proximal", "tracking"])
def test_whole_runs(algorithm, game, noise, monkeypatch):
    cost, bounds = GAMES[game]
    rng = np.random.default_rng(list(GAMES).index(game))
    parameters = {"a": rng.uniform(0.2, 1, 3), "b": rng.uniform(0, 4, 3)}
    scenario = {
        "game": {"cost": cost, "bounds": bounds, "parameters": parameters, "noise": noise},
        "network": {"generator": "ring", "players": 3},
        "algorithm": {"name": algorithm.__name__.rpartition(".")[2]},
        "run": {"max_events": 150, "tolerance": 0, "reference": False, "seed": 1},
    }
    # After an undefined cost, the advice would spend seconds on finding a better start.
    monkeypatch.setattr(Findings, "start_near", lambda *_: None)
    asked = []

    def log(in_floats):
        def choose(actions):
            asked.append(plays_in_floats(actions))
            return in_floats

        monkeypatch.setattr(algorithm, "plays_in_floats", choose)
        folder = nashnet.run(scenario, out=f"run-{in_floats}").folder
        return Path(folder, "events.jsonl").read_text("utf-8").splitlines()

    assert log(True) == log(False)
    assert asked
    assert all(asked)
