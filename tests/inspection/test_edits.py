"""`verify` holds the whole folder to the log, whichever release wrote it."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest
import tomli_w
from support import ROOT, cli, records, write_records

import nashnet
from nashnet.spec.scenario_file import override

ROUGH = {"links": {"latency": 0.2, "jitter": 0.1, "loss": 0.2, "duplicate": 0.1}}
ROUGH |= {"faults": [{"kind": "pause", "players": [4], "at": 5, "until": 9}], "run.max_events": 150}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return nashnet.run(
        "crash", overrides=ROUGH, out=tmp_path_factory.mktemp("edits") / "run"
    ).folder


def edit_scenario(folder, key, value):
    data = tomllib.loads(Path(folder, "scenario.toml").read_text("utf-8"))
    override(data, {key: value})
    Path(folder, "scenario.toml").write_text(tomli_w.dumps(data), "utf-8")


TRACED = [
    ("links.loss", 0.25),
    ("links.latency", 0.21),
    ("links.jitter", 0.11),
    ("links.duplicate", 0.2),
    ("links.burst", 4),
    ("links.timeout", 7),
    ("clock.rate", 1.01),
    ("clock.mode", "sequential"),
    ("initial.actions", 1),
    ("game.bounds", [0, 3.1]),
    ("run.max_events", 149),
    ("run.max_events", 151),
    ("run.max_time", 3),
    ("run.engine", "compiled"),
]


@pytest.mark.parametrize(("key", "value"), TRACED)
def test_an_edit_that_would_have_changed_the_run_is_caught_by_the_log_itself(stored, key, value):
    edit_scenario(shutil.copytree(stored, "run"), key, value)
    assert nashnet.verify("run").checks["replay"]["first_wrong"]


@pytest.mark.parametrize(
    ("key", "value"),
    [("run.max_time", 1e6), ("run.tolerance", 1e-7), ("clock.time", "real"), ("name", "other")],
)
def test_any_other_edit_is_caught_by_its_digest(stored, key, value):
    edit_scenario(shutil.copytree(stored, "run"), key, value)
    result = nashnet.verify("run")
    assert not result.ok
    assert f"`{key.partition('.')[0]}` in scenario.toml was changed" in str(result)


def test_files_that_were_only_saved_again_still_verify(stored):
    edit_scenario(shutil.copytree(stored, "run"), "run.seed", 1)
    scenario, summary = Path("run/scenario.toml"), Path("run/summary.json")
    scenario.write_text("# mine\n" + scenario.read_text("utf-8"), "utf-16", newline="\r\n")
    whole = json.loads(
        summary.read_text("utf-8"),
        parse_float=lambda text: int(v) if (v := float(text)) % 1 == 0 else v,
    )
    summary.write_text(json.dumps(whole, sort_keys=True), "utf-8-sig")
    result = nashnet.verify("run")
    assert (result.ok, result.checks["replay"]["unchecked"]) == (True, [])


def leaves(value, path=()):
    if isinstance(value, dict) and value:
        for key, item in value.items():
            yield from leaves(item, (*path, key))
    else:
        yield path, value


@pytest.mark.slow
@pytest.mark.parametrize("source", ["now", "format-1/faults"])
def test_every_field_of_the_summary_is_held_to_the_log(stored, source):
    shutil.copytree(stored if source == "now" else ROOT / "tests" / source, "run")
    honest = Path("run/summary.json").read_text("utf-8")
    edits = [
        (path, value * 1.01 + 1 if type(value) in (int, float) else "other")
        for path, value in leaves(json.loads(honest))
    ]
    assert len(edits) > 60
    for path, value in [*edits, (("checks", "schedule"), None)]:
        summary = table = json.loads(honest)
        for key in path[:-1]:
            table = table[key]
        table[path[-1]] = value
        if value is None:
            del table[path[-1]]
        Path("run/summary.json").write_text(json.dumps(summary))
        result = nashnet.verify("run")
        is_listed = path[0] == "reference" and "the reference in summary.json" in str(result)
        assert not result.ok or is_listed, path


def test_a_loss_that_the_seed_did_not_draw_is_caught(stored):
    log = records(shutil.copytree(stored, "run"))
    lost = next(r for r in log if r["event"] == "drop")
    lost["cause"] = "cut"
    write_records("run", log)
    assert nashnet.verify("run").checks["replay"]["first_wrong"]["line"] == lost["n"]


@pytest.mark.parametrize(
    ("key", "value"),
    [("links.loss", 0.5), ("links.latency", 0.01), ("clock.rate", 2), ("initial.actions", 1)],
)
def test_a_run_of_the_first_release_is_held_to_its_seed_too(key, value):
    shutil.copytree(ROOT / "tests/format-1/faults", "run")
    assert "a limit that was not reached" in " ".join(
        nashnet.verify("run").checks["replay"]["unchecked"]
    )
    edit_scenario("run", key, value)
    assert nashnet.verify("run").checks["replay"]["first_wrong"]


@pytest.mark.parametrize(
    ("name", "status", "words"),
    [("well", 1, "no equilibrium"), ("tiny", 1, "no equilibrium"), ("valley", 0, "too far")],
)
def test_a_run_that_the_first_release_wrongly_called_converged_opens_and_is_told_so(
    name, status, words
):
    """These folders stand for users' runs. Never write them again."""
    folder = ROOT / "tests/format-1-mistaken" / name
    assert json.loads((folder / "summary.json").read_text())["converged"]
    result = nashnet.open_run(folder).result
    assert (result.converged, result.checks["replay"]["verdict"]) == (False, "holds")
    outcome = cli("verify", folder)
    assert outcome.exit_code == status
    assert "it was stored as converged, but" in outcome.stdout
    assert words in outcome.stdout
