"""The `nashnet` program: `app` gathers the commands, and `main` is its entry point.

To add a command, write its function in a module beside this one, and put it in the list at the end.
Mistakes in the command line itself are found here, before any command runs.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import nashnet
from nashnet.commands import inspecting, running, spreading, sweeping, watching
from nashnet.commands.terminal import Output, friendly, say
from nashnet.engines.standard_streams import prepare_streams

# Some releases of typer take this class from click and others have their own, but none exports it.
_UsageError: Any = next(c for c in typer.BadParameter.__mro__ if c.__name__ == "UsageError")
_AS_JSON = "nashnet.as_json"
"""The key in typer's context that says whether --json was among the arguments."""

_GC_THRESHOLDS = 50_000, 20, 20
"""Python's garbage collector is made to run far less often than by default, or a third of a large
run's start would go on collecting."""


@contextmanager
def _usage_errors_as_json(as_json: bool) -> Iterator[None]:
    try:
        yield
    except _UsageError as error:
        Output(as_json).refuse(error.format_message())
        raise  # for typer to show the usage, and set the status


class Commands(TyperGroup):
    """The commands. With --json among the arguments, a usage error prints its object too."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # A line that cannot be parsed has no options, so the flag is looked for among its words.
        words = takewhile(lambda word: word != "--", args)
        ctx.meta[_AS_JSON] = any(word.partition("=")[0] == "--json" for word in words)
        with _usage_errors_as_json(ctx.meta[_AS_JSON]):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _usage_errors_as_json(ctx.meta[_AS_JSON]):
            return super().invoke(ctx)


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
    watching.watch,
    sweeping.sweep,
    spreading.compose,
    spreading.role,
    running.list_,
    running.new,
):
    app.command(_command.__name__.rstrip("_"))(_command)


def main() -> None:
    prepare_streams()
    gc.set_threshold(*_GC_THRESHOLDS)
    app(prog_name="nashnet")
