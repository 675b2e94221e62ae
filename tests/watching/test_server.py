"""What `nashnet watch` serves: the values of the log, for every state that a folder can be in."""

import gzip
import shutil
import threading
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pytest
from support import ROOT, SOCIAL_MEDIA, cli, fetch, records, ring, strict_json, wait_until

import nashnet
from nashnet.watching import film
from nashnet.watching.server import WatchServer

RELEASES = "format-1", "format-2", "format-2-of-0.3"
STORED = [log.parent for name in RELEASES for log in sorted(ROOT.glob(f"tests/{name}/*/events.*"))]
FAULTS = [
    {"kind": "cut", "edges": [[1, 2]], "at": 10, "until": 30},
    {"kind": "crash", "players": [3], "at": 40, "until": 60},
    {"kind": "lie", "players": [2], "value": 7, "at": 70, "until": 90},
]
ROUGH = {
    **ring(3, kind="cournot", unit_cost=[10, 20, 30]),
    "clock": {"mode": "poisson"},
    "links": {"loss": 0.2},
    "faults": FAULTS,
}


class Page:
    """Asks a server what the page asks."""

    def __init__(self, server):
        self.address = server.url.split("/")[2]

    def ask(self, path, **query):
        status, content = fetch(self.address, f"/{path}?{urlencode(query)}")
        assert status == 200
        return strict_json(content)

    def when(self, *states):
        wait_until(lambda: self.ask("run")["state"] in states)
        return self.ask("run")


@pytest.fixture
def watch():
    servers = []

    def start(place, **options):
        servers.append(server := WatchServer(Path(place), port=0, **options))
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        return Page(server)

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.mark.parametrize("memory", [None, 20_000])
@pytest.mark.parametrize("exchange", ["pull", "push"])
def test_every_event_shows_the_values_of_the_log(watch, exchange, memory, monkeypatch):
    """With little memory few frames are kept, and the actions are read by seeking."""
    if memory:
        monkeypatch.setattr(film, "_BYTES", memory)
    result = nashnet.run(ROUGH, overrides={"algorithm.exchange": exchange}, out="run")
    history, page = nashnet.open_run("run", every=1), watch("run")
    run = page.when("finished")
    assert (run["events"], run["players"]) == (result.events, ["1", "2", "3"])
    assert run["equilibria"] == pytest.approx([30, 20, 10])
    for _, value, k in run["disagreement"]:
        assert value == pytest.approx(history.disagreement[k], rel=1e-6, abs=1e-20)
    updates = records("run", "update")
    for k in [*range(1, 260, 3), result.events]:
        at = page.ask("at", k=k, player="2")
        assert (at["t"], at["actions"]) == (updates[k - 1]["t"], history.actions[k].tolist())
        kept = at["estimates"]["k"]
        assert kept == k or (memory and f"at event {kept:,}" in at["estimates"]["words"])
        believed = history.estimates[kept, 1], history.actions[kept]
        assert at["estimates"]["rows"] == [list(row) for row in zip("123", *believed, strict=True)]


def test_faults_and_the_fates_of_messages_are_those_of_the_log(watch):
    result = nashnet.run(ROUGH, out="run")
    page = watch("run")
    marks = [(mark["kind"], mark["at"], mark["until"]) for mark in page.when("finished")["faults"]]
    assert marks == [(fault["kind"], fault["at"], fault["until"]) for fault in FAULTS]
    assert [edge[:2] for edge in page.ask("at", t=25)["edges"] if edge[2]] == [[0, 1]]
    assert page.ask("at", t=55)["ailments"] == [[], [], ["crashed"]]
    assert page.ask("at", t=85)["ailments"] == [[], ["lying"], []]
    assert page.ask("at")["ailments"] == [[], [], []]
    moments = (page.ask("at", k=k + 20, since=k) for k in range(0, 300, 20))
    fates = [fate.split()[0] for moment in moments for _, _, fate in moment["messages"]]
    assert result.events > 300
    assert fates.count("lost") == sum(drop["k"] < 300 for drop in records("run", "drop"))
    assert fates.count("heard") + fates.count("false") == 300
    assert 0 < fates.count("false") <= len(records("run", "lie"))


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_a_run_of_any_release_is_played_back(watch, folder):
    page, stored = watch(folder), strict_json((folder / "summary.json").read_bytes())
    assert page.when("finished", "failed")["state"] == "finished"
    assert page.ask("at", k=5)["k"] == 5
    end = page.ask("at")
    assert end["k"] == stored["events"]
    assert set(end["actions"]) <= set(np.hstack(list(stored["actions"].values())))
    assert end["verdicts"][0][:2] == ["replay", "holds"] or stored["algorithm"] == "python"


