"""An honest run is never violated, and an edited one never holds, whatever the arithmetic."""

import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path
from zlib import crc32

import numpy as np
import pytest
from support import ROOT, cli, formula_game, need, records, verdicts, write_records

import nashnet
from nashnet.algorithms import proximal
from nashnet.analysis.summary import digest, seal
from nashnet.inspection import replaying

KERNELS = sorted((ROOT / "tests/format-2-kernels").iterdir())
"""Runs of release 0.2 under two BLAS kernels. Never write them again."""


def stored_summary(folder):
    return json.loads(Path(folder, "summary.json").read_text("utf-8"))


@pytest.fixture
def elsewhere(monkeypatch):
    monkeypatch.setattr(replaying, "fingerprint", lambda width: "another machine")


def proximal_run(**overrides):
    settings = {"algorithm.name": "proximal", "run.max_events": 80, **overrides}
    return nashnet.run("cournot", overrides=settings, out="run")


def shift_responses(monkeypatch, share):
    """From now on, proximal play moves that much farther."""
    step = proximal.Proximal._step

    def shifted(self, row, count):
        action, eta = step(self, row, count)
        return action * (1 + share), eta

    monkeypatch.setattr(proximal.Proximal, "_step", shifted)


def updates(log):
    return [record for record in log if record["event"] == "update"]


@pytest.mark.parametrize("folder", KERNELS, ids=lambda folder: folder.name)
def test_a_run_from_either_kernel_holds(folder):
    result = nashnet.verify(folder, allow_python=True)
    assert (result.ok, verdicts(result)["replay"], result.events) == (True, "holds", 60)
    assert result.actions == stored_summary(folder)["actions"]


def test_the_two_kernels_gave_different_runs():
    for folder in KERNELS[::2]:
        other = folder.with_name(folder.name.replace("haswell", "nehalem"))
        assert records(folder, "update") != records(other, "update")


@pytest.mark.parametrize("folder", KERNELS[1::2], ids=lambda folder: folder.name)
@pytest.mark.parametrize("field", ["action", "last digit", "action and checksum", "checksum"])
def test_an_edited_run_of_release_0_2_never_holds(folder, field):
    log = records(shutil.copytree(folder, "run"))
    record = updates(log)[20]
    slot = int(np.argmax(record["action"]))
    if field == "checksum":
        record["checksum"] += 1
    elif field == "last digit":
        record["action"][slot] = float(np.nextafter(record["action"][slot], 0))
    else:
        record["action"][slot] -= 1e-4
    if field == "action and checksum":
        record["checksum"] = crc32(np.array(record["action"]).data)
    write_records("run", log)
    result = nashnet.verify("run", allow_python=True)
    assert verdicts(result)["replay"] in ("violated", "inconclusive")
    assert result.events == 60


def test_the_runs_own_arithmetic_must_repeat_the_last_digit(monkeypatch):
    ran = proximal_run()
    shift_responses(monkeypatch, 1e-15)
    result = nashnet.verify("run")
    assert verdicts(result)["replay"] == "violated"
    assert (result.events, result.actions) == (80, ran.actions)


def test_other_arithmetic_follows_the_log_to_rounding(monkeypatch, elsewhere):
    ran = proximal_run()
    shift_responses(monkeypatch, 1e-15)
    result = nashnet.verify("run")
    assert (result.ok, verdicts(result)["replay"]) == (True, "holds")
    assert "to rounding" in result.checks["replay"]["reason"]
    assert np.array_equal(result.estimates, ran.estimates)


@pytest.mark.slow
def test_a_changed_algorithm_is_inconclusive_and_the_run_opens_whole(monkeypatch, elsewhere):
    ran = proximal_run(**{"run.max_events": 10_000})
    shift_responses(monkeypatch, 1e-3)
    history = nashnet.open_run("run")
    result = history.result
    assert (result.ok, result.converged, verdicts(result)["replay"]) == (True, True, "inconclusive")
    assert "drifts from the log at line" in result.checks["replay"]["reason"]
    assert (history.k[-1], history.actions[-1].tolist()) == (ran.events, ran.x.tolist())
    assert result.summary["certificate"] == ran.summary["certificate"]
    assert np.isnan(history.estimate_error[-1])
    assert cli("report", "run", "--out=page.html").exit_code == 0
    assert "inconclusive" in Path("page.html").read_text("utf-8")
    assert "drifts" in cli("log", "run", "--at=50").stderr


