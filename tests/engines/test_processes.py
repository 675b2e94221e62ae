"""Runs over several processes: `--processes`, and roles started by hand."""

import asyncio
import contextlib
import os
import signal
import time
from pathlib import Path

import psutil
import pytest
import zmq
from support import (
    SOCIAL_MEDIA,
    Proactor,
    cli,
    count_logged,
    distance,
    free_addresses,
    is_gone,
    launch,
    lives,
    records,
    strict_json,
    verdicts,
    wait_until,
)

import nashnet
from nashnet.network.zeromq.sockets import _key_pair

LIVE = ["--set=clock.mode=poisson", "--set=clock.time=real", "--set=clock.rate=60"]
ENDLESS = ["--set=run.tolerance=0"]


@pytest.fixture
def start():
    """Launch a command that is ended, by its id, when the test is over."""
    started = []
    yield lambda *arguments: started.append(launch(*arguments)) or started[-1]
    for process in started:
        process.kill()
        process.communicate()


def log_of(folder):
    return Path(folder, "events.jsonl").read_bytes()


@pytest.mark.slow
def test_three_processes_write_the_same_log_as_one():
    spread, single = nashnet.run("social-media", processes=3), nashnet.run("social-media")
    assert log_of(spread.folder) == log_of(single.folder)
    assert spread.summary == single.summary
    assert verdicts(spread)["contraction"] == "holds"
    assert not [p for p in psutil.Process().children() if "nashnet" in " ".join(p.cmdline())]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [{}, {"exchange": "push"}, {"name": "tracking"}], ids=str)
def test_so_do_noise_rounding_phases_and_lies(algorithm):
    redrawn = {"generator": "random", "redraw": True, "degree": 1.5, "duration": 2}
    rough = {
        "algorithm": algorithm,
        "links": {"latency": 0.5, "jitter": 0.4, "duplicate": 0.2, "noise": 0.01, "quantum": 1e-3},
        "network.phases": [{"edges": [[1, 2], [3, 4]], "duration": 1}, redrawn],
        "faults": [
            {"kind": "lie", "players": [2], "bias": 1, "at": 5, "until": 30},
            {"kind": "crash", "players": [3], "at": 10, "until": 20},
        ],
        "run": {"max_time": 50, "reference": False},
    }
    spread = nashnet.run("liar", overrides=rough, processes=2)
    assert records(spread.folder, "lie")
    assert log_of(spread.folder) == log_of(nashnet.run("liar", overrides=rough).folder)


@pytest.mark.slow
def test_in_real_time_the_replay_of_noise_phases_and_lies_is_exact_too():
    rough = {
        "clock": {"mode": "poisson", "time": "real", "rate": 60},
        "links.noise": 0.01,
        "network.phases": [{"generator": "random", "redraw": True, "duration": 0.02, "degree": 2}],
        "faults": [{"kind": "lie", "players": [2], "bias": 1, "at": 0.5, "until": 1}],
        "run": {"max_events": 500, "reference": False},
    }
    result = nashnet.run("liar", overrides=rough, processes=2)
    assert records(result.folder, "lie")
    assert nashnet.verify(result.folder).ok


@pytest.mark.slow
def test_so_do_links_and_faults_with_vectors_and_newest_mixing():
    faults = [
        {"kind": "crash", "players": [1, 6], "at": 10, "until": 20},
        {"kind": "pause", "players": [3], "at": 15, "until": 30},
        {"kind": "partition", "groups": [[2, 3]], "at": 25, "until": 40},
    ]
    rough = {
        "links": {"latency": 0.5, "jitter": 0.4, "loss": 0.2, "burst": 2, "duplicate": 0.2},
        "faults": faults,
        "clock.mode": "poisson",
        "algorithm.mixing": "newest",
        "run": {"max_time": 60, "reference": False},
    }
    spread = nashnet.run("ev-charging", overrides=rough, processes=2)
    assert spread.summary["network"]["restarts"] == 2
    assert log_of(spread.folder) == log_of(nashnet.run("ev-charging", overrides=rough).folder)


