"""The command line. Each command imports what it needs, so that `--help` is quick."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

import nashnet
from nashnet.terminal import FAILED, finish, friendly, say, settings, show, status_line, warn

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a shipped scenario's name.")
]
RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Set a scenario key. Repeatable."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, and no text.")]
SeedOption = Annotated[int | None, typer.Option(help="The root seed, in place of run.seed.")]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The run folder. Default: a new one in runs/.")
]
PythonOption = Annotated[
    bool, typer.Option("--allow-python", help="Run the code of a Python game, which you trust.")
]
WaitOption = Annotated[
    int, typer.Option(min=3, metavar="SECONDS", help="How long to wait for a silent role.")
]
ForceOption = Annotated[
    bool, typer.Option("--force", help="Run even if the equilibrium is out of reach.")
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"nashnet {nashnet.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Emulate selfish players who seek a Nash equilibrium over a directed network.

    Exit status: 0 fine; 1 did not converge, or a check failed; 2 bad input; 130 interrupted.
    """


@app.command()
def run(
    scenario: ScenarioArgument,
    seed: SeedOption = None,
    out: OutOption = None,
    set_: SetOption = None,
    processes: Annotated[
        int | None, typer.Option(metavar="K", help="Spread the players over K worker processes.")
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario, check it as it goes, and store it."""
    with friendly():
        from nashnet.api import prepare
        from nashnet.loop import block_on

        job = prepare(scenario, seed, out, settings(set_), force, processes)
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


@app.command()
def check(scenario: ScenarioArgument, set_: SetOption = None, as_json: JsonOption = False) -> None:
    """Say, without running, whether the method's assumptions hold."""
    with friendly():
        finish(nashnet.check(scenario, overrides=settings(set_)), as_json)


@app.command()
def verify(
    run: RunArgument, allow_python: PythonOption = False, as_json: JsonOption = False
) -> None:
    """Rebuild and check a run from its folder alone."""
    with friendly():
        finish(nashnet.verify(run, allow_python=allow_python), as_json)


@app.command("list")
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


@app.command()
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


@app.command()
def role(
    name: Annotated[str, typer.Argument(metavar="ROLE", help="logger, clock, worker-1, ...")],
    scenario: ScenarioArgument,
    logger: Annotated[str, typer.Option(metavar="HOST:PORT", help="The logger's address.")],
    clock: Annotated[str, typer.Option(metavar="HOST:PORT", help="The clock's address.")],
    workers: Annotated[
        str, typer.Option(metavar="HOST:PORT,...", help="The workers, who share out the players.")
    ],
    secret: Annotated[
        Path, typer.Option(metavar="FILE", help="The run's secret. The logger makes a missing one.")
    ],
    listen: Annotated[
        str | None, typer.Option(metavar="HOST", help="Where to bind. Default: the role's host.")
    ] = None,
    wait: WaitOption = 30,
    seed: SeedOption = None,
    out: OutOption = None,
    set_: SetOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Start one role of a run that spans hosts."""
    with friendly():
        from nashnet.api import workable_plan
        from nashnet.distributed.launch import Launch, read_addresses
        from nashnet.distributed.layout import Layout
        from nashnet.distributed.role import AbandonedError
        from nashnet.games.errors import suggest
        from nashnet.loop import block_on

        places = workers.replace(",", " ").split()
        layout = Layout(workable_plan(scenario, settings(set_), seed, force), len(places))
        if name not in layout.roles:
            raise nashnet.InputError(f"there is no role {name!r}. {suggest(name, layout.roles)}")
        addresses = read_addresses(layout, [logger, clock, *places])
        launch = Launch(layout, name, addresses, listen, secret, wait, warn)
        try:
            result = block_on(launch.run(out, lambda result: show(result, as_json)))
        except AbandonedError as error:
            warn(f"error: {error}")
            raise typer.Exit(FAILED) from None
        raise typer.Exit(0 if result is None or result.ok else FAILED)


@app.command()
def compose(
    scenario: ScenarioArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write. Default: standard output.")
    ] = None,
    processes: Annotated[
        int, typer.Option(metavar="K", help="The most containers for players.")
    ] = 10,
    source: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The nashnet checkout to build from.")
    ] = None,
    wait: WaitOption = 120,
    seed: SeedOption = None,
    set_: SetOption = None,
) -> None:
    """Write a Docker Compose file that runs a scenario."""
    with friendly():
        from nashnet.api import workable_plan
        from nashnet.distributed.compose import checkout, compose_file
        from nashnet.distributed.layout import Layout
        from nashnet.folder import write_new

        plan = workable_plan(scenario, settings(set_), seed, force=False)
        layout = Layout(plan, min(processes, len(plan.scenario.graph)))
        if source is not None and not (source / "Dockerfile").is_file():
            raise nashnet.InputError(f"{source}: it has no Dockerfile. Give nashnet's checkout.")
        if (source := source or checkout()) is None:
            warn("note: first run `docker build -t nashnet .` in nashnet's checkout.")
        text = compose_file(layout, out.parent if out else Path(), source, wait).encode()
        if out is None:
            sys.stdout.buffer.write(text)
        else:
            write_new(out, text)
            say(f"Wrote {out}.")


def main() -> None:
    app(prog_name="nashnet")
