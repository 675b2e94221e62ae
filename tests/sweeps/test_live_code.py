"""The user's Python as it is now: in workers, in the run folder, and when a sweep resumes."""

import importlib
import json
import linecache
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support import cli, dask_cluster, records, verdicts

import nashnet
from nashnet.spec.loader import load, load_stored
from nashnet.sweeps import pools
from nashnet.sweeps.sweep import Sweep
from nashnet.sweeps.trial import run_trial

SHORT = {"run.max_events": 60, "run.reference": False}
RING = {"generator": "ring"}
CODE = """\
import dataclasses, functools
import nashnet

SCALE = 1.0

class Base(nashnet.Algorithm):
    rate = 0.05

    def wake(self):
        self.pull()

    def step(self):
        return self.rate * SCALE

    def hear(self, sender, message):
        self.estimates = (self.estimates + message) / 2
        self.estimates[self.own] = self.action
        self.move(self.project(self.action - self.step() * self.gradient()))

class Mine(Base):
    def wake(self):
        super().wake()

class Shaped(Base):
    def start(self, shape=abs):
        self.rate = shape(0.05)

def made(size):
    @dataclasses.dataclass
    class Note:
        row: object

    class Made(Base):
        rate = size

        def answer(self, receiver):
            return Note(self.estimates)

        def hear(self, sender, message):
            Base.hear(self, sender, message.row)

    return Made

def closed(size):
    class Closed(Base):
        def step(self):
            return size
    return Closed

class Cached(Base):
    @functools.cached_property
    def size(self):
        return twice(0.03)

    def step(self):
        return self.size

@functools.cache
def twice(x):
    return 2 * x
"""
IMPORTS = "import nashnet, own\nfrom own import *\n"
CHANGES = {
    "attribute": "Mine.rate = 0.06",
    "base": "Base.rate = 0.06",
    "global": "Base.step.__globals__['SCALE'] = 1.2",
    "method": "Mine.step = lambda self: 0.06",
    "factory": "Mine = made(0.06)",
    "closure": "Mine = closed(0.06)",
    "cache": "Mine = Cached",
}
"""Each gives `Mine` the step 0.06."""


def cell(text, names=None):
    """Run code as a notebook does, with its source kept in memory."""
    names = {"__name__": "__main__"} if names is None else names
    file = f"<cell {len(linecache.cache)}>"
    linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file
    exec(compile(text, file, "exec", dont_inherit=True), names)
    return names


