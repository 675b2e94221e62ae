"""The Compose files, and the demos in real containers."""

import contextlib
import os
import secrets
import shutil
import subprocess
import time
import tomllib
from pathlib import Path

import pytest
import yaml
from support import (
    ROOT,
    SOCIAL_MEDIA,
    cli,
    count_logged,
    distance,
    fetch,
    lives,
    need,
    records,
    strict_json,
    verdicts,
    wait_until,
)

import nashnet

BASE = os.environ.get("NASHNET_BASE", "nashnet-standin")
LIVE = ["--set=clock.mode=poisson", "--set=clock.time=real"]
V2 = ROOT / ".venv/compose/compose/docker-compose"  # from `make test-slow`
SOURCE = "pyproject.toml README.md Dockerfile .dockerignore docker-compose.yml"
FOLDERS = "agents algorithms analysis emulator games network scenarios"

pytestmark = pytest.mark.xdist_group("containers")


@pytest.mark.parametrize(
    ("file", "settings"),
    [
        ("docker-compose.yml", []),
        ("docker-compose.live.yml", [*LIVE, "--set=clock.rate=3", "--watch"]),
    ],
)
def test_the_committed_files_are_what_compose_writes(file, settings, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert cli("compose", "social-media", *settings).stdout == Path(file).read_text("utf-8")


def test_a_users_text_stays_text_in_a_compose_file():
    names = ["${HOME}", "a: b # 'c'", "<<: *role", "é\\n"]
    cli("compose", "star", f"--set=network.players={names}", "--out=my.yml")
    services = yaml.safe_load(Path("my.yml").read_text("utf-8"))["services"]
    assert list(services) == ["logger", "clock", *(f"worker-{n}" for n in (1, 2, 3, 4))]
    text = services["clock"]["environment"]["NASHNET_SCENARIO_1"]
    assert "$" not in text.replace("$$", "")
    assert tomllib.loads(text.replace("$$", "$"))["network"]["players"][:3] == names[:3]
    assert [name for name, service in services.items() if "build" in service] == ["logger"]
    assert not any("ports" in service for service in services.values())
    assert cli("compose", "star", "--out=my.yml").exit_code == 2


def works(*command):
    return shutil.which(command[0]) and not subprocess.run(command, capture_output=True).returncode


def docker(*arguments):
    done = subprocess.run(["docker", *arguments], capture_output=True, text=True, check=True)
    return done.stdout.strip()


def docker_logs(container):
    return subprocess.run(["docker", "logs", container], capture_output=True, text=True).stderr


@pytest.fixture
def compose():
    """Compose, for a project of this test's own, in a copy of the checkout."""
    need(works("docker", "info"), "no Docker engine is running")
    tool = [V2] if V2.exists() else ["docker", "compose"]
    need(works(*tool, "version"), "Docker Compose v2 is not installed")
    need(works("docker", "image", "inspect", BASE), f"no image {BASE}: see docs/distributed.md")
    for name in SOURCE.split():
        shutil.copy(ROOT / name, name)
    for name in FOLDERS.split():
        shutil.copytree(ROOT / name, name)
    project = f"nashnet{secrets.token_hex(4)}"
    variables = {"NASHNET_BASE": BASE, "NASHNET_PORT": "0"}  # any free port

    def run(*arguments):
        command, env = [*tool, "-p", project, *arguments], os.environ | variables
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=400)

    listing = "images", "--format={{.Repository}}", f"--filter=reference={project}*"
    run.images = lambda: docker(*listing).split()
    run.network = f"{project}_default"
    run.container = lambda service: run("ps", "-a", "-q", service).stdout.strip()
    yield run
    run("down", "--volumes", "--timeout=1")
    if images := run.images():
        docker("rmi", "--no-prune", *images)  # the layers stay, as the next build's cache


