"""The commands that take a scenario (`run`, `check`) or give one (`list`, `new`).

They parse options and print. The work is done in `nashnet.api` and below.
"""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import nashnet
from nashnet.commands.terminal import (
    EngineOption,
    ForceOption,
    JsonOption,
    OutOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    friendly,
    say,
    settings,
    status_line,
    warn,
)

if TYPE_CHECKING:
    from nashnet.engines.recording import Job


def _narrate(job: "Job", kinds: set[str]) -> None:
    """Have a run log its processes' events, and records of these `kinds`, on standard error."""
    from nashnet.engines import logs

    # On a terminal the line of progress shows that all is well.
    job.role_log_level = logs.TROUBLE if sys.stderr.isatty() else logs.EVERYTHING
    if kinds:
        job.listener = logs.relay(logs.stderr_log(), kinds)
    absent = kinds - {"start", "init", "final", "stop"}
    if absent and job.plan.scenario.spec.run.log == "summary":
        warn(f"note: a summary log has no {' or '.join(sorted(absent))} records to show.")


def run(
    scenario: ScenarioArgument,
    seed: SeedOption = None,
    out: OutOption = None,
    set_: SetOption = None,
    processes: Annotated[
        int | None, typer.Option(metavar="K", help="Spread the players over K worker processes.")
    ] = None,
    engine: EngineOption = None,
    force: ForceOption = False,
    shown: Annotated[
        list[str] | None,
        typer.Option(
            "--show", metavar="EVENT", help="Show fault, drop, ... records live. Repeatable."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario, check it as it goes, and store it."""
    with friendly(as_json) as output:
        from nashnet.api import prepare
        from nashnet.engines.blocking import block_on
        from nashnet.inspection.logview import KINDS, known

        kinds = set(known(shown or (), KINDS, "show"))
        job = prepare(scenario, seed, out, settings(set_, engine), force, processes)
        for note in job.plan.notes():
            warn(f"note: {note}")
        if kinds or processes:
            _narrate(job, kinds)
        try:
            with status_line() as job.progress:
                result = block_on(job.run())
        except KeyboardInterrupt:
            if job.result is not None:
                output.show(job.result)
            raise
        output.finish(result)


def check(scenario: ScenarioArgument, set_: SetOption = None, as_json: JsonOption = False) -> None:
    """Say, without running, whether the method's assumptions hold."""
    with friendly(as_json) as output:
        output.finish(nashnet.check(scenario, overrides=settings(set_)))


def list_(as_json: JsonOption = False) -> None:
    """Describe the shipped scenarios."""
    with friendly(as_json) as output:
        import json

        from nashnet.spec.scenario_file import read, shipped

        found = {name: read(path)[0]["description"] for name, path in shipped().items()}
        if as_json:
            output.print_object(json.dumps({"scenarios": found}, indent=2).encode() + b"\n")
        else:
            say("\n".join(f"{name:<24}{text}" for name, text in found.items()))


def new(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("scenario.toml"),
) -> None:
    """Write a commented scenario to start from."""
    with friendly():
        from nashnet.outcomes.folder import write_new
        from nashnet.spec.scenario_file import shipped

        path = file if file.suffix else file.with_name(f"{file.name or 'scenario'}.toml")
        write_new(path, shipped()["starter"].read_bytes())
        say(f"Wrote {path}. Edit it, then: nashnet run {shlex.quote(str(path))}")
