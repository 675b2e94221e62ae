"""Sweeps, on local cores and on a Dask cluster."""

import contextlib
import csv
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import ROOT, cli, dask_cluster, is_gone, launch, room_for, strict_json, wait_until

import nashnet
from nashnet.inspection.sweep_figures import residual_bands
from nashnet.sweeps.journal import Journal

LONG = ["sweep", "social-media", "--seeds=24", "--set=run.tolerance=1e-4"]

pytestmark = pytest.mark.xdist_group("sweeps")  # they share one undisturbed sweep


def table(folder):
    with Path(folder, "runs.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def journal(folder):
    path = Path(folder, "runs.jsonl")
    return path.read_bytes().split(b"\n")[:-1] if path.exists() else []


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    assert cli(*LONG, "--workers=1", "--out", folder).exit_code == 0
    return (folder / "runs.csv").read_bytes()


@pytest.mark.slow
def test_each_row_is_the_run_with_its_seed_and_keys_and_a_failure_is_a_row():
    grid = "--grid=algorithm.step=auto,0.1", "--grid=network.estimates=relayed,interference"
    outcome = cli(
        "sweep", "relays", "--seeds=3,8", *grid, "--set=run.max_events=2000", "--out=s", "--json"
    )
    assert outcome.exit_code == 1
    assert [point["runs"] for point in strict_json(outcome.stdout)["points"]] == [2] * 4
    for row in table("s"):
        if row["network.estimates"] == "interference":
            assert (row["reason"], "never reaches" in row["detail"]) == ("refused", True)
            continue
        step = row["algorithm.step"]
        settings = {"algorithm.step": step if step == "auto" else 0.1, "run.max_events": 2000}
        alone = nashnet.run("relays", seed=int(row["seed"]), overrides=settings)
        assert (int(row["events"]), float(row["residual"])) == (alone.events, alone.residual)
        assert (json.loads(row["actions"]), row["replay"]) == (alone.actions, "holds")
    assert Path("s/figure.png").read_bytes()[:4] == b"\x89PNG"
    assert "another scenario or grid" in cli("sweep", "relays", "--out=s").stderr


@pytest.mark.slow
def test_the_curve_is_the_residual_on_both_engines():
    history = nashnet.open_run(nashnet.run("social-media").folder, every=50)
    for engine in ("tasks", "compiled"):
        nashnet.sweep(
            "social-media", seeds=1, overrides={"run.engine": engine}, out=engine, workers=1
        )
        events, residuals = np.array(json.loads(journal(engine)[0])["curve"]).T
        assert (len(events) > 10, events[-1]) == (True, history.k[-1])
        assert residuals == pytest.approx(history.residual[events.astype(int) // 50], abs=1e-9)


def test_bands_are_quantiles_in_which_an_ended_run_keeps_its_last_value():
    curves = [[(50, 9), (100, 1)], [(50, 5), (100, 4), (150, 3)], [(50, 7), (100, 6), (150, 5)]]
    events, (low, median, high) = residual_bands(curves)
    assert (events.tolist(), median.tolist()) == ([50, 100, 150], [7, 4, 3])
    assert (low[2], high[2]) == pytest.approx((1.2, 4.8))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
def test_an_interrupted_sweep_resumes_to_the_same_table(undisturbed, number, status):
    process = launch(*LONG, "--workers=2")
    try:
        wait_until(lambda: any(len(journal(folder)) >= 3 for folder in Path().glob("sweeps/*")))
        workers = psutil.Process(process.pid).children()
        process.send_signal(number)
        process.communicate(timeout=60)
    finally:
        process.kill()
    assert process.returncode == status
    wait_until(lambda: all(map(is_gone, workers)), 20)
    (folder,) = Path("sweeps").iterdir()
    before = journal(folder)
    assert len(before) < 24
    with (folder / "runs.jsonl").open("ab") as file:
        file.write(b'{"point":0,"se')
    assert cli(*LONG, "--workers=2").exit_code == 0
    assert (journal(folder)[: len(before)], len(journal(folder))) == (before, 24)
    assert (folder / "runs.csv").read_bytes() == undisturbed


@pytest.mark.slow
def test_a_run_that_kills_its_process_is_a_row_and_spares_the_others():
    Path("g.py").write_text(
        "import os, nashnet\n"
        "def cost(x):\n    return os._exit(9) if x[1] == 7 else x[1] ** 2\n"
        "game = nashnet.Game({1: cost, 2: lambda x: x[2] ** 2}, (-9, 9))"
    )
    scenario = {"game": {"kind": "python", "file": "g.py"}, "network": {"generator": "ring"}}
    grid = {"initial.actions": [1, 7, 2], "name": ["=1+1"]}
    rows = nashnet.sweep(scenario, seeds=1, grid=grid, out="s", workers=2).rows
    assert [row["converged"] for row in rows] == [True, False, True]
    assert "process died" in rows[1]["detail"]
    assert table("s")[0]["name"] == "'=1+1"


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table_though_a_worker_is_killed(undisturbed):
    with dask_cluster(2) as (address, started):
        started.append(sweep := launch(*LONG, "--scheduler", address, "--out=s"))
        wait_until(lambda: len(journal("s")) >= 4)
        started[1].kill()
        assert len(journal("s")) < 24
        sweep.communicate(timeout=120)
    assert (sweep.returncode, len(journal("s"))) == (0, 24)
    assert Path("s/runs.csv").read_bytes() == undisturbed


@pytest.mark.slow
def test_a_dead_scheduler_is_named_and_the_sweep_resumes_without_it(undisturbed):
    with dask_cluster(1) as (address, started):
        started.append(sweep := launch(*LONG, "--scheduler", address, "--out=s", "--json"))
        wait_until(lambda: len(journal("s")) >= 2)
        started[0].kill()
        out, err = sweep.communicate(timeout=120)
    assert (sweep.returncode, err.count("\n"), "version" in err) == (1, 1, False), err
    assert f"scheduler at {address} is gone" in err
    assert (strict_json(out)["complete"], strict_json(out)["runs"]) == (False, len(journal("s")))
    assert cli(*LONG, "--out=s").exit_code == 0
    assert Path("s/runs.csv").read_bytes() == undisturbed


@pytest.mark.slow
def test_a_full_disk_is_named_and_the_sweep_resumes_once_there_is_room(undisturbed):
    sweep = launch(*LONG, "--workers=1", "--out=s", "--json", **room_for(40_000))
    out, err = sweep.communicate(timeout=120)
    assert (sweep.returncode, "s/runs.jsonl cannot be written" in err) == (1, True), err
    assert 0 < strict_json(out)["runs"] == len(journal("s")) < 24
    assert cli(*LONG, "--out=s").exit_code == 0
    assert Path("s/runs.csv").read_bytes() == undisturbed


FRAGILE = """
import os, nashnet
def cost(x):
    if os.path.exists("broken"):
        if x[1] == 5: os._exit(9)
        if x[1] == 6: raise MemoryError
        if x[1] == 7: raise OSError(24, "Too many open files")
        if x[1] == 8: raise KeyError("a slip in the game")
    return x[1] ** 2
game = nashnet.Game({1: cost, 2: lambda x: x[2] ** 2}, (-9, 9))
"""


@pytest.mark.slow
def test_only_the_runs_that_the_machine_failed_are_made_again():
    Path("g.py").write_text(FRAGILE)
    Path("broken").touch()
    scenario = {"game": {"kind": "python", "file": "g.py"}, "network": {"generator": "ring"}}
    options = {"seeds": 1, "grid": {"initial.actions": [4, 5, 6, 7, 8]}, "out": "s", "workers": 1}
    first = nashnet.sweep(scenario, **options)
    assert [row["ok"] for row in first.rows] == [True, False, False, False, False]
    assert "3 failed for a cause in the machine" in str(first)
    Path("broken").unlink()
    second = nashnet.sweep(scenario, **options)
    assert [row["ok"] for row in second.rows] == [True, True, True, True, False]
    assert sorted(json.loads(line)["point"] for line in journal("s")[5:]) == [1, 2, 3]


def test_a_sweep_that_is_running_is_not_started_again():
    with contextlib.ExitStack() as running:
        Journal(Path("s"), running, {"fingerprint": "f"})
        with pytest.raises(nashnet.InputError, match="running already"):
            Journal(Path("s"), running, {"fingerprint": "f"})
    with contextlib.ExitStack() as later:
        assert Journal(Path("s"), later, {"fingerprint": "f"}).rows == {}


@pytest.mark.slow
def test_a_worker_ends_with_its_parent_though_getppid_does_not_tell():
    code = (
        "import os, sys, time; from nashnet.sweeps.pools import _become_worker\n"
        "parent = int(sys.argv[1]); os.getppid = lambda: parent\n"
        "_become_worker(parent); time.sleep(1); open('alive', 'w'); time.sleep(120)"
    )
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as parent:
        worker = subprocess.Popen([sys.executable, "-c", code, str(parent.pid)])
        wait_until(Path("alive").exists)
    assert worker.wait(60) == 1


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--grid=algorithm.stpe=1,2", "Did you mean 'step'"),
        ("--grid=algorithm.step", "section.key=a,b,c"),
        ("--grid=run.seed=1,2", "--seeds"),
        ("--seeds=1,000", "a count (100)"),
        ("--seeds=9:2", "at least one"),
        ("--seeds=99999999999", "1,000,000 runs"),
        ("--workers=0", "1 or more"),
    ],
)
def test_a_bad_sweep_gets_a_message(flag, words):
    outcome = cli("sweep", "social-media", flag)
    assert (outcome.exit_code, words in outcome.stderr) == (2, True)


def test_too_many_seeds_are_refused_even_if_one_is_repeated(monkeypatch):
    monkeypatch.setattr("nashnet.sweeps.grid.MAX_RUNS", 3)
    with pytest.raises(nashnet.InputError, match="up to 3 runs"):
        nashnet.sweep("social-media", seeds=[1, 1, 2, 3, 4, 5])


@pytest.mark.slow
@pytest.mark.xdist_group("compiled scalars")
def test_the_shipped_study_runs():
    command = [sys.executable, ROOT / "scenarios/step_study.py", "2"]
    subprocess.run(command, capture_output=True, check=True)
    rows = table("sweeps/step-study")
    assert [row["converged"] for row in rows] == ["false"] * 4 + ["true"] * 8
    residuals = [float(row["residual"]) for row in table("sweeps/noise-study")]
    assert max(residuals[4:6]) < min(residuals[:2]) / 3  # the paper's step, and a constant one


@pytest.mark.slow
@pytest.mark.parametrize("line_end", [b"\r", b"\r\n"])
def test_a_journal_saved_with_other_line_ends_loses_nothing(line_end):
    shutil.copytree(ROOT / "tests/format-1-sweep", "s")
    saved = line_end.join([*journal("s"), b""])
    Path("s/runs.jsonl").write_bytes(saved)
    result = nashnet.sweep("social-media", seeds=2, grid={"algorithm.step": ["auto", 0.1]}, out="s")
    assert (len(result.rows), Path("s/runs.jsonl").read_bytes()) == (4, saved)


@pytest.mark.slow
def test_a_stored_format_1_sweep_still_resumes():
    """The folder stands for a user's sweep. Never write it again."""
    shutil.copytree(ROOT / "tests/format-1-sweep", "s")
    stored, grid = journal("s"), {"algorithm.step": ["auto", 0.1]}
    result = nashnet.sweep("social-media", seeds=3, grid=grid, out="s", workers=1)
    assert (len(stored), len(result.rows), journal("s")[:4]) == (4, 6, stored)


@pytest.mark.slow
def test_a_sweep_that_would_be_much_quicker_compiled_says_so(monkeypatch):
    def told(name):
        outcome = cli("sweep", name, "--seeds=2", "--workers=1", "--set=run.max_events=1000")
        return ["--engine compiled" in text for text in (outcome.stderr, outcome.stdout)]

    assert told("cournot") == [False, False]
    monkeypatch.setattr("nashnet.sweeps.sweep._WORTH_COMPILING", 1000)
    assert told("social-media") == [True, True]
    assert told("changing-graph") == [False, False]
