"""Log queries, arrays over time, and logs that are cut off, packed or old."""

import csv
import gzip
import io
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, ROOT, cli, launch, records, strict_json, write_records

import nashnet

ODD = ["<script>alert(1)</script>", "$x_1$", "[red]", "=1+1", "_名前"]


@pytest.fixture(scope="module")
def crash(tmp_path_factory):
    return nashnet.run("crash", out=tmp_path_factory.mktemp("crash")).folder


@pytest.mark.parametrize(
    ("flags", "wanted"),
    [
        ("", lambda r: True),
        ("--kind drop --kind restart", lambda r: r["event"] in ("drop", "restart")),
        ("--player 3 --events 10:90", lambda r: r.get("player") == "3" and 10 <= r["k"] <= 90),
        (
            "--player 4 --time 150:",
            lambda r: r["t"] >= 150 and "4" in r.get("player", r.get("players", "")),
        ),
        (
            "--edge 3 2 --time :200",
            lambda r: r["t"] <= 200 and (r.get("sender"), r.get("player")) == ("3", "2"),
        ),
    ],
)
def test_filters(crash, flags, wanted):
    expected = list(filter(wanted, records(crash)))
    lines = cli("log", crash, "--format=jsonl", *flags.split()).stdout.splitlines()
    assert list(map(strict_json, lines)) == expected != []
    assert len(cli("log", crash, *flags.split()).stdout.splitlines()) == len(expected) + 1


def test_text_is_aligned_and_csv_is_exact(crash):
    header, *lines = cli("log", crash, "--kind=update").stdout.splitlines()
    assert {line.index("update") for line in lines} == {header.index("event")}
    rows = csv.DictReader(io.StringIO(cli("log", crash, "--kind=update", "--format=csv").stdout))
    assert [float(row["action"]) for row in rows] == [r["action"] for r in records(crash, "update")]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--player 9", "there is no '9'"),
        ("--kind updat", "Did you mean 'update'"),
        ("--events 9:2", "FIRST:LAST"),
        ("--at 999999", "up to event 2,"),
        ("--at 5 --follow", "one moment"),
    ],
)
def test_a_bad_query_gets_a_message(crash, flags, words):
    outcome = cli("log", crash, *flags.split())
    assert (outcome.exit_code, words in outcome.stderr) == (2, True)


def test_a_closed_pipe_ends_it_quietly(crash):
    script = ["bash", "-o", "pipefail", "-c", '"$@" | head -1', "-", *COMMAND, "log", crash]
    done = subprocess.run(script, capture_output=True)
    assert (done.returncode, done.stderr, done.stdout.count(b"\n")) == (0, b"", 1)


@pytest.mark.slow
def test_follow_tails_a_live_run_to_its_end():
    tail = launch("log", "run", "--follow", "--format=jsonl")
    try:
        live = {"clock": {"time": "real", "rate": 20}, "run.max_events": 250}
        nashnet.run("social-media", overrides=live, out="run")
        assert tail.communicate(timeout=60) == (Path("run/events.jsonl").read_text(), "")
    finally:
        tail.kill()


@pytest.mark.slow
@pytest.mark.parametrize("event", [1, 137])
def test_the_state_at_an_event_is_that_of_a_run_that_ended_there(event):
    whole = nashnet.run("social-media").folder
    short = nashnet.run("social-media", overrides={"run.max_events": event})
    found = strict_json(cli("log", whole, "--at", event, "--json").stdout)
    table = [[held.get(name, np.nan) for name in "12345"] for held in found["estimates"].values()]
    np.testing.assert_array_equal(table, short.estimates)
    assert found["actions"] == short.actions
    assert f"{short.estimates[0, 3]:.6g}" in cli("log", whole, "--at", event).stdout

    history = nashnet.open_run(whole)
    assert history.k.tolist() == list(range(history.result.events + 1))
    np.testing.assert_array_equal(history.estimates[event], short.estimates)
    np.testing.assert_array_equal(history.actions[event], short.x)
    spread = np.nansum((short.estimates - np.nanmean(short.estimates, axis=0)) ** 2)
    assert history.disagreement[event] == pytest.approx(spread)
    assert history.residual[event] == short.residual
    assert nashnet.open_run(whole, every=1000).k.tolist() == [0, 1000, history.result.events]


