"""A user's algorithm gets what the built-in ones get, and is held to the rules."""

import random
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import cli, records, verdicts

import nashnet

COURNOT = [20, 18, 14, 12, 8, 6]
ROUGH = {"clock.mode": "poisson", "links": {"loss": 0.2, "duplicate": 0.1, "latency": 0.2}}
HALF = 0.5


@dataclass
class Note:
    row: np.ndarray


class Pusher(nashnet.Algorithm):
    def start(self, step=0.1):
        self.step = step

    def wake(self):
        self.move(self.project(self.action - self.step * self.gradient()))
        self.push(Note(self.estimates.copy()))

    def hear(self, sender, message):
        self.estimates = HALF * (self.estimates + message.row)
        self.estimates[self.own] = self.action


FILE = """\
import pathlib
import nashnet

pathlib.Path("imported").touch()

class Puller(nashnet.Algorithm):
    def start(self, step):
        self.step = step

    def wake(self):
        self.pull()

    def hear(self, sender, message):
        self.estimates = (self.estimates + message) / 2
        self.estimates[self.own] = self.action
        self.move(self.project(self.action - self.step * self.gradient()))
"""


@pytest.fixture
def from_file():
    Path("mine.py").write_text(FILE)
    section = {"name": "python", "file": Path("mine.py").resolve(), "parameters": {"step": 0.1}}
    return {"algorithm": section}


@pytest.mark.slow
def test_a_class_runs_under_loss_and_faults_and_is_replayed():
    crash = {"kind": "crash", "players": [2], "at": 5, "until": 15}
    result = nashnet.run("cournot", overrides={"algorithm": Pusher, "faults": [crash], **ROUGH})
    assert result.ok
    assert result.x == pytest.approx(COURNOT, abs=1e-5)
    for how in ({"algorithm": Pusher}, {"allow_python": True}):
        again = nashnet.verify(result.folder, **how)
        assert again.ok
        assert again.checks["replay"]["unchecked"] == []
    history = nashnet.open_run(result.folder, algorithm=Pusher)
    assert history.estimates[-1] == pytest.approx(np.tile(COURNOT, (6, 1)), abs=1e-5)


def test_the_papers_rule_written_by_a_user_gives_the_papers_actions(from_file):
    own, paper = (
        nashnet.run("cournot", overrides={**section, "run.max_events": 300})
        for section in (from_file, {"algorithm.step": 0.1})
    )
    assert own.x == pytest.approx(paper.x, abs=1e-12)


@pytest.mark.slow
def test_reading_a_folder_runs_no_code_unless_allowed(from_file):
    folder = nashnet.run("cournot", overrides=from_file).folder
    Path("imported").unlink()
    for command in ("verify", "report", "log"):
        assert cli(command, folder).exit_code == 0
    assert nashnet.verify(folder).checks["replay"]["unchecked"]
    assert not Path("imported").exists()
    assert cli("verify", folder, "--allow-python").exit_code == 0
    assert Path("imported").exists()


def test_another_class_does_not_pass_for_the_one_that_ran():
    class Slower(Pusher):
        def start(self):
            self.step = 0.09

    folder = nashnet.run("cournot", overrides={"algorithm": Pusher, "run.max_events": 50}).folder
    assert verdicts(nashnet.verify(folder, algorithm=Slower))["replay"] == "violated"


@pytest.mark.slow
def test_a_class_gives_the_same_log_over_processes():
    overrides = {"algorithm": Pusher, "run.max_events": 150, **ROUGH}
    one, many = (nashnet.run("cournot", overrides=overrides, processes=k) for k in (None, 2))
    assert records(one.folder) == records(many.folder)


@pytest.mark.parametrize("processes", [None, 2])
@pytest.mark.slow
def test_real_time(from_file, processes):
    clock = {"mode": "poisson", "time": "real", "rate": 50}
    overrides = {**from_file, "clock": clock, "run.max_events": 100}
    result = nashnet.run("cournot", overrides=overrides, processes=processes)
    assert result.events == 100
    assert verdicts(nashnet.verify(result.folder, allow_python=True))["replay"] == "holds"


@pytest.mark.slow
def test_a_sweep_takes_its_parameters():
    grid = {"algorithm.parameters.step": [0.02, 0.1]}
    slow, quick = nashnet.sweep("cournot", seeds=1, grid=grid, overrides={"algorithm": Pusher}).rows
    assert slow["ok"]
    assert quick["ok"]
    assert slow["events"] > 2 * quick["events"]


def test_a_compose_file_carries_its_source():
    Path("mine.py").write_text(FILE)
    keys = "name=python", "file=" + str(Path("mine.py").resolve()), "parameters.step=0.1"
    done = cli("compose", "cournot", *(f"--set=algorithm.{key}" for key in keys))
    assert yaml.safe_load(done.stdout)["x-role"]["environment"]["NASHNET_ALGORITHM_1"] == FILE


def by_chance(self):
    self.move(random.random())


def to_a_stranger(self):
    self.push(1, "1")


def out_of_its_set(self):
    self.move(-1.0)


def by_raising(self):
    return 1 / 0


def by_changing_a_message(self):
    row = self.estimates.copy()
    self.push(Note(row))
    row += 1


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (by_chance, "not deterministic"),
        (to_a_stranger, "along no edge"),
        (out_of_its_set, "outside its action set"),
        (by_raising, "ZeroDivisionError"),
        (by_changing_a_message, "after sending it"),
    ],
)
def test_a_mistake_is_named_with_the_player_and_the_event(mistake, words):
    class Mistaken(Pusher):
        def wake(self):
            (mistake if self.name == "3" else Pusher.wake)(self)

    result = nashnet.run("cournot", overrides={"algorithm": Mistaken})
    detail = result.summary["detail"]
    assert not result.ok
    assert words in detail
    assert "player 3" in detail
    assert f"event {result.events + 1}" in detail


def test_an_unknown_parameter_is_refused():
    with pytest.raises(nashnet.InputError, match=r"stepp.*step"):
        nashnet.run("cournot", overrides={"algorithm": Pusher, "algorithm.parameters.stepp": 1})
