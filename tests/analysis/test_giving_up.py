"""A run with no given length stops once it cycles or stalls, and never if it would converge."""

import json
import tomllib

import pytest
from support import OTHERS, formula_game, ring

import nashnet
from nashnet.analysis.progress import giving_up
from nashnet.spec.loader import load

PENNIES = formula_game(["x[1]*x[2]", "-x[1]*x[2]"], (-1, 1))
PAIR = ring(2, {"actions": 2}, cost=f"(x[i] - {OTHERS})^2 + 1e-9*(x[i] - 5)^2", bounds=[0, 10])
BONUS = ring(2, {"actions": 1}, cost="(x[i] - 2)^2 - (40 if x[i] > 7 else 0)", bounds=[0, 10])
COMPILED = {"run.engine": "compiled", "run.reference": False}


@pytest.fixture
def _impatient(monkeypatch):
    """The first test comes after 2,000 events, so that the tasks are quick."""
    monkeypatch.setattr(giving_up, "_FIRST_TEST", 2000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "settings", "cause"),
    [
        (PENNIES, COMPILED, "cycling"),
        (PENNIES, {**COMPILED, "algorithm.step": "harmonic"}, "cycling"),
        (PENNIES, {**COMPILED, "algorithm.step": 0.1}, "cycling"),
        ("cournot", {**COMPILED, "algorithm.step": 2}, "unstable"),
        (PAIR, COMPILED, "slow"),
        (BONUS, {**COMPILED, "algorithm.step": "harmonic"}, "stuck"),
        (BONUS, {**COMPILED, "algorithm.step": 1e-5}, "stuck"),
    ],
)
def test_a_cycle_or_a_stall_is_given_up_within_60_000_events(scenario, settings, cause):
    result = nashnet.run(scenario, overrides=settings)
    assert (result.converged, result.summary["diagnosis"]["cause"]) == (False, cause)
    assert result.events < 60_000


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        # The automatic step swings from bound to bound until it has shrunk to about 0.03².
        formula_game(["0.015*x[1]^2 + x[1]*x[2]", "0.015*x[2]^2 - x[1]*x[2]"], (-1, 1)),
        # The way to the equilibrium at (1, 1) all but closes at (0, 0).
        formula_game(
            ["(x[1] - x[2])^2", "(x[2] - x[1] - 2e-6 - 0.01*x[1]^2)^2"],
            (-1, 1),
            initial={"actions": -0.5},
        ),
        # The slope is e⁻¹² of its final size at first, and hardly grows in 40,000 events.
        {**ring(2, {"actions": -12}, cost="-exp(x[i])", bounds=[-20, 0]), "algorithm": {"step": 1}},
    ],
)
def test_a_long_swing_or_a_plateau_is_waited_out(scenario):
    result = nashnet.run(scenario, overrides=COMPILED)
    assert (result.converged, result.events > 100_000) == (True, True)


@pytest.mark.slow
def test_a_cycle_that_unequal_steps_break_is_waited_out():
    # Equal steps spiral outwards, as the eigenvalues are 1 + 6 ∛1. Some seeds part the steps.
    game = formula_game([f"(x[{n % 3 + 1}] + 6*x[{n}])^2" for n in (3, 1, 2)], (-1, 1.3))
    settings = {**COMPILED, "run.max_events": 130_000}
    seed = next(
        s for s in range(4, 70, 5) if nashnet.run(game, seed=s, overrides=settings).converged
    )
    result = nashnet.run(game, seed=seed, overrides=COMPILED)
    assert (result.converged, result.events > 60_000) == (True, True)


@pytest.mark.usefixtures("_impatient")
@pytest.mark.parametrize(
    ("settings", "reason"),
    [({"run.max_events": 4000}, "max-events"), ({"run.max_time": 2000}, "max-time")],
)
def test_a_run_with_a_given_length_is_not_given_up(settings, reason):
    assert nashnet.run(PENNIES, overrides=settings).summary["reason"] == reason


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"run.max_events": 1_000_000}, {"run.tolerance": 0}])
def test_the_default_length_is_honoured_if_it_is_asked_for(settings):
    first = nashnet.run(PENNIES, overrides={**COMPILED, **settings})
    assert first.events == nashnet.run(first.folder).events == 1_000_000


@pytest.mark.slow
@pytest.mark.usefixtures("_impatient")
def test_a_stall_is_given_up_under_an_algorithm_that_never_counts_as_frozen():
    summary = nashnet.run(BONUS, overrides={"algorithm.name": "proximal"}).summary
    assert (summary["reason"], summary["diagnosis"]["cause"]) == ("given-up", "stuck")


@pytest.mark.usefixtures("_impatient")
def test_a_run_that_was_given_up_verifies_and_runs_again_alike():
    first = nashnet.run(PENNIES)
    assert first.summary["reason"] == "given-up"
    assert nashnet.verify(first.folder).ok
    again = nashnet.run(first.folder)
    assert (again.events, again.actions) == (first.events, first.actions)
    path = first.folder / "scenario.toml"
    text = path.read_text("utf-8")
    assert "max_events" not in tomllib.loads(text)["run"]
    path.write_text(text.replace("[run]", "[run]\nmax_events = 1000000"), "utf-8")
    assert "asks for a length" in nashnet.verify(first.folder).checks["replay"]["reason"]


@pytest.mark.parametrize("bounds", [(-1, 1), (0, 0.5)])  # with and without a stored tolerance
def test_stating_the_default_length_changes_no_digest(bounds):
    game = formula_game(["x[1]*x[2]", "-x[1]*x[2]"], bounds)
    plain, stated, other = (load(game, {"run.max_events": n}) for n in (None, 10**6, 10**5))
    assert (plain.digests(), plain.fingerprint()) == (stated.digests(), stated.fingerprint())
    assert plain.digests() != other.digests()


@pytest.mark.slow
def test_a_sweep_makes_its_short_runs_again_when_the_length_is_asked_for(tmp_path):
    def reason(**overrides):
        done = nashnet.sweep("cournot", seeds=[1], overrides=overrides, out=tmp_path / "s")
        return done.rows[0]["reason"]

    assert reason() == "converged"
    journal = tmp_path / "s/runs.jsonl"
    row = {**json.loads(journal.read_text("utf-8")), "reason": "given-up"}
    journal.write_text(json.dumps(row) + "\n", "utf-8")
    assert reason() == "given-up"
    assert reason(**{"run.max_events": 1_000_000}) == "converged"


@pytest.mark.slow
@pytest.mark.usefixtures("_impatient")
def test_a_run_over_processes_is_given_up_at_the_same_event():
    alone, spread = (nashnet.run(PENNIES, processes=count) for count in (None, 1))
    assert (spread.summary["reason"], spread.events) == ("given-up", alone.events)