@pytest.mark.slow
def test_a_python_game_that_fails_in_a_worker_ends_the_run():
    Path("helper.py").write_text("import sys\nFAR = 'worker-2' in sys.argv")
    Path("g.py").write_text(
        "import helper, nashnet\nprint('noise')\n"
        "game = nashnet.Game({1: lambda x: x[1]**2, 2: lambda x: [x[2]**2][helper.FAR]}, (0, 9))"
    )
    scenario = {"game": {"kind": "python", "file": "g.py"}, "network": {"generator": "ring"}}
    detail = nashnet.run(scenario, processes=2).summary["detail"]
    assert detail.startswith("player 2: its function raised IndexError")


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "is_kill"), [("os._exit(1)", True), ("sys.exit(1)", False)])
def test_a_kill_is_told_from_a_failure_though_its_status_is_positive(ending, is_kill):
    """On Windows, taskkill gives the status 1. The second life of worker-2 ends in either way."""
    Path("g.py").write_text(
        "import os, sys, nashnet\n"
        "def cost(x):\n"
        "    if 'worker-2' in sys.argv and not os.path.exists('died'):\n"
        "        os.mkdir('died'), os._exit(1)\n"
        "    return x[2] ** 2\n"
        "if 'worker-2' in sys.argv and os.path.exists('died') and not os.path.exists('twice'):\n"
        f"    os.mkdir('twice'), {ending}\n"
        "game = nashnet.Game({1: lambda x: x[1] ** 2, 2: cost}, (-9, 9))"
    )
    scenario = {"game": {"kind": "python", "file": "g.py"}, "network": {"generator": "ring"}}
    result = nashnet.run(scenario, processes=2)
    assert result.ok == is_kill
    assert is_kill or "the process of worker-2 ended" in result.summary["detail"]


def test_a_loop_that_cannot_watch_sockets_is_refused():
    with asyncio.Runner(loop_factory=Proactor) as runner:
        with pytest.raises(nashnet.InputError, match="SelectorEventLoop"):
            runner.run(nashnet.run_async("social-media", processes=2))
        assert not Path("runs").exists()
        assert runner.run(nashnet.run_async("social-media")).ok


def spread_run(start, *settings):
    """Start a run with two workers, wait until it is under way, and return its processes."""
    parent = start("run", "social-media", "--processes=2", "--out=run", "--json", *settings)
    wait_until(lambda: count_logged("run", "update") > 20)
    return parent, {child.cmdline()[-1]: child for child in psutil.Process(parent.pid).children()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [[], [*LIVE, "--set=clock.rate=15", "--set=algorithm.mixing=newest"]],
    ids=["lockstep", "real time"],
)
def test_a_killed_worker_rejoins(start, settings):
    parent, children = spread_run(start, *settings)
    listeners = [c for p in children.values() for c in p.net_connections() if c.status == "LISTEN"]
    assert [connection.laddr.ip for connection in listeners] == ["127.0.0.1"] * 3
    children["worker-2"].kill()
    out, err = parent.communicate(timeout=120)
    summary = strict_json(out)
    for name in ("logger", "clock", "worker-1"):
        assert [line["peer"] for line in lives(err, name, "peer restarted")] == ["worker-2"]
    assert len(lives(err, "worker-2", "listening")) == 2
    assert distance(summary["actions"], SOCIAL_MEDIA) < 1e-4
    restarts = [(r["player"], r["cause"]) for r in records("run", "restart")]
    assert restarts == [("4", "process"), ("5", "process")]
    assert (parent.returncode, nashnet.verify("run").ok) == (0, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "number", "status", "reason"),
    [
        ("logger", signal.SIGINT, 130, "interrupted"),
        ("logger", signal.SIGKILL, -9, "incomplete"),
        ("clock", signal.SIGKILL, 1, "error"),
    ],
)
def test_no_process_is_left_and_the_log_verifies(start, victim, number, status, reason):
    parent, children = spread_run(start, *ENDLESS)
    children.get(victim, parent).send_signal(number)
    assert parent.wait(30) == status
    wait_until(lambda: all(map(is_gone, children.values())), 10)
    result = nashnet.verify("run")
    assert (result.summary["reason"], verdicts(result)["replay"]) == (reason, "holds")


@pytest.mark.slow
def test_no_record_is_lost_while_the_logger_is_stopped(start):
    settings = *LIVE, *ENDLESS, "--set=clock.rate=200", "--set=run.max_events=1500"
    parent, _ = spread_run(start, *settings)
    parent.send_signal(signal.SIGSTOP)
    time.sleep(3)
    parent.send_signal(signal.SIGCONT)
    parent.communicate(timeout=120)
    result = nashnet.verify("run")  # a lost update would leave a gap in its player's versions
    assert (result.ok, result.events) == (True, 1500)
    assert result.summary["network"]["timeouts"] > 0


