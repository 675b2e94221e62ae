"""Helpers that several test files share."""

import asyncio
import contextlib
import http.client
import json
import os
import pty
import resource
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from typer.testing import CliRunner

from nashnet.commands.cli import app

ROOT = Path(__file__).resolve().parent.parent
CASES = ROOT / "tests" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
SOCIAL_MEDIA = {"1": 0, "2": 0, "3": 0.418173, "4": 2.244042, "5": 0.140625}
COMMAND = [sys.executable, "-m", "nashnet"]


class Proactor(asyncio.SelectorEventLoop):
    """Like the default event loop of Windows, it cannot watch a descriptor."""

    def add_reader(self, *_):
        raise NotImplementedError


def cli(*arguments):
    """Run a command in this process. An exception that would be a traceback fails the test."""
    return CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)


def launch(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **{**pipes, **options})


def on_a_terminal(*arguments):
    """A command's standard output, and what it shows on a terminal that is its standard error."""
    leader, follower = pty.openpty()
    process = launch(*arguments, stderr=follower, env={**os.environ, "TERM": "xterm"})
    os.close(follower)
    shown = b""
    with contextlib.suppress(OSError):  # how Linux reports that the other end has closed
        while chunk := os.read(leader, 4096):
            shown += chunk
    os.close(leader)
    return process.communicate()[0], shown.decode()


def room_for(size):
    """Options for `launch`, by which no file can grow past that many bytes, as on a full disk."""
    return {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
        "env": {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
    }


def free_addresses(count):
    with contextlib.ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{probe.getsockname()[1]}" for probe in probes]


@contextlib.contextmanager
def dask_cluster(workers, python=sys.executable):
    """The address of a cluster on loopback, and its processes, of which the scheduler is first."""

    def dask(*arguments):
        command = [python, "-m", "dask", *arguments, "--host=127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0", "--scheduler-file=cluster.json"]
        env = {**os.environ, "DASK_TEMPORARY_DIRECTORY": os.getcwd()}
        with Path(f"{len(started)}.log").open("w") as log:
            started.append(subprocess.Popen(command, env=env, stderr=log))

    started = []
    try:
        dask("scheduler", "--port=0")
        for _ in range(workers):
            dask("worker", "--no-nanny", "--nthreads=1")
        logs = [Path(f"{n}.log") for n in range(1, workers + 1)]
        wait_until(lambda: all("Registered to" in log.read_text() for log in logs))
        yield json.loads(Path("cluster.json").read_text())["address"], started
    finally:
        for process in started:
            process.kill()
            process.wait()


def copy_source(folder):
    """The checkout without what running and building have left in it."""
    junk = shutil.ignore_patterns(".*", "runs", "build", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, folder, ignore=junk)


def strict_json(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)


def records(folder, kind=None):
    lines = Path(folder, "events.jsonl").read_text(encoding="utf-8").splitlines()
    return [r for r in map(strict_json, lines) if kind in (None, r["event"])]


def lives(stderr, role, event=None):
    """What a role logged of its own life. Every line must be JSON."""
    lines = map(strict_json, stderr.splitlines())
    return [line for line in lines if line["role"] == role and event in (None, line["event"])]


def write_records(folder, found):
    Path(folder, "events.jsonl").write_text("".join(json.dumps(r) + "\n" for r in found))


def verdicts(result):
    return {name: check["verdict"] for name, check in result.checks.items()}


def distance(actions, expected):
    assert actions.keys() == expected.keys()
    return max(np.abs(np.subtract(actions[name], expected[name])).max() for name in expected)


def fetch(address, path, method="GET", **headers):
    """The status and the content of a page at host:port, with no proxy between."""
    with contextlib.closing(http.client.HTTPConnection(address, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def has_logged(folder, text):
    log = Path(folder, "events.jsonl")
    return log.exists() and text.encode() in log.read_bytes()


def formula_game(costs, bounds=(-10, 10), **sections):
    """A scenario with the players 1, 2, ... on a ring."""
    players = {n: {"cost": cost, "bounds": bounds} for n, cost in enumerate(costs, 1)}
    return {"game": {"players": players}, "network": {"generator": "ring"}, **sections}


def random_edges(rng, count, extra):
    """A strongly connected digraph on 1..count."""
    order = (rng.permutation(count) + 1).tolist()
    edges = set(zip(order, order[1:] + order[:1], strict=True))
    edges |= {(a, b) for a, b in rng.integers(1, count + 1, (extra, 2)).tolist() if a != b}
    return sorted(edges)


def need(present, reason):
    """Skip for want of a tool, or fail where `.ci/run` says that all must be there."""
    if not present:
        (pytest.fail if os.environ.get("NASHNET_REQUIRE_ALL") else pytest.skip)(reason)


def count_logged(folder, kind):
    log = Path(folder, "events.jsonl")
    return log.read_bytes().count(b'{"event":"%s"' % kind.encode()) if log.exists() else 0


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def ring(players, initial=None, **game):
    """A scenario with one formula for everyone."""
    network = {"generator": "ring", "players": players}
    return {"game": game, "network": network, "initial": initial}


OTHERS = "sum(x[j] for j in others)"
