"""Refusals. With --json each prints one object with `error`, beside its message and status."""

import errno
from pathlib import Path

import pytest
from support import cli, ring, strict_json

import nashnet

ROLE = "--logger=127.0.0.1:1", "--clock=127.0.0.1:2", "--workers=127.0.0.1:3", "--secret=s"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "nowhere.toml"], "nowhere.toml"),
        (["run", "star", "--out=file/run"], "file/run"),
        (["run", "東\udcff\x1b.toml"], "東"),
        (["check", "star", "--set=run.sed=1"], "seed"),
        (["verify", "nowhere"], "nowhere"),
        (["log", "nowhere"], "--json is for --at"),
        (["log", "nowhere", "--at=1"], "nowhere"),
        (["report", "nowhere"], "nowhere"),
        (["sweep", "star", "--seeds=many"], "--seeds many"),
        (["role", "nobody", "star", *ROLE], "no role 'nobody'"),
        (["run"], "SCENARIO"),
        (["run", "star", "--sed=1"], "--sed"),
        (["run", "star", "--seed=one"], "--seed"),
        (["role", "clock", "star"], "--logger"),
        (["list", "all"], "all"),
        (["walk"], "walk"),
    ],
)
def test_bad_input_and_bad_usage(arguments, words):
    Path("file").touch()
    outcome = cli(*arguments, "--json")
    printed = strict_json(outcome.stdout)
    assert (outcome.exit_code, list(printed)) == (2, ["error"])
    assert words in printed["error"]
    assert printed["error"] in outcome.stderr


@pytest.mark.parametrize(
    "line", ["--json list", "list --json=1", "new --json", "run --json --seed"]
)
def test_the_flag_counts_even_where_it_is_misplaced(line):
    outcome = cli(*line.split())
    assert (outcome.exit_code, list(strict_json(outcome.stdout))) == (2, ["error"])


@pytest.mark.parametrize("line", ["run nowhere", "run", "run -- --json", "list -- --json"])
def test_without_the_flag_a_refusal_prints_nothing(line):
    outcome = cli(*line.split())
    assert (outcome.exit_code, outcome.stdout) == (2, "")


@pytest.mark.parametrize(
    ("failure", "status", "error"),
    [
        (OSError(errno.EIO, "Input/output error", "run"), 1, "run: Input/output error."),
        (KeyboardInterrupt(), 130, "interrupted before there was a result."),
    ],
)
def test_a_failing_disk_and_ctrl_c(failure, status, error, monkeypatch):
    def verify(*_, **__):
        raise failure

    monkeypatch.setitem(vars(nashnet), "verify", verify)
    outcome = cli("verify", "run", "--json")
    assert (outcome.exit_code, strict_json(outcome.stdout)) == (status, {"error": error})


def test_too_many_estimates_are_refused_before_the_game_is_built():
    scenario = ring(3000, cost="not a formula", bounds=[0, 1])
    with pytest.raises(nashnet.InputError, match=r"network: .* at least 9,000,000 estimates"):
        nashnet.check(scenario, overrides={"network.estimates": "all"})


def test_each_slot_counts_as_an_estimate():
    scenario = ring(110, cost="sum(x[i][t]^2 for t in slots)", bounds=[0, 1], size=500)
    with pytest.raises(nashnet.InputError, match=r"network: .* at least 5,005,000 estimates"):
        nashnet.check(scenario, overrides={"network.estimates": "all"})


@pytest.mark.slow
def test_a_sweep_that_cannot_be_stored_prints_its_results_and_the_error_as_one_object():
    sweep = "sweep", "social-media", "--seeds=1", "--workers=1", "--out=sweep", "--json"
    assert "error" not in strict_json(cli(*sweep).stdout)
    Path("sweep/runs.csv.part").symlink_to("/dev/full")
    outcome = cli(*sweep)
    printed = strict_json(outcome.stdout)
    assert (outcome.exit_code, printed["runs"]) == (1, 1)
    assert "runs.csv cannot be written" in printed["error"]
    assert printed["error"] in outcome.stderr
