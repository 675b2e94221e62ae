"""Every command, from a wheel, with the libraries that users may have and no other program.

`make test-slow` installs those: in .venv/plain with no extras, and in .venv/lowest at the lowest
versions that pyproject.toml allows.
"""

import os
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest
import yaml
from support import (
    ROOT,
    SOCIAL_MEDIA,
    copy_source,
    dask_cluster,
    distance,
    fetch,
    free_addresses,
    need,
    strict_json,
    wait_until,
)

from nashnet.commands.cli import app

pytestmark = pytest.mark.slow

COMMANDS = [command.name for command in app.registered_commands]
BRIEF = "--set=run.tolerance=1e-2"


class Install:
    def __init__(self, name):
        self.bin = ROOT / ".venv" / name / "bin"
        need(self.bin.exists(), "`make test-slow` installs the libraries for this test")
        copy_source("source")
        build = [sys.executable, "-m", "build", "--no-isolation", "--wheel", "--outdir=.", "source"]
        subprocess.run(build, check=True, capture_output=True)
        uv = [sys.executable, "-m", "uv", "pip", "install", "--python", self.bin / "python"]
        wheel = next(Path().glob("*.whl"))
        subprocess.run([*uv, "--offline", "--no-deps", "--reinstall", wheel], check=True)
        self.used = set()

    def start(self, *arguments):
        self.used.add(arguments[0])
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        env = {**os.environ, "PATH": str(self.bin), "PYTHONPATH": ""}
        return subprocess.Popen([self.bin / "nashnet", *arguments], env=env, **pipes)

    def __call__(self, *arguments, status=0):
        process = self.start(*arguments)
        try:
            out, err = process.communicate(timeout=200)
        finally:
            process.kill()
        assert process.returncode == status, (arguments, out, err)
        assert "Traceback" not in err, err
        assert "Warning" not in err, err
        return out if status == 0 else err


def try_graph_files(nashnet):
    book = openpyxl.Workbook()
    for row in [("source", "target"), ("a", "b"), ("b", "c"), ("c", "a")]:
        book.active.append(row)
    book.save("ring.xlsx")
    Path("ring.dot").write_text("digraph { a -> b -> c -> a }")
    Path("ring.csv").write_text("source,target\na,b\nb,c\nc,a\n")
    for file in ("ring.xlsx", "ring.dot", "ring.csv"):
        Path("ring.toml").write_text(f'game.kind = "quadratic"\nnetwork.file = "{file}"')
        found = strict_json(nashnet("check", "ring.toml", "--json"))
        assert (found["players"], found["edges"]) == (3, 3)


def try_stored_runs(nashnet):
    folders = [*ROOT.glob("tests/format-2/*"), *ROOT.glob("tests/format-2-kernels/*")]
    script = (
        "import sys, nashnet\n"
        "for folder in sys.argv[1:]:\n"
        "    result = nashnet.verify(folder, allow_python=True)\n"
        "    print(result.ok, result.checks['replay']['verdict'])"
    )
    command = [nashnet.bin / "python", "-I", "-c", script, *folders]
    found = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert found.splitlines() == ["True holds"] * 20


def try_watching(nashnet):
    with nashnet.start("watch", "run", "--port=0") as process:
        try:
            address = process.stdout.readline().split("/")[-2]
            for path in ("/", "/page.css", "/page.js", "/drawing.js"):
                assert fetch(address, path)[0] == 200
            wait_until(lambda: strict_json(fetch(address, "/run")[1])["state"] == "finished")
        finally:
            process.kill()


def try_roles(nashnet):
    places = zip(("logger", "clock", "workers"), free_addresses(3), strict=True)
    flags = "social-media", BRIEF, "--secret=key", *(f"--{key}={place}" for key, place in places)
    others = [nashnet.start("role", name, *flags) for name in ("clock", "worker-1")]
    try:
        assert "Converged" in nashnet("role", "logger", *flags)
        assert [process.wait(60) for process in others] == [0, 0]
    finally:
        for process in others:
            process.kill()
            process.communicate()


@pytest.mark.parametrize("name", ["plain", "lowest"])
def test_every_command_works(name):
    nashnet = Install(name)
    assert nashnet("--version").startswith("nashnet ")
    for command in COMMANDS:
        assert "--help" in nashnet(command, "--help")
    assert "SCENARIO" in nashnet("run", status=2)
    assert "--sead" in nashnet("run", "star", "--sead=1", status=2)
    nashnet.used.clear()

    assert "social-media" in nashnet("list")
    nashnet("new", "mine.toml")
    actions = strict_json(nashnet("run", "mine.toml", "--json", "--show=stop"))["actions"]
    assert distance(actions, {"north": 19.5, "east": 17, "south": 14.5}) < 1e-4
    actions = strict_json(nashnet("run", "social-media", "--out=run", "--json"))["actions"]
    assert distance(actions, SOCIAL_MEDIA) < 1e-5
    assert "Converged" in nashnet("run", "social-media", BRIEF, "--processes=2")
    assert strict_json(nashnet("verify", "run", "--json"))["actions"] == actions
    try_stored_runs(nashnet)
    assert nashnet("log", "run", "--kind=init", "--format=jsonl").count("\n") == 5
    assert "as estimated by" in nashnet("log", "run", "--at=10")
    nashnet("report", "run", "--format=png")
    assert Path("run/figures/actions.png").read_bytes()[:4] == b"\x89PNG"
    assert len(yaml.safe_load(nashnet("compose", "social-media"))["services"]) == 7
    sweep = "sweep", "social-media", "--seeds=2", "--json"
    assert strict_json(nashnet(*sweep))["points"][0]["converged"] == 2
    try_graph_files(nashnet)
    try_roles(nashnet)
    try_watching(nashnet)
    assert nashnet.used == set(COMMANDS)

    if name == "plain":
        assert "`fast` extra" in nashnet("run", "star", "--engine=compiled", status=2)
        nobody = f"--scheduler={free_addresses(1)[0]}"
        assert "`cluster` extra" in nashnet(*sweep, "--out=far", nobody, status=2)
    else:
        assert "Converged" in nashnet("run", "social-media", "--engine=compiled")
        with dask_cluster(1, nashnet.bin / "python") as (address, _):
            found = strict_json(nashnet(*sweep, "--out=far", f"--scheduler={address}"))
        assert found["points"][0]["converged"] == 2