@pytest.mark.parametrize("name", ["gossip", "proximal", "tracking"])
@pytest.mark.parametrize("edit", ["step", "residual", "no checksum"])
def test_the_checksum_of_the_log_shows_an_edit_on_any_machine(elsewhere, name, edit):
    log = records(proximal_run(**{"algorithm.name": name}).folder)
    Path("run/summary.json").unlink()
    write_records("run", log)
    assert verdicts(nashnet.verify("run"))["replay"] == "holds"
    if edit == "step":
        updates(log)[20]["step"] = float(np.nextafter(updates(log)[20]["step"], 9))
    elif edit == "residual":
        log[-1]["residual"] *= 1 + 1e-12
    else:
        del log[-1]["checksum"]
    write_records("run", log)
    assert verdicts(nashnet.verify("run"))["replay"] == "violated"


def test_a_step_that_no_rounding_explains_is_wrong_in_a_run_without_a_fingerprint():
    log = records(shutil.copytree(ROOT / "tests/format-2-kernels/gossip-nehalem", "run"))
    record = updates(log)[5]
    record["step"] = [2 * step for step in record["step"]]
    write_records("run", log)
    assert nashnet.verify("run").checks["replay"]["first_wrong"]["line"] == record["n"]


def test_a_game_whose_data_has_changed_is_inconclusive():
    Path("wish.txt").write_text("3")
    Path("mine.py").write_text(
        "import nashnet\nwish = float(open('wish.txt').read())\n"
        "costs = {1: lambda x: (x[1] - wish) ** 2, 2: lambda x: (x[2] - 1) ** 2}\n"
        "game = nashnet.Game(costs=costs, bounds=(0, 5))\n"
    )
    scenario = {"game": {"kind": "python", "file": "mine.py"}, "network": {"generator": "ring"}}
    nashnet.run(scenario, overrides={"run.max_events": 20}, out="run")
    assert verdicts(nashnet.verify("run", allow_python=True))["replay"] == "holds"
    Path("wish.txt").write_text("4")
    replay = nashnet.verify("run", allow_python=True).checks["replay"]
    assert replay["verdict"] == "inconclusive"
    assert "that the folder does not hold" in replay["reason"]


def store_as_release_0_2(folder, change):
    """Make a folder what a release with another solver would have written."""
    log, summary = records(folder), stored_summary(folder)
    del log[0]["arithmetic"], log[-1]["checksum"]
    change(summary)
    del summary["reference"]["digest"]
    summary["reference"]["digest"] = digest(summary["reference"])
    log[-1]["seal"] = seal(summary)
    write_records(folder, log)
    Path(folder, "summary.json").write_text(json.dumps(summary))


@pytest.mark.parametrize(
    ("part", "claims", "words"),
    [
        ("certificate", {"gap": 30.0}, None),
        ("certificate", {"gap": 1e-3}, "player 1 gains 9 by playing 3"),
        ("certificate", {"deviation": {"player": "1", "action": 1, "gain": 5}}, None),
        ("certificate", {"deviation": {"player": "1", "action": 7, "gain": 5}}, "the gain is -7"),
        ("reference", {"starts": 1}, None),
        ("reference", {"equilibria": [{"1": 3, "2": 2}]}, "player 2 gains 1 there"),
    ],
)
def test_a_stored_summary_may_differ_from_todays_but_its_claims_must_be_true(part, claims, words):
    game = formula_game(["(x[1] - 3)^2", "(x[2] - 1)^2"], initial={"actions": {1: 0, 2: 1}})
    nashnet.run(game, overrides={"run.max_events": 1, "algorithm.step": 1e-9}, out="run")
    store_as_release_0_2("run", lambda summary: summary[part].update(claims))
    result = nashnet.verify("run")
    assert (verdicts(result)["replay"], result.ok) == ("holds", words is None)
    assert words is None or words in " ".join(str(result).split())


@pytest.mark.slow
def test_runs_go_between_real_kernels_in_both_directions():
    need(platform.machine() == "x86_64", "these BLAS kernels are for x86-64")
    script = """
import sys, nashnet
if sys.argv[1] == "run":
    for name in ("proximal", "tracking", "gradient-play"):
        overrides = {"algorithm.name": name, "run.max_events": 200, "run.reference": False}
        nashnet.run("ev-charging", overrides=overrides, out=f"{sys.argv[2]}/{name}")
else:
    for folder in sys.argv[2:]:
        result = nashnet.verify(folder, allow_python=True)
        print(result.ok, result.checks["replay"]["verdict"])
"""

    def under(kernel, *arguments):
        env = {**os.environ, "OPENBLAS_CORETYPE": kernel}
        command = [sys.executable, "-c", script, *arguments]
        return subprocess.run(command, env=env, check=True, capture_output=True, text=True).stdout

    for kernel in ("Haswell", "Nehalem"):
        under(kernel, "run", kernel)
    assert len({records(f"{k}/proximal")[0]["arithmetic"] for k in ("Haswell", "Nehalem")}) == 2
    folders = [*Path().glob("*/*"), *KERNELS]
    for kernel in ("Haswell", "Nehalem"):
        assert under(kernel, "verify", *folders).splitlines() == ["True holds"] * 20
