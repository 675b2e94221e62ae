"""The command line as scripts use it: in the background, in pipes, and on a full disk."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import (
    COMMAND,
    SOCIAL_MEDIA,
    cli,
    distance,
    has_logged,
    launch,
    room_for,
    strict_json,
    verdicts,
    wait_until,
)
from typer.testing import CliRunner

import nashnet
from nashnet.commands.cli import app
from nashnet.engines.standard_streams import prepare_streams

SHORT = ["run", "social-media", "--set=run.max_events=100"]
FORCED = ["run", "relays", "--set=network.estimates=interference", "--force", SHORT[-1]]
slow = pytest.mark.slow


def shell(script, *arguments):
    """`"$@"` in the script is nashnet with those arguments."""
    command = ["bash", "-c", script, "-", *COMMAND, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    "more", [[], pytest.param(["--processes=2"], marks=slow)], ids=["alone", "spread"]
)
def test_sigterm_ends_a_run_in_the_background_of_a_script_and_ctrl_c_does_not(more):
    run = "run", "social-media", "--out=run", "--json", "--set=run.tolerance=0", *more
    script = ["bash", "-c", '"$@" > out & echo $!; wait $!', "-", *COMMAND, *run]
    with subprocess.Popen(script, stdout=subprocess.PIPE) as outer:
        inner = int(outer.stdout.readline())
        try:
            wait_until(lambda: has_logged("run", '"update"'))
            os.kill(inner, signal.SIGINT)
            later = Path("run/events.jsonl").stat().st_size + 100_000
            wait_until(lambda: Path("run/events.jsonl").stat().st_size > later)
            os.kill(inner, signal.SIGTERM)
            assert outer.wait(60) == 130
        finally:
            if outer.poll() is None:
                os.kill(inner, signal.SIGKILL)
    assert strict_json(Path("out").read_text())["reason"] == "interrupted"
    assert nashnet.verify("run").ok


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (SHORT, 1),
        (["run", "nowhere"], 2),
        pytest.param([*SHORT, "--json"], 1, marks=slow),
        pytest.param(FORCED, 1, marks=slow),
        pytest.param(["run", "social-media", "--show=update"], 0, marks=slow),
        pytest.param(["check", "relays", FORCED[2]], 1, marks=slow),
        pytest.param(["sweep", *SHORT[1:], "--seeds=1", "--workers=1"], 1, marks=slow),
        pytest.param(["compose", "social-media"], 0, marks=slow),
        pytest.param(["list"], 0, marks=slow),
    ],
)
def test_a_closed_pipe_does_not_change_the_status(arguments, status):
    reader, writer = os.pipe()
    os.close(reader)
    process = launch(*arguments, stdout=writer, stderr=writer)
    os.close(writer)
    assert process.wait(120) == status
    assert all((folder / "summary.json").exists() for folder in Path().glob("runs/*"))


@pytest.mark.parametrize(
    ("closed", "arguments"),
    [
        ("<&- >&- 2>&-", ["run"]),
        pytest.param("<&-", ["run"], marks=slow),
        pytest.param("<&- >&- 2>&-", ["run", "--processes=2"], marks=slow),
        pytest.param("<&- >&- 2>&-", ["sweep", "--seeds=1", "--workers=1"], marks=slow),
    ],
)
def test_closed_standard_streams_do_no_harm(closed, arguments):
    done = shell(f'"$@" {closed}', *arguments, "social-media", "--out=here")
    assert (done.returncode, done.stderr) == (0, "")
    assert arguments[0] == "sweep" or nashnet.verify("here").ok


@slow
def test_nor_does_a_closed_input_to_a_python_program():
    code = "import os, nashnet; os.close(0); assert nashnet.run('social-media').ok"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_output_that_cannot_be_written_is_a_failure():
    done = shell('"$@" > /dev/full', "--version")
    assert done.returncode == 1
    assert done.stderr == "error: standard output cannot be written (No space left on device).\n"


@pytest.mark.parametrize(
    "more", [[], pytest.param(["--processes=2"], marks=slow)], ids=["alone", "spread"]
)
def test_a_disk_that_fills_up_is_named_and_the_result_so_far_is_given(more):
    process = launch("run", "social-media", "--out=run", "--json", *more, **room_for(20_000))
    out, err = process.communicate(timeout=120)
    assert (process.returncode, "run/events.jsonl cannot be written" in err) == (1, True)
    summary, stored = strict_json(out), nashnet.verify("run")
    assert f"error: {summary['error']}\n" in err
    assert (summary["complete"], summary["actions"].keys()) == (False, SOCIAL_MEDIA.keys())
    assert (stored.summary["reason"], verdicts(stored)["replay"]) == ("incomplete", "holds")
    assert 0 < stored.events <= summary["events"]


@slow
def test_a_disk_that_has_no_room_for_the_last_byte_of_the_log():
    size = (nashnet.run("social-media").folder / "events.jsonl").stat().st_size
    process = launch("run", "social-media", "--out=run", **room_for(size - 1))
    out = process.communicate(timeout=120)[0]
    assert (process.returncode, "2.24404" in out, "Stored in" in out) == (1, True, False)
    assert "Not stored whole: run/events.jsonl" in out


def test_a_result_whose_summary_cannot_be_stored_is_kept_and_is_not_ok():
    Path("run").mkdir()
    Path("run/summary.json.part").symlink_to("/dev/full")
    result = nashnet.run("social-media", out="run")
    assert (result.ok, result.converged) == (False, True)
    assert distance(result.actions, SOCIAL_MEDIA) < 1e-5
    assert "run/summary.json cannot be written (No space left" in result.summary["unstored"]
    assert sorted(os.listdir("run")) == ["events.jsonl", "scenario.toml"]


@slow
@pytest.mark.parametrize("arguments", [["new", "mine.toml"], ["run", "cournot", "--out=mine"]])
def test_a_disk_that_was_full_leaves_nothing_in_the_way_of_a_second_try(arguments):
    err = launch(*arguments, **room_for(10)).communicate(timeout=120)[1]
    assert err.startswith("error: mine")
    assert cli(*arguments).exit_code == 0


@pytest.fixture(scope="module")
def checked_once():
    return nashnet.check("social-media")


@pytest.mark.parametrize("page", ["cp1252", "cp437", "cp850", "cp1251", "ascii"])
def test_gamma_is_spelled_under_a_code_page_without_it(page, checked_once, monkeypatch):
    monkeypatch.setitem(vars(nashnet), "check", lambda *_, **__: checked_once)
    ran = CliRunner(charset=page).invoke(app, ["run", "social-media"]).stdout
    assert "gamma = 0.9193" in ran
    checked = CliRunner(charset=page).invoke(app, ["check", "social-media"]).stdout
    assert "\n  gamma         0.9193" in checked
    assert "gamma_anchored 0.9938" in " ".join(checked.split())
    assert "\\" not in ran + checked


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("1/ν, µ, ϕ, λ and Δ", "1/nu, mu, phi, lambda and Delta"),
        ("crash × 2 ≤ −1", "crash x 2 <= -1"),
        ("Κως", "\\u039a\\u03c9\\u03c2"),
        ("東 é", "\\u6771 \\xe9"),
    ],
)
def test_other_signs_are_spelled_and_names_are_escaped(text, written):
    prepare_streams()
    assert text.encode("ascii", "nashnet.spell").decode() == written
