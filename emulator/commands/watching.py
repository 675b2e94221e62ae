"""The command `watch`, which serves a page that shows a run. The work is in `nashnet.watching`."""

import contextlib
import os
from pathlib import Path
from typing import Annotated

import typer

from nashnet.commands.terminal import PythonOption, friendly, say, warn

_NICENESS = 10
"""How far the watcher lowers its own priority, so that it takes no time from the run."""


def watch(
    run: Annotated[
        Path,
        typer.Argument(metavar="RUN", help="A run folder, or a folder whose newest run is shown."),
    ],
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="Default: 8000, or a free one."),
    ] = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Default: only this machine.")
    ] = "127.0.0.1",
    allow_python: PythonOption = False,
) -> None:
    """Show a run in a browser, as it happens or played back. Ctrl-C ends it."""
    with friendly():
        with contextlib.suppress(AttributeError, OSError):  # Windows has no `nice`
            os.nice(_NICENESS)
        from nashnet.watching.server import WatchServer

        with WatchServer(run, host=host, port=port, allow_python=allow_python) as server:
            if not server.is_private:
                warn(f"note: anyone who can reach {host} can see this run.")
            say(f"Watching {run} at {server.url}")
            server.serve_forever()
