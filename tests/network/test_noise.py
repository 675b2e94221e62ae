"""Noise and rounding on the links, and players who lie."""

from dataclasses import dataclass

import numpy as np
import pytest
from support import formula_game, records, verdicts, write_records

import nashnet

QUICK = {"run.reference": False}
ALGORITHMS = [{}, {"exchange": "push"}, {"mixing": "newest"}, {"name": "gradient-play"}]
ALGORITHMS += [{"name": "proximal"}, {"name": "tracking"}]
HEARD = []


@dataclass
class Note:
    count: int
    level: float
    more: dict


class Echo(nashnet.Algorithm):
    def wake(self):
        self.push(Note(7, 0.1234, {"row": np.full(50, 1 / 3), "stamps": np.arange(3), "up": True}))
        self.move(self.action)

    def hear(self, sender, message):
        HEARD.append((sender, message))


def heard(**sections):
    HEARD.clear()
    scenario = formula_game(["x[1]^2", "x[2]^2"], algorithm=Echo, **sections)
    result = nashnet.run(scenario, overrides={**QUICK, "run.max_events": 200, "run.log": "summary"})
    assert result.events == 200
    for _, note in HEARD:
        assert (note.count, note.more["stamps"].tolist(), note.more["up"]) == (7, [0, 1, 2], True)
    return {
        name: np.array([[n.level, *n.more["row"]] for sender, n in HEARD if sender == name])
        for name in "12"
    }


def test_noise_is_normal_and_fresh_and_only_on_the_links_that_have_it():
    found = heard(links={"override": [{"edges": [[1, 2]], "noise": 0.5}]})
    assert (found["2"] == [0.1234, *[1 / 3] * 50]).all()
    noise = (found["1"] - [0.1234, *[1 / 3] * 50]).ravel() / 0.5
    assert len(np.unique(noise)) > 0.99 * len(noise) > 4000
    moments = [np.mean(noise**power) for power in (1, 2, 4)]
    assert moments == pytest.approx([0, 1, 3], abs=0.05, rel=0.1)
    assert abs(np.mean(noise[1:] * noise[:-1])) < 0.05


def test_each_number_is_rounded_to_the_nearest_multiple_even_after_noise():
    assert heard(links={"quantum": 0.05})["1"][0, :2] == pytest.approx([0.1, 0.35])
    both = heard(links={"quantum": 0.25, "noise": 1})["1"]
    assert not (both % 0.25).any()
    assert both.std() > 0.9


def test_noise_moves_no_wake_and_no_loss():
    def course(noise):
        overrides = {**QUICK, "links.noise": noise, "run.max_events": 300}
        log = records(nashnet.run("lossy-wireless", overrides=overrides).folder)
        return [(r["event"], r["t"], r.get("player")) for r in log], log[-2]

    (quiet, last), (noisy, other) = course(0), course(0.01)
    assert quiet == noisy
    assert last["checksum"] != other["checksum"]
    assert last.keys() == other.keys()


@pytest.mark.slow
def test_the_floor_of_a_constant_step_is_its_closed_form():
    """x₂ = 0, so 1's estimate is e ← (e + σz)/2, and x₁ ← ρx₁ + αb e with ρ = 1 − α."""
    alpha, b, sigma, rho = 0.3, 2, 0.05, 0.7
    variance = (alpha * b * sigma) ** 2 / 3 * (1 + rho / 2) / ((1 - rho**2) * (1 - rho / 2))
    scenario = formula_game(["(x[1] - 2*x[2])^2 / 2", "x[2]^2 / 2"], links={"noise": sigma})
    overrides = {**QUICK, "algorithm.step": alpha}
    long = nashnet.run(
        scenario, overrides={**overrides, "run.tolerance": 0, "run.max_events": 20_000}
    )
    assert nashnet.open_run(long.folder, every=10).actions[10:, 0].var() == pytest.approx(
        variance, rel=0.1
    )
    stopped = nashnet.run(scenario, overrides=overrides)
    level = stopped.summary["diagnosis"]["level"]["actions"]
    assert level == pytest.approx((variance / 2) ** 0.5, rel=0.35)  # from some 20 samples
    assert stopped.events < 3000


@pytest.mark.slow
def test_a_constant_step_levels_off_and_the_papers_goes_on_improving():
    def errors(step):
        costs = ["(x[1] - x[2]/2)^2", "(x[2] + x[1]/2)^2"]
        scenario = formula_game(costs, links={"noise": 0.1}, algorithm={"step": step})
        overrides = {**QUICK, "run.tolerance": 0, "run.max_events": 20_000}
        actions = nashnet.open_run(nashnet.run(scenario, overrides=overrides).folder).actions
        return [np.sqrt(np.square(part).mean()) for part in (actions[50:400], actions[5000:])]

    (early, late), (first, last) = errors(0.2), errors("harmonic")
    assert late == pytest.approx(early, rel=0.3)
    assert last < first / 2
    assert last < late / 10


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=str)
@pytest.mark.parametrize("key", ["noise", "quantum"])
def test_a_run_at_its_floor_stops_says_so_and_verifies(algorithm, key):
    overrides = {**QUICK, "algorithm": algorithm, f"links.{key}": 0.001}
    scenario = {"game": {"kind": "cournot"}, "network": {"generator": "ring", "players": 3}}
    result = nashnet.run(scenario, overrides=overrides)
    diagnosis = result.summary["diagnosis"]
    assert (result.converged, diagnosis["cause"]) == (False, "noise")
    assert result.events < 10_000
    assert np.abs(result.x - 22.5).max() < diagnosis["overrides"]["run.tolerance"] < 1
    assert nashnet.verify(result.folder).ok
    assert nashnet.run(scenario, overrides={**overrides, **diagnosis["overrides"]}).converged