@pytest.fixture
def role(start):
    """A function that starts one role of a run with two workers, on free loopback ports."""
    places = free_addresses(4)
    flags = ["--logger", places[0], "--clock", places[1], "--workers", ",".join(places[2:])]

    def begin(name, *more):
        return start("role", name, "social-media", *flags, "--secret=key", "--out=run", *more)

    begin.places = places
    return begin


@pytest.mark.slow
def test_roles_start_in_any_order_and_a_client_without_the_secret_gets_nowhere(role):
    short = "--set=run.max_events=600"
    others = [role(name, short) for name in ("worker-2", "clock")]
    logger = role("logger", short)
    wait_until(Path("run/events.jsonl").exists)
    secret, heard = Path("key").read_text().strip(), []
    with zmq.Context() as context:
        # It stands where worker-1 belongs, and so is sent whatever worker-1 would be.
        with context.socket(zmq.PULL) as impostor:
            impostor.curve_server, impostor.curve_secretkey = True, zmq.curve_keypair()[1]
            impostor.bind(f"tcp://{role.places[2]}")
            heard.append(impostor.poll(1000))
        clients = []
        # With no keys; with wrong ones; and with the servers' public key, which is not enough.
        for key in (None, zmq.curve_keypair()[0], _key_pair(secret.encode(), b"server")[0]):
            clients.append(client := context.socket(zmq.PUSH))
            client.linger, client.sndtimeo = 0, 0
            if key:
                client.curve_serverkey = key
                client.curve_publickey, client.curve_secretkey = zmq.curve_keypair()
            for place in role.places:
                client.connect(f"tcp://{place}")
        others.append(role("worker-1", short))
        while logger.poll() is None:
            for client in clients:
                with contextlib.suppress(zmq.Again):
                    client.send(b"had this got in, it would be logged as malformed")
            time.sleep(0.02)
        context.destroy(linger=0)
    assert heard == [0]
    assert [process.wait(30) for process in others] == [0, 0, 0]
    alone = nashnet.run("social-media", overrides={"run.max_events": 600})
    assert log_of("run") == log_of(alone.folder)
    assert os.stat("key").st_mode & 0o077 == 0
    printed = "".join(text for process in (logger, *others) for text in process.communicate())
    assert secret not in printed + "".join(path.read_text() for path in Path("run").iterdir())


@pytest.mark.slow
def test_a_missing_role_is_named_and_another_scenario_is_refused(role):
    logger, odd, patient = role("logger", "--wait=8"), role("clock", "--seed=2"), role("worker-1")
    assert "it has another scenario" in odd.communicate(timeout=60)[1]
    out = logger.communicate(timeout=60)[0]
    assert f"from clock ({role.places[1]}), worker-2 ({role.places[3]})." in out
    assert "clock was refused" in out
    assert (odd.returncode, logger.returncode, patient.wait(30)) == (2, 1, 0)


@pytest.mark.slow
def test_when_the_logger_dies_the_others_stop(role):
    logger = role("logger", *ENDLESS)
    others = {n: role(n, *ENDLESS, "--wait=6") for n in ("clock", "worker-1", "worker-2")}
    wait_until(lambda: count_logged("run", "update") > 20)
    logger.kill()
    for name, process in others.items():
        err = process.communicate(timeout=60)[1]
        assert "no answer for 6 s from logger" in lives(err, name, "gave up")[0]["detail"]
        story = [(line["event"], line.get("peer")) for line in lives(err, name)]
        assert story[0] == ("listening", None)
        assert story.index(("peer joined", "logger")) < story.index(("peer lost", "logger"))
        assert process.returncode == 1
    assert verdicts(nashnet.verify("run"))["replay"] == "holds"


@pytest.mark.parametrize(
    ("name", "clock", "words"),
    [
        ("worker-2", ":2", "there is no role 'worker-2'"),
        ("clock", "nowhere", "Write HOST:PORT"),
        ("clock", ":1", "two roles have the same"),
        ("clock", ":2", "32 characters or more"),
    ],
)
def test_a_bad_role_gets_a_message(name, clock, words):
    Path("key").write_text("password")
    flags = "--logger=:1", f"--clock={clock}", "--workers=:3", "--secret=key"
    outcome = cli("role", name, "social-media", *flags)
    assert (outcome.exit_code, words in outcome.stderr) == (2, True)