@pytest.fixture(autouse=True)
def own(monkeypatch):
    """The user's module `own`, which is not yet imported."""
    Path("own.py").write_text(CODE)
    monkeypatch.syspath_prepend(os.getcwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    for name in ("own", "helper"):
        sys.modules.pop(name, None)


@pytest.fixture
def here(monkeypatch):
    """Make a sweep's runs in this process, as a worker that is used again would, and draw none."""

    def on_cores(trials, workers):
        return ((key, run_trial(point, key[1])) for key, point in trials)

    monkeypatch.setattr(pools, "on_cores", on_cores)
    monkeypatch.setattr(Sweep, "_write", lambda self, folder, journal, keys: journal.rows)


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    """The built-in gossip with the step 0.06 makes the same moves as those classes."""
    overrides = {"algorithm.step": 0.06, **SHORT}
    result = nashnet.run("cournot", overrides=overrides, out=tmp_path_factory.mktemp("paper"))
    return pytest.approx(result.actions, abs=1e-12)


def swept(algorithm, seeds=1, out="s", **more):
    overrides = {"algorithm": algorithm, **SHORT, **more}
    return nashnet.sweep("cournot", seeds=seeds, overrides=overrides, out=out)


@pytest.mark.parametrize("home", [CODE, IMPORTS], ids=["cell", "module"])
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_sweep_and_the_folder_have_the_class_as_it_is_now(here, paper, home, change):
    kind = cell(change, cell(home))["Mine"]
    assert swept(kind)[0, 1]["actions"] == paper
    folder = nashnet.run("cournot", overrides={"algorithm": kind, **SHORT}).folder
    sys.modules.pop("own", None)
    stored = load_stored(folder / "scenario.toml", allow_python=True)
    is_copied = change not in (CHANGES["method"], CHANGES["factory"])
    is_copied &= (home, change) != (CODE, CHANGES["cache"])  # a cell cannot be imported from
    assert (stored.recipe is not None, stored.unreplayable is None) == (is_copied, is_copied)
    assert is_copied or "algorithm=" in stored.unreplayable
    replay = nashnet.verify(folder, allow_python=True).checks["replay"]
    assert replay["verdict"] != "violated"
    assert not is_copied or (replay["verdict"], replay["unchecked"]) == ("holds", [])


@pytest.mark.parametrize("use", ["", "import helper; "], ids=["at the top", "in the method"])
def test_a_module_that_the_class_uses_is_sent_as_it_is_now(here, paper, use):
    Path("helper.py").write_text("import threading\nUNUSED = threading.Lock()\nRATE = 0.05")
    text = f"import helper\nclass Mine(Base):\n    def step(self): {use}return helper.RATE"
    names = cell(f"{text}\nhelper.RATE = 0.06", cell(CODE))
    job = Sweep("cournot", 1, {}, {"algorithm": names["Mine"], **SHORT}, False)
    del sys.modules["helper"]
    assert job.run("s", None, None)[0, 1]["actions"] == paper


def test_no_run_inherits_what_another_left_in_a_class(here, paper):
    text = "class Mine(Base):\n    begun = []\n    def start(self):\n"
    text += "        self.begun.append(1); self.rate = 0.06 if len(self.begun) <= 12 else 0.01"
    kind = cell(text, cell(CODE))["Mine"]
    assert swept(kind, [2, 1])[0, 1]["actions"] == paper
    assert kind.begun == []


def test_a_changed_constant_of_an_imported_base_keeps_the_copy_from_being_run():
    text = "class Mine(Base):\n    def wake(self): self.pull()\nBase.rate = 0.06"
    kind = cell(text, cell(IMPORTS))["Mine"]
    folder = nashnet.run("cournot", overrides={"algorithm": kind, **SHORT}).folder
    stored = load_stored(folder / "scenario.toml", allow_python=True)
    assert (stored.recipe, "`Base.rate`" in stored.unreplayable) == (None, True)
    assert verdicts(nashnet.verify(folder, algorithm=kind))["replay"] == "holds"
    for command in ("run", "compose"):
        outcome = cli(command, folder)
        assert (outcome.exit_code, "cannot stand for" in outcome.stderr) == (2, True)


def test_a_function_as_a_parameter_is_sent_and_is_stored_as_a_mark(here, paper):
    shaped, given = cell(CODE)["Shaped"], {"algorithm.parameters.shape": lambda rate: 0.06}
    assert swept(shaped, **given)[0, 1]["actions"] == paper
    folder = nashnet.run("cournot", overrides={"algorithm": shaped, **given, **SHORT}).folder
    for how in ({"allow_python": True}, {"algorithm": shaped}):
        stored = load_stored(folder / "scenario.toml", **how)
        assert (stored.recipe, "shape" in stored.unreplayable) == (None, True)

    class Supplied(shaped):
        def start(self):
            super().start(lambda rate: 0.06)

    assert nashnet.verify(folder, algorithm=Supplied).checks["replay"]["unchecked"] == []
    with pytest.raises(nashnet.InputError, match=r"parameters\.shape: this was a Python object"):
        nashnet.run(folder)


def test_what_cannot_be_pickled_is_named():
    lock = threading.Lock()

    def step(*_):
        with lock:
            return 0.1

    for call in (nashnet.sweep, lambda *a, **k: nashnet.run(*a, **k, processes=2)):
        with pytest.raises(nashnet.InputError, match=r"`lock in step` cannot be sent.*Create it"):
            call("cournot", overrides={"algorithm.step": step}, out="s")
    assert not Path("s").exists()


def test_a_module_that_cannot_be_pickled_is_imported_unless_it_was_changed(here, paper):
    locked = "import threading\nLOCK = threading.Lock()\nclass Locked(Base):\n    rate = 0.06\n"
    Path("own.py").write_text(f"{CODE}{locked}    def start(self): LOCK.locked()")
    assert swept({"name": "python", "module": "own", "object": "Locked"})[0, 1]["actions"] == paper
    kind = importlib.import_module("own").Locked
    kind.rate = 0.07
    with pytest.raises(nashnet.InputError, match=r"`LOCK in start`.*`Locked.rate` is not as it"):
        swept(kind, out="other")


@pytest.mark.parametrize(
    ("change", "cause"),
    [("attribute", "Mine.rate"), ("base", "Base.rate"), ("global", "SCALE in step")],
)
def test_a_changed_class_is_not_resumed(here, change, cause):
    names = cell(CODE)
    swept(names["Mine"])
    assert len(swept(cell(f"# moved\n{CODE}")["Mine"], 2)) == 2
    cell(CHANGES[change], names)
    stored = Path("s/runs.jsonl").read_bytes()
    with pytest.raises(nashnet.InputError, match=f"has changed since, in `{cause}`"):
        swept(names["Mine"], 3)
    assert Path("s/runs.jsonl").read_bytes() == stored


def test_a_class_that_belongs_to_no_module_is_sent_and_compared_too(here, paper):
    names = cell(f"{CODE}Mine.rate = 0.06", {})
    assert swept(names["Mine"])[0, 1]["actions"] == paper
    names["Mine"].rate = 0.07
    with pytest.raises(nashnet.InputError, match=r"`Mine\.rate`"):
        swept(names["Mine"], 2)


def test_without_a_folder_a_changed_class_gets_a_new_one(here):
    closed = cell(CODE)["closed"]
    for size in (0.05, 0.06, 0.05):
        swept(closed(size), out=None)
    assert len(list(Path("sweeps").iterdir())) == 2


def game(target):
    return nashnet.Game({1: lambda x: (x[1] - target(1)) ** 2, 2: lambda x: x[2] ** 2}, (-9, 9))


def play(target, seeds, **more):
    scenario = nashnet.Scenario(game(target), RING)
    return nashnet.sweep(scenario, seeds=seeds, overrides={**SHORT, **more}, out="s")


def test_a_change_that_shows_only_for_a_later_seed_is_noticed(here):
    def rule(size):
        return lambda count, action, gradient: size if action == first else 0.001

    second = nashnet.run("cournot", seed=2, overrides=SHORT)
    first = records(second.folder, "init")[0]["row"][0]
    swept({"step": rule(0.002)}, 2)
    with pytest.raises(nashnet.InputError, match=r"seed 2, run again.*`size in algorithm.step`"):
        swept({"step": rule(0.003)}, 3)


def test_a_cache_that_has_filled_is_no_change(here):
    cache = {}

    def target(player):
        return cache.setdefault(player, 3)

    play(target, 1)
    cache[5] = 3
    with pytest.warns(UserWarning, match="`cache in target`.*every stored row"):
        assert len(play(target, 2)) == 2


@pytest.mark.parametrize(("name", "cause"), [("t.txt", "`t.txt`"), ("t", "a data file")])
def test_a_changed_data_file_is_not_resumed(here, name, cause):
    def target(player):
        return float(Path(name).read_text())

    Path(name).write_text("3")
    play(target, 1)
    Path(name).write_text("3.0001")
    with pytest.raises(nashnet.InputError, match=f"{cause}.*round differently"):
        play(target, 2)


def test_rows_that_cannot_be_repeated_resume_only_if_the_code_is_the_same(here):
    real = {"clock": {"mode": "poisson", "time": "real", "rate": 1000}}
    play(lambda player: 3, 1, **real)
    with pytest.warns(UserWarning, match="real time"):
        assert len(play(lambda player: 3, 2, **real)) == 2
    with pytest.raises(nashnet.InputError, match="real time"):
        play(lambda player: 4, 3, **real)


def test_code_that_is_random_by_itself_resumes_with_a_warning(here):
    rule = {"step": lambda *_: 0.05 + os.urandom(1)[0] / 5000}
    swept(rule)
    with pytest.warns(UserWarning, match="other results each time"):
        assert len(swept(rule, 2)) == 2


def test_roles_refuse_an_object():
    loaded = load("cournot", {"algorithm.step": lambda *_: 0.1})
    with pytest.raises(nashnet.InputError, match=r"only files, and algorithm\.step is a Python"):
        loaded.require_stored_whole()


@pytest.mark.slow
def test_the_command_line_resumes_in_a_new_process_until_a_module_changes():
    Path("helper.py").write_text("TARGETS = {'a', 'b', 'c'}")
    Path("g.py").write_text(
        "import helper, nashnet\nnear = lambda x: (x[1] - len(helper.TARGETS)) ** 2\n"
        "game = nashnet.Game({1: near, 2: lambda x: x[2] ** 2}, (-9, 9))"
    )
    Path("g.toml").write_text('game = {kind="python", file="g.py"}\nnetwork.generator = "ring"')

    def sweep(seeds):
        command = [sys.executable, "-m", "nashnet", "sweep", "g.toml", "--workers=1"]
        return subprocess.run([*command, f"--seeds={seeds}"], capture_output=True, text=True)

    assert sweep(1).returncode == 0
    (manifest,) = Path().glob("sweeps/*/sweep.json")
    before = json.loads(manifest.read_bytes())
    assert sweep(2).returncode == 0
    assert json.loads(manifest.read_bytes()) == {**before, "seeds": 2}
    Path("helper.py").write_text("TARGETS = {'a'}")
    refused = sweep(3)
    assert (refused.returncode, "`helper.TARGETS`" in refused.stderr) == (2, True)
    earlier = {key: value for key, value in before.items() if key != "code"}
    manifest.write_text(json.dumps(earlier))
    assert "A module that your code imports" in sweep(3).stderr


@pytest.mark.slow
def test_processes_get_live_objects(paper):
    kind = cell("Base.step.__globals__['SCALE'] = 2; Mine = made(0.03)", cell(IMPORTS))["Mine"]
    assert (
        nashnet.run("cournot", overrides={"algorithm": kind, **SHORT}, processes=2).actions == paper
    )
    rules = {"step": lambda *_: 0.25, "mixing": lambda own, heard: heard}
    scenario = nashnet.Scenario(game(lambda player: 3), RING, **rules)
    one, many = (nashnet.run(scenario, processes=count) for count in (None, 2))
    assert records(one.folder) == records(many.folder)
    assert many.x == pytest.approx([3, 0], abs=1e-5)


@pytest.mark.slow
def test_a_dask_worker_keeps_nothing_of_an_earlier_class(paper):
    names, options = cell(IMPORTS), {"seeds": 1, "overrides": SHORT}
    names["Mine"].rate = 0.01
    with dask_cluster(1) as (address, _):
        grid = {"algorithm": [names["Mine"]]}
        first = nashnet.sweep("cournot", grid=grid, scheduler=address, **options)
        cell("del Mine.rate; Base.rate = 0.06", names)
        grid["algorithm"] += [names["made"](0.01), names["made"](0.06)]
        rows = nashnet.sweep("cournot", grid=grid, scheduler=address, **options).rows
    assert [row["algorithm"] for row in rows] == ["Mine", "Made", "Made #2"]
    assert [row["actions"] for row in rows] == [paper, first.rows[0]["actions"], paper]