@pytest.mark.parametrize(
    ("step", "cause"), [(1.5, "unstable"), (1e-4, "slow")], ids=["unstable", "slow"]
)
def test_noise_is_not_blamed_for_a_bad_step(step, cause):
    overrides = {**QUICK, "algorithm.step": step, "run.max_events": 8000}
    summary = nashnet.run("noisy-links", overrides=overrides).summary
    assert (summary["reason"], summary["diagnosis"]["cause"]) == ("max-events", cause)


def test_no_tolerance_is_advised_that_would_pass_any_action():
    diagnosis = nashnet.run("cournot", overrides={"links.quantum": 1000}).summary["diagnosis"]
    assert (diagnosis["cause"], diagnosis["overrides"]) == ("noise", {})


def test_noise_that_leaves_a_costs_domain_is_named():
    scenario = formula_game(["(x[1] - sqrt(x[2]))^2", "x[2]"], (0, 1), links={"noise": 0.1})
    assert "outside its bounds" in nashnet.run(scenario).summary["diagnosis"]["advice"]


def test_an_edited_noise_level_fails_the_replay():
    folder = nashnet.run("noisy-links", overrides={"run.max_events": 50}).folder
    file = folder / "scenario.toml"
    file.write_text(file.read_text().replace("noise = 0.05", "noise = 0.0500001"))
    assert nashnet.verify(folder).checks["replay"]["first_wrong"]["k"] == 1


def duopoly(**lie):
    """Player 2's best response is 45 − x₁/2, and the equilibrium is (30, 30)."""
    network = {"generator": "ring", "players": 2}
    faults = [{"kind": "lie", "players": [1], **lie}]
    return {"game": {"kind": "cournot"}, "network": network, "faults": faults}


def test_a_lie_changes_only_the_liars_floats():
    found = heard(faults=[{"kind": "lie", "players": [1], "bias": 2}])
    assert found["1"][0, :2] == pytest.approx([2.1234, 7 / 3])
    assert (found["2"][:, 0] == 0.1234).all()
    assert (heard(faults=[{"kind": "lie", "players": [2], "value": 0}])["2"] == 0).all()


@pytest.mark.parametrize("exchange", ["pull", "push"])
@pytest.mark.parametrize(
    ("lie", "pushed"), [({"value": 10}, 10), ({"bias": 6}, 4), ({"bias": 0}, 0)]
)
def test_a_lasting_lie_never_converges_and_its_push_is_measured(lie, pushed, exchange):
    result = nashnet.run(duopoly(**lie, at=200), overrides={"algorithm.exchange": exchange})
    (told,), diagnosis = result.summary["network"]["lies"], result.summary["diagnosis"]
    assert (result.converged, result.summary["reason"]) == (False, "deceived")
    assert (told["before"], told["pushed"]) == pytest.approx((0, pushed), abs=1e-4)
    assert (told["farthest"], told["ended"]) == ("2", False)
    assert result.events < 5000
    assert nashnet.verify(result.folder).summary["network"] == result.summary["network"]
    assert nashnet.run(duopoly(**lie, at=200), overrides=diagnosis["overrides"]).converged


@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=str)
def test_the_players_recover_from_a_lie_that_ends(algorithm):
    links = {"latency": 1, "jitter": 1, "duplicate": 0.5, "noise": 1e-12}
    scenario = duopoly(bias=6, at=20, until=60)
    result = nashnet.run({**scenario, "links": links, "algorithm": algorithm})
    assert result.ok
    assert result.x == pytest.approx([30, 30], abs=1e-5)
    assert result.summary["network"]["lies"][0]["ended"]
    assert nashnet.verify(result.folder).ok


def test_two_replies_to_one_request_may_be_a_lie_and_the_truth():
    faults = [
        {"kind": "lie", "players": [1], "bias": 1, "at": t, "until": t + 1}
        for t in range(0, 400, 2)
    ]
    links = {"latency": 1, "jitter": 1, "duplicate": 1, "noise": 0.01}
    overrides = {**QUICK, "clock.mode": "poisson", "run.max_events": 600}
    result = nashnet.run({**duopoly(), "faults": faults, "links": links}, overrides=overrides)
    assert verdicts(result)["replay"] == "holds"


def test_a_lie_cannot_be_struck_from_the_log():
    folder = nashnet.run(duopoly(bias=0, at=5, until=50)).folder
    log = records(folder)
    log.remove(next(r for r in log if r["event"] == "lie"))
    write_records(folder, [{**record, "n": n} for n, record in enumerate(log, 1)])
    assert "is a lie" in nashnet.verify(folder).checks["replay"]["reason"]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (duopoly(), "either the `value`"),
        (duopoly(value=1, bias=1), "either the `value`"),
        (duopoly(value=1, players=[1, 2]), "one player honest"),
        (duopoly(value=1, kind="pause"), 'for kind = "lie"'),
        ({**duopoly(value=1), "links": {"noise": -1}}, "from 0 to 1e30"),
        ({**duopoly(value=1), "links": {"quantum": 1e-200}}, "1e-100 or more"),
    ],
)
def test_bad_input_names_its_mend(sections, words):
    with pytest.raises(nashnet.InputError, match=words):
        nashnet.run(sections)