def test_names_stay_text_in_the_terminal_and_the_csv():
    assert cli("run", "star", f"--set=network.players={ODD}", "--out=run").exit_code == 0
    for flags in ([], ["--at=5"]):
        text = cli("log", "run", *flags).stdout
        assert all(name in text for name in ODD)
        cells = {
            c
            for row in csv.reader(io.StringIO(cli("log", "run", "--format=csv", *flags).stdout))
            for c in row
        }
        assert {"'=1+1", "[red]"} <= cells
        assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.parametrize("ending", ["cut", "zeros", "gzip cut"])
def test_a_log_that_was_cut_off_opens_and_is_called_incomplete(crash, ending):
    shutil.copytree(crash, "run", ignore=shutil.ignore_patterns("summary.json", "events.jsonl"))
    whole = (crash / "events.jsonl").read_bytes()
    part = whole[: whole.index(b'"event":"update"', 50_000) + 30]
    if ending == "gzip cut":
        Path("run/events.jsonl.gz").write_bytes(gzip.compress(part)[:-8])
    else:
        Path("run/events.jsonl").write_bytes(part + bytes(4096 * (ending == "zeros")))
    events = part.count(b'"update"') - 1
    verified = cli("verify", "run")
    assert verified.exit_code == 1
    assert f"incomplete. It breaks off after {events} events" in verified.stdout
    listed = cli("log", "run", "--kind=update", "--format=jsonl")
    assert (listed.stdout.count("\n"), "incomplete" in listed.stderr) == (events, True)
    assert nashnet.open_run("run").k[-1] == events


def test_a_gzipped_log_opens_and_a_newer_format_gets_a_message(crash):
    shutil.copytree(crash, "run")
    Path("run/events.jsonl.gz").write_bytes(gzip.compress(Path("run/events.jsonl").read_bytes()))
    Path("run/events.jsonl").unlink()
    assert nashnet.verify("run").ok
    assert cli("log", "run").stdout == cli("log", crash).stdout
    write_records("run", [{"event": "begin", "format": 3}])
    for command in ("verify", "log", "report"):
        outcome = cli(command, "run")
        assert (outcome.exit_code, "Upgrade nashnet" in outcome.stderr) == (2, True)


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests/format-1").iterdir()), ids=lambda p: p.name
)
def test_a_stored_format_1_run_still_opens(folder):
    """These folders stand for users' runs. Never write them again."""
    stored = strict_json((folder / "summary.json").read_text("utf-8"))
    history = nashnet.open_run(folder)
    assert history.result.ok
    assert history.result.actions == stored["actions"]
    assert history.residual[-1] == pytest.approx(stored["residual"])
    assert cli("log", folder, "--format=jsonl").stdout == (folder / "events.jsonl").read_text(
        "utf-8"
    )
    assert cli("report", folder, "--out=page.html").exit_code == 0
    assert nashnet.run(folder).actions == pytest.approx(stored["actions"])


def test_a_summary_may_lack_a_newer_field_but_not_misstate_one(crash):
    shutil.copytree(crash, "run")
    summary = strict_json(Path("run/summary.json").read_text("utf-8"))
    del summary["network"]["lag"]
    Path("run/summary.json").write_text(json.dumps(summary))
    assert nashnet.verify("run").ok
    summary["network"]["restarts"] = 0
    Path("run/summary.json").write_text(json.dumps(summary))
    assert "on `network`" in nashnet.verify("run").checks["replay"]["reason"]
