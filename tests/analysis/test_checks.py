"""Every check can fail, and none fails on an honest run."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import cli, records, verdicts, write_records

import nashnet
from nashnet.agents import clock
from nashnet.algorithms import update
from nashnet.analysis.contraction.statistics import Ratios


@pytest.fixture(scope="module")
def honest_run(tmp_path_factory):
    return nashnet.run("social-media", out=tmp_path_factory.mktemp("honest") / "run").folder


@pytest.fixture
def folder(honest_run):
    """A copy of an honest run's folder, which the test may edit."""
    return Path(shutil.copytree(honest_run, "run"))


def first_wrong(folder):
    result = nashnet.verify(folder)
    assert verdicts(result)["replay"] == "violated"
    assert not result.ok
    assert not result.converged
    return result.checks["replay"]["first_wrong"]


def test_a_moved_folder_verifies_and_runs_again_to_the_same_bytes(folder):
    moved = shutil.move(folder, "elsewhere")
    write = nashnet.run(f"{moved}/scenario.toml")
    assert records(write.folder) == records(moved)
    assert nashnet.verify(moved).summary == {**write.summary, "reference": None}


def test_a_log_written_out_again_still_verifies(folder):
    write_records(folder, records(folder))
    assert nashnet.verify(folder).ok


@pytest.mark.parametrize(
    ("field", "edit"),
    [
        ("action", lambda value: value + 0.01),
        ("action", lambda value: float(np.nextafter(value, 9))),
        ("action", lambda value: [value]),
        ("step", lambda value: value * 2),
        ("sender", lambda value: "2"),
        ("sender", lambda value: None),
        ("player", lambda value: "nobody"),
        ("version", lambda value: value + 1),
        ("sender_version", lambda value: value + 1),
        ("checksum", lambda value: value + 1),
        ("t", lambda value: 0.0),
        ("k", lambda value: "seven"),
    ],
)
def test_an_edited_update_is_named(folder, field, edit):
    log = records(folder)
    record = next(r for r in log[100:] if r["player"] == "4")
    line, k = record["n"], record["k"]
    record[field] = edit(record[field])
    write_records(folder, log)
    wrong = first_wrong(folder)
    assert (wrong["line"], wrong["k"]) == (line, k)


@pytest.mark.parametrize("line", [1, 3, 7, 500, -1])
def test_a_removed_line_is_named(folder, line):
    log = records(folder)
    line %= len(log)
    write_records(folder, log[: line - 1] + log[line:])
    assert first_wrong(folder)["line"] == line
    outcome = cli("verify", folder)
    assert outcome.exit_code == 1
    assert f"line {line} is wrong" in outcome.stdout


def test_a_false_claim_of_convergence_is_caught():
    folder = nashnet.run("social-media", overrides={"run.max_events": 100}).folder
    assert nashnet.verify(folder).ok
    log = records(folder)
    for claims in ({"converged": True}, {"residual": 0.0}, {"estimate_error": 0.0}):
        write_records(folder, [*log[:-1], {**log[-1], **claims}])
        assert first_wrong(folder)["line"] == len(log)


def test_an_edited_summary_or_scenario_is_caught(folder):
    honest = (folder / "summary.json").read_text()
    summary = json.loads(honest)
    summary["actions"]["4"] = 2.5
    (folder / "summary.json").write_text(json.dumps(summary))
    assert "actions" in nashnet.verify(folder).checks["replay"]["reason"]
    assert not nashnet.verify(folder).ok

    (folder / "summary.json").write_text(honest)
    scenario = folder / "scenario.toml"
    scenario.write_text(scenario.read_text().replace("h = 2.0", "h = 2.1"))
    assert first_wrong(folder)["k"] == 1


def test_a_wrong_mixing_weight_is_caught_live_and_afterwards(monkeypatch):
    monkeypatch.setattr(update, "average", lambda row, heard, at: 0.501 * row + 0.499 * heard)
    result = nashnet.run("cournot")
    assert result.summary["reason"] == "check-failed"
    assert verdicts(result)["replay"] == "violated"
    assert first_wrong(result.folder)["k"] == 1


def test_a_step_in_the_wrong_direction_is_caught(monkeypatch):
    monkeypatch.setattr(update, "project", lambda action, low, high: low)
    assert verdicts(nashnet.run("social-media"))["replay"] == "violated"


def rigged(monkeypatch, rig):
    """The result of a run whose clock's draws are changed by `rig`. It must fail a check."""
    honest = clock.Draws.block
    monkeypatch.setattr(clock.Draws, "block", lambda self, size: rig(*honest(self, size)))
    result = nashnet.run("social-media", overrides={"run.max_events": 5000})
    assert not result.ok
    assert verdicts(nashnet.verify(result.folder)) == verdicts(result)
    return result


def test_a_stuck_clock_violates_both_contractions(monkeypatch):
    found = verdicts(rigged(monkeypatch, lambda who, gaps, pick: (who * 0 + 4, gaps, pick * 0)))
    assert found["replay"] == "holds"
    assert found["contraction"] == found["anchored_contraction"] == "violated"


def test_a_starved_player_passes_the_contraction_but_not_the_schedule(monkeypatch):
    result = rigged(monkeypatch, lambda who, *others: tuple(a[who != 3] for a in (who, *others)))
    assert verdicts(result)["contraction"] == "holds"
    assert verdicts(result)["schedule"] == "violated"
    assert "player 4 woke 0 times" in result.checks["schedule"]["reason"]


def test_a_favoured_sender_violates_the_schedule(monkeypatch):
    result = rigged(monkeypatch, lambda who, gaps, pick: (who, gaps, pick * 0.75))
    assert "player 5 chose 4 0 times" in result.checks["schedule"]["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("first", range(1000, 1200, 50))
def test_no_false_alarm_over_200_honest_seeds(first):
    for seed in range(first, first + 50):
        assert nashnet.run("social-media", seed=seed, overrides={"run.reference": False}).ok


def test_a_short_run_is_inconclusive_and_newest_mixing_is_not_applicable():
    short = verdicts(nashnet.run("social-media", overrides={"run.max_events": 20}))
    assert short["contraction"] == short["schedule"] == "inconclusive"
    newest = nashnet.run("social-media", overrides={"algorithm.mixing": "newest"})
    assert newest.ok
    assert verdicts(newest)["contraction"] == "not-applicable"
    assert 0 < newest.checks["contraction"]["mean_ratio"] < 1


def test_the_margin_survives_looking_after_every_batch_at_skewed_ratios():
    rng = np.random.default_rng(0)
    for _ in range(100):
        ratios = Ratios(0.99, 1.31)
        for _ in range(50):  # the mean is exactly 0.99, and most stretches show 1
            ratios.add(np.where(rng.random(20) < 0.01, -1.0, 0.0))
            assert ratios.judge(None)["verdict"] != "violated"
