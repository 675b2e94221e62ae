"""The commands that read a run folder: `verify`, `log` and `report`.

They parse options and print. The work is done in `nashnet.inspection`.
"""

import os
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import nashnet
from nashnet.commands.terminal import (
    FigureFormat,
    JsonOption,
    PythonOption,
    RunArgument,
    emit,
    friendly,
    say,
    warn,
)
from nashnet.engines.standard_streams import printing

_LOG_POLLS = 100
"""How many times `log --follow` looks for a log that is not there yet: ten seconds in all."""

_LOG_POLL_SECONDS = 0.1


class LogFormat(StrEnum):
    """The forms in which `log` prints records."""

    text = "text"
    jsonl = "jsonl"
    csv = "csv"


def verify(
    run: RunArgument, allow_python: PythonOption = False, as_json: JsonOption = False
) -> None:
    """Rebuild and check a run from its folder alone."""
    with friendly(as_json) as output:
        output.finish(nashnet.verify(run, allow_python=allow_python))


def log(
    run: RunArgument,
    player: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this player's records. Repeatable."),
    ] = None,
    edge: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="SENDER RECEIVER", help="Only this edge's records."),
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(metavar="EVENT", help="Only update, drop, fault, ... Repeatable."),
    ] = None,
    events: Annotated[str | None, typer.Option(metavar="FIRST:LAST", help="A range of k.")] = None,
    seconds: Annotated[
        str | None, typer.Option("--time", metavar="FIRST:LAST", help="A range of t.")
    ] = None,
    at: Annotated[
        int | None, typer.Option(min=0, metavar="K", help="What everyone believed after event K.")
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Tail a live run to its end.")
    ] = False,
    form: Annotated[LogFormat, typer.Option("--format", help="How to write it.")] = LogFormat.text,
    as_json: Annotated[
        bool, typer.Option("--json", help="With --at, print one JSON object.")
    ] = False,
) -> None:
    """Print a run's records, or what everyone believed at one event."""
    with friendly(as_json) as output:
        import msgspec

        from nashnet.inspection import logview
        from nashnet.inspection.logview import Query
        from nashnet.outcomes.folder import find_log
        from nashnet.readers.text import csv_line

        if at is not None and (edge or kind or events or seconds or follow):
            raise nashnet.InputError("--at shows one moment. Combine it with --player only.")
        if as_json and at is None:
            raise nashnet.InputError("--json is for --at. For records, use --format jsonl.")
        if follow:
            _wait_for_log(run)
        path = find_log(run)
        names = logview.players_of(path, follow)
        players = logview.known(player or (), names, "player")
        if at is not None:
            found = logview.beliefs(run, at, players)
            if as_json or form == "jsonl":
                output.print_object(msgspec.json.encode(found) + b"\n")
            elif form == "csv":
                emit("".join(map(csv_line, logview.belief_rows(found))).encode())
            else:
                say(logview.belief_text(found))
            return
        ends = logview.known(edge or (), names, "edge")
        query = Query(
            frozenset(players),
            (ends[0], ends[1]) if ends else None,
            frozenset(logview.known(kind or (), logview.KINDS, "kind")),
            logview.parse_range(events, "--events"),
            logview.parse_range(seconds, "--time"),
        )
        with printing():
            if not logview.print_records(path, query, form, names, follow):
                warn("note: the log is incomplete. It has no stop record.")


def _wait_for_log(run: Path) -> None:
    """Give a run that is just starting some time to create its log."""
    from nashnet.outcomes.folder import EVENTS

    for _ in range(_LOG_POLLS):
        if os.path.isfile(run) or any(run.glob(f"{EVENTS}*")):
            return
        time.sleep(_LOG_POLL_SECONDS)


def report(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Several are overlaid.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: report.html in the first RUN.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the figures here too.")
    ] = None,
    form: Annotated[
        FigureFormat | None, typer.Option("--format", help="Of the figures. Default: pdf.")
    ] = None,
    allow_python: PythonOption = False,
    as_json: JsonOption = False,
) -> None:
    """Verify runs, and write one HTML page with their verdicts and figures."""
    with friendly(as_json) as output:
        from nashnet.inspection.report import write_report
        from nashnet.outcomes.folder import find_log, to_json

        if form and figures is None:
            figures = find_log(runs[0]).parent / "figures"
        files = list(map(str, write_report(runs, out, figures, form or "pdf", allow_python)))
        if as_json:
            output.print_object(to_json({"report": files[0], "figures": files[1:]}))
        else:
            say("\n".join(f"Wrote {file}" for file in files))
