"""The command line, and its messages for bad input."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import CASES, ROOT, cli, on_a_terminal, records, strict_json

GOOD = """
[game]
kind = "formula"
[game.players.acme]
bounds = [0, 100]
cost = '1.1*x["acme"]**2 - 90*x["acme"] + x["acme"]*x["zenith"]'
[game.players.zenith]
bounds = [0, 100]
cost = '1.2*x["zenith"]**2 - 95*x["zenith"] + x["acme"]*x["zenith"]'
[network]
edges = [["acme", "zenith"], ["zenith", "acme"]]
[run]
seed = 1
"""


def test_run_prints_the_actions_the_verdicts_and_the_folder():
    outcome = cli("run", "social-media", "--out", "here")
    assert (outcome.exit_code, outcome.stderr) == (0, "")
    for text in ("Converged after", "2.24404", "γ = 0.9193, measured 0.8", "Stored in here"):
        assert text in outcome.stdout
    assert sorted(os.listdir("here")) == ["events.jsonl", "scenario.toml", "summary.json"]


def test_json_is_the_stored_summary():
    Path("duopoly.toml").write_text(GOOD)
    printed = strict_json(cli("run", "duopoly.toml", "--json", "--seed", 5).stdout)
    folder = printed.pop("folder")
    assert printed == strict_json(Path(folder, "summary.json").read_text())
    assert printed["actions"] == pytest.approx({"acme": 121 / 4.28, "zenith": 119 / 4.28}, abs=1e-5)
    assert printed["seed"] == 5
    assert printed["messages"]["sent"] == 2 * printed["events"]
    assert records(folder)[0]["format"] == 1


def test_not_converging_is_status_1_with_the_reason():
    outcome = cli("run", "social-media", "--set", "run.max_events=10")
    assert outcome.exit_code == 1
    assert "Not converged: it reached run.max_events (10 events)" in outcome.stdout
    slow = ["run", "star", "--set", "run.max_events=300"]
    assert "algorithm.mixing=newest" in cli(*slow).stdout
    assert "algorithm.mixing" not in cli(*slow, "--set", "algorithm.mixing=newest").stdout


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("seed", "sead", ["run.sead", "Did you mean 'seed'"]),
        ("[run]", "[runs]", ["runs", "Did you mean 'run'"]),
        ("seed = 1", "step = 1", ["run.step", "under [algorithm]"]),
        ("seed = 1", "seed = -1", ["run.seed", "0 or more"]),
        ("seed = 1", "tolerance = nan", ["run.tolerance", "finite"]),
        ("seed = 1", "tolerance = 0,1", ["line 13", "with a point"]),
        ("bounds", "bonds", ["game.players.acme.bonds", "'bounds'"]),
        ("[0, 100]", "[100, 0]", ["game.players.acme.bounds", "[0, 100]"]),
        ("[0, 100]", "[0, nan]", ["game.players.acme.bounds", "finite"]),
        ("[0, 100]", '[0, "many"]', ["game.players.acme.bounds", "not a number"]),
        ("bounds = [0, 100]", "", ["game.players.acme.bounds", "Add bounds"]),
        ('"formula"', '"formulae"', ["game.kind", "'formula'"]),
        ('["zenith", "acme"]', '["zenit", "acme"]', ["network", "'zenit'", "'zenith'"]),
        ('["zenith", "acme"]', '["zenith"]', ["edge 2", "[sender, receiver]"]),
        ('*x["zenith"]', '*x["zenit"]', ["game.players.acme.cost", "'zenit'", "'zenith'"]),
        ("90*x", "90 x", ["game.players.acme.cost", "90 x", "with *"]),
        ("90*", "sqr(90)*", ["game.players.acme.cost", "'sqrt'"]),
        ("90*", "9**9**9*", ["game.players.acme.cost", "9**9**9"]),
        ("90*", '__import__("os").getpid()*', ["game.players.acme.cost", "cannot hold"]),
        (', ["zenith", "acme"]', "", ["not strongly connected", "{acme}, {zenith}", "--force"]),
    ],
)
def test_bad_input_names_the_file_the_place_and_the_mend(old, new, words):
    Path("bad.toml").write_text(GOOD.replace(old, new, 1))
    outcome = cli("run", "bad.toml", "--json")
    assert (outcome.exit_code, list(strict_json(outcome.stdout))) == (2, ["error"])
    for word in ["bad.toml", *words]:
        assert word in outcome.stderr
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "social-medi"], "Did you mean 'social-media'"),
        (["run", "star", "--set", "step"], "section.key=value"),
        (["run", "star", "--set", "algorithm.step=fast"], '"auto", "harmonic"'),
        (["run", "star", "--set", "algorithm.mixing=newst"], "'newest'"),
        (["run", "star", "--set", "name.x=1"], "not a table"),
        (["run", "star", "--set", "initial.actions.1=99"], "bounds"),
        (["run", "relays", "--set", "network.estimates=interference"], "4's estimate of 2"),
        (["verify", "nowhere"], "no events.jsonl"),
    ],
)
def test_bad_arguments(arguments, words):
    outcome = cli(*arguments)
    assert outcome.exit_code == 2
    assert words in outcome.stderr


def test_a_run_never_overwrites_another():
    cli("run", "social-media", "--out", "here")
    before = records("here")
    assert cli("run", "star", "--out", "here").exit_code == 2
    assert records("here") == before
    for _ in range(3):
        cli("run", "star", "--set", "run.max_events=1", "--set", "name=../up")
    assert len(os.listdir("runs")) == 3


def test_check_reports_relays_and_exits_1_without_them():
    case = CASES / "far-neighbour-4.toml"
    outcome = cli("check", case, "--json")
    found = strict_json(outcome.stdout)
    assert outcome.exit_code == 0
    assert (found["players"], found["edges"], found["estimates_held"]) == (4, 4, 10)
    assert (found["relays"], found["unreachable"]) == ([["3", "1"]], [])
    outcome = cli("check", case, "--set", "network.estimates=interference")
    assert outcome.exit_code == 1
    assert "4's estimate of 1" in outcome.stdout


def test_gamma_above_one_is_only_a_note():
    outcome = cli("check", "star")
    assert outcome.exit_code == 0
    assert "1.0500: not below 1" in outcome.stdout


def test_list_describes_every_shipped_scenario():
    lines = cli("list").stdout.splitlines()
    assert {line.split()[0] for line in lines} == {p.stem for p in ROOT.glob("scenarios/*.toml")}
    assert all(len(line.split()) > 5 for line in lines)


def test_a_built_in_game_is_loaded_without_sympy_which_is_slow_to_import():
    code = "import sys, nashnet.api; nashnet.api.load('cournot'); sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
def test_progress_goes_to_a_terminal():
    out, shown = on_a_terminal("run", "social-media-harmonic", "--json")
    assert strict_json(out)["converged"]
    assert "events, estimate error" in shown


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("social_media", "user 4: 2.2440 here, 2.24 in the paper"),
        ("compare_relays", "relayed: unreachable []\n  converged: True"),
        ("cournot_market", "ring: γ = 0.844, converged: True"),
    ],
)
def test_the_launch_scripts_run(script, words):
    command = [sys.executable, ROOT / "scenarios" / f"{script}.py"]
    assert words in subprocess.run(command, capture_output=True, text=True, check=True).stdout
