"""The commands for runs that span hosts or containers: `role` and `compose`.

Such a run is made of roles, each a process: one logger, one clock, and workers who share out the
players. The work is done in `nashnet.engines.distributed`.
"""

from pathlib import Path
from typing import Annotated

import typer

import nashnet
from nashnet.commands.terminal import (
    FAILED,
    ForceOption,
    JsonOption,
    OutOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    WaitOption,
    emit,
    friendly,
    say,
    settings,
    warn,
)

_ROLE_WAIT_SECONDS = 30
"""The default wait for a silent role. With too little, a slow start passes for a death."""

_CONTAINER_WAIT_SECONDS = 120
"""The same default in a Compose file. It is longer, because many containers start at once."""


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
    wait: WaitOption = _ROLE_WAIT_SECONDS,
    seed: SeedOption = None,
    out: OutOption = None,
    set_: SetOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Start one role of a run that spans hosts."""
    with friendly(as_json) as output:
        from nashnet.api import workable_plan
        from nashnet.engines.blocking import block_on
        from nashnet.engines.distributed.launch import Launch, read_addresses
        from nashnet.engines.distributed.layout import Layout
        from nashnet.engines.distributed.role import AbandonedError
        from nashnet.engines.logs import stderr_log
        from nashnet.games.errors import suggest

        places = workers.replace(",", " ").split()
        layout = Layout(workable_plan(scenario, settings(set_), seed, force), len(places))
        if name not in layout.roles:
            raise nashnet.InputError(f"there is no role {name!r}. {suggest(name, layout.roles)}")
        addresses = read_addresses(layout, [logger, clock, *places])
        log = stderr_log(role=name)
        launch = Launch(layout, name, addresses, listen, secret, wait, log)
        try:
            result = block_on(launch.run(out, output.show))
        except AbandonedError as error:
            log.error("gave up", detail=str(error))
            output.refuse(str(error))
            raise typer.Exit(FAILED) from None
        raise typer.Exit(0 if result is None or result.ok else FAILED)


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
    wait: WaitOption = _CONTAINER_WAIT_SECONDS,
    watch: Annotated[
        bool,
        typer.Option("--watch", help="Add the page of `nashnet watch`, on the host's loopback."),
    ] = False,
    seed: SeedOption = None,
    set_: SetOption = None,
) -> None:
    """Write a Docker Compose file that runs a scenario."""
    with friendly():
        from nashnet.api import workable_plan
        from nashnet.engines.distributed.compose import checkout, compose_file
        from nashnet.engines.distributed.layout import Layout
        from nashnet.outcomes.folder import write_new

        plan = workable_plan(scenario, settings(set_), seed, force=False)
        layout = Layout(plan, min(processes, len(plan.scenario.graph)))
        if source is not None and not (source / "Dockerfile").is_file():
            raise nashnet.InputError(f"{source}: it has no Dockerfile. Give nashnet's checkout.")
        source = source or checkout()
        if source is None:
            warn("note: first run `docker build -t nashnet .` in nashnet's checkout.")
        folder = out.parent if out else Path()
        text = compose_file(layout, folder, source, wait, watch=watch).encode()
        if out is None:
            emit(text)
        else:
            write_new(out, text)
            say(f"Wrote {out}.")
