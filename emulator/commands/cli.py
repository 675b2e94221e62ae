"""The command line."""

import gc
from typing import Annotated

import typer

import nashnet
from nashnet.commands import inspecting, running, spreading, sweeping
from nashnet.commands.terminal import friendly, say
from nashnet.commands.usage import Commands
from nashnet.engines.streams import prepare_streams

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        with friendly():
            say(f"nashnet {nashnet.__version__}")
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


for _command in (
    running.run,
    running.check,
    inspecting.verify,
    inspecting.log,
    inspecting.report,
    sweeping.sweep,
    spreading.compose,
    spreading.role,
    running.list_,
    running.new,
):
    app.command(_command.__name__.rstrip("_"))(_command)


def main() -> None:
    prepare_streams()
    gc.set_threshold(50_000, 20, 20)  # else a third of a large run's start goes on collecting
    app(prog_name="nashnet")
