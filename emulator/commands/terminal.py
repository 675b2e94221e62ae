"""What the commands share: output, progress, and the exit statuses."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn

import typer

from nashnet.engines.streams import prepare_streams, printing, write_aside

if TYPE_CHECKING:
    from nashnet.outcomes.results import CheckResult, Result
    from nashnet.sweeps.outcome import SweepResult

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def say(text: str) -> None:
    from nashnet.network.text import printable

    with printing():
        print(printable(text))


def emit(data: bytes) -> None:
    """Output for programs, which is UTF-8 under any code page."""
    with printing():
        sys.stdout.flush()
        sys.stdout.buffer.write(data)


def warn(text: str) -> None:
    from nashnet.network.text import printable

    write_aside(printable(text))


@contextmanager
def friendly() -> Iterator[None]:
    """Turn a user's mistake, the machine's failure and a signal into a message and a status."""
    prepare_streams()
    # Not by way of SIGINT, which is ignored in what a script starts with &.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        from nashnet.spec.errors import InputError

        try:
            yield
        except InputError as error:
            warn(f"error: {error}")
            raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None
    except OSError as error:
        warn(f"error: {error.filename}: {error.strerror}." if error.filename else f"error: {error}")
        raise typer.Exit(FAILED) from None
    finally:
        if signal.getsignal(signal.SIGTERM) is not signal.SIG_IGN:
            signal.signal(signal.SIGTERM, before)


def show(result: "Result | CheckResult | SweepResult", as_json: bool) -> None:
    if unstored := result.summary.get("unstored"):
        warn(f"error: {unstored}")
    if as_json:
        from nashnet.outcomes.folder import to_json

        folder = {"folder": str(result.folder)} if hasattr(result, "folder") else {}
        emit(to_json({**result.summary, **folder}))
    else:
        say(str(result))


def finish(result: "Result | CheckResult | SweepResult", as_json: bool) -> NoReturn:
    show(result, as_json)
    raise typer.Exit(0 if result.ok else FAILED)


def settings(given: list[str] | None, engine: str | None = None) -> dict[str, Any]:
    from nashnet.spec.files import parse_setting

    return dict(map(parse_setting, given or ())) | ({"run.engine": engine} if engine else {})


@contextmanager
def status_line() -> Iterator[Callable[[str], None] | None]:
    """A line on stderr that is rewritten as a run goes. None if that is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("starting") as status:
        yield lambda text: status.update(Text(text))


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    """A bar on stderr, to be told (done, total). None if that is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("runs", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
