"""What the commands share: their common options, output, progress and exit statuses.

Each command does its work inside `with friendly(as_json) as output`, which turns a failure into a
message and a status. Results go to standard output, and notes, errors and progress to standard
error.
"""

import json
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from nashnet.engines.standard_streams import prepare_streams, printing, write_aside

if TYPE_CHECKING:
    from nashnet.outcomes.results import CheckResult, Result
    from nashnet.sweeps.outcome import SweepResult

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
"""The exit statuses other than 0. The last is 128 + SIGINT, as shells give it."""


class FigureFormat(StrEnum):
    """The file formats in which figures can be saved."""

    pdf = "pdf"
    svg = "svg"
    png = "png"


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
EngineOption = Annotated[
    str | None, typer.Option(metavar="tasks|compiled", help="In place of run.engine.")
]
ForceOption = Annotated[
    bool, typer.Option("--force", help="Run even if the equilibrium is out of reach.")
]


def say(text: str) -> None:
    """Print text for people on standard output, made safe for a terminal."""
    from nashnet.readers.text import printable

    with printing():
        print(printable(text))


def emit(data: bytes) -> None:
    """Write bytes for programs to standard output, so that they are UTF-8 under any code page."""
    with printing():
        sys.stdout.flush()
        sys.stdout.buffer.write(data)


def warn(text: str) -> None:
    """Print a note or an error on standard error, made safe for a terminal."""
    from nashnet.readers.text import printable

    write_aside(printable(text))


class Output:
    """A command's answer on standard output. With --json it is one object, whatever happens."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self._printed = False

    def print_object(self, encoded: bytes) -> None:
        """Print the command's one JSON object."""
        self._printed = True
        emit(encoded)

    def refuse(self, message: str) -> None:
        """With --json, print the message as `error`, unless the object has been printed."""
        if self.as_json and not self._printed:
            from nashnet.readers.text import printable

            with suppress(OSError):  # the first failure is the one to tell
                self.print_object(f"{json.dumps({'error': printable(message)})}\n".encode())

    def show(self, result: "Result | CheckResult | SweepResult", error: str | None = None) -> None:
        """Print a result. With --json it carries the `error` that cut it short."""
        if unstored := result.summary.get("unstored"):
            warn(f"error: {unstored}")
        if self.as_json:
            from nashnet.outcomes.folder import to_json
            from nashnet.readers.text import printable

            more = {"folder": str(result.folder)} if hasattr(result, "folder") else {}
            error = error or unstored
            if error:
                more["error"] = printable(error)
            self.print_object(to_json({**result.summary, **more}))
        else:
            say(str(result))

    def finish(self, result: "Result | CheckResult | SweepResult") -> NoReturn:
        """Print a result, and exit with the status that it calls for."""
        self.show(result)
        raise typer.Exit(0 if result.ok else FAILED)


def describe(error: Exception) -> str:
    """An error's message, with the file's name first if it has one."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error)


@contextmanager
def friendly(as_json: bool = False) -> Iterator[Output]:
    """Turn a user's mistake, the machine's failure and a signal into a message and a status."""
    prepare_streams()
    output = Output(as_json)

    def fail(error: Exception, status: int) -> NoReturn:
        warn(f"error: {describe(error)}")
        output.refuse(describe(error))
        raise typer.Exit(status) from None

    # Not by way of SIGINT, which is ignored in what a script starts with &.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        from nashnet.spec.errors import InputError

        try:
            yield output
        except InputError as error:
            fail(error, BAD_INPUT)
    except KeyboardInterrupt:
        output.refuse("interrupted before there was a result.")
        raise typer.Exit(INTERRUPTED) from None
    except OSError as error:
        fail(error, FAILED)
    finally:
        if signal.getsignal(signal.SIGTERM) is not signal.SIG_IGN:
            signal.signal(signal.SIGTERM, before)


def settings(given: list[str] | None, engine: str | None = None) -> dict[str, Any]:
    """Turn the options --set and --engine into overrides for the loader."""
    from nashnet.spec.scenario_file import parse_setting

    return dict(map(parse_setting, given or ())) | ({"run.engine": engine} if engine else {})


@contextmanager
def status_line() -> Iterator[Callable[[str], None] | None]:
    """Yield a function that rewrites one line on stderr, or None if that is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("starting") as status:
        yield lambda text: status.update(Text(text))


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    """Yield a function of (done, total) that moves a bar on stderr, or None without a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("runs", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