def test_a_run_is_followed_from_before_it_exists_through_half_a_line_to_its_end(watch):
    result = nashnet.run("social-media", out="whole")
    log = Path("whole/events.jsonl").read_bytes()
    page = watch("runs")
    wait_until(lambda: "There is no run in runs yet" in page.ask("run")["status"])
    Path("runs/new").mkdir(parents=True)
    shutil.copy("whole/scenario.toml", "runs/new")
    half = log.index(b'"k":100,') + 5  # in the middle of the hundredth update
    with Path("runs/new/events.jsonl").open("wb", buffering=0) as file:
        file.write(log[:half])
        wait_until(lambda: page.ask("run").get("rebuilt", 0) > 90)
        assert page.when("live")["events"] == page.ask("at")["k"] == 99
        assert "killed" in page.when("silent")["status"]
        shutil.copy("whole/summary.json", "runs/new")
        file.write(log[half:])
    run = page.when("finished")
    assert run["status"] == f"Converged after {result.events:,} events."
    assert page.ask("at")["actions"] == pytest.approx(list(SOCIAL_MEDIA.values()), abs=1e-5)
    nashnet.run("star", out="runs/newer")
    wait_until(lambda: page.ask("run").get("name") == "star")


def test_an_edited_log_is_not_trusted(watch):
    nashnet.run("cournot", out="run")
    log = Path("run/events.jsonl")
    lines = log.read_bytes().splitlines(keepends=True)
    log.write_bytes(b"".join(lines[:200] + lines[201:]))
    assert watch("run").when("finished", "failed")["status"].startswith("Do not trust this run")


def test_a_summary_log_has_only_its_ends_and_a_packed_log_has_all(watch):
    result = nashnet.run("cournot", overrides={"run.log": "summary"}, out="summary")
    page = watch("summary")
    run = page.when("finished")
    assert not run["has_history"]
    assert "run.log=full" in " ".join(run["remarks"])
    assert page.ask("at")["actions"] == result.x.tolist()
    nashnet.run("cournot", out="packed")
    update = records("packed", "update")[40]
    log = Path("packed/events.jsonl")
    Path("packed/events.jsonl.gz").write_bytes(gzip.compress(log.read_bytes()))
    log.unlink()
    page = watch("packed")
    page.when("finished")
    assert page.ask("at", k=41)["actions"][int(update["player"]) - 1] == update["action"]


def test_a_large_network_is_shown_around_the_chosen_player(watch):
    scenario = ring(100, cost="(x[i] - 1)^2", bounds=[0, 2])
    nashnet.run(scenario, overrides={"run.max_events": 300}, out="run")
    page = watch("run")
    page.when("finished", "failed")
    run = page.ask("run", player="50")
    assert (run["is_part"], run["players"], run["chosen"]) == (True, ["49", "50", "51"], 1)
    assert page.ask("at", player="50")["edges"] == [[0, 1, False], [1, 2, False]]


@pytest.mark.parametrize("is_allowed", [False, True])
def test_a_folders_python_is_run_only_if_allowed(watch, is_allowed):
    page = (ROOT / "docs" / "algorithms.md").read_text("utf-8")
    mark = Path("ran").resolve()
    code = page.split("```python\n")[1].split("```")[0] + f"\nopen({str(mark)!r}, 'w').close()\n"
    Path("mine.py").write_text(code, "utf-8")
    scenario = {**ring(2, kind="cournot"), "algorithm": {"name": "python", "file": "mine.py"}}
    result = nashnet.run(scenario, out="run")
    mark.unlink()
    page = watch("run", allow_python=is_allowed)
    remarks = " ".join(page.when("finished")["remarks"])
    assert page.ask("at")["actions"] == result.x.tolist()
    assert (mark.exists(), "--allow-python" not in remarks) == (is_allowed, is_allowed)


def test_it_serves_its_own_page_to_this_machine_and_nothing_else(watch):
    nashnet.run("cournot", out="run")
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    page = watch("run")
    page.when("finished")
    assert page.address.startswith("127.0.0.1:")
    for path in ("/", "/page.js", "/drawing.js", "/page.css", "/run", "/at"):
        assert fetch(page.address, path, Host="localhost:1")[0] == 200
        for host in ("example.org", "127.0.0.1.example.org", "localhost.example.org", "", "["):
            assert fetch(page.address, path, Host=host)[0] == 403
    for path in ("/events.jsonl", "/server.py", "/../run/summary.json", "/page.js/.."):
        assert fetch(page.address, path)[0] == 404
    for query in ("k=one", "t=nan", "since=1.5"):
        assert fetch(page.address, f"/at?{query}")[0] == 400
    assert fetch(page.address, "/run", "POST")[0] == 501
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == before


def test_a_port_that_is_taken_is_named(watch, monkeypatch):
    monkeypatch.setattr("os.nice", int)  # or the tests that follow would keep the low priority
    port = watch("run").address.split(":")[1]
    refused = cli("watch", "run", "--port", port)
    assert refused.exit_code == 2
    assert f"port {port}" in refused.stderr
