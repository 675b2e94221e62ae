"""Commands that take a scenario, or give one."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import nashnet
from nashnet.commands.options import (
    EngineOption,
    ForceOption,
    JsonOption,
    OutOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
)
from nashnet.terminal import finish, friendly, say, settings, show, status_line, warn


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
    as_json: JsonOption = False,
) -> None:
    """Run a scenario, check it as it goes, and store it."""
    with friendly():
        from nashnet.api import prepare
        from nashnet.loop import block_on

        job = prepare(scenario, seed, out, settings(set_, engine), force, processes)
        for note in job.plan.notes():
            warn(f"note: {note}")
        try:
            with status_line() as job.progress:
                result = block_on(job.run())
        except KeyboardInterrupt:
            if job.result is not None:
                show(job.result, as_json)
            raise
        finish(result, as_json)


def check(scenario: ScenarioArgument, set_: SetOption = None, as_json: JsonOption = False) -> None:
    """Say, without running, whether the method's assumptions hold."""
    with friendly():
        finish(nashnet.check(scenario, overrides=settings(set_)), as_json)


def list_(as_json: JsonOption = False) -> None:
    """Describe the shipped scenarios."""
    with friendly():
        import json

        from nashnet.scenarios.files import read, shipped

        found = {name: read(path)[0]["description"] for name, path in shipped().items()}
        if as_json:
            print(json.dumps({"scenarios": found}, indent=2))
        else:
            print("\n".join(f"{name:<24}{text}" for name, text in found.items()))


def new(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("scenario.toml"),
) -> None:
    """Write a commented scenario to start from."""
    with friendly():
        from nashnet.folder import write_new
        from nashnet.scenarios.files import shipped

        path = file if file.suffix else file.with_name(f"{file.name or 'scenario'}.toml")
        write_new(path, shipped()["starter"].read_bytes())
        say(f"Wrote {path}. Edit it, then: nashnet run {shlex.quote(str(path))}")
