"""Records for the user's structlog logger, and live on the command line."""

import io
import logging
import subprocess
import sys
from pathlib import Path
from typing import get_args

import msgspec
import pytest
import structlog
from structlog.testing import LogCapture
from support import cli, on_a_terminal, records, strict_json

import nashnet
from nashnet.analysis.log.records import Record, kind_of
from nashnet.engines.logs import relay, stderr_log

BRIEF = {"run.max_events": 300}


def capturing(*processors):
    capture = LogCapture()
    return structlog.wrap_logger(None, [*processors, capture]), capture.entries


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ("crash", {"overrides": {"run.max_events": 1000}}),
        ("social-media", {"overrides": {"run.log": "summary"}}),
        pytest.param("star", {"overrides": {"run.engine": "compiled"}}, marks=pytest.mark.slow),
        pytest.param("social-media", {"overrides": BRIEF, "processes": 2}, marks=pytest.mark.slow),
    ],
)
def test_the_users_logger_gets_just_the_stored_records_with_the_context(scenario, options, capfd):
    log, entries = capturing()
    nashnet.run(scenario, seed=4, out="run", logger=log.bind(study="mine"), **options)
    context = {"study": "mine", "scenario": scenario, "seed": 4, "folder": "run"}
    assert entries == [{**context, **record, "log_level": "info"} for record in records("run")]
    assert (entries[0]["event"], entries[-1]["event"]) == ("start", "stop")
    assert capfd.readouterr() == ("", "")


async def test_the_users_configuration_and_context_apply_also_in_a_notebook():
    capture = LogCapture()
    structlog.configure([structlog.contextvars.merge_contextvars, capture])
    try:
        with structlog.contextvars.bound_contextvars(cell=7):
            nashnet.run("social-media", overrides=BRIEF)
            assert capture.entries == []
            nashnet.run("social-media", overrides=BRIEF, logger=structlog.get_logger())
            await nashnet.run_async("social-media", overrides=BRIEF, logger=structlog.get_logger())
    finally:
        structlog.reset_defaults()
    assert [entry["cell"] for entry in capture.entries] == [7] * 2 * (1 + 5 + 300 + 1)


def test_a_processor_cannot_change_the_run():
    def vandal(logger, method, entry):
        for value in entry.values():
            if isinstance(value, list | dict):
                value.clear()
        return entry

    watched = nashnet.run("ev-charging", overrides=BRIEF, logger=capturing(vandal)[0])
    alone = nashnet.run("ev-charging", overrides=BRIEF)
    assert (watched.summary, records(watched.folder)) == (alone.summary, records(alone.folder))


@pytest.mark.parametrize(("kind", "reason"), [("update", "error"), ("stop", "converged")])
def test_what_a_processor_raises_reaches_the_caller_and_the_folder_is_whole(kind, reason):
    def picky(logger, method, entry):
        if entry["event"] == kind:
            raise LookupError("mine")
        return entry

    with pytest.raises(LookupError, match="mine"):
        nashnet.run("social-media", out="run", logger=capturing(picky)[0])
    stored = nashnet.verify("run")
    assert (stored.ok, stored.summary["reason"]) == (True, reason)
    assert "player" not in stored.summary["detail"]


def test_what_is_no_structlog_logger_or_no_kind_of_record_is_refused():
    with pytest.raises(nashnet.InputError, match=r"structlog\.get_logger"):
        nashnet.run("social-media", logger=print)
    outcome = cli("run", "crash", "--show=falt")
    assert (outcome.exit_code, "Did you mean 'fault'" in outcome.stderr) == (2, True)
    assert not Path("runs").exists()


def test_a_built_in_game_with_no_logger_imports_neither_structlog_nor_the_slow_libraries():
    code = "import sys, nashnet; nashnet.run('social-media'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in loaded
    assert not {"structlog", "sympy", "matplotlib", "numba"} & set(loaded)


def test_show_writes_the_chosen_records_to_stderr_and_leaves_stdout_alone():
    flags = "--show=fault", "--show=restart", "--set=run.max_events=1000", "--json"
    outcome = cli("run", "crash", *flags)
    shown = list(map(strict_json, outcome.stderr.splitlines()))
    for line in shown:
        del line["level"], line["timestamp"]
    folder = strict_json(outcome.stdout)["folder"]
    assert shown == [*records(folder, "fault"), *records(folder, "restart")] != []
    brief = cli("run", "social-media", "--show=update", "--set=run.log=summary")
    assert "a summary log has no update records" in brief.stderr


@pytest.mark.slow
def test_on_a_terminal_records_are_text_and_roles_tell_only_of_trouble():
    flags = "--show=fault", "--set=run.max_events=800", "--processes=1"
    shown = on_a_terminal("run", "crash", *flags)[1]
    assert ("kind=crash" in shown, "listening" in shown, "{" in shown) == (True, False, False)


def test_a_users_text_cannot_steer_the_terminal(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    stderr_log(role="clock").warning("peer lost", peer="a\x1b[2J\nb", all=["\x1b[2J"])
    (line,) = sys.stderr.getvalue().splitlines()
    assert ("peer lost" in line, "role=clock" in line, "\x1b" in line) == (True, True, False)


@pytest.fixture(params=["render_to_log_kwargs", "render_to_log_args_and_kwargs"])
def to_logging(request, caplog):
    """A processor that hands each event to `logging`, with its fields in `extra`."""
    caplog.set_level(logging.INFO, "study")
    return getattr(structlog.stdlib, request.param)


def test_every_field_of_every_kind_of_record_reaches_logging(to_logging, caplog):
    log = structlog.wrap_logger(logging.getLogger("study"), [to_logging])
    for kind in get_args(Record):
        fields = {field.name: f"its {field.name}" for field in msgspec.structs.fields(kind)}
        relay(log)([kind(**fields)])
        logged = caplog.records[-1]
        assert logged.getMessage() == kind_of(kind)
        for name, value in fields.items():
            assert getattr(logged, "message_" if name == "message" else name) == value


@pytest.mark.parametrize("processes", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_processors_before_logging_see_each_record_once_as_stored(processes, to_logging, caplog):
    seen = []

    def watch(logger, method, entry):
        seen.append(dict(entry))
        return entry

    chain = [structlog.stdlib.filter_by_level, watch, to_logging]
    structlog.configure(chain, structlog.stdlib.BoundLogger, dict, structlog.stdlib.LoggerFactory())
    try:
        options = {"overrides": {**BRIEF, "links.loss": 0.3}, "processes": processes}
        nashnet.run("star", seed=4, out="run", logger=structlog.get_logger("study"), **options)
    finally:
        structlog.reset_defaults()
    context = {"scenario": "star", "seed": 4, "folder": "run"}
    assert seen == [{**context, **record} for record in records("run")]
    lost = [logged.message_ for logged in caplog.records if logged.msg == "drop"]
    assert lost == [record["message"] for record in records("run", "drop")] != []
    assert chain == [structlog.stdlib.filter_by_level, watch, to_logging]


def test_a_formatter_of_logging_gets_the_documented_names(caplog):
    caplog.set_level(logging.INFO, "study")
    chain = [structlog.stdlib.ProcessorFormatter.wrap_for_formatter]
    log = structlog.wrap_logger(logging.getLogger("study"), chain)
    nashnet.run("star", overrides={**BRIEF, "links.loss": 0.3}, logger=log)
    lost = {logged.msg["message"] for logged in caplog.records if logged.msg["event"] == "drop"}
    assert lost == {"request", "reply"}