@pytest.mark.slow
def test_the_demo_gives_the_log_of_one_process_and_hands_it_to_the_user(compose):
    user = os.getuid() or 1234
    os.chown(".", user, -1)
    up = compose("up", "--exit-code-from", "logger")
    assert up.returncode == 0, up.stdout + up.stderr
    assert "Converged after" in up.stdout
    (folder,) = Path("runs").iterdir()
    assert {path.stat().st_uid for path in (folder.parent, folder, *folder.iterdir())} == {user}
    alone = nashnet.run("social-media", out="alone")
    assert (folder / "events.jsonl").read_bytes() == (alone.folder / "events.jsonl").read_bytes()
    assert verdicts(nashnet.verify(folder))["contraction"] == "holds"
    containers = compose("ps", "-a", "-q").stdout.split()
    assert docker("inspect", "--format={{.State.Status}}", *containers).split() == ["exited"] * 7
    (image,) = compose.images()
    told = docker_logs(compose.container("logger"))
    joined = sorted(line["peer"] for line in lives(told, "logger", "peer joined"))
    assert joined == ["clock", *(f"worker-{n}" for n in range(1, 6))]
    # The image has no pgrep, without which a sweep once hung.
    sweep = "sweep", "social-media", "--seeds=2", "--out=/tmp/s", "--json"
    alone = ["docker", "run", "--rm", "--network=none", image, *sweep]
    done = subprocess.run(alone, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stderr, strict_json(done.stdout)["runs"]) == (0, "", 2)


@pytest.mark.slow
def test_a_file_that_the_first_release_wrote_still_runs(compose):
    """The file stands for a user's. Never write it again."""
    shutil.copy(ROOT / "tests/format-1-compose.yml", "docker-compose.yml")
    up = compose("up", "--exit-code-from", "logger")
    assert up.returncode == 1, up.stdout + up.stderr
    (folder,) = Path("runs").iterdir()
    assert (nashnet.verify(folder).ok, len(records(folder, "update"))) == (True, 100)


@pytest.mark.slow
def test_a_users_algorithm_runs_in_containers(compose):
    page = (ROOT / "docs" / "algorithms.md").read_text("utf-8")
    Path("ball.py").write_text(page.split("```python\n")[1].split("```")[0], "utf-8")
    Path("two.toml").write_text(
        'game.kind = "cournot"\nnetwork = { generator = "ring", players = 2 }\n'
        'algorithm = { name = "python", file = "ball.py" }\n'
    )
    written = cli("compose", "two.toml").stdout
    Path("docker-compose.yml").write_text(written, "utf-8")
    up = compose("up", "--exit-code-from", "logger")
    assert up.returncode == 0, up.stdout + up.stderr
    (folder,) = Path("runs").iterdir()
    assert records(folder) == records(nashnet.run("two.toml", out="alone").folder)


def ailments(address):
    """What the page shows of each player now, or None if it is not yet up."""
    with contextlib.suppress(ConnectionError):
        return strict_json(fetch(address, "/at")[1]).get("ailments")


@pytest.mark.slow
def test_a_killed_container_and_a_disconnected_one_both_come_back(compose):
    Path("docker-compose.yml").unlink()
    settings = *LIVE, "--set=clock.rate=20", "--source=.", "--watch"
    assert cli("compose", "social-media", *settings, "--out=docker-compose.yml").exit_code == 0
    assert compose("up", "-d").returncode == 0
    logger, killed, cut = map(compose.container, ("logger", "worker-4", "worker-3"))
    wait_until(lambda: any(count_logged(run, "update") for run in Path("runs").iterdir()))
    (page,) = docker("port", compose.container("watch"), "8000").split()
    assert page.startswith("127.0.0.1:")
    wait_until(lambda: ailments(page) == [[]] * 5)
    docker("kill", killed)
    wait_until(lambda: ailments(page) == [[], [], [], ["out of touch"], []])
    (folder,) = Path("runs").iterdir()
    for container in (logger, cut):
        users = [line.split()[0] for line in docker("top", container, "-o", "uid,pid").split("\n")]
        assert len(users) == 2
        assert users[1] != "0"
    docker("start", killed)
    wait_until(lambda: count_logged(folder, "restart"))
    docker("network", "disconnect", compose.network, cut)
    time.sleep(4)
    docker("network", "connect", "--alias=worker-3", compose.network, cut)
    assert docker("wait", logger) == "0"
    result = nashnet.verify(folder)
    assert (result.ok, result.converged) == (True, True)
    wait_until(lambda: strict_json(fetch(page, "/run")[1])["state"] == "finished")
    assert distance(result.actions, SOCIAL_MEDIA) < 1e-4
    lemma = result.checks["perturbed_contraction"]
    assert lemma["verdict"] == "holds"
    assert lemma["left_out"]["skipped"] > 0
    assert [r["player"] for r in records(folder, "restart")] == ["4"]
    assert any(r["cause"] == "absent" and r["sender"] == "3" for r in records(folder, "drop"))
    story = [(line["event"], line.get("peer")) for line in lives(docker_logs(logger), "logger")]
    assert ("peer restarted", "worker-4") in story
    assert story.index(("peer lost", "worker-3")) < story.index(("peer back", "worker-3"))
